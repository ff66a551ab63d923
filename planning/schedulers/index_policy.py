"""Index policies, which play the feasible set of free arms that has the greatest total *index*, or weight.

An arm is *free* if no earlier play still blocks it. With fixed delays, an index policy gives one schedule.
With random delays it gives none, so the answer is an `IndexPolicy`, which the user runs round by round. Its
value is then estimated by Monte Carlo simulation, as the mean of independent *runs*. To estimate the long-run
value, each run discards its first rounds, the *burn-in*.
"""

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
from planning.schedulers.playing.following import follow_rule
from planning.schedulers.playing.rollout import PriorityRule

#: The nanoseconds to spend on valuing one policy. They set the number and the length of its runs.
_SIMULATION_NS = 4e8
#: Estimated nanoseconds of fixed cost for one simulated round.
_ROUND_NS = 30
#: Estimated nanoseconds for each arm in a simulated round, apart from the choice of arms.
_ARM_NS = 2
#: The process is taken to settle into its steady state within this many times the longest delay.
_SETTLING_DELAYS = 30
#: A run's measured rounds are at least this many times its burn-in.
_RUN_TO_BURN_IN_RATIO = 4
#: If the burn-in is shorter than the settling time by more than this factor, the value is only a guess.
_MAX_BURN_IN_SHORTFALL = 10
#: Runs are not made longer than this many rounds just to allow a full burn-in.
_MAX_ROUNDS_FOR_SETTLING = 2e5
#: In the long run, a budget that allows longer runs than settling needs is divided among this many.
_USUAL_RUNS = 64
#: The fewest runs that are planned, whatever the budget.
_MIN_RUNS = 30
#: The most runs that are planned, whatever the budget.
_MAX_RUNS = 100_000
#: This many runs are completed even if time is up, so that there is a standard error.
_RUNS_BEFORE_STOPPING = 4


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
    entry = delays.starts[arm]
    while entry + 1 < delays.starts[arm + 1] and delays.cumulative[entry] <= quantile:
        entry += 1
    return int(delays.values[entry])


class _RunSettings(NamedTuple):
    """What each run simulates."""

    index_of_arm: Floats
    reward_of_arm: Floats
    delays: DelayTable
    #: The rounds that are played before rewards start to count.
    burn_in: int
    #: The rounds whose rewards count.
    rounds: int


@kernel
def _simulate_runs(
    chooser: RoundChooser,
    function: Handle | None,
    settings: _RunSettings,
    stream: Stream,
    totals: Floats,
    stop_flag: Ints,
) -> int:
    """Fill `totals` with each run's reward, until `stop_flag[0]` is set. Return the number of runs made.

    `function` must be `chooser.function`. It is passed apart because Numba removes an `is None` branch only
    for a direct argument.
    """
    index_of_arm, reward_of_arm, delays, burn_in, rounds = settings
    arm_count = len(index_of_arm)
    candidates = np.empty(arm_count, np.int64)
    weights = np.empty(arm_count)
    chosen = np.empty(arm_count, np.int64)
    for run in range(len(totals)):
        if stop_flag[0] and run >= _RUNS_BEFORE_STOPPING:
            return run
        free_from = np.zeros(arm_count, np.int64)
        total = 0.0
        for t in range(burn_in + rounds):
            count = int64(0)
            for arm in range(arm_count):
                if free_from[arm] <= t:
                    candidates[count] = arm
                    weights[count] = index_of_arm[arm]
                    count += 1
            chosen_count = choose(chooser, function, candidates, weights, count, chosen)
            chooser.state[:] = 0  # A set function's value is summed from marginals, from the empty set on.
            for j in range(chosen_count):
                arm = candidates[chosen[j]]
                free_from[arm] = t + delay_at(delays, arm, uniform(stream, 0))
                if t >= burn_in:
                    if function is None:
                        total += reward_of_arm[arm]
                    else:
                        total += function_step(function, chooser.state, arm, int64(ADD))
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
        """Load a pickle. One in the first file format holds a problem in place of the instance."""
        instance = state.get("instance") or instance_of(state["problem"])
        vars(self).update(instance=instance, index=state["index"])

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        arms = positions_of(self.instance, available)
        chosen = np.empty(self.instance.size, np.int64)
        with round_chooser(self.instance) as chooser:
            count = choose(chooser, chooser.function, arms, self.index[arms], len(arms), chosen)
        return [self.instance.names[arm] for arm in sorted(arms[chosen[:count]])]

    def reset(self) -> None:
        """Does nothing, as the policy has no memory."""


def _run_length(task: Task, budget_rounds: float) -> tuple[int, int, bool]:
    """A run's burn-in, its measured rounds, and whether it is far too short to reach the steady state."""
    if task.horizon:
        return 0, task.horizon, False
    # With a random delay, `min_age` is its longest value.
    settling_rounds = _SETTLING_DELAYS * int(task.instance.min_age.max())
    needed_rounds = min(_RUN_TO_BURN_IN_RATIO * settling_rounds, _MAX_ROUNDS_FOR_SETTLING)
    rounds = int(max(needed_rounds, budget_rounds / _USUAL_RUNS))
    burn_in = min(settling_rounds, rounds // _RUN_TO_BURN_IN_RATIO)
    if burn_in < settling_rounds / _MAX_BURN_IN_SHORTFALL:
        return 0, rounds, True
    return burn_in, rounds, False


def simulate_index_policy(task: Task, index: Floats, trial: int = 0) -> Outcome:
    """The policy with its estimated value and standard error. Different trials are independent."""
    instance = task.instance
    # About half of the arms are taken to be free in a round.
    round_ns = _ROUND_NS + instance.size * (_ARM_NS + choice_cost(instance) / 2)
    # `task.simulation` is a factor on the usual budget, and is 1 by default.
    budget_rounds = task.simulation * _SIMULATION_NS / round_ns
    burn_in, rounds, too_short = _run_length(task, budget_rounds)
    totals = np.zeros(int(np.clip(budget_rounds / (rounds + burn_in), _MIN_RUNS, _MAX_RUNS)))
    index = np.array(index, np.float64)
    # These arms block, so `instance.pay` has one column: the reward of each arm.
    settings = _RunSettings(index, instance.pay.flatten(), DelayTable.of(instance), burn_in, rounds)
    task.clock.report("simulating the policy")
    with round_chooser(instance) as chooser:
        stream = new_stream(task.seed, trial)
        runs = task.clock.run(
            lambda: _simulate_runs(chooser, chooser.function, settings, stream, totals, task.clock.flag)
        )
    values = totals[:runs] if task.horizon else totals[:runs] / rounds
    mean = float(values.mean())
    # Runs that all agree may have missed a rare delay, so the error has a floor of one round's share.
    error = max(float(values.std(ddof=1)) / math.sqrt(runs), abs(mean) / runs / rounds)
    notes: tuple[str, ...] = ()
    if too_short:
        error = max(error, float(instance.best_payoffs.sum()) / rounds, abs(mean))
        notes = ("the longest delay is too long to simulate to its long run, so the value is a guess",)
    return Outcome(policy=IndexPolicy(instance, index), value=mean, standard_error=error, notes=notes)


def follow_index(task: Task, table: Floats) -> Outcome:
    """Follow the indices in `table`, which has the shape of `instance.pay`: arms × ages.

    The outcome holds a schedule, or a policy if delays are random.
    """
    if task.instance.random:  # Only blocking arms have random delays, and their table has one column.
        return simulate_index_policy(task, table[:, 0])
    return follow_rule(task, PriorityRule(table))
