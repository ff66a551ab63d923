"""`relax`, against the bound `lp`, closed forms, and LPs over every feasible set."""

import cvxpy
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import planning
from planning.experiments.families import FAMILIES
from planning.files.instances import from_dict
from tests import brute, cases

SONGS = planning.Blocking({"hit": 4, "ballad": 3, "jingle": 1}, [2, 2, 4])


def assert_value_is_the_bound(problem, horizon):
    bound = planning.upper_bound(problem, horizon, "lp")
    try:
        solution = planning.relax(problem, horizon).solve()
    except planning.InfeasibleError as error:
        assert "quotas" in str(error)
        assert planning.plan(problem, horizon).status == "infeasible"
        return
    assert solution.value == pytest.approx(bound.value, rel=1e-7, abs=1e-9)
    assert solution.is_bound


@pytest.mark.sampled(every=8)
@pytest.mark.parametrize("family", FAMILIES)
def test_unchanged_it_has_the_value_of_the_bound_on_every_family(family):
    for seed, horizon in enumerate([None, 1, 7, None]):
        assert_value_is_the_bound(planning.random_problem(family, seed), horizon)


@pytest.mark.slow
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", "random", "rested", "just_played", *cases.FUNCTIONS])
def test_and_under_every_constraint_with_histories_quotas_and_factors(kind, tag):
    for seed in range(2):
        assert_value_is_the_bound(from_dict(cases.instance(seed, kind, tag, 5)), [None, 5][seed])
        if kind == "random":
            continue
        data = cases.dated(seed, kind, tag, arms=4)
        assert_value_is_the_bound(from_dict(data), 5)
        optimum = brute.dated_optimum(data, 3)
        if optimum is not None and optimum > -np.inf:
            assert planning.upper_bound(from_dict(data), 3, "lp").value >= optimum - 1e-9
        if kind not in cases.FUNCTIONS:
            assert_value_is_the_bound(from_dict(data | {"factors": {"a0": [2, 0.5], "a1": [0, 1]}}), 5)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["coverage", "budget-additive", "facility-location"])
def test_too_many_sets_give_the_compact_form_which_says_so(family):
    problem = planning.random_problem(family, arms=20)
    assert_value_is_the_bound(problem, 9)
    assert "compact" in planning.relax(problem).solve().notes[0]


def best_over_all_sets(problem, floor):
    """The LP over every feasible set with a floor on each rate, by SciPy; None if it is infeasible."""
    sets = [arms for arms in brute.subsets(range(problem.size)) if problem.constraint.feasible(list(arms))]
    holds = np.array([[arm in arms for arms in sets] for arm in range(problem.size)], float)
    values = [
        problem.function(arms) if problem.function else problem.rewards[list(arms)].sum() for arms in sets
    ]
    rows, limits = np.vstack([holds, -holds]), np.append(1 / problem.delays, -floor)
    found = linprog(-np.array(values), rows, limits, np.ones((1, len(sets))), [1])
    return -found.fun if found.success else None


def assert_floors_match_all_sets(problem, floor):
    model = planning.relax(problem)
    model += model.rates >= floor
    expected = best_over_all_sets(problem, floor)
    if expected is None:
        with pytest.raises(planning.InfeasibleError, match=r"infeasible.*you added"):
            model.solve()
    else:
        assert model.solve().value == pytest.approx(expected, abs=1e-7)


@pytest.mark.sampled(every=6)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", "coverage"])
def test_floors_give_the_optimum_over_all_feasible_sets(kind, tag):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        floor = 0.25 * rng.random(6) * (rng.random(6) < 0.5)
        assert_floors_match_all_sets(from_dict(cases.instance(seed, kind, tag, 6, longest=3)), floor)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [planning.Graphic, planning.Matching])
def test_cuts_reach_the_hull_of_forests_and_of_matchings_with_odd_cycles(constraint):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        edges = [*nx.complete_graph(3 + seed % 2).edges, (4, 5), (5, 6), (4, 6), (6, 7), (7, 8), (8, 0)]
        problem = planning.Blocking(rng.random(len(edges)), rng.integers(1, 3, len(edges)), constraint(edges))
        assert_floors_match_all_sets(problem, rng.random(len(edges)) * [0.3, 0.5][seed % 2])


@pytest.mark.parametrize(("scale", "horizon"), [(1, None), (1e-9, 8), (1e12, None)])
def test_a_floor_has_its_price_in_the_users_units(scale, horizon):
    model = planning.relax(planning.Blocking(SONGS.rewards * scale, SONGS.delays, names=SONGS.names), horizon)
    floor = model.rates["jingle"] >= 0.1
    model += floor
    solution = model.solve()
    total_scale = scale * (horizon or 1)
    assert solution.value / total_scale == pytest.approx(3.3)
    assert floor.dual_value / total_scale == pytest.approx(3 - 1)  # The jingle displaces the ballad.
    assert solution.rate("ballad") == pytest.approx(0.4)
    assert not solution.is_bound
    assert "no bound" in repr(solution)


