"""A planning problem that is its own source: can a schedule earn a given total?

This gives a family that is planted directly as a planning problem the same interface as the others.
"""

from typing import Any, Self

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.evaluate import evaluate
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem
from planning.model.schedule import Schedule
from reductions.hardness.base import Reduction


class RewardTarget(Reduction[list[list[str]]]):
    """Can a schedule of `horizon` rounds earn `threshold`?

    A solution is a schedule, as the arms' names for each round. Its score is what it earns.
    """

    name = "target"

    def __init__(self, problem: Problem, horizon: int, threshold: int) -> None:
        self.horizon: int = whole_number(horizon, "the horizon", most=MAX_HORIZON)
        self.threshold = whole_number(threshold, "the threshold")
        self.source = {"horizon": self.horizon, "threshold": self.threshold}
        self.question = f"can a schedule earn {self.threshold} in {self.horizon} rounds?"
        self._set_problem(problem)

    @classmethod
    def rebuild(cls, source: dict[str, Any], problem: Problem) -> Self:
        return cls(problem, **source)

    def score(self, solution: list[list[str]]) -> float:
        if len(solution) != self.horizon:
            raise InputError(f"the schedule has {len(solution)} rounds; give one of {self.horizon}")
        return evaluate(self.problem, solution)

    def to_schedule(self, solution: list[list[str]]) -> list[list[str]]:
        self.score(solution)  # This raises an error unless the solution is valid.
        return [list(arms) for arms in solution]

    def _read_solution(self, schedule: Schedule) -> list[list[str]]:
        return self._padded_schedule(self._best_block(schedule))

    def describe(self, solution: list[list[str]]) -> dict[str, Any]:
        return {"earned": self.score(solution), "target": self.threshold, "schedule": solution}
