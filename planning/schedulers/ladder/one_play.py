"""The choice of a cycle for one play a round. It needs no chance.

Given a *base* β, an arm's rung is the least β·2^j, for a whole j, that reaches its target. Only the ratios of
the rungs matter, so taking each target as the base gives every ladder of some arms. A *family* is those
ladders, with one way of treating the LP's irregular arm. A cycle's *score* is its credits per round. The rule
plays the cycle with the highest score in any family.

Every target is split exactly into a mantissa and a power of two. So whether a rung reaches a target is a
comparison of two mantissas, with no rounding, and one sort gives the scores of all the bases.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.schedulers.ladder.cycles import Cycle
from planning.schedulers.ladder.demands import Demands, IrregularAge, Solution


class Family(NamedTuple):
    """The ladders of some arms, each perhaps with one more arm added to it."""

    demands: Demands
    #: An arm that is played in all the idle rounds.
    filler: Demands | None = None
    #: An arm that is inserted between the ladder's rounds, at exactly its age.
    inserted: Demands | None = None

    def scores(self) -> tuple[Floats, Floats]:
        """The mantissas of the bases that give different ladders, and each one's score."""
        mantissas, exponents = np.frexp(self.demands.targets)
        order = np.argsort(mantissas)
        mantissas = mantissas[order]
        # An arm's cells are in proportion to its weight if the base's mantissa reaches its own, and otherwise
        # to half its weight. The weights are powers of two, so their sums are exact.
        weights = np.ldexp(1.0, -exponents[order])
        credits = np.cumsum(self.demands.credits[order] * weights)
        credits = (credits + credits[-1]) / 2
        used_cells = np.cumsum(weights)
        used_cells = (used_cells + used_cells[-1]) / 2
        needed_cells = np.maximum.accumulate(self.demands.ages[order] * weights)
        sizes = np.maximum(used_cells, np.maximum(needed_cells, needed_cells[-1] / 2))

        if self.filler:
            credits += self.filler.credits[0] * (sizes - used_cells)
        scores = credits / sizes
        if self.inserted:
            scores += (self.inserted.credits[0] - scores) / self.inserted.ages[0]
        # A base reaches all the arms that share its mantissa, so only the last of them gives a true score.
        is_last = np.append(mantissas[1:] > mantissas[:-1], True)
        return mantissas[is_last], scores[is_last]

    def cycle(self, base: float) -> Cycle:
        """The cycle of the base with this mantissa."""
        mantissas, exponents = np.frexp(self.demands.targets)
        ladder = Cycle.ladder(self.demands, exponents.astype(np.int64) + (mantissas > base))
        if self.filler:
            return ladder.filled_with(self.filler)
        if self.inserted:
            return ladder.with_inserted(self.inserted)
        return ladder


def _irregular_target(irregular: IrregularAge, regular: Demands) -> float:
    """The target of an irregular arm that has one age."""
    # A tiny rate would make a long cycle. Capping the target loses nothing, if the arm may be left out.
    target = 1 / irregular.rate
    longest_age = int(regular.ages.max(initial=irregular.age))
    if target >= longest_age:
        return longest_age
    # The rate has a rounding error, which must not decide whether another arm's rung reaches this target.
    rungs = np.ldexp(regular.targets, np.rint(np.log2(target / regular.targets)).astype(np.int32))
    tied_rungs = rungs[np.abs(rungs - target) <= tolerances.TIED_RUNG * target]
    return float(max(irregular.age, tied_rungs.max() if len(tied_rungs) else target))


def families(solution: Solution) -> list[Family]:
    """The families of cycles among which the theorems promise a good one."""
    regular, irregular = solution
    if not irregular:
        found = [Family(regular)]
    elif len(irregular) == 1:
        (only,) = irregular
        found = [Family(regular), Family(regular.joined(only.demand(_irregular_target(only, regular))))]
    else:
        early, late = irregular
        found = [Family(regular.joined(late.demand()))]
        if early.age > 1:
            found.append(Family(regular.joined(early.demand())))
        else:
            found.append(Family(early.demand()))
            found.append(Family(regular, filler=early.demand()))
            found.append(Family(regular, inserted=late.demand()))
    return [family for family in found if len(family.demands.arms)]


def best_cycle(solution: Solution) -> Cycle | None:
    """The cycle with the highest score, or None if the solution plays no arm. No other cycle is built."""
    finalists = []
    for family in families(solution):
        bases, scores = family.scores()
        finalists.append((scores.max(), family, bases[scores.argmax()]))
    if not finalists:
        return None
    _, family, base = max(finalists, key=lambda finalist: finalist[0])
    return family.cycle(base)
