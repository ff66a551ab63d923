"""Runs one beam search: allocates its arrays, calls the compiled loop, and counts its work.

The beam holds up to `width` partial schedules, its *members*. In each round it extends them by a few sets of
arms, and keeps the best of these *children*. `kernel.py` explains the method and the arrays. Work is not
timed, but estimated in nanoseconds from counts of operations, so that every run is repeatable.
"""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Bools, Ints
from planning.engine.searches.beam.children import MEMO_FIXED_COLUMNS, Candidates, Children
from planning.engine.searches.beam.crowding import Crowding
from planning.engine.searches.beam.kernel import RECORD_HEADER, BeamState, search_rounds
from planning.engine.searches.beam.rests import LONGEST_BLOCK, Rests
from planning.exact.states.values import ScoreTables
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.stream import hash_keys


class OperationCounts(NamedTuple):
    """The operations that a search counts, in the order of `Candidates.counters`."""

    #: The members whose children were generated.
    members: float
    #: The arms that those members were free to play.
    free_arms: float
    #: The arms passed to the constraint's oracle, which finds the best feasible set among them.
    oracle_candidates: float
    #: The plays in the children that were generated.
    offered_plays: float
    #: The arms in the questions that were looked up in the memo of the oracle's answers.
    memo_candidates: float


# The estimates of time are fitted to measurements, and hold to within about 15%.
#: Estimated nanoseconds for one operation of each kind.
_OPERATION_NS = OperationCounts(
    members=113, free_arms=13, oracle_candidates=7.7, offered_plays=9, memo_candidates=2.5
)
#: Each candidate passed to the oracle also takes this share of the constraint's own estimate for one.
_ORACLE_COST_SHARE = 0.67
#: Estimated nanoseconds to set up a search.
_SETUP_NS = 600_000
#: Estimated nanoseconds for one place in the beam in one round, whether or not a member fills it.
_PLACE_NS = 8.5
#: Estimated nanoseconds for one arm of one member.
_ARM_NS = 6.6
#: Estimated nanoseconds that the crowding penalty adds to that.
_CROWDING_ARM_NS = 17
#: A beam of up to about this many members fits in the processor's cache.
_CACHED_WIDTH = 4000
#: Estimated further nanoseconds per member, for each doubling of the width past that.
_CACHE_MISS_NS = 390

#: The most 32-bit numbers in the trail, which records every member's plays. This limits the width.
_MAX_TRAIL_ENTRIES = 60_000_000
#: The most 32-bit numbers in the states of one round's members. This limits the width too.
_MAX_STATE_ENTRIES = 20_000_000
#: The memo of the oracle's answers has at most 2 to this power rows.
_MAX_MEMO_BITS = 16
#: The memo stores a set as a bit mask in a signed 64-bit word, so it serves at most this many candidates.
_MAX_MEMO_CANDIDATES = 62
#: The least number of buckets per member in the hash table that finds duplicate children.
_BUCKETS_PER_MEMBER = 16


def operations_ns(instance: Instance, crowding: Crowding, width: int, counts: OperationCounts) -> float:
    """The estimated nanoseconds that these operations take in a beam of this width."""
    arm_count = len(crowding.delays)
    has_crowding = len(crowding.expected_load) > 0
    arm_ns = _ARM_NS + _CROWDING_ARM_NS if has_crowding else _ARM_NS
    member_ns = arm_ns * arm_count + _CACHE_MISS_NS * math.log2(1 + width / _CACHED_WIDTH)
    base_ns = sum(ns * count for ns, count in zip(_OPERATION_NS, counts, strict=True))
    oracle_ns = _ORACLE_COST_SHARE * instance.constraint.cost * counts.oracle_candidates
    return base_ns + member_ns * counts.members + oracle_ns


class SearchInputs(NamedTuple):
    """What a search plans with. The fields after `arms` describe just those arms, in that order."""

    #: The arms that may be played, by their indices in the problem.
    arms: Ints
    #: Their payoffs, and their ages (the rounds since their last plays) at the search's first round.
    curves: Curves
    #: What waiting and playing add to a member's score.
    tables: ScoreTables
    #: The penalty on members in which too many arms will want the same future round.
    crowding: Crowding
    #: The quotas that allow a group of arms one play in a window.
    rests: Rests


