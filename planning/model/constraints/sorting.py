"""The order in which compiled greedy oracles take their candidates."""

from banditplan_base.jit import inlined
from planning.runtime.native import Pointer


@inlined
def heaviest_first(weights: Pointer, count: int, order: Pointer) -> int:
    """Write the positions of positive weight to `order`, heaviest first, and return how many.

    Shell's sort: it allocates nothing, and is an insertion sort on the usual few candidates.
    """
    size = 0
    for j in range(count):
        if weights[j] > 0:
            order[size] = j
            size += 1
    gap = 1
    while 9 * gap < size:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, size):
            j, at = order[start], start
            while at >= gap:
                other = order[at - gap]
                if weights[other] > weights[j] or (weights[other] == weights[j] and other < j):
                    break
                order[at] = other
                at -= gap
            order[at] = j
        gap //= 3
    return size
