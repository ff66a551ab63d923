"""Maximum-weight matching in any graph: Edmonds' primal-dual method, one tree at a time.

Edge j has the half-edges 2j and 2j + 1, and `tail[h]` is the vertex that h leaves. Nodes below the
number of vertices are vertices, and the others blossoms. Weights are even integers, which keeps
every dual an integer and every comparison exact.
"""

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.jit import inlined, int64, kernel

# The rows of the table of nodes. A blossom's children form a ring through NEXT, joined by the
# half-edges LINK. VIA leads from a tree node to its parent. A blossom's DUAL is half its usual one.
MATE, TOP, DUAL, PARENT, BASE, NEXT, LINK, VIA, SIDE, MARK, TREE, STACK, STACK_VERTEX, FIRST = range(14)
# NEAREST is the tightest half-edge that reaches a vertex from an outer one; FRINGE lists those that have one.
NEAREST, FRINGE, SCANNED = range(14, 17)
OUTER, INNER = 1, -1
_FEW_EDGES = 60
_FREE, _JOIN, _OPEN = range(3)


@inlined
def _rebase(node: Ints, tail: Ints, blossom: int, vertex: int) -> None:
    """Rematch the inside of a blossom so that `vertex` is its base."""
    node[STACK, 0], node[STACK_VERTEX, 0], depth = blossom, vertex, 1
    while depth:
        depth -= 1
        blossom, vertex = node[STACK, depth], node[STACK_VERTEX, depth]
        if blossom == vertex:
            continue
        node[BASE, blossom] = holder = vertex
        while node[PARENT, holder] != blossom:
            holder = node[PARENT, holder]
        node[STACK, depth] = holder
        depth += 1
        child = node[NEXT, holder]
        while child != holder:
            half = node[LINK, child]
            for _ in range(2):
                node[MATE, tail[half]] = half
                node[STACK, depth], node[STACK_VERTEX, depth] = child, tail[half]
                depth += 1
                child, half = node[NEXT, child], half ^ 1


@inlined
def _flip(node: Ints, tail: Ints, vertex: int, half: int) -> None:
    """Match an outer vertex along `half` (−1: leave it free), and alternate up to the root."""
    while True:
        up = node[VIA, node[TOP, vertex]]
        _rebase(node, tail, node[TOP, vertex], vertex)
        node[MATE, vertex] = half
        if up < 0:
            return
        inner = node[TOP, tail[up ^ 1]]
        up = node[VIA, inner]
        _rebase(node, tail, inner, tail[up])
        node[MATE, tail[up]] = up
        vertex, half = tail[up ^ 1], up ^ 1


@inlined
def _shrink(node: Ints, tail: Ints, half: int, vertices: int, grown: int) -> None:
    """Make a blossom of the odd cycle that `half` closes."""
    near, far = node[TOP, tail[half]], node[TOP, tail[half ^ 1]]
    for at in range(2 * vertices):
        node[MARK, at] = 0
    at = near
    while node[VIA, at] >= 0:
        node[MARK, at] = 1
        at = node[TOP, tail[node[VIA, at] ^ 1]]
    fork = far
    while not node[MARK, fork] and node[VIA, fork] >= 0:
        fork = node[TOP, tail[node[VIA, fork] ^ 1]]
    blossom = vertices
    while node[BASE, blossom] >= 0:
        blossom += 1
    node[NEXT, near], node[LINK, near] = far, half
    while far != fork:
        above = node[TOP, tail[node[VIA, far] ^ 1]]
        node[NEXT, far], node[LINK, far], node[PARENT, far] = above, node[VIA, far], blossom
        far = above
    while near != fork:
        above = node[TOP, tail[node[VIA, near] ^ 1]]
        node[NEXT, above], node[LINK, above], node[PARENT, near] = near, node[VIA, near] ^ 1, blossom
        near = above
    node[PARENT, fork], node[PARENT, blossom], node[DUAL, blossom] = blossom, -1, 0
    node[BASE, blossom], node[VIA, blossom] = node[BASE, fork], node[VIA, fork]
    for at in range(grown):
        vertex = node[TREE, at]
        if node[PARENT, node[TOP, vertex]] == blossom:
            node[TOP, vertex], node[SIDE, vertex] = blossom, OUTER


