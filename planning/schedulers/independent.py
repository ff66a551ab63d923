"""Independent sampling, the baseline of Papadigenopoulos and Caramanis (2021)."""

from dataclasses import replace

import numpy as np

from planning.model.features import CORE, RECHARGING
from planning.model.limits import check_plays
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.interleave import offered_rule
from planning.schedulers.playing.rollout import cut, cut_length, play_rule


def independent(task: Task) -> Outcome:
    """Sample each free arm with probability 1/d in every round; a sampled arm rests even if not played.

    No guarantee is proved, and it can earn 1 − e^(−1/2) of the optimum.
    """
    instance, rng = task.instance, np.random.default_rng(task.seed)
    rounds, delays = task.horizon or cut_length(task), instance.min_age
    check_plays(float(np.sum(rounds / delays)))
    sampled = []
    for delay in delays.tolist():
        times = np.cumsum(rng.geometric(1 / delay, rounds // delay + 1) + delay - 1) - delay
        sampled.append(times[times < rounds])
    arms = np.repeat(np.arange(instance.size), list(map(len, sampled)))
    offers = Schedule(rounds, np.concatenate(sampled), arms)
    path = play_rule(task, replace(offered_rule(instance), offers=offers), rounds)
    return Outcome(path) if task.horizon else cut(task, path)


INDEPENDENT = Method(
    "independent",
    "each free arm sampled with probability 1 / delay",
    independent,
    CORE - RECHARGING,
    randomised=True,
    aliases=("independent-sampling",),
)
