"""Many small overlapping groups under shared prices: for long delays, where no large group fits.

The plays per round of any group must be a mix of that group's own cycles. An LP over the cycles found
so far splits each arm's reward among its groups; each group's best cycle at its share then gives a
true bound, and a new column.
"""

import math
from itertools import combinations

import numpy as np

from planning.bounds.relaxation import arm_prices
from planning.model.method import BLOCKING, FIXED, LONG_RUN, SLOTS, Task
from planning.model.problems import Blocking
from planning.runtime.clock import Clock
from planning.states.graph import Graph, explore
from planning.states.mean_cycle import MeanCycle
from planning.states.space import Space
from relaxations.arrays import Floats
from relaxations.blocking import fill_slots

#: (arms in a group, leading arms to draw them from). Groups of four or five cost far more, and added nothing.
_GROUPS = ((2, 30), (3, 16))
_MOST_STATES, _MOST_STEPS = 10_000, 400
#: The Python around one group's cycle; and a simplex iteration, for each coefficient.
_GROUP_NS, _PIVOT_NS = 80_000, 4


class _Group:
    def __init__(self, space: Space, graph: Graph) -> None:
        self.arms, self._space, self._graph, self._cycles = space.arms, space, graph, MeanCycle(graph)
        self.known: set[bytes] = set()

    def best(self, shares: Floats, clock: Clock) -> tuple[float, Floats]:
        """A ceiling on shares · plays over the group's cycles, and the best cycle's plays per round."""
        graph, space = self._graph, self._space
        clock.count(_GROUP_NS)
        cycle = self._cycles.solve(space.move_totals(shares)[graph.moves], clock)
        played = space.moves[graph.moves[cycle.edges], None] >> np.arange(len(self.arms)) & 1
        return cycle.bound, played.mean(axis=0)


class _Master:
    """Row 0 limits the slots. Each group has a row per arm, then one that sums its cycles' weights."""

    def __init__(self, problem: Blocking) -> None:
        import highspy

        self.problem, self.scale = problem, float(problem.solo_values().max()) or 1.0
        self.groups: list[tuple[_Group, int]] = []
        self.lp = highspy.Highs()
        self.lp.setOptionValue("output_flag", False)
        self.lp.addRow(-np.inf, problem.k, 0, [], [])
        for reward, delay in zip(problem.rewards, problem.delays, strict=True):
            self.lp.addCol(-reward / self.scale, 0, 1 / delay, 1, [0], [1.0])

    def add_group(self, group: _Group) -> int:
        first = int(self.lp.getNumRow())
        for arm in group.arms:
            self.lp.addRow(-np.inf, 0, 1, [arm], [1.0])
        self.lp.addRow(-np.inf, 1, 0, [], [])
        self.groups.append((group, first))
        return first

    def add_cycle(self, group: _Group, first: int, plays: Floats) -> bool:
        if plays.tobytes() in group.known:
            return False
        group.known.add(plays.tobytes())
        self.lp.addCol(0, 0, np.inf, len(plays) + 1, first + np.arange(len(plays) + 1), np.append(-plays, 1))
        return True

    def step(self, clock: Clock) -> tuple[float, bool]:
        """A true bound, and whether a new cycle was found."""
        self.lp.run()
        clock.count(_PIVOT_NS * self.lp.getNumNz() * (1 + self.lp.getInfo().simplex_iteration_count))
        duals = np.maximum(-np.array(self.lp.getSolution().row_dual), 0) * self.scale
        rewards, value, grown = self.problem.rewards.copy(), 0.0, False
        for group, first in self.groups:
            shares = duals[first : first + len(group.arms)]
            if shares.any() and not clock.expired:
                ceiling, plays = group.best(shares, clock)
                rewards[group.arms] -= shares
                value += ceiling
                grown |= ceiling > duals[first + len(shares)] * (1 + 1e-7) and self.add_cycle(
                    group, first, plays
                )
        return value + fill_slots(rewards, 1 / self.problem.delays, self.problem.k or 1).value, grown


def overlap_bound(task: Task) -> float:
    """The long-run bound from all pairs, then all triples, of the arms with most surplus. Takes seconds."""
    problem, clock = task.problem, task.clock
    assert isinstance(problem, Blocking)
    surplus = problem.rewards - arm_prices(task)
    ranked = np.argsort(-surplus, kind="stable")[: np.count_nonzero(surplus > 0)]
    master, bound = _Master(problem), math.inf
    for size, leading in _GROUPS:
        for arms in map(np.array, combinations(ranked[:leading], size)):
            if size <= (problem.k or 1) or math.prod(problem.delays[arms].tolist()) > _MOST_STATES:
                continue
            space = Space.of(problem, arms, None, twins=False)
            if space and (graph := explore(space, space.curves.cap, clock, task.memory_limit)):
                group = _Group(space, graph)
                master.add_cycle(group, master.add_group(group), group.best(surplus[space.arms], clock)[1])
        for step in range(_MOST_STEPS if master.groups else 0):
            clock.report(f"{len(master.groups)} overlapping groups, step {step + 1}")
            value, grown = master.step(clock)
            bound = min(bound, value)
            if not grown:
                break
    return bound


OVERLAP_NEEDS = (BLOCKING, FIXED, SLOTS, LONG_RUN)
