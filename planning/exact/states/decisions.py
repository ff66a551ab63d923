"""The optimal online policy under random delays: value iteration over every combination of ages.

An arm's state is 0 if it is free, and else the rounds since its play. Arms recover independently,
so an expectation is taken one axis at a time, and no transition matrix is built.
"""

import math
from dataclasses import dataclass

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

#: The array operations in one unit of work.
_OPERATIONS = 6e8
#: Each arm is an axis of the arrays, and at least doubles their size.
_MOST_ARMS = 30
#: The working memory for each cell of the values.
_CELL_BYTES = 48
#: For each arm, a sweep makes so many operations on each cell, and its calls cost as much as so many cells.
_CALL_CELLS, _CELL_OPERATIONS = 10_000, 4
#: The operations that must be allowed for each set that is listed, and those that a set adds to a sweep.
_LISTING_OPERATIONS, _SET_OPERATIONS = 1e6, 4000
#: The sweeps that the long run is expected to take, and the most that it may.
_USUAL_SWEEPS, _MOST_SWEEPS = 200, 1e6
#: Once they are begun, those sweeps may take so many times the work allowed.
_OVERRUN = 5
#: The share of its change that a sweep applies. With all of it, a periodic chain would not settle.
_DAMPING = 0.75


@dataclass(frozen=True, eq=False)
class Decisions:
    """The policy plays `sets[choices[t][state]]` in round t, or `choices[0]` always without a horizon."""

    value: float
    bound: float
    arms: Ints
    sets: list[tuple[int, ...]]
    choices: NDArray[np.uint32]
    #: In the long run, each state's value, which proves the bound.
    values: Floats | None = None


def _hazards(law: DelayLaw, longest: int) -> Floats:
    """For ages 1..longest, the chance that the delay ends there, given that it has lasted."""
    chances = np.zeros(longest)
    np.add.at(chances, np.minimum(law.values, longest) - 1, law.probabilities)
    return chances / np.cumsum(chances[::-1])[::-1]


class _Backup:
    def __init__(
        self, instance: Instance, arms: list[int], sets: list[tuple[int, ...]], shape: list[int]
    ) -> None:
        self._hazards = [_hazards(instance.law(arm), size) for arm, size in zip(arms, shape, strict=True)]
        self._moves = [
            (
                instance.function.value(chosen)
                if instance.function
                else math.fsum(instance.pay[list(chosen), 0]),
                tuple(slice(0, 1) if arm in chosen else slice(None) for arm in arms),
                tuple(slice(-1, None) if arm in chosen else slice(0, -1) for arm in arms),
            )
            for chosen in sets
        ]

    def __call__(self, values: Floats, choices: NDArray[np.uint32]) -> Floats:
        # Along each axis: the arm left alone in each state, then the arm played.
        for axis, hazards in enumerate(self._hazards):
            now = np.moveaxis(values, axis, -1)
            aged = hazards * now[..., :1] + (1 - hazards) * np.roll(now, -1, axis=-1)
            values = np.moveaxis(
                np.concatenate((now[..., :1], aged[..., 1:], aged[..., :1]), axis=-1), -1, axis
            )
        best = np.full(choices.shape, -np.inf)
        for index, (reward, before, after) in enumerate(self._moves):
            option = reward + values[after]
            choices[before][option > best[before]] = index
            np.maximum(best[before], option, out=best[before])
        return best


def _shape(task: Task, arms: Ints) -> list[int]:
    return list(np.minimum(task.instance.min_age[arms], task.horizon or NEVER).tolist())


def value_iteration_fits(task: Task) -> bool:
    """Whether the values and the choices fit in the task's memory."""
    if len(arms := useful_arms(task.instance)) > _MOST_ARMS:
        return False
    shape = _shape(task, arms)
    cells = math.prod(size + 1 for size in shape)
    return _CELL_BYTES * cells + 4 * math.prod(shape) * (task.horizon or 1) <= task.memory_limit * MEGABYTE


def optimal_decisions(task: Task, work: float = math.inf) -> Decisions | None:
    """None if the states need more than the task's memory or `work`, or if time ends a horizon early."""
    instance, horizon = task.instance, task.horizon
    if not value_iteration_fits(task):
        return None
    arms = useful_arms(instance)
    shape = _shape(task, arms)
    cells = math.prod(size + 1 for size in shape)
    cost, work = (cells + _CALL_CELLS) * _CELL_OPERATIONS * len(arms), work * _OPERATIONS
    sets = instance.constraint.feasible_sets(
        arms.tolist(), int(min(MAX_LISTED_SETS, work / _LISTING_OPERATIONS))
    )
    if sets is None or (cost := cost + _SET_OPERATIONS * len(sets)) * (horizon or _USUAL_SWEEPS) > work:
        return None
    backup, values = _Backup(instance, arms.tolist(), sets, shape), np.zeros(shape)
    choices = np.zeros((horizon or 1, *shape), np.uint32)
    task.clock.report(f"optimal policy over {values.size:,} states")
    if horizon:
        for t in reversed(range(horizon)):
            if task.clock.expired:
                return None
            values = backup(values, choices[t])
            task.clock.count(WORK_UNIT_NS * cost / _OPERATIONS)
        return Decisions(float(values.flat[0]), float(values.flat[0]), arms, sets, choices)
    # The least and greatest change bracket both the optimum and the chosen policy's own value.
    for _ in range(int(min(_MOST_SWEEPS, _OVERRUN * work / cost))):
        change = backup(values, choices[0]) - values
        task.clock.count(WORK_UNIT_NS * cost / _OPERATIONS)
        low, high = float(change.min()), float(change.max())
        if (
            high - low
            <= tolerances.VALUE_ITERATION_GAP * high
            + tolerances.VALUE_ITERATION_VALUE_ERROR * float(np.abs(values).max())
        ):
            return Decisions(low, high, arms, sets, choices, values)
        if task.clock.expired:
            break
        values += _DAMPING * (change - change.flat[0])
    return None
