"""Lists the graph of all reachable states, by breadth-first search.

A *state* holds each arm's age, which is the number of rounds since its last play, and the states of the
automata that track quotas. A *move* is a set of arms that may be played in one round. The graph has an edge
for each move that a state allows, so a schedule is a path in it. `space` defines the states and the moves.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from planning.exact.states.numbering import Numbering
from planning.exact.states.space import StateSpace
from planning.model.limits import MEGABYTE
from planning.runtime.clock import Clock

#: The bytes for one state, including the values, policy and marks that a solver adds.
_BYTES_PER_STATE = 72
#: The bytes for one edge, including a solver's copy of its reward with prices applied.
_BYTES_PER_EDGE = 32
#: Estimated nanoseconds to number the target of one edge and to store the edge.
_EDGE_NS = 45
#: The edges of this many states are processed at a time, which keeps NumPy's temporary arrays small.
_CHUNK_STATES = 4096
#: The number of states that are expanded between two reports of progress.
_BATCH_STATES = 50_000
#: Testing this many moves, whether or not they are allowed, takes as long as storing one edge.
_MOVE_TESTS_PER_EDGE = 30
#: The most states, since their numbers are stored in 32 bits.
_MAX_STATES = 2**30
#: A window of rounds that misses a quota's lower limit costs this multiple of what all the arms can earn in a
#: round. The checker's penalty is at least as large, so it can confirm a bound that was found with this one.
SHORTFALL_PENALTY_FACTOR = 256

Targets = NDArray[np.int32]


class StateGraph(NamedTuple):
    """A graph in compressed sparse row form. State 0 is the start."""

    #: State s has the edges from `starts[s]` to `starts[s + 1] − 1`. The first of them plays no arm.
    starts: Ints
    #: By edge: the state that it leads to.
    targets: Targets
    #: By edge: the index of its move in `StateSpace.moves`.
    moves: NDArray[np.int32]
    #: By edge: what its round earns.
    rewards: Floats
    #: By state: its packed form, from which `StateSpace.ages` reads the ages.
    keys: Ints

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.keys)

    def reduced_rewards(self, rewards: Floats, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield reward + values[target] − values[source] for all edges, in chunks.

        Each chunk comes with the number of its first edge.
        """
        for first_state in range(0, self.size, _CHUNK_STATES):
            starts = self.starts[first_state : first_state + _CHUNK_STATES + 1]
            edges = slice(starts[0], starts[-1])
            source_values = np.repeat(values[first_state : first_state + _CHUNK_STATES], np.diff(starts))
            yield int(starts[0]), rewards[edges] + (values[self.targets[edges]] - source_values)

    @property
    def nbytes(self) -> int:
        """The estimated memory for the graph and for solving it."""
        return _BYTES_PER_STATE * self.size + _BYTES_PER_EDGE * len(self.targets)


def _shortfall_penalty(space: StateSpace) -> float:
    """Return the cost of one window that misses its lower limit. It is 1 if there are no rewards."""
    is_playable = space.incidence.max(axis=0)  # This is 1 for an arm that is in some move, and 0 for another.
    largest_payoffs = np.abs(space.curves.pay).max(axis=1) * is_playable
    penalty = SHORTFALL_PENALTY_FACTOR * float(largest_payoffs.sum() + space.move_values.max())
    return penalty if penalty != 0 else 1.0


def explore(
    space: StateSpace, ages: Ints, clock: Clock, megabytes: float, max_edges: float = math.inf
) -> StateGraph | None:
    """Return the graph of the states reachable from these `ages`, or None if it exceeds a limit.

    The limits are the clock's time, the memory, and `max_edges`, which also caps the work of testing moves.

    An edge on which a window misses a quota's lower limit is kept, with a large penalty. Idle rounds then
    lead from every state to a common one, as they do without quotas. Whatever the penalty is, the graph's
    optimum is an upper bound on the true one.
    """
    automaton_tables = None
    if space.automata:
        automaton_tables = space.automata.with_shortfall_penalty(_shortfall_penalty(space))
    # `expand` scores a transition by `stay` for each free arm, and by `gain` for each played one. With these
    # tables and a starting score of 0, that score is just the transition's reward.
    stay = np.zeros_like(space.curves.pay)
    gain = space.curves.pay

    # The numbering is also the search's queue: the states from number `expanded` on are still waiting.
    numbering = Numbering(space.words)
    numbering.number(space.key(ages))
    expanded = 0
    edge_count = 0
    degrees = [np.zeros(1, np.int64)]  # The leading 0 makes the cumulative sum start at 0.
    targets, moves, rewards = [], [], []
    while expanded < numbering.size:
        batch = numbering.keys[expanded : expanded + _BATCH_STATES]
        batch_degrees = np.zeros(len(batch), np.int64)
        for transitions in space.expand(batch, np.zeros(len(batch)), stay, gain, automaton_tables, clock):
            targets.append(numbering.number(transitions.keys).astype(np.int32))
            moves.append(transitions.moves.astype(np.int32))
            rewards.append(transitions.scores.copy())
            batch_degrees += np.bincount(transitions.parents, minlength=len(batch))
            edge_count += len(transitions.moves)
            clock.count(_EDGE_NS * len(transitions.moves))
            state_bytes = max(numbering.peak_bytes, _BYTES_PER_STATE * numbering.size)
            move_tests_as_edges = expanded * len(space.moves) / _MOVE_TESTS_PER_EDGE
            if (
                state_bytes + _BYTES_PER_EDGE * edge_count > megabytes * MEGABYTE
                or max(edge_count, move_tests_as_edges) > max_edges
                or numbering.size > _MAX_STATES
                or clock.expired
            ):
                return None
        degrees.append(batch_degrees)
        expanded += len(batch)
        clock.report(f"listing states: {numbering.size:,}")
    starts = np.cumsum(np.concatenate(degrees))
    return StateGraph(
        starts, np.concatenate(targets), np.concatenate(moves), np.concatenate(rewards), numbering.keys
    )


def max_edges_in_memory(megabytes: float) -> float:
    """Return an upper bound on the number of edges of a graph that fits in this much memory."""
    return megabytes * MEGABYTE / _BYTES_PER_EDGE
