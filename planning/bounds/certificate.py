"""Checks a bound's prices in exact fractions. It shares no arithmetic with the code that found them."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import chain, cycle
from typing import Any

import numpy as np

from planning.bounds.caps import by_recursion
from planning.bounds.linear import linear_oracle
from planning.bounds.rows import solve_rows
from planning.ilp.one_round import round_rows
from planning.model.fields import decimal
from planning.model.limits import MAX_LISTED_SETS
from planning.model.order import can_reorder, reordered
from planning.model.problems import Problem
from planning.model.rows import Rows
from planning.runtime.clock import Clock
from relaxations.hull import on_grid
from relaxations.segments import Segments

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


def _timed_surplus(problem: Problem, prices: Sequence[Sequence[Fraction]]) -> Fraction:
    """What the arms can earn, each on its own, at a price for each round: one list for all, or one each."""
    curves, rounds, total = problem.curves(), len(prices[0]), 0
    # Floats are whole multiples of one power of two, so integers keep this exact and quick.
    unit = max(x.denominator for x in chain(*prices, map(Fraction, curves.pay.ravel().tolist())))
    whole_prices = cycle([[int(price * unit) for price in own] for own in prices])
    for row, first, cap, start in zip(*(column.tolist() for column in curves), strict=True):
        pays, costs = [int(Fraction(pay) * unit) for pay in row[: cap - first + 1]], next(whole_prices)
        worth, fresh = [0] * len(pays), [0] * (rounds + 1)  # by age; and on becoming free in round t
        for t in reversed(range(rounds)):
            played = fresh[min(t + first, rounds)] - costs[t]
            worth = [
                max(later, pay + played) for pay, later in zip(pays, [*worth[1:], worth[-1]], strict=True)
            ]
            fresh[t] = worth[0]
        total += worth[start - first]
    return Fraction(total, unit)


def _by_round_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    fits = len(prices) == horizon and min(prices) >= 0 and _has_slots(problem) and not problem.random
    _require(fits, "a price ≥ 0 for each round, fixed delays, and a limit of k arms")
    return (problem.k or 0) * sum(prices) + _timed_surplus(problem, [prices])


def _by_arm_round_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    fits = len(prices) == problem.size * (horizon or 0) and not problem.random
    _require(fits, "a price for each arm and round, and fixed delays")
    table, constraint = np.array(prices, np.float64).reshape(problem.size, -1), problem.constraint
    if problem.additive and constraint.priceable and constraint.exact:
        table = on_grid(table)
        with linear_oracle(constraint, problem.size) as oracle:
            rent = sum(Fraction(oracle(own.copy()).ceiling) for own in table.T)
    else:  # A solver suggests each round's duals. They are not trusted: any that are ≥ 0 give a bound.
        rows = round_rows(problem, outline=True)
        rent = Fraction()
        for own in table.T:
            duals = solve_rows(rows, Segments.capped(own, np.ones(problem.size)), Clock()).duals
            paid, charged = _row_rent(rows, list(map(Fraction, duals.tolist())))
            rent += paid + sum(max(Fraction(p) - c, Fraction()) for p, c in zip(own, charged, strict=True))
    return rent + _timed_surplus(problem, [list(map(Fraction, own)) for own in table.tolist()])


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


def _row_rent(rows: Rows, prices: list[Fraction]) -> tuple[Fraction, list[Fraction]]:
    """What a round is owed at these prices of its rows, and what they charge each arm."""
    charged, rent = [Fraction()] * (rows.size + len(rows.extras)), Fraction()
    for (row, limit), price in zip(rows.rows, prices, strict=True):
        rent += price * Fraction(limit)
        for variable, coefficient in row.items() if price else ():
            charged[variable] += price * Fraction(coefficient)
    for extra, charge in zip(rows.extras, charged[rows.size :], strict=True):
        rent += Fraction(extra.upper) * max(Fraction(), Fraction(extra.gain) - charge)
    return rent, charged[: rows.size]


def _by_row_prices(problem: Problem, horizon: int | None, prices: list[Fraction]) -> Fraction:
    rows = round_rows(problem, outline=True)
    _require(len(prices) == len(rows.rows) and min(prices, default=0) >= 0, "a price ≥ 0 for each row")
    rent, charged = _row_rent(rows, prices)
    return (horizon or 1) * rent + _surplus(problem, horizon, charged)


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
    "arm_round_prices": _by_arm_round_prices,
    "row_prices": _by_row_prices,
}


def proved_bound(problem: Problem, horizon: int | None, certificate: Mapping[str, Any]) -> Fraction:
    """The bound that a certificate's prices prove, whatever it claims."""
    prices = certificate.get("prices", [certificate.get("price")])
    if certificate.get("type") not in list(_TYPES) or not isinstance(prices, list):
        raise CertificateError(f"the certificate needs prices and one of the types {', '.join(_TYPES)}")
    if certificate["type"] == "arm_round_prices":
        _require(all(isinstance(own, list) and len(own) == horizon for own in prices), "a list for each arm")
        prices = list(chain(*prices))
    if (order := certificate.get("order")) is not None:
        whole = isinstance(order, list) and all(type(arm) is int for arm in order)
        _require(whole and sorted(order) == [*range(problem.size)] and can_reorder(problem), "each arm once")
        problem = reordered(problem, np.array(order))
    if not all(type(price) in (int, float) and abs(price) < 1e200 for price in prices):
        raise CertificateError("the certificate has a price that is not a finite number")
    return _TYPES[certificate["type"]](problem, horizon, [Fraction(float(price)) for price in prices])
