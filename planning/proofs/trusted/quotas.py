"""What the quotas charge for plays, and the most that they can collect in return.

A price above 0 is set on a count with an upper limit, and one below 0 on a count with a lower limit. Either
way, a schedule that meets the quota pays no more than the price times that limit.
"""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from planning.model.problems import Problem
from planning.model.rules.quotas import Quota
from planning.proofs.trusted.certificate import QuotaPrice, require
from planning.proofs.trusted.numbers import Grid, OutOfReachError, Wholes, divided

_MOST_CELLS = 20_000_000


class Counts:
    """One quota over a horizon, from its definition. Rounds count from 1."""

    def __init__(self, problem: Problem, history: dict[str, list[int]], quota: Quota, horizon: int) -> None:
        self.quota, self.horizon = quota, horizon
        self.past = sorted(t for arm in quota.arms for t in history.get(problem.names[arm], ()))
        since = problem.history_since  # The first window of a chain of plans may not be over yet.
        #: The first round in which a window can start and still owe its minimum.
        self.first = min([since if quota.due or since + (quota.window or 0) > 1 else 1, *self.past[:1]])
        if quota.due and quota.window:
            self.first = max(self.first, quota.due - quota.window + 1)

    def ending(self, end: int) -> tuple[Sequence[int], int, int | None]:
        """The rounds of the count that ends in this round, and the limits on new plays in them."""
        quota = self.quota
        if quota.window is None:
            every = range(1, self.horizon + 1)
            rounds = every if quota.rounds is None else [t for t in quota.rounds if t in every]
            return rounds, quota.at_least, quota.at_most
        start = end - quota.window + 1
        used = len(self.past) - bisect_left(self.past, start)
        lower = max(0, quota.at_least - used) if start >= self.first else 0
        upper = None if quota.at_most is None else max(0, quota.at_most - used)
        return range(max(1, start), end + 1), lower, upper

    def in_all(self, delays: list[int]) -> tuple[int, int | None]:
        """The fewest and the most plays of its arms in the whole horizon."""
        laps, left = divmod(self.horizon - 1, self.quota.window or self.horizon)
        rounds, lower, upper = self.ending(left + 1)
        if upper is not None:
            upper += laps * (self.quota.at_most or 0)
            if self.quota.rounds is not None:  # Between its rounds, only the delays limit the plays.
                stretches = [b - a - 1 for a, b in pairwise([0, *rounds, self.horizon + 1]) if b > a + 1]
                upper += sum(divided(length, delay) for length in stretches for delay in delays)
        if self.quota.window:  # Of the whole windows, those that start late enough to owe
            laps = min(laps, max(0, self.horizon + 1 - self.first) // self.quota.window)
        return lower + laps * self.quota.at_least, upper


def _collected(price: int, lower: Fraction | int, upper: Fraction | int | None) -> int:
    require(price <= 0 or upper is not None, "prices above 0 only on quotas that have an upper limit")
    return int(divided(price * (upper or 0 if price > 0 else lower), 1))


def charges_and_total(
    problem: Problem, horizon: int | None, prices: list[QuotaPrice], grid: Grid
) -> tuple[Wholes, int]:
    """Arms × rounds, with one column for all if every price is steady; and what the quotas collect."""
    columns = horizon if horizon and any(given.end for given in prices) else 1
    if problem.size * columns > _MOST_CELLS:
        raise OutOfReachError
    charges, total, history = np.zeros((problem.size, columns), object), 0, problem.history
    delays, counts = problem.curves().min_age, dict[int, Counts]()
    for index, end, amount in prices:
        quota, price = problem.quotas[index], grid.up(amount).item()
        arms = np.array(quota.arms)
        if horizon is None:
            require(quota.window, "a window on each quota of a cycle")
            upper = None if quota.at_most is None else Fraction(quota.at_most, quota.window or 1)
            charges[arms] += price
            total += _collected(price, Fraction(quota.at_least, quota.window or 1), upper)
            continue
        own = counts[index] = counts.get(index) or Counts(problem, history, quota, horizon)
        if end:
            rounds, *limits = own.ending(end)
            charges[arms[:, None], np.array(rounds, np.int64) - 1] += price
            total += _collected(price, limits[0] or 0, limits[1])
        else:
            charges[arms] += price
            total += _collected(price, *own.in_all(delays[arms].tolist()))
    return charges, total
