"""Time limits, Ctrl-C and progress messages, for Python and for compiled loops.

A `Clock` measures two things. Wall-clock time enforces the user's limit. *Work* is an estimate of running
time that solvers add up from counts of their operations. It is the same on every machine, so a decision that
rests on work can be reproduced. One unit of work takes about a second.

Compiled code cannot read the time or receive Ctrl-C, so it polls a one-entry array, the clock's `flag`.
"""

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
#: A function that receives messages for the user.
Progress = Callable[[str], None]
#: The nanoseconds in a unit of work.
WORK_UNIT_NS = 1e9
#: A compiled loop that plays rounds returns to Python to read the clock after about this many nanoseconds.
CLOCK_CHECK_NS = 2e8
#: The seconds for which essential work may go on past the limit. An answer then comes within a second of it.
_GRACE_SECONDS = 0.8
#: The longest single wait, in seconds. On Windows, Ctrl-C is delivered only between waits.
WAKE_SECONDS = 0.1
#: A time limit must be below this many seconds.
_MAX_LIMIT_SECONDS = 1e9


def wait_for(futures: Collection[Future[Any]]) -> None:
    """Wait until all the futures are done, in short waits so that Ctrl-C can get through."""
    while wait(futures, WAKE_SECONDS).not_done:
        pass


class Clock:
    """Tells solvers when to stop, counts their work, and passes on their messages. `limit` is in seconds."""

    def __init__(
        self, limit: float | None = None, progress: Progress | None = None, log: Progress | None = None
    ) -> None:
        if limit is not None and not 0 < limit < _MAX_LIMIT_SECONDS:
            raise InputError(f"the time limit is {limit!r}; use a positive number of seconds")
        self.limit = None if limit is None else float(limit)
        #: `flag[0]` becomes 1 at the time limit or on Ctrl-C. Compiled loops poll it.
        self.flag = np.zeros(1, np.int64)
        #: Whether the user has pressed Ctrl-C.
        self.interrupted = False
        #: Whether the job was stopped because nobody needs its answer any more.
        self.abandoned = False
        #: Whether some stage had to stop early, to leave time for the next.
        self.cut_short = False
        #: The units of work counted so far.
        self.work = 0.0
        #: Inside `counting`, the work before the loop began, and the function that reads the loop's own.
        self._running_loop: tuple[float, Callable[[], float]] | None = None
        #: Text that is appended to every progress message.
        self.status = ""
        #: Receives one line each time that a solver improves its answer.
        self.log = log
        self._progress = progress
        #: Whether Numba had to compile anything while this clock ran.
        self._compiled = False
        #: The value of `elapsed` when `overdue` first saw that the clock had expired.
        self._expiry_seen_at: float | None = None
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
        """Whether the time limit has passed or the flag has been raised."""
        return bool(self.flag[0]) or self.remaining == 0

    @property
    def overdue(self) -> bool:
        """Whether a short grace period has passed since this property first saw the clock expired.

        Work without which there would be no answer at all stops on this, and not on `expired`.
        """
        if self.expired and self._expiry_seen_at is None:
            self._expiry_seen_at = self.elapsed
        return self._expiry_seen_at is not None and self.elapsed > self._expiry_seen_at + _GRACE_SECONDS

    def report(self, message: str) -> None:
        """Send a progress message, if the clock has a function to receive it."""
        if self._progress:
            self._progress(f"{message}; {self.status}" if self.status else message)

    def count(self, nanoseconds: float) -> None:
        """Add work that was done, given as a number of operations times the usual nanoseconds for one."""
        self.work += float(nanoseconds) / WORK_UNIT_NS

    @contextmanager
    def counting(self, nanoseconds: Callable[[], float]) -> Iterator[None]:
        """Add the work of the compiled loop inside this context.

        `nanoseconds` returns the loop's work so far from its counters, and may be called while it runs.
        """
        self._running_loop = self.work, nanoseconds
        try:
            yield
        finally:
            self.count(nanoseconds())
            self._running_loop = None

    @property
    def work_so_far(self) -> float:
        """`work`, plus that of a loop which is still running. Another thread may read this."""
        running_loop = self._running_loop  # It is read once, as the loop's thread may clear it at any time.
        if running_loop is None:
            return self.work
        work_before, nanoseconds = running_loop
        return work_before + float(nanoseconds()) / WORK_UNIT_NS

    def branch(self) -> "Clock":
        """A clock for one job. It has the same deadline, but its own count of work and its own flag."""
        other = Clock(self.limit, self.report)
        other._started = self._started
        return other

    def untimed(self) -> "Clock":
        """A silent clock that shares this one's flag. It has no limit, so solvers do their default work."""
        other = Clock()
        other.flag = self.flag
        return other

    @contextmanager
    def running(self) -> Iterator[Self]:
        """In this context, the limit or a first Ctrl-C raises the flag. A second raises KeyboardInterrupt."""
        with ExitStack() as stack:
            stack.enter_context(watching_compilation(self._on_compilation))
            stack.enter_context(self._alarm())
            # Only the main thread can set a handler, and one that the host program has set is left alone.
            in_main_thread = threading.current_thread() is threading.main_thread()
            if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                previous_handler = signal.signal(signal.SIGINT, self._interrupt)
                stack.callback(signal.signal, signal.SIGINT, previous_handler)
            yield self

    @contextmanager
    def _alarm(self) -> Iterator[None]:
        """In this context, a timer thread raises the flag at the time limit."""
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
        """In this context, expire early, to leave this share of the remaining time for what follows."""
        limit, remaining = self.limit, self.remaining
        if limit is None or remaining is None or share == 0:
            yield
            return
        self.limit = limit - share * remaining
        try:
            with self._alarm():
                yield
        finally:
            self.cut_short |= self.expired
            self.limit = limit
            self._expiry_seen_at = None
            # Lower the flag again, unless the user has interrupted or the full limit has also passed.
            self.flag[0] = self.interrupted or self.remaining == 0

    def _on_compilation(self, message: str) -> None:
        self._compiled = True
        if self._progress:
            self._progress(message)

    @property
    def notes(self) -> tuple[str, ...]:
        """A note for the user if the time limit was reached and part of it went on compiling."""
        if not self._compiled or self.remaining != 0:
            return ()
        return (
            f"this took {self.elapsed:.1f} s for a limit of {self.limit:g} s, as code had to be compiled, "
            "which cannot be cut short; run again to spend the whole limit on the problem",
        )

    def _interrupt(self, *_: object) -> None:
        """Handle Ctrl-C. The first asks solvers to stop with what they have, and the second aborts them."""
        if self.interrupted:
            abort_callbacks(KeyboardInterrupt())
            raise KeyboardInterrupt
        self.interrupted = True
        self.flag[0] = 1

    def run(self, call: Callable[[], R]) -> R:
        """Make one long compiled call on another thread, so that this thread can still receive Ctrl-C."""
        with ThreadPoolExecutor(1) as pool:
            try:
                future = pool.submit(call)
                wait_for([future])
                return future.result()
            except BaseException:
                self.flag[0] = 1  # Leaving the pool waits for the call, so it must be told to stop.
                raise
