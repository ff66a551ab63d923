"""Policies under random delays."""

import math
import pickle
import random

import numpy as np
import pytest

import planning
from planning.files.instances import from_dict, to_dict
from tests import brute

TAXIS = planning.example("taxis")


def driven(policy, rounds, rng):
    ready, total = dict.fromkeys(TAXIS.names, 0), 0
    policy.reset()
    for t in range(rounds):
        for name in policy.step(name for name in ready if ready[name] <= t):
            arm = TAXIS.names.index(name)
            assert ready[name] <= t
            ready[name], total = t + rng.choices(*TAXIS.law(arm))[0], total + TAXIS.rewards[arm]
    return total


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "greedy", "priced"])
def test_a_policy_run_step_by_step_earns_its_value(method):
    result, rng = planning.plan(TAXIS, 8, method), random.Random(0)
    totals = [driven(pickle.loads(pickle.dumps(result.policy)), 8, rng) for _ in range(1000)]
    assert abs(np.mean(totals) - result.value) < 4 * math.hypot(
        np.std(totals) / 1000**0.5, result.standard_error or 0
    )


def test_a_simulated_value_has_an_error_bar_and_is_never_called_optimal():
    # The arms have 3 ** 12 states, which are too many for an exact value.
    result = planning.plan(planning.Blocking([1 / 12] * 12, [{1: 0.5, 3: 0.5}] * 12, k=12), method="greedy")
    assert abs(result.value - 0.5) < 4 * result.standard_error < 0.01
    assert (result.status, result.to_dict()["schedule"]) == ("feasible", None)


@pytest.mark.slow
def test_auto_falls_back_on_index_policies_when_the_states_are_many():
    problem = planning.random_problem("knapsack", arms=30, capacity=25, max_delay=8, random=True)
    result = planning.plan(problem)
    assert 0.9 * result.bound < result.value < result.bound
    assert planning.check(problem, result).ok


def test_welfare_with_random_delays():
    data = to_dict(planning.example("adverts"))
    data["arms"][0]["delay"] = {"1": 0.5, "4": 0.5}
    optimum, greedy = brute.optimum(data, 5), planning.plan(from_dict(data), 5, "greedy")
    assert planning.plan(from_dict(data), 5).value == pytest.approx(optimum)
    assert optimum / 2 < greedy.value < optimum < greedy.bound


def test_a_policy_names_its_arms_rightly_though_the_problem_was_used_before():
    problem = planning.Blocking([1, 5, 3], [{1: 0.5, 2: 0.5}] * 3, names=["low", "high", "mid"])
    planning.bandits.UCBGreedy(problem).choose(["low"])
    policy = planning.plan(problem, 5, "greedy").policy
    assert [policy.step([name]) for name in problem.names] == [["low"], ["high"], ["mid"]]
