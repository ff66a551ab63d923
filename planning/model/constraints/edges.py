"""What constraints on the edges of a graph share."""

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
    _ends: list[tuple[int, int]]
    _vertices: int

    def __init__(self, edges: Any) -> None:
        given = edge_list(edges, "edges")
        pairs = tuple(as_edge(edge, f"edge {j}") for j, edge in enumerate(given.values))
        ends, parallel = number_vertices(pairs), hasattr(edges, "is_multigraph") and edges.is_multigraph()
        own = Keys(
            list(edges.edges(keys=True)) if parallel else pairs, False, given.keys and given.keys.labels
        )
        self._set(_keys=given.keys if given.keys and given.keys.naming else own)
        self._set(edges=pairs, _ends=ends, _vertices=max(map(max, ends), default=-1) + 1)

    def validate(self, names: Sequence[str]) -> None:
        check_count(len(self.edges), len(names), "edges")

    def _packed(self) -> list[int]:
        """The number of edges, both ends of each, then a −1 per vertex as scratch space."""
        return [len(self._ends), *(end for edge in self._ends for end in edge), *[-1] * self._vertices]

    def _rows_without_loops(self) -> Rows:
        rows = Rows(len(self._ends))
        for arm, (u, v) in enumerate(self._ends):
            if u == v:
                rows.add({arm: 1.0}, 0)
        return rows

    def _traits(self, size: int) -> Sequence[Any]:
        return [repr(edge) for edge in self.edges]

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {"edges": {name: [label(u), label(v)] for name, (u, v) in zip(names, self.edges, strict=True)}}
