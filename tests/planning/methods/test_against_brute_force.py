"""Every scheduler ≤ ILP = dynamic programming = brute force ≤ every bound, on tiny random instances."""

import itertools
from contextlib import suppress

import numpy as np
import pytest

import planning
from planning.engine.bounds.time_indexed_lp.lp import TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.cyclic_ilp import CyclicIlp
from planning.engine.exact.ilp import Ilp
from planning.engine.exact.pruned.step import ExactPruned
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.states.optimum import graph_optimum
from planning.exact.states.sizing import useful_arms
from planning.files.instances import from_dict, to_dict
from planning.methods.bounding import built_in_bound
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.model.problems import instance_of
from planning.proofs.hints import proved_bound
from planning.relaxation.solve import with_relaxation
from tests import brute, cases
from tests.steps import bounds_for, in_turn, listed, result_of, together

KINDS = ["blocking", "rested", "just_played", *cases.FUNCTIONS]
QUICK = 0.002


def tiny(kind, tag):
    for seed in range(8 if tag == "at_most" else 2):
        data = cases.instance(
            seed, kind, tag, arms=5 if tag == "paths" else 4, longest=3 + (tag == "at_most")
        )
        yield seed, data, from_dict(data)


@pytest.mark.slow
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", KINDS)
def test_schedulers_exact_methods_and_bounds_bracket_brute_force(kind, tag):
    for seed, data, problem in tiny(kind, tag):
        for horizon in (1 + seed % 2, 7, None):
            optimum = brute.optimum(data, horizon)
            for method in METHODS.values():
                if method.refuses(Request.of(problem, horizon)) or (method.name == "ilp" and not horizon):
                    continue
                result = result_of(
                    method, problem, horizon, seed, max_period=None if horizon else 100, effort=QUICK
                )
                assert result.value == pytest.approx(brute.replay(data, result.schedule, not horizon))
                assert result.value - 1e-7 <= optimum <= result.bound + 1e-7, method.name
                if method.exhaustive:
                    assert (result.status, result.value) == ("optimal", pytest.approx(optimum)), method.name
                if (claim := result.guarantee) and not claim.in_expectation:
                    assert result.value >= claim.ratio * optimum - claim.additive - 1e-9, method.name
            for name in bounds_for(problem, horizon):
                if name != "overlap":
                    task = Request.of(problem, horizon, effort=0.1 if name != "auto" else 1)
                    bound = task.user_bound(built_in_bound(task, name))
                    assert bound.value >= optimum - 1e-7, name
                    found = planning.check(problem, bound.to_dict())
                    assert found.proof == "verified" and found.certified >= optimum - 1e-7, name


@pytest.mark.sampled(every=41)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "steps",
    [[ExactPruned], [TimeIndexedLp, ExactPruned], [Ilp], [TimeIndexedLp, Ilp]],
    ids=lambda steps: "+".join(step.__name__ for step in steps),
)
def test_each_proving_step_alone_finds_the_optimum(steps, kind, tag):
    for _, data, problem in tiny(kind, tag):
        for horizon in (2, 8):
            best = in_turn(listed(problem, horizon), *steps)
            assert best.value == pytest.approx(brute.optimum(data, horizon), abs=1e-9)
            assert best.value - 1e-9 <= best.bound.value <= best.value * (1 + 1e-6) + 1e-9
            if ExactPruned in steps:
                proved = proved_bound(problem, horizon, best.bound.best_certificate.to_dict())
                assert best.value - 1e-12 <= proved <= best.value * (1 + 1e-6) + 1e-12


