"""Time and memory of whole commands at the usual size, and at ten times the arms or the horizon."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import planning
from benchmarks.measuring import COMMAND, table

#: The parameter that sets the number of arms, its usual and tenfold values, and the other parameters.
FAMILIES: dict[str, tuple[str, int, int, dict[str, int]]] = {
    "blocking": ("arms", 1000, 10_000, {"k": 10, "max_delay": 20}),
    "ragged": ("arms", 1000, 10_000, {"k": 10, "max_delay": 20}),
    "graphic": ("vertices", 15, 46, {"max_delay": 10}),
    "knapsack": ("arms", 100, 1000, {"capacity": 50, "max_delay": 10}),
    "coverage": ("arms", 100, 1000, {"items": 500, "covers": 6, "max_delay": 10}),
}


def cost(*arguments: Any) -> str:
    """The seconds and the memory of a command."""
    started = time.perf_counter()
    child = subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    return "failed" if status else f"{time.perf_counter() - started:.1f} s, {usage.ru_maxrss / 1024:,.0f} MB"


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    instance, result = folder / "instance.json", folder / "result.json"
    for family, (name, usual, tenfold, others) in FAMILIES.items():
        plans, checks = [], []
        for size, horizon in ((usual, 1000), (tenfold, 1000), (usual, 10_000)):
            planning.write(planning.random_problem(family, **others, **{name: size}), instance)
            plans.append(cost("plan", instance, "--horizon", horizon, "-o", result))
            checks.append(cost("check", instance, result))
        yield f"`plan`, {family}, {name} = {usual:,}", *plans
        yield "`check` of that", *checks


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(("command", "1,000 rounds", "10 × the arms", "10 × the horizon"), rows(Path(scratch)))
