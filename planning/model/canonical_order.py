"""The canonical order of the arms, which depends on their data and not on how the user listed them.

Solvers break ties by position. They work on the instance in this order, so that shuffling the arms of a
problem does not change the answer.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.constraints import CONSTRAINTS
from planning.model.functions import FUNCTIONS
from planning.model.instance import Instance, cached_on_instance
from planning.model.part import Part
from planning.model.rules.quota_table import quota_table

#: From this many arms on, it pays to test whether one key is enough to sort them.
_MANY_TO_SORT = 1000


class Ordered(NamedTuple):
    """An instance whose arms and quotas are reordered. `instance.order` maps its arms back."""

    instance: Instance
    #: For each of its quotas, the position in the instance that it was made from.
    quotas: list[int]


def _parts(instance: Instance) -> dict[str, Part]:
    """The instance's constraint and any set function, by the name of their field."""
    parts: dict[str, Part] = {"constraint": instance.constraint}
    if instance.function:
        parts["function"] = instance.function
    return parts


@cached_on_instance
def is_built_in(instance: Instance) -> bool:
    """Whether the constraint and any set function are built-in types, whose arms can be reordered.

    A user's code knows the arms by position, so under it they must stay where they are.
    """
    built_in = {*CONSTRAINTS.values(), *FUNCTIONS.values()}
    return all(type(part) in built_in for part in _parts(instance).values())


def _quota_sort_keys(instance: Instance) -> list[Any]:
    """For each arm, a sort key: its quotas' sizes and limits, then the quotas that it shares with others."""
    terms: list[list[Any]] = [[] for _ in range(instance.size)]
    shared: list[list[int]] = [[] for _ in range(instance.size)]
    for j, quota in enumerate(instance.quotas.stated):
        quota_key = (len(quota.arms), quota.terms)  # `terms` is all of a quota but its arms and its name.
        for arm in quota.arms:
            terms[arm].append(quota_key)
            if len(quota.arms) > 1:
                shared[arm].append(j)
    return [(tuple(sorted(terms[arm])), tuple(shared[arm])) for arm in range(instance.size)]


def arm_keys(instance: Instance) -> list[Any]:
    """The sort keys of the arms, as arrays by arm, with the most significant first.

    Arms that tie in all of them differ at most in their history. Callers may rely on keys 1 and 2, counted
    from 0, being the ones that hold a blocking arm's delay.
    """
    # A sum with irregular weights acts as a hash of an arm's payoffs, and saves a key for every age.
    payoff_hash = np.einsum("ij,j->i", instance.pay, 1 / np.sqrt(np.arange(instance.pay.shape[1]) + np.pi))
    keys = [-instance.best_payoffs, instance.mean_delays, instance.max_age, -payoff_hash]

    # The other keys are Python objects, such as tuples, so each is replaced by its rank.
    object_keys = [part._sort_keys(instance.size) for part in _parts(instance).values()]
    if instance.random:
        object_keys.append([instance.law(arm) for arm in range(instance.size)])
    if instance.quotas:
        object_keys.append(_quota_sort_keys(instance))
    if instance.factors:
        object_keys.append([instance.factors.lists.get(arm, (1.0,)) for arm in range(instance.size)])
    for by_arm in filter(None, object_keys):
        ranks = {key: rank for rank, key in enumerate(sorted(set(by_arm)))}
        keys.append(np.array([ranks[key] for key in by_arm]))
    return keys


def _lexicographic_order(keys: list[Any]) -> Ints:
    """The positions sorted by these keys, of which the first is the most significant."""
    if len(keys[0]) >= _MANY_TO_SORT:
        # Without ties the first key decides, and its sort need not be stable, which is several times quicker.
        first_key = np.sort(keys[0])
        if np.all(first_key[:-1] < first_key[1:]):
            return np.asarray(np.argsort(keys[0]))
    return np.asarray(np.lexsort(keys[::-1]))


def places_in(order: Ints, size: int) -> Ints:
    """For each of `size` arms, its index in `order`, or −1 if it is not there."""
    places = np.full(size, -1)
    places[order] = np.arange(len(order))
    return places


def reordered(instance: Instance, order: Ints) -> Ordered:
    """The instance with arm `order[j]` at position j, no other arms, and its quotas sorted.

    `order` must include every arm that a quota counts.
    """
    places = places_in(order, instance.size)
    arms = order.tolist()
    # `on` gives the same limit on the arms at other positions.
    quotas = [quota.on(places[list(quota.arms)].tolist()) for quota in instance.quotas.stated]
    quota_order = sorted(range(len(quotas)), key=lambda j: (quotas[j].arms, quotas[j].terms))
    history = instance.history.moved(places)
    moved: dict[str, Any] = {
        name: getattr(instance, name)[order] for name in ("payoffs", "min_age", "max_age", "order")
    }
    moved |= {name: part._reordered(arms) for name, part in _parts(instance).items()}
    moved["factors"] = instance.factors.moved(places)
    laws = {int(places[arm]): law for arm, law in instance.laws.items() if places[arm] >= 0}
    table = quota_table(len(arms), [quotas[j] for j in quota_order], history)
    return Ordered(replace(instance, laws=laws, history=history, quotas=table, **moved), quota_order)


@cached_on_instance
def canonical(instance: Instance) -> Ordered:
    """The instance with its arms by falling value, then by rising delay, and last by falling age.

    Arms that the constraint never allows are left out, so that their rewards do not distort a solver's
    scaling. They stay if a quota counts them, or if no arm would be left.
    """
    if not is_built_in(instance):
        # The result is cached on the instance, so a copy keeps the instance from referring to itself.
        return Ordered(replace(instance), list(range(len(instance.quotas))))
    keys = arm_keys(instance)
    if instance.history:
        keys.append(-instance.ages)
    order = _lexicographic_order(keys)
    constraint = instance.constraint
    # `k` is set only under "at most k", which allows every arm. Without heredity, an arm that is infeasible
    # alone may still be part of a feasible set.
    if not instance.k and constraint.hereditary:
        in_quotas = set(instance.quotas.members.tolist())
        kept = order[[arm in in_quotas or constraint.feasible([arm]) for arm in order.tolist()]]
        if len(kept):
            order = kept
    return reordered(instance, order)
