"""Translates an instance into the draws from which a built-in family builds it.

The hunt can only edit an instance through those draws. A *script* holds the values that the family's calls of
its generator must return, one list for each call, in the order of the calls in
`planning.experiments.families`. An integer is scripted as its offset from the least value in its range, and a
real as its place in its range, from 0 to 1. A value outside its range is replayed as the nearest one inside.
So a script gives the family's nearest instance, and `fitting.py` checks whether that is the same.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple, cast

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.experiments.families import vertex_pairs
from planning.model.constraints import Graphic, Knapsack, Matching
from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation
from planning.model.inputs.fields import number_vertices
from planning.model.problems import Problem, Recharging, instance_of

#: The families whose rewards fall to 0 in steps.
_LADDERS = ("blocking-short", "blocking-long", "blocking-equal")
#: The shapes of payoff, in the order in which the family "recharging" chooses among them.
_SHAPES = ("concave", "convex", "step", "ragged")
#: A concave arm is taken to keep at least this share of its shortfall each round, and to lose as much.
_LEAST_DECAY = 1e-9


class Script(NamedTuple):
    #: The values for each call of the generator.
    calls: list[Any]
    #: For each arm of the family's instance, its position in the problem. None is an extra arm that pays
    #: nothing, which fills a place that the family always has.
    order: Sequence[int | None]


def _in_order(values: Any, order: Sequence[int | None]) -> list[Any]:
    """The arms' values in the family's order, with 0 for an extra arm."""
    return [0 if arm is None else values[arm] for arm in order]


def _place_in(values: Any, low: float, high: float) -> Floats:
    """The reals for which `rng.uniform(low, high)` returns these values."""
    return np.asarray((values - low) / (high - low))


def script_for(family: str, problem: Problem, rewards: Floats, settings: Mapping[str, Any]) -> Script:
    """The script with which a random family builds this problem, which must be of the family's kind.

    `rewards` are the arms' best payoffs, scaled into [0, 1), and `settings` are the family's parameters.
    """
    delays = instance_of(problem).max_age  # For a recharging arm, this is the age of its full payoff.
    if problem.random:  # The family draws a mean d, and that delay reaches 2d − 1.
        delays = (delays + 1) // 2
    arms = range(problem.size)
    if problem.function:
        return Script(_welfare_calls(problem, delays, settings), arms)
    if family == "rising":
        # This family draws a table, and sorts the first `delay` entries of each row to get an arm's payoffs.
        return Script([delays - 1, _payoff_table(problem, rewards, settings["max_delay"]).ravel()], arms)
    if family in (*_SHAPES, "recharging"):
        return Script(
            _shape_calls(family, _payoff_table(problem, rewards, settings["max_delay"]), delays), arms
        )

    delay_offsets = delays - settings.get("min_delay", 1)
    if family in _LADDERS:
        return _ladder_script(rewards, delay_offsets)
    if family == "quotas":
        return _quota_script(problem, rewards, delay_offsets, settings["max_delay"])
    order: Sequence[int | None] = arms
    first_calls: list[Any] = []
    if family == "knapsack":
        first_calls = [np.subtract(cast(Knapsack, problem.constraint).weights, 1)]
    elif family == "matroid":
        edge_choices = _edge_choices(problem)
        first_calls = [edge_choices]
        order = [*arms, *[None] * (len(edge_choices) - problem.size)]
    elif family == "graphic":
        edges = [tuple(sorted(edge)) for edge in number_vertices(cast(Graphic, problem.constraint).edges)]
        order = _arms_on(list(combinations(range(settings["vertices"]), 2)), edges)
    elif family == "matching":
        all_edges = [(u, v) for u in range(settings["left"]) for v in range(settings["right"])]
        order = _arms_on(all_edges, bipartite_edges(cast(Matching, problem.constraint)))
    return Script([*first_calls, _in_order(rewards, order), _in_order(delay_offsets, order)], order)


def _payoff_table(problem: Problem, rewards: Floats, width: int) -> Floats:
    """Arms × ages, with each row scaled to its arm's reward."""
    if not isinstance(problem, Recharging):
        # A blocking arm becomes a row with one reward and zeros, which once sorted pays after its full delay.
        return np.pad(rewards[:, None], ((0, 0), (0, width - 1)))
    best = problem.solo_values()
    scales = np.divide(rewards, best, out=np.zeros(problem.size), where=best > 0)
    ages = np.minimum(np.arange(width), problem.payoffs.shape[1] - 1)
    return np.asarray(problem.payoffs[:, ages] * scales[:, None])


