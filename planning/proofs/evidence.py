"""What can be established about a bound: by its certificate, or else by solving the problem again."""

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
from planning.model.result import Bound, Result, least_earned, meets
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.rounds import heaviest_set
from planning.runtime.clock import Clock, Progress

Proof = Literal["verified", "recomputed", "none"]

#: The time for an exact method to settle what `auto` leaves open.
SECONDS = 10.0
#: A proved bound is cut to this, so that it fits in a float.
_LARGEST_BOUND = 10**300


class FalseClaimError(ValueError):
    """A field of a result says something that is not so."""


def covers(claimed: float, proved: float | Fraction) -> bool:
    """Whether a claimed bound is at least a proved one, up to rounding."""
    return proved <= claimed + tolerances.BOUND_SHORTFALL * abs(claimed)


class Evidence:
    """Gathers what is known of one problem and horizon, doing no more work than is asked for."""

    def __init__(self, problem: Problem, horizon: int | None, seed: int, progress: Progress | None) -> None:
        self.problem, self.horizon, self.seed, self.progress = problem, horizon, seed, progress
        self._results: dict[str, Result] = {}
        #: The least bound that the checker has proved from a certificate of our own.
        self.least_proved = math.inf

    def verified(self, certificate: Mapping[str, Any] | None) -> list[float]:
        """The bounds that a certificate proves: by its prices, then by its tighter proof. Each must hold."""
        found: list[float] = []
        while certificate is not None:
            require(isinstance(certificate, Mapping) and len(found) < 2, "one tighter proof at most")
            if self.progress:
                self.progress("verifying the certificate")
            try:
                proved = float(
                    min(proved_bound(self.problem, self.horizon, certificate), Fraction(_LARGEST_BOUND))
                )
            except OutOfReachError:
                proved = float("inf")
            else:
                self.expect_proved(certificate.get("bound", proved), proved)
            found.append(proved)
            certificate = certificate.get("tighter")
        return found

    def expect_proved(self, claimed: float, proved: float) -> None:
        """Raise if prices are said to prove less than they do.

        A tiny bound may be the difference of larger amounts, and carry their rounding. That is no lie,
        but neither is it verified.
        """
        if (
            not covers(claimed, proved)
            and proved - claimed > tolerances.CLAIMED_BOUND_CANCELLATION * self._greatest_play()
        ):
            raise FalseClaimError(
                f"the prices prove a bound of {proved:.12g}, not {claimed:.12g}; is it for this instance?"
            )

    def _greatest_play(self) -> float:
        """The most that one play earns, of an arm that can be played."""
        values = self.problem.solo_values()
        for arm in np.argsort(-values).tolist():
            with suppress(OutOfReachError):
                if heaviest_set(self.problem.constraint, [int(arm == j) for j in range(len(values))]):
                    return float(values[arm])
        return math.inf  # The optimum is 0, so no bound can be false.

    def result(self, method: str) -> Result:
        if method not in self._results:
            limit = SECONDS if method == "exact" else None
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

    def proof_of(self, bound: float) -> Proof:
        """For a bound that its certificate does not prove. Raises FalseClaimError if it can be beaten."""
        for again in self.attempts():
            if not covers(bound, least_earned(again)):
                raise FalseClaimError(f"the bound {bound:.9g} is false: {again.value:.9g} can be earned")
            if covers(bound, again.bound):
                proof = self.proof_in(again.upper, bound)
                return self._by_states(again, bound) if proof != "verified" and again.rounds else proof
            if again.conflict:  # Any number bounds what is impossible.
                return "recomputed"
        return "none"

    def _by_states(self, result: Result, bound: float) -> Proof:
        """An ILP solver gives no proof, but with its schedule to beat, a search of the states may."""
        task = Request.of(self.problem, self.horizon, self.seed, Clock(None, self.progress))
        assert result.rounds
        return self.proof_in(
            task.user_bound(certified_bound(task, task.solver_schedule(result.rounds))), bound
        )

    def proof_in(self, found: Bound, bound: float) -> Proof:
        """For a bound that the product has just computed."""
        try:
            proved = min(self.verified(found.certificate), default=float("inf"))
        except FalseClaimError as error:
            raise FalseClaimError(
                f"the solver's own proof fails, so its bound is in doubt: {error}"
            ) from None
        self.least_proved = min(self.least_proved, proved)
        return "verified" if covers(bound, proved) else "recomputed"

    def best_cycle(self, period: int) -> Result | None:
        try:
            return plan(self.problem, None, "ilp", period=period, time_limit=SECONDS, progress=self.progress)
        except InputError:
            return None


def optimum_proof(problem: Problem, horizon: int | None, optimum: float) -> Proof:
    """How far it can be established that this optimum, which a solver found, is earned and never passed."""
    try:
        evidence = Evidence(problem, horizon, 0, None)
        if not any(meets(least_earned(again), optimum) for again in evidence.attempts()):
            return "none"
        return evidence.proof_of(optimum)
    except FalseClaimError as error:
        raise ArithmeticError(f"an optimum failed its check, which is a bug: {error}") from None


def bound_proof(problem: Problem, bound: Bound) -> Proof:
    """For a bound that the product has just computed."""
    proved = min(Evidence(problem, bound.horizon, 0, None).verified(bound.certificate), default=math.inf)
    return "verified" if covers(bound.value, proved) else "recomputed"
