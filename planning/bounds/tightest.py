"""The bounds by name, and the tightest that is quick."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planning.bounds.grouped import grouped_bound
from planning.bounds.overlap import OVERLAP_REFUSES, overlap_bound
from planning.bounds.relaxation import relax
from planning.bounds.round_prices import round_price_bound
from planning.bounds.welfare import compact_bound, cp_bound
from planning.model.limits import checked_horizon
from planning.model.method import ADDITIVE, FIXED, WELFARE, Refusal, Task, needs
from planning.model.names import look_up
from planning.model.problems import Problem, Recharging, checked_problem
from planning.model.result import Bound, meets
from planning.runtime.clock import Clock, Progress
from planning.states.decisions import optimal_decisions
from planning.states.optimum import QUICK_WORK, graph_optimum
from planning.states.space import count_states
from relaxations.arrays import InputError

_SMALL_GROUP, _LARGE_GROUP = 15_000, 250_000


def tightened(bound: Bound, value: float, method: str) -> Bound:
    """`bound`, lowered to `value` if that is lower. It keeps its prices and their certificate."""
    return (
        replace(bound, value=value, method=method, notes=()) if value < bound.value * (1 - 1e-12) else bound
    )


def priced_bound(task: Task) -> Bound:
    """The tightest bound that a certificate proves."""
    lp, by_round = relax(task), round_price_bound(task)
    return by_round if by_round and by_round.value < lp.value * (1 - 1e-12) else lp


def from_long_run(task: Task, rate: float) -> float:
    """A bound on the horizon from one on the long run: enough idle rounds close any schedule into a cycle."""
    curves = task.problem.curves()
    early = (curves.pay.max(axis=1) - curves.pay[:, -1])[curves.start < curves.cap].sum()
    return float(rate * ((task.horizon or 0) + int(curves.cap.max()) - 1) + early)


def is_long(task: Task) -> bool:
    """Whether the horizon is so long that the long run says most about it."""
    return not task.problem.random and (task.horizon or 0) > max(
        500, 50 * int(task.problem.curves().cap.max())
    )


def tighten(task: Task, known: float = 0.0, effort: float = 1.0) -> Bound:
    """The priced bound, lowered by groups. `known` is a value already earned, at which work can stop."""
    bound = priced_bound(task)
    if is_long(task) and not meets(known, bound.value):
        long_run = _quick(replace(task, horizon=None))
        if long_run.method in ("exact", "grouped"):
            bound = tightened(bound, from_long_run(task, long_run.value), long_run.method)
    edges_per_state = 3 if isinstance(task.problem, Recharging) else 1  # No arm is ever blocked.
    for states in (_SMALL_GROUP, _LARGE_GROUP * effort / edges_per_state):
        before = bound.value
        if meets(known, before) or task.clock.expired:
            break
        bound = tightened(bound, grouped_bound(task, states), "grouped")
        # Larger groups seldom help where small ones did nothing, unless the price is the only slack.
        if (
            effort == 1
            and bound.value > before - max(1e-5 * before, 0.25 * (before - known) * bool(known))
            and not _mostly_grouped(task, bound)
        ):
            break
    return bound


def _mostly_grouped(task: Task, bound: Bound) -> bool:
    """Whether the arms that the LP uses fit in one large group."""
    assert bound.shares is not None
    used = task.problem.curves().take(np.flatnonzero(bound.shares))
    return task.problem.k == 1 and count_states(task.problem, used) <= _LARGE_GROUP


def _quick(task: Task) -> Bound:
    exact = (optimal_decisions if task.problem.random else graph_optimum)(task, QUICK_WORK)
    if exact:
        return tightened(priced_bound(task), exact.bound, "exact")
    return tighten(task)


def _grouped(task: Task) -> Bound:
    bound, effort = tighten(task, effort=2), 2
    while task.clock.limit and not task.clock.expired and (effort := effort * 4) * 50 < task.memory_limit:
        bound = tightened(bound, grouped_bound(task, _LARGE_GROUP * effort), "grouped")
    return bound


def _overlap(task: Task) -> Bound:
    return tightened(tighten(task), overlap_bound(task), "overlap")


class BoundMethod(NamedTuple):
    summary: str
    run: Callable[[Task], Bound]
    refuses: Refusal = lambda problem, horizon: None


BOUNDS = {
    "auto": BoundMethod("the tightest that is quick", _quick),
    "lp": BoundMethod("the papers' relaxation", relax),
    "cp": BoundMethod("the concave closure, at any size", cp_bound, needs(WELFARE)),
    "compact": BoundMethod("a set function's own LP, weaker than cp", compact_bound, needs(WELFARE)),
    "grouped": BoundMethod("large groups of arms solved exactly", _grouped, needs(FIXED, ADDITIVE)),
    "overlap": BoundMethod("all pairs and triples of arms, for long delays", _overlap, OVERLAP_REFUSES),
}


def upper_bound(
    problem: Problem,
    horizon: int | None = None,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """A value that no schedule or policy exceeds: a total over `horizon` rounds, or else per round.

    >>> from planning import Blocking
    >>> upper_bound(Blocking([0.5, 1, 1], [2, 4, 4]), horizon=100).value
    75.0
    """
    chosen = look_up(BOUNDS, method, "bound")
    task = Task(checked_problem(problem), checked_horizon(horizon), clock=Clock(time_limit, progress))
    if reason := chosen.refuses(problem, horizon):
        raise InputError(f"the bound {method!r} {reason}; use 'auto'")
    with task.clock.running():
        return chosen.run(task)
