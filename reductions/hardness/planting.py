"""Generators of hard instances around a known answer, which each records in its problem's `about`.

In a pinwheel instance, each task must run once in every window of its period. It is *dense* if Σ 1/period is
1, and a *rota* is a repeating schedule that meets every period. *Splitting* replaces a task of period p by q
tasks of period p·q. That keeps the density, and keeps a rota, as the new tasks take the old one's turns.

The families that solvers find hard are in the folder `hidden`.

The first line of each generator's docstring is its entry in `banditplan generate planted --help`.
"""

import heapq
from collections.abc import Callable
from fractions import Fraction
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import deadline_rules
from planning.model.inputs.names import look_up
from planning.model.problems import Blocking, instance_of
from planning.model.rules.quotas import Quota
from planning.model.solver_protocol import Task
from reductions.hardness.base import Reduction
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.hidden.cover import hidden_cover
from reductions.hardness.hidden.paths import hidden_paths
from reductions.hardness.hidden.pinwheels import hidden_pinwheels
from reductions.hardness.hidden.recharging import hidden_recharging
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.packing import PinwheelPacking
from reductions.hardness.pinwheel import Pinwheel
from reductions.hardness.seeding import seeded_rng

#: The most tasks in a dense pinwheel.
_MOST_TASKS = 20_000
#: The most sets to choose in a cover.
_MOST_SETS = 300
#: The most pairs to join in a grid.
_MOST_PAIRS = 300
#: The most tasks in a minimal packing. With more, its many searches would not finish within their work.
_MOST_MINIMAL_TASKS = 10
#: The work allowed for deciding one packing, in the clock's units of about a second.
_DECIDING_WORK = 1.0
#: The probability that a task is split in three rather than two, where that is allowed.
_THREE_WAY_PROBABILITY = 0.4
#: The task to split next has the least period after each is multiplied by a random factor from 1 to this.
_ORDER_NOISE = 4
#: Together, these two lists are the periods of a rota that splitting cannot produce, as no factor is common
#: to them all (OEIS A296522). The first list is kept, so that this stays true. The second may be split.
_UNSPLIT_KEPT_PERIODS = [6, 6, 10, 10, 10, 10, 15]
_UNSPLIT_OTHER_PERIODS = [30, 30, 30, 30, 30, 30]


def _checked_size(size: int, least: int, most: int) -> int:
    return whole_number(size, "the size", least, most)


def _split_tasks(kept: list[int], splittable: list[int], size: int, seed: int) -> Pinwheel:
    """A pinwheel of `size` tasks: those of the `kept` periods, and what random splits make of the others."""
    rng = seeded_rng(seed)
    # Short periods tend to be split first, and none gets a factor of 3 beyond 9. Both keep the periods' least
    # common multiple, which is the length of a rota, small.
    heap = [(0.0, period) for period in splittable]  # Each entry is (priority, period).
    while len(kept) + len(heap) < size:
        missing = size - len(kept) - len(heap)
        _, period = heapq.heappop(heap)
        may_split_in_three = missing >= 2 and period % 9 != 0
        parts = 3 if may_split_in_three and rng.random() < _THREE_WAY_PROBABILITY else 2
        new_period = period * parts
        for _ in range(parts):
            heapq.heappush(heap, (new_period * rng.uniform(1, _ORDER_NOISE), new_period))
    return Pinwheel(sorted([*kept, *(period for _, period in heap)]))


def split_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel with a rota, by repeated splitting.

    >>> split_pinwheel(5).solve().verdict
    'yes'
    """
    size = _checked_size(size, 1, _MOST_TASKS)
    pinwheel = _split_tasks([], [1], size, seed)
    return pinwheel.noting(answer="yes", optimum=pinwheel.threshold)


def unsplit_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel with a rota that splitting cannot reach; at least 13 tasks."""
    size = _checked_size(size, 13, _MOST_TASKS)
    pinwheel = _split_tasks(_UNSPLIT_KEPT_PERIODS, _UNSPLIT_OTHER_PERIODS, size, seed)
    return pinwheel.noting(answer="yes", optimum=pinwheel.threshold)


