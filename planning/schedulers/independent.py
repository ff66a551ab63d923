"""Independent sampling, the baseline of Papadigenopoulos and Caramanis (2021).

In each round, every arm that is not blocked is sampled with probability 1/d, where d is its delay. The round
plays the best feasible set of the sampled arms. Every sampled arm becomes blocked, whether it is played or
not, so all the samples can be drawn in advance.
"""

from dataclasses import replace

import numpy as np

from planning.model.features import CORE, RECHARGING
from planning.model.limits import check_plays
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.interleave import best_offered_rule
from planning.schedulers.playing.following import cut_into_cycle
from planning.schedulers.playing.rollout import cut_length, play_rule


def independent(task: Task) -> Outcome:
    """Sample each free arm with probability 1/d in every round; a sampled arm rests even if not played.

    No guarantee is proved, and it can earn as little as 1 − e^(−1/2) of the optimum.
    """
    instance = task.instance
    rng = np.random.default_rng(task.seed)
    rounds = task.horizon or cut_length(task)
    delays = instance.min_age
    check_plays(float(np.sum(rounds / delays)))
    times_by_arm = []
    for delay in delays.tolist():
        # Between two samples, an arm is blocked for delay − 1 rounds and then waits for a geometric time.
        gaps = rng.geometric(1 / delay, rounds // delay + 1) + delay - 1
        times = np.cumsum(gaps) - delay  # It is not blocked before its first sample, and times count from 0.
        times_by_arm.append(times[times < rounds])
    arms = np.repeat(np.arange(instance.size), [len(times) for times in times_by_arm])
    offers = Schedule(rounds, np.concatenate(times_by_arm), arms)
    path = play_rule(task, replace(best_offered_rule(instance), offers=offers), rounds)
    return Outcome(path) if task.horizon else cut_into_cycle(task, path)


INDEPENDENT = Method(
    "independent",
    "each free arm sampled with probability 1 / delay",
    independent,
    supports=CORE - RECHARGING,
    randomised=True,
    aliases=("independent-sampling",),
)
