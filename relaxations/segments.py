"""Each arm's reward as a concave function of its plays per round."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by


class Segments(NamedTuple):
    """Arm `arms[j]` may be played `widths[j]` more times per round, for `slopes[j]` a play. `arms` rises."""

    size: int
    arms: Ints
    slopes: Floats
    widths: Floats

    @classmethod
    def capped(cls, rewards: Floats, caps: Floats) -> "Segments":
        """Arms of one reward each, up to a cap."""
        return cls(len(caps), np.arange(len(caps)), np.array(rewards, np.float64), caps)

    @classmethod
    def recharging(cls, payoffs: Floats, budgets: Floats) -> "Segments":
        """The upper concave hull of (0, 0) and the points budget·(1/τ, p(τ)/τ), for each arm."""
        found: list[tuple[int, float, float]] = []
        for arm, row in enumerate(payoffs.tolist()):
            hull, slopes = [(0.0, 0.0)], [np.inf]
            for delay in range(len(row), 0, -1):
                x, y = 1 / delay, row[delay - 1] / delay
                while (slope := (y - hull[-1][1]) / (x - hull[-1][0])) >= slopes[-1]:
                    del hull[-1], slopes[-1]
                hull.append((x, y))
                slopes.append(slope)
            for slope, ((left, low), (right, high)) in zip(slopes[1:], pairwise(hull), strict=True):
                # Rounded up, as a price of about its size may be taken from it.
                found.append(
                    (
                        arm,
                        slope + tolerances.SEGMENT_SLOPE_MARGIN * (abs(low) + abs(high)) / (right - left),
                        right - left,
                    )
                )
        arms, steepness, widths = map(np.array, zip(*found, strict=True))
        return cls(len(payoffs), arms, steepness, widths * budgets[arms])

    def charged(self, prices: Floats) -> "Segments":
        """The same arms, when a play of arm i costs prices[i]."""
        return self._replace(slopes=self.slopes - prices[self.arms])

    def surplus(self, prices: Floats) -> float:
        """What all arms can earn per round if a play of arm i costs prices[i]."""
        return float(np.sum(self.widths * np.maximum(self.slopes - prices[self.arms], 0)))

    def demand(self, prices: Floats) -> Floats:
        """The plays per round at which each arm earns that."""
        wanted = self.widths * (self.slopes > prices[self.arms])
        return totals_by(self.arms, wanted, self.size)
