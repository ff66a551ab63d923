"""The beam search's penalty on partial schedules in which too many arms will want the same future round.

If each play costs a price, an arm has a *best delay*: the time between plays that maximises its *surplus*,
which is its payoff less the price, per round. The arm *falls due* one best delay after its last play, and
again at each further multiple of that delay. Each of these future plays is called a *lap*.

The *load* of a coming round is the total weight of the laps that fall due in it. With d[a] the load of the
round that lies a rounds ahead, less its expected load, the penalty is

    Σ_a d[a] · (d[a] + spill · (d[a − 1] + d[a + 1])).

It lets the search see a collision when a play causes it, rather than a whole delay later. This module chooses
the penalty's parameters, and the search's kernel evaluates it.
"""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints

#: The penalty covers only the arms whose best delay is less than this many rounds.
_DELAY_LIMIT = 64
#: The share of an arm's weight that each lap carries. About 80% of an arm's plays are on time, so the round
#: of each further lap is less certain.
_LAP_SHARES = (1.0, 0.8, 0.64, 0.5, 0.4)
#: The value of `Crowding.spill`.
_SPILL = 0.35
#: The square of an arm's weight grows as this power of its surplus.
_SURPLUS_POWER = 0.35


class Crowding(NamedTuple):
    """The parameters of the crowding penalty, as arrays for compiled code."""

    #: By arm, its best delay and its weight. Both are 0 for an arm that the penalty does not cover.
    delays: Ints
    weights: Floats
    #: By the number of rounds ahead, the expected load. It is empty if the penalty covers no arm.
    expected_load: Floats
    #: By lap, the share of the arm's weight that it carries.
    lap_shares: Floats
    #: How much a round's load counts in each neighbouring round, to which a crowded play would move.
    spill: float


def build_crowding(best_delays: Ints, surplus: Floats, strength: float, k: int | None) -> Crowding:
    """The penalty for arms with these best delays (0 if never worth playing) and surpluses.

    `strength` scales the penalty. It is off if `strength` is 0, or if `k` is None, which means that the
    constraint is not simply "at most k arms a round".
    """
    lap_shares = np.array(_LAP_SHARES)
    covered = (best_delays > 0) & (best_delays < _DELAY_LIMIT)
    if not (strength and k and covered.any()):
        return Crowding(np.zeros_like(best_delays), np.zeros(len(surplus)), np.zeros(0), lap_shares, _SPILL)

    # The penalty is quadratic in the weights, so the square root gives it the units of a reward.
    mean_surplus = surplus[covered].mean()
    scale = strength * mean_surplus / math.sqrt(k)
    weights = np.where(covered, np.sqrt(scale * (surplus / mean_surplus) ** _SURPLUS_POWER), 0.0)

    # An arm with delay D is equally likely to have its first lap in any of the next D rounds, its second in
    # any of the D after those, and so on. `laps` and `shares` are rounds ahead × covered arms.
    delays = best_delays[covered]
    rounds_ahead = np.arange(len(lap_shares) * delays.max() + 1)
    laps = (rounds_ahead[:, None] - 1) // delays  # Row 0 gets the lap −1, but the kernel ignores that row.
    shares_then_zero = np.append(lap_shares, 0)
    shares = shares_then_zero[np.clip(laps, 0, len(lap_shares))]
    expected_load = (shares * (weights[covered] / delays)).sum(axis=1)
    return Crowding(np.where(covered, best_delays, 0), weights, expected_load, lap_shares, _SPILL)
