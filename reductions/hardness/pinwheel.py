"""Pinwheel scheduling as a blocking problem with unit rewards (Basu et al., 2019).

Each task has a period, and one task runs per round. The *density* is Σ 1/period. A *rota* here is a repeating
order of tasks that fills every round, and runs no task sooner than its period allows.

At density 1, a rota must run each task exactly once per period, so it is given by each task's *residue*: its
round modulo its period. A schedule that fills lcm + max − 1 rounds in a row, where these are taken over the
periods, begins with a rota of lcm rounds. `docs/mathematics/reductions.md` has the proof.
"""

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
from planning.methods.user_methods import custom_method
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

_SPARSE_NOTE = (
    "the density is below 1, so no rota fills every round. That says nothing about whether these tasks "
    "can be packed, which --question packing or PinwheelPacking decides"
)
_OVERFULL_NOTE = (
    "the density is above 1, so one machine cannot pack these tasks; the question here is covering"
)


def checked_periods(periods: Iterable[int]) -> tuple[list[int], Fraction]:
    """Check the user's periods, and return them as a list, with their exact density."""
    checked = [
        whole_number(period, f"period {j}", most=MAX_DELAY)
        for j, period in enumerate(numbers_in(periods, "periods"), 1)
    ]
    density = sum((Fraction(count, period) for period, count in Counter(checked).items()), Fraction())
    return checked, density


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
        # The length of a rota at density 1, which is the periods' least common multiple. It is None at other
        # densities, or if it is too long to plan. The reduction then asks about the long run.
        self._lap = common_period(self.periods, MAX_HORIZON // 2) if self.density == 1 else None
        if self._lap is None:
            self.horizon = None
            self.threshold = 1  # In the long run, a value is a mean per round.
        else:
            self.horizon = self._lap + max(self.periods) - 1
            self.threshold = self.horizon
        self.source = {"periods": self.periods}
        if self.density == 1:
            self.question = "is there a rota that runs each task once in every window of its period?"
            self.notes = ()
        else:
            self.question = "can every round be filled, with no task sooner than its period?"
            self.notes = (_SPARSE_NOTE,) if self.density < 1 else (_OVERFULL_NOTE,)
        names = [f"task {j}" for j in range(1, len(self.periods) + 1)]
        self._set_problem(Blocking([1.0] * len(names), self.periods, names=names))

    def _as_cycle(self, rota: Sequence[int]) -> Schedule:
        """The schedule that plays the task `rota[t]` in round t."""
        check_arms(rota, self.problem.names, "the rota")
        return Schedule(len(rota), np.arange(len(rota)), rota)

    def score(self, solution: Rota) -> float:
        if solution is None:
            return 0
        try:
            evaluate(self.problem, self._as_cycle(solution), cyclic=True)
        except InfeasibleError as error:
            raise InputError(f"that is no rota: {error}") from None
        return self.threshold

    def to_schedule(self, solution: Rota) -> list[list[str]]:
        if solution is None:
            return self._padded_schedule([()])  # Every round is idle.
        self.score(solution)  # This raises an error unless the solution is valid.
        return self._as_cycle(solution).repeated(self.horizon or len(solution)).named(self.problem.names)

    def _read_solution(self, schedule: Schedule) -> Rota:
        """A schedule gives a rota only if it fills `horizon` rounds in a row, or its whole cycle."""
        window = self.horizon or len(schedule)
        # `starts[t]` is the number of plays before round t, and a round has at most one.
        plays_in_window = schedule.starts[window:] - schedule.starts[:-window]
        full_windows = np.flatnonzero(plays_in_window == window)
        if len(full_windows) == 0:
            return None
        first_round = full_windows[0]
        rota_length = self._lap or window
        return list(schedule.window(first_round, first_round + rota_length).arms.tolist())

    def describe(self, solution: Rota) -> dict[str, Any]:
        rota = None if solution is None else [self.problem.names[task] for task in solution]
        return {"density": str(self.density), "rota": rota}

    def solve(self, time_limit: float | None = None, progress: Progress | None = None) -> Answer[Rota]:
        if self.density > 1 + tolerances.DENSITY_ABOVE_ONE:
            return self._decide_threshold(time_limit, progress)
        if self.density > 1:
            # `_decide_threshold` relies on the LP's dual prices. Within rounding error of density 1, they
            # would wrongly say that every task must run as often as it can.
            return super().solve(time_limit, progress)
        if self.density < 1:  # The tasks cannot fill every round, so the answer is no without a search.
            return self._answer_from_packing(Packing(residues=None, decided=True))
        if max(self.periods) > MAX_PERIOD:
            return super().solve(time_limit, progress)
        # At density 1, a search over the tasks' residues is far smaller than one over the arms' states.
        with Clock(time_limit or DEFAULT_TIME_LIMIT, progress).running() as clock:
            clock.report("searching for residues")
            packing = pack_periods(self.periods, clock)
        return self._answer_from_packing(packing)

    def _answer_from_packing(self, packing: Packing) -> Answer[Rota]:
        """The answer, given the residues of a rota, or whether it was decided that there are none."""
        if packing.residues and self._lap:
            assert self.horizon is not None
            tasks = np.arange(len(self.periods))
            residues = np.array(packing.residues)
            rota = periodic_schedule(self._lap, tasks, residues, np.array(self.periods), self._lap)
            rounds = rota.repeated(self.horizon)
            # Passing the schedule through `plan` checks it, and gives it a result with a bound.
            return self.answer(
                plan(self.problem, self.horizon, custom_method(lambda: rounds, name="perfect rota"))
            )
        # There is no rota, or it is too long to list. An answer needs a plan, so a quick heuristic makes one.
        answer = self.answer(plan(self.problem, self.horizon, "priced"))
        if not packing.decided:
            return answer
        if packing.residues:
            return replace(answer, verdict="yes", optimal=False)
        return replace(answer, verdict="no", optimal=True)
