"""The papers' LP for blocking and recharging problems, under any constraint."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats, totals_by
from planning.exact.ilp.one_round import RoundBlock
from planning.model.certificate import Certificate, DualBound
from planning.model.constraints import Constraint
from planning.model.instance import Instance
from planning.model.limits import MAX_LISTED_SETS
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.average_round import STOPPED, solve_rows
from planning.relaxation.rate_caps import play_caps, segments_of
from planning.runtime.native import best_set
from relaxations.blocking import BlockingSolution, fill_slots
from relaxations.hull import Column, HullSolution, Oracle, hull_lp
from relaxations.recharging import RechargingSolution, lp_k
from relaxations.segments import Segments

#: The nanoseconds for all calls of the oracle, and those that a call takes beside the oracle's own.
_ORACLE_BUDGET_NS, _CALL_NS = 1.5e9, 40_000
#: So many subgradient steps for each arm come before the LP, if there are more than so many arms.
_WARM_UP_STEPS, _WARM_UP_ARMS = 6, 20
#: The most operations of the simplex method.
_SIMPLEX_WORK = 1e9


def at_most_k_bound(instance: Instance, horizon: int | None) -> DualBound:
    """The blocking LP or LP_k, for at most k arms per round."""
    assert instance.k
    found: BlockingSolution | RechargingSolution
    if instance.blocks:
        found = fill_slots(instance.pay[:, 0], play_caps(instance, horizon), instance.k)
        value = found.value * (horizon or 1)
    elif horizon and instance.history:  # Each arm has its own time to spend.
        pieces = segments_of(instance, horizon)
        found = fill_slots(pieces.slopes, pieces.widths, instance.k)
        found = replace(found, shares=totals_by(pieces.arms, found.shares, instance.size))
        value = found.value * horizon
    else:
        found = lp_k(
            instance.payoffs,
            instance.k,
            horizon=horizon,
            start="rested" if instance.rested else "just_played",
        )
        value = found.value
    return DualBound(
        value,
        "lp",
        Certificate.by_slot(value, found.price),
        found.shares,
        np.full(instance.size, found.price),
    )


def listed_oracle(sets: list[tuple[int, ...]], values: Floats) -> Oracle:
    """The exact oracle over a list of sets, each with a value of its own."""
    listed = Schedule.of(sets)
    owners = listed.times

    def best(prices: Floats) -> Column:
        totals = values + np.bincount(owners, prices[listed.arms], len(sets))
        top = int(totals.argmax())
        return Column(sets[top], float(values[top]), float(totals[top]))

    return best


@contextmanager
def linear_oracle(constraint: Constraint, size: int) -> Iterator[Oracle]:
    """The best set at given prices, with a ceiling that is true even for an approximate oracle."""
    if not constraint.exact and (sets := constraint.feasible_sets(range(size), MAX_LISTED_SETS)):
        yield listed_oracle(sets, np.zeros(len(sets)))
        return
    arms, out = np.arange(size), np.empty(size, np.int64)
    with constraint.oracle() as handle:

        def best(prices: Floats) -> Column:
            chosen = out[: best_set(handle, arms, prices, size, out)]
            everything = float(np.maximum(prices, 0).sum())
            found = math.fsum(prices[chosen].tolist()) / constraint.alpha
            return Column(
                chosen.tolist(), 0.0, min(found, everything) if constraint.beta == 1 else everything
            )

        yield best


def best_sets_total(instance: Instance, rounds: Iterable[Floats]) -> float:
    """The most that rounds can collect in all, each at its prices by arm."""
    with linear_oracle(instance.constraint, instance.size) as oracle:
        return math.fsum(oracle(own.copy()).ceiling for own in rounds)


def hull_solution(task: Task, segments: Segments) -> HullSolution:
    """The LP per round under the task's constraint."""
    constraint, size = task.instance.constraint, segments.size
    start, outline = None, constraint.outline(size)
    if outline is not None:
        duals, shares, status = solve_rows(block := RoundBlock.of(outline), segments, task.clock)
        start, collected = block.prices_from_duals(duals)
        if outline.tight or not constraint.priceable:
            value = collected + segments.surplus(start)
            return HullSolution(value, value if status == "Optimal" else 0.0, start, shares)
    calls = _ORACLE_BUDGET_NS / (size * constraint.cost + _CALL_NS)
    with linear_oracle(constraint, size) as oracle:
        return hull_lp(
            segments,
            oracle,
            sign=int(constraint.hereditary),
            start=start,
            warm_up=int(min(calls, _WARM_UP_STEPS * size)) if size > _WARM_UP_ARMS else 0,
            calls=calls,
            work=_SIMPLEX_WORK,
            stop=lambda: task.clock.expired,
        )


def hull_bound(task: Task, segments: Segments) -> DualBound:
    """The LP over the hull of the feasible sets."""
    task.clock.report("bounding")
    found = hull_solution(task, segments)
    value = found.value * (task.horizon or 1)
    notes = () if found.converged else (STOPPED,)
    return DualBound(value, "lp", Certificate(value, found.prices), found.shares, found.prices, notes)
