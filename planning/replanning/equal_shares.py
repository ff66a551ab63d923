"""Shares the plays of a schedule evenly among arms that earn the same."""

import math
from collections import defaultdict
from collections.abc import Mapping
from heapq import heappop, heappush

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Ints, stable_order, totals_by
from planning.model.canonical_order import arm_keys, is_built_in
from planning.model.certificate import clearly_below
from planning.model.evaluate import InfeasibleError, gaps, payments, replay
from planning.model.instance import Instance
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: How often the kinds that break a quota are put back, before it is given up.
_TRIES = 5
#: A cycle is repeated up to so many rounds, and so many plays, to give each arm its turn.
_LONGEST_CYCLE, _CYCLE_PLAYS = 1000, 100_000
#: So many plays are dealt one at a time.
_MOST_SINGLY = 100_000
#: What sharing takes for each arm or play, and for each entry of a quota; and how far past a limit it may go.
_PLAY_NS, _ENTRY_NS, _GRACE_SECONDS = 2500, 12_000, 0.5


def _is_leave(quota: Quota) -> bool:
    return quota.at_most == 0 and quota.rounds is not None


class _Kinds:
    """Arms with the same `keys` are of one kind. `order` has them together, the longest rested first."""

    def __init__(self, instance: Instance, keys: np.ndarray) -> None:
        self.order, self.of = np.lexsort((-instance.ages, *keys[::-1])), np.empty(instance.size, np.int64)
        differs = np.any(keys[:, self.order[1:]] != keys[:, self.order[:-1]], axis=0)
        self.of[self.order] = np.append(0, np.cumsum(differs))
        self.sizes = np.bincount(self.of)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def uneven(self, schedule: Schedule, *, cyclic: bool) -> Bools:
        """Whether some arm has two plays more than another of its kind, or is left out of a cycle."""
        counts = np.bincount(schedule.arms, minlength=len(self.of))[self.order]
        least, most = (how.reduceat(counts, self.starts) for how in (np.minimum, np.maximum))
        return np.asarray(most - least > (least > 0 if cyclic else 1))


def _laps(task: Task, kinds: _Kinds, cycle: Schedule, chosen: Bools) -> int:
    """The laps after which the arms of each chosen kind have had equal turns. Kinds that need too many go."""
    plays = np.bincount(kinds.of[cycle.arms], minlength=len(chosen))
    needed, laps = kinds.sizes // np.gcd(kinds.sizes, plays), 1
    longest = min(task.max_period or _LONGEST_CYCLE, _LONGEST_CYCLE)
    most = max(1, min(longest // len(cycle), _CYCLE_PLAYS // len(cycle.arms)))
    for own in np.unique(needed[chosen]).tolist():
        laps = math.lcm(laps, own) if math.lcm(laps, own) <= most else laps
    chosen &= laps % needed == 0
    return laps


def _singly(instance: Instance, arms: Ints, times: Ints, away: Mapping[int, set[int]]) -> list[int] | None:
    """Each play goes to the arm that has had fewest, of those that are free and not away."""
    first, start, dealt = instance.min_age[arms].tolist(), instance.start_age[arms].tolist(), []
    resting = sorted((first[j] - age, 0, -age, j) for j, age in enumerate(start))
    free, names = list[tuple[int, int, int]](), arms.tolist()
    for t in times.tolist():
        while resting and resting[0][0] <= t:
            heappush(free, heappop(resting)[1:])
        while free and t + 1 in away.get(names[free[0][2]], ()):
            heappush(resting, (t + 1, *heappop(free)))
        if not free:
            return None
        count, _, j = heappop(free)
        dealt.append(names[j])
        heappush(resting, (t + first[j], count + 1, t, j))
    return dealt


def _dealt(task: Task, kinds: _Kinds, schedule: Schedule, away: Mapping[int, set[int]]) -> Schedule:
    """The plays of each kind go to its arms in turn, wherever that loses nothing and breaks no rule."""
    instance, cyclic, count = task.instance, task.horizon is None, len(kinds.sizes)
    if not (moved := kinds.uneven(schedule, cyclic=cyclic)).any():
        return schedule
    given = schedule
    if cyclic:
        schedule = schedule.repeated(len(schedule) * _laps(task, kinds, schedule, moved))
    times, played = schedule.times, kinds.of[schedule.arms]
    by_kind, turns = stable_order(played), np.empty_like(played)
    cuts = np.searchsorted(played[by_kind], np.arange(count + 1))
    turns[by_kind] = np.arange(len(played)) - cuts[played[by_kind]]
    dealt = kinds.order[kinds.starts[played] + turns % kinds.sizes[played]]

    def mixed() -> Schedule:
        return Schedule(len(schedule), times, np.where(moved[played], dealt, schedule.arms))

    def earned(own: Schedule) -> np.ndarray:
        since = gaps(own, cyclic=cyclic, ages=instance.start_age)
        paid = payments(instance, own, np.maximum(since, instance.min_age[own.arms]))
        return totals_by(
            kinds.of[own.arms], np.where(since < instance.min_age[own.arms], -np.inf, paid), count
        )

    awkward = (earned(mixed()) == -np.inf) | (np.bincount(kinds.of[list(away)], minlength=count) > 0)
    awkward = np.flatnonzero(awkward & moved & (not cyclic))
    for kind in awkward[np.cumsum(np.diff(cuts)[awkward] + kinds.sizes[awkward]) <= _MOST_SINGLY].tolist():
        arms = kinds.order[kinds.starts[kind] :][: kinds.sizes[kind]]
        own = by_kind[cuts[kind] : cuts[kind + 1]]
        dealt[own] = _singly(instance, arms, times[own], away) or schedule.arms[own]
    before, calendar = earned(schedule), instance.quotas
    moved &= earned(mixed()) >= before - tolerances.EQUAL_SHARES_LOSS * np.abs(before)
    for _ in range(_TRIES if calendar else 0):
        if not len(broken := calendar.broken(mixed(), cyclic=cyclic)[0].quotas):
            break
        moved[kinds.of[calendar.arms_of(np.unique(broken))]] = False
    try:
        values = [replay(instance, own, cyclic=cyclic) for own in (mixed(), given)] if moved.any() else ()
    except InfeasibleError:
        return given
    if not values or clearly_below(values[0], values[1], 10 * tolerances.EQUAL_SHARES_LOSS):
        return given
    return mixed().shortest_period() if cyclic else mixed()


def share_equally(task: Task, schedule: Schedule) -> Schedule:
    """First among identical arms, leave aside; and then among those that differ only in their delays."""
    instance, left = task.instance, task.clock.remaining
    cost = _PLAY_NS * (instance.size + len(schedule.arms)) + _ENTRY_NS * len(instance.quotas.members)
    late = left is not None and cost / WORK_UNIT_NS > left + _GRACE_SECONDS
    if late or not is_built_in(instance) or len(np.unique(instance.best_payoffs)) == instance.size:
        return schedule
    away, stated = defaultdict[int, set[int]](set), instance.quotas.stated
    for quota in filter(_is_leave, stated):
        for arm in quota.arms:
            away[arm].update(quota.rounds or ())
    present = instance.with_quotas([own for own in stated if not _is_leave(own)]) if away else instance
    keys = np.array(arm_keys(present))
    for own in [keys] + [np.delete(keys, (1, 2), axis=0)] * instance.blocks:
        schedule = _dealt(task, _Kinds(instance, own), schedule, away)
    return schedule
