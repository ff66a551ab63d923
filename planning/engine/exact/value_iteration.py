"""The optimal policy under random delays, by value iteration."""

from planning.engine.best import Best, Found
from planning.engine.step import Slice, Step
from planning.exact.states.decisions import fits
from planning.model.features import CONSTRAINTS, RANDOM, WELFARE, WITH_RANDOM
from planning.model.solver_protocol import Task
from planning.schedulers.optimal_policy import optimal_policy

#: Value iteration that has not settled after this much work never will.
_MOST_WORK = 1e4


class ValueIteration(Step):
    name, supports, needs = "exact", RANDOM | WELFARE | CONSTRAINTS, (WITH_RANDOM,)
    first, proves, hungry = 5.0, True, True

    def next_slice(self, best: Best) -> Slice | None:
        return (
            self.growing(0.0 if not self.turn else self.first)
            if fits(best.task) and self.last < _MOST_WORK
            else None
        )

    def run(self, task: Task, best: Best, work: float) -> Found:
        found = optimal_policy(task, work)
        return Found(policy=found, bound=found.bound, tight=True, complete=True) if found else Found()
