"""The hunt's search: simulated annealing with restarts, for the instance of lowest score.

The search first scores the *tight* instances, which are the known worst cases. It then runs *walks*, which
are short runs of annealing (see `annealing.py`), in *waves*. The walks of one wave depend only on earlier
waves, so they can run in parallel. Some start afresh, and some continue from a *finding*, an instance that
has been scored, such as one of the user's starts. Lists of findings are sorted by score, so the worst case
for the method or bound comes first.
"""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.runtime.clock import Clock
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import map_in_order
from reductions.hunting.annealing import (
    MAX_FRUITLESS_STEPS,
    Walk,
    WalkResult,
    confirming_scorer,
    run_walk,
    score_bucket,
)
from reductions.hunting.objectives import Finding, Scorer
from reductions.hunting.search_space import Candidate, SearchSpace

#: A walk takes at most so many steps, if the hunt is limited by a number of trials.
_WALK_STEPS = 500
#: A walk takes at most so many seconds, if the hunt is limited by time alone.
_WALK_SECONDS = 2.0
#: Walks are shortened so that the trials, or the time, suffice for about so many in a row.
_LEAST_WALKS = 4
#: If trials are counted, a wave has two walks, and one more for every so many trials. Its width must then not
#: depend on the number of worker processes, or the answer would.
_TRIALS_PER_EXTRA_WALK = 10_000
#: The most walks in such a wave.
_MAX_WAVE_WIDTH = 16
#: The probability that a walk continues from a finding.
_CONTINUE_PROBABILITY = 0.4
#: The rank of that finding has a geometric distribution, with this probability for the first.
_FIRST_RANK_PROBABILITY = 1 / 3
#: The work allowed for an optimum grows by this factor with each wave. So large instances come within reach
#: later, when the lowest score so far rules most of them out unsolved.
_WORK_GROWTH = 1.05
#: The work grows by this factor instead while no instance at all has been scored.
_WORK_GROWTH_WITHOUT_FINDINGS = 8
#: The most work that is ever allowed for an optimum, in the clock's units of about a second.
MAX_WORK = 5.0
#: The work for the optimum of a tight instance or a finalist, as a share of the seconds allowed.
_GENEROUS_WORK_SHARE = 0.1
#: Shrinking and verifying a finding take about so many times as long as scoring it did.
_FINISHING_FACTOR = 7
#: No time is reserved for that on account of the first so many seconds of scoring.
_UNRESERVED_SECONDS = 1.0
#: So many of the best findings, and so many of the tight instances, are compared again at the end.
_FINALISTS = 2
#: A worker that starts after the deadline gets a limit of so many seconds, as a limit must be positive.
_LEAST_WORKER_SECONDS = 1e-3


class _Wave(NamedTuple):
    """The most steps for each walk of a wave, and the most seconds for any of them."""

    walk_steps: list[float]
    walk_seconds: float


