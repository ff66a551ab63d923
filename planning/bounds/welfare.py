"""Bounds for welfare problems: CP where it can be solved, and weaker ones where it cannot."""

import math
from dataclasses import replace

import numpy as np

from planning.bounds.caps import play_caps, segments_of
from planning.bounds.linear import hull_solution, listed_oracle
from planning.bounds.rows import solve_rows
from planning.ilp.one_round import round_rows
from planning.model.limits import MAX_LISTED_SETS
from planning.model.method import Task
from planning.model.problems import Welfare
from planning.model.result import Bound
from relaxations.arrays import Floats
from relaxations.blocking import BlockingSolution, fill_slots
from relaxations.hull import Column, HullSolution, Oracle, hull_lp
from relaxations.segments import Segments

_QUICK_SETS = 20_000
_WEAKER = "this bound is weaker than CP, which is too large to solve quickly here"


def _welfare(task: Task) -> Welfare:
    assert isinstance(task.problem, Welfare)
    return task.problem


def _solver_oracle(task: Task) -> Oracle:
    """The best set by an ILP. Its ceiling is the solver's dual bound, widened by its tolerance."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    problem = _welfare(task)
    rows, size = round_rows(problem, outline=False), problem.size
    limits = LinearConstraint(rows.matrix(), ub=[limit for _, limit in rows.rows])
    box = Bounds(0, [1] * size + [extra.upper for extra in rows.extras])
    whole_numbers = [True] * size + [extra.integer for extra in rows.extras]
    everything = problem.function.value(range(size))
    scale = 1000 / (everything or 1)

    def best(prices: Floats) -> Column:
        costs = -scale * np.append(prices, [extra.gain for extra in rows.extras])
        options = {"mip_rel_gap": 0, "time_limit": task.clock.remaining or 10}
        found = milp(costs, constraints=limits, bounds=box, integrality=whole_numbers, options=options)
        if found.x is None:
            return Column((), 0.0, everything + float(np.maximum(prices, 0).sum()))
        arms = np.flatnonzero(found.x[:size] > 0.5).tolist()
        return Column(arms, problem.function.value(arms), (1e-6 - found.mip_dual_bound) / scale)

    return best


def cp_bound(task: Task, sets: list[tuple[int, ...]] | None = None) -> Bound:
    """CP: the concave closure at the arms' caps, over the feasible sets, by column generation."""
    problem, start = _welfare(task), None
    sets = sets or problem.constraint.feasible_sets(range(problem.size), MAX_LISTED_SETS)
    if sets:
        oracle = listed_oracle(sets, np.array([problem.function.value(arms) for arms in sets]))
    else:
        oracle, start = _solver_oracle(task), compact_bound(task).prices
    task.clock.report("bounding by the concave closure")
    found = hull_lp(
        segments_of(problem, task.horizon),
        oracle,
        sign=-1,
        start=start,
        calls=math.inf if sets or task.clock.limit else 300,
        stop=lambda: task.clock.expired,
    )
    value = found.value * (task.horizon or 1)
    certificate = {"type": "arm_prices", "bound": value, "prices": found.prices.tolist()} if sets else None
    notes = () if found.converged else ("CP was stopped early; its bound holds, but may not be its least",)
    return Bound(value, "cp", task.horizon, certificate, found.shares, found.prices, notes)


def compact_bound(task: Task) -> Bound:
    """The LP of the function's own rows."""
    task.clock.report("bounding")
    problem = _welfare(task)
    found = solve_rows(round_rows(problem, outline=True), segments_of(problem, task.horizon), task.clock)
    value = found.value * (task.horizon or 1)
    certificate = {"type": "row_prices", "bound": value, "prices": found.duals.tolist()}
    return Bound(value, "compact", task.horizon, certificate, found.shares, found.prices)


def tangent_bound(task: Task) -> Bound:
    """The best of a few linear functions that lie above f, each put through the linear LP."""
    problem = _welfare(task)
    caps, rng = play_caps(problem, task.horizon), np.random.default_rng(0)
    point, best = np.zeros(problem.size), None
    for step in range(12 if problem.k else 4):
        constant, weights = problem.function.tangent(point, rng)
        found: BlockingSolution | HullSolution
        if problem.k:
            found = fill_slots(weights, caps, problem.k)
            prices = np.full(problem.size, found.price)
        else:
            found = hull_solution(task, Segments.capped(weights, caps))[0]
            prices = found.prices
        value = min(constant + found.value, problem.function.value(range(problem.size))) * (task.horizon or 1)
        if best is None or value < best.value:
            best = Bound(value, "tangent", task.horizon, None, found.shares, np.minimum(prices - weights, 0))
        point += (found.shares - point) / (step + 1)
        if task.clock.expired:
            break
    assert best
    return best


def welfare_bound(task: Task) -> Bound:
    """CP if the sets can be listed quickly, and else the best of the weaker bounds."""
    problem = _welfare(task)
    if sets := problem.constraint.feasible_sets(range(problem.size), _QUICK_SETS):
        return cp_bound(task, sets)
    bounds = [compact_bound(task)] if problem.function.compact else []
    if not bounds or problem.constraint.outline(problem.size) is None:
        bounds.append(tangent_bound(task))
    return replace(min(bounds, key=lambda bound: bound.value), notes=(_WEAKER,))
