"""The LP of Basu, Sen, Sanghavi and Shakkottai (2019), for k arms per round: a fractional knapsack.

A round has k *slots*, each for one play. An arm's *share* is its plays per round, and its *cap* is the
greatest share that its delay allows. The code works in floats or, given Fractions, exactly.
"""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, number_type
from banditplan_base.checks import finite_array, in_order_of, whole_number
from banditplan_base.errors import InputError
from relaxations.model import Model, blocking_arms


@dataclass(frozen=True, eq=False)
class BlockingSolution:
    """`value` is per round, or a total if a horizon was given. `price` is that of one slot."""

    value: float
    price: float
    shares: Floats = field(repr=False)


def rate_caps(delays: ArrayLike, horizon: int | None = None) -> Floats:
    r"""The most plays per round that each delay allows.

    That is :math:`1/d` in the long run, and :math:`\lceil T/d \rceil / T` over :math:`T` rounds.

    Parameters
    ----------
    delays : list of int
        Each arm's delay :math:`d`, in rounds.
    horizon : int, optional
        The number of rounds :math:`T`. By default, the long run.

    Returns
    -------
    array of float
        A cap for each arm.

    Examples
    --------
    >>> import relaxations
    >>> relaxations.rate_caps([2, 4]).tolist(), relaxations.rate_caps([2, 4], horizon=5).tolist()
    ([0.5, 0.25], [0.6, 0.4])
    """
    return _caps(delays, horizon, float)


def _caps(delays: ArrayLike, horizon: int | None, number: type) -> Floats:
    """`rate_caps` in the type `number`, which is `float` or `Fraction`."""
    lengths = finite_array(delays, "the delays")
    bad = np.flatnonzero((lengths < 1) | (lengths % 1 != 0))
    if len(bad):  # `whole_number` raises the InputError for the first bad delay.
        whole_number(float(lengths[bad[0]]), f"the delay of arm {bad[0]}")
    if number is Fraction:
        lengths = np.array([Fraction(int(length)) for length in lengths], object)
    if horizon is None:
        return 1 / lengths
    rounds = whole_number(horizon, "the horizon")
    return np.asarray(-(-rounds // lengths) / number(rounds))  # The two negations round the quotient up.


def _rewards_and_caps(
    rewards: ArrayLike, delays: ArrayLike, horizon: int | None, *, exact: bool
) -> tuple[Floats, Floats]:
    """Validate a user's arms. With `exact`, both arrays hold Fractions if any reward is one."""
    means = finite_array(rewards, "the rewards", exact=exact)
    # If both are pandas Series, `in_order_of` matches the delays to the rewards by their labels.
    caps = _caps(in_order_of(rewards, delays), horizon, number_type(means))
    if len(means) != len(caps):
        raise InputError(f"there are {len(caps)} delays for {len(means)} rewards; give one per arm")
    return means, caps


def fill_slots(rewards: Floats, caps: Floats, k: int) -> BlockingSolution:
    """Maximise rewards·x under Σ x ≤ k and 0 ≤ x ≤ caps.

    The value is computed from the price by weak duality, so it is a bound even if the shares are inexact.
    """
    order, number = np.argsort(-rewards, kind="stable"), number_type(rewards)
    rounding = tolerances.BLOCKING_LP_REMAINDER if number is float else 0
    wanted = np.where(rewards > 0, caps, 0)[order]
    filled = np.cumsum(wanted)
    # The first arm that does not fit in full sets the price of a slot. If all fit, slots are free.
    marginal = int(np.searchsorted(filled, k * (1 + rounding), side="right"))
    price = number(max(0, rewards[order[marginal]]) if marginal < len(order) else 0)
    shares = np.empty_like(caps)
    shares[order] = np.clip(k - (filled - wanted), 0, wanted)
    shares[shares <= rounding * caps] = number(0)
    return BlockingSolution(k * price + number(np.sum(caps * np.maximum(rewards - price, 0))), price, shares)


def blocking_lp(
    rewards: ArrayLike, delays: ArrayLike, k: int = 1, *, horizon: int | None = None
) -> BlockingSolution:
    r"""Solve the LP that bounds the reward of blocking arms.

    .. math:: \max \sum_i \mu_i x_i \quad \text{s.t.} \quad \sum_i x_i \le k, \quad 0 \le x_i \le z_i

    The caps :math:`z` are the :func:`rate_caps`. The solution gives the :math:`k` slots of a round to the
    best arms, each as often as its delay allows, and takes one sort.

    Parameters
    ----------
    rewards : list of float
        Each arm's reward :math:`\mu_i`. If any is a `Fraction`, so is every number of the solution.
    delays : list of int
        Each arm's delay, in rounds.
    k : int, default 1
        The most arms played in a round.
    horizon : int, optional
        The number of rounds. By default, the long run.

    Returns
    -------
    BlockingSolution
        `value` is the bound: per round, or a total if a horizon was given. `shares` is :math:`x`, in plays
        per round. `price` is the price of one slot, the multiplier of the first constraint.

    References
    ----------
    Basu, Sen, Sanghavi and Shakkottai (2019), for one arm per round.

    Examples
    --------
    >>> import relaxations
    >>> solution = relaxations.blocking_lp([0.5, 1, 1], [2, 4, 4])
    >>> solution.value, solution.shares.tolist()
    (0.75, [0.5, 0.25, 0.25])
    """
    means, caps = _rewards_and_caps(rewards, delays, horizon, exact=True)
    # Slots beyond one for each arm would stay empty.
    found = fill_slots(means, caps, min(whole_number(k, "k"), len(means)))
    return BlockingSolution(found.value * int(horizon or 1), found.price, found.shares)


def blocking_lp_model(
    rewards: ArrayLike, delays: ArrayLike, k: int = 1, *, horizon: int | None = None
) -> Model:
    """The LP of :func:`blocking_lp` as a CVXPY model that you can add constraints to.

    Parameters
    ----------
    rewards, delays, k, horizon
        As for :func:`blocking_lp`, but always in floats.

    Returns
    -------
    Model
        As from :func:`lp_k_model`, with `x`, `objective`, `constraints`, `solve` and `problem`. Here `x[i]`
        is arm i's plays per round.

    Examples
    --------
    >>> import relaxations
    >>> model = relaxations.blocking_lp_model([3, 1], [1, 2])
    >>> round(model.solve(model.x >= 0.25), 6)
    2.5
    """
    import cvxpy

    means, caps = _rewards_and_caps(rewards, delays, horizon, exact=False)
    x = cvxpy.Variable(len(means), nonneg=True)
    arms = blocking_arms(x, means, caps)
    rounds = int(horizon or 1)
    return Model(x, rounds * arms.objective, [cvxpy.sum(x) <= whole_number(k, "k"), *arms.constraints])
