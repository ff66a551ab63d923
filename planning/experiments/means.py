"""A method's mean value on one instance: exact where its outcomes can be listed, and else with an interval.

A mean has one of four *bases*:

- "one run", for a method that is not averaged and whose value is exact;
- "exact mean", over all outcomes of a randomised method, which are listed or summed in closed form, or over
  the Markov chain of a policy;
- "sampled mean", over runs with fresh seeds, with the betting interval of `confidence.py`;
- "simulation", for a policy whose chain is out of reach, with a normal interval from its standard error.

A guarantee says that value ≥ ratio × optimum − additive. The additive term may vary between outcomes, so it
is averaged with the value.
"""

import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.recipes import run_method
from planning.experiments.confidence import mean_interval
from planning.methods.planner import guarantee_of, value_of
from planning.methods.request import Request
from planning.methods.user_methods import UserScheduler
from planning.model.evaluate import replay_batch, set_values
from planning.model.inputs.fields import number
from planning.model.problems import instance_of
from planning.model.schedule import Batch
from planning.model.solver_protocol import Method, Outcome
from planning.relaxation.solve import relaxation_bound
from planning.runtime.stream import new_stream
from planning.runtime.user_code import NotListedError, draws_globally, global_randomness, no_exact_mean_note

#: The most outcomes that are listed for an exact mean. So many take about a second.
MAX_LISTED_OUTCOMES = 5000
#: A single run is not taken to refute a guarantee until this many others have given the same schedule.
CONFIRMING_RUNS = 64
#: Where a scheduler returns a policy that has to be simulated, one simulation stands for this many runs.
_RUNS_PER_SIMULATION = 4
#: Two simulations of one policy almost never differ by more than this many of their standard errors.
_STANDARD_ERRORS_APART = 7
#: The sizes of a sample at which its interval is computed.
_SAMPLE_SIZES = (32, 48, 64, 128, 256, 512, 1024)
#: Beyond those sizes, the sample grows by this factor from one interval to the next.
_SAMPLE_GROWTH = 1.3
#: The most runs in a sample.
_MAX_DRAWS = 1_000_000
#: The most runs that a method is asked to make in one batch.
_MAX_BATCH = 512
#: A user's function gets the top 31 bits of a 64-bit seed, which any library's generator accepts.
_USER_SEED_SHIFT = 33


class Mean(NamedTuple):
    """A method's mean value, with an interval from `low` to `high` that holds it."""

    value: float
    low: float
    high: float
    #: The mean of the guarantee's additive term.
    additive: float
    #: How the mean was found. The module's docstring lists the ways.
    basis: str
    #: The number of runs or outcomes behind it.
    draws: int
    #: What the user should know about it, such as why a function of theirs had to be sampled.
    notes: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        return self.basis in ("exact mean", "one run")


@dataclass(frozen=True)
class Sampling:
    """How far to sample a mean that cannot be found exactly."""

    #: The probability that the interval is wrong.
    risk: float
    #: The most runs to make, if the user has set that.
    draws: int | None = None
    #: The width of the ratio's interval at which to stop, if the user has set that.
    precision: float | None = None

    def __post_init__(self) -> None:
        if self.draws is not None:
            whole_number(self.draws, "the number of draws", least=2, most=_MAX_DRAWS)
        if self.precision is not None and number(self.precision, "the precision") <= 0:
            raise InputError(
                f"the precision is {self.precision}; give the width of an interval, such as 0.01"
            )

    @property
    def set_by_user(self) -> bool:
        return bool(self.draws or self.precision)

    def max_draws(self, default: int) -> int:
        """The most runs to make, which is `default` unless the user has set the draws or the precision."""
        if self.draws:
            return self.draws
        return _MAX_DRAWS if self.precision else default

    def sizes(self) -> Iterator[int]:
        """The growing sizes of the sample at which to compute an interval."""
        final_size = self.max_draws(default=_SAMPLE_SIZES[-1])
        later_sizes = (int(_SAMPLE_SIZES[-1] * _SAMPLE_GROWTH**step) for step in itertools.count(1))
        for size in itertools.chain(_SAMPLE_SIZES, later_sizes):
            if size >= final_size:
                break
            yield size
        yield final_size


def _additive(task: Request, method: Method, outcome: Outcome) -> float:
    """The additive term of the guarantee for an outcome. An empty outcome gets the method's usual term."""
    guarantee = guarantee_of(task, method, outcome)
    return guarantee.additive if guarantee else 0.0


