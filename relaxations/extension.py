"""The multilinear extension F of a set function, and the correlation gap f⁺/F. F is no upper bound."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaxations.arrays import Floats, InputError
from relaxations.checks import whole
from relaxations.closure import Function, concave_closure, probabilities, tabulate
from relaxations.hull import Oracle


class Estimate(NamedTuple):
    """A value, with a standard error of 0 if it is exact."""

    value: float
    standard_error: float


def gamma(k: int) -> float:
    """γ_k = 1 − k^k/(e^k·k!), the least F/f⁺ for the best k of a set (Yan, 2011).

    >>> round(gamma(1), 4), round(gamma(2), 4)
    (0.6321, 0.7293)
    """
    k = whole(k, "k")
    return 1 - math.exp(k * math.log(k) - k - math.lgamma(k + 1))


def _mean(table: Floats, chances: Floats) -> float:
    for chance in chances:
        table = (
            table[int(chance) :: 2] if chance in (0, 1) else (1 - chance) * table[::2] + chance * table[1::2]
        )
    return float(table[0])


def exact_extension(function: Function, size: int) -> Callable[[Floats], float]:
    """F for many points: the function's closed form, or else an enumeration that is done once."""
    closed: Callable[[Floats], Any] = getattr(function, "multilinear", lambda _: None)
    if closed(np.full(size, 0.5)) is not None:
        return closed
    return partial(_mean, tabulate(function, size))


def multilinear(function: Function, point: ArrayLike, *, samples: int = 10_000, seed: int = 0) -> Estimate:
    """The mean value of a set that holds each arm i independently, with probability point[i].

    It uses the function's own `multilinear(point)` if that gives a number, enumerates if there are
    no more sets than `samples`, and otherwise samples.

    >>> multilinear(lambda arms: min(1, len(arms)), [0.5, 0.5])
    Estimate(value=0.75, standard_error=0.0)
    """
    chances = probabilities(point)
    if (size := getattr(function, "size", len(chances))) != len(chances):
        raise InputError(f"there are {len(chances)} probabilities for {size} arms; give one per arm")
    closed = getattr(function, "multilinear", lambda _: None)(chances)
    if closed is not None:
        return Estimate(float(closed), 0.0)
    if 2 ** len(chances) <= whole(samples, "the number of samples", least=2):
        return Estimate(_mean(tabulate(function, len(chances)), chances), 0.0)
    rng = np.random.default_rng(seed)
    values = [function(np.flatnonzero(rng.random(len(chances)) < chances).tolist()) for _ in range(samples)]
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(samples)))


def correlation_gap(
    function: Function,
    point: ArrayLike,
    oracle: Oracle | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
) -> Estimate:
    """f⁺/F at this point: at most e/(e − 1) for a monotone submodular function.

    >>> round(correlation_gap(lambda arms: min(1, len(arms)), [0.5, 0.5]).value, 6)
    1.333333
    """
    independent = multilinear(function, point, samples=samples, seed=seed)
    if independent.value == 0:
        return Estimate(1.0, 0.0)
    ratio = concave_closure(function, point, oracle).value / independent.value
    return Estimate(ratio, ratio * independent.standard_error / independent.value)
