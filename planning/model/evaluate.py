"""The evaluator, which checks a schedule against the rules and adds up what it earns.

Every schedule passes through here before it is returned to a user. A schedule is either played once, over a
horizon, or is `cyclic` and repeats for ever. A play's *gap* is the number of rounds since the same arm's
previous play. It decides whether the arm is free, and what it pays.

A `Schedule` lists its plays round by round: play j is of `arms[j]` at `times[j]`, and the plays of time t
begin at `starts[t]`. Times count from 0, and the rounds in messages from 1.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice, pairwise
from numbers import Integral
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats, Ints, stable_order, totals_by
from banditplan_base.errors import InputError as InputError  # `planning` exports it from here.
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM, UNPAID_ROUNDS, require
from planning.model.instance import Instance
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.rules.history import NEVER
from planning.model.schedule import Batch, Schedule

Rounds = Schedule | Iterable[Iterable[str | int]]

#: The most arms of an infeasible round that a message names.
_ARMS_SHOWN = 8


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
                if lists:  # If an earlier round breaks a rule, report that instead.
                    _checked_total(instance_of(problem), Schedule.of(lists), cyclic=False)
                raise InfeasibleError(f"round {t} plays {arm!r}, which is not an arm of the problem", t)
        lists.append(arms)
    return Schedule.of(lists)


def gaps(schedule: Schedule, *, cyclic: bool, ages: Ints | None = None) -> Ints:
    """For each entry of `schedule.arms`, the rounds since that arm's previous play.

    In a cycle, an arm's first play follows its last. Otherwise `ages` gives the rounds from each arm's last
    past play to round 1. Without them, a first play has the gap `NEVER`.
    """
    arms, times = schedule.arms, schedule.times
    previous, first_plays = _previous_plays(arms)
    play_gaps = times - times[previous]
    if cyclic:
        play_gaps[first_plays] += len(schedule)
    elif ages is None:
        play_gaps[first_plays] = NEVER
    else:
        play_gaps[first_plays] = times[first_plays] + ages[arms[first_plays]]
    return play_gaps


def _previous_plays(arms: Ints) -> tuple[Ints, Ints]:
    """For each play, the index of the same arm's previous play; and the indices of the arms' first plays.

    The plays are listed by time. An arm's first play is taken to follow its last.
    """
    order = stable_order(arms)
    sorted_arms = arms[order]
    # In sorted order, an arm's plays begin wherever the arm changes. The last entry ends the last arm's.
    is_boundary = np.ones(len(arms) + 1, np.bool_)
    is_boundary[1:-1] = sorted_arms[1:] != sorted_arms[:-1]
    (boundaries,) = is_boundary.nonzero()
    first_plays = order[boundaries[:-1]]
    previous = np.empty_like(order)
    previous[order[1:]] = order[:-1]
    previous[first_plays] = order[boundaries[1:] - 1]
    return previous, first_plays


def _checked_total(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """The sum of the plays' payoffs. Raises InfeasibleError at the first broken delay or constraint."""
    curves = instance.curves()
    arms = schedule.arms
    play_gaps = gaps(schedule, cyclic=cyclic, ages=curves.start_age)
    (too_early,) = (play_gaps < curves.min_age[arms]).nonzero()
    bad_time = instance.constraint.first_violation(schedule)
    if len(too_early) and cyclic:
        # A play that is too early only across the wrap-around is reported if nothing else is wrong.
        within_cycle = too_early[play_gaps[too_early] <= schedule.times[too_early]]
        if len(within_cycle) or bad_time is not None:
            too_early = within_cycle
    if len(too_early):
        play = too_early[0]
        t, arm = int(schedule.times[play]), int(arms[play])
        if bad_time is None or t <= bad_time:
            period = len(schedule) if cyclic else None
            message = _blocked_message(
                instance.names[arm], t + 1, play_gaps[play], curves.min_age[arm], period
            )
            raise InfeasibleError(message, t + 1)
    if bad_time is not None:
        played = arms[schedule.starts[bad_time] : schedule.starts[bad_time + 1]]
        shown = ", ".join(repr(instance.names[arm]) for arm in played[:_ARMS_SHOWN])
        if len(played) > _ARMS_SHOWN:
            shown += ", ..."
        message = f"round {bad_time + 1} plays {shown}, which breaks {instance.constraint.describe()}"
        raise InfeasibleError(message, bad_time + 1)
    return math.fsum(curves.payoffs(arms, play_gaps, schedule.times).tolist())


def play_payoffs(instance: Instance, schedule: Schedule, play_gaps: Ints) -> Floats:
    """What each play of the schedule pays, given its gap."""
    return instance.curves().payoffs(schedule.arms, play_gaps, schedule.times)


