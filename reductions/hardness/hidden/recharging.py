"""Recharging arms that pay only after certain rests, with one play per round.

The planted schedule is made of *laps*, each of which plays all n arms, in two orders that alternate. An arm
that is `shift` places later in the second order rests for n + shift and n − shift rounds in turn. It pays 1
after those two rests, and on its first play. So every round pays 1, which is the most that any play pays.

The payoffs do not rise with the rest. With rising payoffs, an arm that is a round late would lose little.
"""

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.checks import whole_number
from planning.model.problems import Recharging
from reductions.hardness.hidden.decoys import checked_decoys, spread_evenly, with_answer
from reductions.hardness.seeding import seeded_rng
from reductions.hardness.target import RewardTarget

#: The laps in the horizon. It is even, so that both orders come equally often.
_LAPS = 8
#: The table of payoffs grows with the square of the number of arms.
_MOST_ARMS = 500
_MOST_DECOYS = 20


def _random_shifts(size: int, rng: "np.random.Generator") -> Ints:
    """How far a random reordering of a lap moves each place.

    It seldom moves one by more than half a lap. A uniform reordering would give some arms such short rests
    that they could fill most rounds by themselves.
    """
    places = np.arange(size)
    new_places = np.argsort(np.argsort(places + rng.uniform(0, size, size)))
    return np.asarray(new_places - places)


def hidden_recharging(size: int, seed: int = 0, decoys: float = 0) -> RewardTarget:
    """Hard: `size` recharging arms that pay only after certain rests, and can make every round pay."""
    size = whole_number(size, "the size", 2, _MOST_ARMS)
    decoys = checked_decoys(decoys, _MOST_DECOYS)
    rng = seeded_rng(seed)
    horizon = _LAPS * size
    first_order = rng.permutation(size)
    shifts = _random_shifts(size, rng)
    second_order = first_order[np.argsort(np.arange(size) + shifts)]

    # A decoy is a further pair of paying rests, whose shift is drawn as the planted ones are.
    decoy_arms = spread_evenly(rng, size, round(decoys * size))
    decoy_shifts = rng.choice(_random_shifts(size, rng), len(decoy_arms))
    # Column τ − 1 holds the payoff after a rest of τ. Only an arm's first play reaches the last column.
    payoffs = np.zeros((size, horizon))
    payoffs[:, -1] = 1
    for arms, arm_shifts in ((first_order, shifts), (decoy_arms, decoy_shifts)):
        payoffs[arms, size + arm_shifts - 1] = 1
        payoffs[arms, size - arm_shifts - 1] = 1

    names = [f"arm {j}" for j in range(1, size + 1)]
    problem = Recharging(payoffs.tolist(), names=names)
    schedule = [[names[arm]] for arm in np.resize([*first_order, *second_order], horizon)]
    return with_answer(RewardTarget(problem, horizon, horizon), schedule, decoys)
