"""How the hunt scores an instance.

The *ratio* is a method's value over the optimum, a method's value over a bound, or the optimum over a bound.
The hunt minimises a *score*, which is that ratio. When the aim is to refute a bound, the score is minus the
ratio instead. An instance on which a user's bound proves false scores −∞.

Most instances are of no interest, and their optimum is costly. So the caller passes a *cutoff*, and scoring
stops as soon as something cheaper, such as the LP relaxation or a few runs, puts the score at or above it.

A ratio needs a positive denominator, as of two costs the lower ratio would be the better. Instances without
one are passed over. A negative value over a positive denominator is a true ratio, and the lowest of all.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.experiments.means import Mean, Sample, Sampling, closed_form_mean, mean_of
from planning.experiments.measure import (
    Reference,
    has_ratio,
    ratio_of,
    reference_of,
    solve_exactly,
    surely_earned,
)
from planning.methods.bounding import REFUTED, BoundSpec, check_bound, refutes
from planning.methods.planner import check_applies
from planning.methods.request import Request
from planning.methods.user_methods import blaming_user_code, user_code_of
from planning.model.evaluate import InfeasibleError
from planning.model.problems import Problem, instance_of
from planning.model.solver_protocol import Method
from planning.relaxation.solve import relaxation_bound, with_relaxation
from planning.runtime.clock import Clock
from planning.runtime.user_code import USER_CODE_GRACE_SECONDS, RefutedError, UserCodeError, user_function
from planning.schedulers.greedy import greedy
from reductions.hunting.greedy_screen import screen_greedy
from reductions.hunting.search_space import Candidate

#: A user's function is not taken to hang until it has run this many times as long as the slowest instance.
_HANG_FACTOR = 10
#: In the search, a policy under random delays gets this share of its usual simulation: a few milliseconds.
_SEARCH_SIMULATION_SHARE = 0.01
#: Under random delays, the optimum is allowed this many times the work, as even a small one needs that.
_RANDOM_DELAY_WORK_FACTOR = 10
#: A mean that is only compared with others, and not reported, is sampled from at most so many runs.
_MOST_COMPARISON_RUNS = 1000
#: The chance that the interval around such a mean misses. That interval is not used.
_COMPARISON_RISK = 0.5
#: A state graph with so many states is solved in about two milliseconds.
_TINY_STATE_COUNT = 500
#: The quick test of a randomised method starts with so many runs, and then doubles them.
_FIRST_RUNS = 8
#: The test rules an instance out once the mean is this many standard errors too high. A mistake only loses
#: a candidate.
_STANDARD_ERRORS = 2.0
#: A screened score and a full one may differ by this much through rounding.
SCREEN_ERROR = 1e-9
#: How a problem of costs becomes one that has a ratio.
RESTATE_COSTS = (
    "restate costs as rewards, by adding a constant to the rewards of the plays that are due, so that the "
    "optimum is positive"
)


class Objective(NamedTuple):
    """Which ratio is hunted, and the horizon and seed with which every instance is planned."""

    #: The method whose value is the numerator. If it is None, the numerator is the optimum.
    method: Method | None
    #: The bound that is the denominator. If it is None, the denominator is the optimum.
    bound: BoundSpec | None
    #: Whether to seek a high ratio, and so an optimum above the bound.
    refute: bool
    horizon: int | None
    seed: int

    @property
    def randomised(self) -> bool:
        """Whether the numerator is the mean of a randomised method."""
        return self.method is not None and self.method.randomised

    @property
    def user_code(self) -> list[Any]:
        """The method and the bound, as far as they are the user's own."""
        parts = [user_code_of(self.method) if self.method else None, user_function(self.bound)]
        return [part for part in parts if part is not None]


class Finding(NamedTuple):
    """An instance that has been scored in full."""

    candidate: Candidate
    #: The ratio's numerator: the method's mean value, or the optimum if a bound is hunted.
    earned: Mean
    #: The ratio's denominator: the optimum or the bound.
    reference: Reference
    score: float
    #: How long the scoring took.
    seconds: float = 0.0

    @property
    def refutes(self) -> bool:
        """Whether the instance proves a user's bound false."""
        return self.score == -math.inf

    @property
    def ratio(self) -> float:
        return ratio_of(self.earned.value, self.reference.value)


