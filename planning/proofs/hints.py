"""What the solvers can tell the checker. Nothing here is trusted: a mistake can only make a proof fail."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.ilp.one_round import RoundBlock, round_rows
from planning.exact.states.decisions import optimal_decisions
from planning.exact.states.graph import StateGraph
from planning.exact.states.mean_cycle import MeanCycle
from planning.model.canonical_order import is_built_in, reordered
from planning.model.certificate import Certificate
from planning.model.problems import Problem, instance_of
from planning.model.solver_protocol import Task
from planning.proofs.trusted import bound
from planning.proofs.trusted.certificate import numbers, require
from planning.proofs.trusted.graphs import Edges
from planning.relaxation.average_round import certificate_of
from planning.runtime.clock import Clock

#: The work allowed for the values of a policy's states.
_POLICY_WORK = 30.0
#: Values whose differences are whole numbers keep them when rounded down, unless they lie at a whole number.
_OFF_WHOLE = 1 / np.pi


def state_values(edges: Edges) -> Floats:
    """Whole numbers under which no step earns more than the best cycle's mean, rounded up."""
    keys = np.zeros((len(edges.starts) - 1, 0), np.int64)
    targets = edges.targets.astype(np.int32)
    moves = edges.moves.astype(np.int32)
    rewards = edges.rewards.astype(np.float64)
    values = MeanCycle(StateGraph(edges.starts, targets, moves, rewards, keys)).solve(rewards, Clock()).values
    return np.floor(values + _OFF_WHOLE)


class SolverHints:
    for_graph = staticmethod(state_values)

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def for_policy(self, arms: list[int]) -> Floats | None:
        own = instance_of(self._problem)
        found = optimal_decisions(
            Task(reordered(own, np.array(arms)).instance if is_built_in(own) else own), _POLICY_WORK
        )
        return found.values if found else None


def _modern(problem: Problem, certificate: Mapping[str, Any]) -> Mapping[str, Any]:
    """The first release also gave a price for each row of an LP. Those come to prices by arm, and levels."""
    if certificate.get("type") != "row_prices":
        return certificate
    block = RoundBlock.of(round_rows(instance_of(problem), outline=True))
    duals = numbers(certificate.get("prices"), "a price for each row", block.limits.shape)
    require(duals.min(initial=0) >= 0, "prices ≥ 0")
    prices = block.prices_from_duals(duals)[0]
    claimed = float(numbers(certificate.get("bound", 1), "a finite bound", ()))
    return (
        certificate_of(instance_of(problem), prices, duals, claimed) or Certificate(claimed, prices)
    ).to_dict()


def proved_bound(
    problem: Problem, horizon: int | None, certificate: Mapping[str, Any], patience: float = 1
) -> Fraction:
    """The bound that a certificate proves, with the solvers' help."""
    return bound.proved_bound(problem, horizon, _modern(problem, certificate), SolverHints(problem), patience)
