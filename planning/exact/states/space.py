"""The joint states of a group of arms, and the transitions between them.

An arm's *age* is the number of rounds since its last play, capped at its `max_age`. The arm is *free* from
its `min_age` on, and blocked before. A *state* holds the age of every arm. It also holds the state of an
automaton for each *limit*, that is, for each upper or lower side of a quota (see `quota_automata`). A state
is packed into a *key*, which is a row of 64-bit words with a bit field for each of those numbers.

The group's arms are referred to by *position*: position j is the arm `StateSpace.arms[j]`. A *move* is a set
of arms that may be played together in one round, stored as a bit mask of positions.

*Twins* are interchangeable arms. They have adjacent positions, and a state lists their ages oldest first, so
states that differ only by a permutation of twins get the same key.
"""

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

#: Estimated nanoseconds of Python overhead for one batch of transitions.
_BATCH_NS = 40_000
#: Estimated nanoseconds for one step of the kernel, such as reading one age or testing one move.
_STEP_NS = 2.0
#: A batch ends once it holds about this many transitions.
_BATCH_TRANSITIONS = 1 << 15
#: A batch also ends once about this many pairs of a state and a move have been tested.
_BATCH_TESTS = 4_000_000


class _Layout(NamedTuple):
    """How the ages are packed into a key, and which moves there are."""

    #: The age at position j is `((key[word[j]] >> shift[j]) & mask[j]) + 1`.
    word: Ints
    shift: Ints
    mask: Ints
    #: Bit j is set if the arm at position j is a twin of the arm at position j − 1.
    twin_bits: int
    moves: Ints
    move_values: Floats
    #: Move i is the earlier move `prefix_move[i]` plus the position `last_position[i]`, so a sum over its
    #: arms takes one addition. `prefix_move[i]` is −1 if there is no such earlier move.
    prefix_move: Ints
    last_position: Ints


class _PackedAutomata(NamedTuple):
    """The limits' automata for one round, as arrays for the kernel."""

    #: The state of automaton j is `(key[word[j]] >> shift[j]) & mask[j]`.
    word: Ints
    shift: Ints
    mask: Ints
    #: State s of automaton j is row `offsets[j] + s` of `tables`.
    offsets: Ints
    tables: AutomatonRound
    #: Moves × automata: how many of the move's plays the automaton counts.
    plays: Ints
    #: Scratch space for each automaton's row in the state that is being expanded.
    rows: Ints


class _Batch(NamedTuple):
    """Some states to expand, and how their transitions are scored. See `StateSpace.expand` for the fields."""

    keys: Ints
    scores: Floats
    stay: Floats
    gain: Floats
    min_score: float
    rounds_left: int


class _ExpansionScratch(NamedTuple):
    """The kernel's temporary arrays, which it cannot allocate itself."""

    #: By position: the arm's age in the next round if it is not played.
    unplayed_ages: Ints
    #: By position: the ages after the move that is being written.
    next_ages: Ints
    #: By position: what playing the arm adds to the score.
    arm_gains: Floats
    #: By move: the sum of `arm_gains` over its arms.
    move_gains: Floats


class Transitions(NamedTuple):
    """Transition i leaves the state with index `parents[i]` by the move with index `moves[i]`.

    It reaches the state `keys[i]`, with the score `scores[i]`.
    """

    parents: Ints
    moves: Ints
    keys: Ints
    scores: Floats


