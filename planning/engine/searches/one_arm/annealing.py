"""One arm at a time for welfare problems: each takes its best-spaced rounds, under shrinking noise."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import inlined, int64, kernel
from planning.engine.searches.one_arm.spacing import best_rounds
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import solve_relaxation
from planning.runtime.native import ADD, PEEK, REMOVE, Handle, best_set, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import RoundChooser, round_chooser

#: The first and the last noise, as shares of a typical play's value.
_HOT, _WARM = 1.4, 0.13
#: The sweeps after which a run has cooled even if work is left, and the cold ones that follow.
_MOST_SWEEPS, _COLD_SWEEPS = 50_000, 3
#: One arm in one round, beside its marginal value.
_CELL_NS = 22
#: A marginal costs this many times its usual once the rounds' states, of so many floats, leave the cache.
_UNCACHED, _CACHED_FLOATS = 8, 1e6
#: Added to the weights of a round's arms and of a newcomer, so that none is 0 and the newcomer outweighs all.
_HOLDER_WEIGHT, _NEWCOMER_WEIGHT = 1e-200, 1e-100
#: The noise in the cold sweeps, as a share of the first.
_COLD = 1e-6
#: A marginal value takes so many times the set function's own cost.
_MARGINAL_COST = 1.5


class _Pace(NamedTuple):
    """In nanoseconds: the work allowed, an arm in a round, a marginal, and a candidate for the oracle."""

    allowed: float
    cell: float
    marginal: float
    candidate: float


@inlined
def _make_room(how: RoundChooser, playing: Bools, worth: Floats, arm: int) -> float:
    """The value lost in making room for `arm` in a round, or infinity. Leaves the losers in `how.trial`."""
    count, total = 1, 0.0
    for other in range(len(playing)):
        if playing[other]:
            how.trial[count], how.gains[count] = other, worth[other] + _HOLDER_WEIGHT
            total += worth[other]
            count += 1
    how.trial[0], how.gains[0] = arm, 2 * total + _NEWCOMER_WEIGHT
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
def _reprice(function: Handle, state: Floats, playing: Bools, worth: Floats) -> int:
    """Give each arm of a round its marginal value, and return how many there are."""
    count = 0
    for arm in range(len(playing)):
        if playing[arm]:
            worth[arm] = function_step(function, state, arm, int64(REMOVE))
            function_step(function, state, arm, int64(ADD))
            count += 1
    return count


@kernel
def _anneal(
    curves: Curves,
    how: RoundChooser,
    noises: tuple[float, float],
    pace: _Pace,
    cyclic: bool,
    stream: Stream,
    best: Bools,
    spent: Floats,
    flag: Ints,
) -> None:
    """The noise falls as the work is done, so the run fits its allowance. `spent[0]` counts nanoseconds."""
    rounds, size = best.shape
    limited = how.slots != size
    playing, worth = np.zeros((rounds, size), np.bool_), np.zeros((rounds, size))
    states, bonus = np.zeros((rounds, len(how.state))), np.empty(rounds)
    work, out = np.empty((2 * rounds + 1, 1)), np.empty(2 * rounds, np.int64)
    total, record = 0.0, 0.0
    sweeps, cold, sizes = 0, 0, np.zeros(rounds)
    while cold <= min(_COLD_SWEEPS, sweeps // 4):
        done = max(spent[0] / pace.allowed, sweeps / _MOST_SWEEPS)
        noise = noises[0] * ((noises[1] / noises[0]) ** done if done < 1 else _COLD)
        sweeps, cold = sweeps + 1, cold + (done >= 1)
        for arm in range(size):
            if flag[0]:
                return
            spent[0] += rounds * pace.cell + limited * pace.candidate * sizes.sum()
            for t in range(rounds):
                if playing[t, arm]:
                    gain = function_step(how.function, states[t], arm, REMOVE)
                    playing[t, arm], total = False, total - gain
                else:
                    gain = function_step(how.function, states[t], arm, PEEK)
                    if limited:
                        gain -= _make_room(how, playing[t], worth[t], arm)
                bonus[t] = gain + noise * (uniform(stream, 0) - 0.5)
            for j in range(best_rounds(curves, arm, curves.min_age[arm], bonus, cyclic, stream, work, out)):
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
                    sizes[t] = _reprice(how.function, states[t], playing[t], worth[t])
                spent[0] += pace.marginal * (1 + 2 * sizes[t])
        if total > record:
            record = total
            for t in range(rounds):
                for arm in range(size):
                    best[t, arm] = playing[t, arm]


def _pace(instance: Instance, rounds: int, allowed: float) -> _Pace:
    assert instance.function
    marginal = (
        _MARGINAL_COST
        * instance.function.cost
        * (1 if rounds * instance.function.state_size < _CACHED_FLOATS else _UNCACHED)
    )
    cell = _CELL_NS + marginal + (0 if instance.k == instance.size else instance.size)
    return _Pace(float(allowed), float(cell), float(marginal), float(instance.constraint.cost + 2))


def anneal(task: Task, rounds: int, nanoseconds: float, trial: int, heat: float = 1.0) -> Schedule | None:
    """A schedule of this many rounds, or None if the work allows too few sweeps. `heat` scales the noise."""
    instance = task.instance
    typical = heat * solve_relaxation(task).typical_payoff
    pace = _pace(task.instance, rounds, nanoseconds)
    if 2 * rounds * instance.size * pace.cell > nanoseconds:
        return None
    best, stream = np.zeros((rounds, instance.size), np.bool_), new_stream(task.seed, rounds, trial)
    noises, spent = (typical * _HOT, typical * _WARM), np.zeros(1)
    with round_chooser(instance) as how, task.clock.counting(lambda: float(spent[0])):
        _anneal(
            instance.curves(), how, noises, pace, task.horizon is None, stream, best, spent, task.clock.flag
        )
    return Schedule(rounds, *np.nonzero(best))
