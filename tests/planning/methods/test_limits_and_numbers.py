import tracemalloc
from itertools import product

import networkx as nx
import numpy as np
import pytest

import planning
from banditplan_base.errors import InputError
from planning.engine.recipes import ONE_ARM
from planning.files.instances import from_dict, to_dict
from planning.methods.planner import value_of
from planning.methods.registry import METHODS
from planning.methods.request import Request
from tests import brute
from tests.steps import result_of

METHOD_NAMES = ["auto", "greedy", "interleave", "exact", "ilp"]


@pytest.mark.sampled(every=12)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("family", ["blocking", "ragged", "graphic", "knapsack", "random-delays", "coverage"])
def test_scaling_the_rewards_scales_the_answer(family, factor):
    problem = planning.random_problem(family, 2)
    data = to_dict(problem)
    for arm in data["arms"]:
        arm |= {key: (np.array(arm[key]) * factor).tolist() for key in ("reward", "payoffs") if key in arm}
    if family == "coverage":
        data["function"]["weights"] = {item: w * factor for item, w in data["function"]["weights"].items()}
    for method, horizon in product(METHOD_NAMES, (None, 6)):
        if not METHODS[method].refuses(Request.of(problem, horizon)) and (horizon or method != "ilp"):
            plain, scaled = (planning.plan(p, horizon, method) for p in (problem, from_dict(data)))
            assert (scaled.value / factor, scaled.bound / factor) == pytest.approx((plain.value, plain.bound))
            assert scaled.status == plain.status
            assert planning.check(scaled.problem, scaled).ok


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize(
    ("problem", "rate"),
    [
        (planning.Blocking([2], [3]), 2 / 3),
        (planning.Blocking([1, 2], [1, 2], k=50), 2),
        (planning.Blocking([0, 0], [1, 2]), 0),
        (planning.Blocking([-1, -2], [1, 2]), 0),
        (planning.Blocking([1, 1, 1, -1], [2, 2, 2, 1]), 1),
        (planning.Recharging([[-1, -2]]), 0),
        (planning.Recharging([[0]], k=3), 0),
        (planning.Welfare(planning.Coverage([[], []]), [1, 2]), 0),
        (planning.Blocking([0, 0], [1, 2], planning.Matching([(0, 1), (1, 2)])), 0),
    ],
)
def test_corner_cases_work_under_every_method(problem, rate):
    for horizon in (None, 6):
        results = planning.compare(problem, horizon)
        assert (results["auto"].status, results["auto"].value) == (
            "optimal",
            pytest.approx(rate * (horizon or 1)),
        )
        assert all(0 <= result.gap <= 1 and planning.check(problem, result).ok for result in results.values())


@pytest.mark.slow
@pytest.mark.parametrize("delays", [[10**9, 2, 3], [10**9] * 3, [100_003, 100_019, 100_043], [97, 101, 103]])
@pytest.mark.parametrize("horizon", [None, 50])
def test_huge_delays_do_not_allocate_by_their_size(delays, horizon):
    problem = planning.Blocking([3, 2, 1], delays)
    for method in METHODS.values():
        if not method.refuses(Request.of(problem, horizon)) and (horizon or not method.exhaustive):
            tracemalloc.start()
            result = result_of(method, problem, horizon, effort=0.01)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 300e6, method.name
            assert result.value <= result.bound


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: planning.plan(planning.example("playlist"), 10**12), "over the limit of 10,000,000"),
        (lambda: planning.plan(planning.example("playlist"), 10**6, "ilp"), "coefficients, over the limit"),
        (lambda: planning.plan(planning.Blocking([1] * 1000, [1] * 1000, k=1000), 10**7), "plays"),
        (lambda: planning.Recharging([[0.0] * 20_000] + [[0.0]] * 20_000), "arms × 20,000 delays"),
        (lambda: planning.plan(planning.example("playlist"), method="gredy"), "did you mean 'greedy'"),
        (lambda: planning.plan(planning.example("taxis"), method="interleave"), "needs fixed delays"),
    ],
)
def test_what_is_past_a_limit_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_users_own_parts_plan_like_the_built_in_ones():
    graph, rewards, delays = nx.complete_graph(4), [6, 5, 4, 3, 2, 1], [2, 3, 1, 2, 3, 2]
    graphic = planning.Graphic(graph)
    rank = planning.WeightedRank(graphic, rewards)
    problems = [
        planning.Blocking(rewards, delays, graphic),
        planning.Blocking(rewards, delays, planning.IndependenceOracle(lambda s: graphic.feasible(list(s)))),
        planning.Welfare(rank, delays),
        planning.Welfare(planning.CustomFunction(rank, 6), delays),
    ]
    optimum = brute.optimum(to_dict(problems[0]), 5)
    for problem in problems:
        assert [planning.plan(problem, 5, method).value for method in ("auto", "ilp")] == pytest.approx(
            [optimum] * 2
        )
        task = Request.of(problem, 5, effort=0.01)
        assert 0.8 * optimum <= value_of(task, ONE_ARM.run(task)) <= optimum


def test_a_users_infeasible_schedule_is_never_returned():
    with pytest.raises(planning.InfeasibleError, match="round 2 plays 'a0' while it is blocked"):
        planning.plan(planning.Blocking([1], [2]), 2, lambda problem, horizon: [[0]] * horizon)
