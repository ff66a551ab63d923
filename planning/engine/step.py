"""How a step is declared."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from planning.engine.best import BestKnown, Findings
from planning.model.features import Features, Need, refusal_reason
from planning.model.solver_protocol import Task

#: Each slice may be this many times the last, so that the cheap proof comes first.
SLICE_GROWTH = 4.0
#: A growing slice is at least so many times the last.
_LEAST_GROWTH = 1.5


class Slice(NamedTuple):
    """The least work that is worth starting, and the most that is wanted now."""

    least: float
    most: float


class Step(ABC):
    """A way to raise the value, lower the bound, or both. One object serves one run, a slice at a time.

    Work is counted on the clock, in units of about a second.
    """

    #: Names the step in messages, and the method of a schedule that it finds.
    name: str
    #: It runs where every feature is one that it supports.
    supports: Features = frozenset()
    needs: tuple[Need, ...] = ()
    #: The work of the first slice. The loop lowers it in a run whose whole budget is under 1.
    first_work: float = 0.03
    #: Given enough work and memory, it proves the optimum.
    can_prove: ClassVar[bool] = False
    #: It may fill the memory limit, so two such steps never run at once.
    memory_intensive: ClassVar[bool] = False
    #: A slice that is cut short has found nothing that a longer one would miss, so its schedules count.
    anytime: ClassVar[bool] = False
    #: Its slice fills most of a lane, so meanwhile the other steps share out all the rest.
    long_running: ClassVar[bool] = False
    #: The slices so far, and the work allowed to the last of them. The loop keeps both.
    slices_run, last_work = 0, 0.0

    def applies(self, task: Task) -> bool:
        return not refusal_reason(task.instance, task.horizon, self.supports, self.needs)

    def next_slice(self, best: BestKnown) -> Slice | None:
        """None while there is nothing to do. This default suits a step that starts afresh each time."""
        return self.growing_slice(self.first_work)

    def growing_slice(self, least: float) -> Slice:
        """A slice larger than the last, and of at least this much."""
        return Slice(
            max(least, _LEAST_GROWTH * self.last_work),
            max(least, self.first_work, SLICE_GROWTH * self.last_work),
        )

    @abstractmethod
    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        """Do about this much work, counting it on `task.clock`, and stop early if that clock expires."""
