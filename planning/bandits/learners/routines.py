"""Compiled routines that optimise a linear plus a submodular function over a matroid.

They are Algorithms 2 to 4 of Perrault, Perchet and Valko (2019). L is a linear function of a set of arms, and
F, the *bonus*, is monotone and submodular. Algorithm 2 maximises L + F approximately over the independent
sets, by local search. Algorithm 3 does so over the bases, greedily. Algorithm 4 uses either to minimise a
ratio of cost to reward, by binary search. `optimisation.py` states their guarantees.

The matroid is known only through its *oracle*, `best_set`, which finds the independent set of greatest
weight. With all weights 1, the size of that set is the rank. The routines cannot allocate, so they work in
the arrays of a `GroundSet`. Each chooses among `ground_set.candidates[:count]`, returns the `size` of its
answer, and leaves the answer in `ground_set.chosen[:size]`.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.runtime.native import Handle, best_set, bonus_of


class Terms(NamedTuple):
    """A linear function L and a bonus F."""

    #: Each arm's weight in L.
    linear: Floats
    #: The compiled function that evaluates F, and the array that it reads.
    bonus: Handle
    bonus_data: Floats


class Objective(NamedTuple):
    """The function a·L₁ + b·F₁ + c·L₂ + d·F₂, where `first` is (L₁, F₁) and `second` is (L₂, F₂).

    Only Algorithm 4 needs both. For a plain L + F, give the same terms twice, with c = d = 0.
    """

    first: Terms
    second: Terms
    #: The numbers (a, b, c, d).
    coefficients: tuple[float, float, float, float]


class GroundSet(NamedTuple):
    """A matroid's oracle, the arms to choose among, and the routines' scratch arrays."""

    oracle: Handle
    candidates: Ints
    #: The set being built, and in the end the answer.
    chosen: Ints
    #: Scratch space for a second set, such as the best so far.
    spare: Ints
    #: The oracle writes its answer here, as positions in the list of arms that it was given.
    picked: Ints
    #: Weights for the oracle: some that vary, and some that are all 1.
    weights: Floats
    ones: Floats
    #: One flag for each arm or candidate. Each routine says what it uses them for.
    flags: Bools

    @classmethod
    def of(cls, oracle: Handle, arms: int) -> "GroundSet":
        """A ground set in which all the arms are candidates."""
        # The extra entry lets the local search write a trial addition after a set that holds every arm.
        length = arms + 1
        return cls(
            oracle=oracle,
            candidates=np.arange(length),
            chosen=np.arange(length),
            spare=np.arange(length),
            picked=np.arange(length),
            weights=np.zeros(arms),
            ones=np.ones(length),
            flags=np.zeros(arms, np.bool_),
        )


@bare_kernel
def linear_and_bonus(objective: Objective, arms: Ints, size: int) -> tuple[float, float]:
    """The objective's two parts, a·L₁ + c·L₂ and b·F₁ + d·F₂, on the set `arms[:size]`."""
    first, second, (a, b, c, d) = objective
    linear = 0.0
    bonus = 0.0
    for j in range(size):
        linear += a * first.linear[arms[j]] + c * second.linear[arms[j]]
    if size > 0 and b != 0:
        bonus += b * bonus_of(first.bonus, arms, first.bonus_data, size)
    if size > 0 and d != 0:
        bonus += d * bonus_of(second.bonus, arms, second.bonus_data, size)
    return linear, bonus


@inlined
def _is_independent_and_above(
    objective: Objective, ground_set: GroundSet, size: int, threshold: float
) -> bool:
    """Whether `chosen[:size]` is independent, and worth more than the threshold."""
    linear, bonus = linear_and_bonus(objective, ground_set.chosen, size)
    return (
        linear + bonus > threshold
        and best_set(ground_set.oracle, ground_set.chosen, ground_set.ones, size, ground_set.picked) == size
    )


@bare_kernel
def _greedy(objective: Objective, ground_set: GroundSet, count: int) -> int:
    """Algorithm 3: add the arm that gives the greatest value, even at a loss, until the set is a basis."""
    chosen = ground_set.chosen
    # Candidate j is ruled out once it is in the set, or is found to depend on the set.
    ruled_out = ground_set.flags
    for j in range(count):
        ruled_out[j] = False
    size = int64(0)
    while True:
        best_value = -np.inf
        best_candidate = -1
        for j in range(count):
            if ruled_out[j]:
                continue
            chosen[size] = ground_set.candidates[j]
            linear, bonus = linear_and_bonus(objective, chosen, size + 1)
            if linear + bonus > best_value:
                rank = best_set(ground_set.oracle, chosen, ground_set.ones, size + 1, ground_set.picked)
                if rank > size:
                    best_value = linear + bonus
                    best_candidate = j
                else:
                    ruled_out[j] = True
        if best_candidate < 0:
            return size
        chosen[size] = ground_set.candidates[best_candidate]
        ruled_out[best_candidate] = True
        size += 1


@inlined
def _choose_starting_set(objective: Objective, ground_set: GroundSet, count: int) -> int:
    """Start the local search at the best independent set for the linear part alone.

    If that set is empty, take the arm of greatest weight among those that are independent and have a positive
    value with their bonus. If there is none, the start is empty.
    """
    first, second, (a, _, c, _) = objective
    candidates = ground_set.candidates
    chosen = ground_set.chosen
    weights = ground_set.weights
    for j in range(count):
        weights[j] = a * first.linear[candidates[j]] + c * second.linear[candidates[j]]
    size = best_set(ground_set.oracle, candidates, weights, count, ground_set.picked)
    for j in range(size):
        chosen[j] = candidates[ground_set.picked[j]]
    if size:
        return size
    best_candidate = -1
    for j in range(count):
        chosen[0] = candidates[j]
        is_heaviest = best_candidate < 0 or weights[j] > weights[best_candidate]
        if is_heaviest and _is_independent_and_above(objective, ground_set, int64(1), 0.0):
            best_candidate = j
    if best_candidate < 0:
        return 0
    chosen[0] = candidates[best_candidate]
    return 1


