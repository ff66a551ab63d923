"""What quotas mean: their test and their rows, for all of a problem's quotas at once.

Times count from 0 here, so the history's are negative. Nothing is allocated by a window's size.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Bools, Ints, concatenated_ranges
from planning.model.limits import MAX_WINDOW
from planning.model.rules.history import History
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule

#: The upper limit of a quota that has none.
UNLIMITED = 2**40
#: A quota and a time are sorted as one key. Each quota has this many keys, with time 0 in the middle.
_KEYS = 2**32


def _key(quotas: Ints, times: Ints | int) -> Ints:
    return quotas * _KEYS + np.maximum(times, -MAX_WINDOW - 1) + _KEYS // 2


def _unpacked(keys: Ints) -> tuple[Ints, Ints]:
    return keys // _KEYS, keys % _KEYS - _KEYS // 2


class Windows(NamedTuple):
    """Quota `quotas[j]` wants from `lower[j]` to `upper[j]` new plays, from time `starts[j]` to `ends[j]`."""

    quotas: Ints
    starts: Ints
    ends: Ints
    lower: Ints
    upper: Ints

    def take(self, kept: Ints | Bools) -> "Windows":
        return Windows(*(part[kept] for part in self))


class QuotaRows(NamedTuple):
    """Rows Σ entry · play ≤ limit over a block of cells, which is some arms × some consecutive rounds.

    Row r is the window of `quotas[r]` that ends at `ends[r]`: an upper limit, or if `signs[r]` is −1 a
    lower one.
    """

    quotas: Ints
    ends: Ints
    signs: Ints
    limits: Ints
    rows: Ints
    #: Each entry's place in the flattened block.
    cells: Ints
    entries: Ints

    def closed(self, size: int) -> Bools:
        """For each of the block's cells, whether some row allows no play there."""
        return np.bincount(self.cells[self.entries > self.limits[self.rows].clip(0)], minlength=size) > 0


