"""A member's children in the beam search, of which the best distinct ones are kept."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import HASH_MULTIPLIER

#: Under a limit of k, so many of the weakest arms are each swapped for so many runners-up.
_SWAPPED_OUT, _SWAPPED_IN = 3, 4
#: The weight that keeps a candidate out of the oracle's set.
_SHUT_OUT = -1e290
#: A member's number; and the rank, score and state hash of its child that plays nothing.
Idle: TypeAlias = tuple[int, float, float, int]


class Children(NamedTuple):
    """The best distinct children so far, in slots that a min-heap on `ranks` orders."""

    ranks: Floats
    scores: Floats
    states: Ints
    parents: Ints
    sizes: Ints
    arms: NDArray[np.int32]
    heap: Ints
    places: Ints
    by_state: NDArray[np.int32]


@inlined
def _admit(children: Children, rank: float, state: int) -> int:
    """The slot for a child that beats the worst one, or −1 if an equal state already ranks as high."""
    ranks, heap = children.ranks, children.heap
    bucket = (state * HASH_MULTIPLIER) >> 36 & len(children.by_state) - 1
    slot = int(children.by_state[bucket])
    if children.states[slot] != state or ranks[slot] == -np.inf:
        slot = heap[0]
    elif ranks[slot] >= rank:
        return -1
    children.by_state[bucket], children.states[slot], ranks[slot] = slot, state, rank
    at = children.places[slot]
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        if child + 1 < len(heap):
            child += ranks[heap[child + 1]] < ranks[heap[child]]
        if ranks[heap[child]] >= rank:
            break
        heap[at], children.places[heap[child]] = heap[child], at
        at = child
    heap[at], children.places[slot] = slot, at
    return int(slot)


class Parent(NamedTuple):
    """A member's free arms: what each adds to the rank, score and state hash if it is played."""

    arms: Ints
    ranks: Floats
    gains: Floats
    hashes: Ints
    chosen: Ints
    other: Ints
    #: The candidates' numbers in the whole problem, and those of all the arms searched.
    names: Ints
    all_names: Ints
    memo: Ints
    #: The members expanded so far, their free arms, the oracle's candidates, the plays
    #: of the children offered, and the candidates looked up in the memo.
    counts: Ints


@inlined
def _offer(children: Children, free: Parent, chosen: Ints, size: int, idle: Idle) -> bool:
    """Offer the child that plays chosen[:size]. False if it ranks too low to matter."""
    parent, rank, score, state = idle
    free.counts[3] += size
    for j in range(size):
        rank += free.ranks[chosen[j]]
    if rank <= children.ranks[children.heap[0]]:
        return False
    for j in range(size):
        score += free.gains[chosen[j]]
        state += free.hashes[chosen[j]]
    slot = _admit(children, rank, state)
    if slot >= 0:
        children.scores[slot], children.parents[slot], children.sizes[slot] = score, parent, size
        for j in range(size):
            children.arms[slot, j] = free.arms[chosen[j]]
    return True


@inlined
def swap_children(children: Children, free: Parent, count: int, k: int, idle: Idle) -> None:
    """The best k arms, and the sets that swap one of the weakest for a runner-up or for nothing."""
    top, kept = free.chosen, 0
    for j in range(count):
        if kept < k + _SWAPPED_IN or free.ranks[j] > free.ranks[top[kept - 1]]:
            at = min(kept, k + _SWAPPED_IN - 1)
            kept = at + 1
            while at and free.ranks[top[at - 1]] < free.ranks[j]:
                top[at] = top[at - 1]
                at -= 1
            top[at] = j
    size = min(k, kept)
    if not _offer(children, free, top, size, idle):
        return
    for out in range(size - 1, max(0, size - _SWAPPED_OUT) - 1, -1):
        leaving, top[out] = top[out], top[size - 1]
        for runner in range(size, kept + 1):
            top[size - 1] = top[min(runner, kept - 1)]
            if not _offer(children, free, top, size - (runner == kept), idle):
                break
        top[size - 1], top[out] = top[out], leaving


@inlined
def _best_without(free: Parent, count: int, oracle: Handle, left_out: int, entry: int, out: Ints) -> int:
    """The oracle's best set without one candidate (−1: with all), from the memo if it is there."""
    size, column = 0, 2 + left_out
    free.counts[4] += count
    if entry >= 0 and free.memo[entry, column] >= 0:
        for j in range(count):
            out[size] = j
            size += free.memo[entry, column] >> j & 1
        return size
    own = free.ranks[max(0, left_out)]
    if left_out >= 0:
        free.ranks[left_out] = _SHUT_OUT
    free.counts[2] += count
    size = best_set(oracle, free.names, free.ranks, count, out)
    free.ranks[max(0, left_out)] = own
    if entry >= 0:
        free.memo[entry, column] = 0
        for j in range(size):
            free.memo[entry, column] |= 1 << out[j]
    return size


@inlined
def oracle_children(
    children: Children, free: Parent, count: int, oracle: Handle, situation: int, idle: Idle
) -> None:
    """The oracle's best set, and its best without each of that set's arms.

    `situation` is a hash of the candidates and their weights. Few distinct ones arise.
    """
    entry = (
        (situation * HASH_MULTIPLIER) >> 36 & len(free.memo) - 1 if count <= free.memo.shape[1] - 2 else -1
    )
    if entry >= 0 and free.memo[entry, 0] != situation:
        for column in range(count + 2):
            free.memo[entry, column] = -1
        free.memo[entry, 0] = situation
    size = _best_without(free, count, oracle, int64(-1), entry, free.chosen)
    if _offer(children, free, free.chosen, size, idle) and len(children.heap) > 1:
        for j in range(size):
            others = _best_without(free, count, oracle, free.chosen[j], entry, free.other)
            _offer(children, free, free.other, others, idle)
