import importlib
import math
import random
import sys
from pathlib import Path

import numpy as np
import pytest

import planning
import reductions
from planning.files.instances import to_dict
from tests import brute, own


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "recharging", "matroid"])
def test_the_reported_ratio_is_against_the_true_optimum(kind):
    worst = reductions.hunt("greedy", 3, kind=kind, max_delay=4, trials=150, seed=1)
    ratio = planning.plan(worst, method="greedy").value / brute.optimum(to_dict(worst), None)
    assert worst.about["ratio"] == pytest.approx(ratio)
    assert ratio < 0.95
    assert worst == reductions.hunt("greedy", 3, kind=kind, max_delay=4, trials=150, seed=1)


@pytest.mark.slow
def test_a_users_function_is_hunted_and_its_instance_shrunk():
    def first_arm_only(problem):
        return [[0]] + [[]] * (int(problem.delays[0]) - 1)

    worst = reductions.hunt(first_arm_only, 4, max_delay=3, trials=200)
    assert worst.about["ratio"] < 0.1
    assert worst.size == 2


@pytest.mark.slow
def test_a_randomised_method_is_judged_on_its_exact_mean():
    about = reductions.hunt("interleave", 3, max_delay=3, trials=60).about
    assert about["basis"] == "exact mean"
    assert 1 - 1 / math.e <= about["ratio"] < 0.85


@pytest.mark.slow
def test_the_optimum_behind_a_record_is_verified():
    assert reductions.hunt("greedy", arms=3, trials=100).about["proof"] == "verified"
    assert reductions.hunt("greedy", arms=3, trials=100, verify=False).about["proof"] == "none"


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["matching", "knapsack", "coverage", "budget-additive", "facility-location", "quotas"]
)
def test_every_family_is_hunted_within_its_limits(family):
    worst = reductions.hunt("greedy", 3, family=family, max_delay=4, horizon=8, trials=200)
    optimum = brute.dated_optimum if worst.quotas else brute.optimum
    ratio = planning.plan(worst, 8, "greedy").value / optimum(to_dict(worst), 8)
    assert worst.about["ratio"] == pytest.approx(ratio) and ratio < 1
    assert worst.size <= 3 and worst.delays.max() <= 4


@pytest.mark.slow
def test_a_policy_is_called_verified_only_if_its_value_is_exact():
    def family(rng):
        return planning.Blocking([1, 1, rng.uniform(0.5, 1)], [{3: 0.1, 4: 0.9}, 4, rng.integers(2, 4)])

    about = reductions.hunt(family=family, trials=20).about
    assert (about["basis"], about["proof"]) == ("exact mean", "verified")
    policy = planning.plan(planning.Blocking([3, 2, 1], [{3: 0.1, 4: 0.9}, 4, 2]), method="greedy").policy
    about = reductions.hunt(policy, family=family, trials=20).about
    assert (about["basis"], about["proof"], about["optimum_proof"]) == ("simulation", "sampled", "verified")
    assert about["ratio_low"] < about["ratio"] < about["ratio_high"] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "ratio"),
    [
        ("greedy", {"arms": 6, "kind": "matroid"}, 2 / 3),
        ("greedy", {"arms": 8, "against": "lp"}, 2 / 3),
        ("interleave", {"arms": 3, "kind": "recharging"}, 19 / 27),
    ],
)
def test_the_hunt_starts_from_the_tight_instances_and_ends_in_whole_numbers(method, options, ratio):
    worst = reductions.hunt(method, trials=1, **options)
    assert worst.about["ratio"] == pytest.approx(ratio, abs=2e-4)
    assert not np.any(worst.solo_values() % 1) and worst.about["proof"] == "verified"


@pytest.mark.slow
def test_a_family_of_ones_own_is_searched_and_never_left():
    worst = reductions.hunt(family=own.small, trials=400, seed=2)
    assert worst.about["ratio"] <= 0.8 and 2 <= worst.size <= 4
    assert set(worst.rewards) <= {1, 2, 3, 4, 5} and set(worst.delays) <= {2, 3, 4}


@pytest.mark.slow
def test_the_answer_does_not_depend_on_the_jobs(cli):
    hunt = ("hunt", "--family", "knapsack", "--arms", 4, "--trials", 60, "--no-verify", "--jobs")
    assert cli(*hunt, 1).json == cli(*hunt, 2).json


def test_progress_gives_the_count_and_the_worst_ratio():
    reductions.hunt(arms=3, trials=20, progress=(said := []).append)
    assert "hunting: 15 instances; worst ratio 0.75" in "".join(said)


@pytest.mark.slow
def test_a_users_mean_is_exact_with_rng():
    worst = reductions.hunt(own.offsets, 3, max_delay=3, trials=30)
    assert (worst.about["basis"], worst.about["proof"]) == ("exact mean", "verified")
    assert worst.about["value"] == pytest.approx(own.mean_of_offsets(worst))


