"""A problem's optimum from its whole state graph. A quota that it cannot hold makes that just a bound."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.exact.states.graph import explore, most_edges
from planning.exact.states.longest_path import best_path
from planning.exact.states.mean_cycle import MeanCycle
from planning.exact.states.quota_automata import quota_state_multiplier, stationary_quotas
from planning.exact.states.sizing import MAX_ARMS, clip_delays, count_states, useful_arms
from planning.exact.states.space import StateSpace
from planning.model.limits import MAX_LISTED_SETS
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: The edges that one unit of work visits.
_VISITS = 6e8
#: What the best cycle costs, in passes over the edges.
_CYCLE_PASSES = 200
#: Each round and each layer of states is a Python call, which is worth this many visits.
_CALL_VISITS = 4000
#: Constraints other than one arm per round leave up to this many times fewer states than are counted.
_OVERCOUNT = 1000
#: No more states fit in a megabyte, as each takes over 100 bytes with its idle edge.
_STATES_PER_MB = 1e4
#: A solve is taken to make at least so many calls for each round of the longest delay.
_CALLS_PER_AGE = 20
#: One feasible set may be listed for each so many edges that the work allows.
_EDGES_PER_SET = 200


class Optimum(NamedTuple):
    """A bound that is proved under these `quotas`. The schedule meets it, if it meets all the quotas."""

    bound: float
    schedule: Schedule | None
    quotas: Sequence[int] = ()


def least_graph_work(task: Task) -> float:
    """About the least work that solves the graph. Infinite if it cannot fit in memory."""
    instance, horizon = task.instance, task.horizon
    curves = clip_delays(instance.curves(arms := useful_arms(instance)), horizon)
    states = count_states(instance, curves, arms) / (1 if instance.k == 1 else _OVERCOUNT)
    if len(arms) <= MAX_ARMS and states <= task.memory_limit * _STATES_PER_MB:
        states *= quota_state_multiplier(instance, arms, horizon)
    if states > task.memory_limit * _STATES_PER_MB:
        return math.inf
    calls = max(horizon or 0, _CALLS_PER_AGE * int(curves.max_age.max()))
    edges = states * (1 + float(np.sum(1 / curves.min_age)))  # An arm is free in about one state of `first`.
    return max(edges * _passes(task), calls * _CALL_VISITS) / _VISITS


def most_graph_work(task: Task) -> float:
    """If this much does not solve the graph, it does not fit in memory."""
    return most_edges(task.memory_limit) * _passes(task) / _VISITS


def _passes(task: Task) -> int:
    return max(task.horizon or 0, _CYCLE_PASSES)


def graph_optimum(task: Task, work: float = math.inf) -> Optimum | None:
    """None if the graph needs more than the task's memory, or than `work`."""
    if (least := least_graph_work(task)) > work or least == math.inf:
        return None
    instance, horizon, edges = task.instance, task.horizon, work * _VISITS / _passes(task)
    arms = useful_arms(instance)
    most = int(min(MAX_LISTED_SETS, edges / _EDGES_PER_SET))
    space = StateSpace.of(instance, arms, horizon, most, quotas=stationary_quotas(instance, arms, horizon))
    if space is None:
        return None
    start = space.curves.start_age if horizon else space.curves.max_age
    graph = explore(space, start, task.clock, task.memory_limit, edges)
    if graph is None:
        return None
    if horizon is None:
        task.clock.report(f"best cycle of {graph.size:,} states")
        cycle = MeanCycle(graph).solve(graph.rewards, task.clock)
        return Optimum(cycle.bound, cycle.schedule(space), space.quotas)
    found = best_path(graph, graph.rewards, None, horizon, task.clock, task.memory_limit)
    return found and Optimum(found[0], space.path(graph.moves[found[1]].tolist()), space.quotas)
