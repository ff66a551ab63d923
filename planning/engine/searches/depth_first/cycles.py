"""Runs the depth-first search a slice at a time, within a limit on memory, and lays out what it finds."""

from functools import partial
from itertools import chain, cycle, islice

import numpy as np

from banditplan_base.arrays import Ints
from planning.engine.searches.depth_first.holes import NO_HOLES, holes_of
from planning.engine.searches.depth_first.kernel import EXHAUSTED, FOUND, Memory, Path, Room, search
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.exact.states.numbering import Numbering, key_layout
from planning.model.limits import MAX_PERIOD, MEGABYTE
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS, Clock

#: The look-ahead covers this many of the longest gap, up to so many rounds.
_LAPS, _MOST_AHEAD = 2, 400
#: One child: once, for each arm, for each round ahead, and for each entry of the listed sets.
_CHILD_NS, _ARM_NS, _AHEAD_NS, _ENTRY_NS = 40, 8, 1.2, 2
#: The usual share of the memory limit, since other steps run beside it.
_MEMORY = 0.25
#: The table of holes has this many states for each one met, and is rebuilt when it can grow so much.
_TABLE_SHARE, _TABLE_GROWTH = 1, 3
#: The states and the rounds of path for which there is room at first. Both then double.
_FIRST_STATES, _FIRST_DEPTH = 1 << 12, 1 << 8
#: The states that a table of holes is taken to have before there is one, so that a short search builds none.
_FIRST_TABLED = 100.0
#: Keeps an unlimited amount of work finite.
_MOST_WORK = 1e6


class CycleSearch:
    """`schedule` is what it has found. If it is `exhausted`, no cycle keeps to the rules.

    It starts from these `ages`, where 0 is an arm that is yet to be played; by default all are.
    """

    def __init__(self, rules: PlayRules, ages: Ints | None = None) -> None:
        size = len(rules.arms)
        ages = np.zeros(size, np.int64) if ages is None else ages
        # An eager arm is as free at age 1, and an arm that is never due is best at its cap.
        fresh = np.where(rules.due, 3 - rules.eager, 2 * rules.cap + ~rules.allowed[:, -1])
        self._start = np.where(ages > 0, 2 * np.minimum(ages, rules.cap), fresh)
        self._rules, self._kinds = rules, np.cumsum(~rules.twin)
        *self._layout, words = key_layout([2 * cap + 1 for cap in rules.cap.tolist()])
        self._layout[2][-1] *= not rules.eager
        self._numbering, self._marks = Numbering(words), np.zeros((0, 2), np.int32)
        moves, cursors = np.zeros((2, 0, rules.most + 1), np.int64)
        self._path = Path(np.zeros((0, 3), np.int64), moves, cursors, np.zeros(4, np.int64))
        ahead = min(_LAPS * int(rules.cap.max()), _MOST_AHEAD)
        now, order, (demand, supply) = *np.zeros((2, size), np.int64), np.zeros((2, ahead), np.int64)
        first = self._start[self._places(self._start)]
        key, number = np.zeros((1, words), np.int64), np.zeros(1, np.int64)
        self._room = Room(now, first, order, np.zeros(size), demand, supply, key, number)
        self._cost = (
            _CHILD_NS + _ARM_NS * size + _AHEAD_NS * ahead * rules.most + _ENTRY_NS * len(rules.set_arms)
        )
        self._holes, self._tabled = NO_HOLES, _FIRST_TABLED
        self.schedule: Schedule | None = None
        self.exhausted = False
        #: Nothing more can be learnt: it has an answer, or its memory is full.
        self.over = False

    def _places(self, state: Ints) -> Ints:
        """The arm at each of the search's positions, in which twins stand in falling order."""
        return np.lexsort((-state, self._kinds))

    def _make_room(self, megabytes: float) -> bool:
        path, numbering = self._path, self._numbering
        depth, numbering.size = path.counts[:2].tolist()
        if numbering.peak_bytes + 3 * (self._marks.nbytes + 3 * path.moves.nbytes) > megabytes * MEGABYTE:
            return bool(numbering.size < len(self._marks) and depth + 1 < len(path.states))
        if numbering.size == len(self._marks):
            numbering.reserve(max(_FIRST_STATES, numbering.size + 1))
            self._marks = np.pad(self._marks, ((0, len(numbering.known) - numbering.size), (0, 0)))
        if depth + 1 >= len(path.states):
            more = max(_FIRST_DEPTH, depth)
            grown = (np.concatenate((part, np.zeros((more, *part.shape[1:]), np.int64))) for part in path[:3])
            self._path = path._replace(**dict(zip(Path._fields, grown, strict=False)))
        return True

    def _nanoseconds_since(self, children: int) -> float:
        return float(self._path.counts[2] - children) * self._cost

    def _sharpen(self, clock: Clock, megabytes: float) -> None:
        """The table of holes grows with the search, so that it never costs much more."""
        ahead = len(self._room.demand)
        states = min(_TABLE_SHARE * self._numbering.size, megabytes * MEGABYTE / 8 / ahead)
        if self._rules.eager and self._rules.most == 1 and states > _TABLE_GROWTH * self._tabled:
            self._holes, self._tabled = holes_of(self._rules, ahead, int(states), clock), states

    def advance(self, task: Task, work: float, memory: float = _MEMORY) -> None:
        """Do about this much work, unless the clock stops first, in this share of the task's `memory`."""
        clock, counts, status = task.clock, self._path.counts, None
        stop, megabytes = clock.work + min(work, _MOST_WORK), memory * task.memory_limit
        while not (self.over or clock.expired) and clock.work < stop:
            if not self._make_room(megabytes):
                self.over = True
                break
            self._sharpen(clock, megabytes)
            states = Memory(self._numbering.table, self._numbering.known, self._marks, *self._layout)
            before = int(counts[2])
            children = before + 1 + int((stop - clock.work) * WORK_UNIT_NS / self._cost)
            with clock.counting(partial(self._nanoseconds_since, before)):
                status = search(
                    self._rules, self._holes, states, self._path, self._room, children, clock.flag
                )
            self.over, self.exhausted = status in (FOUND, EXHAUSTED), status == EXHAUSTED
        if status == FOUND:
            self.schedule = self._laid_out(task.horizon)
        if self.over:
            self._numbering, self._marks = Numbering(1), self._marks[:0].copy()

    def _laid_out(self, horizon: int | None) -> Schedule | None:
        """The path and its laps over a horizon, or else the cycle. Twins swap places, so it may be long."""
        rules, state, rounds, seen = self._rules, self._start.copy(), list[list[int]](), dict[bytes, int]()
        depth, _, _, back = self._path.counts.tolist()
        moves = [move[1 : move[0] + 1] for move in self._path.moves[: depth + 1].tolist()]

        def play(stretch: list[list[int]]) -> None:
            for move in stretch:
                played = self._places(state)[move]
                state[:] += 2 * (state >> 1 < rules.cap)
                state[played] = 2
                rounds.append(rules.arms[played].tolist())

        play(moves[:back])
        while (key := state.tobytes()) not in seen and len(rounds) <= (horizon or 2 * MAX_PERIOD):
            seen[key] = len(rounds)
            play(moves[back:])
        if horizon:
            lap = rounds[seen.get(key, 0) :]
            return Schedule.of(islice(chain(rounds, cycle(lap)), horizon))
        return Schedule.of(rounds[seen[key] :]).shortest_period() if key in seen else None
