"""Adapts a policy that a user wrote, so that it serves as a planning method.

A user's policy is either a *rule*, a function `rule(problem, state)` that may also take `rng`, or a
*stepper*, an object with `step(available)` and `reset()`, or the class of one. A stepper may remember the
past, so it is simulated. A rule gets an exact value where its states can be listed.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.methods.request import OrderedPolicy, Request
from planning.model.limits import MAX_DELAY
from planning.model.problems import Problem, instance_of
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome, Task
from planning.runtime.clock import Clock
from planning.runtime.user_code import PACKAGES, Signature, name_of, no_exact_mean_note
from planning.schedulers.markov.chain import Chain, reachable_chain
from planning.schedulers.markov.chain_value import chain_value
from planning.schedulers.markov.live import LivePolicy
from planning.schedulers.markov.path import cycle_of, path_over_horizon
from planning.schedulers.markov.process import HiddenMemoryError, IllegalPlayError, Process, State
from planning.schedulers.markov.simulation import simulated_value

R = TypeVar("R")

#: The nanoseconds that listing a rule's states may take, and again solving their chain.
_CHAIN_NS = 2e9
#: That budget shrinks with the task's simulation, but not below this share, which the shortest one costs.
_LEAST_CHAIN_SHARE = 0.1
#: The share of the time allowed for a user's function after which a chain or a simulation is cut short.
_CALL_TIME_SHARE = 0.5
#: Estimated nanoseconds for a step of a built-in method's `result.policy`, which calls NumPy many times.
_RESULT_POLICY_NS = 50_000


def is_stepper(given: Any) -> bool:
    """Whether this is an object with `step` and `reset`, or the class of one."""
    return callable(getattr(given, "step", None)) and callable(getattr(given, "reset", None))


def is_rule(given: Any) -> bool:
    """Whether this is a function that is marked as a policy, or whose second parameter is called `state`."""
    if not callable(given) or isinstance(given, type):
        return False
    mark = getattr(given, "policy", None)
    if isinstance(mark, int):
        return bool(mark)
    try:
        return list(inspect.signature(given).parameters)[1:2] == ["state"]
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False


def _label_of(given: Any) -> str:
    """The name of a function or a class, or else that of a user's own object's class."""
    if hasattr(given, "__name__") or not is_stepper(given):
        return name_of(given)
    is_users_class = type(given).__module__.partition(".")[0] not in PACKAGES
    return type(given).__name__ if is_users_class else "policy"


def _next_generator(rng: "np.random.Generator") -> "np.random.Generator":
    return np.random.default_rng(rng.integers(np.iinfo(np.int64).max))


class _RuleChooser:
    """A rule, bound to a problem and, if it takes one, to a generator."""

    _has_played = False

    def __init__(self, rule: Callable[..., Any], problem: Problem, seed: int | None) -> None:
        self._rule = rule
        self._problem = problem
        self._keywords = {} if seed is None else {"rng": np.random.default_rng(seed)}

    @property
    def rule(self) -> Callable[..., Any]:
        return self._rule

    def __call__(self, state: State) -> Any:
        self._has_played = True
        return self._rule(self._problem, state, **self._keywords)

    def reset(self) -> None:
        """Give the next run a generator of its own. A rule that only draws from copies never moves one on."""
        if self._keywords and self._has_played:
            self._keywords = {"rng": _next_generator(self._keywords["rng"])}
        self._has_played = False


def rule_of_live_policy(policy: LivePolicy) -> Callable[..., Any] | None:
    """The user's rule that this policy runs, or None if it runs a stepper."""
    return policy.chooser.rule if isinstance(policy.chooser, _RuleChooser) else None


class _StepperChooser:
    """A stepper, bound to a problem. A class that takes `rng` or a seed is built anew for every run."""

    _has_played = False

    def __init__(self, stepper: Any, problem: Problem, horizon: int | None, seed: int) -> None:
        self._problem = problem
        self._horizon = horizon
        self._rng = np.random.default_rng(seed)
        self._constructor = Signature(stepper, "rng") if isinstance(stepper, type) else None
        self._stepper = self._build(self._constructor) if self._constructor else stepper

    def _build(self, constructor: Signature) -> Any:
        seed = int(self._rng.integers(np.iinfo(np.int32).max))  # Every library accepts a seed of this size.
        return constructor.call(self._problem, self._horizon, seed, rng=self._rng)

    def __call__(self, state: State) -> Any:
        self._has_played = True
        names = self._problem.names
        return self._stepper.step([names[arm] for arm in state.free])

    def reset(self) -> None:
        constructor = self._constructor
        if constructor and (constructor.seeded or "rng" in constructor.named):
            if self._has_played:
                self._rng = _next_generator(self._rng)
            self._stepper = self._build(constructor)
        self._has_played = False
        self._stepper.reset()


