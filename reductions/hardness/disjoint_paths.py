"""Edge-disjoint paths as a blocking problem under the `paths` constraint.

The arms are the *arcs* (directed edges) of a graph, followed by the pairs to join. A round plays one pair
with arcs that join it. Every delay equals the number of pairs, so within a *block* of that many rounds no arc
or pair is used twice, and the block earns 1 for each pair that it joins.

A directed edge is one arc. An undirected edge uv is a *gadget* of five arcs through two new vertices, so that
both directions need the same arc: u → entry, v → entry, entry → exit, exit → u and exit → v.

Atsidakou et al. (2021) sketch the idea. The arms for pairs, without which one pair could score twice, and the
gadget are this project's own.
"""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from banditplan_base.errors import InputError
from planning.model.constraints import Paths
from planning.model.inputs.containers import edge_list
from planning.model.inputs.fields import Label, as_edge, label
from planning.model.problems import Blocking
from planning.model.schedule import Schedule
from reductions.hardness.base import Reduction

#: For each pair that is joined, by position, the positions of its path's edges in order.
Routes: TypeAlias = dict[int, list[int]]

# An arc's offset among the arms of its edge. A directed edge has the main arc alone.
_MAIN_ARC = 0
_FROM_U = 1
_FROM_V = 2
_TO_U = 3
_TO_V = 4
#: The number of arcs for an undirected edge.
_GADGET_SIZE = 5


