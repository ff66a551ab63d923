"""Every method by name. A new one is one module, listed here."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.engine.recipes import AUTO, BEAM, EXACT, ONE_ARM
from planning.methods.ilp import ILP
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError, as_schedule
from planning.model.inputs.fields import number
from planning.model.inputs.names import look_up
from planning.model.limits import MAX_PERIOD
from planning.model.result import Guarantee, Result
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import RELAXATION_FEATURES
from planning.runtime.user_code import Signature, UserCodeError, imported, name_of
from planning.schedulers.derandomised import DERANDOMISED
from planning.schedulers.greedy import GREEDY
from planning.schedulers.greedy_per_round import GREEDY_PER_ROUND
from planning.schedulers.independent import INDEPENDENT
from planning.schedulers.interleave import INTERLEAVE, INTERLEAVED_GREEDY, INTERLEAVED_SUBMODULAR
from planning.schedulers.periodic import PERIODIC
from planning.schedulers.priced import PRICED
from planning.schedulers.whittle import WHITTLE

#: A user's scheduler: from a leading part of (problem, horizon, seed), and perhaps `rng`, to arms by round.
Scheduler = Callable[..., Any]

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        AUTO,
        GREEDY,
        GREEDY_PER_ROUND,
        INTERLEAVE,
        INTERLEAVED_GREEDY,
        INTERLEAVED_SUBMODULAR,
        DERANDOMISED,
        INDEPENDENT,
        PERIODIC,
        WHITTLE,
        PRICED,
        BEAM,
        ONE_ARM,
        EXACT,
        ILP,
    )
}


class UserScheduler:
    """Runs a user's function, which alone sees the problem and not its instance."""

    def __init__(self, function: Scheduler) -> None:
        self.signature, self.name = Signature(function, "rng"), f"the scheduler {name_of(function)!r}"
        self.takes_rng = "rng" in self.signature.named

    def __call__(self, task: Task, rng: "np.random.Generator | None" = None) -> Outcome:
        assert isinstance(task, Request)
        rng = rng or (np.random.default_rng(task.seed) if self.takes_rng else None)

        def call() -> Any:
            found = self.signature.call(task.problem, task.horizon, task.seed, rng=rng)
            return (
                list(islice(found, (task.horizon or MAX_PERIOD) + 1))
                if isinstance(found, Iterator)
                else found
            )

        found = task.guarded(call, self.name)
        if isinstance(found, Result):
            given = found.problem.replace(about={}), found.horizon
            if found.policy and given != (task.problem.replace(about={}), task.horizon):
                raise InputError(
                    "the scheduler returned a policy for another problem or horizon, so its value would be "
                    "false; plan the problem that you are given"
                )
            return Outcome(
                found.rounds and task.solver_schedule(found.rounds),
                found.policy,
                found.value,
                found.standard_error,
            )
        if not isinstance(found, Iterable):
            raise InputError(f"the scheduler returned {found!r}; return a list of arms for each round")
        return Outcome(task.solver_schedule(as_schedule(task.problem, found)))

    def draws(self, task: Task, most: int) -> list[tuple[float, Outcome]] | None:
        from planning.runtime.draws import outcomes  # NumPy's generators are slow to import.

        return outcomes(partial(self, task), most) if self.takes_rng and not self.signature.seeded else None


@contextmanager
def blaming_user_code(method: Method, task: Request) -> Iterator[None]:
    """Nonsense from a user's scheduler is reported with its instance."""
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
    run = UserScheduler(function)
    randomised = randomised or run.takes_rng
    for what, value in (("ratio", ratio or 0), ("additive term", additive)):
        number(value, f"the {what} that {name_of(function)!r} claims")
    claim = None if ratio is None else Guarantee(ratio, additive, randomised, "claimed by its author")
    return Method(
        name or name_of(function),
        "a user's scheduler",
        run,
        RELAXATION_FEATURES,
        guarantee=partial(_constant, claim),
        claim="no guarantee" if ratio is None else f"{ratio:g}, as claimed",
        randomised=randomised,
        draws=run.draws,
    )


def _constant(claim: Guarantee | None, *_: object) -> Guarantee | None:
    return claim


def find_method(method: str | Method | Scheduler) -> Method:
    """A method from its name, from `module:function`, or from a function.

    A function's attributes `ratio`, `additive` and `randomised` state its claim.
    """
    if isinstance(method, str):
        if ":" in method:
            return replace(find_method(imported(method)), name=method)
        aliases = {alias: known for known in METHODS.values() for alias in known.aliases}
        return aliases.get(method) or look_up(METHODS, method, "method")
    if isinstance(method, Method):
        return method
    if not callable(method):
        raise InputError(f"the method is {method!r}; give a name or a function")
    claim = {key: getattr(method, key) for key in ("ratio", "additive", "randomised") if hasattr(method, key)}
    return custom_method(method, **claim)
