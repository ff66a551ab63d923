"""The ILP of a horizon, of a cycle, or of a part of either."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.arm_rows import add_gaps, add_windows
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.one_round import RoundBlock, round_rows
from planning.exact.ilp.program import Builder, Program
from planning.exact.ilp.round_model import initial_round_model
from planning.model.features import CORE, FACTORS, QUOTAS, UNPAID_ROUNDS, refusal_reason
from planning.model.instance import Instance
from planning.model.limits import MEGABYTE
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule

#: The features that the programs hold.
ILP_FEATURES = CORE | QUOTAS | FACTORS | UNPAID_ROUNDS
#: The coefficients of the largest program that is built, whatever the memory limit.
MAX_NONZEROS = 3_000_000
#: The most maximal sets that the single-pass model lists.
_SINGLE_PASS_SETS = 5000


@dataclass(frozen=True, eq=False)
class Formulation:
    """`decode` turns the variables' values into a schedule, and `encode` a schedule into the first few."""

    program: Program
    decode: Callable[[Floats], Schedule]
    encode: Callable[[Schedule], Floats]


def most_nonzeros(megabytes: float, bytes_each: float) -> float:
    """The largest program that a solver with this appetite is given."""
    return min(MAX_NONZEROS, megabytes * MEGABYTE / bytes_each)


def count_nonzeros(
    instance: Instance, one_round: int, length: int, arms: Ints | None = None, *, cyclic: bool = False
) -> int:
    """About how many coefficients the ILP of all arms or of these has, if a round's rows have `one_round`."""
    first, cap = (own if arms is None else own[arms] for own in (instance.min_age, instance.max_age))
    windows, gaps = np.minimum(first, length), np.minimum(cap - first, length)
    quotas = instance.quotas.nonzeros(length, arms, cyclic=cyclic) if instance.quotas else 0
    return length * (one_round + int(windows.sum()) + int((2 * gaps + 8 * (gaps > 0)).sum())) + quotas


def program_size(instance: Instance, length: int, arms: Ints | None = None, *, cyclic: bool = False) -> int:
    """The same with the instance's own rows, which are listed only if the rest leaves room for them."""
    rest = count_nonzeros(instance, 0, length, arms, cyclic=cyclic)
    small = rest + length * (instance.size if arms is None else len(arms)) <= MAX_NONZEROS
    return rest + length * (len(initial_round_model(instance).block.entries) if small else instance.size)


def _possible(frame: Frame) -> Bools:
    """The cells that may be played, as far as the plays before and after the frame go."""
    first, times = frame.curves.min_age[:, None], np.arange(frame.length)
    if frame.cyclic:
        in_reach = first <= frame.length
    else:
        waits = frame.waits[:, None]
        in_reach = (times >= first - frame.curves.start_age[:, None]) & (
            (waits < 0) | (times <= frame.length + waits - first)
        )
    return np.asarray(np.where(frame.free, in_reach, frame.played))


def _add_rounds(model: Builder, block: RoundBlock, arms: Ints, plays: Ints, paid: Bools) -> None:
    """A copy of the block for each column of `plays`. Arms outside `arms` are not played."""
    rounds = plays.shape[1]
    extras = model.variables(np.outer(paid, block.gains), block.upper, block.integer)
    position = np.full(block.size + len(block.gains), -1)
    position[np.append(arms, np.arange(block.size, len(position)))] = np.arange(len(arms) + len(block.gains))
    kept, variables = position[block.columns] >= 0, np.hstack((plays.T, extras))
    rows = model.rows(np.tile(block.limits, (rounds, 1)))
    model.put(rows[:, block.rows[kept]], variables[:, position[block.columns[kept]]], block.entries[kept])


def _add_quotas(model: Builder, quotas: QuotaRows, plays: Ints, penalty: float | None) -> None:
    rows, least = model.rows(quotas.limits), quotas.signs < 0
    model.put(rows[quotas.rows], plays.ravel()[quotas.cells], quotas.entries)
    if penalty:
        model.put(rows[least], model.variables(-penalty, -quotas.limits[least], True), -1.0)