@inlined
def _attach(node: Ints, top: int, side: int, via: int, vertices: int, grown: int) -> int:
    """Put a node in the tree, and return the tree's new number of vertices."""
    node[VIA, top] = via
    for vertex in range(top, top + 1) if top < vertices else range(vertices):
        if node[TOP, vertex] == top:
            node[TREE, grown], node[SIDE, vertex] = vertex, side
            grown += 1
    return grown


@inlined
def _open(node: Ints, tail: Ints, blossom: int, grown: int) -> int:
    """Dissolve an inner blossom. The even path from its entry to its base stays in the tree."""
    for at in range(grown):
        child = vertex = node[TREE, at]
        if node[TOP, vertex] == blossom:
            while node[PARENT, child] != blossom:
                child = node[PARENT, child]
            node[TOP, vertex], node[MARK, child] = child, 0
    base, entry = node[TOP, node[BASE, blossom]], node[TOP, tail[node[VIA, blossom]]]
    child, forward = base, False
    while child != entry:
        child, forward = node[NEXT, child], not forward
    child, stop, side = entry if forward else base, base if forward else entry, INNER
    while child != stop:
        following = node[NEXT, child]
        node[VIA, following if forward else child] = node[LINK, child] ^ forward
        node[MARK, child], child, side = side, following, -side
    node[MARK, stop], node[VIA, entry] = INNER, node[VIA, blossom]
    kept = 0
    for at in range(grown):
        vertex = node[TREE, kept] = node[TREE, at]
        if node[PARENT, node[TOP, vertex]] == blossom:
            node[SIDE, vertex] = node[MARK, node[TOP, vertex]]
        kept += node[SIDE, vertex] != 0
    child = base
    while node[PARENT, child] == blossom:
        node[PARENT, child], child = -1, node[NEXT, child]
    node[BASE, blossom] = -1
    return kept


@inlined
def _slack(node: Ints, tail: Ints, weights: Ints, half: int) -> int:
    return int(node[DUAL, tail[half]] + node[DUAL, tail[half ^ 1]] - weights[half >> 1])


@inlined
def _reach_out(node: Ints, tail: Ints, after: Ints, weights: Ints, vertex: int, reached: int) -> int:
    """Offer a new outer vertex's edges to its neighbours. Returns the new size of the fringe."""
    half = node[FIRST, vertex]
    while half >= 0:
        other = tail[half ^ 1]
        known = node[NEAREST, other]
        if known == -1:
            node[FRINGE, reached] = other
            reached += 1
        if known < 0 or _slack(node, tail, weights, half) < _slack(node, tail, weights, known):
            node[NEAREST, other] = half
        half = after[half]
    return reached


@inlined
def _nearest(node: Ints, tail: Ints, after: Ints, weights: Ints, vertex: int) -> int:
    """A fringe vertex's tightest half-edge, found anew if a blossom has swallowed it; −2 if it has none."""
    best = node[NEAREST, vertex]
    if best >= 0 and node[TOP, tail[best]] == node[TOP, vertex]:
        best, half = -2, node[FIRST, vertex]
        while half >= 0:
            other = tail[half ^ 1]
            usable = node[SIDE, other] == OUTER and node[TOP, other] != node[TOP, vertex]
            if usable and (best < 0 or _slack(node, tail, weights, half) < _slack(node, tail, weights, best)):
                best = half ^ 1
            half = after[half]
        node[NEAREST, vertex] = best
    return int(best)


