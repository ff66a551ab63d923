"""Follows a priority rule with periodic offers from many offsets at once, to find its mean quickly.

`following.follow_periods` plays one *draw*, which is a period and an offset for each arm. On a small instance
nearly all of its time is the fixed cost of its calls. The two functions here make one rollout serve every
draw. Both give None wherever they might not agree with `follow_periods`, such as where it would cut a cycle.

A *lap* is the least common multiple of a draw's periods. An arm whose period is 0 is never offered.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Ints, concatenated_ranges
from planning.model.canonical_order import is_built_in
from planning.model.features import CORE
from planning.model.schedule import Batch, Schedule
from planning.model.solver_protocol import RoundLaw, Task
from planning.schedulers.playing.rollout import (
    PriorityRule,
    common_period,
    max_cycle_length,
    periodic_schedule,
    play_rule,
)

#: The most arms whose subsets are all listed. That then takes about as long as a small sample of draws.
_MAX_ARMS_IN_SUBSETS = 12
#: The most outcomes that a distribution may sum up. A row of a study has their number, as a 64-bit integer.
_MAX_OUTCOMES = 2**63 - 1
#: The most arms × rounds in the rollout of a batch, which keeps it within tens of megabytes.
_MAX_BATCH_CELLS = 2_000_000
#: A rule is expected to enter its cycle within this many times the greatest `max_age` of an arm.
_SETTLING_AGES = 3
#: If some draw's state has not repeated, the next paths are this many times as long.
_PATH_GROWTH = 3


def _rounds_are_alike(task: Task) -> bool:
    """Whether a round's choice depends only on the offers and the ages, and all arms start fully rested."""
    instance = task.instance
    return (
        is_built_in(instance)  # A user's oracle may choose at random.
        and instance.features <= CORE
        and task.max_period is None
        and bool((instance.start_age == instance.max_age).all())
    )


def round_law(task: Task, rule: PriorityRule, distribution: Sequence[tuple[float, Ints]]) -> RoundLaw | None:
    """The distribution of the set that blocking arms play in a round, over uniform and independent offsets.

    `distribution` holds pairs of a probability and the arms' periods. No period may be below its arm's delay.
    An offered arm is then always free, so a round's set depends on its offers alone. In any one round, each
    arm is offered with probability 1 / period, independently of the others.
    """
    instance = task.instance
    if not (instance.blocks and _rounds_are_alike(task)):
        return None
    periods = np.array([periods for _, periods in distribution])
    arms = np.flatnonzero(periods.any(axis=0))
    if len(arms) > _MAX_ARMS_IN_SUBSETS:
        return None
    periods = periods[:, arms]
    used_periods = [[period for period in option if period] for option in periods.tolist()]
    outcome_count = sum(map(math.prod, used_periods))
    if outcome_count > _MAX_OUTCOMES:
        return None
    if not task.horizon and max(math.lcm(*option) for option in used_periods) > max_cycle_length(task):
        return None

    # Subset j holds the arms whose bits are set in j. The array is subsets × arms.
    is_offered = (np.arange(1 << len(arms))[:, None] >> np.arange(len(arms))) & 1
    probabilities = np.zeros(len(is_offered))
    for (probability, _), option in zip(distribution, periods, strict=True):
        # Of an arm's offsets, one offers it in a given round, unless the arm is dropped.
        offsets, offering = np.maximum(option, 1), option > 0
        ways = np.where(is_offered, offering, offsets - offering).prod(axis=1)
        probabilities += probability * ways / offsets.prod()
    is_possible = probabilities > 0
    subsets, columns = is_offered[is_possible].nonzero()
    probabilities = probabilities[is_possible]

    # Each round of the rollout offers one subset, to arms that never block, so that the rounds are unrelated.
    no_delays = np.ones(instance.size, np.int64)
    unblocked = replace(task, instance=replace(instance, min_age=no_delays, max_age=no_delays))
    offers = Schedule(len(probabilities), subsets, arms[columns])
    sets = play_rule(unblocked, replace(rule, offers=offers), len(offers))
    return None if task.clock.expired else RoundLaw(sets, probabilities, outcome_count)


def _play_in_turn(
    task: Task, rule: PriorityRule, periods: Ints, offsets: Ints, rounds: int
) -> tuple[Schedule, Ints] | None:
    """Play so many rounds of each draw in one rollout, with enough idle rounds after each to rest all arms.

    Return the path, and the hashes of its states as draws × times, where the times include the idle ones.
    """
    stride = rounds + int(task.instance.max_age.max())
    if periods.size * stride > _MAX_BATCH_CELLS:
        return None
    draws, arms = periods.nonzero()
    starts = draws * stride
    first_times = starts + (-1 - offsets[draws, arms]) % periods[draws, arms]
    length = len(periods) * stride
    offers = periodic_schedule(length, arms, first_times, periods[draws, arms], starts + rounds)
    hashes = np.zeros(length, np.int64)
    path = play_rule(task, replace(rule, offers=offers), length, hashes)
    return None if task.clock.expired else (path, hashes.reshape(-1, stride))


def _stretches(path: Schedule, firsts: Ints, stop: int) -> Batch:
    """From each draw's part of the path, the rounds from its entry of `firsts` up to `stop`."""
    draw_starts = np.arange(0, len(path), len(path) // len(firsts))
    lengths = stop - firsts
    first_entries = path.starts[draw_starts + firsts]
    draws, entries = concatenated_ranges(first_entries, path.starts[draw_starts + stop] - first_entries)
    shifts = lengths.cumsum() - lengths - draw_starts - firsts
    joined = Schedule(int(lengths.sum()), path.times[entries] + shifts[draws], path.arms[entries])
    return Batch(joined, lengths)


def follow_many(task: Task, rule: PriorityRule, periods: Ints, offsets: Ints) -> Batch | None:
    """The schedule of `follow_periods` for each row of `periods` and `offsets`, which are draws × arms.

    A cycle may come rotated or repeated, which does not change its value.
    """
    if not _rounds_are_alike(task):
        return None
    if task.horizon:
        played = _play_in_turn(task, rule, periods, offsets, task.horizon)
        return _stretches(played[0], np.zeros(len(periods), np.int64), task.horizon) if played else None

    max_rounds = max_cycle_length(task)
    if common_period(periods[periods > 0].tolist(), max_rounds) is None:
        return None
    laps = np.lcm.reduce(np.maximum(periods, 1), axis=1)
    rounds = int(laps.max()) + _SETTLING_AGES * int(task.instance.max_age.max())
    while rounds <= max_rounds:
        played = _play_in_turn(task, rule, periods, offsets, rounds)
        if played is None:
            break
        path, hashes = played
        # A cycle begins wherever the final state occurred a whole number of laps earlier.
        draws, times = (hashes[:, :rounds] == hashes[:, rounds, None]).nonzero()
        is_in_phase = (rounds - times) % laps[draws] == 0
        cycle_starts = np.full(len(periods), -1)
        np.maximum.at(cycle_starts, draws[is_in_phase], times[is_in_phase])
        if cycle_starts.min() >= 0:
            return _stretches(path, cycle_starts, rounds)
        rounds *= _PATH_GROWTH
    return None
