"""The canonical order of the arms, which depends on what they are and not on how they were listed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.constraints import CONSTRAINTS
from planning.model.functions import FUNCTIONS
from planning.model.instance import Instance, cached_on_instance
from planning.model.part import Part
from planning.model.rules.quota_table import QuotaTable


class Ordered(NamedTuple):
    """An instance, and for each of its quotas the position in the one that it was made from."""

    instance: Instance
    quotas: list[int]


def _parts(instance: Instance) -> dict[str, Part]:
    return {"constraint": instance.constraint} | (
        {"function": instance.function} if instance.function else {}
    )


@cached_on_instance
def is_built_in(instance: Instance) -> bool:
    """A user's own code knows arms by position, so they must stay where they are."""
    built_in = {*CONSTRAINTS.values(), *FUNCTIONS.values()}
    return all(type(part) in built_in for part in _parts(instance).values())


def _quota_traits(instance: Instance) -> list[Any]:
    """For each arm, the terms of its quotas; and last, which of them it shares with other arms."""
    terms: list[list[Any]] = [[] for _ in range(instance.size)]
    shared: list[list[int]] = [[] for _ in range(instance.size)]
    for j, quota in enumerate(instance.quotas.stated):
        own = (len(quota.arms), quota.terms)
        for arm in quota.arms:
            terms[arm].append(own)
            shared[arm] += [j] * (len(quota.arms) > 1)
    return [(tuple(sorted(own)), tuple(groups)) for own, groups in zip(terms, shared, strict=True)]


def arm_keys(instance: Instance) -> list[Any]:
    """Arrays by arm, the weightiest first. Arms that tie in all of them differ at most in their history.

    The second and the third are those of a blocking arm's delay.
    """
    # Uneven weights tell apart payoffs that differ, without a sort on every column.
    shape = np.einsum("ij,j->i", instance.pay, 1 / np.sqrt(np.arange(instance.pay.shape[1]) + np.pi))
    keys = [-instance.best_payoffs, instance.mean_delays, instance.max_age, -shape]
    others = [part._traits(instance.size) for part in _parts(instance).values()]
    others += [[instance.law(arm) for arm in range(instance.size)]] if instance.random else []
    others += [_quota_traits(instance)] if instance.quotas else []
    if instance.factors:
        others.append([instance.factors.lists.get(arm, (1.0,)) for arm in range(instance.size)])
    for traits in filter(None, others):
        ranks = {trait: rank for rank, trait in enumerate(sorted(set(traits)))}
        keys.append(np.array([ranks[trait] for trait in traits]))
    return keys


def places_in(order: Ints, size: int) -> Ints:
    """For each of so many arms, its place in `order`, or −1."""
    places = np.full(size, -1)
    places[order] = np.arange(len(order))
    return places


def reordered(instance: Instance, order: Ints) -> Ordered:
    """The same instance with arm `order[j]` at position j, and no other arms. Those of quotas must stay."""
    places, arms = places_in(order, instance.size), order.tolist()
    quotas = [quota.on(places[list(quota.arms)].tolist()) for quota in instance.quotas.stated]
    ranked = sorted(range(len(quotas)), key=lambda j: (quotas[j].arms, quotas[j].terms))
    history = instance.history.moved(places)
    moved: dict[str, Any] = {
        name: getattr(instance, name)[order] for name in ("payoffs", "min_age", "max_age", "order")
    }
    moved |= {name: part._reordered(arms) for name, part in _parts(instance).items()}
    moved["factors"] = instance.factors.moved(places)
    laws = {int(places[arm]): law for arm, law in instance.laws.items() if places[arm] >= 0}
    calendar = QuotaTable(len(arms), [quotas[j] for j in ranked], history)
    return Ordered(replace(instance, laws=laws, history=history, quotas=calendar, **moved), ranked)


@cached_on_instance
def canonical(instance: Instance) -> Ordered:
    """The arms by falling value, then by rising delay, and last by the time since they were played.

    Arms that can never be played are left out, so that their numbers set no solver's scale.
    """
    if not is_built_in(instance):
        return Ordered(replace(instance), list(range(len(instance.quotas))))
    keys = arm_keys(instance) + ([-instance.ages] if instance.history else [])
    order, constraint = np.lexsort(keys[::-1]), instance.constraint
    if not instance.k and constraint.hereditary:
        kept = set(instance.quotas.members.tolist())
        playable = order[[arm in kept or constraint.feasible([arm]) for arm in order.tolist()]]
        order = playable if len(playable) else order
    return reordered(instance, order)
