"""Bounds for welfare problems: CP where it can be solved, and weaker ones where it cannot."""

import math
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.ilp.formulation import time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions, solve_counted
from planning.exact.ilp.one_round import RoundBlock, round_rows
from planning.exact.ilp.scaling import ScaledProgram
from planning.model.certificate import Certificate, DualBound
from planning.model.functions import SetFunction
from planning.model.limits import MAX_LISTED_SETS
from planning.model.result import SOLVER_BOUND_NOTE
from planning.model.rules.history import History
from planning.model.solver_protocol import Task
from planning.relaxation.linear import listed_oracle
from planning.relaxation.quotas import average_round
from relaxations.hull import Column, Oracle, hull_lp
from relaxations.segments import Segments

#: The work allowed for one round's ILP.
_ORACLE_WORK = 10.0
#: The most calls of a solver as CP's oracle, where no time limit would end them.
_MOST_SOLVER_CALLS = 300


def _solver_oracle(task: Task, function: SetFunction) -> Oracle:
    """The best set by an ILP. Its ceiling is the solver's dual bound, widened by its tolerance."""
    instance = task.instance
    block, everything = (
        RoundBlock.of(round_rows(instance, outline=False)),
        function.value(range(instance.size)),
    )
    one_round = time_indexed_formulation(
        block, Frame.whole(instance.with_quotas([], History()), 1, cyclic=False)
    ).program

    def best(prices: Floats) -> Column:
        program = replace(one_round, gains=np.append(prices, one_round.gains[instance.size :]))
        found = solve_counted(ScaledProgram(program), None, SearchOptions(), _ORACLE_WORK, task.clock)
        arms = [] if found.values is None else np.flatnonzero(found.values[: instance.size] > 0.5).tolist()
        arms = arms if instance.constraint.feasible(arms) else []
        value = function.value(arms)
        ceiling = min(found.bound, everything + float(np.maximum(prices, 0).sum()))
        return Column(arms, value, max(ceiling, value + float(prices[arms].sum())))

    return best


def cp_bound(task: Task, segments: Segments, sets: list[tuple[int, ...]] | None = None) -> DualBound:
    """CP: the concave closure at the arms' caps, over the feasible sets, by column generation."""
    instance, function, start = task.instance, task.instance.function, None
    assert function
    sets = sets or instance.constraint.feasible_sets(range(instance.size), MAX_LISTED_SETS)
    if sets:
        oracle = listed_oracle(sets, np.array([function.value(arms) for arms in sets]))
    else:
        oracle, start = _solver_oracle(task, function), compact_bound(task).prices
    task.clock.report("bounding by the concave closure")
    found = hull_lp(
        segments,
        oracle,
        sign=-1,
        start=start,
        calls=math.inf if sets or task.clock.limit else _MOST_SOLVER_CALLS,
        stop=lambda: task.clock.expired,
    )
    value = found.value * (task.horizon or 1)
    certificate = Certificate(value, found.prices) if sets else None
    notes: tuple[str, ...] = (
        () if found.converged else ("CP was stopped early; its bound holds, but may not be its least",)
    )
    notes += () if sets else (SOLVER_BOUND_NOTE,)
    return DualBound(value, "cp", certificate, found.shares, found.prices, notes)


def compact_bound(task: Task) -> DualBound:
    """The LP of the function's own rows, or of its tangents if it has none."""
    task.clock.report("bounding")
    return average_round(task)[0]
