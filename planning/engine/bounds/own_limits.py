"""The step `own limits`: a Lagrangian bound in which each recharging arm obeys its quotas' upper limits.

The time-indexed LP, which has a variable for each arm and round, holds a limit such as "at most 2 plays in
any 7 rounds" only on average. So an arm may mix a schedule of a few well-rested plays with a burst of plays
that breaks the limit. Here each arm is solved alone, as a longest path in its *state graph*. A state holds
the arm's age (the rounds since its last play) and the recent plays that its limits count, which rules the
burst out.

The rows that tie the arms together are priced. These are each round's constraint and the remaining quotas.
For any duals of those rows, no schedule earns more than

    Σ dual · limit + the sum over the arms of their best earnings, net of the prices that the duals imply.

The duals start from the LP's, and subgradient steps improve them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, totals_by
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.overlap.shared_data import supports_groups
from planning.engine.bounds.time_indexed_lp.lp import prices_from_round_duals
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
from planning.model.rules.quota_table import UNLIMITED, QuotaRows
from planning.model.solver_protocol import Task
from planning.relaxation.average_round import certificate_of
from planning.relaxation.quotas import add_quota_charges, charges_by_round
from planning.relaxation.solve import relaxation_bound, solve_relaxation
from planning.runtime.clock import WORK_UNIT_NS

NAME = "own limits"
#: The most edges in one arm's graph. If its limits would make more, they are priced instead.
_MAX_EDGES = 5000
#: Estimated nanoseconds to build one arm's graph.
_BUILD_GRAPH_NS = 2_000_000
#: Estimated nanoseconds of Python overhead in finding one arm's longest path.
_PATH_OVERHEAD_NS = 50_000
#: Estimated nanoseconds for each round of that path.
_PATH_ROUND_NS = 500
#: The first step size, as a share of a typical play's payoff.
_FIRST_STEP_SIZE = 0.04
#: The step size falls geometrically, and ends at this share of the first.
_STEP_SIZE_DECAY = 0.02
#: The direction of a step is a moving average of subgradients, in which the latest has this weight.
_LATEST_WEIGHT = 0.3
#: The fewest subgradient iterations in a slice. Fewer seldom beat the LP.
_MIN_ITERATIONS = 150
#: A row with no coefficient at all is taken to have one of this size.
_TINY_COEFFICIENT = 1e-300


class _ArmGraph(NamedTuple):
    """One arm's states and their graph. `space.quotas` lists the quotas that the states track."""

    space: StateSpace
    graph: StateGraph


def _build_arm_graph(task: Task, arm: int) -> _ArmGraph | None:
    """Build the arm's graph with its upper limits, or failing that without. None if neither can be built."""
    instance = task.instance
    quotas = instance.quotas
    arms = np.array([arm])
    # A quota can be tracked if it has an upper limit, counts every round, and has no minimum per window.
    trackable = (quotas.upper < UNLIMITED) & ~quotas.listed & ~quotas.has_window_minimum
    upper_limits = [quota for quota in binding_quotas(instance, arms, task.horizon) if trackable[quota]]
    task.clock.count(_BUILD_GRAPH_NS)
    for tracked, max_edges in ((upper_limits, _MAX_EDGES), ([], math.inf)):
        space = StateSpace.of(instance, arms, task.horizon, twins=False, quotas=tracked)
        if space is None:
            continue
        graph = explore(space, space.curves.start_age, task.clock, task.memory_limit, max_edges)
        if graph is not None:
            return _ArmGraph(space, graph)
    return None


def _dense_matrix(block: RoundBlock) -> Floats:
    """Return one round's rows as a matrix. Its first `block.size` columns are the arms' plays."""
    matrix = np.zeros((len(block.limits), block.size + len(block.gains)))
    np.add.at(matrix, (block.rows, block.columns), block.entries)
    return matrix


