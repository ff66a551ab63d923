"""The time-indexed LP, which has a variable for each arm and round, and the bounds that its duals prove.

The LP's rows come in this order: a copy of the *round model* for each round, then each arm's rows, then the
quotas'. The round model is the set of rows that say which arms may be played together, and what a set
function pays for them. Where those are too many to list, they are added as cuts when a solution breaks them.

The duals of the rounds' rows imply a *price* for a play of each arm in each round, and the duals of the
quotas' rows add *charges* to it. By Lagrangian duality, at any prices no schedule earns more than

    the rounds' revenue + the arms' surplus + the quotas' revenue.

A round's revenue is the most that one feasible set pays at its prices, plus any set function's value. An
arm's surplus is the most that it earns alone, net of prices and charges. The quotas' revenue is Σ dual ·
limit. So the duals need not be optimal for the bound to be true.
"""

import math

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.engine.bounds.time_indexed_lp.primal_dual import PrimalDual
from planning.engine.lp_solution import TimeIndexedSolution
from planning.exact.ilp.formulation import time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import solve_relaxed
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel
from planning.exact.states.values import backward_pass_cost, surplus_and_plays
from planning.model.certificate import DualBound
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.average_round import certificate_of
from planning.relaxation.linear import best_sets_total
from planning.relaxation.quotas import add_quota_charges, charges_by_round
from planning.relaxation.solve import relaxation_bound
from relaxations.hull import round_to_grid

NAME = "time-indexed lp"
#: Estimated nanoseconds, for each nonzero coefficient, to build, sort and scale the program.
_BUILD_NS = 300
#: Estimated nanoseconds, for each nonzero coefficient, to turn the duals into a bound.
_BOUND_NS = 40


def prices_from_round_duals(task: Task, block: RoundBlock, round_duals: Floats) -> tuple[Floats, float]:
    """Return the prices that these duals imply, and the revenue of all the rounds at those prices.

    `block` holds one round's rows, and `round_duals` is rounds × those rows. The prices are arms × rounds, or
    1 × rounds under a plain limit of k arms, where all arms pay the same.
    """
    instance = task.instance
    constraint = instance.constraint
    prices, revenue = block.prices_from_duals(round_duals.T)
    if instance.additive and instance.k:
        return prices[:1], instance.k * float(prices[0].sum())
    if instance.additive and constraint.priceable and constraint.exact:
        # The constraint can find each round's best set quickly and exactly, which is tighter than its rows.
        prices = round_to_grid(prices)
        task.clock.count(prices.size * constraint.cost)
        return prices, best_sets_total(instance, prices.T)
    return prices, revenue


