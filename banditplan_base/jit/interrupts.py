"""Ctrl-C where Python cannot raise it: ctypes drops any exception that leaves a callback from C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def diverting_interrupts(take: Callable[[BaseException, FrameType | None], None]) -> Iterator[None]:
    """Give `take` whatever Ctrl-C would raise, with the frame that it would be raised in."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            take(error, frame)

    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
