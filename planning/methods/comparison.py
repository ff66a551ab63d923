"""Every method that applies to a problem, side by side."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.recipes import run_method
from planning.methods.bounding import BoundSpec, find_bound, tested
from planning.methods.ilp import ILP
from planning.methods.planner import check_applies, to_result
from planning.methods.registry import METHODS, Scheduler, find_method
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.frames import frame
from planning.model.inputs.names import html_table
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.model.result import Bound, Result, least_earned, meets
from planning.model.solver_protocol import Method
from planning.relaxation.solve import with_relaxation
from planning.runtime.clock import Clock, Progress

COMPARE_TIME_LIMIT = 10.0
#: The share of their usual work that the searches get, once the optimum is proved.
_LATE_EFFORT = 0.4
_HEADER = ("method", "status", "value", "bound", "gap", "guarantee")


class Comparison(dict[str, Result]):
    """Each method's result, by its name. `against` is the further bound that was asked for, if any."""

    against: Bound | None = None
    #: Why a user's scheduler has no result, or what its result does not show.
    notes: tuple[str, ...] = ()

    def _rows(self) -> list[tuple[Any, ...]]:
        return [
            (name, own.status, own.value, own.bound, own.gap, own.guarantee and own.guarantee.ratio)
            for name, own in self.items()
        ]

    def to_frame(self) -> Any:
        """A data frame with a row per method."""
        return frame(_HEADER, self._rows())

    def _repr_html_(self) -> str:
        return html_table(
            ([f"{x:.6g}" if isinstance(x, float) else x or "" for x in row] for row in self._rows()), _HEADER
        )


def compare(
    problem: Problem,
    horizon: int | None = None,
    seed: int = 0,
    *,
    methods: Sequence[str | Method | Scheduler] = (),
    against: BoundSpec | None = None,
    time_limit: float = COMPARE_TIME_LIMIT,
    progress: Progress | None = None,
) -> Comparison:
    """Run every method that applies, and set each against the best bound that any of them proved.

    Once the optimum is proved, the searches stop when they reach it, and get less work. Ctrl-C returns the
    methods run so far, and so do quotas that cannot be met.

    Parameters
    ----------
    problem : Problem
        The problem to plan.
    horizon : int, optional
        The number of rounds. Without it, the schedules are cycles, and "ilp" is left out.
    seed : int, default 0
        Seeds each method's random choices.
    methods : list, optional
        Schedulers of your own to add, in any form that `plan` takes.
    against : str or callable, optional
        A further bound, as for `upper_bound`. No result's bound or status rests on it.
    time_limit : float, default 10
        The seconds for each of "exact" and "ilp", and for each call of a function of your own.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Comparison
        A dict with a `Result` for each method's name. `to_frame()` has a row per method. `against` is the
        further `Bound`, whose notes say if a method earns more. `notes` say if a scheduler of yours failed,
        or is shown for one draw only.

    Examples
    --------
    >>> import planning
    >>> results = planning.compare(planning.Blocking(rewards=[0.5, 1, 1], delays=[2, 4, 4]))
    >>> results["greedy"].value, results["exact"].value
    (0.625, 0.75)
    """
    horizon, seed = checked_horizon(horizon), whole_number(seed, "the seed", least=0)
    shared, runs = Request.of(problem, horizon, seed), []
    check_applies(METHODS["auto"], shared)
    own = {
        method.name: method for method in map(find_method, methods) if METHODS.get(method.name) is not method
    }
    if clash := own.keys() & METHODS:
        raise InputError(f"a built-in method is called {min(clash)!r} too; give your function another name")
    shared = replace(shared, allowance=Clock(time_limit).limit)
    notes = [f"{name} is shown for one draw; `ratios` gives its mean" for name in own if own[name].randomised]
    further = None if against is None else find_bound(shared, against)
    for method in (METHODS | own).values():
        if method.refuses(shared) or (method.name == ILP.name and not horizon):
            continue
        report = progress and partial(lambda name, message: progress(f"{name}: {message}"), method.name)
        task = replace(shared, clock=Clock(time_limit if method.exhaustive else None, report))
        task.clock.report("running")
        # An exhaustive method may find the problem too large, which leaves the others' rows standing.
        try:
            with task.clock.running(), suppress(InputError) if method.exhaustive else nullcontext():
                shared = task = with_relaxation(task)
                runs.append((method.name, to_result(task, method, run_method(task, method))))
        except (InputError, InfeasibleError) as error:
            if method.name not in own:
                raise
            notes.append(f"{method.name} failed: {error}")
        if task.clock.interrupted or (runs and runs[-1][1].conflict):
            break
        if runs and runs[-1][1].status == "optimal":
            shared = replace(shared, optimum=min(shared.optimum, runs[-1][1].bound), effort=_LATE_EFFORT)
    bound = min((result.upper for _, result in runs), key=lambda found: found.value)
    found = Comparison({name: _against(result, bound) for name, result in runs})
    name, best = max(runs, key=lambda run: least_earned(run[1]))
    found.against = further and tested(further, name, least_earned(best))
    found.notes = tuple(notes)
    return found


def _against(result: Result, bound: Bound) -> Result:
    if result.value is None:
        return result
    proved = result.standard_error is None and meets(result.value, bound.value)
    return replace(result, upper=bound, status="optimal" if proved else result.status)
