"""Runs independent jobs on this machine's cores or on a Dask cluster, and yields the results in order."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from banditplan_base.checks import whole_number
from planning.runtime.cluster import map_on_cluster
from planning.runtime.pickling import CallForWorker

if TYPE_CHECKING:
    from planning.runtime.worker_code import UserCode

T = TypeVar("T")
R = TypeVar("R")
#: Maps a function over items on some workers. It takes those two, and the keyword `on_crash`.
_Sender: TypeAlias = Callable[..., Iterator[Any]]

#: The most workers that a user may ask for.
_MAX_WORKERS = 1024
#: The most workers on Windows, which cannot wait on more than 63 handles. The pool needs some of those.
_MAX_WORKERS_ON_WINDOWS = 60
#: Workers take about two seconds to start, so work that ends within this many seconds is done without them.
_SERIAL_SECONDS = 3.0
#: As a process exits, finalisers run from the highest priority down. Those that close queues have 10.
_BEFORE_QUEUES_CLOSE = 20


def _forget_inherited_pool() -> None:
    """Make joblib start a new pool in a forked process. The parent's pool would never answer there."""
    pools = sys.modules.get("joblib.externals.loky.reusable_executor")
    if pools is not None:
        vars(pools)["_executor"] = None


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_inherited_pool)


def _end_pool() -> None:
    from joblib.externals.loky import reusable_executor

    if pool := vars(reusable_executor).get("_executor"):
        pool.shutdown(kill_workers=True)


def _end_pool_with_this_process() -> None:
    """A child of `multiprocessing` waits for its own children as it exits, and idle workers last minutes."""
    from multiprocessing import parent_process, util

    if parent_process():
        util.Finalize(None, _end_pool, exitpriority=_BEFORE_QUEUES_CLOSE)


def worker_count(jobs: int | None) -> int:
    """The number of workers to use when a user asks for `jobs`. None and −1 mean one for each core."""
    import joblib

    if jobs in (None, -1):
        count = int(joblib.cpu_count())
    else:
        count = whole_number(jobs, "the number of jobs", most=_MAX_WORKERS)
    return min(count, _MAX_WORKERS_ON_WINDOWS) if sys.platform == "win32" else count


def _map_on_this_machine(
    function: Callable[[T], R],
    items: Sequence[T],
    workers: int,
    threads: bool,
    on_crash: Callable[[T], R] | None,
) -> Iterator[R]:
    """Map with a pool of workers. For an item that kills its worker, yield `on_crash(item)`."""
    from concurrent.futures.process import BrokenProcessPool

    import joblib

    if not threads:
        _end_pool_with_this_process()
    done = 0
    # After a crash, the first unfinished item is run alone, to see whether it was the cause.
    isolating = False
    while done < len(items):
        batch = items[done : done + 1] if isolating else items[done:]
        pool = joblib.Parallel(workers, backend="threading" if threads else "loky", return_as="generator")
        try:
            for result in pool(joblib.delayed(CallForWorker(partial(function, item)))() for item in batch):
                done += 1
                yield result
            isolating = False
        except BrokenProcessPool:
            if on_crash is None:
                raise
            if isolating:
                yield on_crash(items[done])
                done += 1
                isolating = False
            else:
                isolating = True


def _map_with_same_code(
    send: _Sender,
    function: Callable[[T], R],
    items: Sequence[T],
    lost: Callable[[T], R] | None,
    code: "UserCode",
    *,
    on_cluster: bool,
) -> Iterator[R]:
    """Map on workers that have the user's code as it is here. If they cannot get it, map in this process."""
    from planning.runtime.worker_code import OtherCodeError, SealedJob

    jobs = [SealedJob(function, item) for item in items]
    on_crash = None if lost is None else lambda job: lost(job.item)
    done = 0
    try:
        for result in send(code.opener(on_cluster=on_cluster), jobs, on_crash=on_crash):
            done += 1
            yield result
    except OtherCodeError as difference:
        code.stays_here = True
        warnings.warn(
            f"the workers cannot get the same {difference} as this process has, so all the work is done "
            "here; to use them, reload the module first",
            RuntimeWarning,
            stacklevel=2,
        )
        yield from map(function, items[done:])


def _map_serially_at_first(
    function: Callable[[T], R], items: Sequence[T], started: float, code: "UserCode | None"
) -> Iterator[R]:
    """Map in this process until `_SERIAL_SECONDS` after `started`, and give the other items to workers."""
    done = 0
    while done < len(items) and time.monotonic() < started + _SERIAL_SECONDS:
        yield function(items[done])
        done += 1
    yield from map_in_order(function, items[done:], code=code)


def map_in_order(
    function: Callable[[T], R],
    items: Sequence[T],
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    threads: bool = False,
    lost: Callable[[T], R] | None = None,
    since: float | None = None,
    seeded: bool = False,
    code: "UserCode | None" = None,
) -> Iterator[R]:
    """Yield `function(item)` for each item, in order, with `jobs` workers or on the Dask `cluster`.

    With `threads`, the workers are threads and not processes, which suits compiled code. If an item kills its
    worker, `lost(item)` is yielded in its place. `since` is the `time.monotonic()` at which the caller's task
    began. If it is given and `jobs` is not, no workers start until that task has run for a few seconds, and
    `threads` and `lost` are ignored. `seeded` says that the function seeds the global random generators, so
    that on a cluster each job needs a process to itself.

    `code` holds any functions of a user's that the jobs call. Each worker is made to run them as they are in
    this process, and where that cannot be done, the jobs run here.
    """
    if not cluster and since is not None and jobs is None:
        return _map_serially_at_first(function, items, since, code)
    workers = 1 if jobs == 1 else worker_count(jobs)  # The first case avoids importing joblib.
    # A single item gets a worker only if a crash has to be survived.
    stays_here = not cluster and (workers == 1 or (len(items) < 2 and lost is None))
    if stays_here or (code and code.stays_here and not threads):
        return map(function, items)
    send: _Sender
    if cluster:
        send = partial(map_on_cluster, address=cluster, seeded=seeded)
    else:
        send = partial(_map_on_this_machine, workers=workers, threads=threads)
    if code and code.is_in_modules and not threads:
        return _map_with_same_code(send, function, items, lost, code, on_cluster=bool(cluster))
    return send(function, items, on_crash=lost)
