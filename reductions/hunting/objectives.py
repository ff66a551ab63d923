"""How the hunt scores an instance: a method over the optimum or a bound, or the optimum over a bound."""

import math
import time
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.experiments.means import Mean, Sampling, fresh_outcomes, mean_of
from planning.experiments.measure import Reference, ratio_of, reference_of, solve_exactly, surely_earned
from planning.methods.bounding import BoundSpec, check_bound, refutes
from planning.methods.planner import check_applies, value_of
from planning.methods.registry import blaming_user_code
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError
from planning.model.problems import Problem
from planning.model.solver_protocol import Method
from planning.relaxation.solve import relaxation_bound, with_relaxation
from planning.runtime.clock import Clock
from planning.runtime.user_code import PATIENCE, UserCodeError
from reductions.hunting.search_space import Specimen

#: A call is not taken to hang until it has had this many times the longest that an instance took.
_SLOWER = 10
#: In the search, a policy gets this share of its usual simulation: a few milliseconds.
_BRIEF_SIMULATION = 0.01
#: An optimal policy is allowed so many times the work of a schedule, as even the smallest takes that.
_POLICY_WORK = 10
#: A mean that is only compared with others takes at most so many draws.
_MOST_DRAWS = 1000
#: So many states take about two milliseconds.
_TINY_STATES = 500
#: A first look at a randomised method takes so many runs, and each later one twice as many.
_FIRST_DRAWS = 8
#: A mean is ruled out once it is this many standard errors too high. A mistake only loses a candidate.
_ERRORS = 2.0


class Contest(NamedTuple):
    """Without a `method`, the optimum is set against the bound. To `refute` is to seek a high ratio."""

    method: Method | None
    bound: BoundSpec | None
    refute: bool
    horizon: int | None
    seed: int


class Record(NamedTuple):
    """`earned` is the method's mean, or else the optimum; `reference` is the optimum, or else the bound."""

    specimen: Specimen
    earned: Mean
    reference: Reference
    #: Lower is worse for what is hunted, and −∞ refutes a user's bound.
    score: float
    seconds: float = 0.0

    @property
    def refutes(self) -> bool:
        return self.score == -math.inf

    @property
    def ratio(self) -> float:
        return ratio_of(self.earned.value, self.reference.value)


def _tiny(task: Request) -> bool:
    """Whether its optimum is found sooner than its LP, which takes several solves under a constraint."""
    instance = task.instance
    return not (instance.k or instance.random) and math.prod(instance.max_age.tolist()) <= _TINY_STATES


