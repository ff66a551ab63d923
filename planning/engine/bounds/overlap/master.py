"""The master LP of the column generation, in which overlapping groups of arms must agree.

A *group* is a few competing arms that are solved together exactly. A *part* is one term in the sum that makes
up a set function. The LP's variables are averages per round, called *amounts*: each arm's plays x, each arm's
earnings e, and each part's value v. It maximises Σ e + Σ v subject to these rows:

- An arm's earnings are at most a concave function of its plays, and x obeys the constraint and the quotas.
  If prices are fixed by arm and round, these rows give way to a simple cap on each arm's net earnings.
- A part's value lies under its *tangents*, which are linear functions v ≤ level + slopes · x.
- For each group, the amounts of its arms and parts are those of a mix of its schedules. Each schedule that
  has been found is a column, whose variable is its share of the mix.

Tangents and the constraint's cuts are added as solutions break them. The LP's duals say how to split the
rewards among the groups. Inside the LP, values are in units of a typical play's payoff.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.highs import WARM_START_OPTIONS, Lp
from planning.engine.bounds.overlap.group import Amounts, Group
from planning.engine.bounds.overlap.shared_data import SharedData
from planning.exact.ilp.round_model import constraint_round_model
from planning.model.rules.quota_table import UNLIMITED
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import quota_totals
from planning.relaxation.rate_caps import segments_of

#: Estimated nanoseconds of overhead in one solve.
_SOLVE_NS = 500_000
#: Estimated nanoseconds of overhead in one simplex pivot.
_PIVOT_NS = 5000
#: Estimated nanoseconds that each row adds to a pivot.
_PIVOT_ROW_NS = 40
#: Estimated nanoseconds that each nonzero coefficient adds to a pivot.
_PIVOT_NONZERO_NS = 3.0
#: Setting up a solve is counted as this many extra pivots.
_SETUP_PIVOTS = 20
#: Estimated nanoseconds to add one row or column to HiGHS.
_ADD_NS = 12_000
#: The most simplex pivots in one solve.
_MAX_PIVOTS = 5000
#: The units of work, of about a second each, allowed to one search for the constraint's cuts.
_CUT_WORK = 0.05


class GroupRows(NamedTuple):
    """The numbers of a group's rows in the LP. They are consecutive, in the order of these fields.

    The first three hold the *linking* rows, each of which ties one amount to the group's mix of schedules.
    `plays` or `earnings` is empty if the groups need not agree on that amount.
    """

    plays: Ints
    earnings: Ints
    parts: Ints
    #: This row says that the schedules' shares add up to at most 1.
    convexity: int

    @property
    def linking(self) -> slice:
        """The range of all the linking rows."""
        count = len(self.plays) + len(self.earnings) + len(self.parts)
        return slice(self.convexity - count, self.convexity)


class Master:
    """The LP, which HiGHS solves again from its last basis as rows and columns are added.

    Under fixed prices, `arm_surpluses` is the most that each arm earns per round net of them. Otherwise it is
    None.
    """

    def __init__(self, task: Task, shared: SharedData, arm_surpluses: Floats | None) -> None:
        arm_count = task.instance.size
        part_count = len(shared.parts.names)
        #: The work is counted here. Each call of the step has a new clock, so the caller replaces this one.
        self.clock = task.clock
        self._instance = task.instance
        self._shared = shared
        self._unit = shared.typical_payoff

        self._lp = Lp(**WARM_START_OPTIONS, simplex_iteration_limit=_MAX_PIVOTS)
        max_earnings = np.inf if arm_surpluses is None else arm_surpluses / self._unit
        self._play_columns = self._lp.add_columns(np.zeros(arm_count), 0, np.inf)
        self._earning_columns = self._lp.add_columns(np.ones(arm_count), -np.inf, max_earnings)
        self._part_columns = self._lp.add_columns(np.ones(part_count), -np.inf, np.inf)
        #: The value of each column in the last solution.
        self._solution = np.zeros(self._lp.highs.getNumCol())

        #: The constraint's listed rows and the cuts found so far.
        self._round_model = constraint_round_model(task.instance)
        #: The plays' coefficients in the constraint's rows, as (row, arm, coefficient).
        self._constraint_entries: list[tuple[int, int, float]] = []
        #: The quotas' rows, as (row, quota, sign). The sign is 1 for an upper limit, and −1 for a lower one.
        self._quota_rows: list[tuple[int, int, int]] = []
        #: The row of each tangent, by (part, level).
        self._tangent_rows: dict[tuple[int, float], int] = {}

        if arm_surpluses is None:
            self._add_arm_rows(task)
            # The constraint's rows may use auxiliary variables, which they number after the plays.
            auxiliary_limits = self._round_model.block.upper
            auxiliary_columns = self._lp.add_columns(np.zeros(len(auxiliary_limits)), 0, auxiliary_limits)
            self._constraint_columns = np.append(self._play_columns, auxiliary_columns)
            for terms, limit in self._round_model.listed.rows:
                self._add_constraint_row(terms, limit)
            self._add_quota_rows(task)
        # Each part starts with two tangents: those that are tight when no arm is played, and when all are.
        for levels in (np.zeros(part_count), shared.parts.tightest_levels(np.ones(arm_count))):
            self._add_tangents(levels, np.arange(part_count))

    def _add_row(
        self, columns: ArrayLike, entries: ArrayLike, *, lower: float = -np.inf, upper: float = 0.0
    ) -> int:
        """Add the row lower ≤ Σ entry · column ≤ upper, and return its number."""
        self.clock.count(_ADD_NS)
        return self._lp.add_row(lower, upper, columns, entries)

    def _add_arm_rows(self, task: Task) -> None:
        """Bound each arm's earnings by a concave, piecewise linear function of its plays.

        Each linear segment has a variable for the plays that fall in it.
        """
        segments = segments_of(task.instance, task.horizon)
        segment_columns = self._lp.add_columns(np.zeros(len(segments.arms)), 0, segments.widths)
        starts = np.searchsorted(segments.arms, np.arange(segments.size + 1))
        for arm in range(segments.size):
            of_arm = slice(starts[arm], starts[arm + 1])
            columns = segment_columns[of_arm]
            slopes = segments.slopes[of_arm] / self._unit
            # The rows are plays = Σ segment, and earnings ≤ Σ slope · segment.
            self._add_row([self._play_columns[arm], *columns], [1, *-np.ones(len(slopes))], lower=0)
            self._add_row([self._earning_columns[arm], *columns], [1, *-slopes])

    def _add_quota_rows(self, task: Task) -> None:
        """Keep the plays of each quota's arms between the fewest and the most that it allows in all."""
        quotas = task.instance.quotas
        rounds = task.horizon or 1
        fewest_plays, most_plays = quota_totals(task.instance, task.horizon)
        for quota, (fewest, most) in enumerate(zip(fewest_plays, most_plays, strict=True)):
            columns = self._play_columns[quotas.arms_of(quota)]
            signed_limits = []
            if quotas.upper[quota] < UNLIMITED:
                signed_limits.append((1, most))
            if fewest:
                signed_limits.append((-1, fewest))
            for sign, limit in signed_limits:
                row = self._add_row(columns, np.full(len(columns), sign), upper=sign * limit / rounds)
                self._quota_rows.append((row, quota, sign))

    def _add_constraint_row(self, terms: dict[int, float], limit: float) -> None:
        """Add one row of the constraint. `terms` maps each of its variables to a coefficient."""
        row = self._add_row(self._constraint_columns[list(terms)], list(terms.values()), upper=limit)
        for variable, coefficient in terms.items():
            if variable < self._instance.size:  # The variable is an arm's plays, and not an auxiliary one.
                self._constraint_entries.append((row, variable, coefficient))

    def _add_part_row(self, part: int, slopes: Floats, level: float = 0.0) -> int:
        """Add the row "the part's value ≤ level + slopes · plays", and return its number."""
        arms = np.flatnonzero(slopes)
        columns = [self._part_columns[part], *self._play_columns[arms]]
        return self._add_row(columns, [1, *-slopes[arms] / self._unit], upper=level / self._unit)

    def _add_tangents(self, levels: Floats, parts: Ints) -> bool:
        """Give each of these parts its tangent at `levels[part]`. Return whether any of them was new."""
        slopes = self._shared.parts.slopes(levels)
        old_count = len(self._tangent_rows)
        for part in parts.tolist():
            key = part, float(levels[part])
            if key not in self._tangent_rows:
                self._tangent_rows[key] = self._add_part_row(part, slopes[:, part], levels[part])
        return len(self._tangent_rows) > old_count

    def _play_link_range(self) -> tuple[float, float]:
        """Return the lower and upper limits on an arm's plays in the LP, less its plays in a group's mix."""
        if not self._instance.blocks:
            # The earnings are linked too, so the LP need only pay for at least the plays that earn them.
            return 0, np.inf
        if self._instance.additive:
            # Blocking arms can always drop plays, so the LP may have fewer than the mix.
            return -np.inf, 0
        return 0, 0

    def add_group(self, group: Group) -> GroupRows:
        """Add a group's rows. Its schedules enter them later, through `add_schedule`."""
        play_rows = []
        if self._shared.agree_on_plays:
            lower, upper = self._play_link_range()
            for column in self._play_columns[group.arms]:
                play_rows.append(self._add_row([column], [1], lower=lower, upper=upper))
        earning_rows = []
        if self._shared.agree_on_earnings:
            for column in self._earning_columns[group.arms]:
                earning_rows.append(self._add_row([column], [1]))
        # A part is worth at most what the group gives it, plus the full score of each play outside the group.
        outside_scores = self._shared.parts.scores[:, group.parts]
        outside_scores[group.arms] = 0
        part_rows = [
            self._add_part_row(part, scores)
            for part, scores in zip(group.parts.tolist(), outside_scores.T, strict=True)
        ]
        convexity_row = self._add_row([], [], upper=1)
        return GroupRows(
            np.array(play_rows, int), np.array(earning_rows, int), np.array(part_rows, int), convexity_row
        )

    def add_schedule(self, rows: GroupRows, amounts: Amounts) -> None:
        """Add a column for a schedule with these amounts, to the group that has these rows."""
        # The slices drop the plays or the earnings if the group has no rows for them.
        linked_amounts = (
            amounts.plays[: len(rows.plays)],
            amounts.earnings[: len(rows.earnings)] / self._unit,
            amounts.parts / self._unit,
        )
        row_numbers = np.concatenate((rows.plays, rows.earnings, rows.parts, [rows.convexity]))
        self.clock.count(_ADD_NS)
        self._lp.add_column(0, row_numbers, np.append(-np.concatenate(linked_amounts), 1))

    def solve(self) -> tuple[float, Floats]:
        """Return the LP's value and duals. If HiGHS stops early, the duals still lead to a true bound."""
        solution = self._lp.solve()
        highs = self._lp.highs
        pivot_ns = _PIVOT_NS + _PIVOT_ROW_NS * highs.getNumRow() + _PIVOT_NONZERO_NS * highs.getNumNz()
        self.clock.count(_SOLVE_NS + pivot_ns * (_SETUP_PIVOTS + max(0, solution.pivots)))
        self._solution = np.nan_to_num(solution.x)
        return solution.value * self._unit, np.nan_to_num(solution.duals)

    @property
    def plays(self) -> Floats:
        """Each arm's plays per round in the last solution."""
        return np.clip(self._solution[self._play_columns], 0, 1)

    def assumed_amounts(self, group: Group) -> Amounts:
        """Return the amounts that this group would have to supply for the last solution to stay feasible."""
        plays = self.plays
        scores = self._shared.parts.scores[:, group.parts]
        from_all_arms = np.einsum("a,ap->p", plays, scores)
        from_group = np.einsum("a,ap->p", plays[group.arms], scores[group.arms])
        parts = self._solution[self._part_columns[group.parts]] * self._unit - (from_all_arms - from_group)
        earnings = self._solution[self._earning_columns[group.arms]] * self._unit
        return Amounts(plays[group.arms], earnings, parts)

    def add_cuts(self) -> bool:
        """Add the tangents and constraint rows that the solution breaks. Return whether there were any."""
        parts = self._shared.parts
        plays = self.plays
        levels = parts.tightest_levels(plays)
        tangent_values = (levels + np.einsum("a,ap->p", plays, parts.slopes(levels))) / self._unit
        is_overrated = self._solution[self._part_columns] > tangent_values + tolerances.TANGENT_VIOLATION
        added_tangents = self._add_tangents(levels, np.flatnonzero(is_overrated))

        old_model = self._round_model
        # The LP has the constraint's rows only if groups agree on plays. If those rows are too many to list,
        # the missing ones are found as cuts.
        if self._shared.agree_on_plays and old_model.constraint_needs_cuts:
            self._round_model = old_model.with_violated_cuts([plays], self.clock, _CUT_WORK)
            for cut in self._round_model.cuts[len(old_model.cuts) :]:
                self._add_constraint_row(dict(cut.terms), cut.limit)
        return added_tangents or self._round_model is not old_model

    def arm_prices(self, duals: Floats) -> Floats:
        """Return what the constraint's rows charge for a play of each arm, at these duals."""
        rows, arms, coefficients = np.array(self._constraint_entries).reshape(-1, 3).T
        charges = coefficients * np.maximum(duals[rows.astype(int)], 0) * self._unit
        return totals_by(arms.astype(np.int64), charges, self._instance.size)

    def quota_multipliers(self, duals: Floats) -> Floats:
        """Return what each quota charges for a play, at these duals. A lower limit's charge is negative."""
        rows, quotas, signs = np.array(self._quota_rows, np.int64).reshape(-1, 3).T
        charges = signs * np.maximum(duals[rows], 0) * self._unit
        return totals_by(quotas, charges, len(self._instance.quotas))

    def tangent_levels(self, duals: Floats) -> Floats:
        """Return, for each part, the mean level of its tangents, weighted by their duals."""
        parts, levels = np.array(list(self._tangent_rows)).reshape(-1, 2).T
        parts = parts.astype(np.int64)
        part_count = len(self._part_columns)
        weights = np.maximum(duals[list(self._tangent_rows.values())], 0)
        total_weights = totals_by(parts, weights, part_count)
        return totals_by(parts, weights * levels, part_count) / np.where(total_weights > 0, total_weights, 1)

    def group_weights(self, duals: Floats, rows: GroupRows, arm_count: int) -> Amounts:
        """Return what a group is paid for each unit of its amounts: the duals of its linking rows."""
        plays = duals[rows.plays] * self._unit if len(rows.plays) else np.zeros(arm_count)
        earnings = np.maximum(duals[rows.earnings], 0) if len(rows.earnings) else np.zeros(arm_count)
        return Amounts(plays, earnings, np.maximum(duals[rows.parts], 0))
