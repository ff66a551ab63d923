"""The base class of the constraints whose arms are the edges of a graph: `Graphic` and `Matching`."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from planning.model.constraints.base import Constraint
from planning.model.inputs.containers import Keys, edge_list
from planning.model.inputs.fields import Edge, Label, as_edge, check_count, label, number_vertices
from planning.model.part import PerArmPart
from planning.model.rows import Rows


class EdgeConstraint(PerArmPart, Constraint):
    """Arm i is `edges[i]`. Given a NetworkX graph, the arms follow the order of `graph.edges`."""

    fields: ClassVar[Mapping[str, Any]] = {"edges": dict[str, tuple[Label, Label]]}
    edges: tuple[Edge, ...]
    #: Each edge's two ends, with the vertices numbered from 0.
    _ends: list[tuple[int, int]]
    #: The number of vertices.
    _vertices: int

    def __init__(self, edges: Any) -> None:
        given = edge_list(edges, "edges")
        pairs = tuple(as_edge(edge, f"edge {j}") for j, edge in enumerate(given.values))
        ends = number_vertices(pairs)
        if given.keys and given.keys.naming:
            keys = given.keys
        else:
            # The container does not name the arms. The edges serve as its keys, so that other values that are
            # given by edge can be paired with them. Any row numbers of a frame are kept too, as `rows`.
            is_multigraph = hasattr(edges, "is_multigraph") and edges.is_multigraph()
            labels = list(edges.edges(keys=True)) if is_multigraph else pairs
            keys = Keys(labels, naming=False, rows=given.keys.labels if given.keys else None)
        self._set(_keys=keys, edges=pairs, _ends=ends, _vertices=max(map(max, ends), default=-1) + 1)

    def validate(self, names: Sequence[str]) -> None:
        check_count(len(self.edges), len(names), "edges")

    def _packed(self) -> list[int]:
        """The compiled oracle's data: the number of edges, the ends of each, and a scratch −1 per vertex."""
        return [len(self._ends), *(end for edge in self._ends for end in edge), *[-1] * self._vertices]

    def _rows_without_loops(self) -> Rows:
        """Rows that forbid each edge from a vertex to itself, for a subclass to add to."""
        rows = Rows(len(self._ends))
        for arm, (u, v) in enumerate(self._ends):
            if u == v:
                rows.add({arm: 1.0}, 0)
        return rows

    def _sort_keys(self, size: int) -> Sequence[Any]:
        return [repr(edge) for edge in self.edges]

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {"edges": {name: [label(u), label(v)] for name, (u, v) in zip(names, self.edges, strict=True)}}
