"""One arm at a time for welfare problems: each takes its best-spaced rounds, under shrinking noise."""

import numpy as np

from planning.model.method import Task
from planning.model.problems import Curves, Welfare
from planning.model.schedule import Schedule
from planning.runtime.native import ADD, PEEK, REMOVE, Handle, best_set, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import Chooser, chooser
from planning.search.one_arm.spacing import best_rounds
from relaxations.arrays import Bools, Floats, Ints
from relaxations.compiled import inlined, int64, kernel


@inlined
def _make_room(how: Chooser, playing: Bools, worth: Floats, arm: int) -> float:
    """The value lost in making room for `arm` in a round, or infinity. Leaves the losers in `how.trial`."""
    count, total = 1, 0.0
    for other in range(len(playing)):
        if playing[other]:
            how.trial[count], how.gains[count] = other, worth[other] + 1e-200
            total += worth[other]
            count += 1
    how.trial[0], how.gains[0] = arm, 2 * total + 1e-100
    for j in range(best_set(how.oracle, how.trial, how.gains, count, how.trial_out)):
        how.trial[how.trial_out[j]] = -1
    lost = 0.0 if how.trial[0] < 0 else np.inf
    for j in range(1, count):
        if how.trial[j] >= 0:
            lost += how.gains[j]
    if count < len(playing):
        how.trial[count] = -2
    return lost


@inlined
def _reprice(function: Handle, state: Floats, playing: Bools, worth: Floats) -> None:
    for arm in range(len(playing)):
        if playing[arm]:
            worth[arm] = function_step(function, state, arm, int64(REMOVE))
            function_step(function, state, arm, int64(ADD))


@kernel
def _anneal(
    curves: Curves, how: Chooser, noises: Floats, cyclic: bool, stream: Stream, best: Bools, flag: Ints
) -> None:
    rounds, size = best.shape
    limited = how.slots != size
    playing, worth = np.zeros((rounds, size), np.bool_), np.zeros((rounds, size))
    states, bonus = np.zeros((rounds, len(how.state))), np.empty(rounds)
    work, out = np.empty((2, 2 * rounds + 1)), np.empty(rounds, np.int64)
    total, record = 0.0, 0.0
    for noise in noises:
        for arm in range(size):
            if flag[0]:
                return
            for t in range(rounds):
                if playing[t, arm]:
                    gain = function_step(how.function, states[t], arm, REMOVE)
                    playing[t, arm], total = False, total - gain
                else:
                    gain = function_step(how.function, states[t], arm, PEEK)
                    if limited:
                        gain -= _make_room(how, playing[t], worth[t], arm)
                bonus[t] = gain + noise * (uniform(stream, 0) - 0.5)
            for j in range(best_rounds(curves, arm, bonus, cyclic, stream, work, out)):
                t = out[j]
                if limited:
                    if _make_room(how, playing[t], worth[t], arm) == np.inf:
                        continue
                    for other in how.trial[1:]:
                        if other == -2:
                            break
                        if other >= 0:
                            playing[t, other] = False
                            total -= function_step(how.function, states[t], other, REMOVE)
                playing[t, arm] = True
                total += function_step(how.function, states[t], arm, ADD)
                if limited:
                    _reprice(how.function, states[t], playing[t], worth[t])
        if total > record:
            record = total
            for t in range(rounds):
                for arm in range(size):
                    best[t, arm] = playing[t, arm]


def annealing_cost(problem: Welfare, rounds: int) -> float:
    """Roughly the nanoseconds of one sweep."""
    room = 0 if problem.k == problem.size else problem.size * (1 + problem.constraint.cost / 4)
    per_marginal = 1.5 if rounds * problem.function.state_size < 1e6 else 12  # Larger states leave the cache.
    return rounds * problem.size * (15 + per_marginal * problem.function.cost + room)


def anneal(task: Task, typical: float, rounds: int, sweeps: int, trial: int) -> Schedule:
    """A schedule of this many rounds. `typical` is the usual value of a play, and sets the noise."""
    problem = task.problem
    noises = typical * np.append(np.geomspace(1.6, 0.15, sweeps), np.full(1 + min(3, sweeps // 4), 1e-6))
    best, stream = np.zeros((rounds, problem.size), np.bool_), new_stream(task.seed, rounds, trial)
    with chooser(problem) as how:
        _anneal(problem.curves(), how, noises, task.horizon is None, stream, best, task.clock.flag)
    return Schedule(rounds, *np.nonzero(best))
