"""A relaxation as a CVXPY model that a researcher can add constraints to.

`lp_k_model` and `cp_model` return one. CVXPY is slow to import, so it is imported only when a problem is
built, and its objects are annotated as `Any`.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Model:
    """A CVXPY model to extend: `x` is its variable, and `constraints` a plain list."""

    #: The variable for the arms' plays per round.
    x: Any
    #: The expression to maximise.
    objective: Any
    constraints: list[Any]

    def problem(self, *extra: Any) -> Any:
        """The `cvxpy.Problem`, with any further constraints. It scales itself while it is solved."""
        import cvxpy

        from relaxations.scaled_problem import ScaledProblem

        return ScaledProblem(cvxpy.Maximize(self.objective), [*self.constraints, *extra])

    def solve(self, *extra: Any) -> float:
        """The optimal value under any further constraints, by HiGHS; −inf if there is no solution."""
        return float(self.problem(*extra).solve(solver="HIGHS"))
