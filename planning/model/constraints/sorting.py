"""Sorts candidates by falling weight, for the compiled greedy algorithms of the constraints."""

from banditplan_base.jit import inlined
from planning.runtime.native import Pointer


@inlined
def heaviest_first(weights: Pointer, count: int, order: Pointer) -> int:
    """Write the indices j < `count` of positive weight to `order`, heaviest first, and return how many.

    Ties go to the lower index. The method is Shell's sort with the gaps 1, 4, 13, ... It allocates nothing,
    and for the usual few candidates it is a plain insertion sort.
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
            j, hole = order[start], start
            while hole >= gap:
                other = order[hole - gap]
                if weights[other] > weights[j] or (weights[other] == weights[j] and other < j):
                    break
                order[hole] = other
                hole -= gap
            order[hole] = j
        gap //= 3
    return size
