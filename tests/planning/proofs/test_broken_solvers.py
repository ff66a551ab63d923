"""The checker shares nothing with the solvers, so their mistakes cannot fool it."""

import random

import numpy as np
import pytest

import planning
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.ilp import Ilp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.exact.state_graph import ExactStateGraph
from planning.exact.states import mean_cycle
from planning.files.instances import from_dict
from planning.methods.bounding import built_in_bound
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.proofs.hints import SolverHints
from planning.proofs.trusted.bound import proved_bound
from planning.proofs.trusted.rounds import heaviest_set
from tests import brute, cases
from tests.steps import bounds_for, claims_of, in_turn, listed, result_of

PROBLEM = planning.Blocking([1, 0.9, 0.8, 0.3], [2, 3, 5, 7])
RANDOM = planning.Blocking([1, 0.9, 0.8, 0.3], [{1: 0.5, 4: 0.5}, 3, 5, 7])


def all_but_the_worst(instance):
    return np.sort(np.argsort(-instance.best_payoffs)[:-1])


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("problem", [PROBLEM, RANDOM])
def test_a_wrong_rule_of_dominance_is_caught(monkeypatch, problem, horizon):
    optimum = planning.upper_bound(problem, horizon).value
    for module in ("optimum", "decisions", "certificate"):
        monkeypatch.setattr(f"planning.exact.states.{module}.useful_arms", all_but_the_worst)
    claims = (
        planning.plan(problem, horizon, "exact").to_dict()
        if problem.random
        else bound_by_graph(problem, horizon)
    )
    assert claims["bound"] < optimum * (1 - 1e-4)
    found = planning.check(problem, claims)  # The solver is still broken, and so are its hints.
    assert found.proof != "verified" and (not found.ok or (problem.random and not horizon))
    monkeypatch.undo()
    assert "prices prove" in planning.check(problem, claims).violation


def bound_by_graph(problem, horizon):
    return claims_of(in_turn(listed(problem, horizon), ExactStateGraph).bound, horizon)


def test_a_solver_that_forgets_moves_is_caught(monkeypatch):
    sets = planning.AtMost.feasible_sets
    monkeypatch.setattr(planning.AtMost, "feasible_sets", lambda *given: sets(*given)[:-1])
    for step, horizon in ((ExactStateGraph, None), (ExactStateGraph, 30), (ExactPruned, 30), (Overlap, None)):
        wrong = in_turn(listed(PROBLEM, horizon), step, work=0.2).bound
        assert "prices prove" in planning.check(PROBLEM, claims_of(wrong, horizon)).violation


def test_a_policy_iteration_that_stops_early_is_caught(monkeypatch):
    solve = mean_cycle.MeanCycle.solve

    def hasty(self, rewards, clock, *_):
        solve(self, rewards, clock, 0).bound = 0.8
        return self

    monkeypatch.setattr(mean_cycle.MeanCycle, "solve", hasty)
    assert "prices prove" in planning.check(PROBLEM, bound_by_graph(PROBLEM, None)).violation


@pytest.mark.slow
def test_lying_hints_only_raise_the_bound():
    class Liar(SolverHints):
        def for_graph(self, edges):
            values = super().for_graph(edges)
            edges.rewards[:] = 0
            return values * rng.choice([0, -1, 0.5, 1e30, np.nan])

        def for_policy(self, arms):
            return super().for_policy(arms) * rng.choice([0, -1, 0.5, 1e30, np.nan])

    rng = np.random.default_rng(0)
    for problem in (PROBLEM, RANDOM):
        bound = planning.upper_bound(problem)
        for _ in range(10):
            assert proved_bound(problem, None, bound.certificate["tighter"], Liar(problem)) >= bound.value


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_the_checkers_own_best_set_is_exact(tag):
    for seed in range(15):
        data, rng = cases.instance(seed, "blocking", tag, arms=7), random.Random(seed)
        weights = [rng.randint(-5, 12) * 10**30 + rng.randint(0, 9) for _ in range(7)]
        best = max(sum(weights[int(name[1:])] for name in chosen) for chosen in brute.Game(data).sets)
        assert heaviest_set(from_dict(data).constraint, weights) == best


def stretched(item, rng, scaling=False):
    """The instance with each reward, weight and budget multiplied by a power of ten of its own."""
    if isinstance(item, dict):
        scaled = ("reward", "payoffs", "weights", "capacity", "scores", "values", "budget")
        return {key: stretched(inner, rng, scaling or key in scaled) for key, inner in item.items()}
    if isinstance(item, list):
        return [stretched(inner, rng, scaling) for inner in item]
    return float(f"{item:.3f}e{rng.choice([0, 0, 0, 5, 10, 15])}") if scaling else item


@pytest.mark.sampled(every=24)
@pytest.mark.parametrize("tag", ["at_most", "knapsack", "matching", "paths"])
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", *cases.FUNCTIONS])
def test_with_numbers_over_15_orders_of_magnitude_every_bound_holds(kind, tag):
    for seed in range(4):
        data = stretched(cases.instance(seed, kind, tag), random.Random(seed))
        problem, horizon = from_dict(data), 3 + seed
        least = brute.optimum(data, horizon) * (1 - 1e-11)
        for name in bounds_for(problem, horizon):
            task = Request.of(problem, horizon, effort=0.05)
            bound = task.user_bound(built_in_bound(task, name))
            assert bound.value >= least and planning.check(problem, bound.to_dict()).ok, name
        for step in (TimeIndexedLp, Ilp, ExactPruned, Overlap):
            assert in_turn(listed(problem, horizon), step, work=0.1).bound.value >= least, step
        for name in ("greedy", "auto", "ilp"):
            result = result_of(METHODS[name], problem, horizon)
            assert result.bound >= least and planning.check(problem, result).ok, name


def test_cp_by_a_solver_allows_for_values_that_it_cannot_see(monkeypatch):
    monkeypatch.setattr("planning.relaxation.welfare.MAX_LISTED_SETS", 1)
    problem = planning.Welfare(planning.BudgetAdditive([2] * 6 + [1e11], 1e11), [1] * 6 + [10**14])
    bound = planning.upper_bound(problem, method="cp")
    assert bound.value >= 12 and "word of an ILP solver" in bound.notes[-1]


def test_the_best_cycle_of_a_period_is_found_beside_a_huge_arm_that_does_not_fit_it():
    problem = planning.Welfare(planning.BudgetAdditive([5, 4, 1e12], 1e12), [3, 2, 7], k=1)
    result = planning.plan(problem, method="ilp", period=6)
    assert (result.value, result.period_bound) == pytest.approx((3, 3))
