"""Searches for a schedule by the alternating direction method of multipliers (ADMM), used as a heuristic.

The schedule is held twice, as 0/1 matrices by arm and round. In `wanted`, each arm's plays obey its own
delay. In `granted`, each round's set obeys the constraint. A price for each arm and round, and a quadratic
penalty, draw the two together. The objective is

    reward − Σ price × (wanted − granted) − penalty / 2 × Σ (wanted − granted)².

A *sweep* lets each arm maximise this over its row of `wanted`, by dynamic programming, and then each round
over its column of `granted`. The prices then move where the two disagree. For 0/1 values the square is linear
in either matrix: wanting a play gains penalty × (granted − ½) − price, and granting one gains
penalty × (wanted − ½) + price. Arms may thus want clashing plays on the way to a good schedule, which a
search among feasible schedules cannot allow. A *run* is a series of sweeps under a growing penalty.

Arms' payoffs count on the arms' side. A reward that is a set function of a round's arms counts on the rounds'
side. Quotas, which limit the plays over many rounds, add terms on the arms' side; see `multipliers.py`.

A *chooser* holds the set function, if any, and the constraint's *oracle*. `best_set` asks the oracle for the
feasible set of greatest weight among some candidates, and `choose` counts the set function too. Both write
indices into the candidates, and return how many. `function_step` with ADD adds an arm to a set, and returns
the function's gain.
"""

import math
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import bare_kernel, int64
from planning.engine.searches.fitting import fit_to_quotas
from planning.engine.searches.one_arm.multipliers import (
    QuotaMultipliers,
    copy_for_run,
    count_play,
    count_violations,
    new_multipliers,
    quota_cost,
    update_quota_prices,
)
from planning.engine.searches.one_arm.round_set import revise_set
from planning.engine.searches.one_arm.spacing import SpacingBuffers, best_rounds, new_spacing_buffers
from planning.model.instance import Instance
from planning.model.payoffs import Curves, payoff
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation
from planning.runtime.native import ADD, Handle, best_set, function_step
from planning.runtime.stream import Stream, new_stream, uniform
from planning.schedulers.playing.choice import RoundChooser, choose, round_chooser

#: A run draws its first penalty from this range, in units of a typical play's payoff.
_FIRST_PENALTY_RANGE = (0.008, 0.06)
#: The penalty grows geometrically to this value, in the same units.
_LAST_PENALTY = 0.35
#: A disagreement moves its price by this share of the penalty.
_PRICE_STEP = 0.2
#: The width of the uniform noise on what an arm gains in each round, as a share of the penalty.
_NOISE_WIDTH = 0.4
#: Under a set function, each round revises its set this many times in a sweep.
_REVISIONS = 2

#: A run draws its *strictness*, a factor on the quotas' penalties, from this range.
_STRICTNESS_RANGE = (0.4, 2.0)
#: Under quotas, a wanted play is kept as if it paid at least this share of the penalty.
_MIN_KEEP_WEIGHT = 1e-3
#: When schedules are compared, each play too many or too few for a quota costs this many typical payoffs.
_VIOLATION_COST = 1.5

#: No search is made if the work allows fewer sweeps than this.
_MIN_SWEEPS = 25
#: Up to this many sweeps make one run. Past it, the length and the number of runs both grow as a square root.
_SINGLE_RUN_SWEEPS = 1500
#: A run ends early once `wanted` has equalled `granted`, and met the quotas, for this many sweeps in a row.
_CONVERGED_SWEEPS = 20

#: Estimated nanoseconds to set up a run.
_RUN_NS = 200_000
#: Estimated nanoseconds that a sweep spends on one *cell*, which is one arm in one round.
_CELL_NS = 15
#: Up to this many cells fit in the processor's cache.
_CACHED_CELLS = 100_000
#: Estimated further nanoseconds per cell if there are more.
_CACHE_MISS_NS = 20
#: Estimated further nanoseconds per cell for each age in the arm's table of payoffs.
_AGE_NS = 1.5
#: Estimated further nanoseconds per cell for each arm that is added greedily to the round's set.
_GREEDY_PICK_NS = 8
#: Estimated nanoseconds that a sweep spends on one nonzero of the quotas' rows.
_QUOTA_NONZERO_NS = 3
#: In a sweep, each cell takes part in about this many searches for a round's best feasible set.
_CHOICES_PER_CELL = 2
#: Under a set function, each cell's marginal value is computed about this many times.
_MARGINALS_PER_CELL = 3
#: Under a set function, each cell also takes part in about this many tests of whether a set is feasible.
_TESTS_PER_CELL = 12


