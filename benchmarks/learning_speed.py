"""The simulator's rounds per second, against NumPy and plain Python."""

import math
import random
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import planning
from banditplan_base.arrays import Floats, Ints
from benchmarks.measuring import table, timed

HORIZON = 10_000


def plain_python(means: list[float], delays: list[int], runs: int) -> float:
    total, arms = 0.0, range(len(means))
    for run in range(runs):
        rng, counts, sums, ready = random.Random(run), [0] * len(means), [0.0] * len(means), [0] * len(means)
        for t in range(1, HORIZON + 1):
            level, best, chosen = 8 * math.log(t), -1.0, -1
            for arm in arms:
                if ready[arm] <= t:
                    index = (
                        sums[arm] / counts[arm] + math.sqrt(level / counts[arm]) if counts[arm] else math.inf
                    )
                    if index > best:
                        best, chosen = index, arm
            if chosen >= 0:
                counts[chosen] += 1
                sums[chosen] += rng.random() < means[chosen]
                ready[chosen] = t + delays[chosen]
                total += means[chosen]
    return total / runs


def batched_numpy(means: Floats, delays: Ints, runs: int) -> float:
    rng, lanes, total = np.random.default_rng(0), np.arange(runs), 0.0
    counts, sums, ready = np.full((runs, len(means)), 1e-12), *np.zeros((2, runs, len(means)))
    for t in range(1, HORIZON + 1):
        chosen = np.where(ready <= t, sums / counts + np.sqrt(8 * math.log(t) / counts), -1).argmax(axis=1)
        counts[lanes, chosen] += 1
        sums[lanes, chosen] += rng.random(runs) < means[chosen]
        ready[lanes, chosen] = t + delays[chosen]
        total += means[chosen].sum()
    return total / runs


def side_by_side() -> Iterator[tuple[Any, ...]]:
    problem = planning.random_problem("blocking-short")
    means, delays = problem.rewards, problem.delays
    rates = []
    for label, runs, work in (
        ("plain Python", 10, partial(plain_python, means.tolist(), delays.tolist())),
        ("NumPy, batched over runs", 250, partial(batched_numpy, means, delays)),
        ("`simulate`, one core", 12_500, lambda runs: planning.simulate(problem, runs=runs, jobs=1).reward),
        ("`simulate`, all cores", 12_500, lambda runs: planning.simulate(problem, runs=runs).reward),
    ):
        seconds, reward = timed(partial(work, runs), 3)
        rates.append(runs * HORIZON / seconds / 1e6)
        yield label, rates[-1], rates[-1] / rates[0], rates[-1] / rates[1] if len(rates) > 1 else "", reward


def other_learners() -> Iterator[tuple[Any, ...]]:
    forests, free = (planning.random_problem("graphic", vertices=5, max_delay=delay) for delay in (5, 1))
    knapsack = planning.random_problem("knapsack", arms=50, capacity=25, max_delay=10, random=True)
    recharging = planning.random_problem("ragged", arms=10)
    budget = {"costs": [0.5] * 10, "entry_price": 1, "budget": 1e9}
    for policy, label, problem, horizon, constants in (
        ("thompson", "20 arms", planning.random_problem("blocking-short"), HORIZON, {}),
        ("kl-ucb", "20 arms", planning.random_problem("blocking-short"), HORIZON, {}),
        ("interleaved-ucb", "K₅", forests, 10 * HORIZON, {}),
        ("cbbsd-ucb", "knapsack, 50 arms", knapsack, HORIZON, {}),
        ("cucb", "K₅", free, 10 * HORIZON, {}),
        ("escb", "K₅", free, HORIZON, {}),
        ("escb", "K₅, bases", free, HORIZON, {"bases": True}),
        ("escb-kl", "K₅", free, HORIZON, {}),
        ("escb-exact", "K₅", free, HORIZON, {}),
        ("budgeted", "K₅", free, HORIZON, budget),
        ("explore-then-commit", "10 arms × 5 delays", recharging, 100 * HORIZON, {}),
        ("replan", "10 arms × 5 delays", recharging, 10 * HORIZON, {}),
    ):
        planning.simulate(problem, policy, 2000, 16, **constants)
        yield (
            f"`{policy}`",
            label,
            16
            * horizon
            / timed(partial(planning.simulate, problem, policy, horizon, 16, **constants))[0]
            / 1e6,
        )


if __name__ == "__main__":
    table(("UCB Greedy, 20 arms", "million rounds / s", "× Python", "× NumPy", "mean reward"), side_by_side())
    whole_study, _ = timed(
        lambda: [
            planning.simulate(planning.random_problem("blocking-short", seed), runs=250) for seed in range(50)
        ]
    )
    table(("job", "seconds"), [("50 instances × 250 runs × 10,000 rounds", whole_study)])
    table(("learner, with its full-information policy", "problem", "million rounds / s"), other_learners())
