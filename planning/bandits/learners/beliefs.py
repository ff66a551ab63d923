"""What a learner has seen of each arm."""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, kernel

#: The index of an arm without a sample, unless it is capped: far above any reward in the learner's units.
_UNTRIED = 1e12


class Beliefs(NamedTuple):
    """Per arm and lane: the samples, their mean, and 1/√samples (0 before the first)."""

    counts: Floats
    means: Floats
    widths: Floats

    @classmethod
    def blank(cls, size: int, lanes: int) -> "Beliefs":
        return cls(np.zeros((size, lanes)), np.full((size, lanes), _UNTRIED), np.zeros((size, lanes)))


@inlined
def learn(beliefs: Beliefs, arm: int, lane: int, reward: float) -> None:
    """The count rises before the mean is updated."""
    count = beliefs.counts[arm, lane] + 1
    share = 1 / count
    beliefs.counts[arm, lane], beliefs.widths[arm, lane] = count, math.sqrt(share)
    beliefs.means[arm, lane] = beliefs.means[arm, lane] * (1 - share) + reward * share


@kernel
def learn_live(beliefs: Beliefs, arms: Ints, rewards: Floats) -> None:
    for j in range(len(arms)):
        learn(beliefs, arms[j], 0, rewards[j])
