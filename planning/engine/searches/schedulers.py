"""Steps that give the engine a schedule: one that is known, or that of a named scheduler.

Each also reports its schedule as an *attempt*. If the schedule falls short of a quota's minimum, it cannot be
the answer, but the step `repair` can start from it.
"""

import math

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Slice, Step
from planning.model.features import RANDOM
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Task
from planning.relaxation.solve import RELAXATION_FEATURES
from planning.runtime.clock import WORK_UNIT_NS
from planning.schedulers.ladder.guarantee import sure_guarantee
from planning.schedulers.ladder.method import LADDER, ladder_cost
from planning.schedulers.playing.choice import choice_cost
from planning.schedulers.playing.rollout import CUT_PERIOD

#: Where the guarantee does not need it, a ladder may take this share of a unit of work or of a time limit.
_OPTIONAL_LADDER_SHARE = 0.02


class GivenSchedule(Step):
    """Offers a schedule that the caller already has."""

    name = "given"
    supports = RELAXATION_FEATURES
    first_work = 0.0

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        return Findings([self._schedule], attempt=self._schedule)


class SchedulerStep(Step):
    """Runs a scheduler such as greedy once, and offers its schedule.

    With `baseline`, the engine's answer never earns less than this schedule, not even for the sake of a
    shorter cycle. The step reports whether the scheduler had to cut its cycle short, since that weakens the
    guarantee that the answer inherits.
    """

    def __init__(self, method: Method, *, baseline: bool = False) -> None:
        self.name = method.name
        self.supports = method.supports - RANDOM  # Random delays call for a policy, not a schedule.
        self.needs = method.needs
        self._method = method
        self._is_baseline = baseline

    def next_slice(self, best: BestKnown) -> Slice | None:
        """Ask once for the work of weighing every arm in every round."""
        if self.slices_run:
            return None
        instance = best.task.instance
        # A cycle's length is not known yet, so the estimate takes the length at which a long one is cut.
        n_rounds = best.task.horizon or CUT_PERIOD
        work = n_rounds * instance.size * choice_cost(instance) / WORK_UNIT_NS
        return Slice(work, work)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        outcome = self._method.run(task)
        assert outcome.schedule
        return Findings(
            [outcome.schedule],
            is_baseline=self._is_baseline,
            cuts={} if task.clock.overdue else {self.name: outcome.cut_at},
            attempt=outcome.schedule,
        )


class LadderStep(SchedulerStep):
    """Runs `ladder` as a baseline, on the instances where its guarantee holds without chance."""

    def __init__(self) -> None:
        super().__init__(LADDER, baseline=True)

    def next_slice(self, best: BestKnown) -> Slice | None:
        """Ask for work if the guarantee needs it, or if it is little and might give a better answer."""
        task = best.task
        guarantee = sure_guarantee(task.instance)
        if self.slices_run or guarantee is None:
            return None
        has_ratio = best.shows_ratio(guarantee.ratio)
        if has_ratio and best.finished:
            return None
        work = ladder_cost(task) / WORK_UNIT_NS
        if has_ratio and work > _OPTIONAL_LADDER_SHARE * min(task.effort, task.clock.limit or math.inf):
            return None
        return Slice(work, work)
