"""A result's value and bound as fractions, where they are proved to be exactly those.

The value comes from replaying the schedule in fractions. The bound is known if it is the LP's optimum, or if
it is a schedule's value and that is proved optimal. The *claims* are the fields of a result's JSON.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

from banditplan_base import tolerances
from banditplan_base.checks import MOST_DIGITS
from planning.model.evaluate import as_schedule, evaluate
from planning.model.inputs.exact_numbers import fraction_in
from planning.model.inputs.fields import decimal
from planning.model.problems import Problem, checked_problem, instance_of, problem_for_horizon, stated_payoffs
from planning.model.result import Bound, Result
from planning.proofs.evidence import Evidence, FalseClaimError, is_at_least
from planning.proofs.fields import Claims, Finding
from planning.proofs.hints import proved_bound, state_values
from planning.proofs.lp_optimum import bound_name, exact_lp
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.optima import no_cycle_above
from planning.proofs.trusted.values import exact_value, proves_optimal
from planning.runtime.clock import Progress

#: Up to this many states, the whole state graph is worth building even if no solver has built it.
_FEW_STATES = 1_000_000


class Fractions(NamedTuple):
    """None where a number is not known exactly, and then `notes` say why."""

    value: Fraction | None
    bound: Fraction | None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, str | None]:
        """What `--fractions` adds to the JSON."""
        both = {"value_fraction": self.value, "bound_fraction": self.bound}
        return {key: None if fraction is None else str(fraction) for key, fraction in both.items()}


def _is_close(rounded: float, exact: Fraction) -> bool:
    return math.isclose(rounded, exact, rel_tol=tolerances.OPTIMAL_GAP)


def _is_too_long(exact: Fraction) -> bool:
    return bool(max(abs(exact.numerator), exact.denominator) >= 10**MOST_DIGITS)


def _fraction_text(exact: Fraction) -> str:
    return f"a long fraction near {float(exact)!r}" if _is_too_long(exact) else str(exact)


def _schedule_value(evidence: Evidence, rounds: Any) -> Fraction | None:
    """The schedule's exact value. It is None if there is no schedule, or if a user's function values it."""
    if rounds is not None:
        with suppress(OutOfReachError):
            schedule = as_schedule(evidence.problem, rounds)
            return exact_value(evidence.problem, schedule, cyclic=evidence.horizon is None)
    return None


def _certificates(evidence: Evidence, claims: Claims) -> Iterator[Any]:
    """The result's certificate and then, if that does not prove its bound, those from solving again."""
    yield claims.get("certificate")
    proved = min(evidence.proved_bounds(claims.get("certificate")), default=math.inf)
    if not is_at_least(claims["bound"], proved):
        for attempt in evidence.attempts():
            yield attempt.upper.certificate


def _is_optimum(evidence: Evidence, claims: Claims, value: Fraction) -> bool:
    """Whether this value, which a schedule earns, is proved to be the optimum. Cheaper proofs come first."""
    problem, horizon = evidence.problem, evidence.horizon
    if exact_lp(problem, horizon, claims["bound"]) == value:
        return True
    log_states = sum(map(math.log, instance_of(problem).max_age))
    # A bound that is called "exact" is taken as a sign that a solver could handle this many states.
    graph_is_small = bound_name(claims) == "exact" or log_states < math.log(_FEW_STATES)
    if graph_is_small and horizon is None and problem.additive and not problem.random:
        pay = [list(map(decimal, row)) for row in stated_payoffs(problem).tolist()]
        with suppress(OutOfReachError):
            # This test ignores the quotas, which can only add cycles.
            if no_cycle_above(problem, pay, value, state_values):
                return True
    for certificate in filter(None, _certificates(evidence, claims)):
        tightest = certificate.get("tighter") or certificate
        with suppress(OutOfReachError):
            if proves_optimal(problem, horizon, value, proved_bound(problem, horizon, tightest)):
                return True
    return False


def _exact_bound(evidence: Evidence, claims: Claims, value: Fraction | None) -> Fraction | str:
    """The bound's fraction, or else the reason why it is not known. `value` is the schedule's exact value."""
    bound = claims.get("bound")
    if bound is None or claims.get("conditional") or not math.isfinite(bound):
        return "there is no bound on the problem as it is stated"
    if bound_name(claims) == "lp":
        optimum = exact_lp(evidence.problem, evidence.horizon, bound)
        return "no solution of the LP was found in fractions that meets it" if optimum is None else optimum
    if claims.get("schedule") is None and not evidence.problem.random:
        value = _schedule_value(evidence, evidence.result("auto").rounds)
    if value is None or not _is_close(bound, value):
        return "it is neither the LP's optimum nor the exact value of a schedule"
    return value if _is_optimum(evidence, claims, value) else "the optimum is proved only up to rounding"


