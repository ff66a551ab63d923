"""The searches behind `auto`, each for a fixed amount of work."""

from collections.abc import Callable
from functools import partial

from planning.bounds.relaxation import relax
from planning.methods.incumbent import Incumbent
from planning.model.method import ADDITIVE, FIXED, Method, Outcome, Task, needs
from planning.model.problems import Recharging, Welfare
from planning.model.result import meets
from planning.schedulers.greedy import greedy
from planning.schedulers.interleave import INTERLEAVE
from planning.schedulers.priced import priced
from planning.search.beam.schedules import beam_cycles, beam_paths
from planning.search.one_arm.schedules import one_arm_schedules
from planning.search.rotas import perfect_cycle


def _budget(task: Task, effort: float) -> float:
    """Nanoseconds per thread. Work is counted from estimated costs, never from the clock."""
    problem = task.problem
    seconds = 2.5 if isinstance(problem, Welfare) else 1.6 if problem.k else 3.8
    if problem.k and isinstance(problem, Recharging):  # A wider beam gains little here.
        seconds = 1.0
    return 1e9 * seconds * effort * task.effort


def start(task: Task, *, baselines: bool = True) -> Incumbent:
    """The quick schedules. Nothing chosen later is worth less than greedy or interleave."""
    best = Incumbent(task)
    if baselines:
        found = greedy(task)
        best.floor, best.cut_at = best.offer(found.schedule, "greedy"), found.cut_at
        if not task.clock.expired:
            best.floor = max(best.floor, best.offer(INTERLEAVE.run(task).schedule, "interleave"))
    if not (baselines and task.clock.expired):
        best.offer(priced(task).schedule, "priced")
        if cycle := perfect_cycle(task, 3e5 * task.effort):
            best.offer(cycle.repeated(task.horizon or len(cycle)), "perfect rota")
    return best


def _beam(best: Incumbent, nanoseconds: float, trial: int) -> None:
    task = best.task
    task.clock.report(f"beam search; best so far {best.top.value:.6g}")
    for schedule in (beam_paths if task.horizon else beam_cycles)(task, nanoseconds, trial):
        best.offer(schedule, "beam")


def _one_arm(best: Incumbent, nanoseconds: float, trial: int) -> None:
    best.task.clock.report(f"one arm at a time; best so far {best.top.value:.6g}")
    for schedule in one_arm_schedules(best.task, nanoseconds, trial):
        best.offer(schedule, "one-arm")


def improve(best: Incumbent, effort: float, trial: int) -> None:
    """One round of the searches that suit the problem."""
    task = best.task
    problem, budget = task.problem, _budget(task, effort)
    if isinstance(problem, Welfare):
        share = 1.0
    elif task.max_period and task.max_period <= 200:
        share = 0.6
    elif problem.k:
        share = 0.0
    else:  # One beam cannot follow many independent parts of a large constraint.
        share = 0.8 if problem.size > 200 else 0.12
    if share < 1 and not task.clock.expired:
        _beam(best, (1 - share) * budget, trial)
    if share > 0 and not task.clock.expired:
        _one_arm(best, share * budget, trial)


def _alone(step: Callable[[Incumbent, float, int], None], task: Task) -> Outcome:
    best, trial = start(task, baselines=False), 0
    while not trial or (task.clock.limit and not task.clock.expired):
        if meets(best.top.value, relax(task).value):
            break
        step(best, _budget(task, min(2**trial, 16)), trial)
        trial += 1
    return Outcome(best.choice(relax(task).value).schedule)


BEAM = Method("beam", "beam search guided by the LP's prices", partial(_alone, _beam), needs(FIXED, ADDITIVE))
ONE_ARM = Method(
    "one-arm", "one arm at a time takes its best rounds", partial(_alone, _one_arm), needs(FIXED)
)
