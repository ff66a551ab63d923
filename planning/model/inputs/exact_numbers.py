"""Numbers such as 1/3, which solvers take as floats while the problem remembers what they are."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

Amount: TypeAlias = float | Fraction | str

#: Python converts no more than 4,300 digits.
MOST_DIGITS = 4000
#: A leading zero, as in 01/03, is the sign of a date.
_WHOLE = f"(?:0|[1-9][0-9]{{0,{MOST_DIGITS - 1}}})"
#: A float holds every whole number up to this one, and some number near any fraction below that one.
WHOLE_FLOATS, _LARGEST = 2**53, 10**300


class Exact(float):
    """The float nearest to a `fraction` that no float's decimal states. It equals only that fraction."""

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
    match = re.fullmatch(f" *([+-]?{_WHOLE}) */ *({_WHOLE}) *", text)
    fits = match and abs(int(match[1])) < _LARGEST * int(match[2])
    return Fraction(int(match[1]), int(match[2])) if match and fits else None


def exact_float(value: Any) -> Any:
    """A Fraction, or text such as "1/3", as a float that loses nothing. Anything else stays as it is.

    >>> [remembered(value) for value in ("2/6", Fraction(1, 10), "1/0", 3)]
    [1/3, 0.1, '1/0', 3]
    """
    if isinstance(value, str) and (found := fraction_in(value)) is not None:
        value = found
    if type(value) is not Fraction or abs(value) > _LARGEST:
        return value
    return float(value) if Fraction(repr(float(value))) == value else Exact(value)


def no_fraction(text: str) -> str:
    """What is wrong with text that has a slash, and that `exact_float` left as it was."""
    fault = "divides by 0" if re.search("/ *0+ *$", text) else "is not a number"
    return f"is {text[:40]!r}, which {fault}; write one such as 0.5 or 1/3"


def exact_among(row: Iterable[Any], *place: int) -> dict[tuple[int, ...], Exact]:
    """The entries that an array of floats would forget, by their index in it."""
    return {(*place, j): entry for j, entry in enumerate(row) if type(entry) is Exact}
