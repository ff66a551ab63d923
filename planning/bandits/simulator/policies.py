"""Turns the policies and constants that a user gives to `simulate` into the learners that the simulator runs.

A policy may be the name, class or object of a built-in learner, a subclass of one, an object with `choose`
and `observe`, a function that builds such an object, a policy that `plan` takes, or "module:name" for one to
import. A *constant* is a learner's tuning parameter, such as `exploration`.

`make_entries` pairs each policy with its constants. `players_for` then builds the learner for one problem.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import GAUSSIAN, Noise, Range
from planning.bandits.learners.budgeted import Budgeted
from planning.bandits.learners.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.learners.explore_commit import ExploreThenCommit
from planning.bandits.learners.learner import Learner
from planning.bandits.learners.player import UnsuitedError
from planning.bandits.learners.replanning import Replanning
from planning.bandits.learners.ucb import CBBSDUCB, CUCB, KLUCB, InterleavedUCB, Thompson, UCBGreedy, Uniform
from planning.bandits.simulator.external import is_planning_policy, is_policy
from planning.methods.user_policies import UserPolicy
from planning.model.inputs.names import look_up, suggestion
from planning.model.problems import Problem
from planning.model.solver_protocol import Method
from planning.runtime.user_code import Signature, import_object

#: The built-in learners by name.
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
_ALIASES = {"etc": ExploreThenCommit.name}
#: The default policy is the first of these that accepts the problem and its rewards.
_DEFAULTS = (UCBGreedy, Thompson, ExploreThenCommit, Replanning)
#: `Thompson` gets this deviation for Gaussian rewards without noise, as 0 would select its Beta posteriors.
_LEAST_DEVIATION = 1e-9


class Entry(NamedTuple):
    """One policy to simulate, with one value for each constant that the user set."""

    #: The label that the user gave it, or None to use the policy's name.
    label: str | None
    #: A class, an object or a function, or None for the default policy.
    policy: Any
    constants: Mapping[str, Any]
    #: Where several values of a constant are compared, this entry's values, as in "exploration=2".
    variant: str = ""


class Knowledge(NamedTuple):
    """All that a policy may know of a simulation."""

    #: The problem, with every mean reward set to 0.
    problem: Problem
    noise: Noise
    #: The lowest and the highest reward that can be drawn.
    extremes: Range
    #: The `reward_range` to give to a learner, or None to leave it at its default.
    reward_range: Range | None


class Players(NamedTuple):
    """A built-in learner, and the user's policy that plays in its place, if there is one.

    Either way, the learner sets the axis of the curves, and the policy against which regret is measured.
    """

    learner: Learner
    users_policy: Any = None


def _resolve_policy(policy: Any) -> Any:
    """Look up or import a policy that is given by name, and check it. One that `plan` takes is wrapped."""
    if isinstance(policy, str):
        name = _ALIASES.get(policy, policy)
        if name == "optimal":
            raise InputError("'optimal' is no learner; measure against it, by against='optimal' (--against)")
        policy = import_object(name) if ":" in name else look_up(POLICIES, name, "policy")
    if is_planning_policy(policy):
        return policy.run if isinstance(policy, Method) else UserPolicy(policy)
    if policy is not None and not callable(policy) and not is_policy(policy):
        raise InputError(
            f"the policy is {policy!r}; give a name, or an object with choose() and observe(), or a function "
            "of (problem, state)"
        )
    return policy


def _class_of(policy: Any) -> type:
    return policy if isinstance(policy, type) else type(policy)


def _built_in_base(policy: Any) -> type[Learner] | None:
    """The nearest built-in learner among the bases of a class or an object, including its own class."""
    return next((base for base in _class_of(policy).__mro__ if base in POLICIES.values()), None)


def is_collection_of_policies(policies: Any) -> bool:
    return isinstance(policies, list | tuple | Mapping) and not is_policy(policies)


def settings_label(settings: Mapping[str, Any]) -> str:
    """Some settings as text for a label, such as "exploration=2, bases=true"."""
    # Text keeps its case, so that two settings never share a label.
    texts = {key: value if isinstance(value, str) else str(value).lower() for key, value in settings.items()}
    return ", ".join(f"{key}={text}" for key, text in texts.items())


def _expand_variants(entry: Entry) -> Iterator[Entry]:
    """Yield an entry for each combination of values of the constants that were given as lists."""
    # A list for a constant in `per_arm` is one setting, with a value for each arm.
    varied = {
        key: values
        for key, values in entry.constants.items()
        if isinstance(values, list | tuple) and values and key not in Budgeted.per_arm
    }
    for combination in product(*varied.values()):
        settings = dict(zip(varied, combination, strict=True))
        yield entry._replace(constants={**entry.constants, **settings}, variant=settings_label(settings))


def make_entries(policies: Any, constants: Mapping[str, Any]) -> list[Entry]:
    """The entries for one policy, or for a list or dict of them.

    A constant such as `exploration` goes to every policy that has it. One with a prefix, such as
    `escb.exploration`, goes to that policy alone.
    """
    given: Sequence[Any] = policies if is_collection_of_policies(policies) else [policies]
    labelled = given.items() if isinstance(given, Mapping) else [(None, policy) for policy in given]
    if not labelled:
        raise InputError("the list of policies is empty; give at least one")
    # The keys with a prefix come last, so that they override those without.
    keys = sorted(constants, key=lambda key: "." in key)
    entries: list[Entry] = []
    used_keys: set[str] = set()
    known_names: set[str] = set()
    for label, policy in labelled:
        resolved = _resolve_policy(policy)
        defaults = resolved.defaults if _built_in_base(resolved) else {}
        known_names |= set(defaults)
        policy_constants = {}
        for key in keys:
            prefix, _, name = key.rpartition(".")
            if prefix:
                # The prefix is the policy's name as it was given, which may be an alias, or its own name.
                applies = prefix.replace("_", "-") in (policy, getattr(resolved, "name", None))
            else:
                # A single policy gets every constant, so that it reports an unknown one in its own words.
                applies = name in defaults or len(labelled) == 1
            if applies:
                policy_constants[name] = constants[key]
                used_keys.add(key)
        if label is None and isinstance(policy, str):
            label = policy
        elif label is None and isinstance(resolved, UserPolicy):
            label = policy.name if isinstance(policy, Method) else resolved.label
        entries += _expand_variants(Entry(None if label is None else str(label), resolved, policy_constants))
    for key in constants:
        if key not in used_keys:
            advice = suggestion(key, sorted(known_names)) if known_names else "leave it out"
            raise InputError(f"none of these policies has the constant {key!r}; {advice}")
    return entries


def shared_reward_range(entries: Sequence[Entry]) -> Range | None:
    """The range of rewards that the learner objects among these were built with, if they agree on one."""
    learners = (entry.policy for entry in entries if isinstance(entry.policy, Learner))
    ranges = {learner.keywords().get("reward_range") for learner in learners} - {None}
    return ranges.pop() if len(ranges) == 1 else None


def _is_unused_built_in(policy: Any) -> bool:
    """Whether this is an object of a built-in class that has played no round, and has no patched method."""
    return (
        type(policy) in POLICIES.values()
        and policy.round == 0
        and not any(map(callable, vars(policy).values()))
    )


def _constructor_keywords(
    learner_class: type[Learner], knowledge: Knowledge, constants: Mapping[str, Any]
) -> dict[str, Any]:
    """The user's constants, with those that follow from the reward model."""
    keywords = dict(constants)
    is_gaussian = knowledge.noise.kind == GAUSSIAN
    if issubclass(learner_class, Thompson) and is_gaussian and not keywords.get("deviation"):
        keywords["deviation"] = knowledge.noise.deviation or _LEAST_DEVIATION
    if knowledge.reward_range is None:
        return keywords
    return {"reward_range": knowledge.reward_range} | keywords


