"""The compiled loop that plays a priority rule. `rollout` prepares its arguments and collects its plays.

Each round lists the *candidates*, which are the arms that the rule offers and that are not blocked. It looks
up their weights, plays the best feasible set of them, and blocks those arms. With the payoffs as weights and
every arm on offer, this is Oracle Greedy.

An arm's *age* is the number of rounds since its last play. It is free from the age `min_age`, and its payoff
no longer changes after `max_age`. Tables are indexed by the *age index*, age − min_age. Times count from 0.
"""

from typing import NamedTuple

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, int64
from planning.model.payoffs import Curves, payoff
from planning.schedulers.playing.choice import RoundChooser, choose
from planning.schedulers.playing.quota_candidates import QuotaTracker
from planning.schedulers.playing.quota_round import hash_windows, play_quota_round


class RuleArrays(NamedTuple):
    """A priority rule, as arrays for compiled code."""

    #: The weights as arms × age indices. The last column holds for all greater ages.
    weight_table: Floats
    #: Round j offers the arms `offered_arms[offer_starts[j] : offer_starts[j + 1]]`. The offers repeat.
    offer_starts: Ints
    offered_arms: Ints
    #: A round stops looking through its offers once it has this many candidates.
    max_candidates: int


class RolloutArrays(NamedTuple):
    """The state, the output and the scratch space of `play_rounds`, which cannot allocate."""

    #: By arm, the time at which it stops being blocked. Its age index at time t is t − free_from.
    free_from: Ints
    #: Receives one row, (time, arm), for each play. Every call starts again at row 0.
    plays: Ints
    #: Entry t receives a hash of the arms' ages and the quotas' windows at time t. It may be empty.
    state_hashes: Ints
    #: The hash's random multipliers: one per arm, and then one per quota.
    hash_keys: Ints
    #: Scratch space for a round's candidates, their weights, and the positions of those that are chosen.
    candidates: Ints
    weights: Floats
    chosen: Ints


class Deficits(NamedTuple):
    """Weighs each arm by its *deficit*: the plays that its rate calls for so far, less those made."""

    rates: Floats
    play_counts: Ints
    #: The rule's own table, as arms × age indices. A weight is its entry times the deficit.
    multipliers: Floats


@bare_kernel
def play_rounds(
    curves: Curves,
    rule: RuleArrays,
    chooser: RoundChooser,
    arrays: RolloutArrays,
    quotas: QuotaTracker | None,
    weight_offsets: Floats | None,
    deficits: Deficits | None,
    time_range: tuple[int, int],
) -> tuple[int, int]:
    """Play the times in `range(*time_range)`, or fewer if `arrays.plays` fills up.

    Return the first time that was not played, and the number of plays written.

    `weight_offsets` is given if payoffs vary by round. A weight is then the round's payoff plus the offset
    for that arm and age index. It, `deficits` and `quotas` are passed apart from the structures because Numba
    removes an `is None` branch only for a direct argument.
    """
    weight_table, offer_starts, offered_arms, max_candidates = rule
    free_from, plays, state_hashes, hash_keys, candidates, weights, chosen = arrays
    start, stop = time_range
    arm_count = len(free_from)
    last_age_index = weight_table.shape[1] - 1
    play_count = 0
    for t in range(start, stop):
        if play_count + arm_count > len(plays):
            return t, play_count

        if t < len(state_hashes):
            state_hash = 0 if quotas is None else hash_windows(quotas.state, hash_keys, t)
            for arm in range(arm_count):
                rounds_to_max_age = max(0, free_from[arm] + curves.max_age[arm] - curves.min_age[arm] - t)
                state_hash += hash_keys[arm] * rounds_to_max_age
            state_hashes[t] = state_hash

        if weight_offsets is not None:  # Refresh the one entry per arm that this round can read.
            for arm in range(arm_count):
                age_index = min(max(t - free_from[arm], 0), last_age_index)
                weight_table[arm, age_index] = weight_offsets[arm, age_index] + payoff(
                    curves, arm, age_index, t
                )

        if deficits is not None:
            for arm in range(arm_count):
                age_index = min(max(t - free_from[arm], 0), last_age_index)
                deficit = (t + 1) * deficits.rates[arm] - deficits.play_counts[arm] - tolerances.ZERO_DEFICIT
                weight_table[arm, age_index] = deficits.multipliers[arm, age_index] * deficit

        if quotas is None:
            count = int64(0)
            offer_round = t % (len(offer_starts) - 1)
            for entry in range(offer_starts[offer_round], offer_starts[offer_round + 1]):
                arm = offered_arms[entry]
                if free_from[arm] <= t:
                    candidates[count] = arm
                    weights[count] = weight_table[arm, min(t - free_from[arm], last_age_index)]
                    count += 1
                    if count == max_candidates:
                        break
            chosen_count = choose(chooser, chooser.function, candidates, weights, count, chosen)
        else:
            chosen_count = play_quota_round(curves, weight_table, chooser, quotas, free_from, t)

        for j in range(chosen_count):
            arm = candidates[chosen[j]] if quotas is None else quotas.scratch.chosen[j]
            free_from[arm] = t + curves.min_age[arm]
            if deficits is not None:
                deficits.play_counts[arm] += 1
            plays[play_count, 0] = t
            plays[play_count, 1] = arm
            play_count += 1
    return stop, play_count
