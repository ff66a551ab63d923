"""The most that a group of arms with fixed delays can earn: from its state graph, or by a pruned search.

A *state* holds each arm's age, which is the number of rounds since its last play, and the state of an
automaton for each limit of a quota that the group obeys. A *move* is a set of arms to play in one round.
`GroupStateSpace` lists both. Over a horizon the best schedule is a longest path, and in the long run it is a
cycle of maximum mean. The work is done in 64-bit multiples of `space.unit`, and results are multiplied by
that unit.

A search that grows too large raises OutOfReachError. `effort` scales the size at which it does.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.proofs.trusted.automata import QuotaAutomaton
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.states import GroupStateSpace, Ints

#: Up to this many combinations of ages, all are listed at once, which is quicker than a search from the
#: start.
_FEW_STATES = 20_000
#: The most layers of the breadth-first search that lists a graph.
_MAX_LAYERS = 40_000
#: The most edges in a graph, and the most entries in a pruned search's tables.
_MAX_EDGES = 40_000_000
#: The most edges × rounds in a backward induction.
_MAX_EDGE_VISITS = 20_000_000_000
#: The most steps in a pruned search. A step writes one entry of a state.
_MAX_SEARCH_STEPS = 400_000_000
#: Each round of a pruned search costs this many further steps for the arms, and again for each automaton.
_STEPS_PER_ROUND = 2000
#: A state's value is kept within this distance of 0 where it could otherwise make a sum overflow.
_VALUE_LIMIT = 1 << 60
#: This stands for −∞ in a 64-bit maximum.
_IMPOSSIBLE = -4 * _VALUE_LIMIT


class Edges(NamedTuple):
    """A graph in compressed rows. State s has the edges from starts[s] up to starts[s + 1].

    A state's first edge is the move that plays nothing. Each edge has a target state, a move and a reward.
    """

    starts: Ints
    targets: Ints
    moves: Ints
    rewards: Ints


def _state_graph(space: GroupStateSpace, effort: float) -> tuple[Edges, int]:
    """The graph on a set of states that holds the start and that no move leaves, and the start's number.

    States are numbered in the order in which a breadth-first search finds them.
    """
    max_edges = int(effort * _MAX_EDGES)
    too_large = OutOfReachError(
        f"a graph of states is over the limit of {max_edges:,} edges or {_MAX_LAYERS:,} layers"
    )
    if space.least_states() > max_edges:  # Every state has an edge.
        raise too_large
    frontier = space.start[None]
    max_ages = space.max_age.tolist()
    # The ages of a single arm are always listed at once, as a search would take a layer for each.
    if not space.automata and math.prod(max_ages) <= max(_FEW_STATES, space.max_age.max()):
        frontier = np.indices(max_ages).reshape(len(max_ages), -1).T + 1
    layer_keys = []
    sorted_keys = space.keys(frontier[:0])
    edge_batches = []
    edge_count = 0
    while len(frontier):
        layer_keys.append(space.keys(frontier))
        sorted_keys = np.sort(np.append(sorted_keys, layer_keys[-1]), kind="stable")
        new_states = []
        for chunk in space.chunks(len(frontier)):
            states = frontier[chunk]
            allowed = space.allowed(states)
            rows, moves = np.nonzero(allowed)
            sources = states[rows]
            targets = space.next_states(sources, moves)
            target_keys = space.keys(targets)
            edge_batches.append((allowed.sum(axis=1), target_keys, moves, space.rewards(sources, moves)))
            distinct_keys, first_edges = np.unique(target_keys, return_index=True)
            positions = np.minimum(np.searchsorted(sorted_keys, distinct_keys), len(sorted_keys) - 1)
            unseen = sorted_keys[positions] != distinct_keys
            new_states.append(targets[first_edges[unseen]])
            edge_count += len(moves)
            if edge_count > max_edges or len(layer_keys) > _MAX_LAYERS:
                raise too_large
        frontier = np.concatenate(new_states)
        _, distinct_rows = np.unique(space.keys(frontier), return_index=True)
        frontier = frontier[distinct_rows]

    degrees, target_keys, moves, rewards = map(np.concatenate, zip(*edge_batches, strict=True))
    # The state with the key `sorted_keys[j]` has the number `state_numbers[j]`.
    state_numbers = np.argsort(np.concatenate(layer_keys))
    start = int(state_numbers[np.searchsorted(sorted_keys, space.keys(space.start[None]))[0]])
    target_numbers = state_numbers[np.searchsorted(sorted_keys, target_keys)]
    return Edges(np.append(0, np.cumsum(degrees)), target_numbers, moves, rewards), start


def cycle_mean_bound(
    space: GroupStateSpace, suggest_values: Callable[[Edges], Any], effort: float = 1
) -> int:
    """A bound on any cycle's mean: the greatest reward + value(target) − value(source) of an edge.

    Along a cycle the states' values cancel, so the bound holds whatever values are suggested.
    """
    edges, _ = _state_graph(space, effort)
    # The untrusted function gets copies, so that it cannot change the graph.
    suggested = suggest_values(Edges(*(array.copy() for array in edges)))
    values = np.nan_to_num(suggested).clip(-_VALUE_LIMIT, _VALUE_LIMIT).astype(np.int64)
    gains = edges.rewards + values[edges.targets] - np.repeat(values, np.diff(edges.starts))
    return int(gains.max()) * space.unit


def best_path(space: GroupStateSpace, horizon: int) -> int:
    """The best total over the horizon, by backward induction on the whole graph.

    A window that misses its lower limit is only penalised, and a lower limit on the total is ignored. Both
    can only raise the result.
    """
    edges, start = _state_graph(space, 1)
    if horizon * len(edges.moves) > _MAX_EDGE_VISITS:
        raise OutOfReachError
    values = np.zeros(len(edges.starts) - 1, np.int64)
    for t in reversed(range(horizon)):
        totals = edges.rewards + values[edges.targets]
        if space.round_adjustments.shape[1] > 1:
            totals += (space.move_arms @ space.round_adjustments[:, t])[edges.moves]
        values = np.maximum.reduceat(totals, edges.starts[:-1]).clip(min=-_VALUE_LIMIT)
    return int(values[start]) * space.unit


def _limit_values(automaton: QuotaAutomaton, prices: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """Backward induction for one limit of a quota, which collects `prices[t]` from each play at time t.

    Returns two tables by time and state: the most that it can still collect, and whether it can still be met.
    """
    values = np.zeros((len(prices) + 1, len(automaton.next_state)), np.int64)
    can_be_met = np.tile(~automaton.short_at_end, (len(prices) + 1, 1))
    for t in reversed(range(len(prices))):
        round_counts = automaton.rounds is None or t + 1 in automaton.rounds
        plays = np.arange(automaton.next_state.shape[1] if round_counts else 1)
        next_state = automaton.next_state[:, plays]
        possible = (next_state >= 0) & ~automaton.window_short[:, plays] & can_be_met[t + 1, next_state]
        can_be_met[t] = possible.any(axis=1)
        best = np.where(possible, values[t + 1, next_state] + prices[t] * plays, _IMPOSSIBLE).max(axis=1)
        values[t] = np.where(can_be_met[t], best, 0)
    return values, can_be_met


def pruned_best_path(
    space: GroupStateSpace, horizon: int, prices: Ints, quota_prices: Ints, target: int, effort: float = 1
) -> int:
    """The best total if it is above `target`, and else `target`. Only paths that might pass it are extended.

    A path's *score* is a Lagrangian bound on all its endings: its reward so far, plus what each arm could
    still earn alone at the prices, plus what the later rounds and each limit of a quota could still collect.
    `prices` is by arm and round, and `quota_prices` by quota and round, both in multiples of `space.unit`.
    """
    arms = np.arange(space.size)
    ages = np.arange(space.pay.shape[2])
    price_kinds = 1 + len(space.automata)  # A play pays its round, and each automaton.
    entries_per_round = space.pay[0].size + sum(len(automaton.next_state) for automaton in space.automata)
    steps = horizon * price_kinds * _STEPS_PER_ROUND
    max_steps = effort * _MAX_SEARCH_STEPS
    # The first test refuses a group whose own earnings are net of prices that vary by round.
    if space.round_adjustments.shape[1] > 1 or horizon * entries_per_round > _MAX_EDGES or steps > max_steps:
        raise OutOfReachError

    # Any prices will do, so they are kept small enough that no sum can overflow.
    max_price = (1 << 61) // (horizon * len(arms) * 4 * price_kinds)
    prices = np.broadcast_to(np.clip(prices, -max_price, max_price), (len(arms), horizon))
    total_prices = prices
    limit_tables = []
    for automaton in space.automata:
        counted = [automaton.rounds is None or t in automaton.rounds for t in range(1, horizon + 1)]
        # An upper limit takes its quota's positive prices, and a lower limit the negative ones.
        lowest, highest = (0, max_price) if automaton.is_upper else (-max_price, 0)
        charges = np.where(counted, np.clip(quota_prices[automaton.quota], lowest, highest), 0)
        limit_tables.append(_limit_values(automaton, charges))
        total_prices = total_prices + np.outer(automaton.members, charges)
    pay = np.broadcast_to(np.clip(space.pay, -max_price * price_kinds, None), (horizon, *space.pay.shape[1:]))

    # From time t on, an arm alone can earn `arm_values[t, arm, age]`, and the rounds `round_values[t]`.
    next_age = np.minimum(ages + 1, space.max_age[:, None])
    arm_values = np.zeros((horizon + 1, *pay.shape[1:]), np.int64)
    round_values = np.zeros(horizon + 1, np.int64)
    for t in reversed(range(horizon)):
        if_rested = np.take_along_axis(arm_values[t + 1], next_age, axis=1)
        if_played = pay[t] + (arm_values[t + 1, :, 1] - total_prices[:, t])[:, None]
        arm_values[t] = np.where(ages >= space.min_age[:, None], np.maximum(if_rested, if_played), if_rested)
        round_values[t] = round_values[t + 1] + (space.set_values + space.move_arms @ prices[:, t]).max()

    # Extend the paths round by round. `earned` is the best reward so far of each of the `states`.
    states = space.start[None]
    earned = np.zeros(1, np.int64)
    score_to_beat = target // space.unit
    for t in range(horizon):
        next_states = [states[:0]]
        next_earned = [earned[:0]]
        for chunk in space.chunks(len(states)):
            current = states[chunk].copy()
            allowed = space.allowed(states[chunk], t)
            current_ages = current[:, arms]
            if_rested = arm_values[t + 1, arms, next_age[arms, current_ages]]
            payoffs = pay[t, arms, current_ages]
            # The scores are states × moves.
            scores = (payoffs + arm_values[t + 1, :, 1] - if_rested) @ space.move_arms.T + space.set_values
            scores += (earned[chunk] + if_rested.sum(axis=1) + round_values[t + 1])[:, None]
            limits = zip(space.counted_plays(t), limit_tables, strict=True)
            for (column, automaton, plays), (limit_values, can_be_met) in limits:
                state_and_plays = current[:, column, None], plays
                next_state = automaton.next_state[state_and_plays]
                allowed &= ~automaton.window_short[state_and_plays] & can_be_met[t + 1, next_state]
                scores += limit_values[t + 1, next_state]
            rows, moves = np.nonzero(allowed & (scores > score_to_beat))
            # An arm that is blocked to the end gets the age 0, to merge states that differ only in its age.
            free_before_end = space.min_age - current_ages < horizon - t
            current[:, arms] *= free_before_end
            next_states.append(space.next_states(current[rows], moves, t))
            move_payoffs = (payoffs[rows] * space.move_arms[moves]).sum(axis=1)
            next_earned.append(earned[chunk][rows] + move_payoffs + space.set_values[moves])
            steps += len(rows) * current.shape[1]
            if steps > max_steps:
                raise OutOfReachError
        # Of the paths that reach one state, keep the one that has earned most.
        best_first = np.argsort(-np.concatenate(next_earned), kind="stable")
        states = np.concatenate(next_states)[best_first]
        earned = np.concatenate(next_earned)[best_first]
        _, kept = np.unique(space.keys(states), return_index=True)
        states, earned = states[kept], earned[kept]
    return max([target, *(int(total) * space.unit for total in earned)])
