"""The CVXPY models at any scale of payoffs."""

import math

import cvxpy
import numpy as np
import pytest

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
