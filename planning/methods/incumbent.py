"""The best schedules found so far."""

import math
from typing import NamedTuple

from planning.model.evaluate import evaluate
from planning.model.method import Task
from planning.model.result import meets
from planning.model.schedule import Schedule

#: Cycles whose values differ by less than this share count as equally good.
ABOUT_EQUAL = 1e-4


class Candidate(NamedTuple):
    value: float
    schedule: Schedule
    method: str


class Incumbent:
    """Keeps every schedule that no other matches in both value and brevity."""

    def __init__(self, task: Task) -> None:
        self.task = task
        #: Nothing worth less than this is returned, however short.
        self.floor = 0.0
        #: Where greedy's cycle was cut, which weakens the guarantee that it lends.
        self.cut_at: int | None = None
        self._front = [Candidate(0.0, Schedule(task.horizon or 1, [], []), "greedy")]

    def offer(self, schedule: Schedule | None, method: str) -> float:
        """Consider a schedule, and return its value."""
        cyclic = self.task.horizon is None
        if schedule is None:
            return -math.inf
        if cyclic and len(schedule := schedule.shortest_period()) > (self.task.max_period or math.inf):
            return -math.inf
        new = Candidate(evaluate(self.task.problem, schedule, cyclic=cyclic), schedule, method)
        if not any(_matches(old, new) for old in self._front):
            self._front = [old for old in self._front if not _matches(new, old)] + [new]
        return new.value

    @property
    def top(self) -> Candidate:
        return max(self._front, key=lambda candidate: candidate.value)

    def choice(self, bound: float) -> Candidate:
        """The shortest of about the best value. A proved optimum is not given up for brevity."""
        best = self.top.value
        least = best * (1 - (1e-11 if meets(best, bound) else ABOUT_EQUAL))
        good = [c for c in self._front if c.value >= min(best, max(least, self.floor * (1 - 1e-12)))]
        return min(good, key=lambda candidate: len(candidate.schedule))


def _matches(one: Candidate, other: Candidate) -> bool:
    # Rounding must not decide, or scaling the rewards would change the answer.
    return one.value >= other.value - 1e-13 * abs(other.value) and len(one.schedule) <= len(other.schedule)
