"""One arm at a time, under a price for each arm and round (the alternating direction method of multipliers).

Each arm picks its best rounds, and each round its best set. Where they disagree the price moves, and
a growing penalty draws them together. Prices let arms pass through one another on the way to a good
schedule, which plain annealing cannot.
"""

import numpy as np

from planning.bounds.relaxation import relax
from planning.model.method import Task
from planning.model.problems import Curves, Problem
from planning.model.schedule import Schedule
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import Stream, new_stream, uniform
from planning.search.one_arm.spacing import best_rounds
from relaxations.arrays import Bools, Floats, Ints
from relaxations.compiled import kernel

_PRICE_STEP, _NOISE = 0.2, 0.4


@kernel
def _agree(
    curves: Curves,
    oracle: Handle,
    prices: Floats,
    penalties: Floats,
    cyclic: bool,
    stream: Stream,
    best: Bools,
    flag: Ints,
) -> None:
    size, rounds = prices.shape
    wanted, granted, kept = np.zeros((3, size, rounds), np.bool_)
    earned, bonus, work = np.zeros((size, rounds)), np.empty(rounds), np.empty((2, 2 * rounds + 1))
    arms, weights, out = np.empty(size, np.int64), np.empty(size), np.empty(max(size, rounds), np.int64)
    record = 0.0
    for sweep in range(len(penalties)):
        if flag[0]:
            break
        penalty, total = penalties[sweep], 0.0
        for arm in range(size):
            for t in range(rounds):
                bonus[t] = (
                    penalty * (granted[arm, t] - 0.5 + _NOISE * (uniform(stream, 0) - 0.5)) - prices[arm, t]
                )
                wanted[arm, t] = kept[arm, t] = False
            count = best_rounds(curves, arm, bonus, cyclic, stream, work, out)
            for j in range(count):
                before = out[j + 1] if j + 1 < count else out[0] if cyclic else -curves.start[arm]
                gap = (out[j] - before - 1) % rounds + 1 if cyclic else out[j] - before
                wanted[arm, out[j]] = True
                earned[arm, out[j]] = curves.pay[arm, min(gap, curves.cap[arm]) - curves.first[arm]]
        for t in range(rounds):
            for arm in range(size):
                arms[arm], weights[arm] = arm, prices[arm, t] + penalty * (wanted[arm, t] - 0.5)
                granted[arm, t] = False
            for j in range(best_set(oracle, arms, weights, size, out)):
                granted[out[j], t] = True
            count = 0
            for arm in range(size):
                prices[arm, t] += _PRICE_STEP * penalty * (int(wanted[arm, t]) - int(granted[arm, t]))
                if wanted[arm, t]:
                    arms[count], weights[count] = arm, earned[arm, t]
                    count += 1
            for j in range(best_set(oracle, arms, weights, count, out)):
                kept[arms[out[j]], t] = True
                total += weights[out[j]]
        if total > record:
            record = total
            for arm in range(size):
                for t in range(rounds):
                    best[arm, t] = kept[arm, t]


def sweep_cost(problem: Problem, rounds: int) -> float:
    """Roughly the nanoseconds of one sweep."""
    cells = rounds * problem.size
    uncached = 20 * (cells > 100_000)
    return cells * (15 + uncached + 1.5 * len(problem.curves().pay[0]) + 1.2 * problem.constraint.cost)


def consensus(task: Task, prices: Floats, rounds: int, sweeps: int, trial: int) -> Schedule:
    """A schedule of this many rounds: a cycle unless the task has a horizon."""
    problem, curves = task.problem, task.problem.curves()
    shares = np.asarray(relax(task).shares)
    typical = float(shares @ problem.solo_values() / (shares.sum() or 1))
    penalties = typical * np.geomspace(0.08, 0.5, sweeps)
    best, stream = np.zeros((problem.size, rounds), np.bool_), new_stream(task.seed, rounds, trial)
    by_round = np.repeat(prices[:, None], rounds, axis=1)
    with problem.constraint.oracle() as oracle:
        _agree(curves, oracle, by_round, penalties, task.horizon is None, stream, best, task.clock.flag)
    return Schedule(rounds, *np.nonzero(best)[::-1])
