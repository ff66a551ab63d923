"""Lists a round's candidate arms under quotas, and raises the weights of those that must be played now.

A quota limits the plays of its *member* arms: in every window of so many rounds (a *window* quota), in the
rounds that it lists (a *listed* quota), or over the whole horizon (a *total* quota). The plays that a lower
limit still needs are *owed*, and the quota's *deadline* is the last time for the next of them. `quota_state`
keeps these up to date.

An arm is a candidate only if it is not blocked and every upper limit allows it, so those limits always hold.
Lower limits are pursued by a heuristic in the manner of least-slack-first scheduling, which may miss some:

1. Where a quota has one member, keep other plays from shutting that arm out before its deadline.
2. Count the owed plays that fall due in each of the next few rounds.
3. If they would not all fit after this round, their quotas are *urgent*. Add a large weight to the best
   candidates of each urgent quota, so that the round's choice takes them first.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined
from planning.model.payoffs import Curves
from planning.model.rules.quota_table import UNLIMITED
from planning.schedulers.playing.quota_state import QuotaState, allows_play, counts_plays_at

#: The mark of an arm that is neither held back nor boosted.
_UNMARKED = 0
#: The mark of an arm that must not be played in this round.
_HELD_BACK = -1
#: The position of an arm that is not among the candidates.
_NOT_A_CANDIDATE = -1
#: Scales the part of a boost that grows as the slack shrinks, which ranks urgent quotas among themselves.
_SLACK_BOOST_FACTOR = 4


class RoundScratch(NamedTuple):
    """Scratch arrays for one round. They are allocated once, because the compiled loop cannot allocate."""

    #: The candidates and their weights, at the front of these two arrays.
    arms: Ints
    weights: Floats
    #: Receives the round's choice.
    chosen: Ints
    #: By arm, its position in `arms`, or `_NOT_A_CANDIDATE`.
    positions: Ints
    #: By arm, `_UNMARKED`, `_HELD_BACK`, or 1 + the last quota that boosted its weight.
    marks: Ints
    #: By quota, the plays under its upper limit that are reserved for what other quotas are owed.
    reserved: Ints
    #: By quota, its plays in the set that is being chosen. All are 0 before and after the choice.
    tentative: Ints
    #: By window quota, the plays that total quotas are owed and that must also fit under its upper limit.
    backlog: Ints
    #: By quota, the rounds left until its next owed play must be made. It is negative if that is overdue.
    slack: Floats
    #: Entry j counts the owed plays that fall due j rounds from now. Its length is the look-ahead.
    demand: Floats


class UrgencySettings(NamedTuple):
    """The constants that decide when an owed play is urgent, and how much weight it then gets."""

    quotas_with_minimum: Ints
    #: The most arms that fit in one round.
    arms_per_round: int
    #: Owed plays are made this many rounds earlier than seems necessary.
    margin: int
    #: A weight greater than that of any ordinary play.
    boost: float


class QuotaTracker(NamedTuple):
    """All that the compiled loop needs to play rounds under quotas."""

    state: QuotaState
    settings: UrgencySettings
    scratch: RoundScratch
    #: Extra weights as arms × rounds. Rounds past its last column get none.
    bonus: Floats


@inlined
def _allowed_wait(state: QuotaState, quota: int, t: int, scratch: RoundScratch) -> float:
    """The rounds that the quota's next owed play can wait.

    That is its slack, or less for a total quota, whose plays are spread evenly over the horizon.
    """
    due = t + scratch.slack[quota]
    if due < np.inf and not state.window[quota] and state.listed_ends[quota] < 0:  # It is a total quota.
        paced = (state.play_counts[quota] + state.pacing_offset[quota]) * state.horizon / state.lower[quota]
        due = min(due, paced)
    return float(max(0.0, due - t))


@inlined
def _longest_urgent_wait(state: QuotaState, settings: UrgencySettings, t: int, scratch: RoundScratch) -> int:
    """The greatest j such that the plays due within j rounds would not fit in the j rounds after this one.

    The margin is taken off those j rounds. The result is −1 if there is no such j, so nothing is urgent.
    """
    demand = scratch.demand
    for ahead in range(len(demand)):
        demand[ahead] = 0
    for quota in settings.quotas_with_minimum:
        window = state.window[quota]
        # After the next owed play, the others are taken to fall due at equal intervals.
        interval = state.min_spacing[quota]
        if state.listed_ends[quota] < 0:  # It is not a listed quota.
            span = window if window else state.horizon
            interval = max(interval, span / state.lower[quota])
        wait = _allowed_wait(state, quota, t, scratch)
        owed = state.lower[quota] - state.play_counts[quota]
        # A window quota never stops being owed plays.
        while wait < min(len(demand), state.horizon - t) and (window > 0 or owed > 0):
            demand[int(wait)] += 1
            wait += interval
            owed -= 1
    longest = -1
    total_due = 0.0
    for ahead in range(len(demand)):
        total_due += demand[ahead]
        if demand[ahead] and total_due > settings.arms_per_round * (ahead - settings.margin):
            longest = ahead
    return longest


@inlined
def _protect_owed_plays(curves: Curves, state: QuotaState, quota: int, t: int, scratch: RoundScratch) -> None:
    """For a quota with one member, keep the arm's delay and its other quotas from preventing an owed play."""
    arm = state.members[state.member_starts[quota]]
    deadline = state.deadline[quota]
    owed = state.lower[quota] - state.play_counts[quota]
    is_total = not state.window[quota] and state.listed_ends[quota] < 0
    if not counts_plays_at(state, quota, t) and t <= deadline < t + curves.min_age[arm]:
        # A play now would not count, and would leave the arm blocked at the deadline.
        scratch.marks[arm] = _HELD_BACK
    for entry in range(state.arm_starts[arm], state.arm_starts[arm + 1]):
        other = state.arm_quotas[entry]
        if other == quota or state.listed_ends[other] >= 0:  # Nothing is reserved in a listed quota.
            continue
        if not state.window[other]:
            # The other is a total quota. Reserve every owed play in it, or just the next if they never end.
            scratch.reserved[other] += 1 if state.window[quota] else owed
        elif is_total:
            scratch.backlog[other] += owed
        elif deadline - t < state.window[other]:
            # A play made now would still be in the other quota's window at the deadline.
            scratch.reserved[other] += 1


