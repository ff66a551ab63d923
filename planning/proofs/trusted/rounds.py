"""The most that one round can collect, when each arm played pays a weight."""

import math
from collections.abc import Sequence
from fractions import Fraction

from planning.model.constraints import AtMost, Constraint, Knapsack, Matching, Paths, Subsets
from planning.model.inputs.fields import decimal
from planning.proofs.trusted.numbers import OutOfReachError, divided

_MOST_SETS = 200_000
#: A knapsack of so few arms is solved exactly, however many of its sets are nearly tied.
_FEW_ARMS = 20


def feasible_sets(constraint: Constraint, arms: Sequence[int]) -> list[tuple[int, ...]]:
    """Every set of positions in `arms` that may be played, the empty one first."""
    sets: list[tuple[int, ...]] = [()]
    for chosen in sets:
        for j in range(chosen[-1] + 1 if chosen else 0, len(arms)):
            if not constraint.hereditary or constraint.feasible([arms[i] for i in (*chosen, j)]):
                sets.append((*chosen, j))
        if len(sets) > _MOST_SETS:
            raise OutOfReachError
    return [s for s in sets if constraint.hereditary or not s or constraint.feasible([arms[j] for j in s])]


def _in_matroid(matroid: Constraint, gains: dict[int, int]) -> int:
    chosen: list[int] = []
    for arm in sorted(gains, key=gains.__getitem__, reverse=True):
        if matroid.feasible([*chosen, arm]):
            chosen.append(arm)
    return sum(gains[arm] for arm in chosen)


def _in_knapsack(knapsack: Knapsack, gains: dict[int, int]) -> int:
    room, sizes = decimal(knapsack.capacity), {arm: decimal(knapsack.weights[arm]) for arm in gains}
    fitting = [arm for arm in gains if sizes[arm] <= room]
    scale = math.lcm(room.denominator, *(sizes[arm].denominator for arm in fitting))
    frontier, limit = [(0, 0)], int(room * scale)  # (load, −gain) of the sets that no lighter one beats
    for arm in fitting:
        size, kept = int(sizes[arm] * scale), [(0, 1)]
        grown = [(load + size, loss - gains[arm]) for load, loss in frontier if load + size <= limit]
        for point in sorted(frontier + grown):
            kept += [point] * (point[1] < kept[-1][1])
        frontier = kept[1:]
        if len(frontier) > _MOST_SETS // 10 and len(fitting) > _FEW_ARMS:
            break
    else:
        return -frontier[-1][1]
    total = 0  # Too many sets are nearly tied, so arms may be split.
    for arm in sorted(fitting, key=lambda arm: sizes[arm] / gains[arm]):
        share = min(Fraction(1), room / sizes[arm]) if sizes[arm] else Fraction(1)
        total, room = total + divided(gains[arm] * share, 1), room - share * sizes[arm]
    return total


def _in_matching(matching: Matching, gains: dict[int, int]) -> int:
    import networkx  # On integers its blossom method is exact, and checks its own duals.

    graph = networkx.Graph()
    for arm in sorted(gains, key=gains.__getitem__):  # Of parallel edges, the heaviest stays.
        graph.add_edge(*matching.edges[arm], weight=gains[arm])
    return sum(graph.edges[edge]["weight"] for edge in networkx.max_weight_matching(graph))


def _on_paths(paths: Paths, weights: Sequence[int]) -> int:
    """Every edge that pays, and the pair whose cheapest route loses least."""
    edges, pairs = paths.edges, paths.pairs
    best, paying = 0, sum(max(0, weights[arm]) for arm in edges)
    for pair, (source, target) in pairs.items():
        losses, before = {source: 0}, None
        while losses != before:
            before = dict(losses)
            for arm, (u, v) in edges.items():
                if u in losses:
                    through = losses[u] + max(0, -weights[arm])
                    losses[v] = min(through, losses.get(v, through))
        if target in losses:
            best = max(best, paying + weights[pair] - losses[target])
    return best


def heaviest_set(constraint: Constraint, weights: Sequence[int]) -> int:
    """At least the weight of any feasible set. Only a constraint's exact class says what it means."""
    gains = {arm: weight for arm, weight in enumerate(weights) if weight > 0}
    if not gains:
        return 0
    if type(constraint) is AtMost:
        return sum(sorted(gains.values())[-constraint.k :])
    if type(constraint) is Knapsack:
        return _in_knapsack(constraint, gains)
    if type(constraint) is Matching:
        return _in_matching(constraint, gains)
    if type(constraint) is Subsets:
        return max((sum(gains.get(arm, 0) for arm in arms) for arms in constraint.sets), default=0)
    if type(constraint) is Paths:
        return _on_paths(constraint, weights)
    if constraint.matroid:
        return _in_matroid(constraint, gains)
    arms = list(gains if constraint.hereditary else range(len(weights)))
    return max(sum(weights[arms[j]] for j in chosen) for chosen in feasible_sets(constraint, arms))
