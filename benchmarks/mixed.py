"""`auto` beside a hand-written model, on cases that each draw their kind, size, rules and horizon afresh."""

import argparse
from collections.abc import Iterator
from typing import Any

import networkx
import numpy as np

import planning
from benchmarks import horizons
from benchmarks.measuring import table
from planning import Quota

Generator = np.random.Generator


def _constraint(rng: Generator, arms: int) -> Any:
    match rng.choice(["at_most", "at_most", "partition", "knapsack", "matching"]):
        case "partition":
            groups = int(rng.integers(2, 5))
            return planning.Partition(
                [(range(j, arms, groups), int(rng.integers(1, 3))) for j in range(groups)]
            )
        case "knapsack":
            return planning.Knapsack(rng.integers(1, 11, arms).tolist(), int(rng.integers(10, 26)))
        case "matching":
            vertices = int(np.sqrt(2 * arms) * rng.uniform(1.1, 1.8)) + 2
            return planning.Matching(
                list(networkx.gnm_random_graph(vertices, arms, int(rng.integers(2**31))).edges)
            )
    return planning.AtMost(int(rng.integers(1, 2 + min(5, arms // 5))))


def _function(rng: Generator, arms: int) -> Any:
    match rng.integers(3):
        case 0:
            items = int(rng.integers(arms, 2 * arms)) + 4
            covers = [rng.choice(items, rng.integers(2, 7), replace=False).tolist() for _ in range(arms)]
            return planning.Coverage(covers, dict(enumerate(rng.integers(1, 6, items).tolist())))
        case 1:
            distances = np.linalg.norm(
                rng.random((arms, 1, 2)) - rng.random((rng.integers(8, 21), 2)), axis=2
            )
            return planning.FacilityLocation(np.maximum(0, 40 - 70 * distances).round().tolist())
    return planning.BudgetAdditive(rng.integers(3, 41, arms).tolist(), int(rng.integers(40, 100)))


def _arms(rng: Generator, arms: int, kinds: int) -> planning.Problem:
    constraint, longest = _constraint(rng, arms), int(rng.integers(3, 5 + arms // 4))
    delays = rng.integers(1, longest + 1, arms)
    match rng.integers(kinds):
        case 0:
            rewards = rng.random(arms).round(4) if rng.random() < 0.7 else rng.integers(1, 10, arms)
            return planning.Blocking(rewards, delays, constraint)
        case 1:
            ages = np.minimum(np.arange(1, longest + 1) / delays[:, None], 1) ** rng.uniform(
                0.4, 2.5, (arms, 1)
            )
            payoffs = (rng.random((arms, 1)) * ages).round(4)
            return planning.Recharging(payoffs, constraint, start=str(rng.choice(["rested", "just_played"])))
    return planning.Welfare(_function(rng, arms), delays, constraint)


def _quotas(rng: Generator, problem: planning.Problem, horizon: int) -> Iterator[Quota]:
    arms, slots = problem.size, len(problem.constraint.best(np.ones(problem.size)))
    fair = horizon * slots / arms

    def groups(count: int) -> list[list[int]]:
        owners = rng.integers(max(2, count), size=arms)
        return [np.flatnonzero(owners == j).tolist() for j in np.unique(owners)]

    rules = rng.random(6) < 0.33
    if rules[0]:  # No artist twice in a row
        window = int(rng.integers(2, 6))
        yield from (
            Quota(group, window=window, at_most=1) for group in groups(min(arms // 2, slots * (window + 1)))
        )
    if rules[1]:  # A share of the slots for each genre
        window = int(rng.integers(4, 8))
        yield from (Quota(group, window=window, at_most=max(2, window * slots // 3)) for group in groups(4))
    if rules[2]:
        yield from (Quota([arm], window=7, at_most=2) for arm in range(arms))
    if rules[3]:  # Leave
        firsts, lengths = (
            rng.integers(1, horizon, arms).tolist(),
            rng.integers(1, 2 + horizon // 5, arms).tolist(),
        )
        yield from (Quota([j], rounds=range(t, t + lengths[j]), at_most=0) for j, t in enumerate(firsts))
    if rules[4]:  # Fair turns
        least = int(min(fair / 3, horizon / 3 / problem.mean_delays.max(), horizon / 14))
        yield from (Quota([arm], at_least=least, at_most=int(1.3 * fair) + 2) for arm in range(arms))
    if rules[5]:  # Longest gaps
        window = int(max(8, 2 * arms / slots, problem.mean_delays.max() + 3))
        yield from (Quota([arm], window=window, at_least=1) for arm in range(0, arms, 4))


def case(seed: int, *, factors: bool = False) -> tuple[planning.Problem, int]:
    """A problem and its horizon."""
    rng = np.random.default_rng([seed, factors])
    arms, horizon = int(np.exp(rng.uniform(np.log(6), np.log(120)))), int(rng.choice([14, 21, 28, 42, 60]))
    problem = _arms(rng, arms, 2 if factors else 3)
    problem = problem.replace(quotas=list(_quotas(rng, problem, horizon)))
    if rng.random() < 0.55:
        problem = problem.replace(history={arm: -int(rng.integers(4)) for arm in range(1, arms, 3)})
    if factors:
        length, step = rng.choice([7, horizon]), rng.choice([1, 2])
        lists = {arm: rng.uniform(0, 2, length).round(2).tolist() for arm in range(0, arms, step)}
        problem = problem.replace(factors=lists)
    return problem, horizon


def rows(seed: int, cases: int) -> Iterator[tuple[Any, ...]]:
    """Every fourth case has factors."""
    for case_seed in range(seed, seed + cases):
        problem, horizon = case(case_seed, factors=case_seed % 4 == 3)
        yield f"{case_seed}: {problem.describe()}", horizon, *horizons.contest(problem, horizon)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first case")
    parser.add_argument("--cases", type=int, default=24)
    table(horizons.HEADER, rows(**vars(parser.parse_args())))
