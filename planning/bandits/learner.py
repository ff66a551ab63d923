"""Learners that can also be used live, one step at a time, and the estimates that they keep."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from planning.bandits.player import Player
from planning.model.fields import number
from planning.model.problems import Problem
from planning.schedulers.online import positions_of
from relaxations.arrays import Floats, InputError, Ints
from relaxations.compiled import inlined, kernel


class Beliefs(NamedTuple):
    """Per arm and lane: the samples, their mean, and 1/√samples (0 before the first)."""

    counts: Floats
    means: Floats
    widths: Floats

    @classmethod
    def blank(cls, size: int, lanes: int, prior: float = 0.0) -> "Beliefs":
        """`prior` stands as the mean until the first sample replaces it."""
        return cls(np.zeros((size, lanes)), np.full((size, lanes), prior), np.zeros((size, lanes)))


@inlined
def learn(beliefs: Beliefs, arm: int, lane: int, reward: float) -> None:
    """The count rises before the mean is updated."""
    count = beliefs.counts[arm, lane] + 1
    share = 1 / count
    beliefs.counts[arm, lane], beliefs.widths[arm, lane] = count, math.sqrt(share)
    beliefs.means[arm, lane] = beliefs.means[arm, lane] * (1 - share) + reward * share


@kernel
def learn_live(beliefs: Beliefs, arms: Ints, rewards: Floats) -> None:
    for j in range(len(arms)):
        learn(beliefs, arms[j], 0, rewards[j])


class Learner(Player):
    """Live, call `choose` and then `observe` in every round. A learner can be pickled at any point."""

    def __init__(self, problem: Problem, horizon: int | None = None, seed: int = 0, **constants: Any) -> None:
        super().__init__(problem, horizon, seed, **constants)
        #: The rounds chosen so far.
        self.round = 0
        self._played = np.zeros(0, np.int64)
        self._begin()

    def choose(self, available: Iterable[str] | None = None) -> list[str]:
        """The arms to play in the next round, among those available (default: all). Empty means idle."""
        if len(self._played):
            raise InputError(f"the rewards of round {self.round} are still due; call observe() first")
        arms = np.arange(self.problem.size) if available is None else positions_of(self.problem, available)
        self._played = np.sort(self._decide(arms))
        self.round += 1
        return [self.problem.names[arm] for arm in self._played]

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Take the reward of each arm just chosen."""
        values = self._checked(rewards, "reward")
        for value in values:
            self.check_range(value, value, f"one is {value:g}")
        self._learn(self._played, values)
        self._played = self._played[:0]

    def _checked(self, given: Mapping[str, float], what: str) -> Floats:
        names = [self.problem.names[arm] for arm in self._played]
        if not isinstance(given, Mapping) or set(given) != set(names):
            raise InputError(f"round {self.round} played {names}; give {{name: {what}}} for exactly those")
        return np.array([number(given[name], f"the {what} of {name!r}") for name in names], np.float64)

    @abstractmethod
    def _begin(self) -> None:
        """Set up the live state."""

    @abstractmethod
    def _decide(self, arms: Ints) -> Ints:
        """The live choice among these arms in round `self.round`, counted from 0."""

    @abstractmethod
    def _learn(self, arms: Ints, rewards: Floats) -> None:
        """Take the live rewards."""
