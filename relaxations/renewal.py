"""The most plays that can be expected of an arm with a random delay, by the renewal equation.

After a play, the arm is blocked for a delay that is drawn independently each time. It gets the most plays if
it is played whenever it is free, and its plays then form a renewal process.
"""

from collections.abc import Sequence

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import finite_array, whole_number
from banditplan_base.errors import InputError
from banditplan_base.jit import kernel


@kernel
def _solve_renewal_equation(delays: Ints, probabilities: Floats, horizon: int) -> float:
    """Return U(horizon), where U is defined in `expected_plays`."""
    plays = np.zeros(horizon + 1)  # `plays[t]` is U(t), the expected number of plays in t rounds.
    for t in range(1, horizon + 1):
        total = 1.0
        for j in range(len(delays)):
            if delays[j] < t:
                total += probabilities[j] * plays[t - delays[j]]
        plays[t] = total
    return float(plays[horizon])


def expected_plays(delays: Sequence[int], probabilities: Sequence[float], horizon: int) -> float:
    r"""The most plays that any policy can expect of an arm with a random delay.

    .. math:: U(t) = 1 + \sum_d P(d) \, U(t - d), \qquad U(t) = 0 \text{ for } t \le 0

    Parameters
    ----------
    delays : list of int
        The values :math:`d` that the delay can take, in rounds.
    probabilities : list of float
        The probability :math:`P(d)` of each. They must add up to 1.
    horizon : int
        The number of rounds :math:`T`.

    Returns
    -------
    float
        :math:`U(T)`.

    Examples
    --------
    The horizon over the mean delay, rounded up, is no such bound. Here it would be 1.

    >>> import relaxations
    >>> relaxations.expected_plays([1, 3], [0.5, 0.5], horizon=2)
    1.5
    """
    lengths = np.array([whole_number(delay, "a delay") for delay in delays], np.int64)
    chances = finite_array(probabilities, "the probabilities")
    if (
        len(chances) != len(lengths)
        or chances.min(initial=0) < 0
        or abs(chances.sum() - 1) > tolerances.RENEWAL_PROBABILITY_SUM
    ):
        raise InputError("give a probability of 0 or more for each delay, and let them add up to 1")
    # The copy is writable. Numba would compile the kernel again for a read-only array.
    return _solve_renewal_equation(lengths, np.array(chances), whole_number(horizon, "the horizon"))
