"""Beam search over rounds, scored by the reward so far plus what the arms' ages are worth."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.model.method import Task
from planning.model.problems import Curves, Problem
from planning.model.schedule import Schedule
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import hash_keys
from planning.states.values import Tables
from relaxations.arrays import Bools, Floats, Ints
from relaxations.compiled import inlined, int64, kernel

_SWAPPED_OUT, _SWAPPED_IN = 3, 4
CROWD_ROUNDS = 64
#: Fitted to measured times, within about 15%: a search, a slot of the beam in a round, and a member's arm.
_SEARCH_NS, _SLOT_NS, _ARM_NS = 600_000, 8.5, 6.6
#: What the penalty on collisions adds for each arm.
_CROWD_NS = 17
#: One of each thing in `_Parent.counts`. The oracle's candidates also take this share of its own cost.
_COUNT_NS, _ORACLE_SHARE = (113, 13, 7.7, 9, 2.5), 0.67
#: A member costs this much more for each doubling of the width past that which fits in the cache.
_UNCACHED_NS, _CACHED_WIDTH = 390, 4000


class Crowding(NamedTuple):
    """A penalty of Σ (load − expected)² on coming rounds; an arm adds its `weight` where it falls `due`.

    It lets the beam see a collision when it is caused, rather than a whole delay later.
    """

    due: Ints
    weight: Floats
    expected: Floats
    #: The arm is counted again at each further multiple of `due`, at these shares of its weight.
    laps: Floats
    #: A round's load counts this much in each of its neighbours, into which a crowded play would spill.
    spill: float


class _Children(NamedTuple):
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
def _admit(children: _Children, rank: float, state: int) -> int:
    """The slot for a child that beats the worst one, or −1 if an equal state already ranks as high."""
    ranks, heap = children.ranks, children.heap
    bucket = (state * -0x61C8864680B583EB) >> 36 & len(children.by_state) - 1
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


class _Parent(NamedTuple):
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
def _offer(
    children: _Children,
    free: _Parent,
    chosen: Ints,
    size: int,
    parent: int,
    rank: float,
    score: float,
    state: int,
) -> bool:
    """Offer the child that plays chosen[:size]. False if it ranks too low to matter."""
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
def _swap_children(
    children: _Children, free: _Parent, count: int, k: int, parent: int, rank: float, score: float, state: int
) -> None:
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
    if not _offer(children, free, top, size, parent, rank, score, state):
        return
    for out in range(size - 1, max(0, size - _SWAPPED_OUT) - 1, -1):
        leaving, top[out] = top[out], top[size - 1]
        for runner in range(size, kept + 1):
            top[size - 1] = top[min(runner, kept - 1)]
            if not _offer(children, free, top, size - (runner == kept), parent, rank, score, state):
                break
        top[size - 1], top[out] = top[out], leaving


@inlined
def _best_without(free: _Parent, count: int, oracle: Handle, left_out: int, entry: int, out: Ints) -> int:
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
        free.ranks[left_out] = -1e290
    free.counts[2] += count
    size = best_set(oracle, free.names, free.ranks, count, out)
    free.ranks[max(0, left_out)] = own
    if entry >= 0:
        free.memo[entry, column] = 0
        for j in range(size):
            free.memo[entry, column] |= 1 << out[j]
    return size


@inlined
def _oracle_children(
    children: _Children,
    free: _Parent,
    count: int,
    oracle: Handle,
    situation: int,
    parent: int,
    rank: float,
    score: float,
    state: int,
) -> None:
    """The oracle's best set, and its best without each of that set's arms.

    `situation` is a hash of the candidates and their weights. Few distinct ones arise.
    """
    entry = (
        (situation * -0x61C8864680B583EB) >> 36 & len(free.memo) - 1
        if count <= free.memo.shape[1] - 2
        else -1
    )
    if entry >= 0 and free.memo[entry, 0] != situation:
        for column in range(count + 2):
            free.memo[entry, column] = -1
        free.memo[entry, 0] = situation
    size = _best_without(free, count, oracle, int64(-1), entry, free.chosen)
    if _offer(children, free, free.chosen, size, parent, rank, score, state) and len(children.heap) > 1:
        for j in range(size):
            others = _best_without(free, count, oracle, free.chosen[j], entry, free.other)
            _offer(children, free, free.other, others, parent, rank, score, state)


@inlined
def _advance(
    t: int,
    rounds: int,
    curves: Curves,
    tables: Tables,
    crowd: Crowding,
    keys: Ints,
    oracle: Handle,
    k: int,
    ready: NDArray[np.int32],
    scores: Floats,
    members: int,
    load: Floats,
    free: _Parent,
    children: _Children,
) -> None:
    """Fill `children` with the best successors of the members. `ready` is when each arm is free."""
    row, seen = min(t, len(tables.stay) - 1), min(len(load), rounds - t)
    for parent in range(members):
        score, state, count, penalty, situation = scores[parent], 0, 0, 0.0, row + 1
        awake = 0
        if seen > 1:
            for ahead in range(len(load)):
                load[ahead] = -crowd.expected[ahead] * (ahead < seen)
            for arm in range(len(keys)):
                ahead = ready[parent, arm] - curves.first[arm] + crowd.due[arm] - t
                ahead = max(ahead, 0)
                for share in crowd.laps:
                    load[ahead if ahead < seen else 0] += share * crowd.weight[arm]
                    ahead += crowd.due[arm]
            earlier = 0.0
            for ahead in range(1, seen):
                own = load[ahead]
                load[ahead] += crowd.spill * (earlier + (load[ahead + 1] if ahead + 1 < seen else 0.0))
                penalty, earlier = penalty + own * load[ahead], own
        for arm in range(len(keys)):
            age, last = t - ready[parent, arm], curves.cap[arm] - curves.first[arm]
            young = max(0, last - age - 1)
            state += keys[arm] * young
            if age >= 0:
                awake += 1
                score += tables.stay[row, arm, min(age, last)]
                gain = rank = tables.gain[row, arm, min(age, last)]
                weight, due = crowd.weight[arm], crowd.due[arm]
                ahead = max(due - curves.first[arm] - age, 0)
                for lap in range(len(crowd.laps) * (due > 0)):
                    # A play moves each of the arm's later plays to a whole number of laps from now.
                    share = weight * crowd.laps[lap]
                    if (lap + 1) * due < seen:
                        rank -= share * (share + 2 * load[(lap + 1) * due])
                    if 0 < ahead + lap * due < seen:
                        rank -= share * (share - 2 * load[ahead + lap * due])
                        if lap and not ahead:
                            rank += 2 * share * weight * crowd.laps[lap - 1]
                if rank > 0 or (k == 0 and rank > -np.inf):
                    free.arms[count], free.ranks[count], free.gains[count] = arm, rank, gain
                    free.hashes[count] = keys[arm] * (curves.cap[arm] - 1 - young)
                    free.names[count] = free.all_names[arm]
                    situation += keys[arm] * (1 + min(age, last))
                    count += 1
        free.counts[0] += 1
        free.counts[1] += awake
        if k:
            _swap_children(children, free, count, k, parent, score - penalty, score, state)
        else:
            _oracle_children(children, free, count, oracle, situation, parent, score - penalty, score, state)


@inlined
def _adopt(
    t: int,
    first: Ints,
    children: _Children,
    before: NDArray[np.int32],
    ready: NDArray[np.int32],
    scores: Floats,
    links: Ints,
    trail: NDArray[np.int32],
    used: int,
) -> tuple[int, int]:
    """Make the children the members, roughly best first. A trail entry is: previous entry, size, arms."""
    members = 0
    for at in range(len(children.heap) - 1, -1, -1):
        slot = children.heap[at]
        if children.ranks[slot] == -np.inf:
            continue
        children.ranks[slot] = -np.inf
        parent, size = children.parents[slot], children.sizes[slot]
        for arm in range(len(first)):
            ready[members, arm] = before[parent, arm]
        trail[used], trail[used + 1] = links[t & 1, parent], size
        for j in range(size):
            trail[used + 2 + j] = arm = children.arms[slot, j]
            ready[members, arm] = t + min(first[arm], 1 << 30)
        scores[members], links[~t & 1, members] = children.scores[slot], used
        used += 2 + size
        members += 1
    return members, used


@kernel
def _search(
    rounds: int,
    curves: Curves,
    tables: Tables,
    crowd: Crowding,
    keys: Ints,
    oracle: Handle,
    k: int,
    ready: NDArray[np.int32],
    load: Floats,
    free: _Parent,
    children: _Children,
    trail: NDArray[np.int32],
    flag: Ints,
) -> Ints:
    """The plays of the best path, as rows (round, arm)."""
    width = len(children.heap)
    scores, links, members, used = np.zeros(width), np.zeros((2, width), np.int64), int64(1), int64(0)
    for t in range(rounds):
        if flag[0]:  # Out of time: finish from one member.
            members = min(members, 1)
        before, after = ready[t & 1], ready[~t & 1]
        _advance(
            t, rounds, curves, tables, crowd, keys, oracle, k, before, scores, members, load, free, children
        )
        members, used = _adopt(t, curves.first, children, before, after, scores, links, trail, used)
    best = 0
    for member in range(members):
        if scores[member] > scores[best]:
            best = member
    plays, count = np.empty((rounds * children.arms.shape[1], 2), np.int64), 0
    entry = links[rounds & 1, best]
    for t in range(rounds - 1, -1, -1):
        for j in range(trail[entry + 1]):
            plays[count, 0], plays[count, 1] = t, trail[entry + 2 + j]
            count += 1
        entry = trail[entry]
    return plays[:count]


def work_of(problem: Problem, crowd: Crowding, width: int, counts: Sequence[float]) -> float:
    """The nanoseconds for these `_Parent.counts`, in a beam of this width."""
    each = (_ARM_NS + _CROWD_NS * bool(len(crowd.expected))) * len(crowd.due)
    each += _UNCACHED_NS * math.log2(1 + width / _CACHED_WIDTH)
    counted = sum(cost * count for cost, count in zip(_COUNT_NS, counts, strict=True))
    return counted + each * counts[0] + _ORACLE_SHARE * problem.constraint.cost * counts[2]


def beam_search(
    task: Task,
    arms: Ints,
    curves: Curves,
    tables: Tables,
    crowd: Crowding,
    rounds: int,
    width: int,
    told: Bools | bool = True,
) -> Schedule:
    """The best path found from `curves.start`. The curves, tables and crowding describe `arms` alone.

    Of members that agree on the ages of the arms that are `told` apart, only the best is kept.
    """
    problem, size = task.problem, len(arms)
    most = min(problem.k or size, size)
    width = max(1, min(width, 60_000_000 // (rounds * (most + 2)), 20_000_000 // size))
    ready = np.empty((2, width, size), np.int32)
    ready[0, 0] = np.clip(curves.first - curves.start, -(1 << 30), 1 << 30)
    whole, real = np.zeros((5, size + 1), np.int64), np.zeros((2, size))
    memo = np.zeros(
        (1 if problem.k else 1 << min(16, (width * rounds).bit_length()), min(size, 62) + 2), np.int64
    )
    counts = np.zeros(5, np.int64)
    free = _Parent(whole[0], real[0], real[1], whole[1], whole[2], whole[3], whole[4], arms, memo, counts)
    states, parents, sizes = np.zeros((3, width), np.int64)
    children = _Children(
        np.full(width, -np.inf),
        np.zeros(width),
        states,
        parents,
        sizes,
        np.empty((width, most), np.int32),
        np.arange(width),
        np.arange(width),
        np.zeros(16 << width.bit_length(), np.int32),
    )
    trail, load = np.empty(rounds * width * (most + 2), np.int32), np.zeros(len(crowd.expected))
    task.clock.count(_SEARCH_NS + _SLOT_NS * width * rounds)
    with (
        nullcontext((0, 0, 0)) if problem.k else problem.constraint.oracle() as oracle,
        task.clock.counting(lambda: work_of(problem, crowd, width, counts.tolist())),
    ):
        plays = _search(
            rounds,
            curves,
            tables,
            crowd,
            hash_keys(size) * told,
            oracle,
            problem.k or 0,
            ready,
            load,
            free,
            children,
            trail,
            task.clock.flag,
        )
    return Schedule(rounds, plays[:, 0], arms[plays[:, 1]])
