"""Greedy's long-run ratio on a small instance, straight from its arrays, to steer a walk of the hunt.

On a few arms, most of the time of a full score goes into tasks, schedules and replays that a walk then throws
away. The *screen* builds none of them. Its figure is never reported: an instance that may be a walk's best is
scored in full (see `objectives.py`).

A set of arms is a *mask*, with bit i for arm i. A *state* holds each arm's age, the rounds since its last
play, up to the arm's `max_age`. Its *code* is the number with one digit for each arm, which is the age − 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.graph import StateGraph
from planning.exact.states.mean_cycle import MeanCycle
from planning.model.canonical_order import arm_keys
from planning.model.constraints import AtMost, Graphic
from planning.model.features import CONSTRAINTS, RECHARGING
from planning.model.instance import Instance
from planning.runtime.clock import Clock

#: The most arms that are screened. Every set of them is tested against the constraint.
_MOST_ARMS = 8
#: The most payoffs, over all arms and ages. The work of the upper bound grows as their square.
_MOST_PAYOFFS = 128
#: Greedy is given up if it shows no cycle in so many rounds. The method itself may cut a much longer cycle.
_MOST_ROUNDS = 1 << 14
#: The most codes, reachable or not, of a state graph that is built here.
_MOST_CODES = 1 << 22
#: The most edges of such a graph.
_MOST_EDGES = 100_000
#: A ratio is rounded to so many decimals, so that noise in its last bits does not pass for an improvement.
_DECIMALS = 12
#: So many recent optima are kept, and as many lists of feasible sets.
_CACHE_SIZE = 512

#: Each edge's two vertices, or else the k of "at most k arms".
_Rule = tuple[tuple[int, int], ...] | int


class _Arms(NamedTuple):
    """The instance's arrays of these names, with the arms in the order in which greedy breaks ties."""

    pay: Floats
    min_age: Ints
    max_age: Ints


class _Sets(NamedTuple):
    """The sets that one round may play."""

    #: The feasible masks in rising order, so the empty set comes first.
    masks: Ints
    #: Whether each mask is feasible.
    is_feasible: NDArray[np.bool_]
    #: For each of `masks`, the mask of the other arms of which any one may be added to it.
    additions: Ints
    #: The most arms in a feasible set.
    rank: int


@lru_cache(maxsize=_CACHE_SIZE)
def _feasible_sets(rule: _Rule, size: int) -> _Sets:
    if isinstance(rule, int):
        masks = [mask for mask in range(1 << size) if mask.bit_count() <= rule]
    else:
        # A set of edges holds a cycle exactly if, in some part of it, every vertex has an even degree.
        odd_vertices = np.zeros(1, np.int64)
        for u, v in rule:
            odd_vertices = np.concatenate((odd_vertices, odd_vertices ^ (1 << u) ^ (1 << v)))
        cycles = np.flatnonzero(odd_vertices == 0)[1:, None]
        masks = np.flatnonzero((np.arange(1 << size) & cycles != cycles).all(axis=0)).tolist()
    is_feasible = np.zeros(1 << size, np.bool_)
    is_feasible[masks] = True
    sets, single_arms = np.array(masks), 1 << np.arange(size)
    additions = (is_feasible[sets[:, None] | single_arms] @ single_arms) & ~sets
    return _Sets(sets, is_feasible, additions, max(map(int.bit_count, masks)))


@bare_kernel
def _greedy_mean(
    pay: Floats, min_age: Ints, max_age: Ints, is_feasible: NDArray[np.bool_], ages: Ints, marked_ages: Ints
) -> float:
    """Greedy's mean reward on the cycle that it reaches from `ages`, or −1 if that takes too long.

    The cycle is found by Brent's method: the state is marked after 1, 2, 4, ... rounds, until a marked state
    comes back. `marked_ages` must start as a copy of `ages`.
    """
    total = 0.0
    rounds = 0
    rounds_to_next_mark = 1
    while rounds_to_next_mark <= _MOST_ROUNDS:
        # In a matroid, the best set comes from adding the best arm that fits, for as long as one pays.
        played = 0
        while True:
            best_mask = played
            best_payoff = 0.0
            for arm in range(len(ages)):
                mask = played | 1 << arm
                if mask != played and ages[arm] >= min_age[arm] and is_feasible[mask]:
                    payoff = pay[arm, ages[arm] - min_age[arm]]
                    if payoff > best_payoff:
                        best_mask = mask
                        best_payoff = payoff
            if best_mask == played:
                break
            played = best_mask
            total += best_payoff

        rounds += 1
        is_marked_state = True
        for arm in range(len(ages)):
            if played >> arm & 1:
                ages[arm] = 1
            elif ages[arm] < max_age[arm]:
                ages[arm] += 1
            if ages[arm] != marked_ages[arm]:
                is_marked_state = False
            if rounds == rounds_to_next_mark:
                marked_ages[arm] = ages[arm]
        if is_marked_state:
            return total / rounds
        if rounds == rounds_to_next_mark:
            total = 0.0
            rounds = 0
            rounds_to_next_mark *= 2
    return -1.0


