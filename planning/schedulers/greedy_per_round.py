"""Greedy-per-round (Basu et al., 2019), the paper's example of a plausible rule that fails."""

import numpy as np

from planning.model.method import ADDITIVE, Method, Outcome, Task, needs
from planning.schedulers.online import follow_index


def greedy_per_round(task: Task) -> Outcome:
    """Play the free arms of highest reward / delay. No guarantee: it can earn 1/(K − 1) of the optimum.

    For recharging arms, the delay is the time since the last play, up to the last change of payoff.

    >>> from planning import Blocking
    >>> greedy_per_round(Task(Blocking([1, 0.6], [2, 1]))).schedule.named("ab")
    [['b']]
    """
    problem, curves = task.problem, task.problem.curves()
    if problem.blocks:
        return follow_index(task, curves.pay / problem.mean_delays[:, None])
    ages = np.minimum(np.arange(1, curves.pay.shape[1] + 1), curves.cap[:, None])
    return follow_index(task, curves.pay / ages)


GREEDY_PER_ROUND = Method(
    "greedy-per-round", "the free arms of highest reward / delay", greedy_per_round, needs(ADDITIVE)
)
