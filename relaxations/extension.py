"""The multilinear extension F of a set function f, and the correlation gap f⁺/F.

Both F and the concave closure f⁺ take a probability z[i] for each arm. F(z) is the expected value of a set
that holds each arm independently with its probability. f⁺(z) is the greatest expected value when the arms may
be correlated. Their ratio says how much is lost by rounding a relaxation's solution independently. Only f⁺,
and not F, is an upper bound on the reward.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from relaxations.closure import Function, concave_closure, probabilities, tabulate
from relaxations.hull import Oracle


class Estimate(NamedTuple):
    """A value, with a standard error of 0 if it is exact."""

    value: float
    standard_error: float


def gamma(k: int) -> float:
    r"""The guarantee of interleaving when k arms are played per round.

    .. math:: \gamma_k = 1 - \frac{k^k}{e^k \, k!}

    It is the lowest ratio of :func:`multilinear` to :func:`concave_closure` for a function that adds up the
    best :math:`k` rewards in a set.

    Parameters
    ----------
    k : int
        The most arms played in a round.

    Returns
    -------
    float
        :math:`\gamma_k`, which rises from :math:`1 - 1/e` towards 1.

    References
    ----------
    Yan (2011).

    Examples
    --------
    >>> import relaxations
    >>> round(relaxations.gamma(1), 4), round(relaxations.gamma(2), 4)
    (0.6321, 0.7293)
    """
    k = whole_number(k, "k")
    return 1 - math.exp(k * math.log(k) - k - math.lgamma(k + 1))


def _expectation(table: Floats, chances: Floats) -> float:
    """Return F at the point `chances`, from a table of f that is indexed by the bit mask of a set.

    Each step averages over the arm of the lowest bit, and so halves the table.
    """
    for chance in chances:
        without_arm = table[::2]
        with_arm = table[1::2]
        if chance == 0:
            table = without_arm
        elif chance == 1:
            table = with_arm
        else:
            table = (1 - chance) * without_arm + chance * with_arm
    return float(table[0])


def _closed_form(function: Function) -> Callable[[Floats], Any]:
    """Return the function's own formula for F. The formula gives None if the function has no closed form."""
    formula: Callable[[Floats], Any] = getattr(function, "multilinear", lambda _: None)
    return formula


def exact_extension(function: Function, size: int) -> Callable[[Floats], float]:
    """Return F as a function that is exact and can be called at many points.

    It is the closed form if there is one. Otherwise f is evaluated once on all subsets of the `size` arms.
    """
    closed_form = _closed_form(function)
    if closed_form(np.full(size, 0.5)) is not None:  # Any point will do to see whether there is one.
        return closed_form
    return partial(_expectation, tabulate(function, size))


def multilinear(function: Function, point: ArrayLike, *, samples: int = 10_000, seed: int = 0) -> Estimate:
    """The multilinear extension :math:`F` of a set function at a point.

    :math:`F(z)` is the mean value of a set that holds each arm :math:`i` independently, with probability
    :math:`z_i`. Unlike :func:`concave_closure`, it is not an upper bound on the reward.

    Parameters
    ----------
    function : callable
        Gives the value of a list of arms. If its method `multilinear(point)` gives a number, that is used.
    point : list of float
        A probability :math:`z_i` for each arm.
    samples : int, default 10000
        The number of sets to draw. If there are no more sets than this, all are listed instead.
    seed : int, default 0
        The seed of the draws.

    Returns
    -------
    Estimate
        The `value`, and its `standard_error`, which is 0 if nothing was drawn.

    Examples
    --------
    >>> import relaxations
    >>> relaxations.multilinear(lambda arms: min(1, len(arms)), [0.5, 0.5])
    Estimate(value=0.75, standard_error=0.0)
    """
    chances = probabilities(point)
    size = getattr(function, "size", len(chances))
    if size != len(chances):
        raise InputError(f"there are {len(chances)} probabilities for {size} arms; give one per arm")
    exact_value = _closed_form(function)(chances)
    if exact_value is not None:
        return Estimate(float(exact_value), 0.0)
    if 2 ** len(chances) <= whole_number(samples, "the number of samples", least=2):
        return Estimate(_expectation(tabulate(function, len(chances)), chances), 0.0)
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
    """The ratio of :func:`concave_closure` to :func:`multilinear` at a point.

    For a monotone submodular function it is at most :math:`e/(e - 1)`.

    Parameters
    ----------
    function, point, oracle
        As for :func:`concave_closure`.
    samples, seed
        As for :func:`multilinear`.

    Returns
    -------
    Estimate
        The ratio as `value`, and its `standard_error`. The ratio is 1 if the multilinear extension is 0.

    Examples
    --------
    >>> import relaxations
    >>> round(relaxations.correlation_gap(lambda arms: min(1, len(arms)), [0.5, 0.5]).value, 6)
    1.333333
    """
    independent = multilinear(function, point, samples=samples, seed=seed)
    if independent.value == 0:
        return Estimate(1.0, 0.0)
    ratio = concave_closure(function, point, oracle).value / independent.value
    return Estimate(ratio, ratio * independent.standard_error / independent.value)
