"""The method `ilp`."""

import math
from functools import partial

from planning.engine.scoring import score
from planning.engine.searches.repair.conflicts import any_conflict
from planning.exact.ilp.formulation import MODELLED, formulate
from planning.exact.ilp.pulp_adapter import check_solver, solve_program
from planning.exact.ilp.scaling import Scaled, Solution
from planning.model.certificate import DualBound, below
from planning.model.evaluate import InfeasibleError, replay
from planning.model.result import ROUNDING, SOLVERS_WORD, meets
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import relax
from planning.schedulers.greedy import greedy
from planning.schedulers.playing.cycles import repaired
from planning.schedulers.playing.rollout import Rule, roll


def solve_ilp(task: Task) -> tuple[Schedule | None, float, bool]:
    """The solver's schedule if it is feasible, its bound on the model's total, and whether it finished."""
    instance, clock, solver = task.instance, task.clock, check_solver(task.solver)
    model = formulate(instance, task.horizon, task.period)
    clock.report(f"solving an ILP of {len(model.program.gains):,} variables with {solver}")
    scaled, found = Scaled(model.program), Solution(None, 0.0, True)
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
    value, period, notes = score(task, best), task.period or 1, tuple[str, ...]()
    if below(total / period, value, ROUNDING):
        total, notes = math.inf, ("the solver's bound was below a schedule's value, so it is not used",)
    if task.horizon:
        return Outcome(
            best, bound=bound.lowered(total, "ilp", None, SOLVERS_WORD), stopped=not finished, notes=notes
        )
    ceiling = min(total / period, bound.value)
    if meets(value, ceiling) and not meets(value, bound.value):
        notes += (
            f"no cycle of {period} rounds earns more, on the solver's word, but one of another length may",
        )
    return Outcome(best, bound=bound, period_bound=max(value, ceiling), stopped=not finished, notes=notes)


def ilp(task: Task) -> Outcome:
    """The optimum of a horizon, or the best cycle of a given period; on a time-out, the best so far."""
    instance, period, bound = task.instance, task.period or 1, relax(task)
    if task.horizon:
        fallback = greedy(task).schedule
    else:
        fallback = repaired(instance, roll(task, Rule(instance.pay), period))
    schedule, total, finished = solve_ilp(task)
    found = [*filter(None, (schedule, fallback)), Schedule(task.horizon or period, [], [])]
    best = max(found, key=partial(score, task))
    if score(task, best) == -math.inf:
        # Over a horizon it is still to be repaired, or shown to be impossible.
        return Outcome(best, bound=bound) if task.horizon else without_cycle(task, total, "the quotas")
    return with_solvers_bound(task, bound, best, total, finished)


ILP = Method(
    "ilp",
    "an integer program, for a horizon or for a cycle of --period rounds",
    ilp,
    MODELLED,
    claim="optimal, if it finishes",
    exhaustive=True,
)