def test_names_index_the_rates_and_the_ages():
    model = planning.relax(planning.Recharging({"a": [1, 3], "b": [1], "c": [0, 0, 4]}))
    model += [model.x["a", 1:] == 0, model.rates[["b", "c"]].sum() <= 0.2]
    assert model.solve().x == pytest.approx(np.array([[0.8, 0, 0], [0, 0, 0], [0, 0, 0.2]]))
    with pytest.raises(planning.InputError, match="'d', which is not an arm"):
        model.rates["d"]


def test_a_replaced_objective_gets_a_solver_that_takes_it():
    model = planning.relax(SONGS)
    model.objective = cvxpy.sum(cvxpy.log(model.rates))
    solution = model.solve()
    assert (solution.solver, solution.is_bound) == ("CLARABEL", False)
    assert solution.rates == pytest.approx([0.375, 0.375, 0.25], abs=1e-4)
    model.objective = cvxpy.Minimize(cvxpy.max(model.rates))
    model += model.reward >= 3
    solution = model.solve()
    assert (solution.solver, solution.value) == ("HIGHS", pytest.approx(0.4))
    result = planning.plan(SONGS, 20, "interleave", relaxed=solution)
    assert result.guarantee.relaxed_value == pytest.approx(20 * 3)
    assert result.bound == 20 * 3.5


def test_bad_changes_are_refused_with_their_cause():
    model = planning.relax(SONGS)
    for change, message in [
        (True, "not a constraint"),
        (cvxpy.square(model.rates[0]) >= 0.1, "convex"),
        (planning.relax(SONGS).rates >= 0.1, "another model"),
    ]:
        with pytest.raises(planning.InputError, match=message):
            model += change
    assert model.solve().is_bound
    for objective, message in [
        (cvxpy.sum_squares(model.rates), "not convex"),
        (model.rates, "not one CVXPY expression"),
        (cvxpy.Variable(), "unbounded"),
    ]:
        model.objective = objective
        with pytest.raises(planning.InputError, match=message):
            model.solve()


def test_the_violation_is_the_worst_miss_and_leaves_the_solution_alone():
    model = planning.relax(SONGS)
    result = planning.plan(SONGS)  # It alternates the hit and the ballad.
    assert model.violation(result) == 0
    model += [model.rates >= 0.1, model.rates["hit"] <= 0.45]
    rates = model.solve().rates
    assert model.violation(result) == pytest.approx(0.1)
    assert model.rates.value == pytest.approx(rates)
    spread = cvxpy.Variable()
    model.constraints[:] = [model.rates["hit"] - model.rates["jingle"] <= spread, spread <= 0.3]
    assert model.violation(result) == pytest.approx(0.1)  # The two rows share the excess of 0.2.


def test_the_violation_reads_the_ages_and_the_reward():
    problem = planning.Recharging([[1, 3], [1]])
    model = planning.relax(problem)
    model += model.x[0, 1] <= 0.2
    assert model.violation(planning.plan(problem)) == pytest.approx(0.3)
    welfare = planning.random_problem("coverage")
    model, result = planning.relax(welfare, 6), planning.plan(welfare, 6, "greedy")
    model += model.reward >= result.value + 2
    assert model.violation(result) == pytest.approx(2)


def test_under_factors_the_violation_uses_the_true_reward():
    problem = planning.Blocking([1, 1], [1, 1], factors={0: [10, 0, 0, 0]})
    model = planning.relax(problem, 4)
    model += model.reward >= 20
    assert model.violation(planning.plan(problem, 4, "tracking", relaxed=model.solve())) == pytest.approx(10)


def test_a_coarse_solver_does_not_pass_a_low_value_off_as_a_bound():
    model = planning.relax(planning.Blocking([1e9, 1, 0.5], [1, 2, 2], planning.Knapsack([9, 1, 1], 1)))
    solution = model.solve("SCS")
    assert solution.is_bound == (solution.value >= 0.75 - 1e-6)
    assert model.solve().value == pytest.approx(0.75)


def test_named_values_meet_their_own_arms():
    floors = pd.Series({"jingle": 0.2, "hit": 0.0, "ballad": 0.0})
    for floor in (
        lambda rates: rates >= floors,
        lambda rates: floors <= rates,
        lambda rates: rates >= {"jingle": 0.2},
        lambda rates: floors - rates <= 0,
        lambda rates: rates @ floors == 0.04,
    ):
        model = planning.relax(SONGS)
        model += floor(model.rates)
        assert model.solve().rates == pytest.approx([0.5, 0.3, 0.2])


def test_the_first_constraint_that_cannot_be_met_is_named():
    model = planning.relax(SONGS)
    model += [model.rates >= 0.1, model.rates["hit"] <= 0.4, model.rates["jingle"] >= 0.3, model.rates <= 1]
    with pytest.raises(planning.InfeasibleError, match="constraint 3 of"):
        model.solve()
