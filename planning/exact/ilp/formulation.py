"""The ILP of a horizon, of a cycle, or of a part of either."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.arm_rows import add_gaps, add_windows
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.one_round import Block, round_rows
from planning.exact.ilp.program import Builder, Program
from planning.exact.ilp.round_rows import first_rules
from planning.model.features import CORE, FACTORS, QUOTAS, UNPAID, refusal
from planning.model.instance import Instance
from planning.model.limits import MEGABYTE
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule

#: The features that the programs hold.
MODELLED = CORE | QUOTAS | FACTORS | UNPAID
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
    first, cap = (own if arms is None else own[arms] for own in (instance.first, instance.cap))
    windows, gaps = np.minimum(first, length), np.minimum(cap - first, length)
    quotas = instance.quotas.nonzeros(length, arms, cyclic=cyclic) if instance.quotas else 0
    return length * (one_round + int(windows.sum()) + int((2 * gaps + 8 * (gaps > 0)).sum())) + quotas


def program_size(instance: Instance, length: int, arms: Ints | None = None, *, cyclic: bool = False) -> int:
    """The same with the instance's own rows, which are listed only if the rest leaves room for them."""
    rest = count_nonzeros(instance, 0, length, arms, cyclic=cyclic)
    small = rest + length * (instance.size if arms is None else len(arms)) <= MAX_NONZEROS
    return rest + length * (len(first_rules(instance).block.entries) if small else instance.size)


def _possible(frame: Frame) -> Bools:
    """The cells that may be played, as far as the plays before and after the frame go."""
    first, times = frame.curves.first[:, None], np.arange(frame.length)
    if frame.cyclic:
        in_reach = first <= frame.length
    else:
        waits = frame.waits[:, None]
        in_reach = (times >= first - frame.curves.start[:, None]) & (
            (waits < 0) | (times <= frame.length + waits - first)
        )
    return np.asarray(np.where(frame.free, in_reach, frame.played))


def _add_rounds(model: Builder, block: Block, arms: Ints, plays: Ints, paid: Bools) -> None:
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


def time_indexed(block: Block, frame: Frame, order: Ints | None = None) -> Formulation:
    """A binary variable for each cell of the frame, arm by arm.

    The first rows are the rounds' own, and the last are the quotas'.
    If the rounds may be shuffled, `order` ranks the frame's arms, and rounds are sorted by their first arm.
    """
    model, curves, possible = Builder(), frame.curves, _possible(frame)
    flat, choosing = curves.cap == curves.first, frame.free.any(axis=1)
    scales, rounds = frame.scales(), np.flatnonzero(frame.free.any(axis=0))
    gains = (curves.pay[:, 0] * flat)[:, None] * scales[:, :-1] + frame.bonus
    plays = model.variables(gains, possible, True, frame.played & ~frame.free)
    _add_rounds(model, block, frame.arms, plays[:, rounds], frame.start + rounds < frame.factors.until)
    delays = np.minimum(curves.first, frame.length) * choosing
    for delay in np.unique(delays[delays > 1]).tolist():
        add_windows(model, plays[delays == delay], delay, frame.cyclic)
    for arm in np.flatnonzero(choosing & ~flat):
        ends = None if frame.cyclic else (int(curves.start[arm]), int(frame.waits[arm]))
        apart = 1 if frame.apart is None else int(frame.apart[arm])
        add_gaps(
            model, plays[arm], possible[arm], curves.pay[arm, : curves.cap[arm]], scales[arm], ends, apart
        )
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


def unordered(instance: Instance, length: int) -> bool:
    """Whether every arm is free from the start and has one play at most, so that rounds have no order."""
    curves = instance.curves()
    return not (instance.quotas or instance.factors) and bool(
        np.all((curves.first >= length) & (curves.start == curves.first) & (curves.cap == curves.first))
    )


def whole(instance: Instance, block: Block, frame: Frame) -> Formulation:
    """The model of a frame that is a whole horizon or cycle."""
    order = np.argsort(-instance.solo[frame.arms], kind="stable")
    return time_indexed(block, frame, order if unordered(instance, frame.length) else None)


def single_pass(instance: Instance, horizon: int) -> Formulation | None:
    """If no arm can be played twice, choose a maximal set per round, in no order. Else None."""
    if instance.k or not (
        instance.additive and instance.constraint.hereditary and unordered(instance, horizon)
    ):
        return None
    sets = instance.constraint.maximal_sets(instance.size, _SINGLE_PASS_SETS)
    if sets is None:
        return None
    model, rewards, listed = Builder(), instance.solo, Schedule.of(sets)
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
    if reason := refusal(instance, horizon, MODELLED):
        raise InputError(f"an ILP {reason}; use the method exact")
    if not (length := horizon or period):
        raise InputError("an ILP needs a length; give a horizon (--horizon), or a cycle's period (--period)")
    if horizon and not plain and (short := single_pass(instance, horizon)):
        return short
    block = Block.of(round_rows(instance, outline=False))
    instance = instance.over(horizon)
    if (nonzeros := count_nonzeros(instance, len(block.entries), length, cyclic=not horizon)) > MAX_NONZEROS:
        raise InputError(
            f"the ILP would have {nonzeros:,} coefficients, over the limit of {MAX_NONZEROS:,}; "
            "use fewer rounds, or the method auto"
        )
    frame = Frame.whole(instance, length, cyclic=not horizon)
    return time_indexed(block, frame) if plain else whole(instance, block, frame)