class _Lagrangian:
    """The arms' graphs, and the search for the duals at which they give the lowest bound."""

    def __init__(self, task: Task) -> None:
        built = [_build_arm_graph(task, arm) for arm in range(task.instance.size)]
        self._arm_graphs = [arm_graph for arm_graph in built if arm_graph is not None]
        frame = Frame.whole(task.instance, task.horizon or 0, cyclic=False)
        #: The quotas as linear rows over the *cells*, which are the pairs of an arm and a round.
        self._quota_rows = frame.quotas
        #: The numbers of arms and of rounds.
        self._shape = frame.free.shape

    def _solve_arms(self, task: Task, prices: Floats) -> tuple[float, Floats]:
        """Return the most that the arms earn in all, net of these prices, and the plays that earn it.

        The prices and the plays are arms × rounds. The total is infinite if the clock expires.
        """
        total = 0.0
        plays = np.zeros(prices.shape)
        horizon = prices.shape[1]
        task.clock.count(_PATH_OVERHEAD_NS * len(prices))
        for arm, (space, graph) in enumerate(self._arm_graphs):
            plays_in_move = space.incidence[:, 0]  # A move either plays the arm (1) or rests it (0).
            by_round_and_move = -np.outer(prices[arm], plays_in_move)
            path = best_path(graph, graph.rewards, by_round_and_move, horizon, task.clock)
            if path is None:
                return math.inf, plays
            earned, edges = path
            total += earned
            plays[arm] = plays_in_move[graph.moves[edges]]
        return total, plays

    def _needs_price(self, task: Task, quota_rows: QuotaRows) -> Bools:
        """Mark every quota row but those that an arm's graph enforces: tracked upper limits on one arm."""
        tracked_quotas = [quota for space, _ in self._arm_graphs for quota in space.quotas]
        is_tracked = np.isin(quota_rows.quotas, tracked_quotas)
        has_one_arm = task.instance.quotas.sizes[quota_rows.quotas] == 1
        is_upper_limit = quota_rows.signs > 0
        return np.asarray(~(is_tracked & has_one_arm & is_upper_limit))

    def _best_duals(
        self, task: Task, block: RoundBlock, lp_solution: TimeIndexedSolution, work: float
    ) -> tuple[Floats, Floats]:
        """Run the subgradient method until the clock has counted `work`, and return the best duals found.

        The first array is rounds × the rows of `block`. The second has a dual for each quota row.
        """
        quota_rows = self._quota_rows
        assert quota_rows
        start_work = task.clock.work

        # Each row's steps are scaled to its size. A scale of 0 keeps the dual fixed: that is so for a quota
        # row that needs no price, and for a round's row with variables other than plays.
        needs_price = self._needs_price(task, quota_rows)
        quota_row_lengths = np.bincount(quota_rows.rows, minlength=len(needs_price))
        quota_scales = needs_price / np.sqrt(np.maximum(1, quota_row_lengths))
        matrix = _dense_matrix(block)
        has_only_plays = ~matrix[:, block.size :].any(axis=1)
        round_scales = has_only_plays / np.abs(matrix).max(axis=1, initial=_TINY_COEFFICIENT) ** 2

        # The block may have gained cuts since the LP was solved. Their duals start at 0.
        new_rows = len(block.limits) - lp_solution.round_duals.shape[1]
        round_duals = np.pad(lp_solution.round_duals, ((0, 0), (0, new_rows)))
        quota_duals = lp_solution.quota_duals * needs_price
        round_direction = np.zeros_like(round_duals)
        quota_direction = np.zeros_like(quota_duals)
        best_value = math.inf
        best_duals = round_duals, quota_duals
        while task.clock.work < work and not task.clock.expired:
            prices, round_revenue = block.prices_from_duals(round_duals.T)
            charge_by_entry = quota_rows.entries * quota_duals[quota_rows.rows]
            charges = totals_by(quota_rows.cells, charge_by_entry, math.prod(self._shape))
            surplus, plays = self._solve_arms(task, prices + charges.reshape(self._shape))
            value = surplus + round_revenue + float(np.sum(quota_duals * quota_rows.limits))
            if value < best_value:
                best_value = value
                best_duals = round_duals, quota_duals

            # A row's subgradient is its left-hand side at these plays, less its limit.
            round_usage = np.einsum("ra,at->tr", matrix[:, : block.size], plays)
            usage_by_entry = quota_rows.entries * plays.ravel()[quota_rows.cells]
            quota_usage = totals_by(quota_rows.rows, usage_by_entry, len(quota_duals))
            round_direction += _LATEST_WEIGHT * (round_usage - block.limits - round_direction)
            quota_direction += _LATEST_WEIGHT * (quota_usage - quota_rows.limits - quota_direction)

            first_step_size = _FIRST_STEP_SIZE * solve_relaxation(task).typical_payoff
            progress = (task.clock.work - start_work) / (work - start_work)
            step_size = first_step_size * _STEP_SIZE_DECAY**progress
            round_duals = np.maximum(0, round_duals + step_size * round_scales * round_direction)
            quota_duals = np.maximum(0, quota_duals + step_size * quota_scales * quota_direction)
        return best_duals

    def bound(
        self, task: Task, block: RoundBlock, lp_solution: TimeIndexedSolution, work: float
    ) -> DualBound | None:
        """Improve the LP's duals until the clock has counted `work`, and return their bound.

        `block` holds one round's rows. The result is None if no arm's graph tracks a quota, if some arm has
        no graph, or if the clock expires.
        """
        instance = task.instance
        quota_rows = self._quota_rows
        relaxation = relaxation_bound(task)
        tracking_spaces = [space for space, _ in self._arm_graphs if space.quotas]
        if not tracking_spaces or quota_rows is None or len(self._arm_graphs) < instance.size:
            return None

        round_duals, quota_duals = self._best_duals(task, block, lp_solution, work)
        prices, round_revenue = prices_from_round_duals(task, block, round_duals)
        charges = charges_by_round(quota_rows, quota_duals, self._shape)
        full_prices = prices + charges.per_play
        surplus, _ = self._solve_arms(task, full_prices)
        value = round_revenue + surplus + tolerances.OWN_LIMITS_MARGIN * float(np.abs(full_prices).sum())
        if value == math.inf:
            return None
        certificate = certificate_of(instance, prices, round_duals.T, value)
        if certificate is None:
            return None

        # The checker must solve the same graphs. So in the certificate, each arm that tracks a quota is a
        # group of one, which takes all of that arm's earnings.
        groups = [
            GroupShare(space.arms, np.ones(1), np.zeros(1), {}, quotas=space.quotas)
            for space in tracking_spaces
        ]
        certificate = replace(certificate, groups=groups)
        bound = DualBound(value, NAME, certificate, relaxation.rates, relaxation.prices)
        return add_quota_charges(bound, charges)


