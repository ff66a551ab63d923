"""The schedulers of Papadigenopoulos and Caramanis (2021), which offer each arm in one round of its delay."""

import math

import numpy as np

import planning


def interleaved_submodular(
    problem: planning.Welfare, horizon: int | None, *, rng: np.random.Generator
) -> list[list[int]]:
    """Interleaved-Submodular: play each arm once per delay, from a uniformly random offset.

    For a monotone submodular function and no constraint, it earns at least (1 − 1/e) OPT in expectation
    (Papadigenopoulos and Caramanis, 2021, Theorem 1.3). The built-in method is "interleaved-submodular".
    """
    if problem.kind != "welfare" or problem.k != problem.size:
        raise planning.InputError("this is for a set function with no constraint; use 'interleave'")
    rounds = horizon or math.lcm(*problem.delays.tolist())
    if horizon is None and rounds > 100_000:
        raise planning.InputError(f"the cycle has {rounds:,} rounds; give a horizon")
    offsets = rng.integers(problem.delays)
    schedule = []
    for t in range(1, rounds + 1):
        offered = np.flatnonzero((t + offsets) % problem.delays == 0)
        schedule.append(offered.tolist())
    return schedule


def interleaved_greedy(
    problem: planning.Blocking, horizon: int | None, *, rng: np.random.Generator
) -> list[list[int]]:
    """Interleaved-Greedy: offer each arm once per delay, and play the best feasible set of those offered.

    Under a matroid, it earns at least (1 − 1/e) OPT in expectation (Papadigenopoulos and Caramanis, 2021,
    Theorem 4.2). The built-in method is "interleaved-greedy".
    """
    if problem.kind != "blocking":
        raise planning.InputError("this is for blocking arms; use the method 'interleave'")
    rounds = horizon or math.lcm(*problem.delays.tolist())
    if horizon is None and rounds > 100_000:
        raise planning.InputError(f"the cycle has {rounds:,} rounds; give a horizon")
    offsets = rng.integers(problem.delays)
    schedule = []
    for t in range(1, rounds + 1):
        offered = np.flatnonzero((t + offsets) % problem.delays == 0)
        schedule.append(problem.constraint.best(problem.rewards, available=offered))
    return schedule


def independent_sampling(
    problem: planning.Welfare, horizon: int | None, *, rng: np.random.Generator
) -> list[list[int]]:
    """Independent sampling: in each round, play each free arm with probability 1 / delay.

    It is the baseline of Papadigenopoulos and Caramanis (2021), and can earn as little as (1 − e^(−1/2)) OPT.
    The built-in method is "independent".
    """
    if problem.kind != "welfare" or problem.k != problem.size or horizon is None:
        raise planning.InputError("this needs a horizon, a set function and no constraint; use 'independent'")
    free_from = np.ones(problem.size)
    schedule = []
    for t in range(1, horizon + 1):
        free = np.flatnonzero(free_from <= t)
        sampled = free[rng.binomial(1, 1 / problem.delays[free]) == 1]
        free_from[sampled] = t + problem.delays[sampled]
        schedule.append(sampled.tolist())
    return schedule


# This mark says that the function sees only the order of the rewards, so `prove` can cover all rewards.
interleaved_greedy.ordinal = True  # type: ignore[attr-defined]
