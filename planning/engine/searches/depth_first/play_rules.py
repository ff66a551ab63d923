"""The rules of the depth-first search: at which ages each arm may be played, and what a round may play.

An arm's *age* is the number of rounds since its last play, and its *deadline* is the age by which it must
be played again. A *gap quota* sets a deadline, since it asks for a play of one arm in every window of some
length. There are two sources of rules:

- `deadline_rules` describes the schedules that meet all gap quotas, whatever they earn.
- `zero_loss_rules` describes the cycles that earn as much as the LP relaxation. The LP's dual gives each arm
  a *price* per play, which the arm pays to the round. By complementary slackness, such a cycle plays each arm
  only at the ages that are best for it at its price, and each round collects the greatest total price.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints, totals_by
from planning.exact.states.values import best_delays
from planning.model.instance import Instance
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import arm_prices, solve_relaxation

#: The search takes at most this many arms.
_MAX_ARMS = 2000
#: A constraint other than "at most k arms" has its feasible sets listed, up to this many.
_MAX_SETS = 20_000
#: Estimated nanoseconds to list one feasible set.
_SET_NS = 10_000
#: `coarsened_rules` merges the deadlines that lie within one of these ratios, and tries the coarsest first.
_MERGE_RATIOS = (2.0, 1.6, 1.4, 1.3, 1.2, 1.15, 1.1, 1.05)


class PlayRules(NamedTuple):
    """What a cycle may and must play. Arrays are indexed by *position*, which is an index into `arms`."""

    #: The arms that take part, in rising order of `max_age`.
    arms: Ints
    #: `allowed[j, age − min_age[j]]` says whether position j may be played at that age. The last column also
    #: holds for all greater ages.
    allowed: Bools
    min_age: Ints
    #: The deadline of an arm that has one. For any other arm, the age at which the search stops counting.
    max_age: Ints
    has_deadline: Bools
    #: Whether the arm has the same rules as the one before it, so that the two are interchangeable.
    same_as_previous: Bools
    #: Every round plays from `min_plays` to `max_plays` arms.
    min_plays: int
    max_plays: int
    #: If any sets are listed, a round must play one. Set s holds the positions
    #: `set_members[set_starts[s] : set_starts[s + 1]]`.
    set_starts: Ints
    set_members: Ints
    #: Whether this is pinwheel scheduling: every arm has a deadline and may be played at any age, and a round
    #: may play any arms up to `max_plays`. A lower age is then never worse than a higher one.
    is_pinwheel: bool


def _quota_deadlines(instance: Instance) -> Ints:
    """Each arm's deadline, or 0 if it has none. All of the instance's quotas must be gap quotas."""
    quotas = instance.quotas
    deadlines = np.zeros(instance.size, np.int64)
    # If an arm has several quotas, the shortest window is written last, and so prevails.
    longest_first = np.argsort(-quotas.window, kind="stable")
    # A gap quota has exactly one arm, so `members` has one entry for each quota.
    deadlines[quotas.members[longest_first]] = quotas.window[longest_first]
    return deadlines


def _sets_of_greatest_price(task: Task, arms: Ints, prices: Floats) -> Schedule | None:
    """The feasible sets of these arms whose total price is greatest, or None if there are too many to list.

    The result is a `Schedule` only as a container: each of its rounds is one set, of positions in `arms`.
    """
    sets = task.instance.constraint.feasible_sets(arms.tolist(), _MAX_SETS)
    task.clock.count(_SET_NS * (len(sets) if sets else _MAX_SETS))
    if sets is None:
        return None
    flattened = Schedule.of(sets)
    total_prices = totals_by(flattened.times, prices[flattened.arms], len(sets))
    tolerance = tolerances.ZERO_REDUCED_COST * np.abs(prices).sum()
    best_sets = np.flatnonzero(total_prices >= total_prices.max() - tolerance).tolist()
    position_of = {arm: position for position, arm in enumerate(arms.tolist())}
    return Schedule.of([position_of[arm] for arm in sets[index]] for index in best_sets)


def _build_rules(
    task: Task, allowed: Bools, min_age: Ints, deadlines: Ints, prices: Floats
) -> PlayRules | None:
    """The rules for these allowed ages and deadlines, in which each round collects the greatest total price.

    The arrays cover all of the instance's arms, and a deadline of 0 means none. Returns None if no arm takes
    part, or if there are too many arms or feasible sets.
    """
    instance = task.instance
    has_deadline = deadlines > 0
    # Under a hereditary constraint, every subset of a feasible set is feasible. A round then has no use for
    # an arm without a price. Under other constraints, it may need that arm to complete a set.
    is_useful = (prices > 0) | (not instance.constraint.hereditary)
    takes_part = has_deadline | (allowed.any(axis=1) & is_useful)
    max_age = np.where(has_deadline, deadlines, instance.max_age)
    signatures = [
        (max_age[arm], min_age[arm], deadlines[arm], allowed[arm].tobytes()) for arm in range(instance.size)
    ]
    arms = np.array(sorted(np.flatnonzero(takes_part).tolist(), key=lambda arm: signatures[arm]), np.int64)
    if not 0 < len(arms) <= _MAX_ARMS:
        return None

    same_as_previous = np.zeros(len(arms), np.bool_)
    if instance.k:  # The constraint is "at most k arms", which treats all arms alike.
        same_as_previous[1:] = [signatures[a] == signatures[b] for a, b in pairwise(arms.tolist())]
        sets = Schedule(0, [], [])
        # If plays have a price, only a full round collects the most.
        min_plays = instance.k if prices.any() else 0
        max_plays = instance.k
    else:
        best_sets = _sets_of_greatest_price(task, arms, prices)
        if best_sets is None:
            return None
        sets = best_sets
        set_sizes = np.diff(sets.starts)
        min_plays = int(set_sizes.min())
        max_plays = int(set_sizes.max())

    # With a `min_age` of 1, column c of `allowed` is the age c + 1. Ages past the deadline never occur.
    past_deadline = np.arange(allowed.shape[1]) >= max_age[arms, None]
    allowed_at_any_age = np.all(min_age[arms] == 1) and np.all(allowed[arms] | past_deadline)
    is_pinwheel = bool(instance.k and min_plays == 0 and allowed_at_any_age and has_deadline[arms].all())
    return PlayRules(
        arms=arms,
        allowed=allowed[arms],
        min_age=min_age[arms],
        max_age=max_age[arms],
        has_deadline=has_deadline[arms],
        same_as_previous=same_as_previous,
        min_plays=min_plays,
        max_plays=min(max_plays, len(arms)),
        # A schedule's arrays are read-only, and Numba would compile the search again for that type.
        set_starts=sets.starts.copy(),
        set_members=sets.arms.copy(),
        is_pinwheel=is_pinwheel,
    )


def deadline_rules(task: Task) -> PlayRules | None:
    """The rules of a schedule that meets all gap quotas, whatever it earns. None if they cannot be built."""
    instance = task.instance
    always_allowed = np.ones((instance.size, 1), np.bool_)
    no_prices = np.zeros(instance.size)
    return _build_rules(task, always_allowed, instance.min_age, _quota_deadlines(instance), no_prices)


def zero_loss_rules(task: Task) -> PlayRules | None:
    """The rules of a cycle that earns as much as the LP relaxation. None if they cannot be built."""
    instance = task.instance
    # The quotas' Lagrange multipliers come to a charge on each play. A minimum gives a negative charge.
    charges = solve_relaxation(task).charges
    prices = arm_prices(task)
    curves = charges.subtracted_from(instance.curves())
    tolerance = tolerances.ZERO_REDUCED_COST * max(
        solve_relaxation(task).typical_payoff, np.abs(prices).max()
    )

    # An arm's surplus is the most that it can gain per round: max(0, max over ages of (pay − price) / age).
    # It may be played only at the ages that attain this.
    surplus = best_delays(curves, prices)[1][:, None]
    ages = curves.min_age[:, None] + np.arange(curves.pay.shape[1])
    allowed = curves.pay - prices[:, None] >= surplus * ages - tolerance

    # An arm with a positive surplus loses by waiting past its last allowed age, so that age is a deadline.
    has_surplus = surplus[:, 0] * ages[:, -1] > tolerance
    surplus_deadlines = np.where(has_surplus, np.max(ages * allowed, axis=1), 0)
    quota_deadlines = _quota_deadlines(instance)
    deadlines = np.where(
        (quota_deadlines > 0) & (surplus_deadlines > 0),
        np.minimum(quota_deadlines, surplus_deadlines),
        np.maximum(quota_deadlines, surplus_deadlines),  # The one that is set, or 0 if neither is.
    )

    # A gap quota with a positive multiplier must be tight, so its arm is played only at that deadline. Its
    # `min_age` rises to the deadline, and its whole row of `allowed` takes the entry of that age.
    min_age = curves.min_age  # `Instance.curves` returns copies, so this may be changed.
    tight = np.flatnonzero((charges.per_play < -tolerance) & (quota_deadlines >= min_age))
    deadline_columns = np.minimum(quota_deadlines - min_age, allowed.shape[1] - 1)
    allowed[tight] = allowed[tight, deadline_columns[tight], None]
    min_age[tight] = quota_deadlines[tight]

    return _build_rules(task, allowed, min_age, deadlines, np.where(np.abs(prices) > tolerance, prices, 0.0))


def _merge_deadlines(deadlines: Ints, ratio: float, *, round_up: bool) -> Ints:
    """Split rising deadlines into runs that span at most `ratio`, and round each run to its top or bottom."""
    merged = deadlines.copy()
    positions = range(len(merged))
    run_value = 0  # No run has begun yet.
    for position in reversed(positions) if round_up else positions:
        deadline = merged[position]
        if run_value == 0 or max(deadline, run_value) > ratio * min(deadline, run_value):
            run_value = deadline
        merged[position] = run_value
    return merged


def coarsened_rules(rules: PlayRules) -> Iterator[tuple[PlayRules, bool]]:
    """Yield variants of pinwheel rules, with nearby deadlines rounded to a common value, coarsest first.

    Arms with equal deadlines are interchangeable, which shrinks the search. Each variant comes with a flag.
    If it is true, the deadlines were rounded up, so a proof that the variant has no cycle holds for `rules`
    too. If it is false, they were rounded down, so any cycle of the variant also obeys `rules`.
    Rules that are not a pinwheel have no variants.
    """
    if not rules.is_pinwheel:
        return
    seen = {rules.max_age.tobytes()}
    for ratio, round_up in product(_MERGE_RATIOS, (False, True)):
        deadlines = _merge_deadlines(rules.max_age, ratio, round_up=round_up)
        if deadlines.tobytes() in seen:
            continue
        seen.add(deadlines.tobytes())
        variant = rules._replace(
            max_age=deadlines,
            same_as_previous=np.diff(deadlines, prepend=0) == 0,
            allowed=np.ones((len(deadlines), 1), np.bool_),
        )
        yield variant, round_up
