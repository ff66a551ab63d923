"""How a method is declared, what it is given and what it hands back."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from planning.model.limits import DEFAULT_MEMORY_MB
from planning.model.problems import Problem
from planning.model.result import Bound, Conflict, Guarantee, Policy
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock


@dataclass(frozen=True)
class Task:
    """One request to a method. `horizon` is None for the long run; `memory_limit` is in MB."""

    problem: Problem
    horizon: int | None = None
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    max_period: int | None = None
    period: int | None = None
    memory_limit: float = DEFAULT_MEMORY_MB
    solver: str | None = None
    #: Scales the fixed amount of work that the engine does.
    effort: float = 1.0
    #: The optimum, if another method has proved it. A search need not go on past it.
    optimum: float = math.inf
    #: Where the only question is whether this value can be reached, the engine stops once it is ruled out.
    goal: float | None = None
    #: Work that several steps need, such as the relaxation. Valid for this problem only.
    cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", self.problem._over(self.horizon))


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
    bound: Bound | None = None
    #: A bound on cycles of the requested period alone.
    period_bound: float | None = None
    #: The method's own cycle was too long, and was cut at this length.
    cut_at: int | None = None
    #: A solver stopped at a limit of its own.
    stopped: bool = False
    #: The method that found the answer, where one method calls on others.
    method: str | None = None
    notes: tuple[str, ...] = ()
    conflict: Conflict | None = None
    #: Nothing reaches the task's goal.
    ruled_out: bool = False


class Refusal(Protocol):
    def __call__(self, problem: Problem, horizon: int | None, /) -> str | None:
        """Why the method does not apply, as in "needs fixed delays", or None if it does."""


@dataclass(frozen=True)
class Method:
    """A way to plan. `plan`, `compare`, `ratios`, `hunt` and the help all read this declaration."""

    name: str
    summary: str
    run: Callable[[Task], Outcome]
    refuses: Refusal = lambda problem, horizon: None
    guarantee: Callable[[Problem, int | None], Guarantee | None] = lambda problem, horizon: None
    #: The guarantee in words, for the help.
    claim: str = "no guarantee"
    #: The outcome depends on the seed.
    randomised: bool = False
    #: Every outcome with its probability, or None if there are more than the given number.
    draws: Callable[[Task, int], Iterable[tuple[float, Outcome]] | None] = lambda task, most: None
    #: May run for as long as it is allowed to, so `compare` gives it a time limit.
    exhaustive: bool = False
    aliases: tuple[str, ...] = ()


class Need(NamedTuple):
    """Something that a method needs of a problem and a horizon."""

    words: str
    holds: Callable[[Problem, int | None], bool]


FIXED = Need("fixed delays", lambda problem, _: not problem.random)
ADDITIVE = Need("a blocking or recharging problem", lambda problem, _: problem.additive)
RESTING = Need("a blocking or welfare problem", lambda problem, _: problem.blocks)
BLOCKING = Need("a blocking problem", lambda problem, _: problem.blocks and problem.additive)
WELFARE = Need("a welfare problem", lambda problem, _: not problem.additive)
SLOTS = Need("a limit of k arms per round", lambda problem, _: problem.k is not None)
HORIZON = Need("a horizon", lambda _, horizon: horizon is not None)
RANDOM = Need("random delays", lambda problem, _: problem.random)
HEREDITARY = Need("a hereditary constraint", lambda problem, _: problem.constraint.hereditary)
NO_QUOTAS = Need("a problem without quotas", lambda problem, _: not problem.quotas)
QUOTAS = Need("quotas", lambda problem, _: bool(problem.quotas))
LONG_RUN = Need("no horizon", lambda _, horizon: horizon is None)


def needs(*required: Need) -> Refusal:
    """A refusal that names the first need not met."""
    return lambda problem, horizon: next(
        (f"needs {need.words}" for need in required if not need.holds(problem, horizon)), None
    )
