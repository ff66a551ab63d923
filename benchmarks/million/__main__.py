"""Run with `python -m benchmarks.million` in a Git checkout.

A first run may include compiling, so each case is run twice by default, and the quicker run counts.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import planning
from benchmarks.measuring import COMMAND, RELEASE, THIS_TREE, output_of, release_tree, table
from benchmarks.million import cases

#: Each case is a law of rewards, the longest delay, and k.
FROM_ARRAYS = (
    ("uniform", 20, 1000),
    ("uniform", 1000, 1000),
    ("uniform", 1000, 30),
    ("uniform", 20, 1),
    ("five values", 20, 1000),
    ("lognormal", 1000, 100),
    ("lognormal", 20, 5),
    ("near the delay", 20, 1000),
)
FROM_FILES = (("uniform", 20, 1000),)


class Run(NamedTuple):
    processor_seconds: float
    clock_seconds: float
    gap: float


def plan_arrays(case: tuple[str, int, int], tree: Path) -> Run:
    return Run(*json.loads(output_of(tree, sys.executable, cases.__file__, *case)))


def plan_file(path: Path, k: int, tree: Path) -> Run:
    """Time the whole command, which also saves the result as JSON."""
    result = path.with_name("result.json")
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    output_of(tree, *COMMAND, "plan", path, "-k", k, "--horizon", cases.HORIZON, "-o", result)
    after, clock_seconds = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - started
    processor_seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Run(processor_seconds, clock_seconds, json.loads(result.read_text())["gap"])


def compared(run: Callable[[Path], Run], release: Path, repeats: int) -> tuple[Any, ...]:
    old, new = (min(run(tree) for _ in range(repeats)) for tree in (release, THIS_TREE))
    return (
        old.processor_seconds,
        new.processor_seconds,
        f"{new.processor_seconds / old.processor_seconds:.2f}",
        f"{new.clock_seconds / old.clock_seconds:.2f}",
        f"{old.gap:.4%}",
        f"{new.gap:.4%}",
    )


def rows(release: Path, folder: Path, repeats: int) -> Iterator[tuple[Any, ...]]:
    for case in FROM_ARRAYS:
        yield "arrays", *case, *compared(partial(plan_arrays, case), release, repeats)
    for law, longest_delay, k in FROM_FILES:
        problem = planning.Blocking(*cases.draw_arms(law, longest_delay))
        for ending in ("csv", "json"):
            path = folder / f"arms.{ending}"
            planning.write(problem, path)
            yield (
                ending.upper(),
                law,
                longest_delay,
                k,
                *compared(partial(plan_file, path, k), release, repeats),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help=f"a folder that holds commit {RELEASE} already")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, release_tree(options.release) as release:
        header = ("from", "rewards", "longest delay", "k", "release, s", "now, s", "ratio", "on the clock")
        table((*header, "release's gap", "gap now"), rows(release, Path(scratch), options.repeats))


if __name__ == "__main__":
    main()
