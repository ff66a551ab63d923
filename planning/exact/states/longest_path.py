"""The best path of a given number of rounds through a state graph, by backward induction."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.graph import StateGraph
from planning.model.limits import MEGABYTE
from planning.runtime.clock import Clock

#: In nanoseconds: one state, and one edge, in one round.
_STATE_NS, _EDGE_NS = 2.0, 1.7


@bare_kernel
def _solve(
    graph: StateGraph,
    rewards: Floats,
    by_round: Floats | None,
    values: Floats,
    choices: NDArray[Any],
    state: int,
    edges: Ints,
    flag: Ints,
) -> None:
    """Go back from the values in row len(edges) % 2 to those in row 0. Then follow the path from `state`."""
    for t in range(len(edges) - 1, -1, -1):
        if flag[0]:
            return
        now, later, edge = (
            values[t % 2],
            values[1 - t % 2],
            np.uint64(0),
        )  # Unsigned indices need no check of sign.
        for at in range(len(now)):
            first, stop, best, choice = edge, np.uint64(graph.starts[at + 1]), -np.inf, edge
            while edge < stop:
                value = rewards[edge]
                if by_round is not None:
                    value += by_round[np.uint32(t), np.uint32(graph.moves[edge])]
                value += later[np.uint32(graph.targets[edge])]
                choice = edge if value > best else choice
                best = max(best, value)
                edge += np.uint64(1)
            now[at], choices[t, at] = best, choice - first
    for t in range(len(edges)):
        edges[t] = graph.starts[state] + choices[t, state]
        state = graph.targets[edges[t]]


def best_path(
    graph: StateGraph,
    rewards: Floats,
    by_round: Floats | None,
    horizon: int,
    clock: Clock,
    megabytes: float = math.inf,
) -> tuple[float, Ints] | None:
    """The best total and its edges; None if time or memory runs out. Each move may also earn `by_round`.

    If the choices of all rounds do not fit, values are saved now and then, and each stretch is
    solved a second time.
    """
    room = (megabytes * MEGABYTE - graph.nbytes) / graph.size
    kind = np.dtype(np.uint8 if np.diff(graph.starts).max() <= 256 else np.uint32)
    stretch = horizon if horizon * kind.itemsize <= room else int(room / 2 / kind.itemsize)
    if stretch < 1 or 8 * (horizon // stretch - 1) > room / 2:
        return None
    choices, edges = np.empty((stretch, graph.size), kind), np.zeros(horizon, np.int64)

    def solve(start: int, later: Floats, state: int = 0) -> Floats:
        values, own = np.array((later, later)), edges[start : start + stretch]
        clock.count(len(own) * (_STATE_NS * graph.size + _EDGE_NS * len(rewards)))
        _solve(
            graph,
            rewards,
            None if by_round is None else by_round[start:],
            values,
            choices,
            state,
            own,
            clock.flag,
        )
        return np.array(values[0])

    starts, saved = range(0, horizon, stretch), [np.zeros(graph.size)]
    for start in reversed(starts):
        saved.append(solve(start, saved[-1]))
    for start, later in zip(starts[1:], saved[-3::-1], strict=False):
        solve(start, later, int(graph.targets[edges[start - 1]]))
    return None if clock.flag[0] else (float(saved[-1][0]), edges)