class _Run(NamedTuple):
    """The settings of one run, and the arrays through which it reports."""

    cyclic: bool
    #: By sweep, the penalty.
    penalties: Floats
    #: By arm and round, the prices. The run changes them.
    prices: Floats
    #: What a schedule's value loses for each play too many or too few for a quota.
    violation_cost: float
    #: An array that holds one random generator, from which `uniform(stream, 0)` draws a number in [0, 1).
    stream: Stream
    #: By arm and round, receives the best schedule that the run meets.
    best: Bools
    #: Its one entry counts the sweeps, so that the clock can follow the work while the run goes on.
    sweeps_done: Ints
    #: Another thread sets its one entry when time is up.
    stop_flag: Ints


class _Workspace(NamedTuple):
    """The working arrays of one run, since the compiled loop cannot allocate any."""

    #: By arm and round, the arms' and the rounds' copies of the schedule.
    wanted: Bools
    granted: Bools
    #: By arm and round, a part of `wanted` that also obeys the constraint. It is the sweep's schedule.
    kept: Bools
    #: By arm and round, what a wanted play pays if all the arm's wanted plays are made.
    payoffs: Floats
    #: By round, what the current arm gains from wanting a play there, beside its payoff.
    bonus: Floats
    spacing: SpacingBuffers
    #: The candidates for the current round, their weights, and the indices of those that are chosen.
    candidates: Ints
    weights: Floats
    chosen: Ints
    #: Under a set function, round t grants `set_members[t, :set_sizes[t]]`, and `function_states[t]` is the
    #: function's own record of that set.
    set_members: Ints
    set_sizes: Ints
    function_states: Floats
    #: Scratch space with an entry for each row of the quotas.
    row_scratch: Floats


def _new_workspace(
    instance: Instance, rounds: int, chooser: RoundChooser, multipliers: QuotaMultipliers | None
) -> _Workspace:
    arm_count = instance.size
    return _Workspace(
        wanted=np.zeros((arm_count, rounds), np.bool_),
        granted=np.zeros((arm_count, rounds), np.bool_),
        kept=np.zeros((arm_count, rounds), np.bool_),
        payoffs=np.zeros((arm_count, rounds)),
        bonus=np.empty(rounds),
        spacing=new_spacing_buffers(instance, rounds),
        candidates=np.empty(arm_count, np.int64),
        weights=np.empty(arm_count),
        chosen=np.empty(arm_count, np.int64),
        set_members=np.zeros((rounds, arm_count), np.int64),
        set_sizes=np.zeros(rounds, np.int64),
        function_states=np.zeros((rounds, len(chooser.state))),
        row_scratch=np.empty(0 if multipliers is None else len(multipliers.limits)),
    )


