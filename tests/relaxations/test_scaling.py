"""The CVXPY models at any scale of payoffs."""

import math

import cvxpy
import numpy as np
import pytest

import planning
import relaxations

PAYOFFS = np.sort(np.random.default_rng(3).random((7, 4)))


def close(value):
    return pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.sampled(every=3)
@pytest.mark.pulp
@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1, 1e25])
def test_values_duals_and_added_rows_are_in_the_users_units(scale):
    vertex, model = relaxations.lp_k(PAYOFFS * scale, 2), relaxations.lp_k_model(PAYOFFS * scale, 2)
    assert model.solve() == close(vertex.value)
    assert model.objective.value == close(vertex.value)
    assert model.constraints[0].dual_value == close(vertex.price)
    assert model.constraints[1].dual_value / scale == pytest.approx(vertex.gains / scale)
    problem = model.problem(cap := model.objective <= vertex.value / 2)
    assert problem.solve(solver="HIGHS") == problem.value == close(vertex.value / 2)
    assert cap.dual_value == close(1)
    assert model.solve(model.objective >= 2 * vertex.value) == -math.inf
    earned = cvxpy.sum(cvxpy.multiply(PAYOFFS * scale, model.x), axis=1)
    assert model.solve(earned == 0.01 * scale) == close(0.07 * scale)
    closure = relaxations.cp_model(lambda arms: scale * min(1, len(arms)), [0.5, 0.25])
    assert closure.solve() == close(0.75 * scale)


def test_a_ruinous_loss_does_not_hide_the_gains():
    payoffs = np.hstack([np.full((7, 1), -1e6), PAYOFFS * 1e-7])
    assert relaxations.lp_k_model(payoffs).solve() == close(relaxations.lp_k(payoffs).value)


def test_other_solvers_variables_and_kinds_of_row_still_work():
    model, used = relaxations.lp_k_model([[1e-9], [2e-9]]), cvxpy.Variable(2, boolean=True)
    most = cvxpy.Parameter(value=0.5)
    assert model.solve(model.x[:, 0] <= most * used, cvxpy.sum(used) <= 1) == close(1e-9)
    problem = model.problem(cvxpy.norm(model.x[:, 0]) <= 0.5)
    assert problem.solve() == pytest.approx(0.5e-9 * 5**0.5, rel=1e-6, abs=0)
    assert problem.status == "optimal"
    assert relaxations.lp_k_model([[0, 0]]).solve() == 0


def test_the_models_take_ragged_payoffs_blocking_arms_and_feasible_sets():
    ragged, padded = [[1, 4, 2], [0, 1], [1]], [[1, 4, 2], [0, 1, 1], [1, 1, 1]]
    assert relaxations.lp_k(ragged, 2, horizon=5).value == relaxations.lp_k(padded, 2, horizon=5).value
    assert relaxations.lp_k_model(ragged, 2).solve() == close(relaxations.lp_k(padded, 2).value)
    arms = [3, 2, 1], [2, 3, 1]
    expected = relaxations.blocking_lp(*arms, horizon=5).value
    assert relaxations.blocking_lp_model(*arms, horizon=5).solve() == close(expected)
    assert relaxations.cp_model(len, [1, 1, 0.25], sets=[[0], [1, 2]]).solve() == close(1.25)


def small_model():
    """Its optimum is 0.25 · 6 + 0.75 · 2 = 3, and 2 without the first arm."""
    return relaxations.blocking_lp_model([6, 2], [4, 1])


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("size", [1e-25, 1e-12, 1e-9, 1e-6, 1e6, 1e9, 1e12, 1e25])
@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        (lambda x, y, b, s: [x[0] <= s * y, y <= 0.125 / s], 2.5),
        (lambda x, y, b, s: [cvxpy.abs(x[0] - s * y) <= 0, y <= 0.125 / s], 2.5),
        (lambda x, y, b, s: [s * cvxpy.abs(x[0]) <= s / 8], 2.5),
        (lambda x, y, b, s: [cvxpy.norm(s * x[:1]) <= s / 8], 2.5),
        (lambda x, y, b, s: [x[0] <= max(s, 1) * b, x[1] <= max(s, 1) * (1 - b)], 2),
        (lambda x, y, b, s: [max(s, 1 / s) * x[1] + x[0] <= 0.125, x[1] == 0], 0.75),
        (lambda x, y, b, s: [y >= s], 3),
        (lambda x, y, b, s: [y <= s], 3),
    ],
)
def test_rows_of_wild_numbers_are_held_or_refused(rows, optimum, size):
    model = small_model()
    try:
        value = model.solve(rows(model.x, cvxpy.Variable(), cvxpy.Variable(boolean=True), size))
    except relaxations.InputError:
        assert size not in (1e-6, 1e6)
    else:
        assert value == pytest.approx(optimum, rel=1e-5)


def test_a_great_reward_that_is_ruled_out_does_not_hide_the_others():
    model = relaxations.blocking_lp_model([1e13, 1, 3, 2], [1, 1, 2, 4])
    assert model.solve(model.x[0] == 0) == close(2.25)


def test_a_norm_constraint_gets_a_solver_that_can_hold_it():
    model = relaxations.lp_k_model([[3], [4]])
    assert model.solve(cvxpy.norm(model.x[:, 0]) <= 0.2) == pytest.approx(1)
    for wrong in (
        cvxpy.norm(model.x[:, 0]) >= 0.2,
        model.x <= cvxpy.Parameter(),
        model.x,
        model.x <= math.nan,
    ):
        with pytest.raises(relaxations.InputError):
            model.solve(wrong)


def test_cones_finite_sets_and_faint_tie_breakers():
    model = relaxations.lp_k_model([[3], [4]])
    assert model.solve(cvxpy.SOC(cvxpy.Constant(0.2), model.x[:, 0])) == pytest.approx(1)
    choice = cvxpy.FiniteSet(model.x[1, 0], [0, 0.25, 2])
    assert model.solve(choice) == pytest.approx(3.25)
    with pytest.raises(relaxations.InputError, match="cannot"):
        model.solve(choice, cvxpy.norm(model.x[:, 0]) <= 5)
    relaxed = planning.relax(planning.Blocking([6, 2], [4, 1]))
    relaxed.objective = relaxed.reward + 1e-10 * cvxpy.sum(cvxpy.entr(relaxed.rates))
    assert relaxed.solve().value == pytest.approx(3)


def test_infeasible_and_unbounded_are_told_apart():
    model, y = planning.relax(planning.Blocking([6, 2], [4, 1])), cvxpy.Variable(integer=True)
    model.objective = model.reward + y
    with pytest.raises(planning.InputError, match="the model is unbounded"):
        model.solve()
    model += y <= 1e21
    with pytest.raises(planning.InputError, match="too large"):
        model.solve()
    model.constraints[:] = [model.rates[0] >= 0.5]
    with pytest.raises(planning.InfeasibleError):
        model.solve()


def test_a_tiny_gain_of_a_users_variable_is_refused():
    model, y = planning.relax(planning.Blocking([6, 2], [4, 1])), cvxpy.Variable(bounds=[0, 1e12])
    model.objective = model.reward + 1e-12 * y
    with pytest.raises(planning.InputError, match="as far apart as 1e-12 and 6"):
        model.solve()
