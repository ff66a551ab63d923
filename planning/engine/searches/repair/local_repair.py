"""Repairs a schedule that falls short of some lower limits, one patch at a time."""

import numpy as np

from planning.engine.searches.neighbourhoods.moves import ground_of, replan_patch
from planning.engine.searches.neighbourhoods.shapes import Generator, Patch
from planning.exact.ilp.round_model import initial_round_model
from planning.model.rules.quota_table import Windows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: A missing play costs as much as this many of the best plays.
_PENALTY = 100
#: The rounds in a patch at first and at least, and their change after a move that did not help, or did.
_FIRST_LENGTH, _LEAST_LENGTH, _GROW, _SHRINK = 8, 4, 1.4, 0.9
#: A patch frees about this many cells of arms that could stand in, and at most so many of a quota's arms.
_STAND_IN_CELLS, _OWN_ARMS = 300, 12
#: The work of one move, for each round of its patch.
_ROUND_WORK = 0.006
#: What a move takes beside its ILP.
_MOVE_NS = 1e6


class LocalRepair:
    """`schedule` passes no upper limit, and falls short less and less."""

    def __init__(self, task: Task, schedule: Schedule) -> None:
        self.schedule, self._length = schedule, float(_FIRST_LENGTH)
        self._rng = np.random.default_rng(task.seed)
        self.broken, self.missing = self._judged(task, schedule)

    @staticmethod
    def _judged(task: Task, schedule: Schedule) -> tuple[Windows, float]:
        """The broken windows, and the plays that they lack."""
        windows, counts = task.instance.quotas.broken(schedule, cyclic=task.horizon is None)
        return windows, np.inf if np.any(counts > windows.upper) else float(np.sum(windows.lower - counts))

    def _patch(self, task: Task, rng: Generator) -> Patch:
        """Around a round in which one of the broken quotas could get a play."""
        rounds, at = len(self.schedule), rng.integers(len(self.broken.quotas))
        calendar, quota, length = task.instance.quotas, self.broken.quotas[at], min(rounds, int(self._length))
        listed = calendar.rounds_of(quota, rounds).tolist()
        middle = (
            rng.choice(listed) if listed else rng.integers(self.broken.starts[at], self.broken.ends[at] + 1)
        )
        start = int(middle) - length // 2
        start = min(max(start, 0), rounds - length) if task.horizon else start % rounds
        others = ground_of(task, self.schedule, initial_round_model(task.instance).block, None, rng).arms
        arms = np.union1d(
            rng.permutation(calendar.arms_of(quota))[:_OWN_ARMS], others[: max(4, _STAND_IN_CELLS // length)]
        )
        return Patch(start, arms, np.ones((len(arms), length), np.bool_), loose=True)

    def advance(self, task: Task, work: float) -> bool:
        """Go on until the clock has counted `work`. True once every quota is met."""
        instance, clock = task.instance, task.clock
        penalty = _PENALTY * max(instance.best_payoffs.max(), np.abs(instance.at_peak.pay).max()) or 1.0
        while self.missing and clock.work < work and not clock.expired:
            patch, before = self._patch(task, self._rng), self.missing
            allowed = min(_ROUND_WORK * max(self._length, _FIRST_LENGTH), work)
            clock.count(_MOVE_NS)
            solved = replan_patch(
                task, initial_round_model(task.instance), self.schedule, patch, None, allowed, penalty
            )
            for other in solved.schedules:
                if (judged := self._judged(task, other))[1] <= self.missing:
                    self.schedule, (self.broken, self.missing) = other, judged
            self._length = max(_LEAST_LENGTH, self._length * (_SHRINK if self.missing < before else _GROW))
            if not solved.ran or self._length > 4 * len(self.schedule):
                self._length = _FIRST_LENGTH
        return not self.missing
