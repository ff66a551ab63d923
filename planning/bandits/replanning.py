"""A learner that plans again and again, with the searches behind `auto`, on optimistic estimates."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from planning.bandits.epochs import Block, EpochLearner
from planning.bandits.rewards import with_means
from planning.methods.engine.loop import Recipe, run
from planning.methods.recipes import BEAMS, QUICK_SCHEDULES
from planning.model.evaluate import gaps
from planning.model.method import ADDITIVE, FIXED, HEREDITARY, Task
from planning.model.problems import Problem
from planning.model.schedule import Schedule

_SEARCH_FROM = 500


def _planned(problem: Problem, rounds: int) -> Schedule:
    """A cycle for about this many rounds, with effort in proportion."""
    longest = int(np.clip(rounds, 4 * problem.curves().cap.max(), 2000))
    searches = BEAMS if rounds >= _SEARCH_FROM else ()
    recipe = Recipe(QUICK_SCHEDULES, searches, budget=1.5 * min(1.0, rounds / 50_000))
    return run(Task(problem, max_period=longest, effort=0.02), recipe).schedule


class Replanning(EpochLearner):
    """Plans on min(mean + √(exploration · ln t / samples), 1) for each arm and delay. No guarantee.

    An epoch lasts until some estimate that it uses has twice the samples, and at most `growth` times
    the rounds so far. So epochs grow, and their number is logarithmic.
    """

    name, summary = "replan", "plans again in growing epochs, on optimistic estimates"
    required = (ADDITIVE, FIXED, HEREDITARY)
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 0.25, "growth": 0.5}

    def _epoch(self, cycle: Schedule) -> int:
        slots = np.minimum(gaps(cycle, cyclic=True), self._counts.shape[1]) - 1
        per_lap = np.zeros_like(self._counts)
        np.add.at(per_lap, (cycle.arms, slots), 1)
        laps = (np.maximum(self._counts, 2)[per_lap > 0] / per_lap[per_lap > 0]).min(initial=1e9)
        shortest = 2 * max(self._counts.shape[1], min(len(cycle), 50))
        return int(max(shortest, min(laps * len(cycle), self.constants["growth"] * self.round)))

    def _next_block(self) -> Block:
        samples = np.maximum(self._counts, 1)
        bonus = np.sqrt(self.constants["exploration"] * math.log(self.round + 2) / samples)
        hopeful = with_means(
            self.problem, np.where(self._counts > 0, np.minimum(self._sums / samples + bonus, 1), 1)
        )
        cycle = _planned(hopeful, min(self.round, _SEARCH_FROM - 1))
        if (length := self._epoch(cycle)) >= _SEARCH_FROM:
            cycle = _planned(hopeful, length)
        return Block(cycle, self._epoch(cycle))

    def _twin(self, truth: Problem, seed: int) -> Schedule:
        return _planned(truth, self.horizon or 1)

    def alpha(self) -> float:
        return 1.0
