"""Constraints that a user gives as Python functions.

Each supplies an *oracle*, which finds a feasible set of great weight among some candidate arms. Compiled
searches reach it through a callback.
"""

from collections.abc import Callable, Iterable, Sequence

from banditplan_base.errors import InputError
from planning.model.constraints.base import Constraint
from planning.model.inputs.fields import number
from planning.runtime.native import HandleContext, python_oracle

#: A user's test of whether a round may play a set of arms.
Test = Callable[[frozenset[int]], bool]


class IndependenceOracle(Constraint):
    """A matroid constraint, given by a Python function.

    Bounds and guarantees rely on its being a matroid; `check_matroid` looks for a counterexample. The
    function runs in Python, so searches get less done, and the problem cannot be saved.

    Parameters
    ----------
    independent : callable
        From a frozenset of arm positions to whether a round may play them.

    Examples
    --------
    >>> import planning
    >>> apart = planning.IndependenceOracle(lambda arms: not {0, 1} <= arms)
    >>> planning.plan(planning.Blocking([3, 2, 1], 1, apart), horizon=1).schedule
    [['a0', 'a2']]
    """

    matroid = True
    # Estimated nanoseconds that the oracle takes per candidate.
    cost = 2000
    independent: Test

    def __init__(self, independent: Test) -> None:
        if not callable(independent):
            raise InputError(f"the oracle is {independent!r}; give a function of a set of arm positions")
        self._set(independent=independent)

    def feasible(self, arms: Sequence[int]) -> bool:
        return not len(arms) or bool(self.independent(frozenset(arms)))

    def oracle(self) -> HandleContext:
        def greedy(arms: list[int], weights: list[float]) -> list[int]:
            chosen: list[int] = []
            for j in sorted(range(len(arms)), key=lambda j: -weights[j]):
                if weights[j] > 0 and self.feasible([*chosen, arms[j]]):
                    chosen.append(arms[j])
            return chosen

        return python_oracle(greedy)


class ApproximateOracle(Constraint):
    """A constraint given by an (α, β) oracle, which finds a nearly best set, and a feasibility test.

    Every subset of a feasible set must be feasible. The functions run in Python, so searches get less done,
    and the problem cannot be saved.

    Parameters
    ----------
    choose : callable
        From a dict `{arm position: positive weight}` to a feasible set of those arms.
    allowed : callable
        From a frozenset of arm positions to whether a round may play them. Schedules are checked with it.
    alpha : float, default 1
        The share of the best weight that `choose` reaches, above 0 and at most 1.
    beta : float, default 1
        The probability that it does so. Bounds trust the oracle only if this is 1.

    References
    ----------
    Atsidakou et al. (2021).

    Examples
    --------
    >>> import planning
    >>> heaviest = planning.ApproximateOracle(
    ...     lambda weights: [max(weights, key=weights.get)], lambda arms: len(arms) <= 2, alpha=0.5
    ... )
    >>> planning.plan(planning.Blocking([1, 3, 2], 2, heaviest), horizon=2, method="greedy").schedule
    [['a1'], ['a2']]
    """

    # Estimated nanoseconds that the oracle takes per candidate.
    cost = 2000
    choose: Callable[[dict[int, float]], Iterable[int]]
    allowed: Test

    def __init__(
        self,
        choose: Callable[[dict[int, float]], Iterable[int]],
        allowed: Test,
        *,
        alpha: float = 1.0,
        beta: float = 1.0,
    ) -> None:
        if not (callable(choose) and callable(allowed)):
            raise InputError("an oracle needs two functions; give choose(weights) and allowed(set)")
        for name, value in (("alpha", alpha), ("beta", beta)):
            if not 0 < number(value, name) <= 1:
                raise InputError(f"{name} is {value!r}; use a number above 0 and at most 1")
        self._set(choose=choose, allowed=allowed, alpha=float(alpha), beta=float(beta))

    def feasible(self, arms: Sequence[int]) -> bool:
        return not len(arms) or bool(self.allowed(frozenset(arms)))

    def oracle(self) -> HandleContext:
        def choose_and_check(arms: list[int], weights: list[float]) -> list[int]:
            offered = {arm: weight for arm, weight in zip(arms, weights, strict=True) if weight > 0}
            chosen = list(self.choose(dict(offered))) if offered else []
            if not offered.keys() >= set(chosen) or not self.feasible(chosen):
                raise InputError(f"the oracle chose {chosen} from {list(offered)}; return a feasible subset")
            return chosen

        return python_oracle(choose_and_check)
