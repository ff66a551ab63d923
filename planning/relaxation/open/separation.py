"""Decides whether some rates of play are a mix of feasible sets, and finds a row that they break if not.

The mixes form the convex hull of the feasible sets. For any weights, the row weights · rates ≤ the greatest
weight of a feasible set holds on all of that hull. Such a row is a *cut*, and the constraint's oracle gives
its limit. The weights of a cut that given rates break come from an LP, which looks for the mix that makes
the most plays without exceeding any rate: if the mix falls short, its dual prices are such weights.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.model.instance import Instance
from planning.model.solver_protocol import Task
from planning.relaxation.linear import hull_solution, linear_oracle
from relaxations.hull import HullSolution, round_to_grid
from relaxations.segments import Segments


class HullCut(NamedTuple):
    """The row weights · rates ≤ limit, which every feasible set obeys."""

    weights: Floats
    limit: float


def fullest_mix(task: Task, rates: Floats) -> HullSolution:
    """The mix of feasible sets that makes the most plays without exceeding any of the rates."""
    return hull_solution(task, Segments.capped(np.ones(len(rates)), rates))


def cuts_from_prices(instance: Instance, prices: Floats) -> list[HullCut]:
    """The cuts on the arms whose price reaches each level, and last the cut whose weights are the prices.

    Under a matroid the former are rank inequalities, which imply the last and say much more.
    """
    scaled = prices / (np.abs(prices).max() or 1)
    rounded = np.round(scaled, tolerances.PRICE_LEVEL_DECIMALS)
    all_weights = [(rounded >= level).astype(np.float64) for level in np.unique(rounded[rounded > 0])]
    all_weights.append(round_to_grid(scaled))
    with linear_oracle(instance.constraint, instance.size) as oracle:
        return [HullCut(weights, max(0.0, oracle(weights).ceiling)) for weights in all_weights]