@inlined
def _grow(node: Ints, tail: Ints, after: Ints, weights: Ints, root: int, vertices: int) -> None:
    """Grow a tree from a free vertex until it is matched, or its dual is 0."""
    grown = _attach(node, node[TOP, root], int64(OUTER), int64(-1), vertices, int64(0))
    reached = int64(0)
    while True:
        # A rank is twice the step that the duals can take before the event.
        rank, event, subject = 1 << 62, _FREE, -1
        for at in range(grown):
            vertex = node[TREE, at]
            top = node[TOP, vertex]
            if node[SIDE, vertex] == INNER:
                if top >= vertices and 2 * node[DUAL, top] < rank:
                    rank, event, subject = 2 * node[DUAL, top], _OPEN, top
                continue
            if 2 * node[DUAL, vertex] < rank:
                rank, event, subject = 2 * node[DUAL, vertex], _FREE, vertex
            if node[SCANNED, vertex] < 0:
                node[SCANNED, vertex] = 1
                reached = _reach_out(node, tail, after, weights, vertex, reached)
        for at in range(reached):
            vertex = node[FRINGE, at]
            half = _nearest(node, tail, after, weights, vertex)
            if half >= 0 and node[SIDE, vertex] != INNER:
                step = _slack(node, tail, weights, half) * (2 - node[SIDE, vertex])
                if step < rank:
                    rank, event, subject = step, _JOIN, half
        for at in range(grown):
            vertex = node[TREE, at]
            top, change = node[TOP, vertex], node[SIDE, vertex] * (rank >> 1)
            node[DUAL, vertex] -= change
            if top >= vertices and node[BASE, top] == vertex:
                node[DUAL, top] += change
        if event == _OPEN:
            grown = _open(node, tail, subject, grown)
            continue
        if event == _FREE:
            _flip(node, tail, subject, int64(-1))
            break
        other = tail[subject ^ 1]
        top = node[TOP, other]
        matched = node[MATE, node[BASE, top]]
        if node[SIDE, other] == OUTER:
            _shrink(node, tail, subject, vertices, grown)
        elif matched >= 0:
            grown = _attach(node, top, int64(INNER), subject ^ 1, vertices, grown)
            grown = _attach(node, node[TOP, tail[matched ^ 1]], int64(OUTER), matched ^ 1, vertices, grown)
        else:
            _rebase(node, tail, top, other)
            node[MATE, other] = subject ^ 1
            _flip(node, tail, tail[subject], subject)
            break
    for at in range(grown):
        node[SIDE, node[TREE, at]], node[SCANNED, node[TREE, at]] = 0, -1
    for at in range(reached):
        node[NEAREST, node[FRINGE, at]] = -1


@kernel
def heaviest_matching(tail: Ints, weights: Ints, vertices: int) -> Ints:
    """For each vertex, the half-edge by which it is matched, or −1. There must be no loops."""
    node = np.full((17, 2 * vertices), -1, np.int64)
    after = np.empty(len(tail), np.int64)
    for vertex in range(vertices):
        node[TOP, vertex] = node[BASE, vertex] = vertex
        node[DUAL, vertex] = node[SIDE, vertex] = 0
    for half in range(len(tail)):
        after[half], node[FIRST, tail[half]] = node[FIRST, tail[half]], half
        node[MARK, tail[half]] += 1
        if len(weights) > _FEW_EDGES:
            node[DUAL, tail[half]] = max(node[DUAL, tail[half]], weights[half >> 1] >> 1)
    for edge in range(len(weights)):  # Of few edges, each is loaded on its busier end, leaving few trees.
        u, v = tail[2 * edge], tail[2 * edge + 1]
        if (node[MARK, u], u) < (node[MARK, v], v):
            u, v = v, u
        node[DUAL, u] = max(node[DUAL, u], weights[edge] - node[DUAL, v])
    for root in range(vertices):
        if node[MATE, root] < 0 and node[DUAL, root] > 0:
            _grow(node, tail, after, weights, root, vertices)
    return node[MATE, :vertices]
