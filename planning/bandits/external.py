"""Runs a user's own Python policy in the simulator."""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from planning.bandits.epochs import Block, play_block
from planning.bandits.player import Player
from planning.bandits.rewards import with_means
from planning.bandits.ucb import CUCB
from planning.bandits.world import World, play_round
from planning.model.evaluate import InfeasibleError
from planning.model.method import ADDITIVE, Task
from planning.model.problems import Problem
from planning.model.schedule import Schedule
from planning.runtime.user_code import call_leading
from planning.schedulers.greedy import greedy
from planning.schedulers.online import positions_of
from relaxations.arrays import InputError, Ints


class IllegalPlayError(InfeasibleError):
    """A policy chose what the rules forbid."""


def _legal(problem: Problem, chosen: Any, free: list[str], t: int) -> Ints:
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
    arms = positions_of(problem, names)
    if not problem.constraint.feasible(arms.tolist()):
        raise IllegalPlayError(
            f"round {t}: the policy plays {names}, which breaks {problem.constraint.describe()}", t
        )
    return arms


def play_live(policy: Any, problem: Problem, world: World, lane: int, horizon: int) -> None:
    """Drive `choose` and `observe` through one lane of a world."""
    names, mark = problem.names, 0
    for t in range(horizon):
        free = [names[arm] for arm in np.flatnonzero(world.ready[:, lane] <= t).tolist()]
        arms = _legal(problem, policy.choose(list(free)), free, t + 1)
        rewards = np.empty(len(arms))
        play_round(world, lane, t, arms, rewards)
        policy.observe(
            {names[arm]: reward for arm, reward in zip(arms.tolist(), rewards.tolist(), strict=True)}
        )
        if world.marks[mark] <= t + 1:
            world.curve[mark, lane] = world.earned[lane]
            mark += 1


class External(Player):
    """Wraps an object with `choose` and `observe`, copied for each run, or a function that builds one.

    The function takes (problem, horizon, seed), or a leading part of those. The twin is greedy.
    """

    name, summary = "custom", "a user's policy"
    required, threaded, reward_range = (ADDITIVE,), False, (-math.inf, math.inf)

    def __init__(self, policy: Any, problem: Problem, horizon: int) -> None:
        if not callable(policy) and not (hasattr(policy, "choose") and hasattr(policy, "observe")):
            raise InputError(
                f"the policy is {policy!r}; give a name, or an object with choose() and observe()"
            )
        super().__init__(problem, horizon)
        self._policy = policy

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        horizon = self.horizon or 1
        if informed and self.problem.blocks:
            return CUCB(self.problem, horizon).run(world, seeds, informed=True)
        for lane, seed in enumerate(seeds):
            if informed:
                twin = cast(Schedule, greedy(Task(with_means(self.problem, world.means), horizon)).schedule)
                unused = np.zeros_like(world.means)
                play_block(Block(twin, horizon), 0, unused, unused, world, lane)
            elif hasattr(self._policy, "choose") and not isinstance(self._policy, type):
                play_live(copy.deepcopy(self._policy), self.problem, world, lane, horizon)
            else:
                play_live(
                    call_leading(self._policy, self.problem, horizon, seed),
                    self.problem,
                    world,
                    lane,
                    horizon,
                )
