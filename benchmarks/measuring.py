"""Timing, memory, tables, and runs of an earlier release."""

import io
import itertools
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
COMMAND = [sys.executable, "-c", "from planning.cli import main; main()"]
#: The commit against which speed is measured.
RELEASE = "850148f"
THIS_TREE = Path(__file__).parents[1]


def output_of(tree: Path, *command: Any) -> bytes:
    """Run a command with this tree's packages, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    words = list(map(str, command))
    return subprocess.run(words, cwd=tree, env=environment, capture_output=True, check=True).stdout


@contextmanager
def release_tree(given: Path | None = None) -> Iterator[Path]:
    """A folder that holds `RELEASE`: the one given, or else a temporary one that is filled from Git."""
    if given:
        yield given.resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(output_of(THIS_TREE, "git", "archive", RELEASE))) as archive:
            archive.extractall(folder, filter="data")
        yield Path(folder)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least seconds over the repeats, and the result."""
    best = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - started)
    return best, result


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def isolated(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result from a fresh process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(
            "|",
            " | ".join(
                f"{cell:,.3g}"
                if isinstance(cell, float) and abs(cell) < 100
                else f"{cell:,.0f}"
                if isinstance(cell, float)
                else str(cell)
                for cell in row
            ),
            "|",
            flush=True,
        )
    print()
