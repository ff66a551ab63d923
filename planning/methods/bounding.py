"""The bounds by name, and the tightest that is quick."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.exact.ilp import Ilp
from planning.engine.loop import Recipe, run_recipe
from planning.engine.recipes import BOUNDING, QUICK_PROOFS, SMALL_LP, run_method
from planning.engine.searches.schedulers import SchedulerStep
from planning.engine.work_sharing import RecipeStep
from planning.methods.planner import to_result
from planning.methods.request import Request
from planning.model.certificate import DualBound
from planning.model.features import CORE, QUOTAS, RECHARGING, WITH_FUNCTION, Features, Need, refusal_reason
from planning.model.inputs.names import look_up, printable
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.model.result import Bound, least_earned, meets
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import IMPOSSIBLE, infeasibility_threshold
from planning.relaxation.solve import RELAXATION_FEATURES, at_quota_prices, relaxation_bound
from planning.relaxation.welfare import compact_bound, cp_bound
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import Signature, UserCodeError, name_of, user_function
from planning.schedulers.priced import PRICED

#: A built-in bound's name, or a user's function from (problem, horizon) to a number, perhaps as module:name.
BoundSpec = str | Callable[..., Any]
UNPROVED, REFUTED = "this bound is your own, and has not been proved", "the bound is false"

#: A quick schedule shows how much is left to prove.
_YARDSTICK = RecipeStep(partial(SchedulerStep, PRICED), 0.1)
_QUICK = Recipe((SMALL_LP, *QUICK_PROOFS, _YARDSTICK), (*BOUNDING, RecipeStep(Ilp, 2)), budget=1.0)
_GROUPED = Recipe((SMALL_LP, _YARDSTICK), (RecipeStep(RoundPrices, 0.2), RecipeStep(Overlap, 2)), budget=2.0)


def _by(recipe: Recipe, task: Task) -> DualBound:
    return run_recipe(task, recipe).bound


class BoundMethod(NamedTuple):
    summary: str
    run: Callable[[Task], DualBound]
    supports: Features
    needs: tuple[Need, ...] = ()


_WELFARE = RELAXATION_FEATURES - RECHARGING, (WITH_FUNCTION,)
BOUNDS = {
    "auto": BoundMethod("the tightest that is quick", partial(_by, _QUICK), RELAXATION_FEATURES),
    "lp": BoundMethod("the papers' relaxation", relaxation_bound, RELAXATION_FEATURES),
    "cp": BoundMethod("the concave closure, at any size", partial(at_quota_prices, cp_bound), *_WELFARE),
    "compact": BoundMethod("a set function's own LP, weaker than cp", compact_bound, *_WELFARE),
    "grouped": BoundMethod(
        "local groups of arms, each solved exactly", partial(_by, _GROUPED), CORE | QUOTAS
    ),
    "overlap": BoundMethod(
        "the same, for longer", partial(_by, _GROUPED._replace(budget=7.0)), CORE | QUOTAS
    ),
}


def bound_of(task: Task, method: str = "auto") -> DualBound:
    """A bound by its name."""
    chosen = look_up(BOUNDS, method, "bound")
    if reason := refusal_reason(task.instance, task.horizon, chosen.supports, chosen.needs):
        raise InputError(f"the bound {method!r} {reason}; use 'auto'")
    found = chosen.run(task)
    if task.instance.quotas and (IMPOSSIBLE in found.notes or found.value < infeasibility_threshold(task)):
        return replace(found, value=max(found.value, 0.0), notes=(IMPOSSIBLE,))
    return found


def check_bound(method: BoundSpec) -> bool:
    """Whether it is a user's function. Raises InputError unless it is that, or a built-in bound."""
    if user_function(method):
        return True
    look_up(BOUNDS, str(method), "bound")
    return False


def user_bound_value(task: Request, method: BoundSpec) -> Any:
    """The number that a user's bound returns, of whatever type."""
    function, name = user_function(method), f"the bound {name_of(method)!r}"
    assert function

    def call() -> Any:
        found = Signature(function).call(task.problem, task.horizon, task.seed)
        value = getattr(found, "value", found)
        if np.ndim(value) or np.asarray(value).dtype.kind in "bSU" or not hasattr(value, "__float__"):
            raise UserCodeError(f"{name} returned {printable(repr(found), 60)}; return a number")
        if not math.isfinite(value):
            raise UserCodeError(f"{name} returned {value}; return a finite number")
        return value

    return task.guarded(call, name)


def find_bound(task: Request, method: BoundSpec) -> Bound:
    """A built-in bound, or a user's, which is only a claim and says so."""
    if user_function(method) is None:
        return task.user_bound(bound_of(task, str(method)))
    return Bound(float(user_bound_value(task, method)), name_of(method), task.horizon, notes=(UNPROVED,))


def refutes(value: float, bound: float) -> bool:
    """Whether a value is above a user's bound, by more than their solver's tolerance."""
    return not meets(bound, value)


def tested(bound: Bound, method: str, earned: float) -> Bound:
    """A user's bound, with a note if what this method surely earns is above it."""
    note = f"{REFUTED}: {method} earns {earned:.9g}, above {bound.value:.9g}"
    return replace(bound, notes=(*bound.notes, note)) if refutes(earned, bound.value) else bound


def is_refuted(bound: Bound) -> bool:
    return any(note.startswith(REFUTED) for note in bound.notes)


def upper_bound(
    problem: Problem,
    horizon: int | None = None,
    method: BoundSpec = "auto",
    *,
    time_limit: float | None = None,
    progress: Progress | None = None,
    log: Progress | None = None,
) -> Bound:
    """Find a value that no schedule or policy exceeds.

    Parameters
    ----------
    problem : Problem
        The problem to bound.
    horizon : int, optional
        The number of rounds. Without it, the bound is on the reward per round in the long run.
    method : str or callable, default "auto"
        "auto" is the tightest that is quick, and "lp" the papers' relaxation. "grouped" and "overlap" solve
        groups of arms exactly, and "cp" and "compact" are for welfare. For a function, see the notes.
    time_limit : float, optional
        In seconds. Stopping early can only loosen the bound.
    progress, log : callable, optional
        As for `plan`.

    Returns
    -------
    Bound
        Its `value` is a total over the horizon, or else per round.

    Notes
    -----
    `method` may be your own `bound(problem, horizon)`, or its name as "module:function". Its value has no
    certificate. The bound's `notes` say that it is unproved, and also that it is false if a quick schedule
    earns more.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(rewards=[1, 1, 2], delays=[2, 3, 5])
    >>> round(planning.upper_bound(problem, method="lp").value, 6), planning.upper_bound(problem).value
    (1.2, 1.0)
    """
    task = Request.of(problem, checked_horizon(horizon), clock=Clock(time_limit, progress, log))
    with task.clock.running():
        found = find_bound(task, method)
        if check_bound(method) and not PRICED.refuses(task):
            quick = to_result(task, PRICED, run_method(task, PRICED))
            found = tested(found, PRICED.name, least_earned(quick))
    return replace(found, notes=(*found.notes, *task.clock.notes))
