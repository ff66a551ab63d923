"""Finds a shortest cycle among those of a state graph that have the best mean reward.

Given a value for each state, an edge's *reduced reward* is reward + value(target) − value(source). The values
cancel around a cycle, so its mean reward equals its mean reduced reward. An edge is *tight* if its reduced
reward reaches the best mean, and so any cycle of tight edges is optimal. A shortest one is found by a
breadth-first search from each state of the subgraph of tight edges.

The kernels take that subgraph in compressed sparse row form: state s has the edges from `starts[s]` to
`starts[s + 1] − 1`, and edge e leads to `targets[e]`.
"""

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, compiled_if_worthwhile
from planning.exact.states.graph import StateGraph

#: No further search is started once this many edges have been followed.
_MAX_EDGES_FOLLOWED = 10_000_000

# The columns of the breadth-first queue, which has a row for each state that the search has reached.
_STATE = 0
_ENTERING_EDGE = 1
_PARENT_ROW = 2
_DEPTH = 3
_QUEUE_COLUMNS = 4


@bare_kernel
def _remove_unentered_states(starts: Ints, targets: Ints, in_degrees: Ints, queue: Ints, tail: int) -> None:
    """Repeatedly remove the states that no edge enters, as in a topological sort. They are on no cycle.

    `queue[:tail]` holds those whose in-degree is 0 at first. Afterwards, `in_degrees` is positive just for
    the states that remain.
    """
    head = 0
    while head < tail:
        state = queue[head]
        for edge in range(starts[state], starts[state + 1]):
            in_degrees[targets[edge]] -= 1
            if in_degrees[targets[edge]] == 0:
                queue[tail] = targets[edge]
                tail += 1
        head += 1


@bare_kernel
def _search_cycles(starts: Ints, targets: Ints, sources: Ints, seen: Ints, queue: Ints, cycle: Ints) -> int:
    """Write the edges of the shortest cycle found to the start of `cycle`, and return its length.

    Only cycles shorter than `len(cycle)` count, and that length is returned if there is none. `seen` starts
    as zeros, and the search from a source marks the states that it reaches with source + 1.
    """
    best_length = len(cycle)
    edges_followed = 0
    for source in sources:
        if edges_followed > _MAX_EDGES_FOLLOWED:
            break
        queue[0, _STATE] = source
        queue[0, _DEPTH] = 0
        head = 0
        tail = 1
        while head < tail and queue[head, _DEPTH] + 1 < best_length:
            state = queue[head, _STATE]
            for edge in range(starts[state], starts[state + 1]):
                target = targets[edge]
                edges_followed += 1
                if target == source:
                    # This edge closes a cycle. Collect its other edges by walking back to the source.
                    best_length = queue[head, _DEPTH] + 1
                    cycle[best_length - 1] = edge
                    row = head
                    while row != 0:
                        cycle[queue[row, _DEPTH] - 1] = queue[row, _ENTERING_EDGE]
                        row = queue[row, _PARENT_ROW]
                    break
                # Each cycle is found from its lowest state, so states below the source are skipped.
                if target > source and seen[target] != source + 1:
                    seen[target] = source + 1
                    queue[tail, _STATE] = target
                    queue[tail, _ENTERING_EDGE] = edge
                    queue[tail, _PARENT_ROW] = head
                    queue[tail, _DEPTH] = queue[head, _DEPTH] + 1
                    tail += 1
            head += 1
    return best_length


def shortest_cycle(graph: StateGraph, values: Floats, min_mean: float, length_to_beat: int) -> list[int]:
    """Return the edges of a shortest cycle whose reduced rewards are all at least `min_mean`.

    The list is empty if no cycle shorter than `length_to_beat` is found. The work is bounded, so on a large
    graph a shorter cycle may be missed.
    """
    chunks = graph.reduced_rewards(graph.rewards, values)
    tight_edges = np.concatenate(
        [first_edge + np.flatnonzero(reduced >= min_mean) for first_edge, reduced in chunks]
    )
    starts = np.searchsorted(tight_edges, graph.starts)
    targets = graph.targets[tight_edges].astype(np.int64)

    in_degrees = np.bincount(targets, minlength=graph.size)
    unentered_first = np.argsort(in_degrees > 0, kind="stable")
    remove_unentered = compiled_if_worthwhile(_remove_unentered_states, len(tight_edges))
    remove_unentered(starts, targets, in_degrees, unentered_first, int(np.sum(in_degrees == 0)))

    sources = np.flatnonzero(in_degrees)
    seen = np.zeros(graph.size, np.int64)
    queue = np.empty((len(sources) + 1, _QUEUE_COLUMNS), np.int64)
    cycle = np.empty(length_to_beat, np.int64)
    # A search skips lower states and stops early, so it is taken to follow a quarter of the remaining edges.
    estimated_steps = len(sources) * int(in_degrees.sum()) // 4
    search_cycles = compiled_if_worthwhile(_search_cycles, estimated_steps)
    length = search_cycles(starts, targets, sources, seen, queue, cycle)
    if length == length_to_beat:
        return []
    return [int(edge) for edge in tight_edges[cycle[:length]]]
