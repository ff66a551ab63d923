import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

import planning
import relaxations
from planning.files.instances import from_dict
from relaxations.closure import table_oracle, tabulate
from relaxations.hull import hull_lp
from relaxations.segments import Segments
from tests import brute, cases


def functions():
    for seed, tag in product(range(4), cases.FUNCTIONS):
        yield from_dict(cases.instance(seed, tag, arms=6)).function, np.random.default_rng(seed).random(6)
    weights, point = np.random.default_rng(0).random((2, 6))
    yield planning.WeightedRank(planning.AtMost(2), weights), point
    yield planning.WeightedRank(planning.Graphic(list(combinations(range(4), 2))), weights), point


@pytest.mark.slow
def test_the_closure_equals_the_full_enumeration_and_brackets_the_extension():
    sets = brute.subsets(range(6))
    holds = np.array([[arm in s for s in sets] for arm in range(6)])
    for function, point in functions():
        values = np.array([function(s) for s in sets])
        full = -linprog(-values, A_eq=np.vstack([holds, np.ones(64)]), b_eq=[*point, 1]).fun
        independent = values @ np.where(holds, point[:, None], 1 - point[:, None]).prod(axis=0)
        assert relaxations.concave_closure(function, point).value == pytest.approx(full)
        assert relaxations.cp_model(function, point).solve() == pytest.approx(full)
        assert relaxations.multilinear(function, point) == (pytest.approx(independent), 0)
        assert independent - 1e-9 <= full <= independent / (1 - 1 / math.e)
        assert relaxations.correlation_gap(function, point).value == pytest.approx(full / independent)


def test_a_sampled_extension_comes_with_an_honest_error_bar():
    value, error = relaxations.multilinear(lambda arms: min(1, len(arms)), [0.05] * 30, samples=4000)
    assert 0 < error < 0.01
    assert abs(value - (1 - 0.95**30)) < 4 * error


def test_column_generation_has_a_true_bound_at_every_iteration():
    function, point = next(functions())
    segments, oracle = Segments.capped(np.zeros(6), point), table_oracle(tabulate(function, 6))
    bounds = [hull_lp(segments, oracle, sign=-1, calls=calls).value for calls in range(0, 90, 3)]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] > bounds[-1] == pytest.approx(relaxations.cp_model(function, point).solve())
