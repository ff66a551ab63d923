"""Checks the claim that no schedule meets the quotas.

If all rewards are set to 0, every schedule earns 0. A proved bound below 0 then shows that there is no
schedule. A result's *conflict* names the quotas that cannot be met together, the horizon within which that
shows, and perhaps a certificate of such a bound.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from planning.model.limits import MAX_HORIZON
from planning.model.problems import Blocking, Problem, instance_of
from planning.model.rules.quotas import Quota
from planning.proofs.evidence import Evidence, FalseClaimError, Proof
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.bound import CHECKED_FEATURES
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.numbers import OutOfReachError

#: The share of its usual work that the checker spends on trying every schedule, as that may be hopeless.
_SEARCH_EFFORT = 0.1


def _without_rewards(problem: Problem, quotas: Sequence[Quota]) -> Problem:
    """The same arms under these quotas, earning nothing."""
    instance = instance_of(problem)
    settings: Any = {
        "names": problem.names,
        "history": instance.history,
        "quotas": [quota.undated() for quota in quotas],
    }
    return Blocking([0] * instance.size, instance.min_age, instance.constraint, **settings)


def can_be_met(problem: Problem, horizon: int | None) -> bool:
    """Whether the checker's search of all states leaves it possible to meet the quotas.

    False is a proof. So is True over a horizon, but not in the long run, where the search only penalises a
    missed minimum. Raises OutOfReachError if there are too many states.
    """
    unpaid = _without_rewards(problem, problem.quotas)
    instance = instance_of(unpaid)
    # Where plays can be dropped from a round, only the arms that some lower limit counts are of any help.
    arms = instance.quotas.required_arms if instance.constraint.hereditary else np.arange(instance.size)
    if not len(arms):
        return True
    # This certificate has no prices, and makes the checker solve these arms together under their quotas.
    _, quotas = instance.quotas.quotas_of_arms(arms)
    group: dict[str, Any] = {"arms": arms.tolist(), "quotas": np.unique(quotas).tolist()}
    if horizon:  # The pruned search returns its target, −1, if no schedule earns more.
        group["pruned"] = {"prices": [[0]], "bound": -1}
    certificate = {"type": "arm_prices", "prices": [0] * instance.size, "groups": [group]}
    return proved_bound(unpaid, horizon, certificate, _SEARCH_EFFORT) >= 0


def _read_conflict(evidence: Evidence, conflict: Any) -> tuple[Problem, int | None]:
    """The problem with no rewards and only the conflict's quotas, and the horizon over which to test it."""
    problem, horizon = evidence.problem, evidence.horizon
    count = len(problem.quotas)
    if not isinstance(conflict, Mapping):
        raise FalseClaimError("the conflict is not an object")
    quotas = conflict.get("quotas", list(range(count)))
    if not (isinstance(quotas, list) and all(type(j) is int and 0 <= j < count for j in quotas)):
        raise FalseClaimError("the conflict names quotas that the problem does not have")
    # A conflict may show in a shorter horizon: in the first rounds of the result's own, or in any stretch of
    # a cycle. That counts only if each of its quotas must already be met within so many rounds.
    within = conflict.get("horizon", horizon)
    shows_early = (
        type(within) is int
        and 1 <= within <= (horizon or MAX_HORIZON)
        and all(instance_of(problem).quotas.binding_within(within, horizon or within)[quotas])
    )
    if not (shows_early or within == horizon):
        raise FalseClaimError(f"the conflict is for a horizon of {within!r}, and the result is not")
    return _without_rewards(problem, [problem.quotas[j] for j in quotas]), within if shows_early else horizon


def proof_of_conflict(evidence: Evidence, conflict: Any) -> Proof:
    """Establish a conflict by its certificate, or else by the checker's search, or else by the solvers.

    Raises FalseClaimError if the quotas that it names can be met.
    """
    unpaid, horizon = _read_conflict(evidence, conflict)
    # A feature that the checker does not know is lost in the problem without rewards, so it is tested here.
    if not instance_of(evidence.problem).features <= CHECKED_FEATURES:
        return "none"
    certificate = conflict.get("certificate")
    if certificate is not None:
        require(isinstance(certificate, Mapping), "to be an object")
        with suppress(OutOfReachError):
            if proved_bound(unpaid, horizon, certificate) < 0:
                return "verified"
    refutation = FalseClaimError("the status is infeasible, but the quotas that it names can be met")
    with suppress(OutOfReachError):
        if not can_be_met(unpaid, horizon):
            return "verified"
        if horizon:
            raise refutation
    for attempt in Evidence(unpaid, horizon, evidence.seed, evidence.progress).attempts():
        if attempt.value is not None:
            raise refutation
        if attempt.conflict:
            return "recomputed"
    return "none"
