"""The random cycles for k plays a round, where k is 2 or more.

A doubling of the period is divided into t *steps*, and a *shift* U is drawn uniformly from [0, 1). Each
regular arm's target is rounded up to a rung 2^((z + U)/t), with z whole. Arms with the same z mod t form a
*class*, in which the rungs differ by powers of two. A class is packed into *streams*, which are ladders whose
*load*, the sum of 1/rung, is at most 1. The irregular arm may have a stream of its own. Every stream starts
at a random round and offers its arms, and each round plays the best k offers.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from banditplan_base import tolerances
from planning.schedulers.ladder.cycles import Cycle
from planning.schedulers.ladder.demands import Demands, Solution
from planning.schedulers.ladder.guarantee import best_steps

#: A probability distribution, as pairs of a probability and some streams.
StreamDistribution = list[tuple[float, list[Cycle]]]

#: The outcomes of the shift are listed only if no target is above this, as their number grows with it.
_MAX_LISTED_TARGET = 64
#: They are listed only if there are at most this many regular arms.
_MAX_LISTED_ARMS = 64


def pack_streams(demands: Demands, steps: int, shift: float) -> list[Cycle]:
    """Pack each class by rising rung, and open a new stream whenever the next arm does not fit."""
    rung_numbers = np.ceil(steps * np.log2(demands.targets) - shift).astype(np.int64)
    levels, classes = np.divmod(rung_numbers, steps)
    order = np.lexsort((levels, classes))
    demands, rung_numbers, levels = demands.take(order), rung_numbers[order], levels[order]

    # A stream is a run of arms in this order. Its load is `cells` divided by the rung of its last arm.
    firsts: list[int] = []
    cells = 0
    previous = None
    rung_firsts = np.flatnonzero(np.diff(rung_numbers, prepend=-1)).tolist()
    for first, stop in pairwise([*rung_firsts, len(order)]):
        number = int(rung_numbers[first])
        capacity = math.floor(2 ** ((number + shift) / steps))
        if previous is not None and (number - previous) % steps == 0:
            cells <<= (number - previous) // steps
        else:
            cells = capacity  # No stream of this class is open yet.
        previous = number
        new_firsts = range(first + max(0, capacity - cells), stop, capacity)
        cells = stop - new_firsts[-1] if new_firsts else cells + stop - first
        firsts.extend(new_firsts)
    runs = [slice(first, stop) for first, stop in pairwise([*firsts, len(order)])]
    return [Cycle.ladder(demands.take(run), levels[run]) for run in runs]


@dataclass(frozen=True, eq=False)
class RandomStreams:
    """The distribution of the streams that round one group's solution."""

    solution: Solution
    k: int

    def _irregular_options(self) -> StreamDistribution:
        """The irregular arm takes an age as its period with the chance age × rate, or has no stream."""
        options = [(at.age * at.rate, [Cycle.alone(at.demand())]) for at in self.solution.irregular]
        unplayed = 1 - sum(probability for probability, _ in options)
        if unplayed > tolerances.ZERO_PROBABILITY:
            options.append((unplayed, []))
        return options

    def draw(self, rng: np.random.Generator) -> list[Cycle]:
        """Draw the shift, the irregular arm's period, and each stream's start."""
        streams = pack_streams(self.solution.regular, best_steps(self.k), rng.random())
        options = self._irregular_options()
        chances = np.array([probability for probability, _ in options])
        streams += options[rng.choice(len(options), p=chances / chances.sum())][1]
        return [replace(stream, start=int(rng.integers(stream.size))) for stream in streams]

    @cached_property
    def before_starts(self) -> StreamDistribution | None:
        """Every set of streams that can be drawn, with all the starts at 0. It is None if there are many."""
        regular = self.solution.regular
        longest = regular.targets.max(initial=1)
        if longest > _MAX_LISTED_TARGET or len(regular.arms) > _MAX_LISTED_ARMS:
            return None
        steps = best_steps(self.k)
        # The streams change only at a shift where a rung passes a target, or a whole number of cells. Numbers
        # with the same mantissa are passed at the same shift.
        mantissas, _ = np.frexp(np.append(regular.targets, np.arange(1, longest * 2 ** (1 / steps) + 1)))
        shifts = np.unique(steps * np.log2(mantissas) % 1).tolist()
        packings: dict[frozenset[bytes], tuple[float, list[Cycle]]] = {}
        for low, high in pairwise([*shifts, 1.0]):
            streams = pack_streams(regular, steps, (low + high) / 2)
            key = frozenset(each.members.arms.tobytes() + each.cell_counts.tobytes() for each in streams)
            probability, streams = packings.get(key, (0.0, streams))
            packings[key] = (probability + high - low, streams)
        return [
            (probability * chance, streams + own_stream)
            for (probability, streams), (chance, own_stream) in product(
                packings.values(), self._irregular_options()
            )
        ]