class OwnLimits(Step):
    """Lowers the time-indexed LP's bound by making each recharging arm obey its upper limits exactly.

    A slice is one call of `run`. Each starts from the LP's latest duals, with more work than the last. Slices
    are offered once the LP has a solution, until the bound is the optimum or a slice gives no bound.
    """

    name = NAME
    supports = RECHARGING | HISTORY | QUOTAS
    needs = (HORIZON, WITH_QUOTAS)

    _lagrangian: _Lagrangian | None = None
    _done = False

    def applies(self, task: Task) -> bool:
        # A blocking arm's rows each sum an interval of rounds, so the LP already holds its limits exactly.
        return super().applies(task) and not task.instance.blocks and supports_groups(task.instance)

    def next_slice(self, best: BestKnown) -> Slice | None:
        if best.bound_is_optimum or self._done or not best.lp_solution:
            return None
        task = best.task
        iteration_ns = task.instance.size * (_PATH_OVERHEAD_NS + _PATH_ROUND_NS * (task.horizon or 0))
        return self.growing_slice(_MIN_ITERATIONS * iteration_ns / WORK_UNIT_NS)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        assert best.lp_solution and best.round_model
        if self._lagrangian is None:
            self._lagrangian = _Lagrangian(task)
        bound = self._lagrangian.bound(task, best.round_model.block, best.lp_solution, work)
        self._done = bound is None
        return Findings(bound=bound)
