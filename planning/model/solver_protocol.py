"""The interface of the planning methods: a `Method` takes a `Task` and returns an `Outcome`.

A task either has a *horizon*, a number of rounds whose total reward is maximised, or asks for the *long run*:
a cycle that repeats for ever, valued by its reward per round. A cycle's length is its *period*. A *quota*
limits the plays of some arms over several rounds.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from banditplan_base.arrays import Floats
from planning.model.certificate import DualBound, Infeasibility, QuotaPrice
from planning.model.features import Features, Need, refusal_reason
from planning.model.instance import Instance
from planning.model.limits import DEFAULT_MEMORY_MB
from planning.model.payoffs import Curves
from planning.model.result import Guarantee, Policy
from planning.model.schedule import Batch, Schedule
from planning.runtime.clock import Clock


class Charges(NamedTuple):
    """The quotas in Lagrangian form: each play is charged the multipliers of the quotas that count it."""

    #: The Lagrange multipliers. The sequence is empty if nothing is charged.
    multipliers: Sequence[QuotaPrice]
    #: The total charge on one play: by arm, or by arm and round if the multipliers vary by round.
    per_play: Floats
    #: The sum of multiplier × limit, which a Lagrangian bound adds back.
    total: float

    def subtracted_from(self, curves: Curves) -> Curves:
        """The arms' payoffs less their charges, which must be the same in every round."""
        return curves._replace(pay=curves.pay - self.per_play[:, None]) if self.multipliers else curves


class Relaxation(NamedTuple):
    """The solved LP or concave relaxation of a task. Its dual prices guide the searches."""

    #: The instance that was relaxed.
    instance: Instance
    #: The horizon for which it was relaxed, or None for the long run.
    horizon: int | None
    #: The relaxation's value, with each arm's rate of play and its price.
    bound: DualBound
    #: The quotas' multipliers in the dual solution.
    charges: Charges
    #: The size of an average play's reward in the relaxation, or 1 if that is 0. Searches scale their noise
    #: and their step sizes by it.
    typical_payoff: float


class RelaxedPoint(NamedTuple):
    """A feasible point of the relaxation, which a user has given a method to round. It need not be a vertex.

    Over a horizon, the relaxation lets an arm be played a little more often than a cycle could play it. The
    fields `x` and `long_run_value` leave that excess out, because the rounding theorems are about cycles.
    """

    #: Each arm's plays per round.
    rates: Floats
    #: What the relaxation earns at this point: a total over the horizon, or else per round.
    value: float
    #: The plays per round as arms × age indices, in the shape of `instance.payoffs`, so that blocking arms
    #: have one column. It is feasible in the long run: Σ age · x is at most 1 for each arm.
    x: Floats
    #: What the relaxation earns per round at `x`.
    long_run_value: float
    #: Whether the point is known to be a mix of feasible sets that earns this value, or near enough for the
    #: rounding theorems. A compact relaxation has other points too.
    fits_theorems: bool = True


@dataclass(frozen=True)
class Task:
    """What a method is asked to solve, and within which limits."""

    instance: Instance
    #: The number of rounds, or None for the long run.
    horizon: int | None = None
    #: The seed of every random choice.
    seed: int = 0
    #: The clock that counts the work done and holds the time limit.
    clock: Clock = field(default_factory=Clock)
    #: The longest cycle that the user accepts, in rounds. None leaves that to the method.
    max_period: int | None = None
    #: The length of the cycle that an ILP must plan, in rounds.
    period: int | None = None
    #: The most memory that a state space may take, in MB.
    memory_limit: float = DEFAULT_MEMORY_MB
    #: The name of the ILP solver, or None for the default.
    solver: str | None = None
    #: A factor on the engine's default budget of work.
    effort: float = 1.0
    #: A factor on the work spent simulating a policy to estimate its value under random delays.
    simulation: float = 1.0
    #: The optimum, if another method has proved it. A search need not go on past it.
    optimum: float = math.inf
    #: If this is set, the only question is whether this value can be reached, and the engine stops once a
    #: bound rules it out.
    goal: float | None = None
    #: The relaxation, cached by `planning.relaxation.solve.with_relaxation`. A copy of the task with another
    #: instance or horizon drops it.
    relaxation: Relaxation | None = field(default=None, repr=False)
    #: The point that the method must round, in place of the relaxation's own optimum.
    relaxed: RelaxedPoint | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # The dataclass is frozen, so its fields are set through `object`.
        object.__setattr__(self, "instance", self.instance.for_horizon(self.horizon))
        cached = self.relaxation
        if cached and (cached.instance, cached.horizon) != (self.instance, self.horizon):
            object.__setattr__(self, "relaxation", None)


