"""Quotas in a bound. Each charges a price for the plays that it counts, and is paid for those that it allows.

A price is below 0 where a least binds: the play is then subsidised, and the quota pays for those it wants.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planning.bounds.caps import segments_of
from planning.bounds.rows import RowSolution, certificate_of, solve_rows
from planning.ilp.rules import Rules, rules_of
from planning.model.calendar import UNLIMITED, QuotaRows
from planning.model.method import Task
from planning.model.problems import Curves, Problem
from planning.model.result import Bound
from planning.model.rows import Rows
from relaxations.arrays import Floats, ranges, totals_by

#: The LP is solved again with the cuts that it breaks, at most this many times and for this much work.
_CUT_ROUNDS, _CUT_WORK = 20, 0.5
#: Rounding may cost this share of the sizes of the amounts that are added up.
_ROUNDING = 4e-16
IMPOSSIBLE = "no schedule can meet the quotas, so any number is a bound; `plan` names those that conflict"


class Charges(NamedTuple):
    """What a play pays its quotas, by arm and perhaps by round; their `rent` in all; and both as a proof."""

    plays: Floats
    rent: float
    entries: list[dict[str, Any]]
    #: Each quota's steady price.
    prices: Floats

    def taken_from(self, curves: Curves) -> Curves:
        """The arms' payoffs, net of steady charges."""
        return curves._replace(pay=curves.pay - self.plays[:, None]) if self.entries else curves

    def added_to(self, bound: Bound) -> Bound:
        """A bound under the quotas, from one without them on arms that pay these charges."""
        if not self.entries:
            return bound
        value = bound.value + self.rent + _ROUNDING * abs(bound.value)
        certificate = bound.certificate and bound.certificate | {"bound": value, "quotas": self.entries}
        return replace(bound, value=value, certificate=certificate)


