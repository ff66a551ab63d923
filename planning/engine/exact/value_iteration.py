"""The optimal policy under random delays, by value iteration."""

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Slice, Step
from planning.exact.states.decisions import value_iteration_fits
from planning.model.features import CONSTRAINTS, RANDOM, WELFARE, WITH_RANDOM
from planning.model.solver_protocol import Task
from planning.schedulers.optimal_policy import optimal_policy

#: Value iteration that has not settled after this much work never will.
_MOST_WORK = 1e4


class ExactValueIteration(Step):
    name, supports, needs = "exact", RANDOM | WELFARE | CONSTRAINTS, (WITH_RANDOM,)
    first_work, can_prove, memory_intensive = 5.0, True, True

    def next_slice(self, best: BestKnown) -> Slice | None:
        return (
            self.growing_slice(0.0 if not self.slices_run else self.first_work)
            if value_iteration_fits(best.task) and self.last_work < _MOST_WORK
            else None
        )

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        found = optimal_policy(task, work)
        return (
            Findings(policy=found, bound=found.bound, bound_is_optimum=True, search_complete=True)
            if found
            else Findings()
        )
