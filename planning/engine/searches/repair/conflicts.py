"""Decides whether some quotas can be met together, and if they cannot, finds a small set that conflicts.

A *quota* sets a lower or an upper limit on the plays of some arms, usually in every window of so many rounds.
Here a quota goes by its index in the task. A *conflict* is a set of quotas that no schedule meets, and is
held in an `Infeasibility`. Work is counted on the task's clock, in units of about a second.

`try_quotas` runs one *trial* of a set of quotas. It asks up to four solvers, cheapest first: the LP of an
average round, a depth-first search, the graph of all states, and the time-indexed ILP. `minimal_conflict`
shrinks a conflict with such trials, by a deletion filter (Chinneck and Dravnieks, 1991).
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from banditplan_base import tolerances
from planning.engine.bounds.time_indexed_lp.lp import TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.primal_dual import iteration_cost
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import deadline_rules
from planning.engine.searches.repair.feasibility_ilp import IlpVerdict, decide_by_ilp
from planning.exact.ilp.formulation import MAX_NONZEROS, count_nonzeros
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.states.optimum import graph_optimum
from planning.model.certificate import Infeasibility
from planning.model.evaluate import InfeasibleError, replay
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import average_round_bound
from planning.relaxation.solve import with_relaxation
from planning.runtime.clock import WORK_UNIT_NS

#: Estimated nanoseconds to set up a task with fewer quotas and solve its LP, apart from the cost below.
_SETUP_NS = 4_000_000
#: Estimated nanoseconds that each arm and each quota adds to that.
_SETUP_ITEM_NS = 15_000
#: The units of work that each solver gets in one trial, by default.
_TRIAL_WORK = 0.4
#: The units of work for shrinking a conflict.
_SHRINKING_WORK = 1.5
#: The units of work for finding a certificate of the conflict that remains.
_CERTIFICATE_WORK = _SHRINKING_WORK / 2
#: In that search, the time-indexed LP runs this many iterations between two checks of its bound.
_ITERATIONS_PER_CHECK = 200
#: Its bound is checked at most this many times.
_MAX_CHECKS = 10
#: A cycle's quotas are tested over a horizon of at least this many times the longest window or delay.
_MIN_TESTED_WINDOWS = 2
#: That horizon covers one more window for each so many units of work allowed.
_WORK_PER_TESTED_WINDOW = 0.25


def feasibility_task(task: Task, quotas: Iterable[int], horizon: int | None) -> Task:
    """The task with just these quotas, over this horizon, and with every reward set to 0.

    Every feasible schedule then earns 0, so a negative upper bound proves that there is none.
    """
    stated = task.instance.quotas.stated
    instance = task.instance.with_quotas([stated[quota] for quota in quotas]).without_rewards()
    task.clock.count(_SETUP_NS + _SETUP_ITEM_NS * (instance.size + len(instance.quotas)))
    return replace(task, instance=instance, horizon=horizon)


def _relevant_quotas(task: Task, quotas: tuple[int, ...], n_rounds: int | None) -> tuple[int, ...]:
    """Those of the quotas that can take part in a conflict within the first `n_rounds` rounds."""
    table = task.instance.quotas
    kept = np.array(quotas, np.int64)
    if n_rounds and task.horizon:  # Drop the quotas whose minimum can still be met after those rounds.
        kept = kept[table.binding_within(n_rounds, task.horizon)[kept]]
    required_arms = table.arms_of(kept[table.lower[kept] > 0])
    # Arms that no lower limit counts can be left unplayed, and then their upper limits do not matter. That
    # fails only if the constraint is not hereditary, as a required arm may then need others beside it.
    if task.instance.constraint.hereditary or len(required_arms) == 0:
        _, quotas_on_required_arms = table.quotas_of_arms(required_arms)
        kept = kept[np.isin(kept, quotas_on_required_arms)]
    return tuple(kept.tolist())


def _try_average_round_lp(task: Task, quotas: tuple[int, ...], horizon: int | None) -> Infeasibility | None:
    """A conflict with its certificate, if the quotas fail even as limits on the arms' average rates."""
    # The lenient LP lets a quota fall short at a loss, so its value is negative if one has to.
    bound, _ = average_round_bound(feasibility_task(task, quotas, horizon), lenient=True)
    if bound.value >= tolerances.NEGATIVE_BOUND or not bound.certificate:
        return None
    # Only the quotas with a dual multiplier are in the conflict. Its certificate numbers them from 0.
    multipliers = bound.certificate.quotas
    conflicting = tuple(quotas[multiplier.quota] for multiplier in multipliers)
    renumbered = [multiplier._replace(quota=index) for index, multiplier in enumerate(multipliers)]
    return Infeasibility(conflicting, horizon, replace(bound.certificate, quotas=renumbered))


