"""Run with `python -m benchmarks.rounding`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy
import numpy as np

import planning
from benchmarks.measuring import table, timed

#: The instances of each family on which tracking is measured.
INSTANCES = 200
#: An arm keeps its floor if it gets this share of it.
KEPT_SHARE = 0.95


def by_hand(payoffs: Any, k: int, floor: float, solver: str | None) -> float:
    x = cvxpy.Variable(payoffs.shape, nonneg=True)
    rows = [cvxpy.sum(x) <= k, x @ np.arange(1, payoffs.shape[1] + 1) <= 1]
    if floor:
        rows.append(cvxpy.sum(x, axis=1) >= floor)
    return float(cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.multiply(payoffs, x))), rows).solve(solver))


def by_relax(payoffs: Any, k: int, floor: float) -> float:
    model = planning.relax(planning.Recharging(payoffs, k=k))
    if floor:
        model += model.rates >= floor
    return model.solve().value


def speed_row(k: int, floor: float) -> list[Any]:
    payoffs = np.sort(np.random.default_rng(0).random((2000, 50)))
    seconds, value = timed(lambda: by_relax(payoffs, k, floor))
    row = [k, floor, seconds]
    for solver in ("HIGHS", None):
        hand_seconds, hand_value = timed(partial(by_hand, payoffs, k, floor, solver))
        assert np.isclose(value, hand_value, rtol=1e-6)
        row.append(seconds / hand_seconds)
    return row


def problems(family: str) -> Iterator[planning.Problem]:
    """Instances of 4 to 20 arms with 1 to 3 plays a round, or matchings of 6 to 20 edges."""
    for seed in range(INSTANCES):
        rng = np.random.default_rng(seed)
        if family == "matching":
            sizes = {"left": int(rng.integers(2, 5)), "right": int(rng.integers(3, 6))}
        else:
            sizes = {"arms": int(rng.integers(4, 21)), "k": int(rng.integers(1, 4))}
        yield planning.random_problem(family, seed, max_delay=10, **sizes)


def tracking_row(family: str, tightness: float) -> list[Any]:
    """The floor is the share `tightness` of the highest that all the arms can have at once."""
    earned, kept = [], []
    for problem in problems(family):
        model = planning.relax(problem)
        model.objective = cvxpy.min(model.rates)
        floor = tightness * model.solve().value
        model.objective = model.reward
        model += model.rates >= floor
        solution = model.solve()
        result = planning.plan(problem, method="tracking", relaxed=solution)
        earned.append(result.value / solution.value)
        kept.append(model.violation(result) <= (1 - KEPT_SHARE) * floor)
    return [family, tightness, f"{np.mean(earned):.1%}", f"{np.mean(kept):.1%}"]


if __name__ == "__main__":
    by_relax(np.ones((2, 2)), 1, 0.0)  # This imports what the timed calls need.
    table(
        ["k", "floor", "seconds", "over HiGHS by hand", "over CVXPY's default by hand"],
        (speed_row(k, floor) for k, floor in ((1, 0.0), (100, 0.01))),
    )
    table(
        ["family", "floor over the highest", "of the changed LP", "instances that keep every floor"],
        (
            tracking_row(family, tightness)
            for family in ("blocking", "recharging", "matching")
            for tightness in (0.25, 0.5, 0.75, 1.0)
        ),
    )
