"""Policies for random delays."""

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Step
from planning.model.features import CONSTRAINTS, RANDOM, WELFARE, WITH_RANDOM
from planning.model.solver_protocol import Task
from planning.schedulers.optimal_policy import best_index_policy


class BestIndexPolicy(Step):
    name, supports, needs, first_work = "index policy", RANDOM | WELFARE | CONSTRAINTS, (WITH_RANDOM,), 0.0

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        return Findings(policy=best_index_policy(task))
