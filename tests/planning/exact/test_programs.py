import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

import planning
from planning.engine.bounds.time_indexed_lp.primal_dual import PrimalDual
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.ilp import Ilp
from planning.exact.ilp.cuts import Separator
from planning.exact.ilp.formulation import formulate
from planning.files.instances import from_dict, to_dict
from planning.model.problems import instance_of
from planning.runtime.clock import Clock
from tests import brute, cases
from tests.steps import in_turn, listed


@pytest.mark.parametrize("family", ["blocking-long", "convex", "knapsack", "coverage"])
def test_the_first_order_steps_reach_the_simplex_methods_value(family):
    program = formulate(instance_of(planning.random_problem(family)), 25, None).program
    matrix, equal = coo_array((program.entries, (program.rows, program.columns))).tocsr(), program.equal
    rows = matrix[~equal], program.limits[~equal], matrix[equal], program.limits[equal]
    value = -linprog(-program.gains, *rows, bounds=np.column_stack((program.lower, program.upper))).fun
    solver = PrimalDual(program, np.zeros(len(program.gains)), np.zeros(len(equal)))
    solver.advance(20_000, Clock())
    assert value - 1e-9 <= program.dual_bound(solver.duals)[0] <= value * (1 + 1e-5)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_a_cut_shuts_out_every_infeasible_set_and_no_feasible_one(tag):
    for seed in range(4):
        data, rng = cases.instance(seed, "blocking", tag, arms=6), np.random.default_rng(seed)
        separator = Separator(from_dict(data).constraint, 6, Clock())
        sets = {
            s: brute.allowed(data["constraint"], [f"a{arm}" for arm in s]) for s in brute.subsets(range(6))
        }
        cuts = {cut for point in rng.random((20, 6)) for cut in separator.violated_cuts(point)}
        for arms, feasible in sets.items():
            cuts.update(found := separator.violated_cuts(np.isin(range(6), arms) * 1.0))
            assert bool(found) != feasible
        for arms in filter(sets.get, sets):
            assert all(sum(c for j, c in cut.terms if j in arms) <= cut.limit for cut in cuts)


def test_the_ilp_step_gives_the_same_answer_from_a_process_of_its_own(monkeypatch):
    problem = planning.Blocking([1, 1, 1], [2, 3, 5])
    monkeypatch.setattr("planning.exact.ilp.cutting_planes._IN_PLACE_NONZEROS", 0)
    best = in_turn(listed(problem, 20), Ilp)
    assert best.finished and best.value == brute.optimum(to_dict(problem), 20)


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("huge", [1e4, 1e7, 1e10, 1e15])
def test_coefficients_that_a_solver_would_drop_never_lower_a_bound(huge):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        function = planning.BudgetAdditive([*rng.integers(1, 30, 3).tolist(), huge], huge)
        room = planning.Knapsack([1, 1, 1, 1 + seed % 2], 1)
        problem = planning.Welfare(function, [*rng.integers(2, 6, 3), 9], room)
        least = brute.optimum(to_dict(problem), 5) * (1 - 1e-12)
        assert in_turn(listed(problem, 5), TimeIndexedLp, Ilp).bound.value >= least
        assert in_turn(listed(problem, 5), Ilp).bound.value >= least
        assert planning.plan(problem, 5, "ilp").bound >= least
