"""The known worst cases from which a hunt starts. `scripts.py` makes a built-in family produce them."""

from collections.abc import Iterator

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints import Graphic
from planning.model.problems import Blocking, Problem, instance_of
from reductions.hunting.mutations import TIE_BREAK_STEP
from reductions.tight_families import MAX_INTERLEAVE_K, TIGHT, tight

#: Where a tight family's size makes its instances larger, the optimum is out of reach above this size.
_LARGEST_SIZE = 8
#: In a tight family whose default size is above this, the size only sets how close the rewards are. Such a
#: family is tried at its default size alone.
_LARGEST_DEFAULT_SIZE = 10
#: Rewards count as nearly equal if they differ by no more than this share of the greatest.
NEARLY_EQUAL_SPREAD = 0.01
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


def suits(family: str, problem: Problem) -> bool:
    """Whether the family "blocking", "rising" or "matroid" has a version of this tight instance."""
    if problem.random or not problem.additive:
        return False
    if isinstance(problem.constraint, Graphic) and family != "matroid":
        return False
    return family == "rising" or isinstance(problem, Blocking)


def rewards_below_one(problem: Problem) -> Floats:
    """Each arm's best payoff, rescaled into [0, 1) with the four decimals that the families keep."""
    relative = problem.solo_values() / problem.solo_values().max()
    if np.ptp(relative) > NEARLY_EQUAL_SPREAD:
        return np.asarray((_GREATEST_REWARD * relative).round(4))
    # Rounding would lose the order of nearly equal rewards, so they are spaced out by their ranks.
    ranks = np.unique(-relative, return_inverse=True)[1]
    return np.asarray(1 - TIE_BREAK_STEP * (1 + ranks))
