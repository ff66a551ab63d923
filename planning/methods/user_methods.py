"""Makes a planning method from a scheduler or a policy that a user wrote."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.methods.relaxed_solution import RelaxedSolution
from planning.methods.request import Request
from planning.methods.returned_policies import returned_policy_outcome
from planning.methods.user_policies import UserPolicy, is_rule, is_stepper
from planning.model.evaluate import InfeasibleError, as_schedule
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.inputs.fields import number
from planning.model.limits import MAX_PERIOD
from planning.model.result import Guarantee, Policy, Result
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import RELAXATION_FEATURES
from planning.runtime.user_code import NotListedError, Signature, UserCodeError, name_of
from planning.schedulers.markov.process import HiddenMemoryError

#: A user's function that returns the arms to play in each round. It takes (problem, horizon, seed) or a
#: leading part of those, and perhaps a NumPy generator as the keyword `rng`.
Scheduler = Callable[..., Any]


class UserScheduler:
    """Adapts a user's scheduler to serve as the `run` of a `Method`.

    The built-in methods work on an instance whose arms are reordered. A user's function gets the problem as
    the user stated it, so its answer is checked and then converted to the instance's order.
    """

    def __init__(self, function: Scheduler) -> None:
        self.signature = Signature(function, "rng")
        #: What error messages call the function.
        self.name = f"the scheduler {name_of(function)!r}"
        self.takes_rng = "rng" in self.signature.named

    @property
    def function(self) -> Scheduler:
        return self.signature.function

    def __call__(self, task: Task) -> Outcome:
        # A `Method` is declared to take any `Task`, but only a `Request` holds the user's problem.
        assert isinstance(task, Request)
        answer = self._answer(task, np.random.default_rng(task.seed) if self.takes_rng else None)
        if isinstance(answer, Schedule):
            return Outcome(task.solver_schedule(answer))
        if answer is None:
            return Outcome()
        return returned_policy_outcome(task, answer)

    def _answer(self, task: Request, rng: "np.random.Generator | None") -> Schedule | Policy | None:
        """The schedule or the policy that the function returns, unchecked. A `Result` may hold neither."""

        def call() -> Any:
            try:
                returned = self.signature.call(task.problem, task.horizon, task.seed, rng=rng)
            except AttributeError as error:
                if error.obj is task.horizon and error.name in ("free", "ages", "round"):
                    raise UserCodeError(
                        f"{self.name} reads `{error.name}` from the horizon; if it is a policy, call its "
                        "second parameter `state`, or set its attribute policy = True"
                    ) from None
                raise
            if not isinstance(returned, Iterator):
                return returned
            # An iterator may never end. Reading one round too many is enough to show that it is too long.
            max_rounds = task.horizon or MAX_PERIOD
            return list(islice(returned, max_rounds + 1))

        answer = task.run_user_code(call, self.name)
        if isinstance(answer, Result):
            return _plan_in(task, answer)
        if isinstance(answer, RelaxedSolution):
            raise InputError(
                "the scheduler returned a relaxed solution; round it, as `planning.rounded` does"
            )
        if not isinstance(answer, Iterable):
            raise InputError(f"the scheduler returned {answer!r}; return a list of arms for each round")
        return as_schedule(task.problem, answer)

    def draws(self, task: Task, most: int) -> list[tuple[float, Outcome]] | None:
        """List every outcome of the scheduler's random choices, each with its probability.

        Returns None unless the scheduler takes `rng` and no seed. Raises NotListedError if its draws have
        more than `most` outcomes, or cannot be listed.
        """
        # This import is deferred because it loads NumPy's random generators, which is slow.
        from planning.runtime.listing import outcomes

        assert isinstance(task, Request)
        if not self.takes_rng or self.signature.seeded:
            return None
        # A schedule is costly to compare and to check, so each distinct one gets a number.
        numbers: dict[tuple[bytes, bytes], int] = {}
        distinct: list[Outcome] = []

        def schedule_number(rng: "np.random.Generator") -> int:
            schedule = self._answer(task, rng)
            if not isinstance(schedule, Schedule):
                raise NotListedError("it returns a result without a schedule")
            key = schedule.starts.tobytes(), schedule.arms.tobytes()
            if key not in numbers:
                distinct.append(Outcome(task.solver_schedule(schedule)))
                numbers[key] = len(numbers)
            return numbers[key]

        return [(probability, distinct[index]) for probability, index in outcomes(schedule_number, most)]


def _plan_in(task: Request, result: Result) -> Schedule | Policy | None:
    """The schedule or else the policy in a `Result` that a user's scheduler returned. Its value is ignored.

    A policy must be for the task's problem and horizon. The problems may differ only in `about`, which holds
    free-form notes.
    """
    if result.rounds is not None:
        return as_schedule(task.problem, result.rounds)
    planned_problem = result.problem.replace(about={})
    if result.policy and (planned_problem, result.horizon) != (task.problem.replace(about={}), task.horizon):
        raise InputError(
            "the scheduler returned a policy for another problem or horizon; plan the problem that you are "
            "given"
        )
    return result.policy


def user_code_of(method: Method) -> Any:
    """The user's function or object that a method runs, or None for a built-in method."""
    return method.run.function if isinstance(method.run, UserScheduler | UserPolicy) else None


