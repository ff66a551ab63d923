"""Shares the plays of a schedule evenly among arms that earn the same, without losing reward.

A solver has no reason to treat equal arms alike, so it may play one often and another never. Here equal arms
form a *kind*. The rounds in which a kind is played stay as they are, and its plays are *dealt* to its arms in
rotation, like cards. A kind keeps its old plays if the new ones would earn less or break a rule.

*Leave* is a quota that forbids an arm's plays in some listed rounds. Arms that differ only in their leave are
still of one kind.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from heapq import heappop, heappush

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints, stable_order, totals_by
from planning.model.canonical_order import arm_keys, is_built_in
from planning.model.certificate import clearly_below
from planning.model.evaluate import InfeasibleError, gaps, play_payoffs, replay
from planning.model.instance import Instance
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The kinds in broken quotas get their old plays back. That can break others, so it is done up to this often.
_MAX_UNDO_PASSES = 5
#: A cycle may be repeated to give every arm its turn, up to this many rounds.
_MAX_CYCLE_ROUNDS = 1000
#: The repeated cycle also has at most this many plays.
_MAX_CYCLE_PLAYS = 100_000
#: Dealing one play at a time is slow, so it is done for at most this many plays and arms in all.
_MAX_DEALT_ONE_BY_ONE = 100_000
#: Estimated nanoseconds that sharing takes for each arm and each play.
_PLAY_NS = 2500
#: Estimated nanoseconds that sharing takes for each arm of each quota.
_QUOTA_MEMBER_NS = 12_000
#: Sharing is skipped if it would run more than this many seconds past the time limit.
_GRACE_SECONDS = 0.5
#: These entries of `arm_keys` hold a blocking arm's delay.
_DELAY_KEYS = (1, 2)

#: This maps an arm to the rounds in which it is on leave. Rounds count from 1, and times from 0.
_Leave = Mapping[int, set[int]]


def _is_leave(quota: Quota) -> bool:
    return quota.at_most == 0 and quota.rounds is not None


class _Kinds:
    """A partition of the arms into kinds. Two arms are of one kind if their columns in `keys` are equal."""

    def __init__(self, instance: Instance, keys: np.ndarray) -> None:
        #: The arms, kind by kind. Within a kind, the arm that has rested longest comes first.
        self.order = np.lexsort((-instance.ages, *keys[::-1]))
        starts_new_kind = np.any(keys[:, self.order[1:]] != keys[:, self.order[:-1]], axis=0)
        self.of_arm = np.empty(instance.size, np.int64)
        self.of_arm[self.order] = np.append(0, np.cumsum(starts_new_kind))
        #: For each kind, the number of its arms, and where they start in `order`.
        self.sizes = np.bincount(self.of_arm)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def arms_of(self, kind: int) -> Ints:
        return self.order[self.starts[kind] : self.starts[kind] + self.sizes[kind]]

    def are_uneven(self, schedule: Schedule, *, cyclic: bool) -> Bools:
        """For each kind, whether one arm has at least two plays more than another.

        In a cycle, a kind is also uneven if one of its arms is played and another never is.
        """
        play_counts = np.bincount(schedule.arms, minlength=len(self.of_arm))[self.order]
        fewest = np.minimum.reduceat(play_counts, self.starts)
        most = np.maximum.reduceat(play_counts, self.starts)
        uneven: Bools = most - fewest > 1
        if cyclic:
            uneven |= (fewest == 0) & (most > 0)
        return uneven


def _laps_for_equal_turns(task: Task, kinds: _Kinds, cycle: Schedule, is_uneven: Bools) -> tuple[int, Bools]:
    """Choose how often to repeat a cycle, so that each uneven kind's plays divide evenly among its arms.

    Returns that number, and which uneven kinds it serves. The others would make the cycle too long.
    """
    plays_per_lap = np.bincount(kinds.of_arm[cycle.arms], minlength=len(kinds))
    laps_needed = kinds.sizes // np.gcd(kinds.sizes, plays_per_lap)
    max_rounds = min(task.max_period or _MAX_CYCLE_ROUNDS, _MAX_CYCLE_ROUNDS)
    max_laps = max(1, min(max_rounds // len(cycle), _MAX_CYCLE_PLAYS // len(cycle.arms)))
    laps = 1
    for needed in np.unique(laps_needed[is_uneven]).tolist():
        if math.lcm(laps, needed) <= max_laps:
            laps = math.lcm(laps, needed)
    return laps, is_uneven & (laps % laps_needed == 0)


def _deal_one_by_one(instance: Instance, arms: Ints, times: Ints, leave: _Leave) -> list[int] | None:
    """Give the play at each time to the arm with the fewest so far, of those neither blocked nor on leave.

    Ties go to the arm that has rested longest. Returns the arm of each play, or None if some play finds none.
    """
    arm_list = arms.tolist()
    delays = instance.min_age[arms].tolist()
    start_ages = instance.start_age[arms].tolist()
    # Both are heaps. `available` holds (plays so far, time of the last play, index in `arms`). `waiting`
    # holds the same, preceded by the time from which the arm may be available.
    available: list[tuple[int, int, int]] = []
    waiting = sorted((delays[index] - age, 0, -age, index) for index, age in enumerate(start_ages))
    dealt = []
    for t in times.tolist():
        while waiting and waiting[0][0] <= t:
            heappush(available, heappop(waiting)[1:])
        while available:
            n_plays, last_time, index = heappop(available)
            if t + 1 not in leave.get(arm_list[index], ()):
                break
            heappush(waiting, (t + 1, n_plays, last_time, index))
        else:
            return None
        dealt.append(arm_list[index])
        heappush(waiting, (t + delays[index], n_plays + 1, t, index))
    return dealt


def _earnings_by_kind(instance: Instance, kinds: _Kinds, schedule: Schedule, *, cyclic: bool) -> Floats:
    """What each kind earns in the schedule, or −∞ if one of its arms is played while it is blocked."""
    ages = gaps(schedule, cyclic=cyclic, ages=instance.start_age)
    min_ages = instance.min_age[schedule.arms]
    payoffs = np.where(ages < min_ages, -np.inf, play_payoffs(instance, schedule, np.maximum(ages, min_ages)))
    return totals_by(kinds.of_arm[schedule.arms], payoffs, len(kinds))


class _Deal:
    """A new arm for every play of a schedule. At first, each kind's plays go to its arms in rotation."""

    def __init__(self, kinds: _Kinds, schedule: Schedule) -> None:
        self._kinds = kinds
        self._schedule = schedule
        self._times = schedule.times
        self._kind_of_play = kind_of_play = kinds.of_arm[schedule.arms]
        #: Kind c's plays, in order of time, are `_plays_by_kind[_bounds[c] : _bounds[c + 1]]`.
        self._plays_by_kind = by_kind = stable_order(kind_of_play)
        self._bounds = np.searchsorted(kind_of_play[by_kind], np.arange(len(kinds) + 1))
        rank_in_kind = np.empty_like(kind_of_play)
        rank_in_kind[by_kind] = np.arange(len(kind_of_play)) - self._bounds[kind_of_play[by_kind]]
        self._new_arms = kinds.order[kinds.starts[kind_of_play] + rank_in_kind % kinds.sizes[kind_of_play]]

    def apply(self, is_shared: Bools) -> Schedule:
        """The schedule in which the kinds marked in `is_shared` have their new arms."""
        arms = np.where(is_shared[self._kind_of_play], self._new_arms, self._schedule.arms)
        return Schedule(len(self._schedule), self._times, arms)

    def redeal_one_by_one(self, instance: Instance, some_kinds: Ints, leave: _Leave) -> None:
        """Deal these kinds again with regard to delays and leave, as far as the limit on effort allows."""
        efforts = np.diff(self._bounds)[some_kinds] + self._kinds.sizes[some_kinds]
        for kind in some_kinds[np.cumsum(efforts) <= _MAX_DEALT_ONE_BY_ONE].tolist():
            plays = self._plays_by_kind[self._bounds[kind] : self._bounds[kind + 1]]
            dealt = _deal_one_by_one(instance, self._kinds.arms_of(kind), self._times[plays], leave)
            self._new_arms[plays] = self._schedule.arms[plays] if dealt is None else dealt


