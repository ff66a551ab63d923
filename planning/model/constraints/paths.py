"""The paths constraint: a round plays one pair of vertices (s, t), and directed edges that lead from s to t.

Each arm is either a pair or an edge. A round may also play further edges, or be idle. The constraint is not
hereditary, as a path without one of its edges is not feasible.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from banditplan_base.errors import InputError
from planning.model.constraints.base import Constraint
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.fields import Edge, Label, as_edge, check_arms, label, number_vertices, position
from planning.model.rows import Rows
from planning.runtime.native import HandleContext, Pointer, compiled_oracle


def _best_pair_and_path(
    ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer
) -> int:
    """The oracle (see `planning.runtime.native`): write the best set's indices to `out`; return its size.

    The best set has every edge of positive weight, one pair, and the path for that pair that loses least on
    edges of negative weight. It is empty if no such set has a positive total. `ints` holds the number of
    vertices, then three entries for each arm: whether it is a pair, and its two ends.
    """
    vertices = ints[0]
    # For the best path to each vertex: its loss, its number of edges, and its last edge.
    loss = np.empty(vertices)
    steps = np.empty(vertices, np.int64)
    last_edge = np.empty(vertices, np.int64)
    needed = np.zeros(count, np.bool_)  # This marks the best pair so far, and its path.
    edge_gain = 0.0
    for j in range(count):
        is_pair = ints[1 + 3 * arms[j]]
        if not is_pair:
            edge_gain += max(0.0, weights[j])
    best = 0.0
    for pair in range(count):
        is_pair = ints[1 + 3 * arms[pair]]
        if not is_pair or edge_gain + weights[pair] <= best:
            continue
        source, target = ints[2 + 3 * arms[pair]], ints[3 + 3 * arms[pair]]
        # This is Bellman–Ford. Ties go to the path with fewer edges, which blocks fewer arms.
        loss[:] = np.inf
        loss[source] = 0.0
        steps[source] = 0
        changed = True
        while changed:
            changed = False
            for j in range(count):
                is_pair = ints[1 + 3 * arms[j]]
                u, v = ints[2 + 3 * arms[j]], ints[3 + 3 * arms[j]]
                if not is_pair and loss[u] < np.inf:
                    through = loss[u] + max(0.0, -weights[j])
                    if through < loss[v] or (through == loss[v] and steps[u] + 1 < steps[v]):
                        loss[v] = through
                        steps[v] = steps[u] + 1
                        last_edge[v] = j
                        changed = True
        if edge_gain + weights[pair] - loss[target] > best:
            best = edge_gain + weights[pair] - loss[target]
            needed[:] = False
            needed[pair] = True
            vertex = target
            while vertex != source:
                needed[last_edge[vertex]] = True
                vertex = ints[2 + 3 * arms[last_edge[vertex]]]
    size = 0
    for j in range(count):
        is_pair = ints[1 + 3 * arms[j]]
        if needed[j] or (best > 0 and weights[j] > 0 and not is_pair):
            out[size] = j
            size += 1
    return size


class Paths(Constraint):
    """The constraint that a round is idle, or plays one pair of vertices and directed edges that join it.

    Every arm is either an edge or a pair. A subset of a feasible set need not be feasible, so no method has
    a guarantee.

    Parameters
    ----------
    edges : dict
        The ends `(from, to)` of each arm that is an edge, by name or position.
    pairs : dict
        The ends `(s, t)` of each arm that is a pair. The edges played with it must lead from s to t.

    Examples
    --------
    >>> import planning
    >>> route = planning.Paths(edges={0: ("s", "m"), 1: ("m", "t")}, pairs={2: ("s", "t")})
    >>> planning.plan(planning.Blocking([0, -1, 2], 1, route), horizon=1).schedule
    [['a0', 'a1', 'a2']]
    """

    tag = "paths"
    fields: ClassVar[Mapping[str, Any]] = dict.fromkeys(("edges", "pairs"), dict[str, tuple[Label, Label]])
    hereditary = False
    _edges: dict[int, Edge]
    _pairs: dict[int, Edge]

    def __init__(
        self, edges: Mapping[Any, Sequence[Hashable]], pairs: Mapping[Any, Sequence[Hashable]]
    ) -> None:
        if not (hasattr(edges, "items") and hasattr(pairs, "items")):
            raise InputError("the edges and the pairs go by arm; give each as {arm: (from, to)}")
        self._set(
            _edges={arm: as_edge(ends, f"the edge of arm {arm}") for arm, ends in edges.items()},
            _pairs={arm: as_edge(ends, f"the pair of arm {arm}") for arm, ends in pairs.items()},
            # This estimates the oracle's nanoseconds per candidate. It finds shortest paths for each pair.
            cost=10 + 10 * len(pairs),
        )

    @property
    def edges(self) -> dict[int, Edge]:
        """The ends of each arm that is an edge."""
        return dict(self._edges)

    @property
    def pairs(self) -> dict[int, Edge]:
        """The ends of each arm that is a pair."""
        return dict(self._pairs)

    def _public(self) -> dict[str, Any]:
        return {"edges": self._edges, "pairs": self._pairs}

    def _aligned_to(self, arms: ArmAlignment) -> Self:
        places = iter(arms.positions_of([*self._edges, *self._pairs], "the paths constraint"))
        edges = {next(places): ends for ends in self._edges.values()}
        pairs = {next(places): ends for ends in self._pairs.values()}
        return self if (edges, pairs) == (self._edges, self._pairs) else type(self)(edges, pairs)

    def validate(self, names: Sequence[str]) -> None:
        check_arms([*self._edges, *self._pairs], names, "the paths constraint")
        for arm, name in enumerate(names):
            if (arm in self._edges) == (arm in self._pairs):
                state = "both an edge and a pair" if arm in self._edges else "neither an edge nor a pair"
                raise InputError(f"arm {name!r} is {state}; list it under exactly one of edges and pairs")

    def feasible(self, arms: Sequence[int]) -> bool:
        pairs = [self._pairs[arm] for arm in arms if arm in self._pairs]
        if len(pairs) != 1:
            return not len(arms)
        onward: dict[Hashable, list[Hashable]] = {}
        for u, v in (self._edges[arm] for arm in arms if arm in self._edges):
            onward.setdefault(u, []).append(v)
        source, target = pairs[0]
        reached = [source]
        for vertex in reached:  # The list grows while it is read, which makes a breadth-first search.
            reached += onward.pop(vertex, [])
        return target in reached

    def oracle(self) -> HandleContext:
        both = self._edges | self._pairs
        ends = number_vertices(both[arm] for arm in range(len(both)))
        table = [entry for arm, (u, v) in enumerate(ends) for entry in (arm in self._pairs, u, v)]
        return compiled_oracle(_best_pair_and_path, [max(map(max, ends)) + 1, *table])

    def rows(self, size: int) -> Rows:
        # A round plays at most one pair, and an edge only beside a pair. Each pair has a flow on each edge,
        # and the row `loads[arm]` allows flow on an edge only if it is played.
        rows = Rows(size)
        rows.add(dict.fromkeys(self._pairs, 1.0), 1)
        loads = {arm: {arm: -1.0} for arm in self._edges}
        for arm in self._edges:
            rows.add({arm: 1.0} | dict.fromkeys(self._pairs, -1.0), 0)
        for pair, (source, target) in self._pairs.items():
            # The net outflow is at most x at the source, −x at the target and 0 elsewhere, where x says
            # whether the pair is played. So a played pair needs a unit of flow from its source to its target.
            net_out: dict[Hashable, dict[int, float]] = {source: {}, target: {}}
            for arm, (u, v) in self._edges.items():
                if u != v:
                    flow = rows.variable()
                    loads[arm][flow] = net_out.setdefault(u, {})[flow] = 1.0
                    net_out.setdefault(v, {})[flow] = -1.0
            if source != target:
                net_out[source][pair], net_out[target][pair] = -1.0, 1.0
            for row in filter(None, net_out.values()):
                rows.add(row, 0)
        for row in loads.values():
            rows.add(row, 0)
        return rows

    def _sort_keys(self, size: int) -> Sequence[Any]:
        return [repr((self._edges.get(arm), self._pairs.get(arm))) for arm in range(size)]

    def _reordered(self, order: list[int]) -> Self:
        edges = {j: self._edges[arm] for j, arm in enumerate(order) if arm in self._edges}
        pairs = {j: self._pairs[arm] for j, arm in enumerate(order) if arm in self._pairs}
        return type(self)(edges, pairs)

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        edges = {position(name, positions, "edges"): ends for name, ends in fields["edges"].items()}
        pairs = {position(name, positions, "pairs"): ends for name, ends in fields["pairs"].items()}
        return cls(edges, pairs)

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {
            key: {names[arm]: [label(u), label(v)] for arm, (u, v) in given.items()}
            for key, given in self._public().items()
        }
