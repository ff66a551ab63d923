"""Plays one round of a priority rule under quotas, which are lower and upper limits on some arms' plays.

`quota_candidates` lists the arms that may be played, with extra weight on those that a lower limit needs now.
This module chooses the best feasible set of them that exceeds no upper limit, and records its plays in the
state that `quota_state` defines. Upper limits always hold, but a lower limit may be missed.
"""

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.solver_protocol import Task
from planning.schedulers.playing.choice import RoundChooser, choice_cost, choose
from planning.schedulers.playing.quota_candidates import (
    QuotaTracker,
    RoundScratch,
    UrgencySettings,
    fits_upper_limits,
    list_candidates,
)
from planning.schedulers.playing.quota_state import (
    QuotaState,
    new_quota_state,
    recent_play_time,
    record_play,
    update_deadline,
)

#: Estimated nanoseconds that a round spends on one arm, or on one arm's membership of one quota.
_ITEM_NS = 4
#: A quota with a lower limit costs a round as much time as this many arms do.
_ITEMS_PER_MINIMUM = 8
#: The base of the polynomial hash of the ages of a window's plays.
_HASH_BASE = 1_000_003
#: While a set is chosen, `RoundScratch.positions` serves as flags, and holds this for each accepted arm.
_ACCEPTED = -2
#: An urgent play's extra weight is at least this many times the greatest ordinary weight.
_BOOST_FACTOR = 4
#: Deadlines are looked for over enough rounds to give each quota with a lower limit this many plays.
_LOOK_AHEAD_PLAYS = 4
#: The look-ahead is longer than that by this many rounds.
_LOOK_AHEAD_EXTRA_ROUNDS = 2


@inlined
def _add_tentative_plays(state: QuotaState, arm: int, change: int, scratch: RoundScratch) -> None:
    """Add `change` to each of the arm's quotas' count of plays in the set that is being chosen."""
    for entry in range(state.arm_starts[arm], state.arm_starts[arm + 1]):
        scratch.tentative[state.arm_quotas[entry]] += change


@inlined
def _choose_within_limits(
    chooser: RoundChooser, state: QuotaState, t: int, count: int, scratch: RoundScratch
) -> int:
    """Choose among the first `count` candidates. Write the arms to `scratch.chosen`, and return how many.

    `choose` knows nothing of quotas, so its set may exceed an upper limit. The set's arms are accepted,
    heaviest first, where they fit. If any does not, the candidates that do not fit beside the accepted arms
    are removed, and the choice is made again.
    """
    arms, weights, chosen = scratch.arms, scratch.weights, scratch.chosen
    while True:
        size = choose(chooser, chooser.function, arms, weights, count, chosen)
        # `chosen` holds positions among the candidates. Its front is overwritten with the accepted arms.
        accepted = 0
        for j in range(size):
            for later in range(j + 1, size):  # A step of selection sort brings the heaviest left to j.
                if weights[chosen[later]] > weights[chosen[j]]:
                    chosen[j], chosen[later] = chosen[later], chosen[j]
            arm = arms[chosen[j]]
            if fits_upper_limits(state, arm, t, scratch.tentative):
                _add_tentative_plays(state, arm, int64(1), scratch)
                scratch.positions[arm] = _ACCEPTED
                chosen[accepted] = arm
                accepted += 1
        kept = 0
        if accepted < size:
            for j in range(count):
                arm = arms[j]
                if scratch.positions[arm] == _ACCEPTED or fits_upper_limits(state, arm, t, scratch.tentative):
                    arms[kept] = arm
                    weights[kept] = weights[j]
                    kept += 1
        for j in range(accepted):  # Undo the tentative counts and the flags.
            _add_tentative_plays(state, chosen[j], int64(-1), scratch)
            scratch.positions[chosen[j]] = 0
        if accepted == size:
            return size
        count = kept


