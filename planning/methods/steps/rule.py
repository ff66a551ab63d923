"""A named rule, played once."""

from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Slice, Step
from planning.model.method import Method, Task
from planning.runtime.clock import SECOND
from planning.schedulers.playing.choice import choice_cost
from planning.schedulers.playing.rollout import CUT_PERIOD


class Rule(Step):
    """The answer never earns less than a `baseline` rule, and has the guarantee of one that `guarantees`."""

    def __init__(self, method: Method, *, baseline: bool = False, guarantees: bool = False) -> None:
        super().__init__()
        self.name, self._method, self._baseline, self._guarantees = method.name, method, baseline, guarantees

    def next_slice(self, best: Best) -> Slice | None:
        problem = best.task.problem
        work = (best.task.horizon or CUT_PERIOD) * problem.size * choice_cost(problem) / SECOND
        return None if self.turn or self._method.refuses(problem, best.task.horizon) else Slice(work, work)

    def run(self, task: Task, best: Best, work: float) -> Found:
        found = self._method.run(task)
        assert found.schedule
        cut_at = found.cut_at if self._guarantees else None
        return Found([found.schedule], baseline=self._baseline, cut_at=cut_at, attempt=found.schedule)
