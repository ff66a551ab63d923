"""Upper bounds for welfare problems, in which a round's reward is a set function f of the arms played.

The concave-closure program CP (Papadigenopoulos and Caramanis, 2021) maximises the expectation of f(S) over
all distributions on the feasible sets S that play no arm more often than its delay allows. It is solved by
column generation. The *oracle* for that takes a price for each arm, and finds the feasible set S that
maximises f(S) + the sum of the prices in S. Where CP is too large, the compact LP gives a weaker bound.
"""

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
from planning.relaxation.quotas import average_round_bound
from relaxations.hull import Column, Oracle, hull_lp
from relaxations.segments import Segments

#: The units of work, of about a second each, that one call of the ILP oracle may take.
_ILP_ORACLE_WORK = 10.0
#: The most calls of the ILP oracle when the task has no time limit.
_MAX_ILP_ORACLE_CALLS = 300
_STOPPED_EARLY_NOTE = "CP was stopped early; its bound holds, but may not be its least"


def _ilp_oracle(task: Task, function: SetFunction) -> Oracle:
    """Return an oracle that finds the best set by solving the ILP of a single round.

    Its `ceiling`, the upper bound on the maximum, is the solver's dual bound widened by its tolerance.
    """
    instance = task.instance
    # With `outline=False`, the rows describe the constraint exactly, and are no relaxation of it.
    block = RoundBlock.of(round_rows(instance, outline=False))
    value_of_all_arms = function.value(range(instance.size))
    without_quotas_or_history = instance.with_quotas([], History())
    one_round = Frame.whole(without_quotas_or_history, 1, cyclic=False)
    program = time_indexed_formulation(block, one_round).program

    def oracle(prices: Floats) -> Column:
        # The program's first variables say which arms are played, and the others express the set function.
        objective = np.append(prices, program.gains[instance.size :])
        priced_program = ScaledProgram(replace(program, gains=objective))
        solution = solve_counted(priced_program, None, SearchOptions(), _ILP_ORACLE_WORK, task.clock)
        arms = []
        if solution.values is not None:
            arms = np.flatnonzero(solution.values[: instance.size] > 0.5).tolist()
        if not instance.constraint.feasible(arms):  # The solver's tolerance can admit an infeasible set.
            arms = []
        value = function.value(arms)
        attained = value + float(prices[arms].sum())
        trivial_ceiling = value_of_all_arms + float(np.maximum(prices, 0).sum())
        ceiling = max(min(solution.bound, trivial_ceiling), attained)
        return Column(arms, value, ceiling)

    return oracle


def cp_bound(task: Task, segments: Segments, sets: list[tuple[int, ...]] | None = None) -> DualBound:
    """Solve CP. `segments` gives each arm's greatest plays per round, and what a play earns apart from f.

    `sets` are the feasible sets, if the caller has listed them. If they are too many to list, an ILP solver
    serves as the oracle, and the bound has no certificate.
    """
    instance = task.instance
    function = instance.function
    assert function
    if not sets:
        sets = instance.constraint.feasible_sets(range(instance.size), MAX_LISTED_SETS)
    if sets:
        oracle = listed_oracle(sets, np.array([function.value(arms) for arms in sets]))
        start_prices = None
        max_calls = math.inf
    else:
        oracle = _ilp_oracle(task, function)
        start_prices = compact_bound(task).prices
        max_calls = math.inf if task.clock.limit else _MAX_ILP_ORACLE_CALLS
    task.clock.report("bounding by the concave closure")
    solution = hull_lp(
        segments,
        oracle,
        # A set is charged for using up the limited plays of its arms, so the prices are ≤ 0. But an arm whose
        # plays a quota subsidises may pay the set to be in it.
        sign=0 if np.any(segments.slopes > 0) else -1,
        start=start_prices,
        calls=max_calls,
        stop=lambda: task.clock.expired,
    )
    rounds = task.horizon or 1
    value = solution.value * rounds
    certificate = Certificate(value, solution.prices) if sets else None
    notes = []
    if not solution.converged:
        notes.append(_STOPPED_EARLY_NOTE)
    if not sets:
        notes.append(SOLVER_BOUND_NOTE)
    return DualBound(
        value, "cp", certificate, rates=solution.shares, prices=solution.prices, notes=tuple(notes)
    )


def compact_bound(task: Task) -> DualBound:
    """Solve the LP of an average round, in which linear inequalities stand for the set function.

    These are the function's own inequalities if it has few, and otherwise cuts that lie above it.
    """
    task.clock.report("bounding")
    bound, _ = average_round_bound(task)
    return bound
