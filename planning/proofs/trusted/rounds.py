"""The most that one round can collect when each arm played pays a weight: the heaviest feasible set.

Each kind of constraint has its own method, in integers. A result may be above the true maximum, since that
only loosens a bound. A constraint is *hereditary* if every subset of a feasible set is feasible. `gains`
holds the weights that are positive, by arm.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from planning.model.constraints import AtMost, Constraint, Knapsack, Matching, Paths, Subsets
from planning.model.inputs.fields import decimal
from planning.proofs.trusted.numbers import OutOfReachError, ceil_div

#: The most sets that are listed.
_MAX_SETS = 200_000
#: If a knapsack has more Pareto-optimal sets than this, its LP bound is used.
_MAX_PARETO_SETS = 20_000
#: A knapsack of up to this many arms is solved exactly, however many of its sets are Pareto-optimal.
_FEW_ARMS = 20


def feasible_sets(constraint: Constraint, arms: Sequence[int]) -> list[tuple[int, ...]]:
    """Every set of positions in `arms` that may be played, the empty one first."""
    sets: list[tuple[int, ...]] = [()]
    for chosen in sets:  # The list grows as it is read: each set is extended by each later position.
        for j in range(chosen[-1] + 1 if chosen else 0, len(arms)):
            if not constraint.hereditary or constraint.feasible([arms[i] for i in (*chosen, j)]):
                sets.append((*chosen, j))
        if len(sets) > _MAX_SETS:
            raise OutOfReachError
    if constraint.hereditary:
        return sets
    return [chosen for chosen in sets if not chosen or constraint.feasible([arms[j] for j in chosen])]


def _heaviest_in_matroid(matroid: Constraint, gains: dict[int, int]) -> int:
    """The greedy algorithm, which is exact on a matroid."""
    chosen: list[int] = []
    for arm in sorted(gains, key=gains.__getitem__, reverse=True):
        if matroid.feasible([*chosen, arm]):
            chosen.append(arm)
    return sum(gains[arm] for arm in chosen)


def _heaviest_in_knapsack(knapsack: Knapsack, gains: dict[int, int]) -> int:
    """Dynamic programming over the Pareto-optimal sets, or the LP bound if there are too many of them."""
    capacity = decimal(knapsack.capacity)
    sizes = {arm: decimal(knapsack.weights[arm]) for arm in gains}
    fitting = [arm for arm in gains if sizes[arm] <= capacity]
    scale = math.lcm(capacity.denominator, *(sizes[arm].denominator for arm in fitting))
    max_load = int(capacity * scale)
    # A set is a pair (load, cost), where its cost is minus its gain. Of equal loads, the best sorts first.
    frontier = [(0, 0)]
    for arm in fitting:
        size = int(sizes[arm] * scale)
        with_arm = [(load + size, cost - gains[arm]) for load, cost in frontier if load + size <= max_load]
        candidates = sorted(frontier + with_arm)
        frontier = candidates[:1]
        for load, cost in candidates:
            if cost < frontier[-1][1]:
                frontier.append((load, cost))
        if len(frontier) > _MAX_PARETO_SETS and len(fitting) > _FEW_ARMS:
            break
    else:
        return -frontier[-1][1]

    # Fill the knapsack by falling gain per size, and take a fraction of the first arm that does not fit.
    total = 0
    capacity_left = capacity
    for arm in sorted(fitting, key=lambda arm: sizes[arm] / gains[arm]):
        fraction = min(Fraction(1), capacity_left / sizes[arm]) if sizes[arm] else Fraction(1)
        total += ceil_div(gains[arm] * fraction, 1)
        capacity_left -= fraction * sizes[arm]
    return total


def _heaviest_matching(matching: Matching, gains: dict[int, int]) -> int:
    import networkx  # On integers its blossom method is exact, and checks its own duals.

    graph = networkx.Graph()
    # Of parallel edges, the heaviest is added last and stays.
    for arm in sorted(gains, key=gains.__getitem__):
        graph.add_edge(*matching.edges[arm], weight=gains[arm])
    return sum(graph.edges[edge]["weight"] for edge in networkx.max_weight_matching(graph))


def _heaviest_on_paths(paths: Paths, weights: Sequence[int]) -> int:
    """A feasible set is one arm that is a pair (source, target), with arms that are edges and join the two.

    The best set for a pair has every edge of positive weight, and the route that loses least on the others.
    """
    edges, pairs = paths.edges, paths.pairs
    positive_total = sum(max(0, weights[arm]) for arm in edges)
    best = 0
    for pair, (source, target) in pairs.items():
        # The Bellman-Ford method finds the least loss on a route to each vertex.
        losses = {source: 0}
        previous_losses = None
        while losses != previous_losses:
            previous_losses = dict(losses)
            for arm, (u, v) in edges.items():
                if u in losses:
                    loss_by_edge = losses[u] + max(0, -weights[arm])
                    losses[v] = min(loss_by_edge, losses.get(v, loss_by_edge))
        if target in losses:
            best = max(best, positive_total + weights[pair] - losses[target])
    return best


def heaviest_set(constraint: Constraint, weights: Sequence[int]) -> int:
    """An upper bound on the weight of any feasible set.

    The tests are for the exact class, because a user's subclass may allow other sets than its base does.
    """
    gains = {arm: weight for arm, weight in enumerate(weights) if weight > 0}
    if not gains:
        return 0
    if type(constraint) is AtMost:
        return sum(sorted(gains.values())[-constraint.k :])
    if type(constraint) is Knapsack:
        return _heaviest_in_knapsack(constraint, gains)
    if type(constraint) is Matching:
        return _heaviest_matching(constraint, gains)
    if type(constraint) is Subsets:
        return max((sum(gains.get(arm, 0) for arm in arms) for arms in constraint.sets), default=0)
    if type(constraint) is Paths:
        return _heaviest_on_paths(constraint, weights)
    if constraint.matroid:
        return _heaviest_in_matroid(constraint, gains)
    arms = list(gains if constraint.hereditary else range(len(weights)))
    return max(sum(weights[arms[j]] for j in chosen) for chosen in feasible_sets(constraint, arms))