def _value_and_additive(task: Request, method: Method, outcome: Outcome) -> tuple[float, float]:
    return value_of(task, outcome), _additive(task, method, outcome)


def _batch_values(task: Request, batch: Batch) -> Floats:
    """What each schedule earns, when the evaluator replays it on the arms as the user listed them."""
    assert task.horizon is None or (batch.lengths == task.horizon).all()
    listed = Batch(task.user_schedule(batch.joined), batch.lengths)
    return replay_batch(instance_of(task.problem), listed, cyclic=task.horizon is None)


def _fresh_seeds(task: Request, method: Method) -> Iterator[int]:
    """Endless seeds for the method's runs, which follow from the task's."""
    shift = np.uint64(_USER_SEED_SHIFT if isinstance(method.run, UserScheduler) else 0)
    used = 0
    while True:
        # A longer list of seeds begins with the shorter one, so the used seeds are skipped.
        seeds = (new_stream(task.seed, count=2 * used + _SAMPLE_SIZES[0]) >> shift).tolist()
        yield from seeds[used:]
        used = len(seeds)


def fresh_outcomes(task: Request, method: Method) -> Iterator[Outcome]:
    """Endless runs of the method, on seeds that follow from the task's."""
    return (run_method(replace(task, seed=seed), method) for seed in _fresh_seeds(task, method))


class Sample:
    """The runs of `fresh_outcomes` so far. They are made in batches, if the method can do that."""

    def __init__(self, task: Request, method: Method) -> None:
        self._task = task
        self._method = method
        self._seeds = _fresh_seeds(task, method)
        #: For each run, its value and the additive term of its guarantee.
        self.runs: list[tuple[float, float]] = []

    def grow_to(self, size: int) -> None:
        """Make runs until there are so many, or until time is up and there is at least one."""
        task, method = self._task, self._method
        while len(self.runs) < size:
            seeds = list(itertools.islice(self._seeds, min(_MAX_BATCH, size - len(self.runs))))
            if batch := method.averaging.sampled(task, seeds):
                additive = _additive(task, method, Outcome())
                self.runs += [(value, additive) for value in _batch_values(task, batch).tolist()]
                continue
            for seed in seeds:
                outcome = run_method(replace(task, seed=seed), method)
                if self.runs and task.clock.expired:  # This run may have been cut short.
                    return
                self.runs.append(_value_and_additive(task, method, outcome))


