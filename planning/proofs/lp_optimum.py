"""The LP's optimum, between a primal and a dual solution that the checker has tested."""

import math
from contextlib import suppress
from fractions import Fraction

from banditplan_base import tolerances
from planning.methods.bounding import upper_bound
from planning.model.problems import Problem, instance_of
from planning.proofs.evidence import Evidence, FalseClaimError
from planning.proofs.fields import Claims, Finding
from planning.proofs.lp_hints import solution_of
from planning.proofs.trusted.lp import Relaxed
from planning.proofs.trusted.numbers import OutOfReachError
from planning.relaxation.average_round import STOPPED

#: The most payoffs in an LP that is solved in fractions.
_MOST_CELLS = 2_000_000
#: An LP that was stopped early is tried again only up to so many arms.
_FEW_ARMS = 20
_UNSOLVED = False, "no solution of the LP was found that meets the bound"


def bound_name(claims: Claims) -> object:
    return claims.get("bound_method", claims.get("method"))


def _noise(lp: Relaxed) -> float:
    """What rounding may leave of an optimum of 0. A loss, or an arm that is never played, counts last."""
    greatest = (lp.pay.max(axis=1) * lp.budgets).max(initial=0) or abs(lp.pay).max()
    return float(tolerances.CLAIMED_LP_CANCELLATION * greatest * (lp.horizon or 1))


def exact_lp(problem: Problem, horizon: int | None, bound: float) -> Fraction | None:
    """The LP's optimum, if a primal and a dual solution meet in fractions, and this bound stands for it."""
    if problem.additive and not problem.factors and instance_of(problem).payoffs.size <= _MOST_CELLS:
        with suppress(OutOfReachError):
            lp = Relaxed(problem, horizon, exact=True)
            found = solution_of(lp)
            if isinstance(value := lp.dual(found), Fraction) and lp.primal(found) == value:
                return (
                    value
                    if math.isclose(value, bound, rel_tol=tolerances.OPTIMAL_GAP, abs_tol=_noise(lp))
                    else None
                )
    return None


def _compared(lp: Relaxed, claims: Claims) -> Finding:
    bound, found = claims["bound"], solution_of(lp)
    least, most = lp.primal(found), lp.dual(found)
    margin = tolerances.CLAIMED_LP_OPTIMUM * abs(bound) + _noise(lp)
    if bound - margin <= least and most <= bound + margin:
        return (True,)
    if least == -math.inf:
        lp.pay = lp.pay * 0  # Then any solution is worth 0.
        empty = lp.dual(solution_of(lp)) < -tolerances.CLAIMED_LP_OPTIMUM
        return (True, "the LP has no solution, so any number is its bound") if empty else _UNSOLVED
    if least - margin <= bound <= most + margin:
        return _UNSOLVED
    optimum = f"{most:.12g}" if most - least <= margin else f"from {least:.12g} to {most:.12g}"
    fault = f"the bound {bound:.12g} is called lp, but the LP's optimum is {optimum}"
    # Beyond k slots the solvers may miss the optimum. What they do find is no forgery.
    inexact = lp.problem.quotas or not lp.problem.k
    if inexact and abs(upper_bound(lp.problem, lp.horizon, "lp").value - bound) <= margin:
        return False, f"{fault}; the solvers get no nearer"
    raise FalseClaimError(fault)


def check_lp(evidence: Evidence, claims: Claims) -> Finding:
    """Whether a bound that is called lp is the LP's optimum. Raises FalseClaimError if it is not."""
    problem, notes = evidence.problem, claims.get("notes")
    stopped = isinstance(notes, list | tuple) and STOPPED in notes
    if problem.additive and not problem.factors and not (stopped and problem.size > _FEW_ARMS):
        if evidence.progress:
            evidence.progress("verifying the LP's optimum")
        with suppress(OutOfReachError, *[FalseClaimError] * stopped):
            return _compared(Relaxed(problem, evidence.horizon, exact=False), claims)
    return (
        (False, "the LP was stopped early, so the bound may be above its optimum") if stopped else _UNSOLVED
    )
