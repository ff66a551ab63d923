"""The papers' relaxation of any problem, whose prices guide the searches."""

from collections.abc import Callable
from dataclasses import replace

from planning.bounds.caps import segments_of
from planning.bounds.linear import hull_bound, slot_bound
from planning.bounds.quotas import quota_lp, steady_charges
from planning.bounds.welfare import welfare_bound
from planning.model.method import Task
from planning.model.result import Bound, below
from relaxations.arrays import Floats
from relaxations.segments import Segments

#: Under quotas, a bound from their prices replaces that of their own LP only if it is this share lower.
_WORTH_IT = 1e-9
#: An arm to which the relaxation gives no more plays per round than this counts as unused.
UNUSED_SHARE = 1e-4


def at_quota_prices(relaxation: Callable[[Task, Segments], Bound], task: Task) -> Bound:
    """A relaxation that knows nothing of quotas, on arms that pay what those charge."""
    charges = steady_charges(task)
    return charges.added_to(relaxation(task, segments_of(task.problem, task.horizon).charged(charges.plays)))


def _relaxed(task: Task) -> Bound:
    problem = task.problem
    if problem.additive and problem.k:
        return quota_lp(task)[0] if problem.quotas else slot_bound(problem, task.horizon)
    found = at_quota_prices(hull_bound if problem.additive else welfare_bound, task)
    if not problem.quotas:
        return found
    own = quota_lp(task)[0]  # Only its shares are known to respect the quotas.
    if below(found.value, own.value, _WORTH_IT) or (found.certificate and not own.certificate):
        return replace(found, shares=own.shares, notes=found.notes + own.notes)
    return own


def relax(task: Task) -> Bound:
    """The blocking LP, LP_k, the LP over a constraint's hull, or CP. Solved once per task."""
    key = ("relaxation", task.horizon)
    if key not in task.cache:
        task.cache[key] = _relaxed(task)
    bound: Bound = task.cache[key]
    return bound


def arm_prices(task: Task) -> Floats:
    """What a play of each arm pays for its place in a round."""
    prices = relax(task).prices
    assert prices is not None
    return prices.copy()


def typical_play(task: Task) -> float:
    """What a play earns in the relaxation, on average. It sets the scale of the searches' noise."""
    lp = relax(task)
    assert lp.shares is not None
    return float(abs(lp.value) / (task.horizon or 1) / (lp.shares.sum() or 1)) or 1.0