@dataclass
class Judge:
    """An optimum may take `work`. A mean is exact up to `outcomes`, and beyond that is sampled."""

    contest: Contest
    clock: Clock
    work: float
    outcomes: int
    #: For a figure that is to be reported, in place of those draws.
    sampling: Sampling | None = None
    #: Why the last instance that was passed over could not be judged.
    reason: str = ""
    #: The seconds that the slowest instance took.
    slowest: float = 0.0
    #: How often the method has been run, or else the optimum sought.
    runs: int = 0

    @property
    def allowance(self) -> float | None:
        """The seconds for one call of a user's function."""
        left = self.clock.remaining
        return None if left is None else max(left, _SLOWER * self.slowest) + PATIENCE

    def is_exact(self, record: Record) -> bool:
        """One run is not, once the method has proved to be random."""
        method = self.contest.method
        return record.earned.basis == ("exact mean" if method and method.randomised else "one run")

    def redrawn(self, turn: int) -> "Judge":
        """The same, on other random numbers. Turns lie far apart, as a look may move on from its seed."""
        return replace(self, contest=self.contest._replace(seed=self.contest.seed + (turn << 32)))

    def task(self, problem: Problem) -> Request:
        contest, simulation = self.contest, 1.0 if self.sampling else _BRIEF_SIMULATION
        settings = contest.horizon, contest.seed, self.clock.untimed()
        task = Request.of(problem, *settings, allowance=self.allowance, simulation=simulation)
        return (
            task
            if _tiny(task) and not (contest.method and contest.method.randomised)
            else with_relaxation(task)
        )

    def assess(self, specimen: Specimen, ceiling: float = math.inf) -> Record | float:
        """A record if the score may be below `ceiling`, and else a floor under it; ∞ if out of reach."""
        started = time.monotonic()
        try:
            task = self.task(specimen.problem)
            found = (self._of_method if self.contest.method else self._of_bound)(task, specimen, ceiling)
        except UserCodeError:
            raise
        except (InputError, InfeasibleError) as error:
            self.reason, found = str(error), math.inf
        self.slowest = max(self.slowest, seconds := time.monotonic() - started)
        found = found._replace(seconds=seconds) if isinstance(found, Record) else found
        # What was cut short may be too high a bound or too low a value, and would make a false record.
        cut = self.clock.expired and not (
            self.sampling and isinstance(found, Record) and not found.earned.exact
        )
        return math.inf if cut else found

    def optimum(self, task: Request) -> Reference | None:
        try:
            found = solve_exactly(task, self.work * (_POLICY_WORK if task.instance.random else 1))
        except InfeasibleError as error:
            self.reason, found = str(error), None
        return found if found and found.kind == "optimum" and found.value > 0 else None

    def _record(self, specimen: Specimen, earned: Mean, reference: Reference) -> Record:
        if reference.kind == "unproved bound" and refutes(surely_earned(earned), reference.value):
            return Record(specimen, earned, reference, -math.inf)
        ratio = ratio_of(earned.value, reference.value)
        return Record(specimen, earned, reference, -ratio if self.contest.refute else ratio)

    def _mean(self, task: Request, method: Method, scale: float) -> Mean:
        sampling = self.sampling or Sampling(
            0.5, min(self.outcomes, _MOST_DRAWS) if method.randomised else None
        )
        with blaming_user_code(method, task):
            mean = mean_of(task, method, sampling, scale, averaged=method.randomised, listed=self.outcomes)
        self.runs += mean.draws
        return mean

    def _above(self, task: Request, method: Method, values: list[float], target: float) -> float | None:
        """A randomised method's mean, if a few runs put it above `target`. They are kept in `values`."""
        outcomes, size = fresh_outcomes(replace(task, seed=task.seed + len(values)), method), _FIRST_DRAWS
        while target < math.inf and size <= max(_FIRST_DRAWS, self.outcomes // 4) and not self.clock.expired:
            with blaming_user_code(method, task):
                new = [value_of(task, own) for own in islice(outcomes, max(0, size - len(values)))]
            values += new
            self.runs, size = self.runs + len(new), 2 * size
            if np.mean(values) - _ERRORS * np.std(values, ddof=1) / math.sqrt(len(values)) >= target:
                return float(np.mean(values))
            if np.mean(values) < target:
                break
        return None

    def _of_method(self, task: Request, specimen: Specimen, ceiling: float) -> Record | float:
        method, against = self.contest.method, self.contest.bound
        assert method
        check_applies(method, task)
        # Quotas may leave no schedule at all, which is no fault of the method's.
        first = against or task.instance.quotas or ceiling == math.inf or not task.relaxation
        reference = (reference_of(task, against) if against else self.optimum(task)) if first else None
        if (first and not reference) or not (reference or relaxation_bound(task).value > 0):
            return math.inf
        top = reference.value if reference else relaxation_bound(task).value
        mean, values = None if method.randomised else self._mean(task, method, top), list[float]()

        def floor(whole: float) -> float | None:
            value = mean.value if mean else self._above(task, method, values, ceiling * whole)
            return (
                ratio_of(value, whole)
                if value is not None and ceiling <= ratio_of(value, whole) <= 1
                else None
            )

        if not reference and (found := floor(top)):  # The LP rules out most instances without the optimum.
            return found
        if not (reference := reference or self.optimum(task)):
            return math.inf
        return floor(reference.value) or self._record(
            specimen, mean or self._mean(task, method, reference.value), reference
        )

    def _of_bound(self, task: Request, specimen: Specimen, ceiling: float) -> Record | float:
        bound = self.contest.bound
        assert bound
        self.runs += 1
        if (best := self.optimum(task)) is None:
            return math.inf
        plain = task.instance.additive and not (check_bound(bound) or self.contest.refute)
        if (
            plain and (floor := best.value / relaxation_bound(task).value) >= ceiling
        ):  # These bounds are at most the LP.
            return floor
        earned = Mean(best.value, best.value, best.value, 0.0, "one run", 1)
        return self._record(specimen, earned, reference_of(task, bound))
