"""Plays a rule under quotas. A most is never passed; a play that is owed goes first once it cannot wait."""

from typing import NamedTuple

import numpy as np

from planning.model.calendar import UNLIMITED
from planning.model.limits import check_plays
from planning.model.method import Task
from planning.model.problems import Curves
from planning.model.schedule import Schedule
from planning.runtime.stream import hash_keys
from planning.schedulers.playing.choice import Chooser, choice_cost, choose, chooser
from planning.schedulers.playing.ledger import (
    Ledger,
    counts_now,
    enter,
    has_room,
    latest,
    new_ledger,
    set_due,
)
from relaxations.arrays import Floats, Ints
from relaxations.compiled import inlined, int64, kernel

#: The rounds to spare with which owed plays are made. Each is tried until every quota is met.
_MARGINS = (0, 1, 2, 4, 8, 24, 100)
#: One arm's or one quota's part in a round.
_CELL_NS = 4


class _Round(NamedTuple):
    """Room to work in. `places` and `urgent` are by arm, the next four by quota."""

    arms: Ints
    weights: Floats
    out: Ints
    places: Ints
    urgent: Ints
    #: Room that is kept for plays owed later, and room that this round's choice takes.
    held: Ints
    taken: Ints
    #: For a most in a window, the plays that its arms still owe in all; for a least, the rounds it has left.
    load: Ints
    slack: Floats
    #: The plays that fall due in each of the coming rounds.
    demand: Floats


class _Pace(NamedTuple):
    """`owing` lists the quotas with a least. `boost` outweighs any play."""

    owing: Ints
    slots: int
    margin: int
    boost: float


@inlined
def _wait(ledger: Ledger, quota: int, t: int, work: _Round) -> float:
    """The rounds that the next owed play can wait. A least in all is spread over the horizon."""
    due = t + work.slack[quota]
    if due < np.inf and not ledger.window[quota] and ledger.listed_ends[quota] < 0:
        due = min(due, (ledger.counts[quota] + ledger.phase[quota]) * ledger.rounds / ledger.least[quota])
    return float(max(0.0, due - t))


@inlined
def _pressing(ledger: Ledger, pace: _Pace, t: int, work: _Round) -> int:
    """The longest wait such that the plays due within it would not all fit after this round; or −1."""
    demand = work.demand
    for ahead in range(len(demand)):
        demand[ahead] = 0
    for quota in pace.owing:
        wait, left = _wait(ledger, quota, t, work), ledger.least[quota] - ledger.counts[quota]
        step = max(ledger.spacing[quota], (ledger.window[quota] or ledger.rounds) / ledger.least[quota])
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
def _keep_room(curves: Curves, ledger: Ledger, quota: int, t: int, work: _Round) -> None:
    """Where one arm alone can make an owed play, nothing may shut it out."""
    arm, due = ledger.members[ledger.member_starts[quota]], ledger.due[quota]
    in_all = not ledger.window[quota] and ledger.listed_ends[quota] < 0
    if not counts_now(ledger, quota, t) and t + curves.first[arm] > due >= t:
        work.urgent[arm] = -1
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        other = ledger.counting[at]
        if other != quota and ledger.listed_ends[other] < 0:
            if ledger.window[other]:
                work.held[other] += due - t < ledger.window[other] and not in_all
                work.load[other] += in_all * (ledger.least[quota] - ledger.counts[quota])
            else:
                work.held[other] += 1 if ledger.window[quota] else ledger.least[quota] - ledger.counts[quota]


@inlined
def _hurry(ledger: Ledger, quota: int, t: int, work: _Round) -> None:
    """Arms that share a most must make the plays that they owe in all one window after another."""
    arm = ledger.members[ledger.member_starts[quota]]
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        other = ledger.counting[at]
        if work.load[other] and 0 < ledger.most[other] < UNLIMITED:
            queue = (work.load[other] - 1) // ledger.most[other] * ledger.window[other]
            work.slack[quota] = min(work.slack[quota], ledger.rounds - 1 - t - queue)


@inlined
def _fits(ledger: Ledger, arm: int, t: int, spoken_for: Ints) -> bool:
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        if not has_room(ledger, ledger.counting[at], t, spoken_for[ledger.counting[at]]):
            return False
    return True


@inlined
def _urge(ledger: Ledger, pace: _Pace, quota: int, t: int, work: _Round) -> None:
    """Put first as many of the quota's best candidates as are due now; the more so the less they can wait."""
    slack, stamp = work.slack[quota], 1 + quota
    for _ in range(min(pace.slots, 1 + int(max(0.0, -slack) / ledger.spacing[quota] + 1e-9))):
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
def _candidates(
    curves: Curves,
    table: Floats,
    bonus: Floats,
    ledger: Ledger,
    pace: _Pace,
    ready: Ints,
    t: int,
    work: _Round,
) -> int:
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
        if ready[arm] <= t and work.urgent[arm] == 0 and _fits(ledger, arm, t, work.taken):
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
            _urge(ledger, pace, quota, t, work)
    for j in range(count):
        if work.urgent[work.arms[j]] or _fits(ledger, work.arms[j], t, work.held):
            work.arms[kept], work.weights[kept] = work.arms[j], work.weights[j]
            kept += 1
    return kept


@inlined
def _take(ledger: Ledger, arm: int, change: int, work: _Round) -> None:
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        work.taken[ledger.counting[at]] += change


