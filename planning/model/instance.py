"""The one form in which solvers see a problem, whether its arms block, recharge or share a set function.

An arm's *age* is the number of rounds since its last play. Arm i may be played from the age `min_age[i]`.
Nothing changes after `max_age[i]`, so greater ages are capped there. A blocking arm has both equal to its
delay, and a recharging arm has `min_age` 1. Users count rounds from 1, and solvers count *times* from 0.
"""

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


def _read_only(value: T) -> T:
    """Return the value, after locking it against writes if it is an array."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A problem as read-only arrays, with an entry for each arm. What follows from them is cached."""

    #: Arms × ages: a play pays `payoffs[arm, age − min_age[arm]]`, before factors. It is 0 in a welfare
    #: problem, where `function` gives the reward.
    payoffs: Floats
    #: The least age at which each arm may be played. For a random delay, this is its longest value.
    min_age: Ints
    #: The age from which each arm's payoff stays the same.
    max_age: Ints
    #: Whether a play blocks an arm for a while. If not, the arm only pays less.
    blocks: bool
    #: The distribution of each random delay, by arm. Arms with a fixed delay have no entry.
    laws: Mapping[int, DelayLaw]
    #: Which sets of arms one round may play.
    constraint: Constraint
    #: What a round's set earns in a welfare problem, or None if the arms' payoffs add up.
    function: SetFunction | None
    #: Whether every arm that the history does not name has fully recovered by round 1.
    rested: bool
    #: The plays before round 1.
    history: History
    #: The limits on plays over several rounds. The table is false if there are none.
    quotas: QuotaTable
    #: Each arm's position in the user's problem. Solvers may see the arms reordered, and some left out.
    order: Ints
    #: The names in the user's problem, in that problem's order, or None for the default names.
    given_names: tuple[str, ...] | None
    #: The numbers that multiply the payoffs, by arm and round. They are false if no round differs.
    factors: Factors = Factors()  # noqa: RUF009

    def __post_init__(self) -> None:
        for value in vars(self).values():
            _read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields, but none of the cached values."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from earlier releases hold two fields under other names.
        released_names = {"first": "min_age", "cap": "max_age"}
        vars(self).update({released_names.get(name, name): value for name, value in state.items()})
        self.__post_init__()

    @cached_property
    def features(self) -> Features:
        """What this instance has beyond blocking arms with fixed delays, at most k of them per round."""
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
        """The number of arms."""
        return len(self.min_age)

    @cached_property
    def k(self) -> int | None:
        """The arms per round if that is the whole constraint, else None. Never above the number of arms."""
        return min(self.constraint.k, self.size) if isinstance(self.constraint, AtMost) else None

    @property
    def random(self) -> bool:
        """Whether some delay is random."""
        return bool(self.laws)

    @property
    def additive(self) -> bool:
        """Whether a round earns just the sum of its arms' payoffs."""
        return self.function is None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The arms' names, in this instance's order."""
        return tuple(self.given_names[arm] if self.given_names else f"a{arm}" for arm in self.order.tolist())

    @cached_property
    def positions(self) -> Mapping[str, int]:
        """Each arm's position in this instance, by name."""
        return {name: arm for arm, name in enumerate(self.names)}

    @cached_property
    def pay(self) -> Floats:
        """`payoffs`, without the columns past the last age at which any arm's payoff changes."""
        return self.payoffs[:, : (self.max_age - self.min_age).max() + 1]

    @cached_property
    def payoffs_rise(self) -> bool:
        """Whether no arm's payoff falls as its age grows."""
        return bool(np.all(self.pay[:, 1:] >= self.pay[:, :-1]))

    @cached_property
    def best_payoffs(self) -> Floats:
        """The most that one play of each arm can add to a round, and at least 0."""
        if self.function:
            return _read_only(np.array([self.function.value([arm]) for arm in range(self.size)], np.float64))
        return _read_only(np.asarray(self.at_peak.pay.max(axis=1, initial=0.0)))

    @property
    def at_peak(self) -> "Instance":
        """A relaxation without factors, in which a play always pays the most that it pays in any round."""
        return self._at_peak if self.factors else self

    @cached_property
    def _at_peak(self) -> "Instance":
        least, _, most = self.factors.spread(self.size)
        # A negative payoff is greatest at the least factor.
        payoffs = self.payoffs * np.where(self.payoffs > 0, most[:, None], least[:, None])
        return replace(self, payoffs=payoffs, factors=Factors())

    def at_mean(self) -> "Instance":
        """An instance without factors, in which each arm's payoffs are multiplied by its mean factor."""
        _, mean, _ = self.factors.spread(self.size)
        return replace(self, payoffs=self.payoffs * mean[:, None], factors=Factors())

    def extreme_pay(self) -> Floats:
        """`pay` times each arm's greatest factor, which is as far from 0 as its payoffs get."""
        _, _, most = self.factors.spread(self.size)
        return np.asarray(self.pay * most[:, None])

    def unpaid_from(self, time: int) -> "Instance":
        """The same instance, in which nothing is earned from this time on."""
        return replace(self, factors=Factors(self.factors.lists, until=time))

    def without_rewards(self) -> "Instance":
        """Arms with the same delays that earn nothing, for questions of feasibility alone."""
        zero_payoffs = np.zeros((self.size, 1))
        return replace(
            self,
            payoffs=zero_payoffs,
            max_age=self.min_age,
            blocks=True,
            function=None,
            rested=True,
            factors=Factors(),
        )

    @property
    def ages(self) -> Ints:
        """Each arm's age in round 1, not capped. It is `history.NEVER` for a rested arm with no past play."""
        return self.history.ages(self.size, rested=self.rested)

    @cached_property
    def start_age(self) -> Ints:
        """Each arm's age in round 1, capped at `max_age`."""
        if self.rested and not self.history:
            return self.max_age
        return _read_only(np.minimum(self.ages, self.max_age))

    @property
    def min_gaps(self) -> Ints:
        """For each arm, the fewest rounds between two new plays, by its delay and its quotas."""
        return np.maximum(self.min_age, self.quotas.min_gaps if self.quotas else 1)

    @cached_property
    def mean_delays(self) -> Floats:
        """Each arm's expected delay, which is `min_age` unless the delay is random."""
        means = self.min_age.astype(np.float64)
        means[list(self.laws)] = [law.mean for law in self.laws.values()]
        return _read_only(means)

    def law(self, arm: int) -> DelayLaw:
        """The distribution of an arm's delay, which has a single value if the delay is fixed."""
        return self.laws.get(arm) or DelayLaw((int(self.min_age[arm]),), (1.0,))

    def curves(self, arms: Ints | None = None) -> Curves:
        """The payoff curves of all arms, or of the given ones.

        The arrays are writable copies, because Numba would compile a kernel again for read-only arrays.
        """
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
        """The instance to plan over this horizon, or as a cycle if the horizon is None.

        A cycle ignores the history. Raises InputError if it has factors, or a quota without a window.
        """
        if horizon is None and self.factors:
            raise InputError(
                "factors change by round, so they do not fit a cycle; give a horizon (--horizon)"
            )
        # A quota without a window has 0 in `window`.
        if horizon is None and self.quotas and not self.quotas.window.all():
            label = self.quotas.label(int(self.quotas.window.argmin()), self.names)
            raise InputError(f"{label} has no window, so it does not fit a cycle; give a horizon (--horizon)")
        if horizon is None and self.history:
            return self._without_history
        return self

    @cached_property
    def _without_history(self) -> "Instance":
        return self.with_quotas(list(self.quotas.stated), History())


def cached_on_instance(function: Callable[[Instance], T]) -> Callable[[Instance], T]:
    """Decorate a function of an instance so that its result is stored on the instance.

    This gives other modules the equivalent of a cached property. The function must not use a `Clock`, or the
    counted work would depend on whether the result was already cached.
    """
    key = f"{function.__module__}.{function.__qualname__}"

    @functools.wraps(function)
    def cached(instance: Instance) -> T:
        cache = vars(instance)
        if key not in cache:
            cache.setdefault(key, function(instance))  # If two threads race, both get the first result.
        return cast(T, cache[key])

    return cached
