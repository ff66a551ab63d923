"""Runs an ILP solver in a child process, which can be killed if it overruns its time or its memory.

The two processes exchange pickles through a temporary folder. To ask the child to stop, the parent closes the
child's standard input. That pipe also closes if the parent dies, so the child never runs on alone.
"""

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

#: A picklable function that runs a solver until it finishes or the given clock expires.
SolverJob = Callable[[Clock], Solution]

#: A solver that is asked to stop has this many seconds to return its best solution.
_GRACE_SECONDS = 0.6
#: A child that starts after its deadline gets this many seconds, because a clock's limit must be positive.
_MIN_SECONDS = 1e-3
#: The child checks its memory at this interval, in seconds.
_MEMORY_POLL_SECONDS = 0.1
#: The parent checks on the child at this interval, in seconds.
_CHILD_POLL_SECONDS = 0.01
#: Python and the solver take about this many megabytes before they hold a model.
_BASE_MEGABYTES = 200
#: The child runs this code. Its arguments are the folder, and then the entries of the parent's `sys.path`.
_CHILD_CODE = (
    "import sys; sys.path[:0] = sys.argv[2:]; from planning.exact.ilp.worker import serve; serve(sys.argv[1])"
)


# --- The child's side ---


def serve(folder: str) -> None:
    """Run the job in the folder's file "model", and write its answer or its InputError to "solution"."""
    job, deadline, max_megabytes = pickle.loads(Path(folder, "model").read_bytes())
    clock = Clock(None if deadline is None else max(_MIN_SECONDS, deadline - time.time()))
    # The pipe from the parent is moved off standard input. On Windows, a read that waits on standard input
    # would hold up the loading of any library.
    parent_pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_watchdog, args=(parent_pipe, clock, max_megabytes), daemon=True).start()
    # The answer is written under another name first, because the watchdog may exit in the middle of a write.
    draft = Path(folder, "draft")
    try:
        draft.write_bytes(pickle.dumps(job(clock)))
    except InputError as error:
        draft.write_bytes(pickle.dumps(error))
    draft.replace(Path(folder, "solution"))


def _watchdog(parent_pipe: int, clock: Clock, max_megabytes: float) -> None:
    """Ask the solver to stop once the pipe closes or memory runs short, and exit if it does not stop soon."""
    # The parent never writes, so this read returns only when the pipe closes.
    reader = threading.Thread(target=os.read, args=(parent_pipe, 1), daemon=True)
    reader.start()
    while reader.is_alive() and _megabytes_used() < max_megabytes:
        reader.join(_MEMORY_POLL_SECONDS)
    clock.flag[0] = 1  # This makes the clock expire.
    time.sleep(2 * _GRACE_SECONDS)
    os._exit(0)


def _megabytes_used() -> float:
    """This process's resident memory: the current amount on Linux, and the peak on macOS.

    It is 0 where it cannot be read, as on Windows. The memory limit is then not enforced.
    """
    # On Linux, `getrusage` would count the parent's peak too, so /proc is read instead.
    with suppress(OSError):
        resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
        return resident_pages * os.sysconf("SC_PAGE_SIZE") / MEGABYTE
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
    return 0.0


# --- The parent's side ---


def solve_in_subprocess(job: SolverJob, solver: str, clock: Clock, megabytes: float) -> Solution:
    """Run the job in a child process, which takes about half a second to start.

    If the child does not answer soon after the clock expires, or after its model outgrows `megabytes`, the
    result has no values and an infinite bound. `solver` is the solver's name, for error messages.
    """
    try:
        # Errors in cleaning up are ignored, because Windows cannot delete a file that a dying solver holds.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return _solve_in_folder(folder, job, solver, clock, megabytes)
    except OSError as error:
        raise InputError(
            f"the solver {solver} cannot be started ({error}); make room for its files, or set TMPDIR"
        ) from None


def _solve_in_folder(folder: str, job: SolverJob, solver: str, clock: Clock, megabytes: float) -> Solution:
    """Write the job to the folder, run a child on it, and read back the answer."""
    deadline = None if clock.remaining is None else time.time() + clock.remaining
    Path(folder, "model").write_bytes(pickle.dumps((job, deadline, _BASE_MEGABYTES + megabytes)))
    child = _start_child(folder)
    try:
        _wait_for_child(child, clock)
    finally:
        must_be_killed = child.poll() is None
        if must_be_killed:
            _kill_child(child)

    # A positive exit code means that the child failed, and a negative one that a signal ended it.
    if not must_be_killed and child.returncode > 0:
        log_lines = Path(folder, "log").read_text(errors="replace").strip().splitlines()
        reason = log_lines[-1] if log_lines else "silently"
        raise InputError(f"the solver {solver} failed ({reason}); try another")
    answer_file = Path(folder, "solution")
    if must_be_killed or child.returncode != 0 or not answer_file.exists():
        return Solution(None, math.inf, finished=False)
    answer = pickle.loads(answer_file.read_bytes())
    if isinstance(answer, InputError):
        raise answer
    return cast(Solution, answer)


def _start_child(folder: str) -> subprocess.Popen[bytes]:
    """Start the child in a new process group, with its output going to the folder's file "log".

    Ctrl-C then reaches only the parent, which can still ask the child for its best solution so far.
    """
    with Path(folder, "log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-c", _CHILD_CODE, folder, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _wait_for_child(child: subprocess.Popen[bytes], clock: Clock) -> None:
    """Wait until the child exits or the clock expires. Then ask it to stop, and wait a moment longer."""
    assert child.stdin
    with child.stdin:  # Leaving this block closes the pipe, which is the request to stop.
        while child.poll() is None and not clock.expired:
            time.sleep(_CHILD_POLL_SECONDS)
    with suppress(subprocess.TimeoutExpired):
        # An abandoned clock means that nobody needs the answer any more.
        child.wait(0 if clock.abandoned else _GRACE_SECONDS)


def _kill_child(child: subprocess.Popen[bytes]) -> None:
    """Kill the child, with any solver program that it started."""
    if sys.platform == "win32":
        with suppress(OSError):
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(child.pid)], capture_output=True, check=False)
        child.kill()
    else:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
