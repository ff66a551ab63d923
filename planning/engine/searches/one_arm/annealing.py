"""Searches for a schedule by annealing, where each round's reward is a submodular set function f of its arms.

An arm's *marginal* in a round is f(the round's set with the arm) − f(that set without it). A *sweep* takes
each arm in turn out of the schedule, and puts it back in the rounds where its marginals, plus random noise,
add up to most. A dynamic program finds those rounds, subject to the arm's delay. If the constraint leaves no
room in a round, the arm may evict others, and their marginals count against its own. So the schedule is
always feasible. The noise shrinks geometrically as the work is spent, and a few *cold* sweeps with almost no
noise end the search.

`function_step` returns an arm's marginal. It also adds the arm to the set (ADD), removes it (REMOVE), or
leaves the set alone (PEEK), where a set is given as f's own record of it, its *function state*. `best_set`
calls the constraint's *oracle*, which finds the feasible set of greatest weight among some candidates.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import inlined, int64, kernel
from planning.engine.searches.one_arm.spacing import SpacingBuffers, best_rounds, new_spacing_buffers
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import solve_relaxation
from planning.runtime.native import ADD, PEEK, REMOVE, Handle, best_set, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import RoundChooser, round_chooser

#: The width of the uniform noise in the first sweep, in units of a typical play's payoff.
_FIRST_NOISE = 1.4
#: Its width just before the cold sweeps, in the same units.
_LAST_NOISE = 0.13
#: Its width in the cold sweeps, as a share of the first.
_COLD_NOISE_SHARE = 1e-6
#: No search is made if the work allows fewer sweeps than this.
_MIN_SWEEPS = 2
#: The cooling is complete after this many sweeps, even if work is left.
_MAX_COOLING_SWEEPS = 50_000
#: The first cold sweep is followed by at most this many more.
_MAX_EXTRA_COLD_SWEEPS = 3
#: A short search makes fewer of those: one for each so many sweeps in all.
_SWEEPS_PER_EXTRA_COLD_SWEEP = 4

#: This is added to the weight of each arm already in a round, since the oracle would drop a weight of 0.
_INCUMBENT_EXTRA_WEIGHT = 1e-200
#: This is added to a newcomer's weight, so that it outweighs those arms even if all their marginals are 0.
_NEWCOMER_EXTRA_WEIGHT = 1e-100
#: In the list of evicted arms, this entry is to be skipped. It replaces an arm that stays in the round.
_STAYS = -1
#: This entry ends that list, unless the list fills its array.
_END_OF_LIST = -2

#: Estimated nanoseconds for one arm in one round, apart from computing its marginal.
_CELL_NS = 22
#: Estimated nanoseconds to hand the oracle one candidate, on top of the constraint's own estimate.
_CANDIDATE_NS = 2
#: A marginal takes this many times the set function's own estimate of its time.
_MARGINAL_COST_FACTOR = 1.5
#: The rounds' function states fit in the processor's cache if they hold fewer floats than this in all.
_CACHED_FLOATS = 1e6
#: If they do not fit, a marginal takes this many times as long.
_CACHE_MISS_FACTOR = 8


class _Costs(NamedTuple):
    """The estimated nanoseconds of the search's operations."""

    #: Valuing one arm in one round.
    cell_ns: float
    #: Computing one marginal.
    marginal_ns: float
    #: One candidate in a call of the oracle.
    candidate_ns: float


class _Run(NamedTuple):
    """The settings of one search, and the arrays through which it reports."""

    cyclic: bool
    first_noise: float
    last_noise: float
    #: The cooling is complete when this much work has been spent.
    allowed_ns: float
    #: An array that holds one random generator, from which `uniform(stream, 0)` draws a number in [0, 1).
    stream: Stream
    #: By round and arm, receives the best schedule that the search meets.
    best: Bools
    #: Its one entry counts the work, so that the clock can follow it while the search goes on.
    spent_ns: Floats
    #: Another thread sets its one entry when time is up.
    stop_flag: Ints


@inlined
def _eviction_cost(chooser: RoundChooser, playing: Bools, marginals: Floats, newcomer: int) -> float:
    """The total marginal of the arms that must leave a round to admit `newcomer`, or ∞ if it cannot fit.

    `playing` and `marginals` describe the round, by arm. The arms that must leave are listed in
    `chooser.trial[1:]`, mixed with `_STAYS` entries and ended by `_END_OF_LIST`.
    """
    # The chooser's arrays serve only as scratch space here.
    # Candidate 0 is the newcomer. It outweighs all the others together, so the oracle takes it if it can.
    candidates = chooser.trial
    weights = chooser.gains
    chosen = chooser.trial_out
    count = 1
    total_marginal = 0.0
    for arm in range(len(playing)):
        if playing[arm]:
            candidates[count] = arm
            weights[count] = marginals[arm] + _INCUMBENT_EXTRA_WEIGHT
            total_marginal += marginals[arm]
            count += 1
    candidates[0] = newcomer
    weights[0] = 2 * total_marginal + _NEWCOMER_EXTRA_WEIGHT

    size = best_set(chooser.oracle, candidates, weights, count, chosen)
    for j in range(size):
        candidates[chosen[j]] = _STAYS
    cost = 0.0 if candidates[0] == _STAYS else np.inf
    for j in range(1, count):
        if candidates[j] >= 0:  # This arm is evicted.
            cost += weights[j]
    if count < len(playing):
        candidates[count] = _END_OF_LIST
    return cost


@inlined
def _update_marginals(function: Handle, function_state: Floats, playing: Bools, marginals: Floats) -> int:
    """Write the marginal of each arm that plays in a round to `marginals`, and return how many play."""
    count = 0
    for arm in range(len(playing)):
        if playing[arm]:
            marginals[arm] = function_step(function, function_state, arm, int64(REMOVE))
            function_step(function, function_state, arm, int64(ADD))
            count += 1
    return count


