"""The optimal online policy under random delays, by dynamic programming over all joint states of the arms.

An arm's state is 0 if it is free to be played, and otherwise the number of rounds since its last play. The
values of the joint states form an array with one axis for each arm. Arms recover independently, so an
expectation is taken one axis at a time, and no transition matrix is built.

A *sweep* is one Bellman backup of all the states. A horizon takes one sweep for each round (backward
induction), and the long run is solved by relative value iteration. Work is measured in the clock's units, of
about a second each.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.exact.states.sizing import useful_arms
from planning.model.delays import DelayLaw
from planning.model.instance import Instance
from planning.model.limits import MAX_LISTED_SETS, MEGABYTE
from planning.model.rules.history import NEVER
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The most arms. Each is an axis of the arrays, and at least doubles their size.
_MAX_ARMS = 30
#: The bytes of working memory for each entry of the table of expected values.
_BYTES_PER_ENTRY = 48
#: The bytes that store the choice in one state and round.
_BYTES_PER_CHOICE = 4
#: The operations on array entries that make one unit of work.
_OPERATIONS_PER_WORK_UNIT = 6e8
#: The operations that a sweep makes on each entry, for each arm.
_OPERATIONS_PER_ENTRY = 4
#: The overhead of a sweep's NumPy calls for one arm, as an equivalent number of entries.
_OVERHEAD_ENTRIES = 10_000
#: The operations that each feasible set adds to a sweep.
_OPERATIONS_PER_SET = 4000
#: One feasible set may be listed for every so many operations of the budget.
_BUDGET_PER_LISTED_SET = 1e6
#: The number of sweeps that the long run is expected to take.
_EXPECTED_SWEEPS = 200
#: The most sweeps for the long run.
_MAX_SWEEPS = 1e6
#: Once value iteration has begun, it may use this multiple of its budget.
_OVERRUN_FACTOR = 5
#: The fraction of its change that a sweep applies. With all of it, a periodic chain would not converge.
_DAMPING = 0.75


@dataclass(frozen=True, eq=False)
class Decisions:
    """An optimal policy, as a table. Rewards are totals over a horizon, and per round in the long run."""

    #: The policy's expected reward. In the long run, it is a lower bound that nearly equals `bound`.
    value: float
    #: An upper bound on the expected reward of any policy.
    bound: float
    #: The arm that each axis of a state stands for.
    arms: Ints
    #: The feasible sets of those arms.
    sets: list[tuple[int, ...]]
    #: The policy plays `sets[choices[t][state]]` in round t. In the long run it always uses `choices[0]`.
    choices: NDArray[np.uint32]
    #: In the long run, each state's relative value. These values prove the bound.
    values: Floats | None = None


def _hazard_rates(law: DelayLaw, longest: int) -> Floats:
    """Return P(delay = d | delay ≥ d) for d = 1..longest. A longer delay counts as `longest`."""
    probabilities = np.zeros(longest)
    np.add.at(probabilities, np.minimum(law.values, longest) - 1, law.probabilities)
    at_least = np.cumsum(probabilities[::-1])[::-1]
    return probabilities / at_least


class _Action(NamedTuple):
    """Playing one feasible set."""

    reward: float
    #: This selects the states in which all of the set's arms are free.
    states: tuple[slice, ...]
    #: This selects, from `_BellmanBackup._expected_values`, what follows the action in those states.
    outcomes: tuple[slice, ...]


class _BellmanBackup:
    """Computes the states' values in one round from their values in the next."""

    def __init__(
        self, instance: Instance, arms: list[int], sets: list[tuple[int, ...]], shape: list[int]
    ) -> None:
        self._hazard_rates = [
            _hazard_rates(instance.law(arm), length) for arm, length in zip(arms, shape, strict=True)
        ]
        self._actions = []
        for chosen in sets:
            if instance.function:
                reward = instance.function.value(chosen)
            else:
                reward = math.fsum(instance.pay[list(chosen), 0])
            states = tuple(slice(0, 1) if arm in chosen else slice(None) for arm in arms)
            outcomes = tuple(slice(-1, None) if arm in chosen else slice(0, -1) for arm in arms)
            self._actions.append(_Action(reward, states, outcomes))

    def _expected_values(self, values: Floats) -> Floats:
        """Return the expectation of the next round's `values`, given what each arm does in this round.

        Each axis grows by one entry. Entry s is for the arm being left alone in the state s, and the last
        entry is for the arm being played.
        """
        for axis, hazard_rates in enumerate(self._hazard_rates):
            by_state = np.moveaxis(values, axis, -1)
            if_free = by_state[..., :1]
            # The last state wraps around to the first, which is harmless, since its hazard rate is 1.
            if_still_blocked = np.roll(by_state, -1, axis=-1)
            # Entry s is the expectation for an arm that was played s rounds ago and has not yet recovered.
            expected = hazard_rates * if_free + (1 - hazard_rates) * if_still_blocked
            extended = np.concatenate((if_free, expected[..., 1:], expected[..., :1]), axis=-1)
            values = np.moveaxis(extended, -1, axis)
        return values

    def __call__(self, next_values: Floats, choices: NDArray[np.uint32]) -> Floats:
        """Return this round's values, and write the index of each state's best set to `choices`."""
        expected = self._expected_values(next_values)
        best = np.full(choices.shape, -np.inf)
        for index, (reward, states, outcomes) in enumerate(self._actions):
            action_values = reward + expected[outcomes]
            choices[states][action_values > best[states]] = index
            np.maximum(best[states], action_values, out=best[states])
        return best


