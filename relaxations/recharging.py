"""LP_k of Papadigenopoulos, Caramanis and Shakkottai (2022), solved at a vertex without a solver."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, number_type
from banditplan_base.checks import finite_array, starts_rested, whole_number
from relaxations.model import Model

#: Payoffs are read so many at a time: a block stays in the cache, and keeps memory flat.
_BLOCK_CELLS = 1 << 16


class Irregular(NamedTuple):
    """The one arm that the vertex splits: its one or two delays, and its plays per round at each."""

    arm: int
    delays: tuple[int, ...]
    shares: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class RechargingSolution:
    """A vertex of LP_k, and the prices that prove it.

    `value` is per round, or a total if a horizon was given. `price` is that of one slot, and
    `gains[i]` what arm i earns per round after paying it. `critical_delays` is 0 for an unused arm
    and for the irregular one. `shares` are plays per round.
    """

    value: float
    price: float
    irregular: Irregular | None
    critical_delays: Ints = field(repr=False)
    shares: Floats = field(repr=False)
    gains: Floats = field(repr=False)
    width: int = field(repr=False)

    @property
    def x(self) -> Floats:
        """The arms × delays array of plays per round."""
        x = np.full((len(self.shares), self.width), number_type(self.shares)(0))
        used = np.flatnonzero(self.critical_delays)
        x[used, self.critical_delays[used] - 1] = self.shares[used]
        if self.irregular:
            x[self.irregular.arm, np.array(self.irregular.delays) - 1] = self.irregular.shares
        return x


def time_budget(width: int, horizon: int | None, start: str, number: type[float] = float) -> float:
    """The right-hand side of an arm's row: a rested arm brings `width` − 1 rounds of rest with it."""
    if not starts_rested(start) or horizon is None:
        return number(1)
    return number(whole_number(horizon, "the horizon") + width - 1) / int(horizon)


