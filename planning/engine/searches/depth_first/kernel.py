"""The compiled depth-first search for a cycle of rounds that obeys some `PlayRules`.

An arm's *age* is the number of rounds since its last play. A *state* holds a *code* for each arm, which is
2 · age, plus 1 if the arm has not been played yet. The first play may come at any age, so every cycle can be
reached from one starting state. A *move* is the set of arms that one round plays. The search has found a
cycle when a move leads back to a state on the current path. A state whose moves have all failed is *dead*,
and is not expanded again.

Arms go by their positions in the rules. Interchangeable arms are kept in falling order of code, so states
that differ only by a swap of such arms count as one.

An arm's *deadline*, if it has one, is its `max_age`: the age by which it must be played again. In *pinwheel*
scheduling (`rules.is_pinwheel`), every arm has a deadline and may be played at any age, so a lower age is
never worse. The search uses that for the last arm: its code is *omitted* from the state's key, and is
compared separately. A state is then dead if its key is dead with a code no higher, and it closes a cycle if
its key is on the path with a code no lower. Under other rules the key holds every arm, and the omitted code
is always 0.

These functions cannot allocate, so the caller provides every array, and they clear and copy by loops.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, inlined
from planning.engine.searches.depth_first.holes import HoleTable
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.exact.states.numbering import intern

# What `search` returns.
#: It stopped at a limit, and can be called again to go on.
PAUSED = 0
#: The path ends in a cycle.
FOUND = 1
#: No cycle can be reached from the starting state.
EXHAUSTED = 2

#: The code of an arm that was played in the previous round, and so has the age 1.
JUST_PLAYED = 2

# The columns of `Visited.marks`. In both, 0 stands for "none".
#: 1 + the greatest depth at which the key is on the current path.
_ON_PATH = 0
#: 1 + the lowest omitted code with which the key is known to be dead.
_DEAD_FROM = 1
MARK_COLUMNS = 2

# The columns of `Path.states`.
#: The number of the state's key.
_KEY_NUMBER = 0
#: The state's omitted code.
_OMITTED_CODE = 1
#: The key's earlier `_ON_PATH` mark, which is restored on backtracking.
_SAVED_MARK = 2
STATE_COLUMNS = 3

# The entries of `Path.counters`.
#: The depth of the state that is being expanded. The starting state has the depth 0.
DEPTH = 0
#: The number of distinct keys met so far.
KEYS_MET = 1
#: The number of moves tried so far, which measures the work done.
MOVES_TRIED = 2
#: Once a cycle is found, the depth to which its last move returns.
CYCLE_START = 3
COUNTERS = 4


class Visited(NamedTuple):
    """The states met so far. A state's codes are packed into the bits of a *key*, and keys are numbered."""

    #: The hash table in which `intern` looks up a key's number.
    hash_table: NDArray[np.int32]
    #: The keys by number. Each is a row of 64-bit words.
    keys: Ints
    #: For each key, whether it is on the path and whether it is dead. The columns are named above.
    marks: NDArray[np.int32]
    #: An arm's code is `(key[word[arm]] >> shift[arm]) & mask[arm]`. An omitted arm has the mask 0.
    word: Ints
    shift: Ints
    mask: Ints


class Path(NamedTuple):
    """The search's stack, with a row for each depth, and its counters. It persists between calls."""

    #: The state at each depth. The columns are named above.
    states: Ints
    #: The move last tried at each depth: first its size, and then its arms.
    moves: Ints
    #: Where the enumeration of moves stands. A row starts with −1 until a move has been tried. Then it holds
    #: the index of the listed set, if the rules list sets. If not, it holds the move's size, and then the
    #: index in `Scratch.candidates` of each of its arms.
    cursors: Ints
    counters: Ints


class Scratch(NamedTuple):
    """Working arrays for expanding one state."""

    #: The codes of the state that is being expanded.
    state: Ints
    #: The codes after the move that is being tried. Before the first call, it holds the starting state.
    child: Ints
    #: The arms that may be played, most urgent first.
    candidates: Ints
    #: Each arm's priority, or −∞ if it may not be played.
    urgency: Floats
    #: For each coming round, how many plays fall due if every arm waits until its deadline.
    demand: Ints
    #: For each coming round, how many plays become possible if every arm is played as early as it can be.
    supply: Ints
    #: The child's key and its number. `intern` takes batches, so these are batches of one.
    key: Ints
    key_number: Ints


