"""The compiled loop of the beam search, which builds many schedules at once, one round at a time.

The beam holds *members*, which are schedules of the rounds so far. Each round extends every member by a few
sets of arms, and the best of these *children* become the next members. An arm's *age* is the number of rounds
since its last play. The arm is *free* from the age `min_age`, and its payoff stops changing at `max_age`.

- A child's *score* is its reward so far, plus what the arms could still earn from their ages if they were
  independent and paid a price for each play. `ScoreTables` holds the change in the score for one round.
- Its *rank* decides whether it survives. The rank is the score less two penalties. The *crowding* penalty
  (see `crowding.py`) foresees future rounds that too many arms will want. The other is the cost of *rests*
  (see `rests.py`), which are quotas by which one play blocks a whole group of arms for some rounds.
- Its *state hash* is Σ hash key × rounds left until `max_age`, over the arms, plus a like sum for the rests.
  Of children with equal hashes, only the best is kept.

`rests` is None if there are no rests, and `oracle`, which finds the constraint's best feasible set, is None
if the constraint is "at most k arms a round". Both are passed apart from `BeamState`, because Numba removes
an `is None` branch only for a direct argument.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.engine.searches.beam.children import (
    FREE_ARMS,
    MEMBERS_EXPANDED,
    Candidates,
    Children,
    IdleChild,
    offer_oracle_children,
    offer_top_k_children,
)
from planning.engine.searches.beam.crowding import Crowding
from planning.engine.searches.beam.rests import (
    LONGEST_BLOCK,
    Rests,
    keep_one_candidate_per_rest,
    new_rests_cost_and_hash,
    running_rests_cost_and_hash,
    start_rests,
)
from planning.exact.states.values import ScoreTables
from planning.model.payoffs import Curves
from planning.runtime.native import Handle

#: The numbers in a record of `BeamState.trail` that come before its arms.
RECORD_HEADER = 2


class BeamState(NamedTuple):
    """The inputs and the working arrays of one search. Arms are numbered among those that it searches."""

    rounds: int
    #: The most arms in a round, or 0 if the oracle chooses the sets.
    k: int
    #: By arm, its index among all the problem's arms.
    problem_arms: Ints
    curves: Curves
    tables: ScoreTables
    crowding: Crowding
    #: By arm, its multiplier in the state hash.
    hash_keys: Ints
    #: By member, its score.
    scores: Floats
    #: `ready[t % 2, member]` is a member's state at time t: the time from which each arm is free, and then
    #: the time at which each rest ends. The other half receives the states at time t + 1.
    ready: NDArray[np.int32]
    #: The plays of all members, past and present, as linked records. A record describes one round: the offset
    #: of the previous round's record, the number of arms played, and those arms.
    trail: NDArray[np.int32]
    #: `last_records[t % 2, member]` is the offset in `trail` of the member's last record before time t.
    last_records: Ints
    #: Scratch space for the crowding penalty, indexed by the number of rounds ahead.
    load: Floats
    candidates: Candidates
    children: Children


@inlined
def _expand_members(
    beam: BeamState, rests: Rests | None, oracle: Handle | None, t: int, member_count: int
) -> None:
    """Fill `beam.children` with the best children of the members at time t.

    It is one long function because each further compiled function would add to the compile time.
    """
    curves = beam.curves
    tables = beam.tables
    crowding = beam.crowding
    hash_keys = beam.hash_keys
    load = beam.load
    candidates = beam.candidates
    ready = beam.ready[t % 2]
    arm_count = len(hash_keys)
    # Tables for the long run have a single row, which serves every round.
    table_row = min(t, len(tables.stay) - 1)
    # The crowding penalty covers the rounds that are 1 to `lookahead` − 1 ahead.
    lookahead = min(len(load), beam.rounds - t)

    for member in range(member_count):
        # These three come to describe the child that plays nothing. `int64` fixes an integer's Numba type.
        score = beam.scores[member]
        penalty = 0.0
        state_hash = int64(0)
        if rests is not None:
            penalty, state_hash = running_rests_cost_and_hash(rests, ready, member, t, beam.rounds)

        # Part 1: the crowding penalty. An arm falls due one best delay after its last play, and again after
        # each further delay, or "lap". `load` receives the weight due in each round, less that expected.
        if lookahead > 1:
            for ahead in range(lookahead):
                load[ahead] = -crowding.expected_load[ahead]
            for arm in range(arm_count):
                last_play = ready[member, arm] - curves.min_age[arm]
                ahead = max(last_play + crowding.delays[arm] - t, 0)
                for lap_share in crowding.lap_shares:
                    # To avoid a hot branch, a lap past the lookahead goes to `load[0]`, which is not used.
                    load[ahead if ahead < lookahead else 0] += lap_share * crowding.weights[arm]
                    ahead += crowding.delays[arm]
            # Smooth `load` in place with its neighbours. The penalty is Σ raw load × smoothed load.
            previous_raw = 0.0
            for ahead in range(1, lookahead):
                raw = load[ahead]
                next_raw = load[ahead + 1] if ahead + 1 < lookahead else 0.0
                load[ahead] += crowding.spill * (previous_raw + next_raw)
                penalty += raw * load[ahead]
                previous_raw = raw

        # Part 2: list the candidates, which are the free arms worth playing, with what each would add.
        free_count = 0
        count = int64(0)
        # This hash of the table's row, the candidates and their ages is the key of the oracle's memo.
        # The 1 keeps it apart from 0, which is the key in the memo's unused rows.
        question = table_row + 1
        for arm in range(arm_count):
            rounds_free = t - ready[member, arm]  # This is age − min_age, so it is negative while blocked.
            last_age_index = curves.max_age[arm] - curves.min_age[arm]
            # If the arm is not played, then at time t + 1 it is this many rounds short of `max_age`.
            rounds_to_max_age = max(0, last_age_index - rounds_free - 1)
            state_hash += hash_keys[arm] * rounds_to_max_age
            if rounds_free < 0:
                continue
            free_count += 1
            age_index = min(rounds_free, last_age_index)
            score += tables.stay[table_row, arm, age_index]
            score_gain = tables.gain[table_row, arm, age_index]
            rank_gain = score_gain

            delay = crowding.delays[arm]
            if delay > 0:
                # A play now moves each of the arm's laps to a whole number of delays ahead. The penalty is
                # quadratic, so adding a weight w to a round raises it by w · (w + 2 · smoothed load), and
                # taking w away raises it by w · (w − 2 · smoothed load).
                weight = crowding.weights[arm]
                due_in = max(delay - curves.min_age[arm] - rounds_free, 0)
                for lap in range(len(crowding.lap_shares)):
                    lap_weight = weight * crowding.lap_shares[lap]
                    new_ahead = (lap + 1) * delay
                    old_ahead = due_in + lap * delay
                    if new_ahead < lookahead:
                        rank_gain -= lap_weight * (lap_weight + 2 * load[new_ahead])
                    if 0 < old_ahead < lookahead:
                        rank_gain -= lap_weight * (lap_weight - 2 * load[old_ahead])
                        if lap > 0 and due_in == 0:
                            # The previous lap moves into the round that this one leaves: add the cross term.
                            rank_gain += 2 * lap_weight * weight * crowding.lap_shares[lap - 1]

            rests_hash = 0
            if rests is not None:
                rests_cost, rests_hash = new_rests_cost_and_hash(rests, ready, member, arm, t, beam.rounds)
                rank_gain -= rests_cost

            # The oracle also gets the arms that lose rank, as a feasible set may have to include one.
            if rank_gain > 0 or (beam.k == 0 and rank_gain > -np.inf):
                rounds_to_max_age_if_played = curves.max_age[arm] - 1
                arm_hash = hash_keys[arm] * (rounds_to_max_age_if_played - rounds_to_max_age)
                candidates.arms[count] = arm
                candidates.problem_arms[count] = beam.problem_arms[arm]
                candidates.rank_gains[count] = rank_gain
                candidates.score_gains[count] = score_gain
                candidates.hash_changes[count] = arm_hash + rests_hash
                question += hash_keys[arm] * (1 + age_index)
                count += 1
        # Two arms that share a rest must not play in one round. With k = 1, no two arms do.
        if rests is not None and beam.k != 1:
            count = keep_one_candidate_per_rest(rests, candidates, count)
            # The memo stores a set by its positions among the candidates, so its key must say which remain.
            for candidate in range(count):
                key = hash_keys[candidates.arms[candidate]]
                question += key * key
        candidates.counters[MEMBERS_EXPANDED] += 1
        candidates.counters[FREE_ARMS] += free_count

        # Part 3: offer a few good sets of candidates as children.
        idle = IdleChild(member, score - penalty, score, state_hash)
        if oracle is None:
            offer_top_k_children(beam.children, candidates, count, beam.k, idle)
        else:
            offer_oracle_children(beam.children, candidates, count, oracle, question, idle)


@inlined
def _promote_children(beam: BeamState, rests: Rests | None, t: int, trail_length: int) -> tuple[int, int]:
    """Make the children the members at time t + 1, and append their plays at time t to the trail.

    This empties `beam.children`. Return the number of members and the trail's new length.
    """
    children = beam.children
    trail = beam.trail
    now = t % 2
    following = 1 - now
    old_ready = beam.ready[now]
    new_ready = beam.ready[following]
    member = int64(0)
    # Reading the min-heap backwards puts the better children roughly first.
    for heap_index in range(len(children.heap) - 1, -1, -1):
        slot = children.heap[heap_index]
        if children.ranks[slot] == -np.inf:  # This rank marks an empty slot.
            continue
        children.ranks[slot] = -np.inf
        parent = children.parents[slot]
        size = children.sizes[slot]
        for column in range(new_ready.shape[1]):
            new_ready[member, column] = old_ready[parent, column]

        record = trail_length
        trail[record] = beam.last_records[now, parent]
        trail[record + 1] = size
        for j in range(size):
            arm = children.arms[slot, j]
            trail[record + RECORD_HEADER + j] = arm
            new_ready[member, arm] = t + min(beam.curves.min_age[arm], LONGEST_BLOCK)
            if rests is not None:
                start_rests(rests, new_ready, member, arm, t)
        beam.scores[member] = children.scores[slot]
        beam.last_records[following, member] = record
        trail_length += RECORD_HEADER + size
        member += 1
    return member, trail_length


@bare_kernel
def search_rounds(
    beam: BeamState, rests: Rests | None, oracle: Handle | None, stop_flag: Ints, plays: Ints
) -> int:
    """Search from member 0. Write the best schedule to `plays` as rows (time, arm), and return how many.

    Another thread sets `stop_flag[0]` when time is up. The remaining rounds then expand one member each.
    """
    # Without `int64`, Numba would compile the callees a second time for these literal values.
    member_count = int64(1)
    trail_length = int64(0)
    for t in range(beam.rounds):
        if stop_flag[0]:
            member_count = min(member_count, 1)
        _expand_members(beam, rests, oracle, t, member_count)
        member_count, trail_length = _promote_children(beam, rests, t, trail_length)

    best_member = 0
    for member in range(member_count):
        if beam.scores[member] > beam.scores[best_member]:
            best_member = member

    # Follow that member's records back from the last round to the first.
    trail = beam.trail
    record = beam.last_records[beam.rounds % 2, best_member]
    play_count = 0
    for t in range(beam.rounds - 1, -1, -1):
        size = trail[record + 1]
        for j in range(size):
            plays[play_count, 0] = t
            plays[play_count, 1] = trail[record + RECORD_HEADER + j]
            play_count += 1
        record = trail[record]
    return play_count
