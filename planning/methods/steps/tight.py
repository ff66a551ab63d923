"""A cycle that meets the relaxation, or a proof that there is none."""

from planning.bounds.relaxation import relax
from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Slice, Step
from planning.model.method import ADDITIVE, FIXED, LONG_RUN, Task
from planning.model.result import ROUNDING, below
from planning.search.tight.cycles import CycleSearch
from planning.search.tight.rules import ONLY_GAPS, without_loss

#: A slice goes on where the last one stopped, so none need be longer than this.
_MOST_WORK = 1.0


class Tight(Step):
    name, needs, proves, hungry, anytime = (
        "depth first",
        (FIXED, ADDITIVE, LONG_RUN, ONLY_GAPS),
        True,
        True,
        True,
    )

    def __init__(self) -> None:
        super().__init__()
        self._search: CycleSearch | None = None

    def next_slice(self, best: Best) -> Slice | None:
        over = self.turn and (self._search is None or self._search.over)
        if over or below(best.bound.value, relax(best.task).value, ROUNDING):
            return None
        return Slice(*(min(work, _MOST_WORK) for work in self.growing(self.first)))

    def run(self, task: Task, best: Best, work: float) -> Found:
        if not self.turn and (rules := without_loss(task)):
            self._search = CycleSearch(rules)
        if (search := self._search) is None:
            return Found()
        search.advance(task, work)
        return Found([*filter(None, [search.schedule])], unmet=search.exhausted)
