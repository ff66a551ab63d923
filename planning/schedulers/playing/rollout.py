"""Plays a priority rule for a given number of rounds, which is called a *rollout*.

A priority rule gives each arm a weight that depends on its *age*, the number of rounds since its last play.
Each round plays the feasible set of greatest weight among the arms that the rule offers and that are not
blocked. Greedy, interleaving, tracking and the index policies are such rules. `rollout_kernel` has the loop.

The helpers at the end build periodic offers, and say how many rounds a rule's cycle may have.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from banditplan_base.arrays import Floats, Ints, concatenated_ranges
from planning.model.canonical_order import is_built_in
from planning.model.instance import Instance
from planning.model.limits import MAX_PERIOD, check_plays
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import CLOCK_CHECK_NS
from planning.runtime.stream import hash_keys
from planning.schedulers.playing.choice import choice_cost, round_chooser
from planning.schedulers.playing.quota_round import new_quota_tracker, quota_round_cost
from planning.schedulers.playing.rollout_kernel import Deficits, RolloutArrays, RuleArrays, play_rounds

#: The usual number of rounds to which an overlong cycle is cut. It is 7!, so many delays divide it.
CUT_PERIOD = 5040
#: A user's oracle or set function may take any time, so the clock is then read after this many rounds.
_USER_CODE_ROUNDS = 8
#: Estimated extra nanoseconds per arm in a round of a recharging problem, where every arm is a candidate.
_RECHARGING_ARM_NS = 6
#: A rule's cycle may have this many rounds, however slow they are to play.
_ALWAYS_ALLOWED_ROUNDS = 240
#: A cycle may have more rounds if they take no more than this many nanoseconds to play.
_CYCLE_BUDGET_NS = 2e7
#: The compiled loop returns to Python after writing about this many plays.
_BUFFER_PLAYS = 1 << 15
#: The margins that are tried in turn. With a margin of m, the plays that quotas need are made m rounds early.
_MARGINS = (0, 1, 2, 4, 8, 24, 100)

#: Seeding the keys' generator takes as long as a short rollout, and the loop only reads them.
_recent_hash_keys = lru_cache(maxsize=8)(hash_keys)


@dataclass(frozen=True, eq=False)
class PriorityRule:
    """The weights by which a round's arms are chosen, and the arms that each round may choose from."""

    #: The weights as arms × age indices, where an age index is age − min_age. The last column holds for all
    #: greater ages.
    table: Floats
    #: The arms offered in each round, repeated for ever. None offers every arm in every round.
    offers: Schedule | None = None
    #: Whether a set function's marginal values are added to the weights.
    marginals: bool = True
    #: Extra weights as arms × rounds, which are used only under quotas.
    bonus: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    #: If these rates of play are given, each arm's weight is multiplied by its deficit: the plays that its
    #: rate calls for by the end of the round, less its plays so far. The ages are then not the whole state.
    rates: Floats | None = None


def _rule_arrays(instance: Instance, rule: PriorityRule) -> RuleArrays:
    """Copy the rule into arrays that the compiled loop may write to."""
    weight_table = np.array(rule.table, np.float64, order="C")
    offers = rule.offers or Schedule(1, np.zeros(instance.size), np.arange(instance.size))
    weights_are_fixed = weight_table.shape[1] == 1 and not instance.payoffs_vary and rule.rates is None
    if instance.k and instance.additive and weights_are_fixed:
        # With each round's offers sorted by weight, the first k free arms are best.
        heaviest_first = np.lexsort((-weight_table[offers.arms, 0], offers.times))
        return RuleArrays(weight_table, offers.starts.copy(), offers.arms[heaviest_first], instance.k)
    return RuleArrays(weight_table, offers.starts.copy(), offers.arms.copy(), instance.size)


