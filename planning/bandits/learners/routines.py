"""Algorithms 2 to 4 of Perrault, Perchet and Valko (2019): linear plus submodular over a matroid."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.runtime.native import Handle, best_set, bonus_of


class Terms(NamedTuple):
    """A linear function by arm, and a submodular one with its data."""

    linear: Floats
    bonus: Handle
    data: Floats


class Objective(NamedTuple):
    """a·L₁ + b·F₁ + c·L₂ + d·F₂, for the factors (a, b, c, d)."""

    one: Terms
    two: Terms
    factors: tuple[float, float, float, float]


class GroundSet(NamedTuple):
    """A matroid on the candidates `arms`, with room to work in. A routine leaves its set in `chosen`."""

    oracle: Handle
    arms: Ints
    chosen: Ints
    kept: Ints
    out: Ints
    weights: Floats
    ones: Floats
    inside: Bools

    @classmethod
    def of(cls, oracle: Handle, size: int) -> "GroundSet":
        arms, chosen, kept, out = (np.arange(size + 1) for _ in range(4))
        return cls(
            oracle, arms, chosen, kept, out, np.zeros(size), np.ones(size + 1), np.zeros(size, np.bool_)
        )


@bare_kernel
def split_value(objective: Objective, arms: Ints, size: int) -> tuple[float, float]:
    """The linear and the submodular part on arms[:size]."""
    one, two, (a, b, c, d) = objective
    linear, bonus = 0.0, 0.0
    for j in range(size):
        linear += a * one.linear[arms[j]] + c * two.linear[arms[j]]
    if size and b:
        bonus += b * bonus_of(one.bonus, arms, one.data, size)
    if size and d:
        bonus += d * bonus_of(two.bonus, arms, two.data, size)
    return linear, bonus


@inlined
def _beats(objective: Objective, ground: GroundSet, size: int, threshold: float) -> bool:
    """Whether chosen[:size] is independent and worth more than the threshold."""
    linear, bonus = split_value(objective, ground.chosen, size)
    return (
        linear + bonus > threshold
        and best_set(ground.oracle, ground.chosen, ground.ones, size, ground.out) == size
    )


@bare_kernel
def _greedy(objective: Objective, ground: GroundSet, count: int) -> int:
    size = int64(0)
    for j in range(count):
        ground.inside[j] = False  # Here: taken, or dependent on what is.
    while True:
        best, top = -np.inf, -1
        for j in range(count):
            if not ground.inside[j]:
                ground.chosen[size] = ground.arms[j]
                linear, bonus = split_value(objective, ground.chosen, size + 1)
                if linear + bonus > best:
                    if best_set(ground.oracle, ground.chosen, ground.ones, size + 1, ground.out) > size:
                        best, top = linear + bonus, j
                    else:
                        ground.inside[j] = True
        if top < 0:
            return size
        ground.chosen[size], ground.inside[top] = ground.arms[top], True
        size += 1


@inlined
def _start(objective: Objective, ground: GroundSet, count: int) -> int:
    """The best set for the linear part; if that is empty, the best single arm of positive total."""
    one, two, (a, _, c, _) = objective
    for j in range(count):
        ground.weights[j] = a * one.linear[ground.arms[j]] + c * two.linear[ground.arms[j]]
    size = best_set(ground.oracle, ground.arms, ground.weights, count, ground.out)
    for j in range(size):
        ground.chosen[j] = ground.arms[ground.out[j]]
    if size:
        return size
    top = -1
    for j in range(count):
        ground.chosen[0] = ground.arms[j]
        if (top < 0 or ground.weights[j] > ground.weights[top]) and _beats(objective, ground, int64(1), 0.0):
            top = j
    ground.chosen[0] = ground.arms[max(top, 0)]
    return int(top >= 0)


@inlined
def _improved(objective: Objective, ground: GroundSet, count: int, size: int, threshold: float) -> int:
    """The size after the first deletion, addition or swap that passes the threshold; −1 if none does."""
    chosen = ground.chosen
    for at in range(size):
        chosen[at], chosen[size - 1] = chosen[size - 1], chosen[at]
        if _beats(objective, ground, size - 1, threshold):
            return size - 1
        chosen[at], chosen[size - 1] = chosen[size - 1], chosen[at]
    for at in range(size, -1, -1):
        leaving = chosen[at]
        for j in range(count):
            chosen[at] = ground.arms[j]
            if not ground.inside[ground.arms[j]] and _beats(objective, ground, max(size, at + 1), threshold):
                return max(size, at + 1)
        chosen[at] = leaving
    return -1


@bare_kernel
def _local_search(objective: Objective, ground: GroundSet, count: int, epsilon: float) -> int:
    rank = best_set(ground.oracle, ground.arms, ground.ones, count, ground.out)
    size = _start(objective, ground, count)
    while size:
        for arm in range(len(ground.inside)):
            ground.inside[arm] = False
        for j in range(size):
            ground.inside[ground.chosen[j]] = True
        linear, bonus = split_value(objective, ground.chosen, size)
        # The last term stops rounding from passing for an improvement.
        threshold = linear + bonus + epsilon / rank * bonus + 1e-14 * abs(linear)
        after = _improved(objective, ground, count, size, threshold)
        if after < 0:
            break
        size = after
    return size


@bare_kernel
def maximise(objective: Objective, ground: GroundSet, count: int, epsilon: float) -> int:
    """LocalSearch over independent sets, or Greedy over bases if `epsilon` is 0. Returns the set's size."""
    return _local_search(objective, ground, count, epsilon) if epsilon else _greedy(objective, ground, count)


@bare_kernel
def least_ratio(
    cost: Terms, gain: Terms, entry: float, ground: GroundSet, count: int, epsilon: float, eta: float
) -> int:
    """The binary search on (entry + L₁ − F₁)⁺ / (L₂ + F₂). Returns the set's size."""
    kappa, smallest = 2 * (1 + epsilon), np.inf
    for j in range(count):
        ground.chosen[0] = ground.arms[j]
        if best_set(ground.oracle, ground.chosen, ground.ones, 1, ground.out):
            smallest = min(smallest, bonus_of(cost.bonus, ground.chosen, cost.data, 1))
    size = maximise(Objective(cost, gain, (0.0, 0.0, 1.0, kappa)), ground, count, epsilon)
    l1, f1 = split_value(Objective(cost, gain, (1.0, 1.0, 0.0, 0.0)), ground.chosen, size)
    l2, f2 = split_value(Objective(cost, gain, (0.0, 0.0, 1.0, 1.0)), ground.chosen, size)
    if not size or entry + l1 - kappa * f1 <= 0:
        return size
    for j in range(size):
        ground.kept[j] = ground.chosen[j]
    low, high, precision = 0.0, (entry + l1 - f1) / (l2 + f2), eta * smallest / (l2 + kappa**2 * f2)
    while high - low >= precision and low < (low + high) / 2 < high:
        middle = (low + high) / 2
        objective = Objective(cost, gain, (-1.0, 1.0, middle, middle))
        found = maximise(objective, ground, count, epsilon)
        linear, bonus = split_value(objective, ground.chosen, found)
        if entry - linear - kappa * bonus >= 0:
            low = middle
        else:
            high, size = middle, found
            for j in range(size):
                ground.kept[j] = ground.chosen[j]
    for j in range(size):
        ground.chosen[j] = ground.kept[j]
    return size
