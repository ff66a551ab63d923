"""Checks a bound's prices in exact fractions. It shares no arithmetic with the code that found them."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from planning.bounds.caps import by_recursion
from planning.bounds.linear import linear_oracle
from planning.ilp.one_round import round_rows
from planning.model.fields import decimal
from planning.model.limits import MAX_LISTED_SETS
from planning.model.problems import Problem
from relaxations.hull import on_grid

#: A reported bound is a float, so it may lie this share below the exact value of its prices.
ROUNDING = Fraction(1, 10**10)


def _cap(problem: Problem, arm: int, horizon: int | None) -> Fraction:
    """The arm's most plays: in all over a horizon, else per round."""
    law = problem.law(arm)
    total = sum(map(decimal, law.probabilities))
    chances = [(d, decimal(p) / total) for d, p in zip(law.values, law.probabilities, strict=True)]
    if horizon is None:
        return 1 / sum((d * p for d, p in chances), Fraction())
    if len(chances) == 1:
        return Fraction(-(-horizon // law.values[0]))
    if not by_recursion(law, horizon):
        return (horizon + min(law.values[-1], horizon) - 1) / sum(
            (min(d, horizon) * p for d, p in chances), Fraction()
        )
    # Rounded up at 128 bits, or the denominators would grow with every round.
    one, plays = 1 << 128, [0]
    for t in range(1, horizon + 1):
        plays.append(one + math.ceil(sum(p * plays[t - d] for d, p in chances if d < t)))
    return Fraction(plays[-1], one)


def _surplus(problem: Problem, horizon: int | None, prices: Sequence[Fraction]) -> Fraction:
    """What the arms can earn, each on its own, after paying its price for every play."""
    curves, total = problem.curves(), Fraction()
    for arm, (row, price) in enumerate(zip(curves.pay.tolist(), prices, strict=True)):
        if max(row) <= price:
            continue
        if problem.blocks:
            total += _cap(problem, arm, horizon) * (Fraction(row[0]) - price)
        else:
            rounds = horizon + int(curves.start[arm]) - 1 if horizon else 1
            total += rounds * max((Fraction(pay) - price) / delay for delay, pay in enumerate(row, 1))
    return total


def _by_slot_price(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    _require(
        len(prices) == 1 and prices[0] >= 0 and _has_slots(problem), "one price ≥ 0, and a limit of k arms"
    )
    return (horizon or 1) * (problem.k or 0) * prices[0] + _surplus(problem, horizon, prices * problem.size)


def _by_round_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    fits = len(prices) == horizon and min(prices) >= 0 and _has_slots(problem) and not problem.random
    _require(fits, "a price ≥ 0 for each round, fixed delays, and a limit of k arms")
    curves, rounds = problem.curves(), len(prices)
    # Floats are whole multiples of one power of two, so integers keep this exact and quick.
    unit = max(Fraction(x).denominator for x in [*map(float, prices), *curves.pay.ravel().tolist()])
    costs = [int(price * unit) for price in prices]
    total = (problem.k or 0) * sum(costs)
    for row, first, cap, start in zip(*(column.tolist() for column in curves), strict=True):
        pays = [int(Fraction(pay) * unit) for pay in row[: cap - first + 1]]
        worth, fresh = [0] * len(pays), [0] * (rounds + 1)  # by age; and on becoming free in round t
        for t in reversed(range(rounds)):
            played = fresh[min(t + first, rounds)] - costs[t]
            worth = [
                max(later, pay + played) for pay, later in zip(pays, [*worth[1:], worth[-1]], strict=True)
            ]
            fresh[t] = worth[0]
        total += worth[start - first]
    return Fraction(total, unit)


def _by_arm_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    _require(len(prices) == problem.size, "a price for each arm")
    constraint, floats = problem.constraint, np.array(prices, np.float64)
    if problem.function is not None:
        sets = constraint.feasible_sets(range(problem.size), MAX_LISTED_SETS)
        _require(sets is not None, "few enough sets to list")
        rent = max(Fraction(problem.function.value(s)) + sum(prices[arm] for arm in s) for s in sets or ())
    else:
        # On this grid the oracle's own sums are exact. Any prices give a bound, so rounding is safe.
        prices = list(map(Fraction, (floats := on_grid(floats)).tolist()))
        with linear_oracle(constraint, problem.size) as oracle:
            rent = Fraction(oracle(floats).ceiling)
    return (horizon or 1) * rent + _surplus(problem, horizon, prices)


def _by_row_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    rows = round_rows(problem, outline=True)
    _require(len(prices) == len(rows.rows) and min(prices, default=0) >= 0, "a price ≥ 0 for each row")
    charged, rent = [Fraction()] * (rows.size + len(rows.extras)), Fraction()
    for (row, limit), price in zip(rows.rows, prices, strict=True):
        rent += price * Fraction(limit)
        for variable, coefficient in row.items() if price else ():
            charged[variable] += price * Fraction(coefficient)
    for extra, charge in zip(rows.extras, charged[rows.size :], strict=True):
        rent += Fraction(extra.upper) * max(Fraction(), Fraction(extra.gain) - charge)
    return (horizon or 1) * rent + _surplus(problem, horizon, charged[: rows.size])


def _has_slots(problem: Problem) -> bool:
    return problem.k is not None and problem.additive


def _require(holds: bool, needs: str) -> None:
    if not holds:
        raise CertificateError(f"the certificate does not fit the problem: its type needs {needs}")


class CertificateError(ValueError):
    """A certificate proves nothing about the problem it is checked against."""


_TYPES = {
    "slot_price": _by_slot_price,
    "round_prices": _by_round_prices,
    "arm_prices": _by_arm_prices,
    "row_prices": _by_row_prices,
}


def proved_bound(problem: Problem, horizon: int | None, certificate: Mapping[str, Any]) -> Fraction:
    """The bound that a certificate's prices prove, whatever it claims."""
    prices = certificate.get("prices", [certificate.get("price")])
    if certificate.get("type") not in list(_TYPES) or not isinstance(prices, list):
        raise CertificateError(f"the certificate needs prices and one of the types {', '.join(_TYPES)}")
    if not all(type(price) in (int, float) and abs(price) < 1e200 for price in prices):
        raise CertificateError("the certificate has a price that is not a finite number")
    return _TYPES[certificate["type"]](problem, horizon, [Fraction(float(price)) for price in prices])
