"""Runs the compiled depth-first search in instalments, and turns the cycle that it finds into a schedule.

The kernel cannot allocate. It pauses when its arrays are full, and this module enlarges them, within a limit
on memory. Work is counted on the task's clock, in units of about a second.

An arm's *age* is the number of rounds since its last play. As in the kernel, a *state* holds a *code* for
each arm, which is 2 · age, plus 1 if the arm has not been played yet. The kernel packs each state into the
bits of a *key*. A *move* is the set of arms that one round plays.

An arm's *deadline*, if it has one, is its `max_age`: the age by which it must be played again. The rules are
a *pinwheel* if every arm has a deadline and may be played at any age, and a round may play any arms up
to `max_plays`.
"""

from functools import partial
from itertools import chain, cycle, islice

import numpy as np

from banditplan_base.arrays import Ints
from planning.engine.searches.depth_first import kernel
from planning.engine.searches.depth_first.holes import EMPTY_HOLE_TABLE, build_hole_table
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.exact.states.numbering import Numbering, key_layout
from planning.model.limits import MAX_PERIOD, MEGABYTE
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS, Clock

#: To prune a state, the kernel looks ahead by this many times the greatest `max_age`.
_LOOK_AHEAD_FACTOR = 2
#: It looks ahead by no more than this many rounds.
_MAX_LOOK_AHEAD = 400

#: Estimated nanoseconds to try one move, apart from the three costs below.
_MOVE_NS = 40
#: Estimated nanoseconds that each arm adds to a move.
_ARM_NS = 8
#: Estimated nanoseconds that each possible play within the look-ahead adds to a move.
_LOOK_AHEAD_NS = 1.2
#: Estimated nanoseconds that each member of a listed set adds to a move.
_SET_MEMBER_NS = 2
#: One call does at most this many units of work, so that an infinite budget gives a finite limit on moves.
_MAX_WORK = 1e6

#: By default the search may fill this share of the memory limit, since other steps run beside it.
_DEFAULT_MEMORY_SHARE = 0.25
#: The arrays first hold at least this many states. They double whenever they are full.
_FIRST_STATES = 1 << 12
#: The path first holds this many rounds. It also doubles.
_FIRST_DEPTH = 1 << 8

#: The hole table, which helps to prune a pinwheel, may have this many states for each key that was met.
_TABLE_SHARE = 1
#: The table is built again once it may be this many times as large.
_TABLE_GROWTH = 3
#: The first table must also outgrow this many states by that factor, so that a short search builds none.
_INITIAL_TABLE_STATES = 100.0
#: The table may have one entry for this many bytes of the search's memory. An entry itself takes two.
_BYTES_PER_TABLE_ENTRY = 8


def _starting_state(rules: PlayRules, ages: Ints) -> Ints:
    """The codes of arms with these ages. An arm whose age is given as 0 gets its most favourable code."""
    # An arm with a deadline starts at age 1, and is marked as not played yet, so that it may be played at
    # once. A pinwheel allows that anyway, and needs no mark.
    code_with_deadline = kernel.JUST_PLAYED if rules.is_pinwheel else kernel.JUST_PLAYED + 1
    # Any other arm starts at its greatest age, and needs the mark only if it may not be played at that age.
    code_without_deadline = 2 * rules.max_age + np.where(rules.allowed[:, -1], 0, 1)
    unplayed_codes = np.where(rules.has_deadline, code_with_deadline, code_without_deadline)
    return np.where(ages > 0, 2 * np.minimum(ages, rules.max_age), unplayed_codes)


def _with_more_rows(array: Ints, n_rows: int) -> Ints:
    return np.concatenate((array, np.zeros((n_rows, array.shape[1]), np.int64)))


