"""Solves a problem exactly on its whole state graph, and estimates the work that this takes.

A *state* holds each arm's age, which is the number of rounds since its last play. The *state graph* has an
edge for each set of arms that may be played in a state. The optimum is its best path over a horizon, or its
cycle of greatest mean reward in the long run. States also track the quotas that have a window and are small
enough. If some quota is left out, the graph's optimum is only an upper bound.

Work is measured in the clock's units, of about a second each. It is estimated from *edge visits*: a solver
makes a number of passes over the graph, and each pass visits every edge.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.exact.states.graph import explore, max_edges_in_memory
from planning.exact.states.longest_path import best_path
from planning.exact.states.mean_cycle import MeanCycle
from planning.exact.states.quota_automata import quota_state_multiplier, stationary_quotas
from planning.exact.states.sizing import MAX_ARMS, clip_delays, count_states, useful_arms
from planning.exact.states.space import StateSpace
from planning.model.limits import MAX_LISTED_SETS
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: The edge visits that make one unit of work.
_VISITS_PER_WORK_UNIT = 6e8
#: The estimated passes to find the best cycle. A shorter horizon is taken to cost as many.
_MIN_PASSES = 200
#: The overhead of a Python call, in edge visits. A call is counted for each round or each layer of states.
_VISITS_PER_CALL = 4000
#: A solve is taken to make at least this many Python calls for each round of the longest delay.
_CALLS_PER_AGE = 20
#: Unless one arm is played per round, `count_states` may overestimate by about this factor.
_OVERCOUNT_FACTOR = 1000
#: The most states in a megabyte, since a state and one edge take over 100 bytes.
_MAX_STATES_PER_MB = 1e4
#: One feasible set may be listed for every so many edges that the work allows.
_EDGES_PER_LISTED_SET = 200


class Optimum(NamedTuple):
    """The solution of a state graph."""

    #: An upper bound on the reward: in total over a horizon, or per round in the long run.
    bound: float
    #: The graph's best schedule, or None if its period is too long. It may break a quota. If it breaks none,
    #: and the solver was not stopped early, it attains the bound.
    schedule: Schedule | None
    #: The quotas that the states tracked.
    quotas: Sequence[int] = ()


def _estimated_passes(task: Task) -> int:
    return max(task.horizon or 0, _MIN_PASSES)


def least_graph_work(task: Task) -> float:
    """Return a low estimate of the work to solve the graph, or infinity if it cannot fit in memory."""
    instance, horizon = task.instance, task.horizon
    arms = useful_arms(instance)
    curves = clip_delays(instance.curves(arms), horizon)
    max_states = task.memory_limit * _MAX_STATES_PER_MB
    overcount = 1 if instance.k == 1 else _OVERCOUNT_FACTOR
    states = count_states(instance, curves, arms) / overcount
    if len(arms) <= MAX_ARMS and states <= max_states:  # Otherwise it is not worth building the automata.
        states *= quota_state_multiplier(instance, arms, horizon)
    if states > max_states:
        return math.inf
    # A state has an idle edge and an edge for each free arm. An arm is free in about 1 / min_age of them.
    edges = states * (1 + float(np.sum(1 / curves.min_age)))
    calls = max(horizon or 0, _CALLS_PER_AGE * int(curves.max_age.max()))
    return max(edges * _estimated_passes(task), calls * _VISITS_PER_CALL) / _VISITS_PER_WORK_UNIT


def most_graph_work(task: Task) -> float:
    """Return the work to solve the largest graph that fits in the task's memory."""
    return max_edges_in_memory(task.memory_limit) * _estimated_passes(task) / _VISITS_PER_WORK_UNIT


def graph_optimum(task: Task, work: float = math.inf) -> Optimum | None:
    """Solve the state graph. Return None if it needs more than the task's memory or time, or than `work`."""
    least_work = least_graph_work(task)
    if least_work > work or least_work == math.inf:
        return None
    instance, horizon = task.instance, task.horizon
    max_edges = work * _VISITS_PER_WORK_UNIT / _estimated_passes(task)
    max_sets = int(min(MAX_LISTED_SETS, max_edges / _EDGES_PER_LISTED_SET))
    arms = useful_arms(instance)
    quotas = stationary_quotas(instance, arms, horizon)
    space = StateSpace.of(instance, arms, horizon, max_sets, quotas=quotas)
    if space is None:
        return None
    # Every cycle can be reached from the state in which all arms have fully recovered.
    start_ages = space.curves.start_age if horizon else space.curves.max_age
    graph = explore(space, start_ages, task.clock, task.memory_limit, max_edges)
    if graph is None:
        return None
    if horizon is None:
        task.clock.report(f"best cycle of {graph.size:,} states")
        cycle = MeanCycle(graph).solve(graph.rewards, task.clock)
        return Optimum(cycle.bound, cycle.schedule(space), space.quotas)
    path = best_path(graph, graph.rewards, None, horizon, task.clock, task.memory_limit)
    if path is None:
        return None
    total, edges = path
    return Optimum(total, space.path(graph.moves[edges].tolist()), space.quotas)
