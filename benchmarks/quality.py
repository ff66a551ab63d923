"""How much of the LP bound each method earns on the large families, and the open gap on long delays."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import planning
from benchmarks.measuring import table, timed

FAMILIES: dict[str, tuple[str, dict[str, Any]]] = {
    "20 arms, delays 1 to 10": ("blocking-short", {}),
    "20 arms, delays 11 to 20": ("blocking-long", {}),
    "concave, 50 arms, k = 3": ("concave", {"arms": 50, "max_delay": 20, "k": 3}),
    "convex, 50 arms, k = 3": ("convex", {"arms": 50, "max_delay": 20, "k": 3}),
    "ragged, 50 arms": ("ragged", {"arms": 50, "max_delay": 20}),
    "ragged, 200 arms, k = 10": ("ragged", {"arms": 200, "max_delay": 20, "k": 10}),
    "graphic, K₁₀": ("graphic", {"vertices": 10, "max_delay": 8}),
    "knapsack, 50 arms": ("knapsack", {"arms": 50, "capacity": 25, "max_delay": 10}),
    "matching, K₅,₁₀": ("matching", {"left": 5, "right": 10, "max_delay": 10}),
    "coverage, 40 arms": ("coverage", {"arms": 40, "items": 60, "covers": 6, "max_delay": 10}),
}


def shares(instances: int = 12) -> Iterator[tuple[Any, ...]]:
    for label, (family, parameters) in FAMILIES.items():
        rows, slowest, verified, slowest_check = [], 0.0, 0, 0.0
        for seed in range(instances):
            problem = planning.random_problem(family, seed, **parameters)
            seconds, auto = timed(partial(planning.plan, problem))
            lp = planning.upper_bound(problem, method="lp").value
            others = (planning.plan(problem, method=method).value / lp for method in ("interleave", "greedy"))
            checking, found = timed(partial(planning.check, problem, auto))
            rows.append((*others, auto.value / lp, auto.gap))
            verified, slowest_check = verified + (found.proof == "verified"), max(slowest_check, checking)
            slowest = max(slowest, seconds)
        *means, gap = np.mean(rows, axis=0)
        yield label, *(f"{mean:.4f}" for mean in means), f"{gap:.2%}", slowest, verified, slowest_check


def open_gap(instances: int = 3) -> Iterator[tuple[Any, ...]]:
    problems = [planning.random_problem("blocking-long", seed) for seed in range(instances)]
    lps = [planning.upper_bound(problem, method="lp").value for problem in problems]
    attempts: dict[str, Callable[[planning.Problem], float]] = {
        "bound: `auto`": lambda problem: planning.upper_bound(problem).value,
        "bound: `grouped`": lambda problem: planning.upper_bound(problem, method="grouped").value,
        "bound: `overlap`": lambda problem: planning.upper_bound(problem, method="overlap").value,
        "schedule: `beam --time-limit 20`": lambda problem: (
            planning.plan(problem, method="beam", time_limit=20).value
        ),
        "schedule: `auto`": lambda problem: planning.plan(problem).value,
        "schedule: `one-arm`": lambda problem: planning.plan(problem, method="one-arm").value,
    }
    for label, attempt in attempts.items():
        seconds, values = timed(partial(list, map(attempt, problems)))
        yield label, f"{np.mean(np.divide(values, lps)):.4f}", seconds / instances


if __name__ == "__main__":
    table(
        ("family", "`interleave`", "`greedy`", "`auto`", "proved gap", "slowest s", "verified", "check s"),
        shares(),
    )
    table(("20 arms, delays 11 to 20", "share of the LP", "seconds"), open_gap())
