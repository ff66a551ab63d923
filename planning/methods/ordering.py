"""Runs a method on the arms in their canonical order, and gives its answer in the user's own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planning.model.method import Method, Outcome, Task
from planning.model.order import can_reorder, canonical_order, reordered
from planning.model.result import Bound, Policy
from planning.model.schedule import Schedule
from relaxations.arrays import Ints


@dataclass(frozen=True, eq=False)
class OrderedPolicy:
    """Another policy, whose choices are listed in the order of `names`."""

    inner: Policy
    names: tuple[str, ...]

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        chosen = set(self.inner.step(available))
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


def _restored_bound(bound: Bound, order: Ints) -> Bound:
    back, certificate = np.argsort(order), bound.certificate
    if certificate and certificate["type"] in ("arm_prices", "arm_round_prices"):
        certificate = certificate | {"prices": [certificate["prices"][j] for j in back.tolist()]}
    elif certificate and certificate["type"] == "row_prices":  # The rows themselves depend on the order.
        certificate = certificate | {"order": order.tolist()}
    shares, prices = (None if values is None else values[back] for values in (bound.shares, bound.prices))
    return replace(bound, certificate=certificate, shares=shares, prices=prices)


def _restored(task: Task, order: Ints, outcome: Outcome) -> Outcome:
    rounds = outcome.schedule
    return replace(
        outcome,
        schedule=rounds and Schedule(len(rounds), rounds.times, order[rounds.arms]),
        policy=outcome.policy and OrderedPolicy(outcome.policy, task.problem.names),
        bound=outcome.bound and _restored_bound(outcome.bound, order),
    )


def run_in_order(run: Callable[[Task], Outcome], task: Task) -> Outcome:
    if not can_reorder(task.problem):
        return run(task)
    inner, order = _sorted_task(task)
    return _restored(task, order, run(inner))


def _draws_in_order(method: Method, task: Task, most: int) -> Iterable[tuple[float, Outcome]] | None:
    if not can_reorder(task.problem):
        return method.draws(task, most)
    inner, order = _sorted_task(task)
    draws = method.draws(inner, most)
    return draws and ((chance, _restored(task, order, outcome)) for chance, outcome in draws)


def in_order(method: Method) -> Method:
    """The same method, made blind to the order in which the arms are listed."""
    draws = method.draws if method.draws is Method.draws else partial(_draws_in_order, method)
    return replace(method, run=partial(run_in_order, method.run), draws=draws)
