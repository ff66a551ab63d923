"""Translates between a user's problem and the instance that the solvers see.

Solvers get the arms and the quotas in a *canonical order*, which depends on what they are and not on how the
user listed them, so that the answer does not depend on that either. Arms that are dominated, or can never be
played, may be left out. `instance.order[i]` is the position in the user's problem of the solvers' arm i.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from planning.methods.dominance import without_dominated_arms
from planning.model.canonical_order import canonical, places_in
from planning.model.certificate import Certificate, DualBound, Infeasibility, scatter_to_arms
from planning.model.evaluate import InfeasibleError, replay
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.result import Bound, Conflict, Policy
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.user_code import USER_CODE_GRACE_SECONDS, guarded
from planning.schedulers.markov.live import LivePolicy

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class OrderedPolicy:
    """Wraps a solver's policy, so that it accepts all the user's arms and lists them in the user's order."""

    inner: Policy
    #: The names of all the problem's arms, in the user's order.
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
    """A solver's task, together with the user's problem from which it came.

    The methods named `user_...` convert what a solver found to the user's numbering of arms and quotas.
    """

    problem: Problem = field(kw_only=True)
    #: The time limit for one call of a user's function, in seconds. If it is None, the call may run until
    #: shortly after the clock's limit.
    user_call_seconds: float | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        problem: Problem,
        horizon: int | None = None,
        *settings: Any,
        drop_dominated: bool = False,
        **named: Any,
    ) -> Self:
        """Make the request for a problem. Further arguments set the other fields, such as `seed`."""
        problem = problem_for_horizon(problem, horizon)
        instance = instance_of(problem)
        if drop_dominated:
            instance = without_dominated_arms(instance)
        return cls(canonical(instance).instance, horizon, *settings, problem=problem, **named)

    def run_user_code(self, call: Callable[[], R], description: str) -> R:
        """Run a user's function. If it fails or overruns, raise a UserCodeError with this description."""
        seconds_left = self.clock.remaining
        if self.user_call_seconds:
            time_limit = self.user_call_seconds
        elif seconds_left is not None:
            time_limit = seconds_left + USER_CODE_GRACE_SECONDS
        else:
            time_limit = None
        return guarded(call, description, time_limit, self.problem)

    def user_schedule(self, found: Schedule) -> Schedule:
        return Schedule(len(found), found.times, self.instance.order[found.arms])

    def solver_schedule(self, listed: Schedule) -> Schedule:
        """Convert a schedule from the order in which the user listed the arms to the solvers' order.

        Raises InfeasibleError if it has the wrong length or breaks a rule of the problem.
        """
        if self.horizon and len(listed) != self.horizon:
            raise InfeasibleError(f"the schedule has {len(listed)} rounds for a horizon of {self.horizon}")
        replay(instance_of(self.problem), listed, cyclic=self.horizon is None)
        # The schedule is feasible, so it plays no arm that was left out of the instance.
        solver_positions = places_in(self.instance.order, self.problem.size)
        return Schedule(len(listed), listed.times, solver_positions[listed.arms])

    def user_policy(self, found: Policy) -> Policy:
        if isinstance(found, LivePolicy):  # A user's policy already runs on the arms as they were listed.
            return found
        names = self.problem.names
        return OrderedPolicy(found, names, left_out=frozenset(names).difference(self.instance.names))

    def _user_quota_positions(self) -> list[int]:
        """For each of the instance's quotas, its position in the user's problem."""
        if not self.instance.quotas:  # This spares sorting the arms that were left out.
            return []
        return canonical(instance_of(self.problem)).quotas

    def _user_certificate(
        self, certificate: Certificate | None, quota_positions: Iterable[int]
    ) -> dict[str, Any] | None:
        """The certificate as a dict, with the user's order of arms, and quota j at `quota_positions[j]`."""
        if certificate is None:
            return None
        return certificate.moved(self.instance.order, self.problem.size, list(quota_positions)).to_dict()

    def user_bound(self, found: DualBound) -> Bound:
        order, size = self.instance.order, self.problem.size
        return Bound(
            value=found.value,
            method=found.method,
            horizon=self.horizon,
            certificate=self._user_certificate(found.certificate, self._user_quota_positions()),
            shares=scatter_to_arms(found.rates, order, size),  # Each arm's rate of play is called its share.
            prices=scatter_to_arms(found.prices, order, size),
            notes=found.notes,
        )

    def user_conflict(self, found: Infeasibility) -> Conflict:
        """Convert a set of quotas that cannot all be met."""
        positions = self._user_quota_positions()
        quotas = tuple(positions[j] for j in found.quotas)
        # A conflict's certificate numbers the quotas by their place in the conflict, which does not change.
        return Conflict(quotas, found.horizon, self._user_certificate(found.certificate, range(len(quotas))))
