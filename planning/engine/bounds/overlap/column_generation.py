"""Dantzig-Wolfe column generation, which looks for the best split of the rewards among groups of arms.

A *group* is a few competing arms that are solved together exactly. A schedule of a group is summed up by its
*amounts* per round: its arms' plays, their earnings, and the values of the terms (*parts*) of any set
function. The master LP requires its own amounts to be a mix of each group's known schedules. Each iteration

1. solves the master LP, whose duals give each group a *weight* for each of its amounts;
2. finds each group's best schedule under those weights; and
3. adds the schedules with a positive reduced cost to the LP, as new columns.

The duals also define a *split* of the rewards. The groups' optima, plus what the split leaves outside the
groups, are a true bound at every iteration. The duals swing widely, so they are smoothed towards those of the
best bound so far (Wentges, 1997).
"""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.bounds.overlap.group import Amounts, GraphCache, Group
from planning.engine.bounds.overlap.master import GroupRows, Master
from planning.engine.bounds.overlap.shared_data import shared_data_for
from planning.engine.bounds.overlap.split import Split, split_inputs_for
from planning.model.certificate import Certificate
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.quotas import no_charges

#: The weight of the best duals so far in the smoothed duals. The master LP's latest duals have the rest.
_SMOOTHING = 0.7
#: Estimated nanoseconds of Python overhead in making one split.
_SPLIT_NS = 400_000
#: Estimated nanoseconds that each group adds to that.
_SPLIT_GROUP_NS = 15_000
#: The units of work, of about a second each, for adding cuts before the first group. With fewer cuts the
#: bound is looser, but still true.
_INITIAL_CUT_WORK = 0.5


class _MasterGroup(NamedTuple):
    """A group that is in the master LP."""

    group: Group
    rows: GroupRows
    #: The rounded amounts of each schedule that is already a column.
    columns: set[bytes]


def _weighted_sum(weights: Amounts, amounts: Amounts) -> float:
    return float(sum(np.sum(weight * amount) for weight, amount in zip(weights, amounts, strict=True)))


