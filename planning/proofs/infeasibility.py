"""The claim that no schedule meets the quotas."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from planning.model.limits import MAX_HORIZON
from planning.model.problems import Blocking, Problem, instance_of
from planning.model.rules.quotas import Quota
from planning.proofs.evidence import Evidence, FalseClaimError, Proof
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.bound import CHECKED
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.numbers import OutOfReachError

#: The share of its usual work that the checker spends on trying every schedule, as that may be hopeless.
_PATIENCE = 0.1


def _unpaid(problem: Problem, quotas: Sequence[Quota]) -> Problem:
    """The same arms under these quotas, earning nothing."""
    own = instance_of(problem)
    rules: Any = {"names": problem.names, "history": own.history, "quotas": [q.undated() for q in quotas]}
    return Blocking([0] * own.size, own.min_age, own.constraint, **rules)


def can_be_met(problem: Problem, horizon: int | None) -> bool:
    """Whether the checker finds a bound of 0 for one group that keeps all quotas, if nothing is earned.

    Where plays can be dropped from a round, an arm that no lower limit counts is no help.
    """
    own = instance_of(bare := _unpaid(problem, problem.quotas))
    if not len(arms := own.quotas.owed if own.constraint.hereditary else np.arange(own.size)):
        return True
    search = {"pruned": {"prices": [[0]], "bound": -1}} if horizon else {}
    group = {"arms": arms.tolist(), "quotas": np.unique(own.quotas.of_arms(arms)[1]).tolist(), **search}
    certificate = {"type": "arm_prices", "prices": [0] * own.size, "groups": [group]}
    return proved_bound(bare, horizon, certificate, _PATIENCE) >= 0


def _conflicting(evidence: Evidence, conflict: Any) -> tuple[Problem, int | None]:
    """Arms that earn nothing under the quotas that are said to conflict, and the horizon within which."""
    problem, own = evidence.problem, instance_of(evidence.problem)
    count, horizon = len(problem.quotas), evidence.horizon
    if not isinstance(conflict, Mapping):
        raise FalseClaimError("the conflict is not an object")
    quotas, within = conflict.get("quotas", list(range(count))), conflict.get("horizon", horizon)
    if not (isinstance(quotas, list) and all(type(j) is int and 0 <= j < count for j in quotas)):
        raise FalseClaimError("the conflict names quotas that the problem does not have")
    # Any stretch of a cycle is a schedule from rest, and a horizon's conflict may show in its first rounds.
    stretch = type(within) is int and 1 <= within <= (horizon or MAX_HORIZON)
    stretch = stretch and all(own.quotas.binding_within(within, horizon or within)[quotas])
    if not (stretch or within == horizon):
        raise FalseClaimError(f"the conflict is for a horizon of {within!r}, and the result is not")
    return _unpaid(problem, [problem.quotas[j] for j in quotas]), within if stretch else horizon


def proof_of_conflict(evidence: Evidence, conflict: Any) -> Proof:
    """Raises FalseClaimError if the quotas that it names can be met."""
    bare, horizon = _conflicting(evidence, conflict)
    if not instance_of(evidence.problem).features <= CHECKED:  # The bare problem would not show it.
        return "none"
    with suppress(OutOfReachError):
        if (certificate := conflict.get("certificate")) is not None:
            require(isinstance(certificate, Mapping), "to be an object")
            if proved_bound(bare, horizon, certificate) < 0:  # Yet any schedule would earn 0.
                return "verified"
    met = FalseClaimError("the status is infeasible, but the quotas that it names can be met")
    with suppress(OutOfReachError):
        if not can_be_met(bare, horizon):
            return "verified"
        if horizon:
            raise met
    for again in Evidence(bare, horizon, evidence.seed, evidence.progress).attempts():
        if again.value is not None:
            raise met
        if again.conflict:
            return "recomputed"
    return "none"
