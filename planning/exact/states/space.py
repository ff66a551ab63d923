"""The joint state of a group of arms, packed into words, and the moves between states."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.numbering import key_layout
from planning.exact.states.quota_automata import AutomatonRound, QuotaAutomata
from planning.exact.states.sizing import MAX_ARMS, clip_delays, twin_kinds
from planning.model.instance import Instance
from planning.model.limits import MAX_LISTED_SETS, MAX_PERIOD
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock
from relaxations.closure import members

#: The Python around one batch of transitions; and one arm or move of one state, in the compiled loop.
_BATCH_NS, _CELL_NS = 40_000, 2.0
#: About the most transitions in a batch, and the most moves that are looked at for one.
_BATCH_STEPS, _BATCH_MOVES = 1 << 15, 4_000_000


class _Layout(NamedTuple):
    """Where each age is packed, which arms copy their neighbour, and the moves with their own values."""

    word: Ints
    shift: Ints
    mask: Ints
    twins: int
    moves: Ints
    own: Floats
    #: For each move, an earlier one that lacks just its arm `added`, or else −1.
    smaller: Ints
    added: Ints


class _Held(NamedTuple):
    """Where each limit's state is packed, its first row in the rules, and its plays in each move."""

    word: Ints
    shift: Ints
    mask: Ints
    offsets: Ints
    plays: Ints
    rules: AutomatonRound
    #: Room for one state's rows.
    rows: Ints


class Transitions(NamedTuple):
    """Transitions: from which state of the batch, by which move, to which key, with which score."""

    parents: Ints
    moves: Ints
    keys: Ints
    scores: Floats


@bare_kernel
def _expand(
    curves: Curves,
    layout: _Layout,
    held: _Held | None,
    keys: Ints,
    scores: Floats,
    stay: Floats,
    gain: Floats,
    floor: float,
    left: int,
    out: Transitions,
    ages: Ints,
    gains: Floats,
    sums: Floats,
) -> tuple[int, int]:
    """Write the transitions that score at least `floor`. Returns the states done and the steps written."""
    size, written = len(curves.max_age), 0
    aged, after = ages[0], ages[1]
    for state in range(len(keys)):
        if written + len(layout.moves) > len(out.scores):
            return state, written
        blocked, same, base, previous = 0, 0, scores[state], 0
        for arm in range(size):
            age = (keys[state, layout.word[arm]] >> layout.shift[arm] & layout.mask[arm]) + 1
            same |= (age == previous) << arm
            previous, slot = age, age - curves.min_age[arm]
            # Arms that stay blocked to the end are all alike.
            aged[arm] = 1 if -slot > left else min(age + 1, curves.max_age[arm])
            if slot < 0:
                blocked |= 1 << arm
            else:
                base += stay[arm, slot]
                gains[arm] = gain[arm, slot]
        same &= layout.twins
        hope = 0.0
        if held is not None:
            for j in range(len(held.rows)):
                row = held.offsets[j] + (keys[state, held.word[j]] >> held.shift[j] & held.mask[j])
                held.rows[j], most = row, -np.inf
                for plays in range(held.rules.gains.shape[1]):
                    most = max(most, held.rules.gains[row, plays])
                hope += most
        for index in range(len(layout.moves)):
            move = layout.moves[index]
            if move & blocked:
                continue
            if layout.smaller[index] >= 0:
                total = sums[layout.smaller[index]] + gains[layout.added[index]]
            else:
                total = 0.0
                for arm in range(size):
                    if move >> arm & 1:
                        total += gains[arm]
            sums[index], score = total, base + layout.own[index] + total
            if score + hope < floor or (move & same) >> 1 & ~move:  # Of equal twins, the first goes first.
                continue
            if held is not None:
                for j in range(len(held.rows)):
                    score += held.rules.gains[held.rows[j], held.plays[index, j]]
                if score < floor or score == -np.inf:
                    continue
            for arm in range(size):
                at, age = arm, 1 if move >> arm & 1 else aged[arm]
                while layout.twins >> at & 1 and after[at - 1] < age:  # Twins are kept oldest first.
                    after[at] = after[at - 1]
                    at -= 1
                after[at] = age
            for word in range(keys.shape[1]):
                out.keys[written, word] = 0
            for arm in range(size):
                out.keys[written, layout.word[arm]] |= (after[arm] - 1) << layout.shift[arm]
            if held is not None:
                for j in range(len(held.rows)):
                    following = held.rules.following[held.rows[j], held.plays[index, j]]
                    out.keys[written, held.word[j]] |= following << held.shift[j]
            out.parents[written], out.moves[written], out.scores[written] = state, index, score
            written += 1
    return len(keys), written


