"""Checks a result that may come from anywhere: its schedule, its numbers and its certificate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from planning.bounds.certificate import ROUNDING, CertificateError, proved_bound
from planning.methods.bounding import upper_bound
from planning.methods.planner import plan
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.problems import Problem
from planning.model.result import Result, meets
from planning.runtime.clock import Progress

_TOLERANCE = 1e-6
_SEARCHED = ("exact", "grouped", "overlap", "ilp", "cp", "tangent", "time-indexed lp")
_RECHECK_SECONDS = 10.0


@dataclass(frozen=True)
class Check:
    """`violation` is the first thing found wrong, or None. `certified` is the bound that the prices prove."""

    violation: str | None = None
    round: int | None = None
    value: float | None = None
    certified: float | None = None
    #: The claimed bound is proved: by its prices, or by being computed again.
    bound_confirmed: bool = False
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.violation is None


def _differ(claimed: float, true: float) -> bool:
    return abs(claimed - true) > _TOLERANCE * max(abs(claimed), abs(true))


def _number_fault(claims: Mapping[str, Any], earned: float | None) -> str | None:
    value, bound = claims.get("value"), claims.get("bound")
    if value is not None and earned is not None and _differ(value, earned):
        return f"the value is given as {value:.9g}, but the schedule earns {earned:.9g}"
    value = value if earned is None else earned
    if value is None or bound is None:
        return None
    if value - 5 * (claims.get("standard_error") or 0) > bound and _differ(value, bound):
        return f"the bound {bound:.9g} is below the value {value:.9g}"
    if claims.get("status") == "optimal" and not meets(value, bound):
        return f"the status is optimal, but the value {value:.9g} does not meet the bound {bound:.9g}"
    if claims.get("gap") is not None and bound and abs(claims["gap"] - max(0, 1 - value / bound)) > 1e-4:
        return f"the gap is given as {claims['gap']:.6g}, but 1 − value / bound is {1 - value / bound:.6g}"
    return None


def _recheck(
    problem: Problem, horizon: int | None, bound: float, found: Check, progress: Progress | None
) -> Check:
    """Prices do not prove this bound, so look for it again, or for a schedule that breaks it."""
    again = plan(problem, horizon, progress=progress)
    if again.bound > bound * (1 + 1e-9) and again.value <= bound * (1 + 1e-9) and not again.interrupted:
        again = plan(problem, horizon, "exact", time_limit=_RECHECK_SECONDS, progress=progress)
    if again.standard_error is None and again.value > bound * (1 + 1e-9):
        return replace(found, violation=f"the bound {bound:.9g} is false: {again.value:.9g} can be earned")
    if again.bound <= bound * (1 + 1e-9):
        return replace(found, bound_confirmed=True, notes=("the bound was confirmed by computing it again",))
    return replace(
        found, notes=(f"the bound {bound:.9g} was not confirmed; a quick search proves {again.bound:.9g}",)
    )


def _check_policy(
    problem: Problem, claims: Mapping[str, Any], found: Check, progress: Progress | None
) -> Check:
    """A file does not hold a policy, so its value can only be set against the best quick bound."""
    value, bound = claims["value"], upper_bound(problem, claims.get("horizon"), progress=progress).value
    if value - 5 * (claims.get("standard_error") or 0) > bound and _differ(value, bound):
        return replace(found, violation=f"the value {value:.9g} is above what any policy earns, {bound:.9g}")
    return replace(
        found, notes=(*found.notes, "a policy is not replayed; its value was checked against a bound")
    )


def _check_bound(
    problem: Problem, claims: Mapping[str, Any], found: Check, progress: Progress | None
) -> Check:
    horizon, bound, certificate = claims.get("horizon"), claims.get("bound"), claims.get("certificate")
    if certificate is not None:
        try:
            proved = proved_bound(problem, horizon, certificate)
        except CertificateError as error:
            return replace(found, violation=str(error))
        found = replace(found, certified=float(min(proved, Fraction(10**300))))
        least = proved - ROUNDING * max(proved, Fraction(problem.solo_values().max()) / 1000)
        own = certificate.get("bound")
        searched = claims.get("bound_method", claims.get("method")) in _SEARCHED
        for claim in (own if type(own) in (int, float) else None, None if searched else bound):
            if claim is not None and claim < least:
                return replace(
                    found, violation=f"the prices prove a bound of {found.certified:.9g}, not {claim:.9g}"
                )
        if bound is not None and bound >= least:
            return replace(found, bound_confirmed=True)
    return found if bound is None else _recheck(problem, horizon, bound, found, progress)


def check(problem: Problem, result: Result | Mapping[str, Any], *, progress: Progress | None = None) -> Check:
    """Replay a result, or its JSON, and verify its prices in exact fractions.

    >>> from planning import Blocking
    >>> check(Blocking([1], [2]), {"schedule": [["a0"], ["a0"]], "horizon": 2}).round
    2
    """
    claims = result.to_dict() if isinstance(result, Result) else result
    horizon, rounds, earned = claims.get("horizon"), claims.get("schedule"), None
    if rounds is not None:
        try:
            earned = evaluate(problem, rounds, cyclic=horizon is None)
        except InfeasibleError as error:
            return Check(str(error), error.round)
        if horizon is not None and len(rounds) != horizon:
            return Check(f"the schedule has {len(rounds)} rounds for a horizon of {horizon}")
    elif claims.get("value") is not None and not problem.random:
        return Check("a value is claimed, but there is no schedule to earn it")
    found = Check(_number_fault(claims, earned), value=earned)
    if claims.get("bound") is None and claims.get("status") == "optimal":
        claims = {**claims, "bound": claims.get("value") if earned is None else earned}
    if found.ok:
        found = _check_bound(problem, claims, found, progress)
    if found.ok and rounds is None and claims.get("value") is not None:
        found = _check_policy(problem, claims, found, progress)
    return found
