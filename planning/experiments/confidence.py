"""Confidence intervals for a mean: Student's, and one by betting for bounded values.

The betting interval assumes no distribution, and holds at any stopping time (Waudby-Smith and Ramdas, 2024).
A gambler stakes a share s of their wealth on each value x being above a candidate mean m, which multiplies
the wealth by 1 + s·(x/m − 1). The candidate is rejected once the wealth has grown by 1/risk, which by Ville's
inequality happens to the true mean with probability at most `risk`. The gambler splits their wealth over
stakes of many sizes, so the interval's width follows the sample's standard deviation.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats

#: The shares of the wealth that are staked. For n values the best is about 1 / (√n × standard deviation),
#: and one of these is always near it.
_STAKES = np.array([0.002, 0.006, 0.02, 0.06, 0.2, 0.5, 0.9, 0.999])
#: The steps of the bisection that finds an end of the interval.
_BISECTIONS = 20


def _lower_end(sample: Floats, risk: float) -> float:
    """The greatest candidate that is rejected as too low a mean for these values from 0 to 1."""
    low, high = 0.0, float(sample.mean())
    if not high > 0:
        return low
    values, counts = np.unique(sample, return_counts=True)
    for _ in range(_BISECTIONS):
        candidate = (low + high) / 2
        # Each stake starts with a wealth of 1.
        log_wealth = np.logaddexp.reduce(np.log1p(_STAKES[:, None] * (values / candidate - 1)) @ counts)
        if log_wealth >= math.log(len(_STAKES) / risk):
            low = candidate
        else:
            high = candidate
    return low


def mean_interval(values: ArrayLike, most: float, risk: float) -> tuple[float, float]:
    """An interval for the mean of values from 0 to `most`, wrong with probability at most `risk`.

    >>> low, high = mean_interval([0.8] * 100, 1, 0.05)
    >>> round(low, 2), round(high, 2)
    (0.76, 0.81)
    """
    if most <= 0:
        return 0.0, 0.0
    scaled = np.clip(np.asarray(values, np.float64) / most, 0, 1)
    return most * _lower_end(scaled, risk / 2), most * (1 - _lower_end(1 - scaled, risk / 2))


def student_interval(values: ArrayLike, risk: float) -> tuple[float, float] | None:
    """Student's t interval for the mean of independent values. None for fewer than two.

    >>> [round(end, 2) for end in student_interval([0.7, 0.8, 0.9], 0.05)]
    [0.55, 1.05]
    """
    from scipy.special import stdtrit

    sample = np.asarray(values, np.float64)
    count = len(sample)
    if count < 2:
        return None
    margin = float(stdtrit(count - 1, 1 - risk / 2) * sample.std(ddof=1)) / math.sqrt(count)
    return float(sample.mean()) - margin, float(sample.mean()) + margin


def interval_text(low: float, high: float) -> str:
    """The interval as text, rounded outwards to four decimals."""
    # The inner rounding keeps floating-point error from moving an end that already has four decimals.
    low = math.floor(round(low * 1e4, 6)) / 1e4
    high = math.ceil(round(high * 1e4, 6)) / 1e4
    return f"[{low:.4f}, {high:.4f}]"
