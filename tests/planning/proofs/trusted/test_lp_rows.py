"""The checker's LP has the rows of its definition, and values primal and dual solutions by them."""

import math
from fractions import Fraction

import numpy as np
import pytest

from planning.model.constraints import Graphic, Knapsack, Matching, Partition, Paths
from planning.model.problems import Blocking, Recharging
from planning.model.rules.quotas import Quota
from planning.proofs.trusted.lp import ProblemLp, Solution
from planning.proofs.trusted.numbers import OutOfReachError

HALF = Fraction(1, 2)
TRIANGLE = [(0, 1), (1, 2), (2, 0)]
CURVES = [[1, 2, 3], [1, 5, 5]]
COIN = {1: 0.5, 2: 0.5}
EVERY_FOURTH = [Quota([0], window=4, at_least=1, at_most=2)]


def fractions(numbers):
    return np.vectorize(Fraction, [object])(np.array(numbers, object))


def primal(lp, x, mix=None):
    x = fractions(x).reshape(len(x), -1)
    return lp.primal_value(Solution(x if lp.exact else x.astype(float), mix or {}, None, None))


def dual(lp, multipliers=(), prices=()):
    return lp.dual_value(Solution(None, {}, fractions(prices), fractions(multipliers)))


@pytest.mark.parametrize(
    "make, horizon, budgets",
    [
        (lambda: Blocking([1, 1], [2, 3]), None, ["1/2", "1/3"]),
        (lambda: Blocking([1, 1], [2, 3]), 7, ["4/7", "3/7"]),
        (lambda: Blocking([1, 1], [3, 12], history={"a0": [0], "a1": [0]}), 5, ["1/5", 0]),
        (lambda: Blocking([1, 1], [3, COIN]), None, ["1/3", "2/3"]),
        (lambda: Blocking([1, 1], [COIN, {2: 1}]), 3, ["3/4", "2/3"]),
        (lambda: Blocking([1], [{1: "1/3", 2: "2/3"}]), 2, ["2/3"]),
        (lambda: Blocking([1, 1], [2, 3], Knapsack([1, 3], 2)), None, ["1/2", 0]),
        (lambda: Recharging(CURVES), None, [1, 1]),
        (lambda: Recharging(CURVES), 5, ["7/5", "7/5"]),
        (lambda: Recharging(CURVES, start="just_played"), 5, [1, 1]),
        (lambda: Recharging(CURVES, history={"a0": [-1]}), 5, ["6/5", "6/5"]),
        (lambda: Recharging(CURVES, quotas=EVERY_FOURTH), 5, ["7/5", "6/5"]),
        (lambda: Recharging(CURVES, Knapsack([1, 1], 1)), 5, ["7/5", "6/5"]),
    ],
)
def test_each_arm_has_its_budget(make, horizon, budgets):
    exact = ProblemLp(make(), horizon, exact=True).budgets.tolist()
    assert exact == fractions(budgets).tolist() and all(type(budget) is Fraction for budget in exact)
    assert ProblemLp(make(), horizon, exact=False).budgets.tolist() == pytest.approx(exact)


def test_a_budget_with_too_many_digits_is_only_given_in_floats():
    problem = Blocking([1], [{1: Fraction(1, 10**99), 2: 1 - Fraction(1, 10**99)}])
    assert ProblemLp(problem, 100, exact=False).budgets[0] == pytest.approx(0.5)
    with pytest.raises(OutOfReachError):
        ProblemLp(problem, 100, exact=True)


@pytest.mark.parametrize(
    "settings, horizon, limits, needs_mix",
    [
        ({"k": 2}, None, [([0, 1, 2], 1, 2)], False),
        ({"k": 5}, None, [([0, 1, 2], 1, 3)], False),
        ({"k": 3, "quotas": EVERY_FOURTH}, None, [([0], -1, "-1/4"), ([0], 1, "1/2")], False),
        (
            {"k": 2, "quotas": [Quota([1], window=3, at_most=1)]},
            7,
            [([0, 1, 2], 1, 2), ([1], 1, "3/7")],
            False,
        ),
        ({"k": 3, "quotas": [Quota([1, 2], at_least=2)]}, 7, [([1, 2], -1, "-2/7")], False),
        ({"k": 3, "quotas": [Quota([2], rounds=[1], at_most=0)]}, 7, [([2], 1, "2/7")], False),
        ({"k": 3, "quotas": EVERY_FOURTH, "history": {"a0": [0]}}, 3, [([0], 1, "1/3")], False),
        ({"constraint": Partition([([0, 2], 1), ([1], 1)])}, None, [([0, 2], 1, 1)], False),
        ({"constraint": Matching([(0, 1), (1, 2), (1, 1)])}, None, [([0, 1], 1, 1)], False),
        ({"constraint": Matching([(0, 1), (0, 1), (2, 3)])}, None, [([0, 1], 1, 1)] * 2, False),
        ({"constraint": Matching(TRIANGLE)}, None, [], True),
        ({"constraint": Graphic(TRIANGLE)}, None, [], True),
    ],
)
def test_the_constraint_and_the_quotas_give_the_limits(settings, horizon, limits, needs_mix):
    lp = ProblemLp(Blocking([1, 1, 1], [1, 2, 3], **settings), horizon, exact=True)
    expected = [(arms, sign, Fraction(upper)) for arms, sign, upper in limits]
    assert [(arms.tolist(), sign, upper) for arms, sign, upper in lp.limits] == expected
    assert lp.needs_mix == needs_mix


