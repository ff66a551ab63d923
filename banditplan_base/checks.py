"""Validation of the arrays and numbers that a user passes in.

Bad input raises an `InputError`, whose message calls the argument by the words in `what`. Data frames and
sparse matrices are recognised by their attributes, so that none of their libraries has to be imported.
"""

from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError

#: The most digits in a whole number. Python refuses to convert text of more than 4,300.
MOST_DIGITS = 4000
#: The least whole number that has too many digits.
_TOO_LONG = 10**MOST_DIGITS


def _digits_in(text: str) -> float:
    """About how many digits a decimal such as "1.5e-30" has when it is written without an exponent."""
    mantissa, _, exponent = text.lower().partition("e")
    zeros = 0.0
    with suppress(ValueError):  # Text that is no number is refused by whatever reads it next.
        zeros = abs(float(exponent or 0))
    return len(mantissa.strip().lstrip("+-")) + zeros


def check_digits(number: object, what: str = "a number") -> None:
    """Raise InputError if this number, or the text of one, has too many digits above or below the line.

    Call it before text becomes a Fraction, since "1e999999999" would take hours to write out.
    """
    if isinstance(number, Rational):
        too_long = max(abs(int(number.numerator)), int(number.denominator)) >= _TOO_LONG
    else:
        too_long = any(_digits_in(part) > MOST_DIGITS for part in str(number).split("/"))
    if too_long:
        raise InputError(
            f"{what} is over the limit of {MOST_DIGITS:,} digits when it is written out; use a shorter one"
        )


def whole_number(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range."""
    if type(value) is int and abs(value) >= _TOO_LONG:  # The messages below could not print it.
        check_digits(value, what)
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} is {value!r}; use a whole number of at least {least}")
    if most is not None and int(value) > most:
        raise InputError(f"{what} is {int(value):,}, over the limit of {most:,}; use a smaller one")
    return int(value)


def _as_fraction(entry: Any) -> Fraction:
    """The number as a Fraction. A float is read as the decimal that it prints as, so 0.1 becomes 1/10."""
    if isinstance(entry, Rational):
        return Fraction(int(entry.numerator), int(entry.denominator))
    check_digits(entry)
    return Fraction(str(entry))


def finite_array(values: ArrayLike, what: str, dimensions: int = 1, *, exact: bool = False) -> Floats:
    """`values` as a float array that is not empty and holds finite numbers only.

    If `exact` is true and any of the values is a Fraction, the result is an object array of Fractions.
    """
    expected = "a list of numbers" if dimensions == 1 else "rows of numbers, all of one length"
    if hasattr(type(values), "collect"):  # It is a lazy data frame, as in Polars.
        values = values.collect()  # type: ignore[union-attr]
    # A data frame whose columns are labelled by whole numbers is read in the order of those numbers.
    if hasattr(values, "columns") and all(isinstance(label, Integral) for label in values.columns):
        values = values[sorted(values.columns)]  # type: ignore[index]
    try:
        if hasattr(values, "toarray"):  # It is a sparse matrix.
            values = values.toarray()
        given = np.asarray(values)
        is_numeric = given.dtype.kind in "fiu"  # These are floats, and signed and unsigned integers.
        array = np.asarray(given if is_numeric else values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} cannot be read; give {expected}") from None
    if array.ndim != dimensions or not array.size:
        raise InputError(f"{what} have the shape {array.shape}; give {expected}")
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        index = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"{what}{index.tolist()} is {array[tuple(index)]}; use a finite number")
    if exact and given.dtype == object and any(isinstance(entry, Fraction) for entry in given.flat):
        return np.array(list(map(_as_fraction, given.flat)), object).reshape(given.shape)
    return array


def in_order_of(first: Any, second: Any) -> Any:
    """`second`, in the order of `first` if both are pandas Series over the same labels."""
    if not (hasattr(first, "loc") and hasattr(second, "loc")) or first.index.equals(second.index):
        return second
    return second.loc[first.index] if set(first.index) == set(second.index) else second


def starts_rested(start: str) -> bool:
    """Whether `start` says that arms begin fully recharged, and not as if they had just been played."""
    if start not in ("rested", "just_played"):
        raise InputError(f"start is {start!r}; use 'rested' or 'just_played'")
    return start == "rested"
