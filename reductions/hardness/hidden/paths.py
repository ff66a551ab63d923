"""Disjoint paths hidden in a layered network, as edge-disjoint paths.

Each layer has one *gate* for each pair. A gate is an edge, so only one path can pass it. *Links* lead from
each layer's gates to the next layer's. The planted links join every pair, and no schedule can join more.
The decoy links form further matchings between the layers, so all gates have the same degree.

Joining every pair takes a perfect matching between each two layers, such that they compose to the permutation
that the pairs ask for.
"""

from itertools import pairwise

import numpy as np

from banditplan_base.checks import whole_number
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.hidden.decoys import checked_decoys, with_answer
from reductions.hardness.seeding import seeded_rng

#: The links on each path. With fewer, a pair has so few routes that the flow LP finds the planted ones.
_LINKS = 10
_MOST_PAIRS = 200
_MOST_DECOYS = 20


def _decoy_links(size: int, count: int, rng: "np.random.Generator") -> list[tuple[int, int]]:
    """`count` different links (i, j) from planted path i to another path j, as random matchings."""
    from scipy.optimize import linear_sum_assignment

    taken = np.eye(size, dtype=bool)
    links: list[tuple[int, int]] = []
    while len(links) < count:
        # The free links form a regular bipartite graph, and such a graph always has a perfect matching.
        tails, heads = linear_sum_assignment(np.where(taken, np.inf, rng.random((size, size))))
        taken[tails, heads] = True
        links += zip(tails.tolist(), heads.tolist(), strict=True)
    return links[:count]


def hidden_paths(size: int, seed: int = 0, decoys: float = 2) -> DisjointPaths:
    """Hard: `size` disjoint paths through a layered network, among random links."""
    size = whole_number(size, "the size", 3, _MOST_PAIRS)
    if size > _MOST_DECOYS:
        decoys = checked_decoys(decoys, _MOST_DECOYS)
    else:
        decoys = checked_decoys(decoys, size - 1, "use fewer, or a larger size")
    rng = seeded_rng(seed)
    # Row i lists the vertices of planted path i. Its edges are a link, a gate, a link, and so on.
    vertices = (rng.permutation(size * 2 * _LINKS) + 1).reshape(size, 2 * _LINKS).tolist()
    edges = [edge for path in vertices for edge in pairwise(path)]
    for step in range(0, 2 * _LINKS, 2):
        # The paths are shuffled so that an incomplete matching starts from other paths in each layer.
        paths = [vertices[i] for i in rng.permutation(size)]
        for tail, head in _decoy_links(size, round(decoys * size), rng):
            edges.append((paths[tail][step], paths[head][step + 1]))

    edges = [edges[j] for j in rng.permutation(len(edges))]
    network = DisjointPaths(edges, [(path[0], path[-1]) for path in vertices], directed=True)
    position = {edge: j for j, edge in enumerate(edges)}
    routes = {pair: [position[edge] for edge in pairwise(path)] for pair, path in enumerate(vertices)}
    return with_answer(network, network.to_schedule(routes), decoys)
