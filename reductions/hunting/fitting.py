"""Fits an instance that the user gives into a built-in family, or says why it does not belong there.

The family is made to build the instance from a script (see `scripts.py`), and the two are compared trait by
trait. They may differ only in names, in the scale and rounding of rewards, and in arms that pay nothing.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.experiments.families import FAMILIES
from planning.model.constraints import AtMost, Graphic, Knapsack, Matching
from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation
from planning.model.inputs.fields import number_vertices
from planning.model.problems import Problem, instance_of
from reductions.hunting.mutations import TIE_BREAK_STEP
from reductions.hunting.scripts import bipartite_edges, covered_items, script_for
from reductions.hunting.search_space import REWARD_DENOMINATOR, SearchSpace
from reductions.hunting.tapes import Tape
from reductions.hunting.tight_starts import NEARLY_EQUAL_SPREAD, rewards_below_one

#: The built-in family for each type of constraint or set function that has one, by its name in a file.
_FAMILY_BY_TYPE = {
    "graphic": "matroid",
    "matching": "matching",
    "knapsack": "knapsack",
    "coverage": "coverage",
    "budget_additive": "budget-additive",
    "facility_location": "facility-location",
}
#: A family holds an instance if these parameters are at least what the instance needs. Others must be equal.
SIZE_PARAMETERS = ("arms", "max_delay", "items", "left", "right", "vertices")


def widest_family(problem: Problem) -> str:
    """The built-in family that holds most instances like this one."""
    if problem.kind == "recharging":
        return "rising" if problem.rested else "ragged"
    part = problem.function or problem.constraint
    if part.tag in _FAMILY_BY_TYPE:
        return _FAMILY_BY_TYPE[part.tag]
    if problem.random:
        return "random-delays"
    return "quotas" if problem.quotas else "blocking"


def parameters_for(problem: Problem) -> dict[str, Any]:
    """The parameters that a family needs to build this problem, as far as it has them."""
    longest = int(instance_of(problem).max_age.max())
    needed: dict[str, Any] = {"max_delay": (longest + 1) // 2 if problem.random else longest}
    for quota in problem.quotas:  # A window with a minimum may be twice as long as a delay.
        needed["max_delay"] = max(
            needed["max_delay"], math.ceil((quota.window or 1) / (1 + bool(quota.at_least)))
        )
    if problem.random:
        needed["random"] = True
    if problem.start:
        needed["start"] = problem.start

    constraint, function = problem.constraint, problem.function
    if isinstance(constraint, AtMost):
        needed["k"] = constraint.k
    elif isinstance(constraint, Knapsack):
        needed["capacity"] = math.ceil(constraint.capacity)
    elif isinstance(constraint, Graphic):
        needed["vertices"] = 1 + max(map(max, number_vertices(constraint.edges)))
    elif isinstance(constraint, Matching):
        last_left, last_right = np.max(bipartite_edges(constraint), axis=0).tolist()
        needed |= {"left": last_left + 1, "right": last_right + 1}
    if isinstance(function, BudgetAdditive):
        needed["budget"] = math.ceil(function.budget)
    elif isinstance(function, FacilityLocation):
        needed["clients"] = function.scores.shape[1]
    elif isinstance(function, Coverage):
        needed |= {"items": len(covered_items(function)), "covers": max(map(len, function.covers))}
    return needed


def family_name(space: SearchSpace) -> str:
    """The name of a built-in family, without any kind that the user put in front of it."""
    return next(name for name, family in FAMILIES.items() if family is space.family)


def _type_traits(problem: Problem) -> dict[str, Any]:
    """The traits that a script takes for granted."""
    traits = {"the kind": problem.kind, "the constraint": problem.constraint.tag or "your own"}
    if problem.function:
        traits["the set function"] = problem.function.tag or "your own"
    return traits


def _arm_traits(problem: Problem, arm: int) -> dict[str, Any]:
    """What the family must match of one arm, apart from its payoffs."""
    traits: dict[str, Any] = {}
    if problem.blocks:
        delays, chances = problem.law(arm)
        law = dict(zip(delays, np.round(chances, 9).tolist(), strict=True))
        traits["the delay"] = law if len(law) > 1 else delays[0]
    function = problem.function
    if isinstance(problem.constraint, Knapsack):
        traits["the weight"] = problem.constraint.weights[arm]
    if isinstance(function, BudgetAdditive):
        traits["the value"] = function.values[arm]
    elif isinstance(function, FacilityLocation):
        traits["the list of scores"] = function.scores[arm].tolist()
    elif isinstance(function, Coverage):
        traits["the list of its items' weights"] = sorted(
            function.weights.get(u, 1) for u in function.covers[arm]
        )
    return traits


def _whole_traits(problem: Problem) -> dict[str, Any]:
    """What the family must match of the problem as a whole, apart from its quotas."""
    return {
        "the capacity": getattr(problem.constraint, "capacity", None),
        "the budget": getattr(problem.function, "budget", None),
        "the start": problem.start,
    }


def _compare(given: dict[str, Any], drawn: dict[str, Any], advice: str, place: str = "") -> None:
    for trait, value in given.items():
        if value != drawn[trait]:
            raise InputError(
                f"{place}{trait} is {value}, where the family's nearest is {drawn[trait]}; {advice}"
            )


def _quota_rules(problem: Problem, order: Sequence[int | None]) -> set[tuple[Any, ...]]:
    """The quotas without their names, and with arm j renumbered as `order[j]`."""
    return {
        (frozenset(order[arm] for arm in q.arms), q.window, q.rounds, q.at_least, q.at_most, q.due)
        for q in problem.quotas
    }


def _relative_payoffs(problem: Problem, width: int) -> Floats:
    """Arms × ages, as shares of the greatest payoff."""
    pay = instance_of(problem).pay
    return np.asarray(pay[:, np.minimum(np.arange(width), pay.shape[1] - 1)] / (pay.max() or 1))


def _check_rules(problem: Problem, space: SearchSpace) -> None:
    """Raise InputError if the problem has something that this family's instances never have."""
    remedy = "remove that, or hunt in a family of your own"
    lost: dict[str, object] = {"a history": problem.history, "factors": problem.factors}
    if family_name(space) != "quotas":
        lost["quotas"] = problem.quotas
    for rule, present in lost.items():
        if present:
            raise InputError(f"it has {rule}, which the search would drop; {remedy}")
    if instance_of(problem).pay.min() < 0:
        raise InputError(f"it has a negative reward, which the family never draws; {remedy}")
    if not problem.rising:
        raise InputError(f"it has a payoff that falls with rest, which the family never draws; {remedy}")


