"""The step `exact` under random delays, which finds the optimal policy by value iteration.

With random delays the answer is not a schedule but a *policy*: a rule that picks the arms to play from the
state of all the arms. The method itself is in `planning.exact.states.decisions`.
"""

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Slice, Step
from planning.exact.states.decisions import value_iteration_fits
from planning.model.features import CONSTRAINTS, RANDOM, WELFARE, WITH_RANDOM
from planning.model.solver_protocol import Task
from planning.schedulers.optimal_policy import optimal_policy

#: Value iteration is abandoned once it has failed with this many units of work, of about a second each.
_MAX_WORK = 1e4


class ExactValueIteration(Step):
    """Finds the optimal policy and its value, which ends the run.

    A slice is one call of `run`. Each starts afresh, with more work than the last. Slices are offered if the
    states fit in memory, until one has had `_MAX_WORK`.
    """

    name = "exact"
    variant = "value iteration"
    supports = RANDOM | WELFARE | CONSTRAINTS
    needs = (WITH_RANDOM,)
    first_work = 5.0
    can_prove = True
    memory_intensive = True

    def next_slice(self, best: BestKnown) -> Slice | None:
        if not value_iteration_fits(best.task) or self.last_work >= _MAX_WORK:
            return None
        # The first slice accepts any amount of work, since a small problem needs very little.
        return self.growing_slice(0.0 if self.slices_run == 0 else self.first_work)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        outcome = optimal_policy(task, work)
        if outcome is None:
            return Findings()
        return Findings(policy=outcome, bound=outcome.bound, bound_is_optimum=True, search_complete=True)
