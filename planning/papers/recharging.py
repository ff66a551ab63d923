"""The scheduler of Papadigenopoulos, Caramanis and Shakkottai (2022), for recharging arms."""

import math

import numpy as np

import planning
import relaxations


def randomize_then_interleave(
    problem: planning.Recharging, horizon: int | None, *, rng: np.random.Generator
) -> list[list[int]]:
    """Randomize-Then-Interleave: draw each arm's period from LP_k, and play the k best of the arms offered.

    If no payoff falls, it earns at least (1 − k^k / (e^k k!)) OPT in expectation (Papadigenopoulos, Caramanis
    and Shakkottai, 2022, Theorem 4.5). The built-in method is "interleave".
    """
    if problem.kind != "recharging" or problem.k is None:
        raise planning.InputError("this is for recharging arms, at most k a round; use 'interleave'")
    x = relaxations.lp_k(problem.payoffs, problem.k).x
    max_age = x.shape[1]
    # An arm gets the period τ with the chance τ · x[arm, τ], and otherwise the period 0, which drops it.
    chances = np.arange(1, max_age + 1) * x
    chances = np.column_stack([1 - chances.sum(axis=1), chances]).round(10).clip(min=0)
    periods = [int(rng.choice(max_age + 1, p=row / row.sum())) for row in chances]
    offsets = {arm: rng.integers(period) for arm, period in enumerate(periods) if period > 0}
    lap = math.lcm(*(periods[arm] for arm in offsets))
    ages = np.full(problem.size, max_age if problem.rested else 1)
    schedule: list[list[int]] = []
    first_seen: dict[tuple[int, ...], int] = {}
    for t in range(horizon or 100_000):
        cycle_start = first_seen.setdefault((t % lap, *ages), t)
        if horizon is None and cycle_start < t:  # A state has come round again, so the rounds repeat.
            return schedule[cycle_start:]
        offered = [arm for arm in offsets if (t + offsets[arm]) % periods[arm] == 0]
        played = problem.constraint.best(problem.payoffs[range(problem.size), ages - 1], available=offered)
        schedule.append(played)
        ages = np.minimum(ages + 1, max_age)
        ages[played] = 1
    if horizon is None:
        raise planning.InputError("the cycle is too long; give a horizon")
    return schedule
