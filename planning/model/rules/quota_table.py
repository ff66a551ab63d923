"""All of a problem's quotas as arrays, to test a schedule against them or to write them as linear rows.

A *quota* sets a lower and an upper limit on the plays of some arms, counted together. It applies to every
*window* of so many consecutive rounds, or to some *listed* rounds, or else to the whole horizon. In a cycle,
windows wrap around. Over a horizon, they may reach back into the *history*, the plays before round 1. A
*chain* is a sequence of plans, each of which has the earlier ones as its history.

*Times* count from 0, so round 1 is time 0 and the history's times are negative. Plays are counted by binary
search among sorted *keys*, each of which packs a quota and a time into one integer. No array therefore grows
with the length of a window.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Bools, Ints, concatenated_ranges
from planning.model.inputs.names import count_of
from planning.model.limits import MAX_WINDOW
from planning.model.rules.history import History
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule

#: The upper limit of a quota that has none.
UNLIMITED = 2**40
#: Each quota owns this many consecutive keys, with time 0 in the middle.
_KEYS_PER_QUOTA = 2**32
#: Problems without quotas share one table for each number of arms up to this. A table takes as long to build
#: as all the rest of so small a problem.
_MAX_ARMS_OF_SHARED_TABLE = 256


def _key(quotas: Ints, times: Ints | int) -> Ints:
    """Keys that sort by quota and then by time. Times that no window can reach are merged into one."""
    return quotas * _KEYS_PER_QUOTA + np.maximum(times, -MAX_WINDOW - 1) + _KEYS_PER_QUOTA // 2


def _unpack_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The quotas and the times of these keys."""
    return keys // _KEYS_PER_QUOTA, keys % _KEYS_PER_QUOTA - _KEYS_PER_QUOTA // 2


class Windows(NamedTuple):
    """Stretches of time in which a quota limits the plays. Each array has an entry for each stretch."""

    #: The quota that the window belongs to.
    quotas: Ints
    #: The window's first time. In a cycle, it is negative if the window wraps around.
    starts: Ints
    #: The window's last time, inclusive.
    ends: Ints
    #: The fewest plays that the schedule must have in the window, after deducting the history's.
    lower: Ints
    #: The most plays that it may have there, after the same deduction.
    upper: Ints

    def take(self, kept: Ints | Bools) -> "Windows":
        """The windows that an index array or a mask selects."""
        return Windows(*(array[kept] for array in self))


class QuotaRows(NamedTuple):
    """The quotas as sparse rows Σ entry · x[cell] ≤ limit, over a block of arms × consecutive rounds.

    A *cell* is one arm in one round, and x[cell] is 1 if the arm is played there. The first four arrays go by
    row. The last three list the matrix's nonzeros in coordinate form.
    """

    #: The quota that each row comes from.
    quotas: Ints
    #: The last time of the row's window.
    ends: Ints
    #: This is 1 for an upper limit, and −1 for a lower limit, whose entries and limit are negated.
    signs: Ints
    #: The row's right-hand side, after deducting the history and the plays that are fixed.
    limits: Ints
    #: Each nonzero's row.
    rows: Ints
    #: Each nonzero's column: (the arm's index in the block) × width + (the round's index in the block).
    cells: Ints
    #: Each nonzero's value. It is the row's sign, times the number of times that the window covers the round,
    #: which can exceed 1 in a short cycle.
    entries: Ints

    def forbidden_cells(self, size: int) -> Bools:
        """For each of the block's `size` cells, whether a single play there would break an upper limit."""
        return np.bincount(self.cells[self.entries > self.limits[self.rows].clip(0)], minlength=size) > 0