@inlined
def _rank_candidates(rules: PlayRules, scratch: Scratch, may_repeat: bool) -> tuple[int, int]:
    """Fill `scratch.urgency`, and sort the arms that may be played into `scratch.candidates`.

    Returns the number of candidates, and the number of those that are *forced*, being at their deadline.
    The forced ones come first. In a pinwheel, an arm of age 1 is a candidate only if `may_repeat`.
    """
    n_candidates = 0
    n_forced = 0
    rank_among_equals = 0  # This counts the interchangeable arms that come before the current one.
    for arm in range(len(scratch.state)):
        age = scratch.state[arm] >> 1
        never_played = bool(scratch.state[arm] & 1)
        rank_among_equals = rank_among_equals + 1 if rules.same_as_previous[arm] else 0
        age_index = min(age - rules.min_age[arm], rules.allowed.shape[1] - 1)
        playable = never_played or (age_index >= 0 and rules.allowed[arm, age_index])
        # In a pinwheel, it is always best to play the oldest of some interchangeable arms.
        dominated = rules.is_pinwheel and (
            rank_among_equals >= rules.max_plays or (age == 1 and not may_repeat)
        )
        if not playable or dominated:
            scratch.urgency[arm] = -np.inf
            continue

        # An arm with a deadline has an urgency in (1, 2], and so comes before all arms without one.
        if rules.has_deadline[arm]:
            urgency = 1 + age / rules.max_age[arm]
            if age == rules.max_age[arm]:
                n_forced += 1
        else:
            urgency = 1 / (1 + rules.max_age[arm])
        scratch.urgency[arm] = urgency

        # This is one step of an insertion sort.
        index = n_candidates
        while index > 0 and scratch.urgency[scratch.candidates[index - 1]] < urgency:
            scratch.candidates[index] = scratch.candidates[index - 1]
            index -= 1
        scratch.candidates[index] = arm
        n_candidates += 1
    return n_candidates, n_forced


@inlined
def _next_subset(
    rules: PlayRules, path: Path, depth: int, scratch: Scratch, n_candidates: int, n_forced: int
) -> bool:
    """Write the next subset of the candidates to `path.moves[depth]`. Returns False if none is left.

    Every subset holds all the forced candidates. Larger subsets come first, and those of one size come in
    lexicographic order, which puts the most urgent first.
    """
    cursor = path.cursors[depth]
    size = cursor[0]
    is_first_move = size < 0
    # Find the last member that is not forced and can still move on to a later candidate.
    member = size
    while member > n_forced and cursor[member] == n_candidates - 1 - size + member:
        member -= 1

    if member > n_forced:
        next_candidate = cursor[member] + 1
    else:  # Begin the subsets of a new size.
        if is_first_move:
            size = min(rules.max_plays, n_candidates)
        elif rules.is_pinwheel:  # An extra play never hurts, so smaller subsets need not be tried.
            return False
        else:
            size -= 1
        if size < max(rules.min_plays, n_forced):
            return False
        member = 1
        next_candidate = 0

    # That member and those after it take consecutive candidates.
    for j in range(1, size + 1):
        if j >= member:
            cursor[j] = next_candidate + j - member
        path.moves[depth, j] = scratch.candidates[cursor[j]]
    cursor[0] = path.moves[depth, 0] = size
    return True


@inlined
def _set_urgency(rules: PlayRules, scratch: Scratch, set_index: int) -> float:
    """The total urgency of a listed set. It is −∞ if one of the set's arms may not be played."""
    total = 0.0
    for entry in range(rules.set_starts[set_index], rules.set_starts[set_index + 1]):
        total += scratch.urgency[rules.set_members[entry]]
    return total


