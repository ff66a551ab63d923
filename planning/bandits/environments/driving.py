"""Plays one simulated round for a policy that runs in Python, and checks that its choice obeys the rules.

A policy is any object with `choose` and `observe`. A `World` is the state of several independent runs of the
simulation, and `run` is the index of one. The round t counts from 0, but messages count from 1.
"""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from banditplan_base.arrays import Ints
from planning.bandits.environments.world import World, play_round
from planning.model.problems import Problem, instance_of
from planning.schedulers.index_policy import positions_of
from planning.schedulers.markov.process import IllegalPlayError

#: An error message lists at most this many of the free arms.
_FREE_ARMS_SHOWN = 8


def _as_names(choice: Any) -> list[Any]:
    """What `choose` returned, as a list. It may return a single name, or None or "" for an idle round."""
    if choice is None or isinstance(choice, str):
        return [choice] if choice else []
    return list(choice) if isinstance(choice, Iterable) else [choice]


def _checked_arms(problem: Problem, names: list[Any], free_names: list[str], round_number: int) -> Ints:
    """The positions of the named arms. Raises `IllegalPlayError` unless they may be played together."""
    for index, name in enumerate(names):
        if name in free_names and name not in names[:index]:
            continue
        if name not in problem.names:
            fault = "which is not an arm's name"
        elif name in free_names:
            fault = "twice"
        else:
            fault = "which is blocked"
        shown = free_names[:_FREE_ARMS_SHOWN]
        raise IllegalPlayError(
            f"round {round_number}: the policy plays {name!r}, {fault}; choose among {shown}", round_number
        )
    arms = positions_of(instance_of(problem), names)
    if not problem.constraint.feasible(arms.tolist()):
        raise IllegalPlayError(
            f"round {round_number}: the policy plays {names}, which breaks {problem.constraint.describe()}",
            round_number,
        )
    return arms


def legal_choice(policy: Any, problem: Problem, world: World, run: int, t: int) -> Ints:
    """Ask the policy to choose among the arms that are free in round t, and return the arms' positions."""
    free_names = list(compress(problem.names, (world.free_from[:, run] <= t).tolist()))
    # A user's subclass of a built-in learner may override `choose`. Its parent class must still learn what
    # was played, and is told through `Learner._follow`. Other policies lack these two attributes.
    follow = getattr(policy, "_follow", None)
    rounds_before = getattr(policy, "round", None)
    names = _as_names(policy.choose(list(free_names)))
    arms = _checked_arms(problem, names, free_names, t + 1)
    if follow:
        follow(rounds_before, names)
    return arms


def play_arms(problem: Problem, world: World, run: int, t: int, arms: Ints) -> dict[str, float]:
    """Play these arms in round t, and return their drawn rewards by name."""
    rewards = np.empty(len(arms))
    play_round(world, run, t, arms, rewards)
    return {problem.names[arm]: reward for arm, reward in zip(arms.tolist(), rewards.tolist(), strict=True)}
