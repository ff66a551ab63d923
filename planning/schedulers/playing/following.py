"""Turns a priority rule into a method's outcome: a schedule over the horizon, or a cycle for the long run.

A rule (see `rollout`) is deterministic, and has finitely many states. A *state* consists of the rounds since
each arm's last play, and the recent plays that the quotas still count. So the rule's *path*, the sequence of
rounds that it plays, ends in a cycle. That is found by playing until a hash of the state repeats. If the rule
offers different arms in different rounds, states are compared only a whole number of *laps* apart, where a
lap is the period of the offers.

Where the cycle is too long to find or to return, a stretch of the path is *cut* out and closed into a cycle.
"""

from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.evaluate import value_ignoring_quotas
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome, Task
from planning.schedulers.playing.cycles import close_into_cycle, promising_stretches
from planning.schedulers.playing.rollout import (
    PriorityRule,
    common_period,
    cut_length,
    max_cycle_length,
    periodic_schedule,
    play_rule,
)

#: A cut of up to this many rounds loses much in closing, so a search is made for good stretches to cut.
_SHORT_CUT_ROUNDS = 500
#: That search looks at this many rounds from the start of the path.
_SEARCHED_ROUNDS = 1000
#: The nanoseconds that the search may take.
_SEARCH_NS = 1e7
#: The number of stretches from the search that are closed into cycles and evaluated.
_STRETCHES_TRIED = 4
#: The fewest rounds that are played before the first look for a repeated state.
_FIRST_ROUNDS = 200
#: To find a cycle, a path should be this many times as long, since the rule takes a while to enter it.
_PATH_TO_CYCLE_RATIO = 3
#: If no state has repeated, the next path is this many times as long.
_PATH_GROWTH = 8


def cut_into_cycle(task: Task, path: Schedule) -> Outcome:
    """Close a few stretches of the path into cycles, and return the best. Meeting the quotas comes first."""
    instance = task.instance
    length = min(len(path), cut_length(task))
    stretches = [path.window(0, length), path.window(len(path) - length, len(path))]
    if length <= _SHORT_CUT_ROUNDS and instance.additive:
        searched = path.window(0, min(len(path), _SEARCHED_ROUNDS))
        no_prices = np.zeros(instance.size)
        promising = promising_stretches(task, searched, no_prices, length, _SEARCH_NS)
        stretches += [stretch for _, stretch in promising[:_STRETCHES_TRIED]]
    cycles = [close_into_cycle(instance, stretch) for stretch in stretches]
    cycles.append(Schedule(1, [], []))  # One idle round is better than a cycle that loses money.

    def rank(cycle: Schedule) -> tuple[bool, float]:
        return instance.quotas.allows(cycle, cyclic=True), value_ignoring_quotas(instance, cycle, cyclic=True)

    best = max(cycles, key=rank)
    note = f"the method's own cycle is too long, so {len(best):,} of its rounds were closed into one"
    return Outcome(best, cut_at=length, notes=(note,))


def follow_rule(task: Task, rule: PriorityRule) -> Outcome:
    """Play the rule over the horizon. Without a horizon, return the cycle that it settles into."""
    if task.horizon:
        return Outcome(play_rule(task, rule, task.horizon))
    lap = len(rule.offers) if rule.offers else 1
    # The user's `max_period` limits the cycle, but not the rounds that it takes to reach it.
    max_rounds = _PATH_TO_CYCLE_RATIO * max_cycle_length(replace(task, max_period=None))
    # A state is hashed before its round is played, so the state after the last lap takes one more round.
    rounds = min(max(_FIRST_ROUNDS, _PATH_TO_CYCLE_RATIO * lap + 1), max_rounds)
    while True:
        state_hashes = np.zeros(rounds, np.int64)
        path = play_rule(task, rule, rounds, state_hashes)
        if task.clock.expired and state_hashes[-1] == 0:  # Time ran out before the last hashes were written.
            return cut_into_cycle(task, path)
        hash_by_lap = state_hashes[::lap]
        last_lap = len(hash_by_lap) - 1
        matching_laps = np.flatnonzero(hash_by_lap[:last_lap] == hash_by_lap[last_lap])
        if len(matching_laps):
            cycle = path.window(matching_laps[-1] * lap, last_lap * lap).shortest_period()
            return Outcome(cycle) if len(cycle) <= max_cycle_length(task) else cut_into_cycle(task, path)
        if rounds >= max_rounds or task.clock.expired:
            return cut_into_cycle(task, path)
        rounds = min(_PATH_GROWTH * rounds, max_rounds)


def follow_periods(task: Task, rule: PriorityRule, periods: Ints, offsets: Ints) -> Outcome:
    """Follow the rule with periodic offers.

    Arm i is offered in round t, counted from 1, if `periods[i]` divides t + `offsets[i]`. An arm whose period
    is 0 is never offered. If arms block, the caller must make every other period at least its arm's delay.
    """
    arms = np.flatnonzero(periods)
    longest_lap = task.horizon or max_cycle_length(replace(task, max_period=None))
    lap = common_period(periods[arms].tolist(), longest_lap)
    # If the lap is too long, offers are listed only for the rounds that will be played.
    length = lap or task.horizon or cut_length(task)
    first_times = (-1 - offsets[arms]) % periods[arms]  # A schedule's times count from 0.
    rule = replace(rule, offers=periodic_schedule(length, arms, first_times, periods[arms], length))
    if task.horizon:
        return follow_rule(task, rule)
    if lap is None:
        return cut_into_cycle(task, play_rule(task, rule, length))
    if not task.instance.blocks:
        return follow_rule(task, rule)
    # No period is shorter than its arm's delay, so an offered arm is always free, and all laps are the same.
    cycle = play_rule(task, rule, lap).shortest_period()
    if task.max_period and len(cycle) > task.max_period:
        return cut_into_cycle(task, cycle)
    return Outcome(cycle)
