"""Validates and converts the single values of a problem: arms, numbers, edges and labels.

A failed check raises InputError. The arguments `where` and `what` are the words that name the value in its
message. `positions` maps each arm's name to its position.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any, TypeVar

import numpy as np

from banditplan_base.checks import check_digits
from banditplan_base.errors import InputError
from planning.model.inputs.exact_numbers import WHOLE_FLOATS, Exact, exact_float, no_fraction
from planning.model.limits import MAX_REWARD

T = TypeVar("T")

#: What a file may use as a vertex or an item.
Label = str | int
Edge = tuple[Hashable, Hashable]


def position(name: str, positions: Mapping[str, int], where: str) -> int:
    """The position of an arm that a file names."""
    if name not in positions:
        raise InputError(f"{where} names {name!r}, which is not an arm; correct the name or add the arm")
    return positions[name]


def arm_position(arm: Any, positions: Mapping[str, int], where: str) -> int:
    """The position of an arm that is given by name or by position."""
    if isinstance(arm, str):
        return position(arm, positions, where)
    if isinstance(arm, bool) or not isinstance(arm, Integral) or not 0 <= int(arm) < len(positions):
        raise InputError(f"{where} holds {arm!r}; use a name, or a position from 0 to {len(positions) - 1}")
    return int(arm)


def positions_in(arms: Iterable[Any], positions: Mapping[str, int], where: str) -> list[int]:
    """The positions of arms that are given by name or by position, without repeats."""
    return list(dict.fromkeys(arm_position(arm, positions, where) for arm in arms))


def per_arm(given: Mapping[str, T], positions: Mapping[str, int], where: str) -> list[T]:
    """A file's {arm: entry} as a list in the arms' order."""
    for name in given:
        position(name, positions, where)
    for name in positions:
        if name not in given:
            raise InputError(f"{where} has no entry for arm {name!r}; add one")
    return [given[name] for name in positions]


def check_count(entries: int, size: int, what: str) -> None:
    """Raise InputError unless there are as many entries as arms."""
    if entries != size:
        raise InputError(f"there are {entries} {what} for {size} arms; give one per arm")


def check_arms(arms: Iterable[Any], names: Sequence[str], where: str) -> None:
    """Raise InputError unless each of `arms` is the position of one of the named arms."""
    for arm in arms:
        if isinstance(arm, bool) or not isinstance(arm, Integral) or not 0 <= int(arm) < len(names):
            raise InputError(f"{where} holds {arm!r}; use arm positions from 0 to {len(names) - 1}")


def number(value: Any, what: str, least: float = -MAX_REWARD) -> float:
    """`value` as a float, if it is a finite number of at least `least`."""
    if isinstance(value, np.generic | Decimal):  # A narrow type would overflow when compared with the limits.
        value = value.item() if isinstance(value, np.generic) else float(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= MAX_REWARD:  # type: ignore[operator]
        if isinstance(value, Rational):  # The message below could not print a very long number.
            check_digits(value, what)
        limits = f"from {least:g} to {MAX_REWARD:g}"
        raise InputError(f"{what} is {value!r}; use a finite number {limits}")
    return float(value)


def amount(value: Any, what: str, least: float = -MAX_REWARD) -> float:
    """Like `number`, but text such as "1/3" is accepted too, and a fraction is kept as an `Exact` float."""
    if type(value) in (int, float) and abs(value) <= WHOLE_FLOATS and value >= least:
        return float(value)
    value = exact_float(value)
    if isinstance(value, str) and "/" in value:
        raise InputError(f"{what} {no_fraction(value)}")
    rounded = number(value.fraction if isinstance(value, Exact) else value, what, least)
    return exact_float(decimal(value)) if isinstance(value, Exact | Rational) else rounded


def decimal(value: Any) -> Fraction:
    """A number as an exact fraction. A float counts as the decimal that it prints as, so 0.1 is 1/10."""
    if isinstance(value, Exact):
        return value.fraction
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, float):  # A float has a few hundred digits at most.
        check_digits(value)
    return Fraction(str(value))


def json_number(value: Any) -> int | float | str:
    """A number as a file can hold it: as text such as "1/3", if no decimal states it."""
    if type(value) is float:
        return value
    value = exact_float(value)
    if isinstance(value, Exact):
        return repr(value)
    return int(value) if isinstance(value, Integral) else float(decimal(value))


def as_edge(edge: Any, where: str) -> Edge:
    """A user's edge as a pair of vertices."""
    if isinstance(edge, str | Mapping) or not hasattr(edge, "__len__") or len(edge) != 2:
        raise InputError(f"{where} is {edge!r}; give two vertices")
    u, v = edge.tolist() if isinstance(edge, np.ndarray) else edge
    return u, v


def number_vertices(edges: Iterable[Edge]) -> list[tuple[int, int]]:
    """The edges, with vertices numbered from 0 in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return [(numbers.setdefault(u, len(numbers)), numbers.setdefault(v, len(numbers))) for u, v in edges]


def label(value: Hashable) -> Label:
    """A vertex or an item as a file can hold it."""
    if isinstance(value, str):
        return value
    return int(value) if isinstance(value, Integral) else repr(value)
