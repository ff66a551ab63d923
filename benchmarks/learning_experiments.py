"""Which learner earns most, how explore-then-commit's regret grows, and the regimes of UCB Greedy."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import planning
from benchmarks.measuring import table
from relaxations.arrays import Floats

BLOCKING = ("thompson", "kl-ucb", "cbbsd-ucb", "cucb", "ucb-greedy", "interleaved-ucb", "replan", "uniform")
RECHARGING = ("replan", "explore-then-commit", "uniform")
HORIZONS = np.geomspace(1e4, 1e6, 5).round().astype(int).tolist()
INSTANCES = 10


def shares(policies: tuple[str, ...], *settings: tuple[str, dict[str, Any], int]) -> Iterator[list[Any]]:
    for family, grid, horizon in settings:
        suited = [
            name
            for name in policies
            if family != "random-delays" or name not in ("replan", "interleaved-ucb")
        ]
        found = planning.simulate(family, suited, horizon, 1, instances=INSTANCES, grid=grid)
        cells = (f"{found[name].final('share').value:.1%}" if name in found else "" for name in policies)
        yield [family, f"{horizon:,}", *cells]


def exponents() -> Iterator[tuple[Any, ...]]:
    """The slope of ln regret against ln T on each instance, and a 95% interval for its mean."""
    for shape in ("ragged", "concave", "convex", "step"):
        found = [
            planning.simulate(
                shape, "explore-then-commit", horizon, 8, instances=INSTANCES, grid={"arms": 10}
            )
            for horizon in HORIZONS
        ]
        regrets = np.array([own.curves["regret"][:, -1] for own in found])
        slopes = np.polyfit(np.log(HORIZONS), np.log(regrets), 1)[0]
        low, high = stats.t.interval(0.95, INSTANCES - 1, slopes.mean(), stats.sem(slopes))
        yield shape, *regrets.mean(axis=1)[::2], f"{slopes.mean():.3f} ({low:.3f} to {high:.3f})"


def _regime(curve: Floats) -> str:
    """By the second half of the mean regret: it falls, stays within 1, or rises."""
    late = curve[-1] - curve[len(curve) // 2 - 1]
    return "negative" if late < -1 else "constant" if late < 1 else "rising"


def regimes() -> Iterator[tuple[Any, ...]]:
    for family, horizon, runs in (
        ("blocking-short", 10_000, 250),
        ("blocking-long", 10_000, 250),
        ("blocking-short", 1_000_000, 16),
    ):
        curves = planning.simulate(family, "ucb-greedy", horizon, runs, instances=50).curves["regret"]
        kinds, medians = Counter(map(_regime, curves)), np.median(curves[:, [9, 49, 99]], axis=0)
        yield family, f"{horizon:,}", kinds["rising"], kinds["constant"], kinds["negative"], *medians


if __name__ == "__main__":
    families = {
        "blocking-short": {},
        "blocking-long": {},
        "random-delays": {"arms": 20, "max_delay": 10},
        "graphic": {"vertices": 6},
        "matching": {"left": 4, "right": 5},
        "knapsack": {"arms": 20},
    }
    blocking = [("blocking-short", {}, 1000), *((name, grid, 10_000) for name, grid in families.items())]
    table(("family", "T", *BLOCKING), shares(BLOCKING, *blocking))
    recharging = (("recharging", {"arms": 10}, horizon) for horizon in (1000, 10_000, 100_000))
    table(("family", "T", *RECHARGING), shares(RECHARGING, *recharging))
    table(("payoffs", "regret at T = 10⁴", "10⁵", "10⁶", "exponent"), exponents())
    table(("50 instances", "T", "rising", "constant", "negative", "median at T/10", "T/2", "T"), regimes())
