"""Tracks the quotas while a schedule is built round by round: what each still allows, and what it needs next.

A quota sets a lower and an upper limit on the plays of some arms, its *members*. It is of one of three kinds:

- a *window* quota limits the plays in every run of so many consecutive rounds;
- a *listed* quota limits the total plays in the rounds that it lists;
- a *total* quota limits the total plays over the whole horizon.

The plays that a lower limit still needs are *owed*. A quota's *deadline* estimates the last time at which the
next owed play can be made, if the later ones are also to be on time. Times count from 0, so the plays of the
history, which came before the schedule, have negative times.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.jit import inlined
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED

#: The time given for a play that never happened. It lies before every window.
_LONG_AGO = -(2**60)
#: The fractional part of the golden ratio. Its multiples, modulo 1, are spread evenly over [0, 1).
_GOLDEN_FRACTION = 0.6180339887498949


class QuotaState(NamedTuple):
    """The quotas and their plays so far, for compiled code. Arrays are by quota unless a comment says not."""

    #: The window's length in rounds, or 0 for a listed or total quota.
    window: Ints
    lower: Ints
    #: The upper limit, or `UNLIMITED`.
    upper: Ints
    #: The last time in the first window to which the lower limit applies.
    first_window_end: Ints
    #: The number of rounds in the problem, or `UNLIMITED` in the long run.
    horizon: int
    #: Arm i is a member of the quotas `arm_quotas[arm_starts[i] : arm_starts[i + 1]]`.
    arm_starts: Ints
    arm_quotas: Ints
    #: Quota q has the members `members[member_starts[q] : member_starts[q + 1]]`.
    member_starts: Ints
    members: Ints
    #: Quota q's listed times that have not yet passed are `listed_times[listed_next[q] : listed_ends[q]]`.
    #: `listed_ends[q]` is −1 for a window or total quota.
    listed_next: Ints
    listed_ends: Ints
    listed_times: Ints
    #: The plays counted so far. For a window quota, they include those of the history.
    play_counts: Ints
    #: `ring_times[ring_starts[q] : ring_starts[q + 1]]` is a ring buffer of the times of quota q's latest
    #: plays. Its play number n, counted from 0, is at position n modulo the ring's size.
    ring_starts: Ints
    ring_times: Ints
    #: The mean number of rounds between the quota's plays if its members are played as often as possible.
    min_spacing: Floats
    #: The deadline, or infinity if no play is owed.
    deadline: Floats
    #: A total quota's owed plays are spread evenly: play number n is aimed at the time
    #: (n + pacing_offset) × horizon / lower. Offsets differ, so that quotas do not all aim at the same times.
    pacing_offset: Floats


def _initial_rings(instance: Instance, rounds: int) -> tuple[Ints, Ints, Ints]:
    """Return `play_counts`, `ring_starts` and `ring_times` as the history leaves them."""
    quotas = instance.quotas
    has_window = quotas.window > 0
    past_quotas, past_times = quotas.history_plays
    play_counts = np.where(has_window, np.bincount(past_quotas, minlength=len(quotas)), 0)

    # A ring needs as many plays as the greater limit, but no more than can ever lie in one window.
    # `quotas.owners` gives the quota of each entry of `quotas.members`.
    window_of_member = np.minimum(quotas.window, rounds)[quotas.owners]
    plays_of_member = -(-window_of_member // instance.min_age[quotas.members])  # The division rounds up.
    most_in_window = totals_by(quotas.owners, plays_of_member, len(quotas)).astype(np.int64) + play_counts
    greater_limit = np.maximum(quotas.lower, np.where(quotas.upper < UNLIMITED, quotas.upper, 0))
    ring_sizes = np.maximum(1, np.where(has_window, np.minimum(greater_limit, most_in_window), 0))
    ring_starts = np.append(0, np.cumsum(ring_sizes))

    # The history's plays are sorted by quota and then by time. Each ring takes the latest that fit in it.
    play_numbers = np.arange(len(past_quotas)) - np.searchsorted(past_quotas, past_quotas)
    kept = (play_numbers >= (play_counts - ring_sizes)[past_quotas]) & has_window[past_quotas]
    positions = ring_starts[past_quotas] + play_numbers % ring_sizes[past_quotas]
    ring_times = np.zeros(ring_starts[-1], np.int64)
    ring_times[positions[kept]] = past_times[kept]
    return play_counts, ring_starts, ring_times


def new_quota_state(instance: Instance, horizon: int | None, rounds: int, arms_per_round: int) -> QuotaState:
    """The state at time 0, for playing this many `rounds`. The caller must still set the deadlines."""
    quotas = instance.quotas
    count = len(quotas)
    play_counts, ring_starts, ring_times = _initial_rings(instance, rounds)
    listed_quotas, listed_times = quotas.listed_rounds(rounds)
    listed_starts = np.searchsorted(listed_quotas, np.arange(count + 1))
    max_plays_per_round = totals_by(quotas.owners, 1 / instance.min_age[quotas.members], count)
    return QuotaState(
        window=quotas.window,
        lower=quotas.lower,
        upper=quotas.upper,
        first_window_end=np.maximum(quotas.origin + quotas.window - 1, 0),
        horizon=horizon or UNLIMITED,
        arm_starts=quotas.starts,
        arm_quotas=quotas.counting,
        member_starts=np.append(0, np.cumsum(quotas.sizes)),
        members=quotas.members,
        listed_next=listed_starts[:-1].copy(),
        listed_ends=np.where(quotas.listed, listed_starts[1:], -1),
        listed_times=listed_times,
        play_counts=play_counts,
        ring_starts=ring_starts,
        ring_times=ring_times,
        min_spacing=1 / np.minimum(max_plays_per_round, arms_per_round),
        deadline=np.full(count, np.inf),
        pacing_offset=np.arange(1, count + 1, dtype=np.float64) * _GOLDEN_FRACTION % 1,
    )


@inlined
def counts_plays_at(state: QuotaState, quota: int, t: int) -> bool:
    """Whether the quota counts a play at time t. This advances `listed_next`, so t must never decrease."""
    end = state.listed_ends[quota]
    while state.listed_next[quota] < end and state.listed_times[state.listed_next[quota]] < t:
        state.listed_next[quota] += 1
    upcoming = state.listed_next[quota]
    return bool(end < 0 or (upcoming < end and state.listed_times[upcoming] == t))


@inlined
def recent_play_time(state: QuotaState, quota: int, n: int) -> int:
    """The time of a window quota's n-th most recent play, from n = 1, or `_LONG_AGO` if its ring has none."""
    ring_start = state.ring_starts[quota]
    ring_size = state.ring_starts[quota + 1] - ring_start
    if n > min(ring_size, state.play_counts[quota]):
        return _LONG_AGO
    return int(state.ring_times[ring_start + (state.play_counts[quota] - n) % ring_size])


