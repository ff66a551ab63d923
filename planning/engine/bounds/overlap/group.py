"""One group on its state graph."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import kernel
from planning.engine.bounds.overlap.shared_data import Setting
from planning.exact.states.graph import LOSS, StateGraph, explore
from planning.exact.states.longest_path import best_path
from planning.exact.states.mean_cycle import MeanCycle
from planning.exact.states.quota_automata import stationary_quotas
from planning.exact.states.space import StateSpace
from planning.exact.states.values import prices_of_arms
from planning.model.solver_protocol import Task
from planning.runtime.clock import Clock

#: A group's feasible sets, and the policy iterations of one solve: fewer only loosen its ceiling.
_MOST_MOVES, _MOST_ITERATIONS = 2000, 100
#: Under quotas, a graph is given up at this many times the edges that were foreseen.
_SURPRISE = 3
#: The Python around building a group, and around solving it; and one arm's part in an edge's reward.
_BUILD_NS, _SOLVE_NS, _CELL_NS = 300_000, 100_000, 1.5


class Amounts(NamedTuple):
    """Each arm's plays and earnings, and each part's value, per round. Or the weights of these."""

    plays: Floats
    earnings: Floats
    parts: Floats


@kernel
def _earned(graph: StateGraph, masks: Ints, slots: NDArray[np.int32], pay: Floats) -> Floats:
    rewards = np.zeros(len(graph.moves))
    for state in range(len(slots)):
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            mask, arm = masks[graph.moves[edge]], 0
            while mask:
                if mask & 1:
                    rewards[edge] += pay[arm, slots[state, arm]]
                mask, arm = mask >> 1, arm + 1
    return rewards


class Group:
    """`parts` are those of the set function in which two or more of its arms have a say."""

    def __init__(self, space: StateSpace, graph: StateGraph, setting: Setting, horizon: int | None) -> None:
        self.arms, self._space, self.graph, self._horizon = space.arms, space, graph, horizon
        scores = setting.parts.scores[self.arms]
        self.parts = np.flatnonzero(np.count_nonzero(scores, axis=0) > 1)
        self._values = setting.parts.values(space.holds, scores[:, self.parts])
        self._cycles = None if horizon else MeanCycle(graph)
        self._prices = None if (paid := setting.paid) is None else prices_of_arms(paid, self.arms)
        ages = space.ages(graph.keys) if setting.earnings else space.curves.min_age[None]
        self._slots = np.maximum(ages - space.curves.min_age, 0).astype(np.int32)
        self._earns, self.quotas = setting.earnings, space.quotas
        self._short = graph.rewards if space.quotas and graph.rewards.any() else None

    @classmethod
    def of(
        cls, task: Task, setting: Setting, arms: Ints, graphs: dict[Any, StateGraph], states: float
    ) -> Self | None:
        """None if it does not fit. Groups with the same delays, moves and limits share a graph from `graphs`.

        It holds the quotas with a window, unless those make far more `states` than were foreseen.
        """
        quotas = stationary_quotas(task.instance, arms, task.horizon)
        task.clock.count(_BUILD_NS * (1 + len(quotas)))
        space = StateSpace.of(task.instance, arms, task.horizon, _MOST_MOVES, twins=False, quotas=quotas)
        if space is None:
            return None
        start = space.curves.start_age if task.horizon else space.curves.max_age
        limits = space.automata.limits if space.automata else ()
        tables = [part for own in limits for part in (own.members, *own.automaton)]
        key = tuple(
            own.tobytes() for own in (space.moves, space.curves.min_age, space.curves.max_age, start, *tables)
        )
        edges = _SURPRISE * states * math.sqrt(len(space.moves)) if limits else math.inf
        # With nothing to earn, an edge's reward is −1 for each window that falls short on it.
        graph = graphs.get(key) or explore(
            space.without_rewards(), start, task.clock, task.memory_limit / 2, edges
        )
        if graph is None:
            return None
        graphs[key] = graph
        return cls(space, graph, setting, task.horizon)

    def interleaved(self, plays: Floats) -> Amounts:
        """The amounts when each arm is offered at this rate on its own, and a round with a clash is idle."""
        holds = self._space.holds
        chances = np.where(holds > 0, plays, 1 - plays).prod(axis=1)
        played, parts = (np.einsum("m,mj->j", chances, table) for table in (holds, self._values))
        return Amounts(played, np.zeros(len(plays)), parts)

    def best(self, weights: Amounts, clock: Clock) -> tuple[float, Amounts]:
        """A ceiling on the weighted amounts of any schedule of the group, and the amounts of the best one."""
        space, graph, pay = self._space, self.graph, self._space.curves.pay
        by_move = space.move_totals(weights.plays) + np.einsum("mp,p->m", self._values, weights.parts)
        rewards = by_move[graph.moves]
        if self._earns:
            rewards += _earned(graph, space.moves, self._slots, pay * weights.earnings[:, None])
        if self._short is not None:  # No greater a loss than the checker's, which goes by the same amounts
            timed = 0.0 if self._prices is None else self._prices.min(axis=1, keepdims=True)
            net = (pay - timed) * weights.earnings[:, None] + weights.plays[:, None]
            rewards += LOSS * np.abs(net[space.holds.any(axis=0)]).max(initial=0) * self._short
        clock.count(_SOLVE_NS + _CELL_NS * len(rewards) * (3 + self._earns * len(self.arms)))
        if self._cycles:
            ceiling = self._cycles.solve(rewards, clock, _MOST_ITERATIONS).bound
            edges = np.array(self._cycles.edges)
        else:
            by_round, horizon = None, self._horizon or 1
            if self._prices is not None:
                prices = weights.earnings[:, None] * np.broadcast_to(
                    self._prices, (len(self._prices), horizon)
                )
                by_round = -np.einsum("at,ma->tm", prices, space.holds, order="C")
            total, edges = best_path(graph, rewards, by_round, horizon, clock) or (
                np.inf,
                np.zeros(horizon, int),
            )
            ceiling = total / horizon
        played, earned = space.holds[graph.moves[edges]], np.zeros(len(self.arms))
        if self._earns:
            states = np.searchsorted(graph.starts, edges, side="right") - 1
            paid = 0.0 if self._prices is None else self._prices.T
            earned = (played * (pay[np.arange(len(pay)), self._slots[states]] - paid)).mean(axis=0)
        return ceiling, Amounts(played.mean(axis=0), earned, self._values[graph.moves[edges]].mean(axis=0))
