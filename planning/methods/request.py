"""Between a user's problem and the solvers, which see its arms in their canonical order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from planning.model.canonical_order import canonical, places_in
from planning.model.certificate import Certificate, DualBound, Infeasibility, scatter_to_arms
from planning.model.evaluate import InfeasibleError, replay
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.result import Bound, Conflict, Policy
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.user_code import PATIENCE, guarded

R = TypeVar("R")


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


@dataclass(frozen=True)
class Request(Task):
    """A task with the problem that it came from. Its methods put what a solver found in the user's terms."""

    problem: Problem = field(kw_only=True)
    #: The seconds for one call of a user's function. By default it has until shortly after the time limit.
    allowance: float | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, problem: Problem, horizon: int | None = None, *settings: Any, **named: Any) -> Self:
        problem = problem_for_horizon(problem, horizon)
        return cls(canonical(instance_of(problem)).instance, horizon, *settings, problem=problem, **named)

    def guarded(self, call: Callable[[], R], name: str) -> R:
        """Run a user's function on this problem."""
        left = self.clock.remaining
        return guarded(
            call, name, self.allowance or (None if left is None else left + PATIENCE), self.problem
        )

    def user_schedule(self, found: Schedule) -> Schedule:
        return Schedule(len(found), found.times, self.instance.order[found.arms])

    def solver_schedule(self, listed: Schedule) -> Schedule:
        """The other way, for a user's schedule. One that is feasible plays no arm that was left out."""
        if self.horizon and len(listed) != self.horizon:
            raise InfeasibleError(f"the schedule has {len(listed)} rounds for a horizon of {self.horizon}")
        replay(instance_of(self.problem), listed, cyclic=self.horizon is None)
        return Schedule(
            len(listed), listed.times, places_in(self.instance.order, self.problem.size)[listed.arms]
        )

    def user_policy(self, found: Policy) -> Policy:
        names = self.problem.names
        return OrderedPolicy(found, names, frozenset(names).difference(self.instance.names))

    def _written(self, certificate: Certificate | None, quotas: Iterable[int]) -> dict[str, Any] | None:
        return (
            certificate.moved(self.instance.order, self.problem.size, list(quotas)).to_dict()
            if certificate
            else None
        )

    def user_bound(self, found: DualBound) -> Bound:
        certificate = self._written(found.certificate, canonical(instance_of(self.problem)).quotas)
        shares, prices = (
            scatter_to_arms(own, self.instance.order, self.problem.size)
            for own in (found.rates, found.prices)
        )
        return Bound(found.value, found.method, self.horizon, certificate, shares, prices, found.notes)

    def user_conflict(self, found: Infeasibility) -> Conflict:
        quotas = tuple(canonical(instance_of(self.problem)).quotas[j] for j in found.quotas)
        return Conflict(quotas, found.horizon, self._written(found.certificate, range(len(quotas))))
