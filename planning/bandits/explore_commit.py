"""Explore-then-commit for recharging payoffs (Papadigenopoulos, Caramanis and Shakkottai, 2022)."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np

from planning.bandits.epochs import Block, EpochLearner
from planning.bandits.rewards import with_means
from planning.model.evaluate import NEVER
from planning.model.limits import MAX_HORIZON
from planning.model.method import SLOTS, Need, Task
from planning.model.problems import Problem
from planning.model.schedule import Schedule
from planning.schedulers.interleave import INTERLEAVE
from relaxations.checks import whole
from relaxations.extension import gamma

RECHARGING = Need("a recharging problem", lambda problem, _: not problem.blocks)
_LONGEST_COMMITMENT = 40 * 5040


def samples_needed(size: int, width: int, k: int, horizon: int) -> int:
    """m = ⌈Λ/(2ε²)⌉, with Λ = ln(2·n·τmax·T) and ε = (cΛ/(2T))^(1/3), where one pass takes c rounds."""
    one_pass = sum(delay * math.ceil(size / (k * delay)) for delay in range(1, width + 1))
    level = math.log(2 * size * width * horizon)
    return math.ceil(level / (2 * math.cbrt(one_pass * level / (2 * horizon)) ** 2))


class ExploreThenCommit(EpochLearner):
    """Samples every arm at every delay, then runs Randomize-Then-Interleave on the estimates.

    Without a horizon, or with `doubling`, it starts afresh on horizons that double from
    `first_horizon`. `samples` overrides the number of samples per arm and delay.
    """

    name, summary = (
        "explore-then-commit",
        "explore-then-commit, for recharging (Papadigenopoulos et al., 2022)",
    )
    required, random_twin = (RECHARGING, SLOTS), True
    defaults: ClassVar[Mapping[str, Any]] = {"samples": None, "doubling": False, "first_horizon": 1024}

    def _begin(self) -> None:
        super()._begin()
        self._doubling = self.constants["doubling"] or self.horizon is None
        self._span = (
            whole(self.constants["first_horizon"], "first_horizon") if self._doubling else self.horizon or 1
        )
        if self.constants["samples"] is not None:
            whole(self.constants["samples"], "samples", most=MAX_HORIZON)
        self._restart(0)

    def _restart(self, now: int) -> None:
        (size, width), k = self._counts.shape, self.problem.k or 1
        passes = 1 + int(self.constants["samples"] or samples_needed(size, width, k, self._span))
        self._counts[:], self._sums[:], self._end = 0, 0, now + self._span if self._doubling else NEVER
        self._to_explore = deque(
            Block(Schedule(delay, np.arange(len(batch)) % delay, batch), passes * delay, delay)
            for delay in range(1, width + 1)
            for batch in np.split(np.arange(size), np.arange(k * delay, size, k * delay))
        )

    def _next_block(self) -> Block:
        if self.round >= self._end:
            self._span *= 2
            self._restart(self.round)
        if self._to_explore:
            block = self._to_explore.popleft()
        else:
            estimates = with_means(self.problem, self._sums / np.maximum(self._counts, 1))
            block = Block(self._interleaved(estimates, self.seed, self._span), NEVER)
        return block._replace(length=min(block.length, self._end - self.round))

    def _interleaved(self, problem: Problem, seed: int, rounds: int) -> Schedule:
        return cast(Schedule, INTERLEAVE.run(Task(problem, min(rounds, _LONGEST_COMMITMENT), seed)).schedule)

    def _twin(self, truth: Problem, seed: int) -> Schedule:
        return self._interleaved(truth, seed, self.horizon or 1)

    def alpha(self) -> float:
        return gamma(self.problem.k or 1)
