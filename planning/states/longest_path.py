"""The best path of a given number of rounds through a state graph, by backward induction."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planning.runtime.clock import Clock
from planning.states.graph import Graph
from relaxations.arrays import Floats
from relaxations.compiled import bare_kernel

_ROUND_NS, _EDGE_NS = 4000, 1.7


@bare_kernel
def _step(graph: Graph, rewards: Floats, later: Floats, now: Floats, choices: NDArray[Any]) -> None:
    edge = np.uint64(0)  # Unsigned indices spare the check for a negative one.
    for state in range(len(now)):
        first, stop = edge, np.uint64(graph.starts[state + 1])
        best, choice = -np.inf, edge
        while edge < stop:
            value = rewards[edge] + later[np.uint32(graph.targets[edge])]
            choice = edge if value > best else choice
            best = max(best, value)
            edge += np.uint64(1)
        now[state], choices[state] = best, choice - first


def _choice_table(graph: Graph, rounds: int) -> NDArray[Any]:
    return np.empty((rounds, graph.size), np.uint8 if np.diff(graph.starts).max() <= 256 else np.uint32)


def best_total(graph: Graph, rewards: Iterable[Floats], clock: Clock) -> float | None:
    """The best total from the start, given the edges' rewards for each round, last round first."""
    later, now, choices = np.zeros(graph.size), np.empty(graph.size), _choice_table(graph, 1)[0]
    for this_round in rewards:
        if clock.expired:
            return None
        _step(graph, this_round, later, now, choices)
        clock.count(_ROUND_NS + 2 * _EDGE_NS * len(this_round))  # The caller priced each edge, too.
        later, now = now, later
    return float(later[0])


def best_moves(graph: Graph, horizon: int, clock: Clock, megabytes: float) -> tuple[float, list[int]] | None:
    """The best total and its moves; None if time or memory runs out.

    If the choices of all rounds do not fit, values are saved now and then, and each stretch is
    solved a second time.
    """
    room = (megabytes * 2**20 - graph.nbytes) / graph.size
    width = _choice_table(graph, 0).itemsize
    stretch = horizon if horizon * width <= room else int(room / 2 / width)
    if stretch < 1 or 8 * (horizon // stretch - 1) > room / 2:
        return None
    choices, spare = _choice_table(graph, stretch), np.empty(graph.size)

    def solve(start: int, values: Floats) -> Floats | None:
        later, now = values.copy(), spare.copy()
        for t in range(min(stretch, horizon - start) - 1, -1, -1):
            if clock.expired:
                return None
            if t % 32 == 0:
                clock.report(f"{graph.size:,} states, round {start + t + 1:,}")
            _step(graph, graph.rewards, later, now, choices[t])
            clock.count(_ROUND_NS + _EDGE_NS * len(graph.rewards))
            later, now = now, later
        return later

    starts, saved = range(0, horizon, stretch), [np.zeros(graph.size)]
    for start in reversed(starts):
        if (values := solve(start, saved[-1])) is None:
            return None
        saved.append(values)
    total, state, moves = float(saved.pop()[0]), 0, []
    for start in starts:
        ahead = saved.pop()
        if start and solve(start, ahead) is None:
            return None
        for t in range(min(stretch, horizon - start)):
            edge = graph.starts[state] + int(choices[t, state])
            moves.append(int(graph.moves[edge]))
            state = graph.targets[edge]
    return total, moves
