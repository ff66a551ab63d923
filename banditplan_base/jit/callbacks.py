"""Python functions that compiled code calls, and how their exceptions and Ctrl-C get back out.

An exception cannot leave a callback. So it is held, and a flag is raised at which the compiled caller
gives up (`pointers`). The exception is raised again when the callback's context ends.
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
    def __init__(self, function: Callable[..., float]) -> None:
        self._function = function
        self.failed, self.errors = ctypes.c_int64(0), list[BaseException]()

    def fail(self, error: BaseException) -> None:
        self.errors.append(error)
        self.failed.value = 1

    def call(self, _ints: Any, _floats: Any, *args: Any) -> float:
        if not self.errors:
            try:
                return self._function(*args)
            except BaseException as error:
                self.fail(error)
        return 0


_live: set[_Callback] = set()
#: An exception raised in these would reach ctypes.
_UNGUARDED = (_Callback.call.__code__, _Callback.fail.__code__)


def abort_callbacks(error: BaseException) -> None:
    """Stop every compiled loop that calls Python, on any thread, with this exception."""
    for callback in _live.copy():
        callback.fail(error)


def _interrupted(error: BaseException, frame: FrameType | None) -> None:
    abort_callbacks(error)
    if frame is None or frame.f_code not in _UNGUARDED:
        raise error


@contextmanager
def python_callback(prototype: Any, function: Callable[..., float]) -> Iterator[tuple[int, int, int]]:
    """A handle on `function`. Its `ints` are the flag, and its `floats` are null, which marks its kind."""
    callback = _Callback(function)
    pointer = prototype(callback.call)
    try:
        _live.add(callback)
        with diverting_interrupts(_interrupted):
            yield int(ctypes.cast(pointer, ctypes.c_void_p).value or 0), ctypes.addressof(callback.failed), 0
    except CallbackFailedError:
        if not callback.errors:  # It is another callback's.
            raise
    finally:
        _live.discard(callback)
    if callback.errors:
        raise callback.errors[0]
