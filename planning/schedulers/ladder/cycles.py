"""A ladder: a cycle with one play a round, in which each arm's plays are as evenly spread as can be.

Each arm has a *rung*, which is a period. Any two rungs differ by a power of two. An arm gets as many adjacent
*cells* on a line as its rung goes into the longest one, and those with most cells come first. Idle cells
follow, until every arm can wait for its age. The cells are played in the order of their reversed bits. If
there are P cells, an arm with n of them is then played every ⌊P/n⌋ or ⌈P/n⌉ rounds.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from planning.schedulers.ladder.demands import Demands

#: This stands for the arm of an idle round.
IDLE = -1


def bit_reversed_order(length: int) -> Ints:
    """The cells 0 to `length` − 1, in the order of their reversed bits.

    >>> bit_reversed_order(7).tolist()
    [0, 4, 2, 6, 1, 5, 3]
    """
    order = np.zeros(1, np.int64)
    while len(order) < length:
        order = np.concatenate((2 * order, 2 * order + 1))
    return order[order < length]


def cells_at(length: int, places: Ints) -> Ints:
    """The entries `places` of `bit_reversed_order(length)`, which may be too long to list.

    The even cells come before the odd ones, and each half is in the same kind of order. So a place gives away
    its cell's bits one at a time, the lowest first.

    >>> cells_at(7, np.array([1, 6])).tolist()
    [4, 3]
    """
    cells = np.zeros_like(places)
    lengths = np.full_like(places, length)
    for bit in range((length - 1).bit_length()):
        evens = (lengths + 1) // 2
        is_odd = places >= evens
        cells[is_odd] += 1 << bit
        places = np.where(is_odd, places - evens, places)
        lengths = np.where(is_odd, lengths - evens, evens)
    return cells


@dataclass(frozen=True, eq=False)
class Cycle:
    """A ladder, perhaps with one more arm inserted between its rounds."""

    #: The arms in the order of their cells. An inserted arm comes last.
    members: Demands
    #: Each member's number of cells. An inserted arm has none.
    cell_counts: Ints
    #: The number of cells, idle ones included.
    size: int
    #: The place in the order of the cells at which play begins.
    start: int = 0
    #: If this is not 0, the last member is inserted once in so many rounds, while the ladder waits.
    inserted_every: int = 0
    #: The first time at which that member is inserted.
    inserted_at: int = 0

    @classmethod
    def ladder(cls, demands: Demands, levels: Ints) -> Self:
        """The ladder on which the rung of arm i is proportional to 2 ** levels[i]."""
        order = np.argsort(levels.astype(np.int16), kind="stable")  # Short integers are sorted by radix.
        members = demands.take(order)
        cell_counts = 1 << (levels.max(initial=0) - levels[order])
        return cls(
            members, cell_counts, int((members.ages * cell_counts).max(initial=cell_counts.sum()) or 1)
        )

    @classmethod
    def alone(cls, demand: Demands) -> Self:
        """The cycle that plays one arm at exactly its age."""
        return cls(demand, np.ones(1, np.int64), int(demand.ages[0]))

    def filled_with(self, demand: Demands) -> Self:
        """This cycle, with one more arm in all its idle rounds."""
        cell_counts = np.append(self.cell_counts, self.size - self.cell_counts.sum())
        return replace(self, members=self.members.joined(demand), cell_counts=cell_counts)

    def with_inserted(self, demand: Demands) -> Self:
        """This cycle, with one more arm inserted at exactly its age."""
        return replace(
            self,
            members=self.members.joined(demand),
            cell_counts=np.append(self.cell_counts, 0),
            inserted_every=int(demand.ages[0]),
        )

    @property
    def period(self) -> int:
        """The number of rounds after which the cycle repeats."""
        if not self.inserted_every:
            return self.size
        return self.inserted_every * self.size // math.gcd(self.size, self.inserted_every - 1)

    def plays_at(self, times: Ints) -> tuple[Ints, Floats]:
        """The arm that is played at each time, and its credit. An idle round has `IDLE` and 0."""
        places = times
        if self.inserted_every:
            insertions_before = -((self.inserted_at - times) // self.inserted_every)  # This rounds up.
            places = times - insertions_before
        places = (places + self.start) % self.size
        # A cell's owner is an index into `members`, or the index after the last if the cell is idle.
        if self.size <= len(times):
            counts = np.append(self.cell_counts, self.size - self.cell_counts.sum())
            owners = np.repeat(np.arange(len(counts)), counts)[bit_reversed_order(self.size)][places]
        else:
            owners = np.searchsorted(np.cumsum(self.cell_counts), cells_at(self.size, places), side="right")
        if self.inserted_every:
            owners[times % self.inserted_every == self.inserted_at] = len(self.cell_counts) - 1
        return np.append(self.members.arms, IDLE)[owners], np.append(self.members.credits, 0.0)[owners]

    def front_loaded(self) -> Self:
        """This cycle, begun so that every prefix has at least the mean credit per round."""
        _, credits = replace(self, start=0, inserted_every=0).plays_at(np.arange(self.size))
        mean = credits.mean()
        # The running surplus over the mean is lowest just before this start, so it is never lower afterwards.
        started = replace(self, start=int(np.cumsum(credits - mean).argmin() + 1) % self.size)
        if self.inserted_every and self.members.credits[-1] < mean:
            # The inserted arm pays less than the ladder does, so the ladder's rounds go first.
            return replace(started, inserted_at=self.inserted_every - 1)
        return started
