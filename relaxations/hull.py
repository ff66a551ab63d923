"""The LP over the convex hull of the feasible sets, by column generation, with a valid bound at every step.

The LP chooses a distribution over the sets S of arms that may be played in a round. It earns the expected
value f(S) of the set, plus each arm's reward as a function of its *rate*, which is its plays per round. Those
functions are concave and piecewise linear, and are given as `Segments`.

Let arm i pay the *price* q[i] to the round for each play. By weak duality, the reward per round is at most

    max over S of (f(S) + Σ q[i] for i in S) + the most that the arms can earn net of the prices,

whatever the prices are. An *oracle* finds that best set. The search for the prices with the lowest bound
starts with subgradient steps. It goes on by column generation, in which a *master* LP mixes the sets found so
far, and its duals are smoothed towards the best prices known (Wentges, 1997).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from banditplan_base.highs import WARM_START_OPTIONS, Lp
from relaxations.segments import Segments

#: The significant bits of the largest price that `round_to_grid` keeps. The other bits of a float leave space
#: for exact sums.
_GRID_BITS = 40
#: The grid's spacing is at least 2 to this power, so that it does not underflow.
_MIN_GRID_EXPONENT = -1000
#: The largest price is scaled by this arbitrary factor before its exponent is taken. The grid then stays the
#: same if rounding takes that price up to a power of two.
_GRID_FACTOR = 0.9137
#: The overhead of one solve of the master, as an equivalent number of pivots.
_OVERHEAD_PIVOTS = 5
#: The master starts with the sets of the last subgradient steps, this many for each arm. Earlier steps had
#: poor prices.
_INITIAL_SETS_PER_ARM = 4
#: The subgradient method estimates the rates by a moving average of its sets. This is the weight of the past.
_RATE_MEMORY = 0.99
#: This is the weight of the newest set in that average, which therefore spans about 100 steps.
_RATE_UPDATE = 0.01
#: The weight of the newest subgradient in the moving average of subgradients.
_MOMENTUM_UPDATE = 0.3
#: The least weight of the newest subgradient in the moving average of their squares.
_MEAN_SQUARE_UPDATE = 0.01
#: This is added to that mean square, to avoid a division by 0 for an arm whose subgradients were all 0.
_MEAN_SQUARE_OFFSET = 1e-12
#: The size of the first subgradient step, as a fraction of the scale of the rewards.
_FIRST_STEP = 0.03
#: The size of the last step, as a fraction of the first. The sizes in between fall geometrically.
_STEP_DECAY = 1e-3
#: After each solve of the master, the oracle is called at these mixes of the best known prices and the
#: master's duals. Each number is the weight of the former.
_SMOOTHING_WEIGHTS = (0.8, 0.4, 0.0)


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
    #: The price of each arm, from which `value` was computed.
    prices: Floats = field(repr=False)
    #: Each arm's plays per round. If the master was never solved, these are only estimates.
    shares: Floats = field(repr=False)
    #: The sets that the feasible point mixes.
    sets: Sequence[tuple[int, ...]] = field(default=(), repr=False)

    @property
    def converged(self) -> bool:
        return self.value - self.attained <= tolerances.HULL_GAP_CONVERGED * abs(self.value)


def round_to_grid(prices: Floats) -> Floats:
    """Round the prices to multiples of one power of two, so that an oracle adds them without error."""
    _, exponent = math.frexp(_GRID_FACTOR * float(np.abs(prices).max()))
    spacing = 2.0 ** max(_MIN_GRID_EXPONENT, exponent - _GRID_BITS)
    return np.asarray(np.round(prices / spacing) * spacing)


class _MasterLp:
    """The LP restricted to the sets found so far. Its objective is divided by `scale`.

    It has a column for each segment, followed by a column for the weight of each set. Row i is arm i's rate
    less the total weight of the sets that contain it. The last row says that the weights sum to at most 1.
    """

    def __init__(self, segments: Segments, scale: float, sign: int) -> None:
        self.segments = segments
        self.scale = scale
        #: Each set's weight in the last solution, in the order of the columns.
        self.set_weights: dict[tuple[int, ...], float] = {}
        self.lp = Lp(
            **WARM_START_OPTIONS,
            dual_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
            primal_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
        )
        segment_columns = self.lp.add_columns(segments.slopes / scale, 0.0, segments.widths)
        # An arm's row is "= 0" for a price of either sign, "≤ 0" for a price ≥ 0, and "≥ 0" for a price ≤ 0.
        lower = -np.inf if sign > 0 else 0.0
        upper = np.full(segments.size, np.inf if sign < 0 else 0.0)
        row_starts = np.searchsorted(segments.arms, np.arange(segments.size + 1))
        self.lp.add_rows(lower, upper, row_starts, segment_columns, np.ones(len(segment_columns)))
        self.lp.add_row(-np.inf, 1.0, [], [])

    def add(self, column: Column) -> bool:
        """Add the column's set, unless it is empty or already there. Return whether it was added."""
        arms = tuple(sorted(column.arms))
        if not arms or arms in self.set_weights:
            return False
        self.set_weights[arms] = 0.0
        last_row = self.segments.size
        self.lp.add_column(column.value / self.scale, [*arms, last_row], [-1.0] * len(arms) + [1.0])
        return True

    def solve(self) -> tuple[float, Floats, Floats, int]:
        """Return the LP's value, the duals of the arms' rows, the arms' rates, and the operations spent."""
        segments = self.segments
        segment_count = len(segments.arms)
        solution = self.lp.solve()
        rates = totals_by(segments.arms, solution.x[:segment_count], segments.size)
        self.set_weights = dict(zip(self.set_weights, solution.x[segment_count:].tolist(), strict=False))
        operations_per_pivot = self.lp.highs.getNumNz() + segments.size**2
        operations = (solution.pivots + _OVERHEAD_PIVOTS) * operations_per_pivot
        return self.scale * solution.value, self.scale * solution.duals[:-1], rates, operations


