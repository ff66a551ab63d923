"""The one form in which solvers see a problem."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.constraints import AtMost, Constraint
from planning.model.delays import DelayLaw
from planning.model.features import FEATURES, STATIONARY_FEATURES, Features
from planning.model.functions import SetFunction
from planning.model.payoffs import Curves
from planning.model.rules.factors import Factors
from planning.model.rules.history import History
from planning.model.rules.quota_table import QuotaTable
from planning.model.rules.quotas import Quota

T = TypeVar("T")


def _frozen(value: T) -> T:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Every kind of problem as read-only arrays. What follows from them is a cached property.

    An arm's age is the time since its last play, held at `max_age`. It may be played from age `min_age`, and
    then pays `payoffs[arm, age − first]`. A welfare arm pays 0 here, and a random delay is its longest value.
    """

    payoffs: Floats
    min_age: Ints
    max_age: Ints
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
        released_names = {"first": "min_age", "cap": "max_age"}
        vars(self).update({released_names.get(name, name): value for name, value in state.items()})
        self.__post_init__()

    @cached_property
    def features(self) -> Features:
        return frozenset(feature for feature in FEATURES if feature.present(self))

    @property
    def stationary(self) -> bool:
        """Whether all rounds have the same payoffs and rules, and the arms' ages are the whole state.

        A shortcut that moves plays between rounds, or repeats a cycle, must ask this. It is false for
        any feature that is not known to be stationary.
        """
        return self.features <= STATIONARY_FEATURES

    @property
    def payoffs_vary(self) -> bool:
        """Whether what a play earns depends on its round."""
        return bool(self.factors)

    @property
    def size(self) -> int:
        return len(self.min_age)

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
        return self.payoffs[:, : (self.max_age - self.min_age).max() + 1]

    @cached_property
    def payoffs_rise(self) -> bool:
        return bool(np.all(self.pay[:, 1:] >= self.pay[:, :-1]))

    @cached_property
    def best_payoffs(self) -> Floats:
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

    def at_mean(self) -> "Instance":
        """Without factors: in every round, a play pays its mean over the rounds."""
        _, mean, _ = self.factors.spread(self.size)
        return replace(self, payoffs=self.payoffs * mean[:, None], factors=Factors())

    def extreme_pay(self) -> Floats:
        """`pay` in the round where it is furthest from 0."""
        _, _, most = self.factors.spread(self.size)
        return np.asarray(self.pay * most[:, None])

    def unpaid_from(self, time: int) -> "Instance":
        """The same instance, in which nothing is earned from this time on."""
        return replace(self, factors=Factors(self.factors.lists, until=time))

    def without_rewards(self) -> "Instance":
        """Arms with the same delays that earn nothing, for questions of feasibility alone."""
        nothing = np.zeros((self.size, 1))
        return replace(
            self,
            payoffs=nothing,
            max_age=self.min_age,
            blocks=True,
            function=None,
            rested=True,
            factors=Factors(),
        )

    @property
    def ages(self) -> Ints:
        """For each arm, the rounds from its last play to round 1."""
        return self.history.ages(self.size, rested=self.rested)

    @cached_property
    def start_age(self) -> Ints:
        """The same, held at `max_age`."""
        return (
            _frozen(np.minimum(self.ages, self.max_age)) if self.history or not self.rested else self.max_age
        )

    @property
    def min_gaps(self) -> Ints:
        """For each arm, the fewest rounds between two new plays, by its delay and its quotas."""
        return np.maximum(self.min_age, self.quotas.min_gaps if self.quotas else 1)

    @cached_property
    def mean_delays(self) -> Floats:
        means = self.min_age.astype(np.float64)
        means[list(self.laws)] = [law.mean for law in self.laws.values()]
        return _frozen(means)

    def law(self, arm: int) -> DelayLaw:
        return self.laws.get(arm) or DelayLaw((int(self.min_age[arm]),), (1.0,))

    def curves(self, arms: Ints | None = None) -> Curves:
        """Of all arms, or of these. They are copies, as a kernel is compiled again for a read-only array."""
        factors = self.factors.as_arrays(self.size) if self.factors else None
        if arms is not None:
            return Curves(self.pay, self.min_age, self.max_age, self.start_age, factors).take(arms)
        return Curves(
            self.pay.copy(), self.min_age.copy(), self.max_age.copy(), self.start_age.copy(), factors
        )

    def with_quotas(self, quotas: list[Quota], history: History | None = None) -> "Instance":
        """The same arms under other quotas, and perhaps after another history."""
        history = self.history if history is None else history
        return replace(self, history=history, quotas=QuotaTable(self.size, quotas, history))

    def for_horizon(self, horizon: int | None) -> "Instance":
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
        return self.with_quotas(list(self.quotas.stated), History())


def cached_on_instance(function: Callable[[Instance], T]) -> Callable[[Instance], T]:
    """A cached property of instances, for a module that lies above this one. It must not read a clock."""
    key = f"{function.__module__}.{function.__qualname__}"

    @functools.wraps(function)
    def cached(instance: Instance) -> T:
        known = vars(instance)
        return cast(T, known[key] if key in known else known.setdefault(key, function(instance)))

    return cached