class GroupColumnGeneration:
    """The column generation for one task. `try_add_group` adds groups, and `improve` lowers `bound`.

    If `fixed_prices` by arm and round are given, the arms pay those and the `quota_charges` for their plays.
    Otherwise the master LP finds a price for each arm. All values are per round.
    """

    def __init__(self, task: Task, fixed_prices: Floats | None, quota_charges: Charges | None = None) -> None:
        self._instance = task.instance
        self.shared = shared_data_for(task, fixed_prices, quota_charges or no_charges(task.instance))
        self._split_inputs = split_inputs_for(task, self.shared)
        self._master = Master(task, self.shared, self._split_inputs.arm_surpluses)
        #: The groups in the master LP, by their arms.
        self._groups: dict[frozenset[int], _MasterGroup] = {}
        self._graphs: GraphCache = {}
        #: The memory that the groups' graphs take. A graph counts once for each group that shares it.
        self.nbytes = 0

        _, duals = self._master.solve()
        stop_work = task.clock.work + _INITIAL_CUT_WORK
        while task.clock.work < stop_work and self._master.add_cuts() and not task.clock.expired:
            _, duals = self._master.solve()
        self._best_duals = duals
        self._best_split = self._split_at(duals)
        self.bound_without_groups = self._best_split.value_outside_groups()
        #: The lowest bound so far, which is that of the best duals and their split.
        self.bound = self.bound_without_groups

    @property
    def plays(self) -> Floats:
        """Each arm's plays per round in the master LP's last solution."""
        return self._master.plays

    @property
    def gain(self) -> float:
        """How far the groups have lowered the bound."""
        return self.bound_without_groups - self.bound

    def _split_at(self, duals: Floats) -> Split:
        """Return the split that these duals define. It leaves out the groups whose weights are all 0."""
        master = self._master
        active = [entry for entry in self._groups.values() if duals[entry.rows.linking].any()]
        return Split(
            self._split_inputs,
            [entry.group for entry in active],
            [master.group_weights(duals, entry.rows, len(entry.group.arms)) for entry in active],
            master.arm_prices(duals),
            master.tangent_levels(duals),
            master.quota_multipliers(duals),
        )

    def _add_column(self, entry: _MasterGroup, amounts: Amounts) -> bool:
        """Add a group's schedule to the master LP, unless it is there already. Return whether it was new."""
        key = np.concatenate(amounts).round(tolerances.GROUP_COLUMN_DECIMALS).tobytes()
        if key in entry.columns:
            return False
        entry.columns.add(key)
        self._master.add_schedule(entry.rows, amounts)
        return True

    def _trial_weights(self, group: Group) -> list[Amounts]:
        """Guess some weights under which the master LP assumes more of a new group than it can supply."""
        arms = group.arms
        zeros = np.zeros(len(arms))
        no_parts = np.zeros(0)
        if len(group.parts):
            # Weigh the parts' value, less half of what it would be if no two arms shared a round.
            half_scores = self.shared.parts.scores[arms][:, group.parts].sum(axis=1) / 2
            return [Amounts(-half_scores, zeros, np.ones(len(group.parts)))]
        prices = self._best_split.full_prices[arms]
        if self.shared.agree_on_earnings:
            # Weigh the earnings, less the prices of the plays.
            return [Amounts(-prices, np.ones(len(arms)), no_parts)]
        # Weigh a play first by its payoff less its price, and then by the rounds for which it blocks its arm.
        by_surplus = self._instance.best_payoffs[arms] - prices
        delays = self._instance.mean_delays[arms]
        by_delay = self.shared.typical_payoff * delays / delays.mean()
        return [Amounts(np.maximum(per_play, 0), zeros, no_parts) for per_play in (by_surplus, by_delay)]

    def try_add_group(
        self, task: Task, arms: Ints, states: float = math.inf, least_gain: float = -math.inf
    ) -> bool:
        """Add the group of these arms, if it is new and worth adding. Return whether it was added.

        It is worth adding if, under some trial weights, the master LP's solution exceeds the group's optimum
        by more than `least_gain`. The group is expected to have up to `states` states.
        """
        self._master.clock = task.clock
        key = frozenset(arms.tolist())
        if key in self._groups:
            return False
        group = Group.build(task, self.shared, arms, self._graphs, states)
        if group is None:
            return False

        assumed = self._master.assumed_amounts(group)
        violations = []
        first_columns = []
        for weights in self._trial_weights(group):
            group_bound, amounts = group.solve(weights, task.clock)
            violations.append(_weighted_sum(weights, assumed) - group_bound)
            first_columns.append(amounts)
        if max(violations) <= least_gain:
            return False

        # A column near its present solution saves the LP from starting again. Interleaving gives one, but it
        # knows nothing of earnings or quotas.
        if not self.shared.agree_on_earnings and not group.quotas:
            first_columns.append(group.interleaved_amounts(assumed.plays))
        entry = _MasterGroup(group, self._master.add_group(group), set())
        self._groups[key] = entry
        self.nbytes += group.graph.nbytes
        for amounts in first_columns:
            self._add_column(entry, amounts)
        return True

    def _has_positive_reduced_cost(self, entry: _MasterGroup, amounts: Amounts, lp_duals: Floats) -> bool:
        weights = self._master.group_weights(lp_duals, entry.rows, len(entry.group.arms))
        value = _weighted_sum(weights, amounts) / self.shared.typical_payoff  # This is the LP's unit.
        return bool(value > lp_duals[entry.rows.convexity] + tolerances.GROUP_COLUMN_GAIN)

    def _generate_columns(self, task: Task, duals: Floats, lp_duals: Floats) -> bool:
        """Solve the groups at `duals`, and keep the bound if it is the lowest so far.

        A group's best schedule becomes a column if its reduced cost is positive at `lp_duals`, which are the
        master LP's latest. Return whether any column was added, or False if the clock expires.
        """
        split = self._split_at(duals)
        bound = split.value_outside_groups()
        task.clock.count(_SPLIT_NS + _SPLIT_GROUP_NS * len(self._groups))
        added_any = False
        for group, weights in zip(split.groups, split.weights, strict=True):
            if task.clock.expired:
                return False
            group_bound, amounts = group.solve(weights, task.clock)
            bound += group_bound
            entry = self._groups[frozenset(group.arms.tolist())]
            if self._has_positive_reduced_cost(entry, amounts, lp_duals):
                added_any |= self._add_column(entry, amounts)
        if bound < self.bound:
            self.bound = bound
            self._best_split = split
            self._best_duals = duals
        return added_any

    def improve(self, task: Task, work: float, precision: float) -> bool:
        """Generate columns until the clock has counted `work`. Return True if it converges before that.

        No split among the present groups gives a bound below the master LP's value. So it has converged when
        the bound exceeds that value by at most `precision` times `gain`, or when no new column is found.
        An iteration that the time limit cuts short finds no column, so it may return True as well.
        """
        self._master.clock = task.clock
        while task.clock.work < work and not task.clock.expired:
            lp_value, lp_duals = self._master.solve()
            if self._master.add_cuts():
                continue
            allowed_gap = precision * self.gain + tolerances.GROUP_GAP_CLOSED * self.bound_without_groups
            if self.bound - lp_value <= allowed_gap:
                return True
            # Rows that were added after the best duals were found have the dual 0.
            best_duals = np.pad(self._best_duals, (0, len(lp_duals) - len(self._best_duals)))
            smoothed = _SMOOTHING * best_duals + (1 - _SMOOTHING) * lp_duals
            if self._generate_columns(task, smoothed, lp_duals):
                continue
            # The smoothed duals can miss a column, so only the LP's duals show that none is left.
            if not self._generate_columns(task, lp_duals, lp_duals):
                return True
        return False

    def certificate(self, horizon: int | None) -> Certificate:
        """Return the proof of the lowest bound: for the whole horizon, or per round if there is none."""
        return self._best_split.certificate(self.bound * (horizon or 1))