class QuotaTable:
    """The quotas of a problem with `size` arms, given its history. The table is false if it has none."""

    def __init__(self, size: int, quotas: Sequence[Quota], history: History) -> None:
        #: The quotas as the user stated them, with their arms by position.
        self.stated = quotas
        #: Each quota's window in rounds, or 0 if it has none.
        self.window = np.array([quota.window or 0 for quota in quotas], np.int64)
        #: Each quota's lower limit on the plays, or 0 if it has none.
        self.lower = np.array([quota.at_least for quota in quotas], np.int64)
        #: Each quota's upper limit on the plays, or `UNLIMITED`.
        self.upper = np.array(
            [UNLIMITED if quota.at_most is None else quota.at_most for quota in quotas], np.int64
        )
        #: For each quota, whether it counts only the rounds that it lists.
        self.listed = np.array([quota.rounds is not None for quota in quotas], np.bool_)
        #: Each quota's number of arms.
        self.sizes = np.array([len(quota.arms) for quota in quotas], np.int64)
        #: Every quota's arms, one quota after another.
        self.members = np.fromiter(chain.from_iterable(quota.arms for quota in quotas), np.int64)
        all_quotas = np.arange(len(quotas))
        #: For each entry of `members`, the quota that it belongs to.
        self.owners = np.repeat(all_quotas, self.sizes)
        #: The quotas that count each arm, one arm after another.
        self.counting = self.owners[np.argsort(self.members, kind="stable")]
        #: Arm i is counted by the quotas `counting[starts[i] : starts[i + 1]]`.
        self.starts = np.append(0, np.cumsum(np.bincount(self.members, minlength=size)))

        rounds = np.fromiter(chain.from_iterable(quota.rounds or () for quota in quotas), np.int64)
        round_owners = np.repeat(all_quotas, [len(quota.rounds or ()) for quota in quotas])
        #: The sorted keys of the listed rounds.
        self._rounds = _key(round_owners, rounds - 1)
        #: The sorted keys of the history's plays.
        self._past = self._sorted_keys(history.arms, history.rounds - 1)
        #: For each quota, the earliest time at which a window can start and be held to the lower limit.
        self.origin = self._origins(history)

    def _origins(self, history: History) -> Ints:
        """Compute `origin`. A window that starts earlier is excused from its quota's lower limit."""
        chain_start = history.since - 1
        # The window that starts with the chain is enforced if it reaches into this plan. Once it is over,
        # arms without any play in the history must be new to the problem, so their windows start at 0.
        origins = np.where(chain_start + self.window > 0, chain_start, 0)
        # A quota's `due` postpones its lower limit to the windows that end in that round or later. A lack of
        # plays then does not show that the arms are new.
        postponed = {j: quota.due for j, quota in enumerate(self.stated) if quota.due}
        origins[list(postponed)] = chain_start
        # Every window from a quota's first known play onwards is enforced, unless it ends before `due`.
        past_quotas, past_times = self.history_plays
        np.minimum.at(origins, past_quotas, past_times)
        for j, due in postponed.items():
            origins[j] = max(origins[j], due - self.window[j])
        return origins

    def __len__(self) -> int:
        return len(self.window)

    @property
    def is_rest(self) -> Bools:
        """For each quota, whether all that it asks is at most one play in any window."""
        return np.asarray((self.window > 0) & (self.upper == 1) & (self.lower == 0))

    @property
    def is_gap(self) -> Bools:
        """For each quota, whether all that it asks is that one arm is played in every window."""
        return np.asarray(
            (self.window > 0) & (self.sizes == 1) & (self.lower == 1) & (self.upper == UNLIMITED)
        )

    @property
    def has_window_minimum(self) -> Bools:
        """For each quota, whether it has a lower limit in every window, which carries over to a next plan."""
        return np.asarray((self.window > 0) & (self.lower > 0))

    @property
    def overdue(self) -> Bools:
        """For each quota, whether the history's last window already falls short of its minimum."""
        # These windows end at time −1, so any lower limit that is left is one that the history missed.
        last_windows = self.windows(np.arange(len(self)), np.full(len(self), -1), 1, cyclic=False)
        return np.asarray(self.has_window_minimum & (last_windows.lower > 0))

    def arms_of(self, quotas: ArrayLike) -> Ints:
        """The arms of one quota, or of several, one after another."""
        chosen = np.asarray(quotas, np.int64).ravel()
        _, indices = concatenated_ranges(self.owners.searchsorted(chosen), self.sizes[chosen])
        members: Ints = self.members[indices]
        return members

    def rounds_of(self, quota: int, length: int) -> Ints:
        """The times that a quota lists within a horizon of `length` rounds."""
        quotas, times = self.listed_rounds(length)
        return np.asarray(times[quotas == quota])

    def binding_within(self, rounds: int, horizon: int) -> Bools:
        """For each quota, whether a schedule that meets it still does when cut to its first `rounds` rounds.

        That fails only for a lower limit without a window, which later rounds can help to meet.
        """
        quotas, times = self.listed_rounds(horizon)
        ends_in_time = self.listed & (np.bincount(quotas[times >= rounds], minlength=len(self)) == 0)
        return np.asarray((self.window > 0) | (self.lower == 0) | ends_in_time | (rounds == horizon))

    @property
    def history_plays(self) -> tuple[Ints, Ints]:
        """The quotas and the times of the history's plays, by quota and then by time."""
        return _unpack_keys(self._past)

    def listed_rounds(self, length: int) -> tuple[Ints, Ints]:
        """The quotas and the times of the listed rounds in a horizon, by quota and then by time."""
        quotas, times = _unpack_keys(self._rounds)
        return quotas[times < length], times[times < length]

    @property
    def required_arms(self) -> Ints:
        """The arms that belong to some quota with a lower limit."""
        return np.unique(self.members[self.lower[self.owners] > 0])

    @property
    def longest_windows(self) -> Ints:
        """For each arm, the longest window that counts it."""
        reach = np.zeros(len(self.starts) - 1, np.int64)
        np.maximum.at(reach, self.members, self.window[self.owners])
        return reach

    @cached_property
    def min_gaps(self) -> Ints:
        """For each arm, the fewest rounds between two of its plays that the quotas allow."""
        quota_gaps = np.where(self.upper <= 1, self.window, 0)
        min_gaps = np.ones(len(self.starts) - 1, np.int64)
        np.maximum.at(min_gaps, self.members, quota_gaps[self.owners])
        return min_gaps

    def quotas_of_arms(self, arms: Ints) -> tuple[Ints, Ints]:
        """Every pair of an index into `arms` and a quota that counts that arm, as two arrays."""
        quota_counts = self.starts[arms + 1] - self.starts[arms]
        arm_indices, entries = concatenated_ranges(self.starts[arms], quota_counts)
        return arm_indices, self.counting[entries]

    def _counted_plays(self, arms: Ints, times: Ints) -> tuple[Ints, Ints, Ints]:
        """Pair each play with each quota that counts it. Return the pairs' play indices, quotas and times."""
        plays, quotas = self.quotas_of_arms(arms)
        keys = _key(quotas, times[plays])
        in_listed_round = self._rounds.searchsorted(keys + 1) > self._rounds.searchsorted(keys)
        kept = ~self.listed[quotas] | in_listed_round
        return plays[kept], quotas[kept], times[plays[kept]]

    def _sorted_keys(self, arms: Ints, times: Ints) -> Ints:
        """The sorted keys of these plays. A play has a key for each quota that counts it."""
        _, quotas, counted_times = self._counted_plays(arms, times)
        return np.sort(_key(quotas, counted_times))

    def windows(self, quotas: Ints, ends: Ints, length: int, *, cyclic: bool) -> Windows:
        """The windows of these quotas that end at these times, in a schedule of `length` rounds.

        A quota without a window counts from time 0, and its lower limit applies only at the last time.
        """
        width, lower, upper = self.window[quotas], self.lower[quotas], self.upper[quotas]
        starts = np.where(width > 0, ends + 1 - width, 0)
        if cyclic:
            return Windows(quotas, starts, ends, lower, upper)
        past_plays = self._past.searchsorted(_key(quotas, 0)) - self._past.searchsorted(_key(quotas, starts))
        past_plays = np.maximum(past_plays, 0)
        lower_applies = np.where(width > 0, starts >= self.origin[quotas], ends == length - 1)
        lower = np.where(lower_applies, np.maximum(lower - past_plays, 0), 0)
        upper = np.where(upper < UNLIMITED, np.maximum(upper - past_plays, 0), upper)
        return Windows(quotas, np.maximum(starts, 0), ends, lower, upper)

    @staticmethod
    def _count_plays(keys: Ints, windows: Windows, length: int) -> Ints:
        """The plays in each window, given their sorted keys. In a cycle, a window may go round many times."""
        first = keys.searchsorted(_key(windows.quotas, 0))
        plays_per_cycle = keys.searchsorted(_key(windows.quotas, length)) - first

        def plays_before(times: Ints) -> Ints:
            """A running count of each window's plays, up to an offset that cancels in a difference."""
            return times // length * plays_per_cycle + keys.searchsorted(_key(windows.quotas, times % length))

        return plays_before(windows.ends + 1) - plays_before(windows.starts)

    def broken_windows(self, schedule: Schedule, *, cyclic: bool) -> tuple[Windows, Ints]:
        """Windows that the schedule breaks, the earliest first, and its plays in each. Empty if none.

        Only the windows where a count can be extreme are tested: it is greatest where a play has just entered
        the window, and least where one has just left it, or in the first window.
        """
        length = len(schedule)
        _, play_quotas, play_times = self._counted_plays(schedule.arms, schedule.times)
        keys = np.sort(_key(play_quotas, play_times))

        # Upper limits are tested in the windows that end at a play.
        has_upper = self.upper[play_quotas] < UNLIMITED
        # Lower limits are tested in the windows that start just after a play, which may be the history's.
        known_quotas, known_times = _unpack_keys(keys if cyclic else np.append(self._past, keys))
        has_lower = (self.lower[known_quotas] > 0) & (self.window[known_quotas] > 0)
        ends_after_play = known_times + self.window[known_quotas]
        # Every quota is also tested in the first window to which its lower limit applies.
        first_ends = np.where(self.window > 0, np.maximum(self.origin + self.window - 1, 0), length - 1)

        quotas = np.concatenate((play_quotas[has_upper], known_quotas[has_lower], np.arange(len(self))))
        ends = np.concatenate((play_times[has_upper], ends_after_play[has_lower], first_ends))
        if cyclic:
            ends %= length
        inside = (ends >= 0) & (ends < length)
        windows = self.windows(quotas[inside], ends[inside], length, cyclic=cyclic)
        counts = self._count_plays(keys, windows, length)
        bad = np.flatnonzero((counts < windows.lower) | (counts > windows.upper))
        bad = bad[np.lexsort((windows.quotas[bad], windows.ends[bad]))]
        return windows.take(bad), counts[bad]

    def allows(self, schedule: Schedule, *, cyclic: bool) -> bool:
        """Whether the schedule meets every quota."""
        if not self:
            return True
        _, counts = self.broken_windows(schedule, cyclic=cyclic)
        return len(counts) == 0

    def excess_plays(self, schedule: Schedule, *, cyclic: bool) -> Bools:
        """For each play, whether it ends a window with too many plays. Without these, no window has."""
        plays, quotas, times = self._counted_plays(schedule.arms, schedule.times)
        windows = self.windows(quotas, times, len(schedule), cyclic=cyclic)
        over = self._count_plays(np.sort(_key(quotas, times)), windows, len(schedule)) > windows.upper
        return np.bincount(plays[over], minlength=len(schedule.arms)) > 0

    def rows(self, arms: Ints, start: int, width: int, others: Schedule, *, cyclic: bool) -> QuotaRows:
        """The rows for the block of these arms × the `width` rounds from the time `start`.

        `others` spans the whole horizon or cycle, and holds the fixed plays. In a cycle, `start` is 0.
        """
        length = len(others)
        # Find the quotas that count some arm of the block. Quota `touched[j]` counts `sizes[j]` of them,
        # whose indices in `arms` are listed in `members` from `member_starts[j]` on.
        arm_indices, counting = self.quotas_of_arms(arms)
        by_quota = np.argsort(counting, kind="stable")
        members = arm_indices[by_quota]
        touched, member_starts, sizes = np.unique(counting[by_quota], return_index=True, return_counts=True)

        # List their windows that overlap the block. One is enough for a quota without a window, or for a
        # window of whole cycles, whose count is the same wherever it ends.
        spans = self.window[touched]
        single = (spans == 0) | (cyclic & (spans % length == 0))
        window_counts = np.where(single, 1, np.minimum(width + spans - 1, length - start))
        owners, ends = concatenated_ranges(np.where(single, length - 1, start), window_counts)
        windows = self.windows(touched[owners], ends, length, cyclic=cyclic)
        fixed_plays = self._count_plays(self._sorted_keys(others.arms, others.times), windows, length)
        low, high = windows.starts, ends + 1
        if not cyclic:
            low, high = np.maximum(low, start), np.minimum(high, start + width)

        # A window gives a row for its upper limit, and one for a lower limit that is not yet met.
        upper_rows = _irredundant_rows(
            windows.upper < UNLIMITED, owners, low, high, windows.upper - fixed_plays, sign=1
        )
        lower_rows = _irredundant_rows(
            windows.lower > fixed_plays, owners, low, high, fixed_plays - windows.lower, sign=-1
        )
        kept, signs, limits = map(np.concatenate, zip(upper_rows, lower_rows, strict=True))

        # Expand each row into its times within the block, and each such pair into the quota's arms.
        rows, times, repeats = self._counted_times(windows.quotas[kept], low[kept], high[kept], length)
        inside = times < start + width
        rows, times, repeats = rows[inside], times[inside] - start, repeats[inside]
        pair_owners = owners[kept[rows]]
        pairs, member_indices = concatenated_ranges(member_starts[pair_owners], sizes[pair_owners])
        cells = members[member_indices] * width + times[pairs]
        entries = (signs[rows] * repeats)[pairs]
        return QuotaRows(windows.quotas[kept], ends[kept], signs, limits, rows[pairs], cells, entries)

    def _counted_times(self, quotas: Ints, low: Ints, high: Ints, length: int) -> tuple[Ints, Ints, Ints]:
        """List the times from `low[r]` to `high[r]` − 1 that `quotas[r]` counts, modulo `length`.

        Returns three arrays with an entry for each such pair: the row r, the time, and how often the range
        covers that time.
        """
        # For a quota with listed rounds, the range becomes one of indices into `_rounds`.
        listed = self.listed[quotas]
        low, high = (np.where(listed, self._rounds.searchsorted(_key(quotas, t)), t) for t in (low, high))
        rows, indices = concatenated_ranges(low, np.where(listed, high - low, np.minimum(high - low, length)))
        times = indices % length
        times[listed[rows]] = _unpack_keys(self._rounds[indices[listed[rows]]])[1]
        return rows, times, (high[rows] - 1 - indices) // length + 1

    def nonzeros(self, length: int, arms: Ints | None = None, *, cyclic: bool = False) -> int:
        """Estimate the nonzeros in the rows of `length` rounds, for all arms or for the given ones."""
        width = np.minimum(self.window, length)
        # Each play in the history can add a row for a window that reaches back to it.
        past_plays = np.bincount(self.history_plays[0], minlength=len(self))
        window_count = length if cyclic else length - width + 1 + past_plays
        listed_count = np.bincount(self.listed_rounds(length)[0], minlength=len(self))
        unlisted_count = np.where(width > 0, width * np.minimum(window_count, length), length)
        limit_count = np.add(self.lower > 0, self.upper < UNLIMITED, dtype=np.float64)
        nonzeros_per_arm = np.where(self.listed, listed_count, unlisted_count) * limit_count
        counting = self.counting if arms is None else self.quotas_of_arms(arms)[1]
        return int(nonzeros_per_arm[counting].sum())

    def label(self, quota: int, names: Sequence[str]) -> str:
        """A quota's name or number, followed by its limit in words, for messages."""
        return f"{self.stated[quota].name or f'quota {quota + 1}'} ({self.stated[quota].describe(names)})"

    def violation(self, schedule: Schedule, names: Sequence[str], *, cyclic: bool) -> tuple[str, int] | None:
        """A message on the first broken window, and that window's last round. None if no quota is broken."""
        windows, counts = self.broken_windows(schedule, cyclic=cyclic)
        if not len(counts):
            return None
        quota = int(windows.quotas[0])
        start, end = int(windows.starts[0]), int(windows.ends[0])
        count = int(counts[0])
        if self.window[quota] and not cyclic:
            # The message describes the whole window, including its part in the history.
            start = end + 1 - int(self.window[quota])
            past_quotas, past_times = self.history_plays
            count += int(np.count_nonzero((past_quotas == quota) & (past_times >= start)))
        if self.listed[quota]:
            where = f"by round {end + 1:,}, its rounds have"
        elif start < 0:
            before = "the previous cycle" if cyclic else "the history"
            where = f"the {end + 1 - start:,} rounds up to round {end + 1:,}, which reach into {before}, have"
        elif start < end:
            where = f"rounds {start + 1:,} to {end + 1:,} have"
        else:
            where = f"round {end + 1:,} has"
        return f"{self.label(quota, names)} is broken: {where} {count_of(count, 'play')}", end + 1