class DisjointPaths(Reduction[Routes]):
    """Edge-disjoint paths: join as many pairs of vertices as possible by paths that share no edge.

    Each edge is an arm of reward 0, and each pair an arm of reward 1. A round plays one pair with a path for
    it. Every delay, the horizon and the threshold are the number of pairs.

    A solution is a dict that maps each joined pair to its path's edges in order, all by position from 0. Its
    score is the number of pairs joined.

    Parameters
    ----------
    edges : list of pairs, or NetworkX graph
        The edges, each by its two vertices.
    pairs : list of pairs
        The start and the end of each path that is wanted.
    directed : bool, optional
        Whether edges are one-way. By default a graph says so itself, and a list is undirected.

    Notes
    -----
    Atsidakou et al. (2021) sketch the idea. The arms for pairs, and a gadget of five arms for each undirected
    edge, are this project's own.

    Examples
    --------
    >>> import reductions
    >>> answer = reductions.DisjointPaths([("a", "b"), ("b", "c")], [("a", "c"), ("c", "b")]).solve()
    >>> answer.verdict, answer.score
    ('no', 1)
    """

    name = "edp"
    method = "ilp"

    def __init__(self, edges: Any, pairs: Iterable[Sequence[Hashable]], directed: bool | None = None) -> None:
        is_graph = hasattr(edges, "is_directed")
        if directed is None:
            directed = edges.is_directed() if is_graph else False
        self._directed = directed
        self._edges = _vertex_pairs(edges.edges() if is_graph else edges, "edge")
        self._pairs = _vertex_pairs(pairs, "pair")
        vertices = {end for edge in self._edges for end in edge}
        if is_graph:  # Only a graph lists all its vertices, the isolated ones too.
            vertices.update(map(label, edges))
            _check_pairs(self._pairs, vertices)
        if not self._pairs:
            raise InputError("there are no pairs to join; give some with --pairs")
        self.horizon = self.threshold = len(self._pairs)
        self.source = {"edges": self._edges, "pairs": self._pairs, "directed": self._directed}
        self.question = f"can all {self.horizon} pairs be joined by paths that share no edge?"

        arcs = _named_arcs(self._edges, directed, _unused_prefix(vertices.union(*self._pairs)))
        self._arcs = list(arcs.values())
        # The number of arcs for each edge. Edge e has the arms from e × stride on.
        self._stride = 1 if directed else _GADGET_SIZE
        names = [*arcs, *(f"pair {j}" for j in range(1, self.horizon + 1))]
        constraint = Paths(dict(enumerate(self._arcs)), dict(enumerate(self._pairs, start=len(arcs))))
        rewards = [0.0] * len(arcs) + [1.0] * len(self._pairs)
        self._set_problem(Blocking(rewards, [self.horizon] * len(names), constraint, names=names))

    def _path_vertices(self, pair: int, route: Sequence[int]) -> list[Label]:
        """The vertices along a route of edges. Raises InputError unless the route joins the pair."""
        start, end = self._pairs[pair]
        path = [start]
        for edge in route:
            u, v = self._edges[edge]
            if path[-1] == u:
                path.append(v)
            elif path[-1] == v and not self._directed:
                path.append(u)
            else:
                break
        used_every_edge = len(path) == len(route) + 1
        if not used_every_edge or path[-1] != end:
            raise InputError(
                f"the edges {list(route)} do not join pair {pair}; list its path's edges in order"
            )
        return path

    def score(self, solution: Routes) -> float:
        used = [edge for route in solution.values() for edge in route]
        edges_exist = set(used).issubset(range(len(self._edges)))
        pairs_exist = set(solution).issubset(range(len(self._pairs)))
        if not edges_exist or not pairs_exist or len(set(used)) < len(used):
            raise InputError(
                "the routes repeat an edge, or name one that does not exist; give disjoint paths"
            )
        for pair, route in solution.items():
            self._path_vertices(pair, route)  # This raises an error unless the route joins the pair.
        return len(solution)

    def to_schedule(self, solution: Routes) -> list[list[str]]:
        self.score(solution)  # This raises an error unless the solution is valid.
        rounds = []
        for pair, route in solution.items():
            arms = [len(self._arcs) + pair]
            for edge, entered_at in zip(route, self._path_vertices(pair, route)[:-1], strict=True):
                if self._directed:
                    offsets = [_MAIN_ARC]
                elif entered_at == self._edges[edge][0]:
                    offsets = [_MAIN_ARC, _FROM_U, _TO_V]
                else:
                    offsets = [_MAIN_ARC, _FROM_V, _TO_U]
                arms += [self._stride * edge + offset for offset in offsets]
            rounds.append(arms)
        return self._padded_schedule(rounds)

    def _read_solution(self, schedule: Schedule) -> Routes:
        """The routes of the best block. A round may play spare arcs, so a path is sought among them."""
        import networkx

        routes = {}
        for arms in self._best_block(schedule):
            if not arms:
                continue
            *arcs, pair_arm = arms  # A round's arms are sorted, and the pairs come after the arcs.
            pair = pair_arm - len(self._arcs)
            graph = networkx.DiGraph()
            graph.add_nodes_from(self._pairs[pair])
            graph.add_edges_from((*self._arcs[arc], {"arm": arc}) for arc in arcs)
            path = networkx.shortest_path(graph, *self._pairs[pair])
            path_arms = [graph.edges[step]["arm"] for step in pairwise(path)]
            routes[pair] = [arm // self._stride for arm in path_arms if arm % self._stride == _MAIN_ARC]
        return dict(sorted(routes.items()))

    def describe(self, solution: Routes) -> dict[str, Any]:
        paths = {f"pair {pair + 1}": self._path_vertices(pair, route) for pair, route in solution.items()}
        return {"joined": len(paths), "pairs": len(self._pairs), "paths": paths}


def _vertex_pairs(edges: Iterable[Any], what: str) -> list[list[Label]]:
    """The user's edges or pairs, each as a list of two vertex labels. `what` names them in an error."""
    return [
        list(map(label, as_edge(edge, f"{what} {j}")))
        for j, edge in enumerate(edge_list(edges, f"{what}s").values, 1)
    ]


def _check_pairs(pairs: list[list[Label]], vertices: set[Label]) -> None:
    """Raise InputError if a pair names a vertex that the graph lacks."""
    for j, pair in enumerate(pairs, 1):
        unknown = list(set(pair) - vertices)
        if unknown:
            raise InputError(
                f"pair {j} names the vertex {unknown[0]!r}, which is not in the graph; correct it"
            )


def _unused_prefix(vertices: set[Label]) -> str:
    """A run of "#" that no vertex's name begins with, from which new vertices can be named."""
    leading_hashes = [len(vertex) - len(vertex.lstrip("#")) for vertex in vertices if isinstance(vertex, str)]
    return "#" * (1 + max(leading_hashes, default=0))


def _named_arcs(edges: list[list[Label]], directed: bool, prefix: str) -> dict[str, Sequence[Label]]:
    """Each arc's two ends by the name of its arm, edge by edge and in the order of the offsets."""
    arcs: dict[str, Sequence[Label]] = {}
    for j, (u, v) in enumerate(edges, 1):
        if directed:
            arcs[f"edge {j}"] = u, v
            continue
        entry, exit_ = f"{prefix}{j} in", f"{prefix}{j} out"
        arcs[f"edge {j}"] = entry, exit_
        arcs[f"edge {j} from u"] = u, entry
        arcs[f"edge {j} from v"] = v, entry
        arcs[f"edge {j} to u"] = exit_, u
        arcs[f"edge {j} to v"] = exit_, v
    return arcs
