"""The time to a proved optimum: against the textbook ILP, and the largest sizes proved in 20 s."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import planning
from benchmarks.by_hand import on_cp_sat
from benchmarks.measuring import isolated, table, timed
from planning.files.instances import to_dict

CAP = 15.0


def against_solvers(instances: int = 5) -> Iterator[tuple[Any, ...]]:
    totals = np.zeros(3)
    for seed in range(instances):
        problem = planning.random_problem("blocking", seed, min_delay=4)
        ours, result = timed(partial(planning.plan, problem, 60, "exact"), 3)
        assert result.status == "optimal"
        seconds, by_ilp = timed(partial(planning.plan, problem, 60, "ilp", time_limit=CAP))
        highs = seconds if by_ilp.status == "optimal" else CAP
        (*_, seconds, proved), _ = isolated(on_cp_sat, to_dict(problem), 60, CAP)
        totals += (times := (ours, highs, seconds if proved else CAP))
        yield f"seed {seed}", *times, times[1] / ours, times[2] / ours
    yield "all", *totals, *(totals[1:] / totals[0])


def largest(limit: float = 20) -> Iterator[tuple[Any, ...]]:
    """Sizes rise until one of two instances is not proved."""
    for (label, family, parameters, sizes), horizon in product(
        (
            ("blocking, delays 4 to 10", "blocking", {"min_delay": 4}, (8, 10, 12, 16, 24, 50, 200)),
            ("blocking, delays 11 to 20", "blocking", {"min_delay": 11, "max_delay": 20}, (4, 5, 6, 7)),
            ("recharging, 9 delays", "ragged", {"max_delay": 9}, (6, 7, 8, 9, 10, 12, 16)),
        ),
        (60, None),
    ):
        proved, slowest = "none", 0.0
        for arms in sizes:
            seconds = []
            for seed in range(2):
                problem = planning.random_problem(family, seed, arms=arms, **parameters)
                taken, result = timed(partial(planning.plan, problem, horizon, "exact", time_limit=limit))
                if result.status != "optimal":
                    break
                seconds.append(taken)
            if len(seconds) < 2:
                break
            proved, slowest = (f"{arms} (the most tried)" if arms == sizes[-1] else str(arms)), max(seconds)
        yield label, horizon or "long run", proved, slowest


if __name__ == "__main__":
    table(
        ("6 arms, 60 rounds", "`exact` s", "HiGHS s", "CP-SAT s", "HiGHS / `exact`", "CP-SAT / `exact`"),
        against_solvers(),
    )
    table(("family", "horizon", "most arms proved", "seconds"), largest())
