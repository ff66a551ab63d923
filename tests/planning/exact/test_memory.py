from dataclasses import replace

import numpy as np
import pytest

import planning
from planning.engine.recipes import EXACT
from planning.exact.states.graph import explore
from planning.exact.states.longest_path import best_path
from planning.exact.states.mean_cycle import MeanCycle
from planning.exact.states.sizing import count_states
from planning.exact.states.space import StateSpace
from planning.methods.planner import to_result
from planning.methods.request import Request
from planning.model.problems import instance_of
from planning.runtime.clock import Clock

PROBLEM = planning.Blocking([1, 0.9, 0.8, 0.7, 0.6, 0.5], [5, 6, 7, 8, 9, 4])


def best_moves(graph, megabytes):
    found = best_path(graph, graph.rewards, None, 400, Clock(), megabytes)
    return found and (found[0], graph.moves[found[1]].tolist())


def test_saved_values_give_the_same_path_as_a_full_table():
    space = StateSpace.of(instance_of(PROBLEM), np.arange(6), 400)
    graph = explore(space, space.curves.start_age, Clock(), 100)
    tight = (graph.nbytes + 200 * graph.size) / 2**20
    assert graph.size == count_states(instance_of(PROBLEM), space.curves)
    assert best_moves(graph, tight) == best_moves(graph, 100)
    assert best_moves(graph, graph.nbytes / 2**20) is None


def test_states_wider_than_one_word():
    problem = planning.Blocking(np.linspace(1, 2, 34), [3] * 34)
    space = StateSpace.of(instance_of(problem), np.arange(34), None)
    graph = explore(space, space.curves.max_age, Clock(), 100)
    assert space.words == 2
    assert MeanCycle(graph).solve(graph.rewards, Clock()).bound == pytest.approx(problem.rewards[-3:].mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("horizon", "words"), [(None, "best schedule and bound so far"), (45, "ILP took over")]
)
def test_exact_says_what_it_did_when_the_states_do_not_fit(horizon, words):
    task = Request.of(
        planning.random_problem("blocking", 3, arms=14, min_delay=7, max_delay=15),
        horizon,
        memory_limit=6,  # Room for the ILP, but not for the states.
        effort=0.01,
    )
    with Clock(4).running() as clock:
        task = replace(task, clock=clock)
        result = to_result(task, EXACT, EXACT.run(task))
    assert words in result.notes[0]
    assert 0.95 * result.bound < result.value <= result.bound