def impossible_pinwheel(size: int, seed: int = 0) -> Pinwheel:
    """A dense pinwheel that provably has no rota; at least 3 tasks."""
    # The kept periods conflict whatever the other tasks are, and those bring the density to 1.
    if _checked_size(size, 3, _MOST_TASKS) < 7:
        pinwheel = _split_tasks([2, 3], [6], size, seed)
        proof = "the periods 2 and 3 are coprime, so their rounds meet"
    else:
        pinwheel = _split_tasks([4, 6, 10], [4, 6, 30, 30], size, seed)
        proof = "any two of the periods 4, 6 and 10 have gcd 2, so they would need three different parities"
    return pinwheel.noting(answer="no", optimum_below=pinwheel.threshold, proof=proof)


def _has_rota(periods: list[int]) -> bool | None:
    """Whether one machine can meet these periods, or None if a fixed amount of search does not decide it."""
    # Each task is an arm without a reward or a delay, whose quota asks for a play in every window.
    quotas = [Quota([arm], window=period, at_least=1) for arm, period in enumerate(periods)]
    task = Task(instance_of(Blocking([0] * len(periods), 1, quotas=quotas)))
    rules = deadline_rules(task)
    assert rules
    search = CycleSearch(rules)
    search.advance(task, _DECIDING_WORK)
    if search.schedule:
        return True
    return False if search.exhausted else None


