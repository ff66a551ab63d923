"""A round under quotas. No upper limit is passed, and an owed play goes first once it cannot wait."""

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.solver_protocol import Task
from planning.schedulers.playing.choice import RoundChooser, choice_cost, choose
from planning.schedulers.playing.quota_candidates import Pace, Rations, Round, candidates, fits
from planning.schedulers.playing.quota_state import Ledger, enter, latest, new_ledger, set_due

#: One arm's or one quota's part in a round.
_CELL_NS = 4
#: An odd multiplier, which folds the ages of a window's plays into one hash.
_AGE_MULTIPLIER = 1_000_003


@inlined
def _take(ledger: Ledger, arm: int, change: int, work: Round) -> None:
    for at in range(ledger.arm_starts[arm], ledger.arm_starts[arm + 1]):
        work.taken[ledger.counting[at]] += change


@inlined
def _chosen(how: RoundChooser, ledger: Ledger, t: int, count: int, work: Round) -> int:
    """Write the best set's arms to `work.out`, and return how many.

    If a quota has no room for all of a set, the candidates that it shuts out go, and another is chosen.
    """
    while True:
        size, accepted = choose(how, how.function, work.arms, work.weights, count, work.out), 0
        for j in range(size):
            for later in range(j + 1, size):
                if work.weights[work.out[later]] > work.weights[work.out[j]]:
                    work.out[j], work.out[later] = work.out[later], work.out[j]
            place = work.out[j]
            if fits(ledger, work.arms[place], t, work.taken):
                _take(ledger, work.arms[place], int64(1), work)
                work.out[accepted], work.places[work.arms[place]] = work.arms[place], -2
                accepted += 1
        kept = 0
        for j in range(count if accepted < size else 0):
            if work.places[work.arms[j]] == -2 or fits(ledger, work.arms[j], t, work.taken):
                work.arms[kept], work.weights[kept] = work.arms[j], work.weights[j]
                kept += 1
        for j in range(accepted):
            _take(ledger, work.out[j], int64(-1), work)
            work.places[work.out[j]] = 0
        if accepted == size:
            return size
        count = kept


@inlined
def open_windows(ledger: Ledger, keys: Ints, t: int) -> int:
    """A hash of the plays that each window still holds. The quotas' keys are the last."""
    state = 0
    for quota in range(len(ledger.window)):
        own = max(0, ledger.opening[quota] - t) * (ledger.lower[quota] > 0)
        for back in range(1, ledger.ring_starts[quota + 1] - ledger.ring_starts[quota] + 1):
            age = t - latest(ledger, quota, back)
            if age >= ledger.window[quota]:
                break
            own = own * _AGE_MULTIPLIER + age
        state += keys[quota - len(ledger.window)] * own
    return state


@inlined
def rationed_round(
    curves: Curves, table: Floats, how: RoundChooser, rations: Rations, ready: Ints, t: int
) -> int:
    """Write the round's arms to `rations.work.out`, count their plays, and return how many."""
    ledger, pace, work, _ = rations
    for j in range(len(pace.owing) * (t == 0)):
        set_due(ledger, pace.owing[j])
    size = _chosen(how, ledger, t, candidates(curves, table, rations, ready, t), work)
    for j in range(size):
        enter(ledger, work.out[j], t)
    return size


def new_rations(task: Task, table: Floats, bonus: Floats, rounds: int, margin: int) -> Rations:
    """Owed plays are made with a `margin` of so many rounds to spare."""
    instance = task.instance
    size, count, owing = instance.size, len(instance.quotas), np.flatnonzero(instance.quotas.lower)
    slots = instance.k or max(1, len(instance.constraint.best(np.ones(size))))
    greatest = np.abs(table).max() + np.abs(bonus).max(initial=0) + instance.best_payoffs.max()
    if instance.payoffs_vary:  # The table does not show how far a loss can grow.
        greatest -= instance.extreme_pay().min(initial=0)
    ledger = new_ledger(instance, task.horizon, rounds, slots)
    if bonus.size:  # It says when to play, so no pace need be kept.
        ledger.phase[:] = np.inf
    arms, out, places, urgent = np.zeros((4, size), np.int64)
    held, taken, load = np.zeros((3, count), np.int64)
    demand = np.zeros(min(rounds, 4 * len(owing) // slots + 2) + margin)
    work = Round(arms, np.zeros(size), out, places, urgent, held, taken, load, np.zeros(count), demand)
    return Rations(ledger, Pace(owing, slots, margin, 4 * float(greatest) or 1.0), work, bonus)


def round_cost(instance: Instance) -> float:
    """The nanoseconds of one round."""
    cells = instance.size + len(instance.quotas.members) + 8 * np.count_nonzero(instance.quotas.lower)
    return float(_CELL_NS * cells + instance.size * choice_cost(instance) / 2)
