"""Generates the children of one member of the beam search, and keeps the best children of all members.

A *member* is a partial schedule in the beam, and a *child* is a member extended by one round's set of arms.
A child has three numbers, and each arm that it plays adds a fixed amount to each of them:

- its *score* is the reward so far, plus an estimate of what the arms can still earn;
- its *rank* is that score less some heuristic penalties, and decides which children survive;
- its *state hash* identifies the rounds since each arm's last play. Children with equal hashes have the same
  future, so only the best of them is kept.

A member has too many children to list, so only its best set and a few near it are tried. If the constraint
is "at most k arms a round", they are found by sorting. Otherwise they come from the constraint's *oracle*,
which returns the feasible set of greatest weight among given arms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import HASH_MULTIPLIER

#: Under a limit of k, this many of the weakest arms in the best set are swapped out, one at a time.
_SWAPPED_OUT = 3
#: Each of them is replaced by each of this many runners-up.
_SWAPPED_IN = 4
#: A weight so low that the oracle leaves the candidate out.
_EXCLUDING_WEIGHT = -1e290
#: A hash times `HASH_MULTIPLIER` is well mixed only in its high bits, so this many low bits are dropped.
_HASH_SHIFT = 36

# The memo of the oracle's answers is a hash table with a row for each question, that is, for each list of
# candidates and weights. An answer is a bit mask over the candidates, or `_UNKNOWN`.
#: The column that holds the question's hash.
_QUESTION_COLUMN = 0
#: The column that holds the best set among all the candidates.
_BEST_SET_COLUMN = 1
#: Column `MEMO_FIXED_COLUMNS + j` holds the best set without candidate j.
MEMO_FIXED_COLUMNS = 2
#: Marks an answer that the oracle has not been asked for yet.
_UNKNOWN = -1

# The indices of `Candidates.counters`. They count operations, from which the search's work is estimated.
#: Counts the members whose children were generated.
MEMBERS_EXPANDED = 0
#: Counts the arms that those members were free to play.
FREE_ARMS = 1
#: Counts the candidates passed to the oracle.
ORACLE_CANDIDATES = 2
#: Counts the plays in the children that were offered.
OFFERED_PLAYS = 3
#: Counts the candidates in the questions looked up in the memo.
MEMO_CANDIDATES = 4


class Children(NamedTuple):
    """The best distinct children found so far in a round. There is one *slot* for each place in the beam."""

    #: By slot, the child's rank. An empty slot has −∞.
    ranks: Floats
    scores: Floats
    state_hashes: Ints
    #: By slot, the member that the child extends.
    parents: Ints
    #: The child in slot s plays `arms[s, :sizes[s]]`.
    sizes: Ints
    arms: NDArray[np.int32]
    #: The slots as a binary min-heap on `ranks`, so `heap[0]` is the slot of the worst child.
    heap: Ints
    #: By slot, its index in `heap`.
    heap_indices: Ints
    #: A hash table from a state hash to its slot, whose length is a power of two. A collision overwrites the
    #: older entry, so a duplicate child is sometimes missed.
    slot_by_hash: NDArray[np.int32]


class Candidates(NamedTuple):
    """The arms that one member may play in this round, and the scratch space for choosing among them.

    The arrays are reused for every member, so only their first `count` entries hold candidates. That count is
    passed separately, and a candidate is referred to by its index in these arrays.
    """

    #: By candidate, its index among the arms that the beam searches.
    arms: Ints
    #: By candidate, its index among all the problem's arms, which is how the oracle knows it.
    problem_arms: Ints
    #: By candidate, what playing it adds to a child's rank, score and state hash.
    rank_gains: Floats
    score_gains: Floats
    hash_changes: Ints
    #: Scratch space for the best set of candidates, and for an alternative to it.
    best: Ints
    alternative: Ints
    #: The memo of the oracle's answers. Its number of rows is a power of two.
    memo: Ints
    counters: Ints


class IdleChild(NamedTuple):
    """The child of `parent` that plays nothing. Any other child's numbers are these plus its arms' gains."""

    parent: int
    rank: float
    score: float
    state_hash: int


@inlined
def _claim_slot(children: Children, rank: float, state_hash: int) -> int:
    """Find a slot for a child that outranks the worst one, store its rank and hash there, and return it.

    The child replaces one with the same state, or else the worst. Return −1 if one with the same state
    already ranks at least as high.
    """
    ranks = children.ranks
    heap = children.heap
    bucket = ((state_hash * HASH_MULTIPLIER) >> _HASH_SHIFT) & (len(children.slot_by_hash) - 1)
    slot = int(children.slot_by_hash[bucket])
    if children.state_hashes[slot] != state_hash or ranks[slot] == -np.inf:  # The state is new.
        slot = heap[0]
    elif ranks[slot] >= rank:
        return -1
    children.slot_by_hash[bucket] = slot
    children.state_hashes[slot] = state_hash
    ranks[slot] = rank

    # The slot's rank has risen, so sift it down the heap.
    index = children.heap_indices[slot]
    while 2 * index + 1 < len(heap):
        below = 2 * index + 1
        if below + 1 < len(heap):
            # Take the lower-ranked of the two nodes below. Adding the comparison avoids a hot branch.
            below += ranks[heap[below + 1]] < ranks[heap[below]]
        if ranks[heap[below]] >= rank:
            break
        moved_slot = heap[below]
        heap[index] = moved_slot
        children.heap_indices[moved_slot] = index
        index = below
    heap[index] = slot
    children.heap_indices[slot] = index
    return int(slot)


@inlined
def _offer_child(
    children: Children, candidates: Candidates, chosen: Ints, size: int, idle: IdleChild
) -> bool:
    """Keep the child that plays the candidates `chosen[:size]`, if it is among the best so far.

    Return False if it ranks no higher than the worst child kept, so that weaker sets need not be tried.
    """
    candidates.counters[OFFERED_PLAYS] += size
    rank = idle.rank
    for j in range(size):
        rank += candidates.rank_gains[chosen[j]]
    if rank <= children.ranks[children.heap[0]]:
        return False
    score = idle.score
    state_hash = idle.state_hash
    for j in range(size):
        score += candidates.score_gains[chosen[j]]
        state_hash += candidates.hash_changes[chosen[j]]
    slot = _claim_slot(children, rank, state_hash)
    if slot >= 0:
        children.scores[slot] = score
        children.parents[slot] = idle.parent
        children.sizes[slot] = size
        for j in range(size):
            children.arms[slot, j] = candidates.arms[chosen[j]]
    return True


@inlined
def offer_top_k_children(
    children: Children, candidates: Candidates, count: int, k: int, idle: IdleChild
) -> None:
    """Offer the best k candidates, and the sets that swap one of their weakest for a runner-up or drop it."""
    # An insertion sort puts the best k candidates and the runners-up in `top[:listed]`, best first.
    gains = candidates.rank_gains
    top = candidates.best
    listed = 0
    for candidate in range(count):
        if listed < k + _SWAPPED_IN or gains[candidate] > gains[top[listed - 1]]:
            place = min(listed, k + _SWAPPED_IN - 1)
            listed = place + 1
            while place > 0 and gains[top[place - 1]] < gains[candidate]:
                top[place] = top[place - 1]
                place -= 1
            top[place] = candidate

    size = min(k, listed)
    if not _offer_child(children, candidates, top, size, idle):
        return
    last = size - 1
    for place in range(last, max(0, size - _SWAPPED_OUT) - 1, -1):
        # The set's last candidate overwrites the one swapped out, which opens `top[last]` for a runner-up.
        swapped_out = top[place]
        top[place] = top[last]
        for runner_up in range(size, listed + 1):
            if runner_up < listed:
                top[last] = top[runner_up]
                child_size = size
            else:  # After the last runner-up, try leaving the place empty.
                child_size = size - 1
            if not _offer_child(children, candidates, top, child_size, idle):
                break
        # Restore the best set.
        top[last] = top[place]
        top[place] = swapped_out


@inlined
def _best_set_without(
    candidates: Candidates, count: int, oracle: Handle, excluded: int, memo_row: int, out: Ints
) -> int:
    """Write the best feasible set without the candidate `excluded` to `out`, and return its size.

    If `excluded` is −1, all the candidates may be chosen. If `memo_row` is −1, the memo is not used.
    """
    memo = candidates.memo
    column = _BEST_SET_COLUMN if excluded < 0 else MEMO_FIXED_COLUMNS + excluded
    candidates.counters[MEMO_CANDIDATES] += count
    if memo_row >= 0 and memo[memo_row, column] != _UNKNOWN:
        # Unpack the bit mask without a branch: each candidate is written, and stays only if its bit is set.
        size = 0
        for candidate in range(count):
            out[size] = candidate
            size += (memo[memo_row, column] >> candidate) & 1
        return size

    weights = candidates.rank_gains
    saved_weight = 0.0
    if excluded >= 0:
        saved_weight = weights[excluded]
        weights[excluded] = _EXCLUDING_WEIGHT
    candidates.counters[ORACLE_CANDIDATES] += count
    size = best_set(oracle, candidates.problem_arms, weights, count, out)
    if excluded >= 0:
        weights[excluded] = saved_weight

    if memo_row >= 0:
        memo[memo_row, column] = 0
        for j in range(size):
            memo[memo_row, column] |= 1 << out[j]
    return size


@inlined
def offer_oracle_children(
    children: Children, candidates: Candidates, count: int, oracle: Handle, question: int, idle: IdleChild
) -> None:
    """Offer the oracle's best set, and for each arm of that set, the best set without it.

    `question` is a hash of the candidates and their weights. Many members ask the same question, so the
    answers are memoised, unless there are more candidates than the memo has columns for.
    """
    memo = candidates.memo
    memo_row = -1
    if MEMO_FIXED_COLUMNS + count <= memo.shape[1]:
        memo_row = ((question * HASH_MULTIPLIER) >> _HASH_SHIFT) & (len(memo) - 1)
        if memo[memo_row, _QUESTION_COLUMN] != question:  # Evict the row's previous question.
            for column in range(MEMO_FIXED_COLUMNS + count):
                memo[memo_row, column] = _UNKNOWN
            memo[memo_row, _QUESTION_COLUMN] = question

    best = candidates.best
    alternative = candidates.alternative
    none_excluded = int64(-1)  # For a plain literal, Numba would compile the callee a second time.
    size = _best_set_without(candidates, count, oracle, none_excluded, memo_row, best)
    beam_width = len(children.heap)
    if _offer_child(children, candidates, best, size, idle) and beam_width > 1:
        for j in range(size):
            alternative_size = _best_set_without(candidates, count, oracle, best[j], memo_row, alternative)
            _offer_child(children, candidates, alternative, alternative_size, idle)
