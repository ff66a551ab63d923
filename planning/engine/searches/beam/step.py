"""The engine's step for beam search.

The engine runs a step in *slices*: calls that are each allowed some work, in units of about a second.
"""

from planning.engine.best import BestKnown, Findings
from planning.engine.searches.beam.schedules import beam_cycles, beam_paths
from planning.engine.step import Slice, Step
from planning.model.features import CORE, REST_QUOTAS, WELFARE
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The most units of work in a slice. Later slices are new random trials of this size, so a time limit that
#: cuts one short wastes no more than this.
_MAX_SLICE_WORK = 16.0
#: The least ratio of counted to requested work that is put down to a poor estimate. A lower one means that
#: the problem has too few states to fill the beam, so asking for still more would not help.
_MIN_WORK_RATIO = 0.4


class Beam(Step):
    """Looks for a better schedule by beam search. Each slice starts afresh, and more work widens the beam."""

    name = "beam"
    supports = (CORE - WELFARE) | REST_QUOTAS

    def __init__(self, stream: int = 0) -> None:
        #: This is 0 or 1. Two steps with different streams draw different random numbers.
        self._stream = stream
        #: The work that the last search counted, divided by the work requested of it. It corrects the next
        #: request, since the search can only estimate what a beam of some width will cost.
        self._work_ratio = 1.0

    def next_slice(self, best: BestKnown) -> Slice | None:
        return self.growing_slice(self.first_work).capped(_MAX_SLICE_WORK)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        requested_work = work / self._work_ratio
        nanoseconds = requested_work * WORK_UNIT_NS
        trial = 2 * self.slices_run + self._stream
        if task.horizon:
            schedules = beam_paths(task, nanoseconds, trial)
        else:
            schedules = beam_cycles(task, nanoseconds, trial)
        if schedules:  # The slice has its own clock, so `task.clock.work` is the work of this search alone.
            self._work_ratio = max(_MIN_WORK_RATIO, task.clock.work / requested_work)
        return Findings(schedules)