@inlined
def hash_windows(state: QuotaState, hash_keys: Ints, t: int) -> int:
    """Hash what the quotas remember at time t, so that a rollout can tell when its state repeats.

    A quota remembers how long ago each play in its window was, and how soon its lower limit starts to apply.
    `hash_keys` ends with one random multiplier per quota.
    """
    quota_count = len(state.window)
    total = 0
    for quota in range(quota_count):
        quota_hash = max(0, state.first_window_end[quota] - t) if state.lower[quota] > 0 else 0
        ring_size = state.ring_starts[quota + 1] - state.ring_starts[quota]
        for n in range(1, ring_size + 1):
            age = t - recent_play_time(state, quota, n)
            if age >= state.window[quota]:
                break
            quota_hash = quota_hash * _HASH_BASE + age
        total += hash_keys[quota - quota_count] * quota_hash
    return total


@inlined
def play_quota_round(
    curves: Curves,
    weight_table: Floats,
    chooser: RoundChooser,
    tracker: QuotaTracker,
    free_from: Ints,
    t: int,
) -> int:
    """Choose and record the plays at time t. Write the arms to `tracker.scratch.chosen`, and return how many.

    `free_from` is the time at which each arm stops being blocked, and `weight_table[arm, j]` is the arm's
    weight once it has been free for j rounds.
    """
    state, settings, scratch, _ = tracker
    if t == 0:  # The first deadlines are set here because Python cannot call an inlined kernel.
        for quota in settings.quotas_with_minimum:
            update_deadline(state, quota)
    count = list_candidates(curves, weight_table, tracker, free_from, t)
    size = _choose_within_limits(chooser, state, t, count, scratch)
    for j in range(size):
        record_play(state, scratch.chosen[j], t)
    return size


def _urgency_boost(instance: Instance, weight_table: Floats, bonus: Floats) -> float:
    """A positive weight that outweighs any ordinary play."""
    greatest = np.abs(weight_table).max() + np.abs(bonus).max(initial=0) + instance.best_payoffs.max()
    if instance.payoffs_vary:  # In some rounds, a loss may be greater than the table shows.
        greatest -= instance.extreme_pay().min(initial=0)
    return _BOOST_FACTOR * float(greatest) if greatest else 1.0


def new_quota_tracker(
    task: Task, weight_table: Floats, bonus: Floats, rounds: int, margin: int
) -> QuotaTracker:
    """A tracker at time 0, for playing this many `rounds`.

    `bonus` holds extra weights as arms × rounds, and may be empty. The plays that lower limits need are made
    `margin` rounds earlier than seems necessary.
    """
    instance = task.instance
    arm_count = instance.size
    quota_count = len(instance.quotas)
    arms_per_round = instance.k or max(1, len(instance.constraint.best(np.ones(arm_count))))
    state = new_quota_state(instance, task.horizon, rounds, arms_per_round)
    if bonus.size:  # The bonus already says when to play, so plays are not spread evenly over the horizon.
        state.pacing_offset[:] = np.inf
    quotas_with_minimum = np.flatnonzero(instance.quotas.lower)
    boost = _urgency_boost(instance, weight_table, bonus)
    look_ahead = _LOOK_AHEAD_PLAYS * len(quotas_with_minimum) // arms_per_round + _LOOK_AHEAD_EXTRA_ROUNDS
    scratch = RoundScratch(
        arms=np.zeros(arm_count, np.int64),
        weights=np.zeros(arm_count),
        chosen=np.zeros(arm_count, np.int64),
        positions=np.zeros(arm_count, np.int64),
        marks=np.zeros(arm_count, np.int64),
        reserved=np.zeros(quota_count, np.int64),
        tentative=np.zeros(quota_count, np.int64),
        backlog=np.zeros(quota_count, np.int64),
        slack=np.zeros(quota_count),
        demand=np.zeros(min(rounds, look_ahead) + margin),
    )
    return QuotaTracker(
        state, UrgencySettings(quotas_with_minimum, arms_per_round, margin, boost), scratch, bonus
    )


def quota_round_cost(instance: Instance) -> float:
    """Estimated nanoseconds to play one round under quotas, if half of the arms are candidates."""
    quotas = instance.quotas
    items = instance.size + len(quotas.members) + _ITEMS_PER_MINIMUM * np.count_nonzero(quotas.lower)
    return float(_ITEM_NS * items + instance.size * choice_cost(instance) / 2)