def _try_depth_first(task: Task, quotas: tuple[int, ...], work: float) -> Infeasibility | Schedule | None:
    """Search depth first, if each quota just gives one arm a deadline, as in pinwheel scheduling."""
    subtask = feasibility_task(task, quotas, task.horizon)
    if not subtask.instance.quotas.is_gap.all():
        return None
    rules = deadline_rules(subtask)
    if rules is None:
        return None
    # The search starts from the arms' ages in round 1. A rested arm with no past play has the age `NEVER`.
    ages = subtask.instance.ages[rules.arms]
    search = CycleSearch(rules, np.where(ages < NEVER, ages, 0))  # The age 0 marks an arm as never played.
    search.advance(subtask, work)
    # The lack of a cycle proves nothing about a horizon, where a schedule need not go on for ever.
    if search.exhausted and not task.horizon:
        return Infeasibility(quotas, None)
    schedule = search.schedule
    max_length = task.horizon or task.max_period or math.inf
    if not schedule or len(schedule) > max_length:
        return None
    try:
        replay(subtask.instance, schedule, cyclic=not task.horizon)
    except InfeasibleError:
        return None
    return schedule


def _try_state_graph(task: Task, quotas: tuple[int, ...], work: float) -> Infeasibility | Schedule | None:
    """Find the best cycle in the graph of all states, if the task asks for a cycle and the graph is small."""
    if task.horizon:
        return None
    optimum = graph_optimum(feasibility_task(task, quotas, None), work)
    if optimum is None:
        return None
    # The graph charges for each window that falls short, and nothing else earns or costs anything.
    if optimum.bound < tolerances.NEGATIVE_BOUND:
        return Infeasibility(quotas, None)
    if optimum.schedule and task.max_period and len(optimum.schedule) > task.max_period:
        return None
    return optimum.schedule


