"""The plays that such a cycle may make, and those that it must."""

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

#: The most arms; and under another constraint than a limit of k, the most feasible sets.
_MOST_ARMS, _MOST_SETS, _SET_NS = 2000, 20_000, 10_000
#: Gaps within these ratios of one another are made equal.
_NEARBY = (2.0, 1.6, 1.4, 1.3, 1.2, 1.15, 1.1, 1.05)


class PlayRules(NamedTuple):
    """Position j stands for arm `arms[j]`. It may be played at an age where `allowed[j, age − first[j]]`.

    The last column holds from then on. Ages are held at `cap`, and an arm that is `due` may not pass it.
    """

    arms: Ints
    allowed: Bools
    first: Ints
    cap: Ints
    due: Bools
    #: It can swap places with the arm before it.
    twin: Bools
    #: A round plays from `least` to `most` arms: any of them, or one of these sets if there are any.
    least: int
    most: int
    set_starts: Ints
    set_arms: Ints
    #: Every arm is due, and may be played at any age. An earlier play is then never worse.
    eager: bool


def _longest_gaps(instance: Instance) -> Ints:
    """For each arm, its longest gap, or 0."""
    calendar, gaps = instance.quotas, np.zeros(instance.size, np.int64)
    order = np.argsort(-calendar.window, kind="stable")
    gaps[calendar.members[order]] = calendar.window[order]
    return gaps


def _rules(task: Task, allowed: Bools, first: Ints, deadlines: Ints, prices: Floats) -> PlayRules | None:
    """None if they are too many to list. Rounds must collect as much as they can at `prices`."""
    instance, curves = task.instance, task.instance.curves()
    wanted = (deadlines > 0) | (allowed.any(axis=1) & ((prices > 0) | (not instance.constraint.hereditary)))
    caps = np.where(deadlines > 0, deadlines, curves.max_age)
    kinds = [(caps[arm], first[arm], deadlines[arm], allowed[arm].tobytes()) for arm in range(instance.size)]
    arms = np.array(sorted(np.flatnonzero(wanted).tolist(), key=kinds.__getitem__), np.int64)
    if not 0 < len(arms) <= _MOST_ARMS:
        return None
    twin = np.array([False, *(bool(instance.k) and kinds[a] == kinds[b] for a, b in pairwise(arms.tolist()))])
    least, most, moves = (instance.k or 0) * bool(prices.any()), instance.k or 0, Schedule(0, [], [])
    if not instance.k:
        sets = instance.constraint.feasible_sets(arms.tolist(), _MOST_SETS)
        task.clock.count(_SET_NS * len(sets or range(_MOST_SETS)))
        if sets is None:
            return None
        listed = Schedule.of(sets)
        collected = totals_by(listed.times, prices[listed.arms], len(sets))
        places = {arm: j for j, arm in enumerate(arms.tolist())}
        best = np.flatnonzero(
            collected >= collected.max() - tolerances.ZERO_REDUCED_COST * np.abs(prices).sum()
        ).tolist()
        moves = Schedule.of(map(places.__getitem__, sets[j]) for j in best)
        least, most = int(np.diff(moves.starts).min()), int(np.diff(moves.starts).max())
    early = allowed[arms] | (np.arange(allowed.shape[1]) >= caps[arms, None])
    eager = bool(
        instance.k and not least and early.all() and np.all((first == 1) & (deadlines > 0) | ~wanted)
    )
    facts = allowed[arms], first[arms], caps[arms], deadlines[arms] > 0, twin
    return PlayRules(arms, *facts, least, min(most, len(arms)), moves.starts.copy(), moves.arms.copy(), eager)


def deadline_rules(task: Task) -> PlayRules | None:
    """The rules of a schedule in which no arm passes its longest gap. Nothing is said of its value."""
    instance = task.instance
    anything = np.ones((instance.size, 1), np.bool_)
    return _rules(task, anything, instance.min_age, _longest_gaps(instance), np.zeros(instance.size))


def zero_loss_rules(task: Task) -> PlayRules | None:
    """The rules of a cycle that meets the relaxation: each arm keeps to its best gaps at those prices."""
    instance, charges, prices = task.instance, solve_relaxation(task).charges, arm_prices(task)
    curves = charges.subtracted_from(instance.curves())
    tie = tolerances.ZERO_REDUCED_COST * max(solve_relaxation(task).typical_payoff, np.abs(prices).max())
    surplus = best_delays(curves, prices)[1][:, None]
    ages = curves.min_age[:, None] + np.arange(curves.pay.shape[1])
    allowed = curves.pay - prices[:, None] >= surplus * ages - tie
    gaps, first = _longest_gaps(instance), curves.min_age
    # An arm with a surplus loses it by waiting past its last best gap.
    last = np.where(surplus[:, 0] * ages[:, -1] > tie, np.max(ages * allowed, axis=1), 0)
    deadlines = np.where((gaps > 0) & (last > 0), np.minimum(gaps, last), gaps + last)
    # A gap that has a price is worth no play sooner than it must be.
    held = np.flatnonzero((charges.per_play < -tie) & (gaps >= first))
    allowed[held] = allowed[held, np.minimum(gaps - first, allowed.shape[1] - 1)[held], None]
    first[held] = gaps[held]
    return _rules(task, allowed, first, deadlines, np.where(np.abs(prices) > tie, prices, 0.0))


def coarsened(rules: PlayRules) -> Iterator[tuple[PlayRules, bool]]:
    """Eager rules with nearby gaps made equal, ever fewer of them. Twins have far fewer states.

    Each comes with whether it is looser than the given rules; if not, it is stricter.
    """
    seen = {rules.cap.tobytes()}
    for ratio, looser in product(_NEARBY if rules.eager else (), (False, True)):
        caps, anchor = rules.cap.copy(), 0
        for j in range(len(caps))[:: -1 if looser else 1]:
            near = anchor and max(caps[j], anchor) <= ratio * min(caps[j], anchor)
            caps[j] = anchor = anchor if near else caps[j]
        if caps.tobytes() not in seen:
            seen.add(caps.tobytes())
            twin, anything = np.diff(caps, prepend=0) == 0, np.ones((len(caps), 1), np.bool_)
            yield rules._replace(cap=caps, twin=twin, allowed=anything), looser
