"""Quotas in a bound. Each charges a price for the plays that it counts, and is paid for those that it allows.

A price is below 0 where a lower limit binds: the play is subsidised, and the quota pays for those it wants.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, concatenated_ranges, totals_by
from planning.exact.ilp.cuts import Cut
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel, initial_round_model
from planning.model.certificate import DualBound, QuotaPrice
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED, QuotaRows
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.average_round import STOPPED, certificate_of, solve_rows
from planning.relaxation.rate_caps import segments_of

#: The LP is solved again with the cuts that it breaks, at most this many times and for this much work.
_CUT_ROUNDS, _CUT_WORK = 20, 0.5
IMPOSSIBLE = "no schedule can meet the quotas, so any number is a bound; `plan` names those that conflict"


def add_quota_charges(bound: DualBound, charges: Charges) -> DualBound:
    """A bound under the quotas, from one without them on arms that pay these charges."""
    if not charges.multipliers:
        return bound
    value = bound.value + charges.total + tolerances.QUOTA_CHARGE_MARGIN * abs(bound.value)
    certificate = bound.certificate and replace(bound.certificate, bound=value, quotas=charges.multipliers)
    return replace(bound, value=value, certificate=certificate)


def no_charges(instance: Instance) -> Charges:
    return Charges((), np.zeros(instance.size), 0.0)


def constant_multipliers(instance: Instance, charges: Charges) -> Floats:
    """The multiplier of each quota."""
    quotas, _, prices = np.array(charges.multipliers).reshape(-1, 3).T
    return totals_by(quotas.astype(np.int64), prices, len(instance.quotas))


def prices_by_round(task: Task, charges: Charges, quotas: Sequence[int]) -> Floats:
    """What each of these quotas charges for a play that it counts, in each round."""
    rows = {quota: np.zeros(task.horizon or 0) for quota in quotas}
    for quota, end, price in charges.multipliers:
        if quota in rows:
            window = int(task.instance.quotas.window[quota])
            rows[quota][slice(max(0, end - window), end) if end and window else slice(None)] += price
    return np.reshape([*rows.values()], (len(rows), task.horizon or 0))


def _unlisted_plays(instance: Instance, horizon: int) -> Floats:
    """For each quota, the most plays that its arms can fit between its listed rounds."""
    calendar, each = instance.quotas, np.flatnonzero(instance.quotas.listed)
    quotas, times = calendar.listed_rounds(horizon)
    quotas, times = np.append(quotas, each), np.append(times, np.full(len(each), horizon))
    order = np.lexsort((times, quotas))
    quotas, times = quotas[order], times[order]
    lengths = np.where(np.diff(quotas, prepend=-1) > 0, times, np.diff(times, prepend=0) - 1)
    quotas, lengths = quotas[lengths > 0], lengths[lengths > 0]
    stretch, at = concatenated_ranges(np.searchsorted(calendar.owners, quotas), calendar.sizes[quotas])
    plays = -(-lengths[stretch] // instance.min_age[calendar.members[at]])
    return totals_by(quotas[stretch], plays, len(calendar))


def quota_totals(instance: Instance, horizon: int | None) -> tuple[Floats, Floats]:
    """The fewest and the most plays that each quota's arms can have: in all, or in the long run per round."""
    calendar = instance.quotas
    if horizon is None:
        return calendar.lower / calendar.window, calendar.upper / calendar.window
    width = np.where(calendar.window > 0, calendar.window, horizon)
    laps, end = np.divmod(horizon - 1, width)  # Whole windows, counted back from the end, and what is left.
    first = calendar.windows(np.arange(len(width)), end, horizon, cyclic=False)
    upper = first.upper + laps * calendar.upper.astype(np.float64) + _unlisted_plays(instance, horizon)
    laps -= np.clip(-((end + 1 - calendar.origin) // width), 0, laps)  # These start too soon to owe.
    return (first.lower + laps * calendar.lower).astype(np.float64), upper


def _solved(task: Task, rules: RoundModel, lenient: bool) -> tuple[Floats, Floats, Floats, str]:
    """The rules' duals, each quota's multiplier, each arm's plays, and how the solver ended."""
    instance, calendar, rounds = task.instance, task.instance.quotas, task.horizon or 1
    rows, own, (lower, upper) = rules.rows(), len(rules.block.limits), quota_totals(instance, task.horizon)
    capped, owing = np.flatnonzero(calendar.upper < UNLIMITED), np.flatnonzero(lower > 0)
    for quota in capped.tolist():
        rows.add(dict.fromkeys(calendar.arms_of(quota).tolist(), 1.0), upper[quota] / rounds)
    for quota in owing.tolist():
        short = [rows.variable(2 * lower[quota] / rounds, gain=-1.0)] if lenient else []
        rows.add(dict.fromkeys((*calendar.arms_of(quota).tolist(), *short), -1.0), -lower[quota] / rounds)
    duals, shares, status = solve_rows(RoundBlock.of(rows), segments_of(instance, task.horizon), task.clock)
    duals, above, under = np.split(duals, [own, own + len(capped)])
    return duals, totals_by(capped, above, len(lower)) - totals_by(owing, under, len(lower)), shares, status


def constant_charges(task: Task, prices: Floats) -> Charges:
    instance, calendar = task.instance, task.instance.quotas
    lower, upper = quota_totals(instance, task.horizon)
    limits = prices * np.where(prices > 0, upper, lower)
    sizes = totals_by(calendar.members, np.abs(prices)[calendar.owners], instance.size)
    segments = segments_of(instance, task.horizon)
    at_stake = np.abs(limits).sum() + (task.horizon or 1) * np.sum(segments.widths * sizes[segments.arms])
    return Charges(
        [QuotaPrice(j, 0, prices[j].item()) for j in np.flatnonzero(prices).tolist()],
        totals_by(calendar.members, prices[calendar.owners], instance.size),
        float(limits.sum() + tolerances.QUOTA_CHARGE_MARGIN * at_stake),
    )


def average_round(task: Task, *, lenient: bool = False) -> tuple[DualBound, Charges]:
    """The LP of an average round, over the rules' rows and each quota's total; and its steady charges.

    A `lenient` one lets a quota fall short at a loss of 1 a play, and so always has a solution.
    """
    instance, rules, clock, rounds = (
        task.instance,
        initial_round_model(task.instance),
        task.clock,
        task.horizon or 1,
    )
    if rules.open_constraint and task.horizon and not instance.blocks:
        # The rest that an arm brings with it would allow more than one play a round.
        rules = rules.with_cuts(
            Cut(((arm, 1.0),), 1.0) for arm in np.flatnonzero(instance.start_age > 1).tolist()
        )
    duals, multipliers, shares, status = _solved(task, rules, lenient)
    stop = clock.work + _CUT_WORK
    for _ in range(0 if rules.complete else _CUT_ROUNDS):
        if clock.work > stop or (tighter := rules.with_violated_cuts([shares], clock, _CUT_WORK)) is rules:
            break
        rules, (duals, multipliers, shares, status) = tighter, _solved(task, tighter, lenient)
    charges, (paid, collected) = constant_charges(task, multipliers), rules.block.prices_from_duals(duals)
    value = (collected + segments_of(instance, task.horizon).charged(charges.per_play).surplus(paid)) * rounds
    certificate = certificate_of(instance, paid, duals[: len(rules.listed.rows)], value)
    name = "lp" if instance.additive else "compact"
    notes = {"Optimal": (), "Infeasible": (IMPOSSIBLE,)}.get(status, (STOPPED,))
    return add_quota_charges(DualBound(value, name, certificate, shares, paid, notes), charges), charges


def infeasibility_threshold(task: Task) -> float:
    """Clearly less than any schedule earns. A bound under it shows that the quotas cannot be met."""
    pay = task.instance.extreme_pay()
    margin = max(float(np.abs(pay).max()), float(task.instance.best_payoffs.max())) or 1.0
    return 2 * (task.horizon or 1) * float(pay.min(axis=1).clip(max=0).sum()) - margin


def charges_by_round(rows: QuotaRows, duals: Floats, shape: tuple[int, ...]) -> Charges:
    """Charges by arm and round, from the duals of a whole horizon's rows."""
    amounts, limits, used = rows.entries * duals[rows.rows], duals * rows.limits, np.flatnonzero(duals)
    return Charges(
        list(map(QuotaPrice, *(x[used].tolist() for x in (rows.quotas, rows.ends + 1, rows.signs * duals)))),
        totals_by(rows.cells, amounts, shape[0] * shape[1]).reshape(shape),
        float(limits.sum() + tolerances.QUOTA_CHARGE_MARGIN * (np.abs(limits).sum() + np.abs(amounts).sum())),
    )
