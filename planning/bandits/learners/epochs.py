"""The base class of the learners that plan ahead, and the compiled loop that simulates their plans.

Such a learner divides time into *epochs*. In each it repeats one fixed schedule, its *cycle*, and it plans
again only when the epoch ends. A round in which the cycle plays an arm is that arm's *turn*.

An arm's *age* is the number of rounds since its last play. A recharging arm's mean reward depends on its age,
so the estimates are tables of arms × *age indices*. The age index counts from the least age at which the arm
may be played, and the last one also stands for all greater ages. A blocking arm has only one. Rounds count
from 0.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.bandits.environments.rewards import means_of, with_means
from planning.bandits.environments.world import World, pull, record_marks
from planning.bandits.learners.learner import DISCARDED, Learner
from planning.model.problems import Problem, instance_of
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.greedy import greedy

#: The constant c in the bonus √(c · ln t / n) by which substitutes are ranked. It is `Replanning`'s default.
_SUBSTITUTE_EXPLORATION = 0.25


class Epoch(NamedTuple):
    """A plan to repeat `cycle` for `length` rounds."""

    cycle: Schedule
    length: int
    #: The rewards of this many first rounds are discarded, as the arms do not yet have the planned ages.
    warm_up: int = 0


Block = Epoch  # Saved learners look for it by this name.


class _EpochArrays(NamedTuple):
    """An epoch for compiled code. Round r of its cycle plays the arms `arms[starts[r] : starts[r + 1]]`."""

    starts: Ints
    arms: Ints
    length: int
    warm_up: int

    @classmethod
    def of(cls, epoch: Epoch) -> "_EpochArrays":
        # The arrays are copied because a kernel would be compiled again for read-only ones.
        return cls(epoch.cycle.starts.copy(), epoch.cycle.arms.copy(), epoch.length, epoch.warm_up)


@bare_kernel
def _play_epoch(
    epoch: _EpochArrays, first_round: int, counts: Floats, sums: Floats, world: World, run: int
) -> None:
    """Play an epoch in one of the world's runs, and add its rewards to `counts` and `sums`.

    A blocked arm's turn is skipped. The run's total reward is recorded at the rounds `world.marks`.
    """
    starts, arms, length, warm_up = epoch
    period = len(starts) - 1
    next_mark = 0
    # Earlier epochs recorded the marks up to `first_round`. The last mark is the horizon, which is later.
    while world.marks[next_mark] <= first_round:
        next_mark += 1
    phase = 0
    for t in range(first_round, first_round + length):
        for j in range(starts[phase], starts[phase + 1]):
            arm = arms[j]
            age_index = min(t - world.free_from[arm, run], counts.shape[1] - 1)
            if age_index >= 0:  # It is negative while the arm is blocked.
                reward = pull(world, arm, run, t)
                if t - first_round >= warm_up:
                    counts[arm, age_index] += 1
                    sums[arm, age_index] += reward
        next_mark = record_marks(world, run, next_mark, t + 1.0)
        phase = phase + 1 if phase + 1 < period else 0


def _play_without_learning(cycle: Schedule, horizon: int, world: World, run: int) -> None:
    """Repeat a cycle over the whole horizon, in one run."""
    unused_tally = np.zeros_like(world.means)
    _play_epoch(_EpochArrays.of(Epoch(cycle, horizon)), 0, unused_tally, unused_tally, world, run)


def play_greedy(problem: Problem, world: World, horizon: int) -> None:
    """In every run, play the greedy schedule for the problem's rules and the world's true means."""
    truth = with_means(problem, world.means)
    schedule = cast(Schedule, greedy(Task(instance_of(truth), horizon)).schedule)
    for run in range(len(world.earned)):
        _play_without_learning(schedule, horizon, world, run)


class EpochLearner(Learner):
    """A learner that plays in epochs. A subclass supplies `_next_epoch` and `_full_information_cycle`.

    A turn is *lost* if its arm is not available, and is then skipped. In live use the caller may also
    withhold an arm that is free. Once that has happened in a round with a lost turn, lost turns go to
    *substitutes*.
    """

    threaded = False
    _deciding_changes_state = True
    # Users' pickles hold the attributes of this class, so their names cannot change.
    #: Whether the caller has ever withheld an arm in a round with a lost turn.
    _overruled = False
    #: Whether a lost turn found no substitute, and so is still to be made up.
    _owed = False

    @abstractmethod
    def _next_epoch(self) -> Epoch:
        """Plan the epoch that starts in round `self.round`."""

    @abstractmethod
    def _full_information_cycle(self, truth: Problem, seed: int) -> Schedule:
        """The cycle that the learner would repeat if it knew the true means, which `truth` has."""

    def _initialise(self) -> None:
        shape = means_of(self.problem).shape
        #: The number of rewards seen, and their sum, as arms × age indices.
        self._counts: Floats = np.zeros(shape)
        self._sums: Floats = np.zeros(shape)
        self._resume()

    def _resume(self) -> None:
        """Drop the current epoch. An empty one takes its place, so that the next decision plans afresh."""
        #: The current epoch, and the round in which it began.
        self._block = Epoch(Schedule(1, [], []), length=0)
        self._began = self.round

    def _decide(self, available: Ints) -> Ints:
        if self.round >= self._began + self._block.length:
            self._block = self._next_epoch()
            self._began = self.round
        cycle = self._block.cycle
        phase = (self.round - self._began) % len(cycle)
        planned = cycle.arms[cycle.starts[phase] : cycle.starts[phase + 1]]
        played = np.intersect1d(planned, available)
        has_lost_turn = len(played) < len(planned)
        if has_lost_turn and len(self._withheld_arms(available)):
            self._overruled = True
        if self._owed or (has_lost_turn and self._overruled):
            played = self._add_substitutes(played, available)
            self._owed = len(played) == 0
        return played

    def _add_substitutes(self, planned: Ints, available: Ints) -> Ints:
        """Fill up the set of planned arms with the available arms of highest upper confidence bound.

        An arm can be a substitute only if waiting longer would not raise its bound per round of waiting.
        """
        arms, max_age = self._counts.shape
        bounds = self._upper_bounds(_SUBSTITUTE_EXPLORATION)
        # An estimate without a play has an infinite bound, which is cut down to just above all the others.
        max_bound = 1 + bounds[np.isfinite(bounds)].max(initial=0)
        bounds = np.minimum(bounds, max_bound)

        ages = np.minimum(self.round - self._last, max_age)  # `_last` is the round of each arm's last play.
        weights = bounds[np.arange(arms), ages - 1]
        all_ages = np.arange(1, max_age + 1)
        rates_from_now_on = np.where(all_ages >= ages[:, None], bounds / all_ages, -np.inf)
        is_eligible = weights / ages >= rates_from_now_on.max(axis=1)
        # An arm that has turns in the cycle must also be fully recharged, so that it is not played too soon.
        cycle_arms = self._block.cycle.arms
        is_eligible[cycle_arms] &= ages[cycle_arms] == max_age

        weights[planned] = max_bound * (arms + 1)  # Each planned arm outweighs all the substitutes together.
        candidates = np.union1d(planned, available[is_eligible[available]])
        return np.array(self.problem.constraint.best(weights, candidates), np.int64)

    def _age_indices(self, arms: Ints) -> Ints:
        if 0 <= self.round - self._began < self._block.warm_up:
            return np.full(len(arms), DISCARDED)
        ages = self.round - self._last[arms]
        return cast(Ints, np.minimum(ages, self._counts.shape[1]) - 1)

    def _learn(self, arms: Ints, age_indices: Ints, rewards: Floats) -> None:
        self._counts[arms, age_indices] += 1
        self._sums[arms, age_indices] += rewards

    def _counts_and_means(self) -> tuple[Floats, Floats]:
        return self._counts, self._sums / np.maximum(self._counts, 1)

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        horizon = self.horizon or 0
        truth = with_means(self.problem, world.means)
        for run, seed in enumerate(seeds):
            if informed:
                _play_without_learning(self._full_information_cycle(truth, seed), horizon, world, run)
            else:
                new_learner = type(self)(self.problem, horizon, seed, **self.keywords())
                new_learner.play_epochs(horizon, world, run)

    def play_epochs(self, horizon: int, world: World, lane: int) -> None:
        """Play and learn in the world's run numbered `lane`, a whole epoch at a time."""
        while self.round < horizon:
            epoch = self._next_epoch()
            within_horizon = epoch._replace(length=min(epoch.length, horizon - self.round))
            _play_epoch(_EpochArrays.of(within_horizon), self.round, self._counts, self._sums, world, lane)
            self.round += epoch.length
