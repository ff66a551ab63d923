"""The expected reward of a Markov chain from its first state: in total over a horizon, or per round for ever.

The long-run reward per round is the chain's *gain*. The chain may be periodic, may have transient states, and
may have several *recurrent classes*, which are the sets of states that it never leaves.

A *sweep* replaces each state's reward by the expected reward one round later. It averages, so all later
rewards lie between the least and the greatest of the present ones. When those two meet, they are the gain.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.runtime.clock import Clock
from planning.schedulers.markov.chain import Chain

#: A chain of up to this many states is solved with a dense matrix, in a few hundredths of a second.
_FEW_STATES = 250
#: A chain of up to this many states is solved in that way if sweeps do not settle it.
_MAX_DENSE_STATES = 1500
#: Estimated nanoseconds of fixed cost for one sweep.
_SWEEP_NS = 10_000
#: Estimated nanoseconds for each transition in a sweep.
_TRANSITION_NS = 4
#: In the long run, a sweep applies this share of its change. With all of it, a periodic chain never settles.
_DAMPING = 0.75


def gains_by_elimination(matrix: NDArray[Any], rewards: NDArray[Any]) -> NDArray[Any]:
    """The gain from state 0, for each column of `rewards`. The arrays hold floats, or else fractions.

    The states are eliminated one by one (Grassmann, Taksar and Heyman, 1985). A transition into an eliminated
    state is redirected to where the chain goes from there, and is credited with the rewards and the rounds on
    the way. A state that has nowhere else to go is the last of its recurrent class, and stays. Probabilities
    are never subtracted, so rare transitions lose no precision. `matrix` is overwritten.

    >>> swaps_or_stays = np.array([[0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    >>> gains_by_elimination(swaps_or_stays, np.array([[9.0], [0], [2], [3]])).tolist()
    [2.0]
    """
    # Each row holds the expected rewards until the next state that remains, and then the expected rounds.
    totals = np.column_stack((rewards, np.ones(len(rewards), rewards.dtype)))
    for state in range(len(matrix) - 1, 0, -1):
        matrix[state, state] = 0
        (exits,) = matrix[state].nonzero()
        if not len(exits):
            continue
        (entries,) = matrix[:state, state].nonzero()
        exit_probabilities = matrix[state, exits]
        expected_visits = matrix[entries, state, None] / exit_probabilities.sum()
        matrix[entries[:, None], exits] += expected_visits * exit_probabilities
        totals[entries] += expected_visits * totals[state]
        matrix[entries, state] = 0
    matrix[0, 0] = 0
    (classes,) = matrix[0].nonzero()
    if not len(classes):  # State 0 is itself recurrent.
        return np.asarray(totals[0, :-1] / totals[0, -1])
    class_gains = totals[classes, :-1] / totals[classes, -1:]
    return np.asarray(matrix[0, classes] @ class_gains / matrix[0, classes].sum())


def _total_by_doubling(matrix: Floats, rewards: Floats, horizon: int) -> float:
    """The total over a horizon, from the totals over 1, 2, 4, ... rounds."""
    distribution = np.zeros(len(rewards))
    distribution[0] = 1
    total = 0.0
    for bit in range(horizon.bit_length()):
        if horizon >> bit & 1:
            total += float(distribution @ rewards)
            distribution = distribution @ matrix
        rewards = rewards + matrix @ rewards
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)  # Squaring would double the error in the rows' sums.
    return total


def _dense_value(chain: Chain, horizon: int | None) -> float | None:
    """The value from a dense matrix. It is None if some probability is too small for a float."""
    rewards = np.array(chain.rewards)
    matrix = np.zeros((len(rewards), len(rewards)))
    np.add.at(matrix, (chain.sources, chain.targets), chain.probabilities)
    if horizon:
        return _total_by_doubling(matrix, rewards, horizon)
    try:
        with np.errstate(all="raise"):
            return float(gains_by_elimination(matrix, rewards[:, None])[0])
    except FloatingPointError:
        return None


def _swept_value(chain: Chain, horizon: int | None, clock: Clock, budget_ns: float) -> float | None:
    """The value from sweeps, or None if they do not finish within the budget."""
    rewards = np.array(chain.rewards)
    targets = np.array(chain.targets)
    probabilities = np.array(chain.probabilities)
    row_starts = np.searchsorted(chain.sources, np.arange(len(rewards)))
    earned: list[float] = []
    for _ in range(int(budget_ns / (_SWEEP_NS + _TRANSITION_NS * len(targets)))):
        least, greatest = float(rewards.min()), float(rewards.max())
        if greatest - least <= tolerances.CHAIN_GAIN * abs(greatest):
            gain = (least + greatest) / 2
            return math.fsum(earned) + gain * (horizon - len(earned)) if horizon else gain
        earned.append(float(rewards[0]))
        if len(earned) == horizon:
            return math.fsum(earned)
        if clock.overdue:
            break
        later = np.add.reduceat(probabilities * rewards[targets], row_starts)
        rewards = later if horizon else rewards + _DAMPING * (later - rewards)
    return None


def _timed_value(chain: Chain) -> float:
    """The total of a chain whose states include the round, by backward induction."""
    values = list(chain.rewards)
    transitions = zip(chain.sources[::-1], chain.targets[::-1], chain.probabilities[::-1], strict=True)
    for source, target, probability in transitions:
        if target != source:
            values[source] += probability * values[target]
    return values[0]


def chain_value(chain: Chain, horizon: int | None, clock: Clock, budget_ns: float) -> float | None:
    """The chain's value up to rounding error, or None if that is not found within the budget."""
    if chain.is_timed:
        return _timed_value(chain)
    if not all(chain.probabilities):  # A transition has been rounded to 0, yet might decide the long run.
        return None
    if len(chain.rewards) <= _FEW_STATES:
        return _dense_value(chain, horizon)
    value = _swept_value(chain, horizon, clock, budget_ns)
    if value is None and len(chain.rewards) <= _MAX_DENSE_STATES and not clock.expired:
        return _dense_value(chain, horizon)
    return value
