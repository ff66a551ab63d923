"""Pinwheel packing at any density, as a recharging problem.

Each task has a period, and must run at least once in every window of that many rounds, on one of k machines.
The *density* is Σ 1/period, and a *rota* is a repeating schedule that meets every period.

A task of period a becomes an arm that pays min(τ, a) when it is played τ rounds after its last play. The gaps
between an arm's plays add up to the cycle's length, so it earns 1 per round exactly when it is never late.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.methods.planner import plan
from planning.methods.user_methods import custom_method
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
Rota: TypeAlias = list[list[int]] | None
#: A first attempt caps the periods at this many times the number of tasks.
_PERIOD_CAP_PER_TASK = 32
#: That attempt takes at most so many seconds, and at most half of the time limit.
_CAPPED_ATTEMPT_SECONDS = 1.0


def _round_robin_rota(periods: list[int], k: int) -> Rota:
    """A rota in which the tasks of each period take turns on machines reserved for them.

    Returns None if that needs more than k machines, or too long a cycle.
    """
    tasks_by_period: dict[int, list[int]] = {}
    for task, period in enumerate(periods):
        tasks_by_period.setdefault(period, []).append(task)
    # Each task of a group runs once every `interval` rounds.
    groups = [(min(period, len(tasks)), tasks) for period, tasks in tasks_by_period.items()]
    machines_needed = sum(math.ceil(len(tasks) / interval) for interval, tasks in groups)
    longest_cycle = MAX_PERIOD // min(k, len(periods))
    cycle_length = common_period((interval for interval, _ in groups), longest_cycle)
    if cycle_length is None or machines_needed > k:
        return None
    return [
        [task for interval, tasks in groups for task in tasks[t % interval :: interval]]
        for t in range(cycle_length)
    ]


class PinwheelPacking(Reduction[Rota]):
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
        self.horizon = None
        self.threshold = len(self.periods)
        self.source = {"periods": self.periods, "k": self.k}
        names = [f"task {j}" for j in range(1, len(self.periods) + 1)]
        payoffs = [np.arange(1.0, period + 1).tolist() for period in self.periods]
        self._set_problem(Recharging(payoffs, k=self.k, names=names))

    def _as_cycle(self, rota: Sequence[Sequence[int]]) -> Schedule:
        for tasks in rota:
            check_arms(tasks, self.problem.names, "the rota")
        return Schedule.of(rota)

    def _late_tasks(self, cycle: Schedule) -> list[int]:
        """The tasks that never run, or that somewhere wait longer than their period."""
        longest_gaps = np.zeros(len(self.periods), np.int64)
        np.maximum.at(longest_gaps, cycle.arms, gaps(cycle, cyclic=True))
        return list(np.flatnonzero((longest_gaps == 0) | (longest_gaps > self.periods)).tolist())

    def score(self, solution: Rota) -> float:
        if solution is None:
            return 0
        cycle = self._as_cycle(solution)
        for t, tasks in enumerate(solution, 1):
            if len(set(tasks)) < len(tasks) or len(tasks) > self.k:
                raise InputError(f"that is no rota: round {t} repeats a task or has more than {self.k}")
        late = self._late_tasks(cycle)
        if late:
            raise InputError(
                f"that is no rota: task {late[0] + 1} waits more than {self.periods[late[0]]} rounds"
            )
        return self.threshold

    def to_schedule(self, solution: Rota) -> list[list[str]]:
        self.score(solution)  # This raises an error unless the solution is valid.
        rounds = [[]] if solution is None else solution  # Without a rota, the cycle is one idle round.
        return self._as_cycle(rounds).named(self.problem.names)

    def _read_solution(self, schedule: Schedule) -> Rota:
        return None if self._late_tasks(schedule) else [list(tasks) for tasks in schedule]

    def solve(self, time_limit: float | None = None, progress: Progress | None = None) -> Answer[Rota]:
        # Two quick ways to find a rota come before the exact search.
        rota = _round_robin_rota(self.periods, self.k)
        if rota is None:
            rota = self._rota_for_capped_periods(time_limit)
        if rota is None:
            return self._decide_threshold(time_limit, progress)
        # Passing the rota through `plan` checks it, and gives it a result with a bound.
        return self.answer(plan(self.problem, method=custom_method(lambda: rota, name="rotation")))

    def _rota_for_capped_periods(self, time_limit: float | None) -> Rota:
        """Shorten the very long periods, and briefly search for a rota. Returns None if none is found.

        A rota for shorter periods also serves the true ones, and the search has far fewer states.
        """
        capped = [min(period, _PERIOD_CAP_PER_TASK * len(self.periods)) for period in self.periods]
        if capped == self.periods:
            return None
        seconds = min(time_limit / 2, _CAPPED_ATTEMPT_SECONDS) if time_limit else _CAPPED_ATTEMPT_SECONDS
        return PinwheelPacking(capped, self.k).solve(seconds).solution

    def describe(self, solution: Rota) -> dict[str, Any]:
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
        rota: list[Any] | None = solution
        if solution:
            rounds = self._as_cycle(solution).named(self.problem.names)
            rota = _one_task_per_round(rounds) if self.k == 1 else rounds
        return {"density": str(self.density), "rota": rota}


def _one_task_per_round(rounds: list[list[str]]) -> list[str]:
    """Each round's task, for a cycle on one machine. An idle round repeats the previous task."""
    task = next(names[0] for names in reversed(rounds) if names)
    tasks = []
    for names in rounds:
        if names:
            task = names[0]
        tasks.append(task)
    return tasks


def pinwheel_question(periods: Iterable[int], question: str | None = None, k: int = 1) -> Reduction[Any]:
    """The reduction for a `question` about these periods on k machines: "packing" or "covering".

    Packing asks that each task run at least once per period. Covering asks that every round be filled, with
    each task at most once per period. The default is covering above density 1 on one machine, else packing.
    """
    checked, density = checked_periods(periods)
    if question is None:
        is_packing = density <= 1 or k != 1
    else:
        is_packing = look_up({"packing": True, "covering": False}, question, "question")
    if not is_packing:
        if k != 1:
            raise InputError("covering is decided for one machine only; drop -k, or ask --question packing")
        return Pinwheel(checked)
    if density == 1 and k == 1:  # The two questions are then the same, and the blocking form is smaller.
        return Pinwheel(checked)
    return PinwheelPacking(checked, k)
