"""Groups of the best arms, solved exactly."""

from planning.bounds.grouped import grouped_bound
from planning.bounds.long_run import as_long_run, from_long_run, is_long
from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Slice, Step
from planning.model.method import ADDITIVE, FIXED, HEREDITARY, Task

#: The first guess at the states that one unit of work allows a group. Each slice corrects it.
_STATES_PER_WORK = 250_000
_STATES_PER_MB = 5000


class Groups(Step):
    name, needs, first, hungry = "grouped", (FIXED, ADDITIVE, HEREDITARY), 0.06, True

    def __init__(self) -> None:
        super().__init__()
        self._rate = float(_STATES_PER_WORK)

    def next_slice(self, best: Best) -> Slice | None:
        full = self.last * self._rate > best.task.memory_limit * _STATES_PER_MB
        return (
            None
            if best.tight or full or not best.task.problem.constraint.priceable
            else super().next_slice(best)
        )

    def run(self, task: Task, best: Best, work: float) -> Found:
        states = work * self._rate
        value = grouped_bound(task, states, best.prices)
        if is_long(task):
            value = min(value, from_long_run(task, grouped_bound(as_long_run(task), states)))
        self._rate = min(_STATES_PER_WORK, states / max(task.clock.work, 1e-9))
        return Found(bound=best.bound.lowered(value, self.name))
