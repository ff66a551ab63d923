"""Edge-disjoint paths as a blocking problem under the `paths` constraint.

Atsidakou et al. (2021) sketch the idea. The arms for pairs, without which one pair could score
twice, and the gadget for undirected edges, are this project's own.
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

    name, method = "edp", "ilp"

    def __init__(self, edges: Any, pairs: Iterable[Sequence[Hashable]], directed: bool | None = None) -> None:
        is_graph = hasattr(edges, "is_directed")
        self._directed = (edges.is_directed() if is_graph else False) if directed is None else directed
        self._edges = _labelled(edges.edges() if is_graph else edges, "edge")
        self._pairs = _labelled(pairs, "pair")
        vertices = {end for edge in self._edges for end in edge} | set(map(label, edges if is_graph else ()))
        for j, pair in enumerate(self._pairs if is_graph else (), 1):
            for end in set(pair) - vertices:
                raise InputError(f"pair {j} names the vertex {end!r}, which is not in the graph; correct it")
        if not self._pairs:
            raise InputError("there are no pairs to join; give some with --pairs")
        self.horizon = self.threshold = len(self._pairs)
        self.source = {"edges": self._edges, "pairs": self._pairs, "directed": self._directed}
        self.question = f"can all {self.horizon} pairs be joined by paths that share no edge?"
        fresh = "#" * (
            1 + max((len(end) - len(end.lstrip("#")) for end in vertices if isinstance(end, str)), default=0)
        )
        arcs: dict[str, Sequence[Label]] = {}
        for j, (u, v) in enumerate(self._edges, 1):
            if self._directed:
                arcs[f"edge {j}"] = u, v
            else:  # Both directions go through one shared arc.
                entry, exit_ = f"{fresh}{j} in", f"{fresh}{j} out"
                ramps = {"from u": (u, entry), "from v": (v, entry), "to u": (exit_, u), "to v": (exit_, v)}
                arcs |= {f"edge {j}": (entry, exit_)} | {
                    f"edge {j} {name}": ends for name, ends in ramps.items()
                }
        self._arcs, self._stride = list(arcs.values()), 1 if self._directed else 5
        names = [*arcs, *(f"pair {j}" for j in range(1, self.horizon + 1))]
        constraint = Paths(dict(enumerate(self._arcs)), dict(enumerate(self._pairs, len(arcs))))
        rewards = [0.0] * len(arcs) + [1.0] * self.horizon
        self._finish(Blocking(rewards, [self.horizon] * len(names), constraint, names=names))

    def _vertices(self, pair: int, route: Sequence[int]) -> list[Label]:
        walk = [self._pairs[pair][0]]
        for u, v in (self._edges[edge] for edge in route):
            if walk[-1] != u and (self._directed or walk[-1] != v):
                break
            walk.append(v if walk[-1] == u else u)
        if len(walk) <= len(route) or walk[-1] != self._pairs[pair][1]:
            raise InputError(
                f"the edges {list(route)} do not join pair {pair}; list its path's edges in order"
            )
        return walk

    def score(self, solution: Routes) -> float:
        used = [edge for route in solution.values() for edge in route]
        known = set(used) <= set(range(len(self._edges))) and set(solution) <= set(range(len(self._pairs)))
        if not known or len(set(used)) < len(used):
            raise InputError(
                "the routes repeat an edge, or name one that does not exist; give disjoint paths"
            )
        return len([self._vertices(pair, route) for pair, route in solution.items()])

    def to_schedule(self, solution: Routes) -> list[list[str]]:
        self.score(solution)
        rounds = []
        for pair, route in solution.items():
            arms = [len(self._arcs) + pair]
            for edge, start in zip(route, self._vertices(pair, route), strict=False):
                ramps = () if self._directed else (1, 4) if start == self._edges[edge][0] else (2, 3)
                arms += [self._stride * edge + part for part in (0, *ramps)]
            rounds.append(arms)
        return self._padded(rounds)

    def _solution(self, schedule: Schedule) -> Routes:
        import networkx

        routes = {}
        for *arcs, last in filter(None, self._best_block(schedule)):
            pair, graph = last - len(self._arcs), networkx.DiGraph()
            graph.add_nodes_from(self._pairs[pair])
            graph.add_edges_from((*self._arcs[arc], {"arm": arc}) for arc in arcs)
            steps = [
                graph.edges[step]["arm"]
                for step in pairwise(networkx.shortest_path(graph, *self._pairs[pair]))
            ]
            routes[pair] = [arm // self._stride for arm in steps if arm % self._stride == 0]
        return dict(sorted(routes.items()))

    def describe(self, solution: Routes) -> dict[str, Any]:
        paths = {f"pair {pair + 1}": self._vertices(pair, route) for pair, route in solution.items()}
        return {"joined": len(paths), "pairs": len(self._pairs), "paths": paths}


def _labelled(edges: Iterable[Any], what: str) -> list[list[Label]]:
    return [
        list(map(label, as_edge(edge, f"{what} {j}")))
        for j, edge in enumerate(edge_list(edges, f"{what}s").values, 1)
    ]