@pytest.mark.slow
def test_a_seeded_scheduler_is_judged_on_fresh_draws_though_it_is_not_marked():
    worst = reductions.hunt(own.seeded_offsets, family=own.small, trials=30, precision=0.04)
    about, true = worst.about, own.mean_of_offsets(worst) / brute.optimum(to_dict(worst), None)
    assert (about["basis"], about["proof"]) == ("sampled mean", "sampled")
    assert about["ratio_high"] - 0.04 <= about["ratio_low"] <= true <= about["ratio_high"]


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    "options",
    [
        ("--bound", "tests.own:wrong_if_coprime", "--refute"),
        ("--bound", "tests.own:too_low"),
        ("--against", "tests.own:too_low"),
    ],
)
def test_a_false_bound_is_refuted_and_the_instance_saved(cli, options):
    about = cli("hunt", "--arms", 4, *options, status=1).json["about"]
    saved = planning.read("hunt.refuted.json")
    assert about["refuted"] and about["ratio"] > 1 and saved.size <= 2
    assert brute.optimum(to_dict(saved), None) > getattr(own, options[1].partition(":")[2])(saved, None)


@pytest.mark.slow
def test_a_true_bound_is_not_refuted(cli):
    about = cli("hunt", "--bound", "tests.own:lp", "--refute", "--arms", 3, "--trials", 40).json["about"]
    assert not about["refuted"] and about["ratio"] == pytest.approx(1)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    ("name", "words"), [("raises", "own.py, line"), ("spins", "running"), ("cheats", "round 1")]
)
def test_a_function_that_fails_is_named_and_its_instance_saved(cli, monkeypatch, name, words):
    monkeypatch.setattr("reductions.hunting.objectives.USER_CODE_GRACE_SECONDS", 0.1)
    Path("hunt.failed.json").write_text("kept")
    error = cli("hunt", "-m", f"tests.own:{name}", "--time-limit", 0.5, status=2).err
    assert name in error and words in error
    assert planning.read("hunt.failed-2.json").size >= 3 and Path("hunt.failed.json").read_text() == "kept"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"refute": True}, "--bound"),
        ({"bound": "lp", "against": "lp"}, "one at a time"),
        ({"family": "knapsack", "k": 2}, "parameter"),
        ({"family": "knapsack", "kind": "matroid"}, "drop one"),
        ({"family": lambda rng: 3}, "return a problem"),
        ({"family": own.small, "arms": 1, "trials": 20}, "no instance"),
        ({"method": "interleave", "family": "quotas", "trials": 20}, "quotas"),
        ({"precision": 0}, "precision"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, words):
    with pytest.raises(planning.InputError, match=words):
        reductions.hunt(**options)


def chores(rng):
    """One chore is due in every round, and each has a cost."""
    due = planning.Quota([0, 1, 2], window=1, at_least=1)
    return planning.Blocking([*-rng.integers(1, 5, 2), -7], [*rng.integers(2, 4, 2), 1], quotas=[due])


def first_arm(problem, horizon):
    return [[0]] + [[]] * (horizon - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"against": "lp"},
        {"against": lambda problem, horizon: 0},
        {"bound": "lp"},
        {"bound": lambda problem, horizon: 1, "refute": True},
    ],
)
def test_costs_are_refused_by_their_sign_for_every_objective(asked):
    with pytest.raises(planning.InputError, match=r"negative.*restate costs as rewards"):
        reductions.hunt(family=chores, horizon=4, trials=4, **asked)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["bound", "against"])
def test_a_false_bound_on_costs_is_still_called_false(role):
    with pytest.raises(planning.InputError, match=r"the bound is false.*above -100.*negative") as raised:
        reductions.hunt(family=chores, horizon=4, trials=4, **{role: lambda problem, horizon: -100})
    assert raised.value.problem.size == 3


def test_a_loss_over_an_optimum_of_zero_is_no_ratio():
    with pytest.raises(planning.InputError, match="negative rewards leave an optimum of 0"):
        reductions.hunt(
            first_arm, family=lambda rng: planning.Blocking([-rng.random()], 2), horizon=2, trials=4
        )


@pytest.mark.slow
def test_the_lowest_negative_ratio_is_found_and_the_instances_without_one_are_noted():
    def family(rng):
        # The LP is above the optimum here, so that it makes a negative ratio look higher.
        gain = rng.integers(4)
        return planning.Blocking([-rng.integers(1, 9), gain, gain, 2 * gain], [1, 2, 3, 5])

    about = reductions.hunt(lambda problem: [[0]], family=family, trials=120).about
    assert (about["value"], about["optimum"], about["ratio"]) == (-8, 1, -8)
    assert "makes a loss" in about["notes"][0] and "passed over" in about["notes"][1]


@pytest.mark.slow
def test_a_scheduler_that_draws_from_the_global_generators_gives_one_answer_for_any_jobs():
    randrange = random.randrange  # A pickle of this method would hold a copy of the global generator.

    def one_play(problem, horizon):
        return [[randrange(problem.size)] if np.random.random() < 0.9 else []]

    asked = {"arms": 3, "horizon": 1, "trials": 12, "draws": 50}
    assert reductions.hunt(one_play, jobs=1, **asked) == reductions.hunt(one_play, jobs=2, **asked)


@pytest.mark.slow
def test_the_workers_of_a_hunt_and_a_simulation_see_a_value_that_was_set_here(monkeypatch, tmp_path):
    (tmp_path / "switched.py").write_text("PLAYS = [0]\ndef rule(problem, state): return PLAYS\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("switched")
    module.PLAYS = []
    assert planning.simulate(planning.Blocking([1], 1), module.rule, 10_000, runs=2, jobs=2).reward == 0
    said = []
    asked = {"family": lambda rng: planning.Blocking([1 + rng.random()], 1), "trials": 8, "jobs": 2}
    assert reductions.hunt(module.rule, progress=said.append, **asked).about["ratio"] == 0
    assert "worst ratio 0.0000" in "".join(said)
    del sys.modules["switched"]
