"""The time-indexed bound, where each recharging arm keeps the upper limits on its plays in its own state.

The LP holds a limit only on average, so an arm may mix a schedule of a few rested plays with a burst of
tired ones. A state forbids the burst. The LP's duals then suit no longer, and subgradient steps move them.
"""

import math
from dataclasses import replace

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.overlap.shared_data import parts_of
from planning.engine.bounds.time_indexed_lp.lp import prices_of
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.step import Slice, Step
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.states.graph import StateGraph, explore
from planning.exact.states.longest_path import best_path
from planning.exact.states.quota_automata import binding_quotas
from planning.exact.states.space import StateSpace
from planning.model.certificate import DualBound, GroupShare
from planning.model.features import HISTORY, HORIZON, QUOTAS, RECHARGING, WITH_QUOTAS
from planning.model.rules.quota_table import UNLIMITED
from planning.model.solver_protocol import Task
from planning.relaxation.average_round import certificate_of
from planning.relaxation.quotas import add_quota_charges, charges_by_round
from planning.relaxation.solve import relaxation_bound, solve_relaxation
from planning.runtime.clock import WORK_UNIT_NS

NAME = "own limits"
#: The most edges of one arm's graph. Past that, its limits are only priced.
_MOST_EDGES = 5000
#: The Python around one arm's best plays; and to list its states.
ARM_NS, _BUILD_NS = 50_000, 2_000_000
#: A step's length falls from the first share of a typical play, by the second factor in all.
_FIRST_STEP, _DECAY = 0.04, 0.02
#: The weight of the latest excess of plays in the direction of a step.
_MEMORY = 0.3
#: Fewer subgradient steps than this seldom beat the LP; and one arm's round takes about this long.
_LEAST_STEPS, _ROUND_NS = 150, 500


def _graph(task: Task, arm: int) -> tuple[StateSpace, StateGraph] | None:
    instance, calendar, arms = task.instance, task.instance.quotas, np.array([arm])
    held = (calendar.upper < UNLIMITED) & ~calendar.listed & ~calendar.recurs
    capping = [quota for quota in binding_quotas(instance, arms, task.horizon) if held[quota]]
    task.clock.count(_BUILD_NS)
    for quotas, edges in ((capping, _MOST_EDGES), ([], math.inf)):
        space = StateSpace.of(instance, arms, task.horizon, twins=False, quotas=quotas)
        if space and (graph := explore(space, space.curves.start_age, task.clock, task.memory_limit, edges)):
            return space, graph
    return None


