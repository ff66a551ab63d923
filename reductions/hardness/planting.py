"""Hard instances of any size whose answer is known, and recorded in `about`."""

import heapq
from collections.abc import Callable
from fractions import Fraction
from itertools import count, product
from typing import Any

import numpy as np

from banditplan_base.checks import whole_number
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import deadline_rules
from planning.model.inputs.names import look_up
from planning.model.problems import Blocking, instance_of
from planning.model.rules.quotas import Quota
from planning.model.solver_protocol import Task
from reductions.hardness.base import Reduction
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.packing import PinwheelPacking
from reductions.hardness.pinwheel import Pinwheel

_MOST_TASKS, _MOST_SETS, _MOST_PAIRS = 20_000, 300, 300
#: Every step down to a minimal packing is decided within this much work, which limits the tasks.
_DECIDING_WORK, _MOST_MINIMAL = 1.0, 10
#: The moduli of an exact cover that repeated splitting cannot reach: they share no factor (OEIS A296522).
_UNSPLIT_COVER = [6] * 2 + [10] * 4 + [15] + [30] * 6


def _split(fixed: list[int], periods: list[int], size: int, seed: int) -> Pinwheel:
    """Replace a task of period p by q tasks of period p·q, until there are `size`. A rota survives that."""
    rng, heap = (
        np.random.default_rng(whole_number(seed, "the seed", least=0)),
        [(0.0, period) for period in periods],
    )
    while (missing := size - len(fixed) - len(heap)) > 0:
        period = heapq.heappop(heap)[1]
        # Few odd factors, and short periods first, keep the common multiple small.
        parts = 3 if missing > 1 and period % 9 and rng.random() < 0.4 else 2
        for _ in range(parts):
            heapq.heappush(heap, (period * parts * rng.uniform(1, 4), period * parts))
    return Pinwheel(sorted([*fixed, *(period for _, period in heap)]))


def _size(size: int, least: int, most: int) -> int:
    return whole_number(size, "the size", least, most)


def split_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel with a rota, by repeated splitting.

    >>> split_pinwheel(5).solve().verdict
    'yes'
    """
    found = _split([], [1], _size(size, 1, _MOST_TASKS), seed)
    return found.noting(answer="yes", optimum=found.threshold)


def unsplit_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel with a rota that splitting cannot reach; at least 13 tasks."""
    found = _split(_UNSPLIT_COVER[:7], _UNSPLIT_COVER[7:], _size(size, 13, _MOST_TASKS), seed)
    return found.noting(answer="yes", optimum=found.threshold)


