"""The Whittle index policy."""

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.features import CORE, QUOTAS, RANDOM, WELFARE
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.index_policy import follow_index


def whittle_indices(payoffs: Floats) -> Floats:
    """The price at which an arm of each age is indifferent between playing and waiting.

    >>> whittle_indices(np.array([[0.25, 1.0]])).tolist()
    [[-0.5, 1.0]]
    """
    delays, indices = np.arange(1, payoffs.shape[1] + 1), np.empty_like(payoffs)
    for at in range(len(delays)):
        slopes = (payoffs[:, at + 1 :] - payoffs[:, at, None]) / delays[: len(delays) - at - 1]
        indices[:, at] = (payoffs - delays * slopes.max(axis=1, initial=0)[:, None]).max(axis=1)
    return indices


def whittle(task: Task) -> Outcome:
    """Play the arms of highest positive index. No known guarantee. For blocking arms it is greedy."""
    return follow_index(task, whittle_indices(task.instance.pay))


WHITTLE = Method("whittle", "the arms of highest Whittle index", whittle, CORE - WELFARE | RANDOM | QUOTAS)
