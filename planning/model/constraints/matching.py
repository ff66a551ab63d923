"""The matching constraint: the arms are a graph's edges, and no two that a round plays may share a vertex."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints.blossom import heaviest_matching
from planning.model.constraints.edges import EdgeConstraint
from planning.model.rows import Rows
from planning.runtime.native import HandleContext, Pointer, compiled_oracle

#: The weights are scaled to whole numbers of this many bits, and then doubled, as `heaviest_matching` needs
#: even integers.
_WEIGHT_BITS = 57


def _best_matching(
    ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer
) -> int:
    """The oracle (see `planning.runtime.native`): find a heaviest matching by Edmonds' blossom method.

    It writes the chosen candidates' indices to `out`, and returns their number. `ints` holds the number of
    edges, the two ends of each, and then a scratch entry for each vertex, which is −1 between calls.
    """
    scratch_start = 1 + 2 * ints[0]
    # Keep the candidates of positive weight that are not loops.
    edges = 0
    heaviest = 0.0
    for j in range(count):
        if weights[j] > 0 and ints[1 + 2 * arms[j]] != ints[2 + 2 * arms[j]]:
            out[edges] = j
            edges += 1
            heaviest = max(heaviest, weights[j])
    shift = _WEIGHT_BITS - math.frexp(heaviest)[1]
    scale, rescale = 2.0 ** (shift // 2), 2.0 ** (shift - shift // 2)  # 2**shift could overflow.
    # Edge e has the half-edges 2e and 2e + 1, and tail[h] is the vertex at which h starts. The vertices in
    # use are renumbered from 0, and their scratch entries hold the new numbers.
    tail = np.empty(2 * edges, np.int64)
    scaled = np.empty(edges, np.int64)
    vertices = 0
    for half in range(2 * edges):
        j = out[half >> 1]
        entry = scratch_start + ints[1 + 2 * arms[j] + (half & 1)]
        if ints[entry] < 0:
            ints[entry] = vertices
            vertices += 1
        tail[half] = ints[entry]
        scaled[half >> 1] = 2 * max(1, int(weights[j] * scale * rescale))
    for half in range(2 * edges):  # Reset the scratch entries.
        ints[scratch_start + ints[1 + 2 * arms[out[half >> 1]] + (half & 1)]] = -1
    if vertices == 2 * edges:  # No two edges meet.
        return edges
    mate = heaviest_matching(tail, scaled, vertices)  # Each vertex's matched half-edge.
    size = 0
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
        # This empirical formula estimates the oracle's nanoseconds per candidate. An LP's prices nearly tie
        # many matchings, which is the blossom method's cubic case unless the graph is bipartite.
        edges = len(self._ends)
        return 60 + (
            edges / 4 if self._bipartite else 4 * min(self._vertices**3 / edges, edges**2 / 60, 2 * edges)
        )

    def feasible(self, arms: Sequence[int]) -> bool:
        return len({end for arm in arms for end in self._ends[arm]}) == 2 * len(arms)

    def oracle(self) -> HandleContext:
        return compiled_oracle(_best_matching, self._packed())

    def rows(self, size: int) -> Rows:
        # A vertex's star, the edges that meet there, has at most one play. These rows give the convex hull of
        # the matchings only in a bipartite graph.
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
        """Sets of competing arms: the edges at each vertex, and those that touch each heavy edge."""
        stars: list[list[int]] = [[] for _ in range(self._vertices)]
        for arm, ends in enumerate(self._ends):
            for end in set(ends):
                stars[end].append(arm)
        heaviest_edges = (self._ends[arm] for arm in np.argsort(-weights, kind="stable")[: self._vertices])
        return stars + [sorted({*stars[u], *stars[v]}) for u, v in heaviest_edges]