def _state_shape(task: Task, arms: Ints) -> list[int]:
    """Return each arm's number of states, which is its longest delay, or the horizon if that is shorter."""
    return list(np.minimum(task.instance.min_age[arms], task.horizon or NEVER).tolist())


def _expectation_entries(shape: list[int]) -> int:
    """Return the size of the table of expected values, which is the largest array of a sweep."""
    return math.prod(length + 1 for length in shape)


def value_iteration_fits(task: Task) -> bool:
    """Whether the values and the choices fit in the task's memory."""
    arms = useful_arms(task.instance)
    if len(arms) > _MAX_ARMS:
        return False
    shape = _state_shape(task, arms)
    stored_rounds = task.horizon or 1
    value_bytes = _BYTES_PER_ENTRY * _expectation_entries(shape)
    choice_bytes = _BYTES_PER_CHOICE * math.prod(shape) * stored_rounds
    return value_bytes + choice_bytes <= task.memory_limit * MEGABYTE


def _has_converged(lower: float, upper: float, values: Floats) -> bool:
    """Whether two bounds on the long-run reward agree, up to the rounding error of the states' values."""
    rounding_error = tolerances.VALUE_ITERATION_VALUE_ERROR * float(np.abs(values).max())
    return upper - lower <= tolerances.VALUE_ITERATION_GAP * upper + rounding_error


def optimal_decisions(task: Task, work: float = math.inf) -> Decisions | None:
    """Return the optimal policy, or None if it needs more than the task's memory or time, or than `work`."""
    instance, horizon, clock = task.instance, task.horizon, task.clock
    if not value_iteration_fits(task):
        return None
    arms = useful_arms(instance)
    shape = _state_shape(task, arms)
    operation_budget = work * _OPERATIONS_PER_WORK_UNIT
    max_sets = int(min(MAX_LISTED_SETS, operation_budget / _BUDGET_PER_LISTED_SET))
    sets = instance.constraint.feasible_sets(arms.tolist(), max_sets)
    if sets is None:
        return None
    operations_per_arm = (_expectation_entries(shape) + _OVERHEAD_ENTRIES) * _OPERATIONS_PER_ENTRY
    sweep_operations = operations_per_arm * len(arms) + _OPERATIONS_PER_SET * len(sets)
    expected_sweeps = horizon or _EXPECTED_SWEEPS
    if sweep_operations * expected_sweeps > operation_budget:
        return None
    sweep_ns = WORK_UNIT_NS * sweep_operations / _OPERATIONS_PER_WORK_UNIT

    backup = _BellmanBackup(instance, arms.tolist(), sets, shape)
    values = np.zeros(shape)
    choices = np.zeros((horizon or 1, *shape), np.uint32)
    clock.report(f"optimal policy over {values.size:,} states")
    if horizon:
        for t in reversed(range(horizon)):
            if clock.expired:
                return None
            values = backup(values, choices[t])
            clock.count(sweep_ns)
        optimum = float(values.flat[0])  # The first state is the start, in which all arms are free.
        return Decisions(optimum, optimum, arms, sets, choices)

    max_sweeps = int(min(_MAX_SWEEPS, _OVERRUN_FACTOR * operation_budget / sweep_operations))
    for _ in range(max_sweeps):
        change = backup(values, choices[0]) - values
        clock.count(sweep_ns)
        # The least and the greatest change bracket both the optimum and the reward of the chosen policy.
        lower, upper = float(change.min()), float(change.max())
        if _has_converged(lower, upper, values):
            return Decisions(lower, upper, arms, sets, choices, values)
        if clock.expired:
            break
        values += _DAMPING * (change - change.flat[0])  # The values stay relative to that of the start.
    return None
