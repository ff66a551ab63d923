"""The LP over the hull of the feasible sets, by column generation, with a true bound at every step.

Give each arm a price per play. Then the best set at those prices, plus what the arms can earn after
paying them, bounds the reward per round. Column generation only looks for the best prices.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from banditplan_base.highs import WARM, Lp
from relaxations.segments import Segments

#: Keeps the grid the same when the largest price is rounded up to a power of two.
_GRID_FACTOR = 0.9137
#: Setting a solve up costs about as much as so many pivots.
_EXTRA_PIVOTS = 5
#: The master starts with the descent's last sets, so many per arm: the earlier ones met poor prices.
_SETS_PER_ARM = 4
#: In the descent's running shares, the weights of the past and of the newest set: a mean of about 100 steps.
_PAST_SHARE, _NEW_SHARE = 0.99, 0.01
#: The weight of the newest excess in its running mean, and its minimum weight in the running square.
_DRIFT_RATE, _SPREAD_RATE = 0.3, 0.01
#: The first step as a share of the prices' scale, and the last as a share of the first.
_FIRST_STEP, _STEP_DECAY = 0.03, 1e-3
#: Keeps an arm that never had an excess from a division by 0.
_MIN_SPREAD = 1e-12
#: The weights of the best known prices against the master's, at which the oracle is asked in each turn.
_STEADINESS = (0.8, 0.4, 0.0)


class Column(NamedTuple):
    r"""What an oracle of :func:`concave_closure` returns: the best set that it finds at given prices.

    At the prices :math:`q`, the oracle seeks the set :math:`S` that maximises
    :math:`f(S) + \sum_{i \in S} q_i`.

    Parameters
    ----------
    arms : list of int
        The set that was found.
    value : float
        Its own value :math:`f(S)`, without the prices.
    ceiling : float
        An upper bound on that maximum over all sets. An exact oracle gives the maximum itself.

    Examples
    --------
    If any arm covers all that there is, the best set is the cheapest single arm, or is empty.

    >>> import relaxations
    >>> def oracle(prices):
    ...     return relaxations.Column([int(prices.argmax())], 1.0, max(0.0, 1 + prices.max()))
    >>> round(relaxations.concave_closure(lambda arms: min(1, len(arms)), [0.02] * 30, oracle).value, 6)
    0.6
    """

    arms: Sequence[int]
    value: float
    ceiling: float


Oracle = Callable[[Floats], Column]


@dataclass(frozen=True, eq=False)
class HullSolution:
    """`value` is a true bound per round, and `attained` the value of a feasible point of the LP."""

    value: float
    attained: float
    prices: Floats = field(repr=False)
    shares: Floats = field(repr=False)
    #: The sets that the feasible point mixes.
    sets: Sequence[tuple[int, ...]] = field(default=(), repr=False)

    @property
    def converged(self) -> bool:
        return self.value - self.attained <= tolerances.HULL_GAP_CONVERGED * abs(self.value)


def on_grid(prices: Floats) -> Floats:
    """Prices rounded to 40 bits, so that an oracle adds them without rounding error."""
    largest = _GRID_FACTOR * float(np.abs(prices).max())
    step = 2.0 ** max(-1000, math.frexp(largest)[1] - 40)
    return np.asarray(np.round(prices / step) * step)


class _HullMaster:
    """The LP over the sets found so far. Row i ties arm i's plays to the sets, and the last sums these."""

    def __init__(self, segments: Segments, scale: float, sign: int) -> None:
        self.segments, self.scale = segments, scale
        #: Each set's weight in the last solution, in the order of the columns.
        self.known: dict[tuple[int, ...], float] = {}
        self.lp = Lp(
            **WARM,
            dual_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
            primal_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
        )
        pieces = self.lp.add_columns(segments.slopes / scale, 0.0, segments.widths)
        lower, upper = -np.inf if sign > 0 else 0.0, np.full(segments.size, np.inf if sign < 0 else 0.0)
        starts = np.searchsorted(segments.arms, np.arange(segments.size + 1))
        self.lp.add_rows(lower, upper, starts, pieces, np.ones(len(pieces)))
        self.lp.add_row(-np.inf, 1.0, [], [])

    def add(self, column: Column) -> bool:
        arms = tuple(sorted(column.arms))
        if not arms or arms in self.known:
            return False
        self.known[arms] = 0.0
        self.lp.add_column(column.value / self.scale, [*arms, self.segments.size], [-1.0] * len(arms) + [1.0])
        return True

    def solve(self) -> tuple[float, Floats, Floats, int]:
        """The value, the prices, each arm's plays, and the work done."""
        found, segments = self.lp.solve(), self.segments
        plays = totals_by(segments.arms, found.x[: len(segments.arms)], segments.size)
        self.known = dict(zip(self.known, found.x[len(segments.arms) :].tolist(), strict=False))
        work = (found.pivots + _EXTRA_PIVOTS) * (self.lp.highs.getNumNz() + segments.size**2)
        return self.scale * found.value, self.scale * found.duals[:-1], plays, work


