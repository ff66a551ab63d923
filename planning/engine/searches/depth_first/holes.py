"""A table that prunes the depth-first search in pinwheel scheduling with one play per round.

An arm's *age* is the number of rounds since its last play, and it must not pass the arm's deadline. The
table covers the few arms with the shortest deadlines. A *hole* is a round in which none of them is played.
For every combination of their ages, dynamic programming finds the most holes that they can leave in the next
h rounds. If the other arms need more plays than that in those rounds, the state is a dead end. This is
the idea of a pattern database (Culberson and Schaeffer, 1998).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.runtime.clock import Clock

#: Estimated nanoseconds to follow one move from one state, in one pass over the table.
_MOVE_NS = 2.5


class HoleTable(NamedTuple):
    """The most holes that the first `len(strides)` arms of the rules can leave, from each of their states."""

    #: The index of a state is Σ (age − 1) · stride, over these arms.
    strides: Ints
    #: `max_holes[state, h]` is for the next h + 1 rounds. It is −1 if these arms are bound to miss a
    #: deadline sooner or later.
    max_holes: NDArray[np.int16]


#: This table covers no arm, and so prunes nothing.
EMPTY_HOLE_TABLE = HoleTable(np.zeros(0, np.int64), np.zeros((0, 0), np.int16))


def _successors(deadlines: Ints, strides: Ints) -> Ints:
    """The next state, by move and state. Move 0 leaves a hole, and move i + 1 plays arm i.

    A move that misses a deadline leads to an extra state, whose index is the number of real states.
    """
    n_states = int(deadlines.prod())
    ages = np.arange(n_states) // strides[:, None] % deadlines[:, None] + 1
    all_one_older = np.arange(n_states) + strides.sum()
    successors: Ints = np.vstack((all_one_older, all_one_older - ages * strides[:, None]))
    at_deadline = ages == deadlines[:, None]
    deadlines_served = np.vstack((np.zeros(n_states), at_deadline))
    successors[at_deadline.sum(axis=0) > deadlines_served] = n_states
    return successors


def _viable_states(successors: Ints, clock: Clock) -> NDArray[np.bool_]:
    """For each state, whether deadlines can be met for ever from it. The last entry is the extra state."""
    n_states = successors.shape[1]
    viable = np.append(np.ones(n_states, np.bool_), False)
    # Strike out the states that have no viable successor, until a pass changes nothing.
    previous_count = 0
    while viable.sum() != previous_count:
        previous_count = int(viable.sum())
        viable[:n_states] = viable[successors].any(axis=0)
        clock.count(_MOVE_NS * successors.size)
    return viable


def build_hole_table(rules: PlayRules, look_ahead: int, max_states: int, clock: Clock) -> HoleTable:
    """The table for `look_ahead` rounds, over as many of the first arms as fit in `max_states` states.

    The rules must be a pinwheel with one play per round. At least one arm is left out of the table.
    """
    # The number of states is the product of the deadlines. Logarithms keep it from overflowing.
    n_arms = int(np.count_nonzero(np.cumsum(np.log(rules.max_age[:-1])) <= np.log(max_states)))
    if n_arms < 2:
        return EMPTY_HOLE_TABLE
    deadlines = rules.max_age[:n_arms]
    strides = np.append(1, np.cumprod(deadlines[:-1]))
    successors = _successors(deadlines, strides)
    max_holes = np.full((successors.shape[1], look_ahead), -1, np.int16)
    is_viable = _viable_states(successors, clock)
    viable = np.flatnonzero(is_viable)
    successors = successors[:, viable]

    # `holes` is each state's value for the rounds counted so far. A state that is not viable has −2, which
    # loses to every viable one even after a hole is added.
    holes = np.where(is_viable, 0, -2).astype(np.int16)
    for h in range(look_ahead):
        by_leaving_a_hole = holes[successors[0]] + 1
        by_playing = holes[successors[1:]].max(axis=0)
        max_holes[viable, h] = holes[viable] = np.maximum(by_leaving_a_hole, by_playing)
    clock.count(_MOVE_NS * successors.size * look_ahead)
    return HoleTable(strides, max_holes)
