"""What an easy and a hard suite hold, and how each of their instances is made with its answer.

A suite has every planted family whose answer is yes, at several sizes. The others have no schedule that
reaches a bound, so nothing could be scored against them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from planning.model.problems import Problem
from reductions.hardness.base import Reduction
from reductions.hardness.planting import planted


@dataclass(frozen=True)
class Entry:
    """One instance of a suite, but for its seed. `options` are further arguments of `planted`."""

    family: str
    size: int
    options: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Planted:
    """An instance with its answer."""

    #: The instance as `generate planted` prints it. Its `about` gives the answer away.
    problem: Problem
    #: The number of rounds, or None for the long run.
    horizon: int | None
    #: The most that a schedule earns: a total over the horizon, or a mean per round in the long run.
    optimum: float
    #: The arms of each round of a schedule that earns the optimum. In the long run it is a cycle.
    schedule: list[list[str]]


def _entries(family: str, sizes: tuple[int, ...], **options: float) -> tuple[Entry, ...]:
    return tuple(Entry(family, size, options) for size in sizes)


#: These families are easy at any size, so both levels hold the same few small ones.
_IN_BOTH_LEVELS = (
    *_entries("pinwheel-split", (10, 20)),
    *_entries("pinwheel-unsplit", (13, 18)),
    *_entries("packing-minimal", (5, 6)),
    *_entries("cover", (3, 5)),
    *_entries("routable-grid", (3, 5)),
)
#: The instances of each level's suite. `python -m benchmarks.hard_suite.table` shows how solvers fare.
LEVELS: Mapping[str, tuple[Entry, ...]] = {
    "easy": (
        *_IN_BOTH_LEVELS,
        *_entries("hidden-pinwheels", (1, 2, 3), decoys=1),
        *_entries("hidden-cover", (5, 10, 15), decoys=2),
        *_entries("hidden-paths", (3, 4, 5), decoys=1),
        *_entries("hidden-recharging", (4, 6, 8), decoys=2),
    ),
    "hard": (
        *_IN_BOTH_LEVELS,
        *_entries("hidden-pinwheels", (60, 80, 100), decoys=0),
        *_entries("hidden-cover", (40, 45, 50), decoys=30),
        *_entries("hidden-paths", (40, 45, 50), decoys=2),
        *_entries("hidden-recharging", (70, 85, 100), decoys=0),
    ),
}


def _optimal_schedule(reduction: Reduction[Any]) -> list[list[str]]:
    """The planted schedule. A family that does not record its answer is small enough to be solved."""
    about = reduction.problem.about
    if "planted_schedule" in about:
        return list(about["planted_schedule"])
    if "planted_sets" in about:
        return reduction.to_schedule([number - 1 for number in about["planted_sets"]])
    answer = reduction.solve()
    assert answer.verdict == "yes"
    return reduction.to_schedule(answer.solution)


def plant(entry: Entry, seed: int) -> Planted:
    """Make an entry's instance for this seed, with its optimum and a schedule that earns it."""
    reduction = planted(entry.family, entry.size, seed, **entry.options)
    schedule = _optimal_schedule(reduction)
    return Planted(reduction.problem, reduction.horizon, reduction.problem.about["optimum"], schedule)
