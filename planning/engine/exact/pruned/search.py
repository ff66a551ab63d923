"""Forward dynamic programming over a horizon, which drops the states that cannot reach a target value.

An arm's age is the number of rounds since its last play. A *state* holds all the arms' ages, and the recent
plays that quotas count. A *move* is a set of arms that may be played in one round.

The pruning rests on a Lagrangian bound. Each play is given a *price*, by arm and round. An arm's *surplus* is
the most that it can still earn alone, net of those prices. The *score* of a partial schedule is

    its reward so far + the arms' surpluses + the most that the quotas can still collect at their prices.

A round raises the score by at most its *revenue*: the greatest total price of a move, plus any set function's
value. After the last round, the score is just the reward. So a state is dropped if its best score, plus the
revenue of the rounds to come, is below the target. Any prices are valid, and better ones drop more states.
"""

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

#: Estimated nanoseconds to look up the state that a transition reaches, and to keep the better way to it.
_TRANSITION_NS = 45
#: Estimated nanoseconds of Python overhead in building the quotas' tables for one round.
_QUOTA_ROUND_NS = 30_000
#: Estimated nanoseconds for each entry of those tables.
_QUOTA_ENTRY_NS = 25
#: The bytes of memory for a state of a past round, which keeps only its back pointer.
_PAST_STATE_BYTES = 8
#: The bytes of memory for a state that the present round reaches, apart from its key.
_NEW_STATE_BYTES = 40

#: States × 2. A row holds the state of the round before, and the move, by which a state is best reached.
_BackPointers = NDArray[np.int32]


@bare_kernel
def _keep_best(transitions: Transitions, reached: Ints, scores: Floats, back_pointers: _BackPointers) -> None:
    """Record each transition j that beats the best score so far of its new state, `reached[j]`."""
    for j in range(len(reached)):
        state = reached[j]
        if transitions.scores[j] > scores[state]:
            scores[state] = transitions.scores[j]
            back_pointers[state, 0] = transitions.parents[j]
            back_pointers[state, 1] = transitions.moves[j]


def _trace_moves(back_pointers_by_round: list[_BackPointers], last_state: int) -> list[int]:
    """Return the moves, from the first round on, of the best path to this state of the last round."""
    moves = []
    state = last_state
    for back_pointers in reversed(back_pointers_by_round):
        state, move = back_pointers[state].tolist()
        moves.append(move)
    return moves[::-1]


def _price_quotas(
    task: Task, space: StateSpace, quota_prices: Floats
) -> tuple[list[AutomatonRound], Floats, float]:
    """Apply the prices of the quotas that the states track. Each of their limits is tracked by an automaton.

    Return the automata's transitions and changes of score for each round, the limits' charges for a play by
    arm and round, and the most that the limits can collect in all.
    """
    automata = space.automata
    assert automata
    horizon = task.horizon or 0
    limits = automata.limits
    # This is limits × rounds, and says whether the limit counts a play in that round.
    is_counted = automata.counted_rounds(task.instance, horizon)
    limit_prices = quota_prices[np.searchsorted(space.quotas, [limit.quota for limit in limits])]
    # An upper limit takes its quota's positive prices, and a lower limit takes the negative ones.
    is_upper = np.array([[limit.upper] for limit in limits])
    has_right_sign = (limit_prices > 0) == is_upper
    limit_prices *= is_counted & has_right_sign
    quota_rounds, revenue = automata.tables_by_round(is_counted, limit_prices)
    charges = np.einsum("ja,jt->at", [limit.members for limit in limits], limit_prices)
    task.clock.count(horizon * (_QUOTA_ROUND_NS + _QUOTA_ENTRY_NS * automata.table_size))
    return quota_rounds, charges, revenue


class SearchResult(NamedTuple):
    """What one search proved."""

    #: No schedule earns more. If none reached the target, this is the target itself.
    bound: float
    #: The moves of an optimal schedule, or None if no schedule reached the target.
    moves: list[int] | None


