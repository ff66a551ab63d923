"""The canonical order of a problem's arms, which depends on what they are and not on how they were listed."""

import copy
from typing import Any

import numpy as np

from planning.model.constraints import CONSTRAINTS
from planning.model.functions import FUNCTIONS
from planning.model.part import Part
from planning.model.problems import Problem
from planning.model.quotas import Quota
from relaxations.arrays import Ints


def _parts(problem: Problem) -> dict[str, Part]:
    return {"constraint": problem.constraint} | ({"function": problem.function} if problem.function else {})


def is_built_in(problem: Problem) -> bool:
    """A user's own code knows arms by position, so they must stay where they are."""
    built_in = {*CONSTRAINTS.values(), *FUNCTIONS.values()}
    return all(type(part) in built_in for part in _parts(problem).values())


def _quota_traits(problem: Problem) -> list[Any]:
    """For each arm, the terms of its quotas; and last, which of them it shares with other arms."""
    terms: list[list[Any]] = [[] for _ in range(problem.size)]
    shared: list[list[int]] = [[] for _ in range(problem.size)]
    for j, quota in enumerate(problem.quotas):
        own = (len(quota.arms), quota.terms)
        for arm in quota.arms:
            terms[arm].append(own)
            shared[arm] += [j] * (len(quota.arms) > 1)
    return [(tuple(sorted(own)), tuple(groups)) for own, groups in zip(terms, shared, strict=True)]


def arm_keys(problem: Problem) -> list[Any]:
    """Arrays by arm, the weightiest first. Arms that tie in all of them differ at most in their history."""
    curves = problem.curves()
    # Uneven weights tell apart payoffs that differ, without a sort on every column.
    shape = np.einsum("ij,j->i", curves.pay, 1 / np.sqrt(np.arange(curves.pay.shape[1]) + np.pi))
    keys = [-problem.solo_values(), problem.mean_delays, curves.cap, -shape]
    others = [part._traits(problem.size) for part in _parts(problem).values()]
    others += [[problem.law(arm) for arm in range(problem.size)]] if problem.random else []
    others += [_quota_traits(problem)] if problem.quotas else []
    for traits in filter(None, others):
        ranks = {trait: rank for rank, trait in enumerate(sorted(set(traits)))}
        keys.append(np.array([ranks[trait] for trait in traits]))
    return keys


def canonical_order(problem: Problem) -> Ints:
    """The arms by falling value, then by rising delay, and last by the time since they were played.

    Arms that can never be played are left out, so that their numbers set no solver's scale.
    """
    if not is_built_in(problem):
        return np.arange(problem.size)
    keys = arm_keys(problem) + ([-problem._ages] if problem._history else [])
    order, constraint = np.lexsort(keys[::-1]), problem.constraint
    if problem.k or not constraint.hereditary:
        return order
    counted = {arm for quota in problem.quotas for arm in quota.arms}
    playable = order[[arm in counted or constraint.feasible([arm]) for arm in order.tolist()]]
    return playable if len(playable) else order


def _places(size: int, order: Ints) -> Ints:
    places = np.full(size, -1)
    places[order] = np.arange(len(order))
    return places


def moved_quotas(problem: Problem, order: Ints) -> dict[int, Quota]:
    """The quotas in their canonical order when arm `order[j]` is at position j, by their old positions."""
    places = _places(problem.size, order).tolist() if problem.quotas else []
    moved = [quota.on(places[arm] for arm in quota.arms) for quota in problem.quotas]
    return dict(sorted(enumerate(moved), key=lambda item: (item[1].arms, item[1].terms)))


def reordered(problem: Problem, order: Ints) -> Problem:
    """The same problem with arm `order[j]` at position j, and no other arms. Those of quotas must stay.

    Only a policy speaks of arms by name, so default names follow their arms under random delays alone.
    """
    other, arms = copy.copy(problem), order.tolist()
    moved: dict[str, Any] = {
        name: value[order] for name, value in vars(problem).items() if isinstance(value, np.ndarray)
    }
    if problem.random:
        laws = (problem.law(arm) for arm in arms)
        moved["_laws"] = {j: law for j, law in enumerate(laws) if len(law.values) > 1}
    if problem.random or problem._names:
        moved["_names"] = tuple(map(problem.names.__getitem__, arms))
    moved["quotas"] = tuple(moved_quotas(problem, order).values())
    other.__dict__.pop("_positions", None)  # Cached for the old order
    other._date(problem._history.moved(_places(problem.size, order)), None)
    other._set(
        size=len(arms),
        _keys=(),
        **moved,
        **{name: part._reordered(arms) for name, part in _parts(problem).items()},
    )
    return other