def _is_no_worse(instance: Instance, schedule: Schedule, original: Schedule, *, cyclic: bool) -> bool:
    """Whether both schedules are feasible, and the first earns no less, up to rounding."""
    try:
        value = replay(instance, schedule, cyclic=cyclic)
        original_value = replay(instance, original, cyclic=cyclic)
    except InfeasibleError:
        return False
    # Each kind was allowed one `EQUAL_SHARES_LOSS`, and the total gets a wider margin.
    return not clearly_below(value, original_value, 10 * tolerances.EQUAL_SHARES_LOSS)


def _share_within_kinds(task: Task, kinds: _Kinds, original: Schedule, leave: _Leave) -> Schedule:
    """Deal out the plays of each uneven kind, wherever that loses nothing and breaks no rule."""
    instance = task.instance
    cyclic = task.horizon is None
    # This marks the kinds that get new arms. Each test below may strike some out.
    is_shared = kinds.are_uneven(original, cyclic=cyclic)
    if not is_shared.any():
        return original
    schedule = original
    if cyclic:
        laps, is_shared = _laps_for_equal_turns(task, kinds, original, is_shared)
        schedule = original.repeated(len(original) * laps)

    deal = _Deal(kinds, schedule)
    new_earnings = _earnings_by_kind(instance, kinds, deal.apply(is_shared), cyclic=cyclic)
    if not cyclic:  # A plain rotation may play an arm that is still blocked, or on leave.
        has_leave = np.bincount(kinds.of_arm[list(leave)], minlength=len(kinds)) > 0
        needs_redeal = is_shared & ((new_earnings == -np.inf) | has_leave)
        if needs_redeal.any():
            deal.redeal_one_by_one(instance, np.flatnonzero(needs_redeal), leave)
            new_earnings = _earnings_by_kind(instance, kinds, deal.apply(is_shared), cyclic=False)

    old_earnings = _earnings_by_kind(instance, kinds, schedule, cyclic=cyclic)
    is_shared &= new_earnings >= old_earnings - tolerances.EQUAL_SHARES_LOSS * np.abs(old_earnings)

    if instance.quotas:
        for _ in range(_MAX_UNDO_PASSES):
            broken_windows, _play_counts = instance.quotas.broken_windows(
                deal.apply(is_shared), cyclic=cyclic
            )
            if len(broken_windows.quotas) == 0:
                break
            arms_in_broken_quotas = instance.quotas.arms_of(np.unique(broken_windows.quotas))
            is_shared[kinds.of_arm[arms_in_broken_quotas]] = False

    if not is_shared.any():
        return original
    shared = deal.apply(is_shared)
    # Without features, the kinds' earnings have already tested the delays and the whole reward.
    if instance.features and not _is_no_worse(instance, shared, original, cyclic=cyclic):
        return original
    return shared.shortest_period() if cyclic else shared


