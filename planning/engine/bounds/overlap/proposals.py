"""Heuristics that choose which groups to try. A group is a few arms that are solved together exactly.

A group lowers the bound only if its arms get in each other's way. So groups are drawn from sets of *rivals*:
the arms that compete under the constraint, such as the edges at one vertex of a matching, or that contribute
to the same term (*part*) of a set function. Each arm has a *priority*, and a group takes the *leading* rivals
in that order for as long as its *states*, the combinations of its arms' ages, stay few enough to list.

Proposals come in lists called *waves*. The first wave follows the priorities, and later ones perturb them.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.bounds.overlap.shared_data import SharedData
from planning.exact.states.quota_automata import quota_state_multiplier
from planning.exact.states.sizing import MAX_ARMS, clip_delays, count_states
from planning.model.payoffs import Curves
from planning.model.solver_protocol import Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation

#: An arm is left out of a group if its ages alone number more than this share of the states allowed.
_MAX_AGES_SHARE = 0.1
#: Estimated nanoseconds to count the states of one candidate group.
_COUNT_NS = 25_000
#: Estimated nanoseconds that each quota of each arm adds to that.
_COUNT_QUOTA_NS = 100_000
#: Priorities are raised by this share of their usual size, so that a marginal arm can still join a group.
_PRIORITY_BONUS = 0.1
#: For pairs and for triples, the number of leading rivals from which all such groups are proposed. Groups of
#: four cost far more, and add little.
_POOL_BY_GROUP_SIZE = {2: 24, 3: 16}
#: The most states in one of those pairs or triples.
_SMALL_GROUP_STATES = 10_000
#: A random wave ends once it has this many proposals.
_WAVE_SIZE = 100
#: In a random wave, each priority is multiplied by a log-normal factor with this sigma.
_NOISE_SIGMA = 0.7


class Proposal(NamedTuple):
    """A group to try: as many of the first `rivals` as fit in `max_states` states."""

    rivals: Ints
    max_states: float
    #: If this is false, the group is added only if it is seen to cut off the master LP's solution.
    always_add: bool


def arm_priorities(task: Task, plays: Floats) -> Floats:
    """Estimate how much each arm matters to a group, given its plays per round in the master LP."""
    instance = task.instance
    if not plays.any():  # Under fixed prices, the master LP does not model the plays.
        plays = relaxation_bound(task).rates
    if instance.function:
        # Prefer arms that are often played. They have short delays, and so add few states.
        return plays + _PRIORITY_BONUS / instance.mean_delays
    # Among the arms that are played, prefer those whose payoff is furthest above the price of a play.
    relaxation = solve_relaxation(task)
    surplus = np.maximum(instance.best_payoffs - arm_prices(task) - relaxation.charges.per_play, 0)
    is_played = plays > tolerances.UNPLAYED_RATE
    return np.asarray((surplus + _PRIORITY_BONUS * relaxation.typical_payoff) * is_played)


def _by_priority(arms: Ints | list[int], priorities: Floats) -> Ints:
    """Return those of the arms whose priority is positive, highest first."""
    order = np.asarray(arms, np.int64)[np.argsort(-priorities[arms], kind="stable")]
    return order[priorities[order] > 0]


def _rival_sets(task: Task, shared: SharedData, priorities: Floats) -> list[Ints]:
    """Return the sets of rivals, each in order of priority."""
    instance = task.instance
    if instance.function:
        # Each part has a set, in which an arm's priority is multiplied by what it is worth to that part.
        all_arms = np.arange(instance.size)
        return [_by_priority(all_arms, priorities * part_scores) for part_scores in shared.parts.scores.T]
    return [_by_priority(arms, priorities) for arms in instance.constraint.rivals(priorities)]


def leading_wave(task: Task, shared: SharedData, priorities: Floats, max_states: float) -> list[Proposal]:
    """Propose the leading arms of each set of rivals. If there is only one set, add its pairs and triples."""
    rival_sets = _rival_sets(task, shared, priorities)
    wave = [Proposal(rivals, max_states, always_add=True) for rivals in rival_sets]
    if len(rival_sets) == 1:
        rivals = rival_sets[0]
        for group_size, pool_size in _POOL_BY_GROUP_SIZE.items():
            subsets = combinations(range(min(pool_size, len(rivals))), group_size)
            # In this order, all subsets of the first n rivals come before any that has the next rival.
            for ranks in sorted(subsets, key=lambda ranks: ranks[::-1]):
                wave.append(Proposal(rivals[list(ranks)], _SMALL_GROUP_STATES, always_add=False))
    return wave


def random_wave(
    task: Task, shared: SharedData, priorities: Floats, max_states: float, rng: "np.random.Generator"
) -> list[Proposal]:
    """Propose the leading arms of each set of rivals, under randomly perturbed priorities."""
    wave: list[Proposal] = []
    for _ in range(_WAVE_SIZE):  # A draw may give no set at all, so the draws are limited too.
        noise = rng.lognormal(sigma=_NOISE_SIGMA, size=len(priorities))
        rival_sets = _rival_sets(task, shared, priorities * noise)
        for index in rng.permutation(len(rival_sets)):
            wave.append(Proposal(rival_sets[index], max_states, always_add=False))
        if len(wave) >= _WAVE_SIZE:
            break
    return wave


def leading_arms(task: Task, rivals: Ints, max_states: float) -> Ints:
    """Return as many of the first rivals as fit in `max_states` states, or no arms if those never clash."""
    instance = task.instance
    curves = clip_delays(instance.curves(rivals), task.horizon)
    # `eligible` and `positions` index both `rivals` and `curves`.
    eligible = np.flatnonzero(curves.max_age <= _MAX_AGES_SHARE * max_states)[:MAX_ARMS]
    size = 0
    while size < len(eligible):
        positions = eligible[: size + 1]
        if _estimate_states(task, rivals[positions], curves.take(positions)) > max_states:
            break
        size += 1
    positions = eligible[:size]
    # The arms are sorted by their numbers of ages, so that groups with the same delays can share a graph.
    arms = rivals[positions[np.argsort(curves.max_age[positions], kind="stable")]]
    # If rewards add up and all the arms may share a round, solving them together gains nothing.
    if size <= 1 or (instance.additive and instance.constraint.feasible(arms.tolist())):
        return arms[:0]
    return arms


def _estimate_states(task: Task, arms: Ints, curves: Curves) -> float:
    """Estimate the states of the group of these arms, which have these curves, with their quotas tracked."""
    instance = task.instance
    quota_memberships = len(instance.quotas.quotas_of_arms(arms)[0]) if instance.quotas else 0
    task.clock.count(_COUNT_NS + _COUNT_QUOTA_NS * quota_memberships)
    return count_states(instance, curves) * quota_state_multiplier(instance, arms, task.horizon)