@bare_kernel
def _run_sweeps(
    curves: Curves,
    min_gaps: Ints,
    chooser: RoundChooser,
    function: Handle | None,
    multipliers: QuotaMultipliers | None,
    run: _Run,
    workspace: _Workspace,
) -> float:
    """Make one run, write its best schedule to `run.best`, and return an estimate of that schedule's value.

    `min_gaps` gives the fewest rounds between two plays of each arm. `function` is the chooser's set
    function, if any. It and `multipliers` are direct arguments, so that Numba can remove the branches for
    None. The sweep is one long function because each further compiled function would add to the compile time.
    """
    prices = run.prices
    wanted = workspace.wanted
    granted = workspace.granted
    kept = workspace.kept
    payoffs = workspace.payoffs
    bonus = workspace.bonus
    play_times = workspace.spacing.play_times
    candidates = workspace.candidates
    weights = workspace.weights
    chosen = workspace.chosen
    arm_count, rounds = prices.shape

    best_value = -np.inf
    converged_sweeps = 0
    for sweep in range(len(run.penalties)):
        if run.stop_flag[0] or converged_sweeps == _CONVERGED_SWEEPS:
            break
        run.sweeps_done[0] += 1
        penalty = run.penalties[sweep]

        # Part 1: each arm in turn chooses the rounds that it wants.
        for arm in range(arm_count):
            first_cell = arm * rounds  # The quotas index the (arm, round) pairs in one flat sequence.
            for t in range(rounds):
                noise = _NOISE_WIDTH * (uniform(run.stream, 0) - 0.5)
                bonus[t] = penalty * (granted[arm, t] - 0.5 + noise) - prices[arm, t]
                if multipliers is not None:
                    bonus[t] -= quota_cost(multipliers, first_cell + t, wanted[arm, t], penalty)
            for t in range(rounds):
                if multipliers is not None and wanted[arm, t]:
                    count_play(multipliers, multipliers.excess, first_cell + t, -1.0)
                wanted[arm, t] = False
                kept[arm, t] = False
            count = best_rounds(curves, arm, min_gaps[arm], bonus, run.cyclic, run.stream, workspace.spacing)
            for j in range(count):
                # A play's payoff depends on the arm's age, which is the time since its previous play.
                t = play_times[j]
                if run.cyclic:
                    previous = play_times[j - 1] if j > 0 else play_times[count - 1]
                    age = (t - previous - 1) % rounds + 1  # An only play has the age `rounds`, not 0.
                else:
                    previous = play_times[j - 1] if j > 0 else -curves.start_age[arm]
                    age = t - previous
                age_index = min(age, curves.max_age[arm]) - curves.min_age[arm]
                wanted[arm, t] = True
                payoffs[arm, t] = payoff(curves, arm, age_index, t)
                if multipliers is not None:
                    count_play(multipliers, multipliers.excess, first_cell + t, 1.0)

        converged = True
        min_keep_weight = -np.inf
        if multipliers is not None:
            converged = update_quota_prices(multipliers, _PRICE_STEP * penalty)  # True if the quotas hold.
            # An arm may want a play that earns nothing because a quota requires it. Part 4 should keep it.
            min_keep_weight = _MIN_KEEP_WEIGHT * penalty

        value = 0.0
        for t in range(rounds):
            # Part 2: the round chooses the arms that it grants.
            for arm in range(arm_count):
                candidates[arm] = arm
                weights[arm] = prices[arm, t] + penalty * (wanted[arm, t] - 0.5)
                granted[arm, t] = False
            if function is not None:
                members = workspace.set_members[t]
                state = workspace.function_states[t]
                size = workspace.set_sizes[t]
                for _ in range(_REVISIONS):
                    size = revise_set(chooser, state, members, size, candidates, weights, run.stream)
                workspace.set_sizes[t] = size
                for j in range(size):
                    granted[members[j], t] = True
            else:
                size = best_set(chooser.oracle, candidates, weights, arm_count, chosen)
                for j in range(size):
                    granted[chosen[j], t] = True

            # Part 3: the prices move where the two copies disagree. The same loop lists the wanted plays.
            count = int64(0)  # For a plain literal, Numba would compile `choose` a second time.
            for arm in range(arm_count):
                disagreement = int(wanted[arm, t]) - int(granted[arm, t])
                prices[arm, t] += _PRICE_STEP * penalty * disagreement
                converged &= disagreement == 0
                if wanted[arm, t]:
                    candidates[count] = arm
                    weights[count] = max(payoffs[arm, t], min_keep_weight)
                    count += 1

            # Part 4: keep the best feasible set of wanted plays, and add up its reward.
            size = choose(chooser, function, candidates, weights, count, chosen)
            for j in range(len(chooser.state)):  # All zeros is the set function's record of the empty set.
                chooser.state[j] = 0
            for j in range(size):
                arm = candidates[chosen[j]]
                kept[arm, t] = True
                value += payoffs[arm, t]
                if function is not None:
                    value += function_step(function, chooser.state, arm, int64(ADD))

        converged_sweeps = converged_sweeps + 1 if converged else 0
        # Violations only lower the value, so they are counted only for a schedule that could be the best.
        if multipliers is not None and value > best_value:
            value -= run.violation_cost * count_violations(multipliers, kept, workspace.row_scratch)
        if value > best_value:
            best_value = value
            for arm in range(arm_count):
                for t in range(rounds):
                    run.best[arm, t] = kept[arm, t]
    return best_value