def _waves(clock: Clock, trials: int | None, jobs: int) -> Iterator[_Wave]:
    """Waves whose steps add up to `trials`. If that is None, endless waves with a timed walk for each job."""
    if trials is None:
        assert clock.limit is not None
        seconds = min(_WALK_SECONDS, clock.limit / _LEAST_WALKS)
        return itertools.repeat(_Wave([math.inf] * jobs, seconds))
    length = min(_WALK_STEPS, math.ceil(trials / _LEAST_WALKS))
    width = min(_MAX_WAVE_WIDTH, 2 + trials // _TRIALS_PER_EXTRA_WALK)
    lengths: list[float] = [min(length, trials - done) for done in range(0, trials, length)]
    return (_Wave(lengths[first : first + width], math.inf) for first in range(0, len(lengths), width))


def generous_work(clock: Clock) -> float:
    """The work to allow for an optimum that matters more than most: a tight instance's or a finalist's."""
    if clock.limit is None:
        return MAX_WORK
    return min(MAX_WORK, _GENEROUS_WORK_SHARE * clock.limit)


def _rank_distinct(findings: list[Finding]) -> list[Finding]:
    """Sort by score, and keep one finding for each rounded score, so that walks continue from varied ones."""
    by_bucket: dict[float, Finding] = {}
    for finding in sorted(findings, key=lambda finding: finding.score):
        by_bucket.setdefault(score_bucket(finding.score), finding)
    return list(by_bucket.values())


def _score_tight_instances(space: SearchSpace, scorer: Scorer) -> list[Finding]:
    """The few tight instances of lowest score. The smallest are tried first, in case time runs out."""
    work = max(scorer.optimum_work, generous_work(scorer.clock))
    # A confirming scorer gives a randomised method more runs. `step` only selects their random numbers.
    thorough_scorer = replace(confirming_scorer(scorer, step=0), optimum_work=work)
    findings: list[Finding] = []
    for candidate in sorted(space.tight_candidates(), key=lambda candidate: candidate.problem.size):
        if scorer.clock.expired or (findings and findings[0].refutes):
            break
        cutoff = findings[-1].score if len(findings) == _FINALISTS else math.inf
        result = thorough_scorer.score(candidate, cutoff)
        if isinstance(result, Finding):
            findings = _rank_distinct([*findings, result])[:_FINALISTS]
    return findings


def _should_stop(scorer: Scorer, findings: list[Finding], steps_taken: int) -> bool:
    """Whether time is up, every instance fails, a bound is refuted, or the time left is needed to finish."""
    clock = scorer.clock
    if clock.expired:
        return True
    if not findings:
        return steps_taken > MAX_FRUITLESS_STEPS and bool(scorer.last_error or scorer.sign_fault)
    if findings[0].refutes:
        return True
    if clock.limit is None or clock.remaining is None:
        return False
    finishing_seconds = _FINISHING_FACTOR * (findings[0].seconds - _UNRESERVED_SECONDS)
    return clock.remaining < min(finishing_seconds, clock.limit / 2)


def _choose_start(findings: list[Finding], rng: np.random.Generator) -> Candidate | None:
    """An instance for a walk to continue from, most likely one of low score; or None for a fresh walk."""
    if rng.random() >= _CONTINUE_PROBABILITY:
        return None
    rank = rng.geometric(_FIRST_RANK_PROBABILITY)
    if not findings:
        return None
    return findings[min(rank, len(findings)) - 1].candidate


def _run_walk_in_worker(space: SearchSpace, scorer: Scorer, deadline: float | None, walk: Walk) -> WalkResult:
    """Run a walk on a new clock, which expires when `time.time()` reaches the deadline."""
    limit = None if deadline is None else max(_LEAST_WORKER_SECONDS, deadline - time.time())
    with Clock(limit).running() as clock:
        return run_walk(space, replace(scorer, clock=clock), walk)


def _raise_worker_died(walk: Walk) -> WalkResult:
    raise InputError("a worker died, perhaps in a function of yours; run it with --jobs 1 to see where")


def search(
    space: SearchSpace, scorer: Scorer, trials: int | None, jobs: int, starts: list[Finding], code: UserCode
) -> list[Finding]:
    """Search, and return the finalists: the few best findings, tight instances and `starts`, by score.

    The search ends after `trials` steps, at the time limit of the scorer's clock, or on refuting a bound.
    """
    clock = scorer.clock
    rng = np.random.default_rng(scorer.objective.seed)
    tight_findings = _score_tight_instances(space, scorer)
    findings = _rank_distinct([*starts, *tight_findings])
    unvisited_starts = deque(starts)
    endings: Counter[float] = Counter()  # How many walks have ended at each rounded score.
    walk_numbers = itertools.count()
    steps_taken = 0

    def run_walk_here(walk: Walk) -> WalkResult:
        return run_walk(space, scorer, walk, steps_taken)

    for wave in _waves(clock, trials, jobs):
        if _should_stop(scorer, findings, steps_taken):
            break
        clock.status = f"worst ratio {findings[0].ratio:.4f}" if findings else ""
        clock.report(f"hunting: {steps_taken:,} instances")

        record_score = findings[0].score if findings else math.inf
        walks: list[Walk] = []
        for steps in wave.walk_steps:
            # Every other walk continues from one of the user's starts, until each has had its turn.
            if unvisited_starts and len(walks) % 2 == 0:
                start: Candidate | None = unvisited_starts.popleft().candidate
            else:
                start = _choose_start(findings, rng)
            walks.append(
                Walk(next(walk_numbers), start, steps, wave.walk_seconds, record_score, dict(endings))
            )

        # The hunt's clock holds the progress callback, and cannot serve another process. A blank one is sent.
        deadline = None if clock.remaining is None else time.time() + clock.remaining
        run_walk_in_worker = partial(_run_walk_in_worker, space, replace(scorer, clock=Clock()), deadline)
        run = run_walk_in_worker if jobs > 1 else run_walk_here
        for result in map_in_order(run, walks, jobs=jobs, lost=_raise_worker_died, code=code):
            steps_taken += result.steps
            scorer.last_error = result.last_error or scorer.last_error
            scorer.sign_fault = scorer.sign_fault or result.sign_fault
            scorer.slowest_seconds = max(scorer.slowest_seconds, result.slowest_seconds)
            if result.best:
                findings = _rank_distinct([*findings, result.best])
                endings[score_bucket(result.best.score)] += 1

        growth = _WORK_GROWTH if findings else _WORK_GROWTH_WITHOUT_FINDINGS
        scorer.optimum_work = min(MAX_WORK, scorer.optimum_work * growth)

    # A start or a tight instance may also be among the best findings. Keying by identity lists it once.
    contenders = (*findings[:_FINALISTS], *tight_findings, *starts[:_FINALISTS])
    finalists = {id(finding): finding for finding in contenders}
    return sorted(finalists.values(), key=lambda finding: finding.score)
