"""The known worst cases from which a hunt starts, and the draws that make a built-in family produce them.

The hunt can only edit an instance through the random draws from which a family built it. So each tight
instance is translated into a *script*: the values that the family's calls of its generator must return, one
list for each call. The scripts mirror the order of those calls in `planning.experiments.families`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from banditplan_base.arrays import Floats
from planning.experiments.families import vertex_pairs
from planning.model.constraints import Graphic
from planning.model.problems import Blocking, Problem, Recharging, instance_of
from reductions.hunting.mutations import TIE_BREAK_STEP
from reductions.tight_families import MAX_INTERLEAVE_K, TIGHT, tight

#: Where a tight family's size makes its instances larger, the optimum is out of reach above this size.
_LARGEST_SIZE = 8
#: In a tight family whose default size is above this, the size only sets how close the rewards are. Such a
#: family is tried at its default size alone.
_LARGEST_DEFAULT_SIZE = 10
#: Rewards count as nearly equal if they differ by no more than this share of the greatest.
_NEARLY_EQUAL_SPREAD = 0.01
#: Other rewards are scaled so that the greatest is this. Draws are below 1, so the search can still raise it.
_GREATEST_REWARD = 0.6


def tight_instances(k: int) -> Iterator[Problem]:
    """Small members of every tight family, without their arms that pay nothing. `k` is the arms per round."""
    # These staircases of delays are smaller than any in the family "greedy-staircase". Greedy fills about
    # 2 rounds in 3 on them, as the longest delay is 3/2 of the number of arms, rounded down or up.
    for arms in range(3, _LARGEST_SIZE):
        for longest in {3 * arms // 2, (3 * arms + 1) // 2}:
            yield Blocking(1 - TIE_BREAK_STEP * np.arange(arms), longest - np.arange(arms))

    for name, family in TIGHT.items():
        if family.sizes.default > _LARGEST_DEFAULT_SIZE:
            sizes = [family.sizes.default]
        else:
            sizes = list(range(family.sizes.least, _LARGEST_SIZE + 1))
        for size in sizes:
            problem = tight(name, size, k=min(k, MAX_INTERLEAVE_K) if name == "interleave-k" else None)
            pays = problem.solo_values() > 0  # These values are the arms' best payoffs.
            if pays.all():
                yield problem
            else:  # Only a plain blocking family has such an arm. Its delays are `max_age`.
                yield Blocking(problem.solo_values()[pays], instance_of(problem).max_age[pays])


def script_for(family: str, problem: Problem, settings: Mapping[str, Any]) -> list[Any] | None:
    """The script with which a family builds this problem, up to the scale of its rewards, or None.

    `family` is "blocking", "rising" or "matroid", and `settings` are its parameters. An integer is scripted
    as its offset from the least value in its range. The first call draws the number of arms.
    """
    is_graphic = isinstance(problem.constraint, Graphic)
    if problem.random or not problem.additive or (is_graphic and family != "matroid"):
        return None
    arm_count = [problem.size - 1]
    rewards = _rewards_below_one(problem)
    delays = instance_of(problem).max_age  # For a recharging arm, this is the age of its full payoff.

    if family == "rising":
        # This family draws a table, and sorts the first `delay` entries of each row to get an arm's payoffs.
        # A blocking arm becomes a row with one reward and zeros, which pays only after its full delay.
        payoffs = np.zeros((problem.size, settings["max_delay"]))
        payoffs[:, 0] = rewards
        if isinstance(problem, Recharging):
            scales = rewards / problem.payoffs[:, -1]
            payoffs[:, : problem.payoffs.shape[1]] = problem.payoffs * scales[:, None]
        return [arm_count, delays - 1, payoffs.ravel()]
    if not isinstance(problem, Blocking):
        return None
    if family == "blocking":
        return [arm_count, rewards, delays - settings["min_delay"]]

    # In a graphic matroid, parallel edges allow one arm per round.
    edges = problem.constraint.edges if isinstance(problem.constraint, Graphic) else [(0, 1)] * problem.size
    possible_edges = vertex_pairs(problem.size)
    edge_choices = [possible_edges.index(cast(tuple[int, int], edge)) for edge in edges]
    return [arm_count, edge_choices, rewards, delays - 1]


def _rewards_below_one(problem: Problem) -> Floats:
    """Each arm's best payoff, rescaled into [0, 1) with the four decimals that the families keep."""
    relative = problem.solo_values() / problem.solo_values().max()
    if np.ptp(relative) > _NEARLY_EQUAL_SPREAD:
        return np.asarray((_GREATEST_REWARD * relative).round(4))
    # Rounding would lose the order of nearly equal rewards, so they are spaced out by their ranks.
    ranks = np.unique(-relative, return_inverse=True)[1]
    return np.asarray(1 - TIE_BREAK_STEP * (1 + ranks))
