"""Pinwheel scheduling as a blocking problem with unit rewards (Basu et al., 2019)."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from banditplan_base import tolerances
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.searches.perfect_rota import Packing, pack_periods
from planning.methods.planner import DEFAULT_TIME_LIMIT, plan
from planning.methods.registry import custom_method
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.inputs.containers import numbers_in
from planning.model.inputs.fields import check_arms
from planning.model.limits import MAX_DELAY, MAX_HORIZON, MAX_PERIOD
from planning.model.problems import Blocking
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock, Progress
from planning.schedulers.playing.rollout import common_period, periodic_schedule
from reductions.hardness.base import Answer, Reduction

#: The task of each round, counted from 0, as a cycle; None if there is none.
Rota: TypeAlias = list[int] | None

_SPARSE = (
    "the density is below 1, so no rota fills every round. That says nothing about whether these tasks "
    "can be packed, which --question packing or PinwheelPacking decides"
)
_DENSE = "the density is above 1, so one machine cannot pack these tasks; the question here is covering"


def checked_periods(periods: Iterable[int]) -> tuple[list[int], Fraction]:
    """The periods, and their density."""
    listed = [
        whole_number(own, f"period {j}", most=MAX_DELAY)
        for j, own in enumerate(numbers_in(periods, "periods"), 1)
    ]
    return listed, sum((Fraction(count, period) for period, count in Counter(listed).items()), Fraction())


class Pinwheel(Reduction[Rota]):
    r"""Can every round be filled with a task, if no task may come sooner than its period?

    Each task is a blocking arm of reward 1, whose delay is its period :math:`a_i`. The question depends on
    the `density`, :math:`\sum_i 1/a_i`.

    - At density 1 it is dense pinwheel packing. The horizon is :math:`\operatorname{lcm}(a) + \max(a) - 1`,
      or the long run if that is too many rounds to plan.
    - Above 1 it is pinwheel covering, which the long run answers.
    - Below 1 the answer is no. :class:`PinwheelPacking` says whether such tasks can be packed.

    A solution is a cycle that lists the task of each round, counted from 0. It scores the threshold.
    None stands for no such cycle, and scores 0.

    Parameters
    ----------
    periods : list of int
        Each task's period, in rounds. Task i runs at most once in any `periods[i]` rounds.

    References
    ----------
    Basu, Sen, Sanghavi and Shakkottai (2019).

    Examples
    --------
    >>> import reductions
    >>> reductions.Pinwheel([2, 4, 4]).solve().solution
    [0, 1, 0, 2]
    >>> reductions.Pinwheel([2, 3, 6]).solve().verdict
    'no'
    """

    name = "pinwheel"

    def __init__(self, periods: Iterable[int]) -> None:
        self.periods, self.density = checked_periods(periods)
        self._lap = common_period(self.periods, MAX_HORIZON // 2) if self.density == 1 else None
        self.horizon = self._lap and self._lap + max(self.periods) - 1
        self.threshold, self.source = self.horizon or 1, {"periods": self.periods}
        dense = "is there a rota that runs each task once in every window of its period?"
        self.question = (
            dense if self.density == 1 else "can every round be filled, with no task sooner than its period?"
        )
        self.notes = (_SPARSE,) * (self.density < 1) + (_DENSE,) * (self.density > 1)
        names = [f"task {j}" for j in range(1, len(self.periods) + 1)]
        self._finish(Blocking([1.0] * len(names), self.periods, names=names))

    def _cycle(self, rota: Sequence[int]) -> Schedule:
        check_arms(rota, self.problem.names, "the rota")
        return Schedule(len(rota), np.arange(len(rota)), rota)

    def score(self, solution: Rota) -> float:
        if solution is None:
            return 0
        try:
            evaluate(self.problem, self._cycle(solution), cyclic=True)
        except InfeasibleError as error:
            raise InputError(f"that is no rota: {error}") from None
        return self.threshold

    def to_schedule(self, solution: Rota) -> list[list[str]]:
        if not self.score(solution) or solution is None:
            return self._padded([()])
        return self._cycle(solution).repeated(self.horizon or len(solution)).named(self.problem.names)

    def _solution(self, schedule: Schedule) -> Rota:
        """A schedule gives a rota only if it fills `horizon` rounds in a row, or its whole cycle."""
        needed = self.horizon or len(schedule)
        full = np.flatnonzero(schedule.starts[needed:] - schedule.starts[:-needed] == needed)
        if not len(full):
            return None
        return list(schedule.window(full[0], full[0] + (self._lap or needed)).arms.tolist())

    def describe(self, solution: Rota) -> dict[str, Any]:
        rota = None if solution is None else [self.problem.names[task] for task in solution]
        return {"density": str(self.density), "rota": rota}

    def solve(self, time_limit: float | None = None, progress: Progress | None = None) -> Answer[Rota]:
        if (
            self.density > 1
        ):  # Within rounding of 1, the LP's prices would take every task to be needed in full.
            return (self._decided if self.density > 1 + tolerances.DENSITY_ABOVE_ONE else super().solve)(
                time_limit, progress
            )
        # At density 1 each task keeps one residue, and a search over those is far smaller than the states.
        found = Packing(None, self.density < 1)
        if self.density == 1 and max(self.periods) <= MAX_PERIOD:
            with Clock(time_limit or DEFAULT_TIME_LIMIT, progress).running() as clock:
                clock.report("searching for residues")
                found = pack_periods(self.periods, clock)
        elif self.density == 1:
            return super().solve(time_limit, progress)
        if found.residues and (lap := self._lap):
            tasks, periods = np.arange(len(self.periods)), np.array(self.periods)
            rounds = periodic_schedule(lap, tasks, np.array(found.residues), periods, lap).repeated(
                self.horizon or lap
            )
            return self.answer(
                plan(self.problem, self.horizon, custom_method(lambda: rounds, name="perfect rota"))
            )
        answer = self.answer(plan(self.problem, self.horizon, "priced"))
        if not found.decided:
            return answer
        return replace(answer, verdict="yes" if found.residues else "no", optimal=not found.residues)
