"""Planted answers, and tight ratios, against measurement."""

import itertools
import math

import numpy as np
import pytest

import planning
import reductions
import relaxations
from planning.experiments.means import listed_mean
from planning.methods.request import Request
from planning.schedulers.interleave import INTERLEAVE


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("pinwheel-split", 1),
        ("pinwheel-split", 20),
        ("pinwheel-unsplit", 13),
        ("pinwheel-unsplit", 18),
        ("pinwheel-no", 4),
        ("pinwheel-no", 9),
        ("cover", 2),
        ("cover", 5),
        ("routable-grid", 3),
        ("crossing-grid", 3),
    ],
)
def test_a_planted_answer_is_the_true_one(name, size):
    reduction = reductions.planted(name, size, seed=size)
    about, answer = reduction.problem.about, reduction.solve()
    assert answer.verdict == about["answer"]
    assert answer.score == about.get("optimum", 0)
    if name.startswith("pinwheel"):
        assert (len(reduction.periods), reduction.density) == (size, 1)


def test_splitting_cannot_reach_the_unsplit_pinwheels():
    assert math.gcd(*reductions.planted("pinwheel-unsplit", 200).periods) == 1


def test_exact_schedules_the_thirteen_class_cover_from_its_instance_alone():
    reduction = reductions.planted("pinwheel-unsplit")
    result = planning.plan(reduction.problem, reduction.horizon, "exact")
    assert (result.status, result.value) == ("optimal", 59)


@pytest.mark.parametrize("size", [2, 3, 8])
def test_the_planted_cover_misleads_greedy(size):
    problem = reductions.planted("cover", size).problem
    assert planning.plan(problem, size, "greedy").value == problem.about["greedy"] < problem.about["optimum"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("greedy", 2),
        ("greedy", 1000),
        ("greedy-worst", None),
        ("greedy-per-round", 3),
        ("greedy-per-round", 7),
        ("matroid-greedy", 2),
        ("matroid-greedy", 3),
        ("matroid-greedy", 4),
    ],
)
def test_a_deterministic_methods_ratio_matches_its_formula(name, size):
    problem = reductions.tight(name, size)
    optimum = planning.plan(problem, method="exact")
    assert optimum.status == "optimal"
    measured = planning.plan(problem, method=problem.about["method"]).value / optimum.value
    assert measured == pytest.approx(problem.about["ratio"], abs=1e-5)


@pytest.mark.parametrize("size", [2, 3, 10])
def test_greedy_tends_to_its_floor_on_staircases(size):
    problem = reductions.tight("greedy-staircase", size)
    turns, first = [], 0
    for _ in range(size):
        count = math.ceil(problem.delays[first] / size)
        turns.append(itertools.cycle(range(first, first + count)))
        first += count
    full = [[next(turns[t % size])] for t in range(5000)]
    assert planning.evaluate(problem, full) / 5000 == pytest.approx(1)
    assert planning.plan(problem, method="greedy").value == pytest.approx(problem.about["ratio"])
    assert reductions.tight("greedy-staircase", 300).about["ratio"] == pytest.approx(1 - 1 / math.e, abs=1e-3)


@pytest.mark.parametrize("size", [6, 9])
def test_greedy_tends_to_one_half_against_the_known_tree_schedule(size):
    problem = reductions.tight("matroid-greedy", size)
    trees = [[f"{t % j}-{j}" for j in range(1, size + 1)] for t in range(math.lcm(*range(1, size + 1)))]
    ratio = planning.plan(problem, method="greedy").value / planning.evaluate(problem, trees, cyclic=True)
    assert ratio == pytest.approx(problem.about["ratio"], abs=1e-5)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    ("name", "size", "k"), [("interleave", 4, None), ("interleave-k", 2, 3), ("interleave-k", 3, 2)]
)
def test_interleaving_over_all_offsets_matches_its_formula(name, size, k):
    problem = reductions.tight(name, size, k=k)
    mean = listed_mean(Request.of(problem), INTERLEAVE, 1000).value
    assert mean / planning.plan(problem).value == pytest.approx(problem.about["ratio"])
    assert reductions.tight(name, 5000, k=k).about["ratio"] == pytest.approx(
        relaxations.gamma(k or 1), abs=1e-4
    )


def test_independent_sampling_matches_its_formula():
    problem = reductions.tight("independent", 6)
    assert planning.plan(problem, 100_000, "independent").value / 100_000 == pytest.approx(
        problem.about["ratio"], abs=0.005
    )


def test_the_clairvoyance_gap_matches_its_formula():
    problem, rounds = reductions.tight("clairvoyance", 5), 200_000
    delays, best = np.random.default_rng(0).choice([1, 5], rounds).tolist(), [0] * (rounds + 5)
    for t in reversed(range(rounds)):
        best[t] = max(best[t + 1], 1 + best[t + delays[t]])
    assert planning.plan(problem).value / (best[0] / rounds) == pytest.approx(
        problem.about["ratio"], abs=0.005
    )


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_the_lps_gap_matches_its_formula(size):
    problem = reductions.tight("lp-gap", size)
    ratio = planning.plan(problem, method="exact").value / planning.upper_bound(problem, method="lp").value
    assert ratio == pytest.approx(problem.about["ratio"])


@pytest.mark.parametrize("size", [2, 3, 10, 60])
def test_the_staircases_ratio_is_within_its_rounding_term(size):
    least = 1 - (1 - 1 / size) ** size
    assert least <= reductions.tight("greedy-staircase", size).about["ratio"] < least + 1 / (4 * size)
