"""One arm at a time, under a price for each arm and round (the alternating direction method of multipliers).

Each arm picks its best rounds, and each round its best set. Where they disagree the price moves, and
a growing penalty draws them together. Prices let arms pass through one another on the way to a good
schedule, which plain annealing cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import bare_kernel, int64
from planning.engine.searches.fitting import within_quotas
from planning.engine.searches.one_arm.multipliers import (
    Multipliers,
    breaches,
    count_play,
    move_prices,
    new_multipliers,
    price_of,
)
from planning.engine.searches.one_arm.rounds import revise
from planning.engine.searches.one_arm.spacing import best_rounds
from planning.model.instance import Instance
from planning.model.payoffs import Curves, payoff
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation
from planning.runtime.native import ADD, Handle, best_set, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import RoundChooser, choose, round_chooser

#: As shares of the penalty: a price's move on a disagreement, and the width of the noise.
_PRICE_STEP, _NOISE = 0.2, 0.4
#: Under quotas, a wanted play counts for at least this share of the penalty.
_OWED = 1e-3
#: The range from which a run draws the weight of the quotas' penalties. A lax one ends at a higher penalty.
_STRICTNESS = (0.4, 2.0)
#: A play too many or too few costs this many typical plays, when schedules are compared.
_FINE = 1.5
#: One entry of a quota's row.
_ENTRY_NS = 3
#: The range from which a run draws its first penalty, and its last, as shares of a typical play's value.
_FIRST_PENALTIES, _LAST_PENALTY = (0.008, 0.06), 0.35
#: Runs grow as the root of the work, from this many sweeps. So do their number.
_LEAST_SWEEPS, _USUAL_SWEEPS = 25, 1500
#: A run ends once arms and rounds have agreed for this many sweeps.
_CALM_SWEEPS = 20
#: The swaps that a round tries in each sweep, under a set function.
_SWAPS = 2
#: A run; an arm in a round, and more once so many leave the cache; an age of that arm; a pick among arms.
_RUN_NS, _CELL_NS, _UNCACHED_NS, _CACHED_CELLS, _SLOT_NS, _PICK_NS = 200_000, 15, 20, 100_000, 1.5, 8
#: For each arm and round: the oracle's candidates, the marginals, and the candidates in tests of a set.
_CANDIDATES, _MARGINALS, _TESTS = 2, 3, 12


class _Room(NamedTuple):
    """By arm and round: what the arm wants, what the round grants, what is kept of it, and its payoff.

    The rest is scratch space.
    """

    wanted: Bools
    granted: Bools
    kept: Bools
    earned: Floats
    bonus: Floats
    work: Floats
    arms: Ints
    weights: Floats
    out: Ints
    states: Floats
    members: Ints
    spare: Floats

    @classmethod
    def of(cls, instance: Instance, rounds: int, state: int, rows: int) -> "_Room":
        size, width = instance.pay.shape
        wanted, granted, kept = np.zeros((3, size, rounds), np.bool_)
        by_arm = np.zeros((size, rounds)), np.empty(rounds), np.empty((2 * rounds + 1, width))
        by_round = np.empty(size, np.int64), np.empty(size), np.empty(max(size, 2 * rounds), np.int64)
        sets = np.zeros((rounds, state)), np.zeros((rounds, size + 1), np.int64)
        return cls(wanted, granted, kept, *by_arm, *by_round, *sets, np.empty(rows))


@bare_kernel
def _agree(
    curves: Curves,
    apart: Ints,
    how: RoundChooser,
    function: Handle | None,
    prices: Floats,
    multipliers: Multipliers | None,
    penalties: Floats,
    fine: float,
    cyclic: bool,
    stream: Stream,
    best: Bools,
    sweeps: Ints,
    flag: Ints,
    room: _Room,
) -> float:
    """Write the best schedule met to `best`, and return its value. `sweeps[0]` counts the sweeps.

    A schedule may break quotas, at a `fine` for each play too many or too few.
    """
    size, rounds = prices.shape
    wanted, granted, kept, earned, bonus, work, arms, weights, out, states, members, spare = room
    record, calm, least = -np.inf, 0, -np.inf
    for sweep in range(len(penalties)):
        if flag[0] or calm == _CALM_SWEEPS:
            break
        sweeps[0] += 1
        calm += 1
        penalty, total = penalties[sweep], 0.0
        for arm in range(size):
            for t in range(rounds):
                bonus[t] = (
                    penalty * (granted[arm, t] - 0.5 + _NOISE * (uniform(stream, 0) - 0.5)) - prices[arm, t]
                )
                if multipliers is not None:
                    bonus[t] -= price_of(multipliers, arm * rounds + t, wanted[arm, t], penalty)
            for t in range(rounds):
                if multipliers is not None and wanted[arm, t]:
                    count_play(multipliers, multipliers.excess, arm * rounds + t, -1.0)
                wanted[arm, t] = kept[arm, t] = False
            count = best_rounds(curves, arm, apart[arm], bonus, cyclic, stream, work, out)
            for j in range(count):
                before = out[j - 1] if j else out[count - 1] if cyclic else -curves.start_age[arm]
                gap = (out[j] - before - 1) % rounds + 1 if cyclic else out[j] - before
                wanted[arm, out[j]] = True
                earned[arm, out[j]] = payoff(
                    curves, arm, min(gap, curves.max_age[arm]) - curves.min_age[arm], out[j]
                )
                if multipliers is not None:
                    count_play(multipliers, multipliers.excess, arm * rounds + out[j], 1.0)
        if multipliers is not None:
            calm *= move_prices(multipliers, _PRICE_STEP * penalty)
            least = _OWED * penalty  # A play that earns nothing is wanted only because a quota owes it.
        for t in range(rounds):
            for arm in range(size):
                arms[arm], weights[arm] = arm, prices[arm, t] + penalty * (wanted[arm, t] - 0.5)
                granted[arm, t] = False
            if function is not None:
                for _ in range(_SWAPS):
                    revise(how, states[t], members[t], arms, weights, stream)
                for j in range(members[t, 0]):
                    granted[members[t, j + 1], t] = True
            else:
                for j in range(best_set(how.oracle, arms, weights, size, out)):
                    granted[out[j], t] = True
            count = int64(0)
            for arm in range(size):
                prices[arm, t] += _PRICE_STEP * penalty * (int(wanted[arm, t]) - int(granted[arm, t]))
                calm *= wanted[arm, t] == granted[arm, t]
                if wanted[arm, t]:
                    arms[count], weights[count] = arm, max(earned[arm, t], least)
                    count += 1
            count = choose(how, function, arms, weights, count, out)
            for j in range(len(how.state)):
                how.state[j] = 0
            for j in range(count):
                kept[arms[out[j]], t] = True
                total += earned[arms[out[j]], t]
                if function is not None:
                    total += function_step(function, how.state, arms[out[j]], int64(ADD))
        if multipliers is not None and total > record:
            total -= fine * breaches(multipliers, kept, spare)
        if total > record:
            record = total
            for arm in range(size):
                for t in range(rounds):
                    best[arm, t] = kept[arm, t]
    return record


def _sweep_cost(task: Task, rounds: int) -> float:
    """The nanoseconds of one sweep: each arm's pass over the rounds, and each round's two choices."""
    instance, cells = task.instance, rounds * task.instance.size
    each = _CELL_NS + _UNCACHED_NS * (cells > _CACHED_CELLS) + _SLOT_NS * instance.pay.shape[1]
    each += _CANDIDATES * instance.constraint.cost
    if instance.function:  # A set is built arm by arm, with a test of each unless k is the only limit.
        plays = float(relaxation_bound(task).rates.sum())
        each += _MARGINALS * instance.function.cost + _PICK_NS * plays
        each += _TESTS * instance.constraint.cost * (instance.k is None)
    entries = instance.quotas.nonzeros(rounds, cyclic=not task.horizon) if instance.quotas else 0
    return float(cells * each + _ENTRY_NS * entries)


def consensus(
    task: Task,
    rounds: int,
    nanoseconds: float,
    trial: int,
    prices: Floats | None = None,
    duals: Floats | None = None,
) -> Schedule | None:
    """A schedule of this many rounds, or None if the work allows too few sweeps.

    It is a cycle unless the task has a horizon. The prices start from `prices`, by arm and round, and from
    `duals` on the quotas' rows.
    """
    instance, clock, cost = task.instance, task.clock, _sweep_cost(task, rounds)
    if (allowed := int(nanoseconds / cost)) < _LEAST_SWEEPS:
        return None
    typical, rng = solve_relaxation(task).typical_payoff, np.random.default_rng([task.seed, rounds, trial])
    start = np.zeros((instance.size, rounds)) + (arm_prices(task)[:, None] if prices is None else prices)
    length, done = min(allowed, math.isqrt(allowed * _USUAL_SWEEPS)), np.zeros(1, np.int64)
    record, best, stream = -np.inf, np.zeros(start.shape, np.bool_), new_stream(task.seed, rounds, trial)
    multipliers = new_multipliers(task, rounds, duals)
    with round_chooser(instance) as how, clock.counting(lambda: int(done[0]) * cost):
        while done[0] + length / 2 <= allowed and not clock.expired:
            first = math.exp(rng.uniform(*np.log(_FIRST_PENALTIES)))
            strictness = math.exp(rng.uniform(*np.log(_STRICTNESS))) if instance.quotas else 1.0
            last = _LAST_PENALTY / min(1.0, strictness)
            penalties, found = typical * np.geomspace(first, last, length), np.zeros_like(best)
            fresh = multipliers and multipliers._replace(
                excess=multipliers.excess.copy(),
                prices=multipliers.prices.copy(),
                weights=multipliers.weights * strictness,
            )
            state = (
                start.copy(),
                fresh,
                penalties,
                _FINE * typical,
                task.horizon is None,
                stream,
                found,
                done,
                clock.flag,
                _Room.of(instance, rounds, len(how.state), len(multipliers.limits) if multipliers else 0),
            )
            if (value := _agree(instance.curves(), instance.min_gaps, how, how.function, *state)) > record:
                record, best = value, found
            done += 1 + int(_RUN_NS / cost)
    schedule = Schedule(rounds, *np.nonzero(best)[::-1])
    return within_quotas(task, schedule) if instance.quotas else schedule
