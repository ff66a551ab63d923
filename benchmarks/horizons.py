"""`auto` beside a hand-written model on HiGHS and on CP-SAT, over a week, a month and a quarter."""

import argparse
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import networkx
import numpy as np

import planning
from benchmarks.by_hand import Answer, on_cp_sat, on_highs
from benchmarks.measuring import isolated, table, timed
from planning.files.instances import to_dict

HEADER = (
    "family",
    "rounds",
    "`auto`",
    "HiGHS",
    "CP-SAT",
    "`auto` is",
    "seconds to a proof: ours, the rival's",
)
HORIZONS, CAP = (7, 30, 90), 10.0
#: `auto` loses by missing a proof that takes a rival so many seconds, or by these shares of value or bound.
QUICK_PROOF, VALUE_MARGIN, BOUND_MARGIN = 5.0, 0.001, 0.005
#: A proof is in time if it takes at most this multiple of the quicker rival's seconds, plus these seconds.
PROOF_MULTIPLE, PROOF_ALLOWANCE = 1.5, 1.0


def families(seed: int = 0) -> dict[str, planning.Problem]:
    rng, drawn = np.random.default_rng(seed), partial(planning.random_problem, seed=seed)

    def blocking(arms: int, longest: int, constraint: Any) -> planning.Problem:
        return planning.Blocking(rng.random(arms).round(4), rng.integers(2, longest + 1, arms), constraint)

    def knapsack(arms: int, capacity: int) -> Any:
        return planning.Knapsack(rng.integers(2, 12, arms).tolist(), capacity)

    def parts(arms: int, count: int, k: int) -> Any:
        return planning.Partition([(range(j, arms, count), k) for j in range(count)])

    def welfare(function: Any, **constraint: Any) -> planning.Problem:
        return planning.Welfare(function, rng.integers(2, 8, function.size), **constraint)

    places, clients = rng.random((25, 1, 2)), rng.random((30, 2))
    nearness = np.maximum(0, 50 - 120 * np.linalg.norm(places - clients, axis=2)).round()
    return {
        "long delays, k = 2": drawn("blocking", arms=45, k=2, min_delay=8, max_delay=24),
        "short delays, k = 6": drawn("blocking", arms=60, k=6, min_delay=2, max_delay=9),
        "step payoffs, k = 2": drawn("step", arms=25, k=2, max_delay=14),
        "humped payoffs, just played": planning.Recharging(
            rng.random((14, 9)).round(4), k=2, start="just_played"
        ),
        "concave payoffs, knapsack": drawn("concave", arms=20, max_delay=10).replace(
            constraint=knapsack(20, 17)
        ),
        "ragged payoffs, partition": drawn("ragged", arms=24, max_delay=8).replace(
            constraint=parts(24, 4, 1)
        ),
        "tight knapsack": blocking(35, 9, knapsack(35, 13)),
        "matching, odd cycles": blocking(45, 7, planning.Matching(networkx.gnm_random_graph(13, 45, seed))),
        "sparse forests": blocking(24, 4, planning.Graphic(networkx.gnm_random_graph(9, 24, seed))),
        "independent vectors": blocking(18, 5, planning.Linear(rng.integers(-1, 2, (18, 4)).tolist())),
        "subsets": blocking(30, 6, planning.Subsets(rng.choice(30, 7, False).tolist() for _ in range(12))),
        "coverage, k = 4": drawn("coverage", arms=30, items=40, covers=6, max_delay=7).replace(k=4),
        "coverage": drawn("coverage", arms=22, items=30, covers=5, max_delay=8),
        "facilities, partition": welfare(
            planning.FacilityLocation(nearness.tolist()), constraint=parts(25, 4, 1)
        ),
        "budget, k = 3": welfare(planning.BudgetAdditive(rng.integers(5, 60, 20).tolist(), 115), k=3),
    }


def on_auto(problem: planning.Problem, horizon: int) -> Answer:
    seconds, result = timed(partial(planning.plan, problem, horizon))
    return Answer(result.value or 0.0, result.bound, seconds, result.status in ("optimal", "infeasible"))


def verdict(ours: Answer, rivals: list[Answer]) -> str:
    value, bound = max(rival.value for rival in rivals), min(rival.bound for rival in rivals)
    if not ours.proved and any(rival.proved and rival.seconds <= QUICK_PROOF for rival in rivals):
        return "lost: not proved"
    if ours.value < value * (1 - VALUE_MARGIN) or ours.bound > bound * (1 + BOUND_MARGIN):
        return "lost"
    return (
        "ahead"
        if ours.value > value * (1 + VALUE_MARGIN) or ours.bound < bound * (1 - BOUND_MARGIN)
        else "level"
    )


def proof_race(ours: Answer, rivals: list[Answer]) -> str:
    """Both times to a proof, and whether ours is in time. It is empty unless a rival has a proof."""
    rival_seconds = min((rival.seconds for rival in rivals if rival.proved), default=None)
    if rival_seconds is None:
        return ""
    if not ours.proved:
        return f"none, {rival_seconds:.1f}: late"
    in_time = ours.seconds <= PROOF_MULTIPLE * rival_seconds + PROOF_ALLOWANCE
    return f"{ours.seconds:.1f}, {rival_seconds:.1f}: {'in time' if in_time else 'late'}"


def report(contests: Iterable[tuple[Any, ...]]) -> None:
    """Print the contests as a table, and then count their verdicts and their races to a proof."""
    shown, counted = itertools.tee(contests)
    table(HEADER, shown)
    tally: Counter[str] = Counter()
    for *_, verdict_cell, race in counted:
        tally[verdict_cell.partition(":")[0]] += 1
        if race:
            tally[f"proofs {race.rpartition(': ')[2]}"] += 1
    print(", ".join(f"{count} {outcome}" for outcome, count in sorted(tally.items())))


def contest(problem: planning.Problem, horizon: int) -> list[str]:
    """The cells of a row under `HEADER`, after its first two."""
    ours = on_auto(problem, horizon)
    others = [isolated(rival, to_dict(problem), horizon, CAP)[0] for rival in (on_highs, on_cp_sat)]
    return [
        *(f"{a.value:.5g} ≤ {a.bound:.5g}, {a.seconds:.1f} s" for a in (ours, *others)),
        verdict(ours, others),
        proof_race(ours, others),
    ]


def rows(seed: int, every: int) -> Iterator[tuple[Any, ...]]:
    for label, problem in list(families(seed).items())[::every]:
        for horizon in HORIZONS:
            yield label, horizon, *contest(problem, horizon)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws other instances of the same families")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="takes only every Nth family")
    report(rows(**vars(parser.parse_args())))
