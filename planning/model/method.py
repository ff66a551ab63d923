"""How a method is declared, what it is given and what it hands back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from planning.model.clock import Clock
from planning.model.limits import DEFAULT_MEMORY_MB
from planning.model.problems import Problem
from planning.model.result import Bound, Guarantee, Policy
from planning.model.schedule import Schedule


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


@dataclass(frozen=True)
class Outcome:
    """A method's answer, before it is evaluated: a schedule, or else a policy and its expected value."""

    schedule: Schedule | None = None
    policy: Policy | None = None
    value: float | None = None
    standard_error: float | None = None
    #: A true bound that the method proved on its way.
    bound: Bound | None = None
    #: A bound on cycles of the requested period alone.
    period_bound: float | None = None
    #: The method's own cycle was too long, and was cut short.
    truncated: bool = False
    #: A solver stopped at a limit of its own.
    stopped: bool = False
    notes: tuple[str, ...] = ()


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
