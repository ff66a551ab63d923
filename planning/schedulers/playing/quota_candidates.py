"""A round's candidates under quotas: which arms have room, and which owed plays cannot wait."""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined
from planning.model.payoffs import Curves
from planning.model.rules.quota_table import UNLIMITED
from planning.schedulers.playing.quota_state import Ledger, counts_now, has_room


class Round(NamedTuple):
    """Room to work in. `places` and `urgent` are by arm, the next four by quota."""

    arms: Ints
    weights: Floats
    out: Ints
    places: Ints
    urgent: Ints
    #: Room that is kept for plays owed later, and room that this round's choice takes.
    held: Ints
    taken: Ints
    #: Under an upper limit in a window, the plays still owed; under a lower one, the rounds left.
    load: Ints
    slack: Floats
    #: The plays that fall due in each of the coming rounds.
    demand: Floats


class Pace(NamedTuple):
    """`owing` lists the quotas with a lower limit. `boost` outweighs any play."""

    owing: Ints
    slots: int
    margin: int
    boost: float


class Rations(NamedTuple):
    """What a rollout keeps under quotas. `bonus` adds to the weights, by arm and round."""

    ledger: Ledger
    pace: Pace
    work: Round
    bonus: Floats


@inlined
def _wait(ledger: Ledger, quota: int, t: int, work: Round) -> float:
    """The rounds that the next owed play can wait. A minimum total is spread over the horizon."""
    due = t + work.slack[quota]
    if due < np.inf and not ledger.window[quota] and ledger.listed_ends[quota] < 0:
        due = min(due, (ledger.counts[quota] + ledger.phase[quota]) * ledger.rounds / ledger.lower[quota])
    return float(max(0.0, due - t))


@inlined
def _pressing(ledger: Ledger, pace: Pace, t: int, work: Round) -> int:
    """The longest wait such that the plays due within it would not all fit after this round; or −1."""
    demand = work.demand
    for ahead in range(len(demand)):
        demand[ahead] = 0
    for quota in pace.owing:
        wait, left = _wait(ledger, quota, t, work), ledger.lower[quota] - ledger.counts[quota]
        step = max(ledger.spacing[quota], (ledger.window[quota] or ledger.rounds) / ledger.lower[quota])
        while wait < min(len(demand), ledger.rounds - t) and (ledger.window[quota] or left > 0):
            demand[int(wait)] += 1
            wait, left = wait + (step if ledger.listed_ends[quota] < 0 else ledger.spacing[quota]), left - 1
    longest, total = -1, 0.0
    for ahead in range(len(demand)):
        total += demand[ahead]
        if demand[ahead] and total > pace.slots * (ahead - pace.margin):
            longest = ahead
    return longest


@inlined
def _keep_room(curves: Curves, ledger: Ledger, quota: int, t: int, work: Round) -> None:
    """Where one arm alone can make an owed play, nothing may shut it out."""
    arm, due = ledger.members[ledger.member_starts[quota]], ledger.due[quota]
    in_all = not ledger.window[quota] and ledger.listed_ends[quota] < 0
    if not counts_now(ledger, quota, t) and t + curves.min_age[arm] > due >= t:
        work.urgent[arm] = -1
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        other = ledger.counting[at]
        if other != quota and ledger.listed_ends[other] < 0:
            if ledger.window[other]:
                work.held[other] += due - t < ledger.window[other] and not in_all
                work.load[other] += in_all * (ledger.lower[quota] - ledger.counts[quota])
            else:
                work.held[other] += 1 if ledger.window[quota] else ledger.lower[quota] - ledger.counts[quota]


@inlined
def _hurry(ledger: Ledger, quota: int, t: int, work: Round) -> None:
    """Arms that share an upper limit must make the plays that they owe one window after another."""
    arm = ledger.members[ledger.member_starts[quota]]
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        other = ledger.counting[at]
        if work.load[other] and 0 < ledger.upper[other] < UNLIMITED:
            queue = (work.load[other] - 1) // ledger.upper[other] * ledger.window[other]
            work.slack[quota] = min(work.slack[quota], ledger.rounds - 1 - t - queue)


@inlined
def fits(ledger: Ledger, arm: int, t: int, spoken_for: Ints) -> bool:
    """Whether each of the arm's quotas has room for it, beside the plays that are spoken for."""
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        if not has_room(ledger, ledger.counting[at], t, spoken_for[ledger.counting[at]]):
            return False
    return True


@inlined
def _urge(ledger: Ledger, pace: Pace, quota: int, work: Round) -> None:
    """Put first as many of the quota's best candidates as are due now; the more so the less they can wait."""
    slack, stamp = work.slack[quota], 1 + quota
    for _ in range(
        min(pace.slots, 1 + int(max(0.0, -slack) / ledger.spacing[quota] + tolerances.OVERDUE_PLAY_COUNT))
    ):
        best = -1
        for at in range(ledger.member_starts[quota], ledger.member_starts[quota + 1]):
            place = work.places[ledger.members[at]]
            fresh = place >= 0 and work.urgent[ledger.members[at]] != stamp
            if fresh and (best < 0 or work.weights[place] > work.weights[best]):
                best = place
        if best >= 0:
            work.urgent[work.arms[best]] = stamp
            work.weights[best] += pace.boost * (1 + 4 * len(work.demand) / (1 + max(0.0, slack)))


@inlined
def candidates(curves: Curves, table: Floats, rations: Rations, ready: Ints, t: int) -> int:
    """Write the arms that may be played now, and their weights, to `rations.work`. Returns how many."""
    ledger, pace, work, bonus = rations
    count = 0
    for quota in range(len(work.held) if len(pace.owing) else 0):
        work.held[quota] = work.load[quota] = 0
    for arm in range(len(ready) if len(pace.owing) else 0):
        work.urgent[arm], work.places[arm] = 0, -1
    for quota in pace.owing:
        if ledger.due[quota] < np.inf and ledger.member_starts[quota + 1] == ledger.member_starts[quota] + 1:
            _keep_room(curves, ledger, quota, t, work)
    for quota in pace.owing:
        work.slack[quota] = ledger.due[quota] - t
        if work.slack[quota] < np.inf and ledger.member_starts[quota + 1] == ledger.member_starts[quota] + 1:
            _hurry(ledger, quota, t, work)
    for arm in range(len(ready)):
        if ready[arm] <= t and work.urgent[arm] == 0 and fits(ledger, arm, t, work.taken):
            work.arms[count], work.places[arm] = arm, count
            work.weights[count] = table[arm, min(t - ready[arm], table.shape[1] - 1)]
            if t < bonus.shape[1]:
                work.weights[count] += bonus[arm, t]
            count += 1
    if not len(pace.owing):
        return count
    longest, kept = _pressing(ledger, pace, t, work), 0
    for quota in pace.owing:
        if _wait(ledger, quota, t, work) < longest + 1 and counts_now(ledger, quota, t):
            _urge(ledger, pace, quota, work)
    for j in range(count):
        if work.urgent[work.arms[j]] or fits(ledger, work.arms[j], t, work.held):
            work.arms[kept], work.weights[kept] = work.arms[j], work.weights[j]
            kept += 1
    return kept