def _try_ilp(
    task: Task, quotas: tuple[int, ...], work: float, near_round: int | None
) -> Infeasibility | Schedule | None:
    """Solve the ILP of the horizon, of its rounds up to just past `near_round`, or of part of a cycle."""
    instance = task.instance
    longest_window = instance.quotas.window[list(quotas)].max()
    longest_delay = instance.min_age[instance.quotas.arms_of(quotas)].max()
    reach = int(max(longest_window, longest_delay))  # A play affects the quotas for about this many rounds.
    # Any stretch of a cycle is also a schedule for a horizon that starts with all arms rested. So quotas that
    # conflict over some horizon conflict in every cycle.
    n_rounds = task.horizon or int(reach * (_MIN_TESTED_WINDOWS + work // _WORK_PER_TESTED_WINDOW))
    since = 0  # The lower limits of windows that end before this time may be ignored.
    if near_round:
        n_rounds = min(n_rounds, near_round + reach)
        since = near_round - reach
    if n_rounds > MAX_NONZEROS:
        return None
    relevant = _relevant_quotas(task, quotas, n_rounds)
    if not relevant:
        return None
    verdict = decide_by_ilp(feasibility_task(task, relevant, n_rounds), n_rounds, work, since)
    if verdict.infeasible:
        return Infeasibility(relevant, n_rounds)
    # A schedule for only a part of the horizon or of a cycle settles nothing.
    return verdict.schedule if n_rounds == task.horizon else None


def try_quotas(
    task: Task, quotas: tuple[int, ...], work: float, near_round: int | None = None
) -> Infeasibility | Schedule | None:
    """Return a conflict among these quotas, or a schedule that meets them, or None if neither is found.

    With `near_round`, a round of the horizon, it looks only for a conflict that shows by about that round.
    """
    horizon = near_round or task.horizon
    relevant = _relevant_quotas(task, quotas, horizon)
    if relevant:
        conflict = _try_average_round_lp(task, relevant, horizon)
        if conflict is not None:
            return conflict
    if relevant and not near_round:
        for try_solver in (_try_depth_first, _try_state_graph):
            answer = try_solver(task, relevant, work)
            if answer:
                return answer
    return _try_ilp(task, quotas, work, near_round) if quotas else None


def try_period(task: Task, period: int, work: float) -> IlpVerdict:
    """Ask the ILP whether a cycle of this period can meet all the task's quotas."""
    all_quotas = range(len(task.instance.quotas))
    return decide_by_ilp(feasibility_task(task, all_quotas, None), period, work)


def any_conflict(task: Task) -> Infeasibility | None:
    """A small conflict among the task's quotas, if one is quickly found."""
    answer = try_quotas(task, tuple(range(len(task.instance.quotas))), _TRIAL_WORK)
    return minimal_conflict(task, answer) if isinstance(answer, Infeasibility) else None


def _with_certificate(task: Task, conflict: Infeasibility) -> Infeasibility:
    """Add a dual certificate to a conflict that has none, if the time-indexed LP quickly yields one.

    A certificate can be checked. Without one, the user has to trust the solver that found the conflict.
    """
    subtask = feasibility_task(task, conflict.quotas, conflict.horizon)
    if conflict.certificate or not conflict.horizon:
        return conflict
    # The estimate takes the rows of one round to have one coefficient for each arm.
    nonzeros = count_nonzeros(subtask.instance, subtask.instance.size, conflict.horizon)
    if _ITERATIONS_PER_CHECK * _MAX_CHECKS * iteration_cost(nonzeros) > _CERTIFICATE_WORK * WORK_UNIT_NS:
        return conflict
    subtask = with_relaxation(subtask)
    lp = TimeIndexedProgram(subtask, initial_round_model(subtask.instance))
    for _ in range(_MAX_CHECKS):
        lp.solver.advance(_ITERATIONS_PER_CHECK, task.clock)
        bound = lp.bound(subtask)[0]
        if bound.value < tolerances.NEGATIVE_BOUND:
            return conflict._replace(certificate=bound.certificate)
    return conflict


def minimal_conflict(
    task: Task, conflict: Infeasibility, trial_work: float = _TRIAL_WORK, near_round: int | None = None
) -> Infeasibility:
    """Shrink a conflict, by dropping quotas for as long as the rest still conflict.

    Each pass tries to drop blocks of half the previous size, down to single quotas. The result may not be
    minimal if the work runs out, or a trial is undecided. `trial_work` and `near_round` go to `try_quotas`.
    """
    clock = task.clock
    stop_at = clock.work + _SHRINKING_WORK
    block_size = len(conflict.quotas)
    while block_size > 1:
        block_size = min(math.ceil(block_size / 2), len(conflict.quotas))
        start = 0
        while start < len(conflict.quotas) and clock.work < stop_at and not clock.expired:
            before_block = conflict.quotas[:start]
            after_block = conflict.quotas[start + block_size :]
            answer = try_quotas(task, before_block + after_block, trial_work, near_round)
            if isinstance(answer, Infeasibility):
                conflict = answer
                # The trial may also have dropped some quotas that came before the block.
                start = len(set(before_block) & set(conflict.quotas))
            else:
                start += block_size
    return _with_certificate(task, conflict)
