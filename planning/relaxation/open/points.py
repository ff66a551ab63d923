"""Tests a point that a user gives against the rows of the relaxation, and values it.

A point holds each arm's *rate*, which is its plays per round, or for recharging arms a rate for each age. One
that breaks a row is refused, with the row named. One that misses a row only by a solver's rounding error is
moved inside it, so that the rounding theorems apply to the point that is then used.
"""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from banditplan_base.errors import InputError
from planning.exact.ilp.one_round import RoundBlock
from planning.model.inputs.names import some_of
from planning.model.solver_protocol import RelaxedPoint, Task
from planning.relaxation.average_round import solve_rows
from planning.relaxation.linear import listed_oracle
from planning.relaxation.open.rows import RoundForm, arm_limits, round_form
from planning.relaxation.open.separation import cuts_from_prices, fullest_mix
from planning.relaxation.quotas import quota_limits
from relaxations.hull import hull_lp
from relaxations.segments import Segments, best_split_by_age

#: The most terms of a row that a message shows.
_TERMS_SHOWN = 6


def _refusal(fault: str) -> InputError:
    return InputError(f"the relaxed solution breaks {fault}; give rates that the relaxation allows")


def _first_broken(totals: Floats | float, limits: Floats | float, sizes: Floats | float = 0.0) -> int | None:
    """The first row whose total is above its limit by more than a solver's rounding error, if any.

    Where terms can cancel, `sizes` gives the sums of their absolute values, with which that error grows.
    """
    scales = np.maximum(np.abs(limits), sizes)
    allowance = tolerances.RELAXED_ROW_SHARE * scales + tolerances.RELAXED_RATE_ERROR
    broken = np.flatnonzero(np.subtract(totals, limits) > allowance)
    return int(broken[0]) if len(broken) else None


def _within_arm_rows(task: Task, given: Floats) -> Floats:
    """Test the arms' own rows, and return the point as arms × age indices."""
    instance = task.instance
    least = given.reshape(instance.size, -1).min(axis=1)
    arm = _first_broken(-least, 0.0)
    if arm is not None:
        raise _refusal(f"the row rate ≥ 0 of arm {instance.names[arm]!r}, with {least[arm]:.6g}")

    limits = arm_limits(task)
    # An arm with a huge delay has a tiny rate even when it is played in full, and that is no solver's trace.
    noise = np.minimum(tolerances.RELAXED_RATE_NOISE, tolerances.RELAXED_ROW_SHARE * limits)
    given = np.where(given > (noise if given.ndim == 1 else noise[:, None]), given, 0.0)
    if given.ndim == 1:  # A recharging arm has its greatest rate at the age 1, where it equals the time used.
        used, what = given, "its rate"
    else:
        used, what = given @ np.arange(1, given.shape[1] + 1), "Σ age · rate"
    arm = _first_broken(used, limits)
    if arm is not None:
        name = instance.names[arm]
        raise _refusal(f"the row of arm {name!r}: {what} is {used[arm]:.6g}, above {limits[arm]:.6g}")

    if instance.blocks:
        return np.minimum(given, limits)[:, None]
    if given.ndim == 1:
        return best_split_by_age(instance.at_peak.payoffs, limits, np.minimum(given, limits))
    return np.asarray(given * (limits / np.maximum(used, limits))[:, None])


def _check_quota_rows(task: Task, rates: Floats) -> None:
    table = task.instance.quotas
    if not table:
        return
    limits = quota_limits(task)
    totals = totals_by(table.owners, rates[table.members], len(table))
    for sign, side, limit in ((1, "above", limits.upper), (-1, "below", limits.lower)):
        quota = _first_broken(sign * totals, sign * limit)
        if quota is not None:
            label = table.label(quota, task.instance.names)
            raise _refusal(f"{label}: its rates add up to {totals[quota]:.6g}, {side} {limit[quota]:.6g}")


def _round_row_refusal(task: Task, weights: Floats, limit: float, rates: Floats) -> InputError:
    """The error for rates that break the row weights · rates ≤ limit, which every feasible set obeys."""
    instance = task.instance
    arms = np.flatnonzero(np.abs(weights) > tolerances.RELAXED_RATE_NOISE * np.abs(weights).max())
    terms = []
    for arm in arms[:_TERMS_SHOWN].tolist():
        weight, name = f"{weights[arm]:.4g}", repr(instance.names[arm])
        terms.append(name if weight == "1" else f"{weight} × {name}")
    return _refusal(
        f"a row of the round ({instance.constraint.describe()}): the rates of "
        f"{some_of(terms, _TERMS_SHOWN, len(arms))} add up to {weights @ rates:.6g}, above {limit:.6g}"
    )


