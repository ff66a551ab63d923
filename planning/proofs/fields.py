"""The claims that a result makes beside its bound. A test raises FalseClaimError if its claim is false."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_args

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem, dates_of, instance_of, is_filled
from planning.model.result import ERRORS, Guarantee, Status, gap_between, least_earned, meets
from planning.model.rules.dates import Dates
from planning.model.rules.history import History
from planning.proofs.evidence import Evidence, FalseClaimError, covers
from planning.schedulers.guarantees import after_cut

Claims = Mapping[str, Any]
#: Whether a claim was confirmed, and then any notes on how.
Finding = tuple[bool, *tuple[str, ...]]

#: A gap may be rounded up by this much. Two honest standard errors may differ by this factor.
_ERROR_FACTOR = 3
#: A guarantee allows for a standard error of up to this share of the value.
_LARGEST_ERROR = 1e-3
#: A claimed number must be smaller than this, so that it fits in a float.
_LARGEST_NUMBER = 1e300


def _expect(holds: object, fault: str) -> None:
    if not holds:
        raise FalseClaimError(fault)


def _is_number(value: Any, least: float = -math.inf) -> bool:
    return (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and least <= value
        and abs(value) < _LARGEST_NUMBER
    )


def _differ(claimed: float, true: float) -> bool:
    return abs(claimed - true) > tolerances.OPTIMAL_GAP * max(abs(claimed), abs(true))


def _check_dates(problem: Problem, given: Claims) -> None:
    own = dates_of(problem)
    try:
        dates = Dates.in_file(given) or own
        rounds = given.get("horizon") or len(list(given.get("schedule", ())))
        listed = [str(dates.day(t + 1)) for t in range(rounds)] if dates and "dates" in given else None
    except InputError as error:
        raise FalseClaimError(str(error)) from None
    if own and dates and own != dates:
        flags = f"--from {dates.first} --round-days {dates.days}"
        raise FalseClaimError(f"the result is for other dates than the problem; give {flags}")
    _expect(given.get("dates") == listed, "the result's dates are not those of its rounds")


def _check_calendar(problem: Problem, given: Claims) -> None:
    count = given.get("quotas", len(problem.quotas))
    _expect(
        count == len(problem.quotas),
        f"the result is for {count!r} quotas, not {len(problem.quotas)}; give the same --separate and --fill",
    )
    factors, own = given.get("factors", len(problem.factors)), len(problem.factors)
    _expect(
        factors == own, f"the result has factors for {factors!r} arms, not {own}; give the same --factors"
    )
    put_off = given.get("put_off", own := sum(bool(quota.due) for quota in problem.quotas))
    _expect(put_off == own, f"the result puts off {put_off!r} minimums, not {own}; give --catch-up here too")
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
    if (status := given.get("status")) in ("infeasible", "unknown"):
        _expect(
            given.keys().isdisjoint(("schedule", "value")), f"the status is {status}, but there is a plan"
        )
    _expect("conflict" not in given or status == "infeasible", "a conflict is claimed, but not infeasibility")


def check_form(problem: Problem, claims: Claims) -> None:
    """Each field is of its kind, and the settings are the problem's."""
    given = {key: value for key, value in claims.items() if value is not None}
    for key, least in {
        "value": -math.inf,
        "bound": -math.inf,
        "gap": 0,
        "standard_error": 0,
        "period_bound": -math.inf,
    }.items():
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
    k = given.get("k", problem.k)
    same = k == problem.k or (problem.k == problem.size and _is_number(k, problem.size))
    _expect(same, f"the result is for k = {k!r}, but the problem has {problem.constraint.describe()}")
    _expect(
        given.get("start", problem.start) == problem.start,
        f"the result is for the start {given.get('start')!r}, and the problem is not",
    )
    _expect(type(given.get("conditional", False)) is bool, "conditional is neither true nor false")
    _check_dates(problem, given)
    _check_calendar(problem, given)
    estimated = problem.random and "schedule" not in given
    _expect(
        estimated or not given.get("standard_error"),
        "a standard error is given, but a schedule's value is exact",
    )


def check_numbers(claims: Claims, value: float | None) -> None:
    """The value, bound, gap and status agree with one another. `value` is the replayed one, if any."""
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
    _expect(covers(bound, value), f"the bound {bound:.9g} is below the value {value:.9g}")
    if claims.get("status") == "optimal":
        _expect(
            meets(value, bound),
            f"the status is optimal, but the value {value:.9g} does not meet the bound {bound:.9g}",
        )
        _expect(not claims.get("standard_error"), "the status is optimal, but the value is only an estimate")
    true = gap_between(value, bound)
    close = gap is None or -tolerances.OPTIMAL_GAP <= gap - true <= tolerances.CLAIMED_GAP
    _expect(close, f"the gap is given as {gap or 0:.6g}, but 1 − value / bound is {true:.6g}")


