"""The cases on which `leave_one_out` tries the engine. Each step has some on which it applies."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import planning
import reductions
from benchmarks import calendars, dated, horizons, mixed, pinwheels, quality
from planning import Quota

#: The time limit of the methods that would otherwise run until they have a proof.
PROOF_SECONDS = 8.0

#: The names of the cases on which the rules for sharing work are tried.
VARIED = (
    "long delays, k = 2, 30",
    "matching, odd cycles, 90",
    "budget, k = 3, 30",
    "artists, 30",
    "mixed 0",
    "mixed 15",
    "longest gaps 2, long run",
    "graphic, K₁₀, long run",
)
NARROW_GAPS = (
    "short delays, k = 6, 90",
    "3,000 blocking arms, 300",
    "concave, 50 arms, k = 3, long run",
    "5 ragged arms, 50000",
)
UNDER_QUOTAS = ("artists, 30", "knapsack, leave, 30", "forests, turns, 30", "mixed 6")
EXHAUSTIVE = ("`exact` on 12 arms, 40", "`exact` on 14 arms, 30")


class Answer(NamedTuple):
    value: float
    bound: float
    proved: bool


class Case(NamedTuple):
    name: str
    #: Takes a seed for the solver.
    solve: Callable[[int], Answer]


def _plan(problem: planning.Problem, horizon: int | None, options: dict[str, Any], seed: int) -> Answer:
    result = planning.plan(problem, horizon, seed=seed, **options)
    return Answer(result.value or 0.0, result.bound, result.status in ("optimal", "infeasible"))


def _case(name: str, problem: planning.Problem, horizon: int | None = None, **options: Any) -> Case:
    return Case(f"{name}, {horizon or 'long run'}", partial(_plan, problem, horizon, options))


def _decide_packing(periods: list[int], _seed: int) -> Answer:
    """Only the verdict is asked for, so the value and the bound are left out of the comparison."""
    return Answer(
        1.0, 1.0, reductions.PinwheelPacking(periods).solve(pinwheels.SECONDS).verdict != "undecided"
    )


def _horizons(seed: int) -> Iterator[Case]:
    for index, (name, problem) in enumerate(horizons.families(seed).items()):
        yield _case(name, problem, horizons.HORIZONS[1 + index % 2])
    drawn = partial(planning.random_problem, seed=seed)
    yield _case("3,000 blocking arms", drawn("blocking", arms=3000, k=20, max_delay=150), 300)
    yield _case("1,500 convex arms", drawn("convex", arms=1500, k=30, max_delay=40), 100)
    yield _case("6 blocking arms", drawn("blocking", arms=6, min_delay=3), 20_000)
    yield _case("5 ragged arms", drawn("ragged", arms=5, max_delay=7), 50_000)
    yield _case("8 blocking arms", drawn("blocking", arms=8, min_delay=4, max_delay=12), 200)
    yield _case("9 convex arms", drawn("convex", arms=9, max_delay=9), 100)
    yield _case("7 ragged arms", drawn("ragged", arms=7, max_delay=8), 300)


def _quotas_and_factors(seed: int) -> Iterator[Case]:
    for name, problem in calendars.families(30, seed).items():
        yield _case(name, problem, 30)
    for index in range(16):
        problem, horizon = mixed.case(1000 + 100 * seed + index, factors=index % 4 == 3)
        yield Case(f"mixed {index}", partial(_plan, problem, horizon, {}))
    for shape, arms, k, horizon in (("concave", 40, 6, 60), ("ragged", 80, 14, 90), ("convex", 30, 5, 120)):
        problem = planning.random_problem(shape, seed, arms=arms, k=k, max_delay=6)
        weekly_caps = [Quota([arm], window=7, at_most=2) for arm in range(arms)]
        yield _case(f"{shape} payoffs, weekly caps", problem.replace(quotas=weekly_caps), horizon)
    for index in range(4):
        problem, horizon = dated.small(1000 + 100 * seed + index, cyclic=index > 1)
        yield _case(f"small, with quotas {index}", problem, horizon)
    for index in range(3):
        problem = planning.random_problem("quotas", seed + index, arms=14, k=2, max_delay=7)
        yield _case(f"a cycle under quotas {index}", problem)
        yield _case(f"longest gaps {index}", dated.tasks(1000 + 100 * seed + index))


def _cycles(seed: int) -> Iterator[Case]:
    for name, (family, parameters) in quality.FAMILIES.items():
        problem = planning.random_problem(family, seed, **parameters)
        yield _case(name, problem)
        if family in ("blocking-short", "convex", "knapsack"):
            yield _case(f"{name}, at most 12 rounds", problem, max_period=12)
    for family in ("facility-location", "budget-additive"):
        yield _case(family, planning.random_problem(family, seed, arms=25, max_delay=9))
    yield _case(
        "9 blocking arms", planning.random_problem("blocking", seed, arms=9, min_delay=5, max_delay=13)
    )


def _pinwheels(seed: int) -> Iterator[Case]:
    for name, sizes in (("pinwheel-split", (12, 40, 150)), ("pinwheel-unsplit", (13, 30, 80))):
        for size in sizes:
            pinwheel = reductions.planted(name, size, seed)
            yield _case(f"{name} of {size}", pinwheel.problem)
            yield _case(f"{name} of {size}", pinwheel.problem, pinwheel.horizon)
    drawn = list(pinwheels.drawn(seed, 0.87, 0.97))
    for periods in drawn[:12]:
        yield Case(f"packing {periods}", partial(_decide_packing, periods))
    for periods in drawn[14:18]:
        yield _case(f"packing {periods}", reductions.PinwheelPacking(periods).problem)


def _random_delays(seed: int) -> Iterator[Case]:
    for arms, longest in ((4, 4), (6, 4), (7, 5), (30, 8)):
        problem = planning.random_problem("random-delays", seed, arms=arms, max_delay=longest)
        yield _case(f"{arms} random delays", problem)
        yield _case(f"{arms} random delays", problem, 50)


def _proofs(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    exact = partial(_case, method="exact", time_limit=PROOF_SECONDS)
    for arms, horizon in ((8, None), (9, None), (9, 150), (12, 40), (14, 30)):
        problem = planning.Blocking(rng.random(arms).round(4), rng.integers(5, 14, arms))
        yield exact(f"`exact` on {arms} arms", problem, horizon)
    for index in range(3):
        yield exact(f"`exact` with quotas {index}", *dated.small(2000 + 100 * seed + index, cyclic=False))


def engine_cases(seed: int) -> list[Case]:
    kinds = (_horizons, _quotas_and_factors, _cycles, _pinwheels, _random_delays, _proofs)
    return [case for kind in kinds for case in kind(seed)]
