"""Whole numbers in place of floats."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of Python's integers, which never overflow.
Wholes: TypeAlias = NDArray[Any]

#: A fraction from 0 to 1 is a whole number of parts in this many.
ONE = 1 << 60
#: The grid is this many bits finer than the bound that is claimed.
_BITS = 90


class OutOfReachError(Exception):
    """The proof is too large to follow, or needs something that only a solver knows."""


class Grid:
    """Amounts of reward, as multiples of one small `unit`."""

    def __init__(self, claimed: float) -> None:
        self.unit = Fraction(2) ** (math.frexp(claimed)[1] - _BITS)

    def _up(self, amount: float) -> int:
        above, below = amount.as_integer_ratio()
        return -(-above * self.unit.denominator // (below * self.unit.numerator))

    def up(self, amounts: Any) -> Wholes:
        """Each float, rounded up."""
        floats = np.asarray(amounts, np.float64)
        return wholes(map(self._up, floats.ravel().tolist())).reshape(floats.shape)


def wholes(numbers: Any) -> Wholes:
    return np.array(list(numbers), object)


def divided(amounts: Any, by: Any) -> Any:
    """The quotient, rounded up."""
    return -(-amounts // by)


def portion(amounts: Any, fractions: Any) -> Any:
    """So many parts in ONE, rounded up."""
    return divided(amounts * fractions, ONE)
