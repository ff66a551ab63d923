"""Sets of edges that hold no cycle: a graphic matroid."""

import math
from collections.abc import Sequence

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints.edges import EdgeConstraint
from planning.model.constraints.sorting import heaviest_first
from planning.model.rows import Rows
from planning.runtime.native import Holder, Pointer, compiled_oracle

#: Up to so many vertices, each of their 2ⁿ subsets may get a row, which makes the LP exact.
_LISTED_VERTICES = 7
#: Rivals lie among an edge's ends and up to so many more vertices, in graphs of up to this size.
_RIVAL_GROWTH, _MOST_RIVAL_VERTICES = 3, 200


def _best(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """Kruskal's algorithm. A vertex's scratch entry is its parent, or minus the size of its tree."""
    parents, size = 1 + 2 * ints[0], 0
    for at in range(heaviest_first(weights, count, out)):
        j = out[at]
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
    for at in range(size):
        arm = arms[out[at]]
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
        return max(15, 7 * math.log2(len(self._ends) / 11))  # The sort dominates.

    def feasible(self, arms: Sequence[int]) -> bool:
        trees: dict[int, list[int]] = {}
        for arm in arms:
            small, large = sorted((trees.setdefault(end, [end]) for end in self._ends[arm]), key=len)
            if small is large:
                return False
            large += small
            trees.update(dict.fromkeys(small, large))
        return True

    def oracle(self) -> Holder:
        return compiled_oracle(_best, self._packed())

    def rows(self, size: int) -> Rows:
        rows, count = self._rows_without_loops(), self._vertices
        if count <= _LISTED_VERTICES:
            rows.tight = True
            for mask in range(1, 1 << count):
                inside = [arm for arm, (u, v) in enumerate(self._ends) if mask >> u & mask >> v & 1]
                if len(inside) >= mask.bit_count():
                    rows.add(dict.fromkeys(inside, 1.0), mask.bit_count() - 1)
            return rows
        # Each edge points from a parent to a deeper child, and a vertex has at most one parent.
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
        """The edges among a few vertices, grown from each edge by the vertex that adds most weight."""
        if self._vertices > _MOST_RIVAL_VERTICES:
            return []
        (tails, heads), between = np.array(self._ends).T, np.zeros((self._vertices, self._vertices))
        np.add.at(between, (np.append(tails, heads), np.append(heads, tails)), np.tile(weights, 2))
        found: dict[frozenset[int], None] = {}
        for arm in np.flatnonzero(weights > 0):
            inside = {*self._ends[arm]}
            for _ in range(_RIVAL_GROWTH):
                pull = between[list(inside)].sum(axis=0)
                pull[list(inside)] = -1
                inside.add(int(pull.argmax()))
                found[frozenset(inside)] = None
        return [np.flatnonzero(np.isin(tails, [*s]) & np.isin(heads, [*s])).tolist() for s in found]
