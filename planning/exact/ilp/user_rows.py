"""Restates a user's constraints and bounds in numbers that a solver can hold, or refuses them.

A solver takes a tiny number for 0 and a huge one for ∞, and says nothing. That can tighten a model, and so
make its bound false. Every change here either keeps the set of solutions or widens it. The solver's bound
then holds for the user's model, and its solution has only to be checked against the rows as they were given.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from banditplan_base import tolerances
from banditplan_base.errors import InputError

#: HiGHS refuses a coefficient of this size or more.
_TOO_LARGE_COEFFICIENT = 1e15
#: A row is not scaled if the sizes of its coefficients are all within this factor of 1.
_WELL_SCALED_FACTOR = 2.0**10


class Domain(NamedTuple):
    """The values that a variable may take."""

    name: str
    lower: float
    upper: float
    integer: bool

    def extremes(self, coefficient: float) -> tuple[float, float]:
        """The values at which the variable adds the least and the most to a row with this coefficient."""
        return (self.lower, self.upper) if coefficient > 0 else (self.upper, self.lower)


class Row(NamedTuple):
    """The constraint Σ terms[j] · x[j] ≤ limit, or else the equation. No coefficient is 0."""

    terms: dict[int, float]
    limit: float
    equal: bool = False

    def negated(self) -> "Row":
        return Row({j: -entry for j, entry in self.terms.items()}, -self.limit, self.equal)

    def sides(self) -> list["Row"]:
        """The one or two inequalities that make up the row."""
        inequality = self._replace(equal=False)
        return [inequality, inequality.negated()] if self.equal else [inequality]

    def cannot_hold(self, domains: list[Domain]) -> bool:
        """Whether the variables' bounds alone show that the row is broken."""
        for side in self.sides():
            least = [entry * domains[j].extremes(entry)[0] for j, entry in side.terms.items()]
            if all(map(math.isfinite, least)) and _exceeds(least, side.limit):
                return True
        return False

    def holds_at(self, values: list[float], domains: list[Domain]) -> bool:
        """Whether a solution meets the row. Only its continuous variables get a solver's tolerance."""
        continuous_size = sum(
            abs(entry) * max(1, abs(values[j])) for j, entry in self.terms.items() if not domains[j].integer
        )
        allowance = tolerances.USER_ROW_CONTINUOUS_ERROR * continuous_size
        return not any(
            _exceeds([entry * values[j] for j, entry in side.terms.items()], side.limit + allowance)
            for side in self.sides()
        )


def _exceeds(terms: list[float], limit: float) -> bool:
    """Whether the terms add up to more than the limit, by more than rounding explains."""
    return math.fsum(terms) - limit > tolerances.USER_ROW_ROUNDING * sum(map(abs, terms))


def _is_tiny(number: float, scale: float) -> bool:
    """Whether a solver would take the number for 0, although it is more than a rounding error."""
    return tolerances.USER_ROW_ROUNDING * scale < abs(number) < tolerances.LEAST_TRUSTED_SHARE * scale


def whole_bounds(domain: Domain) -> Domain:
    """The same domain, with an integer variable's bounds rounded inwards to whole numbers."""
    _, lower, upper, integer = domain
    if integer and math.isfinite(lower) and lower % 1:
        lower = math.ceil(lower - tolerances.USER_ROW_ROUNDING * abs(lower))
    if integer and math.isfinite(upper) and upper % 1:
        upper = math.floor(upper + tolerances.USER_ROW_ROUNDING * abs(upper))
    return domain._replace(lower=lower, upper=upper)


def held_domain(domain: Domain) -> Domain:
    """The domain without its huge bounds, which mostly stand for ∞."""
    name, lower, upper, _ = domain
    huge = tolerances.GREATEST_TRUSTED_LIMIT
    is_tiny = 0 < upper - lower < tolerances.LEAST_TRUSTED_SHARE or _is_tiny(lower, 1) or _is_tiny(upper, 1)
    if is_tiny or not (lower < huge and upper > -huge):
        raise InputError(
            f"the variable {name} has the bounds {lower:g} and {upper:g}, which a solver cannot hold; "
            "measure it in a unit in which its values are nearer to 1"
        )
    return domain._replace(
        lower=lower if lower > -huge else -math.inf, upper=upper if upper < huge else math.inf
    )


def _greatest(row: Row) -> float:
    return max(map(abs, row.terms.values()), default=0.0)


