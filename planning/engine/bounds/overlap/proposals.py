"""Which groups to try. The constraint and the set function say which arms compete."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.bounds.overlap.shared_data import Setting
from planning.exact.states.quota_automata import quota_state_multiplier
from planning.exact.states.sizing import MAX_ARMS, clip_delays, count_states
from planning.model.payoffs import Curves
from planning.model.solver_protocol import Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation

#: An arm's delay may take up at most this share of a group's states.
_LONGEST_SHARE = 0.1
#: To count the states of one candidate group: once, and for each quota of each arm.
_COUNT_NS, _QUOTAS_NS = 25_000, 100_000
#: An arm's weight is raised by this share of the usual, so that one with nothing to spare still has a place.
_SPARE = 0.1
#: (arms in a group, the best arms to draw them from, its states). Fours cost far more, and add little.
_SMALLEST = ((2, 24, 10_000), (3, 16, 10_000))
#: The proposals in a later wave, and how far it shakes the weights.
_WAVE, _SHAKE = 100, 0.7


class Proposal(NamedTuple):
    """The leading `rivals` that fit in `states`. Unless it is `sure`, the LP must be seen to overrate it."""

    rivals: Ints
    states: float
    sure: bool


def _ranked(arms: Ints | list[int], weights: Floats) -> Ints:
    """Those of positive weight, heaviest first."""
    order = np.asarray(arms, np.int64)[np.argsort(-weights[arms], kind="stable")]
    return order[weights[order] > 0]


def rivals(task: Task, setting: Setting, weights: Floats) -> list[Ints]:
    """Sets of arms that compete, each with its weightiest arms first."""
    instance, scores = task.instance, setting.parts.scores
    if instance.function:
        return [_ranked(np.arange(instance.size), weights * own) for own in scores.T]
    return [_ranked(arms, weights) for arms in instance.constraint.rivals(weights)]


def leading(task: Task, arms: Ints, states: float) -> Ints:
    """As many of the first arms as fit in so many states; none unless they get in each other's way."""
    instance = task.instance
    curves = clip_delays(instance.curves(arms), task.horizon)
    short = np.flatnonzero(curves.max_age <= _LONGEST_SHARE * states)[:MAX_ARMS]
    size = 0
    while size < len(short) and _states(task, arms, curves, short[: size + 1]) <= states:
        size += 1
    chosen = arms[short[:size]]
    # Arms of equal delays and places then make the same graph.
    chosen = chosen[np.argsort(curves.max_age[short[:size]], kind="stable")]
    clash = size > 1 and not (instance.additive and instance.constraint.feasible(chosen.tolist()))
    return chosen if clash else chosen[:0]


def _states(task: Task, arms: Ints, curves: Curves, chosen: Ints) -> float:
    instance, own = task.instance, arms[chosen]
    task.clock.count(
        _COUNT_NS + _QUOTAS_NS * (len(instance.quotas.of_arms(own)[0]) if instance.quotas else 0)
    )
    return count_states(instance, curves.take(chosen)) * quota_state_multiplier(instance, own, task.horizon)


def weights(task: Task, plays: Floats) -> Floats:
    """How much each arm matters to a group, if the LP plays it this often."""
    instance = task.instance
    plays = plays if plays.any() else relaxation_bound(task).rates
    if instance.function:  # Arms that are often played, and so take few states.
        return plays + _SPARE / instance.mean_delays
    surplus = np.maximum(
        instance.best_payoffs - arm_prices(task) - solve_relaxation(task).charges.per_play, 0
    )
    return np.asarray(
        (surplus + _SPARE * solve_relaxation(task).typical_payoff) * (plays > tolerances.UNPLAYED_RATE)
    )


def first_wave(task: Task, setting: Setting, weights: Floats, states: float) -> list[Proposal]:
    """The leading arms of each set of rivals. If there is one set, also its best pairs and triples."""
    sets = rivals(task, setting, weights)
    wave = [Proposal(arms, states, True) for arms in sets]
    for size, count, most in _SMALLEST if len(sets) == 1 else ():
        few = sorted(combinations(range(min(count, len(sets[0]))), size), key=lambda ranks: ranks[::-1])
        wave += [Proposal(sets[0][list(ranks)], most, False) for ranks in few]
    return wave


def later_wave(
    task: Task, setting: Setting, weights: Floats, states: float, rng: "np.random.Generator"
) -> list[Proposal]:
    """The leading rivals under shaken weights."""
    wave: list[Proposal] = []
    for _ in range(_WAVE):
        sets = rivals(task, setting, weights * rng.lognormal(sigma=_SHAKE, size=len(weights)))
        wave += [Proposal(sets[j], states, False) for j in rng.permutation(len(sets))]
        if len(wave) >= _WAVE:
            break
    return wave
