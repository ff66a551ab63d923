"""Builds the integer program whose optimum is the best schedule of a horizon, a cycle, or a part of either.

The main formulation is time-indexed. It covers a *frame*, which is some arms over consecutive rounds, and has
a binary variable for each *cell*, which is one arm in one round. It has three kinds of rows:

- Each round gets a copy of the *block*, which holds the rows of the constraint and of any set function.
- Each arm gets rows that depend on its *age*, the number of rounds since its last play. The arm may be played
  from `min_age` on, and its payoff no longer changes after `max_age`.
- Each *quota*, a lower or upper limit on the plays of some arms in some rounds, gets rows that count them.

If no arm can be played twice, a smaller formulation as a maximum coverage problem may serve instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.arm_rows import Boundary, add_age_flow, add_delay_rows
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.one_round import RoundBlock, round_rows
from planning.exact.ilp.program import Program, ProgramBuilder
from planning.exact.ilp.round_model import initial_round_model
from planning.model.features import CORE, FACTORS, QUOTAS, UNPAID_ROUNDS, refusal_reason
from planning.model.instance import Instance
from planning.model.limits import MEGABYTE
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule

#: The features of a problem that these programs can express.
ILP_FEATURES = CORE | QUOTAS | FACTORS | UNPAID_ROUNDS
#: No program with more coefficients than this is built, whatever the memory limit.
MAX_NONZEROS = 3_000_000
#: The coverage formulation is not used if the constraint has more feasible sets than this.
_MAX_COVERAGE_SETS = 5000
#: Each arc of the flow in `add_age_flow` has this many coefficients.
_NONZEROS_PER_ARC = 2
#: Beside its arcs from play to play, that flow has about this many coefficients in each round.
_OTHER_FLOW_NONZEROS = 8


@dataclass(frozen=True, eq=False)
class Formulation:
    """A program, with the translations between its solutions and schedules."""

    program: Program
    #: Turns the values of the variables into a schedule.
    decode: Callable[[Floats], Schedule]
    #: Turns a schedule into values of the program's leading variables, from which a solver can start.
    encode: Callable[[Schedule], Floats]


def most_nonzeros(megabytes: float, bytes_each: float) -> float:
    """The most coefficients that a solver is given, if each takes `bytes_each` of this much memory."""
    return min(MAX_NONZEROS, megabytes * MEGABYTE / bytes_each)


def count_nonzeros(
    instance: Instance, one_round: int, length: int, arms: Ints | None = None, *, cyclic: bool = False
) -> int:
    """Estimate the coefficients of the time-indexed ILP over `length` rounds, for these arms or for all.

    `one_round` is the number of coefficients in one round's block.
    """
    min_age, max_age = instance.min_age, instance.max_age
    if arms is not None:
        min_age, max_age = min_age[arms], max_age[arms]
    delay_nonzeros = np.minimum(min_age, length)
    arc_counts = np.minimum(max_age - min_age, length)
    flow_nonzeros = np.where(arc_counts > 0, _NONZEROS_PER_ARC * arc_counts + _OTHER_FLOW_NONZEROS, 0)
    quota_nonzeros = instance.quotas.nonzeros(length, arms, cyclic=cyclic) if instance.quotas else 0
    return length * (one_round + int(delay_nonzeros.sum()) + int(flow_nonzeros.sum())) + quota_nonzeros


def program_size(instance: Instance, length: int, arms: Ints | None = None, *, cyclic: bool = False) -> int:
    """Estimate the ILP's coefficients as `count_nonzeros` does, with the block of `initial_round_model`."""
    without_blocks = count_nonzeros(instance, 0, length, arms, cyclic=cyclic)
    arm_count = instance.size if arms is None else len(arms)
    if without_blocks + length * arm_count > MAX_NONZEROS:
        # The program is too large even at one coefficient per cell, so the block is not worth building.
        # A block covers all of the instance's arms, so it is estimated at one coefficient for each of those.
        return without_blocks + length * instance.size
    return without_blocks + length * len(initial_round_model(instance).block.entries)


def _playable_cells(frame: Frame) -> Bools:
    """The cells that can be 1: the fixed plays, and the free cells that no play outside the frame blocks."""
    min_age = frame.curves.min_age[:, None]
    if frame.cyclic:
        # An arm in a cycle is played again one cycle later, so its delay must fit into the cycle.
        unblocked = min_age <= frame.length
    else:
        times = np.arange(frame.length)
        waits = frame.waits[:, None]  # A negative wait means that the arm is not played after the frame.
        clear_of_previous_play = times >= min_age - frame.curves.start_age[:, None]
        clear_of_next_play = (waits < 0) | (times <= frame.length + waits - min_age)
        unblocked = clear_of_previous_play & clear_of_next_play
    return np.asarray(np.where(frame.free, unblocked, frame.played))