@inlined
def _next_listed_set(rules: PlayRules, path: Path, depth: int, scratch: Scratch) -> bool:
    """Write the next playable listed set to `path.moves[depth]`. Returns False if none is left.

    The sets come in falling order of urgency, and ties go by index. That order is not stored: each call scans
    all sets for the one that follows the set last tried.
    """
    last_set = path.cursors[depth, 0]
    last_urgency = _set_urgency(rules, scratch, last_set) if last_set >= 0 else np.inf
    best_set = -1
    best_urgency = -np.inf
    for set_index in range(len(rules.set_starts) - 1):
        urgency = _set_urgency(rules, scratch, set_index)
        if urgency > best_urgency and (
            urgency < last_urgency or (urgency == last_urgency and set_index > last_set)
        ):
            best_set = set_index
            best_urgency = urgency
    if best_set < 0:
        return False
    path.cursors[depth, 0] = best_set
    start = rules.set_starts[best_set]
    size = rules.set_starts[best_set + 1] - start
    path.moves[depth, 0] = size
    for j in range(size):
        path.moves[depth, j + 1] = rules.set_members[start + j]
    return True


@inlined
def _apply_move(rules: PlayRules, path: Path, depth: int, scratch: Scratch) -> None:
    """Write to `scratch.child` the state that the move `path.moves[depth]` leads to."""
    child = scratch.child
    for arm in range(len(child)):
        code = scratch.state[arm]
        # An arm may grow older than its deadline here. `_passes_look_ahead` then rejects the child.
        grows_older = rules.has_deadline[arm] or (code >> 1) < rules.max_age[arm]
        child[arm] = code + 2 if grows_older else code
    for j in range(path.moves[depth, 0]):
        child[path.moves[depth, j + 1]] = JUST_PLAYED
    # An insertion sort puts each run of interchangeable arms back in falling order.
    for arm in range(1, len(child)):
        index = arm
        while rules.same_as_previous[index] and child[index - 1] < child[index]:
            child[index - 1], child[index] = child[index], child[index - 1]
            index -= 1


@inlined
def _passes_look_ahead(rules: PlayRules, holes: HoleTable, scratch: Scratch) -> bool:
    """Whether `scratch.child` passes two tests that every state passes if it can go on for ever.

    For each h up to the look-ahead, the plays that fall due in the next h rounds must fit into them, and
    enough plays must be possible to give each of those rounds its `min_plays`. If there is a hole table, the
    arms that it covers are not counted, and the others must fit into the rounds that those leave free.
    """
    demand = scratch.demand
    supply = scratch.supply
    look_ahead = len(demand)
    for t in range(look_ahead):
        demand[t] = supply[t] = 0
    table_state = 0
    for arm in range(len(scratch.child)):
        age = scratch.child[arm] >> 1
        if age > rules.max_age[arm]:
            return False
        if arm < len(holes.strides):  # Only a pinwheel has a table. Its `min_plays` is 0, so supply is moot.
            table_state += (age - 1) * holes.strides[arm]
            continue
        if rules.has_deadline[arm]:
            for t in range(rules.max_age[arm] - age, look_ahead, rules.max_age[arm]):
                demand[t] += 1
        if rules.min_plays > 0:
            never_played = scratch.child[arm] & 1
            earliest = 0 if never_played else max(0, rules.min_age[arm] - age)
            for t in range(earliest, look_ahead, rules.min_age[arm]):
                supply[t] += 1

    total_demand = 0
    spare_supply = 0
    for t in range(look_ahead):
        total_demand += demand[t]
        spare_supply += supply[t] - rules.min_plays
        capacity = holes.max_holes[table_state, t] if len(holes.strides) else rules.max_plays * (t + 1)
        if total_demand > capacity or spare_supply < 0:
            return False
    return True


@inlined
def _child_key_number(visited: Visited, scratch: Scratch, counters: Ints) -> int:
    """Pack `scratch.child` into a key, and return the key's number. A new key gets the next number."""
    for word in range(scratch.key.shape[1]):
        scratch.key[0, word] = 0
    for arm in range(len(scratch.child)):
        scratch.key[0, visited.word[arm]] |= (scratch.child[arm] & visited.mask[arm]) << visited.shift[arm]
    counters[KEYS_MET] = intern(
        visited.hash_table, visited.keys, counters[KEYS_MET], scratch.key, scratch.key_number
    )
    return int(scratch.key_number[0])


