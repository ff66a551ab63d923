"""Overlapping pairs and triples of arms, for long delays."""

from planning.bounds.overlap import OVERLAP_NEEDS, overlap_bound
from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Slice, Step
from planning.model.method import Task

#: It runs once, for about this much work.
_WORK = 7.0


class Overlap(Step):
    name, needs = "overlap", OVERLAP_NEEDS

    def next_slice(self, best: Best) -> Slice | None:
        return None if self.turn or best.tight else Slice(_WORK, _WORK)

    def run(self, task: Task, best: Best, work: float) -> Found:
        return Found(bound=best.bound.lowered(overlap_bound(task), self.name))
