"""Numba compilation, put off until first use so that importing a module stays quick.

A *kernel* is a function that Numba compiles. The decorators `kernel`, `bare_kernel` and `inlined` return a
stand-in for it, and Numba is imported only when some stand-in is first called. `compiler` then sets up the
compilation, and `cache` keeps the machine code on disk.
"""

import functools
import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from banditplan_base.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

#: Wrap an integer constant in this before passing it to a kernel. Numba gives a bare constant a type of its
#: own, and would compile the kernel again for it.
int64 = cast(Callable[[int], int], np.int64)
#: Wrap an index in this in a hot loop, so that Numba leaves out its check for a negative index.
unsigned = cast(Callable[[int], int], np.uint32)

#: Python runs this many steps of a loop in about a tenth of the time that compiling the loop would take.
_PYTHON_STEPS = 40_000

#: The first lock guards the building of a stand-in's function, and the second the building of C functions.
_lock, _c_lock = threading.RLock(), threading.Lock()
#: Each of these functions is sent a message when one of our kernels has to be compiled.
watchers: list[Callable[[str], None]] = []


class _Deferred:
    """Stands in for a compiled function, both in Python and inside other compiled functions."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build
        self._built: Any = None

    def resolve(self) -> Any:
        """Return the real function, and build it if this is its first use."""
        if self._built is None:
            with _lock:
                if self._built is None:
                    self._built = self._build()
        return self._built

    def __call__(self, *args: Any) -> Any:
        return self.resolve()(*args)

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this attribute when it compiles a kernel that calls the stand-in."""
        return self.resolve()._numba_type_


def load_numba() -> Any:
    """Import Numba, and return our module `compiler`."""
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but banditplan's loops call each other through C pointers, "
            "and run only when compiled; unset it, or set it to 0"
        )
    return importlib.import_module("banditplan_base.jit.compiler")


@contextmanager
def watching_compilation(watcher: Callable[[str], None] | None) -> Iterator[None]:
    """In this context, send `watcher` a message whenever a function of ours starts to be compiled."""
    watchers.extend([watcher] if watcher else [])
    try:
        yield
    finally:
        if watcher:
            watchers.remove(watcher)


def c_address(function: Callable[..., Any], prototype: Any) -> int:
    """The address of `function`, compiled to this ctypes prototype."""
    with _c_lock:  # If two threads each built a copy, one would be freed while still in use.
        return int(load_numba().c_function(function, prototype).address)


def _lazy(function: F, **options: bool) -> F:
    """A stand-in for `function` compiled with these options. `_nrt=False` turns off Numba's allocator."""
    stand_in = _Deferred(lambda: load_numba().dispatcher(function, nogil=True, **options))
    return cast(F, functools.update_wrapper(stand_in, function))


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL and takes positional arguments only.

    Call a kernel with one set of argument types: each further one is compiled again, and a
    read-only array is a type of its own.
    """
    return _lazy(function)


def bare_kernel(function: F) -> F:
    """A kernel that cannot allocate arrays, and so skips the reference counting that slows short calls."""
    return _lazy(function, _nrt=False)


def inlined(function: F) -> F:
    """A bare kernel that is merged into its callers. Python cannot call it, so it compiles sooner."""
    return _lazy(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def compiled_if_worthwhile(function: F, steps: int) -> F:
    """Choose between a kernel and its Python original, for a call that will take about `steps` steps.

    The original is returned until the steps of all calls in this process add up to enough to repay compiling.
    The kernel must call no other kernel.
    """
    stand_in: Any = function
    stand_in.steps = getattr(stand_in, "steps", 0) + steps
    return function if stand_in.steps > _PYTHON_STEPS else cast(F, stand_in.__wrapped__)


def through_pointer(name: str) -> Any:
    """A stand-in for the function `name` of the module `pointers`, which cannot be imported without Numba."""
    return _Deferred(lambda: getattr(importlib.import_module("banditplan_base.jit.pointers"), name))