def impossible_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel that provably has no rota; at least 3 tasks."""
    if _size(size, 3, _MOST_TASKS) < 7:
        found = _split([2, 3], [6], size, seed)
        proof = "the periods 2 and 3 are coprime, so their rounds meet"
    else:
        found = _split([4, 6, 10], [4, 6, 30, 30], size, seed)
        proof = "any two of the periods 4, 6 and 10 have gcd 2, so they would need three different parities"
    return found.noting(answer="no", optimum_below=found.threshold, proof=proof)


def _packs(periods: list[int]) -> bool | None:
    """None if a fixed amount of work does not say."""
    quotas = [Quota([j], window=a, at_least=1) for j, a in enumerate(periods)]
    task = Task(instance_of(Blocking([0] * len(periods), 1, quotas=quotas)))
    rules = deadline_rules(task)
    assert rules
    search = CycleSearch(rules)
    search.advance(task, _DECIDING_WORK)
    return True if search.schedule else False if search.exhausted else None


def _minimal_periods(size: int, rng: "np.random.Generator") -> list[int] | None:
    """Periods are lowered by one, in a random order, for as long as the tasks can still be packed."""
    periods = rng.integers(size, 2 * size + 2, size).tolist()
    periods[: size // 3] = rng.integers(4, size + 2, size // 3).tolist()
    lowerable = list(range(size)) if _packs(periods) else None
    while lowerable:
        task = lowerable[rng.integers(len(lowerable))]
        periods[task] -= 1
        if (packs := _packs(periods)) is None:
            return None
        if not packs:  # Nor can it be lowered later, when the others are lower.
            periods[task] += 1
            lowerable.remove(task)
    return None if lowerable is None or sum(Fraction(1, a) for a in periods) == 1 else sorted(periods)


def minimal_packing(size: int, seed: int = 0) -> PinwheelPacking:
    """A packing below density 1 that has a rota, but has none if any period is lowered; 4 to 10 tasks."""
    size, rng = _size(size, 4, _MOST_MINIMAL), np.random.default_rng(whole_number(seed, "the seed", least=0))
    periods = next(filter(None, (_minimal_periods(size, rng) for _ in count())))
    return PinwheelPacking(periods).noting(answer="yes", optimum=size, minimal=True)


def barely_impossible_packing(size: int, seed: int = 0) -> PinwheelPacking:
    """The same tasks with the longest period lowered by one, so that there is no rota."""
    *others, longest = above = minimal_packing(size, seed).periods
    proof = "a depth-first search of all states found no rota"
    return PinwheelPacking(sorted([*others, longest - 1])).noting(
        answer="no", optimum_below=size, proof=proof, just_below=above
    )


def misleading_cover(size: int, seed: int = 0) -> MaxCover:
    """`size` planted sets cover everything, but greedy takes decoys that cut across them."""
    rows, width = _size(size, 2, _MOST_SETS), 4 * size
    rng = np.random.default_rng(whole_number(seed, "the seed", least=0))
    grid = rng.permutation(rows * width).reshape(rows, width) + 1
    sets, used = grid.tolist(), 0
    for _ in range(rows):  # Each decoy is just larger than what is left of a planted set.
        columns = (width - used) // rows + 1
        sets.append(grid[:, used : used + columns].ravel().tolist())
        used += columns
    order = rng.permutation(len(sets))
    found = MaxCover([sorted(sets[j]) for j in order], rows, range(1, grid.size + 1))
    planted = (np.flatnonzero(order < rows) + 1).tolist()
    return found.noting(answer="yes", optimum=grid.size, greedy=rows * used, planted_sets=planted)


def routable_grid(size: int, seed: int = 0) -> DisjointPaths:
    """A grid on which all `size` pairs can be joined: each has a row and a column to itself."""
    lines = range(_size(size, 1, _MOST_PAIRS))
    edges = [(f"{r},{c - 1}", f"{r},{c}") for r in lines for c in lines]
    edges += [(f"{r},{c}", f"{r + 1},{c}") for r in lines for c in lines]
    columns = np.random.default_rng(whole_number(seed, "the seed", least=0)).permutation(size)
    pairs = [(f"{r},-1", f"{size},{c}") for r, c in enumerate(columns)]
    return DisjointPaths(edges, pairs, directed=True).noting(answer="yes", optimum=size)


def crossing_grid(size: int, seed: int = 0) -> DisjointPaths:
    """A grid on which only one of `size` pairs fits: any two paths cross, and a crossing is one edge."""
    lines = range(_size(size, 2, _MOST_PAIRS))
    edges = []
    for r, c in product(lines, lines):
        edges += [(f"{r},{c} in", f"{r},{c} out")]
        edges += [(f"{r},{c} out", f"{r},{c + 1} in")] * (c + 1 < size)
        edges += [(f"{r},{c} out", f"{r + 1},{c} in")] * (r + 1 < size)
    order = np.random.default_rng(whole_number(seed, "the seed", least=0)).permutation(size)
    pairs = [(f"{r},0 in", f"{size - 1},{r} out") for r in order]
    return DisjointPaths(edges, pairs, directed=True).noting(answer="no", optimum=1)


#: Name: (generator, default size).
PLANTED: dict[str, tuple[Callable[[int, int], Reduction[Any]], int]] = {
    "pinwheel-split": (split_pinwheel, 10),
    "pinwheel-unsplit": (unsplit_pinwheel, 13),
    "pinwheel-no": (impossible_pinwheel, 7),
    "packing-minimal": (minimal_packing, 7),
    "packing-no": (barely_impossible_packing, 7),
    "cover": (misleading_cover, 4),
    "routable-grid": (routable_grid, 4),
    "crossing-grid": (crossing_grid, 4),
}


def planted(name: str, size: int | None = None, seed: int = 0) -> Reduction[Any]:
    """Make a hard instance around an answer that is known.

    Parameters
    ----------
    name : str
        One of these families. Each is followed by its default size.

        - "pinwheel-split" (10 tasks): a pinwheel of density 1 that has a rota, made by splitting tasks.
        - "pinwheel-unsplit" (13 tasks, or more): one with a rota that splitting cannot reach (OEIS A296522).
        - "pinwheel-no" (7 tasks): one that provably has no rota.
        - "packing-minimal" (7 tasks): 4 to 10 tasks that can be packed, but not if any period is lowered.
          Ten can take 20 s to make.
        - "packing-no" (7 tasks): the same, with the longest period lowered by one.
        - "cover" (4 sets to choose): a full cover, beside decoys that greedy prefers.
        - "routable-grid", "crossing-grid" (4 pairs): a grid on which all pairs can be joined, or only one.
    size : int, optional
        The number of tasks, of sets to choose, or of pairs.
    seed : int, default 0
        The seed of the random choices.

    Returns
    -------
    reduction
        An object of one of this module's classes. Its `problem.about` holds the `answer`, "yes" or "no", and
        either the `optimum`, or `optimum_below` with a `proof` in words.

    Examples
    --------
    >>> import reductions
    >>> about = reductions.planted("crossing-grid", 3).problem.about
    >>> about["answer"], about["optimum"]
    ('no', 1)
    """
    build, default = look_up(PLANTED, name, "planted family")
    return build(default if size is None else size, seed)
