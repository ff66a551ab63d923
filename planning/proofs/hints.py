"""What the solvers can tell the checker in `trusted`. A mistake here can only make a proof fail.

To bound a long-run average, the checker needs a value h for each state of a few arms. No cycle then averages
more than the greatest reward + h(next state) − h(state) of any move. Any values give a true bound, and the
solvers' relative values give the least.
"""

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
from planning.proofs.trusted.certificate import read_numbers, require
from planning.proofs.trusted.graphs import Edges
from planning.relaxation.average_round import certificate_of
from planning.runtime.clock import Clock

#: The counted work allowed for the values of states under random delays. A unit takes about a second.
_POLICY_WORK = 30.0
#: This is added to the states' values before they are rounded down. Values that differ by integers then still
#: do, since an irrational offset keeps them away from the integers, where float error would tip some over.
_ROUNDING_OFFSET = 1 / np.pi


def state_values(edges: Edges) -> Floats:
    """Integer values of the states under which no move gains more than the best cycle's mean, rounded up."""
    no_keys = np.zeros((len(edges.starts) - 1, 0), np.int64)  # The solver need not know what a state holds.
    targets = edges.targets.astype(np.int32)
    moves = edges.moves.astype(np.int32)
    rewards = edges.rewards.astype(np.float64)
    graph = StateGraph(edges.starts, targets, moves, rewards, no_keys)
    values = MeanCycle(graph).solve(rewards, Clock()).values
    return np.floor(values + _ROUNDING_OFFSET)


class SolverHints:
    """The checker's `Hints`, from the exact solvers."""

    for_graph = staticmethod(state_values)

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def for_policy(self, arms: list[int]) -> Floats | None:
        """The values of these arms' states under random delays, or None if they take too much work."""
        instance = instance_of(self._problem)
        if is_built_in(instance):  # A user's constraint or function cannot be reordered.
            instance = reordered(instance, np.array(arms)).instance
        decisions = optimal_decisions(Task(instance), _POLICY_WORK)
        return decisions.values if decisions else None


def _convert_row_prices(problem: Problem, certificate: Mapping[str, Any]) -> Mapping[str, Any]:
    """The certificate in a form that the checker reads.

    Files of the first release may have the type "row_prices", with a dual for each row of one round's LP.
    """
    if certificate.get("type") != "row_prices":
        return certificate
    instance = instance_of(problem)
    # The rows are those of the LP: the constraint's outline, a few inequalities that all feasible sets
    # satisfy, and then the set function's rows.
    block = RoundBlock.of(round_rows(instance, outline=True))
    duals = read_numbers(certificate.get("prices"), "a price for each row", block.limits.shape)
    require(duals.min(initial=0) >= 0, "prices ≥ 0")
    prices = block.prices_from_duals(duals)[0]
    claimed = float(read_numbers(certificate.get("bound", 1), "a finite bound", ()))
    converted = certificate_of(instance, prices, duals, claimed) or Certificate(claimed, prices)
    return converted.to_dict()


def proved_bound(
    problem: Problem, horizon: int | None, certificate: Mapping[str, Any], effort: float = 1
) -> Fraction:
    """The bound that a certificate proves, with the solvers' help. `effort` scales the checker's limits."""
    certificate = _convert_row_prices(problem, certificate)
    return bound.proved_bound(problem, horizon, certificate, SolverHints(problem), effort)
