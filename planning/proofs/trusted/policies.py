"""The most that any policy earns from a group of blocking arms with random delays, by dynamic programming.

A table of the states' values has an axis for each arm. Index 0 says that the arm is free, and index s that it
was played s rounds ago and is still blocked. Values are integers that are rounded up (see `numbers.py`).
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from planning.model.problems import Problem
from planning.proofs.trusted.arms import exact_probabilities
from planning.proofs.trusted.numbers import BigInts, Grid, OutOfReachError, big_ints, ceil_div
from planning.proofs.trusted.states import Earnings

#: The most states × arms × rounds that are worked through.
_MAX_OPERATIONS = 100_000_000


def _hazard_rates(problem: Problem, arm: int, longest: int) -> tuple[BigInts, BigInts]:
    """P(delay = s + 1 | delay > s) for s = 0, 1, ..., as numerators and denominators.

    A delay above `longest` counts as `longest`.
    """
    delays = [(min(delay, longest), p) for delay, p in exact_probabilities(problem.law(arm))]
    rates = []
    for s in range(longest):
        ends_next = Fraction(sum(p for delay, p in delays if delay == s + 1))
        rates.append(ends_next / sum(p for delay, p in delays if delay > s))
    return big_ints(rate.numerator for rate in rates), big_ints(rate.denominator for rate in rates)


def _bellman_update(values: BigInts, hazards: list[tuple[BigInts, BigInts]], earnings: Earnings) -> BigInts:
    """The states' values one round earlier."""
    shape = values.shape
    # Arms come free independently, so the expectation is taken one axis at a time. Each axis grows by one:
    # index s is for an arm that rests in state s, and the new last index is for a free arm that is played.
    for axis, (numerators, denominators) in enumerate(hazards):
        later = np.moveaxis(values, axis, -1)
        if_free = later[..., :1]
        # The last entry wraps around, but has no weight, since the last hazard rate is 1.
        if_blocked = np.roll(later, -1, axis=-1)
        expected = ceil_div(numerators * if_free + (denominators - numerators) * if_blocked, denominators)
        extended = np.concatenate((if_free, expected[..., 1:], expected[..., :1]), axis=-1)
        values = np.moveaxis(extended, -1, axis)
    best = values[tuple(slice(size) for size in shape)].copy()  # These are the values if nothing is played.
    net_pay = (earnings.pay - earnings.prices)[:, 0]
    for chosen, set_value in zip(earnings.sets, earnings.set_values, strict=True):
        where_free = tuple(slice(0, 1) if axis in chosen else slice(None) for axis in range(len(shape)))
        played = tuple(slice(-1, None) if axis in chosen else slice(0, -1) for axis in range(len(shape)))
        reward = set_value + sum(net_pay[j] for j in chosen)
        best[where_free] = np.maximum(best[where_free], values[played] + reward)
    return best


def best_policy(
    problem: Problem,
    horizon: int | None,
    earnings: Earnings,
    grid: Grid,
    suggest_values: Callable[[list[int]], Any],
) -> int:
    """A bound on any policy's expected earnings: in total over a horizon, and else per round.

    For the long run, `suggest_values` gives values for the states of these arms. It is not trusted.
    """
    shape = [min(problem.law(arm).values[-1], horizon or math.inf) for arm in earnings.arms]
    if math.prod(size + 1 for size in shape) * len(shape) * (horizon or 1) > _MAX_OPERATIONS:
        raise OutOfReachError
    hazards = [_hazard_rates(problem, arm, int(size)) for arm, size in zip(earnings.arms, shape, strict=True)]
    values = np.zeros(tuple(map(int, shape)), object)
    if horizon:
        for _ in range(horizon):
            values = _bellman_update(values, hazards, earnings)
        return int(values.flat[0])  # All arms are free at the start.
    # Whatever the values are, no policy earns more per round than the most that one update adds to any.
    suggested = suggest_values(earnings.arms)
    if np.shape(suggested) != values.shape:
        raise OutOfReachError
    values = grid.round_up(np.nan_to_num(suggested))
    return int((_bellman_update(values, hazards, earnings) - values).max())