class QuotaTable:
    """By quota: its `window` (0 for none), its `lower` and `upper` limits, and whether rounds are `listed`.

    Arm i is counted by the quotas `counting[starts[i]:starts[i + 1]]`.
    """

    def __init__(self, size: int, quotas: Sequence[Quota], history: History) -> None:
        self.stated, each = quotas, np.arange(len(quotas))
        terms = [(q.window or 0, q.at_least, UNLIMITED if q.at_most is None else q.at_most) for q in quotas]
        self.window, self.lower, self.upper = np.array(terms, np.int64).reshape(-1, 3).T.copy()
        self.listed = np.array([quota.rounds is not None for quota in quotas], np.bool_)
        self.sizes = np.array([len(quota.arms) for quota in quotas], np.int64)
        #: Every quota's arms, one quota after another.
        self.members = np.fromiter(chain.from_iterable(quota.arms for quota in quotas), np.int64)
        self.owners = np.repeat(each, self.sizes)
        self.counting = self.owners[np.argsort(self.members, kind="stable")]
        self.starts = np.append(0, np.cumsum(np.bincount(self.members, minlength=size)))
        rounds = np.fromiter(chain.from_iterable(quota.rounds or () for quota in quotas), np.int64)
        self._rounds = _key(np.repeat(each, [len(quota.rounds or ()) for quota in quotas]), rounds - 1)
        self._past = np.sort(_key(*self._counted(history.arms, history.rounds - 1)[1:]))
        #: For each quota, the first time at which a window can start and still owe its minimum. A window
        #: that began with a chain of plans is seen through; once it is over, an arm with no play must be new,
        #: unless its minimum was put off.
        self.origin = np.where(history.since + self.window > 1, history.since - 1, 0)
        put_off = [j for j, quota in enumerate(quotas) if quota.due]
        self.origin[put_off] = history.since - 1
        np.minimum.at(self.origin, *self.past)
        self.origin[put_off] = [max(self.origin[j], (quotas[j].due or 0) - self.window[j]) for j in put_off]

    def __len__(self) -> int:
        return len(self.window)

    @property
    def is_rest(self) -> Bools:
        """For each quota, whether it just allows one play in a window."""
        return np.asarray((self.window > 0) & (self.upper == 1) & (self.lower == 0))

    @property
    def is_gap(self) -> Bools:
        """For each quota, whether it just wants one arm played in every window."""
        return np.asarray(
            (self.window > 0) & (self.sizes == 1) & (self.lower == 1) & (self.upper == UNLIMITED)
        )

    @property
    def recurs(self) -> Bools:
        """For each quota, whether it wants plays in every window, so that a plan may leave some owing."""
        return np.asarray((self.window > 0) & (self.lower > 0))

    @property
    def overdue(self) -> Bools:
        """For each quota, whether the history's last window already falls short of its minimum."""
        each = np.arange(len(self))
        return np.asarray(self.recurs & (self.windows(each, each * 0 - 1, 1, cyclic=False).lower > 0))

    def arms_of(self, quotas: ArrayLike) -> Ints:
        """The arms of one quota, or of several, one after another."""
        chosen = np.asarray(quotas, np.int64).ravel()
        members: Ints = self.members[
            concatenated_ranges(self.owners.searchsorted(chosen), self.sizes[chosen])[1]
        ]
        return members

    def rounds_of(self, quota: int, length: int) -> Ints:
        """The times that a quota lists within a horizon."""
        quotas, times = self.listed_rounds(length)
        return np.asarray(times[quotas == quota])

    def binding_within(self, rounds: int, horizon: int) -> Bools:
        """For each quota, whether meeting it over the horizon means meeting it in the first rounds alone."""
        quotas, times = self.listed_rounds(horizon)
        done = self.listed & (np.bincount(quotas[times >= rounds], minlength=len(self)) == 0)
        return np.asarray((self.window > 0) | (self.lower == 0) | done | (rounds == horizon))

    @property
    def past(self) -> tuple[Ints, Ints]:
        """The quotas and the times of the history's plays, by quota and then by time."""
        return _unpacked(self._past)

    def listed_rounds(self, length: int) -> tuple[Ints, Ints]:
        """The quotas and the times of the listed rounds in a horizon, by quota and then by time."""
        quotas, times = _unpacked(self._rounds)
        return quotas[times < length], times[times < length]

    @property
    def owed(self) -> Ints:
        """The arms that some quota wants played."""
        return np.unique(self.members[self.lower[self.owners] > 0])

    @property
    def reach(self) -> Ints:
        """For each arm, the longest window that counts it."""
        reach = np.zeros(len(self.starts) - 1, np.int64)
        np.maximum.at(reach, self.members, self.window[self.owners])
        return reach

    @cached_property
    def min_gaps(self) -> Ints:
        """For each arm, the fewest rounds between two of its plays that the quotas allow."""
        apart = np.ones(len(self.starts) - 1, np.int64)
        np.maximum.at(apart, self.members, (self.window * (self.upper <= 1))[self.owners])
        return apart

    def of_arms(self, arms: Ints) -> tuple[Ints, Ints]:
        """Every pair of a place in `arms` and a quota that counts that arm."""
        places, at = concatenated_ranges(self.starts[arms], self.starts[arms + 1] - self.starts[arms])
        return places, self.counting[at]

    def _counted(self, arms: Ints, times: Ints) -> tuple[Ints, Ints, Ints]:
        """Every pair of a play and a quota that counts it, with its time."""
        plays, quotas = self.of_arms(arms)
        keys = _key(quotas, times[plays])
        kept = ~self.listed[quotas] | (self._rounds.searchsorted(keys + 1) > self._rounds.searchsorted(keys))
        return plays[kept], quotas[kept], times[plays[kept]]

    def windows(self, quotas: Ints, ends: Ints, length: int, *, cyclic: bool) -> Windows:
        """The windows that end at these times. A quota without one reaches back to round 1."""
        width, lower, upper = self.window[quotas], self.lower[quotas], self.upper[quotas]
        starts = np.where(width > 0, ends + 1 - width, 0)
        if cyclic:
            return Windows(quotas, starts, ends, lower, upper)
        used = self._past.searchsorted(_key(quotas, 0)) - self._past.searchsorted(_key(quotas, starts))
        used = np.maximum(used, 0)
        owing = np.where(width > 0, starts >= self.origin[quotas], ends == length - 1)
        lower, upper = owing * np.maximum(lower - used, 0), np.maximum(upper - used * (upper < UNLIMITED), 0)
        return Windows(quotas, np.maximum(starts, 0), ends, lower, upper)

    @staticmethod
    def _counts(keys: Ints, windows: Windows, length: int) -> Ints:
        """The plays in each window, given their sorted keys. In a cycle, a window may go round many times."""
        first = keys.searchsorted(_key(windows.quotas, 0))
        total = keys.searchsorted(_key(windows.quotas, length)) - first
        before, after = (
            time // length * total + keys.searchsorted(_key(windows.quotas, time % length))
            for time in (windows.starts, windows.ends + 1)
        )
        return after - before

    def broken(self, schedule: Schedule, *, cyclic: bool) -> tuple[Windows, Ints]:
        """Windows that the schedule breaks, the earliest first, and its plays in each. Empty if none.

        A count is greatest where a play has just come in, and least where one has just left.
        """
        length, each = len(schedule), np.arange(len(self))
        _, quotas, times = self._counted(schedule.arms, schedule.times)
        keys, capped = np.sort(_key(quotas, times)), self.upper[quotas] < UNLIMITED
        left, when = _unpacked(keys if cyclic else np.append(self._past, keys))
        owed = (self.lower[left] > 0) & (self.window[left] > 0)
        opening = np.where(self.window > 0, np.maximum(self.origin + self.window - 1, 0), length - 1)
        ends = np.concatenate((times[capped], (when + self.window[left])[owed], opening))
        quotas, ends = np.concatenate((quotas[capped], left[owed], each)), ends % length if cyclic else ends
        inside = (ends >= 0) & (ends < length)
        windows = self.windows(quotas[inside], ends[inside], length, cyclic=cyclic)
        counts = self._counts(keys, windows, length)
        bad = np.flatnonzero((counts < windows.lower) | (counts > windows.upper))
        bad = bad[np.lexsort((windows.quotas[bad], windows.ends[bad]))]
        return windows.take(bad), counts[bad]

    def allows(self, schedule: Schedule, *, cyclic: bool) -> bool:
        return not (self and len(self.broken(schedule, cyclic=cyclic)[1]))

    def surplus(self, schedule: Schedule, *, cyclic: bool) -> Bools:
        """For each play, whether it ends a window that holds too many. Without those, none does."""
        plays, quotas, times = self._counted(schedule.arms, schedule.times)
        windows = self.windows(quotas, times, len(schedule), cyclic=cyclic)
        over = self._counts(np.sort(_key(quotas, times)), windows, len(schedule)) > windows.upper
        return np.bincount(plays[over], minlength=len(schedule.arms)) > 0

    def rows(self, arms: Ints, start: int, width: int, others: Schedule, *, cyclic: bool) -> QuotaRows:
        """The rows for these arms in `width` rounds from `start`, beside all the `others`' plays.

        In a cycle, `start` is 0.
        """
        length, (places, counting) = len(others), self.of_arms(arms)
        by_quota = np.argsort(counting, kind="stable")
        touched, firsts, sizes = np.unique(counting[by_quota], return_index=True, return_counts=True)
        spans = self.window[touched]
        single = (spans == 0) | (cyclic & (spans % length == 0))
        counts = np.where(single, 1, np.minimum(width + spans - 1, length - start))
        which, ends = concatenated_ranges(np.where(single, length - 1, start), counts)
        windows = self.windows(touched[which], ends, length, cyclic=cyclic)
        taken = self._counts(np.sort(_key(*self._counted(others.arms, others.times)[1:])), windows, length)
        low, high = windows.starts, ends + 1
        if not cyclic:
            low, high = np.maximum(low, start), np.minimum(high, start + width)
        sides = [
            _telling(wanted, which, low, high, limits, sign)
            for wanted, limits, sign in (
                (windows.upper < UNLIMITED, windows.upper - taken, 1),
                (windows.lower > taken, taken - windows.lower, -1),
            )
        ]
        kept, signs, limits = map(np.concatenate, zip(*sides, strict=True))
        rows, times, repeats = self._times(windows.quotas[kept], low[kept], high[kept], length)
        inside = times < start + width
        rows, times, repeats = rows[inside], times[inside] - start, repeats[inside]
        entry, member = concatenated_ranges(firsts[which[kept[rows]]], sizes[which[kept[rows]]])
        cells, entries = places[by_quota][member] * width + times[entry], (signs[rows] * repeats)[entry]
        return QuotaRows(windows.quotas[kept], ends[kept], signs, limits, rows[entry], cells, entries)

    def _times(self, quotas: Ints, low: Ints, high: Ints, length: int) -> tuple[Ints, Ints, Ints]:
        """Each time that counts from `low` up to `high`: whose it is, the time, and how often it counts."""
        listed = self.listed[quotas]
        low, high = (np.where(listed, self._rounds.searchsorted(_key(quotas, t)), t) for t in (low, high))
        rows, at = concatenated_ranges(low, np.where(listed, high - low, np.minimum(high - low, length)))
        times = at % length
        times[listed[rows]] = _unpacked(self._rounds[at[listed[rows]]])[1]
        return rows, times, (high[rows] - 1 - at) // length + 1

    def nonzeros(self, length: int, arms: Ints | None = None, *, cyclic: bool = False) -> int:
        """About how many entries the rows of so many rounds have."""
        width = np.minimum(self.window, length)
        count = length if cyclic else length - width + 1 + np.bincount(self.past[0], minlength=len(width))
        listed = np.bincount(self.listed_rounds(length)[0], minlength=len(width))
        cells = np.where(self.listed, listed, np.where(width > 0, width * np.minimum(count, length), length))
        cells = cells * np.add(self.lower > 0, self.upper < UNLIMITED, dtype=np.float64)
        return int(cells[self.counting if arms is None else self.of_arms(arms)[1]].sum())

    def label(self, quota: int, names: Sequence[str]) -> str:
        """A quota as its user knows it, with what it asks."""
        return f"{self.stated[quota].name or f'quota {quota + 1}'} ({self.stated[quota].describe(names)})"

    def violation(self, schedule: Schedule, names: Sequence[str], *, cyclic: bool) -> tuple[str, int] | None:
        """The first quota that the schedule breaks, in words, and the round by which it has."""
        windows, counts = self.broken(schedule, cyclic=cyclic)
        if not len(counts):
            return None
        quota, start, end, count = (int(part[0]) for part in (*windows[:3], counts))
        if self.window[quota] and not cyclic:
            start = end + 1 - int(self.window[quota])
            count += int(np.count_nonzero((self.past[0] == quota) & (self.past[1] >= start)))
        where = f"rounds {start + 1:,} to {end + 1:,} have" if start < end else f"round {end + 1:,} has"
        if self.listed[quota]:
            where = f"by round {end + 1:,}, its rounds have"
        elif start < 0:
            before = "the previous cycle" if cyclic else "the history"
            where = f"the {end + 1 - start:,} rounds up to round {end + 1:,}, which reach into {before}, have"
        return f"{self.label(quota, names)} is broken: {where} {count:,} play{'s' * (count != 1)}", end + 1


def _telling(
    wanted: Bools, owners: Ints, low: Ints, high: Ints, limits: Ints, sign: int
) -> tuple[Ints, Ints, Ints]:
    """The wanted rows of one sign, with their signs and limits. A row that its neighbour implies goes."""
    kept = np.flatnonzero(wanted)
    owners, low, high, limits = owners[kept], low[kept], high[kept], limits[kept]
    same = owners[1:] == owners[:-1]
    grows = same & (low[1:] == low[:-1])
    shrinks = same & ~grows & (high[1:] == high[:-1])
    by_next, by_previous = (grows, shrinks) if sign > 0 else (shrinks, grows)
    implied = np.zeros(len(kept), np.bool_)
    implied[:-1] |= by_next & (limits[:-1] >= limits[1:])
    implied[1:] |= by_previous & (limits[1:] >= limits[:-1])
    return kept[~implied], np.full(np.count_nonzero(~implied), sign), limits[~implied]
