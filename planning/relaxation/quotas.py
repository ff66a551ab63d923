"""Lagrangian relaxation of the quotas, and the LP that finds their multipliers.

A quota bounds the plays of some arms from above or below, in every *window* of consecutive rounds or else
over the whole horizon. In the relaxation it charges a *multiplier*, or price, for each play that it counts.
The multiplier is positive where the upper limit binds. It is negative, a subsidy, where the lower limit
binds. For any multipliers,

    optimum with the quotas ≤ optimum without them, net of the charges + Σ multiplier × limit.

`Charges` holds the multipliers, what they add up to for a play of each arm, and that last sum. Charges are
*constant* if each quota has one multiplier for all the plays of its arms. Otherwise each window has its own.
Times count from 0. An arm's *rate* is its plays per round.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, concatenated_ranges, totals_by
from planning.exact.ilp.cuts import Cut
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel, initial_round_model
from planning.model.certificate import DualBound, QuotaPrice
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED, QuotaRows
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.average_round import STOPPED_EARLY_NOTE, certificate_of, solve_rows
from planning.relaxation.rate_caps import segments_of

#: The most times that violated cuts are added to the LP and it is solved again.
_MAX_CUT_ITERATIONS = 20
#: The units of work, of about a second each, that may be spent on finding those cuts.
_CUT_WORK = 0.5
#: The note on a bound whose LP is infeasible.
INFEASIBLE_NOTE = (
    "no schedule can meet the quotas, so any number is a bound; `plan` names those that conflict"
)


def no_charges(instance: Instance) -> Charges:
    return Charges((), np.zeros(instance.size), 0.0)


def add_quota_charges(bound: DualBound, charges: Charges) -> DualBound:
    """Turn a bound that ignores the quotas, on rewards net of these charges, into a bound under them."""
    if not charges.multipliers:
        return bound
    value = bound.value + charges.total + tolerances.QUOTA_CHARGE_MARGIN * abs(bound.value)
    certificate = bound.certificate
    if certificate is not None:
        certificate = replace(certificate, bound=value, quotas=charges.multipliers)
    return replace(bound, value=value, certificate=certificate)


def constant_multipliers(instance: Instance, charges: Charges) -> Floats:
    """Return the multipliers of constant charges as an array by quota, with 0 where a quota has none."""
    quotas, _, multipliers = np.array(charges.multipliers).reshape(-1, 3).T
    return totals_by(quotas.astype(np.int64), multipliers, len(instance.quotas))


def prices_by_round(task: Task, charges: Charges, quotas: Sequence[int]) -> Floats:
    """Return, as `quotas` × rounds, what each of these quotas charges for a play that it counts."""
    rounds = task.horizon or 0
    prices_of_quota = {quota: np.zeros(rounds) for quota in quotas}
    # A multiplier is for the window that ends just before the time `end`, or for all rounds if `end` is 0.
    for quota, end, multiplier in charges.multipliers:
        if quota not in prices_of_quota:
            continue
        window = int(task.instance.quotas.window[quota])
        if end and window:
            prices_of_quota[quota][max(0, end - window) : end] += multiplier
        else:
            prices_of_quota[quota] += multiplier
    return np.reshape(list(prices_of_quota.values()), (len(prices_of_quota), rounds))


def _max_uncounted_plays(instance: Instance, horizon: int) -> Floats:
    """For each quota that counts only the rounds that it lists, bound its arms' plays in the other rounds.

    The entry of any other quota is 0.
    """
    table = instance.quotas
    # Sort the listed times by quota and then by time. The horizon is added to close each quota's last gap.
    listing_quotas = np.flatnonzero(table.listed)
    quotas, times = table.listed_rounds(horizon)
    quotas = np.append(quotas, listing_quotas)
    times = np.append(times, np.full(len(listing_quotas), horizon))
    order = np.lexsort((times, quotas))
    quotas, times = quotas[order], times[order]

    # A gap is the run of unlisted rounds just before one of those times.
    is_first_of_quota = np.diff(quotas, prepend=-1) > 0
    lengths = np.where(is_first_of_quota, times, np.diff(times, prepend=0) - 1)
    gap_quotas = quotas[lengths > 0]
    gap_lengths = lengths[lengths > 0]

    # Pair each gap with each arm of its quota. The arm fits ⌈length / delay⌉ plays into the gap.
    first_members = np.searchsorted(table.owners, gap_quotas)
    pair_gaps, pair_members = concatenated_ranges(first_members, table.sizes[gap_quotas])
    pair_delays = instance.min_age[table.members[pair_members]]
    pair_plays = -(-gap_lengths[pair_gaps] // pair_delays)
    return totals_by(gap_quotas[pair_gaps], pair_plays, len(table))


def quota_totals(instance: Instance, horizon: int | None) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on the plays of each quota's arms, in any schedule that meets it.

    They are totals over the horizon, or per round in the long run.
    """
    table = instance.quotas
    if horizon is None:
        return table.lower / table.window, table.upper / table.window
    # Tile the horizon with windows, from its end backwards. The first tile may be cut off by the start, and
    # its limits are reduced by the history's plays. The other tiles are whole.
    width = np.where(table.window > 0, table.window, horizon)
    whole_tiles, first_end = np.divmod(horizon - 1, width)
    first_tile = table.windows(np.arange(len(width)), first_end, horizon, cyclic=False)
    counted_upper = first_tile.upper + whole_tiles * table.upper.astype(np.float64)
    upper = counted_upper + _max_uncounted_plays(instance, horizon)
    # A window that starts before the time `origin` is exempt from the lower limit.
    rounds_to_origin = table.origin - (first_end + 1)
    exempt_tiles = np.clip(-(-rounds_to_origin // width), 0, whole_tiles)  # The division rounds up.
    lower = first_tile.lower + (whole_tiles - exempt_tiles) * table.lower
    return lower.astype(np.float64), upper


class QuotaLimits(NamedTuple):
    """The total rate of the arms of quota j must lie from `lower[j]` to `upper[j]`."""

    lower: Floats
    upper: Floats
    #: The quotas that have a lower limit.
    with_lower: Ints
    #: The quotas that have an upper limit.
    with_upper: Ints


def quota_limits(task: Task) -> QuotaLimits:
    table = task.instance.quotas
    lower, upper = quota_totals(task.instance, task.horizon)
    rounds = task.horizon or 1
    with_lower = np.flatnonzero(lower > 0)
    with_upper = np.flatnonzero(table.upper < UNLIMITED)
    return QuotaLimits(lower / rounds, upper / rounds, with_lower, with_upper)


def constant_charges(task: Task, multipliers: Floats) -> Charges:
    """Return the constant charges with these multipliers, one for each quota."""
    instance = task.instance
    table = instance.quotas
    rounds = task.horizon or 1
    lower, upper = quota_totals(instance, task.horizon)
    collected = multipliers * np.where(multipliers > 0, upper, lower)
    # Arm `table.members[j]` is counted by the quota `table.owners[j]`.
    per_play = totals_by(table.members, multipliers[table.owners], instance.size)

    # The margin for rounding error is proportional to the absolute amounts that enter the bound.
    absolute_per_play = totals_by(table.members, np.abs(multipliers)[table.owners], instance.size)
    segments = segments_of(instance, task.horizon)  # An arm's widths add up to its greatest rate.
    magnitude = np.abs(collected).sum() + rounds * np.sum(segments.widths * absolute_per_play[segments.arms])
    total = float(collected.sum() + tolerances.QUOTA_CHARGE_MARGIN * magnitude)

    charging_quotas = np.flatnonzero(multipliers).tolist()
    quota_prices = [QuotaPrice(quota, end=0, price=multipliers[quota].item()) for quota in charging_quotas]
    return Charges(quota_prices, per_play, total)


def charges_by_round(rows: QuotaRows, duals: Floats, shape: tuple[int, ...]) -> Charges:
    """Return the charges that come from the `duals` of the quotas' `rows`, one row for each window and side.

    The rows span a whole horizon. `shape` is (arms, rounds), and is that of the result's `per_play`.
    """
    used = np.flatnonzero(duals)
    quotas = rows.quotas[used].tolist()
    ends = (rows.ends + 1)[used].tolist()
    multipliers = (rows.signs * duals)[used].tolist()
    quota_prices = list(map(QuotaPrice, quotas, ends, multipliers))

    charge_by_nonzero = rows.entries * duals[rows.rows]
    per_play = totals_by(rows.cells, charge_by_nonzero, shape[0] * shape[1]).reshape(shape)
    collected = duals * rows.limits
    magnitude = np.abs(collected).sum() + np.abs(charge_by_nonzero).sum()
    total = float(collected.sum() + tolerances.QUOTA_CHARGE_MARGIN * magnitude)
    return Charges(quota_prices, per_play, total)


class _AverageRoundSolution(NamedTuple):
    #: The duals of the round model's rows, without the rows that were added for the quotas.
    duals: Floats
    #: By quota: the dual of its upper row less that of its lower row.
    multipliers: Floats
    rates: Floats
    #: HiGHS's status, such as "Optimal" or "Infeasible".
    status: str


def _solve_with_quota_rows(task: Task, model: RoundModel, lenient: bool) -> _AverageRoundSolution:
    """Solve the LP with the model's rows, and with rows that bound the total rate of each quota's arms."""
    instance = task.instance
    table = instance.quotas
    rows = model.rows()
    model_row_count = len(model.block.limits)
    lower, upper, with_lower, with_upper = quota_limits(task)
    for quota in with_upper.tolist():
        rows.add(dict.fromkeys(table.arms_of(quota).tolist(), 1.0), upper[quota])
    for quota in with_lower.tolist():
        variables = table.arms_of(quota).tolist()
        if lenient:
            # A slack variable makes up any shortfall. Its upper bound is twice what it could need.
            variables.append(rows.variable(2 * lower[quota], gain=-1.0))
        # Every row has the form "≤", so a lower limit is negated.
        rows.add(dict.fromkeys(variables, -1.0), -lower[quota])

    duals, rates, status = solve_rows(RoundBlock.of(rows), segments_of(instance, task.horizon), task.clock)
    model_duals, upper_duals, lower_duals = np.split(
        duals, [model_row_count, model_row_count + len(with_upper)]
    )
    upper_multipliers = totals_by(with_upper, upper_duals, len(table))
    lower_multipliers = totals_by(with_lower, lower_duals, len(table))
    return _AverageRoundSolution(model_duals, upper_multipliers - lower_multipliers, rates, status)


def solve_with_cuts(task: Task, *, lenient: bool = False) -> tuple[RoundModel, _AverageRoundSolution]:
    """Solve the LP by cutting planes, and return the final model with its solution.

    The model starts with those inequalities of the constraint and the set function that can be listed. Others
    are added when a solution violates them.
    """
    instance, clock = task.instance, task.clock
    model = initial_round_model(instance)
    if model.constraint_needs_cuts and task.horizon and not instance.blocks:
        # A recharging arm that starts with some recovery has segments that reach past the rate 1. The
        # constraint lists no rows that would forbid such a rate, so add the row rate ≤ 1.
        recovered_arms = np.flatnonzero(instance.start_age > 1).tolist()
        model = model.with_cuts(Cut(terms=((arm, 1.0),), limit=1.0) for arm in recovered_arms)
    solution = _solve_with_quota_rows(task, model, lenient)
    if model.complete:
        return model, solution
    work_limit = clock.work + _CUT_WORK
    for _ in range(_MAX_CUT_ITERATIONS):
        if clock.work > work_limit:
            break
        tighter_model = model.with_violated_cuts([solution.rates], clock, _CUT_WORK)
        if tighter_model is model:  # No new cut was found.
            break
        model = tighter_model
        solution = _solve_with_quota_rows(task, model, lenient)
    return model, solution


def average_round_bound(task: Task, *, lenient: bool = False) -> tuple[DualBound, Charges]:
    """Return the bound from the LP of an average round, and the constant charges from its duals.

    The LP chooses the arms' rates, subject to the inequalities of one round and to each quota's totals. If it
    is `lenient`, a lower limit may be missed at a cost of 1 for each play, so the LP is always feasible.
    """
    instance = task.instance
    rounds = task.horizon or 1
    model, solution = solve_with_cuts(task, lenient=lenient)
    charges = constant_charges(task, solution.multipliers)

    # The bound is computed from the duals by weak duality, so it holds even if the solver was inexact.
    prices, collected_per_round = model.block.prices_from_duals(solution.duals)
    net_segments = segments_of(instance, task.horizon).charged(charges.per_play)
    # The surplus is the most that the arms can earn per round if they also pay these prices.
    value = (collected_per_round + net_segments.surplus(prices)) * rounds
    # The certificate reads the set function's duals from the end, so those of the cuts must go.
    duals_without_cuts = solution.duals[: len(model.listed.rows)]
    certificate = certificate_of(instance, prices, duals_without_cuts, value)

    notes: tuple[str, ...] = ()
    if solution.status == "Infeasible":
        notes = (INFEASIBLE_NOTE,)
    elif solution.status != "Optimal":
        notes = (STOPPED_EARLY_NOTE,)
    # With a set function, whose inequalities are rows of the LP too, the bound is called "compact".
    method = "lp" if instance.additive else "compact"
    bound = DualBound(value, method, certificate, solution.rates, prices, notes)
    return add_quota_charges(bound, charges), charges


def infeasibility_threshold(task: Task) -> float:
    """Return a value well below any schedule's reward. A bound under it proves the quotas infeasible."""
    # These are the payoffs at each arm's greatest factor, where they are furthest from 0.
    pay = task.instance.extreme_pay()
    rounds = task.horizon or 1
    worst_round = float(pay.min(axis=1).clip(max=0).sum())  # Every arm that can lose takes its worst loss.
    margin = max(float(np.abs(pay).max()), float(task.instance.best_payoffs.max())) or 1.0
    return 2 * rounds * worst_round - margin