def varies_between_runs(task: Request, method: Method, runs: int, earned: float | None = None) -> bool:
    """Whether a user's function proves to be random, though it is not marked so.

    It does if it uses a global generator, or if this many runs differ from each other, or from the value that
    it `earned` before.
    """
    if method.randomised or not isinstance(method.run, UserScheduler):
        return False
    global_state = global_randomness()
    outcomes = itertools.islice(fresh_outcomes(task, method), runs)
    first = next(outcomes)
    if first.standard_error is not None:
        # Each run is a whole simulation, so fewer are made, and they differ only if chance cannot explain it.
        others = itertools.islice(outcomes, runs // _RUNS_PER_SIMULATION)
        values = itertools.chain(
            [] if earned is None else [earned], (value_of(task, other) for other in others)
        )
        margin = _STANDARD_ERRORS_APART * first.standard_error
        first_value = value_of(task, first)
        return any(abs(value - first_value) > margin for value in values)
    # Another thread may have moved a global generator, so `draws_globally` confirms that the function does.
    if global_randomness() != global_state and draws_globally(lambda: run_method(task, method)):
        return True
    if earned not in (None, value_of(task, first)):
        return True
    return any((other.schedule, other.value) != (first.schedule, first.value) for other in outcomes)


def closed_form_mean(task: Request, method: Method) -> Mean | None:
    """The exact mean over the method's randomness, if it knows the distribution of a round's set."""
    law = method.averaging.round_law(task)
    if law is None:
        return None
    values = set_values(instance_of(task.problem), task.user_schedule(law.sets))
    value = (task.horizon or 1) * math.fsum((law.probabilities * values).tolist())
    return Mean(value, value, value, _additive(task, method, Outcome()), "exact mean", law.outcome_count)


def listed_mean(task: Request, method: Method, max_outcomes: int) -> Mean | None:
    """The exact mean over the method's randomness, if it can list its outcomes and has at most this many.

    Raises NotListedError for a user's function whose draws from `rng` cannot be listed.
    """
    if listed := method.averaging.listed(task, max_outcomes):
        probabilities, batch = listed
        values = _batch_values(task, batch)
        additives = np.full(len(values), _additive(task, method, Outcome()))
    else:
        rows = []
        for probability, outcome in method.draws(task, max_outcomes) or ():
            if outcome.standard_error is not None or task.clock.expired:
                return None
            rows.append((probability, *_value_and_additive(task, method, outcome)))
        if not rows:
            return None
        probabilities, values, additives = np.array(rows).T
    value = math.fsum(probabilities * values)
    return Mean(value, value, value, math.fsum(probabilities * additives), "exact mean", len(values))


def _sampled_means(task: Request, method: Method, sampling: Sampling, ceiling: float) -> Iterator[Mean]:
    """Estimates from a growing sample of runs. The intervals all hold together, so any may be the last."""
    # The interval needs the range of the values. The least is that of every arm's worst loss in every round.
    # `pay` has a row of payoffs for each arm, and without a horizon a value is the reward of one round.
    floor = (task.horizon or 1) * float(np.minimum(task.instance.pay.min(axis=1), 0).sum())
    sample = Sample(task, method)
    for size in sampling.sizes():
        sample.grow_to(size)
        values, additives = np.array(sample.runs).T
        low, high = mean_interval(values - floor, ceiling - floor, sampling.risk)
        value = float(values.mean())
        low, high = min(value, low + floor), max(value, high + floor)
        yield Mean(value, low, high, float(additives.mean()), "sampled mean", len(values))


def _simulated_means(task: Request, method: Method, sampling: Sampling, first: Outcome) -> Iterator[Mean]:
    """Estimates from more and more simulations of a policy, each of which has a standard error."""
    normal_quantile = statistics.NormalDist().inv_cdf(1 - sampling.risk / 2)
    outcomes = itertools.chain([first], fresh_outcomes(task, method))
    sample = []
    for outcome in itertools.islice(outcomes, sampling.max_draws(default=1)):
        sample.append((*_value_and_additive(task, method, outcome), (outcome.standard_error or 0) ** 2))
        value, additive, variance = np.mean(sample, axis=0).tolist()
        margin = normal_quantile * math.sqrt(variance / len(sample))
        yield Mean(value, value - margin, value + margin, additive, "simulation", len(sample))


def mean_of(
    task: Request,
    method: Method,
    sampling: Sampling,
    scale: float,
    *,
    averaged: bool,
    ceiling: float | None = None,
    listed: int = MAX_LISTED_OUTCOMES,
    settled: Callable[[Mean], bool] = lambda mean: False,
) -> Mean:
    """The value of one run or, if `averaged`, the mean over the method's randomness.

    The mean is exact if it has a closed form, or if the method can list its outcomes, and they are no more
    than `listed` or the user's number of draws. The sampling's precision is a share of `scale`. No run may
    earn more than `ceiling`, which by default is the relaxation's bound. Unless the user has said how far to
    sample, sampling ends as soon as `settled` accepts the estimate.
    """
    notes: tuple[str, ...] = ()
    if averaged:
        try:
            max_outcomes = max(listed, sampling.draws or 0)
            exact = closed_form_mean(task, method) or listed_mean(task, method, max_outcomes)
        except NotListedError as obstacle:
            exact = None
            notes = (no_exact_mean_note(repr(method.name), obstacle),)
        if exact:
            return exact
        if ceiling is None:
            ceiling = relaxation_bound(task).value
        estimates = _sampled_means(task, method, sampling, ceiling)
    else:
        outcome = run_method(task, method)
        if outcome.standard_error is None:
            value, additive = _value_and_additive(task, method, outcome)
            # A scheduler that returns a policy may return another one next time, so that is still one run.
            is_mean = outcome.policy is not None and not isinstance(method.run, UserScheduler)
            return Mean(value, value, value, additive, "exact mean" if is_mean else "one run", 1)
        notes = outcome.notes
        estimates = _simulated_means(task, method, sampling, outcome)
    for mean in estimates:
        precise = sampling.precision and mean.high - mean.low <= sampling.precision * abs(scale)
        if precise or task.clock.expired or (not sampling.set_by_user and settled(mean)):
            break
    return mean._replace(notes=notes)