def _blocked_message(name: str, t: int, gap: int, delay: int, period: int | None) -> str:
    """The message for an arm that is played in round t while blocked. `period` is a cycle's length."""
    if gap == 0:
        return f"round {t} plays {name!r} twice"
    last = f"round {t - gap}"
    if gap >= t:
        last = f"round {t - gap + period} of the previous cycle" if period else f"{last}, in the history"
    return f"round {t} plays {name!r} while it is blocked: it was played in {last}, and its delay is {delay}"


def value_ignoring_quotas(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """A schedule's total, or a cycle's mean per round. It is checked against every rule but the quotas."""
    total = _checked_total(instance, schedule, cyclic=cyclic)
    if instance.function is not None:
        # The set function is evaluated once for each distinct set. Nothing is earned from the time
        # `factors.until` on, which is `NEVER` unless a solver has set it.
        sets = Counter(islice(schedule, instance.factors.until))
        total = math.fsum(instance.function.value(arms) * count for arms, count in sets.items())
    return total / len(schedule) if cyclic else total


def replay(instance: Instance, schedule: Schedule, *, cyclic: bool) -> float:
    """Check a schedule against all of an instance's rules, and return its value as `evaluate` does."""
    if len(schedule) == 0:
        raise InputError("the schedule has no rounds; give at least one, even if it is idle")
    instance = instance.for_horizon(None if cyclic else len(schedule))
    require(instance, "the evaluator", CORE | RANDOM | QUOTAS | FACTORS | UNPAID_ROUNDS)
    violation = (
        instance.quotas.violation(schedule, instance.names, cyclic=cyclic) if instance.quotas else None
    )
    if violation is None:
        return value_ignoring_quotas(instance, schedule, cyclic=cyclic)
    # A quota is broken. A broken delay or constraint is reported instead, unless it comes later.
    message, quota_round = violation
    try:
        value_ignoring_quotas(instance, schedule, cyclic=cyclic)
    except InfeasibleError as error:
        if error.round <= quota_round:
            raise
    raise InfeasibleError(message, quota_round)


def replay_batch(instance: Instance, batch: Batch, *, cyclic: bool) -> Floats:
    """What `replay` gives for each schedule of a batch. The instance may have no quotas and no factors."""
    instance = instance.for_horizon(None if cyclic else int(batch.lengths.max()))
    require(instance, "the evaluator of batches", CORE)
    joined, lengths = batch
    curves = instance.curves()
    ends = lengths.cumsum()
    first_times = ends - lengths
    first_entries, last_entries = joined.starts[first_times], joined.starts[ends]
    owners = np.arange(len(lengths)).repeat(last_entries - first_entries)  # This is each play's schedule.
    arms, times = joined.arms, joined.times - first_times[owners]

    # The same arm in two schedules counts as two arms, so that no gap reaches from one to the other.
    previous, first_plays = _previous_plays(owners * instance.size + arms)
    play_gaps = times - times[previous]
    if cyclic:
        play_gaps[first_plays] += lengths[owners[first_plays]]
    else:
        play_gaps[first_plays] = times[first_plays] + curves.start_age[arms[first_plays]]
    if (play_gaps < curves.min_age[arms]).any() or instance.constraint.first_violation(joined) is not None:
        # Some schedule breaks a rule. Replaying them one by one raises the error that says which rule.
        windows = map(joined.window, first_times.tolist(), ends.tolist())
        return np.array([replay(instance, schedule, cyclic=cyclic) for schedule in windows])

    if instance.function is None:
        rewards = curves.payoffs(arms, play_gaps, times).tolist()
        cuts = [0, *last_entries.tolist()]
    else:
        rewards = set_values(instance, joined).tolist()
        cuts = [0, *ends.tolist()]
    totals = np.array([math.fsum(rewards[start:stop]) for start, stop in pairwise(cuts)])
    return totals / lengths if cyclic else totals


def set_values(instance: Instance, sets: Schedule) -> Floats:
    """What each round's set of blocking arms earns alone. Raises InfeasibleError if one is not feasible."""
    assert instance.blocks and not instance.payoffs_vary
    if instance.constraint.first_violation(sets) is not None:
        raise InfeasibleError(f"a set of arms breaks {instance.constraint.describe()}")
    if instance.function is None:
        return totals_by(sets.times, instance.pay[sets.arms, 0], len(sets))
    value_of_set = {played: instance.function.value(played) for played in set(sets)}
    return np.array([value_of_set[played] for played in sets], np.float64)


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
        if isinstance(schedule, Mapping):
            result = schedule
        else:
            result = vars(schedule) | {"schedule": getattr(schedule, "schedule", None)}
        schedule = result["schedule"]
        if schedule is None:
            raise InputError("the result has no schedule to evaluate; for a policy or a bound, use check()")
        if cyclic is None:
            cyclic = "horizon" in result and result["horizon"] is None
    rounds = as_schedule(problem, schedule)
    if not cyclic:
        problem = problem_for_horizon(problem, len(rounds))
    return replay(instance_of(problem), rounds, cyclic=bool(cyclic))