@bare_kernel
def _write_transitions(
    curves: Curves,
    layout: _Layout,
    automata: _PackedAutomata | None,
    batch: _Batch,
    scratch: _ExpansionScratch,
    out: Transitions,
) -> tuple[int, int]:
    """Write the transitions out of the batch's states to `out`, until it may be too full for another state.

    Returns the number of states expanded and the number of transitions written. `automata` is a separate
    argument so that Numba drops its branches when it is None. This is one long function because every
    further kernel would add compile time.
    """
    keys, scores, stay, gain, min_score, rounds_left = batch
    unplayed_ages, next_ages, arm_gains, move_gains = scratch
    arm_count = len(curves.max_age)
    written = 0
    for state in range(len(keys)):
        if written + len(layout.moves) > len(out.scores):
            return state, written

        # Unpack the ages, and compute all that does not depend on the move.
        blocked_bits = 0
        tied_bits = 0  # Bit j is set if position j has the same age as position j − 1.
        idle_score = scores[state]
        previous_age = 0
        for position in range(arm_count):
            age = ((keys[state, layout.word[position]] >> layout.shift[position]) & layout.mask[position]) + 1
            tied_bits |= (age == previous_age) << position  # This avoids a branch in a hot loop.
            previous_age = age
            age_index = age - curves.min_age[position]
            if -age_index > rounds_left:
                # The arm stays blocked to the end, so its age is irrelevant. Using 1 merges such states.
                unplayed_ages[position] = 1
            else:
                unplayed_ages[position] = min(age + 1, curves.max_age[position])
            if age_index < 0:
                blocked_bits |= 1 << position
            else:
                idle_score += stay[position, age_index]
                arm_gains[position] = gain[position, age_index]
        tied_twin_bits = tied_bits & layout.twin_bits

        # Unpack the automata's states, and bound what they can add to the score of any move.
        max_automata_gain = 0.0
        if automata is not None:
            for j in range(len(automata.rows)):
                automaton_state = (keys[state, automata.word[j]] >> automata.shift[j]) & automata.mask[j]
                row = automata.offsets[j] + automaton_state
                automata.rows[j] = row
                max_gain = -np.inf
                for plays in range(automata.tables.gains.shape[1]):
                    max_gain = max(max_gain, automata.tables.gains[row, plays])
                max_automata_gain += max_gain

        for move_index in range(len(layout.moves)):
            move = layout.moves[move_index]
            if move & blocked_bits:
                continue

            # Score the move, and skip it if it is too poor or redundant.
            if layout.prefix_move[move_index] >= 0:
                prefix_gain = move_gains[layout.prefix_move[move_index]]
                move_gain = prefix_gain + arm_gains[layout.last_position[move_index]]
            else:
                move_gain = 0.0
                for position in range(arm_count):
                    if (move >> position) & 1:
                        move_gain += arm_gains[position]
            move_gains[move_index] = move_gain  # Later moves build on this, even if this one is skipped.
            score = idle_score + layout.move_values[move_index] + move_gain
            if score + max_automata_gain < min_score:
                continue
            # A move that plays a twin, but not the equally old twin before it, duplicates another move.
            if ((move & tied_twin_bits) >> 1) & ~move:
                continue
            if automata is not None:
                for j in range(len(automata.rows)):
                    score += automata.tables.gains[automata.rows[j], automata.plays[move_index, j]]
                if score < min_score or score == -np.inf:
                    continue

            # Compute the next ages. An insertion sort keeps each run of twins oldest first.
            for position in range(arm_count):
                age = 1 if (move >> position) & 1 else unplayed_ages[position]
                insert_at = position
                while (layout.twin_bits >> insert_at) & 1 and next_ages[insert_at - 1] < age:
                    next_ages[insert_at] = next_ages[insert_at - 1]
                    insert_at -= 1
                next_ages[insert_at] = age

            # Pack the next state, and record the transition.
            for word in range(keys.shape[1]):
                out.keys[written, word] = 0
            for position in range(arm_count):
                field = (next_ages[position] - 1) << layout.shift[position]
                out.keys[written, layout.word[position]] |= field
            if automata is not None:
                for j in range(len(automata.rows)):
                    next_state = automata.tables.next_state[automata.rows[j], automata.plays[move_index, j]]
                    out.keys[written, automata.word[j]] |= next_state << automata.shift[j]
            out.parents[written] = state
            out.moves[written] = move_index
            out.scores[written] = score
            written += 1
    return len(keys), written


def _move_prefixes(moves: Ints) -> tuple[Ints, Ints]:
    """Split each move into an earlier move and its last position.

    Returns the arrays `prefix_move` and `last_position` of `_Layout`.
    """
    index_of: dict[int, int] = {}
    prefix_moves = []
    last_positions = []
    for index, move in enumerate(moves.tolist()):
        if move == 0:
            last_position = 0
            prefix_move = -1
        else:
            last_position = move.bit_length() - 1
            prefix_move = index_of.get(move ^ (1 << last_position), -1)
        prefix_moves.append(prefix_move)
        last_positions.append(last_position)
        index_of[move] = index
    return np.array(prefix_moves, np.int64), np.array(last_positions, np.int64)