def _ancestry(moves: Ints) -> tuple[Ints, Ints]:
    """Each move as an earlier one plus its last arm, so that its sum takes one addition."""
    seen: dict[int, int] = {}
    smaller, added = [], []
    for index, move in enumerate(moves.tolist()):
        added.append(max(0, move.bit_length() - 1))
        smaller.append(seen.get(move ^ 1 << added[-1], -1) if move else -1)
        seen[move] = index
    return np.array(smaller, np.int64), np.array(added, np.int64)


class StateSpace:
    """The states of some of a problem's arms. Position j stands for arm `arms[j]`; twins are adjacent.

    They start with the oldest first. A state also holds the `memories` of some quotas.
    """

    def __init__(
        self,
        instance: Instance,
        arms: Ints,
        sets: list[tuple[int, ...]],
        horizon: int | None,
        twins: bool,
        quotas: Sequence[int],
    ) -> None:
        curves = clip_delays(instance.curves(arms), horizon)
        numbers: dict[Hashable, int] = {}
        kinds = np.array(
            [
                numbers.setdefault(kind, len(numbers))
                for kind in (twin_kinds(instance, arms, curves) if twins else arms)
            ]
        )
        order = np.lexsort((-curves.start_age, kinds))
        self.arms, self.curves, self._kinds = arms[order], curves.take(order), kinds[order]
        bit = {arm: 1 << j for j, arm in enumerate(self.arms.tolist())}
        self.moves = np.array([sum(bit[arm] for arm in chosen) for chosen in sets], np.int64)
        #: Each move's value under the set function; 0 without one.
        self.move_values = np.array(
            [instance.function.value(own) if instance.function else 0.0 for own in sets], float
        )
        self.automata = QuotaAutomata.of(instance, quotas, self.arms, horizon)
        self.quotas = self.automata.quotas if self.automata else []
        sizes = np.append(self.curves.max_age, self.automata.sizes) if self.automata else self.curves.max_age
        words, shifts, masks, self.words = key_layout((sizes - 1).tolist())
        self._places = [own[len(arms) :] for own in (words, shifts, masks)]
        words, shifts, masks = (own[: len(arms)] for own in (words, shifts, masks))
        copies = sum(1 << j for j in range(1, len(arms)) if self._kinds[j] == self._kinds[j - 1])
        self._layout = _Layout(
            words, shifts, masks, copies, self.moves, self.move_values, *_ancestry(self.moves)
        )

    @classmethod
    def of(
        cls,
        instance: Instance,
        arms: Ints,
        horizon: int | None,
        most: int = MAX_LISTED_SETS,
        *,
        twins: bool = True,
        quotas: Sequence[int] = (),
    ) -> Self | None:
        """The space, or None if the arms or their feasible sets are too many to list.

        With `twins`, identical arms share states, which is right only if they are also priced alike. Of the
        `quotas`, it holds those that are small enough.
        """
        sets = instance.constraint.feasible_sets(arms.tolist(), most) if len(arms) <= MAX_ARMS else None
        return None if sets is None else cls(instance, arms, sets, horizon, twins, quotas)

    def without_rewards(self) -> Self:
        """The same states and moves, which earn nothing."""
        other = copy.copy(self)
        nothing = np.zeros_like(self.move_values)
        vars(other).update(
            curves=self.curves._replace(pay=0 * self.curves.pay),
            own=nothing,
            _layout=self._layout._replace(own=nothing),
        )
        return other

    def key(self, ages: Ints) -> Ints:
        """One state, as a batch."""
        key = np.zeros((1, self.words), np.int64)
        np.add.at(key[0], self._layout.word, (ages - 1) << self._layout.shift)
        return key

    def ages(self, keys: Ints) -> Ints:
        """The ages in each of these states, by position."""
        return np.asarray((keys[..., self._layout.word] >> self._layout.shift & self._layout.mask) + 1)

    def move_totals(self, per_arm: Floats) -> Floats:
        """For each move, the sum of `per_arm`, which is indexed by position."""
        return np.asarray(np.einsum("ij,j->i", self.holds, per_arm))

    @cached_property
    def holds(self) -> Floats:
        """Moves × positions: 1 where the move plays that arm."""
        return (self.moves[:, None] >> np.arange(len(self.arms)) & 1).astype(np.float64)

    @cached_property
    def _plays(self) -> Ints:
        """Moves × limits: the plays that each counts."""
        members = np.array([own.members for own in self.automata.limits] if self.automata else [], np.float64)
        return np.array(np.einsum("ma,ja->mj", self.holds, members), np.int64, order="C")

    def _held(self, rules: AutomatonRound | None) -> _Held | None:
        if not (self.automata and rules):
            return None
        (word, shift, mask), offsets = self._places, self.automata.offsets
        return _Held(word, shift, mask, offsets, self._plays, rules, np.empty_like(offsets))

    def expand(
        self,
        keys: Ints,
        scores: Floats,
        stay: Floats,
        gain: Floats,
        rules: AutomatonRound | None,
        clock: Clock,
        floor: float = -np.inf,
        left: int = NEVER,
    ) -> Iterator[Transitions]:
        """Batches of the transitions out of these states, with `left` rounds to come after this one."""
        at, room = 0, min(_BATCH_STEPS, len(keys) * len(self.moves)) + len(self.moves)
        parents, moves = np.empty((2, room), np.int64)
        out = Transitions(parents, moves, np.empty((room, self.words), np.int64), np.empty(room))
        size, held, limits = len(self.arms), self._held(rules), len(self._places[0])
        scratch = np.empty((2, size), np.int64), np.zeros(size), np.zeros(len(self.moves))
        while at < len(keys):
            stop = at + max(1, _BATCH_MOVES // len(self.moves))
            done, written = _expand(
                self.curves,
                self._layout,
                held,
                keys[at:stop],
                scores[at:stop],
                stay,
                gain,
                floor,
                left,
                out,
                *scratch,
            )
            clock.count(_BATCH_NS + _CELL_NS * (done * (2 * size + len(self.moves)) + 2 * written * size))
            clock.count(_CELL_NS * limits * (done * (3 + len(self.moves) / 8) + 2 * written))
            yield Transitions(
                out.parents[:written] + at, out.moves[:written], out.keys[:written], out.scores[:written]
            )
            at += done

    def _play(self, moves: Iterable[int], ages: Ints) -> list[list[int]]:
        """The real arms behind a run of moves. `ages` is kept up to date, and not capped."""
        rounds = []
        for move in self.moves[list(moves)].tolist():
            oldest_first = np.lexsort((-ages, self._kinds))
            played = oldest_first[members(move)]
            ages += 1
            ages[played] = 1
            rounds.append(self.arms[played].tolist())
        return rounds

    def path(self, moves: Iterable[int]) -> Schedule:
        """The schedule of these moves from the start."""
        return Schedule.of(self._play(moves, self.curves.start_age.copy()))

    def cycle(self, key: Ints, moves: Sequence[int]) -> Schedule | None:
        """The cycle of these moves from a state. Twins swap places, so it may take several laps."""
        ages = self.ages(key)
        seen: dict[bytes, int] = {}
        rounds: list[list[int]] = []
        while (state := ages.tobytes()) not in seen:
            if len(rounds) > 2 * MAX_PERIOD:
                return None
            seen[state] = len(rounds)
            rounds += self._play(moves, ages)
            np.minimum(ages, self.curves.max_age, out=ages)
        return Schedule.of(rounds[seen[state] :]).shortest_period()
