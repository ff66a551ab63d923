"""The most that any policy earns from a group with random delays.

There is an axis for each arm. Entry 0 says that it is free, and entry s that it was played s rounds ago
and has not come back.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from planning.model.problems import Problem
from planning.proofs.trusted.arms import chances
from planning.proofs.trusted.numbers import Grid, OutOfReachError, Wholes, divided, wholes
from planning.proofs.trusted.states import Earnings

_MOST_OPERATIONS = 100_000_000


def _returns(problem: Problem, arm: int, longest: int) -> tuple[Wholes, Wholes]:
    """For s = 0, 1, ...: the chance that an arm, away after s rounds, is back after s + 1. As ratios."""
    delays, ratios = [(min(delay, longest), p) for delay, p in chances(problem.law(arm))], list[Fraction]()
    for s in range(longest):
        ratios.append(Fraction(sum(p for d, p in delays if d == s + 1)) / sum(p for d, p in delays if d > s))
    return wholes(ratio.numerator for ratio in ratios), wholes(ratio.denominator for ratio in ratios)


def _one_round_earlier(values: Wholes, returns: list[tuple[Wholes, Wholes]], earnings: Earnings) -> Wholes:
    shape = values.shape
    # Arms come back independently. Along each axis: the arm left alone in each state, and then played.
    for axis, (back, of) in enumerate(returns):
        now = np.moveaxis(values, axis, -1)
        away = divided(back * now[..., :1] + (of - back) * np.roll(now, -1, axis=-1), of)
        values = np.moveaxis(np.concatenate((now[..., :1], away[..., 1:], away[..., :1]), axis=-1), -1, axis)
    best, net = values[tuple(map(slice, shape))].copy(), (earnings.pay - earnings.prices)[:, 0]
    for chosen, own in zip(earnings.sets, earnings.own, strict=True):
        free = tuple(slice(0, 1) if axis in chosen else slice(None) for axis in range(len(shape)))
        played = tuple(slice(-1, None) if axis in chosen else slice(0, -1) for axis in range(len(shape)))
        best[free] = np.maximum(best[free], values[played] + (own + sum(net[j] for j in chosen)))
    return best


def best_policy(
    problem: Problem, horizon: int | None, earnings: Earnings, grid: Grid, suggest: Callable[[list[int]], Any]
) -> int:
    shape = [min(problem.law(arm).values[-1], horizon or math.inf) for arm in earnings.arms]
    if math.prod(size + 1 for size in shape) * len(shape) * (horizon or 1) > _MOST_OPERATIONS:
        raise OutOfReachError
    returns = [_returns(problem, arm, int(size)) for arm, size in zip(earnings.arms, shape, strict=True)]
    values = np.zeros(tuple(map(int, shape)), object)
    if horizon:
        for _ in range(horizon):
            values = _one_round_earlier(values, returns, earnings)
        return int(values.flat[0])
    # As for a cycle: whatever the values, no policy earns more per round than their greatest gain in one.
    if np.shape(suggested := suggest(earnings.arms)) != values.shape:
        raise OutOfReachError
    values = grid.up(np.nan_to_num(suggested))
    return int((_one_round_earlier(values, returns, earnings) - values).max())
