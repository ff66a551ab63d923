"""The path of greatest reward with a given number of edges through a state graph, by backward induction.

Each edge is one round, and its *move* is the set of arms that it plays. With V(horizon, s) = 0,

    V(t, s) = max over the edges e out of s of reward(t, e) + V(t + 1, target(e)).

Tracing the path takes the best edge of every state in every round. If that table does not fit in memory, the
horizon is cut into *blocks* of rounds. V is saved only at the blocks' boundaries, and each block is solved a
second time when the path reaches it (checkpointing).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.graph import StateGraph
from planning.model.limits import MEGABYTE
from planning.runtime.clock import Clock

#: Estimated nanoseconds for one state in one round.
_STATE_NS = 2.0
#: Estimated nanoseconds for one edge in one round.
_EDGE_NS = 1.7
#: The bytes of one saved value.
_VALUE_BYTES = 8
#: A choice fits in one byte if no state has more edges than this.
_MAX_BYTE_DEGREE = 256


class _BlockArrays(NamedTuple):
    """The arrays that the kernel fills for one block. Rounds count from the block's start."""

    #: 2 × states: V(t, ·) is row t % 2. Both rows begin as V at the block's end.
    values: Floats
    #: Rounds × states: the best edge, counted from the state's first edge.
    choices: NDArray[Any]
    #: By round: the edge that the best path takes.
    path: Ints


@bare_kernel
def _solve_block(
    graph: StateGraph,
    rewards: Floats,
    by_round: Floats | None,
    arrays: _BlockArrays,
    start_state: int,
    stop_flag: Ints,
) -> None:
    """Run backward induction over one block, and then trace the best path from `start_state`.

    It returns early once `stop_flag[0]` is set. Indices are unsigned where it matters for speed, which spares
    Numba's check for a negative index.
    """
    values, choices, path = arrays
    for t in range(len(path) - 1, -1, -1):
        if stop_flag[0]:
            return
        current_values = values[t % 2]
        next_values = values[1 - t % 2]
        edge = np.uint64(0)
        for state in range(len(current_values)):
            first_edge = edge
            end_edge = np.uint64(graph.starts[state + 1])
            best_value = -np.inf
            best_edge = edge
            while edge < end_edge:
                value = rewards[edge]
                if by_round is not None:
                    value += by_round[np.uint32(t), np.uint32(graph.moves[edge])]
                value += next_values[np.uint32(graph.targets[edge])]
                # These two lines compile without a branch, which would be hard to predict.
                best_edge = edge if value > best_value else best_edge
                best_value = max(best_value, value)
                edge += np.uint64(1)
            current_values[state] = best_value
            choices[t, state] = best_edge - first_edge
    path_state = start_state
    for t in range(len(path)):
        path[t] = graph.starts[path_state] + choices[t, path_state]
        path_state = graph.targets[path[t]]


def _block_length(graph: StateGraph, horizon: int, choice_bytes: int, megabytes: float) -> int:
    """Return the number of rounds in a block, or 0 if the memory is too small even with checkpoints."""
    spare_bytes_per_state = (megabytes * MEGABYTE - graph.nbytes) / graph.size
    if horizon * choice_bytes <= spare_bytes_per_state:
        return horizon
    # Half of the spare memory is for one block's choices, and half for the checkpoints.
    length = int(spare_bytes_per_state / 2 / choice_bytes)
    if length < 1:
        return 0
    checkpoints = horizon // length - 1  # This is about the number of boundaries between blocks.
    return length if _VALUE_BYTES * checkpoints <= spare_bytes_per_state / 2 else 0


def best_path(
    graph: StateGraph,
    rewards: Floats,
    by_round: Floats | None,
    horizon: int,
    clock: Clock,
    megabytes: float = math.inf,
) -> tuple[float, Ints] | None:
    """Return the total reward and the edges of the best path from state 0; None if time or memory runs out.

    In round t an edge earns `rewards[edge]`, plus `by_round[t, move]` for its move if that table is given.
    """
    max_degree = np.diff(graph.starts).max()
    choice_type = np.dtype(np.uint8 if max_degree <= _MAX_BYTE_DEGREE else np.uint32)
    block_length = _block_length(graph, horizon, choice_type.itemsize, megabytes)
    if block_length == 0:
        return None
    choices = np.empty((block_length, graph.size), choice_type)
    path = np.zeros(horizon, np.int64)
    checkpoints = {horizon: np.zeros(graph.size)}  # This maps a round t to V(t, ·).

    def solve_block(start: int, start_state: int) -> Floats:
        """Fill in `path` for the block that begins in round `start`, and return V(start, ·)."""
        end = min(start + block_length, horizon)
        arrays = _BlockArrays(np.array((checkpoints[end], checkpoints[end])), choices, path[start:end])
        block_by_round = None if by_round is None else by_round[start:]
        clock.count((end - start) * (_STATE_NS * graph.size + _EDGE_NS * len(rewards)))
        _solve_block(graph, rewards, block_by_round, arrays, start_state, clock.flag)
        return np.array(arrays.values[0])

    block_starts = range(0, horizon, block_length)
    for start in reversed(block_starts):
        checkpoints[start] = solve_block(start, start_state=0)
    # Only the first block really starts in state 0. Solve the others again from where the path enters them.
    for start in block_starts[1:]:
        solve_block(start, start_state=int(graph.targets[path[start - 1]]))
    if clock.flag[0]:
        return None
    return float(checkpoints[0][0]), path
