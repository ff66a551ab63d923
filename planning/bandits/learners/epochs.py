"""Learners that commit to a schedule for an epoch at a time, and estimate payoffs by delay."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.bandits.environments.rewards import means_of, with_means
from planning.bandits.environments.world import World, pull, record
from planning.bandits.learners.learner import Learner
from planning.model.problems import Problem, instance_of
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.greedy import greedy

#: The factor on ln t in a stand-in's bonus. As in `Replanning`, it explores little.
_STAND_IN_EXPLORATION = 0.25


class Epoch(NamedTuple):
    """`cycle`, repeated for `length` rounds. The first `discard` rounds teach nothing."""

    cycle: Schedule
    length: int
    discard: int = 0


Block = Epoch  # Saved learners look for it by this name.


@bare_kernel
def _play(
    epoch: tuple[Ints, Ints, int, int], begin: int, counts: Floats, sums: Floats, world: World, lane: int
) -> None:
    """Play an epoch from round `begin`, and tally the rewards by arm and delay."""
    starts, arms, length, discard = epoch
    mark, phase = 0, 0
    while world.marks[mark] <= begin:
        mark += 1
    for t in range(begin, begin + length):
        for at in range(starts[phase], starts[phase + 1]):
            arm = arms[at]
            slot = min(t - world.ready[arm, lane], counts.shape[1] - 1)
            if slot >= 0:
                reward = pull(world, arm, lane, t)
                if t - begin >= discard:
                    counts[arm, slot] += 1
                    sums[arm, slot] += reward
        mark, phase = record(world, lane, mark, t + 1.0), phase + 1 if phase + 2 < len(starts) else 0


def _play_known(cycle: Schedule, horizon: int, world: World, lane: int) -> None:
    unused = np.zeros_like(world.means)
    _play((cycle.starts.copy(), cycle.arms.copy(), horizon, 0), 0, unused, unused, world, lane)


def play_greedy(blind: Problem, world: World, horizon: int) -> None:
    """Greedy on the true means, in every lane."""
    schedule = cast(Schedule, greedy(Task(instance_of(with_means(blind, world.means)), horizon)).schedule)
    for lane in range(len(world.earned)):
        _play_known(schedule, horizon, world, lane)


class EpochLearner(Learner):
    """A subclass supplies the next epoch, and the full-information cycle.

    A blocked arm's turn is skipped. Once the caller has withheld arms, a lost turn goes to stand-ins.
    """

    threaded = _memoryless = False
    #: Whether withholding has ever cost a turn, and whether a lost turn is still to be made up.
    _overruled = _owed = False

    @abstractmethod
    def _next_epoch(self) -> Epoch:
        """The epoch that starts in round `self.round`."""

    @abstractmethod
    def _informed(self, truth: Problem, seed: int) -> Schedule:
        """What the learner would repeat if it knew the means."""

    def _begin(self) -> None:
        self._counts, self._sums = np.zeros((2, *means_of(self.problem).shape))
        self._resume()

    def _resume(self) -> None:
        self._block, self._began = Epoch(Schedule(1, [], []), 0), self.round

    def _decide(self, arms: Ints) -> Ints:
        if self.round >= self._began + self._block.length:
            self._block, self._began = self._next_epoch(), self.round
        cycle = self._block.cycle
        phase = (self.round - self._began) % len(cycle)
        planned = cycle.arms[cycle.starts[phase] : cycle.starts[phase + 1]]
        played = np.intersect1d(planned, arms)
        if lost := len(played) < len(planned):
            self._overruled |= bool(len(self._withheld(arms)))
        if self._owed or (lost and self._overruled):
            played = self._with_stand_ins(played, arms)
            self._owed = not len(played)
        return played

    def _with_stand_ins(self, kept: Ints, available: Ints) -> Ints:
        """`kept`, and the available arms of most optimistic worth that would gain nothing by waiting."""
        bounds, width = self._upper_bounds(_STAND_IN_EXPLORATION), self._counts.shape[1]
        top = 1 + bounds[np.isfinite(bounds)].max(initial=0)
        bounds, delays = np.minimum(bounds, top), np.arange(1, width + 1)
        ages = np.minimum(self.round - self._last, width)
        weights = bounds[np.arange(len(ages)), ages - 1]
        ripe = weights / ages >= np.where(delays >= ages[:, None], bounds / delays, -np.inf).max(axis=1)
        # An arm with turns of its own must not be played too soon for those.
        ripe[self._block.cycle.arms] &= ages[self._block.cycle.arms] == width
        weights[kept] = top * (len(ages) + 1)
        offered = np.union1d(kept, available[ripe[available]])
        return np.array(self.problem.constraint.best(weights, offered), np.int64)

    def _slots(self, arms: Ints) -> Ints:
        if 0 <= self.round - self._began < self._block.discard:
            return np.full(len(arms), -1)
        return cast(Ints, np.minimum(self.round - self._last[arms], self._counts.shape[1]) - 1)

    def _learn(self, arms: Ints, slots: Ints, rewards: Floats) -> None:
        self._counts[arms, slots] += 1
        self._sums[arms, slots] += rewards

    def _seen(self) -> tuple[Floats, Floats]:
        return self._counts, self._sums / np.maximum(self._counts, 1)

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        horizon, truth = self.horizon or 0, with_means(self.problem, world.means)
        for lane, seed in enumerate(seeds):
            if informed:
                _play_known(self._informed(truth, seed), horizon, world, lane)
            else:
                type(self)(self.problem, horizon, seed, **self.keywords()).play_epochs(horizon, world, lane)

    def play_epochs(self, horizon: int, world: World, lane: int) -> None:
        """Play and learn in one lane, a whole epoch at a time."""
        while self.round < horizon:
            cycle, length, discard = self._next_epoch()
            epoch = cycle.starts.copy(), cycle.arms.copy(), min(length, horizon - self.round), discard
            _play(epoch, self.round, self._counts, self._sums, world, lane)
            self.round += length