@inlined
def _push(visited: Visited, path: Path, key_number: int, omitted_code: int) -> None:
    """Extend the path by a state, from which no move has been tried yet."""
    depth = path.counters[DEPTH] + 1
    path.counters[DEPTH] = depth
    path.states[depth, _KEY_NUMBER] = key_number
    path.states[depth, _OMITTED_CODE] = omitted_code
    path.states[depth, _SAVED_MARK] = visited.marks[key_number, _ON_PATH]
    visited.marks[key_number, _ON_PATH] = depth + 1
    path.cursors[depth, 0] = -1


@bare_kernel
def search(
    rules: PlayRules,
    holes: HoleTable,
    visited: Visited,
    path: Path,
    scratch: Scratch,
    move_limit: int,
    stop_flag: Ints,
) -> int:
    """Start or resume the search, and return FOUND, EXHAUSTED or PAUSED.

    It pauses when it has tried `move_limit` moves over all calls, when `stop_flag[0]` is set, or when
    `visited` or `path` is full.
    """
    counters = path.counters
    sets_are_listed = len(rules.set_starts) > 1
    last_arm = len(scratch.state) - 1
    if counters[KEYS_MET] == 0:  # On the first call, the starting state is in `scratch.child`.
        counters[DEPTH] = -1
        start_code = scratch.child[last_arm] if rules.is_pinwheel else 0
        _push(visited, path, _child_key_number(visited, scratch, counters), start_code)

    while counters[DEPTH] >= 0:
        depth = counters[DEPTH]
        is_full = counters[KEYS_MET] == len(visited.keys) or depth + 1 == len(path.states)
        if stop_flag[0] or counters[MOVES_TRIED] >= move_limit or is_full:
            return PAUSED

        # Unpack the state at the end of the path.
        parent = path.states[depth, _KEY_NUMBER]
        parent_code = path.states[depth, _OMITTED_CODE]
        for arm in range(len(scratch.state)):
            word = visited.keys[parent, visited.word[arm]]
            scratch.state[arm] = (word >> visited.shift[arm]) & visited.mask[arm]
        scratch.state[last_arm] += parent_code
        # With one play per round, a pinwheel gains nothing by playing an arm twice in a row, unless that is
        # its only arm. At the start, an age of 1 does not mean that the arm was just played.
        may_repeat = rules.max_plays > 1 or depth == 0 or last_arm == 0
        n_candidates, n_forced = _rank_candidates(rules, scratch, may_repeat)

        # Try its moves until one extends the path, or none is left.
        while counters[DEPTH] == depth and counters[MOVES_TRIED] < move_limit:
            counters[MOVES_TRIED] += 1
            if sets_are_listed:
                has_move = _next_listed_set(rules, path, depth, scratch)
            else:
                has_move = _next_subset(rules, path, depth, scratch, n_candidates, n_forced)
            if not has_move:  # The state is dead, so backtrack.
                visited.marks[parent, _ON_PATH] = path.states[depth, _SAVED_MARK]
                visited.marks[parent, _DEAD_FROM] = parent_code + 1
                counters[DEPTH] = depth - 1
                break
            _apply_move(rules, path, depth, scratch)
            if not _passes_look_ahead(rules, holes, scratch):
                continue

            child = _child_key_number(visited, scratch, counters)
            child_code = scratch.child[last_arm] if rules.is_pinwheel else 0
            # Each of these is −1 if there is none.
            ancestor_depth = visited.marks[child, _ON_PATH] - 1
            lowest_dead_code = visited.marks[child, _DEAD_FROM] - 1
            if ancestor_depth >= 0 and child_code <= path.states[ancestor_depth, _OMITTED_CODE]:
                counters[CYCLE_START] = ancestor_depth
                return FOUND
            if lowest_dead_code < 0 or child_code < lowest_dead_code:
                _push(visited, path, child, child_code)
    return EXHAUSTED
