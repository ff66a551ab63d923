"""Runs a job in a child process, where nothing else draws from the global random generators.

A Dask worker cannot offer that itself. Its threads share those generators, and Dask draws from them whenever
it sizes up a message. Such a worker is also a daemon, to which `multiprocessing` allows no children. So each
of its threads keeps one plain subprocess, and the two exchange pickles through pipes.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO

from banditplan_base.errors import InputError

#: The child's program. Its arguments are the parent's `sys.path`, so that it finds the same modules.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
#: Its attribute `child` is the calling thread's child process, once that has been started.
_this_thread = threading.local()


class ChildDiedError(Exception):
    """The child process ended in the middle of a job."""


def run_in_child(job: bytes) -> bytes:
    """Have this thread's child make a pickled call. `result_of` reads the reply that is returned."""
    child = getattr(_this_thread, "child", None)
    if child is None or child.poll() is not None:
        command = [sys.executable, "-c", _PROGRAM, *sys.path]
        child = _this_thread.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert child.stdin and child.stdout
    try:
        # The path is sent again with each job, as it grows when a user uploads code to the cluster.
        pickle.dump((sys.path, job), child.stdin)
        child.stdin.flush()
        return bytes(pickle.load(child.stdout))
    except (OSError, EOFError, pickle.UnpicklingError):
        child.kill()
        child.communicate()  # This closes the pipes.
        raise ChildDiedError from None


def result_of(reply: bytes) -> Any:
    """The result of the call that a child has replied to. If that call raised an error, so does this."""
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def _load(job: bytes) -> Callable[[], Any]:
    try:
        call: Callable[[], Any] = pickle.loads(job)
    except AttributeError as error:  # This machine has the module, but in another version.
        raise ImportError(str(error)) from None
    return call


def _reply_to(job: bytes) -> bytes:
    """Make the call, and pickle a pair of its result and its error, of which one is None."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((_load(job)(), None)))
    except Exception as error:
        if not isinstance(error, InputError):  # A pickle drops the traceback, which locates a fault in code.
            error.add_note(f"On the worker:\n{traceback.format_exc()}")
        return bytes(cloudpickle.dumps((None, error)))


def _receive(source: BinaryIO, jobs: queue.SimpleQueue[tuple[list[str], bytes]]) -> None:
    """Pass on the parent's jobs. When the parent has gone, end this process, even in the middle of a job."""
    try:
        while True:
            jobs.put(pickle.load(source))
    finally:
        os._exit(0)


def serve() -> None:
    """The child's main loop, which answers one job after another."""
    # The pipes move away from the standard streams, so that a user's code may print without garbling a reply.
    source, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[tuple[list[str], bytes]] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(source, jobs), daemon=True).start()
    while True:
        sys.path[:], job = jobs.get()
        reply = _reply_to(job)
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()
