"""A relaxation as a CVXPY model that a researcher can add constraints to, and the parts it is made of.

Every relaxation joins two parts. The arms' part says how often each arm can be played, and what that earns:
`blocking_arms` or `recharging_arms`. The round's part says which rates of play fit together: one row for at
most k arms, or a `mix_of_sets`. CVXPY is slow to import, so it is imported only when a model is built, and
its objects are annotated as `Any`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError


@dataclass(frozen=True)
class Model:
    """A CVXPY model to extend: `x` is its variable, and `constraints` a plain list."""

    #: The variable for the arms' plays per round.
    x: Any
    #: The expression to maximise.
    objective: Any
    constraints: list[Any]
    #: The model's variables besides `x`, which are probabilities.
    other_variables: tuple[Any, ...] = field(default=(), repr=False)

    def problem(self, *extra: Any) -> Any:
        """The `cvxpy.Problem`, with any further constraints. It scales itself while it is solved."""
        import cvxpy

        from relaxations.scaled_problem import ScaledProblem

        constraints = [*self.constraints]
        for given in extra:
            constraints += given if isinstance(given, list | tuple) else [given]
        for constraint in constraints:
            if not isinstance(constraint, cvxpy.Constraint | bool):
                kind = type(constraint).__name__
                raise InputError(f"a {kind} is not a constraint; compare variables, as in model.x >= 0.1")
        own_variables = [self.x, *self.other_variables]
        return ScaledProblem(cvxpy.Maximize(self.objective), constraints, own_variables)

    def solve(self, *extra: Any) -> float:
        """The optimal value under any further constraints, which may be any convex ones.

        It is −inf if there is no solution, and inf if the objective is unbounded.
        """
        import cvxpy

        from relaxations.scaled_problem import solve_problem

        problem = self.problem(*extra)
        solver = solve_problem(problem)
        if problem.status not in (cvxpy.OPTIMAL, cvxpy.INFEASIBLE, cvxpy.UNBOUNDED):
            raise InputError(
                f"the solver {solver} ended with the status {problem.status}; "
                "try another, as in model.problem(...).solve(solver='SCS')"
            )
        return float(problem.value)


def blocking_arms(x: Any, rewards: Floats, caps: Floats) -> Model:
    """The reward per round of blocking arms, where the variable `x[i]` ≥ 0 is at most `caps[i]`."""
    return Model(x, rewards @ x, [x <= caps])


def recharging_arms(x: Any, payoffs: Floats, time_budgets: Floats | float) -> Model:
    """The reward per round of recharging arms, where the variable `x[i, τ − 1]` ≥ 0 is a rate at the age τ.

    A play at the age τ uses up τ rounds of the arm's time.
    """
    import cvxpy

    ages = np.arange(1, payoffs.shape[1] + 1)
    return Model(x, cvxpy.sum(cvxpy.multiply(payoffs, x)), [x @ ages <= time_budgets])


class SetMix(NamedTuple):
    """A probability distribution over some sets of arms, as CVXPY objects."""

    #: The variable for each set's probability.
    weights: Any
    #: The expression for each arm's probability of being in the set.
    rates: Any
    #: The constraint that the probabilities add up to 1.
    total: Any


def mix_of_sets(sets: Sequence[Sequence[int]], size: int) -> SetMix:
    """A distribution over these sets of `size` arms. List the empty set too, if a round may stay idle."""
    import cvxpy
    from scipy import sparse

    members = np.fromiter(chain.from_iterable(sets), np.int64)
    set_of_member = np.repeat(np.arange(len(sets)), [len(arms) for arms in sets])
    holds = sparse.csr_array((np.ones(len(members)), (members, set_of_member)), shape=(size, len(sets)))
    weights = cvxpy.Variable(len(sets), nonneg=True)
    return SetMix(weights, holds @ weights, cvxpy.sum(weights) == 1)
