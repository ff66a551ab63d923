"""Index policies, which play the feasible set of free arms that has the greatest total *index*, or weight.

An arm is *free* if no earlier play still blocks it. With fixed delays, an index policy gives one schedule.
With random delays it gives none, so the answer is an `IndexPolicy`, which the user runs round by round. Its
value is exact if its Markov chain has few enough states, and is otherwise simulated. See `markov`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64, kernel
from planning.model.canonical_order import is_built_in
from planning.model.instance import Instance
from planning.model.problems import instance_of
from planning.model.solver_protocol import Outcome, Task
from planning.runtime.native import ADD, Handle, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.markov.chain import reachable_chain
from planning.schedulers.markov.chain_value import chain_value
from planning.schedulers.markov.choices import Choice, ChoiceTable
from planning.schedulers.markov.live import free_positions
from planning.schedulers.markov.process import Process, State
from planning.schedulers.markov.simulation import RUNS_BEFORE_STOPPING, estimate, plan_runs
from planning.schedulers.playing.choice import RoundChooser, choice_cost, choose, round_chooser
from planning.schedulers.playing.following import follow_rule
from planning.schedulers.playing.rollout import PriorityRule

#: The nanoseconds to spend on valuing one policy. They limit the work on its chain, or else set its runs.
_VALUATION_NS = 4e8
#: The share of that time for listing the chain's states. It is small, as it is lost if they are too many.
_LISTING_SHARE = 0.25
#: Estimated nanoseconds to call the compiled choice from Python.
_CALL_NS = 10_000
#: Estimated nanoseconds of fixed cost for one simulated round.
_ROUND_NS = 30
#: Estimated nanoseconds for each arm in a simulated round, apart from the choice of arms.
_ARM_NS = 2
#: Runs are not made longer than this many rounds just to allow a full burn-in.
_MAX_ROUNDS_FOR_SETTLING = 2e5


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
        if stop_flag[0] and run >= RUNS_BEFORE_STOPPING:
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
    return np.array(free_positions(instance, available), np.int64)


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


def exact_index_policy(task: Task, index: Floats) -> Outcome | None:
    """The policy with its exact value, or None if its states are too many."""
    instance = task.instance
    if not is_built_in(instance):  # A user's oracle may choose at random.
        return None
    index = np.array(index, np.float64)
    budget_ns = task.simulation * _VALUATION_NS
    chosen = np.empty(instance.size, np.int64)
    with round_chooser(instance) as chooser:

        def ask(state: State) -> Choice:
            arms = np.array(state.free, np.int64)
            count = choose(chooser, chooser.function, arms, index[arms], len(arms), chosen)
            return ((tuple(sorted(arms[chosen[:count]].tolist())), 1.0),)

        table = ChoiceTable(Process(instance, task.horizon), ask)
        choice_ns = _CALL_NS + instance.size * choice_cost(instance)
        chain = reachable_chain(table, task.clock, _LISTING_SHARE * budget_ns, choice_ns)
    value = chain_value(chain, task.horizon, task.clock, budget_ns) if chain else None
    return None if value is None else Outcome(policy=IndexPolicy(instance, index), value=value)


def simulate_index_policy(task: Task, index: Floats, trial: int = 0) -> Outcome:
    """The policy with its estimated value and standard error. Different trials are independent."""
    instance = task.instance
    # About half of the arms are taken to be free in a round.
    round_ns = _ROUND_NS + instance.size * (_ARM_NS + choice_cost(instance) / 2)
    # `task.simulation` is a factor on the usual budget, and is 1 by default.
    budget_rounds = task.simulation * _VALUATION_NS / round_ns
    # With a random delay, `min_age` is its longest value.
    plan = plan_runs(task.horizon, int(instance.min_age.max()), budget_rounds, _MAX_ROUNDS_FOR_SETTLING)
    totals = np.zeros(plan.runs)
    index = np.array(index, np.float64)
    # These arms block, so `instance.pay` has one column: the reward of each arm.
    settings = _RunSettings(index, instance.pay.flatten(), DelayTable.of(instance), plan.burn_in, plan.rounds)
    task.clock.report("simulating the policy")
    with round_chooser(instance) as chooser:
        stream = new_stream(task.seed, trial)
        runs = task.clock.run(
            lambda: _simulate_runs(chooser, chooser.function, settings, stream, totals, task.clock.flag)
        )
    return replace(estimate(task, plan, totals[:runs]), policy=IndexPolicy(instance, index))


def follow_index(task: Task, table: Floats) -> Outcome:
    """Follow the indices in `table`, which has the shape of `instance.pay`: arms × ages.

    The outcome holds a schedule, or a policy if delays are random.
    """
    if task.instance.random:  # Only blocking arms have random delays, and their table has one column.
        return exact_index_policy(task, table[:, 0]) or simulate_index_policy(task, table[:, 0])
    return follow_rule(task, PriorityRule(table))
