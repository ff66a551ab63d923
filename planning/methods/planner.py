"""`plan`, which runs a method on a problem and checks its answer before the user sees it.

A method returns an `Outcome`: a schedule, or a policy if delays are random, or neither if the quotas could
not be met. Methods see the arms and the quotas sorted, and the task's `user_...` methods restore the user's
numbering. `to_result` turns an outcome into the user's `Result`. It replays the schedule against the
problem's rules to find its value, and checks that value against the upper bound.
"""

from dataclasses import replace
from typing import Any

from banditplan_base import tolerances
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.engine.loop import log_line
from planning.engine.recipes import AUTO, AUTO_FOR_MANY_ARMS
from planning.methods.dominance import has_many_arms
from planning.methods.ilp import ILP
from planning.methods.preferences import Preferences
from planning.methods.registry import find_method
from planning.methods.relaxed_solution import check_takes_relaxed, with_relaxed_point
from planning.methods.request import Request
from planning.methods.user_methods import Scheduler
from planning.model.certificate import DualBound, clearly_below
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.inputs.fields import number
from planning.model.limits import DEFAULT_MEMORY_MB, MAX_PERIOD, checked_horizon
from planning.model.problems import Problem, checked_problem, instance_of, remarks
from planning.model.recorded import unused_horizon_notes
from planning.model.result import Bound, Guarantee, Result, Status, proves_optimal
from planning.model.rules.dates import Day
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.replanning.catch_up import postpone_overdue
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import UserCodeError
from planning.schedulers.guarantees import after_cut

#: The methods `exact` and `ilp` stop after this many seconds if no time limit is given.
DEFAULT_TIME_LIMIT = 240.0
#: A solver that stops unfinished with fewer seconds left than this is taken to have run out of time.
_NEAR_LIMIT_SECONDS = 2
_NO_SCHEDULE_MESSAGE = "no schedule was found that meets the quotas, and no proof that there is none"


def value_of(task: Request, outcome: Outcome) -> float:
    """What an outcome earns. A schedule is replayed by the evaluator, on the arms as the user listed them.

    Raises InfeasibleError if the schedule breaks a rule, or the outcome has neither a schedule nor a value.
    """
    if outcome.schedule is not None:
        if task.horizon:
            assert len(outcome.schedule) == task.horizon
        return evaluate(task.problem, task.user_schedule(outcome.schedule), cyclic=task.horizon is None)
    if outcome.value is not None:
        return outcome.value
    if outcome.conflict:
        raise InfeasibleError(task.user_conflict(outcome.conflict).describe(task.problem))
    raise InfeasibleError(_NO_SCHEDULE_MESSAGE)


def _guarantee_over(task: Request, method: Method, horizon: int | None) -> Guarantee | None:
    """What the method claims over this horizon: of the optimum, or of the relaxed point that it rounds."""
    point = task.relaxed
    if point is None:
        # `task.instance` omits arms that can never be played, but their history may affect the guarantee.
        return method.guarantee(instance_of(task.problem), horizon)
    assert method.relaxed_guarantee
    guarantee = method.relaxed_guarantee(task.instance, horizon, point) if point.fits_theorems else None
    if guarantee is None:
        return None
    # Over a horizon the point may earn more than its part that a cycle can play, of which the ratio holds.
    excess = point.value - (task.horizon or 1) * point.long_run_value
    if excess > tolerances.SAME_VALUE * abs(point.value):
        guarantee = replace(guarantee, additive=guarantee.additive + guarantee.ratio * excess)
    return replace(guarantee, relaxed_value=point.value)


def guarantee_of(task: Request, method: Method, outcome: Outcome) -> Guarantee | None:
    """The method's approximation guarantee for this outcome. There is none if its solver stopped early."""
    if outcome.stopped:
        return None
    if outcome.guarantee:
        return outcome.guarantee
    if not outcome.cut_at:
        return _guarantee_over(task, method, task.horizon)
    # The method's cycle was too long, so its first `cut_at` rounds were closed into a cycle. The guarantee is
    # the one for a horizon of that length, less what closing the cycle can lose.
    over_horizon = _guarantee_over(task, method, outcome.cut_at)
    if over_horizon is None:
        return None
    return after_cut(instance_of(task.problem), over_horizon, outcome.cut_at)


def _bound_or_relaxation(task: Task, outcome: Outcome) -> DualBound:
    """The bound that the method proved, or else that of the problem's relaxation."""
    return relaxation_bound(task) if outcome.bound is None else outcome.bound