class _PriceSearch:
    """Evaluates the bound at one set of prices after another, and remembers the lowest."""

    def __init__(self, segments: Segments, oracle: Oracle, sign: int) -> None:
        self.segments = segments
        self.oracle = oracle
        self.sign = sign
        self.best_bound = math.inf
        self.best_prices = np.zeros(segments.size)

    def evaluate(self, prices: Floats) -> Column:
        """Call the oracle and return its column. Prices of the wrong sign are replaced by 0."""
        prices = round_to_grid(np.where(prices * self.sign < 0, 0.0, prices))
        column = self.oracle(prices)
        bound = max(0.0, column.ceiling) + self.segments.surplus(prices)  # The empty set is worth 0.
        if bound < self.best_bound:
            self.best_bound = bound
            self.best_prices = prices
        return column

    def subgradient_descent(
        self, steps: int, scale: float, stop: Callable[[], bool]
    ) -> tuple[list[Column], Floats]:
        """Take subgradient steps from the best prices. Return the oracle's columns, and estimated rates.

        This gets near the optimal prices much sooner than column generation. As in the Adam optimiser, an
        arm's step is the moving average of its subgradients, divided by their root mean square.
        """
        prices = self.best_prices
        momentum = np.zeros(self.segments.size)
        mean_square = np.zeros(self.segments.size)
        rates = np.zeros(self.segments.size)
        columns = []
        for step in range(steps):
            if stop():
                break
            column = self.evaluate(prices)
            columns.append(column)
            chosen = list(column.arms)
            rates *= _RATE_MEMORY
            rates[chosen] += _RATE_UPDATE
            # A price rises if the arm wants more plays at that price than the oracle's set gives it.
            excess_demand = self.segments.demand(prices)
            excess_demand[chosen] -= 1
            momentum += _MOMENTUM_UPDATE * (excess_demand - momentum)
            mean_square += max(_MEAN_SQUARE_UPDATE, 1 / (step + 1)) * (excess_demand**2 - mean_square)
            step_size = scale * _FIRST_STEP * _STEP_DECAY ** (step / steps)
            prices = prices + step_size * momentum / np.sqrt(mean_square + _MEAN_SQUARE_OFFSET)
            prices[prices * self.sign < 0] = 0
        return columns, rates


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

    `sign` is 1 if the best prices are known to be ≥ 0, −1 if they are known to be ≤ 0, and otherwise 0. The
    search begins with `warm_up` subgradient steps, from the prices `start` if those are better than zeros.
    Column generation ends early after `calls` further calls of the oracle, after `work` operations of the
    simplex method, or when `stop` returns true.
    """
    search = _PriceSearch(segments, oracle, sign)
    first_column = search.evaluate(np.zeros(segments.size))
    value_per_arm = first_column.value / max(1, len(first_column.arms))
    scale = max(float(np.abs(segments.slopes).max()), value_per_arm) or 1.0
    if start is not None:
        search.evaluate(start)
    columns, rates = search.subgradient_descent(warm_up, scale, stop)
    attained = 0.0
    if segments.size**3 > work:  # One solve, of about `size` pivots of size² operations, would be too much.
        return HullSolution(search.best_bound, attained, search.best_prices, rates)

    master = _MasterLp(segments, scale, sign)
    for column in (first_column, *columns[-_INITIAL_SETS_PER_ARM * segments.size :]):
        master.add(column)
    total_operations = 0
    while calls > 0 and total_operations <= work and not stop():
        attained, duals, rates, operations = master.solve()
        total_operations += operations
        if search.best_bound - attained <= tolerances.HULL_GAP_CLOSED * search.best_bound:
            break
        # The master's duals oscillate, and mixing them with the best known prices damps that.
        any_added = False
        for weight in _SMOOTHING_WEIGHTS:
            column = search.evaluate(weight * search.best_prices + (1 - weight) * duals)
            any_added |= master.add(column)
            calls -= 1
        if not any_added:
            break
    sets = [arms for arms, weight in master.set_weights.items() if weight > 0]
    return HullSolution(search.best_bound, attained, search.best_prices, rates, sets)
