"""One arm at a time, for more sweeps with each slice."""

from functools import partial

from planning.engine.best import BestKnown, Findings
from planning.engine.searches.one_arm.admm import consensus
from planning.engine.searches.one_arm.annealing import anneal
from planning.engine.searches.one_arm.schedules import one_arm_schedules
from planning.engine.step import Slice, Step
from planning.model.features import CONSTRAINT, CORE, FACTORS, HISTORY, QUOTAS, WELFARE, WITH_FUNCTION
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: Past this much work a slice is no longer, but another trial.
_MOST_WORK = 16.0
#: The noise of each annealing stream. Plays whose values differ finely need less.
_HEATS = (1.0, 0.2)


class _OneArm(Step):
    """Steps with different `stream`s draw different random numbers."""

    name = "one-arm"

    def __init__(self, stream: int) -> None:
        self._stream = stream

    @property
    def trial(self) -> int:
        return 2 * self.slices_run + self._stream

    def next_slice(self, best: BestKnown) -> Slice | None:
        instance = best.task.instance
        if not (
            instance.additive or instance.constraint.hereditary
        ):  # A set function's round grows arm by arm.
            return None
        return Slice(*(min(work, _MOST_WORK) for work in self.growing_slice(self.first_work)))


class OneArmAdmm(_OneArm):
    supports = CORE | QUOTAS | FACTORS

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        priced = partial(
            consensus, prices=best.prices, duals=best.lp_solution and best.lp_solution.quota_duals
        )
        return Findings(one_arm_schedules(task, consensus, work * WORK_UNIT_NS, self.trial, priced))


class OneArmAnnealing(_OneArm):
    supports, needs = WELFARE | CONSTRAINT | HISTORY, (WITH_FUNCTION,)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        return Findings(
            one_arm_schedules(
                task, partial(anneal, heat=_HEATS[self._stream]), work * WORK_UNIT_NS, self.trial
            )
        )
