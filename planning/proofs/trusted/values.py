"""A schedule's value as a fraction, and when a bound that was proved for floats makes that the optimum."""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from planning.model.evaluate import gaps
from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation, WeightedRank
from planning.model.inputs.fields import amount, decimal
from planning.model.part import with_fractions
from planning.model.problems import Problem, instance_of, stated_payoffs
from planning.model.schedule import Schedule
from planning.proofs.trusted.numbers import OutOfReachError

#: A float is within this share of the number that it stands for, or else within this much of it.
_SHARE, _TINY = Fraction(1, 2**50), Fraction(1, 2**1070)
#: No proof is fine enough to tell apart the cycles of more than 2 to this power of states.
_STATE_BITS = 100


def _amounts(problem: Problem) -> list[Any]:
    """The numbers of which a round's reward is a sum. Those of a user's function are not known."""
    if (function := problem.function) is None:
        return list(stated_payoffs(problem).flat)
    if type(function) is Coverage:
        return [function.weights.get(item, 1) for items in function.covers for item in items]
    if type(function) is BudgetAdditive:
        return [function.budget, *(amount(value, "a value") for value in function.values)]
    if type(function) is FacilityLocation:
        return list(with_fractions(function, function.scores).flat)
    if type(function) is WeightedRank:
        return list(with_fractions(function, function.weights))
    raise OutOfReachError


def _worth(function: Any, amounts: list[Fraction], arms: Sequence[int]) -> Fraction | int:
    if type(function) is Coverage:
        items = {item for arm in arms for item in function.covers[arm]}
        return sum(decimal(function.weights.get(item, 1)) for item in items)
    if type(function) is BudgetAdditive:
        return min(amounts[0], sum(amounts[1 + arm] for arm in arms))
    if type(function) is FacilityLocation:
        width = function.scores.shape[1]
        return sum(max((amounts[arm * width + j] for arm in arms), default=0) for j in range(width))
    chosen: list[int] = []
    for arm in sorted(arms, key=amounts.__getitem__, reverse=True):
        chosen += [arm] * function.matroid.feasible([*chosen, arm])
    return sum(amounts[arm] for arm in chosen)


def exact_value(problem: Problem, schedule: Schedule, *, cyclic: bool) -> Fraction:
    """What a feasible schedule earns: in all, or per round of a cycle."""
    if problem.function:
        amounts = list(map(decimal, _amounts(problem)))
        total = sum(_worth(problem.function, amounts, arms) * n for arms, n in Counter(schedule).items())
    else:
        own, arms = instance_of(problem), schedule.arms
        slots = (
            np.minimum(gaps(schedule, cyclic=cyclic, ages=own.start_age), own.max_age[arms])
            - own.min_age[arms]
        )
        lists = (own.factors.lists.get(arm, (1,)) for arm in arms.tolist())
        factors = (each[t % len(each)] for each, t in zip(lists, schedule.times.tolist(), strict=True))
        paid = Counter(zip(stated_payoffs(problem)[arms, slots].tolist(), factors, strict=True))
        total = sum(decimal(payoff) * decimal(factor) * n for (payoff, factor), n in paid.items())
    return Fraction(total) / (len(schedule) if cyclic else 1)


def settles(problem: Problem, horizon: int | None, value: Fraction, proved: Fraction) -> bool:
    """Whether no schedule earns over `value`, which one earns, if none earns over `proved` in floats.

    Totals are multiples of one step. Some best cycle visits no state twice, so its mean is such a multiple
    over at most the number of states. Either way a better schedule would be better by a known amount.
    """
    if problem.random:
        return False
    amounts, own = _amounts(problem), instance_of(problem)
    step = Fraction(1, math.lcm(*(decimal(amount).denominator for amount in set(amounts))))
    factors = {factor for each in own.factors.lists.values() for factor in each}
    step /= math.lcm(*(decimal(factor).denominator for factor in factors))
    if horizon is None:
        # A state holds each arm's age, and each quota's counts in the rounds of its window.
        counts = [(len(quota.arms) + 1, (quota.window or 1) - 1) for quota in problem.quotas]
        if np.log2(own.max_age).sum() + sum(math.log2(n) * rounds for n, rounds in counts) > _STATE_BITS:
            return False
        states = math.prod(own.max_age.tolist()) * math.prod(n**rounds for n, rounds in counts)
        step /= states * (value / step).denominator
    # A round rounds each number once. A set function also rounds its sums, in the round and for each arm.
    roundings = (len(amounts) + 1) * (problem.size + 1) if problem.function else 1
    sizes = own.best_payoffs if problem.function else np.abs(own.payoffs).max(axis=1)
    error = roundings * (_SHARE * Fraction(math.fsum(sizes.tolist())) + _TINY * problem.size)
    error *= 4 * Fraction(max(1, *factors)) if factors else 1  # A factor is rounded too.
    return proved + error * (horizon or 1) < value + step
