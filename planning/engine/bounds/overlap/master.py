"""The LP in which the groups agree. Its duals say how the rewards are split."""

from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.highs import WARM, Lp
from planning.engine.bounds.overlap.group import Amounts, Group
from planning.engine.bounds.overlap.shared_data import Setting
from planning.exact.ilp.round_model import constraint_round_model
from planning.model.rules.quota_table import UNLIMITED
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import quota_totals
from planning.relaxation.rate_caps import segments_of

#: One solve, and one simplex iteration: once, and for each row and each coefficient.
_SOLVE_NS, _PIVOT_NS, _ROW_NS, _ENTRY_NS = 500_000, 5000, 40, 3.0
#: To hand HiGHS one row or one column.
_CALL_NS = 12_000
#: The most simplex iterations in one solve, and the work for finding a constraint's cuts.
_MOST_PIVOTS, _CUT_WORK = 5000, 0.05
#: A solve is counted as so many pivots more than it makes.
_EXTRA_PIVOTS = 20


class GroupRows(NamedTuple):
    """A group's rows: one for each amount that is agreed on, and the last for its mix of schedules."""

    plays: Ints
    earnings: Ints
    parts: Ints
    mix: int


class Master:
    """Its first columns are each arm's plays, each arm's earnings, and each part's value, all per round.

    Values are in units of `setting.scale`. `alone` is what each arm can earn net of timed prices.
    """

    def __init__(self, task: Task, setting: Setting, alone: Floats | None) -> None:
        self._instance, self._setting, self.clock = task.instance, setting, task.clock
        size, self._lp = task.instance.size, Lp(**WARM, simplex_iteration_limit=_MOST_PIVOTS)
        self._plays = self._lp.add_columns(np.zeros(size), 0, np.inf)
        self._earnings = self._lp.add_columns(
            np.ones(size), -np.inf, np.inf if alone is None else alone / setting.scale
        )
        self._parts = self._lp.add_columns(np.ones(len(setting.parts.names)), -np.inf, np.inf)
        #: The constraint's entries as (row, arm, entry); and the row of each tangent, by part and level.
        self._charges: list[tuple[int, int, float]] = []
        self._tangents: dict[tuple[int, float], int] = {}
        #: Each quota's rows, as (row, quota, sign).
        self._quotas: list[tuple[int, int, int]] = []
        self._rules = constraint_round_model(task.instance)
        self.values = np.zeros(self._lp.highs.getNumCol())
        if alone is None:
            self._add_arms(task)
            block = self._rules.block
            self._variables = np.append(
                self._plays, self._lp.add_columns(np.zeros(len(block.upper)), 0, block.upper)
            )
            for row, limit in self._rules.listed.rows:
                self._add_rule(row, limit)
            self._add_quotas(task)
        for levels in (np.zeros(len(self._parts)), setting.parts.tightest_levels(np.ones(size))):
            self._add_tangents(levels, np.arange(len(levels)))

    def _row(self, columns: Any, entries: Any, limit: float = 0.0, lower: float = -np.inf) -> int:
        self.clock.count(_CALL_NS)
        return self._lp.add_row(lower, limit, columns, entries)

    def _add_arms(self, task: Task) -> None:
        """An arm alone earns a concave function of its plays."""
        segments = segments_of(task.instance, task.horizon)
        pieces = self._lp.add_columns(np.zeros(len(segments.arms)), 0, segments.widths)
        starts = np.searchsorted(segments.arms, np.arange(segments.size + 1))
        for arm in range(segments.size):
            own = slice(starts[arm], starts[arm + 1])
            slopes = segments.slopes[own] / self._setting.scale
            self._row([self._plays[arm], *pieces[own]], [1, *-np.ones(len(slopes))], lower=0)
            self._row([self._earnings[arm], *pieces[own]], [1, *-slopes])

    def _add_quotas(self, task: Task) -> None:
        """Each quota's total, as in the relaxation."""
        calendar, rounds = task.instance.quotas, task.horizon or 1
        for quota, (lower, upper) in enumerate(zip(*quota_totals(task.instance, task.horizon), strict=True)):
            plays = self._plays[calendar.arms_of(quota)]
            sides = [(1, upper)] * bool(calendar.upper[quota] < UNLIMITED) + [(-1, lower)] * bool(lower)
            for sign, limit in sides:
                row = self._row(plays, np.full(len(plays), sign), sign * limit / rounds)
                self._quotas.append((row, quota, sign))

    def _add_rule(self, terms: dict[int, float], limit: float) -> None:
        row = self._row(self._variables[list(terms)], list(terms.values()), limit)
        self._charges += [(row, arm, entry) for arm, entry in terms.items() if arm < self._instance.size]

    def _part_row(self, part: int, slopes: Floats, level: float = 0.0) -> int:
        arms, scale = np.flatnonzero(slopes), self._setting.scale
        return self._row([self._parts[part], *self._plays[arms]], [1, *-slopes[arms] / scale], level / scale)

    def _add_tangents(self, levels: Floats, parts: Ints) -> bool:
        slopes, before = self._setting.parts.slopes(levels), len(self._tangents)
        for part in parts.tolist():
            if (key := (part, float(levels[part]))) not in self._tangents:
                self._tangents[key] = self._part_row(part, slopes[:, part], levels[part])
        return len(self._tangents) > before

    def add_group(self, group: Group) -> GroupRows:
        instance, setting = self._instance, self._setting
        # Fewer plays never harm a group of blocking arms, nor more plays one whose earnings are agreed on.
        limit, lower = (0, -np.inf if instance.additive else 0) if instance.blocks else (np.inf, 0)
        plays = [self._row([x], [1], limit, lower) for x in self._plays[group.arms] if setting.plays]
        earnings = [self._row([e], [1]) for e in self._earnings[group.arms] if setting.earnings]
        outside = setting.parts.scores[:, group.parts]
        outside[group.arms] = 0
        parts = [
            self._part_row(part, scores) for part, scores in zip(group.parts.tolist(), outside.T, strict=True)
        ]
        return GroupRows(
            np.array(plays, int), np.array(earnings, int), np.array(parts, int), self._row([], [], 1)
        )

    def add_schedule(self, rows: GroupRows, amounts: Amounts) -> None:
        scale = self._setting.scale
        entries = (
            amounts.plays[: len(rows.plays)],
            amounts.earnings[: len(rows.earnings)] / scale,
            amounts.parts / scale,
        )
        numbers = np.concatenate((*rows[:3], [rows.mix]))
        self.clock.count(_CALL_NS)
        self._lp.add_column(0, numbers, np.append(-np.concatenate(entries), 1))

    def solve(self) -> tuple[float, Floats]:
        """The LP's value, and its duals. Where those are not optimal they still give a bound."""
        found, highs = self._lp.solve(), self._lp.highs
        pivot = _PIVOT_NS + _ROW_NS * highs.getNumRow() + _ENTRY_NS * highs.getNumNz()
        self.clock.count(_SOLVE_NS + pivot * (_EXTRA_PIVOTS + max(0, found.pivots)))
        self.values = np.nan_to_num(found.x)
        return found.value * self._setting.scale, np.nan_to_num(found.duals)

    @property
    def plays(self) -> Floats:
        return np.clip(self.values[self._plays], 0, 1)

    def amounts(self, group: Group) -> Amounts:
        """What the LP now supposes of a group that is not yet in it."""
        plays, scale, scores = self.plays, self._setting.scale, self._setting.parts.scores[:, group.parts]
        outside = np.einsum("a,ap->p", plays, scores) - np.einsum(
            "a,ap->p", plays[group.arms], scores[group.arms]
        )
        parts = self.values[self._parts[group.parts]] * scale - outside
        return Amounts(plays[group.arms], self.values[self._earnings[group.arms]] * scale, parts)

    def add_cuts(self) -> bool:
        """Add the constraint's rows and the tangents that the solution breaks. False if there are none."""
        parts, before = self._setting.parts, self._rules
        levels = parts.tightest_levels(self.plays)
        ceilings = (levels + np.einsum("a,ap->p", self.plays, parts.slopes(levels))) / self._setting.scale
        added = self._add_tangents(
            levels, np.flatnonzero(self.values[self._parts] > ceilings + tolerances.TANGENT_VIOLATION)
        )
        if self._setting.plays and before.open_constraint:
            self._rules = before.with_violated_cuts([self.plays], self.clock, _CUT_WORK)
            for cut in self._rules.cuts[len(before.cuts) :]:
                self._add_rule(dict(cut.terms), cut.limit)
        return added or self._rules is not before

    def prices(self, duals: Floats) -> Floats:
        """What the constraint charges for a play of each arm."""
        rows, arms, entries = np.array(self._charges).reshape(-1, 3).T
        charges = entries * np.maximum(duals[rows.astype(int)], 0) * self._setting.scale
        return totals_by(arms.astype(np.int64), charges, self._instance.size)

    def multipliers(self, duals: Floats) -> Floats:
        """What each quota charges for a play."""
        rows, quotas, signs = np.array(self._quotas, np.int64).reshape(-1, 3).T
        charges = signs * np.maximum(duals[rows], 0) * self._setting.scale
        return totals_by(quotas, charges, len(self._instance.quotas))

    def levels(self, duals: Floats) -> Floats:
        """For each part, the mean level of its tangents."""
        parts, levels = np.array(list(self._tangents)).reshape(-1, 2).T
        weights, count = np.maximum(duals[list(self._tangents.values())], 0), len(self._parts)
        total = totals_by(parts.astype(np.int64), weights, count)
        return totals_by(parts.astype(np.int64), weights * levels, count) / np.where(total > 0, total, 1)

    def weights(self, duals: Floats, rows: GroupRows, size: int) -> Amounts:
        """What a group of so many arms earns for each unit of its amounts."""
        plays = duals[rows.plays] * self._setting.scale if len(rows.plays) else np.zeros(size)
        earnings = np.maximum(duals[rows.earnings], 0) if len(rows.earnings) else np.zeros(size)
        return Amounts(plays, earnings, np.maximum(duals[rows.parts], 0))
