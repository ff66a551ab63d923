"""`compare`, which runs every method that applies to a problem, and measures all against one upper bound.

An *exhaustive* method is one that runs until it has proved the optimum, so only those need a time limit.
"""

import itertools
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.recipes import run_method
from planning.methods.bounding import BoundSpec, find_bound, with_refutation_note
from planning.methods.ilp import ILP
from planning.methods.planner import check_applies, to_result
from planning.methods.registry import METHODS, find_method
from planning.methods.request import Request
from planning.methods.user_methods import Scheduler
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.frames import frame
from planning.model.inputs.names import html_table
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.model.recorded import unused_horizon_notes
from planning.model.result import Bound, Result, least_earned, proves_optimal
from planning.model.solver_protocol import Method
from planning.relaxation.solve import with_relaxation
from planning.runtime.clock import Clock, Progress

#: Each exhaustive method gets this many seconds by default.
COMPARE_TIME_LIMIT = 10.0
#: Once the optimum is proved, the remaining searches get this share of their usual work.
_EFFORT_AFTER_PROOF = 0.4
_COLUMNS = ("method", "status", "value", "bound", "gap", "guarantee")


class Comparison(dict[str, Result]):
    """Each method's result, by its name. `against` is the further bound that was asked for, if any."""

    against: Bound | None = None
    #: Why a user's scheduler has no result, or what its result does not show.
    notes: tuple[str, ...] = ()

    def _rows(self) -> list[tuple[Any, ...]]:
        rows = []
        for name, result in self.items():
            ratio = None if result.guarantee is None else result.guarantee.ratio
            rows.append((name, result.status, result.value, result.bound, result.gap, ratio))
        return rows

    def to_frame(self) -> Any:
        """A data frame with a row per method."""
        return frame(_COLUMNS, self._rows())

    def _repr_html_(self) -> str:
        return html_table(([_format_cell(cell) for cell in row] for row in self._rows()), _COLUMNS)


def _format_cell(cell: Any) -> Any:
    """Show a float to six digits, and a missing value as a blank."""
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return cell or ""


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
        Schedulers or policies of your own to add, in any form that `plan` takes.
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
    request = Request.of(problem, checked_horizon(horizon), whole_number(seed, "the seed", least=0))
    check_applies(METHODS["auto"], request)
    user_methods = _find_user_methods(list(methods))
    # Making a clock checks that the time limit is valid. Each call of a user's function gets that limit.
    request = replace(request, user_call_seconds=Clock(time_limit).limit)
    further_bound = None if against is None else find_bound(request, against)
    results, failure_notes = _run_methods(request, user_methods, time_limit, progress)

    # A result's `upper` is a `Bound`, with its certificate, and its `bound` is just that bound's value.
    tightest = min((result.upper for result in results.values()), key=lambda bound: bound.value)
    comparison = Comparison({name: _with_bound(result, tightest) for name, result in results.items()})
    if further_bound is not None:
        best_name = max(results, key=lambda name: least_earned(results[name]))
        further_bound = with_refutation_note(further_bound, best_name, least_earned(results[best_name]))
    comparison.against = further_bound
    draw_notes = [
        f"{name} is shown for one draw; `ratios` gives its mean"
        for name, method in user_methods.items()
        if method.randomised
    ]
    comparison.notes = (*draw_notes, *failure_notes, *unused_horizon_notes(problem, horizon))
    return comparison


def _find_user_methods(given: Sequence[str | Method | Scheduler]) -> dict[str, Method]:
    """The user's methods by name. Built-in methods among them are dropped, because those are run anyway."""
    methods: dict[str, Method] = {}
    for index, entry in enumerate(given):
        method = find_method(entry)
        if METHODS.get(method.name) is method or entry in given[:index]:
            continue
        # Two policy objects, or two lambdas, have the same name, so the later ones are numbered.
        name = method.name
        for number in itertools.count(2):
            if name not in methods:
                break
            name = f"{method.name} ({number})"
        methods[name] = replace(method, name=name)
    if clashes := methods.keys() & METHODS:
        raise InputError(f"a built-in method is called {min(clashes)!r} too; give your function another name")
    return methods


def _prefixed_progress(progress: Progress | None, method_name: str) -> Progress | None:
    """A progress callback that puts the method's name before each message."""
    if not progress:
        return None
    return lambda message: progress(f"{method_name}: {message}")


def _run_methods(
    request: Request, user_methods: dict[str, Method], time_limit: float, progress: Progress | None
) -> tuple[dict[str, Result], list[str]]:
    """Run each method that applies, the built-in ones first. Stop at Ctrl-C, or if the quotas conflict.

    Returns the results by name, and a note for each of the user's methods that failed.
    """
    results: dict[str, Result] = {}
    failure_notes: list[str] = []
    latest: Result | None = None
    for method in (METHODS | user_methods).values():
        if method.refuses(request) or (method.name == ILP.name and not request.horizon):
            continue
        clock = Clock(time_limit if method.exhaustive else None, _prefixed_progress(progress, method.name))
        clock.report("running")
        # An exhaustive method may refuse a problem as too large. It is then left out of the comparison.
        skip_if_refused = suppress(InputError) if method.exhaustive else nullcontext()
        try:
            with clock.running(), skip_if_refused:
                # The relaxation is solved for the first method, and stays in `request` for the others.
                request = with_relaxation(replace(request, clock=clock))
                latest = to_result(request, method, run_method(request, method))
                results[method.name] = latest
        except (InputError, InfeasibleError) as error:
            if method.name not in user_methods:
                raise
            failure_notes.append(f"{method.name} failed: {error}")
        if clock.interrupted or (latest is not None and latest.conflict):
            break
        if latest is not None and latest.status == "optimal":
            request = replace(request, optimum=min(request.optimum, latest.bound), effort=_EFFORT_AFTER_PROOF)
    return results, failure_notes


def _with_bound(result: Result, bound: Bound) -> Result:
    """Replace the result's bound, and mark it as optimal if its value is exact and meets the new bound."""
    if result.value is None:
        return result
    is_optimal = result.standard_error is None and proves_optimal(result.value, bound.value)
    return replace(result, upper=bound, status="optimal" if is_optimal else result.status)
