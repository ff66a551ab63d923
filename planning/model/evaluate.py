"""The one evaluator: every schedule passes through here before it is returned."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from planning.model.history import NEVER
from planning.model.problems import Problem, checked_problem
from planning.model.schedule import Schedule
from relaxations.arrays import InputError, Ints

__all__ = ["NEVER", "InfeasibleError", "InputError", "Rounds", "as_schedule", "evaluate", "gaps", "set_value"]

Rounds = Schedule | Iterable[Iterable[str | int]]


class InfeasibleError(ValueError):
    """A schedule breaks the rules. `round` is the first round that does, counted from 1."""

    def __init__(self, message: str, round: int = 0) -> None:
        super().__init__(message)
        self.round = round


def as_schedule(problem: Problem, rounds: Rounds) -> Schedule:
    """A schedule from a list of arms per round, given by name or by position."""
    if isinstance(rounds, Schedule):
        return rounds
    if isinstance(rounds, str) or not isinstance(rounds, Iterable) or hasattr(rounds, "columns"):
        kind = type(rounds).__name__
        raise InputError(
            f"the schedule is a {kind}; give a list of rounds, or for a table or a file use check()"
        )
    positions = checked_problem(problem)._positions
    lists: list[list[int]] = []
    for t, played in enumerate(rounds, 1):
        if isinstance(played, str) or not isinstance(played, Iterable):
            raise InputError(f"round {t} is {played!r}; give a list of arms for each round")
        arms = []
        for arm in played:
            if isinstance(arm, str) and arm in positions:
                arms.append(positions[arm])
            elif isinstance(arm, Integral) and 0 <= int(arm) < problem.size:
                arms.append(int(arm))
            else:
                if lists:  # An earlier violation comes first.
                    _check(problem, Schedule.of(lists), cyclic=False)
                raise InfeasibleError(f"round {t} plays {arm!r}, which is not an arm of the problem", t)
        lists.append(arms)
    return Schedule.of(lists)


def gaps(schedule: Schedule, *, cyclic: bool, ages: Ints | None = None) -> Ints:
    """For each entry of `schedule.arms`, the rounds since that arm's previous play.

    `ages` are those in round 1. Without them, no arm was played before.
    """
    order = np.argsort(schedule.arms, kind="stable")
    arms, times = schedule.arms[order], schedule.times[order]
    firsts = np.flatnonzero(np.diff(arms, prepend=-1))
    since = np.diff(times, prepend=0)
    if cyclic:
        since[firsts] = times[firsts] + len(schedule) - times[np.roll(firsts, -1) - 1]
    else:
        since[firsts] = NEVER if ages is None else times[firsts] + ages[arms[firsts]]
    result = np.empty_like(since)
    result[order] = since
    return result


def _check(problem: Problem, schedule: Schedule, *, cyclic: bool) -> float:
    """Raise at the first violation; else return the sum of the arms' own payoffs."""
    curves, arms = problem.curves(), schedule.arms
    since = gaps(schedule, cyclic=cyclic, ages=curves.start)
    early = np.flatnonzero(since < curves.first[arms])
    broken = problem.constraint.first_violation(schedule)
    if len(early):
        times = schedule.times
        # What is wrong within one pass is named before what is wrong only across the wrap-around.
        within = early[since[early] <= times[early]] if cyclic else early
        if len(within) or broken is None:
            play = (within if len(within) else early)[0]
            t, arm = int(times[play]), int(arms[play])
            if broken is None or t <= broken:
                lap = len(schedule) if cyclic else None
                raise InfeasibleError(
                    _too_early(problem.names[arm], t + 1, since[play], curves.first[arm], lap), t + 1
                )
    if broken is not None:
        played = [problem.names[arm] for arm in arms[schedule.starts[broken] : schedule.starts[broken + 1]]]
        shown = ", ".join(map(repr, played[:8])) + (", ..." if len(played) > 8 else "")
        raise InfeasibleError(
            f"round {broken + 1} plays {shown}, which breaks {problem.constraint.describe()}", broken + 1
        )
    return math.fsum(curves.paid(arms, since).tolist())


def _too_early(name: str, t: int, gap: int, delay: int, lap: int | None) -> str:
    if gap == 0:
        return f"round {t} plays {name!r} twice"
    last = f"round {t - gap}"
    if gap >= t:
        last = f"round {t - gap + lap} of the previous cycle" if lap else f"{last}, in the history"
    return f"round {t} plays {name!r} while it is blocked: it was played in {last}, and its delay is {delay}"


def evaluate(problem: Problem, schedule: Rounds, *, cyclic: bool = False) -> float:
    """A schedule's total reward, or its reward per round when it repeats for ever.

    Raises InfeasibleError at the first violation. Under random delays, a fixed schedule is
    feasible only if it respects the longest ones.

    >>> from planning import Blocking
    >>> evaluate(Blocking([0.5, 1, 1], [2, 4, 4]), [[1], [0], [2], [0]], cyclic=True)
    0.75
    """
    rounds = as_schedule(problem, schedule)
    if len(rounds) == 0:
        raise InputError("the schedule has no rounds; give at least one, even if it is idle")
    problem = problem._over(None if cyclic else len(rounds))
    over = problem._calendar.violation(rounds, problem.names, cyclic=cyclic) if problem.quotas else None
    try:
        total = _check(problem, rounds, cyclic=cyclic)
    except InfeasibleError as error:
        if not over or error.round <= over[1]:
            raise
    if over:
        raise InfeasibleError(*over)
    if problem.function is not None:
        total = math.fsum(problem.function.value(arms) * times for arms, times in Counter(rounds).items())
    return total / len(rounds) if cyclic else total


def set_value(problem: Problem, arms: Sequence[int]) -> float:
    """What one round earns when these arms are played after a full rest."""
    if problem.function is not None:
        return problem.function.value(arms)
    return math.fsum(problem.curves().pay[list(arms), -1].tolist())
