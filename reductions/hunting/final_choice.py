"""From the search's records to the one that is reported: compared again, shrunk, and measured afresh."""

import math
from dataclasses import replace

from banditplan_base.errors import InputError
from planning.experiments.means import CONFIRMING_RUNS, varies_between_runs
from planning.methods.registry import UserScheduler, blaming_user_code
from reductions.hunting.mutations import simpler
from reductions.hunting.objectives import Judge, Record
from reductions.hunting.search_space import SearchSpace, Specimen

#: How much of the ratio a simpler instance may give back; and the most runs of a method in shrinking.
_SLACK, _MOST_RUNS = 5e-5, 5000


def proves_random(judge: Judge, specimen: Specimen | None, runs: int, earned: float | None = None) -> bool:
    """Whether a user's method varies, though it is not marked so. It is then judged on its mean."""
    method = judge.contest.method
    if not (method and specimen) or method.randomised or not isinstance(method.run, UserScheduler):
        return False
    task = judge.task(specimen.problem)
    if method.refuses(task) or (task.instance.quotas and not judge.optimum(task)):
        return False
    with blaming_user_code(method, task):
        if found := varies_between_runs(task, method, runs, earned):
            judge.contest = judge.contest._replace(method=replace(method, randomised=True))
    return found


def _again(specimen: Specimen, judge: Judge, turn: int, ceiling: float = math.inf) -> Record | None:
    """Measured on the draws of another `turn`."""
    found = judge.redrawn(turn).assess(specimen, ceiling)
    return found if isinstance(found, Record) else None


def worst_of(records: list[Record], judge: Judge) -> Record:
    """A search picks lucky samples, so its last few records are compared again."""
    proves_random(judge, records[0].specimen, CONFIRMING_RUNS, records[0].earned.value)
    best = next(filter(judge.is_exact, records), None)
    for record in (own for own in records if not judge.is_exact(own)):
        found = _again(record.specimen, judge, 1, best.score if best else math.inf)
        best = found if found and not (best and best.score <= found.score) else best
    return best or records[0]


def shrunk(found: Record, space: SearchSpace, judge: Judge) -> Record:
    """Fewer arms, lower choices and rounder numbers, for as long as the finding stands."""
    ceiling, kept = found.score + _SLACK, 0
    while True:  # It goes on from the last change that was kept, as the earlier ones would mostly fail again.
        problem = found.specimen.problem
        options = list(enumerate(simpler(found.specimen.tape, problem.size)))
        for at, tape in options[kept:] + options[:kept]:
            if judge.clock.expired or judge.runs > _MOST_RUNS:
                return found
            own = space.played(tape, judge.allowance)
            if not own or own.problem.size > problem.size or not own.tape.simpler_than(found.specimen.tape):
                continue
            new = found if own.problem == problem else judge.assess(own, math.inf if ceiling < 0 else ceiling)
            if isinstance(new, Record) and new.score <= ceiling and new.earned.exact >= found.earned.exact:
                found, kept = new._replace(specimen=own), at
                ceiling = -math.inf if found.refutes else ceiling
                break
        else:
            return found


def reported(best: Record, space: SearchSpace, judge: Judge) -> Record:
    """In whole numbers if that changes nothing, and on draws that nothing has been chosen by."""
    proves_random(judge, best.specimen, CONFIRMING_RUNS, best.earned.value)
    exact = judge.is_exact(best)
    for problem in space.in_whole_numbers(best.specimen.problem):
        scaled = _again(best.specimen._replace(problem=problem), judge, 0 if exact else 2)
        same = scaled and judge.is_exact(scaled) and abs(scaled.score - best.score) <= _SLACK
        if scaled and (scaled.refutes or (not best.refutes and (same or not exact))):
            return scaled
    if found := best if exact else _again(best.specimen, judge, 2):
        return found
    raise InputError("the worst instance could not be measured again in time; give more time")
