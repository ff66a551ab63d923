"""The depth-first search. A state holds twice each arm's age, plus 1 until its first play.

That first play may come at any age, so every cycle can be reached from the one start.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, inlined
from planning.engine.searches.depth_first.holes import Holes
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.exact.states.numbering import intern

PAUSED, FOUND, EXHAUSTED = range(3)


class Memory(NamedTuple):
    """The states met, packed into `keys`.

    An eager arm does no worse for being younger. So the last one is left out of the key, and its entry is
    compared instead; under other rules that entry is always 0.
    """

    table: NDArray[np.int32]
    keys: Ints
    #: By key: 1 + its latest depth on the path, or 0; and 1 + the least entry known to be dead, or 0.
    marks: NDArray[np.int32]
    word: Ints
    shift: Ints
    mask: Ints


class Path(NamedTuple):
    """By depth: the key's number, the entry left out of it and the mark that it had; and the move last tried.

    A move is its size, then its positions. `cursors` holds the same for places among the candidates, or
    the number of a listed set.
    """

    states: Ints
    moves: Ints
    cursors: Ints
    #: The depth, the states met, the children tried, and the depth to which the cycle returns.
    counts: Ints


class Room(NamedTuple):
    now: Ints
    after: Ints
    order: Ints
    urgency: Floats
    #: By round ahead: the plays that fall due, and those that become possible.
    demand: Ints
    supply: Ints
    key: Ints
    number: Ints


@inlined
def _candidates(rules: PlayRules, room: Room, repeats: bool) -> tuple[int, int]:
    """Put the arms that may be played in `room.order`, most urgent first. Returns them, and those due now."""
    count = forced = elder = 0
    for arm in range(len(room.now)):
        age, elder = room.now[arm] >> 1, (elder + 1) * rules.twin[arm]
        slot = min(age - rules.first[arm], rules.allowed.shape[1] - 1)
        free = bool(room.now[arm] & 1) or (slot >= 0 and rules.allowed[arm, slot])
        # Of eager twins the oldest go first. And alone in its round, a play that repeats the last is wasted.
        if not free or (rules.eager and (elder >= rules.most or (age == 1 and not repeats))):
            room.urgency[arm] = -np.inf
            continue
        urgency = 1 + age / rules.cap[arm] if rules.due[arm] else 1 / (1 + rules.cap[arm])
        at, count, forced = count, count + 1, forced + (rules.due[arm] and age == rules.cap[arm])
        while at and room.urgency[room.order[at - 1]] < urgency:
            room.order[at] = room.order[at - 1]
            at -= 1
        room.order[at], room.urgency[arm] = arm, urgency
    return count, forced


@inlined
def _next_choice(rules: PlayRules, path: Path, depth: int, room: Room, count: int, forced: int) -> bool:
    """The next set of candidates: the largest first, and the most urgent first among those."""
    cursor, size = path.cursors[depth], path.cursors[depth, 0]
    at = size
    while at > forced and cursor[at] == count - 1 - size + at:
        at -= 1
    if size < 0 or at <= forced:
        if size >= 0 and rules.eager:
            return False
        size, at = min(rules.most, count) if size < 0 else size - 1, 0
        if size < max(rules.least, forced):
            return False
    start = cursor[at] + 1 - at if at else -1
    for j in range(1, size + 1):
        cursor[j] = start + j if j >= at else cursor[j]
        path.moves[depth, j] = room.order[cursor[j]]
    cursor[0] = path.moves[depth, 0] = size
    return True


@inlined
def _score(rules: PlayRules, room: Room, move: int) -> float:
    total = 0.0
    for at in range(rules.set_starts[move], rules.set_starts[move + 1]):
        total += room.urgency[rules.set_arms[at]]
    return total


@inlined
def _next_listed(rules: PlayRules, path: Path, depth: int, room: Room) -> bool:
    """The most urgent of the listed sets that come after the last one tried."""
    last, best, top = path.cursors[depth, 0], -1, -np.inf
    ceiling = _score(rules, room, last) if last >= 0 else np.inf
    for move in range(len(rules.set_starts) - 1):
        score = _score(rules, room, move)
        if score > top and (score < ceiling or (score == ceiling and move > last)):
            best, top = move, score
    if best < 0:
        return False
    path.cursors[depth, 0], first = best, rules.set_starts[best]
    path.moves[depth, 0] = rules.set_starts[best + 1] - first
    for j in range(path.moves[depth, 0]):
        path.moves[depth, j + 1] = rules.set_arms[first + j]
    return True


@inlined
def _play(rules: PlayRules, path: Path, depth: int, room: Room) -> None:
    """Write the next state to `room.after`, with twins in falling order."""
    after = room.after
    for arm in range(len(after)):
        after[arm] = room.now[arm] + 2 * (rules.due[arm] or room.now[arm] >> 1 < rules.cap[arm])
    for j in range(path.moves[depth, 0]):
        after[path.moves[depth, j + 1]] = 2
    for arm in range(1, len(after)):
        at = arm
        while rules.twin[at] and after[at - 1] < after[at]:
            after[at - 1], after[at] = after[at], after[at - 1]
            at -= 1


@inlined
def _hopeful(rules: PlayRules, holes: Holes, room: Room) -> bool:
    """Whether in each coming stretch the plays that fall due fit, and enough are possible to fill it."""
    ahead, demand, supply = len(room.demand), room.demand, room.supply
    inner = 0
    for wait in range(ahead):
        demand[wait] = supply[wait] = 0
    for arm in range(len(room.after)):
        age = room.after[arm] >> 1
        if age > rules.cap[arm]:
            return False
        if arm < len(holes.strides):
            inner += (age - 1) * holes.strides[arm]
            continue
        for wait in range(rules.cap[arm] - age, ahead * rules.due[arm], rules.cap[arm]):
            demand[wait] += 1
        if rules.least:
            for wait in range(
                0 if room.after[arm] & 1 else max(0, rules.first[arm] - age), ahead, rules.first[arm]
            ):
                supply[wait] += 1
    due = surplus = 0
    for wait in range(ahead):
        due, surplus = due + demand[wait], surplus + supply[wait] - rules.least
        if due > (holes.most[inner, wait] if len(holes.strides) else rules.most * (wait + 1)) or surplus < 0:
            return False
    return True


@inlined
def _number(memory: Memory, room: Room, counts: Ints) -> int:
    """The number of the state `room.after`. A new one gets the next."""
    for word in range(room.key.shape[1]):
        room.key[0, word] = 0
    for arm in range(len(room.after)):
        room.key[0, memory.word[arm]] |= (room.after[arm] & memory.mask[arm]) << memory.shift[arm]
    counts[1] = intern(memory.table, memory.keys, counts[1], room.key, room.number)
    return int(room.number[0])


@inlined
def _step_down(memory: Memory, path: Path, state: int, entry: int) -> None:
    depth = path.counts[0] = path.counts[0] + 1
    path.states[depth, 0], path.states[depth, 1], path.states[depth, 2] = state, entry, memory.marks[state, 0]
    memory.marks[state, 0], path.cursors[depth, 0] = depth + 1, -1


@bare_kernel
def search(
    rules: PlayRules, holes: Holes, memory: Memory, path: Path, room: Room, children: int, flag: Ints
) -> int:
    """Go on until so many children have been tried in all, or the path or the memory is full."""
    counts, listed, last = path.counts, len(rules.set_starts) > 1, len(room.now) - 1
    if not counts[1]:  # The start is in `room.after`.
        counts[0] = -1
        _step_down(memory, path, _number(memory, room, counts), room.after[last] * rules.eager)
    while counts[0] >= 0:
        depth = counts[0]
        if flag[0] or counts[2] >= children or counts[1] == len(memory.keys) or depth + 1 == len(path.states):
            return PAUSED
        parent, own, earlier = path.states[depth, 0], path.states[depth, 1], path.states[depth, 2]
        for arm in range(len(room.now)):
            room.now[arm] = memory.keys[parent, memory.word[arm]] >> memory.shift[arm] & memory.mask[arm]
        room.now[last] += own
        count, forced = _candidates(rules, room, rules.most > 1 or depth == 0 or last == 0)
        while counts[0] == depth and counts[2] < children:
            counts[2] += 1
            if not (
                _next_listed(rules, path, depth, room)
                if listed
                else _next_choice(rules, path, depth, room, count, forced)
            ):
                memory.marks[parent, 0], memory.marks[parent, 1], counts[0] = earlier, own + 1, depth - 1
                break
            _play(rules, path, depth, room)
            if _hopeful(rules, holes, room):
                state, entry = _number(memory, room, counts), room.after[last] * rules.eager
                above, dead = memory.marks[state, 0], memory.marks[state, 1]
                if above and entry <= path.states[above - 1, 1]:
                    counts[3] = above - 1
                    return FOUND
                if not dead or entry + 1 < dead:
                    _step_down(memory, path, state, entry)
    return EXHAUSTED
