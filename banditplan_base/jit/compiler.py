"""Numba's compiler, adapted so that our kernels compile sooner. Other code that uses Numba is not affected.

The *shortcuts* here skip compiler work that makes no kernel faster, such as optimising the same code twice.
They rely on Numba's internals, so they are taken only on the releases on which they were `TESTED`.

An *inner* function is one that only other kernels call. Any other has a *wrapper*, which Numba generates to
convert the arguments of a call from Python.
"""

import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, event

from banditplan_base.jit import watchers
from banditplan_base.jit.cache import TESTED, Cache
from banditplan_base.jit.interrupts import diverting_interrupts

#: The mangled name of every wrapper starts with this.
_WRAPPER = "_ZN7cpython"


@functools.cache
def _skip_blas_check() -> None:
    """Import Numba's `arraymath` without its check for BLAS, which imports all of SciPy's linear algebra.

    SciPy is one of our requirements, so the check would pass. It is replaced by a no-op during the import,
    and then restored in both modules. This runs under the compiler's lock, so no other compilation sees the
    no-op.
    """
    from numba.np import linalg

    real_check, linalg.ensure_blas = linalg.ensure_blas, lambda: None
    try:
        vars(importlib.import_module("numba.np.arraymath"))["ensure_blas"] = real_check
    finally:
        linalg.ensure_blas = real_check


def _leave_unoptimised(function: Any) -> None:
    """Tell LLVM not to optimise this function, unless it has no body or must be inlined."""
    if not function.is_declaration and b"alwaysinline" not in b" ".join(function.attributes):
        function.add_function_attribute("noinline")
        function.add_function_attribute("optnone")


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds one kernel's LLVM code, and runs fewer optimisation passes on it than Numba's own class does."""

    #: Whether only other kernels call this one.
    inner = False

    def _optimize_functions(self, module: Any) -> None:
        """Skip the passes on single functions, which the passes on the whole module repeat.

        A wrapper is never optimised, since it only unpacks arguments, once for each call.
        """
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                _leave_unoptimised(function)

    def _optimize_final_module(self) -> None:
        """Optimise the module once. An inner function is only tidied, as its callers will optimise it."""
        if not self.inner:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)
            return
        passes, builder = self._codegen._module_pass_manager(opt=0)
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_aggressive_dce_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, builder)
        # Have Numba keep a copy for callers to link, which it does only for a finalised library. The marks
        # added below then apply to the stand-alone code alone, which Python cannot call.
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            _leave_unoptimised(function)


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    """Announces a compilation and applies the shortcuts. Numba makes one for each compilation of our code."""

    def __init__(self, *args: Any) -> None:
        for watcher in watchers.copy():
            watcher("compiling (first use only)")
        if TESTED:
            _skip_blas_check()
        super().__init__(*args)

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        # Only `dispatcher` sets this flag. A function from `c_function` gets Numba's usual passes.
        if TESTED and state.flags.no_cfunc_wrapper:
            state.library = _Library(state.targetctx.codegen(), function.__qualname__)
            state.library.inner = state.flags.no_cpython_wrapper
            state.library.enable_object_caching()
        return super().compile_extra(function)


class _HeldInterrupt(event.Listener):  # type: ignore[misc]
    """Holds the exception from a Ctrl-C, and raises it when a compiler pass next ends on the main thread."""

    def __init__(self) -> None:
        self.errors: list[BaseException] = []

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, _: Any) -> None:
        if self.errors and threading.current_thread() is threading.main_thread():
            error, self.errors = self.errors[0], []
            raise error


def _holding_interrupts(compile: Callable[..., Any], *args: Any) -> Any:
    """Call `compile(*args)`, with Ctrl-C put off until the current compiler pass ends.

    Raised at once, the exception might land in one of LLVM's callbacks to Python, which would drop it.
    """
    held = _HeldInterrupt()
    # Numba takes its compiler lock anew for each pass, so the lock's events tell when a pass ends.
    with (
        event.install_listener("numba:compiler_lock", held),
        diverting_interrupts(lambda error, _: held.errors.append(error)),
    ):
        compiled = compile(*args)
    if held.errors:  # Ctrl-C came after the last pass.
        raise held.errors[0]
    return compiled


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """What `numba.njit` makes of `function`, but with our pipeline, our disk cache and safe Ctrl-C."""
    # Under NumPy's error model, division by zero raises nothing, so divisions need no check.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_Pipeline, **options)(function)
    compiled._cache = Cache(function, options)
    compiled.compile = functools.partial(_holding_interrupts, compiled.compile)
    return compiled


@functools.cache
def c_function(function: Callable[..., Any], prototype: Any) -> Any:
    """`function` as a C function of this ctypes prototype, cached on disk, and never freed."""
    from numba.core.typing.ctypes_utils import from_ctypes

    options = {"error_model": "numpy"}
    arguments, result = tuple(map(from_ctypes, prototype._argtypes_)), from_ctypes(prototype._restype_)
    try:  # `numba.cfunc` compiles at once, before it can be given a cache.
        from numba.core.ccallback import CFunc

        compiled: Any = CFunc(function, (arguments, result), {}, options, _Pipeline)
    except (ImportError, TypeError):  # Numba's internals have changed, so do without the cache.
        return numba.cfunc(result(*arguments), **options)(function)
    compiled._cache = Cache(function, options)
    _holding_interrupts(compiled.compile)
    return compiled
