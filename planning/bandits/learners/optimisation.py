"""The optimisation routines of Perrault, Perchet and Valko (2019), for functions of your own.

L is a weight per arm. F takes a frozenset of arm positions, and is monotone and submodular, 0 on the
empty set and positive elsewhere.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.checks import finite_array
from banditplan_base.errors import InputError
from planning.bandits.learners.routines import GroundSet, Objective, Terms, least_ratio, maximise
from planning.model.constraints import Constraint
from planning.model.inputs.fields import number
from planning.runtime.native import python_bonus

Bonus = Callable[[frozenset[int]], float]


@contextmanager
def _setting(matroid: Constraint, *parts: tuple[ArrayLike, Bonus]) -> Iterator[tuple[GroundSet, list[Terms]]]:
    if not getattr(matroid, "matroid", False):
        raise InputError("these routines need a matroid; give one, such as Graphic or IndependenceOracle")
    linears = [finite_array(weights, "the weights").copy() for weights, _ in parts]
    size = len(linears[0])
    if len(linears[-1]) != size:
        raise InputError(f"there are {size} costs and {len(linears[-1])} rewards; give one of each per arm")
    matroid.validate([f"a{arm}" for arm in range(size)])
    with ExitStack() as stack:
        handles = [stack.enter_context(python_bonus(bonus)) for _, bonus in parts]
        terms = [Terms(linear, handle, np.zeros(0)) for linear, handle in zip(linears, handles, strict=True)]
        yield GroundSet.of(stack.enter_context(matroid.oracle()), size), terms


def _positive(value: float, what: str) -> float:
    if number(value, what) <= 0:
        raise InputError(f"{what} is {value!r}; use a positive number")
    return float(value)


def _maximise(linear: ArrayLike, bonus: Bonus, matroid: Constraint, epsilon: float) -> list[int]:
    with _setting(matroid, (linear, bonus)) as (ground, (terms,)):
        size = maximise(Objective(terms, terms, (1.0, 1.0, 0.0, 0.0)), ground, len(terms.linear), epsilon)
    return sorted(ground.chosen[:size].tolist())


def local_search(linear: ArrayLike, bonus: Bonus, matroid: Constraint, epsilon: float = 0.1) -> list[int]:
    r"""Approximately maximise a linear plus a submodular function over a matroid's independent sets.

    The set :math:`S` that is found satisfies, for every independent set :math:`O`,

    .. math:: L(S) + 2 (1 + \varepsilon) F(S) \ge L(O) + F(O).

    Each improvement takes up to rank × arms evaluations.

    Parameters
    ----------
    linear : list of float
        Each arm's weight, of either sign. :math:`L` is their sum over a set.
    bonus : callable
        Gives :math:`F` for a frozenset of arm positions. It must be monotone and submodular, 0 on the empty
        set, and positive elsewhere.
    matroid : constraint
        A matroid, such as :class:`planning.AtMost` or :class:`planning.Graphic`.
    epsilon : float, default 0.1
        The tolerance :math:`\varepsilon`, above 0.

    Returns
    -------
    list of int
        The positions of the set's arms, in rising order.

    References
    ----------
    Perrault, Perchet and Valko (2019), Algorithm 2.

    Examples
    --------
    >>> import planning
    >>> planning.bandits.local_search([1, -5, -0.1], lambda arms: len(arms) ** 0.5, planning.AtMost(2))
    [0, 2]
    """
    return _maximise(linear, bonus, matroid, _positive(epsilon, "epsilon"))


def greedy_basis(linear: ArrayLike, bonus: Bonus, matroid: Constraint) -> list[int]:
    r"""Approximately maximise a linear plus a submodular function over a matroid's bases.

    The basis :math:`S` that is found satisfies :math:`L(S) + 2 F(S) \ge L(O) + F(O)` for every basis
    :math:`O`. It takes rank × arms evaluations.

    Parameters
    ----------
    linear, bonus, matroid
        :math:`L`, :math:`F` and the matroid, as for :func:`local_search`.

    Returns
    -------
    list of int
        The positions of the basis's arms, in rising order.

    References
    ----------
    Perrault, Perchet and Valko (2019), Algorithm 3.

    Examples
    --------
    >>> import planning
    >>> planning.bandits.greedy_basis([1, -5, -3], lambda arms: len(arms) ** 0.5, planning.AtMost(2))
    [0, 2]
    """
    return _maximise(linear, bonus, matroid, 0.0)


def minimise_ratio(
    costs: ArrayLike,
    cost_bonus: Bonus,
    rewards: ArrayLike,
    reward_bonus: Bonus,
    matroid: Constraint,
    *,
    entry_price: float = 0.0,
    bases: bool = False,
    epsilon: float = 0.1,
    eta: float = 0.1,
) -> list[int]:
    r"""Approximately minimise an optimistic cost per reward over a matroid, by binary search.

    The set :math:`S` that is found satisfies, for every independent set or basis :math:`O`,

    .. math::

        \frac{(L_1(S) - (\kappa + \eta) F_1(S))^+}{L_2(S) + \kappa F_2(S)}
        \le \frac{(L_1(O) - F_1(O))^+}{L_2(O) + F_2(O)}.

    Here :math:`\kappa` is 2 for bases, and otherwise :math:`2 (1 + \varepsilon)`.

    Parameters
    ----------
    costs, rewards : list of float
        A value of at least 0 for each arm. :math:`L_1` is the entry price plus a set's costs, and
        :math:`L_2` is the sum of its rewards.
    cost_bonus, reward_bonus : callable
        :math:`F_1` and :math:`F_2`, each like the `bonus` of :func:`local_search`.
    matroid : constraint
        A matroid, such as :class:`planning.AtMost` or :class:`planning.Graphic`.
    entry_price : float, default 0
        The cost of playing any set at all.
    bases : bool, default False
        Whether to choose among bases only.
    epsilon, eta : float, default 0.1
        The tolerances :math:`\varepsilon` of the local search and :math:`\eta` of the binary search, above 0.

    Returns
    -------
    list of int
        The positions of the set's arms, in rising order.

    References
    ----------
    Perrault, Perchet and Valko (2019), Algorithm 4.

    Examples
    --------
    >>> import planning
    >>> def bonus(arms):
    ...     return 0.01 * len(arms) ** 0.5
    >>> planning.bandits.minimise_ratio([1, 1, 9], bonus, [3, 2, 1], bonus, planning.AtMost(3), entry_price=2)
    [0, 1]
    """
    step = 0.0 if bases else _positive(epsilon, "epsilon")
    entry = number(entry_price, "the entry price", least=0)
    with _setting(matroid, (costs, cost_bonus), (rewards, reward_bonus)) as (ground, (cost, gain)):
        for arm, (price, reward) in enumerate(zip(cost.linear, gain.linear, strict=True)):
            number(min(price, reward), f"the cost or reward of arm {arm}", least=0)
            _positive(
                min(cost_bonus(frozenset([arm])), reward_bonus(frozenset([arm]))), f"a bonus of arm {arm}"
            )
        size = least_ratio(cost, gain, entry, ground, len(cost.linear), step, _positive(eta, "eta"))
    return sorted(ground.chosen[:size].tolist())