@kernel
def _anneal(curves: Curves, chooser: RoundChooser, run: _Run, costs: _Costs, spacing: SpacingBuffers) -> None:
    """Anneal from the empty schedule, and write the best schedule after any sweep to `run.best`."""
    # Reading an array from a tuple costs a reference count, so that is kept out of the loops.
    function = chooser.function
    stream = run.stream
    best = run.best
    spent_ns = run.spent_ns
    stop_flag = run.stop_flag
    play_times = spacing.play_times
    rounds, arm_count = best.shape
    # If a round has a place for every arm, none is ever evicted, and `marginals` and `set_sizes` stay 0.
    is_constrained = chooser.max_arms != arm_count
    playing = np.zeros((rounds, arm_count), np.bool_)
    marginals = np.zeros((rounds, arm_count))
    set_sizes = np.zeros(rounds)
    function_states = np.zeros((rounds, len(chooser.state)))
    noisy_gains = np.empty(rounds)

    value = 0.0
    best_value = 0.0
    sweeps = 0
    cold_sweeps = 0
    while cold_sweeps <= min(_MAX_EXTRA_COLD_SWEEPS, sweeps // _SWEEPS_PER_EXTRA_COLD_SWEEP):
        progress = max(spent_ns[0] / run.allowed_ns, sweeps / _MAX_COOLING_SWEEPS)
        if progress < 1:
            noise = run.first_noise * (run.last_noise / run.first_noise) ** progress
        else:
            noise = run.first_noise * _COLD_NOISE_SHARE
            cold_sweeps += 1
        sweeps += 1

        for arm in range(arm_count):
            if stop_flag[0]:
                return
            oracle_ns = costs.candidate_ns * set_sizes.sum() if is_constrained else 0.0
            spent_ns[0] += rounds * costs.cell_ns + oracle_ns

            # Take the arm out of the schedule, and find what it would gain in each round.
            for t in range(rounds):
                if playing[t, arm]:
                    gain = function_step(function, function_states[t], arm, REMOVE)
                    playing[t, arm] = False
                    value -= gain
                else:
                    gain = function_step(function, function_states[t], arm, PEEK)
                    if is_constrained:
                        gain -= _eviction_cost(chooser, playing[t], marginals[t], arm)
                noisy_gains[t] = gain + noise * (uniform(stream, 0) - 0.5)

            # Put it back in its best rounds, evicting other arms where that is needed.
            count = best_rounds(curves, arm, curves.min_age[arm], noisy_gains, run.cyclic, stream, spacing)
            for j in range(count):
                t = play_times[j]
                if is_constrained:
                    if _eviction_cost(chooser, playing[t], marginals[t], arm) == np.inf:
                        continue
                    for evicted in chooser.trial[1:]:  # `_eviction_cost` has just written this list.
                        if evicted == _END_OF_LIST:
                            break
                        if evicted >= 0:  # This skips `_STAYS`.
                            playing[t, evicted] = False
                            value -= function_step(function, function_states[t], evicted, REMOVE)
                playing[t, arm] = True
                value += function_step(function, function_states[t], arm, ADD)
                if is_constrained:
                    set_sizes[t] = _update_marginals(function, function_states[t], playing[t], marginals[t])
                # Adding the arm took one marginal, and updating the round took two for each of its arms.
                spent_ns[0] += costs.marginal_ns * (1 + 2 * set_sizes[t])

        if value > best_value:
            best_value = value
            for t in range(rounds):
                for arm in range(arm_count):
                    best[t, arm] = playing[t, arm]


def _estimate_costs(instance: Instance, rounds: int) -> _Costs:
    assert instance.function
    marginal_ns = _MARGINAL_COST_FACTOR * instance.function.cost
    if rounds * instance.function.state_size >= _CACHED_FLOATS:
        marginal_ns *= _CACHE_MISS_FACTOR
    cell_ns = _CELL_NS + marginal_ns
    is_constrained = instance.k != instance.size
    if is_constrained:  # `_eviction_cost` scans all the arms, at about a nanosecond each.
        cell_ns += instance.size
    return _Costs(float(cell_ns), float(marginal_ns), float(instance.constraint.cost + _CANDIDATE_NS))


def annealing_search(
    task: Task, rounds: int, nanoseconds: float, trial: int, noise_scale: float = 1.0
) -> Schedule | None:
    """A schedule of this many rounds, or None if the work allows too few sweeps.

    It is a cycle unless the task has a horizon. `trial` seeds the noise, and `noise_scale` multiplies it.
    """
    instance = task.instance
    noise_unit = noise_scale * solve_relaxation(task).typical_payoff
    costs = _estimate_costs(instance, rounds)
    if _MIN_SWEEPS * rounds * instance.size * costs.cell_ns > nanoseconds:
        return None
    run = _Run(
        cyclic=task.horizon is None,
        first_noise=noise_unit * _FIRST_NOISE,
        last_noise=noise_unit * _LAST_NOISE,
        allowed_ns=float(nanoseconds),
        stream=new_stream(task.seed, rounds, trial),
        best=np.zeros((rounds, instance.size), np.bool_),
        spent_ns=np.zeros(1),
        stop_flag=task.clock.flag,
    )
    with round_chooser(instance) as chooser, task.clock.counting(lambda: float(run.spent_ns[0])):
        _anneal(instance.curves(), chooser, run, costs, new_spacing_buffers(instance, rounds))
    times, arms = np.nonzero(run.best)
    return Schedule(rounds, times, arms)
