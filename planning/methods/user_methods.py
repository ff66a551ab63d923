"""Makes a planning method from a scheduler that a user wrote."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError, as_schedule
from planning.model.inputs.fields import number
from planning.model.limits import MAX_PERIOD
from planning.model.result import Guarantee, Result
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import RELAXATION_FEATURES
from planning.runtime.user_code import Signature, UserCodeError, name_of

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

    def __call__(self, task: Task, rng: "np.random.Generator | None" = None) -> Outcome:
        # A `Method` is declared to take any `Task`, but only a `Request` holds the user's problem.
        assert isinstance(task, Request)
        if rng is None and self.takes_rng:
            rng = np.random.default_rng(task.seed)

        def call() -> Any:
            returned = self.signature.call(task.problem, task.horizon, task.seed, rng=rng)
            if not isinstance(returned, Iterator):
                return returned
            # An iterator may never end. Reading one round too many is enough to show that it is too long.
            max_rounds = task.horizon or MAX_PERIOD
            return list(islice(returned, max_rounds + 1))

        answer = task.run_user_code(call, self.name)
        if isinstance(answer, Result):
            return _outcome_from_result(task, answer)
        if not isinstance(answer, Iterable):
            raise InputError(f"the scheduler returned {answer!r}; return a list of arms for each round")
        return Outcome(task.solver_schedule(as_schedule(task.problem, answer)))

    def draws(self, task: Task, most: int) -> list[tuple[float, Outcome]] | None:
        """List every outcome of the scheduler's random choices, each with its probability.

        Returns None unless the scheduler takes `rng` and no seed, and has at most `most` outcomes that can
        be listed.
        """
        # This import is deferred because it loads NumPy's random generators, which is slow.
        from planning.runtime.draws import outcomes

        if not self.takes_rng or self.signature.seeded:
            return None
        return outcomes(partial(self, task), most)


def _outcome_from_result(task: Request, result: Result) -> Outcome:
    """Convert a `Result` that a user's scheduler returned.

    A schedule is evaluated again later, but a policy's value is taken on trust. So a policy must be for the
    task's problem and horizon. The problems may differ only in `about`, which holds free-form notes.
    """
    planned_problem = result.problem.replace(about={})
    if result.policy and (planned_problem, result.horizon) != (task.problem.replace(about={}), task.horizon):
        raise InputError(
            "the scheduler returned a policy for another problem or horizon, so its value would be "
            "false; plan the problem that you are given"
        )
    schedule = None if result.rounds is None else task.solver_schedule(result.rounds)
    return Outcome(schedule, result.policy, result.value, result.standard_error)


@contextmanager
def blaming_user_code(method: Method, task: Request) -> Iterator[None]:
    """Re-raise an invalid answer from a user's scheduler as a UserCodeError, which carries the problem."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        if isinstance(error, UserCodeError) or not isinstance(method.run, UserScheduler):
            raise
        raise UserCodeError(f"{method.run.name} gave no valid schedule: {error}", task.problem) from error


def custom_method(
    function: Scheduler,
    *,
    name: str | None = None,
    ratio: float | None = None,
    additive: float = 0.0,
    randomised: bool = False,
) -> Method:
    """Make a method from a scheduler of your own, with a name and a claimed guarantee.

    A plain function also works as a method, and may state its claim in the attributes `ratio`, `additive`
    and `randomised`.

    Parameters
    ----------
    function : callable
        Takes `(problem, horizon, seed)` or a leading part of those, and perhaps the keyword `rng`. Returns
        the arms of each round by name or position, a cycle if `horizon` is None; or else a `Result`.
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
    scheduler = UserScheduler(function)
    randomised = randomised or scheduler.takes_rng
    # These calls raise InputError unless the claim consists of valid numbers.
    number(ratio or 0, f"the ratio that {name_of(function)!r} claims")
    number(additive, f"the additive term that {name_of(function)!r} claims")
    guarantee = None if ratio is None else Guarantee(ratio, additive, randomised, "claimed by its author")
    return Method(
        name=name or name_of(function),
        summary="a user's scheduler",
        run=scheduler,
        supports=RELAXATION_FEATURES,
        guarantee=partial(_constant, guarantee),
        claim="no guarantee" if ratio is None else f"{ratio:g}, as claimed",
        randomised=randomised,
        draws=scheduler.draws,
    )


def _constant(guarantee: Guarantee | None, *_: object) -> Guarantee | None:
    """Return the same guarantee for any instance and horizon. Unlike a lambda, this can be pickled."""
    return guarantee


def user_method(given: Any) -> Method:
    """The method for a user's function, with the claim in its `ratio`, `additive` and `randomised`."""
    if not callable(given):
        raise InputError(f"the method is {given!r}; give a name or a function")
    claim = {key: getattr(given, key) for key in ("ratio", "additive", "randomised") if hasattr(given, key)}
    return custom_method(given, **claim)
