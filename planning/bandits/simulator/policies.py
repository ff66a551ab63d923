"""Turns what a user gives as a policy into what the simulator runs."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import GAUSSIAN, Noise, Range
from planning.bandits.learners.budgeted import Budgeted
from planning.bandits.learners.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.learners.explore_commit import ExploreThenCommit
from planning.bandits.learners.learner import Learner
from planning.bandits.learners.player import UnsuitedError
from planning.bandits.learners.replanning import Replanning
from planning.bandits.learners.ucb import CBBSDUCB, CUCB, KLUCB, InterleavedUCB, Thompson, UCBGreedy, Uniform
from planning.bandits.simulator.external import is_policy
from planning.model.inputs.names import look_up, suggestion
from planning.model.problems import Problem
from planning.runtime.user_code import Signature, imported

POLICIES: dict[str, type[Learner]] = {
    learner.name: learner
    for learner in (
        UCBGreedy,
        InterleavedUCB,
        CBBSDUCB,
        ExploreThenCommit,
        CUCB,
        ESCB,
        ESCBKL,
        ExactESCB,
        Budgeted,
        KLUCB,
        Thompson,
        Replanning,
        Uniform,
    )
}
#: The default policy is the first of these that takes the problem and its rewards.
_DEFAULTS = (UCBGreedy, Thompson, ExploreThenCommit, Replanning)
#: In the rewards' units. It stands for no noise at all, as a deviation of 0 would mean Beta posteriors.
_LEAST_DEVIATION = 1e-9


class Entry(NamedTuple):
    """One line of a simulation. None stands for the policy's own name, and for the default policy."""

    label: str | None
    policy: Any
    constants: Mapping[str, Any]
    #: Tells the values of a constant apart, where several are tried.
    variant: str = ""


class Knowledge(NamedTuple):
    """All that a policy may know of a simulation."""

    blind: Problem
    noise: Noise
    #: The minimum and the maximum reward, and the range to scale them from, if they need one.
    extent: Range
    scaled_from: Range | None


#: A built-in learner, and the user's policy that plays in its place, if any. Either way the learner gives
#: the curves' axis and the full-information policy.
Contestant: TypeAlias = tuple[Learner, Any]


def _resolved(policy: Any) -> Any:
    if isinstance(policy, str):
        name = {"etc": ExploreThenCommit.name}.get(policy, policy)
        return imported(name) if ":" in name else look_up(POLICIES, name, "policy")
    if policy is not None and not callable(policy) and not is_policy(policy):
        raise InputError(f"the policy is {policy!r}; give a name, or an object with choose() and observe()")
    return policy


def _built_in(policy: Any) -> type[Learner] | None:
    """The built-in learner that a class or an object comes from."""
    kind = policy if isinstance(policy, type) else type(policy)
    return next((base for base in kind.__mro__ if base in POLICIES.values()), None)


def is_several(policies: Any) -> bool:
    return isinstance(policies, list | tuple | Mapping) and not is_policy(policies)


def _variants(entry: Entry) -> Iterator[Entry]:
    """An entry for each value of a constant that is given several."""
    axes = {
        key: values
        for key, values in entry.constants.items()
        if isinstance(values, list | tuple) and values and key not in Budgeted.per_arm
    }
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        yield entry._replace(constants={**entry.constants, **point}, variant=in_words(point))


