"""Runs independent jobs on this machine's cores or on a Dask cluster, and yields the results in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from relaxations.arrays import InputError
from relaxations.checks import whole

T = TypeVar("T")
R = TypeVar("R")


def _worker_count(jobs: int | None) -> int:
    import joblib

    return int(joblib.cpu_count()) if jobs in (None, -1) else whole(jobs, "the number of jobs", most=1024)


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


def _on_cluster(
    work: Callable[[T], R], items: Sequence[T], address: str, lost: Callable[[T], R] | None
) -> Iterator[R]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('a cluster needs Dask; install the extra with: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}; start one, or drop --cluster") from None
    with client:
        ahead, waiting = 64 + 4 * sum(client.nthreads().values()), deque[Any]()
        for index, item in enumerate(items):
            while len(waiting) < min(ahead, len(items) - index):
                waiting.append(client.submit(work, items[index + len(waiting)], pure=False))
            try:
                yield waiting.popleft().result()
            except KilledWorker:  # Dask has already tried it on other workers.
                if lost is None:
                    raise
                yield lost(item)


def in_order(
    work: Callable[[T], R],
    items: Sequence[T],
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    threads: bool = False,
    lost: Callable[[T], R] | None = None,
) -> Iterator[R]:
    """`work` on each item. `threads` suits compiled work; `lost` replaces a job that kills its worker."""
    if cluster:
        return _on_cluster(work, items, cluster, lost)
    if jobs == 1 or (count := _worker_count(jobs)) == 1 or (len(items) < 2 and lost is None):
        return map(work, items)
    return _local(work, items, count, threads, lost)
