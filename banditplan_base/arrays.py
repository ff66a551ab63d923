"""Array types, and a few operations on arrays that NumPy lacks."""

from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def number_type(array: NDArray[Any]) -> Any:
    """Fraction for an array of objects, and else float. Code that makes its numbers with this serves both."""
    return Fraction if array.dtype == object else float


def totals_by(groups: Ints, values: ArrayLike, size: int = 0) -> Floats:
    """The sum of the values in each group, for at least `size` groups."""
    return np.bincount(groups, np.asarray(values, np.float64), size).astype(np.float64)


def stable_order(keys: Ints) -> Ints:
    """A stable argsort of small whole numbers. Sorting each with its position is several times quicker.

    >>> stable_order(np.array([2, 0, 2, 1])).tolist()
    [1, 3, 0, 2]
    """
    return np.sort(keys * len(keys) + np.arange(len(keys))) % len(keys)


def concatenated_ranges(firsts: ArrayLike, counts: Ints) -> tuple[Ints, Ints]:
    """Many ranges laid end to end: for each number, the range that it is in; and the numbers.

    >>> [part.tolist() for part in ranges([5, 0], np.array([2, 1]))]
    [[0, 0, 1], [5, 6, 0]]
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (np.asarray(firsts) - np.cumsum(counts) + counts)[owners]
