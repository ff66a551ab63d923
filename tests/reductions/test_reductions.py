"""Both sides of each reduction by brute force, with the identity between them and both maps."""

import itertools
import math
import random
from fractions import Fraction
from itertools import combinations, product

import networkx as nx
import pytest

import planning
from banditplan_base.errors import InputError
from planning.files.instances import from_dict, to_dict
from reductions import DisjointPaths, MaxCover, Pinwheel, SubmodularWelfare
from tests import brute, cases


def has_residues(periods):
    return any(
        all(
            (r - s) % math.gcd(p, q)
            for (p, r), (q, s) in combinations(zip(periods, residues, strict=True), 2)
        )
        for residues in product(*map(range, periods))
    )


def dense_pinwheels():
    for size in (2, 3, 4):
        for periods in itertools.combinations_with_replacement([2, 3, 4, 6, 8, 12], size):
            if sum(Fraction(1, period) for period in periods) == 1:
                yield periods


@pytest.mark.parametrize("periods", list(dense_pinwheels()))
def test_a_dense_pinwheel_has_a_rota_exactly_when_every_round_can_be_filled(periods):
    reduction, expected = Pinwheel(periods), has_residues(periods)
    assert reduction.horizon == math.lcm(*periods) + max(periods) - 1
    assert (brute.optimum(to_dict(reduction.problem), reduction.horizon) == reduction.threshold) == expected
    for answer in (
        reduction.solve(),
        reduction.answer(planning.plan(reduction.problem, reduction.horizon, "exact")),
    ):
        assert answer.verdict == ("yes" if expected else "no")
        if expected:
            laps = answer.solution * 2
            assert all(
                task in laps[t : t + p] for task, p in enumerate(periods) for t in range(len(laps) // 2)
            )
            assert (
                planning.evaluate(reduction.problem, reduction.to_schedule(answer.solution))
                == reduction.threshold
            )


@pytest.mark.parametrize("periods", [(2, 3, 5), (2, 2, 3), (2, 3, 4, 4), (3, 3, 4, 5)])
def test_pinwheel_covering_is_answered_by_the_long_run(periods):
    reduction = Pinwheel(periods)
    covers = brute.optimum(to_dict(reduction.problem), None) > 1 - 1e-9
    assert reduction.solve().verdict == ("yes" if covers else "no")


def check_identity_and_maps(reduction, best, solutions, laps=(1, 2)):
    """OPT(q · horizon) = q · best, and neither map loses what the theory says it keeps."""
    problem, block = reduction.problem, reduction.horizon
    for q in laps:
        assert brute.optimum(to_dict(problem), q * block) == pytest.approx(q * best)
    for solution in solutions:
        assert planning.evaluate(problem, reduction.to_schedule(solution) * 2) == 2 * reduction.score(
            solution
        )
    for seed, method in product(range(3), ("interleave", "independent", "greedy")):
        result = planning.plan(problem, 3 * block, method, seed)
        assert best >= reduction.score(reduction.from_schedule(result.schedule)) >= result.value / 3
    answer = reduction.solve()
    assert (answer.score, answer.optimal) == (best, True)
    assert answer.verdict == ("yes" if best == reduction.threshold else "no")


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("seed", range(6))
def test_max_cover(seed):
    rng, choose = random.Random(seed), 2 + seed % 2
    sets = [rng.sample(range(6), rng.randint(1, 3)) for _ in range(5)]
    choices = [list(choice) for choice in combinations(range(5), choose)]
    best = max(len({element for j in choice for element in sets[j]}) for choice in choices)
    check_identity_and_maps(MaxCover(sets, choose), best, choices)


def all_routings(edges, pairs, directed):
    graph = (nx.MultiDiGraph if directed else nx.MultiGraph)()
    graph.add_nodes_from(end for pair in pairs for end in pair)
    graph.add_edges_from((u, v, j) for j, (u, v) in enumerate(edges))
    options = [
        [None, *([j for *_, j in path] for path in nx.all_simple_edge_paths(graph, *pair))] for pair in pairs
    ]
    for routes in product(*options):
        used = [j for route in routes for j in route or ()]
        if len(set(used)) == len(used):
            yield {pair: route for pair, route in enumerate(routes) if route is not None}


@pytest.mark.sampled(every=9)
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_edge_disjoint_paths(seed, directed):
    rng = random.Random(seed)
    edges, pairs = ([rng.sample(range(4), 2) for _ in range(count)] for count in (5, 2 if directed else 3))
    routings = list(all_routings(edges, pairs, directed))
    # With the gadget there are too many arms for brute force, and the ILP in `solve` stands in.
    laps = (1, 2) if directed else ()
    check_identity_and_maps(DisjointPaths(edges, pairs, directed), max(map(len, routings)), routings, laps)


def test_an_undirected_edge_serves_only_one_direction():
    reduction = DisjointPaths([("a", "b")], [("a", "b"), ("b", "a")], directed=False)
    check_identity_and_maps(reduction, 1, [{0: [0]}, {1: [0]}])


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("tag", cases.FUNCTIONS)
@pytest.mark.parametrize("agents", [2, 3])
def test_submodular_welfare(tag, agents):
    data = cases.instance(agents, tag)
    owners = product(range(agents), repeat=4)
    allocations = [
        [[i for i in range(4) if owner[i] == agent] for agent in range(agents)] for owner in owners
    ]
    best = max(
        sum(brute.worth(data["function"], [f"a{i}" for i in own]) for own in bundles)
        for bundles in allocations
    )
    check_identity_and_maps(SubmodularWelfare(from_dict(data).function, agents), best, allocations[:20])


@pytest.mark.parametrize(
    ("reduction", "wrong"),
    [
        (Pinwheel([2, 2]), [0, 0]),
        (MaxCover([[1], [2]], 1), [0, 1]),
        (DisjointPaths([(0, 1)], [(0, 1), (1, 0)]), {0: [0], 1: [0]}),
        (DisjointPaths([(0, 1)], [(1, 0)], directed=True), {0: [0]}),
        (SubmodularWelfare(planning.BudgetAdditive([1, 1], 1), 2), [[0], [0]]),
    ],
)
def test_what_is_no_solution_is_refused(reduction, wrong):
    with pytest.raises(InputError):
        reduction.to_schedule(wrong)


def test_a_near_miss_on_large_numbers_is_no_yes():
    function = planning.BudgetAdditive([5e9 + 1, 5e9 + 1, 1e10 - 2], 1e10)
    assert SubmodularWelfare(function, 2).solve().verdict != "yes"


def test_a_result_at_another_horizon_never_says_no():
    for periods, verdict in (([2, 4, 4], "yes"), ([2, 3, 6], "undecided")):
        pinwheel = Pinwheel(periods)
        answer = pinwheel.answer(planning.plan(pinwheel.problem))
        assert (answer.verdict, answer.optimal) == (verdict, False)
        assert pinwheel.answer(planning.plan(pinwheel.problem, 3)).verdict == "undecided"
    with pytest.raises(planning.InputError, match="not a schedule for this reduction"):
        pinwheel.answer(planning.plan(planning.example("playlist"), pinwheel.horizon))


def test_a_pair_may_name_a_vertex_that_looks_like_one_of_the_gadgets():
    assert DisjointPaths([("a", "b")], [("#1 in", "b")]).solve().verdict == "no"