def _add_play_variables(builder: ProgramBuilder, frame: Frame, playable: Bools) -> Ints:
    """Add a binary variable for each cell, and return their numbers as arms × rounds."""
    curves = frame.curves
    positions = np.arange(len(frame.arms))[:, None]
    payoffs = curves.payoffs(positions, curves.min_age[:, None], np.arange(frame.length))
    # Where the payoff depends on the age, the arcs of `add_age_flow` earn it, and the play itself earns 0.
    ignores_age = curves.max_age == curves.min_age
    gains = np.broadcast_to(payoffs * ignores_age[:, None], frame.free.shape) + frame.bonus
    return builder.add_variables(gains, upper=playable, integer=True, lower=frame.played & ~frame.free)


def _add_round_rows(
    builder: ProgramBuilder, block: RoundBlock, arms: Ints, plays: Ints, is_paid: Bools
) -> None:
    """Add a copy of the block's rows and auxiliary variables for each round, which is a column of `plays`.

    A set function's value is earned by the auxiliary variables, and only in the rounds that `is_paid` marks.
    """
    auxiliaries = builder.add_variables(np.outer(is_paid, block.gains), block.upper, block.integer)
    # Row t of this array holds round t's variables: the plays of `arms`, and then the auxiliary variables.
    variables = np.hstack((plays.T, auxiliaries))
    # Each column of the block gets its position in such a row. An arm outside `arms` is not played, so it
    # gets −1, and its entries are dropped.
    column_count = block.size + len(block.gains)
    used_columns = np.append(arms, np.arange(block.size, column_count))
    positions = np.full(column_count, -1)
    positions[used_columns] = np.arange(len(used_columns))
    kept = positions[block.columns] >= 0

    rows = builder.add_rows(np.tile(block.limits, (plays.shape[1], 1)))
    builder.add_entries(
        rows[:, block.rows[kept]], variables[:, positions[block.columns[kept]]], block.entries[kept]
    )


def _add_arm_rows(builder: ProgramBuilder, frame: Frame, plays: Ints, playable: Bools) -> None:
    """Link the plays of each arm that has a free cell, by its delay and by the ages at which it is paid."""
    curves = frame.curves
    has_free_cell = frame.free.any(axis=1)
    delays = np.where(has_free_cell, np.minimum(curves.min_age, frame.length), 0)
    for delay in np.unique(delays[delays > 1]).tolist():
        add_delay_rows(builder, plays[delays == delay], delay, frame.cyclic)
    for arm in np.flatnonzero(has_free_cell & (curves.max_age != curves.min_age)).tolist():
        boundary = None if frame.cyclic else Boundary(int(curves.start_age[arm]), int(frame.waits[arm]))
        min_gap = 1 if frame.min_gaps is None else int(frame.min_gaps[arm])
        add_age_flow(builder, plays[arm], playable[arm], curves, arm, boundary, min_gap)


def _add_quota_rows(builder: ProgramBuilder, quotas: QuotaRows, plays: Ints, penalty: float | None) -> None:
    """Add the quotas' rows. With a `penalty`, a minimum may be missed, at that cost for each missing play."""
    rows = builder.add_rows(quotas.limits)
    builder.add_entries(rows[quotas.rows], plays.ravel()[quotas.cells], quotas.entries)
    if penalty:
        # The row of a minimum, −plays ≤ −minimum, becomes −plays − shortfall ≤ −minimum.
        is_minimum = quotas.signs < 0
        shortfalls = builder.add_variables(-penalty, upper=-quotas.limits[is_minimum], integer=True)
        builder.add_entries(rows[is_minimum], shortfalls, -1.0)


def time_indexed_formulation(block: RoundBlock, frame: Frame, order: Ints | None = None) -> Formulation:
    """The time-indexed ILP of the frame.

    Its leading variables are the cells, arm by arm. Its first rows are the copies of the block, one for each
    round that has a free cell, and its last rows are the quotas'. Callers rely on this to read the duals.

    `order` ranks the frame's arms to break symmetry, and may be given only if `rounds_are_interchangeable`.
    Any schedule can then have its rounds sorted by their best-ranked arms, after which the arm of rank r is
    played no later than round r. The program allows only such plays.
    """
    builder = ProgramBuilder()
    playable = _playable_cells(frame)
    plays = _add_play_variables(builder, frame, playable)
    free_rounds = np.flatnonzero(frame.free.any(axis=0))
    _add_round_rows(builder, block, frame.arms, plays[:, free_rounds], frame.curves.is_paid(free_rounds))
    _add_arm_rows(builder, frame, plays, playable)
    if order is not None:
        for rank, arm in enumerate(order[: frame.length - 1]):
            builder.add_entries(builder.add_rows(0.0), plays[arm, rank + 1 :])
    if frame.quotas:
        _add_quota_rows(builder, frame.quotas, plays, frame.penalty)

    def decode(values: Floats) -> Schedule:
        return frame.schedule(values[plays] > 0.5)

    def encode(schedule: Schedule) -> Floats:
        cells = frame.cells(schedule)
        if order is not None:
            # The added row of ones gives an empty round the worst rank, so that it is sorted last.
            best_ranks = np.vstack((cells[order], np.ones(frame.length, np.bool_))).argmax(axis=0)
            cells = cells[:, np.argsort(best_ranks, kind="stable")]
        return cells.ravel().astype(np.float64)

    return Formulation(builder.build(), decode, encode)


