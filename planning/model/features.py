"""Features: what an instance may have beyond blocking arms with fixed delays, at most k of them per round.

Features are opt-in. Each component (a method, a step of the engine, a bound or a learner) lists those that it
supports, and is not used on an instance that has any other. A new feature is therefore refused everywhere
until some component declares its support.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from banditplan_base.errors import InputError

if TYPE_CHECKING:
    from planning.model.instance import Instance


class Feature(NamedTuple):
    """A property of instances that a component must support explicitly."""

    #: The feature in words, which complete "a problem without ...".
    name: str
    #: Returns a true value if the instance has the feature.
    present: "Callable[[Instance], object]"
    #: Words that complete the refusal "needs ...", if "a problem without <name>" would read badly.
    instead: str = ""

    def __reduce__(self) -> tuple["Callable[[str], Feature]", tuple[str]]:
        """Pickle by name, because a copy of the function `present` would not equal the original."""
        return _named, (self.name,)


Features: TypeAlias = frozenset[Feature]
#: Every feature, in the order of declaration.
FEATURES: list[Feature] = []


def _named(name: str) -> Feature:
    """The declared feature with this name."""
    return next(declared for declared in FEATURES if declared.name == name)


def feature(name: str, present: "Callable[[Instance], object]", instead: str = "") -> Features:
    """Declare a feature, and return it as a set of one, so that features can be joined with `|`."""
    FEATURES.append(Feature(name, present, instead))
    return frozenset(FEATURES[-1:])


#: Some delay is random.
RANDOM = feature("random delays", lambda instance: instance.laws, "fixed delays")
#: Arms are never blocked, and their payoffs depend on the time since their last play.
RECHARGING = feature(
    "recharging", lambda instance: not instance.blocks, "arms that block, not recharging ones"
)
#: A round earns a submodular function of its set of arms.
WELFARE = feature(
    "a set function", lambda instance: instance.function, "rewards that add up, not a welfare problem"
)
#: A round's constraint is something other than "at most k arms".
CONSTRAINT = feature("a constraint", lambda instance: not instance.k, "a limit of k arms per round")
#: A subset of a feasible set may be infeasible.
NOT_HEREDITARY = feature(
    "no heredity", lambda instance: not instance.constraint.hereditary, "a hereditary constraint"
)
#: The problem states what was played before round 1.
HISTORY = feature("a history", lambda instance: instance.history)
#: Some quota allows at most one play in any window of rounds, and sets no minimum.
REST_QUOTAS = feature(
    "quotas of one play in a window", lambda instance: instance.quotas and instance.quotas.is_rest.any()
)
#: Some quota requires one arm to be played in every window of rounds, and sets no maximum.
GAP_QUOTAS = feature(
    "quotas on an arm's longest wait", lambda instance: instance.quotas and instance.quotas.is_gap.any()
)
#: Some quota is of neither of those two kinds.
COUNT_QUOTAS = feature(
    "quotas on counts of plays",
    lambda instance: instance.quotas and not all(instance.quotas.is_rest | instance.quotas.is_gap),
)
#: Payoffs are multiplied by factors that depend on the round.
FACTORS = feature(
    "factors", lambda instance: instance.factors, "rewards that are the same in every round, not factors"
)
#: A set function earns nothing from some round on. Only `Instance.unpaid_from` gives it such factors.
UNPAID_ROUNDS = feature(
    "unpaid rounds of a set function", lambda instance: instance.function and instance.factors
)

#: Quotas of every kind.
QUOTAS = REST_QUOTAS | GAP_QUOTAS | COUNT_QUOTAS
#: Every constraint on a round, hereditary or not.
CONSTRAINTS = CONSTRAINT | NOT_HEREDITARY
#: Arms of every kind, under any constraint, after any history. Most components support these. Do not add a
#: new feature here, as that would claim their support for it.
CORE = RECHARGING | WELFARE | CONSTRAINTS | HISTORY
#: The features under which every round is like any other. A new feature is left out unless it is added here.
STATIONARY_FEATURES = CORE | RANDOM


class Need(NamedTuple):
    """A condition that a component requires. A supported feature, in contrast, is merely allowed."""

    #: Words that complete the refusal "needs ...".
    description: str
    #: Returns a true value if the instance and the horizon (None for the long run) meet the condition.
    holds: "Callable[[Instance, int | None], object]"


HORIZON = Need("a horizon", lambda _, horizon: horizon)
LONG_RUN = Need("no horizon", lambda _, horizon: not horizon)
WITH_FUNCTION = Need("a welfare problem", lambda instance, _: instance.function)
WITH_RANDOM = Need("random delays", lambda instance, _: instance.laws)
WITH_QUOTAS = Need("quotas", lambda instance, _: instance.quotas)
STATIONARY = Need("neither quotas nor factors", lambda instance, _: instance.stationary)


def refusal_reason(
    instance: "Instance", horizon: int | None, supports: Features, needs: Iterable[Need] = ()
) -> str | None:
    """Why a component does not apply, as in "needs fixed delays", or None if it does."""
    if unsupported := instance.features - supports:
        first = min(unsupported, key=FEATURES.index)
        if first.instead:
            return f"needs {first.instead}"
        return f"needs a problem without {first.name}"
    for need in needs:
        if not need.holds(instance, horizon):
            return f"needs {need.description}"
    return None


def require(instance: "Instance", who: str, supports: Features) -> None:
    """Raise InputError if the instance has an unsupported feature. `who` names the component."""
    if reason := refusal_reason(instance, None, supports):
        raise InputError(f"{who} {reason}")
