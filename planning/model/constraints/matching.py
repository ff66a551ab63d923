"""Sets of edges of which no two meet."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints.blossom import heaviest_matching
from planning.model.constraints.edges import EdgeConstraint
from planning.model.rows import Rows
from planning.runtime.native import Holder, Pointer, compiled_oracle


def _best(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """Renumbers the vertices in use through their scratch entries, and scales weights to 58 bits."""
    numbers, edges, vertices, heaviest = 1 + 2 * ints[0], 0, 0, 0.0
    for j in range(count):
        if weights[j] > 0 and ints[1 + 2 * arms[j]] != ints[2 + 2 * arms[j]]:
            out[edges] = j
            edges += 1
            heaviest = max(heaviest, weights[j])
    shift = 57 - math.frexp(heaviest)[1]
    scale, rescale = 2.0 ** (shift // 2), 2.0 ** (shift - shift // 2)  # One factor could overflow.
    tail, scaled = np.empty(2 * edges, np.int64), np.empty(edges, np.int64)
    for half in range(2 * edges):
        j = out[half >> 1]
        slot = numbers + ints[1 + 2 * arms[j] + (half & 1)]
        if ints[slot] < 0:
            ints[slot] = vertices
            vertices += 1
        tail[half], scaled[half >> 1] = ints[slot], 2 * max(1, int(weights[j] * scale * rescale))
    for half in range(2 * edges):
        ints[numbers + ints[1 + 2 * arms[out[half >> 1]] + (half & 1)]] = -1
    if vertices == 2 * edges:
        return edges
    mate, size = heaviest_matching(tail, scaled, vertices), 0
    for edge in range(edges):
        if mate[tail[2 * edge]] == 2 * edge:
            out[size] = out[edge]
            size += 1
    return size


class Matching(EdgeConstraint):
    """The constraint that no two edges played in a round meet. The graph need not be bipartite.

    Parameters
    ----------
    edges : pair of vertices for each arm, or NetworkX graph
        Each arm's edge `(u, v)`. A graph has an arm for each edge, in the order of `graph.edges`.

    Examples
    --------
    >>> import networkx as nx
    >>> import planning
    >>> roads = nx.Graph([("a", "b", {"reward": 2, "delay": 2}), ("b", "c", {"reward": 1, "delay": 1})])
    >>> planning.plan(planning.Blocking(roads, roads, planning.Matching(roads)), horizon=3).schedule
    [['a-b'], ['b-c'], ['a-b']]
    """

    tag = "matching"
    _rows_are_few = True

    @cached_property
    def _bipartite(self) -> bool:
        import networkx

        return bool(networkx.is_bipartite(networkx.Graph([(u, v) for u, v in self._ends if u != v])))

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        # Prices leave many sets nearly tied, which is the blossom method's cubic case.
        edges = len(self._ends)
        return 60 + (
            edges / 4 if self._bipartite else 4 * min(self._vertices**3 / edges, edges**2 / 60, 2 * edges)
        )

    def feasible(self, arms: Sequence[int]) -> bool:
        return len({end for arm in arms for end in self._ends[arm]}) == 2 * len(arms)

    def oracle(self) -> Holder:
        return compiled_oracle(_best, self._packed())

    def rows(self, size: int) -> Rows:
        rows = self._rows_without_loops()
        rows.tight = self._bipartite
        stars: list[dict[int, float]] = [{} for _ in range(self._vertices)]
        for arm, (u, v) in enumerate(self._ends):
            stars[u][arm] = stars[v][arm] = 1.0
        for star in stars:
            if len(star) > 1:
                rows.add(star, 1)
        return rows

    def rivals(self, weights: Floats) -> list[list[int]]:
        """The edges at a vertex; then those at either end of each of the weightiest edges."""
        stars: list[list[int]] = [[] for _ in range(self._vertices)]
        for arm, ends in enumerate(self._ends):
            for end in set(ends):
                stars[end].append(arm)
        bridges = (self._ends[arm] for arm in np.argsort(-weights, kind="stable")[: self._vertices])
        return stars + [sorted({*stars[u], *stars[v]}) for u, v in bridges]
