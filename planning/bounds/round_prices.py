"""A price for each round of a horizon. It sees what one price cannot: a crowded start and a free end."""

import math
from typing import cast

import numpy as np

from planning.bounds.relaxation import arm_prices, relax
from planning.model.method import Task
from planning.model.result import Bound
from planning.states.values import surplus_and_plays
from relaxations.arrays import Floats


def round_price_bound(task: Task, work: float = 2e8) -> Bound | None:
    """Subgradient steps from the LP's price; None unless k limits the rounds and `work` allows a few."""
    problem, horizon = task.problem, task.horizon
    if not horizon or not problem.k or problem.random or not problem.additive:
        return None
    if "round prices" in task.cache:
        return cast(Bound, task.cache["round prices"])
    curves, lp, free = problem.curves(), relax(task), np.zeros(problem.size)
    steps = min(400, int(work / (horizon * (curves.pay.size + 3 * problem.size))))
    if steps < 1 or horizon > 20_000:
        return None
    prices, drift = np.full(horizon, arm_prices(task)[0]), np.zeros(horizon)
    best, best_prices, scale = math.inf, prices, float(curves.pay.max(initial=0)) / math.sqrt(problem.k)
    for step in range(steps):
        surplus, plays = surplus_and_plays(curves, free, prices)
        if (value := surplus + problem.k * float(prices.sum())) < best:
            best, best_prices = value, prices
        if task.clock.expired:
            break
        drift += 0.3 * (np.clip(plays - problem.k, -problem.k, 3 * problem.k) - drift)
        prices = np.maximum(0, prices + scale * 0.05 * 0.004 ** (step / steps) * drift / math.sqrt(problem.k))
    certificate = {"type": "round_prices", "bound": best, "prices": best_prices.tolist()}
    task.cache["round prices"] = bound = Bound(
        best, "round prices", horizon, certificate, lp.shares, lp.prices
    )
    return bound


def horizon_prices(task: Task) -> tuple[Floats, Floats]:
    """The best known prices for a horizon: one per arm, and an extra one per round."""
    bound = round_price_bound(task)
    if bound is None or bound.certificate is None:
        return arm_prices(task), np.zeros(task.horizon or 0)
    return np.zeros(task.problem.size), np.array(bound.certificate["prices"])
