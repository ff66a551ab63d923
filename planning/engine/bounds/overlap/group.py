"""A group: a few competing arms, solved together exactly. It is the subproblem of the column generation.

An arm's age is the number of rounds since its last play. A *state* holds the ages of the group's arms, and
the recent plays that its quotas count. A *move* is a set of those arms that may be played in one round. The
state graph has an edge for each move that a state allows, so a schedule is a path in it.

A schedule is summed up by its *amounts*, which are averages per round: each arm's plays, each arm's earnings,
and the value of each *part* (one term in the sum that makes up a set function). Given a weight for each
amount, the best schedule is a longest path over a horizon, or else a cycle of the greatest mean.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import kernel
from planning.engine.bounds.overlap.shared_data import SharedData
from planning.exact.states.graph import SHORTFALL_PENALTY_FACTOR, StateGraph, explore
from planning.exact.states.longest_path import best_path
from planning.exact.states.mean_cycle import MeanCycle
from planning.exact.states.quota_automata import stationary_quotas
from planning.exact.states.space import StateSpace
from planning.exact.states.values import prices_of_arms
from planning.model.solver_protocol import Task
from planning.runtime.clock import Clock

#: The most moves that a group may have.
_MAX_MOVES = 2000
#: The most policy iterations in one search for the best cycle. Stopping early only loosens the bound.
_MAX_POLICY_ITERATIONS = 100
#: Under quotas, a graph is abandoned once it has this many times the edges that were expected.
_MAX_EDGE_OVERRUN = 3
#: Estimated nanoseconds of Python overhead in building a group, and again for each of its quotas.
_BUILD_NS = 300_000
#: Estimated nanoseconds of Python overhead in solving a group.
_SOLVE_NS = 100_000
#: Estimated nanoseconds for one edge in one pass over the edges' rewards.
_EDGE_PASS_NS = 1.5
#: The passes that every solve makes. Adding the earnings counts as one more for each arm.
_BASE_PASSES = 3

#: The graphs built so far, by the key that `_graph_key` gives.
GraphCache = dict[tuple[bytes, ...], StateGraph]


class Amounts(NamedTuple):
    """A group's amounts per round, or a weight for each of them.

    `plays` and `earnings` follow the order of `Group.arms`, and `parts` follows `Group.parts`.
    """

    plays: Floats
    earnings: Floats
    parts: Floats


@kernel
def _edge_earnings(
    graph: StateGraph, move_masks: Ints, age_indices: NDArray[np.int32], pay: Floats
) -> Floats:
    """Return, for each edge, the sum of `pay[arm, age index]` over the arms that it plays.

    `move_masks` has a bit for each arm of a move, and `age_indices` is states × arms.
    """
    earnings = np.zeros(len(graph.moves))
    for state in range(len(age_indices)):
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            mask = move_masks[graph.moves[edge]]
            arm = 0
            while mask:
                if mask & 1:
                    earnings[edge] += pay[arm, age_indices[state, arm]]
                mask >>= 1
                arm += 1
    return earnings


def _graph_key(space: StateSpace, start_ages: Ints) -> tuple[bytes, ...]:
    """Return a key that two groups share only if their graphs are the same, apart from the rewards."""
    arrays = [space.moves, space.curves.min_age, space.curves.max_age, start_ages]
    key = [array.tobytes() for array in arrays]
    if space.automata:  # Each limit of a quota is tracked by an automaton, which is a tuple of tables.
        for limit in space.automata.limits:
            key.append(limit.members.tobytes())
            key.extend(table.tobytes() for table in limit.automaton)
    return tuple(key)


class Group:
    """Some arms with their state graph. Make one with `build`."""

    def __init__(self, space: StateSpace, graph: StateGraph, shared: SharedData, horizon: int | None) -> None:
        self.arms = space.arms
        self.graph = graph
        #: The quotas that the states track.
        self.quotas = space.quotas
        self._space = space
        self._horizon = horizon
        self._cycle_solver = None if horizon else MeanCycle(graph)

        scores = shared.parts.scores[self.arms]
        #: The parts of the set function to which two or more of the group's arms contribute.
        self.parts = np.flatnonzero(np.count_nonzero(scores, axis=0) > 1)
        #: Moves × parts: the value that each move gives each of those parts.
        self._part_values = shared.parts.values(space.incidence, scores[:, self.parts])

        full_prices = shared.full_prices
        #: What a play costs by arm and round, if such prices are fixed. Earnings are net of them.
        self._prices = None if full_prices is None else prices_of_arms(full_prices, self.arms)

        self._tracks_earnings = shared.agree_on_earnings
        # Ages matter only to earnings, so otherwise one dummy row saves the memory.
        ages = space.ages(graph.keys) if self._tracks_earnings else space.curves.min_age[None]
        #: States × arms: age − min_age, which indexes the payoffs. It is 0 for an arm that is still blocked.
        self._age_indices = np.maximum(ages - space.curves.min_age, 0).astype(np.int32)

        #: For each edge, −1 for each quota whose window falls short of its minimum there. None if none can.
        #: The graph was built without payoffs, so these penalties are its only rewards.
        self._shortfalls = graph.rewards if space.quotas and graph.rewards.any() else None

    @classmethod
    def build(
        cls, task: Task, shared: SharedData, arms: Ints, graphs: GraphCache, expected_states: float
    ) -> Self | None:
        """Build the group of these arms, and reuse its graph from `graphs` or else store it there.

        The states track the quotas that have a window. The result is None if the group has too many moves,
        if time or memory runs out, or if the quotas make the graph far larger than `expected_states` implies.
        """
        quotas = stationary_quotas(task.instance, arms, task.horizon)
        task.clock.count(_BUILD_NS * (1 + len(quotas)))
        # With `twins`, interchangeable arms would share states. Here each arm has its own weights.
        space = StateSpace.of(task.instance, arms, task.horizon, _MAX_MOVES, twins=False, quotas=quotas)
        if space is None:
            return None
        # In the long run, every cycle can be reached from the state in which all arms have recovered.
        start_ages = space.curves.start_age if task.horizon else space.curves.max_age
        key = _graph_key(space, start_ages)
        if key not in graphs:
            max_edges = math.inf
            if space.automata:  # A state is expected to allow about the square root of all the moves.
                max_edges = _MAX_EDGE_OVERRUN * expected_states * math.sqrt(len(space.moves))
            graph = explore(space.without_rewards(), start_ages, task.clock, task.memory_limit / 2, max_edges)
            if graph is None:
                return None
            graphs[key] = graph
        return cls(space, graphs[key], shared, task.horizon)

    def interleaved_amounts(self, rates: Floats) -> Amounts:
        """Return the expected amounts if each arm comes up independently, at its rate per round.

        A round plays the arms that come up if they make a move, and is otherwise idle. Earnings are set to 0.
        """
        holds = self._space.incidence  # Moves × arms: 1 where the move plays the arm.
        move_probabilities = np.where(holds > 0, rates, 1 - rates).prod(axis=1)
        plays = np.einsum("m,mj->j", move_probabilities, holds)
        parts = np.einsum("m,mj->j", move_probabilities, self._part_values)
        return Amounts(plays, np.zeros(len(rates)), parts)

    def solve(self, weights: Amounts, clock: Clock) -> tuple[float, Amounts]:
        """Maximise the weighted sum of the amounts over the group's schedules.

        Return an upper bound on that sum, and the amounts of the best schedule found.
        """
        rewards = self._edge_rewards(weights)
        passes = _BASE_PASSES
        if self._tracks_earnings:
            passes += len(self.arms)
        clock.count(_SOLVE_NS + _EDGE_PASS_NS * len(rewards) * passes)
        if self._cycle_solver is None:
            bound, edges = self._best_path(rewards, weights, clock)
        else:
            bound = self._cycle_solver.solve(rewards, clock, _MAX_POLICY_ITERATIONS).bound
            edges = np.array(self._cycle_solver.edges)
        return bound, self._amounts_along(edges)

    def _edge_rewards(self, weights: Amounts) -> Floats:
        """Return each edge's weighted amounts, before any fixed prices are paid."""
        space = self._space
        pay = space.curves.pay
        by_move = space.move_totals(weights.plays) + np.einsum("mp,p->m", self._part_values, weights.parts)
        rewards: Floats = by_move[self.graph.moves]
        if self._tracks_earnings:
            weighted_pay = pay * weights.earnings[:, None]
            rewards += _edge_earnings(self.graph, space.moves, self._age_indices, weighted_pay)
        if self._shortfalls is not None:
            # Any penalty for a shortfall gives a true bound. But the checker can confirm the bound only if
            # this penalty is no greater than the checker's, which also scales with what a play is worth.
            lowest_prices = 0.0 if self._prices is None else self._prices.min(axis=1, keepdims=True)
            play_values = (pay - lowest_prices) * weights.earnings[:, None] + weights.plays[:, None]
            is_playable = space.incidence.any(axis=0)
            penalty = SHORTFALL_PENALTY_FACTOR * np.abs(play_values[is_playable]).max(initial=0)
            rewards += penalty * self._shortfalls
        return rewards

    def _best_path(self, rewards: Floats, weights: Amounts, clock: Clock) -> tuple[float, Ints]:
        """Return the best reward per round over the horizon, net of any fixed prices, and the path's edges.

        If the clock expires, the reward is infinite and the edges are placeholders.
        """
        horizon = self._horizon
        assert horizon
        by_round_and_move = None
        if self._prices is not None:
            prices = np.broadcast_to(self._prices, (len(self._prices), horizon))
            weighted_prices = weights.earnings[:, None] * prices
            by_round_and_move = -np.einsum("at,ma->tm", weighted_prices, self._space.incidence, order="C")
        path = best_path(self.graph, rewards, by_round_and_move, horizon, clock)
        if path is None:
            return np.inf, np.zeros(horizon, int)
        total, edges = path
        return total / horizon, edges

    def _amounts_along(self, edges: Ints) -> Amounts:
        """Return the amounts of the schedule that takes these edges, one in each round."""
        moves = self.graph.moves[edges]
        played = self._space.incidence[moves]  # Rounds × arms: 1 where the arm is played.
        earnings = np.zeros(len(self.arms))
        if self._tracks_earnings:
            pay = self._space.curves.pay
            source_states = np.searchsorted(self.graph.starts, edges, side="right") - 1
            payoffs = pay[np.arange(len(pay)), self._age_indices[source_states]]
            prices = 0.0 if self._prices is None else self._prices.T
            earnings = (played * (payoffs - prices)).mean(axis=0)
        return Amounts(played.mean(axis=0), earnings, self._part_values[moves].mean(axis=0))
