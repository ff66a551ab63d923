"""The most that arms can earn if each is alone, so that it never waits for another, but pays for its plays.

An arm's *age* is the number of rounds since its last play, and it may be played from the age `min_age`.
Payoffs are indexed by the *age index*, age − min_age. If a play's price is the same in all rounds, the arm's
term in the LP's dual bounds its earnings. If prices vary by round, backward induction does.

Amounts of reward are integers (see `numbers.py`). Results are totals over the horizon or, if that is None,
long-run averages per round.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from planning.model.delays import DelayLaw
from planning.model.inputs.fields import decimal
from planning.model.limits import MAX_RENEWALS
from planning.model.payoffs import Curves
from planning.model.problems import Problem
from planning.proofs.trusted.numbers import BigInts, OutOfReachError, ceil_div

#: An exact expected number of plays may have at most this many bits in its denominator.
_MAX_EXACT_BITS = 10_000
#: An expected number of plays that need not be exact is rounded up to this many binary places.
_ROUNDED_BITS = 128


def exact_probabilities(law: DelayLaw) -> list[tuple[int, Fraction]]:
    """Each possible delay with its exact probability. The probabilities are scaled to add up to 1."""
    total = sum(map(decimal, law.probabilities))
    return [(delay, decimal(p) / total) for delay, p in zip(law.values, law.probabilities, strict=True)]


@lru_cache(maxsize=4096)
def most_plays(law: DelayLaw, wait: int, horizon: int | None, exact: bool) -> Fraction | int:
    """An upper bound on the expected plays of a blocking arm whose delay follows this law.

    An earlier play blocks the arm for the first `wait` rounds, which only a fixed delay takes into account.
    If `exact`, nothing is rounded, and OutOfReachError is raised where that would take too many digits.
    """
    if len(law.values) == 1:
        return ceil_div(max(0, horizon - wait), law.values[0]) if horizon else Fraction(1, law.values[0])
    delays = exact_probabilities(law)
    if horizon is None:
        return 1 / sum((delay * p for delay, p in delays), Fraction())
    if len(delays) * horizon > MAX_RENEWALS:
        # By Wald's identity, plays × mean delay is at most the horizon plus the last delay's overhang.
        mean_delay = sum((min(delay, horizon) * p for delay, p in delays), Fraction())
        return (horizon + min(law.values[-1], horizon) - 1) / mean_delay

    # Solve the renewal equation plays[t] = 1 + Σ P(delay)·plays[t − delay] in multiples of 1 / `one`.
    denominator = math.lcm(*(p.denominator for _, p in delays))
    if exact and horizon * math.log2(denominator) > _MAX_EXACT_BITS:
        raise OutOfReachError
    one = denominator**horizon if exact else 1 << _ROUNDED_BITS
    weights = [(delay, int(p * denominator)) for delay, p in delays]
    plays = [0]
    for t in range(1, horizon + 1):
        later_plays = sum(weight * plays[t - delay] for delay, weight in weights if delay < t)
        plays.append(one + ceil_div(later_plays, denominator))
    return Fraction(plays[-1], one)


def _best_at_constant_prices(
    problem: Problem, horizon: int | None, arms: list[int], curves: Curves, net_pay: BigInts
) -> int:
    """A bound on the arms' earnings, where `net_pay` is the payoff less the price, by arm and age index."""
    if problem.blocks:
        waits = (curves.min_age - curves.start_age).tolist()
        timings = list(zip(map(problem.law, arms), waits, strict=True))
        plays = {(law, wait): most_plays(law, wait, horizon, False) for law, wait in set(timings)}
        gains = zip(net_pay[:, 0], timings, strict=True)
        return sum(ceil_div(max(0, gain) * plays[timing], 1) for gain, timing in gains)
    # A play at age τ takes up τ rounds. An arm has the horizon's rounds, and those that it rested before.
    ages = np.arange(1, net_pay.shape[1] + 1).astype(object)
    best_per_round = ceil_div(net_pay, ages).max(axis=1, initial=0)
    rounds = (curves.start_age.astype(object) + horizon - 1) if horizon else 1
    return int((best_per_round * rounds).sum())


def _best_at_round_prices(curves: Curves, min_gaps: BigInts, pay: BigInts, prices: BigInts) -> int:
    """The arms' best earnings, by backward induction. Two plays of an arm are at least its min gap apart."""
    rows = np.arange(len(min_gaps))
    rounds = prices.shape[1]
    pay = np.broadcast_to(pay, (rounds, *pay.shape[-2:]))
    # `values[arm, age index]` is the most that the arm can earn from the current time t on.
    values = np.zeros(pay.shape[1:], object)
    # These keep two of its columns for every t: those for the ages `min_age` and `min_gaps`.
    value_at_min_age = np.zeros((len(rows), rounds + 1), object)
    value_at_min_gap = value_at_min_age.copy()
    gap_index = np.minimum(min_gaps - curves.min_age, pay.shape[2] - 1)
    for t in reversed(range(rounds)):
        after_play = value_at_min_gap[rows, np.minimum(t + min_gaps, rounds)] - prices[:, t]
        if_rested = np.hstack((values[:, 1:], values[:, -1:]))
        values = np.maximum(if_rested, pay[t] + after_play[:, None])
        value_at_min_age[:, t] = values[:, 0]
        value_at_min_gap[:, t] = values[rows, gap_index]
    wait = curves.min_age - curves.start_age
    if_free = values[rows, np.maximum(-wait, 0)]
    if_blocked = value_at_min_age[rows, np.clip(wait, 0, rounds)]
    return int(np.where(wait > 0, if_blocked, if_free).sum())


def best_alone(
    problem: Problem, horizon: int | None, arms: list[int], pay: BigInts, prices: BigInts, by_round: bool
) -> int:
    """A bound on the sum of what these arms earn, each alone.

    `pay` is arms × age indices, and `prices` is arms × rounds, where one row or column may stand for all.
    If `by_round`, the prices may vary by round, and `pay` may have a first axis for the rounds.
    """
    if not arms:
        return 0
    curves = problem.curves().take(np.array(arms))
    if not by_round:
        return _best_at_constant_prices(problem, horizon, arms, curves, pay - prices)
    min_gaps = problem.curves().min_age  # `curves` gives fresh arrays, so this one may be changed.
    for quota in problem.quotas:
        if quota.window and quota.at_most in (0, 1):  # Such a quota keeps plays a whole window apart.
            min_gaps[list(quota.arms)] = np.maximum(min_gaps[list(quota.arms)], quota.window)
    prices = np.broadcast_to(prices, (len(prices), horizon or 1))
    return _best_at_round_prices(curves, min_gaps[arms], pay, prices)
