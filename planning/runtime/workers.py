"""Runs independent jobs on this machine's cores or on a Dask cluster, and yields the results in order."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from banditplan_base.checks import whole_number
from planning.runtime.cluster import on_cluster

T = TypeVar("T")
R = TypeVar("R")

#: Windows cannot wait on more than 63 handles, and the pool needs some of its own.
_MAX_ON_WINDOWS = 60
#: Workers take about two seconds to start, so work that ends within this time is better off without them.
_SECONDS_ALONE = 3.0


def worker_count(jobs: int | None) -> int:
    import joblib

    count = (
        int(joblib.cpu_count()) if jobs in (None, -1) else whole_number(jobs, "the number of jobs", most=1024)
    )
    return min(count, _MAX_ON_WINDOWS) if sys.platform == "win32" else count


def _local(
    work: Callable[[T], R], items: Sequence[T], jobs: int, threads: bool, lost: Callable[[T], R] | None
) -> Iterator[R]:
    from concurrent.futures.process import BrokenProcessPool

    import joblib

    done, alone = 0, False
    while done < len(items):
        batch = items[done : done + 1] if alone else items[done:]
        pool = joblib.Parallel(jobs, backend="threading" if threads else "loky", return_as="generator")
        try:
            for result in pool(joblib.delayed(work)(item) for item in batch):
                done += 1
                yield result
            alone = False
        except BrokenProcessPool:
            # A worker died. The next job runs alone, to see whether it is the cause.
            if lost is None:
                raise
            if alone:
                yield lost(items[done])
                done += 1
            alone = not alone


def _alone_at_first(work: Callable[[T], R], items: Sequence[T], since: float) -> Iterator[R]:
    done = 0
    while done < len(items) and time.monotonic() < since + _SECONDS_ALONE:
        yield work(items[done])
        done += 1
    yield from map_in_order(work, items[done:])


def map_in_order(
    work: Callable[[T], R],
    items: Sequence[T],
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    threads: bool = False,
    lost: Callable[[T], R] | None = None,
    since: float | None = None,
) -> Iterator[R]:
    """`work` on each item. `threads` suits compiled work; `lost` replaces a job that kills its worker.

    Unless `jobs` is given, work that has gone on `since` a moment gets no workers until it proves to be long.
    """
    if cluster:
        return on_cluster(work, items, cluster, lost)
    if since is not None and jobs is None:
        return _alone_at_first(work, items, since)
    if jobs == 1 or (count := worker_count(jobs)) == 1 or (len(items) < 2 and lost is None):
        return map(work, items)
    return _local(work, items, count, threads, lost)
