import math
from itertools import combinations

import numpy as np
import pytest

import planning
from planning import bandits
from planning.bandits.learners.regret_bounds import least_gaps


def forms(problem, policy, horizon):
    found = planning.simulate(problem, policy, horizon, 1, points=1)
    return {bound.form: bound.values[-1] for bound in found.paper_curves}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["ucb-greedy", "interleaved-ucb", "cbbsd-ucb"])
def test_every_bound_holds_from_the_first_round(policy):
    rng = np.random.default_rng(0)
    drawn = [(rng.random(size).round(2), rng.integers(1, 8, size)) for size in rng.integers(1, 6, 60)]
    for means, delays in [([0.01, 0.82], [2, 6]), ([0, 0, 0, 1], [1, 1, 1, 1]), *drawn]:
        for horizon in (1, 2, 60):
            found = planning.simulate(planning.Blocking(means, delays), policy, horizon, 8, jobs=1)
            for bound in found.paper_curves:
                assert np.all(found.bands(bound.regret)["mean"] <= bound.values + 1e-9)


def test_free_exploration_leaves_a_constant_when_every_arm_must_be_played():
    problem = planning.Blocking([0.9, 0.6, 0.1], [4, 4, 4])
    short, long = (forms(problem, "ucb-greedy", horizon) for horizon in (400, 40_000))
    step = long["without free exploration"] - short["without free exploration"]
    assert step == pytest.approx(32 * math.log(100) * (1 / 0.3 + 1 / 0.8 + 1 / 0.5))
    # Two arms, with ε = ½: c = 2/Δ², and the gap's term is Δ/2 · 2c · ln 2c.
    found = forms(planning.Blocking([1, 0], [2, 2]), "ucb-greedy", 1000)["with free exploration"]
    assert found == pytest.approx(2 * math.log(4) + 2 * 1.0823232 / 16 + 1.2020569 * 2 / 8 + 1)


@pytest.mark.parametrize("family", ["blocking", "knapsack", "matching", "graphic"])
def test_the_least_gaps_are_those_of_the_definition(family):
    problem = planning.random_problem(family, 3)
    subsets = [set(s) for size in range(7) for s in combinations(range(6), size)]
    values = [(s, problem.rewards[list(s)].sum()) for s in subsets if problem.constraint.feasible(list(s))]
    least = np.full(6, math.inf)
    for free in subsets:
        inside = [(s, value) for s, value in values if s <= free]
        best = max(value for _, value in inside)
        for arm, gap in ((arm, best - value) for s, value in inside for arm in s if best - value > 1e-9):
            least[arm] = min(least[arm], gap)
    assert least_gaps(problem) == pytest.approx(least)


def test_the_gap_dependent_bound_grows_as_theorem_7_says():
    short, long = (forms(planning.Blocking([0.9, 0.4], [2, 2]), "cbbsd-ucb", T) for T in (100, 10_000))
    assert long["gap-dependent"] - short["gap-dependent"] == pytest.approx(24 * math.log(100) / 0.5)


def test_alpha_is_what_the_full_information_policy_is_known_to_reach():
    assert planning.simulate(planning.Blocking([1] * 3, [2, 3, 6]), "replan", 600, 1).alpha == pytest.approx(
        7 / 8
    )
    assert planning.simulate(planning.Recharging([[0.9, 0.1], [0.5, 0.6]]), "etc", 50, 1).alpha == 0
    forced = planning.Blocking([0.5, -0.5], [2, 2])
    assert planning.simulate(forced, "cucb", 50, 1, bases=True).alpha == 0


def test_the_ceiling_for_bases_counts_the_losses_that_they_force():
    problem = planning.Blocking([0.5, -0.5, -0.6], [1] * 3, k=2)
    found = planning.simulate(problem, "cucb", rewards=bandits.Gaussian(), bases=True)
    assert found.final("alpha_regret").value == pytest.approx(found.regret)
    assert 20 < found.regret < 200
