"""How a reward is drawn around its mean."""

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

BERNOULLI, GAUSSIAN, RESAMPLED = range(3)

Range: TypeAlias = tuple[float, float]


class Noise(NamedTuple):
    """A reward model for compiled code. Resampled arm i has values[starts[i]:starts[i + 1]]."""

    kind: int
    deviation: float = 0.0
    #: The two values of a Bernoulli reward.
    low: float = 0.0
    high: float = 1.0
    starts: Ints = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    cumulative: Floats = np.zeros(0)


@inlined
def reward_at(noise: Noise, arm: int, mean: float, quantile: float) -> float:
    """A Bernoulli or resampled reward. It rises with `quantile`, which lets it be tied to a delay."""
    if noise.kind == BERNOULLI:
        return noise.high if quantile * (noise.high - noise.low) >= noise.high - mean else noise.low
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
    if isinstance(ends, Iterable) and not isinstance(ends, str) and len(pair := list(ends)) == 2:
        low, high = (number(end, "an end of the rewards' range") for end in pair)
        if high - low >= 1 / MAX_REWARD:
            return low, high
    raise InputError(f"the rewards' range is {ends!r}; give the lowest and the highest possible reward")


def range_around(low: float, high: float) -> Range:
    """0 to 1 if that holds these values, and else round numbers that do.

    >>> range_around(20, 800), range_around(-0.3, 0.5)
    ((0.0, 1000.0), (-1.0, 1.0))
    """

    def above(value: float) -> float:
        power = 10.0 ** math.floor(math.log10(max(value, 1)))
        return next(step * power for step in (1, 2, 5, 10) if step * power >= value)

    return -above(-low) if low < 0 else 0.0, above(high)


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
        means = problem.curves().pay
        around = range_around(float(means.min()), float(means.max()))
        low, high = ends = around if self.reward_range is None else checked_range(self.reward_range)
        for arm, slot in np.argwhere((means < low) | (means > high))[:1]:
            raise InputError(
                f"arm {problem.names[arm]!r} has the mean {means[arm, slot]:g}, outside the rewards' range "
                f"of {low:g} to {high:g}; widen that, or leave it out"
            )
        return problem, Noise(BERNOULLI, low=low, high=high), ends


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
        deviation, means = number(self.deviation, "the standard deviation", least=0), problem.curves().pay
        extent = (-math.inf, math.inf) if deviation else (float(means.min()), float(means.max()))
        return problem, Noise(GAUSSIAN, deviation), extent


def _tallied(name: str, ratings: Any) -> Mapping[float, float]:
    if isinstance(ratings, Mapping) or getattr(ratings, "name", None) in ("count", "proportion"):
        return dict(ratings.items())  # The latter is what pandas' value_counts gives.
    if isinstance(ratings, str) or not isinstance(ratings, Iterable):
        raise InputError(f"the data of {name!r} is {ratings!r}; give a list of its ratings")
    return Counter(rating for rating in ratings if not is_missing(rating))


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
        self._laws: dict[str, tuple[Floats, Floats]] = {}
        #: The number of ratings of each arm.
        self.counts: dict[str, int] = {}
        data = collected(data)
        if not hasattr(data, "items") or "rating" in map(str, getattr(data, "columns", ())):
            raise InputError(
                "the data is not by arm; give {name: ratings}, or for a table use read_ratings()"
            )
        for name, given in ((str(name), given) for name, given in data.items()):
            tally = sorted(_tallied(name, given).items())
            tally = [
                (value, count) for value, count in tally if number(count, f"a count of {name!r}", least=0)
            ]
            if not tally:
                continue
            values, counts = finite_array(tally, f"the data of {name!r}", 2).T
            if scale is not None:
                for value in values[(values < scale[0]) | (values > scale[1])][:1]:
                    raise InputError(
                        f"{name!r} has the rating {value:g}, outside the scale; widen it, or mark that "
                        "value as unrated (--unrated)"
                    )
                values = (values - scale[0]) / (scale[1] - scale[0])
            self._laws[name], self.counts[name] = (values, counts / counts.sum()), int(counts.sum())

    @property
    def means(self) -> dict[str, float]:
        """Each arm's mean rating, after any scaling."""
        return {name: float(values @ chances) for name, (values, chances) in self._laws.items()}

    def _law(self, name: str) -> tuple[Floats, Floats]:
        ending = re.search(r"\b[0-9]+$", name)
        for key in (name, ending[0] if ending else name):
            if key in self._laws:
                return self._laws[key]
        known = ", ".join(map(repr, list(self._laws)[:3]))
        raise InputError(
            f"the data has no ratings for arm {name!r}; name the arms as the data does ({known}, ...)"
        )

    def fit(self, problem: Problem) -> tuple[Problem, Noise, Range]:
        if not isinstance(problem, Blocking):
            raise InputError("resampled rewards need a blocking problem; use Bernoulli or Gaussian ones")
        laws = [self._law(name) for name in problem.names]
        values = np.concatenate([own for own, _ in laws])
        starts = np.cumsum([0, *(len(own) for own, _ in laws)])
        cumulative = np.concatenate([np.cumsum(chances) for _, chances in laws])
        noise = Noise(RESAMPLED, starts=starts, values=values, cumulative=cumulative)
        means = np.array([own @ chances for own, chances in laws])
        return with_means(problem, means[:, None]), noise, (float(values.min()), float(values.max()))


def with_means(problem: Problem, means: Floats, names: Sequence[str] | None = None) -> Problem:
    """The same arms and rules with other means, given as arms × delays."""
    same: dict[str, Any] = {
        "names": names or problem.names,
        "history": instance_of(problem).history,
        "quotas": problem.quotas,
    }
    if isinstance(problem, Recharging):
        return Recharging(means, problem.constraint, start=problem.start, **same)
    assert isinstance(problem, Blocking)
    delays = (
        [dict(zip(*problem.law(arm), strict=True)) for arm in range(problem.size)]
        if problem.random
        else problem.delays
    )
    return Blocking(means[:, 0], delays, problem.constraint, **same)


def means_of(problem: Problem) -> Floats:
    """The means as arms × delays, with one column for blocking arms."""
    return problem.payoffs.copy() if isinstance(problem, Recharging) else problem.curves().pay
