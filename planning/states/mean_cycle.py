"""The maximum mean cycle of a state graph, by Howard's policy iteration."""

from typing import Self

import numpy as np

from planning.model.schedule import Schedule
from planning.runtime.clock import Clock
from planning.states.graph import Graph
from planning.states.space import Space
from relaxations.arrays import Floats, Ints
from relaxations.compiled import kernel

#: One iteration's cost for each state and each edge.
_STATE_NS, _EDGE_NS = 25, 4


@kernel
def _evaluate(graph: Graph, rewards: Floats, policy: Ints, means: Floats, values: Floats) -> int:
    """Give each state its cycle's mean and its value under the policy. Returns a state on a best cycle."""
    size, best = len(policy), -1
    marks, stack = np.zeros(size, np.int8), np.empty(size, np.int64)
    for start in range(size):
        state, depth = start, 0
        while not marks[state]:
            marks[state], stack[depth] = 1, state
            depth += 1
            state = graph.targets[policy[state]]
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
                target = graph.targets[policy[state]]
                means[state] = means[target]
                values[state] = rewards[policy[state]] - means[target] + values[target]
    return best


@kernel
def _improve(graph: Graph, rewards: Floats, policy: Ints, means: Floats, values: Floats, slack: float) -> int:
    """Switch to better edges. Later states go first and pass their news on, which saves iterations."""
    changed = 0
    for state in range(len(policy) - 1, -1, -1):
        mean, value, choice = means[state], values[state] + slack, -1
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            target = graph.targets[edge]
            if means[target] >= mean - slack:
                through = rewards[edge] - means[target] + values[target]
                if through > value or means[target] > mean + slack:
                    mean, value, choice = means[target], through, edge
        if choice >= 0:
            changed += choice != policy[state]
            policy[state], means[state], values[state] = choice, mean, value
    return changed


@kernel
def _ceiling(graph: Graph, rewards: Floats, values: Floats) -> float:
    """No cycle's mean is above the greatest reward + change of value, whatever the values are."""
    most = -np.inf
    for state in range(len(values)):
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            most = max(most, rewards[edge] + (values[graph.targets[edge]] - values[state]))
    return most


@kernel
def _shortest(graph: Graph, rewards: Floats, values: Floats, floor: float, limit: int) -> Ints:
    """The edges of a shortest cycle under `limit` whose edges all reach `floor`, within bounded work."""
    size = len(values)
    tight, entering = np.zeros(len(rewards), np.bool_), np.zeros(size, np.int64)
    for state in range(size):
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            tight[edge] = rewards[edge] + (values[graph.targets[edge]] - values[state]) >= floor
            entering[graph.targets[edge]] += tight[edge]
    queue, tail = np.empty(size, np.int64), 0
    for state in range(size):
        if not entering[state]:
            queue[tail] = state
            tail += 1
    for head in range(size):  # A state that nothing enters is on no cycle.
        if head == tail:
            break
        for edge in range(graph.starts[queue[head]], graph.starts[queue[head] + 1]):
            if tight[edge]:
                entering[graph.targets[edge]] -= 1
                if not entering[graph.targets[edge]]:
                    queue[tail] = graph.targets[edge]
                    tail += 1
    seen, came = np.zeros(size, np.int64), np.empty((size, 3), np.int64)  # came: edge, place in queue, depth
    best, work = np.empty(0, np.int64), 0
    for source in range(size):
        if not entering[source] or work > 10_000_000:
            continue
        queue[0], came[0, 2], head, tail = source, 0, 0, 1
        while head < tail and came[head, 2] + 1 < limit:
            for edge in range(graph.starts[queue[head]], graph.starts[queue[head] + 1]):
                target = graph.targets[edge]
                work += 1
                if tight[edge] and target == source:
                    limit = came[head, 2] + 1
                    best, at = np.empty(limit, np.int64), head
                    best[limit - 1] = edge
                    while at:
                        best[came[at, 2] - 1], at = came[at, 0], came[at, 1]
                    break
                if tight[edge] and target > source and seen[target] != source + 1:
                    seen[target], queue[tail] = source + 1, target
                    came[tail, 0], came[tail, 1], came[tail, 2] = edge, head, came[head, 2] + 1
                    tail += 1
            head += 1
    return best


class MeanCycle:
    """Solves a graph for one set of rewards after another, each from the last policy.

    After `solve`, `edges` is the best cycle found, and `bound` a proved ceiling on every cycle's mean.
    """

    bound: float
    edges: list[int]

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.values = np.zeros(graph.size)
        #: The states visited so far, over all iterations.
        self.work = 0
        self._policy = graph.starts[:-1].copy()
        self._means = np.zeros(graph.size)

    def solve(self, rewards: Floats, clock: Clock, iterations: int = 1000) -> Self:
        # No best cycle has a loss that all its other edges cannot repay; a huge one would swamp the values.
        if rewards.min() < (ruinous := -2 * self.graph.size * rewards.max()) < 0:
            rewards = np.maximum(rewards, ruinous)
        state = (self.graph, rewards, self._policy, self._means, self.values)
        slack = 1e-12 * float(rewards.max())
        for left in range(iterations, -1, -1):
            root = _evaluate(*state)
            self.work += self.graph.size
            clock.count(_STATE_NS * self.graph.size + _EDGE_NS * len(rewards))
            if not left or clock.expired or not _improve(*state, slack):
                break
        self.bound = _ceiling(self.graph, rewards, self.values)
        self.edges = [int(self._policy[root])]
        while (target := self.graph.targets[self.edges[-1]]) != root:
            self.edges.append(int(self._policy[target]))
        return self

    def schedule(self, space: Space) -> Schedule | None:
        """A shortest best cycle under the graph's own rewards; None if twins make it too long."""
        graph = self.graph
        floor = float(graph.rewards[self.edges].mean()) * (1 - 1e-11)
        shorter = _shortest(graph, graph.rewards, self.values, floor, len(self.edges)).tolist()
        cycles = [
            space.cycle(graph.keys[graph.targets[edges[-1]]], graph.moves[edges].tolist())
            for edges in (shorter, self.edges)
            if edges
        ]
        return min(filter(None, cycles), key=len, default=None)