def in_words(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={str(value).lower()}" for key, value in point.items())


def entries(policies: Any, constants: Mapping[str, Any]) -> list[Entry]:
    """A constant goes to every policy that has it; `escb.exploration` goes to that policy alone."""
    given: Sequence[Any] = policies if is_several(policies) else [policies]
    labelled = given.items() if isinstance(given, Mapping) else [(None, policy) for policy in given]
    if not labelled:
        raise InputError("the list of policies is empty; give at least one")
    found, unused, known = list[Entry](), dict(constants), set[str]()
    for label, policy in labelled:
        resolved, own = _resolved(policy), {}
        defaults = resolved.defaults if _built_in(resolved) else {}
        known |= set(defaults)
        for key in sorted(constants, key=lambda key: "." in key):
            whose, _, name = key.rpartition(".")
            meant = whose.replace("_", "-") in (policy, getattr(resolved, "name", None))
            if meant if whose else name in defaults or len(labelled) == 1:
                own[name] = constants[key]
                unused.pop(key, None)
        label = policy if label is None and isinstance(policy, str) else label
        found += _variants(Entry(None if label is None else str(label), resolved, own))
    for key in unused:
        mend = suggestion(key, sorted(known)) if known else "leave it out"
        raise InputError(f"none of these policies has the constant {key!r}; {mend}")
    return found


def own_range(players: Sequence[Entry]) -> Range | None:
    """The range of rewards that the learners among these were built for, if they agree on one."""
    learners = (entry.policy for entry in players if isinstance(entry.policy, Learner))
    ranges = {learner.keywords().get("reward_range") for learner in learners} - {None}
    return ranges.pop() if len(ranges) == 1 else None


def _stands_for_its_class(policy: Any) -> bool:
    """Whether this is a built-in learner that has seen nothing, and to which nothing was added."""
    return (
        type(policy) in POLICIES.values()
        and not policy.round
        and not any(map(callable, vars(policy).values()))
    )


def _options(kind: type[Learner], knowledge: Knowledge, constants: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(constants)
    if issubclass(kind, Thompson) and knowledge.noise.kind == GAUSSIAN and not options.get("deviation"):
        options["deviation"] = knowledge.noise.deviation or _LEAST_DEVIATION
    return options if knowledge.scaled_from is None else {"reward_range": knowledge.scaled_from} | options


def _accepted(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(kind).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return {key: value for key, value in options.items() if takes_any or key in parameters}


def _player(policy: Any, constants: Mapping[str, Any], knowledge: Knowledge, horizon: int) -> Contestant:
    blind, parent = knowledge.blind, _built_in(policy)
    if _stands_for_its_class(policy):
        policy, constants = type(policy), {**policy.keywords(), **constants}
    if parent and policy is parent:
        learner = parent(blind, horizon, **_options(parent, knowledge, constants))
        learner.check_range(*knowledge.extent, "these run from {:g} to {:g}".format(*knowledge.extent))
        return learner, None
    if parent and isinstance(policy, type):
        options = _accepted(policy, _options(policy, knowledge, constants))
        for key in constants.keys() - options.keys():
            raise InputError(f"{policy.__name__}() takes no {key!r}; set it in that class's own code")
        policy = partial(policy, **options)
        constants = Signature(policy).call(blind, horizon, 0).constants
    elif constants:
        name = next(iter(constants))
        raise InputError(f"{name!r} is a constant for new built-in policies; set yours in its own code")
    elif parent:
        constants = policy.constants
    if not parent:
        return Uniform(blind, horizon), policy
    shared = {key: value for key, value in constants.items() if key in parent.defaults}
    return parent(blind, horizon, **shared), policy


def _suited(kinds: Sequence[type[Learner]], knowledge: Knowledge, horizon: int) -> Iterator[type[Learner]]:
    for kind in kinds:
        with suppress(InputError):
            _player(kind, {}, knowledge, horizon)
            yield kind


def player_for(entry: Entry, knowledge: Knowledge, horizon: int) -> Contestant:
    """Only a built-in learner that is new runs compiled. Anything else plays through its own methods."""
    policy = entry.policy
    if policy is None:
        policy = next(_suited(_DEFAULTS, knowledge, horizon), UCBGreedy)
    try:
        return _player(policy, entry.constants, knowledge, horizon)
    except UnsuitedError as error:
        others = [kind.name for kind in _suited([*_DEFAULTS, *POLICIES.values()], knowledge, horizon)]
        if not others:  # Then the fault is the problem's own, which any policy will name.
            Uniform(knowledge.blind)
        first, *rest = dict.fromkeys(others)
        mend = f"use --policy {first}" + f" (or {', '.join(rest)})" * bool(rest)
        raise InputError(f"{error.fault}; {mend}") from None


def name_of(entry: Entry, learner: Learner) -> str:
    """The label that was given, or else the name of the policy or of its class."""
    if entry.label is not None or entry.policy is None:
        return learner.name if entry.label is None else entry.label
    if not (parent := _built_in(entry.policy)):
        return "custom"
    kind = entry.policy if isinstance(entry.policy, type) else type(entry.policy)
    return (
        kind.__name__ if kind is not parent and entry.policy.name == parent.name else str(entry.policy.name)
    )
