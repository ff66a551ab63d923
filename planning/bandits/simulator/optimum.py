"""Plays the optimal policy in the simulator, so that regret can be measured against it.

That policy knows the true means and the distributions of the delays, and earns most in expectation over the
horizon. It is held as a table of the set to play by round and by state. An arm's state is 0 if it is free,
and otherwise the rounds since its last play. With fixed delays the table is a schedule, with a single state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from banditplan_base.jit import kernel
from planning.bandits.environments.world import World, pull, record_marks
from planning.exact.states.decisions import optimal_decisions
from planning.exact.states.optimum import graph_optimum
from planning.methods.planner import plan, value_of
from planning.methods.request import Request
from planning.model.problems import Problem
from planning.model.result import proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome

#: The work allowed for dynamic programming, in units of about a second.
_MAX_WORK = 30.0


class OptimalTable(NamedTuple):
    """The optimal policy, with the arms in the user's order."""

    #: The number of the set to play, as rounds × states.
    choices: NDArray[np.uint32]
    #: The number of a state is the sum over the arms of stride × the arm's own state.
    strides: Ints
    #: Set j is `set_arms[set_starts[j] : set_starts[j + 1]]`.
    set_starts: Ints
    set_arms: Ints

    @classmethod
    def of(cls, choices: NDArray[np.uint32], strides: Ints, sets: Schedule) -> "OptimalTable":
        return cls(choices, strides, sets.starts.copy(), sets.arms.copy())


def _optimal_schedule(task: Request) -> Schedule | None:
    """A schedule that is proved optimal, from the graph of states or else from the method `auto`."""
    optimum = graph_optimum(task, _MAX_WORK)
    if (
        optimum
        and optimum.schedule
        and proves_optimal(value_of(task, Outcome(optimum.schedule)), optimum.bound)
    ):
        return task.user_schedule(optimum.schedule)
    result = plan(task.problem, task.horizon)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.rounds if result.status == "optimal" else None


def optimal_table(problem: Problem, horizon: int) -> OptimalTable:
    """The optimal policy over this horizon. Raises InputError if it is out of reach."""
    task = Request.of(problem, horizon)
    strides = np.zeros(problem.size, np.int64)
    if not problem.random:
        if schedule := _optimal_schedule(task):
            return OptimalTable.of(np.arange(horizon, dtype=np.uint32).reshape(-1, 1), strides, schedule)
    elif decisions := optimal_decisions(task, _MAX_WORK):
        choices = decisions.choices
        strides[task.instance.order[decisions.arms]] = np.array(choices.strides[1:]) // choices.itemsize
        sets = task.user_schedule(Schedule.of(decisions.sets))
        return OptimalTable.of(choices.reshape(horizon, -1), strides, sets)
    raise InputError(
        f"the optimal policy for {problem.size:,} arms over {horizon:,} rounds is out of reach; use fewer "
        "arms, shorter delays or a shorter horizon, or drop --against and read the regret against the bound"
    )


@kernel
def follow_table(table: OptimalTable, world: World) -> None:
    """Play each of the world's runs by the table."""
    last_played = np.zeros(len(table.strides), np.int64)
    for run in range(len(world.earned)):
        next_mark = 0
        for t in range(len(table.choices)):
            state = 0
            for arm in range(len(last_played)):
                if world.free_from[arm, run] > t:
                    state += table.strides[arm] * (t - last_played[arm])
            chosen = np.int64(table.choices[t, state])
            for entry in range(table.set_starts[chosen], table.set_starts[chosen + 1]):
                pull(world, table.set_arms[entry], run, t)
                last_played[table.set_arms[entry]] = t
            next_mark = record_marks(world, run, next_mark, t + 1)
