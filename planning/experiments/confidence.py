"""Intervals for a mean.

That for bounded values assumes no distribution, and holds at any stopping time.
A mean is rejected once a gambler who bets against it has multiplied their wealth by 1/risk, which
by Ville's inequality happens to the true mean with probability at most `risk`. The gambler splits
their wealth over stakes of many sizes, so the width follows the sample's standard deviation (Waudby-Smith
and Ramdas, 2024).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats

#: Shares of the wealth. The best is about √(1/n) over the deviation, and one of these is always near it.
_STAKES = np.array([0.002, 0.006, 0.02, 0.06, 0.2, 0.5, 0.9, 0.999])
#: The halvings of the range in which an end of the interval is sought.
_BISECTIONS = 20


def _lower(sample: Floats, risk: float) -> float:
    low, high = 0.0, float(sample.mean())
    values, counts = np.unique(sample, return_counts=True)
    for _ in range(_BISECTIONS if high > 0 else 0):
        mean = (low + high) / 2
        wealth = np.logaddexp.reduce(np.log1p(_STAKES[:, None] * (values / mean - 1)) @ counts)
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


def student_interval(values: ArrayLike, risk: float) -> tuple[float, float] | None:
    """Student's t interval for the mean of independent values. None for fewer than two.

    >>> [round(end, 2) for end in student_interval([0.7, 0.8, 0.9], 0.05)]
    [0.55, 1.05]
    """
    from scipy.special import stdtrit

    if (count := len(sample := np.asarray(values, np.float64))) < 2:
        return None
    margin = float(stdtrit(count - 1, 1 - risk / 2) * sample.std(ddof=1)) / math.sqrt(count)
    return float(sample.mean()) - margin, float(sample.mean()) + margin


def interval_text(low: float, high: float) -> str:
    """Rounded outwards, to four decimals."""
    return f"[{math.floor(round(low * 1e4, 6)) / 1e4:.4f}, {math.ceil(round(high * 1e4, 6)) / 1e4:.4f}]"
