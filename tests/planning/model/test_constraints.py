import random

import networkx as nx
import numpy as np
import pytest

from planning import InputError
from planning.model.constraints import (
    CONSTRAINTS,
    ApproximateOracle,
    Graphic,
    IndependenceOracle,
    Knapsack,
    Linear,
    Matching,
)
from tests import brute, cases


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_feasibility_and_oracle_agree_with_brute_force(tag):
    rng = random.Random(1)
    names = list("abcdefg")
    for _ in range(25):
        rule = cases.constraint(rng, tag, names)
        constraint = CONSTRAINTS[tag].from_file(rule, {name: i for i, name in enumerate(names)})
        sets = [s for s in brute.subsets(range(7)) if brute.allowed(rule, [names[i] for i in s])]
        assert sorted(constraint.feasible_sets(range(7), 1000)) == sorted(sets)
        for _ in range(8):
            weights = [rng.choice([1, 0, rng.uniform(-1, 2)]) for _ in names]
            free = rng.sample(range(7), rng.randint(0, 7))
            best = constraint.best(weights, free)
            assert tuple(best) in sets and set(best) <= set(free)
            top = max(sum(weights[i] for i in s) for s in sets if set(s) <= set(free))
            assert sum(weights[i] for i in best) == pytest.approx(top)


@pytest.mark.slow
def test_matching_agrees_with_networkx_on_graphs_full_of_blossoms():
    rng = np.random.default_rng(0)
    for seed in range(500):
        size = int(rng.integers(3, 50))
        graph = nx.gnm_random_graph(size, int(rng.integers(size, 4 * size)), seed=seed)
        weights = rng.integers(rng.choice([1, 20]), rng.choice([22, 30]), len(graph.edges)) // rng.choice(
            [1, 9]
        )
        if seed % 2:  # Nearly tied, as under prices
            duals = rng.integers(0, 50, size)
            weights += [duals[u] + duals[v] for u, v in graph.edges]
        nx.set_edge_attributes(graph, dict(zip(graph.edges, weights.tolist(), strict=True)), "weight")
        matching = Matching(graph)
        best = matching.best(weights)
        assert matching.feasible(best)
        assert weights[best].sum() == sum(graph.edges[e]["weight"] for e in nx.max_weight_matching(graph))


def test_graphic_agrees_with_networkx_on_a_large_graph():
    graph = nx.gnm_random_graph(40, 200, seed=1)
    weights = np.random.default_rng(1).random(200)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    expected = nx.maximum_spanning_tree(graph).size("weight")
    assert weights[Graphic(graph).best(weights)].sum() == pytest.approx(expected)


def test_linear_independence_survives_a_minor_that_one_prime_divides():
    assert Linear([[1, 0], [1, 2**31 - 1]]).best([1, 1]) == [0, 1]


@pytest.mark.slow
def test_knapsack_tells_apart_weights_that_floats_cannot():
    knapsack = Knapsack([1e-20, 1.0, 0.5], capacity=1.0)
    assert not knapsack.feasible([0, 1])
    assert knapsack.best([1, 3, 1]) == [1]


def test_an_error_in_a_users_oracle_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        IndependenceOracle(lambda arms: 1 / 0).best([1, 2])
    with pytest.raises(InputError, match="feasible subset"):
        ApproximateOracle(list, lambda arms: len(arms) < 2).best([1, 2])
