"""A policy's value by Monte Carlo simulation, as the mean of independent *runs*.

To estimate the long-run value, each run discards its first rounds, the *burn-in*. The index policies make
their runs in compiled code, and users' policies make them here. Both plan and sum up their runs alike.
"""

import math
import random
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.solver_protocol import Outcome, Task
from planning.schedulers.markov.live import LivePolicy
from planning.schedulers.markov.process import Blocks

#: The process is taken to settle into its steady state within this many times the longest delay.
_SETTLING_DELAYS = 30
#: A run's measured rounds are at least this many times its burn-in.
_RUN_TO_BURN_IN_RATIO = 4
#: If the burn-in is shorter than the settling time by more than this factor, the value is only a guess.
_MAX_BURN_IN_SHORTFALL = 10
#: In the long run, a budget that allows longer runs than settling needs is divided among this many.
_USUAL_RUNS = 64
#: The fewest runs that are planned, whatever the budget.
_MIN_RUNS = 30
#: The most runs that are planned, whatever the budget.
_MAX_RUNS = 100_000
#: This many runs are completed even if time is up, so that there is a standard error.
RUNS_BEFORE_STOPPING = 4

#: The nanoseconds to spend on the runs of a user's policy.
_PYTHON_BUDGET_NS = 1e9
#: Estimated nanoseconds of fixed cost for one round of a user's policy.
_PYTHON_ROUND_NS = 8000
#: Estimated nanoseconds for each arm in such a round.
_PYTHON_ARM_NS = 300
#: Those runs are not made longer than this many rounds just to allow a full burn-in.
_PYTHON_MAX_ROUNDS = 5000
#: A rough estimate, for which the task asks by a small budget, may have runs as short as this.
_ROUGH_ROUNDS = 200


class RunPlan(NamedTuple):
    """How many runs to make, and how long."""

    runs: int
    #: The rounds that are played before rewards start to count.
    burn_in: int
    #: The rounds whose rewards count.
    rounds: int
    #: Whether a run is far too short to reach the steady state.
    too_short: bool = False


def plan_runs(horizon: int | None, longest_delay: int, budget_rounds: float, max_rounds: float) -> RunPlan:
    """Divide a budget of rounds among runs. None is made longer than `max_rounds` just to let it settle."""
    burn_in = 0
    too_short = False
    if horizon:
        rounds = horizon
    else:
        settling_rounds = _SETTLING_DELAYS * longest_delay
        needed_rounds = min(_RUN_TO_BURN_IN_RATIO * settling_rounds, max_rounds)
        rounds = int(max(needed_rounds, budget_rounds / _USUAL_RUNS))
        burn_in = min(settling_rounds, rounds // _RUN_TO_BURN_IN_RATIO)
        too_short = burn_in < settling_rounds / _MAX_BURN_IN_SHORTFALL
        if too_short:
            burn_in = 0
    runs = int(np.clip(budget_rounds / (rounds + burn_in), _MIN_RUNS, _MAX_RUNS))
    return RunPlan(runs, burn_in, rounds, too_short)


def estimate(task: Task, plan: RunPlan, totals: Floats) -> Outcome:
    """The value and its standard error, from the total rewards of the runs that were made."""
    values = totals if task.horizon else totals / plan.rounds
    mean = float(values.mean())
    # Runs that all agree may have missed a rare delay, so the error has a floor of one round's share.
    error = max(float(values.std(ddof=1)) / math.sqrt(len(values)), abs(mean) / len(values) / plan.rounds)
    # A stretch of a long cycle may hold one play of each arm more or less than its share.
    edge_effect = float(task.instance.best_payoffs.sum()) / plan.rounds
    if not task.horizon and not task.instance.random:
        error = max(error, edge_effect)
    notes: tuple[str, ...] = ()
    if plan.too_short:
        error = max(error, edge_effect, abs(mean))
        notes = ("the longest delay is too long to simulate to its long run, so the value is a guess",)
    return Outcome(value=mean, standard_error=error, notes=notes)


def _run_total(policy: LivePolicy, burn_in: int, rounds: int, rng: random.Random) -> float:
    """What one run earns after its burn-in."""
    process = policy.process
    policy.reset()
    blocks = Blocks(process, rng)
    total = 0.0
    for t in range(1, burn_in + rounds + 1):
        ages = policy.ages
        play = policy.play(blocks.free(t))
        blocks.add(play, t)
        if t > burn_in:
            total += process.reward(ages, play, t)
    return total


def simulated_value(task: Task, policy: LivePolicy, extra_round_ns: float = 0) -> Outcome:
    """Estimate the value of a policy whose rounds take so much longer than usual. It is left reset."""
    instance = policy.process.instance
    round_ns = _PYTHON_ROUND_NS + _PYTHON_ARM_NS * instance.size + extra_round_ns
    budget_rounds = task.simulation * _PYTHON_BUDGET_NS / round_ns
    max_rounds = max(task.simulation * _PYTHON_MAX_ROUNDS, _ROUGH_ROUNDS)
    plan = plan_runs(task.horizon, policy.process.cap, budget_rounds, max_rounds)
    if task.simulation < 1:  # The usual least number of runs would take far longer than this budget.
        affordable_runs = int(budget_rounds / (plan.rounds + plan.burn_in))
        plan = plan._replace(runs=max(affordable_runs, RUNS_BEFORE_STOPPING))
    # A text as the seed keeps the delays apart from any generator that the policy seeds with a number.
    rng = random.Random(f"delays {task.seed}")
    task.clock.report("simulating the policy")
    totals: list[float] = []
    while len(totals) < plan.runs and not (task.clock.expired and len(totals) >= RUNS_BEFORE_STOPPING):
        # The burn-in varies, so that the runs of a periodic policy are not all measured in the same phase.
        burn_in = plan.burn_in + rng.randrange(plan.burn_in + 1)
        totals.append(_run_total(policy, burn_in, plan.rounds, rng))
    policy.reset()
    return estimate(task, plan, np.array(totals))
