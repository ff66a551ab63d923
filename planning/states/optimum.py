"""A problem's optimum from its whole state graph."""

import math
from typing import NamedTuple

from planning.model.limits import MAX_LISTED_SETS
from planning.model.method import Task
from planning.model.schedule import Schedule
from planning.states.graph import explore
from planning.states.longest_path import best_moves
from planning.states.mean_cycle import MeanCycle
from planning.states.space import Space, clipped, count_states, useful_arms

#: The edges, times the passes over them, that take about a quarter of a second.
QUICK_WORK = 1.5e8
_CYCLE_PASSES = 200


class Optimum(NamedTuple):
    """A proved bound, and a schedule that meets it unless time ran out."""

    bound: float
    schedule: Schedule | None


def graph_optimum(task: Task, work: float = math.inf) -> Optimum | None:
    """None if the graph needs more than the task's memory, or than `work` edge visits."""
    key = ("optimum", task.horizon)
    if key not in task.cache and (found := _solve(task, work)):
        task.cache[key] = found
    return task.cache.get(key)


def _solve(task: Task, work: float) -> Optimum | None:
    problem, horizon = task.problem, task.horizon
    arms, edges = useful_arms(problem), work / max(horizon or 0, _CYCLE_PASSES)
    curves = clipped(problem.curves().take(arms), horizon)
    states = count_states(problem, curves)
    # Constraints other than one arm per round leave far fewer states than are counted.
    if states > min(edges, task.memory_limit * 1e4) * (1 if problem.k == 1 else 1000):
        return None
    if max(horizon or 0, 20 * curves.cap.max()) * 4000 > work:  # Each round and layer is a Python call.
        return None
    space = Space.of(problem, arms, horizon, int(min(MAX_LISTED_SETS, edges / 200)))
    if space is None:
        return None
    start = space.curves.start if horizon else space.curves.cap
    graph = explore(space, start, task.clock, task.memory_limit, edges)
    if graph is None:
        return None
    if horizon is None:
        task.clock.report(f"best cycle of {graph.size:,} states")
        cycle = MeanCycle(graph).solve(graph.rewards, task.clock)
        return Optimum(cycle.bound, cycle.schedule(space))
    found = best_moves(graph, horizon, task.clock, task.memory_limit)
    return found and Optimum(found[0], space.path(found[1]))