@bare_kernel
def _write_graph(
    pay: Floats,
    min_age: Ints,
    max_age: Ints,
    masks: Ints,
    additions: Ints,
    graph: StateGraph,
    numbers: NDArray[np.int32],
    aged_digits: Ints,
    payoffs: Floats,
) -> int:
    """Write the states that can be reached from `graph.keys[0]`, and their edges, in breadth-first order.

    A state has an edge for each of `masks` whose arms are all free, unless one of its `additions` is free.
    Returns the number of states, or 0 if the edges do not fit. `numbers` must start as zeros, and receives
    1 + the number of the state with each code. The last two arrays are scratch space for each arm.
    """
    starts, targets, _, rewards, codes = graph
    numbers[codes[0]] = 1
    states = 1
    state = 0
    edge = 0
    while state < states:
        if edge + len(masks) > len(targets):
            return 0
        # Find the free arms, and the code that follows an idle round. A play then resets the arm's digit.
        free = 0
        idle_code = 0
        remaining_digits = codes[state]
        place = 1
        for arm in range(len(max_age)):
            age = remaining_digits % max_age[arm] + 1
            remaining_digits //= max_age[arm]
            aged_digits[arm] = place * (age if age < max_age[arm] else age - 1)
            idle_code += aged_digits[arm]
            place *= max_age[arm]
            if age >= min_age[arm]:
                free |= 1 << arm
                payoffs[arm] = pay[arm, age - min_age[arm]]

        starts[state] = edge
        for move in range(len(masks)):
            if masks[move] & ~free or additions[move] & free:
                continue
            code = idle_code
            reward = 0.0
            for arm in range(len(max_age)):
                if masks[move] >> arm & 1:
                    code -= aged_digits[arm]
                    reward += payoffs[arm]
            if numbers[code] == 0:
                codes[states] = code
                states += 1
                numbers[code] = states
            targets[edge] = numbers[code] - 1
            rewards[edge] = reward
            edge += 1
        state += 1
    starts[states] = edge
    return states


def _upper_bound(arms: _Arms, rank: int) -> float:
    """A Lagrangian bound on the optimum, with the best of the payoffs as the price of a play.

    At a price, each arm takes the period that earns most, and the `rank` plays of a round are refunded. For
    blocking arms of which any `rank` may be played, this is the LP's value.
    """
    prices = np.append(arms.pay, 0.0)
    periods = arms.min_age[:, None] + np.arange(arms.pay.shape[1])
    surplus = ((arms.pay - prices[:, None, None]) / periods).max(axis=2, initial=0.0)
    return float((surplus.sum(axis=1) + rank * prices).min())


@lru_cache(maxsize=_CACHE_SIZE)
def _optimum(pay: bytes, min_age: tuple[int, ...], max_age: tuple[int, ...], rule: _Rule) -> float | None:
    """The best cycle's mean, or None if the state graph is too large. The arguments suit a cache."""
    size, code_count = len(max_age), math.prod(max_age)
    if code_count > _MOST_CODES:
        return None
    masks, _, additions, _ = _feasible_sets(rule, size)
    # Where a payoff does not depend on the age, a free arm that fits into a round may as well be played: that
    # only brings its next play forward. So maximal sets are enough, and they reach far fewer states.
    if min_age != max_age:
        additions = np.zeros_like(additions)
    capacity = min(_MOST_EDGES, code_count * len(masks))
    no_moves = np.empty(0, np.int32)  # Only a schedule would need them.
    starts, codes = np.empty((2, capacity + 1), np.int64)
    room = StateGraph(starts, np.empty(capacity, np.int32), no_moves, np.empty(capacity), codes)
    codes[0] = code_count - 1  # Every cycle can be reached from the state in which all arms have recovered.
    arms = _Arms(np.frombuffer(pay).reshape(size, -1).copy(), np.array(min_age), np.array(max_age))
    numbers = np.zeros(code_count, np.int32)
    states = _write_graph(*arms, masks, additions, room, numbers, np.empty(size, np.int64), np.empty(size))
    if not states:
        return None
    edges = starts[states]
    rewards = room.rewards[:edges]
    graph = StateGraph(starts[: states + 1], room.targets[:edges], no_moves, rewards, codes[:states])
    # Only negative rewards would need each state's first edge to be idle, as it is in other state graphs.
    cycle = MeanCycle(graph).solve(rewards, Clock()).edges
    return float(rewards[cycle].sum()) / len(cycle)


def _can_screen(instance: Instance) -> bool:
    """Whether the instance is small, has a constraint that is known here, and has nothing but plain arms."""
    return (
        instance.size <= _MOST_ARMS
        and instance.pay.size <= _MOST_PAYOFFS
        and type(instance.constraint) in (AtMost, Graphic)
        and instance.features <= RECHARGING | CONSTRAINTS
        and float(instance.pay.min()) >= 0
    )


def screen_greedy(instance: Instance, cutoff: float) -> float | None:
    """Greedy's long-run value over the optimum, or a lower bound on that which is at least `cutoff`.

    Returns None if the instance must be scored in full to tell.
    """
    if not _can_screen(instance):
        return None
    order = np.lexsort(arm_keys(instance)[::-1])
    arms = _Arms(instance.pay[order], instance.min_age[order], instance.max_age[order])
    constraint = instance.constraint
    rule: _Rule = instance.k or 0
    if isinstance(constraint, Graphic):
        rule = tuple(constraint._ends[arm] for arm in order.tolist())  # noqa: SLF001
    sets = _feasible_sets(rule, instance.size)

    ages = instance.start_age[order]
    value = _greedy_mean(*arms, sets.is_feasible, ages, ages.copy())
    if value <= 0:
        return None
    ratio_to_bound = round(value / _upper_bound(arms, sets.rank), _DECIMALS)
    if ratio_to_bound >= min(cutoff, 1):  # A value that meets the bound is the optimum.
        return ratio_to_bound
    optimum = _optimum(arms.pay.tobytes(), tuple(arms.min_age.tolist()), tuple(arms.max_age.tolist()), rule)
    return None if optimum is None else round(value / optimum, _DECIMALS)