class UserPolicy:
    """Adapts a rule or a stepper to serve as the `run` of a `Method`. Arms stay in the user's order."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.is_rule = is_rule(function)
        #: The policy's name in results.
        self.label = _label_of(function)
        #: What error messages call the policy.
        self.name = f"the policy {self.label!r}"
        self.takes_rng = self.is_rule and self._checked_takes_rng()
        self._age_cap = 1
        if self.is_rule and hasattr(function, "max_age"):
            self._age_cap = whole_number(function.max_age, f"the max_age of {self.name}", most=MAX_DELAY)

    def _checked_takes_rng(self) -> bool:
        """Whether the rule takes `rng`. Raises InputError if it cannot be called as a rule is."""
        signature = inspect.signature(self.function)
        keywords = {"rng": None} if "rng" in signature.parameters else {}
        try:
            signature.bind("problem", "state", **keywords)
        except TypeError:
            raise InputError(
                f"{self.name} takes {signature}; let it take (problem, state) or (problem, state, rng)"
            ) from None
        return bool(keywords)

    def _process(self, problem: Problem, horizon: int | None) -> Process:
        return Process(instance_of(problem), horizon, self._age_cap)

    def live(self, problem: Problem, horizon: int | None, seed: int) -> LivePolicy:
        """The policy on one problem, to be run round by round."""
        process = self._process(problem, horizon)
        if self.is_rule:
            return LivePolicy(process, _RuleChooser(self.function, problem, seed if self.takes_rng else None))
        return LivePolicy(process, _StepperChooser(self.function, problem, horizon, seed))

    def __call__(self, task: Task) -> Outcome:
        # A `Method` is declared to take any `Task`, but only a `Request` holds the user's problem.
        assert isinstance(task, Request)
        found, notes = self.cycle_or_chain(task)
        if isinstance(found, Schedule):
            if task.max_period and len(found) > task.max_period:
                raise InputError(f"{self.name} has a cycle of {len(found):,} rounds; raise --max-period")
            return Outcome(task.solver_schedule(found), notes=notes)
        if task.instance.quotas:
            raise InputError(
                f"{self.name} gives no single schedule, so its plays cannot be checked against the quotas; "
                "use a function of the state that draws nothing, with a horizon, or drop the quotas"
            )
        value = chain_value(found, task.horizon, task.clock, _chain_budget(task)) if found else None
        if value is None:
            simulated = self._guarded(task, self._simulate)
            return replace(simulated, notes=(*notes, *simulated.notes))
        return Outcome(policy=self.live(task.problem, task.horizon, task.seed), value=value, notes=notes)

    def cycle_or_chain(self, task: Request) -> tuple[Schedule | Chain | None, tuple[str, ...]]:
        """The policy's schedule or its chain, with the arms in the user's order, and notes for the user.

        There is neither if the policy has to be simulated. If its draws are the cause, a note says so.
        """
        return self._guarded(task, self._explore) if self.is_rule else (None, ())

    def _guarded(self, task: Request, work: Callable[[Request], R]) -> R:
        """Do some work that calls the user's code, and that must end within the time for one such call."""
        timed_task = task
        if task.user_call_seconds:
            clock = Clock(_CALL_TIME_SHARE * task.user_call_seconds)
            clock.flag = task.clock.flag
            timed_task = replace(task, clock=clock)

        def call() -> R | IllegalPlayError | HiddenMemoryError:
            try:
                return work(timed_task)
            except (IllegalPlayError, HiddenMemoryError) as error:
                return error  # If it were raised here, it would be reported as the user's own exception.

        answer = task.run_user_code(call, self.name)
        if isinstance(answer, IllegalPlayError | HiddenMemoryError):
            raise answer
        return answer

    def _explore(self, task: Request) -> tuple[Schedule | Chain | None, tuple[str, ...]]:
        process = self._process(task.problem, task.horizon)
        # This import is deferred because it loads NumPy's random generators, which is slow.
        from planning.schedulers.markov.questioning import Questioner

        questioner = Questioner(self.function, task.problem, process, self.name, takes_rng=self.takes_rng)
        table = questioner.table
        found: Schedule | Chain | None = None
        if not task.instance.random:
            horizon, clock = task.horizon, task.clock
            found = path_over_horizon(table, horizon, clock) if horizon else cycle_of(table, clock)
        # A path that was given up without meeting a draw is too long to be a chain, too.
        is_random = task.instance.random or any(len(choice) > 1 for *_, choice in table.entries)
        if found is None and is_random and not task.instance.quotas:
            found = reachable_chain(table, task.clock, _chain_budget(task))
        if not questioner.confirm(task, thorough=found is not None) or questioner.obstacle:
            return None, (no_exact_mean_note(self.name, questioner.obstacle),)
        notes = questioner.notes
        if table.reads_ages and process.cap < task.problem.size and not hasattr(self.function, "max_age"):
            notes += (f"the policy saw ages only up to {process.cap}; to see more, set max_age on it",)
        return found, notes

    def _simulate(self, task: Request) -> Outcome:
        from planning.runtime.reseeding import reseeded  # This loads NumPy's generators, which is slow.

        with reseeded(self.function, task.seed):
            policy = self.live(task.problem, task.horizon, task.seed)
            extra_round_ns = _RESULT_POLICY_NS if isinstance(self.function, OrderedPolicy) else 0
            return replace(simulated_value(task, policy, extra_round_ns), policy=policy)


def _chain_budget(task: Task) -> float:
    return _CHAIN_NS * max(task.simulation, _LEAST_CHAIN_SHARE)
