"""A schedule's exact value is its replay, and it is called optimal only if no better value fits the bound."""

import random
from fractions import Fraction
from functools import cache

import pytest

from planning.model.constraints import AtMost
from planning.model.evaluate import as_schedule
from planning.model.functions import BudgetAdditive, Coverage, CustomFunction, FacilityLocation, WeightedRank
from planning.model.problems import Blocking, Recharging, Welfare
from planning.model.rules.quotas import Quota
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.values import exact_value, proves_optimal
from tests import brute, cases
from tests.planning.proofs.trusted.samples import problem_of

THIRD = Fraction(1, 3)


def value_of(problem, rounds, cyclic=False):
    return exact_value(problem, as_schedule(problem, rounds), cyclic=cyclic)


@cache
def replayed(kind):
    """Instances, each with a schedule, whether that is a cycle, and what it earns."""
    rng, found = random.Random(kind), []
    for seed in range(12):
        cyclic = seed % 3 == 0
        data = cases.instance(seed, kind, arms=3) if cyclic else cases.dated(seed, kind, length=4, forms=())
        schedule, value = rng.choice(list(brute.dated_schedules(data, 3, cyclic).items()))
        found.append((data, schedule, cyclic, value))
    return found


@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", *cases.FUNCTIONS])
def test_a_value_is_that_of_the_replay(kind):
    for data, schedule, cyclic, value in replayed(kind):
        assert value_of(problem_of(data), schedule, cyclic) == pytest.approx(value, abs=1e-12)


def test_fractions_and_factors_lose_nothing():
    problem = Recharging([["1/3", 0.1, 2], [1]], k=2, factors={"a0": [1, "1/7", 3]})
    assert value_of(problem, [[0, 1], [0, 1], [], [0], [0]]) == 4 + Fraction(2, 21) + Fraction(1, 10)
    assert value_of(Recharging([[1, 2, 5]]), [[0], [], [0], []], cyclic=True) == 1


@pytest.mark.parametrize(
    "function, of_all, of_last, step",
    [
        (Coverage(["xy", "y", "yz"], {"x": "1/3", "y": 2}), 3 + THIRD, 3, THIRD),
        (Coverage(["x", "y", "z"], {"x": 2, "y": 2}), 5, 1, 1),
        (BudgetAdditive([2, 3, "1/3"], "9/2"), Fraction(9, 2), THIRD, THIRD / 2),
        (FacilityLocation([[1, 5], [2, 0], ["1/3", 4]]), 7, 4 + THIRD, THIRD),
        (WeightedRank(AtMost(2), [3, 1, "7/3"]), 5 + THIRD, 2 + THIRD, THIRD),
    ],
)
def test_a_set_function_is_valued_in_fractions(function, of_all, of_last, step):
    problem = Welfare(function, [1, 1, 1])
    assert value_of(problem, [[0, 1, 2], [], [2], [2]]) == of_all + 2 * of_last
    assert proves_optimal(problem, 1, of_all, of_all + step * Fraction(999, 1000))
    assert not proves_optimal(problem, 1, of_all, of_all + step)


def test_a_users_function_has_no_exact_value():
    with pytest.raises(OutOfReachError):
        value_of(Welfare(CustomFunction(len, 1), [1]), [[0]])


def float_error(magnitude, arms):
    """What the rounding of one payoff for each arm can add to a round."""
    return Fraction(magnitude) / 2**50 + Fraction(arms, 2**1070)


WINDOWS = [Quota([0, 1], window=4, at_most=3), Quota([0], window=1, at_most=1)]


@pytest.mark.parametrize(
    "make, horizon, value, least_gain, error",
    [
        (lambda: Blocking([0.5, 0.75], [2, 3]), 5, 3, Fraction(1, 4), 5 * float_error(1.25, 2)),
        (lambda: Recharging([[-4, 1], [2, 3]]), 1, 3, 1, float_error(7, 2)),
        # There are 6 states, and the value is a third of a multiple of the step.
        (lambda: Blocking([0.5, 0.75], [2, 3]), None, Fraction(5, 12), Fraction(1, 72), float_error(1.25, 2)),
        # The first quota remembers 3 rounds, each with one of 3 counts.
        (lambda: Blocking([1, 2], [2, 3], quotas=WINDOWS), None, 1, Fraction(1, 162), float_error(3, 2)),
        (lambda: Blocking([1], [1], factors={"a0": [0.5, 3]}), 2, 3, Fraction(1, 2), 24 * float_error(1, 1)),
        (lambda: Blocking([1], [1], factors={"a0": [0.5]}), 2, 1, Fraction(1, 2), 8 * float_error(1, 1)),
        # A budget and two values are 3 terms, which are summed for the round and for each arm.
        (lambda: Welfare(BudgetAdditive([1, 2], 9), [1, 1]), 1, 3, 1, 4 * 3 * float_error(3, 2)),
    ],
)
def test_the_bound_with_its_rounding_must_stay_below_the_next_value(make, horizon, value, least_gain, error):
    too_high = value + least_gain - error
    assert not proves_optimal(make(), horizon, Fraction(value), too_high)
    assert proves_optimal(make(), horizon, Fraction(value), too_high - Fraction(1, 2**2000))


def test_nothing_is_proved_under_random_delays_or_with_too_many_states():
    assert not proves_optimal(Blocking([1], [{1: 0.5, 2: 0.5}]), 1, Fraction(1), Fraction(0))
    for window, is_proved in ((99, True), (100, False)):
        problem = Blocking([1], [4], quotas=[Quota([0], window=window, at_most=1)])
        assert proves_optimal(problem, None, Fraction(1), Fraction(0)) == is_proved
