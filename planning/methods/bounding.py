"""`upper_bound`, and the table of the bounding methods that it offers.

A built-in bound either solves a relaxation directly, or runs a *recipe* of the engine, which is a list of
search and bounding steps that share a budget of work. A unit of work takes about a second. A user may also
supply a function as a bound. Its value is only a claim, which is *refuted* if some schedule earns more.
"""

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
from planning.model.recorded import unused_horizon_notes
from planning.model.result import Bound, least_earned, proves_optimal
from planning.model.solver_protocol import Task
from planning.relaxation.open.bound import lp_bound
from planning.relaxation.quotas import INFEASIBLE_NOTE, infeasibility_threshold
from planning.relaxation.simple import with_simple_bound
from planning.relaxation.solve import RELAXATION_FEATURES, at_quota_prices
from planning.relaxation.welfare import compact_bound, cp_bound
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import Signature, UserCodeError, name_of, user_function
from planning.schedulers.priced import PRICED

#: A built-in bound's name, or a user's function from (problem, horizon) to a number, or its "module:name".
BoundSpec = str | Callable[..., Any]
#: Every bound from a user's function carries this note.
UNPROVED = "this bound is your own, and has not been proved"
#: The note on a user's bound that has been refuted begins with this.
REFUTED = "the bound is false"
#: An error message quotes at most this many characters of what a user's bound returned.
_MAX_QUOTED_CHARACTERS = 60

# A recipe has opening steps, which run once each, and main steps, which then share its budget. A step's
# number is the work that it is allowed in the opening, or else its weight among the main steps.

#: This step finds a quick schedule, whose value tells the engine how far the bound could still fall.
_YARDSTICK = RecipeStep(partial(SchedulerStep, PRICED), 0.1)
#: The default bound tries the exact methods briefly, and then the bounding steps and the ILP.
_QUICK = Recipe((SMALL_LP, *QUICK_PROOFS, _YARDSTICK), (*BOUNDING, RecipeStep(Ilp, 2)), budget=1.0)
#: This recipe spends most of its work on solving small groups of competing arms exactly.
_GROUPED = Recipe((SMALL_LP, _YARDSTICK), (RecipeStep(RoundPrices, 0.2), RecipeStep(Overlap, 2)), budget=2.0)


def _recipe_bound(recipe: Recipe, task: Task) -> DualBound:
    return run_recipe(task, recipe).bound


class BoundMethod(NamedTuple):
    """A built-in way to find an upper bound."""

    #: A phrase that describes it in the command's help.
    summary: str
    run: Callable[[Task], DualBound]
    #: The features that a problem may have.
    supports: Features
    #: The conditions that a problem must meet.
    needs: tuple[Need, ...] = ()


#: The bounds for welfare problems, whose reward is a set function, support these features.
_WELFARE_FEATURES = RELAXATION_FEATURES - RECHARGING
BOUNDS = {
    "auto": BoundMethod("the tightest that is quick", partial(_recipe_bound, _QUICK), RELAXATION_FEATURES),
    "lp": BoundMethod("the papers' relaxation", lp_bound, RELAXATION_FEATURES),
    "cp": BoundMethod(
        "the concave closure, at any size",
        partial(at_quota_prices, cp_bound),
        _WELFARE_FEATURES,
        needs=(WITH_FUNCTION,),
    ),
    "compact": BoundMethod(
        "a set function's own LP, weaker than cp", compact_bound, _WELFARE_FEATURES, needs=(WITH_FUNCTION,)
    ),
    "grouped": BoundMethod(
        "local groups of arms, each solved exactly", partial(_recipe_bound, _GROUPED), CORE | QUOTAS
    ),
    "overlap": BoundMethod(
        "the same, for longer", partial(_recipe_bound, _GROUPED._replace(budget=7.0)), CORE | QUOTAS
    ),
}