@inlined
def _shorten_slack_for_backlog(state: QuotaState, quota: int, t: int, scratch: RoundScratch) -> None:
    """For a quota with one member, cut the slack so that each backlog that the arm shares can clear in time.

    A window quota lets only `upper` plays through in each window, so its backlog may need several windows.
    """
    arm = state.members[state.member_starts[quota]]
    for entry in range(state.arm_starts[arm], state.arm_starts[arm + 1]):
        other = state.arm_quotas[entry]
        if scratch.backlog[other] and 0 < state.upper[other] < UNLIMITED:
            rounds_to_clear = (scratch.backlog[other] - 1) // state.upper[other] * state.window[other]
            scratch.slack[quota] = min(scratch.slack[quota], state.horizon - 1 - t - rounds_to_clear)


@inlined
def fits_upper_limits(state: QuotaState, arm: int, t: int, other_plays: Ints) -> bool:
    """Whether each of the arm's quotas allows its play at time t, as well as `other_plays[quota]` more."""
    for entry in range(state.arm_starts[arm], state.arm_starts[arm + 1]):
        quota = state.arm_quotas[entry]
        if not allows_play(state, quota, t, other_plays[quota]):
            return False
    return True


@inlined
def _boost_best_members(
    state: QuotaState, settings: UrgencySettings, quota: int, scratch: RoundScratch
) -> None:
    """Boost an urgent quota's heaviest candidates: one for its next play, and one for each overdue play."""
    slack = scratch.slack[quota]
    overdue_plays = int(max(0.0, -slack) / state.min_spacing[quota] + tolerances.OVERDUE_PLAY_COUNT)
    boost = settings.boost * (1 + _SLACK_BOOST_FACTOR * len(scratch.demand) / (1 + max(0.0, slack)))
    boosted_mark = 1 + quota
    for _ in range(min(settings.arms_per_round, 1 + overdue_plays)):
        best = -1  # The position of the heaviest candidate that this quota has not yet boosted.
        for entry in range(state.member_starts[quota], state.member_starts[quota + 1]):
            arm = state.members[entry]
            position = scratch.positions[arm]
            eligible = position >= 0 and scratch.marks[arm] != boosted_mark
            if eligible and (best < 0 or scratch.weights[position] > scratch.weights[best]):
                best = position
        if best >= 0:
            scratch.marks[scratch.arms[best]] = boosted_mark
            scratch.weights[best] += boost


