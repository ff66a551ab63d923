"""The part of a schedule that a program decides."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule


class Frame(NamedTuple):
    """Some arms over consecutive rounds. Every array is indexed by position in `arms`, and then by round.

    A cell that is not `free` stays as it is in `played`. `curves.start` holds the ages in the first
    round, and `waits` the rounds from the end until each arm's next play (−1: there is none).
    `quotas` holds the rows of any quotas. With a `penalty`, they may fall short of their minimum, at that
    loss for each play.
    """

    arms: Ints
    curves: Curves
    cyclic: bool
    free: Bools
    played: Bools
    waits: Ints
    quotas: QuotaRows | None = None
    penalty: float | None = None
    #: The fewest rounds between two plays of each arm that the quotas allow.
    min_gaps: Ints | None = None
    #: The time of the frame's first round in the whole schedule.
    start: int = 0
    #: What a play gains beside its payoff, by cell.
    bonus: Floats | float = 0.0

    @classmethod
    def whole(cls, instance: Instance, length: int, *, cyclic: bool, arms: Ints | None = None) -> "Frame":
        """A horizon or a cycle, with every cell free."""
        arms = np.arange(instance.size) if arms is None else arms
        free = np.ones((len(arms), length), np.bool_)
        frame = cls(arms, instance.curves(arms), cyclic, free, ~free, np.full(len(arms), -1))
        return frame.under_quotas(instance, 0, Schedule(length, [], []), cyclic=cyclic)

    def under_quotas(self, instance: Instance, start: int, others: Schedule, *, cyclic: bool) -> "Frame":
        """With the quotas' rows, when it lies at `start` in a schedule whose other plays are `others`."""
        if not instance.quotas:
            return self
        rows = instance.quotas.rows(self.arms, start, self.length, others, cyclic=cyclic)
        return self._replace(quotas=rows, min_gaps=instance.quotas.min_gaps[self.arms])

    @property
    def length(self) -> int:
        return int(self.free.shape[1])

    def schedule(self, cells: Bools) -> Schedule:
        """The schedule that plays these cells."""
        positions, times = np.nonzero(cells)
        return Schedule(self.length, times, self.arms[positions])

    def cells(self, schedule: Schedule) -> Bools:
        """The cells that a schedule of this length plays. Other arms are left out."""
        cells, inside = np.zeros_like(self.free), np.isin(schedule.arms, self.arms)
        cells[np.searchsorted(self.arms, schedule.arms[inside]), schedule.times[inside]] = True
        return cells
