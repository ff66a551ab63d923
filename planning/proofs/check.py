"""Checks a result that may come from anywhere: its schedule, its numbers and its bound."""

from dataclasses import dataclass, replace

from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.problems import Problem, problem_for_horizon
from planning.proofs import fields
from planning.proofs.evidence import Evidence, FalseClaimError, Proof, covers
from planning.proofs.in_fractions import check_bound_fraction, check_value_fraction
from planning.proofs.infeasibility import proof_of_conflict
from planning.proofs.lp_optimum import bound_name, check_lp
from planning.proofs.trusted.certificate import CertificateError
from planning.runtime.clock import Progress

#: A bound by one of these methods is what its prices prove, and no less.
_BY_PRICES = ("lp", "compact", "peak lp", "round prices")
_TESTS = fields.TESTS | {"value_fraction": check_value_fraction, "bound_fraction": check_bound_fraction}
_CONDITIONAL = "the bound is for added constraints, so only the schedule and its value were checked"
_INFEASIBLE = {
    "verified": "no schedule can meet the quotas",
    "recomputed": "no schedule can meet the quotas, on the solvers' word",
    "none": "it was neither confirmed nor refuted that the quotas cannot be met",
}


@dataclass(frozen=True)
class Check:
    """`violation` is the first thing found wrong, or None. `certified` is what the certificate proves.

    `proof` says how the claimed bound, or infeasibility, was established: "verified" by the independent
    checker, in whole numbers; "recomputed" by the solvers, on their word; or "none".
    """

    violation: str | None = None
    round: int | None = None
    value: float | None = None
    certified: float | None = None
    #: `proof` is not "none".
    bound_confirmed: bool = False
    notes: tuple[str, ...] = ()
    proof: Proof = "none"
    #: The claims beside the bound that were neither confirmed nor refuted.
    unconfirmed: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.violation is None


def _replayed(problem: Problem, claims: fields.Claims) -> float | None:
    horizon, rounds = claims.get("horizon"), claims.get("schedule")
    if rounds is None:
        if claims.get("value") is not None and not problem.random:
            raise FalseClaimError("a value is claimed, but there is no schedule to earn it")
        return None
    earned = evaluate(problem, rounds, cyclic=horizon is None)
    if horizon is not None and len(rounds) != horizon:
        raise FalseClaimError(f"the schedule has {len(rounds)} rounds for a horizon of {horizon}")
    return earned


def _with_bound(evidence: Evidence, claims: fields.Claims, found: Check) -> Check:
    proved, bound = evidence.verified(claims.get("certificate")), claims.get("bound")
    if min(proved, default=float("inf")) < float("inf"):
        found = replace(found, certified=min(proved))
    if bound is None:
        return found
    by_prices = bound_name(claims) in _BY_PRICES
    if by_prices and proved and proved[0] < float("inf"):
        evidence.expect_proved(bound, proved[0])
    if found.certified is not None and covers(bound, found.certified):
        return replace(found, proof="verified", bound_confirmed=True)
    proof = evidence.proof_of(bound)
    if evidence.least_proved < min(proved, default=float("inf")):
        found = replace(found, certified=evidence.least_proved)
    note = {
        "verified": "the result holds no certificate that proves its bound, so one was found",
        "recomputed": "the bound was confirmed by computing it again, but has no proof that can be verified",
        "none": f"the bound {bound:.9g} was neither confirmed nor refuted",
    }[proof]
    return replace(found, proof=proof, bound_confirmed=proof != "none", notes=(note,))


def _noted(found: Check, claim: str, confirmed: bool, *notes: str) -> Check:
    doubt = () if confirmed else (claim,)
    return replace(found, notes=(*found.notes, *notes), unconfirmed=found.unconfirmed + doubt)


def _tested(
    evidence: Evidence, claims: fields.Claims, value: float | None, found: Check, keys: list[str]
) -> Check:
    for key in keys:
        if claims.get(key) is not None:
            found = _noted(found, f"the {key.replace('_', ' ')}", *_TESTS[key](evidence, claims, value))
    return found


def _checked(
    problem: Problem, claims: fields.Claims, earned: float | None, progress: Progress | None
) -> Check:
    value = claims.get("value") if earned is None else earned
    if claims.get("bound") is None and claims.get("status") == "optimal":
        claims = {**claims, "bound": value}
    fields.check_numbers(claims, value)
    evidence = Evidence(problem, claims.get("horizon"), claims.get("seed") or 0, progress)
    if claims.get("conditional"):
        return _tested(
            evidence, claims, value, Check(value=earned, notes=(_CONDITIONAL,)), ["value_fraction"]
        )
    if claims.get("status") == "infeasible":  # Then any number is a bound.
        proof = proof_of_conflict(evidence, claims.get("conflict") or {})
        found = Check(bound_confirmed=proof != "none", notes=(_INFEASIBLE[proof],), proof=proof)
        return _tested(evidence, claims, value, found, ["value_fraction", "bound_fraction"])
    found = _with_bound(evidence, claims, Check(value=earned))
    if claims.get("bound") is not None and bound_name(claims) == "lp":
        found = _noted(found, "the LP's optimum", *check_lp(evidence, claims))
    found = _tested(
        evidence, claims, value, found, [key for key in _TESTS if key != "value" or earned is None]
    )
    # What was verified up to rounding is then not all that the result says of its bound.
    return (
        replace(found, proof="none", bound_confirmed=False)
        if "the bound fraction" in found.unconfirmed
        else found
    )


def check(problem: Problem, claims: fields.Claims, *, progress: Progress | None = None) -> Check:
    """Replay a result's JSON, test every claim that it makes, and verify its bound in whole numbers."""
    earned = None
    try:
        fields.check_form(problem, claims)
        problem = problem_for_horizon(problem, claims.get("horizon"))
        earned = _replayed(problem, claims)
        return _checked(problem, claims, earned, progress)
    except InfeasibleError as error:
        return Check(str(error), error.round)
    except (FalseClaimError, CertificateError) as error:
        return Check(str(error), value=earned)
