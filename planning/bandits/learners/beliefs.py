"""The running statistics that a learner keeps of each arm: the number of samples, and their mean."""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, kernel

#: The mean of an arm without a sample. It is far above any scaled reward, so such an arm is tried first.
_UNTRIED_MEAN = 1e12


class Beliefs(NamedTuple):
    """Each array is arms × runs, as a simulation plays several runs side by side. Live use has one run."""

    counts: Floats
    means: Floats
    #: 1/√count, or 0 before the first sample. A confidence interval's width is proportional to this.
    widths: Floats

    @classmethod
    def blank(cls, arms: int, runs: int) -> "Beliefs":
        """The beliefs before any sample."""
        shape = arms, runs
        return cls(np.zeros(shape), np.full(shape, _UNTRIED_MEAN), np.zeros(shape))


@inlined
def learn(beliefs: Beliefs, arm: int, run: int, reward: float) -> None:
    """Add one sample to an arm's statistics. The first has the weight 1, and so replaces `_UNTRIED_MEAN`."""
    count = beliefs.counts[arm, run] + 1
    weight = 1 / count
    beliefs.counts[arm, run] = count
    beliefs.widths[arm, run] = math.sqrt(weight)
    beliefs.means[arm, run] = beliefs.means[arm, run] * (1 - weight) + reward * weight


@kernel
def learn_live(beliefs: Beliefs, arms: Ints, rewards: Floats) -> None:
    """Add one sample for each of these arms in live use. Python cannot call the inlined `learn`."""
    for j in range(len(arms)):
        learn(beliefs, arms[j], 0, rewards[j])
