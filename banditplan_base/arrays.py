"""Array types, and a few operations on arrays that NumPy lacks."""

from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def number_type(array: NDArray[Any]) -> Any:
    """`Fraction` for an array of objects, and otherwise `float`.

    Code that builds its constants with this type works both in exact and in floating-point arithmetic.
    """
    return Fraction if array.dtype == object else float


def totals_by(groups: Ints, values: ArrayLike, size: int = 0) -> Floats:
    """Each group's sum of values, for at least `size` groups. `values[j]` belongs to `groups[j]`."""
    return np.bincount(groups, np.asarray(values, np.float64), size).astype(np.float64)


def stable_order(keys: Ints) -> Ints:
    """A stable argsort of small whole numbers.

    It packs each key and its position into one integer and sorts those, which is several times quicker.

    >>> stable_order(np.array([2, 0, 2, 1])).tolist()
    [1, 3, 0, 2]
    """
    return np.sort(keys * len(keys) + np.arange(len(keys))) % len(keys)


def concatenated_ranges(firsts: ArrayLike, counts: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges `range(firsts[j], firsts[j] + counts[j])`.

    Return two arrays: for each number the index j of its range, and the numbers themselves.

    >>> [part.tolist() for part in concatenated_ranges([5, 0], np.array([2, 1]))]
    [[0, 0, 1], [5, 6, 0]]
    """
    range_indices = np.repeat(np.arange(len(counts)), counts)
    # Adding its range's shift to a position in the result gives the number at that position.
    shifts = np.asarray(firsts) - np.cumsum(counts) + counts
    return range_indices, np.arange(len(range_indices)) + shifts[range_indices]