@inlined
def _chosen(how: Chooser, ledger: Ledger, t: int, count: int, work: _Round) -> int:
    """Write the best set's arms to `work.out`, and return how many.

    If a quota has no room for all of a set, the candidates that it shuts out go, and another is chosen.
    """
    while True:
        size, accepted = choose(how, how.function, work.arms, work.weights, count, work.out), 0
        for j in range(size):
            for later in range(j + 1, size):
                if work.weights[work.out[later]] > work.weights[work.out[j]]:
                    work.out[j], work.out[later] = work.out[later], work.out[j]
            place = work.out[j]
            if _fits(ledger, work.arms[place], t, work.taken):
                _take(ledger, work.arms[place], int64(1), work)
                work.out[accepted], work.places[work.arms[place]] = work.arms[place], -2
                accepted += 1
        kept = 0
        for j in range(count if accepted < size else 0):
            if work.places[work.arms[j]] == -2 or _fits(ledger, work.arms[j], t, work.taken):
                work.arms[kept], work.weights[kept] = work.arms[j], work.weights[j]
                kept += 1
        for j in range(accepted):
            _take(ledger, work.out[j], int64(-1), work)
            work.places[work.out[j]] = 0
        if accepted == size:
            return size
        count = kept


@inlined
def _state(curves: Curves, ledger: Ledger, keys: Ints, ready: Ints, t: int) -> int:
    """A hash of the ages, and of the plays that each window still holds."""
    state = 0
    for arm in range(len(ready)):
        state += keys[arm] * max(0, ready[arm] + curves.cap[arm] - curves.first[arm] - t)
    for quota in range(len(ledger.window)):
        own = max(0, ledger.opening[quota] - t) * (ledger.least[quota] > 0)
        for back in range(1, ledger.ring_starts[quota + 1] - ledger.ring_starts[quota] + 1):
            age = t - latest(ledger, quota, back)
            if age >= ledger.window[quota]:
                break
            own = own * 1_000_003 + age
        state += keys[len(ready) + quota] * own
    return state


@kernel
def _roll(
    curves: Curves,
    table: Floats,
    bonus: Floats,
    how: Chooser,
    ledger: Ledger,
    pace: _Pace,
    work: _Round,
    keys: Ints,
    ready: Ints,
    rounds: tuple[int, int],
    played: Ints,
    states: Ints,
) -> tuple[int, int]:
    """Run until `played` is nearly full. Returns the next round and the number of plays written."""
    written = 0
    for quota in pace.owing[: len(pace.owing) * (rounds[0] == 0)]:
        set_due(ledger, quota)
    for t in range(rounds[0], rounds[1]):
        if written + len(ready) > len(played):
            return t, written
        if t < len(states):
            states[t] = _state(curves, ledger, keys, ready, t)
        count = _candidates(curves, table, bonus, ledger, pace, ready, t, work)
        for j in range(_chosen(how, ledger, t, count, work)):
            arm = work.out[j]
            enter(ledger, arm, t)
            ready[arm] = t + curves.first[arm]
            played[written, 0], played[written, 1] = t, arm
            written += 1
    return rounds[1], written


def _attempt(task: Task, table: Floats, bonus: Floats, rounds: int, margin: int, states: Ints) -> Schedule:
    problem, clock, curves = task.problem, task.clock, task.problem.curves()
    size, count, owing = problem.size, len(problem.quotas), np.flatnonzero(problem._calendar.least)
    slots = problem.k or max(1, len(problem.constraint.best(np.ones(size))))
    greatest = np.abs(table).max() + np.abs(bonus).max(initial=0) + problem.solo_values().max()
    pace, ledger = (
        _Pace(owing, slots, margin, 4 * float(greatest) or 1.0),
        new_ledger(problem, task.horizon, rounds, slots),
    )
    (arms, out, places, urgent), (held, taken, load) = (
        np.zeros((4, size), np.int64),
        np.zeros((3, count), np.int64),
    )
    if bonus.size:  # It says when to play, so no pace need be kept.
        ledger.phase[:] = np.inf
    demand = np.zeros(min(rounds, 4 * len(owing) // slots + 2) + margin)
    work = _Round(arms, np.zeros(size), out, places, urgent, held, taken, load, np.zeros(count), demand)
    keys, ready, buffer = (
        hash_keys(size + count),
        curves.first - curves.start,
        np.empty((2 * size + (1 << 15), 2), np.int64),
    )
    cost = size * (_CELL_NS + choice_cost(problem) / 2) + _CELL_NS * (len(ledger.members) + 8 * len(owing))
    t, pieces, total = 0, [buffer[:0]], 0
    with chooser(problem) as how:
        while t < rounds and not clock.overdue:
            span = (t, min(rounds, t + 1 + int(2e8 / cost)))
            t, written = _roll(
                curves, table, bonus, how, ledger, pace, work, keys, ready, span, buffer, states
            )
            pieces.append(buffer[:written].copy())
            check_plays(total := total + written)
            clock.count(cost * (t - span[0]))
            if t < rounds:
                clock.report(f"round {t:,} of {rounds:,}")
    return Schedule(rounds, *np.concatenate(pieces).T)


def roll_rationed(
    task: Task, table: Floats, rounds: int, states: Ints | None = None, bonus: Floats | None = None
) -> Schedule:
    """The first rounds under weights by arm and slot, plus a `bonus` by arm and round.

    It may fall short of a least, and is then the attempt that did so least often.
    """
    extra, attempts = np.zeros((1, 0)) if bonus is None else np.array(bonus, np.float64, order="C"), []
    states = np.zeros(0, np.int64) if states is None else states
    for margin in _MARGINS:
        hashes = np.zeros_like(states)
        path = _attempt(task, table, extra, rounds, margin, hashes)
        attempts.append((len(task.problem._calendar.broken(path, cyclic=False)[1]), margin, path, hashes))
        if not attempts[-1][0] or task.clock.expired:
            break
    *_, path, states[:] = min(attempts)
    return path