def _subclass_factory(subclass: type, knowledge: Knowledge, constants: Mapping[str, Any]) -> Any:
    """A user's subclass of a built-in learner, bound to the keywords that its constructor takes.

    It must take all the user's constants, but need not take those that follow from the reward model.
    """
    keywords = _constructor_keywords(subclass, knowledge, constants)
    parameters = inspect.signature(subclass).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        keywords = {key: value for key, value in keywords.items() if key in parameters}
    for key in constants:
        if key not in keywords:
            raise InputError(f"{subclass.__name__}() takes no {key!r}; set it in that class's own code")
    return partial(subclass, **keywords)


def _build_players(policy: Any, constants: Mapping[str, Any], knowledge: Knowledge, horizon: int) -> Players:
    """Build the players for one policy. Raises `UnsuitedError` if it does not accept the problem."""
    problem = knowledge.problem
    base = _built_in_base(policy)
    if _is_unused_built_in(policy):
        # It can be built again from its class, and so can run in compiled code.
        constants = {**policy.keywords(), **constants}
        policy = type(policy)
    if base is not None and policy is base:
        learner = base(problem, horizon, **_constructor_keywords(base, knowledge, constants))
        low, high = knowledge.extremes
        learner.check_range(low, high, f"these run from {low:g} to {high:g}")
        return Players(learner)

    if base is not None and isinstance(policy, type):
        policy = _subclass_factory(policy, knowledge, constants)
        # The subclass may set constants in its own code, so one object is built to read them from.
        policy_constants = Signature(policy).call(problem, horizon, seed=0).constants
    elif constants:
        name = next(iter(constants))
        raise InputError(f"{name!r} is a constant for new built-in policies; set yours in its own code")
    elif base is not None:
        policy_constants = policy.constants
    else:
        # `Uniform` accepts any rewards, and measures regret against greedy.
        return Players(Uniform(problem, horizon), policy)
    base_constants = {key: value for key, value in policy_constants.items() if key in base.defaults}
    return Players(base(problem, horizon, **base_constants), policy)


