"""The papers' learning experiments. Give a histogram of the Jester ratings as an argument to add that one."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

import planning
from benchmarks.measuring import table
from planning import bandits
from relaxations.arrays import Floats


def _regime(curve: Floats) -> str:
    """By the second half of the mean regret: it falls, stays within 1, or rises."""
    late = curve[-1] - curve[len(curve) // 2 - 1]
    return "negative" if late < -1 else "constant" if late < 1 else "rising"


def regimes() -> Iterator[tuple[Any, ...]]:
    for family, horizon in (
        ("blocking-short", 10_000),
        ("blocking-long", 10_000),
        ("blocking-short", 1_000_000),
    ):
        runs = 250 if horizon == 10_000 else 16
        problems = (planning.random_problem(family, seed) for seed in range(50))
        curves = np.array(
            [planning.simulate(p, horizon=horizon, runs=runs).bands("regret")["mean"] for p in problems]
        )
        kinds = Counter(map(_regime, curves))
        medians = np.median(curves[:, [9, 49, 99]], axis=0)
        yield family, f"{horizon:,}", kinds["rising"], kinds["constant"], kinds["negative"], *medians


def equal_delays(
    means: Sequence[float], names: Sequence[str] | None, delays: Iterable[int], **options: Any
) -> Iterator[tuple[Any, ...]]:
    for delay in delays:
        found = planning.simulate(planning.Blocking(means, [delay] * len(means), names=names), **options)
        yield delay, *found.bands("regret")["mean"][[9, 49, 99]]


def escb_against_cucb() -> Iterator[tuple[Any, ...]]:
    graphic = planning.Graphic(list(combinations(range(5), 2)))  # The first four edges span K₅.
    for label, means, bases in (
        ("bases", [1.1] * 4 + [1] * 6, True),
        ("independent sets", [0.1] * 3 + [-0.1] * 7, False),
    ):
        problem = planning.Blocking(means, [1] * 10, graphic)
        found = (
            planning.simulate(problem, name, 100_000, 100, rewards=bandits.Gaussian(), bases=bases)
            for name in ("cucb", "escb")
        )
        yield label, *("{:,.0f} ± {:.0f}".format(*simulation.final("regret")) for simulation in found)


def fixed_against_random() -> Iterator[tuple[Any, ...]]:
    families = (("knapsack", {"arms": 50, "capacity": 25}), ("matching", {"left": 5, "right": 10}))
    for (family, sizes), is_random in product(families, (False, True)):
        problem = planning.random_problem(family, max_delay=10, random=is_random, **sizes)
        found = planning.simulate(problem, "cbbsd-ucb", 10_000, 50)
        share = found.reward / (found.reward + found.final("bound_regret").value)
        yield family, "random" if is_random else "fixed", found.reward, found.regret, share


def replanning() -> Iterator[tuple[Any, ...]]:
    for shape in ("concave", "convex", "step", "ragged"):
        problem = planning.random_problem(shape, arms=10, max_delay=5)
        commit, replan = (
            planning.simulate(problem, name, 100_000, 8).final("bound_regret").value
            for name in ("explore-then-commit", "replan")
        )
        yield shape, commit, replan, replan / commit


if __name__ == "__main__":
    points = ("regret at T/10", "T/2", "T")
    table(
        ("50 instances", "T", "rising", "constant", "negative", "median " + points[0], *points[1:]), regimes()
    )
    ladder = planning.random_problem("blocking-short").rewards
    table(("equal delay", *points), equal_delays(ladder, None, (7, 11, 16, 20), runs=250))
    if len(sys.argv) > 1:
        ratings = planning.read_ratings(sys.argv[1], scale=(-10, 10))
        jokes = sorted(ratings.counts, key=lambda joke: -ratings.counts[joke])[:70]
        options = {"horizon": 15_000, "runs": 500, "rewards": ratings}
        table(("Jester, equal delay", *points), equal_delays([0] * 70, jokes, (5, 15, 30, 60), **options))
    table(("K₅, 100,000 rounds", "CUCB regret", "ESCB regret"), escb_against_cucb())
    table(("CBBSD-UCB", "delays", "reward", "regret", "share of the bound"), fixed_against_random())
    table(("loss to the bound", "explore-then-commit", "`replan`", "ratio"), replanning())
