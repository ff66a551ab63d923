"""The canonical order of a problem's arms, which depends on what they are and not on how they were listed."""

import copy
from typing import Any

import numpy as np

from planning.model.constraints import CONSTRAINTS
from planning.model.functions import FUNCTIONS
from planning.model.part import Part
from planning.model.problems import Problem
from relaxations.arrays import Ints


def _parts(problem: Problem) -> dict[str, Part]:
    return {"constraint": problem.constraint} | ({"function": problem.function} if problem.function else {})


def is_built_in(problem: Problem) -> bool:
    """A user's own code knows arms by position, so they must stay where they are."""
    built_in = {*CONSTRAINTS.values(), *FUNCTIONS.values()}
    return all(type(part) in built_in for part in _parts(problem).values())


def canonical_order(problem: Problem) -> Ints:
    """The arms by falling value, then by rising delay. Those that tie to the end are interchangeable.

    Arms that can never be played are left out, so that their numbers set no solver's scale.
    """
    if not is_built_in(problem):
        return np.arange(problem.size)
    curves = problem.curves()
    # Uneven weights tell apart payoffs that differ, without a sort on every column.
    shape = np.einsum("ij,j->i", curves.pay, 1 / np.sqrt(np.arange(curves.pay.shape[1]) + np.pi))
    keys = [-problem.solo_values(), problem.mean_delays, curves.cap, -shape]
    others = [part._traits(problem.size) for part in _parts(problem).values()]
    others += [[problem.law(arm) for arm in range(problem.size)]] if problem.random else []
    for traits in filter(None, others):
        ranks = {trait: rank for rank, trait in enumerate(sorted(set(traits)))}
        keys.append(np.array([ranks[trait] for trait in traits]))
    order, constraint = np.lexsort(keys[::-1]), problem.constraint
    if problem.k or not constraint.hereditary:
        return order
    playable = order[[constraint.feasible([arm]) for arm in order.tolist()]]
    return playable if len(playable) else order


def reordered(problem: Problem, order: Ints) -> Problem:
    """The same problem with arm `order[j]` at position j, and no other arms.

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
    other._set(
        size=len(arms), **moved, **{name: part._reordered(arms) for name, part in _parts(problem).items()}
    )
    return other