@contextmanager
def blaming_user_code(method: Method, task: Request) -> Iterator[None]:
    """Re-raise an invalid answer from a user's method as a UserCodeError, which carries the problem."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        if isinstance(error, UserCodeError) or not isinstance(method.run, UserScheduler | UserPolicy):
            raise
        if isinstance(error, HiddenMemoryError):  # Its message names the policy already.
            raise UserCodeError(str(error), task.problem) from error
        raise UserCodeError(f"{method.run.name} gave no valid schedule: {error}", task.problem) from error


def custom_method(
    function: Scheduler | Policy,
    *,
    name: str | None = None,
    ratio: float | None = None,
    additive: float = 0.0,
    randomised: bool = False,
) -> Method:
    """Make a method from a scheduler or a policy of your own, with a name and a claimed guarantee.

    A plain function also works as a method, and may state its claim in the attributes `ratio`, `additive`
    and `randomised`.

    Parameters
    ----------
    function : callable or policy
        Takes `(problem, horizon, seed)` or a leading part of those, and perhaps the keyword `rng`. Returns
        the arms of each round by name or position, a cycle if `horizon` is None; or else a `Result`.
        A policy takes `(problem, state)` instead, and returns the arms of one round; or it is an object with
        `step(available)` and `reset()`.
    name : str, optional
        Its name in results. The default is the function's.
    ratio : float, optional
        Claims that value ≥ ratio · optimum − additive. By default nothing is claimed.
    additive : float, default 0
        The claim's additive term, in the units of the value.
    randomised : bool, default False
        Whether the claim is about the mean over the seed. A function that takes `rng`, a NumPy generator, is
        always randomised, and its mean is exact where its draws can be listed.

    Returns
    -------
    Method
        To give to `plan`, `compare`, `ratios`, `reductions.hunt` or `reductions.prove`. It has the `name`.

    Examples
    --------
    >>> import planning
    >>> def take_turns(problem):
    ...     return [[name] for name in problem.names]
    >>> method = planning.custom_method(take_turns, name="round robin")
    >>> planning.plan(planning.Blocking([3, 1], [2, 2]), method=method)
    <Result round robin: optimal, value 2, bound 2>
    """
    run: UserPolicy | UserScheduler
    if is_rule(function) or is_stepper(function):
        run = UserPolicy(function)
        # A policy's value is already its mean over all draws, so the method does not count as randomised.
        method = Method(name or run.label, "a user's policy", run, CORE | RANDOM | QUOTAS | FACTORS)
    elif callable(function):
        run = UserScheduler(function)
        method = Method(
            name or name_of(function),
            "a user's scheduler",
            run,
            RELAXATION_FEATURES,
            randomised=randomised or run.takes_rng,
            draws=run.draws,
        )
    else:
        raise InputError(
            f"the method is {function!r}; give a name or a function, or an object with step() and reset()"
        )
    # These calls raise InputError unless the claim consists of valid numbers.
    number(ratio or 0, f"the ratio that {name_of(function)!r} claims")
    number(additive, f"the additive term that {name_of(function)!r} claims")
    if ratio is None:
        return replace(method, guarantee=partial(_constant, None))
    guarantee = Guarantee(ratio, additive, randomised or run.takes_rng, "claimed by its author")
    return replace(method, guarantee=partial(_constant, guarantee), claim=f"{ratio:g}, as claimed")


def _constant(guarantee: Guarantee | None, *_: object) -> Guarantee | None:
    """Return the same guarantee for any instance and horizon. Unlike a lambda, this can be pickled."""
    return guarantee


def user_method(given: Any) -> Method:
    """The method for a user's function, with the claim in its `ratio`, `additive` and `randomised`."""
    claim = {key: getattr(given, key) for key in ("ratio", "additive", "randomised") if hasattr(given, key)}
    return custom_method(given, **claim)