def in_fractions(
    problem: Problem, result: Result | Bound | Claims, *, progress: Progress | None = None
) -> Fractions:
    """The value and the bound of a result as exact fractions, where they are proved to be those.

    Nothing is guessed from a float. The value is found by replaying the schedule in fractions. The bound is
    known if it is the LP's optimum, or if a schedule earns it and is proved optimal.

    Parameters
    ----------
    problem : Problem
        The problem, whose numbers may be fractions such as "1/3".
    result : Result, Bound or dict
        A result or a bound of that problem, or its JSON.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Fractions
        `value` and `bound` are each a `Fraction`, or None if not known exactly, and then `notes` say why.
        `to_dict()` gives what `--fractions` adds to the JSON.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(["1/3", 1], [1, 2])
    >>> planning.in_fractions(problem, planning.plan(problem))
    Fractions(value=Fraction(2, 3), bound=Fraction(2, 3), notes=())
    """
    claims = result.to_dict() if isinstance(result, Result | Bound) else result
    horizon, rounds = claims.get("horizon"), claims.get("schedule")
    evidence = Evidence(
        problem_for_horizon(checked_problem(problem), horizon), horizon, claims.get("seed") or 0, progress
    )
    if rounds is not None:
        evaluate(problem, rounds, cyclic=horizon is None)  # This raises an error if a rule is broken.

    # Each answer is a fraction, or else the reason why there is none.
    answers: dict[str, Fraction | str] = {}
    value = _schedule_value(evidence, rounds)
    if value is not None:
        answers["value"] = value
    elif rounds is not None:
        answers["value"] = "your function gives floats"
    elif claims.get("value") is not None:
        answers["value"] = "a policy has no schedule to replay"
    answers["bound"] = _exact_bound(evidence, claims, value)
    for key, answer in answers.items():
        if isinstance(answer, Fraction) and _is_too_long(answer):
            answers[key] = f"its fraction has over {MOST_DIGITS:,} digits"
    known = {key: answer for key, answer in answers.items() if isinstance(answer, Fraction)}
    notes = (f"the {key} is not known exactly: {why}" for key, why in answers.items() if key not in known)
    return Fractions(known.get("value"), known.get("bound"), tuple(notes))


def _claimed_fraction(claims: Claims, key: str, rounded: float | None) -> Fraction:
    """The fraction that is claimed for the "value" or the "bound", which must also be given as a float."""
    text = claims[f"{key}_fraction"]
    claimed = None
    if isinstance(text, str):
        claimed = fraction_in(text if "/" in text else f"{text}/1")
    if claimed is None:
        raise FalseClaimError(f'{key}_fraction is {text!r}, which is no fraction such as "5/6"')
    if rounded is None:
        raise FalseClaimError(f"{key}_fraction is claimed without a {key}")
    return claimed


def check_value_fraction(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    """Test the field "value_fraction". Raises FalseClaimError if it is false."""
    claimed = _claimed_fraction(claims, "value", value)
    exact = _schedule_value(evidence, claims.get("schedule"))
    if exact is None and _is_close(value or 0, claimed):
        return False, "value_fraction was not confirmed, as the value cannot be replayed in fractions"
    if claimed != exact:
        actual = value if exact is None else _fraction_text(exact)
        raise FalseClaimError(f"value_fraction is {claimed}, but the value is {actual}")
    return (True,)


def check_bound_fraction(evidence: Evidence, claims: Claims, _: object) -> Finding:
    """Test the field "bound_fraction". Raises FalseClaimError if it is false."""
    claimed = _claimed_fraction(claims, "bound", claims.get("bound"))
    value = _schedule_value(evidence, claims.get("schedule"))
    answer = _exact_bound(evidence, claims, value)
    if isinstance(answer, Fraction):
        if claimed != answer:
            raise FalseClaimError(
                f"bound_fraction is {claimed}, but the bound is exactly {_fraction_text(answer)}"
            )
        return (True,)
    # The exact bound is not known, but the claim may still be refuted.
    if not _is_close(claims["bound"], claimed):
        raise FalseClaimError(f"bound_fraction is {claimed}, but the bound is {claims['bound']:.9g}")
    other_values = (_schedule_value(evidence, attempt.rounds) for attempt in evidence.attempts())
    for earned in chain([value], other_values):
        if earned is not None and earned > claimed:
            raise FalseClaimError(
                f"bound_fraction {claimed} is false: {_fraction_text(earned)} can be earned"
            )
    return False, f"bound_fraction was not confirmed: {answer}"
