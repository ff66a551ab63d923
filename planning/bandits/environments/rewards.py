"""The reward models, which say how a simulated reward is drawn around its mean.

Users choose `Bernoulli`, `Gaussian` or `Resampled`. Each turns itself into a `Noise`, which compiled code
draws from. The helpers `means_of` and `with_means` read and replace a problem's table of mean rewards.
"""

import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import finite_array
from banditplan_base.errors import InputError
from banditplan_base.jit import inlined
from planning.model.inputs.fields import number
from planning.model.inputs.frames import collected, is_missing
from planning.model.limits import MAX_REWARD
from planning.model.problems import Blocking, Problem, Recharging, instance_of

#: The values of `Noise.kind`.
BERNOULLI, GAUSSIAN, RESAMPLED = range(3)

#: The lowest and the highest reward.
Range: TypeAlias = tuple[float, float]

#: An error message lists at most this many of the names in the data.
_NAMES_SHOWN = 3


class Noise(NamedTuple):
    """A reward model, as numbers and arrays for compiled code. Each kind reads only its own fields."""

    kind: int
    #: The standard deviation of a Gaussian reward.
    deviation: float = 0.0
    #: The two values of a Bernoulli reward.
    low: float = 0.0
    high: float = 1.0
    #: Resampled arm i has the ratings `values[starts[i] : starts[i + 1]]`, in rising order. The same slice of
    #: `cumulative` holds their cumulative probabilities.
    starts: Ints = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    cumulative: Floats = np.zeros(0)