def built_in_bound(task: Task, method: str = "auto") -> DualBound:
    """Compute the built-in bound of this name. Raises InputError if it does not apply to the task."""
    bound_method = look_up(BOUNDS, method, "bound")
    if reason := refusal_reason(task.instance, task.horizon, bound_method.supports, bound_method.needs):
        raise InputError(f"the bound {method!r} {reason}; use 'auto'")
    bound = bound_method.run(task)
    if task.clock.expired and not task.instance.payoffs_vary:
        bound = with_simple_bound(task, bound)
    # A bound below what any schedule would earn proves that no schedule meets the quotas. Any number is then
    # a valid bound, so a negative one is shown as 0, with a note that says why.
    if task.instance.quotas and (
        INFEASIBLE_NOTE in bound.notes or bound.value < infeasibility_threshold(task)
    ):
        return replace(bound, value=max(bound.value, 0.0), notes=(INFEASIBLE_NOTE,))
    return bound


def check_bound(method: BoundSpec) -> bool:
    """Whether `method` is a user's function and not a built-in bound. Raises InputError if it is neither."""
    if user_function(method):
        return True
    look_up(BOUNDS, str(method), "bound")  # This raises if the name is unknown.
    return False


def _is_number(value: Any) -> bool:
    """Whether the value is one number, of any numeric type. Booleans, bytes and strings do not count."""
    if np.ndim(value) != 0:
        return False
    is_bool_or_text = np.asarray(value).dtype.kind in "bSU"  # These are NumPy's codes for those three types.
    return not is_bool_or_text and hasattr(value, "__float__")


def user_bound_value(task: Request, method: BoundSpec) -> Any:
    """Call a user's bound, and return its number without converting it, so that a Fraction stays exact."""
    function = user_function(method)
    assert function
    description = f"the bound {name_of(method)!r}"

    def call() -> Any:
        returned = Signature(function).call(task.problem, task.horizon, task.seed)
        value = getattr(returned, "value", returned)  # The function may return an object such as a `Bound`.
        if not _is_number(value):
            quoted = printable(repr(returned), _MAX_QUOTED_CHARACTERS)
            raise UserCodeError(f"{description} returned {quoted}; return a number")
        if not math.isfinite(value):
            raise UserCodeError(f"{description} returned {value}; return a finite number")
        return value

    return task.run_user_code(call, description)


def find_bound(task: Request, method: BoundSpec) -> Bound:
    """Compute a built-in bound or a user's, in the form that users see. A user's is marked as unproved."""
    if user_function(method) is None:
        # `user_bound` puts the arms and quotas back from the solvers' order into the user's.
        return task.user_bound(built_in_bound(task, str(method)))
    return Bound(float(user_bound_value(task, method)), name_of(method), task.horizon, notes=(UNPROVED,))


def refutes(value: float, bound: float) -> bool:
    """Whether a value exceeds a user's bound by more than the tolerance of a solver could explain."""
    # `proves_optimal(a, b)` tests a ≥ b within that tolerance, so the arguments are swapped on purpose.
    return not proves_optimal(bound, value)


def with_refutation_note(bound: Bound, method_name: str, earned: float) -> Bound:
    """Add a note that the bound is false, if it is refuted by what the named method is known to earn."""
    if not refutes(earned, bound.value):
        return bound
    note = f"{REFUTED}: {method_name} earns {earned:.9g}, above {bound.value:.9g}"
    return replace(bound, notes=(*bound.notes, note))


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
        bound = find_bound(task, method)
        is_user_bound = check_bound(method)
        if is_user_bound and not PRICED.refuses(task):
            # The user's claim is tested against a quick scheduler, which follows the relaxation's prices.
            quick_result = to_result(task, PRICED, run_method(task, PRICED))
            bound = with_refutation_note(bound, PRICED.name, least_earned(quick_result))
    return replace(bound, notes=(*bound.notes, *task.clock.notes, *unused_horizon_notes(problem, horizon)))
