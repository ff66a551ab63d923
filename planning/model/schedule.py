"""A schedule: the arms played in each round, by position."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Ints
from planning.model.part import Frozen


class Schedule(Frozen):
    """Round t, counted from 0, plays `arms[starts[t]:starts[t + 1]]`, in rising order.

    >>> list(Schedule.of([[2, 0], [], [1]]))
    [(0, 2), (), (1,)]
    """

    starts: Ints
    arms: Ints

    def __init__(self, length: int, times: ArrayLike, arms: ArrayLike) -> None:
        """`length` rounds in which arms[j] is played in round times[j], given in any order."""
        play_times, play_arms = np.asarray(times, np.int64), np.asarray(arms, np.int64)
        sizes = np.bincount(play_times, minlength=length)
        starts = np.zeros(len(sizes) + 1, np.int64)
        np.add.accumulate(sizes, out=starts[1:])
        # Sort by time and then by arm, with both packed into one integer.
        width = int(play_arms.max(initial=0)) + 1
        packed = play_times * width + play_arms
        packed.sort()
        self._set(starts=starts, arms=packed % width)

    @classmethod
    def of(cls, rounds: Iterable[Iterable[int]]) -> Self:
        """From a list of arms per round."""
        lists = [list(arms) for arms in rounds]
        times = np.arange(len(lists)).repeat(np.array([len(arms) for arms in lists], np.int64))
        return cls(len(lists), times, np.fromiter(chain.from_iterable(lists), np.int64))

    @property
    def sizes(self) -> Ints:
        """The number of plays in each round."""
        return self.starts[1:] - self.starts[:-1]

    @property
    def times(self) -> Ints:
        """The round of each entry of `arms`."""
        return np.arange(len(self)).repeat(self.sizes)

    def window(self, start: int, stop: int) -> Self:
        """The schedule of the rounds from `start` to `stop` − 1."""
        cuts = self.starts[start : stop + 1]
        times = np.arange(stop - start).repeat(cuts[1:] - cuts[:-1])
        return type(self)(stop - start, times, self.arms[cuts[0] : cuts[-1]])

    def repeated(self, length: int, start: int = 0) -> Self:
        """`length` rounds of this cycle, beginning at its round `start`."""
        cycle_starts = np.arange(0, length, len(self))[:, None]
        times = ((self.times - start) % len(self) + cycle_starts).ravel()
        return type(self)(
            length, times[times < length], np.tile(self.arms, len(cycle_starts))[times < length]
        )

    def shortest_period(self) -> Self:
        """The shortest cycle whose repetition is this cycle."""
        length = len(self)
        sizes, arms = self.sizes, self.arms
        candidates = np.arange(1, length // 2 + 1)
        for period in candidates[length % candidates == 0].tolist():
            plays = int(self.starts[period])
            if plays * (length // period) != len(arms):
                continue
            sizes_repeat = (sizes[period:] == sizes[:-period]).all()
            if sizes_repeat and (arms[plays:] == arms[: len(arms) - plays]).all():
                return self.window(0, period)
        return self

    def named(self, names: Sequence[str]) -> list[list[str]]:
        """The arms' names, round by round."""
        return [[names[arm] for arm in arms] for arms in self]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        arms = self.arms.tolist()
        return (tuple(arms[start:stop]) for start, stop in pairwise(self.starts.tolist()))

    def __repr__(self) -> str:
        return f"<Schedule of {len(self)} rounds>"


class Batch(NamedTuple):
    """Many schedules, laid end to end so that one call can handle them all."""

    joined: Schedule
    #: The number of rounds in each schedule, which is at least 1.
    lengths: Ints