def _optimum_is_cheaper_than_lp(task: Request) -> bool:
    """Whether the state graph is tiny, and the LP needs several solves as the constraint is not just k."""
    instance = task.instance
    if instance.k or instance.random:  # `k` is None unless k arms per round is the whole constraint.
        return False
    # A state holds each arm's age, in rounds since its last play, up to that arm's `max_age`.
    return math.prod(instance.max_age.tolist()) <= _TINY_STATE_COUNT


def _check_not_refuted(candidate: Candidate, earned: float, bound: float) -> None:
    """Raise RefutedError if a user's bound is false on an instance that has no ratio to report that by."""
    if refutes(earned, bound):
        raise RefutedError(
            f"{REFUTED}: a schedule earns {earned:.9g}, above {bound:.9g}; a negative bound gives no ratio, "
            f"so to hunt for one, {RESTATE_COSTS}",
            candidate.problem,
        )


@dataclass
class Scorer:
    """Scores instances by an objective, within budgets that the stages of the hunt adjust."""

    objective: Objective
    clock: Clock
    #: The work allowed for one optimum, in the clock's units of about a second.
    optimum_work: float
    #: A randomised method's mean is exact if it has at most so many outcomes, and is sampled otherwise.
    max_outcomes: int
    #: How to sample a mean that will be reported. It is None while means are only compared.
    final_sampling: Sampling | None = None
    #: The message of the last error that kept an instance from being scored.
    last_error: str = ""
    #: What is wrong with the first instance that had no ratio on account of a sign, if there was one.
    sign_fault: str = ""
    #: The longest time that scoring one instance has taken.
    slowest_seconds: float = 0.0
    #: How often the method has been run, or how many optima have been sought if a bound is hunted.
    runs: int = 0
    #: Whether the hunt is long enough to repay compiling the shortcut that `screen` takes.
    may_screen: bool = False

    @property
    def user_code_seconds(self) -> float | None:
        """How long one call of a user's function may run, or None if the hunt has no time limit."""
        remaining = self.clock.remaining
        if remaining is None:
            return None
        return max(remaining, _HANG_FACTOR * self.slowest_seconds) + USER_CODE_GRACE_SECONDS

    def is_exact(self, finding: Finding) -> bool:
        """Whether the numerator is exact. A single run is not, if the method has since proved random."""
        return finding.earned.basis == "exact mean" if self.objective.randomised else finding.earned.exact

    def on_stream(self, stream: int) -> "Scorer":
        """A copy that runs the method on another stream of random numbers. Stream 0 is the present one."""
        # The streams' seeds lie far apart, because `_mean_if_above` adds small numbers to a seed.
        seed = self.objective.seed + (stream << 32)
        return replace(self, objective=self.objective._replace(seed=seed))

    def task_for(self, problem: Problem) -> Request:
        """The problem as a task for the solvers, with its LP relaxation solved if that is worth its cost."""
        task = Request.of(
            problem,
            self.objective.horizon,
            self.objective.seed,
            self.clock.untimed(),  # The solvers do their default work, but stop when the hunt's clock does.
            user_call_seconds=self.user_code_seconds,
            simulation=1.0 if self.final_sampling else _SEARCH_SIMULATION_SHARE,
        )
        method = self.objective.method
        each_draw_needs_lp = method and method.randomised and method.uses_relaxation(task.instance)
        if _optimum_is_cheaper_than_lp(task) and not each_draw_needs_lp:
            return task
        return with_relaxation(task)

    def screen(self, problem: Problem, cutoff: float) -> float | None:
        """The score, or a lower bound on it that is at least `cutoff`, if there is a shortcut to that.

        No schedule is replayed, so the number may steer the search but must not be reported.
        """
        method = self.objective.method
        # A worker process has a copy of the method, so greedy is known by its function.
        is_greedy = method is not None and method.run is greedy
        if not (self.may_screen and is_greedy) or self.objective.bound or self.objective.horizon:
            return None
        return screen_greedy(instance_of(problem), cutoff)

    def score(self, candidate: Candidate, cutoff: float = math.inf) -> Finding | float:
        """Score an instance in full, or return a number if that is pointless or impossible.

        The number is a lower bound on the score that is at least `cutoff`, or is infinite if the instance
        cannot be scored. For a randomised method, the lower bound is only an estimate.
        """
        started = time.monotonic()
        try:
            task = self.task_for(candidate.problem)
            if self.objective.method:
                result = self._score_method(task, candidate, cutoff)
            else:
                result = self._score_bound(task, candidate, cutoff)
        except UserCodeError:  # This kind of InputError ends the hunt.
            raise
        except (InputError, InfeasibleError) as error:
            self.last_error = str(error)
            result = math.inf
        seconds = time.monotonic() - started
        self.slowest_seconds = max(self.slowest_seconds, seconds)

        if isinstance(result, Finding):
            result = result._replace(seconds=seconds)
            if self.final_sampling and not result.earned.exact:
                return result  # If time ran out, the sample is smaller, but its interval still holds.
        # A solver that was cut short may give too high a bound or too low a value, and so a false worst case.
        return math.inf if self.clock.expired else result

    def optimum(self, task: Request) -> Reference | None:
        """The optimum, or None if there is none, it is not positive, or it takes too much work to prove."""
        reference = self._signed_optimum(task)
        return reference if reference and self._is_positive(task, reference.value) else None

    def _is_positive(self, task: Request, optimum: float) -> bool:
        """Whether the optimum is positive. If negative rewards keep it from that, the fault is recorded."""
        # Gains and losses that cancel leave a rounding error, over which a ratio would be huge and false.
        greatest_loss = max(0.0, -float(task.instance.pay.min()))
        rounding_error = tolerances.ZERO_OPTIMUM * greatest_loss
        if optimum < -rounding_error:
            self._record_sign_fault("the optimum is negative, which turns a ratio over")
        elif optimum <= rounding_error and greatest_loss:
            self._record_sign_fault("negative rewards leave an optimum of 0, over which there is no ratio")
        return optimum > rounding_error

    def _record_sign_fault(self, fault: str) -> None:
        """Keep the first such fault, which is the same however the walks are shared among processes."""
        self.sign_fault = self.sign_fault or fault

    def _signed_optimum(self, task: Request) -> Reference | None:
        """The optimum, or None if there is none, or it takes too much work to prove."""
        work = self.optimum_work
        if task.instance.random:
            work *= _RANDOM_DELAY_WORK_FACTOR
        try:
            reference = solve_exactly(task, work)
        except InfeasibleError as error:
            self.last_error = str(error)
            return None
        return reference if reference and reference.kind == "optimum" else None

    def _score_method(self, task: Request, candidate: Candidate, cutoff: float) -> Finding | float:
        """`score`, where the ratio is a method's value over the optimum or over a bound."""
        method, bound = self.objective.method, self.objective.bound
        assert method
        check_applies(method, task)

        # The optimum is put off where the LP may make it needless. Under quotas it must come first, since
        # there may be no schedule at all, which is no fault of the method's.
        reference = None
        if bound or task.instance.quotas or cutoff == math.inf or not task.relaxation:
            reference = reference_of(task, bound) if bound else self.optimum(task)
            if reference is None:
                return math.inf
            upper_bound = reference.value
        else:
            upper_bound = relaxation_bound(task).value
            if not self._is_positive(task, upper_bound):  # Without quotas, the optimum is then 0.
                return math.inf

        if method.randomised:
            # Without a closed form the mean is costly too, so it is put off, and a few runs stand in for it.
            mean = closed_form_mean(task, method)
            if mean:
                self.runs += 1
        else:
            mean = self._mean(task, method, upper_bound)
        sampled_values: list[float] = []

        def ratio_if_cut_off(denominator: float) -> float | None:
            """The method's value over this denominator, if that rules the instance out, and else None."""
            if mean:
                value: float | None = mean.value
            else:
                value = self._mean_if_above(task, method, sampled_values, cutoff * denominator)
            if value is None or not has_ratio(value, denominator):
                return None
            ratio = ratio_of(value, denominator)
            # A ratio above 1 may refute a user's bound, so it is never ruled out. Nor is one of 0 or
            # less, which the LP in place of the optimum would make higher and not lower.
            return ratio if cutoff <= ratio <= 1 and ratio > 0 else None

        if reference is None:
            # The LP is at least the optimum, so this is a lower bound on the ratio. It rules out most.
            ratio_to_lp = ratio_if_cut_off(upper_bound)
            if ratio_to_lp is not None:
                return ratio_to_lp
            reference = self.optimum(task)
            if reference is None:
                return math.inf
        ratio_to_reference = ratio_if_cut_off(reference.value)
        if ratio_to_reference is not None:
            return ratio_to_reference
        if mean is None:
            mean = self._mean(task, method, reference.value)
        return self._finding(candidate, mean, reference)

    def _score_bound(self, task: Request, candidate: Candidate, cutoff: float) -> Finding | float:
        """`score`, where the ratio is the optimum over a bound."""
        bound = self.objective.bound
        assert bound
        self.runs += 1
        optimum = self._signed_optimum(task)
        if optimum is None:
            return math.inf
        is_user_bound = check_bound(bound)
        if not self._is_positive(task, optimum.value):
            if is_user_bound and task.instance.pay.min() < 0:
                _check_not_refuted(candidate, optimum.value, reference_of(task, bound).value)
            return math.inf
        # A problem is additive if it has no set function, so that a round earns the sum of its payoffs.
        if task.instance.additive and not is_user_bound and not self.objective.refute:
            # The built-in bounds are at most the LP here, so this is a lower bound on the ratio.
            ratio_to_lp = optimum.value / relaxation_bound(task).value
            if ratio_to_lp >= cutoff:
                return ratio_to_lp
        value = optimum.value
        # The optimum is known exactly, so it is stored like the value of a deterministic method.
        earned = Mean(value, low=value, high=value, additive=0.0, basis="one run", draws=1)
        return self._finding(candidate, earned, reference_of(task, bound))

    def _finding(self, candidate: Candidate, earned: Mean, reference: Reference) -> Finding | float:
        """The finding for this numerator and denominator, or infinity if they have no ratio."""
        # Only a user's bound is unproved.
        if not has_ratio(earned.value, reference.value):
            if reference.kind == "unproved bound":
                _check_not_refuted(candidate, surely_earned(earned), reference.value)
            self._record_sign_fault("the value is negative and the bound is not positive, which is no ratio")
            return math.inf
        if reference.kind == "unproved bound" and refutes(surely_earned(earned), reference.value):
            return Finding(candidate, earned, reference, -math.inf)
        ratio = ratio_of(earned.value, reference.value)
        return Finding(candidate, earned, reference, -ratio if self.objective.refute else ratio)

    def _mean(self, task: Request, method: Method, scale: float) -> Mean:
        """The method's value, or its mean if it is randomised. A sample's precision is a share of `scale`."""
        sampling = self.final_sampling
        if sampling is None:
            runs = min(self.max_outcomes, _MOST_COMPARISON_RUNS) if method.randomised else None
            sampling = Sampling(_COMPARISON_RISK, runs)
        with blaming_user_code(method, task):
            mean = mean_of(
                task, method, sampling, scale, averaged=method.randomised, listed=self.max_outcomes
            )
        self.runs += mean.draws
        return mean

    def _mean_if_above(
        self, task: Request, method: Method, values: list[float], target: float
    ) -> float | None:
        """The mean of a few runs of a randomised method, if it is clearly above `target`, and else None.

        `values` holds the values of earlier runs on this task, and the new ones are appended to it.
        """
        # The seed is moved on so that the earlier runs are not repeated.
        earlier_runs = len(values)
        sample = Sample(replace(task, seed=task.seed + earlier_runs), method)
        sample_size = _FIRST_RUNS
        # The test is only worth making while it costs much less than the full mean.
        largest_sample = max(_FIRST_RUNS, self.max_outcomes // 4)
        while target < math.inf and sample_size <= largest_sample and not self.clock.expired:
            with blaming_user_code(method, task):
                sample.grow_to(sample_size - earlier_runs)
            new_values = [value for value, _ in sample.runs[len(values) - earlier_runs :]]
            values.extend(new_values)
            self.runs += len(new_values)
            if len(values) < sample_size:  # Time ran out.
                break
            mean = float(np.mean(values))
            margin = _STANDARD_ERRORS * np.std(values, ddof=1) / math.sqrt(len(values))
            if mean - margin >= target:
                return mean
            if mean < target:
                break
            sample_size *= 2
        return None