@pytest.mark.sampled(every=11)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_time_indexed_lp_bounds_the_optimum_and_its_prices_prove_that(kind, tag):
    for _, data, problem in tiny(kind, tag):
        task, optimum = with_relaxation(listed(problem, 5)), brute.optimum(data, 5)
        lp = TimeIndexedProgram(task, initial_round_model(task.instance))
        for steps in (0, 50, 2000):
            lp.solver.advance(steps, task.clock)
            bound, _ = lp.bound(task)
            assert bound.value >= optimum - 1e-9
            proved = proved_bound(problem, 5, bound.certificate.to_dict())
            assert optimum - 1e-9 <= proved <= bound.certificate.bound + 1e-9
            for t, played in enumerate(graph_optimum(task).schedule):
                assert np.all(lp.solution().bounds_if_played[list(played), t] >= optimum)
            lp.add_cuts(task, 1)


def best_cycle(data, period):
    best = 0
    for cycle in itertools.product(brute.Game(data).sets, repeat=period):
        with suppress(ValueError):
            brute.replay(data, cycle * 3)
            best = max(best, brute.replay(data, cycle, cyclic=True))
    return best


@pytest.mark.sampled(every=24)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", "rested", "coverage"])
def test_the_periods_step_finds_the_best_cycle_that_is_allowed(kind, tag):
    for seed in range(2):
        data = cases.instance(seed, kind, tag, arms=3)
        best = together(listed(from_dict(data), max_period=3), CyclicIlp)
        assert best.finished
        assert best.value == pytest.approx(max(best_cycle(data, 2), best_cycle(data, 3)))


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("kind", ["blocking", "rested", "coverage"])
def test_the_cyclic_ilp_finds_the_best_cycle_of_its_period(kind):
    for seed in range(6):
        data, period = cases.instance(seed, kind, arms=3), 1 + seed % 3
        problem, best = from_dict(data), best_cycle(data, period)
        result = planning.plan(problem, method="ilp", period=period)
        assert result.value == pytest.approx(best) == pytest.approx(result.period_bound, abs=1e-8)
        assert result.bound >= brute.optimum(data, None) - 1e-9


@pytest.mark.sampled(every=8)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_the_optimal_policy_under_random_delays(tag):
    for _, data, problem in tiny("random", tag):
        for horizon in (2, 6, None):
            optimum, result = brute.optimum(data, horizon), planning.plan(problem, horizon, "exact")
            assert (result.status, result.schedule) == ("optimal", None)
            assert result.value == pytest.approx(optimum, abs=1e-8)
            found = planning.check(problem, result)
            assert found.proof == "verified" and found.certified >= optimum - 1e-9
            bound = planning.upper_bound(problem, horizon, "lp")
            assert (
                optimum - 1e-8
                <= proved_bound(problem, horizon, bound.certificate)
                <= bound.value * (1 + 1e-10)
            )


def test_identical_arms_share_states_and_still_give_a_real_schedule():
    for delays, k in (([3, 3, 3, 4, 4], 1), ([4] * 5, 1), ([3] * 5 + [2], 2)):
        problem = planning.Blocking([delay / 4 for delay in delays], delays, k=k)
        for horizon in (9, None):
            found = graph_optimum(listed(problem, horizon))
            optimum = brute.optimum(to_dict(problem), horizon)
            assert planning.evaluate(problem, found.schedule, cyclic=not horizon) == pytest.approx(optimum)
            assert found.bound == pytest.approx(optimum)


def test_dominated_arms_are_dropped_without_changing_the_optimum():
    problem = planning.Blocking([0.9, 0.8, 0.7, 0.6, 0.5], [2, 2, 2, 3, 1])
    assert useful_arms(instance_of(problem)).tolist() == [0, 1, 2]
    assert planning.plan(problem, 7, "exact").value == pytest.approx(brute.optimum(to_dict(problem), 7))


def test_the_graphic_ilp_of_a_larger_graph_agrees_with_the_state_graph():
    rng = np.random.default_rng(0)
    edges = [(i, (i + 1) % 9) for i in range(9)] + [(0, 4), (2, 6)]
    problem = planning.Blocking(rng.random(11), [1] * 9 + [2, 2], planning.Graphic(edges))
    assert planning.plan(problem, 3, "ilp").value == pytest.approx(planning.plan(problem, 3, "exact").value)