def rounds_are_interchangeable(instance: Instance, length: int) -> bool:
    """Whether the rounds of any schedule of this length can be permuted without effect.

    They can if all rounds have the same payoffs and rules, and every arm is available from the start, has
    one payoff at all ages, and can be played at most once.
    """
    if not instance.stationary:
        return False
    plays_at_most_once = instance.min_age >= length
    # `start_age` is capped at `max_age`, so for an arm that ignores its age it never exceeds `min_age`.
    starts_available = instance.start_age == instance.min_age
    ignores_age = instance.max_age == instance.min_age
    return bool(np.all(plays_at_most_once & starts_available & ignores_age))


def whole_formulation(instance: Instance, block: RoundBlock, frame: Frame) -> Formulation:
    """The time-indexed ILP of a whole horizon or cycle, with any symmetry between its rounds broken."""
    if not rounds_are_interchangeable(instance, frame.length):
        return time_indexed_formulation(block, frame)
    best_paying_first = np.argsort(-instance.best_payoffs[frame.arms], kind="stable")
    return time_indexed_formulation(block, frame, best_paying_first)


def single_play_formulation(instance: Instance, horizon: int) -> Formulation | None:
    """The maximum coverage ILP of a horizon in which no arm can be played twice. None if it does not apply.

    It picks at most `horizon` of the constraint's maximal feasible sets, one for each round, and earns the
    reward of each arm that they cover. It is not used for the simple constraint of k arms per round.
    """
    if instance.k or not instance.additive or not instance.constraint.hereditary:
        return None
    if not rounds_are_interchangeable(instance, horizon):
        return None
    sets = instance.constraint.maximal_sets(instance.size, _MAX_COVERAGE_SETS)
    if sets is None:
        return None
    rewards = instance.best_payoffs
    builder = ProgramBuilder()
    picked = builder.add_variables(np.zeros(len(sets)), integer=True)
    covered = builder.add_variables(rewards)
    # Each arm has the row: covered ≤ the number of picked sets that hold the arm.
    cover_rows = builder.add_rows(np.zeros(instance.size))
    builder.add_entries(builder.add_rows(horizon), picked)
    builder.add_entries(cover_rows, covered)
    # Stored as a schedule, the sets become two flat arrays: each member, and the number of its set.
    members = Schedule.of(sets)
    builder.add_entries(cover_rows[members.arms], picked[members.times], -1.0)

    def decode(values: Floats) -> Schedule:
        # An arm that several picked sets hold is played only in the last of them.
        chosen = np.flatnonzero(values[picked] > 0.5)
        time_of_arm = {arm: t for t, j in enumerate(chosen) for arm in sets[j] if rewards[arm] > 0}
        return Schedule(horizon, list(time_of_arm.values()), list(time_of_arm))

    def first_superset(arms: tuple[int, ...]) -> int:
        return next(j for j, maximal_set in enumerate(sets) if set(arms) <= set(maximal_set))

    def encode(schedule: Schedule) -> Floats:
        # The variables `picked` come first, so the variable of set j has the number j.
        return np.isin(picked, [first_superset(arms) for arms in schedule]).astype(np.float64)

    return Formulation(builder.build(), decode, encode)


def formulate(
    instance: Instance, horizon: int | None, period: int | None, *, extensible: bool = False
) -> Formulation:
    """The exact ILP of a horizon, or else of a cycle of `period` rounds. All its rows are listed in advance.

    With `extensible`, it is always time-indexed and breaks no symmetry. Every schedule is then a solution, so
    the caller may add constraints.
    """
    if reason := refusal_reason(instance, horizon, ILP_FEATURES):
        raise InputError(f"an ILP {reason}; use the method exact")
    length = horizon or period
    if not length:
        raise InputError("an ILP needs a length; give a horizon (--horizon), or a cycle's period (--period)")
    if horizon and not extensible:
        coverage = single_play_formulation(instance, horizon)
        if coverage is not None:
            return coverage
    block = RoundBlock.of(round_rows(instance, outline=False))
    instance = instance.for_horizon(horizon)
    nonzeros = count_nonzeros(instance, len(block.entries), length, cyclic=not horizon)
    if nonzeros > MAX_NONZEROS:
        raise InputError(
            f"the ILP would have {nonzeros:,} coefficients, over the limit of {MAX_NONZEROS:,}; "
            "use fewer rounds, or the method auto"
        )
    frame = Frame.whole(instance, length, cyclic=not horizon)
    return time_indexed_formulation(block, frame) if extensible else whole_formulation(instance, block, frame)
