"""The papers' relaxation of any problem, whose prices guide the searches."""

from planning.bounds.linear import hull_bound, slot_bound
from planning.bounds.welfare import welfare_bound
from planning.model.method import Task
from planning.model.result import Bound
from relaxations.arrays import Floats


def relax(task: Task) -> Bound:
    """The blocking LP, LP_k, the LP over a constraint's hull, or CP. Solved once per task."""
    key = ("relaxation", task.horizon)
    if key not in task.cache:
        if not task.problem.additive:
            task.cache[key] = welfare_bound(task)
        else:
            task.cache[key] = slot_bound(task.problem, task.horizon) if task.problem.k else hull_bound(task)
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
    return float(lp.value / (task.horizon or 1) / (lp.shares.sum() or 1)) or 1.0
