"""Lets the beam search obey quotas of the form "at most one play of these arms in any w consecutive rounds".

Such a quota is called a *rest*: a play of any of its arms at time t blocks all of them until time t + w. A
*member* of the beam is a partial schedule, and row m of the array `ready` is the state of member m. That row
has a column for each arm and then one for each rest, which holds the time at which the block ends.

Each round that a rest blocks has a price, taken from the quota's dual in an LP. The search subtracts the
prices of the rounds still blocked from a member's *rank*, the number by which members are compared. The rests
also enter the *state hash* that detects duplicate members, as Σ hash key × rounds still blocked.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined
from planning.engine.searches.beam.children import Candidates
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import constant_multipliers
from planning.relaxation.solve import solve_relaxation
from planning.runtime.stream import hash_keys

#: Delays and windows are cut to this many rounds, because `ready` holds its times in 32 bits.
LONGEST_BLOCK = 1 << 30


class Rests(NamedTuple):
    """The rests of the arms that the beam searches, as arrays for compiled code."""

    #: Arm i takes part in the rests `arm_rests[starts[i] : starts[i + 1]]`.
    starts: Ints
    arm_rests: Ints
    #: By rest, the length w of its window.
    lengths: Ints
    #: By rest, the time until which the plays before time 0 block it.
    initial_ends: Ints
    hash_keys: Ints
    #: By rest, the price of one blocked round.
    prices: Floats
    #: Scratch space for each rest's best candidate.
    best_candidates: Ints


def build_rests(task: Task, arms: Ints) -> Rests:
    """The rests in which these arms take part. Every quota of the task must be a rest.

    A quota's multiplier in the task's relaxation is spread evenly over the rounds of a window.
    """
    quotas = task.instance.quotas
    # There is one pair for each arm and each quota that counts it, sorted by the arm's index in `arms`.
    pair_arms, pair_quotas = quotas.quotas_of_arms(arms)
    used_quotas, arm_rests = np.unique(pair_quotas, return_inverse=True)
    lengths = np.minimum(quotas.window[used_quotas], LONGEST_BLOCK)

    past_quotas, past_times = quotas.history_plays
    initial_ends = np.zeros_like(quotas.window)
    np.maximum.at(initial_ends, past_quotas, past_times + quotas.window[past_quotas])

    multipliers = constant_multipliers(task.instance, solve_relaxation(task).charges)
    return Rests(
        starts=np.searchsorted(pair_arms, np.arange(len(arms) + 1)),
        arm_rests=arm_rests,
        lengths=lengths,
        initial_ends=np.minimum(initial_ends[used_quotas], LONGEST_BLOCK),
        # The first keys of the sequence belong to the arms.
        hash_keys=hash_keys(len(arms) + len(used_quotas))[len(arms) :],
        prices=multipliers[used_quotas] / lengths,
        best_candidates=np.empty(len(used_quotas), np.int64),
    )


@inlined
def _blocking_cost(rests: Rests, rest: int, t: int, end: int) -> float:
    """The total price of the rest's rounds after time t and before time `end`."""
    return float(rests.prices[rest] * max(0, end - t - 1))


@inlined
def running_rests_cost_and_hash(
    rests: Rests, ready: NDArray[np.int32], member: int, t: int, rounds: int
) -> tuple[float, int]:
    """The price of the rounds after t that the member has already blocked, and their part of the state hash.

    The search ends at time `rounds`, so later rounds cost nothing.
    """
    arm_count = len(rests.starts) - 1
    cost = 0.0
    state_hash = 0
    for rest in range(len(rests.lengths)):
        end = ready[member, arm_count + rest]
        if end > t + 1:
            cost += _blocking_cost(rests, rest, t, min(end, rounds))
            state_hash += rests.hash_keys[rest] * (end - t - 1)
    return cost, state_hash


@inlined
def new_rests_cost_and_hash(
    rests: Rests, ready: NDArray[np.int32], member: int, arm: int, t: int, rounds: int
) -> tuple[float, int]:
    """The price of the rounds that playing the arm at time t would block, and their part of the state hash.

    The price is infinite if one of the arm's rests forbids the play.
    """
    arm_count = len(rests.starts) - 1
    cost = 0.0
    state_hash = 0
    for entry in range(rests.starts[arm], rests.starts[arm + 1]):
        rest = rests.arm_rests[entry]
        if ready[member, arm_count + rest] > t:
            cost = np.inf
        cost += _blocking_cost(rests, rest, t, min(t + rests.lengths[rest], rounds))
        state_hash += rests.hash_keys[rest] * (rests.lengths[rest] - 1)
    return cost, state_hash


@inlined
def keep_one_candidate_per_rest(rests: Rests, candidates: Candidates, count: int) -> int:
    """Of the `count` arms that a member may play, keep those that are best in each of their rests.

    No two of them then share a rest, so any set of them obeys the quotas. Return how many are kept.
    """
    best_candidates = rests.best_candidates
    for rest in range(len(best_candidates)):
        best_candidates[rest] = -1
    for candidate in range(count):
        arm = candidates.arms[candidate]
        for entry in range(rests.starts[arm], rests.starts[arm + 1]):
            rest = rests.arm_rests[entry]
            best = best_candidates[rest]
            if best < 0 or candidates.rank_gains[candidate] > candidates.rank_gains[best]:
                best_candidates[rest] = candidate

    kept = 0
    for candidate in range(count):
        arm = candidates.arms[candidate]
        is_best = True
        for entry in range(rests.starts[arm], rests.starts[arm + 1]):
            is_best &= best_candidates[rests.arm_rests[entry]] == candidate
        # To avoid a hot branch, every candidate is copied down, and the next overwrites one that is dropped.
        candidates.arms[kept] = arm
        candidates.problem_arms[kept] = candidates.problem_arms[candidate]
        candidates.rank_gains[kept] = candidates.rank_gains[candidate]
        candidates.score_gains[kept] = candidates.score_gains[candidate]
        candidates.hash_changes[kept] = candidates.hash_changes[candidate]
        kept += is_best
    return kept


@inlined
def start_rests(rests: Rests, ready: NDArray[np.int32], member: int, arm: int, t: int) -> None:
    """Record in `ready` that the member's play of this arm at time t starts each of the arm's rests."""
    arm_count = len(rests.starts) - 1
    for entry in range(rests.starts[arm], rests.starts[arm + 1]):
        rest = rests.arm_rests[entry]
        ready[member, arm_count + rest] = t + rests.lengths[rest]