def _sweep_ns(task: Task, rounds: int) -> float:
    """The estimated nanoseconds of one sweep."""
    instance = task.instance
    cells = rounds * instance.size
    cell_ns: float = _CELL_NS
    if cells > _CACHED_CELLS:
        cell_ns += _CACHE_MISS_NS
    cell_ns += _AGE_NS * instance.pay.shape[1]
    cell_ns += _CHOICES_PER_CELL * instance.constraint.cost
    if instance.function:
        plays_per_round = float(relaxation_bound(task).rates.sum())
        cell_ns += _MARGINALS_PER_CELL * instance.function.cost + _GREEDY_PICK_NS * plays_per_round
        if instance.k is None:  # The constraint is more than "at most k arms", so each addition is tested.
            cell_ns += _TESTS_PER_CELL * instance.constraint.cost
    nonzeros = instance.quotas.nonzeros(rounds, cyclic=not task.horizon) if instance.quotas else 0
    return float(cells * cell_ns + _QUOTA_NONZERO_NS * nonzeros)


def _log_uniform(rng: np.random.Generator, bounds: tuple[float, float]) -> float:
    return math.exp(rng.uniform(*np.log(bounds)))


def admm_search(
    task: Task,
    rounds: int,
    nanoseconds: float,
    trial: int,
    round_prices: Floats | None = None,
    quota_duals: Floats | None = None,
) -> Schedule | None:
    """The best schedule of this many rounds from several runs, or None if the work allows too few sweeps.

    It is a cycle unless the task has a horizon, and it may miss a quota's minimum. Each run starts from
    `round_prices`, by arm and round, and from `quota_duals`, by row of the quotas. Either defaults to the
    prices of the task's relaxation. `trial` seeds the random draws.
    """
    instance = task.instance
    clock = task.clock
    sweep_ns = _sweep_ns(task, rounds)
    allowed_sweeps = int(nanoseconds / sweep_ns)
    if allowed_sweeps < _MIN_SWEEPS:
        return None
    sweeps_per_run = min(allowed_sweeps, math.isqrt(allowed_sweeps * _SINGLE_RUN_SWEEPS))
    setup_in_sweeps = 1 + int(_RUN_NS / sweep_ns)

    typical_payoff = solve_relaxation(task).typical_payoff
    if round_prices is None:
        round_prices = arm_prices(task)[:, None]
    start_prices = np.zeros((instance.size, rounds)) + round_prices
    start_multipliers = new_multipliers(task, rounds, quota_duals)
    rng = np.random.default_rng([task.seed, rounds, trial])
    stream = new_stream(task.seed, rounds, trial)  # Compiled code draws its random numbers from this.

    best_value = -np.inf
    best = np.zeros(start_prices.shape, np.bool_)
    sweeps_done = np.zeros(1, np.int64)
    with round_chooser(instance) as chooser, clock.counting(lambda: int(sweeps_done[0]) * sweep_ns):
        # Another run starts if at least half of it fits in the work that is left.
        while sweeps_done[0] + sweeps_per_run / 2 <= allowed_sweeps and not clock.expired:
            first_penalty = _log_uniform(rng, _FIRST_PENALTY_RANGE)
            last_penalty = _LAST_PENALTY
            multipliers = None
            if start_multipliers is not None:
                strictness = _log_uniform(rng, _STRICTNESS_RANGE)
                multipliers = copy_for_run(start_multipliers, strictness)
                # A lax run ends at a higher penalty, so that it too enforces the quotas in the end.
                last_penalty /= min(1.0, strictness)
            run = _Run(
                cyclic=task.horizon is None,
                penalties=typical_payoff * np.geomspace(first_penalty, last_penalty, sweeps_per_run),
                prices=start_prices.copy(),
                violation_cost=_VIOLATION_COST * typical_payoff,
                stream=stream,
                best=np.zeros_like(best),
                sweeps_done=sweeps_done,
                stop_flag=clock.flag,
            )
            workspace = _new_workspace(instance, rounds, chooser, multipliers)
            value = _run_sweeps(
                instance.curves(), instance.min_gaps, chooser, chooser.function, multipliers, run, workspace
            )
            if value > best_value:
                best_value = value
                best = run.best
            sweeps_done[0] += setup_in_sweeps

    arms, times = np.nonzero(best)
    schedule = Schedule(rounds, times, arms)
    return fit_to_quotas(task, schedule) if instance.quotas else schedule
