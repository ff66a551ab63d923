"""What can be established about a bound: by its certificate, or else by solving the problem again.

A *certificate* holds prices, from which the checker in `trusted` proves a bound without the solvers. Under
the key "tighter" it may hold a second certificate, which proves a smaller bound at more cost.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.engine.recipes import certified_bound
from planning.methods.planner import plan
from planning.methods.request import Request
from planning.model.problems import Problem
from planning.model.result import Bound, Result, least_earned, proves_optimal
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.rounds import heaviest_set
from planning.runtime.clock import Clock, Progress

#: How a claim was established: "verified" by the checker, "recomputed" by the solvers alone, or not at all.
Proof = Literal["verified", "recomputed", "none"]

#: The seconds that an exact method gets to settle what the method `auto` leaves open.
_EXACT_SECONDS = 10.0
#: A proved bound is cut to this, so that it fits in a float.
_LARGEST_BOUND = 10**300


class FalseClaimError(ValueError):
    """A field of a result says something that is not so."""


def is_at_least(number: float, other: float | Fraction) -> bool:
    """Whether the first number is at least the other, up to rounding."""
    return other <= number + tolerances.BOUND_SHORTFALL * abs(number)


class Evidence:
    """Gathers what is known of one problem and horizon, doing no more work than is asked for."""

    def __init__(self, problem: Problem, horizon: int | None, seed: int, progress: Progress | None) -> None:
        self.problem = problem
        self.horizon = horizon
        self.seed = seed
        self.progress = progress
        self._results: dict[str, Result] = {}
        #: The least bound that the checker has proved from a certificate found by solving again.
        self.least_proved = math.inf

    def proved_bounds(self, certificate: Mapping[str, Any] | None) -> list[float]:
        """The bound that a certificate proves, and then that of its tighter proof, if it has one.

        A proof that is too large to follow gives ∞. Raises FalseClaimError if one claims more than it proves.
        """
        bounds: list[float] = []
        while certificate is not None:
            require(isinstance(certificate, Mapping) and len(bounds) < 2, "one tighter proof at most")
            if self.progress:
                self.progress("verifying the certificate")
            try:
                exact = proved_bound(self.problem, self.horizon, certificate)
            except OutOfReachError:
                proved = math.inf
            else:
                proved = float(min(exact, Fraction(_LARGEST_BOUND)))
                self.expect_proved(certificate.get("bound", proved), proved)
            bounds.append(proved)
            certificate = certificate.get("tighter")
        return bounds

    def expect_proved(self, claimed: float, proved: float) -> None:
        """Raise FalseClaimError if the claimed bound is below the one that the prices prove.

        A tiny bound may be the difference of larger amounts, and carry their rounding. A claim that is too
        low by no more than that is not refuted, though it is not verified either.
        """
        if is_at_least(claimed, proved):
            return
        if proved - claimed > tolerances.CLAIMED_BOUND_CANCELLATION * self._greatest_payoff():
            raise FalseClaimError(
                f"the prices prove a bound of {proved:.12g}, not {claimed:.12g}; is it for this instance?"
            )

    def _greatest_payoff(self) -> float:
        """The most that one play earns, among the arms that lie in some feasible set."""
        values = self.problem.solo_values()
        for arm in np.argsort(-values).tolist():
            only_this_arm = [int(arm == j) for j in range(len(values))]
            with suppress(OutOfReachError):
                if heaviest_set(self.problem.constraint, only_this_arm):
                    return float(values[arm])
        return math.inf  # No arm can be played, so the optimum is 0 and no bound is refuted.

    def result(self, method: str) -> Result:
        """The problem solved again by this method. Each method is run only once."""
        if method not in self._results:
            limit = _EXACT_SECONDS if method == "exact" else None
            self._results[method] = plan(
                self.problem, self.horizon, method, self.seed, time_limit=limit, progress=self.progress
            )
            if self._results[method].interrupted:
                raise KeyboardInterrupt
        return self._results[method]

    def attempts(self) -> Iterator[Result]:
        """The problem solved again, with more and more effort."""
        yield self.result("greedy")
        yield self.result("auto")
        if self.result("auto").status not in ("optimal", "infeasible"):
            yield self.result("exact")

    def prove_by_solving(self, bound: float) -> Proof:
        """Establish a bound by solving the problem again. Raises FalseClaimError if more can be earned."""
        for attempt in self.attempts():
            if not is_at_least(bound, least_earned(attempt)):
                raise FalseClaimError(f"the bound {bound:.9g} is false: {attempt.value:.9g} can be earned")
            if is_at_least(bound, attempt.bound):
                # `attempt.bound` is only the number, and `attempt.upper` holds its certificate too.
                proof = self._prove_from(attempt.upper, bound)
                if proof != "verified" and attempt.rounds:  # `rounds` is its schedule, if it found one.
                    return self._prove_by_state_search(attempt, bound)
                return proof
            if attempt.conflict:  # No schedule meets the quotas, so any number is a bound.
                return "recomputed"
        return "none"

    def _prove_by_state_search(self, result: Result, bound: float) -> Proof:
        """An ILP solver gives no certificate, but with its schedule to beat, a search of the states may."""
        task = Request.of(self.problem, self.horizon, self.seed, Clock(None, self.progress))
        assert result.rounds
        computed = certified_bound(task, task.solver_schedule(result.rounds))
        return self._prove_from(task.user_bound(computed), bound)

    def _prove_from(self, computed: Bound, bound: float) -> Proof:
        """Establish `bound` from the certificate of one that the solvers have just computed."""
        try:
            proved = min(self.proved_bounds(computed.certificate), default=math.inf)
        except FalseClaimError as error:
            raise FalseClaimError(
                f"the solver's own proof fails, so its bound is in doubt: {error}"
            ) from None
        self.least_proved = min(self.least_proved, proved)
        return "verified" if is_at_least(bound, proved) else "recomputed"

    def best_cycle(self, period: int) -> Result | None:
        """The ILP's result for cycles of this period, or None if the ILP does not apply."""
        try:
            return plan(
                self.problem, None, "ilp", period=period, time_limit=_EXACT_SECONDS, progress=self.progress
            )
        except InputError:
            return None


def optimum_proof(problem: Problem, horizon: int | None, optimum: float) -> Proof:
    """How far it can be established that this optimum, which a solver found, is earned and never passed."""
    try:
        evidence = Evidence(problem, horizon, 0, None)
        if not any(proves_optimal(least_earned(attempt), optimum) for attempt in evidence.attempts()):
            return "none"
        return evidence.prove_by_solving(optimum)
    except FalseClaimError as error:
        raise ArithmeticError(f"an optimum failed its check, which is a bug: {error}") from None


def bound_proof(problem: Problem, bound: Bound) -> Proof:
    """How far a bound that the solvers have just computed is established by its certificate."""
    proved = min(Evidence(problem, bound.horizon, 0, None).proved_bounds(bound.certificate), default=math.inf)
    return "verified" if is_at_least(bound.value, proved) else "recomputed"
