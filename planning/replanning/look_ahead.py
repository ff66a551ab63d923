"""Implements `--look-ahead`: it finds a plan that can be continued after its horizon.

A quota with a minimum asks for plays in every window of so many rounds. A plan that is best for its horizon
may end with so many plays about to fall due that no next plan can make them all. To guard against that, the
horizon gets a *tail* of further rounds, in which the quotas still hold but nothing is earned. A plan can be
continued if some tail completes it.

*Leave* is a quota that forbids some arms' plays in listed rounds. Rounds count from 1, and times from 0.
"""

from dataclasses import replace

from banditplan_base import tolerances
from banditplan_base.flags import with_python_names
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

#: The lengths of tail to try, as multiples of the longest window with a minimum. The first is more than 1,
#: since a plan that can go on for one window may still run into a dead end later.
_TAIL_WINDOWS = (3, 1, 0.5)
#: A tail may be longer than one window only while its arms × rounds are at most this many.
_MAX_LONG_TAIL_CELLS = 20_000
#: No tail has more arms × rounds than this.
_MAX_TAIL_CELLS = 50_000_000
#: The search for a tail to a given plan gets this share of the engine's usual work.
_TAIL_EFFORT = 0.25
#: The search for another plan with a tail gets this share, if the user did not ask to look ahead.
_UNREQUESTED_EFFORT = 0.4


def longest_minimum_window(task: Task) -> int:
    """The longest window of a quota with a minimum. It is 0 if there is none, or if the task is a cycle."""
    if not task.horizon:
        return 0
    quotas = task.instance.quotas
    return int(quotas.window[quotas.has_window_minimum].max(initial=0))