def time_indexed_formulation(block: RoundBlock, frame: Frame, order: Ints | None = None) -> Formulation:
    """A binary variable for each cell of the frame, arm by arm.

    The first rows are the rounds' own, and the last are the quotas'.
    If the rounds may be shuffled, `order` ranks the frame's arms, and rounds are sorted by their first arm.
    """
    model, curves, possible = Builder(), frame.curves, _possible(frame)
    flat, choosing = curves.max_age == curves.min_age, frame.free.any(axis=1)
    rounds = np.flatnonzero(frame.free.any(axis=0))
    # Where the payoff depends on the age, the arcs of `add_gaps` earn it in place of the play.
    positions = np.arange(len(frame.arms))[:, None]
    first_payoffs = curves.payoffs(positions, curves.min_age[:, None], np.arange(frame.length))
    gains = np.broadcast_to(first_payoffs * flat[:, None], frame.free.shape) + frame.bonus
    plays = model.variables(gains, possible, True, frame.played & ~frame.free)
    _add_rounds(model, block, frame.arms, plays[:, rounds], curves.is_paid(rounds))
    delays = np.minimum(curves.min_age, frame.length) * choosing
    for delay in np.unique(delays[delays > 1]).tolist():
        add_windows(model, plays[delays == delay], delay, frame.cyclic)
    for arm in np.flatnonzero(choosing & ~flat).tolist():
        ends = None if frame.cyclic else (int(curves.start_age[arm]), int(frame.waits[arm]))
        apart = 1 if frame.min_gaps is None else int(frame.min_gaps[arm])
        add_gaps(model, plays[arm], possible[arm], curves, arm, ends, apart)
    for rank, arm in enumerate(() if order is None else order[: frame.length - 1]):
        model.put(model.rows(0.0), plays[arm, rank + 1 :])
    if frame.quotas:
        _add_quotas(model, frame.quotas, plays, frame.penalty)

    def encode(schedule: Schedule) -> Floats:
        cells = frame.cells(schedule)
        if order is not None:
            leaders = np.vstack((cells[order], np.ones(frame.length, np.bool_))).argmax(axis=0)
            cells = cells[:, np.argsort(leaders, kind="stable")]
        return cells.ravel().astype(np.float64)

    return Formulation(model.program(), lambda values: frame.schedule(values[plays] > 0.5), encode)


def rounds_are_interchangeable(instance: Instance, length: int) -> bool:
    """Whether every arm is free from the start and has one play at most, so that rounds have no order."""
    curves = instance.curves()
    return instance.stationary and bool(
        np.all(
            (curves.min_age >= length)
            & (curves.start_age == curves.min_age)
            & (curves.max_age == curves.min_age)
        )
    )


def whole_formulation(instance: Instance, block: RoundBlock, frame: Frame) -> Formulation:
    """The model of a frame that is a whole horizon or cycle."""
    order = np.argsort(-instance.best_payoffs[frame.arms], kind="stable")
    return time_indexed_formulation(
        block, frame, order if rounds_are_interchangeable(instance, frame.length) else None
    )


def single_play_formulation(instance: Instance, horizon: int) -> Formulation | None:
    """If no arm can be played twice, choose a maximal set per round, in no order. Else None."""
    if instance.k or not (
        instance.additive and instance.constraint.hereditary and rounds_are_interchangeable(instance, horizon)
    ):
        return None
    sets = instance.constraint.maximal_sets(instance.size, _SINGLE_PASS_SETS)
    if sets is None:
        return None
    model, rewards, listed = Builder(), instance.best_payoffs, Schedule.of(sets)
    picks, covers = model.variables(np.zeros(len(sets)), integer=True), model.rows(np.zeros(instance.size))
    model.put(model.rows(horizon), picks)
    model.put(covers, model.variables(rewards))
    model.put(covers[listed.arms], picks[listed.times], -1.0)

    def decode(values: Floats) -> Schedule:
        chosen = np.flatnonzero(values[picks] > 0.5)
        when = {arm: t for t, j in enumerate(chosen) for arm in sets[j] if rewards[arm] > 0}
        return Schedule(horizon, list(when.values()), list(when))

    def encode(schedule: Schedule) -> Floats:
        holders = [next(j for j, arms in enumerate(sets) if {*own} <= {*arms}) for own in schedule]
        return np.isin(picks, holders).astype(np.float64)

    return Formulation(model.program(), decode, encode)


def formulate(
    instance: Instance, horizon: int | None, period: int | None, *, plain: bool = False
) -> Formulation:
    """The exact model of a horizon, or else of one cycle.

    A `plain` one has a variable per arm and round, and allows every schedule, so that rows can be added.
    """
    if reason := refusal_reason(instance, horizon, ILP_FEATURES):
        raise InputError(f"an ILP {reason}; use the method exact")
    if not (length := horizon or period):
        raise InputError("an ILP needs a length; give a horizon (--horizon), or a cycle's period (--period)")
    if horizon and not plain and (short := single_play_formulation(instance, horizon)):
        return short
    block = RoundBlock.of(round_rows(instance, outline=False))
    instance = instance.for_horizon(horizon)
    if (nonzeros := count_nonzeros(instance, len(block.entries), length, cyclic=not horizon)) > MAX_NONZEROS:
        raise InputError(
            f"the ILP would have {nonzeros:,} coefficients, over the limit of {MAX_NONZEROS:,}; "
            "use fewer rounds, or the method auto"
        )
    frame = Frame.whole(instance, length, cyclic=not horizon)
    return time_indexed_formulation(block, frame) if plain else whole_formulation(instance, block, frame)
