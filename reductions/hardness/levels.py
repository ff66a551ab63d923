"""What an easy and a hard suite hold, and how each of their instances is made with its answer.

A suite has every planted family whose answer is yes, at several sizes. The others have no schedule that
reaches a bound, so nothing could be scored against them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from planning.model.problems import Problem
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


_WITHOUT_DECOYS = (
    *_entries("pinwheel-split", (10, 20)),
    *_entries("pinwheel-unsplit", (13, 18)),
    *_entries("packing-minimal", (5, 6)),
    *_entries("cover", (3, 5)),
    *_entries("routable-grid", (3, 5)),
)
#: The instances of each level's suite.
LEVELS: Mapping[str, tuple[Entry, ...]] = {"easy": _WITHOUT_DECOYS, "hard": _WITHOUT_DECOYS}


def plant(entry: Entry, seed: int) -> Planted:
    """Make an entry's instance for this seed, with its optimum and a schedule that earns it."""
    reduction = planted(entry.family, entry.size, seed, **entry.options)
    schedule = reduction.to_schedule(reduction.solve().solution)
    return Planted(reduction.problem, reduction.horizon, reduction.problem.about["optimum"], schedule)
