"""Plays a rule round by round: among the free candidates, the best set under a table of weights."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints, concatenated_ranges
from banditplan_base.jit import bare_kernel, int64
from planning.model.canonical_order import is_built_in
from planning.model.evaluate import earnings
from planning.model.limits import MAX_PERIOD, check_plays
from planning.model.payoffs import Curves, payoff
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome, Task
from planning.runtime.clock import CLOCK_CHECK_NS
from planning.runtime.stream import hash_keys
from planning.schedulers.playing.choice import RoundChooser, choice_cost, choose, round_chooser
from planning.schedulers.playing.cycles import close_into_cycle, promising_stretches
from planning.schedulers.playing.quota_candidates import Rations
from planning.schedulers.playing.quota_round import new_rations, open_windows, rationed_round, round_cost

#: The length of a cycle that had to be cut; many delays divide it.
CUT_PERIOD = 5040
#: A user's function may take any time, so the clock is read after this many rounds of it.
_USER_CODE_ROUNDS = 8
#: What an arm adds to a round of a recharging problem, where every arm is always a candidate.
_CANDIDATE_NS = 6
#: A rule's own cycle may have so many rounds in any case, and more if they take no longer than this.
_SHORT_CYCLE, _CYCLE_NS = 240, 2e7
#: For a cut of up to so many rounds, the best stretches are also sought among so many first rounds.
_SHORT_CUT, _EARLY_ROUNDS = 500, 1000
#: The time for that search, and how many of its stretches are repaired.
_STRETCHES_NS, _STRETCHES = 1e7, 4
#: The fewest rounds that are played before the first look for a repeat.
_FIRST_ROUNDS = 200
#: About the plays that the compiled loop writes before it returns to Python.
_BUFFER_PLAYS = 1 << 15
#: The rounds to spare with which owed plays are made. Each is tried until every quota is met.
_MARGINS = (0, 1, 2, 4, 8, 24, 100)


class _Offers(NamedTuple):
    """Round t of a lap offers `arms[starts[t]:starts[t + 1]]`, and its first `enough` free ones count."""

    starts: Ints
    arms: Ints
    enough: int


@bare_kernel
def _roll(
    curves: Curves,
    table: Floats,
    how: RoundChooser,
    offers: _Offers,
    rations: Rations | None,
    adjustments: Floats | None,
    keys: Ints,
    ready: Ints,
    rounds: tuple[int, int],
    played: Ints,
    states: Ints,
    arms: Ints,
    weights: Floats,
    out: Ints,
) -> tuple[int, int]:
    """Run until `played` is nearly full. Returns the next round and the number of plays written."""
    size, written = len(ready), 0
    for t in range(rounds[0], rounds[1]):
        if written + size > len(played):
            return t, written
        if t < len(states):
            state = 0 if rations is None else open_windows(rations.ledger, keys, t)
            for arm in range(size):
                state += keys[arm] * max(0, ready[arm] + curves.max_age[arm] - curves.min_age[arm] - t)
            states[t] = state
        if adjustments is not None:
            for arm in range(size):
                slot = min(max(t - ready[arm], 0), table.shape[1] - 1)
                table[arm, slot] = adjustments[arm, slot] + payoff(curves, arm, slot, t)
        if rations is None:
            count, phase = int64(0), t % (len(offers.starts) - 1)
            for at in range(offers.starts[phase], offers.starts[phase + 1]):
                arm = offers.arms[at]
                if ready[arm] <= t:
                    arms[count], weights[count] = arm, table[arm, min(t - ready[arm], table.shape[1] - 1)]
                    count += 1
                    if count == offers.enough:
                        break
            count = choose(how, how.function, arms, weights, count, out)
        else:
            count = rationed_round(curves, table, how, rations, ready, t)
        for j in range(count):
            arm = arms[out[j]] if rations is None else rations.work.out[j]
            ready[arm] = t + curves.min_age[arm]
            played[written, 0], played[written, 1] = t, arm
            written += 1
    return rounds[1], written


@dataclass(frozen=True, eq=False)
class PriorityRule:
    """Weights by arm and slot. `offers`, repeated for ever, limits each round's candidates."""

    table: Floats
    offers: Schedule | None = None
    #: Whether a set function's marginal values are added to the weights.
    marginals: bool = True
    #: Under quotas, further weights by arm and round.
    bonus: Floats = field(default_factory=lambda: np.zeros((1, 0)))


