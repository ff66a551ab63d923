"""The papers' relaxation of any problem, whose prices guide the searches."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from banditplan_base.arrays import Floats
from planning.model.certificate import DualBound, below
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM, UNPAID, require
from planning.model.instance import Instance
from planning.model.solver_protocol import Charges, Relaxation, Task
from planning.relaxation.linear import hull_bound, slot_bound
from planning.relaxation.quotas import average_round, no_charges, under_quotas
from planning.relaxation.rate_caps import segments_of
from planning.relaxation.welfare import compact_bound, cp_bound
from relaxations.segments import Segments

#: Under quotas, a bound from their prices replaces that of their own LP only if it is this share lower.
_WORTH_IT = 1e-9
#: CP is quick over up to so many feasible sets.
_QUICK_SETS = 20_000
_WEAKER = "this bound is weaker than CP, which is too large to solve quickly here"
_OUTLINED = "this bound rests on the constraint's own rows, and may be weaker than the LP over its hull"
_AT_PEAK = "this bound gives each arm its best factor in every round"
#: An arm to which the relaxation gives no more plays per round than this counts as unused.
UNUSED_SHARE = 1e-4
#: The features that the relaxation takes into account.
RELAXED = CORE | RANDOM | QUOTAS | FACTORS | UNPAID

T = TypeVar("T", bound=Task)


def at_quota_prices(
    bound: Callable[[Task, Segments], DualBound], task: Task, charges: Charges | None = None
) -> DualBound:
    """A bound that knows nothing of quotas, on arms that pay what those charge."""
    charges = charges or (average_round(task)[1] if task.instance.quotas else no_charges(task.instance))
    return under_quotas(bound(task, segments_of(task.instance, task.horizon).charged(charges.plays)), charges)


def _solved(task: Task) -> tuple[DualBound, Charges]:
    instance = task.instance
    require(instance, "the relaxation", RELAXED)
    own, charges = average_round(task) if instance.quotas else (None, no_charges(instance))
    if instance.additive and instance.k:
        return own or slot_bound(instance, task.horizon), charges
    if instance.additive:
        found = at_quota_prices(hull_bound, task, charges)
    elif sets := instance.constraint.feasible_sets(range(instance.size), _QUICK_SETS):
        found = at_quota_prices(partial(cp_bound, sets=sets), task, charges)
    else:
        own = own or compact_bound(task)
        return replace(own, notes=(_WEAKER, *own.notes)), charges
    if own and (below(found.value, own.value, _WORTH_IT) or (found.certificate and not own.certificate)):
        # Only the quotas' own LP has shares that are known to respect them.
        return replace(found, shares=own.shares, notes=found.notes + own.notes), charges
    return own or found, charges


def _named(instance: Instance, bound: DualBound) -> DualBound:
    """Rows that only outline the hull do not give the LP's optimum, nor its prices for quotas."""
    if bound.method != "lp" or instance.k or (instance.constraint.priceable and not instance.quotas):
        return bound
    if (outline := instance.constraint.outline(instance.size)) is None or outline.tight:
        return bound
    return replace(bound, method="compact", notes=(*bound.notes, _OUTLINED))


def relaxation(task: Task) -> Relaxation:
    """The blocking LP, LP_k, the LP over a constraint's hull, or CP. It is solved unless the task has it."""
    if task.relaxation:
        return task.relaxation
    if task.instance.factors:
        known = relaxation(replace(task, instance=task.instance.at_peak))
        bound = replace(known.bound, method="peak lp", notes=(_AT_PEAK, *known.bound.notes))
        return known._replace(instance=task.instance, bound=bound)
    bound, charges = _solved(task)
    typical = float(abs(bound.value) / (task.horizon or 1) / (bound.shares.sum() or 1)) or 1.0
    return Relaxation(task.instance, task.horizon, _named(task.instance, bound), charges, typical)


def relaxed(task: T) -> T:
    """The task with its relaxation, for work that asks for that more than once."""
    return task if task.relaxation else replace(task, relaxation=relaxation(task))


def relax(task: Task) -> DualBound:
    return relaxation(task).bound


def arm_prices(task: Task) -> Floats:
    """What a play of each arm pays for its place in a round."""
    return relax(task).prices.copy()
