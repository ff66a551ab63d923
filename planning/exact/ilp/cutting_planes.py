"""Solves an ILP by constraint generation, within a limit on its work.

The ILP holds only some of the rows that describe a round, so its solution may play an infeasible set of arms,
or overrate what a set earns. The missing rows, called *cuts*, are then added and the ILP is solved again,
until no new cut is found. Each of these ILPs is a relaxation, so each one's bound is valid.

*Work* is counted from operations and is not timed, so that runs are repeatable. A unit takes about a second.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.ilp.formulation import Formulation
from planning.exact.ilp.highs import SearchOptions, solve_counted
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel
from planning.exact.ilp.scaling import ScaledProgram, Solution
from planning.exact.ilp.work_meter import root_node_work, width_discount
from planning.exact.ilp.worker import solve_in_subprocess
from planning.model.instance import Instance
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: Programs with up to this many nonzeros are solved in this process. Larger ones get a child process, which
#: can be killed at a limit of time or memory.
_IN_PLACE_NONZEROS = 60_000
#: Estimated nanoseconds to build and scale a program, whatever its size.
_BUILD_NS = 1_000_000
#: Estimated further nanoseconds for each of its nonzeros.
_BUILD_NONZERO_NS = 250
#: The solver is not started if its root node is forecast to take over this many times the work that is left.
_MAX_ROOT_OVERRUN = 2


class IlpResult(NamedTuple):
    """What `solve_with_cuts` found and proved."""

    #: One schedule for each ILP that had a solution. Every round in them satisfies the constraint.
    schedules: list[Schedule]
    #: An upper bound on the program's objective.
    bound: float
    #: Whether the search is complete, so that more work would find nothing better.
    finished: bool
    #: The model of one round, with any new cuts.
    round_model: RoundModel
    #: False if the search ended because too little work or time was left to start the solver.
    ran: bool = True


def _drop_infeasible_plays(instance: Instance, schedule: Schedule) -> Schedule:
    """Replace each infeasible round by the feasible subset of its arms that pays best."""
    constraint, payoffs = instance.constraint, instance.best_payoffs
    return Schedule.of(
        arms if constraint.feasible(arms) else constraint.best(payoffs, arms) for arms in schedule
    )


def _distinct_rounds(schedule: Schedule, arm_count: int) -> list[Floats]:
    """Each different set of arms that the schedule plays in a round, as a vector of zeros and ones."""
    return [np.isin(range(arm_count), arms).astype(np.float64) for arms in dict.fromkeys(schedule)]


def _run_highs(
    task: Task, scaled: ScaledProgram, start: Floats | None, options: SearchOptions, work: float
) -> Solution:
    """Run HiGHS once for this much work, in a child process if the program is large."""
    job = partial(solve_counted, scaled, start, options, work)
    nonzeros = scaled.program.nonzeros
    if nonzeros / width_discount(nonzeros, options.rounds) <= _IN_PLACE_NONZEROS:
        return job(task.clock)
    # A child's count of work cannot be read from here, so all the work that it is allowed is charged at once.
    task.clock.count(work * WORK_UNIT_NS)
    return solve_in_subprocess(job, "HiGHS", task.clock, task.memory_limit)


def solve_with_cuts(
    task: Task,
    round_model: RoundModel,
    build: Callable[[RoundBlock], Formulation],
    work: float,
    start: Schedule | None = None,
    options: SearchOptions | None = None,
) -> IlpResult:
    """Solve the ILP and add cuts in turn, until no new cut is found or `work` is spent.

    `round_model` is the model of one round to begin with, and `build` makes the whole ILP from one round's
    rows. Every run of the solver starts from the schedule `start`, if there is one.
    """
    instance, clock = task.instance, task.clock
    options = options or SearchOptions()
    work_limit = clock.work + work
    schedules: list[Schedule] = []
    bound = math.inf
    while True:
        formulation = build(round_model.block)
        scaled = ScaledProgram(formulation.program)
        clock.count(_BUILD_NS + _BUILD_NONZERO_NS * formulation.program.nonzeros)
        work_left = work_limit - clock.work
        root_work = root_node_work(scaled.program.nonzeros, options.rounds)
        if root_work > _MAX_ROOT_OVERRUN * work_left or clock.expired:
            return IlpResult(schedules, bound, finished=False, round_model=round_model, ran=False)

        start_values = formulation.encode(start) if start else None
        solution = _run_highs(task, scaled, start_values, options, work_left)
        bound = min(bound, solution.bound)
        if solution.values is None:
            return IlpResult(schedules, bound, solution.finished, round_model)

        schedule = formulation.decode(solution.values)
        is_feasible = instance.constraint.first_violation(schedule) is None
        schedules.append(schedule if is_feasible else _drop_infeasible_plays(instance, schedule))
        # Only a set function that is modelled by cuts, and so has a `value_unit`, can be overrated.
        if is_feasible and round_model.value_unit is None:
            return IlpResult(schedules, bound, solution.finished, round_model)

        tightened = round_model.with_violated_cuts(_distinct_rounds(schedule, instance.size), clock)
        if tightened is round_model:  # No new cut was found.
            return IlpResult(schedules, bound, solution.finished and is_feasible, round_model)
        round_model = tightened
