"""The loop that runs a recipe's steps.

Slices run on two threads, but their results are taken in the order in which they end by *counted* work.
So the sequence of slices is the same on any machine, and a time limit only says where it stops.
"""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import NamedTuple

from planning.engine.best import BestKnown, Candidate, Findings, candidates
from planning.engine.step import Step
from planning.engine.work_sharing import THREADS, Account, RecipeStep, next_turn
from planning.model.canonical_order import is_built_in
from planning.model.result import gap_between
from planning.model.solver_protocol import Task
from planning.relaxation.solve import relaxation_bound, with_relaxation
from planning.runtime.clock import Clock, wait_for

#: The least work that a slice is charged, so that one which counts nothing cannot run for ever.
_LEAST_WORK = 0.002
#: With a time limit, the budget doubles whenever it is spent, up to this many times over.
_MOST_SCALE = 2.0**20
#: The wait between two looks at which slice is behind in counted work.
_POLL_SECONDS = 0.003


class Recipe(NamedTuple):
    """The `opening` steps run once each, in order. The `steps` then share `budget` units of work a lane."""

    opening: tuple[RecipeStep, ...]
    steps: tuple[RecipeStep, ...]
    budget: float
    #: Go on for as long as a step might prove the optimum, in place of improving until the time limit.
    exhaustive: bool = False
    #: The task is a side question, whose values and bounds would be false of the user's problem if shown.
    silent: bool = False


class _Job(NamedTuple):
    account: Account
    clock: Clock
    began: float
    future: Future[tuple[Findings, list[Candidate], bool]]

    @property
    def reached(self) -> float:
        return self.began + max(self.clock.work_so_far, _LEAST_WORK)


def log_line(seconds: float, step: str, value: float | None, bound: float) -> str:
    """One improvement, as `--verbose` shows it."""
    if value is None:
        return f"{seconds:7.2f} s  {step:<24} bound {bound:.8g}"
    gap = gap_between(value, bound)
    return f"{seconds:7.2f} s  {step:<24} value {value:<12.8g} bound {bound:<12.8g} gap {gap:.3%}"


def _slice(step: Step, task: Task, best: BestKnown, work: float) -> tuple[Findings, list[Candidate], bool]:
    """What the step found, its schedules with their values, and whether it was cut short."""
    found = step.run(task, best, work)
    step.slices_run, step.last_work = step.slices_run + 1, work
    return found, candidates(task, found, step.name), task.clock.expired


class _Run:
    def __init__(self, task: Task, recipe: Recipe) -> None:
        self.task, self.recipe = task, recipe
        self.best = BestKnown.initial(task, relaxation_bound(task).lowered(task.optimum, "exact"))
        self._jobs: list[_Job] = []
        self._now, self._scale = 0.0, task.effort
        self._show(self.best.bound.method)

    def _accounts(self, lines: tuple[RecipeStep, ...]) -> list[Account]:
        accounts = [Account(line.step(), line) for line in lines]
        return [a for a in accounts if a.step.applies(self.task)]

    def _show(self, step: str) -> None:
        if self.recipe.silent:
            return
        clock, best = self.task.clock, self.best
        planned = best.is_feasible and best.value != 0
        clock.status = f"gap {best.gap:.3%}" if planned else f"bound {best.bound.value:.7g}"
        if clock.log:
            clock.log(log_line(clock.elapsed, step, best.chosen.value if planned else None, best.bound.value))

    def _take(self, step: Step, found: Findings, offers: list[Candidate]) -> None:
        before, self.best = self.best, self.best.updated(found, offers)
        if self.best.chosen.value != before.chosen.value or self.best.bound.value < before.bound.value:
            self._show(step.name)

    def open(self) -> None:
        for step, line in ((account.step, account.line) for account in self._accounts(self.recipe.opening)):
            answered = (self.best.is_feasible and self.best.value != 0) or self.best.highest.answer.policy
            if self.best.finished or (self.task.clock.expired and answered):
                break
            work, piece = line.share * self.task.effort, step.next_slice(self.best)
            if piece and piece.least <= work:
                self._take(step, *_slice(step, self.task, self.best, work)[:2])

    def _start(self, accounts: list[Account], pool: ThreadPoolExecutor) -> None:
        """Give a slice to each idle lane."""
        recipe = self.recipe
        while len(self._jobs) < THREADS:
            turn = next_turn(
                accounts, self.best, self._now, recipe.budget, self._scale, exhaustive=recipe.exhaustive
            )
            if turn is None:
                return
            (account, work), clock = turn, self.task.clock.branch()
            account.busy, account.slice = True, work
            self.task.clock.report(account.step.name)
            future = pool.submit(_slice, account.step, replace(self.task, clock=clock), self.best, work)
            self._jobs.append(_Job(account, clock, self._now, future))

    def _first_to_end(self) -> _Job | None:
        """A job that has ended behind all the others. Counts only rise, so none can still end before it."""
        while not self.task.clock.expired:
            ended = [job.future.done() for job in self._jobs]
            at, job = min(enumerate(self._jobs), key=lambda item: item[1].reached)
            if ended[at]:
                return job
            wait([job.future], _POLL_SECONDS)
        return None

    def _finish(self, job: _Job) -> None:
        found, offers, cut_short = job.future.result()
        step, before = job.account.step, self.best
        if cut_short and not step.anytime:
            found, offers = Findings(bound=found.bound), []
        self._take(step, found, offers)
        job.account.busy, self._now = False, job.reached
        job.account.settle(job.reached - job.began, before, self.best, found, offers)
        self._jobs.remove(job)

    def _goes_on(self) -> bool:
        """Whether to double the budget, now that it is spent."""
        return bool(self.task.clock.limit) and not self.recipe.exhaustive and self._scale < _MOST_SCALE

    def share_out(self) -> None:
        accounts, clock = self._accounts(self.recipe.steps), self.task.clock
        for account in accounts:
            account.step.first_work *= min(1.0, self.recipe.budget * self._scale)
        # A user's own code may keep state, such as a random generator, so it is called in one fixed order.
        with ThreadPoolExecutor(THREADS if is_built_in(self.task.instance) else 1) as pool:
            try:
                while not (self.best.finished or clock.expired):
                    self._start(accounts, pool)
                    if self._jobs and (job := self._first_to_end()):
                        self._finish(job)
                    elif not self._jobs:
                        if not self._goes_on():
                            break
                        self._scale *= 2
            finally:
                for job in self._jobs:
                    job.clock.abandoned, job.clock.flag[0] = not clock.expired, 1
                wait_for([job.future for job in self._jobs])
        # Out of turn, a cycle could be chosen that a longer run would pass over for a shorter one.
        if clock.expired and (self.task.horizon or clock.interrupted or self.recipe.exhaustive):
            for job in list(self._jobs):
                self._finish(job)


def run_recipe(task: Task, recipe: Recipe) -> BestKnown:
    """Work until value and bound meet, the budget is spent or the clock stops."""
    state = _Run(with_relaxation(task), recipe)
    state.open()
    if not state.best.finished:
        state.share_out()
    return state.best
