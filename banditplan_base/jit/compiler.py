"""Numba's compiler, fitted to our own functions alone. Other code compiles as if we were absent.

The shortcuts spare it the work that makes no kernel faster. They lean on Numba's internals, so they are
taken only on the releases that they were tested on.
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

#: How the name of a function's wrapper for Python starts.
_WRAPPER = "_ZN7cpython"


@functools.cache
def _skip_blas_check() -> None:
    """Numba's compiler imports all of SciPy's linear algebra just to see that it is there. We require it.

    This runs under the compiler's lock, so no other compilation meets the stand-in.
    """
    from numba.np import linalg

    check, linalg.ensure_blas = linalg.ensure_blas, lambda: None
    try:
        vars(importlib.import_module("numba.np.arraymath"))["ensure_blas"] = check
    finally:
        linalg.ensure_blas = check


def _leave_unoptimised(function: Any) -> None:
    if not function.is_declaration and b"alwaysinline" not in b" ".join(function.attributes):
        function.add_function_attribute("noinline")
        function.add_function_attribute("optnone")


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    #: Only other kernels call it.
    inner = False

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module repeat these. A wrapper only unpacks arguments, once a call."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                _leave_unoptimised(function)

    def _optimize_final_module(self) -> None:
        """An inner function is optimised as a part of its callers."""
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
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            _leave_unoptimised(function)


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    """Numba makes one each time that it compiles a function of ours, and for no other."""

    def __init__(self, *args: Any) -> None:
        for watcher in watchers.copy():
            watcher("compiling (first use only)")
        if TESTED:
            _skip_blas_check()
        super().__init__(*args)

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        if TESTED and state.flags.no_cfunc_wrapper:  # A C function gets Numba's usual passes.
            state.library = _Library(state.targetctx.codegen(), function.__qualname__)
            state.library.inner = state.flags.no_cpython_wrapper
            state.library.enable_object_caching()
        return super().compile_extra(function)


class _HeldInterrupt(event.Listener):  # type: ignore[misc]
    """Raises a Ctrl-C that was put off, when a pass ends on the thread that heard it."""

    def __init__(self) -> None:
        self.errors: list[BaseException] = []

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, _: Any) -> None:
        if self.errors and threading.current_thread() is threading.main_thread():
            error, self.errors = self.errors[0], []
            raise error


def _holding_interrupts(compile: Callable[..., Any], *args: Any) -> Any:
    """Compile or load, with Ctrl-C put off until the current pass ends, as LLVM's callbacks would drop it."""
    held = _HeldInterrupt()
    with (
        event.install_listener("numba:compiler_lock", held),
        diverting_interrupts(lambda error, _: held.errors.append(error)),
    ):
        compiled = compile(*args)
    if held.errors:  # It came after the last pass.
        raise held.errors[0]
    return compiled


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """Numba's dispatcher for `function`, cached on disk."""
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    made = numba.njit(pipeline_class=_Pipeline, **options)(function)
    made._cache = Cache(function, options)
    made.compile = functools.partial(_holding_interrupts, made.compile)
    return made


@functools.cache
def c_function(function: Callable[..., Any], prototype: Any) -> Any:
    """`function` as a C function of this ctypes prototype, cached on disk, and never freed."""
    from numba.core.typing.ctypes_utils import from_ctypes

    options = {"error_model": "numpy"}
    arguments, result = tuple(map(from_ctypes, prototype._argtypes_)), from_ctypes(prototype._restype_)
    try:  # `numba.cfunc` compiles at once, before it can be given a cache.
        from numba.core.ccallback import CFunc

        made: Any = CFunc(function, (arguments, result), {}, options, _Pipeline)
    except (ImportError, TypeError):
        return numba.cfunc(result(*arguments), **options)(function)
    made._cache = Cache(function, options)
    _holding_interrupts(made.compile)
    return made