class _Search:
    """Asks the oracle, and keeps the prices of the lowest bound."""

    def __init__(self, segments: Segments, oracle: Oracle, sign: int, prices: Floats) -> None:
        self.segments, self.oracle, self.sign = segments, oracle, sign
        self.value, self.prices = math.inf, prices

    def ask(self, prices: Floats) -> Column:
        prices = on_grid(np.where(prices * self.sign < 0, 0.0, prices))
        column = self.oracle(prices)
        bound = max(0.0, column.ceiling) + self.segments.surplus(prices)
        if bound < self.value:
            self.value, self.prices = bound, prices
        return column

    def descend(self, steps: int, scale: float, stop: Callable[[], bool]) -> tuple[list[Column], Floats]:
        """Subgradient steps, scaled per arm: much quicker than the LP to get near the best prices."""
        size = self.segments.size
        prices, drift, spread, shares = self.prices, np.zeros(size), np.zeros(size), np.zeros(size)
        columns = []
        for step in range(steps):
            if stop():
                break
            column = self.ask(prices)
            columns.append(column)
            excess = self.segments.demand(prices)
            excess[list(column.arms)] -= 1
            shares *= _PAST_SHARE
            shares[list(column.arms)] += _NEW_SHARE
            drift += _DRIFT_RATE * (excess - drift)
            spread += max(_SPREAD_RATE, 1 / (step + 1)) * (excess**2 - spread)
            prices = prices + scale * _FIRST_STEP * _STEP_DECAY ** (step / steps) * drift / np.sqrt(
                spread + _MIN_SPREAD
            )
            prices[prices * self.sign < 0] = 0
        return columns, shares


def hull_lp(
    segments: Segments,
    oracle: Oracle,
    *,
    sign: int = 0,
    start: Floats | None = None,
    warm_up: int = 0,
    calls: float = math.inf,
    work: float = math.inf,
    stop: Callable[[], bool] = lambda: False,
) -> HullSolution:
    """Bound the reward per round when each round plays one of the oracle's sets.

    `sign` is 1 if the best prices are known to be ≥ 0, and −1 if ≤ 0. The search begins at `start`
    with `warm_up` subgradient steps, and ends early after `calls` further oracle calls or `work`
    simplex operations, or when `stop` says so.
    """
    search = _Search(segments, oracle, sign, np.zeros(segments.size))
    first = search.ask(search.prices)
    scale = max(float(np.abs(segments.slopes).max()), first.value / max(1, len(first.arms))) or 1.0
    if start is not None:
        search.ask(start)
    columns, shares = search.descend(warm_up, scale, stop)
    attained, done = 0.0, 0
    if segments.size**3 > work:  # Too large for the simplex method to add anything.
        return HullSolution(search.value, attained, search.prices, shares)
    master = _HullMaster(segments, scale, sign)
    for column in (first, *columns[-_SETS_PER_ARM * segments.size :]):
        master.add(column)
    while calls > 0 and done <= work and not stop():
        attained, duals, shares, spent = master.solve()
        done += spent
        if search.value - attained <= tolerances.HULL_GAP_CLOSED * search.value:
            break
        # Prices between the best known and the master's swing less than the master's own.
        added = False
        for weight in _STEADINESS:
            added |= master.add(search.ask(weight * search.prices + (1 - weight) * duals))
            calls -= 1
        if not added:
            break
    sets = [arms for arms, weight in master.known.items() if weight > 0]
    return HullSolution(search.value, attained, search.prices, shares, sets)
