"""How many random pinwheel packings are decided, and how soon."""

import argparse
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import table, timed
from reductions import PinwheelPacking

SECONDS, INSTANCES = 4.0, 100


def drawn(seed: int, lowest: float, highest: float) -> Iterator[list[int]]:
    """6 to 11 tasks, each number as often, with periods from 3 to three times that and a density in range."""
    rng = np.random.default_rng(seed)
    for index in range(INSTANCES):
        tasks, periods = 6 + index % 6, np.ones(1)
        while not lowest <= np.sum(1 / periods) <= highest:
            periods = rng.integers(3, 3 * tasks + 1, tasks)
        yield sorted(periods.tolist())


def rows(seed: int) -> Iterator[tuple[Any, ...]]:
    for periods in ([3, 4, 8], [3, 4, 5, 20, 22, 35]):  # These load the compiled code.
        PinwheelPacking(periods).solve()
    for label, densities in (("0.87 to 0.97", (0.87, 0.97)), ("0.75 to 5/6", (0.75, 5 / 6))):
        runs = [
            timed(partial(PinwheelPacking(periods).solve, SECONDS)) for periods in drawn(seed, *densities)
        ]
        verdicts = Counter(answer.verdict if seconds <= SECONDS else "undecided" for seconds, answer in runs)
        times = np.quantile([seconds for seconds, _ in runs], [0.5, 0.9]).tolist()
        yield label, verdicts["yes"], verdicts["no"], verdicts["undecided"], *times


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws other instances")
    table(("density", "yes", "no", "undecided", "median s", "90% within s"), rows(parser.parse_args().seed))
