import networkx as nx
import numpy as np
import pytest

import planning
from planning.engine.bounds.overlap.column_generation import GroupColumnGeneration
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.exact.states.optimum import graph_optimum
from planning.files.instances import from_dict, to_dict
from planning.proofs.hints import proved_bound
from planning.relaxation.solve import relaxation_bound, with_relaxation
from tests import brute, cases
from tests.steps import claims_of, in_turn, listed

KINDS = ["blocking", "rested", "just_played", *cases.FUNCTIONS]


@pytest.mark.sampled(every=11)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS[:-1])
@pytest.mark.parametrize("kind", KINDS)
def test_any_groups_bound_the_optimum_and_the_checker_agrees(kind, tag):
    for seed, horizon in enumerate((None, 3, 11, 6)):
        data, rng = cases.instance(seed, kind, tag, longest=3), np.random.default_rng(seed)
        problem = from_dict(data)
        task, optimum = with_relaxation(listed(problem, horizon)), brute.optimum(data, horizon)
        timed = in_turn(task, TimeIndexedLp, work=0.05).prices if horizon == 6 and problem.additive else None
        agreement = GroupColumnGeneration(task, timed)
        for size in (2, 3, 3):
            agreement.try_add_group(task, rng.permutation(4)[:size])
        agreement.improve(task, 5, 0)
        certificate = agreement.certificate(horizon).to_dict()
        proved = proved_bound(problem, horizon, certificate)
        assert optimum - 1e-9 <= proved <= certificate["bound"] * (1 + 1e-9) + 1e-15


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("horizon", [None, 7])
@pytest.mark.parametrize("kind", KINDS)
def test_one_group_of_all_arms_agrees_on_the_optimum(kind, horizon):
    for seed in range(3):
        data = cases.instance(seed, kind, "matching" if seed else "at_most", arms=3)
        agreement = GroupColumnGeneration(task := with_relaxation(listed(from_dict(data), horizon)), None)
        agreement.try_add_group(task, np.arange(3))
        assert agreement.improve(task, 5, 0)
        optimum = brute.optimum(data, horizon) / (horizon or 1)
        assert optimum - 1e-9 <= agreement.bound <= optimum * (1 + 1e-6) + 1e-9


@pytest.mark.sampled(every=11)
@pytest.mark.parametrize("horizon", [None, 40, 2000])
@pytest.mark.parametrize(
    "problem",
    [
        planning.Blocking([1, 0.9, 0.8, 0.7, 0.6], [5, 6, 7, 8, 9]),
        planning.Blocking([1, 0.9, 0.8, 0.7, 0.6], [2, 3, 5, 8, 9]),
        planning.Recharging([[0, 1], [0, 0, 1], [0, 0, 0, 0, 0, 0, 1]]),
        planning.Blocking([1] * 4, [2, 3, 2, 3], planning.Matching(nx.path_graph(5))),
        planning.Blocking([1] * 3, [1, 2, 3], planning.Graphic(nx.cycle_graph(3))),
        planning.Welfare(planning.Coverage(["ab", "bc", "ca"]), [2, 3, 5]),
    ],
)
def test_groups_see_that_coprime_delays_collide(problem, horizon):
    task = listed(problem, horizon)
    bound = in_turn(task, Overlap, work=0.1).bound
    assert graph_optimum(task).bound - 1e-9 <= bound.value < relaxation_bound(task).value * (1 - 1e-4)
    assert planning.check(problem, claims_of(bound, horizon)).proof == "verified"


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize("name", ["grouped", "overlap"])
def test_both_names_serve_a_set_function(name):
    problem = planning.example("adverts")
    bound = planning.upper_bound(problem, method=name, time_limit=1)
    assert (
        brute.optimum(to_dict(problem), None) - 1e-9
        <= bound.value
        <= planning.upper_bound(problem, method="lp").value
    )
