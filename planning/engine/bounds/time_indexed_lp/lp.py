"""The LP with a variable for each arm and round. Its duals come to a price for each arm and round.

At any such prices, the best set of each round plus each arm's best plays, net of them, bound the horizon.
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
from relaxations.hull import on_grid

NAME = "time-indexed lp"
#: To build, sort and scale one coefficient; and to read a bound off it.
_BUILD_NS, _READ_NS = 300, 40


def prices_of(task: Task, block: RoundBlock, duals: Floats) -> tuple[Floats, float]:
    """Arms × rounds prices from the duals of each round's rows, and the most that all rounds can collect."""
    instance, constraint = task.instance, task.instance.constraint
    prices, collected = block.prices_from_duals(duals.T)
    if instance.additive and instance.k:
        return prices[:1], instance.k * float(prices[0].sum())
    if instance.additive and constraint.priceable and constraint.exact:
        prices = on_grid(prices)
        task.clock.count(prices.size * constraint.cost)
        return prices, best_sets_total(instance, prices.T)
    return prices, collected


class TimeIndexedProgram:
    """Solved a number of steps at a time. Where the rules are not complete, cuts are added on the way."""

    def __init__(self, task: Task, rules: RoundModel) -> None:
        assert task.horizon
        self._frame, self.round_model = Frame.whole(task.instance, task.horizon, cyclic=False), rules
        self.program = time_indexed_formulation(rules.block, self._frame).program
        blank = np.zeros(len(self.program.gains)), np.zeros(len(self.program.limits))
        self.solver = PrimalDual(self.program, *blank)
        task.clock.count(_BUILD_NS * self.program.nonzeros)

    def _by_cell(self, values: Floats) -> Floats:
        return values[: self._frame.free.size].reshape(self._frame.free.shape)

    def _split_duals(self) -> tuple[Floats, Floats]:
        """The duals of the rounds' rows, a round to a row, and the others."""
        shape, duals = (self._frame.length, len(self.round_model.block.limits)), self.solver.duals
        return duals[: math.prod(shape)].reshape(shape), duals[math.prod(shape) :]

    def add_cuts(self, task: Task, work: float) -> bool:
        """Cut off the present point, if that can be done. The steps go on from where they were."""
        plays, (own, others) = self._by_cell(self.solver.values).T, self._split_duals()
        order = np.random.default_rng(len(self.round_model.cuts)).permutation(len(plays))
        before, self.round_model = (
            self.round_model,
            self.round_model.with_violated_cuts(plays[order], task.clock, work),
        )
        if self.round_model is before:
            return False
        padded = np.pad(own, ((0, 0), (0, len(self.round_model.cuts) - len(before.cuts))))
        self.program = time_indexed_formulation(self.round_model.block, self._frame).program
        self.solver = PrimalDual(self.program, self.solver.values, np.append(padded, others))
        task.clock.count(_BUILD_NS * self.program.nonzeros)
        return True

    def solution(self) -> TimeIndexedSolution:
        total, net = self.program.dual_bound(self.solver.duals)
        rounding = tolerances.REDUCED_COST_BOUND_MARGIN * abs(
            total
        ) + tolerances.REDUCED_COST_GAIN_MARGIN * float(np.abs(self.program.gains).max())
        ceilings = total + rounding + np.minimum(self._by_cell(net), 0)
        plays = self._by_cell(self.solver.values)
        return TimeIndexedSolution(
            plays, ceilings, self._quota_duals(), self._charges(), self._split_duals()[0]
        )

    def _quota_duals(self) -> Floats:
        duals, rows = self.solver.duals, self._frame.quotas
        return duals[len(duals) - (len(rows.limits) if rows else 0) :]

    def _charges(self) -> Charges:
        if (rows := self._frame.quotas) is None:
            return Charges((), np.zeros((1, 1)), 0.0)
        return charges_by_round(rows, self._quota_duals(), self._frame.free.shape)

    def bound(self, task: Task) -> tuple[DualBound, Floats]:
        """The bound at the present duals, and its prices."""
        horizon, curves = self._frame.length, self._frame.curves
        prices, collected = prices_of(task, self.round_model.block, self._split_duals()[0])
        charges = self._charges()
        paid = prices + charges.per_play
        value = collected + surplus_and_plays(curves, paid, horizon, task.instance.min_gaps)[0]
        task.clock.count(_READ_NS * self.program.nonzeros + backward_pass_cost(curves, horizon))
        return self._certified(task, prices, value), prices

    def _certified(self, task: Task, prices: Floats, value: float) -> DualBound:
        """`value` leaves out what the quotas collect."""
        lp, charges = relaxation_bound(task), self._charges()
        duals = self._split_duals()[0].T[: len(self.round_model.listed.rows)]
        if (certificate := certificate_of(task.instance, prices, duals, value)) is None:
            return lp.lowered(value + charges.total, NAME)
        return add_quota_charges(DualBound(value, NAME, certificate, lp.rates, lp.prices), charges)

    def by_simplex(self, task: Task) -> tuple[DualBound, Floats] | None:
        """The optimum of a small program and its prices, from HiGHS, with nothing to compile."""
        if (solution := solve_relaxed(self.program)) is None:
            return None
        self.solver = PrimalDual(self.program, *solution)
        prices = self.round_model.block.prices_from_duals(self._split_duals()[0].T)[0]
        prices = prices[:1] if task.instance.additive and task.instance.k else prices
        # The rounds and the arms, each left to itself, earn no more than they do in the LP.
        total = self.program.dual_bound(self.solver.duals)[0]
        return self._certified(task, prices, total - self._charges().total), prices
