"""Runs the one-arm-at-a-time searches over the horizon, or over well-chosen cycle lengths."""

from dataclasses import replace
from functools import partial

import numpy as np

from planning.bounds.relaxation import arm_prices, relax
from planning.model.evaluate import evaluate
from planning.model.limits import MAX_PERIOD
from planning.model.method import Task
from planning.model.problems import Welfare
from planning.model.schedule import Schedule
from planning.search.one_arm.annealing import anneal, annealing_cost
from planning.search.one_arm.consensus import consensus, sweep_cost
from planning.states.values import best_delays
from relaxations.arrays import totals_by

_LONGEST_CYCLE = 400


def fitting_periods(task: Task) -> list[int]:
    """In each range of lengths, the one that wastes least of the arms' surplus. Best first."""
    problem, prices = task.problem, arm_prices(task)
    curves = problem.curves()
    due, surplus = best_delays(curves, prices)
    if isinstance(problem, Welfare) or not due.any():
        due, surplus = curves.cap, surplus + 0.05 * problem.solo_values() / curves.cap
    due, groups = np.unique(due[due > 0], return_inverse=True)
    surplus = totals_by(groups, surplus[surplus > 0] if len(groups) < problem.size else surplus)
    longest = min(task.max_period or MAX_PERIOD, max(_LONGEST_CYCLE, 2 * int(due.max())))
    lengths = np.unique(
        np.append(np.arange(1, min(longest, _LONGEST_CYCLE) + 1), np.outer(due[-50:], [1, 2]))
    )
    lengths = lengths[lengths <= longest]
    waste = np.array([surplus @ (length % due) / length for length in lengths]) / (surplus.sum() or 1)
    bands = np.floor(np.log(lengths / (longest + 0.5)) / np.log(1.3 if task.max_period else 2))
    order = np.argsort(np.round(waste, 9), kind="stable")
    return [int(lengths[j]) for j in order[np.sort(np.unique(bands[order], return_index=True)[1])][:6]]


def one_arm_schedules(task: Task, nanoseconds: float, trial: int) -> list[Schedule]:
    """Each length gets a short run, and the best two a long one."""
    problem, cyclic = task.problem, task.horizon is None
    if isinstance(problem, Welfare):
        if not problem.constraint.hereditary:
            return []
        shares = np.asarray(relax(task).shares)
        typical = relax(task).value / (task.horizon or 1) / (shares.sum() or 1)
        cost, search = partial(annealing_cost, problem), partial(anneal, task, typical)
    else:
        cost, search = partial(sweep_cost, problem), partial(consensus, task, arm_prices(task))

    def run(lengths: list[int], share: float, stage: int) -> list[Schedule]:
        jobs = [
            (length, min(int(share * nanoseconds / cost(length)), 50_000), 100 * trial + 10 * stage + j)
            for j, length in enumerate(lengths)
        ]
        affordable = [job for job in jobs if job[1] >= (2 if isinstance(problem, Welfare) else 25)]
        return task.clock.map(lambda job: search(*job), affordable)

    if task.horizon:
        found = run([task.horizon] * 2, 0.7, 0)
        if task.horizon > 100:
            cycles = one_arm_schedules(replace(task, horizon=None, max_period=None), 0.3 * nanoseconds, trial)
            found += [cycle.repeated(task.horizon) for cycle in cycles[-2:]]
        return found
    found = sorted(run(fitting_periods(task), 0.15, 0), key=partial(evaluate, problem, cyclic=cyclic))
    return found + run([len(cycle) for cycle in found[-2:]], 0.55, 1)
