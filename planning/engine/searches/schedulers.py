"""A named rule that is played once, or a schedule that is given."""

from planning.engine.best import Best, Found
from planning.engine.step import Slice, Step
from planning.model.features import RANDOM
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Task
from planning.relaxation.solve import RELAXED
from planning.runtime.clock import SECOND
from planning.schedulers.playing.choice import choice_cost
from planning.schedulers.playing.rollout import CUT_PERIOD


class Given(Step):
    """A schedule that is known already. If it falls short of a quota, it is there to be repaired."""

    name, supports, first = "given", RELAXED, 0.0

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def run(self, task: Task, best: Best, work: float) -> Found:
        return Found([self._schedule], attempt=self._schedule)


class NamedRule(Step):
    """The answer never earns less than a `baseline` rule, and has the guarantee of one that `guarantees`."""

    def __init__(self, method: Method, *, baseline: bool = False, guarantees: bool = False) -> None:
        self.name, self._method, self._baseline, self._guarantees = method.name, method, baseline, guarantees
        self.supports, self.needs = method.supports - RANDOM, method.needs

    def next_slice(self, best: Best) -> Slice | None:
        instance = best.task.instance
        work = (best.task.horizon or CUT_PERIOD) * instance.size * choice_cost(instance) / SECOND
        return None if self.turn else Slice(work, work)

    def run(self, task: Task, best: Best, work: float) -> Found:
        found = self._method.run(task)
        assert found.schedule
        cut_at = found.cut_at if self._guarantees else None
        return Found([found.schedule], baseline=self._baseline, cut_at=cut_at, attempt=found.schedule)
