"""A schedule's value as an exact fraction, and when a bound that was proved for floats makes it the optimum.

A problem's numbers are exact as the user wrote them, such as 0.1 or "1/3", and `decimal` turns each into that
Fraction. Certificates are checked on the nearest floats, so their bounds hold only up to a small error.
"""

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
from planning.proofs.trusted import tolerances
from planning.proofs.trusted.numbers import OutOfReachError

#: With more than 2 to this power of states, two cycles' means may be closer than any proof can tell apart.
_MAX_STATE_BITS = 100


def _reward_terms(problem: Problem) -> list[Any]:
    """The numbers of which a round's reward is a sum. Raises OutOfReachError for a user's set function."""
    function = problem.function
    if function is None:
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


def _exact_set_value(function: Any, terms: list[Fraction], arms: Sequence[int]) -> Fraction | int:
    """A built-in set function's value on these arms. `terms` are its `_reward_terms`, as Fractions."""
    if type(function) is Coverage:
        items = {item for arm in arms for item in function.covers[arm]}
        return sum(decimal(function.weights.get(item, 1)) for item in items)
    if type(function) is BudgetAdditive:
        budget = terms[0]
        return min(budget, sum(terms[1 + arm] for arm in arms))
    if type(function) is FacilityLocation:
        clients = function.scores.shape[1]
        return sum(max((terms[arm * clients + j] for arm in arms), default=0) for j in range(clients))
    # A weighted rank is the weight of the heaviest independent subset, which the greedy algorithm finds.
    chosen: list[int] = []
    for arm in sorted(arms, key=terms.__getitem__, reverse=True):
        if function.matroid.feasible([*chosen, arm]):
            chosen.append(arm)
    return sum(terms[arm] for arm in chosen)


def exact_value(problem: Problem, schedule: Schedule, *, cyclic: bool) -> Fraction:
    """What a feasible schedule earns: in total, or per round of a cycle."""
    if problem.function:
        terms = list(map(decimal, _reward_terms(problem)))
        total = sum(
            _exact_set_value(problem.function, terms, arms) * count
            for arms, count in Counter(schedule).items()
        )
    else:
        # These arrays and lists have an entry for each play. Its age is the time since its arm's last play.
        instance = instance_of(problem)
        arms = schedule.arms
        ages = gaps(schedule, cyclic=cyclic, ages=instance.start_age)
        age_indices = np.minimum(ages, instance.max_age[arms]) - instance.min_age[arms]
        payoffs = stated_payoffs(problem)[arms, age_indices].tolist()
        factor_lists = (instance.factors.lists.get(arm, (1,)) for arm in arms.tolist())
        factors = (row[t % len(row)] for row, t in zip(factor_lists, schedule.times.tolist(), strict=True))
        counts = Counter(zip(payoffs, factors, strict=True))
        total = sum(decimal(payoff) * decimal(factor) * count for (payoff, factor), count in counts.items())
    return Fraction(total) / (len(schedule) if cyclic else 1)


def proves_optimal(problem: Problem, horizon: int | None, value: Fraction, float_bound: Fraction) -> bool:
    """Whether a schedule that earns `value` is exactly optimal, given a bound for the problem in floats.

    All totals are multiples of one step. Some best cycle visits no state twice, so its mean is such a
    multiple divided by at most the number of states. Either way, a better schedule would be better by a known
    least amount, and the bound may rule that out.
    """
    if problem.random:
        return False
    terms = _reward_terms(problem)
    instance = instance_of(problem)
    factors = {factor for row in instance.factors.lists.values() for factor in row}
    least_gain = Fraction(1, math.lcm(*(decimal(term).denominator for term in set(terms))))
    least_gain /= math.lcm(*(decimal(factor).denominator for factor in factors))
    if horizon is None:
        # A state holds each arm's age and, for each quota, its plays in each earlier round of a window. A
        # round's plays are one of n counts, from 0 to the quota's number of arms.
        windows = [(len(quota.arms) + 1, (quota.window or 1) - 1) for quota in problem.quotas]
        state_bits = np.log2(instance.max_age).sum() + sum(math.log2(n) * rounds for n, rounds in windows)
        if state_bits > _MAX_STATE_BITS:
            return False
        states = math.prod(instance.max_age.tolist()) * math.prod(n**rounds for n, rounds in windows)
        # Two different fractions with the denominators a and b are at least 1 / (a × b) apart.
        least_gain /= states * (value / least_gain).denominator

    # Bound how far a round's reward in floats can be from the exact one. Each payoff is rounded once. A set
    # function also rounds its sums, both for the round's set and for each arm alone.
    if problem.function:
        roundings = (len(terms) + 1) * (problem.size + 1)
        magnitudes = instance.best_payoffs
    else:
        roundings = 1
        magnitudes = np.abs(instance.payoffs).max(axis=1)
    relative_error = tolerances.FLOAT_RELATIVE_ERROR * Fraction(math.fsum(magnitudes.tolist()))
    error_per_round = roundings * (relative_error + tolerances.FLOAT_UNDERFLOW_ERROR * problem.size)
    if factors:  # A factor multiplies the error, and is rounded itself, for which 4 times as much is ample.
        error_per_round *= 4 * Fraction(max(1, *factors))
    return float_bound + error_per_round * (horizon or 1) < value + least_gain