class CycleSearch:
    """A search for a cycle that obeys the rules. Each call of `advance` continues it.

    `ages` gives the starting age of each of the rules' arms, or 0 for an arm that has not been played yet.
    By default no arm has been played.
    """

    def __init__(self, rules: PlayRules, ages: Ints | None = None) -> None:
        n_arms = len(rules.arms)
        self._rules = rules
        self._start = _starting_state(rules, np.zeros(n_arms, np.int64) if ages is None else ages)
        #: Interchangeable arms share a number here.
        self._symmetry_classes = np.cumsum(~rules.same_as_previous)

        greatest_codes = [2 * max_age + 1 for max_age in rules.max_age.tolist()]
        word, shift, mask, words_per_key = key_layout(greatest_codes)
        if rules.is_pinwheel:  # The kernel then keeps the last arm's code apart from the key.
            mask[-1] = 0
        self._key_layout = word, shift, mask
        self._numbering = Numbering(words_per_key)
        self._marks = np.zeros((0, kernel.MARK_COLUMNS), np.int32)
        self._path = kernel.Path(
            states=np.zeros((0, kernel.STATE_COLUMNS), np.int64),
            moves=np.zeros((0, rules.max_plays + 1), np.int64),
            cursors=np.zeros((0, rules.max_plays + 1), np.int64),
            counters=np.zeros(kernel.COUNTERS, np.int64),
        )
        self._look_ahead = min(_LOOK_AHEAD_FACTOR * int(rules.max_age.max()), _MAX_LOOK_AHEAD)
        self._scratch = kernel.Scratch(
            state=np.zeros(n_arms, np.int64),
            child=self._start[self._kernel_order(self._start)],
            candidates=np.zeros(n_arms, np.int64),
            urgency=np.zeros(n_arms),
            demand=np.zeros(self._look_ahead, np.int64),
            supply=np.zeros(self._look_ahead, np.int64),
            key=np.zeros((1, words_per_key), np.int64),
            key_number=np.zeros(1, np.int64),
        )
        self._ns_per_move = (
            _MOVE_NS
            + _ARM_NS * n_arms
            + _LOOK_AHEAD_NS * self._look_ahead * rules.max_plays
            + _SET_MEMBER_NS * len(rules.set_members)
        )
        self._hole_table = EMPTY_HOLE_TABLE
        #: The number of states that the current hole table was allowed.
        self._table_states = _INITIAL_TABLE_STATES

        #: The schedule that was found, if any.
        self.schedule: Schedule | None = None
        #: Whether the search has proved that no cycle which obeys the rules can be reached.
        self.exhausted = False
        #: Whether the search has ended, with an answer or for lack of memory.
        self.has_ended = False

    def _kernel_order(self, state: Ints) -> Ints:
        """The permutation that sorts interchangeable arms by falling code, as the kernel keeps them."""
        return np.lexsort((-state, self._symmetry_classes))

    def _grow_arrays(self, megabytes: float) -> bool:
        """Enlarge the arrays that are full, if memory allows. Returns whether the kernel can go on."""
        path = self._path
        numbering = self._numbering
        # The kernel adds keys straight to the numbering's arrays, so its size has to catch up.
        numbering.size = int(path.counters[kernel.KEYS_MET])
        depth = int(path.counters[kernel.DEPTH])
        keys_are_full = numbering.size >= len(self._marks)
        path_is_full = depth + 1 >= len(path.states)

        path_bytes = 3 * path.moves.nbytes  # The path has three arrays of about this size.
        # While an array doubles, the old and the new one together take three times its size.
        peak_bytes = numbering.peak_bytes + 3 * (self._marks.nbytes + path_bytes)
        if peak_bytes > megabytes * MEGABYTE:
            return not (keys_are_full or path_is_full)
        if keys_are_full:
            numbering.reserve(max(_FIRST_STATES, numbering.size + 1))
            self._marks = np.pad(self._marks, ((0, len(numbering.known) - numbering.size), (0, 0)))
        if path_is_full:
            n_rows = max(_FIRST_DEPTH, depth)
            self._path = path._replace(
                states=_with_more_rows(path.states, n_rows),
                moves=_with_more_rows(path.moves, n_rows),
                cursors=_with_more_rows(path.cursors, n_rows),
            )
        return True

    def _grow_hole_table(self, clock: Clock, megabytes: float) -> None:
        """Let the hole table grow in step with the search, so that its cost stays in proportion."""
        if not (self._rules.is_pinwheel and self._rules.max_plays == 1):
            return
        states_that_fit = megabytes * MEGABYTE / _BYTES_PER_TABLE_ENTRY / self._look_ahead
        max_states = min(_TABLE_SHARE * self._numbering.size, states_that_fit)
        if max_states > _TABLE_GROWTH * self._table_states:
            self._hole_table = build_hole_table(self._rules, self._look_ahead, int(max_states), clock)
            self._table_states = max_states

    def _nanoseconds_since(self, moves_before: int) -> float:
        """The estimated time of the moves tried since the kernel's counter stood at `moves_before`."""
        return float(self._path.counters[kernel.MOVES_TRIED] - moves_before) * self._ns_per_move

    def _run_kernel(self, clock: Clock, work: float) -> int:
        """Run the kernel for at most about this much work, and return its status."""
        visited = kernel.Visited(self._numbering.table, self._numbering.known, self._marks, *self._key_layout)
        moves_before = int(self._path.counters[kernel.MOVES_TRIED])
        move_limit = moves_before + 1 + int(work * WORK_UNIT_NS / self._ns_per_move)
        with clock.counting(partial(self._nanoseconds_since, moves_before)):
            return kernel.search(
                self._rules, self._hole_table, visited, self._path, self._scratch, move_limit, clock.flag
            )

    def advance(self, task: Task, work: float, memory_share: float = _DEFAULT_MEMORY_SHARE) -> None:
        """Search for about this much work, within this share of the task's memory limit."""
        clock = task.clock
        stop_at = clock.work + min(work, _MAX_WORK)
        megabytes = memory_share * task.memory_limit
        status = kernel.PAUSED
        while not (self.has_ended or clock.expired) and clock.work < stop_at:
            if not self._grow_arrays(megabytes):
                self.has_ended = True
                break
            self._grow_hole_table(clock, megabytes)
            status = self._run_kernel(clock, stop_at - clock.work)
            self.has_ended = status != kernel.PAUSED
            self.exhausted = status == kernel.EXHAUSTED
        if status == kernel.FOUND:
            self.schedule = self._schedule_from_path(task.horizon)
        if self.has_ended:  # Free the memory of the visited states.
            self._numbering = Numbering(1)
            self._marks = self._marks[:0].copy()

    def _schedule_from_path(self, horizon: int | None) -> Schedule | None:
        """The schedule that the path describes: `horizon` rounds from the start, or else just the cycle.

        The path is a lead-in followed by a loop. One lap of the loop may leave interchangeable arms swapped,
        so laps are played until the real state repeats. Returns None if that makes a cycle too long.
        """
        rules = self._rules
        depth = int(self._path.counters[kernel.DEPTH])
        cycle_start = int(self._path.counters[kernel.CYCLE_START])
        moves = [row[1 : row[0] + 1] for row in self._path.moves[: depth + 1].tolist()]  # row[0] is the size.
        state = self._start.copy()
        rounds: list[list[int]] = []

        def play(some_moves: list[list[int]]) -> None:
            """Append these moves to `rounds`, and update `state`."""
            for move in some_moves:
                played = self._kernel_order(state)[move]
                state[:] += np.where(state >> 1 < rules.max_age, 2, 0)
                state[played] = kernel.JUST_PLAYED
                rounds.append(rules.arms[played].tolist())

        play(moves[:cycle_start])
        max_rounds = horizon or 2 * MAX_PERIOD
        lap_starts: dict[bytes, int] = {}  # This maps the state before each lap to the lap's first round.
        while state.tobytes() not in lap_starts and len(rounds) <= max_rounds:
            lap_starts[state.tobytes()] = len(rounds)
            play(moves[cycle_start:])

        repeats_from = lap_starts.get(state.tobytes())
        if repeats_from is None:
            return Schedule.of(rounds[:horizon]) if horizon else None
        repeating_rounds = rounds[repeats_from:]
        if horizon:
            return Schedule.of(islice(chain(rounds, cycle(repeating_rounds)), horizon))
        return Schedule.of(repeating_rounds).shortest_period()
