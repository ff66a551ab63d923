"""Randomised tests of the assumptions on a user's code: that it is a submodular function, or a matroid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from banditplan_base import tolerances
from banditplan_base.checks import whole_number


@dataclass(frozen=True)
class Counterexample:
    """The `axiom` that fails, the `sets` that show it, and the failure in words."""

    axiom: str
    sets: tuple[frozenset[int], ...]
    message: str


def check_submodular(
    function: Callable[[frozenset[int]], float], size: int, *, trials: int = 2000, seed: int = 0
) -> Counterexample | None:
    """Search at random for proof that a set function is not normalised, monotone and submodular.

    Parameters
    ----------
    function : callable
        From a frozenset of arm positions to a number, as for `CustomFunction`.
    size : int
        The number of arms.
    trials : int, default 2000
        The number of random sets to try.
    seed : int, default 0
        Seeds the search.

    Returns
    -------
    Counterexample or None
        The `axiom` that fails ("normalised", "monotone" or "submodular"), the `sets` that show it, and a
        `message`. None means that none was found, which proves nothing.

    Examples
    --------
    >>> import planning
    >>> planning.check_submodular(lambda arms: len(arms) ** 2, size=3).axiom
    'submodular'
    """
    rng = np.random.default_rng(seed)
    empty = frozenset[int]()
    all_arms = frozenset(range(whole_number(size, "the number of arms")))
    slack = tolerances.SUBMODULARITY_SLACK * abs(function(all_arms))
    if abs(function(empty)) > slack:
        return Counterexample("normalised", (empty,), f"the empty set is worth {function(empty)}, not 0")
    for _ in range(trials):
        # Draw two arms and a set without them. Adding `other` to the set must not raise the gain of `arm`.
        order = rng.permutation(size).tolist()
        arm, other = order[0], order[-1]
        small = frozenset(order[1 : 1 + rng.integers(max(1, size - 1))])
        large = small | {other}
        gain = function(small | {arm}) - function(small)
        for base in (small, large - {arm}):
            drop = function(base) - function(base | {arm})
            if drop > slack:
                message = f"adding arm {arm} to {sorted(base)} lowers the value by {drop:g}"
                return Counterexample("monotone", (base, base | {arm}), message)
        if arm == other:  # There is only one arm.
            continue
        later_gain = function(large | {arm}) - function(large)
        if later_gain > gain + slack:
            message = f"arm {arm} adds {gain:g} to {sorted(small)}, but {later_gain:g} to {sorted(large)}"
            return Counterexample("submodular", (small | {arm}, large), message)
    return None


def check_matroid(
    independent: Callable[[frozenset[int]], bool], size: int, *, trials: int = 500, seed: int = 0
) -> Counterexample | None:
    """Search at random for proof that a family of sets is not a matroid.

    Parameters
    ----------
    independent : callable
        From a frozenset of arm positions to a bool, as for `IndependenceOracle`.
    size : int
        The number of arms.
    trials : int, default 500
        The number of random sets to try.
    seed : int, default 0
        Seeds the search.

    Returns
    -------
    Counterexample or None
        The `axiom` that fails ("empty", "hereditary" or "exchange"), the `sets` that show it, and a
        `message`. None means that none was found, which proves nothing.

    Examples
    --------
    >>> import planning
    >>> planning.check_matroid(lambda arms: arms <= {0, 1} or arms == {2}, size=3).axiom
    'exchange'
    """
    rng = np.random.default_rng(seed)
    empty = frozenset[int]()
    if not independent(empty):
        return Counterexample("empty", (empty,), "the empty set is not independent")

    def greedy_independent_set(order: Iterable[int]) -> frozenset[int]:
        arms = empty
        for arm in order:
            if independent(arms | {arm}):
                arms |= {arm}
        return arms

    for _ in range(trials):
        # In a matroid, all maximal independent subsets of a pool have the same size.
        pool = rng.permutation(size)[: rng.integers(1, whole_number(size, "the number of arms") + 1)]
        small, large = sorted(
            (greedy_independent_set(rng.permutation(pool).tolist()) for _ in range(2)), key=len
        )
        for arms in (small, large, frozenset(pool.tolist())):
            if not independent(arms):
                continue
            for arm in arms:
                subset = arms - {arm}
                if not independent(subset):
                    message = f"{sorted(arms)} is independent, but its subset {sorted(subset)} is not"
                    return Counterexample("hereditary", (arms, subset), message)
        if len(small) < len(large) and not any(independent(small | {arm}) for arm in large - small):
            message = f"no arm of the larger independent set {sorted(large)} extends {sorted(small)}"
            return Counterexample("exchange", (small, large), message)
    return None
