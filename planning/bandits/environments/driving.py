"""One round of a policy that runs in Python, held to the rules."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from banditplan_base.arrays import Ints
from planning.bandits.environments.world import World, play_round
from planning.model.evaluate import InfeasibleError
from planning.model.problems import Problem, instance_of
from planning.schedulers.index_policy import positions_of


class IllegalPlayError(InfeasibleError):
    """A policy chose what the rules forbid."""


def legal_choice(policy: Any, problem: Problem, world: World, lane: int, now: int) -> Ints:
    """What the policy chooses in round `now`, counted from 0."""
    free, t = list(compress(problem.names, (world.ready[:, lane] <= now).tolist())), now + 1
    follow, rounds = getattr(policy, "_follow", None), getattr(policy, "round", None)
    chosen = policy.choose(list(free))
    if isinstance(chosen, str) or chosen is None:
        chosen = [chosen] if chosen else []
    names = list(chosen) if isinstance(chosen, Iterable) else [chosen]
    for index, name in enumerate(names):
        if name not in free or name in names[:index]:
            why = (
                "which is not an arm's name"
                if name not in problem.names
                else "twice"
                if name in free
                else "which is blocked"
            )
            raise IllegalPlayError(f"round {t}: the policy plays {name!r}, {why}; choose among {free[:8]}", t)
    arms = positions_of(instance_of(problem), names)
    if not problem.constraint.feasible(arms.tolist()):
        raise IllegalPlayError(
            f"round {t}: the policy plays {names}, which breaks {problem.constraint.describe()}", t
        )
    if follow:
        follow(rounds, names)
    return arms


def rewards_of(problem: Problem, world: World, lane: int, now: int, arms: Ints) -> dict[str, float]:
    rewards = np.empty(len(arms))
    play_round(world, lane, now, arms, rewards)
    return {problem.names[arm]: reward for arm, reward in zip(arms.tolist(), rewards.tolist(), strict=True)}
