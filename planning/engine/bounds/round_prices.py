"""The step `round prices`: a Lagrangian bound with one price for each round of a horizon.

The limit of k plays in round t is replaced by a price π[t] ≥ 0 on each play in that round. The arms are then
independent, and dynamic programming gives each one's *surplus*: the most that it can earn, net of the prices.
For any prices, no schedule earns more than

    k · Σ π[t] + the sum of the arms' surpluses.

Subgradient steps look for the prices that make this lowest. They start from the single price of the
relaxation (the LP of an average round), which cannot see that the first rounds are crowded, or that a play
near the end blocks nothing. Quotas keep the relaxation's charges, which are their Lagrange multipliers.
"""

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

NAME = "round prices"
#: The first step size, as a share of the greatest payoff divided by k.
_FIRST_STEP_SIZE = 0.05
#: The step size falls geometrically, and ends at this share of the first.
_STEP_SIZE_DECAY = 0.004
#: The direction of a step is a moving average of subgradients, in which the latest has this weight.
_LATEST_WEIGHT = 0.3
#: A round's excess of plays is clipped at this many times k, which limits the jump in its price.
_MAX_EXCESS = 3
#: Estimated nanoseconds of Python overhead in one iteration.
_ITERATION_OVERHEAD_NS = 25_000
#: The fewest subgradient iterations in a slice.
_MIN_ITERATIONS = 3
#: The most subgradient iterations in a slice.
_MAX_ITERATIONS = 1500
#: The longest horizon, in rounds. More prices are slow to check, and add little to the long run's bound.
_MAX_HORIZON = 20_000


def _iteration_ns(task: Task) -> float:
    """Estimate the nanoseconds that one subgradient iteration takes."""
    return _ITERATION_OVERHEAD_NS + backward_pass_cost(task.instance.curves(), task.horizon or 0)


def _round_price_bound(task: Task, iterations: int) -> tuple[DualBound, Floats]:
    """Run the subgradient method. Return the lowest bound found, and its prices as a 1 × rounds array."""
    instance = task.instance
    horizon = task.horizon
    k = instance.k
    assert horizon and k
    charges = solve_relaxation(task).charges
    relaxation = relaxation_bound(task)
    iteration_ns = _iteration_ns(task)
    curves = instance.curves()
    min_gaps = instance.min_gaps  # By arm, the fewest rounds between plays that its delay and quotas allow.

    # The quotas' charges are taken off the payoffs. If the payoffs vary, each round's factor would then
    # multiply the charges too, so they are added to the prices instead.
    added_charges: Floats | float = 0.0
    if instance.payoffs_vary:
        greatest_payoff = instance.best_payoffs.max()
        if charges.multipliers:
            added_charges = charges.per_play[:, None]
    else:
        curves = charges.subtracted_from(curves)
        greatest_payoff = curves.pay.max(initial=0)

    prices = np.full((1, horizon), arm_prices(task)[0])
    direction = np.zeros(horizon)
    first_step_size = _FIRST_STEP_SIZE * float(greatest_payoff) / k
    best_value, best_prices = math.inf, prices
    for iteration in range(iterations):
        surplus, plays_by_round = surplus_and_plays(curves, prices + added_charges, horizon, min_gaps)
        task.clock.count(iteration_ns)
        value = surplus + k * float(prices.sum())
        if value < best_value:
            best_value, best_prices = value, prices
        if task.clock.expired:
            break
        excess = np.clip(plays_by_round - k, -k, _MAX_EXCESS * k)
        direction += _LATEST_WEIGHT * (excess - direction)
        step_size = first_step_size * _STEP_SIZE_DECAY ** (iteration / iterations)
        prices = np.maximum(0, prices + step_size * direction)

    certificate = Certificate.by_slot(best_value, best_prices[0])
    bound = DualBound(best_value, NAME, certificate, relaxation.rates, relaxation.prices)
    return add_quota_charges(bound, charges), best_prices


class RoundPrices(Step):
    """Lowers the bound by subgradient steps on a price for each round. It scales to many arms.

    A slice is one call of `run`. Each starts afresh, with more iterations than the last. Slices are offered
    until one has had `_MAX_ITERATIONS` or the bound is the optimum, and never for a very long horizon.
    """

    name = NAME
    supports = RECHARGING | HISTORY | QUOTAS | FACTORS
    needs = (HORIZON,)

    #: The units of work in one iteration. It is 0 until `next_slice` is first called.
    _iteration_work = 0.0

    def next_slice(self, best: BestKnown) -> Slice | None:
        if not self._iteration_work:
            self._iteration_work = _iteration_ns(best.task) / WORK_UNIT_NS
        if (
            best.bound_is_optimum
            or (best.task.horizon or 0) > _MAX_HORIZON
            or self.last_work >= _MAX_ITERATIONS * self._iteration_work
        ):
            return None
        return self.growing_slice(_MIN_ITERATIONS * self._iteration_work)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        iterations = int(np.clip(work / self._iteration_work, _MIN_ITERATIONS, _MAX_ITERATIONS))
        bound, prices = _round_price_bound(task, iterations)
        return Findings(bound=bound, prices=prices)