def _tail_lengths(task: Task) -> list[int]:
    """The numbers of rounds to try for the tail, longest first."""
    window = longest_minimum_window(task)
    n_arms = task.instance.size
    max_length = min(
        max(window, _MAX_LONG_TAIL_CELLS // n_arms),
        _MAX_TAIL_CELLS // n_arms,
        MAX_HORIZON - (task.horizon or 0),
    )
    lengths = {max(1, min(max_length, int(multiple * window))) for multiple in _TAIL_WINDOWS}
    return sorted(lengths, reverse=True)


def _is_leave(quota: Quota) -> bool:
    return bool(quota.rounds) and quota.at_most == 0


def _task_with_tail(task: Task, tail_length: int) -> Task:
    """The task over its horizon and a tail that earns nothing.

    Quotas with a window hold in the tail too, and so does leave. The others count only the horizon's rounds.
    """
    horizon = task.horizon or 0
    quotas = []
    for quota in task.instance.quotas.stated:
        if quota.window or _is_leave(quota):
            quotas.append(quota)
        else:
            rounds = (
                range(1, horizon + 1) if quota.rounds is None else [t for t in quota.rounds if t <= horizon]
            )
            quotas.append(Quota(quota.arms, rounds=rounds, at_least=quota.at_least, at_most=quota.at_most))
    instance = task.instance.with_quotas(quotas).unpaid_from(horizon)
    return replace(task, instance=instance, horizon=horizon + tail_length)


def _instance_after(instance: Instance, schedule: Schedule) -> Instance:
    """The instance whose round 1 follows the schedule, which becomes part of its history.

    It keeps only the quotas with a window and the leave, with their rounds renumbered.
    """
    shift = len(schedule)
    quotas = []
    for quota in instance.quotas.stated:
        if quota.window:
            # `due` is the round from which the minimum applies. `due_by` drops one that is before round 1.
            quotas.append(quota.due_by((quota.due or 0) - shift))
        elif _is_leave(quota):
            later_rounds = [t - shift for t in quota.rounds or () if t > shift]
            quotas.append(Quota(quota.arms, rounds=later_rounds, at_most=0))
    past = instance.history
    played_arms = [*past.arms, *schedule.arms]
    played_rounds = [*(past.rounds - shift), *(schedule.times + 1 - shift)]
    # `since` is the round from which the history is complete, so it is renumbered too.
    return instance.with_quotas(quotas, History(played_arms, played_rounds, past.since - shift))


def _search_for_tail(task: Task, schedule: Schedule, tail_length: int) -> BestKnown:
    """Run the engine to find so many rounds that can follow the schedule without breaking a quota.

    If the result is not feasible, its `finished` says that no tail exists, and its `attempt` may hold a tail
    that falls short of some minimum.
    """
    instance = _instance_after(task.instance, schedule)
    tail_task = replace(task, instance=instance, horizon=tail_length, effort=_TAIL_EFFORT)
    return improve_schedule(feasibility_task(tail_task, range(len(instance.quotas)), tail_length))


def _concatenate(schedule: Schedule, tail: Schedule) -> Schedule:
    times = [*schedule.times, *(tail.times + len(schedule))]
    return Schedule(len(schedule) + len(tail), times, [*schedule.arms, *tail.arms])


def _look_ahead_advice(tail_length: int, loss: float | None, *, proved: bool) -> str:
    """The note for a plan to which no tail was found. `loss` is what a plan with a tail gives up, if any."""
    verb = "cannot" if proved else "may not"
    earnings = "as much" if loss is None else f"{loss:.6g} less"
    return with_python_names(
        f"this plan {verb} be continued for {tail_length:,} more rounds under its quotas; "
        f"--look-ahead gives one that can, and earns {earnings}"
    )


def continuable_plan(
    task: Task, schedule: Schedule, kept: Schedule | None, *, at_a_cost: bool
) -> tuple[Schedule, tuple[str, ...]]:
    """Return a plan that can be continued for as long a tail as is found, and notes for the user.

    The plan is `schedule` itself if that has a tail, or if no plan is found that has. `kept` is an earlier
    plan to stay close to. `at_a_cost` says that the user asked to look ahead, and so accepts a loss. Without
    it, `schedule` is replaced only if the new plan earns as much and there is no plan to keep. With it, the
    result is also moved as close to `kept` as its value allows.
    """
    value = schedule_value(task, schedule)
    tail_lengths = _tail_lengths(task)
    notes: tuple[str, ...] = ()
    proved_impossible = False
    for tail_length in tail_lengths:
        if task.clock.expired:
            break
        extended_task = _task_with_tail(task, tail_length)
        tail_search = _search_for_tail(task, schedule, tail_length)
        if tail_search.is_feasible:
            extended_plan = _concatenate(schedule, tail_search.schedule)
        else:
            # Plan the horizon and the tail together. That search may stop once it earns the old value.
            effort = 1.0 if at_a_cost else _UNREQUESTED_EFFORT
            extended_task = replace(extended_task, optimum=value, effort=effort)
            attempted_tail = tail_search.attempt or Schedule(tail_length, [], [])
            joint_search = improve_schedule(extended_task, _concatenate(schedule, attempted_tail))
            if not joint_search.is_feasible:
                proved_impossible = joint_search.finished
                continue
            extended_plan = joint_search.schedule
            if kept is None:
                extended_plan = share_equally(extended_task, extended_plan)
            earns_less = clearly_below(joint_search.value, value, tolerances.SAME_VALUE)
            loss = value - joint_search.value if earns_less else None
            if not at_a_cost and (earns_less or kept is not None):
                # The user did not ask for this change, so only mention it, and try a shorter tail.
                if not notes:
                    notes = (_look_ahead_advice(tail_length, loss, proved=tail_search.finished),)
                continue
            if earns_less:
                notes += (
                    f"looking {tail_length:,} rounds ahead cost {loss:.6g}; the bound is for all plans",
                )

        if at_a_cost and kept is not None:
            extended_plan = nearest_schedule(extended_task, extended_plan, kept)
        if at_a_cost and tail_length < tail_lengths[0]:
            notes += (
                f"no plan was found that can go on for {tail_lengths[0]:,} rounds; "
                f"this one can for {tail_length:,}",
            )
        return extended_plan.window(0, len(schedule)), notes

    # No acceptable plan with a tail was found.
    if at_a_cost and kept is not None:
        schedule = nearest_schedule(task, schedule, kept)
    if notes:
        return schedule, notes
    if proved_impossible:
        return schedule, ("no plan for these rounds can be continued under its quotas",)
    if at_a_cost:
        return schedule, (
            with_python_names(
                "no plan was found that can be continued; more time (--time-limit) may find one"
            ),
        )
    return schedule, ()