def _respond(payoffs: Floats, arms: Ints, price: float) -> tuple[Ints, Floats]:
    """Each arm's best delay at this price (0: never play), and its gain per round."""
    delays, gains = np.empty(len(arms), np.int64), np.empty(len(arms), payoffs.dtype)
    number = number_type(payoffs)
    rates = number(1) / np.arange(1, payoffs.shape[1] + 1)
    step = max(1, _BLOCK_CELLS // len(rates))
    for at in range(0, len(arms), step):
        block = payoffs[arms[at : at + step]]
        block -= price
        block *= rates
        best = block.argmax(axis=1)
        delays[at : at + step], gains[at : at + step] = best + 1, block[np.arange(len(best)), best]
    return np.where(gains > 0, delays, 0), np.maximum(gains, number(0))


def _rates(delays: Ints, times: Floats) -> Floats:
    return np.asarray(times * (delays > 0) / np.maximum(delays, 1))


def _bracket(payoffs: Floats, capacity: float, times: Floats) -> tuple[float, Ints, Ints]:
    """The best price, with two best responses to it: one within the capacity, one that fills it.

    The dual is convex and piecewise linear in the price, so two tangents are crossed until they meet
    on it. An arm that responds alike at both ends is settled, which makes later passes short.
    """
    arms, number = np.arange(len(payoffs)), number_type(payoffs)
    over, _ = _respond(payoffs, arms, number(0))
    if _rates(over, times).sum() <= capacity:
        return number(0), over, over
    under = np.zeros_like(over)
    while True:
        differ = over[arms] != under[arms]
        capacity -= _rates(under[arms[~differ]], times[~differ]).sum()
        arms, times = arms[differ], times[differ]
        high, low = _rates(over[arms], times), _rates(under[arms], times)
        extra = payoffs[arms, over[arms] - 1] * high - payoffs[arms, under[arms] - 1] * low
        price = number(max(0, extra.sum() / (high - low).sum()))
        middle, _ = _respond(payoffs, arms, price)
        used = _rates(middle, times).sum()
        if not low.sum() < used < high.sum():
            return price, under, over
        (over if used > capacity else under)[arms] = middle


def lp_k(
    payoffs: ArrayLike, k: int = 1, *, horizon: int | None = None, start: str = "rested"
) -> RechargingSolution:
    r"""Solve LP_k, which bounds the reward of recharging arms, at a vertex.

    .. math::

        \begin{aligned}
        \max \quad & \sum_{i, \tau} p_i(\tau) \, x_{i \tau} \\
        \text{s.t.} \quad & \sum_{i, \tau} x_{i \tau} \le k, \quad x \ge 0, \\
        & \sum_\tau \tau \, x_{i \tau} \le 1 \quad \text{for each arm } i
        \end{aligned}

    Here :math:`x_{i \tau}` is arm :math:`i`'s plays per round at age :math:`\tau`, that is, so many rounds
    after its last play. Solving takes a few passes over the payoffs, and no solver. The value is computed
    from the price, by weak duality.

    Parameters
    ----------
    payoffs : 2-D array of float
        A row for each arm, with its payoffs after 1, 2, ... rounds. They need not rise. If any is a
        `Fraction`, so is every amount of the solution.
    k : int, default 1
        The most arms played in a round.
    horizon : int, optional
        The number of rounds :math:`T`. By default, the long run.
    start : {"rested", "just_played"}, default "rested"
        How the arms begin. With a horizon, a rested start raises each arm's right-hand side from 1 to
        :math:`(T + \tau_{\max} - 1)/T`, where :math:`\tau_{\max}` is the length of a row.

    Returns
    -------
    RechargingSolution
        It has these fields.

        - `value`: the bound, per round, or a total if a horizon was given.
        - `x`, `shares`: the plays per round, as arms × delays, and summed for each arm.
        - `price`, `gains`: the price of one of the k slots, and what each arm earns per round net of it.
        - `critical_delays`: the one delay at which each arm is played; 0 if it is unused or irregular.
        - `irregular`: None, or the one arm that is used only in part or at two delays. It has the fields
          `arm`, `delays` and `shares`.

    References
    ----------
    Papadigenopoulos, Caramanis and Shakkottai (2022).

    Examples
    --------
    >>> import relaxations
    >>> solution = relaxations.lp_k([[0.25, 1.0], [0.5, 0.5]], k=1)
    >>> solution.value, solution.critical_delays.tolist(), solution.irregular
    (0.75, [2, 0], Irregular(arm=1, delays=(1,), shares=(0.5,)))
    """
    table = finite_array(payoffs, "the payoffs", 2, exact=True)
    slots = min(whole_number(k, "k"), 2 * table.size)
    rounds = 1 if horizon is None else whole_number(horizon, "the horizon")
    number = number_type(table)
    budget = time_budget(table.shape[1], horizon, start, number)
    found = vertex(table, slots, budget, np.full(len(table), number(1)))
    return replace(found, value=rounds * found.value)


def vertex(table: Floats, slots: int, budget: float, times: Floats) -> RechargingSolution:
    """LP_k per round, in floats or in Fractions, where arm i's row ends in budget · times[i]."""
    number = number_type(table)
    rounding = tolerances.LP_K_REMAINDER if number is float else 0
    price, delays, over = _bracket(table, slots / budget, times)

    # Arms move from one best response to the other until the slots are full; at most one stops half way.
    high, low = _rates(over, times), _rates(delays, times)
    movers = np.flatnonzero(high > low)
    steps, room = high[movers] - low[movers], slots / budget - low.sum()
    moved = int(np.searchsorted(np.cumsum(steps), room + rounding, side="right"))
    delays[movers[:moved]] = over[movers[:moved]]
    shares, irregular = _rates(delays, times) * budget, None
    room -= steps[:moved].sum()
    if moved < len(movers) and room > rounding:
        arm, part = int(movers[moved]), number(room / steps[moved])
        mix = {int(over[arm]): part, int(delays[arm]): 1 - part}
        split = {
            delay: budget * number(times[arm]) * weight / delay for delay, weight in mix.items() if delay
        }
        irregular = Irregular(arm, tuple(split), tuple(split.values()))
        delays[arm], shares[arm] = 0, sum(split.values())

    _, gains = _respond(table, np.arange(len(table)), price)
    value = slots * price + budget * number((times * gains).sum())
    return RechargingSolution(value, price, irregular, delays, shares, gains, table.shape[1])


def lp_k_model(payoffs: ArrayLike, k: int = 1, *, horizon: int | None = None, start: str = "rested") -> Model:
    """LP_k as a CVXPY model that you can add constraints to.

    The model scales itself while it is solved, so payoffs of any size will do. The value, the duals and your
    own constraints stay in your units.

    Parameters
    ----------
    payoffs, k, horizon, start
        As for :func:`lp_k`, but always in floats.

    Returns
    -------
    Model
        It has these fields and methods.

        - `x`: the variable. `x[i, τ - 1]` is arm i's plays per round at the delay τ.
        - `objective`, `constraints`: the expression to maximise, and a plain list.
        - `solve(*extra)`: the optimal value under any further constraints, by HiGHS; `-inf` if infeasible.
        - `problem(*extra)`: the `cvxpy.Problem`, with any further constraints.

    Examples
    --------
    >>> import relaxations
    >>> model = relaxations.lp_k_model([[0.25, 1.0], [0.5, 0.5]])
    >>> round(model.solve(model.x[0].sum() <= 0.25), 6)
    0.625
    """
    import cvxpy

    table = finite_array(payoffs, "the payoffs", 2)
    rounds = 1 if horizon is None else whole_number(horizon, "the horizon")
    x = cvxpy.Variable(table.shape, nonneg=True)
    time_used = x @ np.arange(1, table.shape[1] + 1)
    rows = [cvxpy.sum(x) <= whole_number(k, "k"), time_used <= time_budget(table.shape[1], horizon, start)]
    return Model(x, rounds * cvxpy.sum(cvxpy.multiply(table, x)), rows)
