"""Runs independent jobs on a Dask cluster, and yields the results in order."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from banditplan_base.errors import InputError
from planning.runtime.user_code import NotLoadedError

T = TypeVar("T")
R = TypeVar("R")

#: Ample for a scheduler that is up, and soon enough to report a wrong address.
_CONNECT_SECONDS = 10
#: How long a scheduler may be without a worker. It is enough for one that died to be started again.
_WORKERLESS_SECONDS = 15.0
#: The time between two counts of the workers, and between two chances for Windows to hear Ctrl-C.
_POLL_SECONDS = 0.5
#: So many jobs are sent ahead, and more for each thread, so that a slow job leaves no worker idle.
_AHEAD, _AHEAD_PER_THREAD = 64, 4


def _runner() -> Callable[[bytes], Any]:
    """A job travels as bytes, and this local function by value, so the scheduler has nothing to import."""

    def run(job: bytes) -> Any:
        try:
            work, item = pickle.loads(job)
        except AttributeError as error:  # The module is there, but in another version.
            raise ImportError(str(error)) from None
        return work(item)

    return run


def _packed(work: Callable[[T], R], item: T) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((work, item)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your code cannot be sent to the cluster ({error}); give a function that builds such things"
        ) from None


def _result(client: Any, future: Any, address: str) -> Any:
    staffed, ended = time.monotonic(), threading.Event()
    future.add_done_callback(lambda _: ended.set())
    while not future.done():
        if ended.wait(_POLL_SECONDS):
            ended.clear()  # A result that is lost with its worker is waited for again.
            continue
        if client.status != "running":
            raise CancelledError
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() > staffed + _WORKERLESS_SECONDS:
            raise InputError(
                f"the Dask scheduler at {address} has had no worker for {_WORKERLESS_SECONDS:g} s; "
                f"start one with `dask worker {address}`, or drop --cluster"
            )
    try:
        return future.result()
    except (ImportError, NotLoadedError) as error:
        reason = error.reason if isinstance(error, NotLoadedError) else error
        raise InputError(
            f"a worker of {address} cannot load the code ({reason}); install banditplan "
            "and your own modules on every worker, or drop --cluster"
        ) from None


def on_cluster(
    work: Callable[[T], R], items: Sequence[T], address: str, lost: Callable[[T], R] | None
) -> Iterator[R]:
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
        ahead, waiting = _AHEAD + _AHEAD_PER_THREAD * sum(client.nthreads().values()), deque[Any]()
        run = _runner()
        for index, item in enumerate(items):
            try:
                while len(waiting) < min(ahead, len(items) - index):
                    waiting.append(client.submit(run, _packed(work, items[index + len(waiting)]), pure=False))
                yield _result(client, waiting.popleft(), address)
            except KilledWorker:  # Dask has already tried it on other workers.
                if lost is None:
                    raise InputError(
                        f"a job kills the workers of {address}; see their logs, or drop --cluster"
                    ) from None
                yield lost(item)
            except Exception as error:
                if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                    raise
                raise InputError(
                    f"the Dask scheduler at {address} has stopped answering; start it, and run again"
                ) from None
