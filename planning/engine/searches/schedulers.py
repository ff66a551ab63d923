"""A named rule that is played once, or a schedule that is given."""

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Slice, Step
from planning.model.features import RANDOM
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Task
from planning.relaxation.solve import RELAXATION_FEATURES
from planning.runtime.clock import WORK_UNIT_NS
from planning.schedulers.playing.choice import choice_cost
from planning.schedulers.playing.rollout import CUT_PERIOD


class GivenSchedule(Step):
    """A schedule that is known already. If it falls short of a quota, it is there to be repaired."""

    name, supports, first_work = "given", RELAXATION_FEATURES, 0.0

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        return Findings([self._schedule], attempt=self._schedule)


class SchedulerStep(Step):
    """The answer never earns less than a `baseline` rule, and has the guarantee of one that `guarantees`."""

    def __init__(self, method: Method, *, baseline: bool = False, guarantees: bool = False) -> None:
        self.name, self._method, self._baseline, self._guarantees = method.name, method, baseline, guarantees
        self.supports, self.needs = method.supports - RANDOM, method.needs

    def next_slice(self, best: BestKnown) -> Slice | None:
        instance = best.task.instance
        work = (best.task.horizon or CUT_PERIOD) * instance.size * choice_cost(instance) / WORK_UNIT_NS
        return None if self.slices_run else Slice(work, work)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        found = self._method.run(task)
        assert found.schedule
        cut_at = found.cut_at if self._guarantees else None
        return Findings([found.schedule], is_baseline=self._baseline, cut_at=cut_at, attempt=found.schedule)
