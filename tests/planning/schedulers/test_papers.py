"""The papers' schedulers, against their definitions and their guarantees."""

import numpy as np
import pytest

import planning
import relaxations
from planning.experiments.means import listed_mean
from planning.files.instances import from_dict
from planning.methods.request import Request
from planning.model.evaluate import gaps
from planning.model.problems import instance_of
from planning.schedulers.interleave import INTERLEAVE, critical_periods
from planning.schedulers.whittle import whittle_indices
from tests import cases


def test_the_opening_example():
    problem = planning.Blocking([0.5, 1, 1], [2, 4, 4])
    assert planning.plan(problem, method="oracle-greedy").value == 5 / 8
    assert planning.plan(problem).value == 3 / 4


def test_greedy_meets_its_closed_form_lower_bound():
    for seed in range(30):
        problem = planning.random_problem("blocking", seed)
        order = np.argsort(-problem.rewards)
        rates = 1 / problem.delays[order]
        floor = np.sum(problem.rewards[order] * rates * np.cumprod([1, *(1 - rates[:-1])]))
        assert planning.plan(problem, 1 + seed, "greedy").value >= (1 + seed) * floor - 1e-9


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("kind", [*cases.FUNCTIONS, "blocking"])
def test_interleaving_over_all_offsets_earns_the_multilinear_extension(kind, horizon):
    for seed in range(3):
        data = cases.instance(seed, kind, "graphic")
        problem = from_dict(data if kind == "blocking" else data | {"constraint": None})
        function = getattr(problem, "function", None) or planning.WeightedRank(
            problem.constraint, problem.solo_values()
        )
        expected = (horizon or 1) * relaxations.multilinear(function, 1 / problem.delays).value
        assert listed_mean(Request.of(problem, horizon), INTERLEAVE, 1000).value == pytest.approx(expected)
        assert planning.plan(problem, horizon, "derandomised").value >= expected - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("start", ["rested", "just_played"])
def test_randomize_then_interleave_meets_theorem_4_5(start):
    for seed in range(12):
        problem = planning.random_problem(
            "recharging", seed, arms=4, max_delay=4, k=1 + seed % 2, start=start
        )
        promised = relaxations.gamma(problem.k) * relaxations.lp_k(problem.payoffs, problem.k).value
        assert listed_mean(Request.of(problem, 12), INTERLEAVE, 1000).value >= promised * (12 - 4 + 1) - 1e-9


def test_the_irregular_arm_is_rounded_with_its_lp_weights():
    for seed in range(20):
        problem = planning.random_problem("ragged", seed)
        offered = np.zeros_like(problem.payoffs)
        for chance, periods in critical_periods(instance_of(problem)):
            used = np.flatnonzero(periods)
            offered[used, periods[used] - 1] += chance / periods[used]
        assert offered == pytest.approx(relaxations.lp_k(problem.payoffs).x)


def test_integer_offsets_keep_a_delay_of_ten():
    for seed in range(10):
        rounds = planning.plan(planning.Blocking([1], [10]), 1000, "interleave", seed).rounds
        assert set(np.diff(rounds.times)) == {10}


@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_periodic_policy_is_purely_periodic_and_meets_its_ratio(k):
    for seed in range(10):
        problem = planning.random_problem("recharging", seed, arms=25, max_delay=12, k=k)
        result = planning.plan(problem, method="periodic")
        assert len(set(zip(result.rounds.arms, gaps(result.rounds, cyclic=True), strict=True))) == len(
            set(result.rounds.arms)
        )
        assert result.value >= result.guarantee.ratio * result.bound


def test_the_whittle_index_is_the_price_at_which_playing_and_waiting_tie():
    def plays(row, price):
        values, older = np.zeros(4), [1, 2, 3, 3]
        for _ in range(400):
            values = (values + np.maximum(row - price + values[0], values[older])) / 2
        return row - price + values[0] > values[older]

    payoffs = np.sort(np.random.default_rng(0).random((10, 4)))
    for row, indices in zip(payoffs, whittle_indices(payoffs), strict=True):
        for age, index in enumerate(indices):
            assert (plays(row, index - 0.02)[age], plays(row, index + 0.02)[age]) == (True, False)


def test_a_cycle_that_is_too_long_is_cut_and_its_guarantee_weakened():
    problem = planning.Blocking([1] * 5, [11, 13, 17, 19, 23])
    result = planning.plan(problem, method="interleave", max_period=200)
    assert len(result.schedule) <= 200
    assert result.guarantee.additive > 0
    assert "too long" in result.notes[0]


def test_payoffs_that_fall_lose_the_guarantee_and_say_so():
    result = planning.plan(planning.Recharging([[1, 2, 1]]), method="interleave")
    assert result.guarantee is None
    assert "lapse" in result.notes[0]
