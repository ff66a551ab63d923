"""A window of a schedule that is planned again: what surrounds it, and how the new rounds go back in."""

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule


class Window:
    """`length` rounds from `start`. A cycle is rotated to begin there."""

    def __init__(
        self, instance: Instance, schedule: Schedule, start: int, length: int, *, cyclic: bool
    ) -> None:
        if cyclic:
            schedule, start = schedule.repeated(len(schedule), start), 0
        self._instance, self._schedule, self._cyclic = instance, schedule, cyclic
        self._times, self.start, self._stop = schedule.times, start, start + length

    @property
    def inside(self) -> Schedule:
        return self._schedule.window(self.start, self._stop)

    @property
    def outside(self) -> Schedule:
        """The schedule with the window left idle."""
        return self.filled(Schedule(0, [], []))

    def ends(self, arms: Ints, curves: Curves) -> tuple[Curves, Ints]:
        """These arms' curves from the window's first round, and their waits after its last (−1: no play)."""
        schedule, times, size = self._schedule, self._times, self._instance.size
        after = times >= self._stop
        last, following = np.full(size, -NEVER), np.full(size, NEVER)
        # In a cycle, an arm with no play outside the window may be played in its last round.
        last[arms] = self._stop - 1 - len(schedule) if self._cyclic else -curves.start_age
        earlier = after if self._cyclic else times < self.start
        np.maximum.at(last, schedule.arms[earlier], times[earlier] - self._cyclic * len(schedule))
        np.minimum.at(following, schedule.arms[after], times[after] - self._stop)
        ages = np.minimum(self.start - last[arms], curves.max_age)
        return curves.from_time(self.start, ages), np.where(following == NEVER, -1, following)[arms]

    def filled(self, inside: Schedule) -> Schedule:
        """The schedule with these rounds in the window."""
        kept = (self._times < self.start) | (self._times >= self._stop)
        times = np.append(self._times[kept], inside.times + self.start)
        return Schedule(len(self._schedule), times, np.append(self._schedule.arms[kept], inside.arms))