def _irredundant_rows(
    wanted: Bools, owners: Ints, low: Ints, high: Ints, limits: Ints, sign: int
) -> tuple[Ints, Ints, Ints]:
    """Select the `wanted` windows, less those whose row is implied by a neighbouring window's row.

    Window j belongs to the quota `owners[j]` and covers the times from `low[j]` to `high[j]` − 1. Windows are
    sorted by quota and then by time. Returns the selected windows' indices, their signs and their limits.
    """
    kept = np.flatnonzero(wanted)
    owners, low, high, limits = owners[kept], low[kept], high[kept], limits[kept]
    # Compare each window with the next: that one may contain it (grows), or be contained in it (shrinks).
    same_quota = owners[1:] == owners[:-1]
    grows = same_quota & (low[1:] == low[:-1])
    shrinks = same_quota & ~grows & (high[1:] == high[:-1])
    # An upper limit can be implied by a larger window's, and a lower limit by a smaller window's.
    by_next, by_previous = (grows, shrinks) if sign > 0 else (shrinks, grows)
    implied = np.zeros(len(kept), np.bool_)
    implied[:-1] |= by_next & (limits[:-1] >= limits[1:])
    implied[1:] |= by_previous & (limits[1:] >= limits[:-1])
    return kept[~implied], np.full(np.count_nonzero(~implied), sign), limits[~implied]


@lru_cache(maxsize=_MAX_ARMS_OF_SHARED_TABLE)
def _empty_table(size: int) -> QuotaTable:
    return QuotaTable(size, (), History())


def quota_table(size: int, quotas: Sequence[Quota], history: History) -> QuotaTable:
    """The table of these quotas, which may be shared with other problems if there are none."""
    if not quotas and size <= _MAX_ARMS_OF_SHARED_TABLE:
        return _empty_table(size)
    return QuotaTable(size, quotas, history)