@inlined
def reward_at(noise: Noise, arm: int, mean: float, quantile: float) -> float:
    """The Bernoulli or resampled reward at a quantile of its distribution.

    Drawing by quantile lets the caller correlate a reward with a delay.
    """
    if noise.kind == BERNOULLI:
        return noise.high if quantile * (noise.high - noise.low) >= noise.high - mean else noise.low
    # A binary search finds the first rating whose cumulative probability is above the quantile.
    low, high = noise.starts[arm], noise.starts[arm + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if noise.cumulative[middle] <= quantile:
            low = middle + 1
        else:
            high = middle
    return float(noise.values[low])


class Rewards(ABC):
    """A reward model."""

    @abstractmethod
    def fit(self, problem: Problem) -> tuple[Problem, Noise, Range]:
        """The problem with its true means, the model for compiled code, and the range of the rewards."""


def checked_range(ends: Any) -> Range:
    """A user's range of rewards as two floats. It must be wide enough to divide by."""
    if isinstance(ends, Iterable) and not isinstance(ends, str):
        pair = list(ends)
        if len(pair) == 2:
            low, high = (number(end, "an end of the rewards' range") for end in pair)
            if high - low >= 1 / MAX_REWARD:
                return low, high
    raise InputError(f"the rewards' range is {ends!r}; give the lowest and the highest possible reward")


def range_around(low: float, high: float) -> Range:
    """A range with round ends that contains these two values, and also 0 and 1.

    >>> range_around(20, 800), range_around(-0.3, 0.5)
    ((0.0, 1000.0), (-1.0, 1.0))
    """

    def round_up(value: float) -> float:
        """The first of 1, 2, 5, 10, 20, 50, ... that is at least the value."""
        power = 10.0 ** math.floor(math.log10(max(value, 1)))
        return next(step * power for step in (1, 2, 5, 10) if step * power >= value)

    lower_end = -round_up(-low) if low < 0 else 0.0
    return lower_end, round_up(high)


@dataclass(frozen=True)
class Bernoulli(Rewards):
    """Rewards at one end of a range or the other, with the chances that give the arm's mean.

    Parameters
    ----------
    reward_range : pair of float, optional
        The two ends. The default is 0 and 1, or round numbers around the means if some lie outside that.

    Examples
    --------
    >>> import planning
    >>> stars = planning.bandits.Bernoulli(reward_range=(1, 5))
    >>> planning.simulate(planning.Blocking([4, 3], [2, 2]), rewards=stars, horizon=10, jobs=1).reward
    35.0
    """

    reward_range: Sequence[float] | None = None

    def fit(self, problem: Problem) -> tuple[Problem, Noise, Range]:
        means = problem.curves().pay  # These are the mean rewards, with a row for each arm.
        if self.reward_range is None:
            low, high = range_around(float(means.min()), float(means.max()))
        else:
            low, high = checked_range(self.reward_range)
        outside = np.argwhere((means < low) | (means > high))
        if len(outside):
            arm, age_index = outside[0]
            raise InputError(
                f"arm {problem.names[arm]!r} has the mean {means[arm, age_index]:g}, outside the rewards' "
                f"range of {low:g} to {high:g}; widen that, or leave it out"
            )
        return problem, Noise(BERNOULLI, low=low, high=high), (low, high)


@dataclass(frozen=True)
class Gaussian(Rewards):
    """Rewards that are the arm's mean plus normal noise.

    They are unbounded, so they need a learner that takes any reward, such as :class:`Thompson` or
    :class:`CUCB`. The learner scales them only if you state a `reward_range`.

    Parameters
    ----------
    deviation : float, default 1
        The standard deviation of the noise, in the rewards' units.

    Examples
    --------
    >>> import planning
    >>> noise = planning.bandits.Gaussian(deviation=0.5)
    >>> planning.simulate(planning.Blocking([4, 3], [2, 2]), "cucb", rewards=noise, horizon=10, jobs=1).reward
    35.0
    """

    deviation: float = 1.0

    def fit(self, problem: Problem) -> tuple[Problem, Noise, Range]:
        deviation = number(self.deviation, "the standard deviation", least=0)
        means = problem.curves().pay
        extremes = (-math.inf, math.inf) if deviation else (float(means.min()), float(means.max()))
        return problem, Noise(GAUSSIAN, deviation), extremes


def _count_ratings(name: str, ratings: Any) -> Mapping[float, float]:
    """One arm's data as `{rating: count}`, whether it came in that form or as a list of ratings."""
    # These are the names of the series that pandas' `value_counts` returns.
    is_value_counts = getattr(ratings, "name", None) in ("count", "proportion")
    if isinstance(ratings, Mapping) or is_value_counts:
        return dict(ratings.items())
    if isinstance(ratings, str) or not isinstance(ratings, Iterable):
        raise InputError(f"the data of {name!r} is {ratings!r}; give a list of its ratings")
    return Counter(rating for rating in ratings if not is_missing(rating))


def _rescale_ratings(name: str, ratings: Floats, scale: Sequence[float]) -> Floats:
    """One arm's ratings, mapped from the two ends of the scale to 0 and 1."""
    outside = ratings[(ratings < scale[0]) | (ratings > scale[1])]
    if len(outside):
        raise InputError(
            f"{name!r} has the rating {outside[0]:g}, outside the scale; widen it, or mark that "
            "value as unrated (--unrated)"
        )
    return (ratings - scale[0]) / (scale[1] - scale[0])


class Resampled(Rewards):
    """Rewards drawn from each blocking arm's own ratings, whose means replace the problem's rewards.

    An arm takes the data of its own name, or else of the number that ends its name, so "joke 7" takes "7".
    :func:`planning.read_ratings` reads the data from a table.

    Parameters
    ----------
    data : dict
        `{name: ratings}`, or `{name: {rating: count}}`.
    scale : pair of float, optional
        The lowest and highest possible rating, which are mapped to 0 and 1. By default ratings stay as given.

    Examples
    --------
    >>> import planning
    >>> planning.bandits.Resampled({"7": [-10, 10, 10, 10]}, scale=(-10, 10)).means
    {'7': 0.75}
    """

    def __init__(
        self,
        data: Mapping[str, Iterable[float] | Mapping[float, float]],
        scale: Sequence[float] | None = None,
    ) -> None:
        if scale is not None and not (
            len(scale) == 2 and number(scale[0], "the scale") < number(scale[1], "the scale")
        ):
            raise InputError(f"the scale is {scale!r}; give the lowest and the highest possible rating")
        #: Each arm's distribution: its distinct ratings in rising order, and their probabilities.
        self._laws: dict[str, tuple[Floats, Floats]] = {}
        #: The number of ratings of each arm.
        self.counts: dict[str, int] = {}
        data = collected(data)  # This evaluates a lazy data frame.
        if not hasattr(data, "items") or "rating" in map(str, getattr(data, "columns", ())):
            raise InputError(
                "the data is not by arm; give {name: ratings}, or for a table use read_ratings()"
            )
        for key, arm_data in data.items():
            name = str(key)
            histogram = [
                (rating, count)
                for rating, count in sorted(_count_ratings(name, arm_data).items())
                if number(count, f"a count of {name!r}", least=0) > 0
            ]
            if not histogram:
                continue
            ratings, counts = finite_array(histogram, f"the data of {name!r}", 2).T
            if scale is not None:
                ratings = _rescale_ratings(name, ratings, scale)
            self._laws[name] = ratings, counts / counts.sum()
            self.counts[name] = int(counts.sum())

    @property
    def means(self) -> dict[str, float]:
        """Each arm's mean rating, after any scaling."""
        return {name: float(ratings @ chances) for name, (ratings, chances) in self._laws.items()}

    def _law(self, name: str) -> tuple[Floats, Floats]:
        """An arm's ratings and their probabilities, found by its name or else by the number that ends it."""
        if name in self._laws:
            return self._laws[name]
        final_number = re.search(r"\b[0-9]+$", name)
        if final_number and final_number[0] in self._laws:
            return self._laws[final_number[0]]
        examples = ", ".join(map(repr, list(self._laws)[:_NAMES_SHOWN]))
        raise InputError(
            f"the data has no ratings for arm {name!r}; name the arms as the data does ({examples}, ...)"
        )

    def fit(self, problem: Problem) -> tuple[Problem, Noise, Range]:
        if not isinstance(problem, Blocking):
            raise InputError("resampled rewards need a blocking problem; use Bernoulli or Gaussian ones")
        distributions = [self._law(name) for name in problem.names]
        values = np.concatenate([ratings for ratings, _ in distributions])
        starts = np.cumsum([0, *(len(ratings) for ratings, _ in distributions)])
        cumulative = np.concatenate([np.cumsum(chances) for _, chances in distributions])
        noise = Noise(RESAMPLED, starts=starts, values=values, cumulative=cumulative)
        means = np.array([ratings @ chances for ratings, chances in distributions])
        return with_means(problem, means[:, None]), noise, (float(values.min()), float(values.max()))


def with_means(problem: Problem, means: Floats, names: Sequence[str] | None = None) -> Problem:
    """A problem with the same arms and rules but other means, which are shaped as `means_of` returns them."""
    common: dict[str, Any] = {
        "names": names or problem.names,
        "history": instance_of(problem).history,
        "quotas": problem.quotas,
        "factors": problem.factors or None,
    }
    if isinstance(problem, Recharging):
        return Recharging(means, problem.constraint, start=problem.start, **common)
    assert isinstance(problem, Blocking)
    if problem.random:  # The delays are random, and `law` gives the distribution of an arm's delay.
        laws = [problem.law(arm) for arm in range(problem.size)]
        random_delays = [dict(zip(law.values, law.probabilities, strict=True)) for law in laws]
        return Blocking(means[:, 0], random_delays, problem.constraint, **common)
    return Blocking(means[:, 0], problem.delays, problem.constraint, **common)


def means_of(problem: Problem) -> Floats:
    """A copy of the mean rewards, with a row for each arm.

    A blocking problem has one column. In a recharging one, column j is for j + 1 rounds since the last play.
    """
    return problem.payoffs.copy() if isinstance(problem, Recharging) else problem.curves().pay
