import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import relaxations
from banditplan_base.errors import InputError


def random_payoffs(seed):
    rng = np.random.default_rng(seed)
    table = rng.uniform(-0.2, 1, (rng.integers(1, 12), rng.integers(1, 8))).round(1 + seed % 3)
    return (np.sort(table) if seed % 2 else table), int(rng.integers(1, 5))


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "start"), [(None, "rested"), (3, "rested"), (3, "just_played")])
def test_lp_k_agrees_with_its_cvxpy_model_and_is_a_vertex(horizon, start):
    for seed in range(60):
        payoffs, k = random_payoffs(seed)
        found = relaxations.lp_k(payoffs, k, horizon=horizon, start=start)
        model = relaxations.lp_k_model(payoffs, k, horizon=horizon, start=start)
        assert found.value == pytest.approx(model.solve(), abs=1e-9)
        assert found.value == pytest.approx((horizon or 1) * np.sum(payoffs * found.x), abs=1e-9)
        model.x.value = found.x
        assert all(np.max(row.violation()) < 1e-9 for row in model.constraints)
        # At a vertex, no more variables are positive than rows are tight.
        tight = sum(np.sum(np.abs(row.expr.value) < 1e-9) for row in model.constraints)
        assert np.count_nonzero(found.x) <= tight


def test_a_rested_start_earns_more_than_the_papers_lemma_allows():
    payoffs = [[0, 0, 1], [0, 0, 1]]
    assert relaxations.lp_k(payoffs, horizon=2, start="just_played").value == pytest.approx(4 / 3)
    assert relaxations.lp_k(payoffs, horizon=2).value >= 2


@pytest.mark.parametrize("horizon", [None, 7])
def test_the_blocking_lp_agrees_with_a_solver(horizon):
    rng = np.random.default_rng(0)
    for k in (1, 2, 3, 20):
        rewards, delays = rng.uniform(-0.2, 1, 12), rng.integers(1, 10, 12)
        caps = np.ceil(horizon / delays) if horizon else 1 / delays
        best = -linprog(
            -rewards, np.ones((1, 12)), [k * (horizon or 1)], bounds=[(0, cap) for cap in caps]
        ).fun
        assert relaxations.blocking_lp(rewards, delays, k, horizon=horizon).value == pytest.approx(best)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([[1, math.nan]],), r"\[0, 1\] is nan"), (([[1], []],), "rows of numbers"), (([[1]], 0), "k is 0")],
)
def test_bad_arrays_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        relaxations.lp_k(*arguments)


@pytest.mark.parametrize("horizon", [None, 7])
def test_fractions_give_fractions(horizon):
    rng = np.random.default_rng(0)
    for k in (1, 1, 2, 2, 3, 9):
        table, delays = rng.integers(-2, 9, (5, 4)) * Fraction(1, 7), rng.integers(1, 6, 5)
        found = relaxations.lp_k(table.tolist(), k, horizon=horizon)
        slots = relaxations.blocking_lp(table[:, 0], delays, k, horizon=horizon)
        amounts = [found.value, found.price, *found.shares, *found.gains, *found.x.flat]
        assert {type(own) for own in (*amounts, slots.value, slots.price, *slots.shares)} == {Fraction}
        # The values come from the prices, so a feasible point that earns as much proves them.
        budget = Fraction(horizon + 3, horizon) if horizon else 1
        assert found.x.min() >= 0 and found.x.sum() <= k and max(found.x @ [1, 2, 3, 4]) <= budget
        assert (found.x * table).sum() * (horizon or 1) == found.value
        assert slots.shares.sum() <= k and slots.shares @ table[:, 0] * (horizon or 1) == slots.value
        rounded = relaxations.blocking_lp(table[:, 0].astype(float), delays, k, horizon=horizon)
        assert slots.value == pytest.approx(rounded.value)


def test_one_fraction_is_enough_and_ints_give_floats():
    assert relaxations.blocking_lp([Fraction(1, 3), 0.1], [2, 3]).value == Fraction(1, 5)
    assert type(relaxations.blocking_lp([1, 2], [2, 3]).value) is type(relaxations.lp_k([[1]]).value) is float


@pytest.mark.parametrize("probabilities", [[0.5], [1.5, -0.5], [0.5, 0.4]])
def test_expected_plays_needs_a_distribution(probabilities):
    with pytest.raises(relaxations.InputError, match="add up to 1"):
        relaxations.expected_plays([1, 3], probabilities, 4)
