"""The method `ilp`, which writes the whole problem as one integer linear program and hands it to a solver.

It plans either a horizon or a cycle of a given period. The program's objective is the total reward of those
rounds. The solver's schedule is checked independently, but its bound has no certificate, so the notes say
that it holds "on the solver's word". For a cycle, that bound covers only cycles of the same period.
"""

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
from planning.model.result import SOLVER_BOUND_NOTE, proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.schedulers.greedy import greedy
from planning.schedulers.playing.cycles import close_into_cycle
from planning.schedulers.playing.rollout import PriorityRule, play_rule


def _solve_ilp(task: Task) -> tuple[Schedule | None, float, bool]:
    """Build the task's ILP and solve it.

    Returns the solver's schedule if it found a feasible one, its bound on the total reward, and whether it
    finished.
    """
    solver = check_solver(task.solver)
    formulation = formulate(task.instance, task.horizon, task.period)
    task.clock.report(f"solving an ILP of {len(formulation.program.gains):,} variables with {solver}")
    scaled = ScaledProgram(formulation.program)
    if scaled.program.gains.max(initial=0) > 0 or scaled.program.has_minimum_rows:
        solution = solve_program(scaled.program, solver, task.clock, task.memory_limit)
    else:  # Nothing can be gained and no play is required, so the optimum is 0.
        solution = Solution(values=None, bound=0.0, finished=True)
    values, total_bound, finished = scaled.unscale(solution)
    if values is None:
        return None, total_bound, finished
    schedule = formulation.decode(values)
    try:
        replay(task.instance, schedule, cyclic=not task.horizon)
    except InfeasibleError:  # The solver's tolerance let a violation through. Its bound still holds.
        return None, total_bound, finished
    return schedule, total_bound, finished


def outcome_without_cycle(task: Task, total_bound: float, requirements: str) -> Outcome:
    """The outcome when the solver found no cycle of the task's period: a conflict of quotas, or else a note.

    `total_bound` is the solver's bound, which is −∞ if it proved that there is no such cycle. `requirements`
    is a phrase for what the cycle had to meet, such as "the quotas".
    """
    if conflict := any_conflict(task):
        return Outcome(conflict=conflict)
    if total_bound == -math.inf:
        finding = f"meets {requirements}, on the solver's word"
    else:
        finding = f"was found that meets {requirements}"
    return Outcome(notes=(f"no cycle of {task.period} rounds {finding}, but one of another length may",))


def outcome_with_solver_bound(
    task: Task, known_bound: DualBound, schedule: Schedule, total_bound: float, finished: bool
) -> Outcome:
    """The outcome for a schedule, with `known_bound` tightened by the solver's bound on the total reward.

    A solver's bound that is below the schedule's value must be wrong, and is ignored.
    """
    value = schedule_value(task, schedule)
    # A cycle's value is per round, so its total is divided by the period. A horizon's value is the total.
    divisor = task.period or 1
    notes: tuple[str, ...] = ()
    if clearly_below(total_bound / divisor, value, tolerances.BOUND_SHORTFALL):
        total_bound = math.inf
        notes = ("the solver's bound was below a schedule's value, so it is not used",)
    if task.horizon:
        bound = known_bound.lowered(total_bound, "ilp", None, SOLVER_BOUND_NOTE)  # It has no certificate.
        return Outcome(schedule, bound=bound, stopped=not finished, notes=notes)

    # The solver's bound says nothing about cycles of other lengths, so it is reported separately.
    period_bound = min(total_bound / divisor, known_bound.value)
    if proves_optimal(value, period_bound) and not proves_optimal(value, known_bound.value):
        notes += (
            f"no cycle of {task.period} rounds earns more, on the solver's word, "
            "but one of another length may",
        )
    return Outcome(
        schedule, bound=known_bound, period_bound=max(value, period_bound), stopped=not finished, notes=notes
    )


def _greedy_schedule(task: Task, length: int) -> Schedule | None:
    """A quick schedule of this many rounds, in case the solver finds nothing as good in its time."""
    if task.horizon:
        return greedy(task).schedule
    # Play greedily by the arms' payoffs, then drop the plays that would clash across the wrap-around.
    rounds = play_rule(task, PriorityRule(task.instance.pay), length)
    return close_into_cycle(task.instance, rounds)


def ilp(task: Task) -> Outcome:
    """Find the best schedule of a horizon, or the best cycle of a period. On a time-out, the best so far."""
    length = task.horizon or task.period or 1  # With neither, `_solve_ilp` raises InputError.
    lp_bound = relaxation_bound(task)
    fallback = _greedy_schedule(task, length)
    solver_schedule, total_bound, finished = _solve_ilp(task)
    no_plays = Schedule(length, [], [])
    candidates = [schedule for schedule in (solver_schedule, fallback, no_plays) if schedule is not None]
    best = max(candidates, key=partial(schedule_value, task))
    if schedule_value(task, best) != -math.inf:
        return outcome_with_solver_bound(task, lp_bound, best, total_bound, finished)
    # A value of −∞ means that every candidate misses a quota.
    if task.horizon:
        # The caller, `run_method`, goes on to repair this schedule or to show that the quotas conflict.
        return Outcome(best, bound=lp_bound)
    return outcome_without_cycle(task, total_bound, "the quotas")


ILP = Method(
    "ilp",
    "an integer program, for a horizon or for a cycle of some period (--period)",
    ilp,
    ILP_FEATURES,
    claim="optimal, if it finishes",
    exhaustive=True,
)
