"""The hunt's search: short walks of simulated annealing, in waves that can share the cores."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.runtime.clock import Clock
from planning.runtime.workers import map_in_order
from reductions.hunting.mutations import lowered, mutated, plain
from reductions.hunting.objectives import Judge, Record
from reductions.hunting.search_space import SearchSpace, Specimen
from reductions.hunting.tapes import Tape

#: A walk's temperature falls from the first of these to the second, in units of the ratio.
_HOT, _COLD = 0.04, 0.008
#: The length of a walk: in instances if those are counted, and else in seconds or as a share of the time.
_STEPS, _SECONDS, _SHARE = 500, 2.0, 0.25
#: Where instances are counted, a wave has a walk for each so many of them, so that `jobs` changes no answer.
_TRIALS_PER_WALK, _WIDEST = 10_000, 16
#: A ratio, to three decimals, looks this much higher for each walk that has ended there, up to a limit.
#: Small instances, such as greedy's at 3/4, would otherwise catch every walk.
_STALE, _MOST_STALE = 0.04, 0.15
#: The shares of the walks that go on from a record; and of the fresh ones, that keep to plain numbers.
_CONTINUED, _PLAIN = 0.4, 0.75
#: A walk that keeps to plain numbers does so for this share of its length.
_PLAIN_FOR = 0.8
#: A fresh walk spends this share of its length on instances drawn at random, and starts from the worst.
_SCOUTING = 0.5
#: The work for an optimum grows by this factor with each wave, up to a limit. So large instances come
#: later, when few can still be records.
_WORK_GROWTH, _MOST_WORK = 1.05, 5.0
#: It grows by this factor while nothing at all has been solved.
_EMPTY_GROWTH = 8
#: The work for a tight instance, as a share of the seconds allowed.
_START_SHARE = 0.1
#: Shrinking and proving a record take about so many times as long as judging it did, past the first seconds.
_AFTERWARDS, _FREE_SECONDS = 7, 1.0
#: The outcomes that are listed or drawn for a possible record. Turns below the second are left to the end.
_CLOSER_OUTCOMES, _OWN_TURNS = 256, 10
#: So many of the search's records, and of the tight instances, are compared at the end.
_FINALISTS = 2
#: A walk ends if it cannot begin, as so many instances in a row are passed over.
_MOST_REFUSED = 300


class Walk(NamedTuple):
    """It starts from a specimen, or afresh. `record` is the least score so far."""

    number: int
    start: Specimen | None
    steps: float
    seconds: float
    record: float
    #: How many walks have ended at each score.
    ends: Mapping[float, int]


class Walked(NamedTuple):
    best: Record | None
    steps: int
    reason: str
    slowest: float


def _fresh(space: SearchSpace, judge: Judge, rng: np.random.Generator) -> Specimen | None:
    """The larger of two instances, with some of its choices made low."""
    drawn = (space.played(Tape({}, int(rng.integers(2**62))), judge.allowance) for _ in range(2))
    larger = max(filter(None, drawn), key=lambda own: own.problem.size, default=None)
    return larger and larger._replace(tape=lowered(larger.tape, rng))


def _closer(judge: Judge, turn: int) -> Judge:
    """For a mean that may be a record: on more draws, and on others than those that made it look so."""
    return replace(judge.redrawn(turn + _OWN_TURNS), outcomes=_CLOSER_OUTCOMES)


def _walked(space: SearchSpace, judge: Judge, walk: Walk, tried: int = 0) -> Walked:
    """Its best is a new record if it finds one, and else the lowest point for a score that is not stale."""
    rng, begun = np.random.default_rng([judge.contest.seed, walk.number]), time.monotonic()
    top = int(rng.integers(2, 5)) if rng.random() < _PLAIN and not walk.start else 0
    current, level, best, lowest = None, math.inf, None, math.inf
    floors: dict[Hashable, float] = {}  # Under the heights of the instances that it has seen.
    for step in itertools.count():
        done = max(step / walk.steps, (time.monotonic() - begun) / walk.seconds)
        if done >= 1 or judge.clock.expired or (best and best.refutes) or (step > _MOST_REFUSED and not best):
            break
        judge.clock.report(f"hunting: {tried + step:,} instances")
        scouting = not walk.start and (done < _SCOUTING or not current)
        if (source := _fresh(space, judge, rng) if scouting else current or walk.start) is None:
            continue
        tape = source.tape if scouting or not step else mutated(source.tape, source.problem.size, rng)
        tape = plain(tape, source.problem.size, top) if top and done < _PLAIN_FOR else tape
        candidate = space.played(tape, judge.allowance)
        if candidate is None or (current and candidate.problem == current.problem):
            current = candidate or current
            continue
        # The threshold is drawn first, so that most candidates can be refused without their optimum.
        allowed = level + (_HOT + done * (_COLD - _HOT)) * rng.exponential() * (not scouting)
        if floors.get(key := (candidate.tape.seed, *candidate.tape.places.values()), -math.inf) >= allowed:
            continue
        found = judge.assess(candidate, allowed)
        record = min(walk.record, best.score if best else math.inf)
        if isinstance(found, Record) and found.earned.basis == "sampled mean" and found.score < record:
            found = _closer(judge, step).assess(candidate, allowed)
        if not isinstance(found, Record):
            floors[key] = found
            continue
        height = found.score + min(_MOST_STALE, _STALE * walk.ends.get(round(found.score, 3), 0))
        floors[key] = height
        if height < allowed:
            current, level = candidate, height
        if (rank := found.score - 1 if found.score < walk.record else height) < lowest:
            best, lowest = found, rank
    return Walked(best, step, judge.reason, judge.slowest)


def _apart(space: SearchSpace, judge: Judge, deadline: float | None, walk: Walk) -> Walked:
    """On a worker, which has a clock of its own."""
    with Clock(deadline and max(1e-3, deadline - time.time())).running() as clock:
        return _walked(space, replace(judge, clock=clock), walk)


def _died(walk: Walk) -> Walked:
    raise InputError("a worker died, perhaps in a function of yours; run it with --jobs 1 to see where")


def _waves(clock: Clock, trials: int | None, jobs: int) -> Iterator[tuple[list[float], float]]:
    """The steps of each walk in a wave, and their seconds."""
    if trials is None:
        return itertools.repeat(([math.inf] * jobs, min(_SECONDS, _SHARE * (clock.limit or 0))))
    length, width = min(_STEPS, -(-trials // 4)), min(_WIDEST, 2 + trials // _TRIALS_PER_WALK)
    lengths: list[float] = [min(length, trials - done) for done in range(0, trials, length)]
    return ((lengths[at : at + width], math.inf) for at in range(0, len(lengths), width))


def start_work(clock: Clock) -> float:
    """The work for the optimum of a tight instance, or of a record."""
    return min(_MOST_WORK, _START_SHARE * (clock.limit or math.inf))


def _starts(space: SearchSpace, judge: Judge) -> list[Record]:
    """The worst few of the tight instances, the worst first."""
    found, patient = list[Record](), replace(_closer(judge, 0), work=max(judge.work, start_work(judge.clock)))
    for start in sorted(space.starts(), key=lambda own: own.problem.size):
        if judge.clock.expired or (found and found[0].refutes):
            break
        ceiling = found[-1].score if len(found) == _FINALISTS else math.inf
        if isinstance(record := patient.assess(start, ceiling), Record):
            found = _ranked([*found, record])[:_FINALISTS]
    return found


def _ranked(records: list[Record]) -> list[Record]:
    """The worst first, and one for each ratio, so that the walks go on from different instances."""
    kept: dict[float, Record] = {}
    for record in sorted(records, key=lambda own: own.score):
        kept.setdefault(round(record.score, 3), record)
    return list(kept.values())


def _over(clock: Clock, worst: Record) -> bool:
    """Whether the time that is left is needed to finish this record, or there is no more to seek."""
    needed = min(_AFTERWARDS * (worst.seconds - _FREE_SECONDS), (clock.limit or 0) / 2)
    return worst.refutes or (clock.remaining is not None and clock.remaining < needed)


def search(space: SearchSpace, judge: Judge, trials: int | None, jobs: int) -> list[Record]:
    """The few worst records, the worst first. It ends at the judge's time limit, or on refuting a bound."""
    clock, rng, ends = judge.clock, np.random.default_rng(judge.contest.seed), Counter[float]()
    records = starts = _starts(space, judge)
    numbers, tried = itertools.count(), 0

    def here(walk: Walk) -> Walked:
        return _walked(space, judge, walk, tried)

    for lengths, seconds in _waves(clock, trials, jobs):
        if clock.expired or (_over(clock, records[0]) if records else tried > _MOST_REFUSED and judge.reason):
            break
        clock.status = f"worst ratio {records[0].ratio:.4f}" if records else ""
        clock.report(f"hunting: {tried:,} instances")
        walks, record = [], records[0].score if records else math.inf
        for steps in lengths:
            rank = min(rng.geometric(1 / 3), len(records)) if rng.random() < _CONTINUED else 0
            start = records[rank - 1].specimen if rank else None
            walks.append(Walk(next(numbers), start, steps, seconds, record, dict(ends)))
        deadline = None if clock.remaining is None else time.time() + clock.remaining
        apart = partial(_apart, space, replace(judge, clock=Clock()), deadline)
        for walked in map_in_order(apart if jobs > 1 else here, walks, jobs=jobs, lost=_died):
            tried, judge.reason = tried + walked.steps, walked.reason or judge.reason
            judge.slowest = max(judge.slowest, walked.slowest)
            if walked.best:
                records = _ranked([*records, walked.best])
                ends[round(walked.best.score, 3)] += 1
        judge.work = min(_MOST_WORK, judge.work * (_WORK_GROWTH if records else _EMPTY_GROWTH))
    finalists = {id(own): own for own in (*records[:_FINALISTS], *starts)}
    return sorted(finalists.values(), key=lambda own: own.score)