def test_a_primal_solution_must_meet_every_row():
    lp = ProblemLp(Recharging([["1/3", 2, 3], [1, 5, 5]], quotas=EVERY_FOURTH), None, exact=True)
    assert primal(lp, [["1/4", 0, "1/4"], [0, HALF, 0]]) == Fraction(10, 3)
    tiny = Fraction(1, 10**30)
    for x in (
        [[0, HALF, 0], [-tiny, HALF, 0]],
        [[0, 0, Fraction(1, 3) + tiny], [0, 0, 0]],
        [[HALF + tiny, 0, 0], [0, 0, 0]],
        [[Fraction(1, 4) - tiny, 0, 0], [0, 0, 0]],
        [[HALF, 0, 0], [HALF + tiny, 0, 0]],
    ):
        assert primal(lp, x) == -math.inf
    assert primal(ProblemLp(Blocking([1, 1], [2, 2]), None, exact=True), [[HALF, 0], [0, 0]]) == -math.inf


def test_a_solution_in_floats_may_pass_a_limit_only_by_a_small_share():
    lp = ProblemLp(Blocking([3], [1000]), 2000, exact=False)
    assert primal(lp, [1e-3 * (1 + 1e-10)]) == pytest.approx(6)
    assert primal(lp, [1e-3 * (1 + 1e-8)]) == -math.inf


def test_the_rates_must_be_those_of_a_mix_of_feasible_sets():
    lp = ProblemLp(Blocking([3, 2, 1], [2, 1, 1], Graphic(TRIANGLE)), None, exact=True)
    rates, mix = [HALF, 1, HALF], {(0, 1): HALF, (1, 2): HALF}
    assert primal(lp, rates, mix) == 4 and primal(lp, [0, 1, 0], mix | {(0,): 0}) == 2
    for other in (
        {(0, 1, 2): 1},
        {(0, 1): 1, (1, 2): HALF},
        {(0, 1): 1, (1, 2): HALF, (): -HALF},
        {(0, 1): 1},
        {(0, 1, 1): HALF, (2,): HALF},
    ):
        assert primal(lp, rates, other) == -math.inf


def test_no_arm_is_dropped_from_a_path():
    lp = ProblemLp(Blocking([5, -1], [1, 1], Paths({1: ("s", "t")}, {0: ("s", "t")})), None, exact=True)
    assert primal(lp, [1, 1], {(0, 1): 1}) == 4 == dual(lp, prices=[5, -1])
    assert primal(lp, [1, 0], {(0, 1): 1}) == -math.inf


def test_the_dual_value_is_what_each_earner_can_collect():
    lp = ProblemLp(Recharging(CURVES, quotas=EVERY_FOURTH), 8, exact=True)
    # The limits are 1, −1/4 and 1/2, and the budgets are 10/8 and 9/8. The arms pay 1/2 and 2 for a play.
    collected = 2 - Fraction(2, 4) + HALF / 2
    kept = Fraction(10, 8) * Fraction(5, 6) + Fraction(9, 8) * Fraction(3, 2)
    assert dual(lp, [2, 2, HALF]) == 8 * (collected + kept)
    assert dual(lp, [9, -4, -1]) == 8 * 9  # A negative multiplier counts as 0, and no arm need be played.


def test_the_mix_collects_the_prices_of_its_heaviest_set():
    lp = ProblemLp(Blocking([3, 2, 1], [2, 1, 1], Graphic(TRIANGLE)), None, exact=True)
    assert dual(lp, prices=[1, 1, 1]) == 4
    assert dual(lp, prices=["1/2", "7/3", "-1/5"]) == Fraction(17, 6) + Fraction(5, 4) + Fraction(6, 5)
