"""Picks and solves the relaxation of a problem. It gives an upper bound, and prices that guide the searches.

Each relaxation maximises the reward of an average round over the arms' *rates*, which are their plays per
round. Its dual has a *price* for a play of each arm. The choice depends on the problem:

- If rewards add up and at most k arms are played per round, it is the blocking LP or LP_k (see `linear`).
- If rewards add up under another constraint, it is the LP over the convex hull of the feasible sets.
- If a set function gives the reward, it is the concave-closure program CP (see `welfare`). Where CP is too
  large, it is the weaker *compact* LP, over inequalities that describe the function and the constraint.

Quotas are relaxed by Lagrange multipliers, which *charge* the arms for their plays (see `quotas`).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.model.certificate import DualBound, clearly_below
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM, UNPAID_ROUNDS, require
from planning.model.instance import Instance
from planning.model.solver_protocol import Charges, Relaxation, Task
from planning.relaxation.linear import at_most_k_bound, hull_bound
from planning.relaxation.quotas import add_quota_charges, average_round_bound, no_charges
from planning.relaxation.rate_caps import segments_of
from planning.relaxation.simple import with_simple_bound
from planning.relaxation.welfare import compact_bound, cp_bound
from relaxations.segments import Segments

#: The most feasible sets for which CP is quick enough to be the default.
MAX_CP_SETS = 20_000
_WEAKER_THAN_CP_NOTE = "this bound is weaker than CP, which is too large to solve quickly here"
_WEAKER_THAN_HULL_NOTE = (
    "this bound rests on the constraint's own rows, and may be weaker than the LP over its hull"
)
_PEAK_FACTOR_NOTE = "this bound gives each arm its best factor in every round"
#: An arm whose rate in the relaxation is no more than this counts as unused.
UNUSED_RATE = 1e-4
#: The features of a problem that the relaxation supports.
RELAXATION_FEATURES = CORE | RANDOM | QUOTAS | FACTORS | UNPAID_ROUNDS

T = TypeVar("T", bound=Task)


def at_quota_prices(
    bound_without_quotas: Callable[[Task, Segments], DualBound], task: Task, charges: Charges | None = None
) -> DualBound:
    """Return a bound under the quotas, by running a method that ignores them on rewards net of `charges`.

    The method receives the net rewards as `Segments`. By default, the charges come from
    `average_round_bound`.
    """
    if charges is None:
        if task.instance.quotas:
            _, charges = average_round_bound(task)
        else:
            charges = no_charges(task.instance)
    net_segments = segments_of(task.instance, task.horizon).charged(charges.per_play)
    return add_quota_charges(bound_without_quotas(task, net_segments), charges)


def _better_bound(quota_lp_bound: DualBound, lagrangian_bound: DualBound) -> DualBound:
    """Choose between the bound of the LP with the quotas' rows and a bound that only uses its charges.

    The latter wins if it is lower, or if it alone has a certificate.
    """
    is_lower = clearly_below(lagrangian_bound.value, quota_lp_bound.value, tolerances.BOUND_IMPROVEMENT)
    adds_certificate = lagrangian_bound.certificate is not None and quota_lp_bound.certificate is None
    if not (is_lower or adds_certificate):
        return quota_lp_bound
    # Only the rates of the LP with the quotas' rows are known to respect the quotas.
    notes = lagrangian_bound.notes + quota_lp_bound.notes
    return replace(lagrangian_bound, rates=quota_lp_bound.rates, notes=notes)


def _bound_and_charges(task: Task) -> tuple[DualBound, Charges]:
    """Solve the relaxation that fits the task, whose payoffs must not vary by round."""
    instance = task.instance
    require(instance, "the relaxation", RELAXATION_FEATURES)
    quota_lp_bound = None
    if instance.quotas:
        quota_lp_bound, charges = average_round_bound(task)
    else:
        charges = no_charges(instance)

    if instance.additive and instance.k:  # `k` is None unless the constraint is "at most k arms".
        if quota_lp_bound is not None:  # That LP is the blocking LP or LP_k with the quotas' rows added.
            return quota_lp_bound, charges
        return at_most_k_bound(instance, task.horizon), charges
    if instance.additive:
        bound = at_quota_prices(hull_bound, task, charges)
    else:
        sets = instance.constraint.feasible_sets(range(instance.size), MAX_CP_SETS)
        if not sets:  # There are too many to list.
            # Under quotas, the compact LP is the one that has just been solved.
            bound = compact_bound(task) if quota_lp_bound is None else quota_lp_bound
            return replace(bound, notes=(_WEAKER_THAN_CP_NOTE, *bound.notes)), charges
        bound = at_quota_prices(partial(cp_bound, sets=sets), task, charges)
    if quota_lp_bound is not None:
        bound = _better_bound(quota_lp_bound, bound)
    return bound, charges


def _relabel_if_weaker_than_hull(instance: Instance, bound: DualBound) -> DualBound:
    """Change a bound's method from "lp" to "compact" if it may be above the LP over the hull.

    A constraint's outline is a short list of inequalities, which may allow more than the hull. The bound
    depends on the outline if the constraint is too slow for column generation (it is not `priceable`), or if
    there are quotas, whose charges come from an LP over the outline.
    """
    if bound.method != "lp" or instance.k:
        return bound
    if instance.constraint.priceable and not instance.quotas:
        return bound
    outline = instance.constraint.outline(instance.size)
    if outline is None or outline.tight:  # A tight outline allows no more than the hull.
        return bound
    return replace(bound, method="compact", notes=(*bound.notes, _WEAKER_THAN_HULL_NOTE))


def _typical_payoff(task: Task, bound: DualBound) -> float:
    """Return the size of an average play's reward in the relaxation. It is a scale, so it is never 0."""
    rounds = task.horizon or 1
    plays_per_round = bound.rates.sum() or 1
    payoff = float(abs(bound.value) / rounds / plays_per_round)
    return payoff if payoff != 0 else 1.0


def at_peak_factors(bound: DualBound) -> DualBound:
    """Label a bound that was found for `instance.at_peak` as a bound on the instance itself."""
    return replace(bound, method="peak lp", notes=(_PEAK_FACTOR_NOTE, *bound.notes))


def solve_relaxation(task: Task) -> Relaxation:
    """Return the task's relaxation. It is solved only if the task does not already carry it."""
    if task.relaxation:
        return task.relaxation
    if task.instance.payoffs_vary:
        # Relax the instance in which a play always pays the most that it pays in any round.
        peak = solve_relaxation(replace(task, instance=task.instance.at_peak))
        return peak._replace(instance=task.instance, bound=at_peak_factors(peak.bound))
    bound, charges = _bound_and_charges(task)
    bound = _relabel_if_weaker_than_hull(task.instance, bound)
    if task.clock.expired:
        bound = with_simple_bound(task, bound)
    return Relaxation(task.instance, task.horizon, bound, charges, _typical_payoff(task, bound))


def with_relaxation(task: T) -> T:
    """Return the task with its relaxation attached, so that later calls do not solve it again."""
    return task if task.relaxation else replace(task, relaxation=solve_relaxation(task))


def relaxation_bound(task: Task) -> DualBound:
    return solve_relaxation(task).bound


def arm_prices(task: Task) -> Floats:
    """Return a copy of the relaxation's price for a play of each arm. It excludes the quotas' charges."""
    return relaxation_bound(task).prices.copy()
