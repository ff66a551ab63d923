"""Tighter than the LP: the most valuable arms are solved together exactly, and only the others are priced."""

import math
from itertools import repeat

import numpy as np

from planning.bounds.linear import linear_oracle
from planning.bounds.long_run import as_long_run
from planning.bounds.relaxation import arm_prices
from planning.model.method import Task
from planning.states.graph import Graph, explore
from planning.states.longest_path import best_total
from planning.states.mean_cycle import MeanCycle
from planning.states.space import MAX_ARMS, Space, clipped, count_states, useful_arms
from planning.states.values import best_delays, of_arms, pass_cost, surplus_and_plays
from relaxations.arrays import Floats, Ints

_PRICE_TRIALS = 6
#: No new price is tried once the policy iterations have visited this many times the allowed states.
_PASSES = 40


def _leading_group(task: Task, order: Ints, states: float) -> Ints:
    """As many of the first arms as fit in `states` states."""
    curves = clipped(task.problem.curves().take(order[:MAX_ARMS]), task.horizon)
    size = 0
    while size < len(curves.cap) and curves.cap[size] <= states / 20:
        if count_states(task.problem, curves.take(np.arange(size + 1))) > states:
            break
        size += 1
    return order[:size]


def _groups(task: Task, states: float) -> list[tuple[Space, Graph]]:
    """Disjoint groups, best arms first. Each has half as many states as the one before."""
    problem, prices = task.problem, arm_prices(task)
    above = problem.solo_values() - prices
    order = np.argsort(-above, kind="stable")
    order, groups = order[np.isin(order, useful_arms(problem))], list[tuple[Space, Graph]]()
    while len(order) > 1 and above[order[0]] >= 0 and not task.clock.expired:
        arms = _leading_group(task, order, states)
        if len(arms) < 2 or problem.constraint.feasible(arms.tolist()):
            break
        if space := Space.of(problem, arms, task.horizon, 2000):
            start = space.curves.start if task.horizon else space.curves.cap
            if graph := explore(
                space, start, task.clock, task.memory_limit / 2 ** (1 + len(groups)), 4 * states
            ):
                groups.append((space, graph))
                order = order[len(arms) :]
        states /= 2
    return groups


class _Lagrangian:
    """The bound at given prices, with the groups solved exactly."""

    def __init__(self, task: Task, groups: list[tuple[Space, Graph]]) -> None:
        self.task, self.groups = task, groups
        problem = task.problem
        self.others = np.setdiff1d(useful_arms(problem), np.concatenate([space.arms for space, _ in groups]))
        self.curves = problem.curves().take(self.others)
        self.cycles = [MeanCycle(graph) for _, graph in groups if not task.horizon]

    def _rent(self, prices: Floats) -> float:
        """The most that one round can collect in prices."""
        problem = self.task.problem
        if problem.k:
            return problem.k * float(prices[0])
        with linear_oracle(problem.constraint, problem.size) as oracle:
            return oracle(prices).ceiling

    def long_run(self, prices: Floats) -> tuple[float, float]:
        """The bound, and the plays per round that the arms choose."""
        delays, surplus = best_delays(self.curves, prices[self.others])
        value, plays = self._rent(prices) + float(surplus.sum()), float(np.sum(1 / delays[delays > 0]))
        for (space, graph), cycle in zip(self.groups, self.cycles, strict=True):
            cycle.solve(
                graph.rewards - space.move_totals(prices[space.arms])[graph.moves], self.task.clock, 100
            )
            value += cycle.bound
            plays += float(np.bitwise_count(space.moves[graph.moves[cycle.edges]]).mean())
        return value, plays

    def over_horizon(self, prices: Floats, horizon: int) -> float:
        """`prices` broadcasts to arms × rounds."""
        by_round = np.broadcast_to(prices, (self.task.problem.size, prices.shape[1])).T
        value = horizon / len(by_round) * math.fsum(self._rent(own.copy()) for own in by_round)
        value += surplus_and_plays(self.curves, of_arms(prices, self.others), horizon)[0]
        self.task.clock.count(pass_cost(self.curves, horizon))
        for space, graph in self.groups:
            priced = (
                graph.rewards - space.move_totals(own[space.arms])[graph.moves] for own in by_round[::-1]
            )
            rewards = repeat(next(priced), horizon) if len(by_round) == 1 else priced
            total = best_total(graph, rewards, self.task.clock)
            value += math.inf if total is None else total
        return value


def _best_slot_price(lagrangian: _Lagrangian, task: Task, states: float) -> tuple[float, float]:
    """The least long-run bound found, and its price. It is convex in the price, so tangents are crossed."""
    k, price, best = task.problem.k or 0, float(arm_prices(task)[0]), (math.inf, 0.0)
    sides: dict[bool, tuple[float, float]] = {}  # whether it rises: (intercept, slope)
    for trial in range(_PRICE_TRIALS):
        value, plays = lagrangian.long_run(np.full(task.problem.size, price))
        best = min(best, (value, price))
        sides[plays <= k] = (value - (k - plays) * price, k - plays)
        if len(sides) == 2:
            price = max(0.0, (sides[False][0] - sides[True][0]) / (sides[True][1] - sides[False][1]))
            reachable = sides[True][0] + sides[True][1] * price
        elif plays <= k:
            reachable, price = sides[True][0], price * max(0.0, 0.85 - 0.2 * trial)
        else:
            reachable, price = -math.inf, price * 1.1 + 0.01 * value
        spent = sum(cycle.work for cycle in lagrangian.cycles) > _PASSES * max(states, 1e5)
        if best[0] - reachable <= 1e-9 * best[0] or spent or task.clock.expired:
            break
    return best


def grouped_bound(task: Task, states: float, prices: Floats | None = None) -> float:
    """A bound from groups of up to `states` states, or infinity if no group can be formed.

    Over a horizon, `prices` by arm and round take the place of the relaxation's.
    """
    problem, horizon = task.problem, task.horizon
    if problem.random or not problem.additive or not problem.constraint.hereditary:
        return math.inf
    if not problem.constraint.priceable or problem.curves().pay.size * (horizon or 1) > 2000 * states:
        return math.inf
    groups = _groups(task, states * min(1, 200 / (horizon or 1)))
    if not groups:
        return math.inf
    lagrangian = _Lagrangian(task, groups)
    if horizon is None:
        return (
            _best_slot_price(lagrangian, task, states) if problem.k else lagrangian.long_run(arm_prices(task))
        )[0]
    value = lagrangian.over_horizon(arm_prices(task)[:, None] if prices is None else prices, horizon)
    if problem.k and horizon > 4 * problem.curves().cap.max():  # The long run's best price suits it.
        long_run = as_long_run(task)
        price = _best_slot_price(_Lagrangian(long_run, groups), long_run, states)[1]
        value = min(value, lagrangian.over_horizon(np.full((1, 1), price), horizon))
    return value
