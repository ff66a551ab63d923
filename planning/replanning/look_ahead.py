"""Plans that can be continued. The horizon gets a tail of further rounds, in which nothing is earned."""

from dataclasses import replace

from banditplan_base import tolerances
from planning.engine.best import BestKnown
from planning.engine.recipes import improve_schedule
from planning.engine.scoring import schedule_value
from planning.engine.searches.repair.conflicts import feasibility_task
from planning.model.certificate import clearly_below
from planning.model.instance import Instance
from planning.model.limits import MAX_HORIZON
from planning.model.rules.history import History
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.replanning.equal_shares import share_equally
from planning.replanning.keep import nearest_schedule

#: The tails that are tried, in longest windows. A plan that lasts one window may still be a trap.
_TAILS = (3, 1, 0.5)
#: In arms × rounds: the largest tail beyond one window, and the largest of all.
_LONG_CELLS, _MOST_CELLS = 20_000, 50_000_000
#: The share of the engine's usual work for finding a tail, and for a plan with one that nobody asked for.
_TAIL_EFFORT, _FREE_EFFORT = 0.25, 0.4


def longest_minimum_window(task: Task) -> int:
    """The longest window with a minimum, or 0 if no plan can leave anything owing."""
    calendar = task.instance.quotas
    return int(calendar.window[calendar.recurs].max(initial=0)) if task.horizon else 0


def _tails(task: Task) -> list[int]:
    """Longest first."""
    window, size = longest_minimum_window(task), task.instance.size
    most = min(max(window, _LONG_CELLS // size), _MOST_CELLS // size, MAX_HORIZON - (task.horizon or 0))
    return sorted({max(1, min(most, int(share * window))) for share in _TAILS}, reverse=True)


def _with_tail(task: Task, tail: int) -> Task:
    """Windows run on into the tail, and so does leave. Other quotas count just the horizon's own rounds."""
    horizon, instance = task.horizon or 0, task.instance

    def held(own: Quota) -> Quota:
        if own.window or (own.rounds and own.at_most == 0):
            return own
        rounds = range(1, horizon + 1) if own.rounds is None else [t for t in own.rounds if t <= horizon]
        return Quota(own.arms, rounds=rounds, at_least=own.at_least, at_most=own.at_most)

    longer = instance.with_quotas(list(map(held, instance.quotas.stated)))
    return replace(task, instance=longer.unpaid_from(horizon), horizon=horizon + tail)


def _after(instance: Instance, schedule: Schedule) -> Instance:
    """The rounds that follow the schedule, under the windows and the leave."""
    rounds, past, quotas = len(schedule), instance.history, []
    for own in instance.quotas.stated:
        if own.window:
            quotas.append(own.due_by((own.due or 0) - rounds))
        elif own.rounds and own.at_most == 0:
            quotas.append(Quota(own.arms, rounds=[t - rounds for t in own.rounds if t > rounds], at_most=0))
    times = [*(past.rounds - rounds), *(schedule.times + 1 - rounds)]
    return instance.with_quotas(quotas, History([*past.arms, *schedule.arms], times, past.since - rounds))


def _tail_of(task: Task, schedule: Schedule, tail: int) -> BestKnown:
    """The search for so many further rounds that meet the quotas."""
    later = replace(task, instance=_after(task.instance, schedule), horizon=tail, effort=_TAIL_EFFORT)
    return improve_schedule(feasibility_task(later, range(len(later.instance.quotas)), tail))


def _joined(schedule: Schedule, rest: Schedule) -> Schedule:
    times = [*schedule.times, *(rest.times + len(schedule))]
    return Schedule(len(schedule) + len(rest), times, [*schedule.arms, *rest.arms])


def continuable_plan(
    task: Task, schedule: Schedule, kept: Schedule | None, *, at_a_cost: bool
) -> tuple[Schedule, tuple[str, ...]]:
    """A plan that can go on for as long a tail as is found, and notes on that.

    Unless that may come `at_a_cost`, it earns no less than `schedule`, and is no further from `kept`.
    """
    value, horizon, notes = schedule_value(task, schedule), len(schedule), tuple[str, ...]()
    proved = False
    for tail in _tails(task):
        if task.clock.expired:
            break
        longer, own = _with_tail(task, tail), _tail_of(task, schedule, tail)
        if own.is_feasible:
            whole = _joined(schedule, own.schedule)
        else:
            longer = replace(longer, optimum=value, effort=1.0 if at_a_cost else _FREE_EFFORT)
            found = improve_schedule(longer, _joined(schedule, own.attempt or Schedule(tail, [], [])))
            if not found.is_feasible:
                proved = found.finished
                continue
            whole, loss = found.schedule, value - found.value
            whole = share_equally(longer, whole) if kept is None else whole
            costly = clearly_below(found.value, value, tolerances.SAME_VALUE)
            if not at_a_cost and (costly or kept is not None):
                price = f"{loss:.6g} less" if costly else "as much"
                doubt = "cannot" if own.finished else "may not"
                notes = notes or (
                    f"this plan {doubt} be continued for {tail:,} more rounds under its quotas; "
                    f"--look-ahead gives one that can, and earns {price}",
                )
                continue
            notes += (f"looking {tail:,} rounds ahead cost {loss:.6g}; the bound is for all plans",) * costly
        if kept is not None and at_a_cost:
            whole = nearest_schedule(longer, whole, kept)
        if at_a_cost and tail < (longest := _tails(task)[0]):
            notes += (f"no plan was found that can go on for {longest:,} rounds; this one can for {tail:,}",)
        return whole.window(0, horizon), notes
    if kept is not None and at_a_cost:
        schedule = nearest_schedule(task, schedule, kept)
    if proved:
        return schedule, notes or ("no plan for these rounds can be continued under its quotas",)
    unknown = "no plan was found that can be continued; more time (--time-limit) may find one"
    return schedule, notes or (unknown,) * at_a_cost
