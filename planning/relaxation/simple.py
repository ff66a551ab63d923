"""A bound that needs no LP solver, for when the relaxation has been stopped early.

It lets every round play its best feasible set, whatever the delays and the quotas. A set function is first
replaced by a *tangent*, a linear function above it, of which several are tried.
"""

from collections.abc import Iterator

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.certificate import Certificate, DualBound
from planning.model.functions import SetFunction
from planning.model.functions.parts import Parts
from planning.model.solver_protocol import Task
from planning.relaxation.linear import linear_oracle
from relaxations.hull import Oracle

#: The name of this bound in a result.
NAME = "simple"
#: The most tangents that are sought for a function that is a sum of parts.
_MAX_TANGENTS = 60
#: Fewer are sought if that many would read more scores than this, which takes about a tenth of a second.
_MAX_SCORES_READ = 2_000_000


def _bounds_by_levels(parts: Parts, oracle: Oracle) -> Iterator[tuple[float, Floats]]:
    """Bounds on one round, each with the levels of the tangent that gives it.

    The first tangent is the value of all the arms, and the second the sum of their separate values. Each
    later one is the tightest at the average of the best sets so far, as in fictitious play.
    """
    size = len(parts.scores)
    top_levels = parts.tightest_levels(np.ones(size))
    yield float(top_levels.sum()) + oracle(parts.slopes(top_levels).sum(axis=1)).ceiling, top_levels
    plays = np.zeros(size)
    for count in range(1, 2 + min(_MAX_TANGENTS, _MAX_SCORES_READ // max(1, parts.scores.size))):
        levels = parts.tightest_levels(plays)
        best_set = oracle(parts.slopes(levels).sum(axis=1))
        yield float(levels.sum()) + best_set.ceiling, levels
        plays += (np.isin(np.arange(size), best_set.arms) - plays) / count


def _welfare_bound(function: SetFunction, oracle: Oracle, rounds: int) -> tuple[float, Certificate | None]:
    parts = function.parts()
    if parts is None:  # The checker cannot bound such a function, so there is no certificate.
        separate_values = np.array([function.value([arm]) for arm in range(function.size)])
        return rounds * min(function.value(range(function.size)), oracle(separate_values).ceiling), None
    per_round, levels = min(_bounds_by_levels(parts, oracle), key=lambda found: found[0])
    by_name = dict(zip(parts.names, levels.tolist(), strict=True))
    return rounds * per_round, Certificate(rounds * per_round, np.zeros(function.size), levels=by_name)


def with_simple_bound(task: Task, bound: DualBound) -> DualBound:
    """The bound, lowered to the simple one if that is less."""
    instance = task.instance
    rounds = task.horizon or 1
    with linear_oracle(instance.constraint, instance.size) as oracle:
        if instance.function:
            value, certificate = _welfare_bound(instance.function, oracle, rounds)
        else:
            # Each play pays its round all that it can earn, which leaves the arms no surplus.
            prices = np.array(instance.best_payoffs)
            value = rounds * oracle(prices).ceiling
            certificate = Certificate(value, prices)
    return bound.lowered(value, NAME, certificate, *bound.notes)
