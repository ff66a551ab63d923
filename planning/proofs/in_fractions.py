"""A result's value and bound as fractions, where they are proved to be exactly those."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

from banditplan_base import tolerances
from planning.model.evaluate import as_schedule, evaluate
from planning.model.inputs.exact_numbers import MOST_DIGITS, fraction_in
from planning.model.inputs.fields import decimal
from planning.model.problems import Problem, checked_problem, instance_of, problem_for_horizon, stated_payoffs
from planning.model.result import Bound, Result
from planning.proofs.evidence import Evidence, FalseClaimError, covers
from planning.proofs.fields import Claims, Finding
from planning.proofs.hints import proved_bound, state_values
from planning.proofs.lp_optimum import bound_name, exact_lp
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.optima import no_cycle_above
from planning.proofs.trusted.values import exact_value, settles
from planning.runtime.clock import Progress

#: Up to so many states, the whole graph is worth building though no solver has.
_FEW_STATES = 1_000_000


class Fractions(NamedTuple):
    """None where a number is not known exactly, and then `notes` say why."""

    value: Fraction | None
    bound: Fraction | None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, str | None]:
        """What `--fractions` adds to the JSON."""
        both = {"value_fraction": self.value, "bound_fraction": self.bound}
        return {key: None if own is None else str(own) for key, own in both.items()}


def _near(rounded: float, exact: Fraction) -> bool:
    return math.isclose(rounded, exact, rel_tol=tolerances.OPTIMAL_GAP)


def _too_long(exact: Fraction) -> bool:
    return bool(max(abs(exact.numerator), exact.denominator) >= 10**MOST_DIGITS)


def _shown(exact: Fraction) -> str:
    return f"a long fraction near {float(exact)!r}" if _too_long(exact) else str(exact)


def _value(evidence: Evidence, rounds: Any) -> Fraction | None:
    if rounds is not None:
        with suppress(OutOfReachError):
            schedule = as_schedule(evidence.problem, rounds)
            return exact_value(evidence.problem, schedule, cyclic=evidence.horizon is None)
    return None


def _is_optimum(evidence: Evidence, claims: Claims, value: Fraction) -> bool:
    """For a value that a schedule earns. The cheaper proofs come first."""
    problem, horizon = evidence.problem, evidence.horizon

    def certificates() -> Iterator[Any]:
        yield claims.get("certificate")
        if not covers(claims["bound"], min(evidence.verified(claims.get("certificate")), default=math.inf)):
            yield from (again.upper.certificate for again in evidence.attempts())

    if exact_lp(problem, horizon, claims["bound"]) == value:
        return True
    small = bound_name(claims) == "exact" or sum(map(math.log, instance_of(problem).max_age)) < math.log(
        _FEW_STATES
    )
    if small and horizon is None and problem.additive and not problem.random:
        pay = [list(map(decimal, row)) for row in stated_payoffs(problem).tolist()]
        with suppress(OutOfReachError):
            if no_cycle_above(problem, pay, value, state_values):
                return True
    for own in filter(None, certificates()):
        with suppress(OutOfReachError):
            if settles(problem, horizon, value, proved_bound(problem, horizon, own.get("tighter") or own)):
                return True
    return False


def _bound(evidence: Evidence, claims: Claims, value: Fraction | None) -> Fraction | str:
    """The bound's fraction, or else why it is not known."""
    bound = claims.get("bound")
    if bound is None or claims.get("conditional") or not math.isfinite(bound):
        return "there is no bound on the problem as it is stated"
    if bound_name(claims) == "lp":
        found = exact_lp(evidence.problem, evidence.horizon, bound)
        return "no solution of the LP was found in fractions that meets it" if found is None else found
    if claims.get("schedule") is None and not evidence.problem.random:
        value = _value(evidence, evidence.result("auto").rounds)
    if value is None or not _near(bound, value):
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
    found: dict[str, Fraction | str] = {}
    if rounds is not None:
        evaluate(problem, rounds, cyclic=horizon is None)
    if (value := _value(evidence, rounds)) is not None:
        found["value"] = value
    elif rounds is not None or claims.get("value") is not None:
        found["value"] = (
            "a policy has no schedule to replay" if rounds is None else "your function gives floats"
        )
    found["bound"] = _bound(evidence, claims, value)
    for key, own in found.items():
        if isinstance(own, Fraction) and _too_long(own):
            found[key] = f"its fraction has over {MOST_DIGITS:,} digits"
    known = {key: own for key, own in found.items() if isinstance(own, Fraction)}
    notes = (f"the {key} is not known exactly: {why}" for key, why in found.items() if key not in known)
    return Fractions(known.get("value"), known.get("bound"), tuple(notes))


def _stated(claims: Claims, key: str, near: float | None) -> Fraction:
    text = claims[f"{key}_fraction"]
    if not isinstance(text, str) or (stated := fraction_in(text if "/" in text else f"{text}/1")) is None:
        raise FalseClaimError(f'{key}_fraction is {text!r}, which is no fraction such as "5/6"')
    if near is None:
        raise FalseClaimError(f"{key}_fraction is claimed without a {key}")
    return stated


def check_value_fraction(evidence: Evidence, claims: Claims, value: float | None) -> Finding:
    stated, true = _stated(claims, "value", value), _value(evidence, claims.get("schedule"))
    if true is None and _near(value or 0, stated):
        return False, "value_fraction was not confirmed, as the value cannot be replayed in fractions"
    if stated != true:
        raise FalseClaimError(
            f"value_fraction is {stated}, but the value is {value if true is None else _shown(true)}"
        )
    return (True,)


def check_bound_fraction(evidence: Evidence, claims: Claims, _: object) -> Finding:
    stated, value = _stated(claims, "bound", claims.get("bound")), _value(evidence, claims.get("schedule"))
    if isinstance(true := _bound(evidence, claims, value), Fraction):
        if stated != true:
            raise FalseClaimError(f"bound_fraction is {stated}, but the bound is exactly {_shown(true)}")
        return (True,)
    if not _near(claims["bound"], stated):
        raise FalseClaimError(f"bound_fraction is {stated}, but the bound is {claims['bound']:.9g}")
    for earned in chain([value], (_value(evidence, again.rounds) for again in evidence.attempts())):
        if earned is not None and earned > stated:
            raise FalseClaimError(f"bound_fraction {stated} is false: {_shown(earned)} can be earned")
    return False, f"bound_fraction was not confirmed: {true}"
