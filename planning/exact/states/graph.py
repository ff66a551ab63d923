"""The graph of all reachable states."""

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

# With what the solvers add: values, policies, marks, and a priced copy of the rewards.
_BYTES_PER_STATE, _BYTES_PER_EDGE = 72, 32
#: To number and store one edge.
_EDGE_NS = 45
#: Edges are worked on for so many states at a time, which keeps NumPy's temporary arrays small.
_STATES_AT_ONCE = 4096
#: The states that are expanded between two reports of progress.
_BATCH_STATES = 50_000
#: Looking at so many moves, possible or not, is as much work as one edge.
_MOVES_PER_EDGE = 30
#: States are numbered in 32 bits.
_MOST_STATES = 2**30
#: A window that falls short costs this many times what all the arms earn in a round. The checker's loss is
#: no smaller.
LOSS = 256

Targets = NDArray[np.int32]


class StateGraph(NamedTuple):
    """State s has the edges starts[s]..starts[s + 1] − 1, the first of them idle. State 0 is the start."""

    starts: Ints
    targets: Targets
    moves: NDArray[np.int32]
    rewards: Floats
    keys: Ints

    @property
    def size(self) -> int:
        return len(self.keys)

    def gains(self, rewards: Floats, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Each edge's reward + change of value, in pieces, each with its first edge."""
        for first in range(0, self.size, _STATES_AT_ONCE):
            cuts = self.starts[first : first + _STATES_AT_ONCE + 1]
            edges, own = slice(cuts[0], cuts[-1]), values[first : first + _STATES_AT_ONCE]
            yield int(cuts[0]), rewards[edges] + (values[self.targets[edges]] - np.repeat(own, np.diff(cuts)))

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_STATE * self.size + _BYTES_PER_EDGE * len(self.targets)


def _loss(space: StateSpace) -> float:
    paid = np.abs(space.curves.pay).max(axis=1) * space.holds.max(axis=0)
    return LOSS * float(paid.sum() + space.move_values.max()) or 1.0


def explore(
    space: StateSpace, ages: Ints, clock: Clock, megabytes: float, work: float = math.inf
) -> StateGraph | None:
    """Every state reachable from `ages`; None if memory, time or `work`, counted in edges, runs out.

    An edge on which a window falls short is kept, at a great loss. Idle rounds then join all the states, as
    they do without quotas; and whatever the loss, the graph's optimum is a bound.
    """
    rules = space.automata.softened(_loss(space)) if space.automata else None
    numbering, done, edges = Numbering(space.words), 0, 0
    numbering.number(space.key(ages))
    degrees, targets, moves, rewards = [np.zeros(1, np.int64)], [], [], []
    no_change = np.zeros_like(space.curves.pay)
    while done < numbering.size:
        batch = numbering.keys[done : done + _BATCH_STATES]
        degrees.append(np.zeros(len(batch), np.int64))
        for steps in space.expand(batch, np.zeros(len(batch)), no_change, space.curves.pay, rules, clock):
            targets.append(numbering.number(steps.keys).astype(np.int32))
            moves.append(steps.moves.astype(np.int32))
            rewards.append(steps.scores.copy())
            degrees[-1] += np.bincount(steps.parents, minlength=len(batch))
            edges += len(steps.moves)
            clock.count(_EDGE_NS * len(steps.moves))
            used = max(numbering.peak_bytes, _BYTES_PER_STATE * numbering.size) + _BYTES_PER_EDGE * edges
            scanned = done * len(space.moves) / _MOVES_PER_EDGE
            if (
                used > megabytes * MEGABYTE
                or max(edges, scanned) > work
                or numbering.size > _MOST_STATES
                or clock.expired
            ):
                return None
        done += len(batch)
        clock.report(f"listing states: {numbering.size:,}")
    starts = np.cumsum(np.concatenate(degrees))
    return StateGraph(
        starts, np.concatenate(targets), np.concatenate(moves), np.concatenate(rewards), numbering.keys
    )


def most_edges(megabytes: float) -> float:
    """No graph with more edges fits in this much memory."""
    return megabytes * MEGABYTE / _BYTES_PER_EDGE