def _number_kinds(kinds: Iterable[Hashable]) -> Ints:
    """Replace each kind of arm by a number, in order of first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])


class StateSpace:
    """The states and moves of some of a problem's arms. Build one with `StateSpace.of`."""

    def __init__(
        self,
        instance: Instance,
        arms: Ints,
        sets: list[tuple[int, ...]],
        horizon: int | None,
        twins: bool,
        quotas: Sequence[int],
    ) -> None:
        arm_count = len(arms)
        curves = clip_delays(instance.curves(arms), horizon)
        kinds = _number_kinds(twin_kinds(instance, arms, curves) if twins else arms)
        order = np.lexsort((-curves.start_age, kinds))  # This puts twins together, oldest first.
        #: The arm at each position.
        self.arms = arms[order]
        #: The arms' payoffs and ages, by position.
        self.curves = curves.take(order)
        #: By position: a number that is equal just for twins.
        self._kinds = kinds[order]

        bit_of = {arm: 1 << position for position, arm in enumerate(self.arms.tolist())}
        #: The feasible `sets`, as bit masks of positions.
        self.moves = np.array([sum(bit_of[arm] for arm in chosen) for chosen in sets], np.int64)
        #: Each move's value under the set function, or 0 if there is none.
        self.move_values = np.zeros(len(sets))
        if instance.function:
            self.move_values[:] = [instance.function.value(chosen) for chosen in sets]

        #: The automata of the quotas that the states track, or None if they track none.
        self.automata = QuotaAutomata.of(instance, quotas, self.arms, horizon)
        #: The numbers of those quotas.
        self.quotas = self.automata.quotas if self.automata else []

        # A key has a field for each arm's age, followed by a field for each automaton's state.
        field_sizes = self.curves.max_age
        if self.automata:
            field_sizes = np.append(field_sizes, self.automata.state_counts)
        words, shifts, masks, word_count = key_layout((field_sizes - 1).tolist())
        #: The number of words in a key.
        self.words = word_count
        self._automaton_fields = words[arm_count:], shifts[arm_count:], masks[arm_count:]
        prefix_move, last_position = _move_prefixes(self.moves)
        self._layout = _Layout(
            word=words[:arm_count],
            shift=shifts[:arm_count],
            mask=masks[:arm_count],
            twin_bits=sum(1 << j for j in range(1, arm_count) if self._kinds[j] == self._kinds[j - 1]),
            moves=self.moves,
            move_values=self.move_values,
            prefix_move=prefix_move,
            last_position=last_position,
        )

    @classmethod
    def of(
        cls,
        instance: Instance,
        arms: Ints,
        horizon: int | None,
        max_sets: int = MAX_LISTED_SETS,
        *,
        twins: bool = True,
        quotas: Sequence[int] = (),
    ) -> Self | None:
        """Return the space of these arms, or None if they, or their feasible sets, are too many.

        With `twins`, interchangeable arms share states. That is correct only if the caller also scores them
        alike. The states track those of the `quotas` whose automata are small enough.
        """
        if len(arms) > MAX_ARMS:
            return None
        sets = instance.constraint.feasible_sets(arms.tolist(), max_sets)
        if sets is None:
            return None
        return cls(instance, arms, sets, horizon, twins, quotas)

    def without_rewards(self) -> Self:
        """Return a copy with the same states and moves, whose transitions earn nothing."""
        unpaid = copy.copy(self)
        unpaid.curves = self.curves._replace(pay=0 * self.curves.pay)
        unpaid.move_values = np.zeros_like(self.move_values)
        unpaid._layout = self._layout._replace(move_values=unpaid.move_values)  # noqa: SLF001
        return unpaid

    def key(self, ages: Ints) -> Ints:
        """Return the key of the state with these ages and all automata at their start, as a one-row array."""
        key = np.zeros((1, self.words), np.int64)
        np.add.at(key[0], self._layout.word, (ages - 1) << self._layout.shift)
        return key

    def ages(self, keys: Ints) -> Ints:
        """Return the ages in each of these states, by position."""
        return np.asarray(((keys[..., self._layout.word] >> self._layout.shift) & self._layout.mask) + 1)

    def move_totals(self, per_arm: Floats) -> Floats:
        """For each move, sum `per_arm` over the move's positions."""
        return np.asarray(np.einsum("ij,j->i", self.incidence, per_arm))

    @cached_property
    def incidence(self) -> Floats:
        """Moves × positions: 1 where the move plays that arm, and 0 elsewhere."""
        return ((self.moves[:, None] >> np.arange(len(self.arms))) & 1).astype(np.float64)

    @cached_property
    def _counted_plays(self) -> Ints:
        """Moves × limits: how many of the move's plays the limit counts."""
        assert self.automata
        counted_arms = np.array([limit.members for limit in self.automata.limits], np.float64)
        return np.array(np.einsum("ma,ja->mj", self.incidence, counted_arms), np.int64, order="C")

    def _packed_automata(self, tables: AutomatonRound | None) -> _PackedAutomata | None:
        if self.automata is None or tables is None:
            return None
        word, shift, mask = self._automaton_fields
        offsets = self.automata.offsets
        return _PackedAutomata(
            word, shift, mask, offsets, tables, plays=self._counted_plays, rows=np.empty_like(offsets)
        )

    def expand(
        self,
        keys: Ints,
        scores: Floats,
        stay: Floats,
        gain: Floats,
        automaton_tables: AutomatonRound | None,
        clock: Clock,
        min_score: float = -np.inf,
        rounds_left: int = NEVER,
    ) -> Iterator[Transitions]:
        """Yield the transitions out of the states `keys` that score at least `min_score`, in batches.

        A transition's score is the sum of:

        - its state's entry in `scores`;
        - `stay[position, age − min_age]` for each free arm, whether or not it is played;
        - `gain[position, age − min_age]` for each arm that is played;
        - the move's value under the set function;
        - the automata's gains in `automaton_tables`, where −∞ forbids the transition.

        `rounds_left` is the number of rounds after this one. Each batch overwrites the arrays of the last.
        """
        arm_count = len(self.arms)
        move_count = len(self.moves)
        capacity = min(_BATCH_TRANSITIONS, len(keys) * move_count) + move_count
        parents, moves = np.empty((2, capacity), np.int64)
        out = Transitions(parents, moves, np.empty((capacity, self.words), np.int64), np.empty(capacity))
        automata = self._packed_automata(automaton_tables)
        scratch = _ExpansionScratch(
            unplayed_ages=np.empty(arm_count, np.int64),
            next_ages=np.empty(arm_count, np.int64),
            arm_gains=np.zeros(arm_count),
            move_gains=np.zeros(move_count),
        )
        start = 0
        while start < len(keys):
            stop = start + max(1, _BATCH_TESTS // move_count)
            batch = _Batch(keys[start:stop], scores[start:stop], stay, gain, min_score, rounds_left)
            expanded, written = _write_transitions(self.curves, self._layout, automata, batch, scratch, out)
            self._count_work(clock, expanded, written)
            yield Transitions(
                out.parents[:written] + start, out.moves[:written], out.keys[:written], out.scores[:written]
            )
            start += expanded

    def _count_work(self, clock: Clock, states: int, transitions: int) -> None:
        """Charge the clock for one batch. The small factors estimate the kernel's steps for each item."""
        arm_count = len(self.arms)
        move_count = len(self.moves)
        arm_steps = states * (2 * arm_count + move_count) + 2 * transitions * arm_count
        clock.count(_BATCH_NS + _STEP_NS * arm_steps)
        automaton_count = len(self.automata.limits) if self.automata else 0
        steps_per_automaton = states * (3 + move_count / 8) + 2 * transitions
        clock.count(_STEP_NS * automaton_count * steps_per_automaton)

    def _replay(self, moves: Iterable[int], ages: Ints) -> list[list[int]]:
        """Return the arms that each of these move indices plays, when the arms start at these `ages`.

        A move names a twin by its rank in age, so the arm behind a position changes from round to round. To
        follow that, `ages[j]` is kept equal to the uncapped age of `arms[j]`. It is updated in place.
        """
        arms, kinds = self.arms.tolist(), self._kinds.tolist()
        last_plays = (-ages).tolist()
        oldest_first = list(range(len(arms)))
        rounds: list[list[int]] = []
        for t, move in enumerate(self.moves[list(moves)].tolist()):
            if self._layout.twin_bits:
                oldest_first.sort(key=lambda j: (kinds[j], last_plays[j], j))
            played = [oldest_first[rank] for rank in members(move)]  # `members` lists the bits that are set.
            for j in played:
                last_plays[j] = t
            rounds.append([arms[j] for j in played])
        ages[:] = [len(rounds) - last_play for last_play in last_plays]
        return rounds

    def path(self, moves: Iterable[int]) -> Schedule:
        """Return the schedule that makes the moves with these indices, from the arms' start ages."""
        return Schedule.of(self._replay(moves, self.curves.start_age.copy()))

    def cycle(self, key: Ints, moves: Sequence[int]) -> Schedule | None:
        """Return the schedule of a cycle of moves from the state `key`, or None if its period is too long.

        One lap of the moves may permute the twins, so laps are added until every arm's age repeats.
        """
        ages = self.ages(key)
        first_round_with: dict[bytes, int] = {}
        rounds: list[list[int]] = []
        while ages.tobytes() not in first_round_with:
            if len(rounds) > 2 * MAX_PERIOD:
                return None
            first_round_with[ages.tobytes()] = len(rounds)
            rounds += self._replay(moves, ages)
            np.minimum(ages, self.curves.max_age, out=ages)
        cycle_start = first_round_with[ages.tobytes()]
        return Schedule.of(rounds[cycle_start:]).shortest_period()
