"""Solves a formulation for a counted amount of work, adding cuts until its schedule is what it seems."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from planning.exact.ilp.formulation import Formulation
from planning.exact.ilp.highs import SearchOptions, solve_counted
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel
from planning.exact.ilp.scaling import ScaledProgram
from planning.exact.ilp.work_meter import root_node_work
from planning.exact.ilp.worker import solve_apart
from planning.model.instance import Instance
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: Larger programs get a process of their own, which can be ended at a limit of time or memory.
_IN_PLACE_NONZEROS = 60_000
#: To build a program and fit it to the solver: once, and for each coefficient.
_BUILD_NS, _ENTRY_NS = 1_000_000, 250


class IlpResult(NamedTuple):
    """Schedules that obey the constraint, a bound on the program's total, and the rules with any new cuts."""

    schedules: list[Schedule]
    bound: float
    finished: bool
    round_model: RoundModel
    #: False if the work allowed was too little to start the solver.
    ran: bool = True


def _feasible_part(instance: Instance, schedule: Schedule) -> Schedule:
    """Each round that is not feasible keeps its best feasible part."""
    constraint, values = instance.constraint, instance.best_payoffs
    return Schedule.of(
        arms if constraint.feasible(arms) else constraint.best(values, arms) for arms in schedule
    )


def solve_with_cuts(
    task: Task,
    rules: RoundModel,
    build: Callable[[RoundBlock], Formulation],
    work: float,
    start: Schedule | None = None,
    aim: SearchOptions | None = None,
) -> IlpResult:
    """Search from the schedule `start`, if there is one."""
    instance, clock = task.instance, task.clock
    stop, schedules, bound = clock.work + work, list[Schedule](), math.inf
    while True:
        model = build(rules.block)
        scaled = ScaledProgram(model.program)
        clock.count(_BUILD_NS + _ENTRY_NS * model.program.nonzeros)
        if root_node_work(scaled.program.nonzeros) > 2 * (stop - clock.work) or clock.expired:
            return IlpResult(schedules, bound, False, rules, ran=False)
        left, given = stop - clock.work, model.encode(start) if start else None
        job = partial(solve_counted, scaled, given, aim or SearchOptions(), left)
        if scaled.program.nonzeros <= _IN_PLACE_NONZEROS:
            found = job(clock)
        else:  # Its count cannot be watched from here, so all the work allowed is charged at once.
            clock.count(left * WORK_UNIT_NS)
            found = solve_apart(job, "HiGHS", clock, task.memory_limit)
        bound = min(bound, found.bound)
        if found.values is None:
            return IlpResult(schedules, bound, found.finished, rules)
        schedule = model.decode(found.values)
        feasible = instance.constraint.first_violation(schedule) is None
        schedules.append(schedule if feasible else _feasible_part(instance, schedule))
        if feasible and rules.unit is None:
            return IlpResult(schedules, bound, found.finished, rules)
        points = [np.isin(range(instance.size), arms).astype(np.float64) for arms in dict.fromkeys(schedule)]
        before, rules = rules, rules.with_violated_cuts(points, clock)
        if rules is before:
            return IlpResult(schedules, bound, found.finished and feasible, rules)