def _tiny_columns(row: Row) -> list[int]:
    threshold = tolerances.LEAST_TRUSTED_SHARE * _greatest(row)
    return [j for j, entry in row.terms.items() if abs(entry) < threshold]


def _tightened(row: Row, domains: list[Domain]) -> Row | None:
    """The inequality with each "big M" cut down to the size that it needs, or None if it always holds.

    The *excess* is the most by which the row can be broken. If an integer variable's coefficient is above
    that, then one step from its worst value satisfies the row, and so would a coefficient of just that size.
    """
    worst = {j: domains[j].extremes(entry)[1] for j, entry in row.terms.items()}
    if not all(map(math.isfinite, worst.values())):
        return row
    # Fractions are used because the huge terms cancel.
    limit = Fraction(row.limit)
    excess = sum(Fraction(entry) * Fraction(worst[j]) for j, entry in row.terms.items()) - limit
    if excess <= 0:
        return None
    terms = dict(row.terms)
    for j, entry in row.terms.items():
        if domains[j].integer and abs(entry) > 2 * excess:  # The factor leaves room for rounding.
            terms[j] = math.copysign(2 * excess, entry)
            limit -= (Fraction(entry) - Fraction(terms[j])) * Fraction(worst[j])
    return Row(terms, float(limit))


def _without_tiny_terms(row: Row, domains: list[Domain]) -> Row:
    """The inequality with each tiny term replaced by the least that it can be, which loosens it slightly."""
    terms, limit, greatest = dict(row.terms), row.limit, _greatest(row)
    for j in _tiny_columns(row):
        entry, domain = terms.pop(j), domains[j]
        if abs(entry) * (domain.upper - domain.lower) > tolerances.LEAST_TRUSTED_SHARE * greatest:
            raise InputError(
                f"has the coefficient {abs(entry):g} for {domain.name} beside one of {greatest:g}, which a "
                "solver cannot hold; change a variable's unit, or give the variables tighter bounds"
            )
        limit -= entry * domain.extremes(entry)[0]
    return Row(terms, limit)


def _scaled(row: Row) -> Row:
    """The row divided by a power of two, so that its coefficients lie evenly around 1."""
    least, greatest = min(map(abs, row.terms.values())), _greatest(row)
    if least >= 1 / _WELL_SCALED_FACTOR and greatest <= _WELL_SCALED_FACTOR:
        return row
    _, exponent = math.frexp(math.sqrt(least) * math.sqrt(greatest))
    unit = math.ldexp(0.5, exponent)
    return Row({j: entry / unit for j, entry in row.terms.items()}, row.limit / unit, row.equal)


def _has_huge_limit(row: Row) -> bool:
    return abs(row.limit) >= tolerances.GREATEST_TRUSTED_LIMIT * _greatest(row)


def held_rows(row: Row, domains: list[Domain]) -> list[Row]:
    """Rows that a solver can hold, and that every solution of this row meets.

    The message of any InputError reads on from the row's name.
    """
    if not all(map(math.isfinite, row.terms.values())) or math.isnan(row.limit):
        raise InputError("has a number that is not finite; correct it")
    if _greatest(row) >= _TOO_LARGE_COEFFICIENT:
        raise InputError(f"has the coefficient {_greatest(row):g}, which HiGHS cannot hold; scale it down")
    if row.cannot_hold(domains):
        return [Row({}, -1.0)]
    if not row.terms or (row.limit == math.inf and not row.equal):
        return []
    parts = [row]
    if _tiny_columns(row) and math.isfinite(row.limit):
        tightened = [_tightened(side, domains) for side in row.sides()]
        parts = [_without_tiny_terms(side, domains) for side in tightened if side is not None]

    held = []
    for part in parts:
        if _has_huge_limit(part) and part.limit > 0 and not part.equal:
            continue  # Such a limit mostly stands for ∞.
        # A tiny limit would confine a continuous variable to a range in which a solver sees no difference.
        is_continuous = not all(domains[j].integer for j in part.terms)
        if _has_huge_limit(part) or (is_continuous and _is_tiny(part.limit, _greatest(part))):
            raise InputError(
                f"has numbers as far apart as {abs(part.limit):g} and {_greatest(part):g}, which a solver "
                "cannot hold; measure its variables in units in which their values are nearer to 1"
            )
        held.append(_scaled(part))
    return held
