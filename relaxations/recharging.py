"""LP_k of Papadigenopoulos, Caramanis and Shakkottai (2022), solved at a vertex without a solver.

The LP, which `lp_k` states in full, chooses how often to play each arm at each *delay*, the number of rounds
since its last play. One row shares out the k *slots* of a round. Each arm also has a row of its own, in which
a play at delay τ uses up τ rounds of the arm's *time*.

If a slot is given a *price*, the arms become independent. An arm's *best response* is to spend all its time
on the delay that earns most per round net of the price, or never to play, which is written as delay 0. The
optimal price is the one at which best responses just fill the slots, or is 0 if they cannot.

The code works in floats or, given Fractions, exactly. `number` is whichever of those two types is in use.
"""

from collections.abc import Sized
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, number_type
from banditplan_base.checks import finite_array, starts_rested, whole_number
from relaxations.model import Model, recharging_arms

#: Payoffs are read in blocks of about so many, which fit in the cache and avoid a copy of the whole table.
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
    #: The number of payoffs of each arm, which is the longest delay.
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


def _payoff_table(payoffs: Any, *, exact: bool) -> Floats:
    """The payoffs as arms × delays. A list that is shorter than the others keeps its last payoff."""
    is_list_of_rows = isinstance(payoffs, list | tuple) and all(isinstance(row, Sized) for row in payoffs)
    if is_list_of_rows and all(len(row) for row in payoffs):
        width = max(map(len, payoffs), default=0)
        rows = [list(row) for row in payoffs]
        payoffs = [row + row[-1:] * (width - len(row)) for row in rows]
    return finite_array(payoffs, "the payoffs", 2, exact=exact)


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
    step = max(1, _BLOCK_CELLS // len(rates))  # A block holds so many arms.
    for at in range(0, len(arms), step):
        block = payoffs[arms[at : at + step]]
        block -= price
        block *= rates
        best = block.argmax(axis=1)
        delays[at : at + step], gains[at : at + step] = best + 1, block[np.arange(len(best)), best]
    return np.where(gains > 0, delays, 0), np.maximum(gains, number(0))


def _rates(delays: Ints, times: Floats) -> Floats:
    """Each arm's plays per round if it spends all its time on its delay. Delay 0 gives no plays."""
    return np.asarray(times * (delays > 0) / np.maximum(delays, 1))


def _bracket(payoffs: Floats, capacity: float, times: Floats) -> tuple[float, Ints, Ints]:
    """The optimal price, and two arrays of delays that are best responses to it: `under` and `over`.

    `under` makes at most `capacity` plays per round, and `over` makes more. If the capacity suffices at the
    price 0, the two are the same. `times` holds each arm's time.

    The dual is convex and piecewise linear in the price, and each array of responses gives a tangent to it.
    The responses to the price at which the two tangents cross replace one of the arrays, until the crossing
    lies on the dual. An arm with the same delay in both is settled, which makes later passes short.
    """
    arms, number = np.arange(len(payoffs)), number_type(payoffs)
    over, _ = _respond(payoffs, arms, number(0))
    if _rates(over, times).sum() <= capacity:
        return number(0), over, over
    under = np.zeros_like(over)
    while True:
        # Drop the settled arms, and take their plays out of the capacity.
        differ = over[arms] != under[arms]
        capacity -= _rates(under[arms[~differ]], times[~differ]).sum()
        arms, times = arms[differ], times[differ]
        over_rates, under_rates = _rates(over[arms], times), _rates(under[arms], times)
        # Delay 0 reads the last payoff, which is harmless as its rate is 0.
        extra_pay = payoffs[arms, over[arms] - 1] * over_rates - payoffs[arms, under[arms] - 1] * under_rates
        price = number(max(0, extra_pay.sum() / (over_rates - under_rates).sum()))
        middle, _ = _respond(payoffs, arms, price)
        used = _rates(middle, times).sum()
        if not under_rates.sum() < used < over_rates.sum():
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
        A row for each arm, with its payoffs after 1, 2, ... rounds. They need not rise. Rows may differ in
        length, as a row's last payoff holds from then on. If any payoff is a `Fraction`, so is every amount
        of the solution.
    k : int, default 1
        The most arms played in a round.
    horizon : int, optional
        The number of rounds :math:`T`. By default, the long run.
    start : {"rested", "just_played"}, default "rested"
        How the arms begin. With a horizon, a rested start raises each arm's right-hand side from 1 to
        :math:`(T + \tau_{\max} - 1)/T`, where :math:`\tau_{\max}` is the length of the longest row.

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
    table = _payoff_table(payoffs, exact=True)
    # The arms can make at most `table.size` plays per round, so this limit on a huge k never binds.
    slots = min(whole_number(k, "k"), 2 * table.size)
    rounds = 1 if horizon is None else whole_number(horizon, "the horizon")
    number = number_type(table)
    budget = time_budget(table.shape[1], horizon, start, number)
    found = vertex(table, slots, budget, np.full(len(table), number(1)))
    return replace(found, value=rounds * found.value)


def vertex(table: Floats, slots: int, budget: float, times: Floats) -> RechargingSolution:
    """LP_k per round, in floats or in Fractions, where arm i's row has the limit budget · times[i]."""
    number = number_type(table)
    rounding = tolerances.LP_K_REMAINDER if number is float else 0
    # The LP is solved with every right-hand side divided by `budget`, and the shares are scaled back.
    price, delays, over = _bracket(table, slots / budget, times)

    # `delays` leaves slots free. Arms move to their delays in `over` until the slots are full, and at most
    # one, the irregular arm, moves only in part.
    over_rates, under_rates = _rates(over, times), _rates(delays, times)
    movers = np.flatnonzero(over_rates > under_rates)
    extra_rates, room = over_rates[movers] - under_rates[movers], slots / budget - under_rates.sum()
    moved = int(np.searchsorted(np.cumsum(extra_rates), room + rounding, side="right"))
    delays[movers[:moved]] = over[movers[:moved]]
    shares, irregular = _rates(delays, times) * budget, None
    room -= extra_rates[:moved].sum()
    if moved < len(movers) and room > rounding:
        arm, part = int(movers[moved]), number(room / extra_rates[moved])
        mix = {int(over[arm]): part, int(delays[arm]): 1 - part}
        split = {
            delay: budget * number(times[arm]) * weight / delay for delay, weight in mix.items() if delay
        }
        irregular = Irregular(arm, tuple(split), tuple(split.values()))
        delays[arm], shares[arm] = 0, sum(split.values())

    # By weak duality, the value is the price of all the slots plus what the arms gain net of it.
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
        - `solve(*extra)`: the optimal value under any further convex constraints; `-inf` if infeasible.
        - `problem(*extra)`: the `cvxpy.Problem`, with any further constraints.

    Examples
    --------
    >>> import relaxations
    >>> model = relaxations.lp_k_model([[0.25, 1.0], [0.5, 0.5]])
    >>> round(model.solve(model.x[0].sum() <= 0.25), 6)
    0.625
    """
    import cvxpy

    table = _payoff_table(payoffs, exact=False)
    rounds = 1 if horizon is None else whole_number(horizon, "the horizon")
    x = cvxpy.Variable(table.shape, nonneg=True)
    arms = recharging_arms(x, table, time_budget(table.shape[1], horizon, start))
    return Model(x, rounds * arms.objective, [cvxpy.sum(x) <= whole_number(k, "k"), *arms.constraints])
