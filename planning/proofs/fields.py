"""Tests of the claims that a result makes beside its bound. The *claims* are the fields of the result's JSON.

`check_form` and `check_numbers` test that the fields fit the problem and one another. The tests in
`FIELD_TESTS` may have to solve the problem again, which `Evidence` does for them. Each test raises
FalseClaimError if its claim is false.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_args

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem, dates_of, instance_of, is_filled
from planning.model.result import (
    TRUSTED_STANDARD_ERRORS,
    Guarantee,
    Status,
    gap_between,
    least_earned,
    proves_optimal,
)
from planning.model.rules.dates import Dates
from planning.model.rules.history import History
from planning.proofs.evidence import Evidence, FalseClaimError, is_at_least
from planning.schedulers.guarantees import after_cut

Claims = Mapping[str, Any]
#: Whether a claim was confirmed, followed by any notes for the user.
Finding = tuple[bool, *tuple[str, ...]]

#: The standard errors of two honest simulations of one policy may differ by this factor.
_STANDARD_ERROR_FACTOR = 3
#: The test of a guarantee allows for a standard error of up to this share of the value.
_MAX_RELATIVE_STANDARD_ERROR = 1e-3
#: An exact value confirms an estimate only if its standard error is at most this share of that value.
_MAX_RELATIVE_SIMULATION_ERROR = 0.02
#: A claimed number must be smaller than this, so that it fits in a float.
_LARGEST_NUMBER = 1e300
#: The fields that hold a number, each with its least value.
_NUMBER_FIELDS = {
    "value": -math.inf,
    "bound": -math.inf,
    "gap": 0,
    "standard_error": 0,
    "period_bound": -math.inf,
}


def _expect(holds: object, message: str) -> None:
    if not holds:
        raise FalseClaimError(message)


def _is_number(value: Any, least: float = -math.inf) -> bool:
    return (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and least <= value
        and abs(value) < _LARGEST_NUMBER
    )


def _differ(claimed: float, actual: float) -> bool:
    return abs(claimed - actual) > tolerances.OPTIMAL_GAP * max(abs(claimed), abs(actual))


def _check_types(given: Claims) -> None:
    """Test that each field holds the right kind of value."""
    for key, least in _NUMBER_FIELDS.items():
        _expect(_is_number(given.get(key, 0), least), f"{key} is {given.get(key)!r}, which it cannot be")
    for key, least, most in (("horizon", 1, MAX_HORIZON), ("seed", 0, math.inf)):
        _expect(
            type(given.get(key, 1)) is int and least <= given.get(key, 1) <= most,
            f"{key} is {given.get(key)!r}, which it cannot be",
        )
    for key in ("method", "bound_method"):
        _expect(isinstance(given.get(key, ""), str), f"{key} is {given.get(key)!r}, which is not a name")
    _expect(isinstance(given.get("schedule", []), Iterable), "the schedule is not a list of rounds")
    statuses = get_args(Status)
    _expect(
        given.get("status", "feasible") in statuses,
        f"the status is {given.get('status')!r}, not one of {', '.join(statuses)}",
    )


def _check_dates(problem: Problem, given: Claims) -> None:
    """Test that the result has the problem's calendar, and lists the right date for each round."""
    problem_dates = dates_of(problem)
    round_dates = None
    try:
        dates = Dates.in_file(given) or problem_dates
        rounds = given.get("horizon") or len(list(given.get("schedule", ())))
        if dates and "dates" in given:
            # The lengths are compared first, as the dates of a long horizon take seconds to list.
            _expect(
                isinstance(given["dates"], list) and len(given["dates"]) == rounds,
                "the result's dates are not those of its rounds",
            )
            round_dates = [str(dates.day(t + 1)) for t in range(rounds)]
    except InputError as error:
        raise FalseClaimError(str(error)) from None
    if problem_dates and dates and problem_dates != dates:
        flags = f"--from {dates.first} --round-days {dates.days}"
        raise FalseClaimError(f"the result is for other dates than the problem; give {flags}")
    _expect(given.get("dates") == round_dates, "the result's dates are not those of its rounds")