def _result_without_schedule(task: Request, method: Method, outcome: Outcome) -> Result:
    """The result when nothing was found that meets the quotas. It is "infeasible" only if they conflict."""
    status: Status
    notes: tuple[str, ...]
    if outcome.conflict:
        status = "infeasible"
        conflict = task.user_conflict(outcome.conflict)
        upper = Bound.of_nothing(task.horizon)
        notes = (conflict.describe(task.problem),)
    else:
        status = "unknown"
        conflict = None
        upper = task.user_bound(_bound_or_relaxation(task, outcome))
        notes = outcome.notes or (
            with_python_names(f"{_NO_SCHEDULE_MESSAGE}; give more time with --time-limit"),
        )
    return Result(
        problem=task.problem,
        method=method.name,
        status=status,
        horizon=task.horizon,
        value=None,
        upper=upper,
        seed=task.seed,
        interrupted=task.clock.interrupted,
        # The remarks say how the problem's file was read, which may explain an unexpected conflict.
        notes=(*remarks(task.problem), *notes, *task.clock.notes),
        conflict=conflict,
    )


def _ran_out_of_time(clock: Clock, outcome: Outcome) -> bool:
    """Whether the time limit, and not Ctrl-C, ended the method or one of its stages."""
    if (clock.expired or clock.cut_short) and not clock.interrupted:
        return True
    # A solver keeps time for itself, and may stop shortly before the clock expires.
    seconds_left = clock.remaining
    return outcome.stopped and seconds_left is not None and 0 < seconds_left < _NEAR_LIMIT_SECONDS


def to_result(task: Request, method: Method, outcome: Outcome) -> Result:
    """Evaluate a method's outcome, check it against its bound, and express it in the user's terms."""
    if outcome.schedule is None and outcome.value is None:
        return _result_without_schedule(task, method, outcome)
    clock = task.clock
    value = value_of(task, outcome)
    bound = _bound_or_relaxation(task, outcome)
    value_is_exact = outcome.standard_error is None  # Otherwise it is an estimate from a simulation.
    if not value_is_exact:
        # The bound is proved, so lowering an estimate to the bound can only bring it nearer the truth.
        value = min(value, bound.value)
    elif clearly_below(bound.value, value, tolerances.BOUND_SHORTFALL):
        raise ArithmeticError(
            f"a schedule earns {value}, above the bound {bound.value}. If the problem has a function or an "
            "oracle of your own, try check_submodular or check_matroid; otherwise this is a bug"
        )
    elif bound.value - value <= tolerances.SAME_VALUE * abs(value):
        bound = replace(bound, value=value)  # The two differ only by rounding.

    status: Status
    if value_is_exact and proves_optimal(value, bound.value):
        status = "optimal"
    elif _ran_out_of_time(clock, outcome):
        status = "time_limit"
    else:
        status = "feasible"
    interruption_notes = ("interrupted: this is the best found so far",) if clock.interrupted else ()
    return Result(
        problem=task.problem,
        method=outcome.method or method.name,
        status=status,
        horizon=task.horizon,
        value=value,
        upper=task.user_bound(bound),
        rounds=None if outcome.schedule is None else task.user_schedule(outcome.schedule),
        policy=None if outcome.policy is None else task.user_policy(outcome.policy),
        standard_error=outcome.standard_error,
        guarantee=outcome.guarantee if clock.expired else guarantee_of(task, method, outcome),
        period_bound=outcome.period_bound,
        seed=task.seed,
        interrupted=clock.interrupted,
        notes=(*task.problem.notes, *outcome.notes, *bound.notes, *interruption_notes, *clock.notes),
    )


def check_applies(method: Method, task: Task) -> None:
    """Raise InputError unless the method applies to the task."""
    if reason := method.refuses(task):
        raise InputError(f"the method {method.name!r} {reason}; use 'auto', or see `banditplan compare`")


def _check_options_agree(task: Task, method: Method) -> None:
    """Raise InputError unless the horizon, the periods and the solver suit each other and the method."""
    if task.horizon and (task.period or task.max_period):
        raise InputError("a period is for cycles, but a horizon is given; drop one of them")
    if method.name == ILP.name and not (task.horizon or task.period):
        raise InputError("the method 'ilp' needs a length; give --horizon, or a cycle's --period")
    if method.name != ILP.name and (task.period or task.solver):
        raise InputError("--period and --solver belong to --method ilp; add that, or use --max-period")
    if task.period and task.max_period and task.period > task.max_period:
        raise InputError("the period is above the maximum period; drop one of them")


