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

from banditplan_base.errors import InputError
from planning.exact.ilp.scaling import Solution
from planning.model.limits import MEGABYTE
from planning.runtime.clock import Clock

#: How long a solver that is told to stop has to hand in its best.
_GRACE_SECONDS = 0.6
#: What Python and the solver take before they hold a model.
_BASE_MEGABYTES = 200
_START = (
    "import sys; sys.path[:0] = sys.argv[2:]; from planning.exact.ilp.worker import serve; serve(sys.argv[1])"
)


def serve(folder: str) -> None:
    """The child's side: read the model from the folder, and leave the solution there."""
    job, deadline, megabytes = pickle.loads(Path(folder, "model").read_bytes())
    clock = Clock(deadline and max(1e-3, deadline - time.time()))
    # On Windows, a read that waits on standard input would hold up the loading of any library.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_watch, args=(pipe, clock, megabytes), daemon=True).start()
    draft = Path(folder, "draft")  # The watcher may end the process in the middle of a write.
    try:
        draft.write_bytes(pickle.dumps(job(clock)))
    except InputError as refusal:
        draft.write_bytes(pickle.dumps(refusal))
    draft.replace(Path(folder, "solution"))


def _watch(pipe: int, clock: Clock, megabytes: float) -> None:
    """Stop when the parent closes the pipe, or dies, or memory runs short; and leave if that is ignored."""
    reader = threading.Thread(target=os.read, args=(pipe, 1), daemon=True)
    reader.start()
    while reader.is_alive() and _peak_megabytes() < megabytes:
        reader.join(0.1)
    clock.flag[0] = 1
    time.sleep(2 * _GRACE_SECONDS)
    os._exit(0)


def _peak_megabytes() -> float:
    """0 where it cannot be read, as on Windows. The memory limit then does not hold."""
    with suppress(OSError):  # Linux. Its getrusage would count the parent's peak too.
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / MEGABYTE
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
    return 0.0


def solve_apart(job: Callable[[Clock], Solution], solver: str, clock: Clock, megabytes: float) -> Solution:
    """The job's answer, or an empty one soon after time is up. The process costs half a second."""
    try:
        return _solve_in_folder(job, solver, clock, megabytes)
    except OSError as error:
        raise InputError(
            f"the solver {solver} cannot be started ({error}); make room for its files, or set TMPDIR"
        ) from None


def _start(folder: str) -> subprocess.Popen[bytes]:
    """In a group of its own, so that Ctrl-C reaches only the parent, which then asks for the best so far."""
    with Path(folder, "log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-c", _START, folder, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _solve_in_folder(
    job: Callable[[Clock], Solution], solver: str, clock: Clock, megabytes: float
) -> Solution:
    # Windows cannot delete a file that a dying solver still holds.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        deadline = None if clock.remaining is None else time.time() + clock.remaining
        Path(folder, "model").write_bytes(pickle.dumps((job, deadline, _BASE_MEGABYTES + megabytes)))
        child = _start(folder)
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
        if isinstance(found := pickle.loads(answer.read_bytes()), InputError):
            raise found
        return cast(Solution, found)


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
        with suppress(OSError):
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(child.pid)], capture_output=True, check=False)
        child.kill()
    else:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