def check_policy_value(evidence: Evidence, claims: Claims, _: object) -> Finding:
    """A file does not hold a policy, so the value is set against the same method's, and the best known."""
    value, error, name = claims["value"], claims.get("standard_error") or 0, claims.get("method") or ""
    best = evidence.result("auto")
    if not error and best.status != "optimal" and claims.get("status") != "feasible":
        best = evidence.result("exact")
    _expect(
        covers(best.bound, value - ERRORS * error),
        f"the value {value:.9g} is above what any policy earns, {best.bound:.9g}",
    )
    known = name in METHODS and not METHODS[name].refuses(Request.of(evidence.problem, evidence.horizon))
    # `auto` names the index that it chose, though it may have blended that with another.
    own_run = known and not METHODS[name].exhaustive
    rivals = [best] * (name == best.method or not own_run) + ([evidence.result(name)] if own_run else [])
    for again in rivals:
        earned, own = again.value or 0, again.standard_error or 0
        close = abs(value - earned) <= ERRORS * math.hypot(own, error) or not _differ(value, earned)
        if close and own / _ERROR_FACTOR <= error <= own * _ERROR_FACTOR:
            return True, "a policy is not saved, so its value was computed again"
    settled = own_run or (known and best.status == "optimal")
    found = f"{rivals[-1].value:.9g} ± {rivals[-1].standard_error or 0:.2g}"
    _expect(
        not settled or claims.get("status") == "time_limit",
        f"the value is given as {value:.9g} ± {error:.2g}, but {name} earns {found}",
    )
    _expect(
        claims.get("status") != "optimal",
        f"the status is optimal, but no policy was found that earns {value:.9g}",
    )
    return False, "the policy's value was not confirmed; it was only set against a bound"


def check_period_bound(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    """It bounds the cycles that are as long as the result's own."""
    claimed = claims["period_bound"]
    _expect(
        claims.get("schedule") and evidence.horizon is None,
        "a period bound is claimed, but there is no cycle",
    )
    _expect(covers(claimed, value or 0), f"the period bound {claimed:.9g} is below the value {value:.9g}")
    if claims.get("bound") is not None and covers(claimed, claims["bound"]):
        return (True,)
    again = evidence.best_cycle(len(claims["schedule"]))
    if again and not covers(claimed, least_earned(again)):
        raise FalseClaimError(
            f"the period bound {claimed:.9g} is false: such a cycle can earn {again.value:.9g}"
        )
    confirmed = again and again.period_bound is not None and meets(claimed, again.period_bound)
    return bool(
        confirmed
    ), f"the period bound was {'computed again, by an ILP solver' if confirmed else 'not confirmed'}"


def _theorems(evidence: Evidence, claims: Claims, *, one_draw: bool) -> list[Guarantee]:
    """The guarantees that a result of this method could carry. `auto` goes by the names of its steps."""
    task, name = Request.of(evidence.problem, evidence.horizon), claims.get("method")
    methods = [METHODS[name]] if name in METHODS and not METHODS[name].refuses(task) else []
    instance, horizon = task.instance, task.horizon
    found = [method.guarantee(instance, horizon) for method in methods]
    if horizon is None and claims.get(
        "schedule"
    ):  # A cycle that was cut has a further term, of about this size.
        length = len(claims["schedule"])
        found += [
            after_cut(instance, g, length) for method in methods if (g := method.guarantee(instance, length))
        ]
    if not one_draw or instance.constraint.beta < 1:  # `auto` claims a mean only where its oracle may fail.
        found.append(METHODS["auto"].guarantee(instance, horizon))
    return [*filter(None, found)]


def check_guarantee(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    given = claims["guarantee"]
    fields = isinstance(given, Mapping) and given.keys() <= vars(Guarantee(0)).keys() and "ratio" in given
    _expect(fields and value is not None, "a guarantee needs a value, and a ratio with no unknown field")
    claim = Guarantee(**given)
    sound = _is_number(claim.ratio, 0) and claim.ratio <= 1 and _is_number(claim.additive, 0)
    _expect(
        sound and type(claim.in_expectation) is bool,
        "a guarantee needs a ratio from 0 to 1, and an additive term ≥ 0",
    )
    error = min(claims.get("standard_error") or 0, _LARGEST_ERROR * abs(value or 0))
    earned = (value or 0) + ERRORS * error + claim.additive
    name = claims.get("method")
    # The mean of a randomised method does not show in one draw.
    one_draw = claim.in_expectation and (name not in METHODS or METHODS[name].randomised)
    if not one_draw:
        if claims.get("bound") is not None and covers(earned, claim.ratio * claims["bound"]):
            return (True,)
        for again in evidence.attempts():
            fault = f"the guarantee is false: {least_earned(again):.9g} can be earned"
            _expect(covers(earned, claim.ratio * least_earned(again)), fault)
            if covers(earned, claim.ratio * again.bound):
                return (True,)
    for theorem in _theorems(evidence, claims, one_draw=one_draw):
        weaker = (
            claim.ratio <= theorem.ratio
            and claim.additive
            >= theorem.additive * claim.ratio / theorem.ratio * (1 - tolerances.CLAIMED_ADDITIVE_TERM)
        )
        if weaker and claim.in_expectation >= theorem.in_expectation:
            return True, f"the guarantee is a theorem about {name}, which this one result does not show"
    _expect(name not in METHODS, f"no theorem gives {name} the guarantee {claim.describe()}")
    return False, "the guarantee is its author's claim, and was not confirmed"


#: The test of each field. A value needs one only if there is no schedule to replay.
TESTS: dict[str, Callable[[Evidence, Claims, float | None], Finding]] = {
    "value": check_policy_value,
    "period_bound": check_period_bound,
    "guarantee": check_guarantee,
    "objective": lambda *_: (False, "the objective belongs to a model that is not saved"),
}
