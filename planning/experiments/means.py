"""A method's mean value on one instance: exact where its draws can be listed, and else with an interval."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.recipes import run_method
from planning.experiments.confidence import mean_interval
from planning.methods.planner import guarantee_of, value_of
from planning.methods.registry import UserScheduler
from planning.methods.request import Request
from planning.model.inputs.fields import number
from planning.model.solver_protocol import Method, Outcome
from planning.relaxation.solve import relaxation_bound
from planning.runtime.stream import new_stream
from planning.runtime.user_code import draws_globally, global_randomness

#: So many outcomes take about a second to list.
MANY_OUTCOMES = 5000
#: A single run is not taken to refute a guarantee until so many others have given the same schedule.
CONFIRMING_RUNS = 64
#: The sizes of a sample at which its interval is seen. Later ones grow by `_GROWTH`, up to `_MOST_DRAWS`.
_SAMPLE_SIZES, _GROWTH, _MOST_DRAWS = (32, 48, 64, 128, 256, 512, 1024), 1.3, 1_000_000


class Mean(NamedTuple):
    """A method's mean value, an interval that holds it, its mean additive term, and how they were found."""

    value: float
    low: float
    high: float
    additive: float
    basis: str
    draws: int

    @property
    def exact(self) -> bool:
        return self.basis in ("exact mean", "one run")


@dataclass(frozen=True)
class Sampling:
    """An interval is wrong with probability `risk`. It takes `draws`, or ends at the width `precision`."""

    risk: float
    draws: int | None = None
    precision: float | None = None

    def __post_init__(self) -> None:
        if self.draws is not None:
            whole_number(self.draws, "the number of draws", least=2, most=_MOST_DRAWS)
        if self.precision is not None and number(self.precision, "the precision") <= 0:
            raise InputError(
                f"the precision is {self.precision}; give the width of an interval, such as 0.01"
            )

    @property
    def stated(self) -> bool:
        return bool(self.draws or self.precision)

    def sizes(self) -> Iterator[int]:
        most = self.draws or (_MOST_DRAWS if self.precision else _SAMPLE_SIZES[-1])
        later = (int(_SAMPLE_SIZES[-1] * _GROWTH**step) for step in itertools.count(1))
        yield from itertools.takewhile(most.__gt__, itertools.chain(_SAMPLE_SIZES, later))
        yield most


def scored(task: Request, method: Method, outcome: Outcome) -> tuple[float, float]:
    """An outcome's value, and the additive term of its guarantee."""
    claim = guarantee_of(task, method, outcome)
    return value_of(task, outcome), claim.additive if claim else 0.0


def fresh_outcomes(task: Request, method: Method) -> Iterator[Outcome]:
    """Runs on seeds that follow from the task's. Those for a user's function fit any library's generator."""
    shift, done = np.uint64(33 * isinstance(method.run, UserScheduler)), 0
    while True:
        for seed in (new_stream(task.seed, count=2 * done + _SAMPLE_SIZES[0]) >> shift).tolist()[done:]:
            done += 1
            yield run_method(replace(task, seed=seed), method)


def varies_between_runs(task: Request, method: Method, runs: int, earned: float | None = None) -> bool:
    """Whether a user's function proves to be random, though it is not marked so.

    It does if it uses a global generator, or if so many runs differ from each other or from what it `earned`.
    """
    if method.randomised or not isinstance(method.run, UserScheduler):
        return False
    outside, outcomes = global_randomness(), itertools.islice(fresh_outcomes(task, method), runs)
    if (first := next(outcomes)).schedule is None:  # A simulation has its own interval.
        return False
    stray = global_randomness() != outside and draws_globally(lambda: run_method(task, method))
    changed = stray or earned not in (None, value_of(task, first))
    return changed or any(other.schedule != first.schedule for other in outcomes)


def listed_mean(task: Request, method: Method, most: int) -> Mean | None:
    """The exact mean over the method's randomness, if it has at most `most` outcomes that it can list."""
    draws, rows = method.draws(task, most), []
    for chance, outcome in draws or ():
        if outcome.standard_error is not None or task.clock.expired:
            return None
        rows.append((chance, *scored(task, method, outcome)))
    if not rows:
        return None
    chances, values, terms = np.array(rows).T
    value = math.fsum(chances * values)
    return Mean(value, value, value, math.fsum(chances * terms), "exact mean", len(values))


def _sampled(task: Request, method: Method, sampling: Sampling, ceiling: float) -> Iterator[Mean]:
    """Ever better estimates. The intervals all hold together, so any of them may be the last."""
    floor = (task.horizon or 1) * float(np.minimum(task.instance.pay.min(axis=1), 0).sum())
    outcomes, scores = fresh_outcomes(task, method), list[tuple[float, float]]()
    for size in sampling.sizes():
        for outcome in itertools.islice(outcomes, size - len(scores)):
            if scores and task.clock.expired:  # This run may have been cut short.
                break
            scores.append(scored(task, method, outcome))
        values, terms = np.array(scores).T
        low, high = mean_interval(values - floor, ceiling - floor, sampling.risk)
        value = float(values.mean())
        low, high = min(value, low + floor), max(value, high + floor)
        yield Mean(value, low, high, float(terms.mean()), "sampled mean", len(scores))


def _simulated(task: Request, method: Method, sampling: Sampling, first: Outcome) -> Iterator[Mean]:
    """The same for a policy under random delays, each of whose simulations has a standard error."""
    scores, spread = [], statistics.NormalDist().inv_cdf(1 - sampling.risk / 2)
    outcomes = itertools.chain([first], fresh_outcomes(task, method))
    for outcome in itertools.islice(outcomes, sampling.draws or (_MOST_DRAWS if sampling.precision else 1)):
        scores.append((*scored(task, method, outcome), (outcome.standard_error or 0) ** 2))
        value, additive, variance = np.mean(scores, axis=0).tolist()
        margin = spread * math.sqrt(variance / len(scores))
        yield Mean(value, value - margin, value + margin, additive, "simulation", len(scores))


def mean_of(
    task: Request,
    method: Method,
    sampling: Sampling,
    scale: float,
    *,
    averaged: bool,
    ceiling: float | None = None,
    listed: int = MANY_OUTCOMES,
    settled: Callable[[Mean], bool] = lambda mean: False,
) -> Mean:
    """The value of one run, or if `averaged` the mean, which is exact with up to `listed` outcomes.

    The precision is a share of `scale`. No run earns more than `ceiling`, by default the relaxation.
    Unless `sampling` says how far to go, it ends once the mean is `settled`.
    """
    if averaged and (exact := listed_mean(task, method, max(listed, sampling.draws or 0))):
        return exact
    if averaged:
        means = _sampled(task, method, sampling, relaxation_bound(task).value if ceiling is None else ceiling)
    elif (outcome := run_method(task, method)).standard_error is None:
        value, additive = scored(task, method, outcome)
        return Mean(value, value, value, additive, "one run", 1)
    else:
        means = _simulated(task, method, sampling, outcome)
    for mean in means:
        narrow = sampling.precision and mean.high - mean.low <= sampling.precision * abs(scale)
        if narrow or task.clock.expired or (not sampling.stated and settled(mean)):
            break
    return mean
