"""Looks for an instance on which the mean of `ladder` misses its guarantee, with 2 or 3 plays a round."""

from collections import Counter
from typing import Any

import planning
import reductions
from benchmarks.measuring import table
from planning.schedulers.ladder.guarantee import ladder_ratio

INSTANCES = 100
HUNT_SECONDS = 60


def row(kind: str, k: int) -> tuple[Any, ...]:
    family = "blocking" if kind == "blocking" else "rising"
    settings = {"k": [k], "arms": [6], "max_delay": [5]}
    rows = planning.ratios(family, ["ladder"], grid=settings, instances=INSTANCES, jobs=1).rows
    verdicts = ", ".join(
        f"{count} {verdict}" for verdict, count in Counter(r["verdict"] for r in rows).items()
    )
    exact = sum(r["basis"] == "exact mean" for r in rows)
    found = reductions.hunt("ladder", kind=kind, arms=8, k=k, time_limit=HUNT_SECONDS, jobs=1)
    ratios = (ladder_ratio(k), min(r["ratio"] for r in rows), found.about["ratio"])
    return kind, k, verdicts, exact, *(f"{ratio:.4f}" for ratio in ratios)


if __name__ == "__main__":
    table(
        ("arms", "k", "verdicts", "exact means", "guarantee", "worst of `ratios`", "worst of `hunt`"),
        (row(kind, k) for k in (2, 3) for kind in ("blocking", "recharging")),
    )