def _check_rules(problem: Problem, given: Claims) -> None:
    """Test that the result was made under the problem's quotas, factors and history."""
    quotas = len(problem.quotas)
    claimed = given.get("quotas", quotas)
    _expect(
        claimed == quotas,
        f"the result is for {claimed!r} quotas, not {quotas}; give the same --separate and --fill",
    )
    arms_with_factors = len(problem.factors)
    claimed = given.get("factors", arms_with_factors)
    _expect(
        claimed == arms_with_factors,
        f"the result has factors for {claimed!r} arms, not {arms_with_factors}; give the same --factors",
    )
    # A quota has a `due` round only if `--catch-up` has put off its overdue minimum until that round.
    postponed = sum(bool(quota.due) for quota in problem.quotas)
    claimed = given.get("put_off", postponed)
    _expect(
        claimed == postponed,
        f"the result puts off {claimed!r} minimums, not {postponed}; give --catch-up here too",
    )
    if "history" in given or "history_since" in given:
        try:
            history = History.of(given.get("history", {}), problem.names, given.get("history_since", 1))
        except InputError as error:
            raise FalseClaimError(str(error)) from None
        _expect(
            history == instance_of(problem).history,
            "the result follows another history; give the same --after",
        )
    _expect(
        is_filled(problem) or not given.get("fill"), "the result is for full rounds; give --fill here too"
    )


def may_be_policy(problem: Problem, claims: Claims) -> bool:
    """Whether the result may do without a schedule. With fixed delays, only a user's policy does."""
    return problem.random or (claims.get("policy") is True and claims.get("method") not in METHODS)


def check_form(problem: Problem, claims: Claims) -> None:
    """Test that each field is of the right kind, and that the result's settings are the problem's."""
    given = {key: value for key, value in claims.items() if value is not None}
    _check_types(given)
    k = given.get("k", problem.k)
    # `problem.k` is never above the number of arms, and any greater k means the same.
    same_k = k == problem.k or (problem.k == problem.size and _is_number(k, least=problem.size))
    _expect(same_k, f"the result is for k = {k!r}, but the problem has {problem.constraint.describe()}")
    _expect(
        given.get("start", problem.start) == problem.start,
        f"the result is for the start {given.get('start')!r}, and the problem is not",
    )
    _expect(type(given.get("conditional", False)) is bool, "conditional is neither true nor false")
    _check_dates(problem, given)
    _check_rules(problem, given)
    status = given.get("status")
    if status in ("infeasible", "unknown"):
        _expect(
            given.keys().isdisjoint(("schedule", "value")), f"the status is {status}, but there is a plan"
        )
    _expect("conflict" not in given or status == "infeasible", "a conflict is claimed, but not infeasibility")
    is_estimate = may_be_policy(problem, given) and "schedule" not in given
    _expect(
        is_estimate or not given.get("standard_error"),
        "a standard error is given, but a schedule's value is exact",
    )


def check_numbers(claims: Claims, value: float | None) -> None:
    """Test that the value, bound, gap and status agree. `value` is the replayed one, if there is any."""
    claimed, bound, gap = claims.get("value"), claims.get("bound"), claims.get("gap")
    if value is None:
        _expect(
            gap is None and claims.get("status") != "optimal", "a gap or a status is claimed without a value"
        )
        return
    _expect(
        claimed is None or not _differ(claimed, value),
        f"the value is given as {claimed or 0:.9g}, but the schedule earns {value:.9g}",
    )
    if bound is None:
        _expect(gap is None, "a gap is claimed without a bound")
        return
    _expect(is_at_least(bound, value), f"the bound {bound:.9g} is below the value {value:.9g}")
    if claims.get("status") == "optimal":
        _expect(
            proves_optimal(value, bound),
            f"the status is optimal, but the value {value:.9g} does not meet the bound {bound:.9g}",
        )
        _expect(not claims.get("standard_error"), "the status is optimal, but the value is only an estimate")
    actual_gap = gap_between(value, bound)
    close = gap is None or -tolerances.OPTIMAL_GAP <= gap - actual_gap <= tolerances.CLAIMED_GAP
    _expect(close, f"the gap is given as {gap or 0:.6g}, but 1 − value / bound is {actual_gap:.6g}")


