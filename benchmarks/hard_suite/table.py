"""Where greedy, `auto`, HiGHS and CP-SAT stand on the hard and the easy suite.

The seeds take a family's sizes in turn, from the least. A cell is the mean share of the optimum, and in
brackets the number of seeds on which the solver is at least 2% short. This takes about 11 minutes.
"""

from collections.abc import Iterator
from statistics import mean

from benchmarks.hard_suite.contest import SHORT, SOLVERS, argument_parser, shares, warm_up
from benchmarks.measuring import table
from reductions.hardness.levels import LEVELS


def cell(runs: list[dict[str, float]], solver: str) -> str:
    if solver not in runs[0]:
        return "no model"
    found = [run[solver] for run in runs]
    return f"{mean(found):.1%} ({sum(share <= SHORT for share in found)})"


def rows(level: str, families: list[str], seeds: range, seconds: float) -> Iterator[list[str]]:
    for family in families:
        entries = [entry for entry in LEVELS[level] if entry.family == family]
        warm_up(entries[0])
        runs = [shares(entries[seed % len(entries)], seed, seconds) for seed in seeds]
        yield [f"`{family}`", *(cell(runs, solver) for solver in SOLVERS)]


def main() -> None:
    parser = argument_parser(__doc__, dict.fromkeys(entry.family for entry in LEVELS["hard"]), seeds=4)
    parser.add_argument("--levels", nargs="+", choices=list(LEVELS), default=["hard", "easy"])
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for level in given.levels:
        print(f"The {level} suite, with {len(seeds)} seeds and {given.time_limit:g} s for each solver:\n")
        table(["family", *SOLVERS], rows(level, given.families, seeds, given.time_limit))


if __name__ == "__main__":
    main()
