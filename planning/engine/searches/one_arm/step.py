"""One arm at a time, for more sweeps with each slice."""

from functools import partial

from planning.engine.best import Best, Found
from planning.engine.searches.one_arm.annealing import anneal
from planning.engine.searches.one_arm.consensus import consensus
from planning.engine.searches.one_arm.schedules import one_arm_schedules
from planning.engine.step import Slice, Step
from planning.model.features import CONSTRAINT, CORE, FACTORS, HISTORY, QUOTAS, WELFARE, WITH_FUNCTION
from planning.model.solver_protocol import Task
from planning.runtime.clock import SECOND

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
        return 2 * self.turn + self._stream

    def next_slice(self, best: Best) -> Slice | None:
        instance = best.task.instance
        if not (
            instance.additive or instance.constraint.hereditary
        ):  # A set function's round grows arm by arm.
            return None
        return Slice(*(min(work, _MOST_WORK) for work in self.growing(self.first)))


class Consensus(_OneArm):
    supports = CORE | QUOTAS | FACTORS

    def run(self, task: Task, best: Best, work: float) -> Found:
        priced = partial(consensus, prices=best.prices, duals=best.cells and best.cells.duals)
        return Found(one_arm_schedules(task, consensus, work * SECOND, self.trial, priced))


class Annealing(_OneArm):
    supports, needs = WELFARE | CONSTRAINT | HISTORY, (WITH_FUNCTION,)

    def run(self, task: Task, best: Best, work: float) -> Found:
        return Found(
            one_arm_schedules(task, partial(anneal, heat=_HEATS[self._stream]), work * SECOND, self.trial)
        )
