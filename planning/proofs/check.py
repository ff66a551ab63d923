"""Checks a result that may come from anywhere: its schedule, its numbers and its bound.

The *claims* are the fields of the result's JSON. The schedule is replayed, and the bound is verified by the
checker in `trusted` from the result's *certificate*: prices, and perhaps a tighter proof nested in them.
Where that is not enough, `Evidence` solves the problem again. A claim ends up confirmed, refuted, or
unconfirmed.
"""

import math
from dataclasses import dataclass, replace

from banditplan_base.flags import with_python_names
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.problems import Problem, problem_for_horizon
from planning.proofs import fields
from planning.proofs.evidence import Evidence, FalseClaimError, Proof, is_at_least
from planning.proofs.in_fractions import check_bound_fraction, check_value_fraction
from planning.proofs.infeasibility import proof_of_conflict
from planning.proofs.lp_optimum import bound_name, check_lp
from planning.proofs.trusted.certificate import CertificateError
from planning.runtime.clock import Progress

#: A bound by one of these methods must be no less than what the certificate's prices alone prove.
_PRICE_BOUNDS = ("lp", "compact", "peak lp", "round prices")
#: The test of each optional field.
_FIELD_TESTS = fields.FIELD_TESTS | {
    "value_fraction": check_value_fraction,
    "bound_fraction": check_bound_fraction,
}
_CONDITIONAL_NOTE = "the bound is for added constraints, so only the schedule and its value were checked"
_INFEASIBLE_NOTES = {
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
    #: The round in which the schedule breaks a rule, if it does.
    round: int | None = None
    #: What the schedule earns when it is replayed.
    value: float | None = None
    certified: float | None = None
    #: Whether `proof` is other than "none".
    bound_confirmed: bool = False
    notes: tuple[str, ...] = ()
    proof: Proof = "none"
    #: The claims beside the bound that were neither confirmed nor refuted.
    unconfirmed: tuple[str, ...] = ()
    #: The number of rounds for which the result was checked, or None for the long run.
    horizon: int | None = None
    #: The optimum that the instance records for that horizon, if any. It is not checked.
    recorded_optimum: float | None = None

    @property
    def ok(self) -> bool:
        return self.violation is None


def _replay(problem: Problem, claims: fields.Claims) -> float | None:
    """What the result's schedule earns, or None if it has none."""
    horizon = claims.get("horizon")
    schedule = claims.get("schedule")
    if schedule is None:
        if claims.get("value") is not None and not fields.may_be_policy(problem, claims):
            raise FalseClaimError("a value is claimed, but there is no schedule to earn it")
        return None
    earned = evaluate(problem, schedule, cyclic=horizon is None)
    if horizon is not None and len(schedule) != horizon:
        raise FalseClaimError(f"the schedule has {len(schedule)} rounds for a horizon of {horizon}")
    return earned


def _check_bound(evidence: Evidence, claims: fields.Claims, report: Check) -> Check:
    """Add to the report what the certificate proves, and how far the claimed bound is established."""
    proved = evidence.proved_bounds(claims.get("certificate"))
    least_proved = min(proved, default=math.inf)
    if least_proved < math.inf:
        report = replace(report, certified=least_proved)
    bound = claims.get("bound")
    if bound is None:
        return report
    # The first of `proved` comes from the prices alone, and any second from the tighter proof.
    if bound_name(claims) in _PRICE_BOUNDS and proved and proved[0] < math.inf:
        evidence.expect_proved(bound, proved[0])
    if report.certified is not None and is_at_least(bound, report.certified):
        return replace(report, proof="verified", bound_confirmed=True)

    proof = evidence.prove_by_solving(bound)
    if evidence.least_proved < least_proved:
        report = replace(report, certified=evidence.least_proved)
    note = {
        "verified": "the result holds no certificate that proves its bound, so one was found",
        "recomputed": "the bound was confirmed by computing it again, but has no proof that can be verified",
        "none": f"the bound {bound:.9g} was neither confirmed nor refuted",
    }[proof]
    return replace(report, proof=proof, bound_confirmed=proof != "none", notes=(note,))


def _add_finding(report: Check, claim: str, finding: fields.Finding) -> Check:
    """Add the finding's notes to the report, and list the claim there unless it was confirmed."""
    confirmed, *notes = finding
    unconfirmed = report.unconfirmed if confirmed else (*report.unconfirmed, claim)
    return replace(report, notes=(*report.notes, *notes), unconfirmed=unconfirmed)


def _check_fields(
    evidence: Evidence, claims: fields.Claims, value: float | None, report: Check, keys: list[str]
) -> Check:
    """Test those of these fields that the result has, and add the findings to the report."""
    for key in keys:
        if claims.get(key) is not None:
            finding = _FIELD_TESTS[key](evidence, claims, value)
            report = _add_finding(report, f"the {key.replace('_', ' ')}", finding)
    return report


def _check_claims(
    problem: Problem, claims: fields.Claims, earned: float | None, progress: Progress | None
) -> Check:
    """Test all that the result claims beside its schedule, which earns `earned` if there is one."""
    value = claims.get("value") if earned is None else earned
    if claims.get("bound") is None and claims.get("status") == "optimal":
        claims = {**claims, "bound": value}
    fields.check_numbers(claims, value)
    evidence = Evidence(problem, claims.get("horizon"), claims.get("seed") or 0, progress)
    # A conditional result was solved under added constraints, which its JSON does not hold.
    if claims.get("conditional"):
        report = Check(value=earned, notes=(_CONDITIONAL_NOTE,))
        return _check_fields(evidence, claims, value, report, ["value_fraction"])
    if claims.get("status") == "infeasible":  # Then any number is a bound.
        proof = proof_of_conflict(evidence, claims.get("conflict") or {})
        report = Check(bound_confirmed=proof != "none", notes=(_INFEASIBLE_NOTES[proof],), proof=proof)
        return _check_fields(evidence, claims, value, report, ["value_fraction", "bound_fraction"])

    report = _check_bound(evidence, claims, Check(value=earned))
    if claims.get("bound") is not None and bound_name(claims) == "lp":
        report = _add_finding(report, "the LP's optimum", check_lp(evidence, claims))
    keys = list(_FIELD_TESTS)
    if earned is not None:  # The replay has already tested the value.
        keys.remove("value")
    report = _check_fields(evidence, claims, value, report, keys)
    if "the bound fraction" in report.unconfirmed:
        # The bound is claimed exactly, so a proof that holds only up to rounding does not confirm it.
        return replace(report, proof="none", bound_confirmed=False)
    return report


def check(problem: Problem, claims: fields.Claims, *, progress: Progress | None = None) -> Check:
    """Replay a result's JSON, test every claim that it makes, and verify its bound in whole numbers."""
    earned = None
    try:
        fields.check_form(problem, claims)
        problem = problem_for_horizon(problem, claims.get("horizon"))
        earned = _replay(problem, claims)
        return _check_claims(problem, claims, earned, progress)
    except InfeasibleError as error:
        return Check(str(error), error.round)
    except (FalseClaimError, CertificateError) as error:
        return Check(with_python_names(str(error)), value=earned)
