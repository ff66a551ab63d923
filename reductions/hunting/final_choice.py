"""The stages of a hunt after its search: choose among the finalists, shrink the winner, and measure it.

A *finding* is an instance with its score, which is the hunted ratio, so the hunt seeks the lowest. Where a
score is a sampled mean, choosing the lowest favours lucky samples. So the choice among the finalists, and
then the reported figure, each use a stream of random numbers on which nothing has been chosen before.

In a hunt that seeks to refute a user's bound, the score is minus the ratio. A finding that *refutes* a bound,
by proving it false, scores −∞.

*Shrinking*, as in property-based testing, simplifies the instance step by step while its score holds. It
edits the instance's *tape*, the random draws from which the instance was built.
"""

import math
from dataclasses import replace

from banditplan_base.errors import InputError
from planning.experiments.means import CONFIRMING_RUNS, varies_between_runs
from planning.methods.user_methods import UserScheduler, blaming_user_code
from planning.methods.user_policies import UserPolicy
from reductions.hunting.mutations import simplifications
from reductions.hunting.objectives import SCREEN_ERROR, Finding, Scorer
from reductions.hunting.search_space import Candidate, SearchSpace
from reductions.hunting.tapes import Tape

#: A simpler instance is accepted even if its score is higher by this much.
_SCORE_SLACK = 5e-5
#: Shrinking stops once the method has been run so many times.
_MOST_SHRINKING_RUNS = 5000
#: The stream of random numbers that the search used.
_SEARCH_STREAM = 0
#: The stream on which the finalists are compared.
_COMPARISON_STREAM = 1
#: The stream from which the reported figure comes.
_REPORT_STREAM = 2


def detect_randomness(scorer: Scorer, candidate: Candidate, runs: int, earned: float | None = None) -> bool:
    """Test whether a user's method that is not marked as randomised varies on this instance.

    It varies if so many runs differ from each other, or from the value that it `earned` before. In that case
    this marks the scorer's method as randomised, so that it is scored on its mean, and returns True.
    """
    method = scorer.objective.method
    if method is None or method.randomised or not isinstance(method.run, UserScheduler):
        return False
    task = scorer.task_for(candidate.problem)
    if method.refuses(task):
        return False
    if task.instance.quotas and scorer.optimum(task) is None:  # The quotas may leave no schedule to find.
        return False
    with blaming_user_code(method, task):
        varies = varies_between_runs(task, method, runs, earned)
    if varies:
        scorer.objective = scorer.objective._replace(method=replace(method, randomised=True))
    return varies


def _rescore(candidate: Candidate, scorer: Scorer, stream: int, cutoff: float = math.inf) -> Finding | None:
    """Score an instance on this stream. Returns None if it cannot be scored, or the cutoff rules it out."""
    result = scorer.on_stream(stream).score(candidate, cutoff)
    return result if isinstance(result, Finding) else None


def choose_finalist(finalists: list[Finding], scorer: Scorer) -> Finding:
    """The finalist of lowest score, once the inexact ones are scored again. The list is sorted by score."""
    leader = finalists[0]
    detect_randomness(scorer, leader.candidate, CONFIRMING_RUNS, leader.earned.value)
    best = next(filter(scorer.is_exact, finalists), None)
    for finalist in finalists:
        if scorer.is_exact(finalist):
            continue
        rescored = _rescore(finalist.candidate, scorer, _COMPARISON_STREAM, best.score if best else math.inf)
        if rescored and (best is None or rescored.score < best.score):
            best = rescored
    return best or leader


def shrink(finding: Finding, space: SearchSpace, scorer: Scorer, ceiling: float = math.inf) -> Finding:
    """Move to fewer arms, lower choices and rounder numbers, for as long as the score stays about as low.

    The score may not rise above `ceiling`.
    """
    max_score = min(finding.score + _SCORE_SLACK, ceiling)
    last_accepted = 0
    while True:
        proposals = list(enumerate(simplifications(finding.candidate.tape, finding.candidate.problem.size)))
        # The pass resumes where the last one succeeded, as the proposals before that would mostly fail again.
        for index, tape in proposals[last_accepted:] + proposals[:last_accepted]:
            if scorer.clock.expired or scorer.runs > _MOST_SHRINKING_RUNS:
                return finding
            simpler = _try_simplification(finding, tape, max_score, space, scorer)
            if simpler:
                finding = simpler
                last_accepted = index
                if finding.refutes:  # Every later instance must refute the bound too.
                    max_score = -math.inf
                break
        else:
            return finding


def _try_simplification(
    finding: Finding, tape: Tape, max_score: float, space: SearchSpace, scorer: Scorer
) -> Finding | None:
    """This tape's finding, if it is simpler than `finding`, as exact, and scores at most `max_score`."""
    original = finding.candidate
    candidate = space.replay(tape, scorer.user_code_seconds)
    if candidate is None or candidate.problem.size > original.problem.size:
        return None
    if candidate.tape.complexity() >= original.tape.complexity():
        return None
    if candidate.problem == original.problem:
        result: Finding | float = finding
    else:
        screened = scorer.screen(candidate.problem, max_score + SCREEN_ERROR)
        if screened is not None and screened >= max_score + SCREEN_ERROR:
            return None
        # A cutoff is compared with ratios, so the negative scores of a refutation cannot serve as one.
        result = scorer.score(candidate, math.inf if max_score < 0 else max_score)
    if not isinstance(result, Finding) or result.score > max_score:
        return None
    if finding.earned.exact and not result.earned.exact:
        return None
    return result._replace(candidate=candidate)


def measure_for_report(finding: Finding, space: SearchSpace, scorer: Scorer) -> Finding:
    """The finding to report: with whole rewards if it survives that, and measured afresh if it is inexact."""
    detect_randomness(scorer, finding.candidate, CONFIRMING_RUNS, finding.earned.value)
    is_exact = scorer.is_exact(finding)
    stream = _SEARCH_STREAM if is_exact else _REPORT_STREAM
    # A user's start is reported as it was given. Its rewards need not scale to whole numbers.
    is_start = bool(finding.candidate.start_label)
    for problem in [] if is_start else space.whole_number_versions(finding.candidate.problem):
        scaled = _rescore(finding.candidate._replace(problem=problem), scorer, stream)
        if scaled is None:
            continue
        if scaled.refutes:
            return scaled
        if finding.refutes:
            continue
        # An inexact score is expected to change when it is measured again. An exact one must not.
        if not is_exact or (scorer.is_exact(scaled) and abs(scaled.score - finding.score) <= _SCORE_SLACK):
            return scaled

    # The search made only a short test of a user's policy for a hidden memory, so that is measured again too.
    method = scorer.objective.method
    if is_exact and not (method and isinstance(method.run, UserPolicy)):
        return finding
    remeasured = _rescore(finding.candidate, scorer, _REPORT_STREAM)
    if remeasured is None and is_exact:
        return finding
    if remeasured is None:
        raise InputError("the worst instance could not be measured again in time; give more time")
    return remeasured
