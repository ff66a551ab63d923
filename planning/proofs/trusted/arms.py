"""The most that arms can earn if each is alone, and so never waits for another."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from planning.model.delays import DelayLaw
from planning.model.inputs.fields import decimal
from planning.model.limits import MAX_RENEWALS
from planning.model.payoffs import Curves
from planning.model.problems import Problem
from planning.proofs.trusted.numbers import OutOfReachError, Wholes, divided

#: The most bits in the denominator of expected plays that are not rounded.
_EXACT_BITS = 10_000


def chances(law: DelayLaw) -> list[tuple[int, Fraction]]:
    total = sum(map(decimal, law.probabilities))
    return [(delay, decimal(p) / total) for delay, p in zip(law.values, law.probabilities, strict=True)]


@lru_cache(maxsize=4096)
def most_plays(law: DelayLaw, wait: int, horizon: int | None, exact: bool) -> Fraction | int:
    """In expectation: in all over a horizon, else per round. The history blocks the first `wait` rounds."""
    if len(law.values) == 1:
        return divided(max(0, horizon - wait), law.values[0]) if horizon else Fraction(1, law.values[0])
    delays = chances(law)
    if horizon is None:
        return 1 / sum((delay * p for delay, p in delays), Fraction())
    if len(delays) * horizon > MAX_RENEWALS:
        mean = sum((min(delay, horizon) * p for delay, p in delays), Fraction())
        return (horizon + min(law.values[-1], horizon) - 1) / mean
    scale = math.lcm(*(p.denominator for _, p in delays))
    if exact and horizon * math.log2(scale) > _EXACT_BITS:
        raise OutOfReachError
    one, plays = scale**horizon if exact else 1 << 128, [0]
    weights = [(delay, int(p * scale)) for delay, p in delays]
    for t in range(1, horizon + 1):
        plays.append(one + divided(sum(w * plays[t - delay] for delay, w in weights if delay < t), scale))
    return Fraction(plays[-1], one)


def _at_steady_prices(
    problem: Problem, horizon: int | None, arms: list[int], curves: Curves, net: Wholes
) -> int:
    if problem.blocks:
        laws = list(zip(map(problem.law, arms), (curves.min_age - curves.start_age).tolist(), strict=True))
        plays = {law: most_plays(*law, horizon, False) for law in set(laws)}
        return sum(divided(max(0, gain) * plays[law], 1) for gain, law in zip(net[:, 0], laws, strict=True))
    # A play at age τ takes up τ rounds, of which an arm has the horizon and what it brings with it.
    rates = divided(net, np.arange(1, net.shape[1] + 1).astype(object)).max(axis=1, initial=0)
    return int((rates * ((curves.start_age.astype(object) + horizon - 1) if horizon else 1)).sum())


def _at_timed_prices(curves: Curves, rests: Wholes, pay: Wholes, prices: Wholes) -> int:
    """Backwards through the rounds. `worth[arm, s]` is the best to come, s rounds after it came free.

    Two plays of an arm are at least its `rests` apart.
    """
    each, rounds = np.arange(len(rests)), prices.shape[1]
    pay = np.broadcast_to(pay, (rounds, *pay.shape[-2:]))
    worth, on_release = np.zeros(pay.shape[1:], object), np.zeros((len(each), rounds + 1), object)
    on_return, slots = on_release.copy(), np.minimum(rests - curves.min_age, pay.shape[2] - 1)
    for t in reversed(range(rounds)):
        afterwards = on_return[each, np.minimum(t + rests, rounds)] - prices[:, t]
        worth = np.maximum(np.hstack((worth[:, 1:], worth[:, -1:])), pay[t] + afterwards[:, None])
        on_release[:, t], on_return[:, t] = worth[:, 0], worth[each, slots]
    wait = curves.min_age - curves.start_age
    now, later = worth[each, np.maximum(-wait, 0)], on_release[each, np.clip(wait, 0, rounds)]
    return int(np.where(wait > 0, later, now).sum())


def best_alone(
    problem: Problem, horizon: int | None, arms: list[int], pay: Wholes, prices: Wholes, timed: bool
) -> int:
    """The sum over these arms, which earn `pay` by age and pay `prices` by round.

    If the prices are `timed`, `pay` may have a first axis for the rounds.
    """
    if not arms:
        return 0
    curves = problem.curves().take(np.array(arms))
    if not timed:
        return _at_steady_prices(problem, horizon, arms, curves, pay - prices)
    rests = problem.curves().min_age
    for quota in problem.quotas:
        if quota.window and quota.at_most in (0, 1):
            rests[list(quota.arms)] = np.maximum(rests[list(quota.arms)], quota.window)
    return _at_timed_prices(curves, rests[arms], pay, np.broadcast_to(prices, (len(prices), horizon or 1)))
