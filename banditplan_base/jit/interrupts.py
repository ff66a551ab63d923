"""Catches Ctrl-C in places where its exception would be lost.

ctypes drops any exception that leaves a callback from C. Code that runs such callbacks therefore diverts the
exception to a function, which can store it and raise it at a safe moment.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def diverting_interrupts(receive: Callable[[BaseException, FrameType | None], None]) -> Iterator[None]:
    """In this context, pass `receive` the exception that Ctrl-C would raise, and the frame interrupted.

    This does nothing off the main thread, or if Ctrl-C has no Python handler.
    """
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            receive(error, frame)

    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