@inlined
def allows_play(state: QuotaState, quota: int, t: int, other_plays: int) -> bool:
    """Whether the upper limit allows a play at time t, as well as `other_plays` that are not yet recorded."""
    if state.upper[quota] == UNLIMITED or not counts_plays_at(state, quota, t):
        return True
    limit = state.upper[quota] - other_plays
    if limit > 0 and state.window[quota]:
        # The window that ends at t holds fewer than `limit` plays if the limit-th most recent has left it.
        return bool(recent_play_time(state, quota, limit) <= t - state.window[quota])
    return bool(state.play_counts[quota] < limit)


@inlined
def update_deadline(state: QuotaState, quota: int) -> None:
    """Set the quota's deadline, on the assumption that its owed plays can come `min_spacing` apart."""
    lower = state.lower[quota]
    spacing = state.min_spacing[quota]
    listed_end = state.listed_ends[quota]
    owed_after_next = lower - state.play_counts[quota] - 1  # This has no meaning for a window quota.
    deadline = np.inf
    if state.window[quota]:
        ring_size = state.ring_starts[quota + 1] - state.ring_starts[quota]
        # The ring's size cuts this loop short only if `lower` is more plays than can lie in one window.
        for j in range(min(lower, ring_size + 1)):
            # Once the (lower − j)-th most recent play has left the window, j + 1 new plays must be in it.
            leaves_at = recent_play_time(state, quota, lower - j) + state.window[quota]
            needed_by = max(leaves_at, state.first_window_end[quota])
            if needed_by < state.horizon:
                deadline = min(deadline, needed_by - j * spacing)
    elif owed_after_next >= 0 and listed_end < 0:  # It is a total quota.
        deadline = state.horizon - 1 - owed_after_next * spacing
    elif owed_after_next >= 0 and state.listed_next[quota] < listed_end:
        # Put the last owed play in the last listed round, and each earlier one at least a spacing before.
        position = listed_end - 1
        for _ in range(min(owed_after_next, len(state.listed_times))):
            latest_time = state.listed_times[position] - spacing
            while position > state.listed_next[quota] and state.listed_times[position] > latest_time:
                position -= 1
        deadline = state.listed_times[position]
    state.deadline[quota] = deadline


@inlined
def record_play(state: QuotaState, arm: int, t: int) -> None:
    """Add a play of the arm at time t to every quota that counts it."""
    for entry in range(state.arm_starts[arm], state.arm_starts[arm + 1]):
        quota = state.arm_quotas[entry]
        if counts_plays_at(state, quota, t):
            ring_start = state.ring_starts[quota]
            ring_size = state.ring_starts[quota + 1] - ring_start
            state.ring_times[ring_start + state.play_counts[quota] % ring_size] = t
            state.play_counts[quota] += 1
            update_deadline(state, quota)