class TimeIndexedProgram:
    """The LP and its solver's present point. The caller runs `solver.advance`, and may stop at any time."""

    def __init__(self, task: Task, round_model: RoundModel) -> None:
        assert task.horizon
        #: The arms and rounds that the program decides, which here are all of them.
        self._frame = Frame.whole(task.instance, task.horizon, cyclic=False)
        self.round_model = round_model
        self.program = time_indexed_formulation(round_model.block, self._frame).program
        zero_values = np.zeros(len(self.program.gains))
        zero_duals = np.zeros(len(self.program.limits))
        self.solver = PrimalDual(self.program, zero_values, zero_duals)
        task.clock.count(_BUILD_NS * self.program.nonzeros)

    def _by_arm_and_round(self, by_variable: Floats) -> Floats:
        """Return the entries of the play variables, which come first, as an arms × rounds array."""
        return by_variable[: self._frame.free.size].reshape(self._frame.free.shape)

    def _round_duals(self) -> Floats:
        """Return the duals of the rounds' rows, as an array of rounds × the round model's rows."""
        shape = self._frame.length, len(self.round_model.block.limits)
        return self.solver.duals[: math.prod(shape)].reshape(shape)

    def _quota_duals(self) -> Floats:
        """Return the duals of the quotas' rows, which come last."""
        duals = self.solver.duals
        quota_rows = self._frame.quotas
        count = len(quota_rows.limits) if quota_rows else 0
        return duals[len(duals) - count :]

    def _quota_charges(self) -> Charges:
        quota_rows = self._frame.quotas
        if quota_rows is None:
            return Charges((), np.zeros((1, 1)), 0.0)
        return charges_by_round(quota_rows, self._quota_duals(), self._frame.free.shape)

    def add_cuts(self, task: Task, work: float) -> bool:
        """Spend up to `work` on finding rows that the present point breaks. Return whether any was added.

        A cut that is found in one round is added to every round. The solver goes on from its present point.
        """
        plays_by_round = self._by_arm_and_round(self.solver.values).T
        round_duals = self._round_duals()
        other_duals = self.solver.duals[round_duals.size :]
        old_model = self.round_model
        # The work may not cover every round, so the rounds are taken in a random order.
        order = np.random.default_rng(len(old_model.cuts)).permutation(len(plays_by_round))
        self.round_model = old_model.with_violated_cuts(plays_by_round[order], task.clock, work)
        if self.round_model is old_model:
            return False
        new_cuts = len(self.round_model.cuts) - len(old_model.cuts)
        round_duals = np.pad(round_duals, ((0, 0), (0, new_cuts)))
        self.program = time_indexed_formulation(self.round_model.block, self._frame).program
        self.solver = PrimalDual(self.program, self.solver.values, np.append(round_duals, other_duals))
        task.clock.count(_BUILD_NS * self.program.nonzeros)
        return True

    def solution(self) -> TimeIndexedSolution:
        """Return the present point, in the form in which other steps read it."""
        dual_bound, reduced_costs = self.program.dual_bound(self.solver.duals)
        greatest_gain = float(np.abs(self.program.gains).max())
        margin = (
            tolerances.REDUCED_COST_BOUND_MARGIN * abs(dual_bound)
            + tolerances.REDUCED_COST_GAIN_MARGIN * greatest_gain
        )
        # Forcing a play whose reduced cost is negative lowers the bound by that much.
        bounds_if_played = dual_bound + margin + np.minimum(self._by_arm_and_round(reduced_costs), 0)
        plays = self._by_arm_and_round(self.solver.values)
        return TimeIndexedSolution(
            plays, bounds_if_played, self._quota_duals(), self._quota_charges(), self._round_duals()
        )

    def bound(self, task: Task) -> tuple[DualBound, Floats]:
        """Return the Lagrangian bound at the present duals, and its prices."""
        horizon = self._frame.length
        curves = self._frame.curves
        prices, round_revenue = prices_from_round_duals(task, self.round_model.block, self._round_duals())
        full_prices = prices + self._quota_charges().per_play
        surplus, _ = surplus_and_plays(curves, full_prices, horizon, task.instance.min_gaps)
        task.clock.count(_BOUND_NS * self.program.nonzeros + backward_pass_cost(curves, horizon))
        return self._complete_bound(task, prices, round_revenue + surplus), prices

    def _complete_bound(self, task: Task, prices: Floats, value: float) -> DualBound:
        """Add the quotas' revenue to `value`, and attach a certificate if one can be written."""
        relaxation = relaxation_bound(task)
        charges = self._quota_charges()
        duals_without_cuts = self._round_duals().T[: len(self.round_model.listed.rows)]
        certificate = certificate_of(task.instance, prices, duals_without_cuts, value)
        if certificate is None:
            return relaxation.lowered(value + charges.total, NAME)
        bound = DualBound(value, NAME, certificate, relaxation.rates, relaxation.prices)
        return add_quota_charges(bound, charges)

    def solve_by_simplex(self, task: Task) -> tuple[DualBound, Floats] | None:
        """Solve the LP with HiGHS. Return its bound and prices, or None if HiGHS finds no optimum.

        This suits a small program, because it calls nothing that Numba would have to compile.
        """
        optimum = solve_relaxed(self.program)
        if optimum is None:
            return None
        values, duals = optimum
        self.solver = PrimalDual(self.program, values, duals)
        prices, _ = self.round_model.block.prices_from_duals(self._round_duals().T)
        if task.instance.additive and task.instance.k:
            prices = prices[:1]
        # The LP's dual bound is at least the Lagrangian bound at these prices, so it can stand in for it.
        dual_bound, _ = self.program.dual_bound(self.solver.duals)
        return self._complete_bound(task, prices, dual_bound - self._quota_charges().total), prices
