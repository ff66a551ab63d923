"""Runs a method on the arms in their canonical order, and gives its answer in the user's own."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from planning.model.method import Method, Outcome, Task
from planning.model.order import canonical_order, is_built_in, moved_quotas, reordered
from planning.model.result import Bound, Conflict, Policy
from planning.model.schedule import Schedule
from relaxations.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class OrderedPolicy:
    """Another policy, whose choices are listed in the order of `names`."""

    inner: Policy
    names: tuple[str, ...]
    #: The arms that can never be played, which `inner` does not know.
    left_out: frozenset[str]

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        chosen = set(self.inner.step(name for name in available if name not in self.left_out))
        return [name for name in self.names if name in chosen]

    def reset(self) -> None:
        """Go back to round 1."""
        self.inner.reset()


def _sorted_task(task: Task) -> tuple[Task, Ints]:
    if "canonical" not in task.cache:
        order = canonical_order(task.problem)
        task.cache["canonical"] = reordered(task.problem, order), {}, order
    problem, cache, order = task.cache["canonical"]
    return replace(task, problem=problem, cache=cache), order


def _spread(values: Any, order: Ints, size: int) -> Floats:
    """Values by canonical position, by the user's. An arm that was left out gets zeros."""
    spread = np.zeros((size, *np.shape(values)[1:]))
    spread[order] = values
    return spread


def _restored_certificate(
    certificate: dict[str, Any], order: Ints, size: int, quotas: Sequence[int]
) -> dict[str, Any]:
    """`quotas` gives the user's position of each canonical one."""
    restored = dict(certificate)
    if "quotas" in certificate:
        restored["quotas"] = [own | {"quota": quotas[own["quota"]]} for own in certificate["quotas"]]
    if certificate["type"].startswith("arm"):
        restored["prices"] = _spread(certificate["prices"], order, size).tolist()
    if "groups" in certificate:
        restored["groups"] = [
            group | {"arms": order[group["arms"]].tolist()} for group in certificate["groups"]
        ]
    if "tighter" in certificate:
        restored["tighter"] = _restored_certificate(certificate["tighter"], order, size, quotas)
    return restored


def _restored_bound(bound: Bound, order: Ints, size: int, quotas: Sequence[int]) -> Bound:
    shares, prices = (
        None if own is None else _spread(own, order, size) for own in (bound.shares, bound.prices)
    )
    certificate = bound.certificate and _restored_certificate(bound.certificate, order, size, quotas)
    return replace(bound, certificate=certificate, shares=shares, prices=prices)


def _restored_conflict(conflict: Conflict, order: Ints, size: int, quotas: Sequence[int]) -> Conflict:
    own = range(len(conflict.quotas))  # Its certificate counts just its own quotas.
    certificate = conflict.certificate and _restored_certificate(conflict.certificate, order, size, own)
    return replace(conflict, quotas=tuple(quotas[j] for j in conflict.quotas), certificate=certificate)


def _left_out(task: Task, order: Ints) -> frozenset[str]:
    return frozenset(task.problem.names[arm] for arm in np.setdiff1d(np.arange(task.problem.size), order))


def _restored(task: Task, order: Ints, outcome: Outcome) -> Outcome:
    rounds, back = outcome.schedule, (order, task.problem.size, list(moved_quotas(task.problem, order)))
    return replace(
        outcome,
        schedule=rounds and Schedule(len(rounds), rounds.times, order[rounds.arms]),
        policy=outcome.policy and OrderedPolicy(outcome.policy, task.problem.names, _left_out(task, order)),
        bound=outcome.bound and _restored_bound(outcome.bound, *back),
        conflict=outcome.conflict and _restored_conflict(outcome.conflict, *back),
    )


def run_in_order(run: Callable[[Task], Outcome], task: Task) -> Outcome:
    if not is_built_in(task.problem):
        return run(task)
    inner, order = _sorted_task(task)
    return _restored(task, order, run(inner))


def _draws_in_order(method: Method, task: Task, most: int) -> Iterable[tuple[float, Outcome]] | None:
    if not is_built_in(task.problem):
        return method.draws(task, most)
    inner, order = _sorted_task(task)
    draws = method.draws(inner, most)
    return draws and ((chance, _restored(task, order, outcome)) for chance, outcome in draws)


def in_order(method: Method) -> Method:
    """The same method, made blind to the order in which the arms are listed."""
    draws = method.draws if method.draws is Method.draws else partial(_draws_in_order, method)
    return replace(method, run=partial(run_in_order, method.run), draws=draws)