def _rolled(task: Task, rule: PriorityRule, rounds: int, states: Ints, margin: int = 0) -> Schedule:
    instance, clock, size = task.instance, task.clock, task.instance.size
    curves, table = instance.curves(), np.array(rule.table, np.float64, order="C")
    listed = rule.offers or Schedule(1, np.zeros(size), np.arange(size))
    offers = _Offers(listed.starts.copy(), listed.arms.copy(), size)
    rations = new_rations(task, table, rule.bonus, rounds, margin) if instance.quotas else None
    # Where payoffs vary by round, a weight is the round's payoff plus what the rule adds to it.
    adjustments = table - curves.pay if instance.payoffs_vary else None
    if instance.k and instance.additive and table.shape[1] == 1 and not instance.payoffs_vary:
        # The best k are the first k, in this order.
        offers = _Offers(
            offers.starts, listed.arms[np.lexsort((-table[listed.arms, 0], listed.times))], instance.k
        )
    keys, ready = hash_keys(size + len(instance.quotas)), curves.min_age - curves.start_age
    buffer, pieces, total = np.empty((2 * size + _BUFFER_PLAYS, 2), np.int64), [], 0
    cost = round_cost(instance) if rations else size * instance.constraint.cost
    t, step = 0, max(1, int(CLOCK_CHECK_NS / cost))
    stretch = step if is_built_in(instance) else min(step, _USER_CODE_ROUNDS)
    room = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
    with round_chooser(instance, marginals=rule.marginals) as how:
        while t < rounds:
            span = (t, min(rounds, t + stretch))
            t, written = _roll(
                curves, table, how, offers, rations, adjustments, keys, ready, span, buffer, states, *room
            )
            pieces.append(buffer[:written].copy())
            total += written
            # Twice the limit at this pace is refused early.
            check_plays(
                max(total, total / t * rounds / 2 if written and (stretch == step or t >= step) else 0)
            )
            clock.count(cost * (t - span[0]) if rations else 0)
            if t < rounds:
                clock.report(f"round {t:,} of {rounds:,}")
            if clock.overdue:  # The rest stays idle.
                break
    return Schedule(rounds, *np.concatenate(pieces).T)


def play_rule(task: Task, rule: PriorityRule, rounds: int, states: Ints | None = None) -> Schedule:
    """The rule's first rounds. `states` receives a hash of the ages in each.

    Under quotas it passes no upper limit. It may fall short of a lower one, and is then the attempt that
    did so least often.
    """
    states, attempts = np.zeros(0, np.int64) if states is None else states, []
    if not task.instance.quotas:
        return _rolled(task, rule, rounds, states)
    assert rule.offers is None
    for margin in _MARGINS:
        path = _rolled(task, rule, rounds, hashes := np.zeros_like(states), margin)
        attempts.append((len(task.instance.quotas.broken(path, cyclic=False)[1]), margin, path, hashes))
        if not attempts[-1][0] or task.clock.expired:
            break
    *_, path, states[:] = min(attempts)
    return path


def longest_cycle(task: Task) -> int:
    """How long a rule's own cycle may be: `max_period`, or what can be found quickly."""
    instance = task.instance
    cost = choice_cost(instance)
    cost += _CANDIDATE_NS * (not instance.blocks)
    return int(
        min(task.max_period or MAX_PERIOD, MAX_PERIOD, max(_SHORT_CYCLE, _CYCLE_NS / (instance.size * cost)))
    )


