"""The step `index policy`, which gives a first answer when delays are random.

With random delays, the answer is a policy and not a fixed schedule. An *index policy* gives each arm a fixed
number, its index, and in every round it chooses among the available arms by those numbers.
"""

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Step
from planning.model.features import CONSTRAINTS, RANDOM, WELFARE, WITH_RANDOM
from planning.model.solver_protocol import Task
from planning.schedulers.optimal_policy import best_index_policy


class BestIndexPolicy(Step):
    """Values a few index policies, and offers the one that earns most.

    Their indices are the arms' rewards, the rewards adjusted by the LP's dual prices, and the mean of both.
    """

    name = "index policy"
    supports = RANDOM | WELFARE | CONSTRAINTS
    needs = (WITH_RANDOM,)
    first_work = 0.0

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        return Findings(policy=best_index_policy(task))
