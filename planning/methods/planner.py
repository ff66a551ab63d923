"""Runs a method, and checks its answer before anyone sees it."""

import math
from dataclasses import replace
from typing import Any

from banditplan_base import tolerances
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.loop import log_line
from planning.methods.ilp import ILP
from planning.methods.preferences import Preferences
from planning.methods.registry import Scheduler, find_method
from planning.methods.request import Request
from planning.model.certificate import clearly_below
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.inputs.fields import number
from planning.model.limits import DEFAULT_MEMORY_MB, MAX_PERIOD, checked_horizon
from planning.model.problems import Problem, checked_problem, instance_of, remarks
from planning.model.result import Bound, Guarantee, Result, Status, meets
from planning.model.rules.dates import Day
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.replanning.catch_up import postpone_overdue
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import UserCodeError
from planning.schedulers.guarantees import after_cut

#: Seconds for `exact` and `ilp` when no limit is given.
DEFAULT_TIME_LIMIT = 240.0
_NOT_FOUND = "no schedule was found that meets the quotas, and no proof that there is none"


def value_of(task: Request, outcome: Outcome) -> float:
    """What an outcome earns. A schedule is replayed by the evaluator, on the arms as the user listed them."""
    if outcome.schedule is not None:
        assert len(outcome.schedule) == (task.horizon or len(outcome.schedule))
        return evaluate(task.problem, task.user_schedule(outcome.schedule), cyclic=task.horizon is None)
    if outcome.value is None:
        conflict = outcome.conflict and task.user_conflict(outcome.conflict)
        raise InfeasibleError(conflict.describe(task.problem) if conflict else _NOT_FOUND)
    return outcome.value


def guarantee_of(task: Request, method: Method, outcome: Outcome) -> Guarantee | None:
    """The method's guarantee, with the additive term that cutting its cycle adds."""
    if outcome.stopped:
        return None
    listed = instance_of(task.problem)  # An arm that was left out may have a history.
    claim = method.guarantee(listed, outcome.cut_at or task.horizon)
    return after_cut(listed, claim, outcome.cut_at) if claim and outcome.cut_at else claim


def _without_schedule(task: Request, method: Method, outcome: Outcome) -> Result:
    problem = task.problem
    clock = task.clock
    conflict = task.user_conflict(outcome.conflict) if outcome.conflict else None
    notes = outcome.notes or (f"{_NOT_FOUND}; give more time with --time-limit",)
    return Result(
        problem,
        method.name,
        "infeasible" if conflict else "unknown",
        task.horizon,
        None,
        Bound.of_nothing(task.horizon)
        if conflict
        else task.user_bound(outcome.bound or relaxation_bound(task)),
        seed=task.seed,
        interrupted=clock.interrupted,
        notes=(*remarks(problem), *((conflict.describe(problem),) if conflict else notes), *clock.notes),
        conflict=conflict,
    )


def to_result(task: Request, method: Method, outcome: Outcome) -> Result:
    """Evaluate an outcome, and set it against its bound."""
    if outcome.schedule is None and outcome.value is None:
        return _without_schedule(task, method, outcome)
    value, bound, clock = value_of(task, outcome), outcome.bound or relaxation_bound(task), task.clock
    known = outcome.standard_error is None
    if known and clearly_below(bound.value, value, tolerances.BOUND_SHORTFALL):
        raise ArithmeticError(
            f"a schedule earns {value}, above the bound {bound.value}. If the problem has a function or an "
            "oracle of your own, try check_submodular or check_matroid; otherwise this is a bug"
        )
    if not known:  # The bound is proved, so an estimate above it is only further from the truth.
        value = min(value, bound.value)
    if known and bound.value - value <= tolerances.SAME_VALUE * abs(value):
        bound = replace(bound, value=value)
    timed_out = (clock.expired or clock.cut_short) and not clock.interrupted
    status: Status = "optimal" if known and meets(value, bound.value) else "feasible"
    if status != "optimal" and (timed_out or (outcome.stopped and (clock.remaining or math.inf) < 2)):
        status = "time_limit"
    interrupted = ("interrupted: this is the best found so far",) * clock.interrupted
    return Result(
        task.problem,
        outcome.method or method.name,
        status,
        task.horizon,
        value,
        task.user_bound(bound),
        outcome.schedule and task.user_schedule(outcome.schedule),
        outcome.policy and task.user_policy(outcome.policy),
        outcome.standard_error,
        None if clock.expired else guarantee_of(task, method, outcome),
        outcome.period_bound,
        task.seed,
        clock.interrupted,
        (*task.problem.notes, *outcome.notes, *bound.notes, *interrupted, *clock.notes),
    )


def check_applies(method: Method, task: Task) -> None:
    """Raise InputError unless the method applies."""
    if reason := method.refuses(task):
        raise InputError(f"the method {method.name!r} {reason}; use 'auto', or see `banditplan compare`")


def _check_lengths(task: Task, method: Method) -> None:
    if task.horizon and (task.period or task.max_period):
        raise InputError("a period is for cycles, but a horizon is given; drop one of them")
    if method.name == ILP.name and not (task.horizon or task.period):
        raise InputError("the method 'ilp' needs a length; give --horizon, or a cycle's --period")
    if method.name != ILP.name and (task.period or task.solver):
        raise InputError("--period and --solver belong to --method ilp; add that, or use --max-period")
    if task.period and task.period > (task.max_period or task.period):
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
        A name that `banditplan plan --help` lists, such as "greedy" or "exact"; or a scheduler of your own,
        as a function, as "module:function" or from `custom_method`.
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

    Returns
    -------
    Result
        Its value and bound are totals over the horizon, or else per round. If quotas leave no schedule, its
        `status` says so.

    Raises
    ------
    InputError
        If the method does not apply to the problem.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(rewards=[0.5, 1, 1], delays=[2, 4, 4])
    >>> planning.plan(problem)
    <Result exact: optimal, value 0.75, bound 0.75>
    >>> planning.plan(problem, horizon=4, method="greedy").schedule
    [['a1'], ['a2'], ['a0'], []]
    """
    chosen = find_method(method)
    if time_limit is None and chosen.exhaustive:
        time_limit = DEFAULT_TIME_LIMIT
    clock, said = Clock(time_limit, progress, log), tuple[str, ...]()
    horizon = checked_horizon(getattr(keep, "horizon", None) if horizon is None else horizon)
    if fill or first_day is not None or round_days is not None:
        problem = checked_problem(problem).replace(first_day=first_day, round_days=round_days, fill=fill)
    if catch_up:
        problem, said = postpone_overdue(problem, horizon, clock)
    task = Request.of(
        problem,
        horizon,
        whole_number(seed, "the seed", least=0),
        clock,
        None if max_period is None else whole_number(max_period, "the maximum period"),
        None if period is None else whole_number(period, "the period", most=MAX_PERIOD),
        number(memory_limit, "the memory limit, in MB,", least=1),
        solver,
    )
    check_applies(chosen, task)
    _check_lengths(task, chosen)
    wishes = Preferences.of(task, chosen, look_ahead, keep)
    try:
        with task.clock.running():
            result = to_result(task, chosen, wishes.answer(task, chosen))
    except UserCodeError as error:  # Who passes a function of their own may also catch its exceptions.
        raise error if isinstance(method, str) else error.__cause__ or error from None
    if task.problem is not problem and not horizon:
        said += ("a history has no effect on a cycle; give a horizon",)
    result = replace(result, notes=(*result.notes, *said))
    if log:
        log(log_line(task.clock.elapsed, result.status, result.value, result.bound))
    return result
