"""Many arms over a few rounds, and runs whose relaxation is stopped early."""

import networkx
import numpy as np
import pytest

import planning
from planning.methods.request import Request
from planning.relaxation.simple import with_simple_bound
from planning.relaxation.solve import relaxation_bound


def medians(points, k, seed):
    places = np.random.default_rng(seed).integers(0, 60, (points, 2))
    distances = np.abs(places[:, None] - places).sum(axis=2)
    return planning.Welfare(planning.FacilityLocation(distances.max() - distances), delays=1, k=k)


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["blocking", "recharging", "matroid", "knapsack", "coverage"])
def test_the_simple_bound_holds_and_is_verified(family, seed):
    problem = planning.random_problem(family, seed=seed, arms=5)
    task = Request.of(problem, 4)
    useless = relaxation_bound(task)
    useless = type(useless)(1e9, "compact", None, useless.rates, useless.prices)
    bound = task.user_bound(with_simple_bound(task, useless))
    best = planning.plan(problem, 4, "exact")
    assert bound.method == "simple" and best.value <= bound.value * (1 + 1e-9)
    claims = best.to_dict() | bound.to_dict() | {"status": "feasible", "method": "greedy"}
    claims = {key: claims[key] for key in ("schedule", "horizon", "value", "bound", "certificate")}
    assert planning.check(problem, claims | {"value": best.value}).proof == "verified"


@pytest.mark.slow
def test_a_run_that_is_stopped_at_once_is_below_the_value_of_all_the_arms():
    problem = medians(120, 8, seed=1)
    result = planning.plan(problem, 2, time_limit=0.01)
    assert result.value <= result.bound < 2 * problem.function.value(range(120))
    assert planning.check(problem, result).proof == "verified"
    assert planning.upper_bound(problem, 2, "compact", time_limit=0.01).value <= 1.05 * result.bound


def wide_matching():
    rng = np.random.default_rng(3)
    edges = list(networkx.gnm_random_graph(70, 600, seed=3).edges)
    return planning.Blocking(rng.random(600).round(4), rng.integers(1, 4, 600), planning.Matching(edges))


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "horizon"), [(medians(130, 26, seed=2), 1), (wide_matching(), 2)])
def test_auto_proves_what_the_ilp_proves_at_once(problem, horizon):
    result = planning.plan(problem, horizon)
    assert result.status == "optimal"
    assert result.value == pytest.approx(planning.plan(problem, horizon, "ilp").value)
