"""The quotas' state while a schedule is played forwards: what each still allows, and when it is next owed."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.jit import inlined
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED

_LONG_AGO = -(2**60)
#: Multiples of the golden ratio spread the quotas' paces evenly.
_GOLDEN = 0.6180339887498949


class Ledger(NamedTuple):
    """By quota, as in `QuotaTable`. Each ragged list has its starts beside it."""

    window: Ints
    lower: Ints
    upper: Ints
    #: The end of the first window that owes its minimum; and the rounds in all, or a great many for a cycle.
    opening: Ints
    rounds: int
    arm_starts: Ints
    counting: Ints
    member_starts: Ints
    members: Ints
    #: A quota's listed rounds run from `cursor`, which moves on with time, up to `listed_ends`, or −1.
    cursor: Ints
    listed_ends: Ints
    listed: Ints
    #: The plays so far, and the times of the latest few in a ring.
    counts: Ints
    ring_starts: Ints
    rings: Ints
    #: The fewest rounds between plays that the delays allow, and the last time for the next play owed.
    spacing: Floats
    due: Floats
    #: Where in its share of the horizon each play is made, under a lower limit on the total.
    phase: Floats


def new_ledger(instance: Instance, horizon: int | None, rounds: int, slots: int) -> Ledger:
    """Before round 1, with `due` still to be filled in. At most `slots` arms fit in a round."""
    calendar, delays = instance.quotas, instance.min_age[instance.quotas.members]
    count, window, (past, times) = len(calendar), calendar.window, calendar.past
    before = np.bincount(past, minlength=count) * (window > 0)
    # A ring holds no more plays than can ever lie in one window.
    fitting = totals_by(calendar.owners, -(-np.minimum(window, rounds)[calendar.owners] // delays), count)
    needed = np.maximum(calendar.lower, calendar.upper * (calendar.upper < UNLIMITED))
    sizes = np.maximum(1, np.minimum(needed, fitting.astype(np.int64) + before) * (window > 0))
    ring_starts = np.append(0, np.cumsum(sizes))
    rings, nth = np.zeros(ring_starts[-1], np.int64), np.arange(len(past)) - np.searchsorted(past, past)
    latest = (nth >= (before - sizes)[past]) & (window[past] > 0)
    rings[(ring_starts[past] + nth % sizes[past])[latest]] = times[latest]
    owners, listed = calendar.listed_rounds(rounds)
    cuts = np.searchsorted(owners, np.arange(count + 1))
    return Ledger(
        window,
        calendar.lower,
        calendar.upper,
        np.maximum(calendar.origin + window - 1, 0),
        horizon or UNLIMITED,
        calendar.starts,
        calendar.counting,
        np.append(0, np.cumsum(calendar.sizes)),
        calendar.members,
        cuts[:-1].copy(),
        np.where(calendar.listed, cuts[1:], -1),
        listed,
        before,
        ring_starts,
        rings,
        1 / np.minimum(totals_by(calendar.owners, 1 / delays, count), slots),
        np.full(count, np.inf),
        np.arange(1, count + 1, dtype=np.float64) * _GOLDEN % 1,
    )


@inlined
def counts_now(ledger: Ledger, quota: int, t: int) -> bool:
    """Whether the quota counts a play at time t, which must never go back."""
    end = ledger.listed_ends[quota]
    while ledger.cursor[quota] < end and ledger.listed[ledger.cursor[quota]] < t:
        ledger.cursor[quota] += 1
    return bool(end < 0 or (ledger.cursor[quota] < end and ledger.listed[ledger.cursor[quota]] == t))


@inlined
def latest(ledger: Ledger, quota: int, back: int) -> int:
    """The time of the last play but `back` − 1, in a quota with a window."""
    first, size = ledger.ring_starts[quota], ledger.ring_starts[quota + 1] - ledger.ring_starts[quota]
    if back > min(size, ledger.counts[quota]):
        return _LONG_AGO
    return int(ledger.rings[first + (ledger.counts[quota] - back) % size])


@inlined
def has_room(ledger: Ledger, quota: int, t: int, spoken_for: int) -> bool:
    """Whether one more play fits at time t, beside so many others."""
    if ledger.upper[quota] == UNLIMITED or not counts_now(ledger, quota, t):
        return True
    allowed = ledger.upper[quota] - spoken_for
    if allowed > 0 and ledger.window[quota]:
        return bool(latest(ledger, quota, allowed) <= t - ledger.window[quota])
    return bool(ledger.counts[quota] < allowed)


@inlined
def set_due(ledger: Ledger, quota: int) -> None:
    """The last time for the next play, if those owed after it are to follow in time."""
    lower, spacing, due = ledger.lower[quota], ledger.spacing[quota], np.inf
    later, end = lower - ledger.counts[quota] - 1, ledger.listed_ends[quota]
    if ledger.window[quota]:
        for j in range(min(lower, ledger.ring_starts[quota + 1] - ledger.ring_starts[quota] + 1)):
            last = max(latest(ledger, quota, lower - j) + ledger.window[quota], ledger.opening[quota])
            if last < ledger.rounds:
                due = min(due, last - j * spacing)
    elif later >= 0 and end < 0:
        due = ledger.rounds - 1 - later * spacing
    elif later >= 0 and ledger.cursor[quota] < end:
        at = end - 1
        for _ in range(min(later, len(ledger.listed))):  # Back through its rounds, a spacing at a time.
            limit = ledger.listed[at] - spacing
            while at > ledger.cursor[quota] and ledger.listed[at] > limit:
                at -= 1
        due = ledger.listed[at]
    ledger.due[quota] = due


@inlined
def enter(ledger: Ledger, arm: int, t: int) -> None:
    """Count a play."""
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        quota = ledger.counting[at]
        if counts_now(ledger, quota, t):
            first, size = ledger.ring_starts[quota], ledger.ring_starts[quota + 1] - ledger.ring_starts[quota]
            ledger.rings[first + ledger.counts[quota] % size] = t
            ledger.counts[quota] += 1
            set_due(ledger, quota)
