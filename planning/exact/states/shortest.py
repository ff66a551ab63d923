"""A shortest one of a state graph's best cycles."""

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, compiled_if_worthwhile
from planning.exact.states.graph import StateGraph

#: No search starts from a further state once so many edges have been followed.
_MOST_EDGES = 10_000_000


@bare_kernel
def _peel(starts: Ints, targets: Ints, entering: Ints, queue: Ints, tail: int) -> None:
    """A state that nothing enters is on no cycle. `queue[:tail]` holds the first such."""
    head = 0
    while head < tail:
        for edge in range(starts[queue[head]], starts[queue[head] + 1]):
            entering[targets[edge]] -= 1
            if not entering[targets[edge]]:
                queue[tail] = targets[edge]
                tail += 1
        head += 1


@bare_kernel
def _search(starts: Ints, targets: Ints, sources: Ints, seen: Ints, queue: Ints, best: Ints) -> int:
    """Breadth first from each source. The queue's rows are: state, edge, earlier row, depth.

    Returns the length of the cycle in `best`, or that array's own if none is shorter.
    """
    limit, work = len(best), 0
    for source in sources:
        if work > _MOST_EDGES:
            break
        queue[0, 0], queue[0, 3], head, tail = source, 0, 0, 1
        while head < tail and queue[head, 3] + 1 < limit:
            for edge in range(starts[queue[head, 0]], starts[queue[head, 0] + 1]):
                target = targets[edge]
                work += 1
                if target == source:
                    limit, at = queue[head, 3] + 1, head
                    best[limit - 1] = edge
                    while at:
                        best[queue[at, 3] - 1], at = queue[at, 1], queue[at, 2]
                    break
                if target > source and seen[target] != source + 1:
                    seen[target], queue[tail, 0], queue[tail, 1] = source + 1, target, edge
                    queue[tail, 2], queue[tail, 3] = head, queue[head, 3] + 1
                    tail += 1
            head += 1
    return limit


def shortest_cycle(graph: StateGraph, values: Floats, floor: float, limit: int) -> list[int]:
    """The edges of a shortest cycle under `limit` whose gains all reach `floor`, within bounded work."""
    pieces = graph.gains(graph.rewards, values)
    tight = np.concatenate([first + np.flatnonzero(gains >= floor) for first, gains in pieces])
    starts, targets = np.searchsorted(tight, graph.starts), graph.targets[tight].astype(np.int64)
    entering = np.bincount(targets, minlength=graph.size)
    queue = np.argsort(entering > 0, kind="stable")
    compiled_if_worthwhile(_peel, len(tight))(starts, targets, entering, queue, int(np.sum(entering == 0)))
    sources, best = np.flatnonzero(entering), np.empty(limit, np.int64)
    room = np.zeros(graph.size, np.int64), np.empty((len(sources) + 1, 4), np.int64)
    steps = len(sources) * int(entering.sum()) // 4  # A search passes only later states, and stops early.
    length = compiled_if_worthwhile(_search, steps)(starts, targets, sources, *room, best)
    return [] if length == limit else list(map(int, tight[best[:length]]))