def _roll_out(task: Task, rule: PriorityRule, rounds: int, state_hashes: Ints, margin: int = 0) -> Schedule:
    """Play the rule once, in batches of rounds between which the clock is read."""
    instance, clock = task.instance, task.clock
    curves = instance.curves()
    rule_arrays = _rule_arrays(instance, rule)
    weight_offsets = None
    deficits = None
    greatest_weights = rule_arrays.weight_table
    if rule.rates is not None:
        play_counts = np.zeros(instance.size, np.int64)
        deficits = Deficits(np.array(rule.rates), play_counts, rule_arrays.weight_table.copy())
        greatest_weights = greatest_weights * rounds * max(1, rule.rates.max())
    elif instance.payoffs_vary:
        # The loop adds each round's own payoffs back to these differences.
        weight_offsets = rule_arrays.weight_table - curves.pay
    arrays = RolloutArrays(
        free_from=curves.min_age - curves.start_age,
        plays=np.empty((2 * instance.size + _BUFFER_PLAYS, 2), np.int64),
        state_hashes=state_hashes,
        hash_keys=_recent_hash_keys(instance.size + len(instance.quotas) if len(state_hashes) else 0),
        candidates=np.empty(instance.size, np.int64),
        weights=np.empty(instance.size),
        chosen=np.empty(instance.size, np.int64),
    )
    if instance.quotas:
        quotas = new_quota_tracker(task, greatest_weights, rule.bonus, rounds, margin)
        round_ns = quota_round_cost(instance)
    else:
        quotas = None
        round_ns = instance.size * instance.constraint.cost
    full_batch = max(1, int(CLOCK_CHECK_NS / round_ns))
    batch = full_batch if is_built_in(instance) else min(full_batch, _USER_CODE_ROUNDS)

    batches_of_plays = []
    total_plays = 0
    t = 0
    with round_chooser(instance, marginals=rule.marginals) as chooser:
        while t < rounds:
            start = t
            time_range = (start, min(rounds, start + batch))
            t, new_plays = play_rounds(
                curves, rule_arrays, chooser, arrays, quotas, weight_offsets, deficits, time_range
            )
            batches_of_plays.append(arrays.plays[:new_plays].copy())
            total_plays += new_plays
            check_plays(total_plays)  # This raises an error if they are too many for one schedule.
            if new_plays and (batch == full_batch or t >= full_batch):
                # Enough has been played to extrapolate. Refuse now if it points to twice the limit on plays.
                check_plays(total_plays / t * rounds / 2)
            clock.count(0 if quotas is None else round_ns * (t - start))
            if t < rounds:
                clock.report(f"round {t:,} of {rounds:,}")
            if clock.overdue:  # The remaining rounds stay idle.
                break
    times, arms = np.concatenate(batches_of_plays).T
    return Schedule(rounds, times, arms)


def play_rule(task: Task, rule: PriorityRule, rounds: int, state_hashes: Ints | None = None) -> Schedule:
    """Return the rule's first rounds. `state_hashes`, if given, receives a hash of the state before each.

    Under quotas, the schedule exceeds no upper limit. It is played again with ever larger margins until it
    also meets the lower limits. If it never does, the attempt with the fewest violations is returned.
    """
    if state_hashes is None:
        state_hashes = np.zeros(0, np.int64)
    quotas = task.instance.quotas
    if not quotas:
        return _roll_out(task, rule, rounds, state_hashes)
    assert rule.offers is None  # Under quotas, the compiled loop ignores the offers.
    attempts = []
    for margin in _MARGINS:
        hashes = np.zeros_like(state_hashes)
        path = _roll_out(task, rule, rounds, hashes, margin)
        _, plays_in_broken_windows = quotas.broken_windows(path, cyclic=False)
        violations = len(plays_in_broken_windows)
        attempts.append((violations, path, hashes))
        if violations == 0 or task.clock.expired:
            break
    _, path, hashes = min(attempts, key=lambda attempt: attempt[0])
    state_hashes[:] = hashes
    return path


def max_cycle_length(task: Task) -> int:
    """The most rounds that a rule's cycle may have: as many as are quick to play, up to `task.max_period`."""
    instance = task.instance
    arm_ns = choice_cost(instance)
    if not instance.blocks:
        arm_ns += _RECHARGING_ARM_NS
    affordable = max(_ALWAYS_ALLOWED_ROUNDS, _CYCLE_BUDGET_NS / (instance.size * arm_ns))
    return int(min(task.max_period or MAX_PERIOD, MAX_PERIOD, affordable))


def cut_length(task: Task) -> int:
    """The rounds to keep of an overlong cycle: the greater of `CUT_PERIOD` and any delay, if allowed."""
    return min(max_cycle_length(task), max(CUT_PERIOD, int(task.instance.max_age.max())))


def periodic_schedule(length: int, arms: Ints, firsts: Ints, periods: Ints, stops: Ints | int) -> Schedule:
    """A schedule of `length` rounds with `arms[j]` at the times `range(firsts[j], stops[j], periods[j])`."""
    play_counts = np.maximum(0, -(-(stops - firsts) // periods))  # The division rounds up.
    check_plays(play_counts.sum())
    j, play_number = concatenated_ranges(0, play_counts)
    return Schedule(length, firsts[j] + play_number * periods[j], arms[j])


def common_period(periods: Iterable[int], longest: int) -> int | None:
    """The least common multiple of the periods, or None if it is above `longest`."""
    multiple = 1
    for period in set(periods):
        multiple = math.lcm(multiple, period)
        if multiple > longest:
            return None
    return multiple