def cut_length(task: Task) -> int:
    """The length at which to cut a longer cycle: a few of the longest delays, if allowed."""
    return min(longest_cycle(task), max(CUT_PERIOD, int(task.instance.max_age.max())))


def cut(task: Task, path: Schedule) -> Outcome:
    """The best of a few repaired stretches of a path that did not repeat."""
    instance, length = task.instance, min(len(path), cut_length(task))
    stretches = [path.window(0, length), path.window(len(path) - length, len(path))]
    if length <= _SHORT_CUT and instance.additive:
        early = path.window(0, min(len(path), _EARLY_ROUNDS))
        stretches += [
            s
            for _, s in promising_stretches(task, early, np.zeros(instance.size), length, _STRETCHES_NS)[
                :_STRETCHES
            ]
        ]
    cycles = [close_into_cycle(instance, stretch) for stretch in stretches] + [Schedule(1, [], [])]
    best = max(
        cycles, key=lambda c: (instance.quotas.allows(c, cyclic=True), earnings(instance, c, cyclic=True))
    )
    note = f"the method's own cycle is too long, so {len(best):,} of its rounds were closed into one"
    return Outcome(best, cut_at=length, notes=(note,))


def follow(task: Task, rule: PriorityRule) -> Outcome:
    """The rule over the horizon, or else the cycle that it settles into."""
    if task.horizon:
        return Outcome(play_rule(task, rule, task.horizon))
    lap, longest = len(rule.offers) if rule.offers else 1, longest_cycle(task)
    patience = 3 * longest_cycle(replace(task, max_period=None))
    rounds = min(max(_FIRST_ROUNDS, 3 * lap + 1), patience)
    while True:
        states = np.zeros(rounds, np.int64)
        path = play_rule(task, rule, rounds, states)
        at_laps = states[::lap]
        if task.clock.expired and not states[-1]:
            return cut(task, path)
        if len(earlier := np.flatnonzero(at_laps[:-1] == at_laps[-1])):
            cycle = path.window(earlier[-1] * lap, (len(at_laps) - 1) * lap).shortest_period()
            return Outcome(cycle) if len(cycle) <= longest else cut(task, path)
        if rounds >= patience or task.clock.expired:
            return cut(task, path)
        rounds = min(8 * rounds, patience)


def periodic_schedule(length: int, arms: Ints, firsts: Ints, steps: Ints, stops: Ints | int) -> Schedule:
    """`length` rounds in which arms[j] comes in range(firsts[j], stops[j], steps[j])."""
    counts = np.maximum(0, -(-(stops - firsts) // steps))
    check_plays(counts.sum())
    which, nth = concatenated_ranges(0, counts)
    return Schedule(length, firsts[which] + nth * steps[which], arms[which])


def follow_periods(task: Task, rule: PriorityRule, periods: Ints, offsets: Ints) -> Outcome:
    """Offer arm i in the rounds t ≥ 1 where periods[i] divides t + offsets[i]. Period 0: never."""
    arms = np.flatnonzero(periods)
    longest = task.horizon or longest_cycle(replace(task, max_period=None))
    lap = common_period(periods[arms].tolist(), longest)
    length = lap or task.horizon or cut_length(task)
    firsts = (-1 - offsets[arms]) % periods[arms]
    rule = replace(rule, offers=periodic_schedule(length, arms, firsts, periods[arms], length))
    if lap and not task.horizon and task.instance.blocks:  # An arm on offer is always free.
        cycle = play_rule(task, rule, lap).shortest_period()
        return Outcome(cycle) if len(cycle) <= (task.max_period or lap) else cut(task, cycle)
    return follow(task, rule) if lap or task.horizon else cut(task, play_rule(task, rule, length))


def common_period(periods: Iterable[int], longest: int) -> int | None:
    """The least common multiple, or None if it is above `longest`."""
    common = 1
    for period in set(periods):
        if (common := math.lcm(common, period)) > longest:
            return None
    return common
