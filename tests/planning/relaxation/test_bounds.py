from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import planning
from planning.files.instances import from_dict
from planning.model.certificate import Certificate
from planning.relaxation.long_run import extend_to_horizon
from planning.relaxation.solve import at_quota_prices
from planning.relaxation.welfare import compact_bound, cp_bound
from tests import brute, cases
from tests.steps import listed


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_the_hull_lp_equals_the_lp_over_all_feasible_sets(tag):
    for seed in range(5):
        data = cases.instance(seed, "blocking", tag, arms=7, longest=5)
        holds = np.array([[arm["name"] in s for s in brute.Game(data).sets] for arm in data["arms"]])
        rewards, caps = np.array([(arm["reward"], 1 / arm["delay"]) for arm in data["arms"]]).T
        best = -linprog(-rewards @ holds, np.vstack([holds, np.ones(holds.shape[1])]), [*caps, 1]).fun
        assert planning.upper_bound(from_dict(data), method="lp").value == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("tag", cases.FUNCTIONS)
def test_the_compact_bound_lies_above_cp(tag):
    for seed, rule in enumerate(["at_most", "graphic", "knapsack"]):
        task = listed(from_dict(cases.instance(seed, tag, rule, arms=6)), 5)
        assert compact_bound(task).value >= at_quota_prices(cp_bound, task).value - 1e-9


def test_cp_by_a_solver_equals_cp_by_enumeration(monkeypatch):
    problem = planning.random_problem("coverage", arms=7)
    listed = planning.upper_bound(problem, method="cp").value
    monkeypatch.setattr("planning.relaxation.welfare.MAX_LISTED_SETS", 1)
    assert listed - 1e-9 <= planning.upper_bound(problem, method="cp").value <= listed * (1 + 1e-6)


def test_a_large_coverage_bound_is_named_as_the_weaker_one():
    bound = planning.upper_bound(planning.random_problem("coverage", arms=30, items=40), method="lp")
    assert bound.method == "compact"
    assert "weaker than CP" in bound.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("beta", [1, 0.5])
@pytest.mark.parametrize("size", [5, 40])
def test_an_approximate_oracle_never_lowers_the_bound(size, beta):
    rewards, delays = np.linspace(1, 0.5, size), [3] * size
    heaviest = planning.ApproximateOracle(
        lambda w: [max(w, key=w.get)], lambda s: len(s) <= 4, alpha=0.25, beta=beta
    )
    problem = planning.Blocking(rewards, delays, heaviest)
    result = planning.plan(problem, 9, "greedy")
    assert result.bound >= planning.plan(planning.Blocking(rewards, delays, k=4), 9).value - 1e-9
    assert result.guarantee.ratio == pytest.approx(0.25 * beta / (1 + 0.25 * beta))
    assert planning.check(problem, result).ok


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", "coverage"])
def test_the_long_run_bounds_every_horizon(kind):
    for seed, horizon in product(range(15), (1, 2, 9)):
        data = cases.instance(seed, kind, arms=3)
        long_run = Certificate.by_slot(brute.optimum(data, None), 0.0)
        bound = extend_to_horizon(listed(from_dict(data), horizon), long_run).bound
        assert bound >= brute.optimum(data, horizon) - 1e-9


@pytest.mark.slow
def test_a_very_long_horizon_inherits_the_long_runs_proof():
    assert planning.plan(planning.example("playlist"), 200_000).gap < 1e-4
