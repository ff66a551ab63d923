"""One move of the large neighbourhood search: HiGHS plans a patch of a schedule again.

A *cell* is one arm in one round, and a *patch* is the set of cells that the move may change.
`patch_context` gathers what is needed to choose a patch. `replan_patch` solves the time-indexed ILP over the
patch's rounds, with all other cells fixed and the current schedule as the solver's start. A *round model*
holds the linear rows that each round of that ILP must satisfy, and its `block` is those rows as arrays.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.searches.neighbourhoods.shapes import Generator, Patch, PatchContext
from planning.engine.searches.windows import Window
from planning.exact.ilp.cutting_planes import IlpResult, solve_with_cuts
from planning.exact.ilp.formulation import count_nonzeros, time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import UNUSED_RATE, arm_prices, relaxation_bound, solve_relaxation

#: An arm counts as used if the time-indexed LP gives it more than this fraction of a play in some round.
_MIN_LP_PLAY = 0.02
#: For each arm that the schedule or an LP uses, this many unused arms may be freed as well.
_UNUSED_PER_USED_ARM = 0.25
#: This many more unused arms may be freed in any case.
_EXTRA_UNUSED_ARMS = 2
#: Two arms count as competitors if a chain of at most this many rows links them.
_MAX_LINKING_ROWS = 4
#: A cycle that is at most this many times as long as the patch is modelled whole, with its wrap-around.
_WHOLE_CYCLE_FACTOR = 2
#: An ILP is not built if it would have more than this many coefficients for each unit of work allowed.
_NONZEROS_PER_WORK = 1e6
#: Estimated nanoseconds to count one play of the schedule towards its quotas.
_PLAY_NS = 300


def _order_by_competition(block: RoundBlock, arms: Ints, rng: Generator) -> Ints:
    """Sort the arms by their distance from a random one of them, and break ties at random.

    Variables that share a row of `block` are neighbours. A row's length is random, and proportional to its
    number of entries, so that arms which share a small row tend to be closest. The distances come from a few
    passes of Bellman-Ford.
    """
    n_rows = len(block.limits)
    n_variables = block.size + len(block.gains)  # The arms come first, and then any auxiliary variables.
    distances = np.full(n_variables, np.inf)
    distances[rng.choice(arms)] = 0
    row_lengths = rng.exponential(size=n_rows) * np.bincount(block.rows, minlength=n_rows)
    for _ in range(_MAX_LINKING_ROWS):
        row_distances = np.full(n_rows, np.inf)
        np.minimum.at(row_distances, block.rows, distances[block.columns])
        np.minimum.at(distances, block.columns, (row_distances + row_lengths)[block.rows])
    return arms[np.lexsort((rng.random(len(arms)), distances[arms]))]


def _arms_worth_freeing(
    task: Task, play_counts: Ints, lp_solution: TimeIndexedSolution | None, rng: Generator
) -> Ints:
    """The arms that the schedule or an LP uses, and a random few of the most promising others."""
    instance = task.instance
    is_used = (play_counts > 0) | (relaxation_bound(task).rates > UNUSED_RATE)
    if lp_solution is not None:
        is_used |= lp_solution.plays.max(axis=1) > _MIN_LP_PLAY
    if not instance.constraint.hereditary:  # Any arm may then be needed to complete a feasible set.
        is_used[:] = True
    # The most promising unused arms are those whose best play loses least at the relaxation's dual prices.
    # `charges` are the quotas' prices, and `at_peak.pay` holds each payoff in the round where it is highest.
    cost_per_play = arm_prices(task) + solve_relaxation(task).charges.per_play
    noisy_losses = (cost_per_play - instance.at_peak.pay.max(axis=1)) * rng.lognormal(size=instance.size)
    n_arms = int((1 + _UNUSED_PER_USED_ARM) * is_used.sum()) + _EXTRA_UNUSED_ARMS
    return np.lexsort((rng.random(instance.size), noisy_losses, ~is_used))[:n_arms]


def patch_context(
    task: Task, schedule: Schedule, block: RoundBlock, lp_solution: TimeIndexedSolution | None, rng: Generator
) -> PatchContext:
    """Summarise the schedule for choosing one patch. The choice and order of the arms are partly random."""
    play_counts = np.bincount(schedule.arms, minlength=task.instance.size)
    arms = _arms_worth_freeing(task, play_counts, lp_solution, rng)
    mean_gap = len(schedule) * np.count_nonzero(play_counts) / max(1, play_counts.sum())
    return PatchContext(
        n_rounds=len(schedule),
        arms=_order_by_competition(block, arms, rng),
        typical_gap=max(2, round(mean_gap)),
        plays_per_round=max(1.0, len(schedule.arms) / len(schedule)),
        lp_plays=None if lp_solution is None else lp_solution.plays,
        cyclic=task.horizon is None,
    )


def replan_patch(
    task: Task,
    round_model: RoundModel,
    schedule: Schedule,
    patch: Patch,
    promising_cells: Bools | None,
    work: float,
    penalty: float | None = None,
    bonus: Callable[[Frame], Floats] | None = None,
) -> IlpResult:
    """Plan the patch again, within this much work. The result holds whole schedules, not just the patch.

    If `promising_cells` is given, by arm and round of the horizon, only those cells may gain a play. With a
    `penalty`, quotas may fall short of their minimum, at that cost for each missing play. `bonus` returns
    what a play earns beside its payoff in each cell of the *frame*, which is the ILP's arms × rounds.
    """
    instance = task.instance
    cyclic = task.horizon is None
    length = patch.free.shape[1]
    whole_cycle = cyclic and len(schedule) <= _WHOLE_CYCLE_FACTOR * length
    window = Window(instance, schedule, patch.start, len(schedule) if whole_cycle else length, cyclic=cyclic)
    current_rounds = window.inside
    arms = np.union1d(patch.arms, current_rounds.arms)
    # `cyclic=True` counts a quota's window for every round, since windows also reach outside the patch.
    nonzeros = count_nonzeros(instance, len(round_model.block.entries), length, arms, cyclic=True)
    if nonzeros > _NONZEROS_PER_WORK * work:
        return IlpResult(schedules=[], bound=np.inf, finished=False, round_model=round_model, ran=False)

    # The plays outside the window fix each arm's age when it starts, and the arm's wait after it ends.
    curves, waits = window.boundary_conditions(arms, instance.curves(arms))
    no_cells = np.zeros((len(arms), len(current_rounds)), np.bool_)
    frame = Frame(arms, curves, whole_cycle, free=no_cells, played=no_cells, waits=waits, start=window.start)
    played = frame.cells(current_rounds)
    free = no_cells.copy()
    free[np.searchsorted(arms, patch.arms), :length] = patch.free
    if promising_cells is not None:
        free &= promising_cells[arms, patch.start : patch.start + length] | played
    if patch.frees_current_plays:
        free |= played
    frame = frame._replace(free=free, played=played, penalty=penalty, bonus=bonus(frame) if bonus else 0.0)
    if instance.quotas:
        task.clock.count(_PLAY_NS * len(schedule.arms))
        frame = frame.under_quotas(instance, window.start, window.outside, cyclic=cyclic)

    build = partial(time_indexed_formulation, frame=frame)
    options = SearchOptions(favour_solutions=True)
    solved = solve_with_cuts(task, round_model, build, work, current_rounds, options)
    return solved._replace(schedules=[window.with_inside(new_rounds) for new_rounds in solved.schedules])