def _estimates_agree(value: float, error: float, other_value: float, other_error: float) -> bool:
    """Whether two values, each with its standard error, could come from the same policy.

    They may differ by `TRUSTED_STANDARD_ERRORS` standard errors of their difference.
    """
    close = abs(value - other_value) <= TRUSTED_STANDARD_ERRORS * math.hypot(
        other_error, error
    ) or not _differ(value, other_value)
    if not other_error:  # Earlier releases simulated some policies whose values are now found exactly.
        return close and error <= _MAX_RELATIVE_SIMULATION_ERROR * abs(other_value)
    return close and other_error / _STANDARD_ERROR_FACTOR <= error <= other_error * _STANDARD_ERROR_FACTOR


def check_policy_value(evidence: Evidence, claims: Claims, _: object) -> Finding:
    """Test a policy's value. A file does not hold the policy, so the problem is solved again.

    The value must be within the best known bound, and is confirmed if a new run gives the same.
    """
    value = claims["value"]
    error = claims.get("standard_error") or 0
    name = claims.get("method") or ""
    best = evidence.result("auto")
    # A claim with no standard error whose status is not "feasible" can only have come from solving for the
    # optimal policy. If `auto` does not get that far, `exact` is needed to compare with it.
    if not error and best.status != "optimal" and claims.get("status") != "feasible":
        best = evidence.result("exact")
    _expect(
        is_at_least(best.bound, value - TRUSTED_STANDARD_ERRORS * error),
        f"the value {value:.9g} is above what any policy earns, {best.bound:.9g}",
    )
    applies = name in METHODS and not METHODS[name].refuses(Request.of(evidence.problem, evidence.horizon))
    # An exhaustive method is slow, so it is not run again here. `best` stands in for it.
    can_rerun = applies and not METHODS[name].exhaustive
    reruns = []
    # A result of `auto` bears the name of the index policy that it chose, though it may have blended that
    # with another. So a result with that name may match the run of `auto` or that of the policy alone.
    if name == best.method or not can_rerun:
        reruns.append(best)
    if can_rerun:
        reruns.append(evidence.result(name))
    for rerun in reruns:
        if _estimates_agree(value, error, rerun.value or 0, rerun.standard_error or 0):
            if name not in METHODS and (claims.get("policy") or (error and not rerun.standard_error)):
                return False, "some policy earns this value, but the result's own policy is not saved"
            return True, "a policy is not saved, so its value was computed again"

    true_value_known = can_rerun or (applies and best.status == "optimal")
    recomputed = f"{reruns[-1].value:.9g} ± {reruns[-1].standard_error or 0:.2g}"
    _expect(
        not true_value_known or claims.get("status") == "time_limit",
        f"the value is given as {value:.9g} ± {error:.2g}, but {name} earns {recomputed}",
    )
    _expect(
        claims.get("status") != "optimal",
        f"the status is optimal, but no policy was found that earns {value:.9g}",
    )
    return False, "the policy's value was not confirmed; it was only set against a bound"


