"""Which learner earns most, how explore-then-commit's regret grows, and the regimes of UCB Greedy."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import planning
from banditplan_base.arrays import Floats
from benchmarks.measuring import table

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


def _slope(regrets: Floats) -> float:
    """Of the logarithm of the instances' mean regret, against ln T."""
    return float(np.polyfit(np.log(HORIZONS), np.log(regrets.mean(axis=0)), 1)[0])


def exponents() -> Iterator[tuple[Any, ...]]:
    """With a 95% interval from resampling the instances."""
    for shape in ("ragged", "concave", "convex", "step"):
        simulate = partial(
            planning.simulate, shape, "etc", runs=4, instances=3 * INSTANCES, grid={"arms": 10}
        )
        regrets = np.array([simulate(horizon).curves["regret"][:, -1] for horizon in HORIZONS]).T
        resampled = np.random.default_rng(0).choice(regrets, (2000, len(regrets)))
        low, high = np.quantile(list(map(_slope, resampled)), [0.025, 0.975])
        yield shape, *regrets.mean(axis=0)[::2], f"{_slope(regrets):.3f} ({low:.3f} to {high:.3f})"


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