def _within_plain_rows(task: Task, block: RoundBlock, rates: Floats) -> Floats:
    """Test the rows that have no auxiliary variable, and return the rates, scaled down to meet them."""
    on_arms = block.columns < block.size
    rows, arms, entries = block.rows[on_arms], block.columns[on_arms], block.entries[on_arms]
    totals = totals_by(rows, entries * rates[arms], len(block.limits))
    totals[block.rows[~on_arms]] = -np.inf
    row = _first_broken(totals, block.limits, totals_by(rows, np.abs(entries) * rates[arms], len(totals)))
    if row is not None:
        weights = totals_by(arms[rows == row], entries[rows == row], block.size)
        raise _round_row_refusal(task, weights, block.limits[row], rates)
    if not task.instance.constraint.hereditary:  # Its rows have negative entries, so scaling would not help.
        return rates
    scale_of_row = np.divide(block.limits, totals, out=np.ones(len(totals)), where=totals > block.limits)
    scale_of_arm = np.ones(block.size)
    np.minimum.at(scale_of_arm, arms, scale_of_row[rows])
    return rates * scale_of_arm


def _within_round(task: Task, form: RoundForm, rates: Floats) -> tuple[Floats, bool]:
    """Test the round's part. Return rates that meet it, and whether they are known to be a mix of sets."""
    instance = task.instance
    rates = _within_plain_rows(task, form.block, rates)
    outline = instance.constraint.outline(instance.size)
    if outline is not None and outline.tight:
        if not outline.extras:  # The plain rows are the whole hull.
            return rates, True
    elif form.is_compact:
        return rates, False

    mix = fullest_mix(task, rates)
    for cut in cuts_from_prices(instance, mix.prices):
        if _first_broken(cut.weights @ rates, cut.limit, np.abs(cut.weights) @ rates) is not None:
            raise _round_row_refusal(task, cut.weights, cut.limit, rates)
    if not mix.converged:
        return rates, False
    return np.clip(mix.shares, 0, rates), True


def _reward_per_round(task: Task, form: RoundForm, x: Floats) -> float:
    """The most that the relaxation can earn at the point."""
    instance = task.instance
    if instance.function is None:
        return float(np.sum(instance.at_peak.payoffs * x))
    capped = Segments.capped(np.zeros(instance.size), x[:, 0])
    if form.sets is not None and form.set_values is not None:
        return hull_lp(capped, listed_oracle(form.sets, form.set_values), sign=-1).attained
    duals, _, _ = solve_rows(form.block, capped, task.clock)
    prices, collected = form.block.prices_from_duals(duals)
    return collected + capped.surplus(prices)


def relaxed_point(task: Task, given: Floats) -> RelaxedPoint:
    """Test and value the rates, or the arms × ages, that a user gives. Raises InputError at a broken row."""
    instance = task.instance
    form = round_form(task)
    x = _within_arm_rows(task, given)
    given_rates = x.sum(axis=1)
    _check_quota_rows(task, given_rates)
    rates, is_mix_of_sets = _within_round(task, form, given_rates)
    x = x * np.divide(rates, given_rates, out=np.zeros(instance.size), where=given_rates > 0)[:, None]

    reward = _reward_per_round(task, form, x)
    ages = instance.min_age[:, None] + np.arange(x.shape[1])
    long_run_x = x / np.maximum(np.sum(ages * x, axis=1, keepdims=True), 1)
    long_run_reward = _reward_per_round(task, form, long_run_x) if task.horizon else reward
    # The compact LP of a function that is a sum of simple parts obeys the same theorem as CP. Another
    # function's compact LP may overrate a point by any amount.
    function = instance.function
    is_valued_fairly = function is None or form.sets is not None or (function.compact and function.parts())
    return RelaxedPoint(
        rates=rates,
        value=(task.horizon or 1) * reward,
        x=long_run_x,
        long_run_value=long_run_reward,
        fits_theorems=is_mix_of_sets and bool(is_valued_fairly),
    )
