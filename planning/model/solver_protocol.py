"""How a method is declared, what it is given and what it hands back."""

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
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock


class Charges(NamedTuple):
    """The quotas' `multipliers`, and what they come to: for a play, by arm and perhaps round; and in all."""

    multipliers: Sequence[QuotaPrice]
    per_play: Floats
    #: The sum of multiplier × limit, which is the most that the quotas can collect.
    total: float

    def subtracted_from(self, curves: Curves) -> Curves:
        """The arms' payoffs, net of steady charges."""
        return curves._replace(pay=curves.pay - self.per_play[:, None]) if self.multipliers else curves


class Relaxation(NamedTuple):
    """The papers' relaxation of an instance over a horizon. Its prices guide the searches."""

    instance: Instance
    horizon: int | None
    bound: DualBound
    charges: Charges
    #: What a play earns in it, on average. It sets the scale of the searches' noise.
    typical_payoff: float


@dataclass(frozen=True)
class Task:
    """What a solver is asked. `horizon` is None for the long run; `memory_limit` is in MB."""

    instance: Instance
    horizon: int | None = None
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    max_period: int | None = None
    period: int | None = None
    memory_limit: float = DEFAULT_MEMORY_MB
    solver: str | None = None
    #: Scales the fixed amount of work that the engine does.
    effort: float = 1.0
    #: Scales the simulation that values a policy under random delays.
    simulation: float = 1.0
    #: The optimum, if another method has proved it. A search need not go on past it.
    optimum: float = math.inf
    #: Where the only question is whether this value can be reached, the engine stops once it is ruled out.
    goal: float | None = None
    #: Set by `bounds.relaxation.relaxed`. It goes if the instance or the horizon is replaced.
    relaxation: Relaxation | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "instance", self.instance.for_horizon(self.horizon))
        if self.relaxation and self.relaxation[:2] != (self.instance, self.horizon):
            object.__setattr__(self, "relaxation", None)


@dataclass(frozen=True)
class Outcome:
    """A method's answer, before it is evaluated: a schedule, or else a policy and its expected value.

    Under quotas it may have neither.
    """

    schedule: Schedule | None = None
    policy: Policy | None = None
    value: float | None = None
    standard_error: float | None = None
    #: A true bound that the method proved on its way.
    bound: DualBound | None = None
    #: A bound on cycles of the requested period alone.
    period_bound: float | None = None
    #: The method's own cycle was too long, and was cut at this length.
    cut_at: int | None = None
    #: A solver stopped at a limit of its own.
    stopped: bool = False
    #: The method that found the answer, where one method calls on others.
    method: str | None = None
    notes: tuple[str, ...] = ()
    conflict: Infeasibility | None = None
    #: Nothing reaches the task's goal.
    ruled_out: bool = False


@dataclass(frozen=True)
class Method:
    """A way to plan. `plan`, `compare`, `ratios`, `hunt` and the help all read this declaration."""

    name: str
    summary: str
    run: Callable[[Task], Outcome]
    supports: Features = frozenset()
    needs: tuple[Need, ...] = ()
    guarantee: Callable[[Instance, int | None], Guarantee | None] = lambda instance, horizon: None
    #: The guarantee in words, for the help.
    claim: str = "no guarantee"
    #: The outcome depends on the seed.
    randomised: bool = False
    #: Every outcome with its probability, or None if there are more than the given number.
    draws: Callable[[Task, int], Iterable[tuple[float, Outcome]] | None] = lambda task, most: None
    #: May run for as long as it is allowed to, so `compare` gives it a time limit.
    exhaustive: bool = False
    aliases: tuple[str, ...] = ()

    def refuses(self, task: Task) -> str | None:
        """Why the method does not apply, or None if it does."""
        return refusal_reason(task.instance, task.horizon, self.supports, self.needs)
