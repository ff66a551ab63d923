"""The cycle of greatest mean reward in a state graph, by Howard's policy iteration (Howard, 1960).

A *policy* picks one edge out of each state, so following it from any state ends in a cycle. A state's *mean*
is the mean reward of that cycle. Its *value*, also known as its bias, satisfies

    value(state) = reward(edge) − mean(state) + value(target(edge))

for the policy's edge. The method evaluates the policy and improves it in turn, until no edge is better.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.graph import StateGraph, Targets
from planning.exact.states.shortest_cycle import shortest_cycle
from planning.exact.states.space import StateSpace
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock

#: Estimated nanoseconds for one state in one iteration.
_STATE_NS = 25
#: Estimated nanoseconds for one edge in one iteration.
_EDGE_NS = 4

# The marks of a state while a policy is evaluated.
_UNVISITED = 0
_ON_STACK = 1
_EVALUATED = 2

Marks = NDArray[np.int8]


@bare_kernel
def _evaluate_policy(
    targets: Targets, rewards: Floats, policy: Ints, means: Floats, values: Floats, marks: Marks, stack: Ints
) -> int:
    """Write each state's mean and value under the policy, and return a state on the policy's best cycle.

    `marks` must start as `_UNVISITED`, and `stack` is scratch space. Values are determined only up to a
    constant for each cycle, so one state on each cycle, its root, keeps the value that it had.
    """
    best_root = -1
    for start in range(len(policy)):
        # Follow the policy until it reaches a state that has been visited.
        state = start
        depth = 0
        while marks[state] == _UNVISITED:
            marks[state] = _ON_STACK
            stack[depth] = state
            depth += 1
            state = targets[policy[state]]

        # If that state is on the stack, then it and the states above it form a new cycle.
        root = -1
        if marks[state] == _ON_STACK:
            root = state
            total = 0.0
            length = 0
            while length == 0 or stack[depth - length] != root:
                length += 1
                total += rewards[policy[stack[depth - length]]]
            means[root] = total / length
            if best_root < 0 or means[root] > means[best_root]:
                best_root = root

        # Unwind the stack, so that each state is evaluated after its successor.
        for level in range(depth - 1, -1, -1):
            state = stack[level]
            marks[state] = _EVALUATED
            if state != root:
                target = targets[policy[state]]
                means[state] = means[target]
                values[state] = rewards[policy[state]] - means[target] + values[target]
    return best_root


@bare_kernel
def _improve_policy(
    starts: Ints,
    targets: Targets,
    rewards: Floats,
    policy: Ints,
    means: Floats,
    values: Floats,
    tolerance: float,
) -> int:
    """Switch each state to its best edge, and return the number of states whose edge changed.

    An edge is better if it leads to a greater mean, or to an equal mean and a greater value. The states are
    updated in place from the last to the first (Gauss-Seidel), which saves iterations.
    """
    changed = 0
    for state in range(len(policy) - 1, -1, -1):
        best_mean = means[state]
        best_value = values[state] + tolerance
        best_edge = -1
        for edge in range(starts[state], starts[state + 1]):
            target = targets[edge]
            if means[target] >= best_mean - tolerance:
                value = rewards[edge] - means[target] + values[target]
                if value > best_value or means[target] > best_mean + tolerance:
                    best_mean = means[target]
                    best_value = value
                    best_edge = edge
        if best_edge >= 0:
            if best_edge != policy[state]:
                changed += 1
            policy[state] = best_edge
            means[state] = best_mean
            values[state] = best_value
    return changed


class MeanCycle:
    """Finds a graph's best cycle. A further solve, with other rewards, starts from the last policy."""

    #: After `solve`: a proved upper bound on the mean reward of every cycle.
    bound: float
    #: After `solve`: the edges of the best cycle found, in order.
    edges: list[int]

    def __init__(self, graph: StateGraph) -> None:
        self.graph = graph
        self.values = np.zeros(graph.size)
        self._policy = graph.starts[:-1].copy()  # Each state starts with its first edge, which plays no arm.
        self._means = np.zeros(graph.size)

    def _can_idle_without_loss(self, rewards: Floats) -> bool:
        """Whether some state can idle for ever without a loss. A quota's lower limit can prevent that."""
        idle_edges = self.graph.starts[:-1]
        is_loop = self.graph.targets[idle_edges] == np.arange(len(idle_edges))
        return bool(np.any(rewards[idle_edges[is_loop]] >= 0))

    def _clip_huge_losses(self, rewards: Floats) -> Floats:
        """Return the rewards with very negative ones raised, since they would ruin the values' precision.

        A simple cycle with an edge at `floor` has a negative total, whatever its other edges earn. If idling
        loses nothing, such a cycle is never the best, so raising a reward to `floor` keeps the optimum.
        """
        floor = -2 * self.graph.size * rewards.max()
        if rewards.min() < floor < 0 and self._can_idle_without_loss(rewards):
            return np.asarray(np.maximum(rewards, floor))
        return rewards

    def solve(self, rewards: Floats, clock: Clock, iterations: int = 1000) -> Self:
        """Improve the policy at most `iterations` times under these edge rewards. Set `bound` and `edges`."""
        graph = self.graph
        rewards = self._clip_huge_losses(rewards)
        policy, means, values = self._policy, self._means, self.values
        stack = np.empty(graph.size, np.int64)
        least_gain = tolerances.HOWARD_LEAST_GAIN * max(float(rewards.max()), 0.0)
        for iteration in range(iterations + 1):
            marks = np.zeros(graph.size, np.int8)  # All states are `_UNVISITED`.
            root = _evaluate_policy(graph.targets, rewards, policy, means, values, marks, stack)
            clock.count(_STATE_NS * graph.size + _EDGE_NS * len(rewards))
            if iteration == iterations or clock.expired:
                break
            tolerance = least_gain + tolerances.HOWARD_VALUE_ERROR * max(values.max(), -values.min())
            changed = _improve_policy(graph.starts, graph.targets, rewards, policy, means, values, tolerance)
            if changed == 0:
                break
        # Around a cycle the values cancel in reward + value(target) − value(source). So the greatest such
        # reduced reward bounds every cycle's mean, even if the iteration stopped early.
        self.bound = max(float(chunk.max()) for _, chunk in graph.reduced_rewards(rewards, values))
        self.edges = self._policy_cycle(root)
        return self

    def _policy_cycle(self, root: int) -> list[int]:
        """Return the edges that the policy follows from `root` back to it."""
        edges = []
        state = root
        while True:
            edges.append(int(self._policy[state]))
            state = self.graph.targets[edges[-1]]
            if state == root:
                return edges

    def schedule(self, space: StateSpace) -> Schedule | None:
        """Return a short schedule with the best mean. The last `solve` must have used `graph.rewards`.

        Where interchangeable arms share states, a cycle may take many laps to bring each arm back to its age.
        So the shortest cycle need not give the shortest schedule, and the result is None if all are too long.
        """
        graph = self.graph
        mean = float(graph.rewards[self.edges].mean())
        min_mean = mean - tolerances.EQUAL_CYCLE_MEANS * abs(mean)
        shorter_edges = shortest_cycle(graph, self.values, min_mean, len(self.edges))
        schedules = []
        for edges in (shorter_edges, self.edges):
            if not edges:
                continue
            start_state = graph.targets[edges[-1]]
            schedule = space.cycle(graph.keys[start_state], graph.moves[edges].tolist())
            if schedule:
                schedules.append(schedule)
        return min(schedules, key=len, default=None)
