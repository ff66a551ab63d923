"""The quotas' part of a Lagrangian bound: what they charge for plays, and the most that they can collect.

A quota limits the plays of some arms: in every window of consecutive rounds, in listed rounds, or in the
whole horizon. A price above 0 is set on a count with an upper limit, and one below 0 on a count with a lower
limit. Either way, a schedule that meets the quota pays no more than the price times that limit.

Rounds count from 1. The *history* holds the plays before round 1, in rounds 0, −1, and so on.
"""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from planning.model.problems import Problem
from planning.model.rules.quotas import Quota
from planning.proofs.trusted.certificate import QuotaPrice, require
from planning.proofs.trusted.numbers import BigInts, Grid, OutOfReachError, ceil_div

#: The most entries in the table of charges by arm and round.
_MAX_TABLE_ENTRIES = 20_000_000


class QuotaCounts:
    """The limits that one quota sets on counts of plays over a horizon, from its definition."""

    def __init__(self, problem: Problem, history: dict[str, list[int]], quota: Quota, horizon: int) -> None:
        self.quota = quota
        self.horizon = horizon
        #: The rounds of the history's plays of the quota's arms, in order.
        self.past_plays = sorted(t for arm in quota.arms for t in history.get(problem.names[arm], ()))
        # A window must meet the lower limit if it starts in round 1 or later, or at or after the first past
        # play. Where this plan continues a chain of plans, the chain's first round takes the place of round 1
        # if the quota has a due round, or if the window that starts there is not over yet.
        chain_start = problem.history_since
        binds_from_chain_start = quota.due or chain_start + (quota.window or 0) > 1
        #: The first round in which a window that must meet the lower limit can start.
        self.first_binding_start = min([chain_start if binds_from_chain_start else 1, *self.past_plays[:1]])
        if quota.due and quota.window:  # A window that ends before the due round need not meet it.
            self.first_binding_start = max(self.first_binding_start, quota.due - quota.window + 1)

    def window_ending(self, end: int) -> tuple[Sequence[int], int, int | None]:
        """The rounds of the window that ends in this round, and the lower and upper limit on plays in them.

        The history's plays are taken off the limits. A quota without a window has one count, for any `end`.
        """
        quota = self.quota
        if quota.window is None:
            all_rounds = range(1, self.horizon + 1)
            rounds = all_rounds if quota.rounds is None else [t for t in quota.rounds if t in all_rounds]
            return rounds, quota.at_least, quota.at_most
        start = end - quota.window + 1
        past_count = len(self.past_plays) - bisect_left(self.past_plays, start)
        lower = max(0, quota.at_least - past_count) if start >= self.first_binding_start else 0
        upper = None if quota.at_most is None else max(0, quota.at_most - past_count)
        return range(max(1, start), end + 1), lower, upper

    def total_limits(self, delays: list[int]) -> tuple[int, int | None]:
        """Lower and upper limits on the total plays of the quota's arms, which have these delays."""
        quota = self.quota
        # Cut the horizon into a first window, which may reach into the history, and whole windows after it.
        whole_windows, remainder = divmod(self.horizon - 1, quota.window or self.horizon)
        rounds, lower, upper = self.window_ending(remainder + 1)
        if upper is not None:
            upper += whole_windows * (quota.at_most or 0)
            if quota.rounds is not None:  # Between its listed rounds, only the delays limit the plays.
                stretches = [b - a - 1 for a, b in pairwise([0, *rounds, self.horizon + 1]) if b > a + 1]
                upper += sum(ceil_div(length, delay) for length in stretches for delay in delays)
        binding_windows = whole_windows
        if quota.window:  # Only the windows that start late enough must meet the lower limit.
            binding_rounds = max(0, self.horizon + 1 - self.first_binding_start)
            binding_windows = min(whole_windows, binding_rounds // quota.window)
        return lower + binding_windows * quota.at_least, upper


def _most_collected(price: int, lower: Fraction | int, upper: Fraction | int | None) -> int:
    """The greatest price × count, rounded up, for a count within these limits."""
    require(price <= 0 or upper is not None, "prices above 0 only on quotas that have an upper limit")
    count = upper if price > 0 and upper is not None else lower
    return int(ceil_div(price * count, 1))


def charges_and_total(
    problem: Problem, horizon: int | None, prices: list[QuotaPrice], grid: Grid
) -> tuple[BigInts, int]:
    """What a play pays to its quotas, by arm and round; and the most that all quotas can collect.

    If no price is for a single window, one column stands for all rounds. Without a horizon, the total is
    per round.
    """
    columns = horizon if horizon and any(price.end for price in prices) else 1
    if problem.size * columns > _MAX_TABLE_ENTRIES:
        raise OutOfReachError
    charges = np.zeros((problem.size, columns), object)
    total = 0
    history = problem.history
    delays = problem.curves().min_age
    counts: dict[int, QuotaCounts] = {}
    for index, end, amount in prices:
        quota = problem.quotas[index]
        price = grid.round_up(amount).item()
        arms = np.array(quota.arms)
        if horizon is None:
            require(quota.window, "a window on each quota of a cycle")
            upper_rate = None if quota.at_most is None else Fraction(quota.at_most, quota.window or 1)
            charges[arms] += price
            total += _most_collected(price, Fraction(quota.at_least, quota.window or 1), upper_rate)
            continue
        if index not in counts:
            counts[index] = QuotaCounts(problem, history, quota, horizon)
        if end:
            rounds, lower, upper = counts[index].window_ending(end)
            charges[arms[:, None], np.array(rounds, np.int64) - 1] += price
        else:
            lower, upper = counts[index].total_limits(delays[arms].tolist())
            charges[arms] += price
        total += _most_collected(price, lower, upper)
    return charges, total
