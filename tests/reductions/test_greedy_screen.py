"""The shortcut that steers a hunt for greedy agrees with the planner."""

import copy
import math

import numpy as np
import pytest

import planning
import reductions
from planning.model.problems import instance_of
from planning.runtime.clock import Clock
from planning.schedulers.greedy import GREEDY
from reductions.hunting import objectives
from reductions.hunting.greedy_screen import screen_greedy


def problem_with_ties(kind, rng):
    """Payoffs are small whole numbers, so that greedy's way of breaking ties matters."""
    arms, k = int(rng.integers(1, 7)), int(rng.integers(1, 4))
    if kind == "recharging":
        payoffs = [rng.integers(4, size=rng.integers(1, 5)).tolist() for _ in range(arms)]
        return planning.Recharging(payoffs, k=k, start=str(rng.choice(["rested", "just_played"])))
    rewards, delays = rng.integers(4, size=arms), rng.integers(1, 6, arms)
    if kind == "blocking":
        return planning.Blocking(rewards, delays, k=k)
    edges = [tuple(edge) for edge in rng.integers(4, size=(arms, 2)).tolist()]
    return planning.Blocking(rewards, delays, planning.Graphic(edges))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "recharging", "matroid"])
def test_the_screen_gives_the_ratio_or_a_lower_bound_above_the_cutoff(kind):
    rng = np.random.default_rng(0)
    for _ in range(200):
        problem = problem_with_ties(kind, rng)
        value = planning.plan(problem, method="greedy").value
        screened = screen_greedy(instance_of(problem), math.inf)
        if value == 0:
            assert screened is None
            continue
        best = planning.plan(problem)
        assert best.status == "optimal"
        ratio = value / best.value
        assert screened == pytest.approx(ratio, abs=1e-9)
        assert min(0.8, ratio) - 1e-9 <= screen_greedy(instance_of(problem), 0.8) <= ratio + 1e-9


@pytest.mark.parametrize(
    "problem",
    [
        planning.Blocking([1, -1], [2, 2]),
        planning.Blocking([1] * 9, 2),
        planning.Recharging([list(range(200))]),
        planning.Blocking([1, 2], [2, {1: 0.5, 3: 0.5}]),
        planning.Blocking([1, 2], [2, 3], history={"a0": [0]}),
        *(planning.random_problem(family, seed=0) for family in ("coverage", "matching", "quotas")),
    ],
)
def test_other_instances_are_left_to_the_full_score(problem):
    assert screen_greedy(instance_of(problem), math.inf) is None


def test_a_workers_copy_of_greedy_is_screened_but_only_against_the_long_run_optimum(monkeypatch):
    monkeypatch.setattr(objectives, "screen_greedy", lambda instance, cutoff: 0.5)
    problem = planning.Blocking([1, 2], [2, 3])
    objective = objectives.Objective(copy.deepcopy(GREEDY), None, False, None, 0)
    variants = (objective, objective._replace(horizon=5), objective._replace(bound="lp"))
    scorers = [objectives.Scorer(variant, Clock(), 1.0, 16, may_screen=True) for variant in variants]
    assert [scorer.screen(problem, math.inf) for scorer in scorers] == [0.5, None, None]


@pytest.mark.slow
def test_a_false_screen_cannot_change_the_ratio_that_is_reported(monkeypatch):
    monkeypatch.setattr(objectives, "screen_greedy", lambda instance, cutoff: 0.01)
    worst = reductions.hunt("greedy", arms=3, max_delay=4, trials=2000, seed=1)
    ratio = planning.plan(worst, method="greedy").value / planning.plan(worst).value
    assert worst.about["ratio"] == pytest.approx(ratio)


@pytest.mark.slow
def test_a_screened_hunt_does_not_depend_on_the_jobs():
    alone, shared = (reductions.hunt("greedy", kind="matroid", trials=2000, seed=3, jobs=n) for n in (1, 2))
    assert alone == shared
    assert alone.about == shared.about
