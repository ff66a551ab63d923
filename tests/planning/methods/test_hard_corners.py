"""Inputs on which a bound, a status or a guarantee is easy to get wrong."""

import pytest

import planning
from planning.engine.bounds.overlap.step import Overlap
from planning.files.instances import to_dict
from tests import brute
from tests.steps import in_turn, listed


@pytest.mark.parametrize(
    ("rewards", "delays"), [([1, 1], [2, 2]), ([1, 1, 0.5], [4, 4, 2]), ([1, 1, 0.9, 0.9], [5, 5, 3, 3])]
)
def test_overlapping_groups_price_identical_arms_apart(rewards, delays):
    problem = planning.Blocking(rewards, delays)
    assert (
        in_turn(listed(problem), Overlap, work=0.05).bound.value
        >= brute.optimum(to_dict(problem), None) - 1e-9
    )


@pytest.mark.parametrize("method", ["auto", "greedy", "interleave", "periodic"])
@pytest.mark.parametrize(
    ("problem", "optimum"),
    [(planning.Blocking([1, 1, 1], [3, 3, 3]), 1), (planning.Recharging([[-100, -100, 1]]), 1 / 3)],
)
def test_a_guarantee_allows_for_a_period_that_is_too_short(problem, optimum, method):
    result = planning.plan(problem, method=method, max_period=2)
    assert result.value >= 0
    if isinstance(problem, planning.Recharging) and method == "greedy":
        assert result.guarantee is None  # Greedy's theorem is for blocking arms.
    else:
        assert result.guarantee.ratio * optimum > result.value  # So only the additive term can make it true.
        assert result.value >= result.guarantee.ratio * optimum - result.guarantee.additive


def test_a_huge_reward_that_cannot_be_played_does_not_fool_the_ilp():
    problem = planning.Blocking([3e10, 3, 8, 6], [1, 2, 5, 5], planning.Knapsack([2, 1, 1, 1], 1))
    assert planning.plan(problem, 4, "ilp").bound >= 20
    assert (
        planning.plan(
            planning.Blocking([1e10, 0.5, 1, 1], [100, 2, 4, 4]), method="ilp", period=4
        ).period_bound
        >= 0.75
    )


@pytest.mark.slow
def test_a_delay_longer_than_any_cycle_ends():
    result = planning.plan(planning.Blocking([1], [200_000]), method="beam")
    assert (result.value, result.bound) == (0, pytest.approx(1 / 200_000))


def test_check_sees_through_an_optimal_status_and_a_policys_value():
    assert (
        "is false"
        in planning.check(
            planning.Blocking([1], [2]), {"schedule": [[], []], "horizon": 2, "status": "optimal"}
        ).violation
    )
    problem = planning.Blocking([1, 1], [{1: 0.5, 3: 0.5}] * 2)
    forged = planning.plan(problem, method="greedy").to_dict() | {
        "value": 1.0,
        "gap": 0,
        "standard_error": None,
    }
    assert "above what any policy earns" in planning.check(problem, forged).violation


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    ("law", "horizon"),
    [
        ({1: 1 - 1e-8, 1000: 1e-8}, 1000),
        ({1: 0.999999, 10**9: 1e-6}, None),
        ({10**6: 0.5, 2 * 10**6: 0.5}, None),
    ],
)
def test_rare_and_huge_random_delays_keep_an_honest_estimate(law, horizon):
    problem = planning.Blocking([1], [law])
    result = planning.plan(problem, horizon, "greedy")  # With one arm, greedy meets the bound.
    margin = 1e-9 if result.standard_error is None else 4 * result.standard_error
    assert result.bound - margin <= result.value <= result.bound
    assert planning.check(problem, result).ok


def test_huge_losses_spoil_neither_a_proof_nor_its_check():
    payoffs = [[0.598, -1e16, 0.884, 1], [-1e6, -10, 1], [-1e6, 1, -1e16], [0.388], [0.598, 0.727, 0.884, 1]]
    assert planning.plan(planning.Recharging(payoffs, k=2), method="exact").status == "optimal"
    paths = planning.Paths({2: (2, 1), 3: (0, 1)}, {0: (0, 2), 1: (0, 2)})
    problem = planning.Recharging([[1], [0.851], [0.096], [-1e6, 1, -0.013]], paths, start="just_played")
    assert planning.check(problem, planning.plan(problem, 3)).ok
