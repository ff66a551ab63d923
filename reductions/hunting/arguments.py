"""Checks the arguments of `hunt`, fills in their defaults, and builds the space of instances to search."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.exact.states.sizing import MAX_ARMS
from planning.experiments.families import FAMILIES, FamilySpec, find_family
from planning.methods.bounding import BoundSpec, check_bound
from planning.methods.registry import find_method
from planning.methods.user_methods import Scheduler
from planning.model.inputs.names import look_up
from planning.model.solver_protocol import Method
from reductions.hunting.fitting import widest_family
from reductions.hunting.given_starts import Start, with_room_for
from reductions.hunting.objectives import Objective
from reductions.hunting.search_space import KINDS, SearchSpace

#: The default for the most arms in a built-in family.
_DEFAULT_ARMS = 6
#: The most arms that may be asked for when a method is compared with a bound, which needs no optimum.
_MOST_ARMS_AGAINST_BOUND = 10_000
#: The longest delay that may be asked for, in rounds.
_LONGEST_DELAY = 1000


def method_and_bound(
    method: str | Method | Scheduler, bound: BoundSpec | None, against: BoundSpec | None, refute: bool
) -> tuple[Method | None, BoundSpec | None]:
    """Check `hunt`'s arguments, and return the ratio's numerator and denominator. None is the optimum."""
    chosen = find_method(method)
    # "greedy" is the default, so it does not count as a method that the user gave.
    if bound is not None and (method != "greedy" or against is not None):
        raise InputError("both a method and a bound are given; hunt one at a time, or use --against")
    if refute and bound is None:
        raise InputError("--refute looks for an optimum above a bound; give that with --bound")
    if chosen.exhaustive:
        raise InputError(
            f"the method {chosen.name!r} is the optimum itself; hunt a heuristic, such as greedy"
        )
    if bound:
        check_bound(bound)
        return None, bound
    if against:
        check_bound(against)
    return chosen, against


def has_one_play(family: FamilySpec | None, parameters: Mapping[str, Any], k: int) -> bool:
    """Whether every instance that has a limit on its plays per round is known to have the limit 1."""
    is_built_in = family is None or not find_family(family).is_user_function
    return is_built_in and k == 1 and parameters.get("k", 1) == 1


def search_space(
    objective: Objective,
    starts: Sequence[Start],
    kind: str | None,
    family: FamilySpec | None,
    parameters: dict[str, Any],
    arms: int | None,
    k: int | None,
    max_delay: int | None,
) -> tuple[SearchSpace, list[str]]:
    """The space to search, and any notes for the user. What the user has left open follows the starts."""
    if not starts:
        return _stated_space(objective, kind or "blocking", family, parameters, arms, k or 1, max_delay)
    if kind is None and family is None:
        kind = widest_family(starts[0].problem)  # A family's name is accepted as a kind.
        if kind == KINDS["recharging"]:
            kind = "recharging"
    # The default for the longest delay depends on the plays per round.
    plays = k or parameters.get("k") or max(start.problem.k or 1 for start in starts)
    delay_limit = max_delay
    if max_delay is None and family is None and kind in KINDS:
        delay_limit = _default_max_delay(
            objective, kind, _checked_arms(arms or _DEFAULT_ARMS, objective), plays
        )
    space, notes = _stated_space(objective, kind or "blocking", family, parameters, arms, k or 1, delay_limit)
    if k is not None and "k" in space.settings:
        space = replace(space, parameters={"k": k, **space.parameters})
    space = with_room_for(starts, space, arms_stated=arms is not None, delay_stated=max_delay is not None)
    _checked_arms(space.max_arms or 1, objective, "the number of arms in a start")
    whole_number(space.max_delay or 1, "the longest delay in a start", most=_LONGEST_DELAY)
    return space, notes


def _stated_space(
    objective: Objective,
    kind: str,
    family: FamilySpec | None,
    parameters: dict[str, Any],
    arms: int | None,
    k: int,
    max_delay: int | None,
) -> tuple[SearchSpace, list[str]]:
    """Check `hunt`'s arguments and fill in their defaults. Returns the space, and any notes for the user."""
    if family is not None and kind != "blocking":
        raise InputError("both a kind and a family are given; drop one of them")
    if family is None:
        # The name of a built-in family is accepted as a kind too.
        family = kind if kind in FAMILIES and kind not in KINDS else look_up(KINDS, kind, "kind")
        arm_count = whole_number(_DEFAULT_ARMS if arms is None else arms, "the number of arms")
        if max_delay is None and kind in KINDS:
            max_delay = _default_max_delay(objective, kind, arm_count, k)

    if arms is not None:
        arms = _checked_arms(arms, objective)
    elif not find_family(family).is_user_function:
        arms = _checked_arms(parameters.get("arms", _DEFAULT_ARMS), objective)
    if max_delay is not None:
        max_delay = whole_number(max_delay, "the longest delay", most=_LONGEST_DELAY)

    notes = []
    if k != 1 and kind == "matroid":
        notes.append("k has no effect on a matroid")
    elif k != 1:
        parameters = parameters | {"k": k}
    space = SearchSpace(family, parameters, arms, max_delay)
    _ = space.settings  # Computing the settings rejects bad parameters before any work is done.
    return space, notes


def _checked_arms(arms: int, objective: Objective, what: str = "the number of arms") -> int:
    """Check the limit on the arms. It must suit the exact solver, unless the ratio needs no optimum."""
    most = _MOST_ARMS_AGAINST_BOUND if objective.method and objective.bound else MAX_ARMS
    return whole_number(arms, what, most=most)


def _default_max_delay(objective: Objective, kind: str, arms: int, k: int) -> int:
    """The longest delay to try for a `kind`. It is short wherever an instance is costly to score."""
    if objective.randomised:
        return 5 if arms >= 5 else 4
    if kind == "blocking" and k == 1:
        return min(2 * arms, _LONGEST_DELAY)
    return 4
