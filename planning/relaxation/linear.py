"""The LP bound for problems whose rewards add up over the arms, under any constraint.

The LP maximises the reward per round over the arms' *rates*, which are their plays per round. The rates must
lie in the convex hull of the sets that may be played in one round. Each arm's reward is a concave, piecewise
linear function of its rate, given by `Segments`. The dual has a *price* for a play of each arm.

Under "at most k arms per round" this is the papers' blocking LP, or LP_k for recharging arms, and it needs no
solver. Any other constraint is handled through its inequalities, or by column generation with an *oracle*: a
function that takes a price for each arm, and finds the feasible set of the greatest total price.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats, totals_by
from planning.exact.ilp.one_round import RoundBlock
from planning.model.certificate import Certificate, DualBound
from planning.model.constraints import Constraint
from planning.model.instance import Instance
from planning.model.limits import MAX_LISTED_SETS
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.average_round import STOPPED_EARLY_NOTE, solve_rows
from planning.relaxation.rate_caps import play_caps, segments_of
from planning.runtime.native import best_set
from relaxations.blocking import BlockingSolution, fill_slots
from relaxations.hull import Column, HullSolution, Oracle, hull_lp
from relaxations.recharging import RechargingSolution, lp_k
from relaxations.segments import Segments

#: The nanoseconds that column generation may spend on calls of the oracle.
_ORACLE_BUDGET_NS = 1.5e9
#: Estimated nanoseconds of Python overhead for one call of the oracle.
_CALL_OVERHEAD_NS = 40_000
#: With more arms than this, subgradient steps look for good prices before column generation starts.
_MAX_ARMS_WITHOUT_WARM_UP = 20
#: The number of those steps for each arm.
_WARM_UP_STEPS_PER_ARM = 6
#: The most operations that column generation may spend in the simplex method.
_MAX_SIMPLEX_OPERATIONS = 1e9


def at_most_k_bound(instance: Instance, horizon: int | None) -> DualBound:
    """Solve the blocking LP or LP_k, for at most k arms per round."""
    assert instance.k
    solution: BlockingSolution | RechargingSolution
    if instance.blocks:
        solution = fill_slots(instance.pay[:, 0], play_caps(instance, horizon), instance.k)
        value = solution.value * horizon if horizon else solution.value
    elif horizon and instance.history:
        # `lp_k` cannot start the arms at different ages. The same LP is a fractional knapsack of segments.
        segments = segments_of(instance, horizon)
        solution = fill_slots(segments.slopes, segments.widths, instance.k)
        solution = replace(solution, shares=totals_by(segments.arms, solution.shares, instance.size))
        value = solution.value * horizon
    else:
        start = "rested" if instance.rested else "just_played"
        solution = lp_k(instance.payoffs, instance.k, horizon=horizon, start=start)
        value = solution.value
    return DualBound(
        value,
        "lp",
        Certificate.by_slot(value, solution.price),
        rates=solution.shares,
        prices=np.full(instance.size, solution.price),
    )


def listed_oracle(sets: list[tuple[int, ...]], values: Floats) -> Oracle:
    """Return an exact oracle that tries all these sets. Set j scores `values[j]` plus its arms' prices."""
    # A schedule with one set in each round serves as a flat list of the pairs of a set and one of its arms.
    pairs = Schedule.of(sets)
    pair_sets = pairs.times

    def oracle(prices: Floats) -> Column:
        totals = values + np.bincount(pair_sets, prices[pairs.arms], len(sets))
        best = int(totals.argmax())
        return Column(sets[best], float(values[best]), float(totals[best]))

    return oracle


@contextmanager
def linear_oracle(constraint: Constraint, size: int) -> Iterator[Oracle]:
    """Provide an oracle for this constraint on `size` arms.

    The `ceiling` that it reports is an upper bound on the total price of every feasible set, even if the
    constraint can find its best set only approximately.
    """
    if not constraint.exact:
        sets = constraint.feasible_sets(range(size), MAX_LISTED_SETS)
        if sets:
            yield listed_oracle(sets, np.zeros(len(sets)))
            return
    arms = np.arange(size)
    buffer = np.empty(size, np.int64)
    with constraint.oracle() as compiled_oracle:

        def oracle(prices: Floats) -> Column:
            count = best_set(compiled_oracle, arms, prices, size, buffer)
            chosen = buffer[:count]
            ceiling = float(np.maximum(prices, 0).sum())
            # The set has at least the fraction `alpha` of the best total, with the probability `beta`.
            if constraint.beta == 1:
                ceiling = min(math.fsum(prices[chosen].tolist()) / constraint.alpha, ceiling)
            return Column(chosen.tolist(), 0.0, ceiling)

        yield oracle


def best_sets_total(instance: Instance, prices_by_round: Iterable[Floats]) -> float:
    """Return an upper bound on the sum, over the rounds, of the greatest total price of a feasible set."""
    with linear_oracle(instance.constraint, instance.size) as oracle:
        # The copy is contiguous and writable, as the compiled oracle expects.
        return math.fsum(oracle(prices.copy()).ceiling for prices in prices_by_round)


def hull_solution(task: Task, segments: Segments) -> HullSolution:
    """Solve the LP under the task's constraint. The solution's value is per round."""
    constraint = task.instance.constraint
    size = segments.size
    start_prices = None
    # An outline is a short list of inequalities that all feasible sets satisfy.
    outline = constraint.outline(size)
    if outline is not None:
        block = RoundBlock.of(outline)
        duals, rates, status = solve_rows(block, segments, task.clock)
        start_prices, collected_per_round = block.prices_from_duals(duals)
        # Stop here if the outline is exactly the hull, or if the oracle would be too slow at the LP's prices.
        if outline.tight or not constraint.priceable:
            value = collected_per_round + segments.surplus(start_prices)
            # A solution counts as converged if what is attained meets its value, so 0 marks an early stop.
            attained = value if status == "Optimal" else 0.0
            return HullSolution(value, attained, start_prices, rates)
    # `constraint.cost` is the oracle's estimated nanoseconds for each arm.
    max_calls = _ORACLE_BUDGET_NS / (size * constraint.cost + _CALL_OVERHEAD_NS)
    warm_up_steps = 0
    if size > _MAX_ARMS_WITHOUT_WARM_UP:
        warm_up_steps = int(min(max_calls, _WARM_UP_STEPS_PER_ARM * size))
    with linear_oracle(constraint, size) as oracle:
        return hull_lp(
            segments,
            oracle,
            # If every subset of a feasible set is feasible, no price needs to be negative.
            sign=1 if constraint.hereditary else 0,
            start=start_prices,
            warm_up=warm_up_steps,
            calls=max_calls,
            work=_MAX_SIMPLEX_OPERATIONS,
            stop=lambda: task.clock.expired,
        )


def hull_bound(task: Task, segments: Segments) -> DualBound:
    """Return the bound of `hull_solution`: a total over the horizon, or per round in the long run."""
    task.clock.report("bounding")
    solution = hull_solution(task, segments)
    rounds = task.horizon or 1
    value = solution.value * rounds
    notes = () if solution.converged else (STOPPED_EARLY_NOTE,)
    certificate = Certificate(value, solution.prices)
    return DualBound(value, "lp", certificate, rates=solution.shares, prices=solution.prices, notes=notes)
