"""The one form in which solvers see a problem."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.constraints import AtMost, Constraint
from planning.model.delays import DelayLaw
from planning.model.features import FEATURES, Features
from planning.model.functions import SetFunction
from planning.model.rules.factors import Factors
from planning.model.rules.history import History
from planning.model.rules.quota_table import QuotaTable
from planning.model.rules.quotas import Quota

T = TypeVar("T")


class Curves(NamedTuple):
    """The arms of an instance for compiled code, in arrays of their own. `start` is their age in round 1."""

    pay: Floats
    first: Ints
    cap: Ints
    start: Ints

    def paid(self, arms: Ints, ages: Ints) -> Floats:
        """What these arms pay at these ages."""
        return self.pay[arms, np.minimum(ages, self.cap[arms]) - self.first[arms]]

    def take(self, arms: Ints) -> "Curves":
        """The curves of these arms alone."""
        return Curves(self.pay[arms], self.first[arms], self.cap[arms], self.start[arms])


def _frozen(value: T) -> T:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Every kind of problem as read-only arrays. What follows from them is a cached property.

    An arm's age is the time since its last play, held at `cap`. It may be played from age `first`, and
    then pays `payoffs[arm, age − first]`. A welfare arm pays 0 here, and a random delay is its longest value.
    """

    payoffs: Floats
    first: Ints
    cap: Ints
    #: Whether a play blocks an arm for a while. If not, the arm only pays less.
    blocks: bool
    #: The arms whose delay is random.
    laws: Mapping[int, DelayLaw]
    constraint: Constraint
    function: SetFunction | None
    #: Whether every arm that the history does not name has fully recovered by round 1.
    rested: bool
    history: History
    quotas: QuotaTable
    #: Each arm's position in the problem, and the names that the problem gives, if any.
    order: Ints
    given_names: tuple[str, ...] | None
    factors: Factors = Factors()  # noqa: RUF009

    def __post_init__(self) -> None:
        for value in vars(self).values():
            _frozen(value)

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def features(self) -> Features:
        return frozenset(feature for feature in FEATURES if feature.present(self))

    @property
    def size(self) -> int:
        return len(self.first)

    @cached_property
    def k(self) -> int | None:
        """The arms per round if that is the whole constraint, else None. Never above the number of arms."""
        return min(self.constraint.k, self.size) if isinstance(self.constraint, AtMost) else None

    @property
    def random(self) -> bool:
        return bool(self.laws)

    @property
    def additive(self) -> bool:
        return self.function is None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.given_names[arm] if self.given_names else f"a{arm}" for arm in self.order.tolist())

    @cached_property
    def positions(self) -> Mapping[str, int]:
        return {name: arm for arm, name in enumerate(self.names)}

    @cached_property
    def pay(self) -> Floats:
        """`payoffs`, up to the last age at which any of them changes."""
        return self.payoffs[:, : (self.cap - self.first).max() + 1]

    @cached_property
    def rising(self) -> bool:
        return bool(np.all(self.pay[:, 1:] >= self.pay[:, :-1]))

    @cached_property
    def solo(self) -> Floats:
        """The most that one play of each arm can add to a round, and at least 0."""
        if self.function:
            return _frozen(np.array([self.function.value([arm]) for arm in range(self.size)], np.float64))
        return _frozen(np.asarray(self.at_peak.pay.max(axis=1, initial=0.0)))

    @property
    def at_peak(self) -> "Instance":
        """Without factors: in every round, a play pays the most that it pays in any."""
        return self._at_peak if self.factors else self

    @cached_property
    def _at_peak(self) -> "Instance":
        least, _, most = self.factors.spread(self.size)
        payoffs = self.payoffs * np.where(self.payoffs > 0, most[:, None], least[:, None])
        return replace(self, payoffs=payoffs, factors=Factors())

    def factor_table(self, horizon: int | None) -> Floats | None:
        """Of all arms, for compiled code."""
        return self.factors.table(np.arange(self.size), horizon or 0) if self.factors else None

    @property
    def ages(self) -> Ints:
        """For each arm, the rounds from its last play to round 1."""
        return self.history.ages(self.size, rested=self.rested)

    @cached_property
    def start(self) -> Ints:
        """The same, held at `cap`."""
        return _frozen(np.minimum(self.ages, self.cap)) if self.history or not self.rested else self.cap

    @property
    def apart(self) -> Ints:
        """For each arm, the fewest rounds between two new plays, by its delay and its quotas."""
        return np.maximum(self.first, self.quotas.apart if self.quotas else 1)

    @cached_property
    def mean_delays(self) -> Floats:
        means = self.first.astype(np.float64)
        means[list(self.laws)] = [law.mean for law in self.laws.values()]
        return _frozen(means)

    def law(self, arm: int) -> DelayLaw:
        return self.laws.get(arm) or DelayLaw((int(self.first[arm]),), (1.0,))

    def curves(self, arms: Ints | None = None) -> Curves:
        """Of all arms, or of these. They are copies, as a kernel is compiled again for a read-only array."""
        own = Curves(self.pay, self.first, self.cap, self.start)
        return Curves(*cast(Any, (part.copy() for part in own))) if arms is None else own.take(arms)

    def dated(self, quotas: list[Quota], history: History | None = None) -> "Instance":
        """The same arms under other quotas, and perhaps after another history."""
        history = self.history if history is None else history
        return replace(self, history=history, quotas=QuotaTable(self.size, quotas, history))

    def over(self, horizon: int | None) -> "Instance":
        """The instance as a horizon, or else a cycle, sees it."""
        if horizon is None and self.factors:
            raise InputError(
                "factors change by round, so they do not fit a cycle; give a horizon (--horizon)"
            )
        if horizon is None and self.quotas and not self.quotas.window.all():
            label = self.quotas.label(int(self.quotas.window.argmin()), self.names)
            raise InputError(f"{label} has no window, so it does not fit a cycle; give a horizon (--horizon)")
        return self._without_history if horizon is None and self.history else self

    @cached_property
    def _without_history(self) -> "Instance":
        return self.dated(list(self.quotas.stated), History())


def derived(function: Callable[[Instance], T]) -> Callable[[Instance], T]:
    """A cached property of instances, for a module that lies above this one. It must not read a clock."""
    key = f"{function.__module__}.{function.__qualname__}"

    @functools.wraps(function)
    def cached(instance: Instance) -> T:
        known = vars(instance)
        return cast(T, known[key] if key in known else known.setdefault(key, function(instance)))

    return cached
