import math

import pytest

import planning
import reductions
from planning.files.instances import to_dict
from tests import brute


@pytest.mark.parametrize("kind", ["blocking", "recharging", "matroid"])
def test_the_reported_ratio_is_against_the_true_optimum(kind):
    worst = reductions.hunt("greedy", 3, kind=kind, max_delay=4, trials=150, seed=1)
    ratio = planning.plan(worst, method="greedy").value / brute.optimum(to_dict(worst), None)
    assert worst.about["ratio"] == pytest.approx(ratio)
    assert ratio < 0.95
    assert worst == reductions.hunt("greedy", 3, kind=kind, max_delay=4, trials=150, seed=1)


def test_a_users_function_is_hunted_and_its_instance_shrunk():
    def first_arm_only(problem):
        return [[0]] + [[]] * (int(problem.delays[0]) - 1)

    worst = reductions.hunt(first_arm_only, 4, max_delay=3, trials=200)
    assert worst.about["ratio"] < 0.1
    assert worst.size == 2


def test_a_randomised_method_is_judged_on_its_exact_mean():
    about = reductions.hunt("interleave", 3, max_delay=3, trials=60).about
    assert about["basis"] == "exact mean"
    assert 1 - 1 / math.e <= about["ratio"] < 0.85


def test_the_optimum_behind_a_record_is_verified():
    assert reductions.hunt("greedy", arms=3, trials=100).about["proof"] == "verified"
    assert reductions.hunt("greedy", arms=3, trials=100, verify=False).about["proof"] == "none"
