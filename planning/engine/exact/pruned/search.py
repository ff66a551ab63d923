"""Dynamic programming round by round, over just the states that the prices cannot rule out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.exact.states.numbering import Numbering
from planning.exact.states.quota_automata import AutomatonRound
from planning.exact.states.space import StateSpace, Transitions
from planning.exact.states.values import horizon_tables, prices_of_arms
from planning.model.limits import MEGABYTE
from planning.model.solver_protocol import Task
from planning.runtime.clock import Clock

#: To look up one transition's state, and keep the better way to it.
_STEP_NS = 45
#: The quotas' rules for one round: once, and for each of their entries.
_ROUND_NS, _RULE_NS = 30_000, 25
#: The memory for a state of a past round, and for one of this round beside its key.
_PAST_BYTES, _PRESENT_BYTES = 8, 40


@bare_kernel
def _keep_best(steps: Transitions, numbers: Ints, scores: Floats, links: NDArray[np.int32]) -> None:
    for j in range(len(numbers)):
        if steps.scores[j] > scores[numbers[j]]:
            scores[numbers[j]] = steps.scores[j]
            links[numbers[j], 0], links[numbers[j], 1] = steps.parents[j], steps.moves[j]


class Pass(NamedTuple):
    """A proved `bound`, and the moves of an optimal schedule if one reached the target."""

    bound: float
    moves: list[int] | None


class PrunedSearch:
    """Searches for the best schedule that earns a target. `prices` broadcasts to all arms × rounds.

    `quota_prices` has a row for each quota of the space. Its upper limit collects those above 0 for a play,
    and its lower limit pays those below. `bound` is −∞ if some quota cannot be met even alone.
    """

    def __init__(self, task: Task, space: StateSpace, prices: Floats, quota_prices: Floats) -> None:
        horizon, clock = task.horizon or 0, task.clock
        self.space, prices = space, prices_of_arms(prices, space.arms)
        paid, collected, self._rules = prices, 0.0, list[AutomatonRound]()
        if memories := space.automata:
            counted = memories.counted(task.instance, horizon)
            rows = quota_prices[np.searchsorted(space.quotas, [own.quota for own in memories.limits])]
            rows *= counted * ((rows > 0) == np.array([[own.upper] for own in memories.limits]))
            self._rules, collected = memories.by_round(counted, rows)
            paid = prices + np.einsum("ja,jt->at", [own.members for own in memories.limits], rows)
            clock.count(horizon * (_ROUND_NS + _RULE_NS * memories.cells))
        self._tables, alone = horizon_tables(space.curves, paid, horizon)
        self._start = alone + collected
        by_round = np.broadcast_to(prices, (len(space.arms), prices.shape[1])).T
        per_round = np.broadcast_to(
            [(space.move_values + space.move_totals(own)).max() for own in by_round], horizon
        )
        clock.count(space.holds.size * len(by_round) / 2)
        #: The most that the rounds from t on can add to a score.
        self._ahead = np.append(np.cumsum(per_round[::-1])[::-1], 0)
        #: The last search ran out of memory.
        self.overflowed = False
        self.bound = float(self._start + self._ahead[0])
        self._size = abs(alone) + abs(collected) + abs(self._ahead[0])

    def reach(self, target: float, clock: Clock, megabytes: float, work: float = math.inf) -> Pass | None:
        """None if time, memory or the clock's count of `work` runs out first."""
        space, horizon = self.space, len(self._ahead) - 1
        if self.bound == -np.inf:
            return Pass(target, None)
        keys, scores = space.key(space.curves.start_age), np.array([self._start])
        history: list[NDArray[np.int32]] = []
        stored, room = 0, megabytes * MEGABYTE - 2 * self._tables.stay.nbytes
        for t in range(horizon):
            floor = target - self._ahead[t + 1] - tolerances.PRUNING_MARGIN * self._size
            numbering, best, links = Numbering(space.words), np.empty(0), np.empty((0, 2), np.int32)
            stay, gain = self._tables.stay[t], self._tables.gain[t]
            rules = self._rules[t] if self._rules else None
            for steps in space.expand(keys, scores, stay, gain, rules, clock, floor, horizon - t - 1):
                numbers = numbering.number(steps.keys)
                if numbering.size > len(best):
                    more = numbering.size * 3 // 2 - len(best)
                    best = np.append(best, np.full(more, -np.inf))
                    links = np.concatenate((links, np.empty((more, 2), np.int32)))
                _keep_best(steps, numbers, best, links)
                clock.count(_STEP_NS * len(numbers))
                used = (
                    _PAST_BYTES * stored
                    + 2 * (keys.nbytes + scores.nbytes)
                    + numbering.peak_bytes
                    + _PRESENT_BYTES * len(best)
                )
                self.overflowed = used > room
                if self.overflowed or clock.work > work or clock.expired:
                    return None
            if not numbering.size:
                return Pass(target, None)
            keys, scores = numbering.keys, best[: numbering.size]
            history.append(links[: numbering.size].copy())
            stored += numbering.size
            clock.report(f"round {t + 1:,} of {horizon:,}: {numbering.size:,} states")
        state, moves = int(scores.argmax()), []
        for layer in reversed(history):
            state, move = layer[state].tolist()
            moves.append(move)
        # Large prices cancel in a score, and leave their rounding behind.
        return Pass(float(scores.max() + tolerances.PRUNED_ROUND_MARGIN * horizon * self._size), moves[::-1])
