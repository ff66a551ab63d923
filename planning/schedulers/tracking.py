"""Tracking, which keeps each arm's plays near a given rate. It is not from the papers, and has no theorem.

An arm with the rate x is owed t·x plays by round t, and its *deficit* is that number less its plays so far.
Each round plays the feasible set of free arms with the greatest total deficit. An arm without a deficit is
not played, so no arm gets a whole play more than it is owed, unless a quota or the constraint needs it.

A recharging arm is never blocked, but a play that comes too soon may pay nothing. So it also waits for the
least age at which the relaxed solution plays it.
"""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.model.features import CORE, FACTORS, QUOTAS
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.rate_caps import time_budgets_by_start_age
from planning.relaxation.solve import relaxation_bound, with_relaxation
from planning.schedulers.playing.cycles import close_into_cycle
from planning.schedulers.playing.rollout import CUT_PERIOD, PriorityRule, play_rule
from relaxations.segments import best_split_by_age

#: An arm's youngest ages are ignored while they hold less than this share of its plays, because an
#: interior-point solver leaves a trace at every age.
_NEGLIGIBLE_SHARE = 1e-3
#: A cycle is long enough to play the rarest arm this many times, so that one play changes its rate little.
_PLAYS_OF_RAREST_ARM = 50
#: A cycle may take this many nanoseconds to play, by the estimate of the constraint's oracle.
_CYCLE_BUDGET_NS = 1e9
#: A cycle may have this many rounds, however slow they are to play.
_ALWAYS_ALLOWED_ROUNDS = 240
#: The cycle is the best of the stretches that begin at these times. The first rounds are often untypical.
_STRETCH_STARTS = (0, 60, 120)


def _rates_to_follow(task: Task) -> tuple[Floats, Floats]:
    """The user's rates, or else the relaxation's: by arm, and as arms × age indices."""
    instance = task.instance
    if task.relaxed:
        return task.relaxed.rates, task.relaxed.x
    rates = relaxation_bound(task).rates
    rates = np.where(rates > tolerances.RELAXED_RATE_NOISE, rates, 0.0)
    if instance.blocks:
        return rates, rates[:, None]
    time_budgets = time_budgets_by_start_age(instance, task.horizon)
    return rates, best_split_by_age(instance.at_peak.payoffs, time_budgets, rates)


def _cycle_length(task: Task, rates: Floats) -> int:
    """The rounds of a cycle that can hold these rates. It is a multiple of `CUT_PERIOD`, if allowed."""
    instance = task.instance
    rarest_rate = rates[rates > 0].min(initial=1.0)
    periods = np.ceil(_PLAYS_OF_RAREST_ARM / rarest_rate / CUT_PERIOD)
    affordable = max(_ALWAYS_ALLOWED_ROUNDS, _CYCLE_BUDGET_NS / (instance.size * instance.constraint.cost))
    longest = min(task.max_period or MAX_PERIOD, MAX_PERIOD, affordable)
    if longest < CUT_PERIOD:
        return int(longest)
    return CUT_PERIOD * int(min(periods, longest // CUT_PERIOD))


def _nearest_cycle(task: Task, rule: PriorityRule, rates: Floats) -> Schedule:
    """Close some stretches of the rule's rounds into cycles, and return the one that is nearest the rates."""
    instance = task.instance
    length = _cycle_length(task, rates)
    path = play_rule(task, rule, length + max(_STRETCH_STARTS))
    cycles = [close_into_cycle(instance, path.window(start, start + length)) for start in _STRETCH_STARTS]

    def rank(cycle: Schedule) -> tuple[bool, int, int]:
        """Meeting the quotas comes first, then the plays by which the rates are missed, and then brevity."""
        cycle_rates = np.bincount(cycle.arms, minlength=instance.size) / len(cycle)
        plays_off = round(length * float(np.abs(cycle_rates - rates).sum()))
        return not instance.quotas.allows(cycle, cyclic=True), plays_off, len(cycle)

    return min((cycle.shortest_period() for cycle in cycles), key=rank)


def tracking(task: Task) -> Outcome:
    """Play the free arms that are furthest behind their rates, at one oracle call a round.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 2], [1, 1]), 4, "tracking", relaxed=[0.75, 0.25]).schedule
    [['a0'], ['a1'], ['a0'], ['a0']]
    """
    task = with_relaxation(task)
    rates, by_age = _rates_to_follow(task)
    is_old_enough = by_age.cumsum(axis=1) >= _NEGLIGIBLE_SHARE * by_age.sum(axis=1, keepdims=True)
    rule = PriorityRule(is_old_enough.astype(np.float64), marginals=False, rates=rates)
    schedule = play_rule(task, rule, task.horizon) if task.horizon else _nearest_cycle(task, rule, rates)
    return Outcome(schedule, bound=relaxation_bound(task))


TRACKING = Method(
    "tracking",
    "the free arms that are furthest behind the LP's rates",
    tracking,
    supports=CORE | QUOTAS | FACTORS,
    relaxed_guarantee=lambda instance, horizon, point: None,
)
