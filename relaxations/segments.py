"""Each arm's reward per round as a concave, piecewise linear function of its *rate*, its plays per round.

The function starts at (0, 0), and is stored as its linear pieces, or *segments*. A segment's slope is the
reward for each further play, and its width is the range of rates that it covers. Since an arm's slopes fall,
an LP can give each segment a variable of its own, and will fill them in order.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by


def _concave_envelope(payoffs: list[float]) -> list[tuple[float, float]]:
    """Return the slope and the width of each segment of one recharging arm.

    An arm that is played every τ rounds has the rate 1/τ, and earns `payoffs[τ − 1]`/τ per round. The
    segments form the upper concave hull of those points and (0, 0), which is built from left to right.
    """
    corners = [(0.0, 0.0)]
    slopes = [np.inf]  # `slopes[j]` leads up to `corners[j]`. The infinite one keeps (0, 0) in the hull.
    for delay in range(len(payoffs), 0, -1):
        rate = 1 / delay
        reward = payoffs[delay - 1] / delay
        while True:
            last_rate, last_reward = corners[-1]
            slope = (reward - last_reward) / (rate - last_rate)
            if slope >= slopes[-1]:  # The last corner lies on or below the line to the new point.
                del corners[-1], slopes[-1]
            else:
                break
        corners.append((rate, reward))
        slopes.append(slope)
    segments = []
    for slope, (left, right) in zip(slopes[1:], pairwise(corners), strict=True):
        left_rate, left_reward = left
        right_rate, right_reward = right
        width = right_rate - left_rate
        # The slope is raised by its possible rounding error. That error would matter in a bound, where a
        # price of nearly the same size may be subtracted from the slope.
        margin = tolerances.SEGMENT_SLOPE_MARGIN * (abs(left_reward) + abs(right_reward)) / width
        segments.append((slope + margin, width))
    return segments


class Segments(NamedTuple):
    """Segment j lets the arm `arms[j]` raise its rate by up to `widths[j]`, and earn `slopes[j]` a play."""

    #: The number of arms.
    size: int
    #: The arm of each segment. The segments are sorted by arm.
    arms: Ints
    slopes: Floats
    widths: Floats

    @classmethod
    def capped(cls, rewards: Floats, caps: Floats) -> "Segments":
        """Return one segment for each arm: arm i earns `rewards[i]` a play, up to the rate `caps[i]`."""
        return cls(len(caps), np.arange(len(caps)), np.array(rewards, np.float64), caps)

    @classmethod
    def recharging(cls, payoffs: Floats, budgets: Floats) -> "Segments":
        """Return the segments of arms that pay `payoffs[i, τ − 1]` when played τ rounds after the last play.

        Such a play uses up τ rounds, and arm i may use `budgets[i]` rounds per round. A budget is 1 in the
        long run, and more if the arm has rested before a horizon begins.
        """
        segments = [
            (arm, slope, width)
            for arm, arm_payoffs in enumerate(payoffs.tolist())
            for slope, width in _concave_envelope(arm_payoffs)
        ]
        arms, slopes, widths = map(np.array, zip(*segments, strict=True))
        return cls(len(payoffs), arms, slopes, widths * budgets[arms])

    def charged(self, prices: Floats) -> "Segments":
        """Return the segments net of a cost of `prices[i]` for each play of arm i."""
        return self._replace(slopes=self.slopes - prices[self.arms])

    def surplus(self, prices: Floats) -> float:
        """Return the most that all the arms can earn per round, if a play of arm i costs `prices[i]`."""
        return float(np.sum(self.widths * np.maximum(self.slopes - prices[self.arms], 0)))

    def demand(self, prices: Floats) -> Floats:
        """Return the rate at which each arm earns most, if a play of arm i costs `prices[i]`."""
        is_profitable = self.slopes > prices[self.arms]
        return totals_by(self.arms, self.widths * is_profitable, self.size)


def best_split_by_age(payoffs: Floats, budgets: Floats, rates: Floats) -> Floats:
    """Return the plays per round, as arms × ages, with which recharging arms earn most at these `rates`.

    An arm's rate lies on one of its segments, so the arm mixes the two ages at that segment's ends.

    >>> best_split_by_age(np.array([[1.0, 3.0]]), np.ones(1), np.array([0.75])).tolist()
    [[0.5, 0.25]]
    """
    x = np.zeros(payoffs.shape)
    for arm in np.flatnonzero(rates).tolist():
        widths = [width for _, width in _concave_envelope(payoffs[arm].tolist())]
        corner_rates = np.cumsum(widths)
        corner_ages = np.rint(1 / corner_rates).astype(np.int64)
        filled = np.clip((rates[arm] / budgets[arm] - corner_rates) / widths + 1, 0, 1)
        # The arm spends a share of its time at a corner if it fills the segment before more than the next.
        time_shares = filled - np.append(filled[1:], 0)
        x[arm, corner_ages - 1] = budgets[arm] * time_shares / corner_ages
    return x
