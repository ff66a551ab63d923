import signal
from functools import partial

import pytest

import planning
from planning.engine.best import BestKnown
from planning.engine.recipes import AUTO, BEAM, ONE_ARM
from planning.engine.searches.beam.planner import BeamPlanner
from planning.engine.searches.beam.step import Beam
from planning.exact.states.optimum import graph_optimum
from planning.files.instances import from_dict
from planning.methods.planner import value_of
from planning.methods.request import Request
from planning.model.schedule import Schedule
from planning.relaxation.solve import arm_prices, with_relaxation
from planning.schedulers.greedy import GREEDY
from planning.schedulers.interleave import INTERLEAVE
from tests import brute, cases
from tests.steps import listed


@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played"])
def test_a_beam_wide_enough_for_every_state_is_exact(kind):
    for seed in range(8):
        data = cases.instance(seed, kind) | {"constraint": {"type": "at_most", "k": 1}}
        if kind != "blocking" and not from_dict(data).rising:
            continue
        task = with_relaxation(listed(from_dict(data), 8))
        found = BeamPlanner(task, arm_prices(task), 0).replan(Schedule(8, [], []), 0, 8, 1000, 0.0)
        assert planning.evaluate(from_dict(data), found) == pytest.approx(brute.optimum(data, 8))


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 30, 300, 5000])
@pytest.mark.parametrize("family", ["blocking", "convex", "graphic", "matching", "knapsack", "coverage"])
def test_the_searches_alone_come_close_to_the_optimum(family, horizon):
    task = Request.of(planning.random_problem(family, 1), horizon, effort=0.3)
    optimum = graph_optimum(task).bound
    for method in (ONE_ARM,) if family == "coverage" else (BEAM, ONE_ARM):
        assert not method.refuses(task), method.name
        assert 0.97 * optimum <= value_of(task, method.run(task)) <= optimum * (1 + 1e-9), method.name


@pytest.mark.sampled(every=9)
@pytest.mark.parametrize("horizon", [None, 3, 100])
@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        ("blocking-long", {}),
        ("step", {"arms": 30, "max_delay": 12, "k": 2}),
        ("matching", {"left": 5, "right": 6, "max_delay": 8}),
    ],
)
def test_auto_is_repeatable_and_never_worse_than_greedy_or_interleave(family, sizes, horizon):
    request = partial(Request.of, horizon=horizon, seed=3, max_period=None if horizon else 60, effort=0.02)
    task = request(planning.random_problem(family, **sizes))
    found = AUTO.run(task)
    assert found.schedule == AUTO.run(request(planning.random_problem(family, **sizes))).schedule
    assert len(found.schedule) <= (horizon or 60)
    assert (
        value_of(task, found)
        >= max(value_of(task, method.run(task)) for method in (GREEDY, INTERLEAVE)) - 1e-9
    )


@pytest.mark.slow
def test_auto_proves_most_of_the_optimum_on_long_delays():
    assert planning.plan(planning.random_problem("blocking-long")).gap < 0.02


def test_ctrl_c_returns_the_best_so_far():
    def interrupt(message):
        if message.startswith("beam") and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    sent, problem = [], planning.random_problem("blocking-long")
    result = planning.plan(problem, time_limit=600, progress=interrupt)
    assert (result.interrupted, result.status) == (True, "feasible")
    assert result.value >= planning.plan(problem, method="greedy").value


def test_the_beam_keeps_the_constraint_when_shared_rests_change_its_candidates():
    quotas = [planning.Quota([2, 3], window=5, at_most=1), planning.Quota([1, 2], window=4, at_most=1)]
    partition = planning.Partition([([0, 4], 1)])
    problem = planning.Blocking([5, 5, 7, 9, 1], [1, 2, 2, 1, 1], partition, quotas=quotas)
    task = with_relaxation(listed(problem, 100))
    [schedule] = Beam().run(task, BestKnown.initial(task, task.relaxation.bound), 0.002).schedules
    assert planning.evaluate(problem, list(schedule)) > 0
