"""Time limits, Ctrl-C and progress, for Python and compiled loops alike."""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Self, TypeVar

import numpy as np

from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from banditplan_base.jit.callbacks import abort_callbacks

R = TypeVar("R")
Progress = Callable[[str], None]
#: The nanoseconds in a unit of work.
WORK_UNIT_NS = 1e9
#: The nanoseconds that a compiled rollout runs between looks at the clock.
CLOCK_CHECK_NS = 2e8
#: How long past the limit essential work may go on, so that an answer comes within a second of it.
_GRACE_SECONDS = 0.8
#: Windows hears Ctrl-C only between waits, so none is longer than this.
WAKE_SECONDS = 0.1


def wait_for(futures: Collection[Future[Any]]) -> None:
    """Wait until all have ended, and hear Ctrl-C meanwhile."""
    while wait(futures, WAKE_SECONDS).not_done:
        pass


class Clock:
    """Says when to stop. Compiled loops read `flag[0]`, which turns to 1 at the limit or on Ctrl-C.

    It also counts work. A unit of work takes about a second, but is the same on every machine.
    """

    def __init__(
        self, limit: float | None = None, progress: Progress | None = None, log: Progress | None = None
    ) -> None:
        if limit is not None and not 0 < limit < 1e9:
            raise InputError(f"the time limit is {limit!r}; use a positive number of seconds")
        self.limit = None if limit is None else float(limit)
        self.flag = np.zeros(1, np.int64)
        self.interrupted = False
        #: The job was stopped because nobody needs its answer any more.
        self.abandoned = False
        #: Some stage had to stop early, to leave time for the next.
        self.cut_short = False
        self.work = 0.0
        self._running: tuple[float, Callable[[], float]] | None = None
        #: Follows every message of progress.
        self.status = ""
        #: Takes a line for each improvement.
        self.log = log
        self._progress = progress
        self._compiled = False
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
            self._progress(f"{message}; {self.status}" if self.status else message)

    def count(self, nanoseconds: float) -> None:
        """Add work that was done: so many operations, times what one of them usually takes."""
        self.work += float(nanoseconds) / WORK_UNIT_NS

    @contextmanager
    def counting(self, nanoseconds: Callable[[], float]) -> Iterator[None]:
        """Add the work of a compiled loop. `nanoseconds` reads its counters, even while it runs."""
        self._running = self.work, nanoseconds
        try:
            yield
        finally:
            self.count(nanoseconds())
            self._running = None

    @property
    def work_so_far(self) -> float:
        """`work`, with that of a loop which is still running. Another thread may read this."""
        running = self._running
        return running[0] + float(running[1]()) / WORK_UNIT_NS if running else self.work

    def branch(self) -> "Clock":
        """A clock with the same limit, for one job: it counts on its own, and can be stopped alone."""
        other = Clock(self.limit, self.report)
        other._started = self._started
        return other

    def untimed(self) -> "Clock":
        """A clock that stops with this one, but on which a solver does its usual work, and says nothing."""
        other = Clock()
        other.flag = self.flag
        return other

    @contextmanager
    def running(self) -> Iterator[Self]:
        """Raise the flag at the limit, or on a first Ctrl-C. A second one raises KeyboardInterrupt."""
        with ExitStack() as stack:
            stack.enter_context(watching_compilation(self._compiling))
            stack.enter_context(self._alarm())
            in_main = threading.current_thread() is threading.main_thread()
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._interrupt))
            yield self

    @contextmanager
    def _alarm(self) -> Iterator[None]:
        if self.remaining is None:
            yield
            return
        timer = threading.Timer(min(self.remaining, threading.TIMEOUT_MAX), self.flag.fill, [1])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    @contextmanager
    def reserving(self, share: float) -> Iterator[None]:
        """Expire early, so that this share of the time that remains is left for what follows."""
        limit = self.limit
        if limit is None or not share:
            yield
            return
        self.limit = limit - share * (self.remaining or 0)
        try:
            with self._alarm():
                yield
        finally:
            self.cut_short |= self.expired
            self.limit, self._noticed = limit, None
            self.flag[0] = self.interrupted or not self.remaining

    def _compiling(self, message: str) -> None:
        self._compiled = True
        if self._progress:
            self._progress(message)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the limit was not kept, or bought less than it will next time."""
        if not self._compiled or self.remaining != 0:
            return ()
        return (
            f"this took {self.elapsed:.1f} s for a limit of {self.limit:g} s, as code had to be compiled, "
            "which cannot be cut short; run again to spend the whole limit on the problem",
        )

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            abort_callbacks(KeyboardInterrupt())
            raise KeyboardInterrupt
        self.interrupted = True
        self.flag[0] = 1

    def run(self, work: Callable[[], R]) -> R:
        """Run one long compiled call. The main thread only waits, and so hears Ctrl-C."""
        with ThreadPoolExecutor(1) as pool:
            try:
                wait_for([future := pool.submit(work)])
                return future.result()
            except BaseException:
                self.flag[0] = 1
                raise
