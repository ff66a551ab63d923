"""Index policies under random delays: run step by step, and valued by simulation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64, kernel
from planning.model.inputs.fields import position
from planning.model.instance import Instance
from planning.model.problems import instance_of
from planning.model.solver_protocol import Outcome, Task
from planning.runtime.native import ADD, Handle, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import RoundChooser, choice_cost, choose, round_chooser
from planning.schedulers.playing.rollout import PriorityRule, follow

#: The work for valuing one policy, which sets the number and the length of its runs.
_SIMULATION_NANOSECONDS = 4e8
#: A simulated round, and an arm's part in it beside the choice.
_ROUND_NS, _ARM_NS = 30, 2
#: The ages are taken to settle within so many of the longest delay.
_SETTLING_DELAYS = 30
#: In the long run, settling asks for no more rounds than this; spare budget is spread over so many runs.
_MOST_SETTLING_ROUNDS, _USUAL_RUNS = 2e5, 64
#: The fewest and the most runs, whatever the budget.
_LEAST_RUNS, _MOST_RUNS = 30, 100_000


class DelayTable(NamedTuple):
    """Arm i's possible delays are values[starts[i]:starts[i + 1]], with cumulative probabilities."""

    starts: Ints
    values: Ints
    cumulative: Floats

    @classmethod
    def of(cls, instance: Instance) -> "DelayTable":
        laws = [instance.law(arm) for arm in range(instance.size)]
        return cls(
            np.cumsum([0, *(len(law.values) for law in laws)]),
            np.concatenate([law.values for law in laws]),
            np.concatenate([np.cumsum(law.probabilities) for law in laws]),
        )


@inlined
def delay_at(delays: DelayTable, arm: int, quantile: float) -> int:
    """The arm's delay at a quantile in [0, 1)."""
    at = delays.starts[arm]
    while at + 1 < delays.starts[arm + 1] and delays.cumulative[at] <= quantile:
        at += 1
    return int(delays.values[at])


@kernel
def _simulate(
    how: RoundChooser,
    function: Handle | None,
    index: Floats,
    rewards: Floats,
    delays: DelayTable,
    stream: Stream,
    skipped: int,
    rounds: int,
    totals: Floats,
    flag: Ints,
) -> int:
    size = len(index)
    arms, weights, out = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
    for run in range(len(totals)):
        if flag[0] and run >= 4:
            return run
        ready, total = np.zeros(size, np.int64), 0.0
        for t in range(-skipped, rounds):
            count = int64(0)
            for arm in range(size):
                if ready[arm] <= t + skipped:
                    arms[count], weights[count] = arm, index[arm]
                    count += 1
            chosen = choose(how, function, arms, weights, count, out)
            how.state[:] = 0
            for j in range(chosen):
                arm = arms[out[j]]
                ready[arm] = t + skipped + delay_at(delays, arm, uniform(stream, 0))
                if t >= 0:
                    total += (
                        rewards[arm]
                        if function is None
                        else function_step(function, how.state, arm, int64(ADD))
                    )
        totals[run] = total
    return len(totals)


def positions_of(instance: Instance, available: Iterable[str]) -> Ints:
    """The positions of arms that a user names, in rising order."""
    names = [available] if isinstance(available, str) else available
    return np.array(
        sorted({position(name, instance.positions, "the list of free arms") for name in names}), np.int64
    )


@dataclass(frozen=True, eq=False)
class IndexPolicy:
    """Plays the best set of the free arms under a fixed weight per arm."""

    instance: Instance
    index: Floats = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 holds a problem."""
        vars(self).update(
            instance=state.get("instance") or instance_of(state["problem"]), index=state["index"]
        )

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        arms, out = positions_of(self.instance, available), np.empty(self.instance.size, np.int64)
        with round_chooser(self.instance) as how:
            size = choose(how, how.function, arms, self.index[arms], len(arms), out)
        return [self.instance.names[arm] for arm in sorted(arms[out[:size]])]

    def reset(self) -> None:
        """Does nothing, as the policy has no memory."""


def simulated(task: Task, index: Floats, trial: int = 0) -> Outcome:
    """The policy with its mean reward and standard error. Each `trial` has random numbers of its own."""
    instance = task.instance
    cost = choice_cost(instance)
    budget = task.simulation * _SIMULATION_NANOSECONDS / (_ROUND_NS + instance.size * (_ARM_NS + cost / 2))
    settling = _SETTLING_DELAYS * int(instance.min_age.max())
    rounds = task.horizon or int(max(min(4 * settling, _MOST_SETTLING_ROUNDS), budget / _USUAL_RUNS))
    unsettled = not task.horizon and rounds // 4 < settling / 10
    skipped = 0 if task.horizon or unsettled else min(settling, rounds // 4)
    totals = np.zeros(int(np.clip(budget / (rounds + skipped), _LEAST_RUNS, _MOST_RUNS)))
    state = (np.array(index, np.float64), instance.pay.flatten(), DelayTable.of(instance))
    task.clock.report("simulating the policy")
    with round_chooser(instance) as how:
        stream = new_stream(task.seed, trial)
        runs = task.clock.run(
            lambda: _simulate(how, how.function, *state, stream, skipped, rounds, totals, task.clock.flag)
        )
    values = totals[:runs] / (1 if task.horizon else rounds)
    # Runs that all agree may have missed a rare delay, so the error is never 0.
    error = max(float(values.std(ddof=1)) / math.sqrt(runs), abs(float(values.mean())) / runs / rounds)
    if unsettled:
        error = max(error, float(instance.best_payoffs.sum()) / rounds, abs(float(values.mean())))
    notes = (
        "the longest delay is too long to simulate to its long run, so the value is a guess",
    ) * unsettled
    policy = IndexPolicy(instance, state[0])
    return Outcome(policy=policy, value=float(values.mean()), standard_error=error, notes=notes)


def follow_index(task: Task, table: Floats) -> Outcome:
    """An index rule as a schedule, or as a policy if delays are random."""
    return simulated(task, table[:, 0]) if task.instance.random else follow(task, PriorityRule(table))
