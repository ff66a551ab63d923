"""Finds each hidden family's hard region, by a sweep over its density of decoys.

Each family has the least size that it has in the hard suite. A cell is the mean share of the optimum, and the
last column counts the instances on which every solver is at least 2% short. This takes about 20 minutes.
"""

from collections.abc import Iterator
from statistics import mean
from typing import Any

from benchmarks.hard_suite.contest import SHORT, SOLVERS, argument_parser, shares, warm_up
from benchmarks.measuring import table
from reductions.hardness.levels import LEVELS, Entry

DENSITIES = {
    "hidden-pinwheels": (0, 0.1, 0.3, 1),
    "hidden-cover": (5, 10, 20, 30, 100),
    "hidden-paths": (0.5, 1, 2, 3, 6),
    "hidden-recharging": (0, 0.5, 1, 3),
}


def rows(family: str, densities: list[float], seeds: range, seconds: float) -> Iterator[list[Any]]:
    hard = next(entry for entry in LEVELS["hard"] if entry.family == family)
    warm_up(hard)
    for decoys in densities:
        runs = [shares(Entry(family, hard.size, {"decoys": decoys}), seed, seconds) for seed in seeds]
        means = [f"{mean(run[solver] for run in runs):.1%}" for solver in SOLVERS]
        resisted = sum(max(run.values()) <= SHORT for run in runs)
        yield [f"`{family}`", hard.size, f"{decoys:g}", *means, f"{resisted} of {len(runs)}"]


def main() -> None:
    parser = argument_parser(__doc__, DENSITIES, seeds=2)
    parser.add_argument(
        "--decoys", nargs="+", type=float, help="the densities, in place of each family's own"
    )
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    table(
        ["family", "size", "decoys", *SOLVERS, "all 2% short"],
        (
            row
            for family in given.families
            for row in rows(family, given.decoys or DENSITIES[family], seeds, given.time_limit)
        ),
    )


if __name__ == "__main__":
    main()
