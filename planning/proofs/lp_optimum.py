"""Tests that a bound which is called "lp" is the optimum of the problem's LP, and finds that as a fraction.

The solvers suggest a primal and a dual solution. The checker tests both, and the optimum lies between their
values. The *claims* are the fields of a result's JSON.
"""

import math
from contextlib import suppress
from fractions import Fraction

from banditplan_base import tolerances
from planning.methods.bounding import upper_bound
from planning.model.problems import Problem, instance_of
from planning.proofs.evidence import Evidence, FalseClaimError
from planning.proofs.fields import Claims, Finding
from planning.proofs.lp_hints import solution_of
from planning.proofs.trusted.lp import ProblemLp
from planning.proofs.trusted.numbers import OutOfReachError
from planning.relaxation.average_round import STOPPED_EARLY_NOTE

#: The most payoffs in an LP that is solved in fractions.
_MAX_EXACT_PAYOFFS = 2_000_000
#: An LP that was stopped early is tried again only up to this many arms.
_FEW_ARMS = 20
_UNSOLVED = False, "no solution of the LP was found that meets the bound"


def bound_name(claims: Claims) -> object:
    """The name of the method that gave the bound. The JSON of a bound alone has it under "method"."""
    return claims.get("bound_method", claims.get("method"))


def _absolute_tolerance(lp: ProblemLp) -> float:
    """What rounding may leave of an optimum of 0.

    Its scale is the most that one arm can earn or, if none earns anything, the largest payoff of either sign.
    """
    scale = (lp.pay.max(axis=1) * lp.budgets).max(initial=0) or abs(lp.pay).max()
    return float(tolerances.CLAIMED_LP_CANCELLATION * scale * (lp.horizon or 1))


def exact_lp(problem: Problem, horizon: int | None, bound: float) -> Fraction | None:
    """The LP's optimum, if a primal and a dual solution meet in fractions, and `bound` is close to it."""
    if not problem.additive or problem.factors or instance_of(problem).payoffs.size > _MAX_EXACT_PAYOFFS:
        return None
    with suppress(OutOfReachError):
        lp = ProblemLp(problem, horizon, exact=True)
        solution = solution_of(lp)
        value = lp.dual_value(solution)
        if (
            isinstance(value, Fraction)
            and lp.primal_value(solution) == value
            and math.isclose(value, bound, rel_tol=tolerances.OPTIMAL_GAP, abs_tol=_absolute_tolerance(lp))
        ):
            return value
    return None


def _compare_with_optimum(lp: ProblemLp, claims: Claims) -> Finding:
    """Solve the LP in floats, and compare the claimed bound with the interval that holds its optimum."""
    bound = claims["bound"]
    solution = solution_of(lp)
    lower, upper = lp.primal_value(solution), lp.dual_value(solution)
    margin = tolerances.CLAIMED_LP_OPTIMUM * abs(bound) + _absolute_tolerance(lp)
    if bound - margin <= lower and upper <= bound + margin:
        return (True,)
    if lower == -math.inf:
        # With payoffs of 0 any solution is worth 0, so a negative dual value proves that there is none.
        lp.pay = lp.pay * 0
        infeasible = lp.dual_value(solution_of(lp)) < -tolerances.CLAIMED_LP_OPTIMUM
        return (True, "the LP has no solution, so any number is its bound") if infeasible else _UNSOLVED
    if lower - margin <= bound <= upper + margin:
        return _UNSOLVED
    optimum = f"{upper:.12g}" if upper - lower <= margin else f"from {lower:.12g} to {upper:.12g}"
    message = f"the bound {bound:.12g} is called lp, but the LP's optimum is {optimum}"
    # Under quotas, or a constraint other than k arms per round, the solvers may miss the optimum. A bound
    # that they do give is an honest one, so it is left unconfirmed.
    solvers_may_miss = lp.problem.quotas or not lp.problem.k
    if solvers_may_miss and abs(upper_bound(lp.problem, lp.horizon, "lp").value - bound) <= margin:
        return False, f"{message}; the solvers get no nearer"
    raise FalseClaimError(message)


def check_lp(evidence: Evidence, claims: Claims) -> Finding:
    """Whether a bound that is called lp is the LP's optimum. Raises FalseClaimError if it is not."""
    problem = evidence.problem
    notes = claims.get("notes")
    stopped_early = isinstance(notes, list | tuple) and STOPPED_EARLY_NOTE in notes
    if problem.additive and not problem.factors and not (stopped_early and problem.size > _FEW_ARMS):
        if evidence.progress:
            evidence.progress("verifying the LP's optimum")
        try:
            return _compare_with_optimum(ProblemLp(problem, evidence.horizon, exact=False), claims)
        except OutOfReachError:
            pass
        except FalseClaimError:
            if not stopped_early:  # A result that admits to stopping early does not claim the optimum.
                raise
    if stopped_early:
        return False, "the LP was stopped early, so the bound may be above its optimum"
    return _UNSOLVED
