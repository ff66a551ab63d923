"""`auto` beside a hand-written model, on cases that each draw their kind, size, rules and horizon afresh."""

import argparse
from collections.abc import Iterator
from typing import Any

import networkx
import numpy as np

import planning
from benchmarks import horizons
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


def _wide_constraint(rng: Generator, arms: int) -> Any:
    """A constraint under which a round plays about a tenth of the arms."""
    match rng.choice(["at_most", "partition", "knapsack", "matching"]):
        case "partition":
            groups = max(2, arms // 30)
            return planning.Partition([(range(j, arms, groups), 3) for j in range(groups)])
        case "knapsack":
            return planning.Knapsack(rng.integers(1, 50, arms).tolist(), int(arms * rng.uniform(0.5, 2)))
        case "matching":
            vertices = max(int(np.sqrt(2 * arms)) + 3, arms // int(rng.integers(4, 12)))
            graph = networkx.gnm_random_graph(vertices, arms, int(rng.integers(2**31)))
            return planning.Matching(list(graph.edges))
    return planning.AtMost(arms // int(rng.integers(5, 15)))


def wide_case(seed: int) -> tuple[planning.Problem, int]:
    """A problem of many arms, and its horizon of a few rounds."""
    rng = np.random.default_rng([seed, 2])
    kind = rng.choice(["blocking", "blocking", "recharging", "facilities", "coverage", "budget"])
    horizon = int(rng.integers(1, 4) if kind == "facilities" else rng.integers(2, 7))
    arms = int(rng.integers(60, 220) / np.sqrt(horizon) if kind == "facilities" else rng.integers(120, 900))
    constraint, delays = _wide_constraint(rng, arms), rng.integers(1, horizon + 2, arms)
    function: Any
    match kind:
        case "blocking":
            return planning.Blocking(rng.random(arms).round(4), delays, constraint), horizon
        case "recharging":
            payoffs = np.sort(rng.random((arms, 4)).round(4), axis=1)
            return planning.Recharging(payoffs, constraint, start="just_played"), horizon
        case "facilities":
            points = rng.integers(0, 100, (arms, 2))
            distances = np.abs(points[:, None] - points).sum(axis=2)
            function = planning.FacilityLocation((distances.max() - distances).tolist())
        case "coverage":
            covers = [rng.choice(arms, rng.integers(2, 8), replace=False).tolist() for _ in range(arms)]
            function = planning.Coverage(covers, dict(enumerate(rng.integers(1, 6, arms).tolist())))
        case _:
            function = planning.BudgetAdditive(rng.integers(3, 41, arms).tolist(), 3 * arms)
    return planning.Welfare(function, delays, constraint), horizon


def long_case(seed: int) -> tuple[planning.Problem, int]:
    """A problem of few arms, and its horizon of half a year or a year."""
    rng = np.random.default_rng([seed, 3])
    problem, horizon = _arms(rng, int(rng.integers(5, 25)), 2), int(rng.choice([182, 365]))
    return problem.replace(quotas=list(_quotas(rng, problem, horizon))), horizon


def rows(seed: int, cases: int, extremes: bool) -> Iterator[tuple[Any, ...]]:
    """Every fourth case has factors. Of the `extremes`, every fourth is long, and the others are wide."""
    for case_seed in range(seed, seed + cases):
        is_fourth = case_seed % 4 == 3
        if extremes:
            problem, horizon = long_case(case_seed) if is_fourth else wide_case(case_seed)
        else:
            problem, horizon = case(case_seed, factors=is_fourth)
        yield f"{case_seed}: {problem.describe()}", horizon, *horizons.contest(problem, horizon)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first case")
    parser.add_argument("--cases", type=int, default=24)
    parser.add_argument("--extremes", action="store_true", help="many arms, or else many rounds")
    horizons.report(rows(**vars(parser.parse_args())))