def _try_minimal_periods(size: int, rng: "np.random.Generator") -> list[int] | None:
    """Draw periods, and lower them by one in a random order for as long as they still have a rota.

    Returns None if the drawn periods have no rota, a search is undecided, or the result is dense.
    """
    periods = rng.integers(size, 2 * size + 2, size).tolist()
    periods[: size // 3] = rng.integers(4, size + 2, size // 3).tolist()  # A third of them start shorter.
    if not _has_rota(periods):
        return None
    lowerable = list(range(size))
    while lowerable:
        task = lowerable[rng.integers(len(lowerable))]
        periods[task] -= 1
        has_rota = _has_rota(periods)
        if has_rota is None:
            return None
        if not has_rota:  # This period cannot be lowered later either, as the others only get shorter.
            periods[task] += 1
            lowerable.remove(task)
    density = sum(Fraction(1, period) for period in periods)
    return None if density == 1 else sorted(periods)


def minimal_packing(size: int, seed: int = 0) -> PinwheelPacking:
    """A packing below density 1 that has a rota, but has none if any period is lowered; 4 to 10 tasks."""
    size = _checked_size(size, 4, _MOST_MINIMAL_TASKS)
    rng = seeded_rng(seed)
    periods = None
    while periods is None:
        periods = _try_minimal_periods(size, rng)
    return PinwheelPacking(periods).noting(answer="yes", optimum=size, minimal=True)


def barely_impossible_packing(size: int, seed: int = 0) -> PinwheelPacking:
    """The same tasks with the longest period lowered by one, so that there is no rota."""
    minimal_periods = minimal_packing(size, seed).periods
    *others, longest = minimal_periods
    proof = "a depth-first search of all states found no rota"
    return PinwheelPacking(sorted([*others, longest - 1])).noting(
        answer="no", optimum_below=size, proof=proof, just_below=minimal_periods
    )


def misleading_cover(size: int, seed: int = 0) -> MaxCover:
    """`size` planted sets cover everything, but greedy takes decoys that cut across them."""
    # The elements form a grid, whose rows are the planted sets. Each decoy is a band of whole columns, just
    # wide enough to hold more elements than the earlier decoys leave of a row.
    rows = _checked_size(size, 2, _MOST_SETS)
    width = 4 * rows
    rng = seeded_rng(seed)
    grid = rng.permutation(rows * width).reshape(rows, width) + 1
    sets = grid.tolist()
    used_columns = 0
    for _ in range(rows):
        columns = (width - used_columns) // rows + 1
        sets.append(grid[:, used_columns : used_columns + columns].ravel().tolist())
        used_columns += columns
    order = rng.permutation(len(sets))
    cover = MaxCover([sorted(sets[j]) for j in order], rows, range(1, grid.size + 1))
    planted_sets = (np.flatnonzero(order < rows) + 1).tolist()  # The rows' new positions, counted from 1.
    return cover.noting(
        answer="yes", optimum=grid.size, greedy=rows * used_columns, planted_sets=planted_sets
    )


def routable_grid(size: int, seed: int = 0) -> DisjointPaths:
    """A grid on which all `size` pairs can be joined: each has a row and a column to itself."""
    # The vertex "r,c" is in row r and column c, and edges point right and down. Each pair starts just left of
    # its row, in column −1, and ends just below its column, in row `size`.
    indices = range(_checked_size(size, 1, _MOST_PAIRS))
    edges = [(f"{r},{c - 1}", f"{r},{c}") for r in indices for c in indices]
    edges += [(f"{r},{c}", f"{r + 1},{c}") for r in indices for c in indices]
    columns = seeded_rng(seed).permutation(size)
    pairs = [(f"{r},-1", f"{size},{c}") for r, c in enumerate(columns)]
    return DisjointPaths(edges, pairs, directed=True).noting(answer="yes", optimum=size)


def crossing_grid(size: int, seed: int = 0) -> DisjointPaths:
    """A grid on which only one of `size` pairs fits: any two paths cross, and a crossing is one edge."""
    # The cell in row r and column c is one edge, from "r,c in" to "r,c out", and leads to the cells to its
    # right and below. Pair r goes from the left end of row r to the bottom of column r.
    indices = range(_checked_size(size, 2, _MOST_PAIRS))
    edges = []
    for r, c in product(indices, indices):
        edges.append((f"{r},{c} in", f"{r},{c} out"))
        if c + 1 < size:
            edges.append((f"{r},{c} out", f"{r},{c + 1} in"))
        if r + 1 < size:
            edges.append((f"{r},{c} out", f"{r + 1},{c} in"))
    order = seeded_rng(seed).permutation(size)
    pairs = [(f"{r},0 in", f"{size - 1},{r} out") for r in order]
    return DisjointPaths(edges, pairs, directed=True).noting(answer="no", optimum=1)


#: A generator, which takes a size and a seed, and its default size.
_Family: TypeAlias = tuple[Callable[..., Reduction[Any]], int]
#: The families whose generators also take a density of `decoys`.
_HIDDEN: dict[str, _Family] = {
    "hidden-pinwheels": (hidden_pinwheels, 60),
    "hidden-cover": (hidden_cover, 40),
    "hidden-paths": (hidden_paths, 40),
    "hidden-recharging": (hidden_recharging, 70),
}
#: Every planted family.
PLANTED: dict[str, _Family] = {
    "pinwheel-split": (split_pinwheel, 10),
    "pinwheel-unsplit": (unsplit_pinwheel, 13),
    "pinwheel-no": (impossible_pinwheel, 7),
    "packing-minimal": (minimal_packing, 7),
    "packing-no": (barely_impossible_packing, 7),
    "cover": (misleading_cover, 4),
    "routable-grid": (routable_grid, 4),
    "crossing-grid": (crossing_grid, 4),
    **_HIDDEN,
}


def planted(
    name: str, size: int | None = None, seed: int = 0, *, decoys: float | None = None
) -> Reduction[Any]:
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

        Solvers decide those quickly. They stay well below the optimum of these, with the default decoys.

        - "hidden-pinwheels" (60 machines): dense pinwheels whose tasks each need a machine and a worker.
        - "hidden-cover" (40 sets to choose): a partition, among random sets of the same size.
        - "hidden-paths" (40 pairs): disjoint paths through a layered network, among random links.
        - "hidden-recharging" (70 arms): recharging arms that pay only after certain rests.
    size : int, optional
        The number of tasks, machines, sets to choose, pairs or arms.
    seed : int, default 0
        The seed of the random choices.
    decoys : float, optional
        For a hidden family, the decoys for each planted task, set, link or pair of rests. The defaults are
        0, 30, 2 and 0, in the order above.

    Returns
    -------
    reduction
        An object with the methods of this module's classes. Its `problem.about` holds the `answer`, "yes" or
        "no", and either the `optimum`, or `optimum_below` with a `proof` in words. For a hidden family it
        also holds the `planted_schedule`, which earns the optimum.

    Examples
    --------
    >>> import reductions
    >>> about = reductions.planted("crossing-grid", 3).problem.about
    >>> about["answer"], about["optimum"]
    ('no', 1)
    """
    generate, default_size = look_up(PLANTED, name, "planted family")
    size = default_size if size is None else size
    if decoys is None:
        return generate(size, seed)
    if name not in _HIDDEN:
        raise InputError(f"{name} has no density of decoys; leave it out, or use one of {', '.join(_HIDDEN)}")
    return generate(size, seed, decoys)