def _shape_calls(family: str, payoffs: Floats, delays: Any) -> list[Any]:
    """The calls of a family that draws a curve of every shape for each arm, and scales one of them."""
    arms, width = payoffs.shape
    # A concave curve is 1 − q^age, so its second payoff over its first is 1 + q.
    growth = np.divide(
        payoffs[:, min(1, width - 1)], payoffs[:, 0], out=np.ones(arms), where=payoffs[:, 0] > 0
    )
    decay = np.clip(growth - 1, _LEAST_DECAY, 1 - _LEAST_DECAY)
    curves = [delays - min(2, width), _place_in(-1 / (width * np.log(decay)), 0.04, 0.4), payoffs.ravel()]
    if family == "recharging":  # The ragged shape can stand for any other.
        return [*curves, [_SHAPES.index("ragged")] * arms, np.ones(arms)]
    if family == "ragged":
        return [*curves, np.ones(arms)]
    heights = payoffs[:, -1] / (1 - decay**width if family == "concave" else 1)
    return [*curves, _place_in(heights / (heights.max() or 1), 0.1, 1)]


def _ladder_script(rewards: Floats, delay_offsets: Any) -> Script:
    """The script of a family whose rewards fall to 0, in steps that differ by a factor of at most 5."""
    order: list[int | None] = np.argsort(-rewards, kind="stable").tolist()
    if rewards.min() > 0:
        order.append(None)
    steps = np.diff(_in_order(rewards, order)[::-1])
    scaled_steps = 0.05 * steps / (steps.max(initial=0) or 1)
    return Script([_place_in(scaled_steps, 0.01, 0.05), _in_order(delay_offsets, order)], order)


def _quota_script(problem: Problem, rewards: Floats, delay_offsets: Any, max_delay: int) -> Script:
    """The script of the family with two groups that rest together, and a last arm that must be played."""
    rests = [quota for quota in problem.quotas if not quota.at_least][:2]
    duty = next((quota for quota in problem.quotas if quota.at_least), None)
    order = sorted(range(problem.size), key=lambda arm: duty is not None and arm in duty.arms)
    group_of_arm = np.zeros(problem.size)
    windows = [1, 1]
    for index, quota in enumerate(rests):
        group_of_arm[list(quota.arms)] = index + 1
        windows[index] = quota.window or 1
    slack = (duty.window or 0) - max_delay if duty else 1
    by_arm = [_in_order(values, order) for values in (rewards, delay_offsets, group_of_arm)]
    return Script([*by_arm, np.subtract([*windows, slack], 1)], order)


def _edge_choices(problem: Problem) -> list[int]:
    """Each arm's place in `vertex_pairs`. Extra arms follow, if it takes more to get enough vertices."""
    # In a graphic matroid, parallel edges allow one arm per round.
    edges: Any = (
        problem.constraint.edges if isinstance(problem.constraint, Graphic) else [(0, 1)] * problem.size
    )
    arms = problem.size
    if not set(edges) <= set(vertex_pairs(arms)):
        edges = [(min(edge), max(edge)) for edge in number_vertices(edges)]
        if any(u == v for u, v in edges):
            raise InputError("its graph has a loop, which the family's graphs have not; drop that arm")
        last_vertex = max(v for _, v in edges)
        arms = max(arms, math.ceil((last_vertex - 1) ** 2 / 2))
    possible_edges = vertex_pairs(arms)
    return [possible_edges.index(edge) for edge in edges] + [0] * (arms - problem.size)


def bipartite_edges(matching: Matching) -> list[tuple[int, int]]:
    """The edges from left to right, with each side's vertices numbered from 0."""
    import networkx

    edges = number_vertices(matching.edges)
    try:
        is_left = networkx.bipartite.color(networkx.Graph(edges))
    except networkx.NetworkXError:
        raise InputError("its graph is not bipartite, as the family's are; give one that is") from None
    numbers: tuple[dict[int, int], dict[int, int]] = ({}, {})
    left, right = numbers
    oriented = [(u, v) if is_left[u] else (v, u) for u, v in edges]
    return [(left.setdefault(u, len(left)), right.setdefault(v, len(right))) for u, v in oriented]


def _arms_on(all_edges: Sequence[Any], edges: Sequence[Any]) -> list[int | None]:
    """The arm on each edge of a complete graph, or None where the problem has none."""
    arm_on = {edge: arm for arm, edge in enumerate(edges)}
    order = [arm_on.get(edge) for edge in all_edges]
    if len(order) - order.count(None) < len(edges):
        raise InputError("its graph has a loop or parallel edges, which the family's have not; drop those")
    return order


def covered_items(coverage: Coverage) -> list[Any]:
    """The items that some arm covers, in order of first appearance."""
    return list(dict.fromkeys(item for cover in coverage.covers for item in cover))


def _welfare_calls(problem: Problem, delays: Any, settings: Mapping[str, Any]) -> list[Any]:
    function = problem.function
    if isinstance(function, BudgetAdditive):
        return [np.subtract(function.values, 1), delays - 1]
    if isinstance(function, FacilityLocation):
        return [function.scores.ravel(), delays - 1]
    assert isinstance(function, Coverage)
    items = covered_items(function)
    calls: list[Any] = []
    for cover in function.covers:
        # A sample without replacement is drawn as places among the items that remain. Taking the items from
        # the last to the first leaves those places as they were.
        calls.append(sorted(map(items.index, cover), reverse=True))
    weights = [function.weights.get(item, 1) - 1 for item in items]
    return [*calls, weights, delays - min(2, settings["max_delay"])]
