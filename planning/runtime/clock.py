"""Time limits, Ctrl-C and progress, for Python and compiled loops alike."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Self, TypeVar

import numpy as np

from relaxations.arrays import InputError
from relaxations.compiled import watching_compilation

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[str], None]
_GRACE_SECONDS = 0.8


class Clock:
    """Says when to stop. Compiled loops read `flag[0]`, which turns to 1 at the limit or on Ctrl-C."""

    def __init__(self, limit: float | None = None, progress: Progress | None = None) -> None:
        if limit is not None and not 0 < limit < 1e9:
            raise InputError(f"the time limit is {limit!r}; use a positive number of seconds")
        self.limit = limit
        self.flag = np.zeros(1, np.int64)
        self.interrupted = False
        self._progress = progress
        self._noticed: float | None = None
        self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float | None:
        """The seconds left, or None without a limit."""
        return None if self.limit is None else max(0.0, self.limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return bool(self.flag[0]) or self.remaining == 0

    @property
    def overdue(self) -> bool:
        """Expired a moment ago. Work without which there is no answer at all may go on until then."""
        if self.expired and self._noticed is None:
            self._noticed = self.elapsed
        return self._noticed is not None and self.elapsed > self._noticed + _GRACE_SECONDS

    def report(self, message: str) -> None:
        """Say what is going on, if anyone listens."""
        if self._progress:
            self._progress(message)

    @contextmanager
    def running(self) -> Iterator[Self]:
        """Raise the flag at the limit, or on a first Ctrl-C. A second one raises KeyboardInterrupt."""
        with ExitStack() as stack:
            stack.enter_context(watching_compilation(self._progress))
            if self.remaining is not None:
                timer = threading.Timer(self.remaining, self.flag.fill, [1])
                timer.daemon = True
                timer.start()
                stack.callback(timer.cancel)
            in_main = threading.current_thread() is threading.main_thread()
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._interrupt))
            yield self

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True
        self.flag[0] = 1

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Run compiled work on the machine's cores. The main thread waits, and so hears Ctrl-C."""
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            try:
                return list(pool.map(work, items))
            except BaseException:
                self.flag[0] = 1
                raise

    def run(self, work: Callable[[], R]) -> R:
        """Run one long compiled call so that Ctrl-C can reach it."""
        return self.map(lambda _: work(), [None])[0]
