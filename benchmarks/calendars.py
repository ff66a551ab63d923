"""Histories and quotas: a radio station's two weeks, and `auto` beside a hand-written model."""

import argparse
import csv
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import planning
from benchmarks import horizons
from benchmarks.measuring import table
from benchmarks.scaling import cost
from planning import Quota

#: (songs, artists, rounds, how unevenly the songs are shared among the artists)
STATIONS = ((2000, 150, 2500, 0), (2000, 150, 2500, 1), (20_000, 1500, 2500, 1), (2000, 150, 25_000, 1))


def write_library(path: Path, songs: int, artists: int, skew: float) -> None:
    rng, weights = np.random.default_rng(0), np.arange(1.0, artists + 1) ** -skew
    columns = (
        rng.random(songs).round(4),
        rng.integers(60, 401, songs),
        rng.choice(artists, songs, p=weights / weights.sum()),
    )
    with path.open("w", newline="") as file:
        rows = ((f"song {j}", *cells) for j, cells in enumerate(zip(*columns, strict=True)))
        csv.writer(file).writerows([("name", "reward", "delay", "artist"), *rows])


def stations(folder: Path) -> Iterator[tuple[Any, ...]]:
    library, first, second = folder / "library.csv", folder / "first.json", folder / "second.json"
    for songs, artists, rounds, skew in STATIONS:
        write_library(library, songs, artists, skew)
        same, cells = ("--separate", "artist=20"), []
        for result, after in ((first, ()), (second, ("--after", first))):
            spent = cost("plan", library, "--horizon", rounds, *same, *after, "-o", result)
            cells.append(f"{spent}, {json.loads(result.read_text())['gap']:.2%}")
        checked = cost("check", library, second, *same, "--after", first, "--strict")
        yield f"{songs:,}", f"{artists:,}, {'Zipf' if skew else 'even'}", f"{rounds:,}", *cells, checked


def families(horizon: int, seed: int) -> dict[str, planning.Problem]:
    """Problems of `benchmarks.horizons`, each after a few rounds of history and under quotas."""
    plain, rng = horizons.families(seed), np.random.default_rng(seed)

    def separated(size: int, groups: int, window: int, most: int = 1) -> list[Quota]:
        owners = rng.integers(groups, size=size)
        return [Quota(np.flatnonzero(owners == j).tolist(), window=window, at_most=most) for j in set(owners)]

    def away(size: int) -> list[Quota]:
        firsts = rng.integers(1, horizon, size).tolist()
        return [Quota([arm], rounds=range(t, t + horizon // 5), at_most=0) for arm, t in enumerate(firsts)]

    def each(size: int, **terms: Any) -> list[Quota]:
        return [Quota([arm], **terms) for arm in range(size)]

    quotas = {
        "artists": ("long delays, k = 2", separated(45, 12, 4)),
        "turns and leave": (
            "short delays, k = 6",
            away(60) + each(60, at_least=horizon // 25, at_most=horizon // 6),
        ),
        "longest gaps": ("step payoffs, k = 2", each(25, window=18, at_least=1)),
        "weekly caps": (
            "humped payoffs, just played",
            each(14, window=7, at_most=1) + separated(14, 3, 3, 3),
        ),
        "knapsack, leave": ("tight knapsack", away(35) + each(12, at_least=horizon // 15)),
        "matching, groups": ("matching, odd cycles", separated(45, 9, 3, 2)),
        "forests, turns": ("sparse forests", each(24, at_least=horizon // 6, at_most=2 * horizon // 5)),
        "coverage, groups": ("coverage, k = 4", separated(30, 10, 2) + away(30)),
    }
    found = {}
    for label, (family, family_quotas) in quotas.items():
        problem = plain[family]
        history = {arm: -int(rng.integers(4)) for arm in range(0, problem.size, 4)}
        found[label] = problem.replace(history=history, quotas=family_quotas)
    return found


def contests(seed: int) -> Iterator[tuple[Any, ...]]:
    for horizon in horizons.HORIZONS[1:]:
        for label, problem in families(horizon, seed).items():
            yield label, horizon, *horizons.contest(problem, horizon)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws other instances for the second table")
    seed = parser.parse_args().seed
    with tempfile.TemporaryDirectory() as scratch:
        table(
            ("songs", "artists", "rounds", "first week", "second week", "`check --strict`"),
            stations(Path(scratch)),
        )
    horizons.report(contests(seed))
