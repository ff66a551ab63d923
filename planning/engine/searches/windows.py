"""Cuts a window of consecutive rounds out of a schedule, so that a search can plan those rounds again.

The plays outside the window stay fixed. They matter to the search in two ways: an arm's last play before the
window sets its *age* (the rounds since that play) at the window's start, and its first play after the window
needs the arm to have rested by then.
"""

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule


class Window:
    """The `length` rounds of a schedule from the time `start`.

    A cyclic schedule is first rotated so that the window starts at time 0, and so never wraps around. The
    schedules that the window returns keep that rotation.
    """

    def __init__(
        self, instance: Instance, schedule: Schedule, start: int, length: int, *, cyclic: bool
    ) -> None:
        if cyclic:
            schedule = schedule.repeated(len(schedule), start)
            start = 0
        self._instance = instance
        self._schedule = schedule
        self._cyclic = cyclic
        #: The time of each play in `schedule.arms`.
        self._times = schedule.times
        self.start = start
        self._stop = start + length

    @property
    def inside(self) -> Schedule:
        """The window's rounds as they are in the schedule."""
        return self._schedule.window(self.start, self._stop)

    @property
    def outside(self) -> Schedule:
        """The whole schedule, with nothing played in the window."""
        return self.with_inside(Schedule(0, [], []))

    def boundary_conditions(self, arms: Ints, curves: Curves) -> tuple[Curves, Ints]:
        """What the fixed plays impose on these arms, whose payoffs are `curves`, at the window's two edges.

        Return their curves with the window's first round as time 0, which includes their ages then, and their
        *waits*. An arm's wait is the number of rounds between the window and its next play: 0 if that comes
        right after the window, and −1 if there is none.
        """
        played = self._schedule.arms
        times = self._times
        is_after = times >= self._stop

        # `NEVER` is a huge number of rounds, which stands for no play at all.
        last_plays = np.full(self._instance.size, -NEVER)
        if self._cyclic:
            # The plays after the window also come before it, one period earlier. An arm with no such play
            # could be given the window's last round, so it is safest to assume that it was.
            period = len(self._schedule)
            last_plays[arms] = self._stop - 1 - period
            np.maximum.at(last_plays, played[is_after], times[is_after] - period)
        else:
            is_before = times < self.start
            last_plays[arms] = -curves.start_age
            np.maximum.at(last_plays, played[is_before], times[is_before])
        ages = np.minimum(self.start - last_plays[arms], curves.max_age)

        waits = np.full(self._instance.size, NEVER)
        np.minimum.at(waits, played[is_after], times[is_after] - self._stop)
        waits[waits == NEVER] = -1
        return curves.from_time(self.start, ages), waits[arms]

    def with_inside(self, inside: Schedule) -> Schedule:
        """The whole schedule, with the window's plays replaced by those of `inside`."""
        is_outside = (self._times < self.start) | (self._times >= self._stop)
        times = np.append(self._times[is_outside], inside.times + self.start)
        arms = np.append(self._schedule.arms[is_outside], inside.arms)
        return Schedule(len(self._schedule), times, arms)
