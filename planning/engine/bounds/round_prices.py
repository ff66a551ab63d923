"""A price for each round of a horizon. It sees what one price cannot: a crowded start and a free end."""

import math

import numpy as np

from banditplan_base.arrays import Floats
from planning.engine.best import Best, Found
from planning.engine.step import Slice, Step
from planning.exact.states.values import pass_cost, surplus_and_plays
from planning.model.certificate import Certificate, DualBound
from planning.model.features import FACTORS, HISTORY, HORIZON, QUOTAS, RECHARGING
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import under_quotas
from planning.relaxation.solve import arm_prices, relax, relaxation
from planning.runtime.clock import SECOND

#: A step's length falls from the first share of the greatest payoff, by the second factor in all.
_FIRST_STEP, _DECAY = 0.05, 0.004
#: The weight of the latest excess of plays in the direction of a step.
_MEMORY = 0.3
#: The Python around one step's pass over the arms.
_STEP_NS = 25_000
#: The fewest and the most subgradient steps in a slice.
_LEAST_STEPS, _MOST_STEPS = 3, 1500
#: A longer list of prices is slow to check, and adds little to the long run's bound.
_MOST_ROUNDS = 20_000


def step_cost(task: Task) -> float:
    """The nanoseconds of one step."""
    return _STEP_NS + pass_cost(task.instance.curves(), task.horizon or 0)


def round_price_bound(task: Task, steps: int) -> tuple[DualBound, Floats]:
    """Subgradient steps from the LP's price, under a limit of k. Also gives the prices, as one row."""
    instance, horizon, k = task.instance, task.horizon, task.instance.k
    assert horizon and k
    charges, lp, cost = relaxation(task).charges, relax(task), step_cost(task)
    curves, apart, factors = instance.curves(), instance.apart, instance.factor_table(horizon)
    # A charge comes off the payoffs once and for all, unless factors would then multiply it.
    charged = charges.plays[:, None] if instance.factors and charges.multipliers else 0.0
    curves = curves if instance.factors else charges.taken_from(curves)
    prices, drift = np.full((1, horizon), arm_prices(task)[0]), np.zeros(horizon)
    greatest = instance.solo.max() if instance.factors else curves.pay.max(initial=0)
    best, best_prices, scale = math.inf, prices, _FIRST_STEP * float(greatest) / k
    for step in range(steps):
        surplus, plays = surplus_and_plays(curves, prices + charged, horizon, apart, factors)
        task.clock.count(cost)
        if (value := surplus + k * float(prices.sum())) < best:
            best, best_prices = value, prices
        if task.clock.expired:
            break
        drift += _MEMORY * (np.clip(plays - k, -k, 3 * k) - drift)
        prices = np.maximum(0, prices + scale * _DECAY ** (step / steps) * drift)
    bound = DualBound(best, "round prices", Certificate.by_slot(best, best_prices[0]), lp.shares, lp.prices)
    return under_quotas(bound, charges), best_prices


class RoundPrices(Step):
    name, supports, needs = "round prices", RECHARGING | HISTORY | QUOTAS | FACTORS, (HORIZON,)

    _cost = 0.0

    def next_slice(self, best: Best) -> Slice | None:
        self._cost = self._cost or step_cost(best.task) / SECOND
        if best.tight or (best.task.horizon or 0) > _MOST_ROUNDS or self.last >= _MOST_STEPS * self._cost:
            return None
        return self.growing(_LEAST_STEPS * self._cost)

    def run(self, task: Task, best: Best, work: float) -> Found:
        bound, prices = round_price_bound(task, int(np.clip(work / self._cost, _LEAST_STEPS, _MOST_STEPS)))
        return Found(bound=bound, prices=prices)
