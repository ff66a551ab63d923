"""How often a small dated problem is proved, and how often a chain of weeks goes through."""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import planning
from benchmarks.by_hand import on_highs
from benchmarks.measuring import table, timed
from planning import Quota
from planning.files.instances import to_dict

WEEK, WEEKS = 7, 6


def _quota(rng: np.random.Generator, arms: int, horizon: int | None) -> Quota:
    members = rng.choice(arms, rng.integers(1, arms + 1), replace=False).tolist()
    form, span = rng.integers(4 if horizon else 2), horizon
    where: dict[str, Any] = {}
    if form < 2:
        where["window"] = span = int(rng.integers(2, 9))
    elif form == 2:
        span = rng.integers(1, horizon + 1)
        where["rounds"] = (1 + rng.choice(horizon, span, replace=False)).tolist()
    least = int(rng.integers(1, 2 + span // 4))
    most = least + int(rng.integers(0, 1 + span // 3))
    limits = [{"at_least": least}, {"at_most": most}, {"at_least": least, "at_most": most}]
    return Quota(members, **where, **limits[rng.integers(3)])


def small(seed: int, *, cyclic: bool) -> tuple[planning.Problem, int | None]:
    """Up to 5 arms of any kind, 3 quotas and 14 rounds."""
    rng = np.random.default_rng(seed)
    arms, k = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2, 3]))
    horizon = None if cyclic else int(rng.integers(6, 15))
    delays, kind = rng.integers(1, 6, arms), rng.integers(4)
    if kind == 0:
        problem = planning.Recharging([np.sort(rng.random(delay)).round(3) for delay in delays], k=k)
    elif kind == 1:
        problem = planning.Welfare(planning.FacilityLocation(rng.integers(9, size=(arms, 4))), delays, k=k)
    else:
        problem = planning.Blocking(rng.integers(1, 10, arms), delays, k=k)
    history = {arm: -int(rng.integers(4)) for arm in range(arms) if rng.random() < 0.25}
    quotas = [_quota(rng, arms, horizon) for _ in range(rng.integers(1, 4))]
    return problem.replace(history=history, quotas=quotas), horizon


def proofs(seeds: range) -> Iterator[tuple[Any, ...]]:
    for cyclic, method in ((False, "auto"), (False, "exact"), (True, "auto")):
        counts, slowest = Counter[str](), 0.0
        for seed in seeds:
            problem, horizon = small(seed, cyclic=cyclic)
            seconds, result = timed(lambda: planning.plan(problem, horizon, method))  # noqa: B023
            checked, slowest = planning.check(problem, result), max(slowest, seconds)
            assert checked.ok, (seed, checked)
            if horizon:
                value = -math.inf if result.value is None else result.value
                assert math.isclose(on_highs(to_dict(problem), horizon, 60).value, value, abs_tol=1e-6), seed
            counts[result.status if checked.proof == "verified" else "open"] += 1
        proved = counts["optimal"], counts["infeasible"]
        yield "a cycle" if cyclic else "a horizon", f"`{method}`", *proved, len(seeds) - sum(proved), slowest


def tasks(seed: int) -> planning.Problem:
    """Tasks with a longest gap each, which fill from half of the rounds to all of them."""
    rng = np.random.default_rng(seed)
    while True:
        gaps = rng.integers(3, 15, rng.integers(3, 9))
        if 0.5 <= np.sum(1 / gaps) <= 1:
            quotas = [Quota([arm], window=gap, at_least=1) for arm, gap in enumerate(gaps.tolist())]
            return planning.Blocking(
                rng.integers(1, 10, len(gaps)), rng.integers(1, 4, len(gaps)), quotas=quotas
            )


def chain(problem: planning.Problem, look_ahead: bool) -> float | None:
    """What the weeks earn in all, or None if one of them has no plan."""
    total = 0.0
    for _ in range(WEEKS):
        if (result := planning.plan(problem, WEEK, look_ahead=look_ahead)).value is None:
            return None
        problem, total = problem.after(result), total + result.value
    return total


def chains(seeds: range) -> Iterator[tuple[Any, ...]]:
    at_once = [(problem, planning.plan(problem, WEEK * WEEKS).value) for problem in map(tasks, seeds)]
    at_once = [(problem, value) for problem, value in at_once if value is not None]
    for look_ahead in (False, True):
        shares = [total / value for problem, value in at_once if (total := chain(problem, look_ahead))]
        way = "`--look-ahead`" if look_ahead else "by default"
        yield way, f"{len(shares)} of {len(at_once)}", float(np.mean(shares))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first problem")
    parser.add_argument("--problems", type=int, default=200, help="and a fifth as many chains")
    asked = parser.parse_args()
    table(
        ("over", "method", "optimal, verified", "infeasible, verified", "others", "slowest, s"),
        proofs(range(asked.seed, asked.seed + asked.problems)),
    )
    table(
        ("six weeks", "go through", "share of the reward at once"),
        chains(range(asked.seed, asked.seed + asked.problems // 5)),
    )
