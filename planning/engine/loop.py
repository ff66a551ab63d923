"""The engine's main loop, which runs a recipe's steps until the optimum is proved or the budget is spent.

A *slice* is one call of a step. Slices run on two threads, and each counts its *work* on a clock of its own,
in units of about a second. The loop is a discrete-event simulation on that count: it takes the slices'
results in the order in which they end by counted work, whichever really ends first. So the sequence of slices
is the same on any machine, and a time limit only says where it stops.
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

#: Every slice is charged at least this much work, so that one which counts nothing cannot be run for ever.
_MIN_SLICE_WORK = 0.002
#: With a time limit, the effort doubles whenever the budget is spent, until it reaches this.
_MAX_EFFORT = 2.0**20
#: The seconds between two looks at which running slice has counted least work.
_POLL_SECONDS = 0.003


class Recipe(NamedTuple):
    """A method of the engine, as two lists of steps."""

    #: These steps run first, in order, for one slice each.
    opening: tuple[RecipeStep, ...]
    #: These steps then share the budget. This is the main phase.
    steps: tuple[RecipeStep, ...]
    #: The units of work for each thread in the main phase, before the gap and the task's effort scale it.
    budget: float
    #: The run goes on for as long as a step might prove the optimum, and then ends even if time is left.
    exhaustive: bool = False
    #: The run shows no progress, because its task is an auxiliary one whose values would mislead the user.
    silent: bool = False
    #: These steps run for one slice each, and only the final answer sees what they find. So they cannot lead
    #: a search astray.
    closing: tuple[RecipeStep, ...] = ()
    #: The share of a time limit that is kept for the steps. The relaxation is stopped when the rest is spent.
    time_for_steps: float = 0.0


class _SliceResult(NamedTuple):
    found: Findings
    candidates: list[Candidate]
    was_cut_short: bool


class _Job(NamedTuple):
    """A slice that was handed to a thread."""

    account: Account
    clock: Clock
    #: The work that the thread had done when the slice began.
    began: float
    future: Future[_SliceResult]

    @property
    def reached(self) -> float:
        """The work that the thread has done by now, with that of this slice."""
        return self.began + max(self.clock.work_so_far, _MIN_SLICE_WORK)


def log_line(seconds: float, step: str, value: float | None, bound: float) -> str:
    """Describe one improvement, as `--verbose` shows it."""
    if value is None:
        return f"{seconds:7.2f} s  {step:<24} bound {bound:.8g}"
    gap = gap_between(value, bound)
    return f"{seconds:7.2f} s  {step:<24} value {value:<12.8g} bound {bound:<12.8g} gap {gap:.3%}"


def _run_slice(step: Step, task: Task, best: BestKnown, work: float) -> _SliceResult:
    found = step.run(task, best, work)
    step.slices_run += 1
    step.last_work = work
    return _SliceResult(found, candidates(task, found, step.name), task.clock.expired)


class _Run:
    """One run of a recipe on a task. Only the calling thread changes it."""

    def __init__(self, task: Task, recipe: Recipe) -> None:
        self.task = task
        self.recipe = recipe
        # The first bound is the LP relaxation's, or the optimum if another method has proved that already.
        self.best = BestKnown.initial(task, relaxation_bound(task).lowered(task.optimum, "exact"))
        self._jobs: list[_Job] = []
        #: The work that was done on the thread whose slice ended last. The next slice begins there.
        self._work_done = 0.0
        self._effort = task.effort
        self._show_progress(self.best.bound.method)

    def _open_accounts(self, entries: tuple[RecipeStep, ...]) -> list[Account]:
        """Make the steps, and keep those that apply to the task."""
        accounts = [Account(entry.make_step(), entry.share, entry.extra_budget) for entry in entries]
        return [account for account in accounts if account.step.applies(self.task)]

    @property
    def _has_schedule(self) -> bool:
        """Whether there is a value beyond the 0 of the idle schedule, with which the run starts."""
        return self.best.is_feasible and self.best.value != 0

    def _show_progress(self, step_name: str) -> None:
        if self.recipe.silent:
            return
        clock = self.task.clock
        best = self.best
        clock.status = f"gap {best.gap:.3%}" if self._has_schedule else f"bound {best.bound.value:.7g}"
        if clock.log:
            value = best.chosen.value if self._has_schedule else None
            clock.log(log_line(clock.elapsed, step_name, value, best.bound.value))

    def _merge(self, step: Step, found: Findings, new_candidates: list[Candidate]) -> None:
        """Update the best known answer with what a slice found."""
        before = self.best
        self.best = before.updated(found, new_candidates)
        if self.best.chosen.value != before.chosen.value or self.best.bound.value < before.bound.value:
            self._show_progress(step.name)

    def run_opening(self) -> None:
        """Give each opening step its one slice. Until there is some answer, this ignores the time limit."""
        for account in self._open_accounts(self.recipe.opening):
            has_answer = self._has_schedule or self.best.highest.answer.policy
            if self.best.finished or (self.task.clock.expired and has_answer):
                break
            work = account.share * self.task.effort
            request = account.step.next_slice(self.best)
            if request and request.least <= work:
                result = _run_slice(account.step, self.task, self.best, work)
                self._merge(account.step, result.found, result.candidates)

    def run_closing(self) -> list[tuple[Step, _SliceResult]]:
        """Give each closing step its one slice, and return the results without merging them."""
        if self.best.shows_ratio(1):  # Nothing can be better.
            return []
        results = []
        for account in self._open_accounts(self.recipe.closing):
            if not self.task.clock.expired and account.step.next_slice(self.best):
                results.append((account.step, _run_slice(account.step, self.task, self.best, account.share)))
        return results

    def merge_all(self, results: list[tuple[Step, _SliceResult]]) -> None:
        for step, result in results:
            self._merge(step, result.found, result.candidates)

    def _start_jobs(self, accounts: list[Account], pool: ThreadPoolExecutor) -> None:
        """Give a slice to each free thread, as far as the budget allows."""
        while len(self._jobs) < THREADS:
            turn = next_turn(
                accounts,
                self.best,
                work_done=self._work_done,
                base_budget=self.recipe.budget,
                effort=self._effort,
                exhaustive=self.recipe.exhaustive,
            )
            if turn is None:
                return
            account, work = turn
            account.is_running = True
            clock = self.task.clock.branch()
            self.task.clock.report(account.step.name)
            future = pool.submit(_run_slice, account.step, replace(self.task, clock=clock), self.best, work)
            self._jobs.append(_Job(account, clock, self._work_done, future))

    def _first_to_end(self) -> _Job | None:
        """Wait for the job that ends first by counted work. Return None if time runs out before that.

        Counts only rise. So once a job has ended with the least count, no other can still end before it.
        """
        while not self.task.clock.expired:
            # This is read before the counts, so that the count of a job that is seen to have ended is final.
            has_ended = [job.future.done() for job in self._jobs]
            position, job = min(enumerate(self._jobs), key=lambda item: item[1].reached)
            if has_ended[position]:
                return job
            wait([job.future], _POLL_SECONDS)
        return None

    def _finish(self, job: _Job) -> None:
        """Take in the result of a job that has ended, and charge its work to its step."""
        result = job.future.result()
        step = job.account.step
        # A longer time limit must never give a worse answer. Only an `anytime` step is sure to find in a
        # whole slice what it found in a part of one, so from any other step just the bound is kept.
        if result.was_cut_short and not step.anytime:
            self._merge(step, Findings(bound=result.found.bound), [])
        else:
            self._merge(step, result.found, result.candidates)
        self._work_done = job.reached
        job.account.is_running = False
        job.account.work_used += job.reached - job.began
        self._jobs.remove(job)

    def _may_double_effort(self) -> bool:
        """Whether the run goes on after its budget is spent, because the user gave it a time limit to use."""
        return bool(self.task.clock.limit) and not self.recipe.exhaustive and self._effort < _MAX_EFFORT

    def _stop_jobs(self) -> None:
        """Tell the running slices to stop, and wait until they have."""
        for job in self._jobs:
            # Unless time has run out, nobody will read the slice's result, so it need not complete one.
            job.clock.abandoned = not self.task.clock.expired
            job.clock.flag[0] = 1  # This makes the clock expire, also for compiled loops.
        wait_for([job.future for job in self._jobs])

    def run_main_phase(self) -> None:
        """Run slices until the task is solved, the budget is spent or time runs out."""
        accounts = self._open_accounts(self.recipe.steps)
        clock = self.task.clock
        # If the whole budget is under one unit of work, the steps' first slices shrink with it.
        for account in accounts:
            account.step.first_work *= min(1.0, self.recipe.budget * self._effort)
        # A user's own code may keep state, such as a random generator, so it is called in one fixed order.
        threads = THREADS if is_built_in(self.task.instance) else 1
        with ThreadPoolExecutor(threads) as pool:
            try:
                while not (self.best.finished or clock.expired):
                    self._start_jobs(accounts, pool)
                    if self._jobs:
                        if job := self._first_to_end():
                            self._finish(job)
                    elif self._may_double_effort():
                        self._effort *= 2
                    else:
                        break
            finally:
                self._stop_jobs()

        # The slices that were still running may have found something. In the long run their cycles are not
        # used at a time limit: a longer run might have chosen a shorter cycle that earns a little less, and
        # a longer limit must never give a lower value.
        if clock.expired and (self.task.horizon or clock.interrupted or self.recipe.exhaustive):
            for job in list(self._jobs):
                self._finish(job)


def run_recipe(task: Task, recipe: Recipe) -> BestKnown:
    """Run the recipe's steps on the task, and return the best that they found."""
    with task.clock.reserving(recipe.time_for_steps):
        task = with_relaxation(task)
    run = _Run(task, recipe)
    run.run_opening()
    # The main phase uses up a time limit, so under one the closing steps run ahead of it.
    closing_results = run.run_closing() if task.clock.limit else None
    if not run.best.finished:
        run.run_main_phase()
    run.merge_all(run.run_closing() if closing_results is None else closing_results)
    return run.best
