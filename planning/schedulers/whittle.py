"""The Whittle index policy (Whittle, 1988), which plays the arms of highest positive index.

Suppose that an arm stood alone, and paid a price for each play. Its index at an *age*, the number of rounds
since its last play, is the price at which playing now and waiting are equally good. If p(s) is the arm's
payoff at age s, its index at age τ is

    max over s of (p(s) − s·σ),   where σ = max(0, max over s > τ of (p(s) − p(τ)) / (s − τ)).
"""

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.features import CORE, QUOTAS, RANDOM, WELFARE
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.index_policy import follow_index


def whittle_indices(payoffs: Floats) -> Floats:
    """The index of each arm at each age. `payoffs` and the result are arms × ages, from age 1.

    >>> whittle_indices(np.array([[0.25, 1.0]])).tolist()
    [[-0.5, 1.0]]
    """
    ages = np.arange(1, payoffs.shape[1] + 1)
    indices = np.empty_like(payoffs)
    for column in range(len(ages)):
        gains_from_waiting = payoffs[:, column + 1 :] - payoffs[:, column, None]
        rounds_waited = ages[column + 1 :] - ages[column]
        steepest_slope = (gains_from_waiting / rounds_waited).max(axis=1, initial=0)  # This is σ.
        indices[:, column] = (payoffs - ages * steepest_slope[:, None]).max(axis=1)
    return indices


def whittle(task: Task) -> Outcome:
    """Play the arms of highest positive index. No guarantee is known. For blocking arms, this is greedy."""
    return follow_index(task, whittle_indices(task.instance.pay))


WHITTLE = Method(
    "whittle", "the arms of highest Whittle index", whittle, supports=(CORE - WELFARE) | RANDOM | QUOTAS
)
