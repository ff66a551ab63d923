"""What a learner has seen of each arm."""

import math
from typing import NamedTuple

import numpy as np

from relaxations.arrays import Floats, Ints
from relaxations.compiled import inlined, kernel

#: The index of an arm without a sample, unless the index is capped below it.
UNTRIED = 1e12
#: Such an arm falls this far behind the others with each play, so they take turns while rewards are late.
_TURN = 1e3


class Beliefs(NamedTuple):
    """Per arm and lane: the samples, their mean, and 1/√samples (0 before the first)."""

    counts: Floats
    means: Floats
    widths: Floats

    @classmethod
    def blank(cls, size: int, lanes: int) -> "Beliefs":
        return cls(np.zeros((size, lanes)), np.full((size, lanes), UNTRIED), np.zeros((size, lanes)))

    def expect(self, arms: Ints) -> None:
        """These arms were played live, and their rewards are still to come."""
        self.means[arms, 0] -= _TURN * (self.counts[arms, 0] == 0)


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
