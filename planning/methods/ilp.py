"""The method `ilp`."""

import math
from functools import partial

from banditplan_base import tolerances
from planning.engine.scoring import schedule_value
from planning.engine.searches.repair.conflicts import any_conflict
from planning.exact.ilp.formulation import ILP_FEATURES, formulate
from planning.exact.ilp.pulp_adapter import check_solver, solve_program
from planning.exact.ilp.scaling import ScaledProgram, Solution
from planning.model.certificate import DualBound, clearly_below
from planning.model.evaluate import InfeasibleError, replay
from planning.model.result import SOLVER_BOUND_NOTE, meets
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.schedulers.greedy import greedy
from planning.schedulers.playing.cycles import close_into_cycle
from planning.schedulers.playing.rollout import PriorityRule, play_rule


def solve_ilp(task: Task) -> tuple[Schedule | None, float, bool]:
    """The solver's schedule if it is feasible, its bound on the model's total, and whether it finished."""
    instance, clock, solver = task.instance, task.clock, check_solver(task.solver)
    model = formulate(instance, task.horizon, task.period)
    clock.report(f"solving an ILP of {len(model.program.gains):,} variables with {solver}")
    scaled, found = ScaledProgram(model.program), Solution(None, 0.0, True)
    if scaled.program.gains.max(initial=0) > 0 or scaled.program.demanding:
        found = solve_program(scaled.program, solver, clock, task.memory_limit)
    values, bound, finished = scaled.restored(found)
    schedule = None if values is None else model.decode(values)
    try:
        if schedule:
            replay(instance, schedule, cyclic=not task.horizon)
    except InfeasibleError:  # The solver's tolerance let it through; its bound still holds.
        schedule = None
    return schedule, bound, finished


def without_cycle(task: Task, total: float, rules: str) -> Outcome:
    """Where the solver has no cycle of the task's period, and `total` for its bound."""
    if conflict := any_conflict(task):
        return Outcome(conflict=conflict)
    known = f"meets {rules}, on the solver's word" if total == -math.inf else f"was found that meets {rules}"
    return Outcome(notes=(f"no cycle of {task.period} rounds {known}, but one of another length may",))


def with_solvers_bound(task: Task, bound: DualBound, best: Schedule, total: float, finished: bool) -> Outcome:
    """`total` is the solver's bound on the model. One below a known schedule is never used."""
    value, period, notes = schedule_value(task, best), task.period or 1, tuple[str, ...]()
    if clearly_below(total / period, value, tolerances.BOUND_SHORTFALL):
        total, notes = math.inf, ("the solver's bound was below a schedule's value, so it is not used",)
    if task.horizon:
        return Outcome(
            best,
            bound=bound.lowered(total, "ilp", None, SOLVER_BOUND_NOTE),
            stopped=not finished,
            notes=notes,
        )
    ceiling = min(total / period, bound.value)
    if meets(value, ceiling) and not meets(value, bound.value):
        notes += (
            f"no cycle of {period} rounds earns more, on the solver's word, but one of another length may",
        )
    return Outcome(best, bound=bound, period_bound=max(value, ceiling), stopped=not finished, notes=notes)


def ilp(task: Task) -> Outcome:
    """The optimum of a horizon, or the best cycle of a given period; on a time-out, the best so far."""
    instance, period, bound = task.instance, task.period or 1, relaxation_bound(task)
    if task.horizon:
        fallback = greedy(task).schedule
    else:
        fallback = close_into_cycle(instance, play_rule(task, PriorityRule(instance.pay), period))
    schedule, total, finished = solve_ilp(task)
    found = [*filter(None, (schedule, fallback)), Schedule(task.horizon or period, [], [])]
    best = max(found, key=partial(schedule_value, task))
    if schedule_value(task, best) == -math.inf:
        # Over a horizon it is still to be repaired, or shown to be impossible.
        return Outcome(best, bound=bound) if task.horizon else without_cycle(task, total, "the quotas")
    return with_solvers_bound(task, bound, best, total, finished)


ILP = Method(
    "ilp",
    "an integer program, for a horizon or for a cycle of --period rounds",
    ilp,
    ILP_FEATURES,
    claim="optimal, if it finishes",
    exhaustive=True,
)