def _unlisted_plays(problem: Problem, horizon: int) -> Floats:
    """For each quota, the most plays that its arms can fit between its listed rounds."""
    calendar, each = problem._calendar, np.flatnonzero(problem._calendar.listed)
    quotas, times = calendar.listed_rounds(horizon)
    quotas, times = np.append(quotas, each), np.append(times, np.full(len(each), horizon))
    order = np.lexsort((times, quotas))
    quotas, times = quotas[order], times[order]
    lengths = np.where(np.diff(quotas, prepend=-1) > 0, times, np.diff(times, prepend=0) - 1)
    quotas, lengths = quotas[lengths > 0], lengths[lengths > 0]
    stretch, at = ranges(np.searchsorted(calendar.owners, quotas), calendar.sizes[quotas])
    plays = -(-lengths[stretch] // problem.curves().first[calendar.members[at]])
    return totals_by(quotas[stretch], plays, len(calendar.quotas))


def _totals(problem: Problem, horizon: int | None) -> tuple[Floats, Floats]:
    """The least and the most plays that each quota's arms can have: in all, or in the long run per round."""
    calendar = problem._calendar
    if horizon is None:
        return calendar.least / calendar.window, calendar.most / calendar.window
    width = np.where(calendar.window > 0, calendar.window, horizon)
    laps, end = np.divmod(horizon - 1, width)  # Whole windows, counted back from the end, and what is left.
    first = calendar.windows(np.arange(len(width)), end, horizon, cyclic=False)
    most = first.most + laps * calendar.most.astype(np.float64) + _unlisted_plays(problem, horizon)
    return (first.least + laps * calendar.least).astype(np.float64), most


def _solved(task: Task, rules: Rules, lenient: bool) -> tuple[RowSolution, Floats]:
    """The LP of an average round, and each quota's price. The duals are those of the rules alone."""
    problem, calendar, rounds = task.problem, task.problem._calendar, task.horizon or 1
    own = rules.listed.rows + [(dict(cut.terms), cut.limit) for cut in rules.cuts]
    rows, (least, most) = (
        Rows(problem.size, False, [*rules.listed.extras], [*own]),
        _totals(problem, task.horizon),
    )
    capped, owing = np.flatnonzero(calendar.most < UNLIMITED), np.flatnonzero(least > 0)
    for quota in capped.tolist():
        rows.add(dict.fromkeys(problem.quotas[quota].arms, 1.0), most[quota] / rounds)
    for quota in owing.tolist():
        short = [rows.variable(2 * least[quota] / rounds, gain=-1.0)] if lenient else []
        rows.add(dict.fromkeys((*problem.quotas[quota].arms, *short), -1.0), -least[quota] / rounds)
    found = solve_rows(rows, segments_of(problem, task.horizon), task.clock)
    duals, above, under = np.split(found.duals, [len(own), len(own) + len(capped)])
    prices = totals_by(capped, above, len(least)) - totals_by(owing, under, len(least))
    return found._replace(duals=duals), prices


def _steady(task: Task, prices: Floats) -> Charges:
    problem, calendar = task.problem, task.problem._calendar
    least, most = _totals(problem, task.horizon)
    rents = prices * np.where(prices > 0, most, least)
    sizes = totals_by(calendar.members, np.abs(prices)[calendar.owners], problem.size)
    segments = segments_of(problem, task.horizon)
    at_stake = np.abs(rents).sum() + (task.horizon or 1) * np.sum(segments.widths * sizes[segments.arms])
    return Charges(
        totals_by(calendar.members, prices[calendar.owners], problem.size),
        float(rents.sum() + _ROUNDING * at_stake),
        [{"quota": j, "price": prices[j].item()} for j in np.flatnonzero(prices).tolist()],
        prices,
    )


def quota_lp(task: Task, *, lenient: bool = False) -> tuple[Bound, Charges]:
    """The LP of an average round, with a row for each quota's total; and its steady charges.

    A `lenient` one lets a quota fall short at a loss of 1 a play, and so always has a solution.
    """
    if ("quota lp", task.horizon) in task.cache:
        cached: tuple[Bound, Charges] = task.cache["quota lp", task.horizon]
        return cached
    problem, rules, clock, rounds = task.problem, rules_of(task), task.clock, task.horizon or 1
    found, prices = _solved(task, rules, lenient)
    stop = clock.work + _CUT_WORK
    for _ in range(0 if rules.complete else _CUT_ROUNDS):
        if clock.work > stop or (tighter := rules.tightened([found.shares], clock, _CUT_WORK)) is rules:
            break
        rules, (found, prices) = tighter, _solved(task, tighter, lenient)
    charges, block = _steady(task, prices), rules.block
    paid = totals_by(block.columns, block.entries * found.duals[block.rows], block.size + len(block.gains))
    unpaid = block.upper @ np.maximum(block.gains - paid[block.size :], 0)
    paid = paid[: block.size]
    surplus = segments_of(problem, task.horizon).charged(charges.plays).surplus(paid)
    value = float(found.duals @ block.limits + unpaid + surplus) * rounds
    certificate = None
    if problem.additive and problem.k:
        certificate = {"type": "slot_price", "bound": value, "price": float(paid[0])}
    elif problem.function is None or problem.function.compact:
        certificate = certificate_of(problem, paid, found.duals[: len(rules.listed.rows)], value)
    name, notes = "lp" if problem.additive else "compact", (IMPOSSIBLE,) * (not found.feasible)
    bound = Bound(value, name, task.horizon, certificate, found.shares, paid, notes)
    task.cache["quota lp", task.horizon] = answer = charges.added_to(bound), charges
    return answer


def least_value(task: Task) -> float:
    """Clearly less than any schedule earns. A bound under it shows that the quotas cannot be met."""
    pay = task.problem.curves().pay
    margin = max(float(np.abs(pay).max()), float(task.problem.solo_values().max())) or 1.0
    return 2 * (task.horizon or 1) * float(pay.min(axis=1).clip(max=0).sum()) - margin


def steady_charges(task: Task) -> Charges:
    """The same charge for every play of an arm. Without quotas, nothing."""
    return (
        quota_lp(task)[1]
        if task.problem.quotas
        else Charges(np.zeros(task.problem.size), 0.0, [], np.zeros(0))
    )


def timed_charges(rows: QuotaRows, duals: Floats, shape: tuple[int, ...]) -> Charges:
    """Charges by arm and round, from the duals of a whole horizon's rows."""
    amounts, windows = rows.entries * duals[rows.rows], dict[int, list[list[float]]]()
    used = np.flatnonzero(duals)
    for quota, end, price in zip(
        *(x[used].tolist() for x in (rows.quotas, rows.ends, rows.signs * duals)), strict=True
    ):
        windows.setdefault(quota, []).append([end + 1, price])
    rents = duals * rows.limits
    return Charges(
        totals_by(rows.cells, amounts, shape[0] * shape[1]).reshape(shape),
        float(rents.sum() + _ROUNDING * (np.abs(rents).sum() + np.abs(amounts).sum())),
        [{"quota": quota, "windows": own} for quota, own in windows.items()],
        np.zeros(0),
    )
