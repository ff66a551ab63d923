"""Numbers such as 1/3, which solvers take as floats while the problem remembers what they are."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

# The checker may import only `model`, so it takes this limit from here.
from banditplan_base.checks import MOST_DIGITS as MOST_DIGITS

#: A number as a user may give it. Text is a fraction such as "1/3".
Amount: TypeAlias = float | Fraction | str

#: The pattern of a whole number. It allows no leading zero, as text such as 01/03 is probably a date.
_WHOLE = f"(?:0|[1-9][0-9]{{0,{MOST_DIGITS - 1}}})"
#: A float holds every whole number up to this one exactly.
WHOLE_FLOATS = 2**53
#: A fraction up to this size converts to a float without overflow.
_LARGEST = 10**300


class Exact(float):
    """A float that remembers the `fraction` that it was rounded from, and compares as that fraction.

    It is needed only where the float's shortest decimal is not the fraction: for 1/3, but not for 1/10.
    """

    __slots__ = ("fraction",)
    fraction: Fraction

    def __init__(self, fraction: Fraction) -> None:
        self.fraction = fraction

    def __reduce__(self) -> tuple[Any, ...]:
        return Exact, (self.fraction,)

    def __eq__(self, other: object) -> bool:
        return self.fraction == (other.fraction if isinstance(other, Exact) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.fraction)

    def __repr__(self) -> str:
        return f"{self.fraction.numerator}/{self.fraction.denominator}"


def fraction_in(text: str) -> Fraction | None:
    """The fraction that text such as "1/3" states. None if it is none, divides by 0 or is too large."""
    match = re.fullmatch(f" *([+-]?{_WHOLE}) */ *({_WHOLE}) *", text)
    if not match:
        return None
    numerator, denominator = int(match[1]), int(match[2])
    if abs(numerator) >= _LARGEST * denominator:
        return None
    return Fraction(numerator, denominator)


def exact_float(value: Any) -> Any:
    """A Fraction, or text such as "1/3", as a float that loses nothing. Anything else stays as it is.

    >>> [exact_float(value) for value in ("2/6", Fraction(1, 10), "1/0", 3)]
    [1/3, 0.1, '1/0', 3]
    """
    fraction = fraction_in(value) if isinstance(value, str) else None
    if fraction is not None:
        value = fraction
    if type(value) is not Fraction or abs(value) > _LARGEST:
        return value
    return float(value) if Fraction(repr(float(value))) == value else Exact(value)


def no_fraction(text: str) -> str:
    """The end of a message on text that has a slash but is not a valid fraction."""
    fault = "divides by 0" if re.search("/ *0+ *$", text) else "is not a number"
    return f"is {text[:40]!r}, which {fault}; write one such as 0.5 or 1/3"


def exact_among(row: Iterable[Any], *place: int) -> dict[tuple[int, ...], Exact]:
    """The `Exact` entries of a row, keyed by their index in an array: `place`, then the index in the row."""
    return {(*place, j): entry for j, entry in enumerate(row) if type(entry) is Exact}
