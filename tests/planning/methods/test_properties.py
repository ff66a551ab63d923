"""What must hold of `auto` on any problem, tried on seeded small ones."""

import random
from fractions import Fraction

import highspy
import numpy as np
import pytest

import planning
from planning.engine.bounds.overlap.column_generation import GroupColumnGeneration
from planning.files.instances import from_dict, to_dict
from planning.methods.registry import METHODS
from planning.relaxation.solve import with_relaxation
from tests import brute, cases
from tests.steps import listed, result_of

KINDS = ["blocking", "rested", "just_played", *cases.FUNCTIONS]


def shuffled(data, seed):
    return from_dict(data | {"arms": random.Random(seed).sample(data["arms"], len(data["arms"]))})


def briefly(problem, horizon, name="auto", effort=0.03):
    return result_of(METHODS[name], problem, horizon, effort=effort)


@pytest.mark.sampled(every=51)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", [*KINDS, "random"])
def test_shuffling_the_arms_changes_no_value(kind, tag):
    """With so little work the searches are far from done, so only the canonical order can make them agree."""
    data = cases.instance(1, kind, tag, arms=4 if kind == "random" else 9, longest=7)
    for horizon in (15, None)[: 1 + (tag == "at_most")]:
        for name in ("auto", "greedy", "interleave", "priced")[: 1 if kind == "random" else 4]:
            results = [briefly(shuffled(data, seed), horizon, name) for seed in range(2)]
            assert results[0].value == pytest.approx(results[1].value, rel=1e-12), name
            if name == "auto":
                assert results[0].bound == pytest.approx(results[1].bound, rel=1e-12)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("family", ["blocking", "step", "coverage"])
def test_the_order_changes_nothing_without_names_either(family):
    problem, order = planning.random_problem(family, arms=25, max_delay=9).replace(k=3), np.arange(25)[::-1]
    if family == "coverage":
        covers, weights = problem.function.covers[::-1], to_dict(problem)["function"]["weights"]
        other = planning.Welfare(planning.Coverage(covers, weights), problem.delays[order], k=3)
    elif family == "step":
        other = planning.Recharging(problem.payoffs[order], k=3)
    else:
        other = planning.Blocking(problem.rewards[order], problem.delays[order], k=3)
    one, two = briefly(problem, 40), briefly(other, 40)
    assert (one.value, one.bound) == pytest.approx((two.value, two.bound), rel=1e-12)
    assert planning.check(other, two.to_dict()).ok


def test_equal_rewards_fill_every_round_in_any_order():
    """Kawamura and Kobayashi (2025): any delays of density 1.265 or more can."""
    for seed in range(20):
        rng, delays = random.Random(seed), []
        while sum(Fraction(1, delay) for delay in delays) < 1.265:
            delays.append(rng.randint(2, 30))
        result = planning.plan(planning.Blocking([1] * len(delays), delays))
        assert (result.status, result.value) == ("optimal", 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "rested", "coverage", "budget_additive"])
def test_a_looser_max_period_never_earns_less(kind):
    for seed, tag in enumerate(["at_most", "at_most", "matching", "knapsack"]):
        data = cases.instance(seed, kind, tag, arms=5, longest=6)
        values = [planning.plan(from_dict(data), max_period=most).value for most in (1, 2, 4, 5, 7, 10, None)]
        assert np.all(np.diff(values) >= -1e-9)


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("most", [8, 9, 10, 13])
def test_a_short_perfect_rota_is_found_under_any_limit_that_allows_it(most):
    problem = planning.Recharging([[*range(1, a + 1), 0] for a in (4, 4, 6, 8, 10)])
    assert planning.plan(problem, max_period=most).value == 5


def proved_at_the_root(problem, horizon, path):
    planning.export_ilp(problem, path, horizon)
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "mip_max_nodes": 1, "mip_rel_gap": 1e-9}.items():
        highs.setOptionValue(option, value)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_auto_proves_whatever_the_ilp_proves_at_the_root(kind, tmp_path):
    proved = 0
    for seed, tag in enumerate(cases.CONSTRAINTS):
        problem = from_dict(cases.instance(seed, kind, tag, arms=13, longest=7))
        if (optimum := proved_at_the_root(problem, 6, tmp_path / "model.lp")) is not None:
            result, proved = planning.plan(problem, 6), proved + 1
            assert (result.status, result.value) == ("optimal", pytest.approx(optimum)), tag
    assert proved >= 4


@pytest.mark.slow
def test_one_round_of_many_facilities_is_proved():
    places = np.random.default_rng(0).random((18, 2))
    scores = (100 - 70 * np.linalg.norm(places[:, None] - places, axis=2)).round()
    best = max(
        scores[list(chosen)].max(axis=0).sum() for chosen in brute.subsets(range(18)) if len(chosen) == 6
    )
    result = planning.plan(planning.Welfare(planning.FacilityLocation(scores), [1] * 18, k=6), 1)
    assert (result.status, result.value) == ("optimal", best)


@pytest.mark.slow
def test_one_round_of_a_hundred_facilities_is_proved():
    places = np.random.default_rng(0).random((100, 2))
    nearness = (300 - 200 * np.linalg.norm(places[:, None] - places, axis=2)).round()
    problem = planning.Welfare(planning.FacilityLocation(nearness.tolist()), [1] * 100, k=10)
    assert planning.plan(problem, 1).status == "optimal"


@pytest.mark.slow
def test_the_groups_opening_cuts_keep_to_their_work_on_a_large_matroid():
    problem = planning.random_problem("graphic", vertices=45, max_delay=10)
    task = with_relaxation(listed(problem))
    assert GroupColumnGeneration(task, None).bound >= planning.upper_bound(problem, method="lp").value * (
        1 - 1e-9
    )
    assert task.clock.work < 2