def _check_limits(problem: Problem, space: SearchSpace) -> None:
    """Raise InputError if the problem is larger than the user allows."""
    longest = int(instance_of(problem).max_age.max())
    if space.max_delay is not None and longest > space.max_delay:
        raise InputError(
            f"it has a delay of {longest}, over the limit of {space.max_delay}; raise --max-delay"
        )
    for name, needed in parameters_for(problem).items():
        if name in SIZE_PARAMETERS and needed > space.settings.get(name, needed):
            raise InputError(
                f"it needs {name}={needed}, and the family has {space.settings[name]}; raise that"
            )


def _drawable_rewards(problem: Problem) -> Floats:
    """Each arm's best payoff in [0, 1). Numbers that a family could have drawn keep their proportions."""
    pay = instance_of(problem).pay
    for numerators in (pay, pay * REWARD_DENOMINATOR):
        if pay.max() > 0 and numerators.max() < REWARD_DENOMINATOR and not np.any(numerators.round(6) % 1):
            # Small numbers are scaled up, as the search's steps suit rewards near the top of their range.
            factor = max(1, REWARD_DENOMINATOR // 2 // numerators.max())
            return np.asarray(numerators.max(axis=1) * factor / REWARD_DENOMINATOR)
    return rewards_below_one(problem) if pay.max() > 0 else np.zeros(problem.size)


def arms_needed(problem: Problem, space: SearchSpace) -> int:
    """The arms of the family's version of the problem. Raises InputError if it has no such version."""
    _check_type(problem, space)
    _check_rules(problem, space)
    _check_limits(problem, space)
    return len(script_for(family_name(space), problem, _drawable_rewards(problem), space.settings).order)


def _check_type(problem: Problem, space: SearchSpace) -> None:
    widest = widest_family(problem)
    advice = "hunt in a family of your own" if widest == family_name(space) else f"try the family {widest!r}"
    sample = space.family.draw(np.random.default_rng(0), space.settings)
    _compare(_type_traits(problem), _type_traits(sample), advice)


def tape_for(problem: Problem, space: SearchSpace) -> Tape:
    """The draws from which the family builds this problem. If it cannot, an InputError says why."""
    arms = arms_needed(problem, space)
    counted = f"has {arms}" if arms == problem.size else f"takes {arms} of the family's"
    if arms > (space.max_arms or arms):
        raise InputError(f"it {counted} arms, over the limit of {space.max_arms}; raise --arms")
    if arms != space.settings.get("arms", arms):
        raise InputError(f"it {counted} arms, and the parameter arms is {space.settings['arms']}; drop that")
    script = script_for(family_name(space), problem, _drawable_rewards(problem), space.settings)
    candidate = space.scripted(script)
    if candidate is None:
        raise InputError("the family's nearest instance has too long a delay; raise --max-delay")

    drawn = candidate.problem
    widest = widest_family(problem)
    advice = "change it, or the family's parameters"
    if widest != family_name(space):
        advice += f", or try the family {widest!r}"
    _compare(_whole_traits(problem), _whole_traits(drawn), advice)
    if problem.k is not None:  # A limit above the number of arms is no limit.
        plays = "the number of plays per round"
        _compare({plays: problem.k}, {plays: min(drawn.k or 0, problem.size)}, advice)
    if _quota_rules(problem, range(problem.size)) != _quota_rules(drawn, script.order):
        longest = space.settings["max_delay"]
        raise InputError(
            f"its quotas are not the family's, which are up to two groups with one play in a window of at "
            f"most {longest}, and another arm that is due in a window of {longest + 1} to {2 * longest}; "
            f"{advice}"
        )
    width = max(instance_of(one).pay.shape[1] for one in (problem, drawn))
    payoffs, drawn_payoffs = _relative_payoffs(problem, width), _relative_payoffs(drawn, width)
    for position, arm in enumerate(script.order):
        if arm is None:
            continue
        place = f"arm {problem.names[arm]!r}: "
        _compare(_arm_traits(problem, arm), _arm_traits(drawn, position), advice, place)
        # Nearly equal rewards are drawn a step apart, which can move each of them by this much.
        if np.abs(payoffs[arm] - drawn_payoffs[position]).max() > NEARLY_EQUAL_SPREAD + arms * TIE_BREAK_STEP:
            raise InputError(f"{place}what it pays is not in the family's pattern at any scale; {advice}")
    return candidate.tape
