"""The concave closure f⁺ of a set function, which gives CP (Papadigenopoulos and Caramanis, 2021).

f⁺(z) is the greatest expected value of a random set that holds each arm i with probability at most z[i].
*CP* is the relaxation that bounds the reward per round by f⁺ at the arms' greatest rates of play.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats
from banditplan_base.checks import finite_array, whole_number
from banditplan_base.errors import InputError
from relaxations.hull import Column, HullSolution, Oracle, hull_lp
from relaxations.model import Model, mix_of_sets
from relaxations.segments import Segments

#: A set function, which gives the value of a list of arms.
Function = Callable[[Sequence[int]], float]

#: Ground sets up to this size can be enumerated: a million sets take seconds.
MAX_ENUMERATED = 20


def probabilities(point: ArrayLike) -> Floats:
    """A point of the unit cube, validated."""
    values = finite_array(point, "the probabilities")
    if len(bad := np.flatnonzero((values < 0) | (values > 1))):
        raise InputError(f"the probability of arm {bad[0]} is {values[bad[0]]}; use a number from 0 to 1")
    return values


def members(mask: int) -> list[int]:
    """The set whose bits are `mask`."""
    return [arm for arm in range(mask.bit_length()) if mask >> arm & 1]


def tabulate(function: Function, size: int) -> Floats:
    """The function on every set, indexed by its bits."""
    if size > MAX_ENUMERATED:
        raise InputError(
            f"{size} arms are too many to enumerate (the limit is {MAX_ENUMERATED}); "
            "give an oracle, or use planning.upper_bound"
        )
    return np.array([function(members(mask)) for mask in range(1 << size)], np.float64)


def table_oracle(table: Floats) -> Oracle:
    """The oracle that finds the set of greatest value plus prices, by trying every set in the table."""

    def best(prices: Floats) -> Column:
        totals = np.zeros(1)
        # Each arm doubles the array, so that `totals[mask]` ends as the sum of the prices of that set.
        for price in prices:
            totals = np.concatenate((totals, totals + price))
        totals += table
        mask = int(totals.argmax())
        return Column(members(mask), float(table[mask]), float(totals[mask]))

    return best


def concave_closure(function: Function, point: ArrayLike, oracle: Oracle | None = None) -> HullSolution:
    r"""The concave closure :math:`f^+` of a set function at a point, by column generation.

    .. math:: f^+(z) = \max \lbrace \mathbb{E} f(S) : \Pr(i \in S) \le z_i \text{ for all } i \rbrace

    The maximum is over all random sets :math:`S`. At `rate_caps(delays, horizon)` it is the program CP, which
    bounds the reward per round.

    Parameters
    ----------
    function : callable
        Gives :math:`f` for a list of arms. It must be monotone, and 0 on the empty list.
    point : list of float
        A probability :math:`z_i` for each arm.
    oracle : callable, optional
        Takes an array with a price of at most 0 for each arm, and returns a :class:`Column`. By default every
        set is tried, which works for up to 20 arms.

    Returns
    -------
    HullSolution
        `value` is an upper bound on :math:`f^+`, which the arms' `prices` prove; they are the negatives of
        the dual's multipliers. `attained` is the value of a feasible mix of the `sets`, which holds each arm
        with the probability in `shares`. `converged` says whether the two values agree.

    References
    ----------
    Papadigenopoulos and Caramanis (2021).

    Examples
    --------
    >>> import relaxations
    >>> round(relaxations.concave_closure(lambda arms: min(1, len(arms)), [0.5, 0.5]).value, 9)
    1.0
    """
    caps = probabilities(point)
    oracle = oracle or table_oracle(tabulate(function, len(caps)))
    # The arms earn nothing of their own, and only have their rates capped. So the best prices are ≤ 0.
    return hull_lp(Segments.capped(np.zeros(len(caps)), caps), oracle, sign=-1)


def _checked_sets(sets: Iterable[Iterable[int]], size: int) -> list[list[int]]:
    """A user's sets of arms, validated, after the empty set."""
    checked: list[list[int]] = [[]]
    for j, arms in enumerate(sets):
        what = f"an arm of set {j}"
        checked.append(sorted({whole_number(arm, what, least=0, most=size - 1) for arm in arms}))
    return checked


def cp_model(function: Function, caps: ArrayLike, sets: Iterable[Iterable[int]] | None = None) -> Model:
    """CP, the program of :func:`concave_closure`, as a CVXPY model that you can add constraints to.

    Parameters
    ----------
    function : callable
        Gives the value of a list of arms.
    caps : list of float
        The most plays per round of each arm, as from :func:`rate_caps`.
    sets : list of lists of int, optional
        Every set of arms that a round may play, besides the empty set. Each gets a variable. By default all
        sets are feasible, so there can be at most 20 arms.

    Returns
    -------
    Model
        As from :func:`lp_k_model`, with `x`, `objective`, `constraints`, `solve` and `problem`. Here `x[i]`
        is arm i's plays per round, and the objective is per round.

    Examples
    --------
    >>> import relaxations
    >>> model = relaxations.cp_model(lambda arms: min(1, len(arms)), [0.5, 0.5])
    >>> round(model.solve(model.x[0] <= 0.25), 6)
    0.75
    """
    import cvxpy

    limits = probabilities(caps)
    size = len(limits)
    if sets is None:
        values = tabulate(function, size)
        feasible_sets = [members(mask) for mask in range(len(values))]
    else:
        feasible_sets = _checked_sets(sets, size)
        values = np.array([function(arms) for arms in feasible_sets], np.float64)
    mix = mix_of_sets(feasible_sets, size)
    x = cvxpy.Variable(size, nonneg=True)
    return Model(x, values @ mix.weights, [mix.rates == x, mix.total, x <= limits], (mix.weights,))
