"""The part of a schedule that an integer program decides.

A *frame* is some arms over some consecutive rounds: a whole horizon, a whole cycle, or a window of either
that is planned again while the rest stays as it is. A *cell* is one arm in one round. A *quota* is a lower or
an upper limit on the plays of some arms in some rounds.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule

#: The entry of `Frame.waits` for an arm that is not played after the frame.
NO_NEXT_PLAY = -1


class Frame(NamedTuple):
    """Some arms over consecutive rounds. Every array is indexed by position in `arms`, and then by round."""

    #: The arms' numbers in the instance, in rising order.
    arms: Ints
    #: Their payoffs. `curves.start_age` counts the rounds from each arm's last play to the frame's first.
    curves: Curves
    #: Whether the frame is a whole cycle, so that its first round follows its last.
    cyclic: bool
    #: The cells that the program decides. Any other cell stays as it is in `played`.
    free: Bools
    #: The cells that the current schedule plays.
    played: Bools
    #: For each arm, the rounds that lie between the frame's end and its next play, or else `NO_NEXT_PLAY`.
    waits: Ints
    #: The quotas as linear rows over the cells, if the instance has any.
    quotas: QuotaRows | None = None
    #: If this is given, a quota may fall short of its minimum, and each missing play costs this much.
    penalty: float | None = None
    #: For each arm, the least gap between two of its plays that the quotas allow, in rounds.
    min_gaps: Ints | None = None
    #: The time of the frame's first round in the whole schedule.
    start: int = 0
    #: An amount that is added to the payoff of a play, for each cell or for all alike.
    bonus: Floats | float = 0.0

    @classmethod
    def whole(cls, instance: Instance, length: int, *, cyclic: bool, arms: Ints | None = None) -> "Frame":
        """The frame of a whole horizon or cycle, with every cell free. By default it holds all the arms."""
        if arms is None:
            arms = np.arange(instance.size)
        free = np.ones((len(arms), length), np.bool_)
        waits = np.full(len(arms), NO_NEXT_PLAY)
        frame = cls(arms, instance.curves(arms), cyclic, free, played=np.zeros_like(free), waits=waits)
        no_plays = Schedule(length, [], [])
        return frame.under_quotas(instance, 0, no_plays, cyclic=cyclic)

    def under_quotas(self, instance: Instance, start: int, others: Schedule, *, cyclic: bool) -> "Frame":
        """A copy with `quotas` and `min_gaps` filled in.

        The frame begins at the time `start` of a schedule, and `cyclic` says whether that schedule is a
        cycle. `others` holds its plays outside the frame, which use up a part of each quota.
        """
        if not instance.quotas:
            return self
        rows = instance.quotas.rows(self.arms, start, self.length, others, cyclic=cyclic)
        return self._replace(quotas=rows, min_gaps=instance.quotas.min_gaps[self.arms])

    @property
    def length(self) -> int:
        """The number of rounds."""
        return int(self.free.shape[1])

    def schedule(self, cells: Bools) -> Schedule:
        """The schedule that plays these cells."""
        positions, times = np.nonzero(cells)
        return Schedule(self.length, times, self.arms[positions])

    def cells(self, schedule: Schedule) -> Bools:
        """The cells that a schedule of the frame's length plays. Arms outside the frame are ignored."""
        in_frame = np.isin(schedule.arms, self.arms)
        positions = np.searchsorted(self.arms, schedule.arms[in_frame])
        cells = np.zeros_like(self.free)
        cells[positions, schedule.times[in_frame]] = True
        return cells
