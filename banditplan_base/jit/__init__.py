"""Numba compilation, put off until first use so that importing a module stays quick."""

import functools
import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from banditplan_base.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

#: Wraps a constant that is passed to a kernel, which Numba would otherwise compile again for that value.
int64 = cast(Callable[[int], int], np.int64)
#: Wraps an index in a hot loop, which spares the check for a negative one.
unsigned = cast(Callable[[int], int], np.uint32)

#: So many steps take Python about a tenth of the time that compiling their loop would.
_PYTHON_STEPS = 40_000

_lock, _c_lock = threading.RLock(), threading.Lock()
#: Each is told when one of our functions has to be compiled.
watchers: list[Callable[[str], None]] = []


class _Deferred:
    """Stands in for a compiled function, both in Python and inside other compiled functions."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build
        self._built: Any = None

    def resolve(self) -> Any:
        if self._built is None:
            with _lock:
                if self._built is None:
                    self._built = self._build()
        return self._built

    def __call__(self, *args: Any) -> Any:
        return self.resolve()(*args)

    @property
    def _numba_type_(self) -> Any:
        return self.resolve()._numba_type_


def load_numba() -> Any:
    """Import Numba, and give the module that compiles with it."""
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but banditplan's loops call each other through C pointers, "
            "and run only when compiled; unset it, or set it to 0"
        )
    return importlib.import_module("banditplan_base.jit.compiler")


@contextmanager
def watching_compilation(watcher: Callable[[str], None] | None) -> Iterator[None]:
    """Send `watcher` a message whenever a function of ours starts to be compiled."""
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
    stand_in = _Deferred(lambda: load_numba().dispatcher(function, nogil=True, **options))
    return cast(F, functools.update_wrapper(stand_in, function))


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL and takes positional arguments only.

    Call a kernel with one set of argument types: each further one is compiled again, and a
    read-only array is a type of its own.
    """
    return _lazy(function)


def bare_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so skips the reference counts that slow short calls."""
    return _lazy(function, _nrt=False)


def inlined(function: F) -> F:
    """A bare kernel that is merged into its callers. Python cannot call it, so it compiles sooner."""
    return _lazy(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def compiled_if_worthwhile(function: F, steps: int) -> F:
    """A kernel that calls no other, for so many steps. A process's first few are quicker left in Python."""
    stand_in: Any = function
    stand_in.steps = getattr(stand_in, "steps", 0) + steps
    return function if stand_in.steps > _PYTHON_STEPS else cast(F, stand_in.__wrapped__)


def through_pointer(name: str) -> Any:
    """A function of `pointers`, which has to import Numba at its top."""
    return _Deferred(lambda: getattr(importlib.import_module("banditplan_base.jit.pointers"), name))
