"""One *walk* of the hunt's search: a short run of simulated annealing that minimises an instance's score.

The score is the ratio that is hunted (see `objectives.py`). A step edits the current instance's *tape*, the
random draws from which its family built it. A walk either continues from a given instance, or is *fresh*: it
first samples instances at random, and anneals from the one of lowest score.

The *energy* that a walk minimises is the score plus a penalty for each earlier walk that ended at the same
score. Without it, small instances that are easy to find, such as greedy's at 3/4, would trap every walk.
"""

import itertools
import math
import time
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planning.runtime.reseeding import reseeded
from reductions.hunting.mutations import mutate, random_seed, with_coarse_reals, with_low_choices
from reductions.hunting.objectives import SCREEN_ERROR, Finding, Scorer
from reductions.hunting.search_space import Candidate, SearchSpace
from reductions.hunting.tapes import Tape

#: The temperature at the start of a walk, in units of the ratio. It falls linearly.
_FIRST_TEMPERATURE = 0.04
#: The temperature at the end of a walk.
_LAST_TEMPERATURE = 0.008
#: The penalty on a score for each earlier walk that ended there.
_REVISIT_PENALTY = 0.04
#: The greatest total of those penalties on one score.
_MAX_REVISIT_PENALTY = 0.15
#: The share of a fresh walk that is spent on sampling instances at random.
_SAMPLING_SHARE = 0.5
#: The probability that a fresh walk restricts its rewards to coarse patterns.
_COARSE_PROBABILITY = 0.75
#: The share of such a walk for which the restriction holds.
_COARSE_SHARE = 0.8
#: A mean that may be a record is measured again, with so many outcomes listed or sampled.
_CONFIRMING_OUTCOMES = 256
#: The first stream of random numbers that those measurements use. `final_choice.py` uses lower ones.
_FIRST_CONFIRMING_STREAM = 10
#: The search gives up after so many steps in which no instance could be scored.
MAX_FRUITLESS_STEPS = 300


class Walk(NamedTuple):
    """The plan for one walk. It ends at `max_steps` or `max_seconds`, of which one is infinite."""

    #: The walk's position among all the hunt's walks, which seeds its random numbers.
    number: int
    #: The instance to continue from, or None for a fresh walk.
    start: Candidate | None
    max_steps: float
    max_seconds: float
    #: The lowest score that the hunt had found when the walk was planned.
    record_score: float
    #: How many earlier walks ended at each score, by its `score_bucket`.
    endings: Mapping[float, int]


class WalkResult(NamedTuple):
    #: The finding of lowest score if that is a new record, and else the finding of lowest energy.
    best: Finding | None
    steps: int
    #: The last three fields are the scorer's, which must be sent back if the walk ran in another process.
    last_error: str
    sign_fault: str
    slowest_seconds: float


def score_bucket(score: float) -> float:
    """The score to three decimals. Findings that agree in this are taken to be the same worst case."""
    return round(score, 3)


def confirming_scorer(scorer: Scorer, step: int) -> Scorer:
    """A scorer that uses more runs, and other random numbers than those that made a mean look low."""
    return replace(scorer.on_stream(_FIRST_CONFIRMING_STREAM + step), max_outcomes=_CONFIRMING_OUTCOMES)


def seeding_user_code(space: SearchSpace, scorer: Scorer, stream: int) -> AbstractContextManager[None]:
    """A context that seeds every generator that the user's code can reach, for equal runs in any process."""
    user_code = scorer.objective.user_code
    if space.family.is_user_function:
        user_code.append(space.family.build)
    return reseeded(user_code, scorer.on_stream(stream).objective.seed) if user_code else nullcontext()


def _sample_tape(space: SearchSpace, scorer: Scorer, rng: np.random.Generator) -> tuple[Tape, int] | None:
    """Draw two instances, and return the larger one's tape, with some choices lowered, and its arm count.

    Returns None if both instances break the space's limits.
    """
    larger = space.largest([random_seed(rng), random_seed(rng)], scorer.user_code_seconds)
    if larger is None:
        return None
    return with_low_choices(larger.tape, rng), larger.problem.size