@dataclass(frozen=True)
class Outcome:
    """A method's answer, before it is evaluated: a schedule, or else a policy and its expected value.

    Under quotas it may have neither.
    """

    #: The plays of the whole horizon, or of one cycle.
    schedule: Schedule | None = None
    #: Under random delays, the rule that chooses among the free arms in each round.
    policy: Policy | None = None
    #: The policy's expected value. A schedule's value comes from the evaluator.
    value: float | None = None
    #: The standard error of `value`, if that was estimated by simulation.
    standard_error: float | None = None
    #: An upper bound on the optimum, if the method proved one.
    bound: DualBound | None = None
    #: An upper bound that holds only for cycles of the task's `period`.
    period_bound: float | None = None
    #: If the method's cycle was too long, the number of rounds to which it was cut. Cutting weakens the
    #: method's guarantee.
    cut_at: int | None = None
    #: Whether the method, or the ILP solver that it called, stopped at a limit before it had finished.
    stopped: bool = False
    #: The method that found the answer, where one method calls on others.
    method: str | None = None
    #: Remarks for the user, which are added to the result's notes.
    notes: tuple[str, ...] = ()
    #: Quotas that are proved impossible to meet together.
    conflict: Infeasibility | None = None
    #: Whether it is proved that no schedule reaches the task's `goal`.
    ruled_out: bool = False
    #: A guarantee that is known to hold for this very outcome. It takes the place of the method's own.
    guarantee: Guarantee | None = None


class RoundLaw(NamedTuple):
    """The distribution of the set that a randomised method plays, where that is the same in every round."""

    #: Each round of this schedule is a set that may be played. A set may be listed more than once.
    sets: Schedule
    probabilities: Floats
    #: The number of the method's outcomes that the distribution sums up.
    outcome_count: int


class Averaging(NamedTuple):
    """Quick ways to a randomised method's mean. Each gives None where it does not apply.

    They must agree with the method's `run` and `draws`, and apply only where its own guarantee covers every
    outcome, so that no cycle is cut.
    """

    #: Gives the distribution of a round's set, if the arms' payoffs do not depend on their ages.
    round_law: Callable[[Task], RoundLaw | None] = lambda task: None
    #: Gives the probabilities and the schedules that `draws` lists, if they are no more than `limit`.
    listed: Callable[[Task, int], tuple[Floats, Batch] | None] = lambda task, limit: None
    #: Gives the schedules that `run` makes with these seeds.
    sampled: Callable[[Task, Sequence[int]], Batch | None] = lambda task, seeds: None


@dataclass(frozen=True)
class Method:
    """A way to plan. `plan`, `compare`, `ratios`, `hunt` and the help all read this declaration."""

    #: The name by which users choose the method.
    name: str
    #: A short description, for the help.
    summary: str
    #: The function that plans.
    run: Callable[[Task], Outcome]
    #: The features that an instance may have. Any other feature makes the method refuse.
    supports: Features = frozenset()
    #: The conditions that a task must meet, such as having a horizon.
    needs: tuple[Need, ...] = ()
    #: Gives the approximation guarantee for an instance and a horizon, or None if there is none.
    guarantee: Callable[[Instance, int | None], Guarantee | None] = lambda instance, horizon: None
    #: The guarantee in words, for the help.
    claim: str = "no guarantee"
    #: Whether the outcome depends on the seed.
    randomised: bool = False
    #: Whether a randomised method still makes no random choice where a round plays at most one arm.
    sure_with_one_play: bool = False
    #: Lists every outcome of a randomised method as (probability, outcome). It gives None if the method
    #: cannot list them, or if there are more than `limit`. A user's method raises NotListedError, to say why.
    draws: Callable[[Task, int], Iterable[tuple[float, Outcome]] | None] = lambda task, limit: None
    #: Whether the method may run for as long as it is allowed to, so that `compare` must limit its time.
    exhaustive: bool = False
    #: Other names by which users may choose the method.
    aliases: tuple[str, ...] = ()
    #: This is set only if the method can round a task's `relaxed` point. It then takes the place of
    #: `guarantee`, and its ratio is of the point's `long_run_value` times the rounds, not of the optimum.
    relaxed_guarantee: Callable[[Instance, int | None, RelaxedPoint], Guarantee | None] | None = None
    #: Ways to find the mean over the method's randomness without one run for each outcome.
    averaging: Averaging = Averaging()  # noqa: RUF009
    #: Whether the method asks for the relaxation. A study then solves that once, ahead of all the runs.
    uses_relaxation: Callable[[Instance], bool] = lambda instance: True

    def refuses(self, task: Task) -> str | None:
        """Why the method does not apply, or None if it does."""
        return refusal_reason(task.instance, task.horizon, self.supports, self.needs)
