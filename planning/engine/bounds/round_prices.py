"""A price for each round of a horizon. It sees what one price cannot: a crowded start and a free end."""

import math

import numpy as np

from banditplan_base.arrays import Floats
from planning.engine.best import BestKnown, Findings
from planning.engine.step import Slice, Step
from planning.exact.states.values import backward_pass_cost, surplus_and_plays
from planning.model.certificate import Certificate, DualBound
from planning.model.features import FACTORS, HISTORY, HORIZON, QUOTAS, RECHARGING
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import add_quota_charges
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation
from planning.runtime.clock import WORK_UNIT_NS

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
    return _STEP_NS + backward_pass_cost(task.instance.curves(), task.horizon or 0)


def round_price_bound(task: Task, steps: int) -> tuple[DualBound, Floats]:
    """Subgradient steps from the LP's price, under a limit of k. Also gives the prices, as one row."""
    instance, horizon, k = task.instance, task.horizon, task.instance.k
    assert horizon and k
    charges, lp, cost = solve_relaxation(task).charges, relaxation_bound(task), step_cost(task)
    curves, apart = instance.curves(), instance.min_gaps
    charged: Floats | float = 0.0
    if instance.payoffs_vary:
        # A quota's charge is the same in every round, so it cannot be folded into payoffs that vary.
        greatest = instance.best_payoffs.max()
        if charges.multipliers:
            charged = charges.per_play[:, None]
    else:
        curves = charges.subtracted_from(curves)
        greatest = curves.pay.max(initial=0)
    prices, drift = np.full((1, horizon), arm_prices(task)[0]), np.zeros(horizon)
    best, best_prices, scale = math.inf, prices, _FIRST_STEP * float(greatest) / k
    for step in range(steps):
        surplus, plays = surplus_and_plays(curves, prices + charged, horizon, apart)
        task.clock.count(cost)
        if (value := surplus + k * float(prices.sum())) < best:
            best, best_prices = value, prices
        if task.clock.expired:
            break
        drift += _MEMORY * (np.clip(plays - k, -k, 3 * k) - drift)
        prices = np.maximum(0, prices + scale * _DECAY ** (step / steps) * drift)
    bound = DualBound(best, "round prices", Certificate.by_slot(best, best_prices[0]), lp.rates, lp.prices)
    return add_quota_charges(bound, charges), best_prices


class RoundPrices(Step):
    name, supports, needs = "round prices", RECHARGING | HISTORY | QUOTAS | FACTORS, (HORIZON,)

    _cost = 0.0

    def next_slice(self, best: BestKnown) -> Slice | None:
        self._cost = self._cost or step_cost(best.task) / WORK_UNIT_NS
        if (
            best.bound_is_optimum
            or (best.task.horizon or 0) > _MOST_ROUNDS
            or self.last_work >= _MOST_STEPS * self._cost
        ):
            return None
        return self.growing_slice(_LEAST_STEPS * self._cost)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        bound, prices = round_price_bound(task, int(np.clip(work / self._cost, _LEAST_STEPS, _MOST_STEPS)))
        return Findings(bound=bound, prices=prices)
