"""Pinwheel packing at any density, as a recharging problem."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.methods.planner import plan
from planning.methods.registry import custom_method
from planning.model.evaluate import gaps
from planning.model.inputs.fields import check_arms
from planning.model.inputs.names import look_up
from planning.model.limits import MAX_CELLS, MAX_PERIOD
from planning.model.problems import Recharging
from planning.model.schedule import Schedule
from planning.runtime.clock import Progress
from planning.schedulers.playing.rollout import common_period
from reductions.hardness.base import Answer, Reduction
from reductions.hardness.pinwheel import Pinwheel, checked_periods

#: The tasks of each round, counted from 0, as a cycle; None if there is none.
Rounds: TypeAlias = list[list[int]] | None
#: Periods are first tried at no more than this many times the number of tasks, for half of so many seconds.
_SHORT_PERIODS, _SHORT_SECONDS = 32, 2.0


def _in_rotation(periods: list[int], k: int) -> Rounds:
    """The tasks of each period take turns on machines of their own, if there are enough."""
    alike: dict[int, list[int]] = {}
    for task, period in enumerate(periods):
        alike.setdefault(period, []).append(task)
    turns = [(min(period, len(tasks)), tasks) for period, tasks in alike.items()]
    lap = common_period((length for length, _ in turns), MAX_PERIOD // min(k, len(periods)))
    if lap is None or sum(-(-len(tasks) // length) for length, tasks in turns) > k:
        return None
    return [[task for length, tasks in turns for task in tasks[t % length :: length]] for t in range(lap)]


class PinwheelPacking(Reduction[Rounds]):
    r"""Pinwheel packing: can k machines run each task at least once in every window of its period?

    A task of period :math:`a` is a recharging arm that pays :math:`\min(\tau, a)` after :math:`\tau` rounds.
    It earns 1 a round if it is never late, and less if it ever is. So the tasks can be packed exactly when
    the long-run optimum is their number. This holds at any `density`, :math:`\sum_i 1/a_i`.

    A solution is a *rota*: a cycle with a list of tasks for each round, counted from 0. It scores the number
    of tasks. None stands for no rota, and scores 0.

    Parameters
    ----------
    periods : list of int
        Each task's period, in rounds. Task i runs at least once in any `periods[i]` rounds.
    k : int, default 1
        The number of machines, each of which runs one task in a round.

    Examples
    --------
    >>> import reductions
    >>> reductions.PinwheelPacking([3, 4, 8]).solve().verdict
    'yes'
    >>> reductions.PinwheelPacking([2, 3, 100]).solve().verdict
    'no'
    """

    name = "pinwheel-packing"
    question = "is there a rota that runs each task once in every window of its period?"

    def __init__(self, periods: Iterable[int], k: int = 1) -> None:
        self.periods, self.density = checked_periods(periods)
        self.k = whole_number(k, "k, the number of machines,")
        if len(self.periods) * max(self.periods, default=0) > MAX_CELLS:
            raise InputError(
                f"the tasks × the longest period are over the limit of {MAX_CELLS:,}; shorten it"
            )
        self.horizon, self.threshold = None, len(self.periods)
        self.source = {"periods": self.periods, "k": self.k}
        names = [f"task {j}" for j in range(1, len(self.periods) + 1)]
        payoffs = [np.arange(1.0, period + 1).tolist() for period in self.periods]
        self._finish(Recharging(payoffs, k=self.k, names=names))

    def _cycle(self, rota: Sequence[Sequence[int]]) -> Schedule:
        for tasks in rota:
            check_arms(tasks, self.problem.names, "the rota")
        return Schedule.of(rota)

    def _late(self, cycle: Schedule) -> list[int]:
        """The tasks that some window lacks."""
        longest = np.zeros(len(self.periods), np.int64)
        np.maximum.at(longest, cycle.arms, gaps(cycle, cyclic=True))
        return list(np.flatnonzero((longest == 0) | (longest > self.periods)).tolist())

    def score(self, solution: Rounds) -> float:
        if solution is None:
            return 0
        cycle = self._cycle(solution)
        if crowded := [
            t for t, tasks in enumerate(solution, 1) if len(set(tasks)) < len(tasks) or len(tasks) > self.k
        ]:
            raise InputError(f"that is no rota: round {crowded[0]} repeats a task or has more than {self.k}")
        if late := self._late(cycle):
            raise InputError(
                f"that is no rota: task {late[0] + 1} waits more than {self.periods[late[0]]} rounds"
            )
        return self.threshold

    def to_schedule(self, solution: Rounds) -> list[list[str]]:
        return self._cycle(solution if self.score(solution) and solution else [[]]).named(self.problem.names)

    def _solution(self, schedule: Schedule) -> Rounds:
        return None if self._late(schedule) else [list(tasks) for tasks in schedule]

    def solve(self, time_limit: float | None = None, progress: Progress | None = None) -> Answer[Rounds]:
        if (rota := _in_rotation(self.periods, self.k) or self._with_shorter_periods(time_limit)) is None:
            return self._decided(time_limit, progress)
        return self.answer(plan(self.problem, method=custom_method(lambda: rota, name="rotation")))

    def _with_shorter_periods(self, time_limit: float | None) -> Rounds:
        """A rota that also serves the longest periods far sooner than they need has far fewer states."""
        shorter = [min(period, _SHORT_PERIODS * len(self.periods)) for period in self.periods]
        if shorter == self.periods:
            return None
        return (
            PinwheelPacking(shorter, self.k)
            .solve(min(time_limit or _SHORT_SECONDS, _SHORT_SECONDS) / 2)
            .solution
        )

    def describe(self, solution: Rounds) -> dict[str, Any]:
        """Put a rota in the source's own terms, as `banditplan generate --solve` prints it.

        Parameters
        ----------
        solution : list of list of int, or None
            The tasks of each round.

        Returns
        -------
        dict
            The `density`, and the `rota` by the tasks' names. On one machine it has a task for each round,
            and a spare round repeats the task before.
        """
        rota: list[Any] | None = solution and self._cycle(solution).named(self.problem.names)
        if rota and self.k == 1:
            last = next(names for names in reversed(rota) if names)
            rota = [(last := names or last)[0] for names in rota]
        return {"density": str(self.density), "rota": rota}


def pinwheel_question(periods: Iterable[int], question: str | None = None, k: int = 1) -> Reduction[Any]:
    """Packing, or above density 1 on one machine covering, unless `question` says which.

    At density 1 on one machine the two are the same question, and the smaller blocking form serves.
    """
    listed, density = checked_periods(periods)
    packing = density <= 1 or k != 1
    if question is not None:
        packing = look_up({"packing": True, "covering": False}, question, "question")
    if not packing and k != 1:
        raise InputError("covering is decided for one machine only; drop -k, or ask --question packing")
    return PinwheelPacking(listed, k) if packing and not density == k == 1 else Pinwheel(listed)