class OwnLimitsBound:
    def __init__(self, task: Task) -> None:
        self._graphs = [own for arm in range(task.instance.size) if (own := _graph(task, arm))]
        self._frame = Frame.whole(task.instance, task.horizon or 0, cyclic=False)

    def _alone(self, task: Task, paid: Floats) -> tuple[float, Floats]:
        """The most that the arms earn at these prices, and their plays."""
        total, plays = 0.0, np.zeros(paid.shape)
        task.clock.count(ARM_NS * len(paid))
        for (space, graph), prices, own in zip(self._graphs, paid, plays, strict=True):
            by_round = -np.outer(prices, space.holds[:, 0])
            if (found := best_path(graph, graph.rewards, by_round, len(prices), task.clock)) is None:
                return math.inf, plays
            total, own[:] = total + found[0], space.holds[graph.moves[found[1]], 0]
        return total, plays

    def _descent(
        self, task: Task, block: RoundBlock, cells: TimeIndexedSolution, work: float
    ) -> tuple[Floats, Floats]:
        """The best duals that are found for the rounds' rows and for the quotas'."""
        rows, shape, began = self._frame.quotas, self._frame.free.shape, task.clock.work
        assert rows
        # An arm's own limit needs no price once its state holds it.
        held = np.isin(rows.quotas, [quota for space, _ in self._graphs for quota in space.quotas])
        priced = ~(held & (task.instance.quotas.sizes[rows.quotas] == 1) & (rows.signs > 0))
        scales = priced / np.sqrt(np.maximum(1, np.bincount(rows.rows, minlength=len(priced))))
        matrix = np.zeros((len(block.limits), block.size + len(block.gains)))
        np.add.at(matrix, (block.rows, block.columns), block.entries)
        # A row with variables other than plays keeps its dual.
        weights = ~matrix[:, block.size :].any(axis=1) / np.abs(matrix).max(axis=1, initial=1e-300) ** 2
        rounds = np.pad(cells.round_duals, ((0, 0), (0, len(block.limits) - cells.round_duals.shape[1])))
        quotas, least = cells.quota_duals * priced, math.inf
        best, drifts = (rounds, quotas), (np.zeros_like(rounds), np.zeros_like(quotas))
        while task.clock.work < work and not task.clock.expired:
            prices, collected = block.prices_from_duals(rounds.T)
            charged = totals_by(rows.cells, rows.entries * quotas[rows.rows], math.prod(shape))
            alone, plays = self._alone(task, prices + charged.reshape(shape))
            if (value := alone + collected + float(np.sum(quotas * rows.limits))) < least:
                least, best = value, (rounds, quotas)
            used = np.einsum("ra,at->tr", matrix[:, : block.size], plays)
            counted = totals_by(rows.rows, rows.entries * plays.ravel()[rows.cells], len(quotas))
            for drift, excess in zip(drifts, (used - block.limits, counted - rows.limits), strict=True):
                drift += _MEMORY * (excess - drift)
            step = (
                _FIRST_STEP
                * solve_relaxation(task).typical_payoff
                * _DECAY ** ((task.clock.work - began) / (work - began))
            )
            rounds = np.maximum(0, rounds + step * weights * drifts[0])
            quotas = np.maximum(0, quotas + step * scales * drifts[1])
        return best

    def bound(
        self, task: Task, block: RoundBlock, cells: TimeIndexedSolution, work: float
    ) -> DualBound | None:
        """From the LP's duals, until the clock has counted `work`. None if no arm's state holds a limit."""
        instance, rows, lp = task.instance, self._frame.quotas, relaxation_bound(task)
        held = [space for space, _ in self._graphs if space.quotas]
        if not (held and rows and len(self._graphs) == instance.size):
            return None
        rounds, quotas = self._descent(task, block, cells, work)
        prices, collected = prices_of(task, block, rounds)
        charges = charges_by_round(rows, quotas, self._frame.free.shape)
        paid = prices + charges.per_play
        value = (
            collected + self._alone(task, paid)[0] + tolerances.OWN_LIMITS_MARGIN * float(np.abs(paid).sum())
        )
        if value == math.inf or not (plain := certificate_of(instance, prices, rounds.T, value)):
            return None
        groups = [GroupShare(own.arms, np.ones(1), np.zeros(1), {}, quotas=own.quotas) for own in held]
        return add_quota_charges(
            DualBound(value, NAME, replace(plain, groups=groups), lp.rates, lp.prices), charges
        )


class OwnLimits(Step):
    name, supports, needs = NAME, RECHARGING | HISTORY | QUOTAS, (HORIZON, WITH_QUOTAS)

    _limits: OwnLimitsBound | None = None
    _done = False

    def applies(self, task: Task) -> bool:
        # A blocking arm's rows are intervals, so the LP already holds its limits exactly.
        return super().applies(task) and not task.instance.blocks and parts_of(task.instance) is not None

    def next_slice(self, best: BestKnown) -> Slice | None:
        if best.bound_is_optimum or self._done or not best.lp_solution:
            return None
        step = best.task.instance.size * (ARM_NS + _ROUND_NS * (best.task.horizon or 0))
        return self.growing_slice(_LEAST_STEPS * step / WORK_UNIT_NS)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        assert best.lp_solution and best.round_model
        self._limits = self._limits or OwnLimitsBound(task)
        bound = self._limits.bound(task, best.round_model.block, best.lp_solution, work)
        self._done = bound is None
        return Findings(bound=bound)