def check_period_bound(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    """Test the bound on cycles that are as long as the result's own."""
    claimed = claims["period_bound"]
    _expect(
        claims.get("schedule") and evidence.horizon is None,
        "a period bound is claimed, but there is no cycle",
    )
    _expect(
        is_at_least(claimed, value or 0), f"the period bound {claimed:.9g} is below the value {value:.9g}"
    )
    if claims.get("bound") is not None and is_at_least(claimed, claims["bound"]):
        return (True,)
    best = evidence.best_cycle(len(claims["schedule"]))
    if best and not is_at_least(claimed, least_earned(best)):
        raise FalseClaimError(
            f"the period bound {claimed:.9g} is false: such a cycle can earn {best.value:.9g}"
        )
    if best and best.period_bound is not None and proves_optimal(claimed, best.period_bound):
        return True, "the period bound was computed again, by an ILP solver"
    return False, "the period bound was not confirmed"


def _theorems(evidence: Evidence, claims: Claims, *, one_draw: bool) -> list[Guarantee]:
    """The guarantees that a result of the named method could carry.

    A result of `auto` bears the name of the step that found it, so the guarantee of `auto` may apply to any
    name. `one_draw` says that the claim is about the mean of a randomised method.
    """
    task = Request.of(evidence.problem, evidence.horizon)
    instance, horizon = task.instance, task.horizon
    name = claims.get("method")
    guarantees = []
    if name in METHODS and not METHODS[name].refuses(task):
        guarantees.append(METHODS[name].guarantee(instance, horizon))
        if horizon is None and claims.get("schedule"):
            # A cycle that was cut short has the guarantee for a horizon of its length, less a further term.
            length = len(claims["schedule"])
            over_horizon = METHODS[name].guarantee(instance, length)
            if over_horizon:
                guarantees.append(after_cut(instance, over_horizon, length))
    # `auto` claims a mean only where the constraint's oracle may fail. It succeeds with probability `beta`.
    if not one_draw or instance.constraint.beta < 1:
        guarantees.append(METHODS["auto"].guarantee(instance, horizon))
    return [guarantee for guarantee in guarantees if guarantee]


def _read_guarantee(given: Any, value: float | None) -> Guarantee:
    known_fields = vars(Guarantee(0)).keys()
    well_formed = isinstance(given, Mapping) and given.keys() <= known_fields and "ratio" in given
    _expect(well_formed and value is not None, "a guarantee needs a value, and a ratio with no unknown field")
    claim = Guarantee(**given)
    in_range = _is_number(claim.ratio, least=0) and claim.ratio <= 1 and _is_number(claim.additive, least=0)
    _expect(
        in_range and type(claim.in_expectation) is bool,
        "a guarantee needs a ratio from 0 to 1, and an additive term ≥ 0",
    )
    _expect(
        claim.relaxed_value is None or _is_number(claim.relaxed_value),
        "a guarantee's relaxed value must be a number",
    )
    return claim


def _implies(theorem: Guarantee, claim: Guarantee) -> bool:
    """Whether the claim is no stronger than the theorem, scaled down to the claim's ratio."""
    if claim.ratio > theorem.ratio:
        return False
    least_additive = theorem.additive * claim.ratio / theorem.ratio * (1 - tolerances.CLAIMED_ADDITIVE_TERM)
    return claim.additive >= least_additive and (claim.in_expectation or not theorem.in_expectation)


def check_guarantee(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    """Test the claim that value ≥ ratio × optimum − additive: against a bound, or else the theorems."""
    claim = _read_guarantee(claims["guarantee"], value)
    error = min(claims.get("standard_error") or 0, _MAX_RELATIVE_STANDARD_ERROR * abs(value or 0))
    # The claim gets the benefit of `TRUSTED_STANDARD_ERRORS` standard errors.
    credited = (value or 0) + TRUSTED_STANDARD_ERRORS * error + claim.additive
    name = claims.get("method")
    # The mean of a randomised method does not show in one draw.
    one_draw = claim.in_expectation and (name not in METHODS or METHODS[name].randomised)
    if claim.relaxed_value is not None:
        if one_draw:
            return (
                False,
                "the guarantee is about the mean rounding of a solution that the result does not hold",
            )
        promised = claim.ratio * claim.relaxed_value
        _expect(is_at_least(credited, promised), f"the guarantee is false: it promises {promised:.9g}")
        return (True,)
    if not one_draw:
        if claims.get("bound") is not None and is_at_least(credited, claim.ratio * claims["bound"]):
            return (True,)
        for attempt in evidence.attempts():
            _expect(
                is_at_least(credited, claim.ratio * least_earned(attempt)),
                f"the guarantee is false: {least_earned(attempt):.9g} can be earned",
            )
            if is_at_least(credited, claim.ratio * attempt.bound):
                return (True,)
    if any(_implies(theorem, claim) for theorem in _theorems(evidence, claims, one_draw=one_draw)):
        return True, f"the guarantee is a theorem about {name}, which this one result does not show"
    _expect(name not in METHODS, f"no theorem gives {name} the guarantee {claim.describe()}")
    return False, "the guarantee is its author's claim, and was not confirmed"


#: The test of each field. A value needs one only if there is no schedule to replay.
FIELD_TESTS: dict[str, Callable[[Evidence, Claims, float | None], Finding]] = {
    "value": check_policy_value,
    "period_bound": check_period_bound,
    "guarantee": check_guarantee,
    # A result has this field if a user changed the objective of an `OpenModel`.
    "objective": lambda *_: (False, "the objective belongs to a model that is not saved"),
}