@inlined
def _make_improving_move(
    objective: Objective, ground_set: GroundSet, count: int, size: int, threshold: float
) -> int:
    """Make the first deletion, addition or swap that takes the value of `chosen[:size]` above the threshold.

    The flags must mark the arms in that set. Returns the set's new size, or −1 if there is no such move.
    """
    chosen = ground_set.chosen
    is_in_set = ground_set.flags
    # To try a deletion, the arm is exchanged with the last one, and the set is shortened.
    for place in range(size):
        chosen[place], chosen[size - 1] = chosen[size - 1], chosen[place]
        if _is_independent_and_above(objective, ground_set, size - 1, threshold):
            return size - 1
        chosen[place], chosen[size - 1] = chosen[size - 1], chosen[place]
    # Writing an arm just past the end of the set is an addition, and writing it anywhere else is a swap.
    for place in range(size, -1, -1):
        replaced_arm = chosen[place]
        new_size = max(size, place + 1)
        for j in range(count):
            arm = ground_set.candidates[j]
            chosen[place] = arm
            if not is_in_set[arm] and _is_independent_and_above(objective, ground_set, new_size, threshold):
                return new_size
        chosen[place] = replaced_arm
    return -1


@bare_kernel
def _local_search(objective: Objective, ground_set: GroundSet, count: int, epsilon: float) -> int:
    """Algorithm 2: make moves for as long as one gains more than ε/rank times the set's bonus."""
    rank = best_set(ground_set.oracle, ground_set.candidates, ground_set.ones, count, ground_set.picked)
    size = _choose_starting_set(objective, ground_set, count)
    is_in_set = ground_set.flags
    while size:
        for arm in range(len(is_in_set)):
            is_in_set[arm] = False
        for j in range(size):
            is_in_set[ground_set.chosen[j]] = True
        linear, bonus = linear_and_bonus(objective, ground_set.chosen, size)
        threshold = linear + bonus + epsilon / rank * bonus + tolerances.LOCAL_SEARCH_GAIN * abs(linear)
        new_size = _make_improving_move(objective, ground_set, count, size, threshold)
        if new_size < 0:
            break
        size = new_size
    return size


@bare_kernel
def maximise(objective: Objective, ground_set: GroundSet, count: int, epsilon: float) -> int:
    """Maximise over the independent sets by local search or, if `epsilon` is 0, over the bases greedily."""
    if epsilon == 0:
        return _greedy(objective, ground_set, count)
    return _local_search(objective, ground_set, count, epsilon)


@bare_kernel
def least_ratio(
    cost: Terms,
    reward: Terms,
    entry_price: float,
    ground_set: GroundSet,
    count: int,
    epsilon: float,
    eta: float,
) -> int:
    """Algorithm 4: nearly minimise the optimistic cost per reward, (entry_price + L₁ − F₁)⁺/(L₂ + F₂).

    The cost is (L₁, F₁), and the reward is (L₂, F₂). A set has a ratio below λ exactly when
    λ·(L₂ + F₂) − L₁ + F₁ is above the entry price. So a binary search on λ calls `maximise` on that function,
    with this `epsilon`. `eta` sets the precision at which the search stops.
    """
    chosen = ground_set.chosen
    best_so_far = ground_set.spare
    # The set S that `maximise` finds has L(S) + κ·F(S) ≥ max (L + F). So the tests below weigh bonuses by κ.
    kappa = 2 * (1 + epsilon)
    least_cost_bonus = np.inf  # This is the least F₁ of a single arm that is independent.
    for j in range(count):
        chosen[0] = ground_set.candidates[j]
        if best_set(ground_set.oracle, chosen, ground_set.ones, 1, ground_set.picked):
            least_cost_bonus = min(least_cost_bonus, bonus_of(cost.bonus, chosen, cost.bonus_data, 1))

    # The first set maximises L₂ + κ·F₂. It is the answer if its optimistic cost is not positive.
    size = maximise(Objective(cost, reward, (0.0, 0.0, 1.0, kappa)), ground_set, count, epsilon)
    l1, f1 = linear_and_bonus(Objective(cost, reward, (1.0, 1.0, 0.0, 0.0)), chosen, size)
    l2, f2 = linear_and_bonus(Objective(cost, reward, (0.0, 0.0, 1.0, 1.0)), chosen, size)
    if not size or entry_price + l1 - kappa * f1 <= 0:
        return size
    for j in range(size):
        best_so_far[j] = chosen[j]

    low = 0.0
    high = (entry_price + l1 - f1) / (l2 + f2)
    precision = eta * least_cost_bonus / (l2 + kappa**2 * f2)
    # The second condition ends the search when no float lies between the two ends.
    while high - low >= precision and low < (low + high) / 2 < high:
        middle = (low + high) / 2
        objective = Objective(cost, reward, (-1.0, 1.0, middle, middle))
        trial_size = maximise(objective, ground_set, count, epsilon)
        linear, bonus = linear_and_bonus(objective, chosen, trial_size)
        if entry_price - linear - kappa * bonus >= 0:
            low = middle  # No set has a ratio below `middle`.
        else:
            high = middle
            size = trial_size
            for j in range(size):
                best_so_far[j] = chosen[j]
    for j in range(size):
        chosen[j] = best_so_far[j]
    return size
