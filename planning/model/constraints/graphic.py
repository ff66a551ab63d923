"""The graphic matroid: the arms are a graph's edges, and those that a round plays must hold no cycle."""

import math
from collections.abc import Sequence

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints.edges import EdgeConstraint
from planning.model.constraints.sorting import heaviest_first
from planning.model.rows import Rows
from planning.runtime.native import HandleContext, Pointer, compiled_oracle

#: The most vertices for which each subset of them may get a row, which describes the convex hull exactly.
_LISTED_VERTICES = 7
#: The most vertices that `rivals` adds to the two ends of an edge.
_RIVAL_GROWTH = 3
#: The most vertices of a graph in which `rivals` searches at all.
_MOST_RIVAL_VERTICES = 200


def _kruskal(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """The oracle (see `planning.runtime.native`): find a heaviest forest by Kruskal's algorithm.

    It writes the chosen candidates' indices to `out`, and returns their number. `ints` holds the number of
    edges, the two ends of each, and then a union–find entry for each vertex. That entry is the vertex's
    parent, or for a root minus the size of its tree. It is −1 between calls.
    """
    parents = 1 + 2 * ints[0]  # The union–find entries start here.
    size = 0
    for rank in range(heaviest_first(weights, count, out)):
        j = out[rank]
        u, v = ints[1 + 2 * arms[j]], ints[2 + 2 * arms[j]]
        while ints[parents + u] >= 0:
            u = ints[parents + u]
        while ints[parents + v] >= 0:
            v = ints[parents + v]
        if u != v:
            if ints[parents + u] < ints[parents + v]:
                u, v = v, u
            ints[parents + v] += ints[parents + u]
            ints[parents + u] = v
            out[size] = j
            size += 1
    for rank in range(size):  # Reset the union–find entries.
        arm = arms[out[rank]]
        ints[parents + ints[1 + 2 * arm]] = ints[parents + ints[2 + 2 * arm]] = -1
    return size


class Graphic(EdgeConstraint):
    """The constraint that the edges played in a round hold no cycle: a graphic matroid.

    Parameters
    ----------
    edges : pair of vertices for each arm, or NetworkX graph
        Each arm's edge `(u, v)`. A graph has an arm for each edge, in the order of `graph.edges`.

    Examples
    --------
    >>> import planning
    >>> triangle = planning.Graphic([("a", "b"), ("b", "c"), ("a", "c")])
    >>> planning.plan(planning.Blocking([3, 1, 2], 1, triangle), horizon=1).schedule
    [['a0', 'a2']]
    """

    tag = "graphic"
    matroid = True

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        # This empirical formula estimates the oracle's nanoseconds per candidate. Sorting dominates.
        return max(15, 7 * math.log2(len(self._ends) / 11))

    def feasible(self, arms: Sequence[int]) -> bool:
        # Each vertex maps to the list of its tree's vertices. An edge within one tree closes a cycle.
        trees: dict[int, list[int]] = {}
        for arm in arms:
            small, large = sorted((trees.setdefault(end, [end]) for end in self._ends[arm]), key=len)
            if small is large:
                return False
            large += small
            trees.update(dict.fromkeys(small, large))
        return True

    def oracle(self) -> HandleContext:
        return compiled_oracle(_kruskal, self._packed())

    def rows(self, size: int) -> Rows:
        rows = self._rows_without_loops()
        count = self._vertices
        if count <= _LISTED_VERTICES:
            # A forest has at most |S| − 1 edges inside each set S of vertices, given here as a bit mask.
            rows.tight = True
            for mask in range(1, 1 << count):
                inside = [arm for arm, (u, v) in enumerate(self._ends) if (mask >> u) & 1 and (mask >> v) & 1]
                if len(inside) >= mask.bit_count():
                    rows.add(dict.fromkeys(inside, 1.0), mask.bit_count() - 1)
            return rows
        # Larger graphs use Miller–Tucker–Zemlin rows: each played edge is oriented as an arc from a parent to
        # a child of greater depth, and a vertex has at most one parent.
        rows.add(dict.fromkeys(range(size), 1.0), count - 1)
        depths = [rows.variable(count - 1) for _ in range(count)]
        incoming: list[list[int]] = [[] for _ in range(count)]
        for arm, (u, v) in enumerate(self._ends):
            if u != v:
                arcs = {rows.variable(integer=True): ends for ends in ((u, v), (v, u))}
                rows.add({arm: 1.0} | dict.fromkeys(arcs, -1.0), 0)
                for arc, (parent, child) in arcs.items():
                    rows.add({depths[parent]: 1.0, depths[child]: -1.0, arc: count}, count - 1)
                    incoming[child].append(arc)
        for arriving in filter(None, incoming):
            rows.add(dict.fromkeys(arriving, 1.0), 1)
        return rows

    def rivals(self, weights: Floats) -> list[list[int]]:
        """Sets of competing arms: the edges among a few vertices.

        Each set of vertices grows from an edge's ends, by repeatedly adding the vertex that adds most weight.
        """
        if self._vertices > _MOST_RIVAL_VERTICES:
            return []
        tails, heads = np.array(self._ends).T
        between = np.zeros((self._vertices, self._vertices))  # The total weight between each two vertices.
        np.add.at(between, (np.append(tails, heads), np.append(heads, tails)), np.tile(weights, 2))
        vertex_sets: dict[frozenset[int], None] = {}
        for arm in np.flatnonzero(weights > 0):
            inside = {*self._ends[arm]}
            for _ in range(_RIVAL_GROWTH):
                added_weight = between[list(inside)].sum(axis=0)
                added_weight[list(inside)] = -1
                inside.add(int(added_weight.argmax()))
                vertex_sets[frozenset(inside)] = None
        return [np.flatnonzero(np.isin(tails, [*s]) & np.isin(heads, [*s])).tolist() for s in vertex_sets]