def _suitable_learners(
    learner_classes: Sequence[type[Learner]], knowledge: Knowledge, horizon: int
) -> Iterator[type[Learner]]:
    """Yield those of these classes that accept the problem and its rewards, with their default constants."""
    for learner_class in learner_classes:
        try:
            _build_players(learner_class, {}, knowledge, horizon)
        except InputError:
            continue
        yield learner_class


def players_for(entry: Entry, knowledge: Knowledge, horizon: int) -> Players:
    """Build an entry's players. If its policy does not suit the problem, the error names those that do."""
    policy = entry.policy
    if policy is None:
        policy = next(_suitable_learners(_DEFAULTS, knowledge, horizon), UCBGreedy)
    try:
        return _build_players(policy, entry.constants, knowledge, horizon)
    except UnsuitedError as error:
        suitable = _suitable_learners([*_DEFAULTS, *POLICIES.values()], knowledge, horizon)
        names = list(dict.fromkeys(learner_class.name for learner_class in suitable))
        if not names:
            # No learner accepts this problem. Building the most tolerant one raises the error that says why.
            Uniform(knowledge.problem)
        first_name, *other_names = names
        advice = f"use --policy {first_name}"
        if other_names:
            advice += f" (or {', '.join(other_names)})"
        raise InputError(f"{error.fault}; {advice}") from None


def name_of(entry: Entry, learner: Learner) -> str:
    """The name to show for an entry: its label, or else the name of its policy or of the policy's class."""
    if entry.label is not None:
        return entry.label
    if entry.policy is None:
        return learner.name
    base = _built_in_base(entry.policy)
    if base is None:
        return "custom"
    policy_class = _class_of(entry.policy)
    if policy_class is not base and entry.policy.name == base.name:
        return policy_class.__name__  # The inherited name would hide that this is a subclass.
    return str(entry.policy.name)
