"""Greedy-per-round (Basu et al., 2019), the paper's example of a plausible rule that fails.

It ranks the *free* arms, which are those that no earlier play still blocks, by their reward per round of
delay.
"""

import numpy as np

from planning.model.features import CORE, QUOTAS, RANDOM, WELFARE
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.index_policy import follow_index


def greedy_per_round(task: Task) -> Outcome:
    """Play the free arms of highest reward / delay. There is no guarantee.

    With K arms, it can earn as little as 1/(K − 1) of the optimum. For recharging arms, the delay is the
    time since the last play, up to the last change of payoff.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 0.6], [2, 1]), method="greedy-per-round").schedule
    [['a1']]
    """
    instance = task.instance
    curves = instance.curves()
    if instance.blocks:
        return follow_index(task, curves.pay / instance.mean_delays[:, None])
    # Column j of `pay` is a recharging arm's payoff j + 1 rounds after its last play.
    ages = np.minimum(np.arange(1, curves.pay.shape[1] + 1), curves.max_age[:, None])
    return follow_index(task, curves.pay / ages)


GREEDY_PER_ROUND = Method(
    "greedy-per-round",
    "the free arms of highest reward / delay",
    greedy_per_round,
    supports=(CORE - WELFARE) | RANDOM | QUOTAS,
)
