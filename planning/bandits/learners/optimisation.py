"""The optimisation routines of Perrault, Perchet and Valko (2019), for a user's own functions.

Each optimises over the independent sets or the bases of a matroid. L is a linear function, given as a weight
for each arm. F, the *bonus*, takes a frozenset of arm positions. It is monotone and submodular, 0 on the
empty set and positive elsewhere. This file checks the input, and calls the compiled loops in `routines.py`.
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

#: Given this `epsilon`, the compiled routines choose a basis greedily instead of searching locally.
_GREEDY_OVER_BASES = 0.0


@contextmanager
def _compiled_inputs(
    matroid: Constraint, *functions: tuple[ArrayLike, Bonus]
) -> Iterator[tuple[GroundSet, list[Terms]]]:
    """Check a matroid and one or two pairs (L, F), and hold them in the form that the compiled loops take.

    The loops call back into Python through handles, which are valid only inside this context.
    """
    if not getattr(matroid, "matroid", False):
        raise InputError("these routines need a matroid; give one, such as Graphic or IndependenceOracle")
    linears = [finite_array(weights, "the weights").copy() for weights, _ in functions]
    arms = len(linears[0])
    if len(linears[-1]) != arms:
        raise InputError(f"there are {arms} costs and {len(linears[-1])} rewards; give one of each per arm")
    matroid.validate([f"a{arm}" for arm in range(arms)])
    with ExitStack() as stack:
        handles = [stack.enter_context(python_bonus(bonus)) for _, bonus in functions]
        terms = [
            Terms(linear, handle, bonus_data=np.zeros(0))
            for linear, handle in zip(linears, handles, strict=True)
        ]
        yield GroundSet.of(stack.enter_context(matroid.oracle()), arms), terms


def _checked_positive(value: float, description: str) -> float:
    if number(value, description) <= 0:
        raise InputError(f"{description} is {value!r}; use a positive number")
    return float(value)


def _maximise(linear: ArrayLike, bonus: Bonus, matroid: Constraint, epsilon: float) -> list[int]:
    """Approximately maximise L + F, and return the set's arms in rising order."""
    with _compiled_inputs(matroid, (linear, bonus)) as (ground_set, (terms,)):
        # An objective is a weighted sum of two pairs (L, F). Here the second pair has the weight 0.
        objective = Objective(terms, terms, coefficients=(1.0, 1.0, 0.0, 0.0))
        size = maximise(objective, ground_set, len(terms.linear), epsilon)
    return sorted(ground_set.chosen[:size].tolist())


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
    return _maximise(linear, bonus, matroid, _checked_positive(epsilon, "epsilon"))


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
    return _maximise(linear, bonus, matroid, _GREEDY_OVER_BASES)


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
    epsilon = _GREEDY_OVER_BASES if bases else _checked_positive(epsilon, "epsilon")
    entry_price = number(entry_price, "the entry price", least=0)
    with _compiled_inputs(matroid, (costs, cost_bonus), (rewards, reward_bonus)) as (ground_set, terms):
        cost_terms, reward_terms = terms
        for arm, (cost, reward) in enumerate(zip(cost_terms.linear, reward_terms.linear, strict=True)):
            number(min(cost, reward), f"the cost or reward of arm {arm}", least=0)
            singleton = frozenset([arm])
            _checked_positive(min(cost_bonus(singleton), reward_bonus(singleton)), f"a bonus of arm {arm}")
        eta = _checked_positive(eta, "eta")
        arms = len(cost_terms.linear)
        size = least_ratio(cost_terms, reward_terms, entry_price, ground_set, arms, epsilon, eta)
    return sorted(ground_set.chosen[:size].tolist())