class _Annealer:
    """The state of a walk in progress."""

    def __init__(self, space: SearchSpace, scorer: Scorer, walk: Walk) -> None:
        self.space = space
        self.scorer = scorer
        self.walk = walk
        self.rng = np.random.default_rng([scorer.objective.seed, walk.number])
        #: If it is set, rewards are kept nearly equal, or in the proportions of whole numbers up to this.
        self.coarse_top: int | None = None
        if self.rng.random() < _COARSE_PROBABILITY and walk.start is None:
            self.coarse_top = int(self.rng.integers(2, 5))
        self.current: Candidate | None = None
        self.current_energy = math.inf
        self.best: Finding | None = None
        #: The key by which `best` was chosen. Lower is better.
        self.best_rank = math.inf
        #: A lower bound on the energy of each tape that has been scored, which saves scoring it again.
        self.energy_bounds: dict[Hashable, float] = {}
        #: What each tape that has been proposed gave. Many edits change nothing, or repeat an earlier one.
        self.replayed: dict[Hashable, Candidate | None] = {}

    def is_over(self, step: int, progress: float) -> bool:
        """Whether to stop before this step. `progress` is the share of the walk that is done."""
        if progress >= 1 or self.scorer.clock.expired:
            return True
        if self.best is None:
            return step > MAX_FRUITLESS_STEPS
        return self.best.refutes  # An instance that proves a user's bound false cannot be improved on.

    def take_step(self, step: int, progress: float) -> None:
        """Propose an instance, and move to it if the Metropolis rule accepts it."""
        is_sampling = self.walk.start is None and (progress < _SAMPLING_SHARE or self.current is None)
        candidate = self._propose(step, progress, is_sampling)
        if candidate is None:
            return
        if candidate is self.current:
            return
        if self.current and candidate.problem == self.current.problem:
            self.current = candidate  # Only the tape has changed.
            return

        # Accepting a rise in energy with probability exp(−rise / temperature) is the same as accepting any
        # energy below this cutoff. Drawing it first lets the scorer refuse most instances without solving
        # them. While the walk is sampling, it accepts only improvements.
        cooled = _FIRST_TEMPERATURE + progress * (_LAST_TEMPERATURE - _FIRST_TEMPERATURE)
        temperature = 0.0 if is_sampling else cooled
        cutoff = self.current_energy + temperature * self.rng.exponential()

        # `sites` holds the recorded draws, by the place in the family's code that made them.
        tape_key = (candidate.tape.seed, *candidate.tape.sites.values())
        if self.energy_bounds.get(tape_key, -math.inf) >= cutoff:
            return
        score = self.scorer.screen(candidate.problem, cutoff)
        if score is not None and score >= cutoff:
            self.energy_bounds[tape_key] = score
            return
        # Only the walk's best instance is passed on, so the screen's word is enough for any other.
        if score is None or self._rank(score) < self.best_rank - SCREEN_ERROR:
            result = self._score(candidate, cutoff, step)
            if not isinstance(result, Finding):
                self.energy_bounds[tape_key] = result
                return
            score = result.score
            if self._rank(score) < self.best_rank:
                self.best = result
                self.best_rank = self._rank(score)

        energy = self._energy(score)
        self.energy_bounds[tape_key] = energy
        if energy < cutoff:
            self.current = candidate
            self.current_energy = energy

    def _energy(self, score: float) -> float:
        revisits = self.walk.endings.get(score_bucket(score), 0)
        return score + min(_MAX_REVISIT_PENALTY, _REVISIT_PENALTY * revisits)

    def _rank(self, score: float) -> float:
        """The key by which the walk's best finding is chosen."""
        # Subtracting 1 ranks a new record before any finding that is not one.
        return score - 1 if score < self.walk.record_score else self._energy(score)

    def _propose(self, step: int, progress: float, is_sampling: bool) -> Candidate | None:
        """A random instance, or a neighbour of the current one. None if it breaks the space's limits."""
        if is_sampling:
            sampled = _sample_tape(self.space, self.scorer, self.rng)
            if sampled is None:
                return None
            tape, arms = sampled
        else:
            origin = self.current or self.walk.start
            assert origin
            tape, arms = origin.tape, origin.problem.size
            if step > 0:  # The first step scores the given start itself.
                tape = mutate(tape, arms, self.rng)
        if self.coarse_top and progress < _COARSE_SHARE:
            tape = with_coarse_reals(tape, arms, self.coarse_top)
        key = (tape.seed, *tape.sites.items())
        if key not in self.replayed:
            self.replayed[key] = self.space.replay(tape, self.scorer.user_code_seconds)
        return self.replayed[key]

    def _score(self, candidate: Candidate, cutoff: float, step: int) -> Finding | float:
        """Like `Scorer.score`, but a sampled mean that would be a record is measured again."""
        result = self.scorer.score(candidate, cutoff)
        record_score = min(self.walk.record_score, self.best.score if self.best else math.inf)
        if (
            isinstance(result, Finding)
            and result.earned.basis == "sampled mean"
            and result.score < record_score
        ):
            return confirming_scorer(self.scorer, step).score(candidate, cutoff)
        return result


def run_walk(space: SearchSpace, scorer: Scorer, walk: Walk, earlier_steps: int = 0) -> WalkResult:
    """Run one walk. `earlier_steps` counts the steps of earlier walks, for the progress message."""
    annealer = _Annealer(space, scorer, walk)
    started = time.monotonic()
    with seeding_user_code(space, scorer, walk.number + 1):
        for step in itertools.count():
            progress = max(step / walk.max_steps, (time.monotonic() - started) / walk.max_seconds)
            if annealer.is_over(step, progress):
                break
            scorer.clock.report(f"hunting: {earlier_steps + step:,} instances")
            annealer.take_step(step, progress)
    return WalkResult(annealer.best, step, scorer.last_error, scorer.sign_fault, scorer.slowest_seconds)
