"""The processor time of `ladder` on a million arms, and its share of the time of `auto`."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import planning
from benchmarks.measuring import table
from planning.engine import loop, recipes

ARMS = 1_000_000
#: Each job is timed so many times, and its least time counts.
REPEATS = 3


def processor_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def reading_seconds() -> float:
    """The time to read a CSV table of `ARMS` arms."""
    rewards = np.random.default_rng(0).random(ARMS).tolist()
    rows = "".join(f"a{i},{reward:.6f},{1 + i % 1000}\n" for i, reward in enumerate(rewards))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arms.csv"
        path.write_text("name,reward,delay\n" + rows)
        return processor_seconds(lambda: planning.read(path))


def million_arms(reading: float, least_delay: int, most_delay: int, horizon: int | None) -> tuple[Any, ...]:
    """Time the LP and `ladder`, each on a new problem that is made from arrays."""
    rng = np.random.default_rng(0)
    arms = rng.random(ARMS), rng.integers(least_delay, most_delay + 1, ARMS)
    jobs = (
        lambda: planning.upper_bound(planning.Blocking(*arms), horizon, "lp"),
        lambda: planning.plan(planning.Blocking(*arms), horizon, "ladder"),
    )
    lp, ladder = np.min([[processor_seconds(job) for job in jobs] for _ in range(REPEATS)], axis=0).tolist()
    delays = f"{least_delay:,} to {most_delay:,}"
    return delays, horizon or "long run", lp, ladder, ladder / lp, (reading + ladder) / (reading + lp)


def auto_cases() -> Iterator[tuple[str, int, Callable[[np.random.Generator], planning.Problem]]]:
    """Each family's name, its number of instances, and a function that draws one."""

    def blocking(arms: int, longest: int, constraint: Any = None) -> Callable[..., planning.Problem]:
        return lambda rng: planning.Blocking(rng.random(arms), rng.integers(2, longest + 1, arms), constraint)

    def recharging(arms: int, longest: int) -> Callable[..., planning.Problem]:
        return lambda rng: planning.Recharging(np.sort(rng.random((arms, longest))))

    yield "3 blocking arms", 200, blocking(3, 5)
    yield "3 recharging arms", 200, recharging(3, 4)
    yield "6 blocking arms in 2 groups", 50, blocking(6, 4, planning.Partition([([0, 1, 2], 1), ([3, 4], 1)]))
    yield "20 blocking arms", 2, blocking(20, 20)
    yield "50 recharging arms", 2, recharging(50, 10)
    yield "100,000 blocking arms", 1, blocking(100_000, 10_000)


def share_of_auto(name: str, count: int, draw: Callable[..., planning.Problem], horizon: int | None) -> tuple:
    """Time the parts of `auto` that serve the ladder's guarantee, within whole runs."""
    spent = 0.0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            started = time.thread_time()
            result = function(*arguments)
            spent += time.thread_time() - started
            return result

        return call

    planning.plan(draw(np.random.default_rng(0)), horizon)  # This loads the compiled code.
    problems = [draw(np.random.default_rng(seed)) for seed in range(count)]
    with ExitStack() as stack:
        closing_step = [(loop._Run, "run_closing"), (loop._Run, "merge_all")]
        for owner, part in [*closing_step, (recipes, "sure_guarantee"), (recipes, "_inherited_guarantee")]:
            stack.enter_context(patch.object(owner, part, timed(getattr(owner, part))))
        total = processor_seconds(lambda: [planning.plan(problem, horizon) for problem in problems])
    return name, horizon or "long run", 1000 * total / count, f"{spent / total:.2%}"


if __name__ == "__main__":
    reading = reading_seconds()
    print(f"Reading the table takes {reading:.3g} s.\n")
    cases = ((1, 20, None), (1, ARMS, None), (ARMS, 2 * ARMS, None), (ARMS, 2 * ARMS, ARMS))
    table(
        ("delays", "horizon", "LP, s", "ladder, s", "ratio from arrays", "ratio from a table"),
        (million_arms(reading, *case) for case in cases),
    )
    table(
        ("auto on", "horizon", "ms for each", "share for the ladder"),
        (share_of_auto(*case, horizon) for case in auto_cases() for horizon in (None, 30)),
    )
