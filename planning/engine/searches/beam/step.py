"""Beam search, wider with each slice."""

from planning.engine.best import BestKnown, Findings
from planning.engine.searches.beam.schedules import Style, beam_cycles, beam_paths
from planning.engine.step import Slice, Step
from planning.model.features import CORE, REST_QUOTAS, WELFARE
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: Past this much work a slice is no wider, but another trial. A time limit wastes at most one such.
_MOST_WORK = 16.0
#: The work counted may be this many times less than was foreseen, before that is put down to a small problem.
_LEAST_PACE = 0.4


class Beam(Step):
    name, supports = "beam", CORE - WELFARE | REST_QUOTAS

    def __init__(self, style: Style) -> None:
        self._style, self._pace = style, 1.0

    def next_slice(self, best: BestKnown) -> Slice | None:
        return Slice(*(min(work, _MOST_WORK) for work in self.growing_slice(self.first_work)))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        foreseen = work / self._pace
        if task.horizon:
            found = beam_paths(
                task, self._style, foreseen * WORK_UNIT_NS, self.slices_run, best.prices, best.lp_solution
            )
        else:
            found = beam_cycles(task, self._style, foreseen * WORK_UNIT_NS, self.slices_run)
        if found:
            self._pace = max(_LEAST_PACE, task.clock.work / foreseen)
        return Findings(found)