def _new_candidates(arm_count: int, memo_rows: int) -> Candidates:
    return Candidates(
        arms=np.zeros(arm_count, np.int64),
        problem_arms=np.zeros(arm_count, np.int64),
        rank_gains=np.zeros(arm_count),
        score_gains=np.zeros(arm_count),
        hash_changes=np.zeros(arm_count, np.int64),
        best=np.zeros(arm_count + 1, np.int64),
        alternative=np.zeros(arm_count + 1, np.int64),
        memo=np.zeros((memo_rows, MEMO_FIXED_COLUMNS + min(arm_count, _MAX_MEMO_CANDIDATES)), np.int64),
        counters=np.zeros(len(_OPERATION_NS), np.int64),
    )


def _new_children(width: int, max_set_size: int) -> Children:
    return Children(
        ranks=np.full(width, -np.inf),
        scores=np.zeros(width),
        state_hashes=np.zeros(width, np.int64),
        parents=np.zeros(width, np.int64),
        sizes=np.zeros(width, np.int64),
        arms=np.empty((width, max_set_size), np.int32),
        heap=np.arange(width),
        heap_indices=np.arange(width),
        slot_by_hash=np.zeros(_BUCKETS_PER_MEMBER * 2 ** width.bit_length(), np.int32),
    )


def _initial_ready(curves: Curves, rests: Rests, width: int) -> NDArray[np.int32]:
    """The array `BeamState.ready`, with the starting state as member 0 at time 0."""
    free_from = np.clip(curves.min_age - curves.start_age, -LONGEST_BLOCK, LONGEST_BLOCK)
    state = np.append(free_from, rests.initial_ends)
    ready = np.empty((2, width, len(state)), np.int32)
    ready[0, 0] = state
    return ready


def beam_search(
    task: Task, inputs: SearchInputs, rounds: int, width: int, hashed_arms: Bools | None = None
) -> Schedule:
    """The best schedule of this many rounds that a beam of this width finds. Memory may narrow the beam.

    Of members that agree on the ages of the `hashed_arms` (by default, all), only the best is kept.
    """
    instance = task.instance
    arms, curves, tables, crowding, rests = inputs
    arm_count = len(arms)
    rest_count = len(rests.lengths)
    max_set_size = min(instance.k or arm_count, arm_count)
    trail_per_member = rounds * (RECORD_HEADER + max_set_size)
    max_width = min(_MAX_TRAIL_ENTRIES // trail_per_member, _MAX_STATE_ENTRIES // (arm_count + rest_count))
    width = max(1, min(width, max_width))

    keys = hash_keys(arm_count)
    if hashed_arms is not None:
        keys = np.where(hashed_arms, keys, 0)
    # `instance.k` is set if the whole constraint is "at most k arms", which needs no oracle and so no memo.
    memo_rows = 1 if instance.k else 2 ** min(_MAX_MEMO_BITS, (width * rounds).bit_length())
    beam = BeamState(
        rounds=rounds,
        k=instance.k or 0,
        problem_arms=arms,
        curves=curves,
        tables=tables,
        crowding=crowding,
        hash_keys=keys,
        scores=np.zeros(width),
        ready=_initial_ready(curves, rests, width),
        trail=np.empty(width * trail_per_member, np.int32),
        last_records=np.zeros((2, width), np.int64),
        load=np.zeros(len(crowding.expected_load)),
        candidates=_new_candidates(arm_count, memo_rows),
        children=_new_children(width, max_set_size),
    )
    plays = np.empty((rounds * max_set_size, 2), np.int64)

    def counted_ns() -> float:
        return operations_ns(instance, crowding, width, OperationCounts(*beam.candidates.counters.tolist()))

    task.clock.count(_SETUP_NS + _PLACE_NS * width * rounds)
    oracle_context = nullcontext() if instance.k else instance.constraint.oracle()
    with oracle_context as oracle, task.clock.counting(counted_ns):
        play_count = search_rounds(beam, rests if rest_count else None, oracle, task.clock.flag, plays)
    times, arm_indices = plays[:play_count].T
    return Schedule(rounds, times, arms[arm_indices])
