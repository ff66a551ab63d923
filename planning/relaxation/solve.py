"""The papers' relaxation of any problem, whose prices guide the searches."""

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
from planning.relaxation.quotas import add_quota_charges, average_round, no_charges
from planning.relaxation.rate_caps import segments_of
from planning.relaxation.welfare import compact_bound, cp_bound
from relaxations.segments import Segments

#: CP is quick over up to so many feasible sets.
_QUICK_SETS = 20_000
_WEAKER = "this bound is weaker than CP, which is too large to solve quickly here"
_OUTLINED = "this bound rests on the constraint's own rows, and may be weaker than the LP over its hull"
_AT_PEAK = "this bound gives each arm its best factor in every round"
#: An arm to which the relaxation gives no more plays per round than this counts as unused.
UNUSED_RATE = 1e-4
#: The features that the relaxation takes into account.
RELAXATION_FEATURES = CORE | RANDOM | QUOTAS | FACTORS | UNPAID_ROUNDS

T = TypeVar("T", bound=Task)


def at_quota_prices(
    bound: Callable[[Task, Segments], DualBound], task: Task, charges: Charges | None = None
) -> DualBound:
    """A bound that knows nothing of quotas, on arms that pay what those charge."""
    charges = charges or (average_round(task)[1] if task.instance.quotas else no_charges(task.instance))
    return add_quota_charges(
        bound(task, segments_of(task.instance, task.horizon).charged(charges.per_play)), charges
    )


def _solved(task: Task) -> tuple[DualBound, Charges]:
    instance = task.instance
    require(instance, "the relaxation", RELAXATION_FEATURES)
    own, charges = average_round(task) if instance.quotas else (None, no_charges(instance))
    if instance.additive and instance.k:
        return own or at_most_k_bound(instance, task.horizon), charges
    if instance.additive:
        found = at_quota_prices(hull_bound, task, charges)
    elif sets := instance.constraint.feasible_sets(range(instance.size), _QUICK_SETS):
        found = at_quota_prices(partial(cp_bound, sets=sets), task, charges)
    else:
        own = own or compact_bound(task)
        return replace(own, notes=(_WEAKER, *own.notes)), charges
    if own and (
        clearly_below(found.value, own.value, tolerances.BOUND_IMPROVEMENT)
        or (found.certificate and not own.certificate)
    ):
        # Only the quotas' own LP has shares that are known to respect them.
        return replace(found, rates=own.rates, notes=found.notes + own.notes), charges
    return own or found, charges


def _named(instance: Instance, bound: DualBound) -> DualBound:
    """Rows that only outline the hull do not give the LP's optimum, nor its prices for quotas."""
    if bound.method != "lp" or instance.k or (instance.constraint.priceable and not instance.quotas):
        return bound
    if (outline := instance.constraint.outline(instance.size)) is None or outline.tight:
        return bound
    return replace(bound, method="compact", notes=(*bound.notes, _OUTLINED))


def solve_relaxation(task: Task) -> Relaxation:
    """The blocking LP, LP_k, the LP over a constraint's hull, or CP. It is solved unless the task has it."""
    if task.relaxation:
        return task.relaxation
    if task.instance.payoffs_vary:
        known = solve_relaxation(replace(task, instance=task.instance.at_peak))
        bound = replace(known.bound, method="peak lp", notes=(_AT_PEAK, *known.bound.notes))
        return known._replace(instance=task.instance, bound=bound)
    bound, charges = _solved(task)
    typical = float(abs(bound.value) / (task.horizon or 1) / (bound.rates.sum() or 1)) or 1.0
    return Relaxation(task.instance, task.horizon, _named(task.instance, bound), charges, typical)


def with_relaxation(task: T) -> T:
    """The task with its relaxation, for work that asks for that more than once."""
    return task if task.relaxation else replace(task, relaxation=solve_relaxation(task))


def relaxation_bound(task: Task) -> DualBound:
    return solve_relaxation(task).bound


def arm_prices(task: Task) -> Floats:
    """What a play of each arm pays for its place in a round."""
    return relaxation_bound(task).prices.copy()