@inlined
def list_candidates(
    curves: Curves, weight_table: Floats, tracker: QuotaTracker, free_from: Ints, t: int
) -> int:
    """Write the candidates at time t, and their weights, to `tracker.scratch`. Return how many there are.

    `free_from` is the time at which each arm stops being blocked. `weight_table[arm, j]` is the arm's weight
    once it has been free for j rounds, and the last column holds from then on.
    """
    state, settings, scratch, bonus = tracker
    any_minimum = len(settings.quotas_with_minimum) > 0

    # Protect the owed plays, and find each quota's slack.
    if any_minimum:
        for quota in range(len(scratch.reserved)):
            scratch.reserved[quota] = 0
            scratch.backlog[quota] = 0
        for arm in range(len(free_from)):
            scratch.marks[arm] = _UNMARKED
            scratch.positions[arm] = _NOT_A_CANDIDATE
    for quota in settings.quotas_with_minimum:
        member_count = state.member_starts[quota + 1] - state.member_starts[quota]
        if state.deadline[quota] < np.inf and member_count == 1:
            _protect_owed_plays(curves, state, quota, t, scratch)
    for quota in settings.quotas_with_minimum:
        scratch.slack[quota] = state.deadline[quota] - t
        member_count = state.member_starts[quota + 1] - state.member_starts[quota]
        if scratch.slack[quota] < np.inf and member_count == 1:
            _shorten_slack_for_backlog(state, quota, t, scratch)

    # List the free arms that the upper limits allow. `scratch.tentative` is all zeros here.
    count = 0
    for arm in range(len(free_from)):
        available = free_from[arm] <= t and scratch.marks[arm] != _HELD_BACK
        if available and fits_upper_limits(state, arm, t, scratch.tentative):
            scratch.arms[count] = arm
            scratch.positions[arm] = count
            scratch.weights[count] = weight_table[arm, min(t - free_from[arm], weight_table.shape[1] - 1)]
            if t < bonus.shape[1]:
                scratch.weights[count] += bonus[arm, t]
            count += 1
    if not any_minimum:
        return count

    # Boost the members of urgent quotas.
    longest_urgent_wait = _longest_urgent_wait(state, settings, t, scratch)
    for quota in settings.quotas_with_minimum:
        # A wait may be fractional, and `longest_urgent_wait` stands for every wait that rounds down to it.
        urgent = _allowed_wait(state, quota, t, scratch) < longest_urgent_wait + 1
        if urgent and counts_plays_at(state, quota, t):
            _boost_best_members(state, settings, quota, scratch)

    # Only a boosted arm may use the plays that are reserved.
    kept = 0
    for j in range(count):
        arm = scratch.arms[j]
        if scratch.marks[arm] != _UNMARKED or fits_upper_limits(state, arm, t, scratch.reserved):
            scratch.arms[kept] = arm
            scratch.weights[kept] = scratch.weights[j]
            kept += 1
    return kept
