"""What an instance may have beyond blocking arms with fixed delays, of which a round plays at most k.

Features are opt-in. A method, step, bound or learner lists those that it supports, and any other keeps it
out. So a new feature is refused everywhere until some part takes it up.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from banditplan_base.errors import InputError

if TYPE_CHECKING:
    from planning.model.instance import Instance


class Feature(NamedTuple):
    name: str
    present: "Callable[[Instance], object]"
    #: What a part that does not support it needs, if "a problem without" it would not say that well.
    instead: str = ""

    def __reduce__(self) -> tuple["Callable[[str], Feature]", tuple[str]]:
        """A worker must get its own, as a copy of `present` would not compare equal."""
        return _named, (self.name,)


Features: TypeAlias = frozenset[Feature]
FEATURES: list[Feature] = []


def _named(name: str) -> Feature:
    return next(own for own in FEATURES if own.name == name)


def feature(name: str, present: "Callable[[Instance], object]", instead: str = "") -> Features:
    """Declare a feature. It comes as a set of one, to be joined to others with `|`."""
    FEATURES.append(Feature(name, present, instead))
    return frozenset(FEATURES[-1:])


RANDOM = feature("random delays", lambda own: own.laws, "fixed delays")
RECHARGING = feature("recharging", lambda own: not own.blocks, "arms that block, not recharging ones")
WELFARE = feature("a set function", lambda own: own.function, "rewards that add up, not a welfare problem")
CONSTRAINT = feature("a constraint", lambda own: not own.k, "a limit of k arms per round")
NOT_HEREDITARY = feature("no heredity", lambda own: not own.constraint.hereditary, "a hereditary constraint")
HISTORY = feature("a history", lambda own: own.history)
REST_QUOTAS = feature("quotas of one play in a window", lambda own: own.quotas.is_rest.any())
GAP_QUOTAS = feature("quotas on an arm's longest wait", lambda own: own.quotas.is_gap.any())
COUNT_QUOTAS = feature(
    "quotas on counts of plays", lambda own: not all(own.quotas.is_rest | own.quotas.is_gap)
)
FACTORS = feature("factors", lambda own: own.factors, "rewards that are the same in every round, not factors")
UNPAID_ROUNDS = feature("unpaid rounds of a set function", lambda own: own.function and own.factors)

QUOTAS = REST_QUOTAS | GAP_QUOTAS | COUNT_QUOTAS
CONSTRAINTS = CONSTRAINT | NOT_HEREDITARY
#: Arms of every kind, under any constraint, from any ages. A new feature does not belong here.
CORE = RECHARGING | WELFARE | CONSTRAINTS | HISTORY
#: The features under which every round is like any other. A new feature is left out unless it is added here.
STATIONARY_FEATURES = CORE | RANDOM


class Need(NamedTuple):
    """Something that must be there, where a feature only may be."""

    description: str
    holds: "Callable[[Instance, int | None], object]"


HORIZON = Need("a horizon", lambda _, horizon: horizon)
LONG_RUN = Need("no horizon", lambda _, horizon: not horizon)
WITH_FUNCTION = Need("a welfare problem", lambda own, _: own.function)
WITH_RANDOM = Need("random delays", lambda own, _: own.laws)
WITH_QUOTAS = Need("quotas", lambda own, _: own.quotas)
STATIONARY = Need("neither quotas nor factors", lambda instance, _: instance.stationary)
NOT_STATIONARY = Need("quotas or factors", lambda instance, _: not instance.stationary)


def refusal_reason(
    instance: "Instance", horizon: int | None, supports: Features, needs: Iterable[Need] = ()
) -> str | None:
    """Why something does not apply, as in "needs fixed delays"; or None if it does."""
    if unknown := instance.features - supports:
        first = min(unknown, key=FEATURES.index)
        return f"needs {first.instead or f'a problem without {first.name}'}"
    return next((f"needs {need.description}" for need in needs if not need.holds(instance, horizon)), None)


def require(instance: "Instance", who: str, supports: Features) -> None:
    """For a part that has no stand-in."""
    if reason := refusal_reason(instance, None, supports):
        raise InputError(f"{who} {reason}")
