"""An interval for a mean of bounded values that assumes no distribution, and holds at any stopping time.

A mean is rejected once a gambler who bets against it has multiplied their wealth by 1/risk, which
by Ville's inequality happens to the true mean with probability at most `risk`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from relaxations.arrays import Floats

_STAKES = np.array([0.05, 0.2, 0.5, 0.9, 0.999])
#: The halvings of the range in which an end of the interval is sought.
_BISECTIONS = 20


def _lower(values: Floats, risk: float) -> float:
    low, high = 0.0, float(values.mean())
    for _ in range(_BISECTIONS if high > 0 else 0):
        mean = (low + high) / 2
        wealth = np.logaddexp.reduce(np.log1p(_STAKES[:, None] * (values / mean - 1)).sum(axis=1))
        low, high = (mean, high) if wealth >= math.log(len(_STAKES) / risk) else (low, mean)
    return low


def mean_interval(values: ArrayLike, most: float, risk: float) -> tuple[float, float]:
    """An interval for the mean of values from 0 to `most`, wrong with probability at most `risk`.

    >>> low, high = mean_interval([0.8] * 100, 1, 0.05)
    >>> round(low, 2), round(high, 2)
    (0.76, 0.81)
    """
    if most <= 0:
        return 0.0, 0.0
    shares = np.clip(np.asarray(values, np.float64) / most, 0, 1)
    return most * _lower(shares, risk / 2), most * (1 - _lower(1 - shares, risk / 2))
