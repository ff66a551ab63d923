"""Python functions that compiled code calls, and how their exceptions and Ctrl-C get back out.

An exception cannot leave a ctypes callback. So the callback stores it, and sets a flag. The compiled caller
checks that flag after each call (see `pointers`), and gives up by raising `CallbackFailedError`. The stored
exception is raised in its place when the callback's context ends.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from banditplan_base.jit.interrupts import diverting_interrupts


class CallbackFailedError(Exception):
    """Unwinds compiled code. The callback's own exception then takes its place."""


class _Callback:
    """Wraps a Python function. Its exceptions go to `errors`, and set the C integer `failed` to 1."""

    def __init__(self, function: Callable[..., float]) -> None:
        self._function = function
        self.failed, self.errors = ctypes.c_int64(0), list[BaseException]()

    def fail(self, error: BaseException) -> None:
        self.errors.append(error)
        self.failed.value = 1

    def call(self, _ints: Any, _floats: Any, *args: Any) -> float:
        """C calls this, with two data pointers that Python does not need. After a failure it returns 0."""
        if not self.errors:
            try:
                return self._function(*args)
            except BaseException as error:
                self.fail(error)
        return 0


#: The callbacks whose contexts are open, on any thread.
_live: set[_Callback] = set()
#: An exception raised in the frame of one of these functions could reach ctypes, which would drop it.
_UNGUARDED = (_Callback.call.__code__, _Callback.fail.__code__)


def abort_callbacks(error: BaseException) -> None:
    """Stop every compiled loop that calls Python, on any thread, with this exception."""
    for callback in _live.copy():
        callback.fail(error)


def _interrupted(error: BaseException, frame: FrameType | None) -> None:
    """Handle the exception from a Ctrl-C: stop every callback, and raise it too where that is safe."""
    abort_callbacks(error)
    if frame is None or frame.f_code not in _UNGUARDED:
        raise error


@contextmanager
def python_callback(prototype: Any, function: Callable[..., float]) -> Iterator[tuple[int, int, int]]:
    """Give a *handle* through which compiled code can call `function` by this ctypes prototype.

    A handle is the addresses of a C function, of its integer data and of its float data. Here the integer
    data is the failure flag. The address of the float data is 0, which marks a callback to Python.
    """
    callback = _Callback(function)
    pointer = prototype(callback.call)
    try:
        _live.add(callback)
        with diverting_interrupts(_interrupted):
            yield int(ctypes.cast(pointer, ctypes.c_void_p).value or 0), ctypes.addressof(callback.failed), 0
    except CallbackFailedError:
        if not callback.errors:  # Another callback failed, and its own context will handle this.
            raise
    finally:
        _live.discard(callback)
    if callback.errors:
        raise callback.errors[0]
