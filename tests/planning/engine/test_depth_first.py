"""The depth-first search, against brute force."""

import itertools
import random

import networkx as nx
import pytest

import planning
from planning import Blocking, Quota
from planning.engine.searches.depth_first import cycles
from planning.engine.searches.depth_first.play_rules import coarsened_rules, deadline_rules
from planning.engine.searches.depth_first.step import DepthFirst
from planning.files.instances import from_dict
from planning.relaxation.solve import relaxation_bound
from planning.runtime.clock import Clock
from tests import brute, cases
from tests.steps import in_turn, listed


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "rested"])
def test_it_meets_the_relaxation_exactly_when_the_optimum_does(kind):
    outcomes = set()
    for seed, tag in enumerate(["at_most"] * 60 + cases.CONSTRAINTS * 6):
        data = cases.instance(seed, kind, tag, longest=4)
        task = listed(from_dict(data))
        met = brute.optimum(data, None) >= relaxation_bound(task).value - 1e-7
        best = in_turn(task, DepthFirst)
        assert (best.value >= best.bound.value - 1e-7, best.relaxation_unreachable) == (met, not met), seed
        outcomes.add(met)
    assert outcomes == {True, False}


def keeps_going(delays, gaps, k):
    """Whether the graph of all ages has a cycle."""
    graph, arms = nx.DiGraph(), range(len(gaps))
    moves = [move for move in brute.subsets(arms) if len(move) <= k]
    for ages in itertools.product(*(range(1, gap + 1) for gap in gaps)):
        for move in (move for move in moves if all(ages[j] >= delays[j] for j in move)):
            graph.add_edge(ages, tuple(1 if j in move else ages[j] + 1 for j in arms))
    return not nx.is_directed_acyclic_graph(graph)


def gapped(delays, gaps, k=1):
    quotas = [Quota([j], window=gap, at_least=1) for j, gap in enumerate(gaps)]
    return Blocking([1] * len(gaps), delays, k=k, quotas=quotas)


def searched(problem, rules=None, memory=1.0, **settings):
    task = listed(problem, **settings)
    search = cycles.CycleSearch(rules or deadline_rules(task))
    search.advance(task, 5, memory)
    return search


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("resting", [False, True])
def test_longest_gaps_are_decided_as_by_the_whole_graph(monkeypatch, k, resting):
    monkeypatch.setattr(cycles, "_TABLE_SHARE", 1000)  # So that even these small searches get a table.
    monkeypatch.setattr(cycles, "_FIRST_STATES", 2)
    rng, answers = random.Random(k), []
    while len(answers) < 40:
        gaps = [rng.randint(2, 9) // k + (k > 1 and rng.random() < 0.7) for _ in range(3 + k)]
        if not 0.8 * k <= sum(1 / gap for gap in gaps) <= k:
            continue
        delays = [rng.randint(max(1, gap - 2), gap) if resting else 1 for gap in gaps]
        problem, possible = gapped(delays, gaps, k), keeps_going(delays, gaps, k)
        search = searched(problem)
        assert (search.schedule is not None, search.exhausted) == (possible, not possible), (delays, gaps)
        if possible:
            assert planning.evaluate(problem, search.schedule, cyclic=True) > 0
        for rules, looser in coarsened_rules(deadline_rules(listed(problem))):
            assert searched(problem, rules).exhausted != possible or looser != possible
        answers.append(possible)
    assert len(set(answers)) == 2


HARD = gapped([1] * 11, [5, 6, 7, 8, 13, 18, 23, 24, 26, 28, 33])


def test_out_of_memory_or_time_it_is_undecided():
    full, late = searched(HARD, memory=0.002), searched(HARD, clock=Clock(1e-9))
    assert full.has_ended and not (full.exhausted or full.schedule or late.has_ended)


@pytest.mark.slow
def test_the_engine_finds_a_rota_for_longest_gaps_or_verifies_that_there_is_none():
    problem = gapped([1] * 8, [5, 6, 8, 9, 9, 11, 14, 16])
    for horizon in (None, 400):
        assert planning.plan(problem.replace(history={7: -3}), horizon).status == "optimal"
    impossible = gapped([1] * 5, [3, 4, 5, 7, 40])
    result = planning.plan(impossible)
    assert len(result.conflict.quotas) == 4 and planning.check(impossible, result).proof == "verified"
