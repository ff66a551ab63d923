"""The maximum mean cycle of a state graph, by Howard's policy iteration."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.graph import StateGraph, Targets
from planning.exact.states.shortest import shortest_cycle
from planning.exact.states.space import StateSpace
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock

#: One iteration's cost for each state and each edge.
_STATE_NS, _EDGE_NS = 25, 4

Marks = NDArray[np.int8]


@bare_kernel
def _evaluate(
    targets: Targets, rewards: Floats, policy: Ints, means: Floats, values: Floats, marks: Marks, stack: Ints
) -> int:
    """Give each state its cycle's mean and its value under the policy. Returns a state on a best cycle."""
    best = -1
    for start in range(len(policy)):
        state, depth = start, 0
        while not marks[state]:
            marks[state], stack[depth] = 1, state
            depth += 1
            state = targets[policy[state]]
        root = -1
        if marks[state] == 1:
            total, length = 0.0, 0
            while not length or stack[depth - length] != state:
                length += 1
                total += rewards[policy[stack[depth - length]]]
            root, means[state] = state, total / length
            if best < 0 or means[state] > means[best]:
                best = state
        for at in range(depth - 1, -1, -1):
            state = stack[at]
            marks[state] = 2
            if state != root:
                target = targets[policy[state]]
                means[state] = means[target]
                values[state] = rewards[policy[state]] - means[target] + values[target]
    return best


@bare_kernel
def _improve(
    starts: Ints, targets: Targets, rewards: Floats, policy: Ints, means: Floats, values: Floats, slack: float
) -> int:
    """Switch to better edges. Later states go first and pass their news on, which saves iterations."""
    changed = 0
    for state in range(len(policy) - 1, -1, -1):
        mean, value, choice = means[state], values[state] + slack, -1
        for edge in range(starts[state], starts[state + 1]):
            target = targets[edge]
            if means[target] >= mean - slack:
                through = rewards[edge] - means[target] + values[target]
                if through > value or means[target] > mean + slack:
                    mean, value, choice = means[target], through, edge
        if choice >= 0:
            changed += choice != policy[state]
            policy[state], means[state], values[state] = choice, mean, value
    return changed


class MeanCycle:
    """Solves a graph for one set of rewards after another, each from the last policy.

    After `solve`, `edges` is the best cycle found, and `bound` a proved ceiling on every cycle's mean.
    """

    bound: float
    edges: list[int]

    def __init__(self, graph: StateGraph) -> None:
        self.graph = graph
        self.values = np.zeros(graph.size)
        #: The states visited so far, over all iterations.
        self.work = 0
        self._policy = graph.starts[:-1].copy()
        self._means = np.zeros(graph.size)

    def _can_rest(self, rewards: Floats) -> bool:
        """Whether idling for ever loses nothing, as it does unless a quota wants plays."""
        idle = self.graph.starts[:-1]
        return bool(np.any(rewards[idle[self.graph.targets[idle] == np.arange(len(idle))]] >= 0))

    def solve(self, rewards: Floats, clock: Clock, iterations: int = 1000) -> Self:
        # No best cycle has a loss that all its other edges cannot repay; a huge one would swamp the values.
        if rewards.min() < (ruinous := -2 * self.graph.size * rewards.max()) < 0 and self._can_rest(rewards):
            rewards = np.maximum(rewards, ruinous)
        graph, stack = self.graph, np.empty(self.graph.size, np.int64)
        state = (graph.targets, rewards, self._policy, self._means, self.values)
        least_gain = tolerances.HOWARD_LEAST_GAIN * max(float(rewards.max()), 0.0)
        for left in range(iterations, -1, -1):
            root = _evaluate(*state, np.zeros(graph.size, np.int8), stack)
            self.work += self.graph.size
            clock.count(_STATE_NS * self.graph.size + _EDGE_NS * len(rewards))
            slack = least_gain + tolerances.HOWARD_VALUE_ERROR * max(self.values.max(), -self.values.min())
            if not left or clock.expired or not _improve(graph.starts, *state, slack):
                break
        # No cycle's mean is above the greatest reward + change of value, whatever the values are.
        self.bound = max(float(gains.max()) for _, gains in graph.gains(rewards, self.values))
        self.edges = [int(self._policy[root])]
        while (target := self.graph.targets[self.edges[-1]]) != root:
            self.edges.append(int(self._policy[target]))
        return self

    def schedule(self, space: StateSpace) -> Schedule | None:
        """A shortest best cycle under the graph's own rewards; None if twins make it too long."""
        graph = self.graph
        mean = float(graph.rewards[self.edges].mean())
        shorter = shortest_cycle(
            graph, self.values, mean - tolerances.EQUAL_CYCLE_MEANS * abs(mean), len(self.edges)
        )
        cycles = [
            space.cycle(graph.keys[graph.targets[edges[-1]]], graph.moves[edges].tolist())
            for edges in (shorter, self.edges)
            if edges
        ]
        return min(filter(None, cycles), key=len, default=None)
