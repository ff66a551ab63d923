"""Fixed-point arithmetic that always rounds up, so that rounding can only raise a bound.

The checker holds an amount of reward as an integer multiple of one small unit (see `Grid`), and a fraction
from 0 to 1 as an integer multiple of 1 / `FRACTION_ONE`.
"""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of Python's integers (dtype `object`), which never overflow.
BigInts: TypeAlias = NDArray[Any]

#: The integer that stands for the fraction 1.
FRACTION_ONE = 1 << 60
#: A grid's unit is this many bits smaller than the bound that is claimed.
_PRECISION_BITS = 90


class OutOfReachError(Exception):
    """The proof is too large to follow, or needs something that only a solver knows. It may name a limit."""


class Grid:
    """Converts amounts of reward to multiples of `unit`, a power of 2 far below the claimed bound."""

    def __init__(self, claimed_bound: float) -> None:
        _, exponent = math.frexp(claimed_bound)
        self.unit = Fraction(2) ** (exponent - _PRECISION_BITS)

    def _round_up_one(self, amount: float) -> int:
        numerator, denominator = amount.as_integer_ratio()
        return -(-numerator * self.unit.denominator // (denominator * self.unit.numerator))

    def round_up(self, amounts: Any) -> BigInts:
        """Each float as a number of units, rounded up, in an array of the same shape."""
        floats = np.asarray(amounts, np.float64)
        return big_ints(map(self._round_up_one, floats.ravel().tolist())).reshape(floats.shape)


def big_ints(numbers: Any) -> BigInts:
    return np.array(list(numbers), object)


def ceil_div(amounts: Any, divisor: Any) -> Any:
    """The quotient, rounded up. With a divisor of 1, this rounds a `Fraction` up to an integer."""
    return -(-amounts // divisor)


def ceil_fraction(amounts: Any, fractions: Any) -> Any:
    """These fixed-point fractions of the amounts, rounded up."""
    return ceil_div(amounts * fractions, FRACTION_ONE)
