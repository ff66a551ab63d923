"""`rounded`, which makes a planning method from a user's relaxation and one of the built-in roundings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from banditplan_base.errors import InputError
from planning.methods.registry import METHODS, find_method
from planning.methods.relaxed_solution import check_takes_relaxed, with_relaxed_point
from planning.methods.request import Request
from planning.methods.user_methods import UserScheduler, custom_method
from planning.model.solver_protocol import Method, Outcome, Task
from planning.runtime.user_code import name_of


class UserRelaxation(UserScheduler):
    """A scheduler that calls a user's function for a relaxed solution, and has a built-in method round it."""

    def __init__(self, relaxation: Callable[..., Any], rounding: str) -> None:
        super().__init__(relaxation)
        self.name = f"the relaxation {name_of(relaxation)!r}"
        if self.takes_rng or self.signature.seeded:
            raise InputError(
                f"{self.name} takes a seed or rng; make it a function of (problem, horizon) alone"
            )
        self._rounding = rounding
        #: The last task, with its point. A mean over many seeds then solves the relaxation only once.
        self._last: Request | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None}

    def _with_point(self, task: Task) -> Request:
        assert isinstance(task, Request)
        last = self._last
        # Tasks share a clock only within one call of the toolkit, during which the function cannot change.
        if (
            last
            and last.problem is task.problem
            and last.horizon == task.horizon
            and last.clock is task.clock
        ):
            return replace(task, relaxed=last.relaxed)
        solution = task.run_user_code(partial(self.signature.call, task.problem, task.horizon, 0), self.name)
        with_point = with_relaxed_point(task, solution)
        self._last = with_point
        return with_point

    def __call__(self, task: Task) -> Outcome:
        return METHODS[self._rounding].run(self._with_point(task))

    def draws(self, task: Task, most: int) -> list[tuple[float, Outcome]] | None:
        draws = METHODS[self._rounding].draws(self._with_point(task), most)
        return None if draws is None else list(draws)


def rounded(
    relaxation: Callable[..., Any],
    by: str = "interleave",
    *,
    name: str | None = None,
    ratio: float | None = None,
    additive: float = 0.0,
) -> Method:
    """Make a method that solves a relaxation of your own, and rounds it as `plan` does with `relaxed`.

    Use it to study or hunt the whole scheme. The relaxation is solved once for each instance, and the mean
    over the rounding's draws is exact where they can be listed.

    Parameters
    ----------
    relaxation : callable
        Takes `(problem, horizon)`, and returns a `RelaxedSolution`, or anything else that `relaxed` takes.
    by : str, default "interleave"
        The rounding: "interleave", "ladder" or "tracking".
    name : str, optional
        Its name in results. The default is made from the function's and the rounding's.
    ratio, additive : float, optional
        Claim that value ≥ ratio · optimum − additive, on average if the rounding is random.

    Returns
    -------
    Method
        To give to `plan`, `compare`, `ratios` or `reductions.hunt`.

    Examples
    --------
    >>> import planning
    >>> def with_floor(problem, horizon):
    ...     model = planning.relax(problem, horizon)
    ...     model += model.rates >= 0.25
    ...     return model.solve()
    >>> planning.plan(planning.Blocking([3, 1], [1, 1]), method=planning.rounded(with_floor, by="tracking"))
    <Result with_floor+tracking: feasible, value 2.5, bound 3>
    """
    if not callable(relaxation):
        raise InputError(
            "the relaxation is not a function; for one solution, use plan(..., relaxed=solution)"
        )
    if not isinstance(by, str):
        raise InputError(
            "`by` must name a built-in rounding; write your own as a scheduler that calls `relax`"
        )
    rounding = find_method(by)
    check_takes_relaxed(rounding)
    run = UserRelaxation(relaxation, rounding.name)
    name = name or f"{name_of(relaxation)}+{rounding.name}"
    method = custom_method(
        relaxation, name=name, ratio=ratio, additive=additive, randomised=rounding.randomised
    )
    return replace(method, run=run, draws=run.draws, supports=rounding.supports, needs=rounding.needs)