def share_equally(task: Task, schedule: Schedule) -> Schedule:
    """Share the plays evenly among identical arms, and then among those that differ only in their delays."""
    instance = task.instance
    seconds_left = task.clock.remaining
    cost_ns = _PLAY_NS * (instance.size + len(schedule.arms)) + _QUOTA_MEMBER_NS * len(
        instance.quotas.members
    )
    # A unit of work takes about a second, so it can be compared with the time left.
    if seconds_left is not None and cost_ns / WORK_UNIT_NS > seconds_left + _GRACE_SECONDS:
        return schedule
    if not is_built_in(instance):  # A user's constraint or set function may tell any two arms apart.
        return schedule
    if len(np.unique(instance.best_payoffs)) == instance.size:  # No two arms earn the same.
        return schedule

    stated = instance.quotas.stated
    leave: defaultdict[int, set[int]] = defaultdict(set)
    for quota in filter(_is_leave, stated):
        for arm in quota.arms:
            leave[arm].update(quota.rounds or ())
    without_leave = instance
    if leave:
        without_leave = instance.with_quotas([quota for quota in stated if not _is_leave(quota)])

    keys = np.array(arm_keys(without_leave))  # It has a row for each trait, and a column for each arm.
    schedule = _share_within_kinds(task, _Kinds(instance, keys), schedule, leave)
    if instance.blocks:
        keys_without_delays = np.delete(keys, _DELAY_KEYS, axis=0)
        schedule = _share_within_kinds(task, _Kinds(instance, keys_without_delays), schedule, leave)
    return schedule
