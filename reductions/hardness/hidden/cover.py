"""A partition hidden among random sets of the same size, as max-k-cover.

The partition covers every element, and no choice of sets can cover more. Every element is in equally many
decoys, so neither a set's size nor its elements' degrees say whether it is planted. Nor does the number of
sets that it meets.
"""

from itertools import product

import numpy as np

from banditplan_base.checks import whole_number
from reductions.hardness.hidden.decoys import checked_decoys, spread_evenly, with_answer
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.seeding import seeded_rng

_SET_SIZE = 10
#: How often each element of each decoy is offered for a swap.
_SWEEPS = 3
_MOST_SETS = 200
_MOST_DECOYS = 100


def _remove_repeats(sets: list[list[int]], rng: "np.random.Generator") -> None:
    """Swap elements between sets until no set holds one twice. That keeps all sizes and degrees."""
    for members in sets:
        for place in range(_SET_SIZE):
            while members.count(members[place]) > 1:
                other = sets[rng.integers(len(sets))]
                other_place = rng.integers(_SET_SIZE)
                if other[other_place] not in members and members[place] not in other:
                    members[place], other[other_place] = other[other_place], members[place]


def _even_out_overlaps(
    decoy_sets: list[list[int]], partition: list[list[int]], decoys: float, rng: "np.random.Generator"
) -> None:
    """Swap elements between decoys, until a planted set meets as many other sets as a decoy does.

    In uniform decoys, two elements of a planted set would meet again more often than two elements of a decoy,
    as the latter have one decoy fewer left to meet in. To first order, the rates are equal if a decoy's
    probability is multiplied by 1 − 1/decoys for each of its pairs that lies within a planted set. This is
    the Metropolis algorithm with those weights.
    """
    weight = 1 - 1 / decoys
    part_of = {element: j for j, part in enumerate(partition) for element in part}
    for _, members, place in product(range(_SWEEPS), decoy_sets, range(_SET_SIZE)):
        other = decoy_sets[rng.integers(len(decoy_sets))]
        other_place = rng.integers(_SET_SIZE)
        leaving, entering = members[place], other[other_place]
        if entering in members or leaving in other:
            continue
        parts = [part_of[element] for element in members if element != leaving]
        other_parts = [part_of[element] for element in other if element != entering]
        pairs_before = parts.count(part_of[leaving]) + other_parts.count(part_of[entering])
        pairs_after = parts.count(part_of[entering]) + other_parts.count(part_of[leaving])
        if rng.random() < weight ** (pairs_after - pairs_before):
            members[place], other[other_place] = entering, leaving


def hidden_cover(size: int, seed: int = 0, decoys: float = 30) -> MaxCover:
    """Hard: `size` sets that partition the elements, among random sets of the same size."""
    size = whole_number(size, "the size", 2, _MOST_SETS)
    decoys = checked_decoys(decoys, _MOST_DECOYS)
    rng = seeded_rng(seed)
    elements = size * _SET_SIZE
    partition = (rng.permutation(elements) + 1).reshape(size, _SET_SIZE).tolist()
    decoy_elements = spread_evenly(rng, elements, round(decoys * size) * _SET_SIZE) + 1
    decoy_sets = decoy_elements.reshape(-1, _SET_SIZE).tolist()
    _remove_repeats(decoy_sets, rng)
    if decoys > 1:
        _even_out_overlaps(decoy_sets, partition, decoys, rng)

    sets = partition + decoy_sets
    order = rng.permutation(len(sets))
    cover = MaxCover([sorted(sets[j]) for j in order], size, range(1, elements + 1))
    planted_sets = np.flatnonzero(order < size).tolist()
    cover = cover.noting(planted_sets=[j + 1 for j in planted_sets])
    return with_answer(cover, cover.to_schedule(planted_sets), decoys)
