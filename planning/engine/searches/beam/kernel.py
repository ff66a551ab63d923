"""Beam search over rounds, scored by the reward so far plus what the arms' ages are worth."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.engine.searches.beam.children import Children, Parent, oracle_children, swap_children
from planning.engine.searches.beam.rests import (
    LONGEST_REST,
    Rests,
    keep_one_each,
    rest_after,
    resting,
    share_rests,
)
from planning.exact.states.values import ScoreTables
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.native import Handle
from planning.runtime.stream import hash_keys

#: Collisions are foreseen only for arms that fall due in fewer rounds than this.
CROWD_ROUNDS = 64
#: Fitted to measured times, within about 15%: a search, a slot of the beam in a round, and a member's arm.
_SEARCH_NS, _SLOT_NS, _ARM_NS = 600_000, 8.5, 6.6
#: What the penalty on collisions adds for each arm.
_CROWD_NS = 17
#: One of each thing in `Parent.counts`. The oracle's candidates also take this share of its own cost.
_COUNT_NS, _ORACLE_SHARE = (113, 13, 7.7, 9, 2.5), 0.67
#: A member costs this much more for each doubling of the width past that which fits in the cache.
_UNCACHED_NS, _CACHED_WIDTH = 390, 4000
#: The most entries in the trail of plays, and in one round's members. They limit the width.
_TRAIL_ENTRIES, _MEMBER_ENTRIES = 60_000_000, 20_000_000
#: The memo of the oracle's answers has at most 2 to this power entries.
_MEMO_BITS = 16
#: The least buckets for each member, in the table that finds equal states.
_BUCKETS = 16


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


class _Beam(NamedTuple):
    """What every round of one search works with."""

    rounds: int
    curves: Curves
    tables: ScoreTables
    crowd: Crowding
    keys: Ints
    k: int
    scores: Floats
    load: Floats
    free: Parent
    children: Children


@inlined
def _advance(
    beam: _Beam, rests: Rests | None, oracle: Handle | None, t: int, ready: NDArray[np.int32], members: int
) -> None:
    """Fill `children` with the best successors of the members. `ready` is when each arm is free."""
    rounds, curves, tables, crowd, keys, k, scores, load, free, children = beam
    row, seen = min(t, len(tables.stay) - 1), min(len(load), rounds - t)
    for parent in range(members):
        score, count, awake, situation = scores[parent], int64(0), 0, row + 1
        penalty, state = 0.0, int64(0)
        if rests is not None:
            penalty, state = resting(rests, ready, parent, t, rounds)
        if seen > 1:
            for ahead in range(len(load)):
                load[ahead] = -crowd.expected[ahead] * (ahead < seen)
            for arm in range(len(keys)):
                ahead = ready[parent, arm] - curves.min_age[arm] + crowd.due[arm] - t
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
            age, last = t - ready[parent, arm], curves.max_age[arm] - curves.min_age[arm]
            young = max(0, last - age - 1)
            state += keys[arm] * young
            if age >= 0:
                awake += 1
                score += tables.stay[row, arm, min(age, last)]
                gain = rank = tables.gain[row, arm, min(age, last)]
                weight, due = crowd.weight[arm], crowd.due[arm]
                ahead = max(due - curves.min_age[arm] - age, 0)
                for lap in range(len(crowd.laps) * (due > 0)):
                    # A play moves each of the arm's later plays to a whole number of laps from now.
                    share = weight * crowd.laps[lap]
                    if (lap + 1) * due < seen:
                        rank -= share * (share + 2 * load[(lap + 1) * due])
                    if 0 < ahead + lap * due < seen:
                        rank -= share * (share - 2 * load[ahead + lap * due])
                        if lap and not ahead:
                            rank += 2 * share * weight * crowd.laps[lap - 1]
                begun = 0
                if rests is not None:
                    cost, begun = share_rests(rests, ready, parent, arm, t, rounds)
                    rank -= cost
                if rank > 0 or (k == 0 and rank > -np.inf):
                    free.arms[count], free.ranks[count], free.gains[count] = arm, rank, gain
                    free.hashes[count] = keys[arm] * (curves.max_age[arm] - 1 - young) + begun
                    free.names[count] = free.all_names[arm]
                    situation += keys[arm] * (1 + min(age, last))
                    count += 1
        if rests is not None and k != 1:
            count = keep_one_each(rests, free, count)
        free.counts[0] += 1
        free.counts[1] += awake
        if oracle is None:
            swap_children(children, free, count, k, (parent, score - penalty, score, state))
        else:
            oracle_children(children, free, count, oracle, situation, (parent, score - penalty, score, state))


@inlined
def _adopt(
    beam: _Beam,
    rests: Rests | None,
    t: int,
    before: NDArray[np.int32],
    ready: NDArray[np.int32],
    links: Ints,
    trail: NDArray[np.int32],
    used: int,
) -> tuple[int, int]:
    """Make the children the members, roughly best first. A trail entry is: previous entry, size, arms."""
    children, members = beam.children, int64(0)
    for at in range(len(children.heap) - 1, -1, -1):
        slot = children.heap[at]
        if children.ranks[slot] == -np.inf:
            continue
        children.ranks[slot] = -np.inf
        parent, size = children.parents[slot], children.sizes[slot]
        for arm in range(ready.shape[1]):
            ready[members, arm] = before[parent, arm]
        trail[used], trail[used + 1] = links[t & 1, parent], size
        for j in range(size):
            trail[used + 2 + j] = arm = children.arms[slot, j]
            ready[members, arm] = t + min(beam.curves.min_age[arm], LONGEST_REST)
            if rests is not None:
                rest_after(rests, ready, members, arm, t)
        beam.scores[members], links[~t & 1, members] = children.scores[slot], used
        used += 2 + size
        members += 1
    return members, used


@bare_kernel
def _search(
    beam: _Beam,
    rests: Rests | None,
    oracle: Handle | None,
    ready: NDArray[np.int32],
    trail: NDArray[np.int32],
    flag: Ints,
    links: Ints,
    plays: Ints,
) -> int:
    """Write the plays of the best path, as rows (round, arm), and return how many."""
    rounds, scores = beam.rounds, beam.scores
    members, used = int64(1), int64(0)
    for t in range(rounds):
        if flag[0]:  # Out of time: finish from one member.
            members = min(members, 1)
        before, after = ready[t & 1], ready[~t & 1]
        _advance(beam, rests, oracle, t, before, members)
        members, used = _adopt(beam, rests, t, before, after, links, trail, used)
    best = 0
    for member in range(members):
        if scores[member] > scores[best]:
            best = member
    entry, count = links[rounds & 1, best], 0
    for t in range(rounds - 1, -1, -1):
        for j in range(trail[entry + 1]):
            plays[count, 0], plays[count, 1] = t, trail[entry + 2 + j]
            count += 1
        entry = trail[entry]
    return count


def work_of(instance: Instance, crowd: Crowding, width: int, counts: Sequence[float]) -> float:
    """The nanoseconds for these `Parent.counts`, in a beam of this width."""
    each = (_ARM_NS + _CROWD_NS * bool(len(crowd.expected))) * len(crowd.due)
    each += _UNCACHED_NS * math.log2(1 + width / _CACHED_WIDTH)
    counted = sum(cost * count for cost, count in zip(_COUNT_NS, counts, strict=True))
    return counted + each * counts[0] + _ORACLE_SHARE * instance.constraint.cost * counts[2]


def beam_search(
    task: Task,
    arms: Ints,
    curves: Curves,
    tables: ScoreTables,
    crowd: Crowding,
    rests: Rests,
    rounds: int,
    width: int,
    told: Bools | bool = True,
) -> Schedule:
    """The best path found from `curves.start`. Curves, tables, crowding and rests describe `arms` alone.

    Of members that agree on the ages of the arms that are `told` apart, only the best is kept.
    """
    instance, size = task.instance, len(arms)
    most = min(instance.k or size, size)
    width = max(
        1, min(width, _TRAIL_ENTRIES // (rounds * (most + 2)), _MEMBER_ENTRIES // (size + len(rests.ends)))
    )
    ready = np.empty((2, width, size + len(rests.ends)), np.int32)
    ready[0, 0] = np.append(
        np.clip(curves.min_age - curves.start_age, -LONGEST_REST, LONGEST_REST), rests.ends
    )
    whole, real = np.zeros((5, size + 1), np.int64), np.zeros((2, size))
    memo = np.zeros(
        (1 if instance.k else 1 << min(_MEMO_BITS, (width * rounds).bit_length()), min(size, 62) + 2),
        np.int64,
    )
    counts = np.zeros(5, np.int64)
    free = Parent(whole[0], real[0], real[1], whole[1], whole[2], whole[3], whole[4], arms, memo, counts)
    states, parents, sizes = np.zeros((3, width), np.int64)
    children = Children(
        np.full(width, -np.inf),
        np.zeros(width),
        states,
        parents,
        sizes,
        np.empty((width, most), np.int32),
        np.arange(width),
        np.arange(width),
        np.zeros(_BUCKETS << width.bit_length(), np.int32),
    )
    trail, load = np.empty(rounds * width * (most + 2), np.int32), np.zeros(len(crowd.expected))
    plays = np.empty((rounds * most, 2), np.int64)
    keys, links = hash_keys(size) * told, np.zeros((2, width), np.int64)
    beam = _Beam(rounds, curves, tables, crowd, keys, instance.k or 0, np.zeros(width), load, free, children)
    task.clock.count(_SEARCH_NS + _SLOT_NS * width * rounds)
    with (
        nullcontext() if instance.k else instance.constraint.oracle() as oracle,
        task.clock.counting(lambda: work_of(instance, crowd, width, counts.tolist())),
    ):
        count = _search(
            beam, rests if len(rests.lengths) else None, oracle, ready, trail, task.clock.flag, links, plays
        )
    return Schedule(rounds, plays[:count, 0], arms[plays[:count, 1]])
