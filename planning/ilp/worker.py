"""Solves an ILP in a process of its own, which can be ended when a solver overruns its time."""

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import cast

from planning.ilp.scaling import Solution
from planning.runtime.clock import Clock
from relaxations.arrays import InputError

_GRACE_SECONDS = 1.0
_START = "import sys; sys.path[:0] = sys.argv[2:]; from planning.ilp.worker import serve; serve(sys.argv[1])"


def serve(folder: str) -> None:
    """The child's side: read the model from the folder, and leave the solution there."""
    job, deadline, megabytes = pickle.loads(Path(folder, "model").read_bytes())
    clock = Clock(deadline and max(1e-3, deadline - time.time()))
    threading.Thread(target=_watch, args=(clock, megabytes), daemon=True).start()
    Path(folder, "solution").write_bytes(pickle.dumps(job(clock)))


def _watch(clock: Clock, megabytes: float) -> None:
    """Stop when the parent closes the pipe, or dies, or memory runs short; and leave if that is ignored."""
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    while reader.is_alive() and _peak_megabytes() < megabytes:
        reader.join(0.1)
    clock.flag[0] = 1
    time.sleep(2 * _GRACE_SECONDS)
    os._exit(0)


def _peak_megabytes() -> float:
    with suppress(OSError):  # Linux. Its getrusage would count the parent's peak too.
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return 0.0


def solve_apart(job: Callable[[Clock], Solution], solver: str, clock: Clock, megabytes: float) -> Solution:
    """The job's answer, or an empty one a second after time is up. The process costs half a second."""
    with tempfile.TemporaryDirectory() as folder:
        deadline = None if clock.remaining is None else time.time() + clock.remaining
        Path(folder, "model").write_bytes(pickle.dumps((job, deadline, 200 + megabytes)))
        command = [sys.executable, "-c", _START, folder, *sys.path]
        with Path(folder, "log").open("wb") as log:
            child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )
        try:
            _wait(child, clock)
        finally:
            if ended := child.poll() is None:
                _end(child)
        if not ended and child.returncode > 0:
            lines = Path(folder, "log").read_text(errors="replace").strip().splitlines()
            raise InputError(
                f"the solver {solver} failed ({lines[-1] if lines else 'silently'}); try another"
            )
        answer = Path(folder, "solution")
        if ended or child.returncode or not answer.exists():
            return Solution(None, math.inf, False)
        return cast(Solution, pickle.loads(answer.read_bytes()))


def _wait(child: subprocess.Popen[bytes], clock: Clock) -> None:
    assert child.stdin
    with child.stdin:
        while child.poll() is None and not clock.expired:
            time.sleep(0.01)
    with suppress(subprocess.TimeoutExpired):
        child.wait(0 if clock.abandoned else _GRACE_SECONDS)


def _end(child: subprocess.Popen[bytes]) -> None:
    """End the child, with any solver program that it started."""
    if sys.platform == "win32":
        child.kill()
    else:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
