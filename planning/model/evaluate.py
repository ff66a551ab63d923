"""The one evaluator: every schedule passes through here before it is returned."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats, Ints, stable_order
from banditplan_base.errors import InputError as InputError  # `planning` exports it from here.
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM, UNPAID_ROUNDS, require
from planning.model.instance import Instance
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule

Rounds = Schedule | Iterable[Iterable[str | int]]


class InfeasibleError(ValueError):
    """A schedule breaks the rules. This is a `ValueError`.

    Parameters
    ----------
    message : str
        What is wrong.
    round : int, default 0
        The first round that breaks a rule, counted from 1. It is kept as the attribute `round`.

    Examples
    --------
    >>> import planning
    >>> try:
    ...     planning.evaluate(planning.Blocking([1], [2]), [["a0"], ["a0"]])
    ... except planning.InfeasibleError as error:
    ...     print(error.round)
    2
    """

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
    positions = instance_of(problem).positions
    lists: list[list[int]] = []
    for t, played in enumerate(rounds, 1):
        if isinstance(played, str) or not isinstance(played, Iterable):
            raise InputError(f"round {t} is {played!r}; give a list of arms for each round")
        arms = []
        for arm in played:
            if isinstance(arm, str) and arm in positions:
                arms.append(positions[arm])
            elif isinstance(arm, Integral) and not isinstance(arm, bool) and 0 <= int(arm) < problem.size:
                arms.append(int(arm))
            else:
                if lists:  # An earlier violation comes first.
                    _check(instance_of(problem), Schedule.of(lists), cyclic=False)
                raise InfeasibleError(f"round {t} plays {arm!r}, which is not an arm of the problem", t)
        lists.append(arms)
    return Schedule.of(lists)


def gaps(schedule: Schedule, *, cyclic: bool, ages: Ints | None = None) -> Ints:
    """For each entry of `schedule.arms`, the rounds since that arm's previous play.

    `ages` are those in round 1. Without them, no arm was played before.
    """
    order = stable_order(schedule.arms)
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


def _check(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """Raise at the first violation; else return the sum of the arms' own payoffs."""
    curves, arms = instance.curves(), schedule.arms
    since = gaps(schedule, cyclic=cyclic, ages=curves.start_age)
    early = np.flatnonzero(since < curves.min_age[arms])
    broken = instance.constraint.first_violation(schedule)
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
                    _too_early(instance.names[arm], t + 1, since[play], curves.min_age[arm], lap), t + 1
                )
    if broken is not None:
        played = [instance.names[arm] for arm in arms[schedule.starts[broken] : schedule.starts[broken + 1]]]
        shown = ", ".join(map(repr, played[:8])) + (", ..." if len(played) > 8 else "")
        raise InfeasibleError(
            f"round {broken + 1} plays {shown}, which breaks {instance.constraint.describe()}", broken + 1
        )
    return math.fsum(payments(instance, schedule, since).tolist())


def payments(instance: Instance, schedule: Schedule, since: Ints) -> Floats:
    """What each play pays, so many rounds after the arm's previous one."""
    return instance.curves().payoffs(schedule.arms, since, schedule.times)


def _too_early(name: str, t: int, gap: int, delay: int, lap: int | None) -> str:
    if gap == 0:
        return f"round {t} plays {name!r} twice"
    last = f"round {t - gap}"
    if gap >= t:
        last = f"round {t - gap + lap} of the previous cycle" if lap else f"{last}, in the history"
    return f"round {t} plays {name!r} while it is blocked: it was played in {last}, and its delay is {delay}"


def earnings(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """The value of a schedule that is held to the delays and the constraint, but not to the quotas."""
    total = _check(instance, schedule, cyclic=cyclic)
    if instance.function is not None:
        sets = Counter(islice(schedule, instance.factors.until))
        total = math.fsum(instance.function.value(arms) * times for arms, times in sets.items())
    return total / len(schedule) if cyclic else total


def replay(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """`evaluate`, on an instance."""
    if len(schedule) == 0:
        raise InputError("the schedule has no rounds; give at least one, even if it is idle")
    instance = instance.for_horizon(None if cyclic else len(schedule))
    require(instance, "the evaluator", CORE | RANDOM | QUOTAS | FACTORS | UNPAID_ROUNDS)
    broken = instance.quotas.violation(schedule, instance.names, cyclic=cyclic) if instance.quotas else None
    try:
        value = earnings(instance, schedule, cyclic=cyclic)
    except InfeasibleError as error:
        if not broken or error.round <= broken[1]:
            raise
    if broken:
        raise InfeasibleError(*broken)
    return value


def evaluate(problem: Problem, schedule: Rounds | Any, *, cyclic: bool | None = None) -> float:
    """Replay a schedule against the rules, and return what it earns.

    Parameters
    ----------
    problem : Problem
        The problem. Under random delays, a schedule is feasible only if it respects the longest ones.
    schedule : list of lists, Result or dict
        The arms of each round, by name or position; or a result, or its JSON.
    cyclic : bool, optional
        Whether the schedule repeats for ever. By default a list is played once, and a result says which.

    Returns
    -------
    float
        The total reward, or the reward per round of a cycle.

    Raises
    ------
    InfeasibleError
        At the first violation.

    Examples
    --------
    >>> import planning
    >>> problem, rounds = planning.Blocking([0.5, 1, 1], [2, 4, 4]), [[1], [0], [2], [0]]
    >>> planning.evaluate(problem, rounds), planning.evaluate(problem, rounds, cyclic=True)
    (3.0, 0.75)
    """
    if hasattr(schedule, "horizon") or (isinstance(schedule, Mapping) and "schedule" in schedule):
        result: Any = (
            schedule
            if isinstance(schedule, Mapping)
            else vars(schedule) | {"schedule": getattr(schedule, "schedule", None)}
        )
        if (schedule := result["schedule"]) is None:
            raise InputError("the result has no schedule to evaluate; for a policy or a bound, use check()")
        cyclic = result.get("horizon", 1) is None if cyclic is None else cyclic
    rounds = as_schedule(problem, schedule)
    return replay(
        instance_of(problem if cyclic else problem_for_horizon(problem, len(rounds))),
        rounds,
        cyclic=bool(cyclic),
    )