def plan(
    problem: Problem,
    horizon: int | None = None,
    method: str | Method | Scheduler = "auto",
    seed: int = 0,
    *,
    time_limit: float | None = None,
    max_period: int | None = None,
    period: int | None = None,
    memory_limit: float = DEFAULT_MEMORY_MB,
    solver: str | None = None,
    progress: Progress | None = None,
    log: Progress | None = None,
    look_ahead: bool = False,
    keep: Any = None,
    catch_up: bool = False,
    first_day: Day | None = None,
    round_days: int | None = None,
    fill: bool = False,
    relaxed: Any = None,
) -> Result:
    """Find a schedule, with its value and a true upper bound.

    Every schedule is replayed against the rules before it is returned. Ctrl-C returns the best so far.

    Parameters
    ----------
    problem : Problem
        The problem. If it has random delays, the result holds a policy in place of a schedule.
    horizon : int, optional
        The number of rounds. Without it, the schedule is a cycle that repeats for ever.
    method : str or callable, default "auto"
        A name that `banditplan plan --help` lists, such as "greedy" or "exact"; or a scheduler or a policy
        of your own, as a function, as "module:function", or from `custom_method` or `rounded`.
    seed : int, default 0
        Seeds the method's random choices.
    time_limit : float, optional
        The seconds for which to keep improving. Without it, a fixed amount of work is done, so that a seed
        gives one answer; "exact" and "ilp" then stop at 240 seconds.
    max_period : int, optional
        The most rounds in a cycle. The bound still covers cycles of any length.
    period : int, optional
        For the method "ilp", in place of a horizon: the rounds in the cycle.
    memory_limit : float, default 1500
        The room for the exact methods' states, in MB.
    solver : str, optional
        For the method "ilp": the name of an installed PuLP solver. The default is HiGHS.
    progress : callable, optional
        Called with a line of text about what is going on.
    log : callable, optional
        Called with a line for each improvement of the value or the bound. `log=print` is `--verbose`.
    look_ahead : bool, default False
        Give up reward, if need be, for a plan that can be continued under the quotas.
    keep : Result, dict or list of lists, optional
        An earlier plan for the same rounds, of which as few plays change as the best value allows. A `Result`
        also gives the default horizon. This and `look_ahead` need a horizon, and "auto" or "exact".
    catch_up : bool, default False
        If overdue plays leave no plan, put them off. The result's `problem` has the new `due` rounds.
    first_day : date or str, optional
        The date of round 1, such as "2027-01-04".
    round_days : int, optional
        The days in a round. When a problem first gets dates, the default is 1.
    fill : bool, default False
        Ask for k plays in every round. Otherwise a round is left empty whenever that earns more.
    relaxed : RelaxedSolution or array, optional
        For "interleave", "ladder" and "tracking": the solution to round, in place of the LP's own. It may
        come from `relax`, or be each arm's plays per round, or for recharging arms those by arm and age. Any
        guarantee is then of that solution's value. The bound is still the problem's.

    Returns
    -------
    Result
        Its value and bound are totals over the horizon, or else per round. If quotas leave no schedule, its
        `status` says so.

    Raises
    ------
    InputError
        If the method does not apply to the problem, or `relaxed` breaks a row of the relaxation.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(rewards=[0.5, 1, 1], delays=[2, 4, 4])
    >>> planning.plan(problem)
    <Result exact: optimal, value 0.75, bound 0.75>
    >>> planning.plan(problem, horizon=4, method="greedy").schedule
    [['a1'], ['a2'], ['a0'], []]
    """
    chosen_method = find_method(method)
    if time_limit is None and chosen_method.exhaustive:
        time_limit = DEFAULT_TIME_LIMIT
    clock = Clock(time_limit, progress, log)
    if horizon is None:
        horizon = getattr(keep, "horizon", None)
    horizon = checked_horizon(horizon)
    if fill or first_day is not None or round_days is not None:
        problem = checked_problem(problem).replace(first_day=first_day, round_days=round_days, fill=fill)
    extra_notes: tuple[str, ...] = ()
    if catch_up:
        problem, extra_notes = postpone_overdue(problem, horizon, clock)
    # A time limit can pay for the steps that weigh every arm, and an earlier plan may play any arm.
    is_plain_auto = chosen_method is AUTO and time_limit is None and keep is None and not look_ahead
    if is_plain_auto and has_many_arms(instance_of(checked_problem(problem)), horizon):
        chosen_method = AUTO_FOR_MANY_ARMS
    task = Request.of(
        problem,
        horizon,
        drop_dominated=chosen_method is AUTO_FOR_MANY_ARMS,
        seed=whole_number(seed, "the seed", least=0),
        clock=clock,
        max_period=None if max_period is None else whole_number(max_period, "the maximum period"),
        period=None if period is None else whole_number(period, "the period", most=MAX_PERIOD),
        memory_limit=number(memory_limit, "the memory limit, in MB,", least=1),
        solver=solver,
    )
    check_applies(chosen_method, task)
    _check_options_agree(task, chosen_method)
    if relaxed is not None:
        check_takes_relaxed(chosen_method)
        task = with_relaxed_point(task, relaxed)
    preferences = Preferences.of(task, chosen_method, look_ahead, keep)
    try:
        with clock.running():
            result = to_result(task, chosen_method, preferences.run_and_adjust(task, chosen_method))
    except UserCodeError as error:
        # A caller who passed a function gets the exception that it raised, and so can catch that type.
        if not isinstance(method, str) and error.__cause__:
            raise error.__cause__ from None
        raise error from None
    # For a cycle, `Request.of` replaces the problem only in order to drop its history.
    if not horizon and task.problem is not problem:
        extra_notes += ("a history has no effect on a cycle; give a horizon",)
    result = replace(result, notes=(*result.notes, *extra_notes, *unused_horizon_notes(problem, horizon)))
    if log:
        log(log_line(clock.elapsed, result.status, result.value, result.bound))
    return result
