"""Runs independent jobs on a Dask cluster, and yields the results in order.

A *job* is one call of a function on one item. In this file, "scheduler" means Dask's central process, which
hands the jobs to its workers. Failures of the cluster become an `InputError` that says what to do.

A *seeded* job seeds the global random generators. It gives the same result as on one machine only if nothing
else draws from them, so a worker hands it to a child process.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, TypeVar

from banditplan_base.errors import InputError
from planning.runtime.child_process import ChildDiedError, result_of, run_in_child
from planning.runtime.pickling import pickle_for_worker
from planning.runtime.user_code import NotLoadedError

T = TypeVar("T")
R = TypeVar("R")

#: The seconds allowed for connecting. That is ample for a live scheduler, yet reports a wrong address soon.
_CONNECT_SECONDS = 10
#: The seconds for which a scheduler may have no worker. That is enough for one that died to be restarted.
_WORKERLESS_SECONDS = 15.0
#: The seconds between two counts of the workers. On Windows, Ctrl-C also gets through only this often.
_POLL_SECONDS = 0.5
#: This many jobs are submitted ahead of the one awaited, so that a slow job leaves no worker idle.
_JOBS_AHEAD = 64
#: This many more are submitted ahead for each thread of the cluster.
_JOBS_AHEAD_PER_THREAD = 4


def _job_runner() -> Callable[[bytes], Any]:
    """The function that a worker calls to unpickle a job and run it.

    It is a local function so that it is pickled by value. The scheduler then needs none of our modules.
    """

    def run(job: bytes) -> Any:
        try:
            function, item = pickle.loads(job)
        except AttributeError as error:  # The worker has the module, but in another version.
            raise ImportError(str(error)) from None
        return function(item)

    return run


def _pickle_job(function: Callable[[T], R], item: T, seeded: bool) -> bytes:
    try:
        if seeded:
            return pickle.dumps((run_in_child, pickle_for_worker(partial(function, item))))
        return pickle_for_worker((function, item))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your code cannot be sent to the cluster ({error}); give a function that builds such things"
        ) from None


def _wait_for_result(client: Any, future: Any, address: str, seeded: bool) -> Any:
    """Return the future's result. Give up if the client disconnects, or the cluster stays without workers."""
    workers_last_seen = time.monotonic()
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    while not future.done():
        if finished.wait(_POLL_SECONDS):
            finished.clear()  # If the result is lost with its worker, the future becomes pending again.
            continue
        if client.status != "running":
            raise CancelledError
        if client.nthreads():  # This has an entry for each worker.
            workers_last_seen = time.monotonic()
        elif time.monotonic() > workers_last_seen + _WORKERLESS_SECONDS:
            raise InputError(
                f"the Dask scheduler at {address} has had no worker for {_WORKERLESS_SECONDS:g} s; "
                f"start one with `dask worker {address}`, or drop --cluster"
            )
    try:
        return result_of(future.result()) if seeded else future.result()
    except (ImportError, NotLoadedError) as error:
        reason = error.reason if isinstance(error, NotLoadedError) else error
        raise InputError(
            f"a worker of {address} cannot load the code ({reason}); install banditplan "
            "and your own modules on every worker, or drop --cluster"
        ) from None


def map_on_cluster(
    function: Callable[[T], R],
    items: Sequence[T],
    address: str,
    on_crash: Callable[[T], R] | None,
    seeded: bool = False,
) -> Iterator[R]:
    """Yield `function(item)` for each item, computed by the cluster whose scheduler is at `address`.

    If a job kills its workers, `on_crash(item)` is yielded in its place. Without `on_crash`, it is an error.
    """
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError('a cluster needs Dask; install the extra with: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}; start one, or drop --cluster") from None
    with client:
        max_pending = _JOBS_AHEAD + _JOBS_AHEAD_PER_THREAD * sum(client.nthreads().values())
        pending: deque[Any] = deque()  # These are the futures of the items from `index` on.
        run = _job_runner()
        for index, item in enumerate(items):
            try:
                while len(pending) < min(max_pending, len(items) - index):
                    job = _pickle_job(function, items[index + len(pending)], seeded)
                    pending.append(client.submit(run, job, pure=False))
                yield _wait_for_result(client, pending.popleft(), address, seeded)
            except (KilledWorker, ChildDiedError):  # Dask has tried the first kind on other workers too.
                if on_crash is None:
                    raise InputError(
                        f"a job kills the workers of {address}; see their logs, or drop --cluster"
                    ) from None
                yield on_crash(item)
            except Exception as error:
                if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                    raise  # The cluster is fine, so the error is the job's.
                raise InputError(
                    f"the Dask scheduler at {address} has stopped answering; start it, and run again"
                ) from None
