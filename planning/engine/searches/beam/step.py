"""Beam search, wider with each slice."""

from planning.engine.best import Best, Found
from planning.engine.searches.beam.schedules import Style, beam_cycles, beam_paths
from planning.engine.step import Slice, Step
from planning.model.features import CORE, RESTS, WELFARE
from planning.model.solver_protocol import Task
from planning.runtime.clock import SECOND

#: Past this much work a slice is no wider, but another trial. A time limit wastes at most one such.
_MOST_WORK = 16.0
#: The work counted may be this many times less than was foreseen, before that is put down to a small problem.
_LEAST_PACE = 0.4


class Beam(Step):
    name, supports = "beam", CORE - WELFARE | RESTS

    def __init__(self, style: Style) -> None:
        self._style, self._pace = style, 1.0

    def next_slice(self, best: Best) -> Slice | None:
        return Slice(*(min(work, _MOST_WORK) for work in self.growing(self.first)))

    def run(self, task: Task, best: Best, work: float) -> Found:
        foreseen = work / self._pace
        if task.horizon:
            found = beam_paths(task, self._style, foreseen * SECOND, self.turn, best.prices, best.cells)
        else:
            found = beam_cycles(task, self._style, foreseen * SECOND, self.turn)
        if found:
            self._pace = max(_LEAST_PACE, task.clock.work / foreseen)
        return Found(found)