class PrunedSearch:
    """The tables for one set of prices, with which `search` can be called for several targets.

    `prices` broadcasts to all the task's arms × rounds. `quota_prices` is the quotas of `space` × rounds.
    """

    def __init__(self, task: Task, space: StateSpace, prices: Floats, quota_prices: Floats) -> None:
        horizon = task.horizon or 0
        self._horizon = horizon
        self._space = space
        prices = prices_of_arms(prices, space.arms)

        full_prices = prices
        quota_revenue = 0.0
        self._quota_rounds: list[AutomatonRound] = []
        if space.automata:
            self._quota_rounds, charges, quota_revenue = _price_quotas(task, space, quota_prices)
            full_prices = prices + charges
        # The tables say how each arm changes the score in each round: `stay`, plus `gain` if it is played.
        self._tables, surplus = horizon_tables(space.curves, full_prices, horizon)
        self._start_score = surplus + quota_revenue

        # If the prices are the same in all rounds, they have one column, and one revenue serves for all.
        price_columns = np.broadcast_to(prices, (len(space.arms), prices.shape[1])).T
        revenues = [(space.move_values + space.move_totals(column)).max() for column in price_columns]
        revenue_by_round = np.broadcast_to(revenues, horizon)
        # Each column takes about 0.5 ns for each pair of a move and an arm.
        task.clock.count(space.incidence.size * len(price_columns) / 2)
        #: Entry t is the total revenue of the rounds from t on.
        self._revenue_from = np.append(np.cumsum(revenue_by_round[::-1])[::-1], 0)

        #: The Lagrangian bound before any search. It is −∞ if some quota cannot be met even alone.
        self.bound = float(self._start_score + self._revenue_from[0])
        #: The size of the terms that cancel in a score, which sets the margins for rounding error.
        self._magnitude = abs(surplus) + abs(quota_revenue) + abs(self._revenue_from[0])
        #: Whether the last search ran out of memory.
        self.out_of_memory = False

    def search(
        self, target: float, clock: Clock, megabytes: float, work: float = math.inf
    ) -> SearchResult | None:
        """Find an optimal schedule if one earns at least `target`, or else prove that none does.

        Return None if time or memory runs out first, or if the clock's count passes `work`.
        """
        if self.bound == -np.inf:
            return SearchResult(target, None)
        space = self._space
        horizon = self._horizon
        max_bytes = megabytes * MEGABYTE - (self._tables.stay.nbytes + self._tables.gain.nbytes)
        # A key is a state packed into a few integers. These are the present states, with their best scores.
        keys = space.key(space.curves.start_age)
        scores = np.array([self._start_score])
        back_pointers_by_round: list[_BackPointers] = []
        past_states = 0
        for t in range(horizon):
            min_score = target - self._revenue_from[t + 1] - tolerances.PRUNING_MARGIN * self._magnitude
            stay, gain = self._tables.stay[t], self._tables.gain[t]
            quota_round = self._quota_rounds[t] if self._quota_rounds else None
            rounds_left = horizon - t - 1
            # The states that this round reaches are numbered as they appear, by a hash table.
            new_states = Numbering(space.words)
            new_scores = np.empty(0)
            back_pointers = np.empty((0, 2), np.int32)
            for batch in space.expand(keys, scores, stay, gain, quota_round, clock, min_score, rounds_left):
                reached = new_states.number(batch.keys)
                if new_states.size > len(new_scores):  # Grow the arrays to 1.5 times what is needed.
                    extra = new_states.size * 3 // 2 - len(new_scores)
                    new_scores = np.append(new_scores, np.full(extra, -np.inf))
                    back_pointers = np.concatenate((back_pointers, np.empty((extra, 2), np.int32)))
                _keep_best(batch, reached, new_scores, back_pointers)
                clock.count(_TRANSITION_NS * len(reached))
                used_bytes = (
                    _PAST_STATE_BYTES * past_states
                    + 2 * (keys.nbytes + scores.nbytes)  # These view arrays of up to twice their size.
                    + new_states.peak_bytes
                    + _NEW_STATE_BYTES * len(new_scores)
                )
                self.out_of_memory = used_bytes > max_bytes
                if self.out_of_memory or clock.work > work or clock.expired:
                    return None
            if new_states.size == 0:
                return SearchResult(target, None)
            keys = new_states.keys
            scores = new_scores[: new_states.size]
            back_pointers_by_round.append(back_pointers[: new_states.size].copy())
            past_states += new_states.size
            clock.report(f"round {t + 1:,} of {horizon:,}: {new_states.size:,} states")

        # Large prices cancel in a score, but leave their rounding errors behind.
        margin = tolerances.PRUNED_ROUND_MARGIN * horizon * self._magnitude
        moves = _trace_moves(back_pointers_by_round, int(scores.argmax()))
        return SearchResult(float(scores.max() + margin), moves)
