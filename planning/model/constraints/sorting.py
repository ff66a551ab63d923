"""The order in which compiled greedy oracles take their candidates."""

import numpy as np

from planning.model.native import Pointer, view
from relaxations.compiled import kernel


@kernel
def heaviest_first(weights: Pointer, count: int, order: Pointer) -> int:
    """Write the positions of positive weight to `order`, heaviest first, and return how many."""
    size = 0
    if count > 48:
        for j in np.argsort(-view(weights, count), kind="mergesort"):
            if weights[j] > 0:
                order[size] = j
                size += 1
        return size
    for j in range(count):
        if weights[j] > 0:
            at = size
            while at > 0 and weights[order[at - 1]] < weights[j]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = j
            size += 1
    return size
