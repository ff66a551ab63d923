"""The ways in which the large neighbourhood search picks a part of a schedule to plan again.

A *cell* is one arm in one round. A *patch* is a set of cells that are freed, which means that an ILP decides
afresh whether to play them. A *shape* is a function that draws a random patch of about `size` cells.

The names of the four shapes seed their random numbers, so renaming one changes the search's answers.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints

#: The name is quoted so that importing this module does not load `numpy.random`.
Generator: TypeAlias = "np.random.Generator"

#: A patch frees at least this many arms, so that they can trade rounds.
_MIN_ARMS = 2
#: `few_arms` draws a length of up to this many typical gaps, and `scattered` of up to half as many.
_MAX_GAPS = 8
#: `few_arms` shortens the length that it draws, so that this many arms fit in the patch.
_FEW_ARMS = 5
#: `scattered` frees at least this many rounds.
_MIN_SCATTERED_ROUNDS = 3
#: `near_lp` adds this to the LP's value in each cell, so that cells where that is 0 are ranked at random too.
_BASE_SCORE = 1e-4


class PatchContext(NamedTuple):
    """What a shape needs to know about the current schedule."""

    n_rounds: int
    #: The arms that are worth freeing. Those that compete for a round are near one another, so a shape takes
    #: arms from the front.
    arms: Ints
    #: The typical number of rounds between two plays of one arm.
    typical_gap: int
    plays_per_round: float
    #: The time-indexed LP's fractional plays by arm and round, if that LP has been solved.
    lp_plays: Floats | None
    cyclic: bool

    def random_start(self, length: int, rng: Generator) -> int:
        """Draw the first round of a patch of this length."""
        if self.cyclic:
            return int(rng.integers(self.n_rounds))
        # The patch's middle is uniform, and a patch that sticks out is pushed back in. With a uniform start,
        # the first and last rounds of the horizon would seldom be covered.
        start = rng.integers(-(length // 2), self.n_rounds - length // 2)
        return int(np.clip(start, 0, self.n_rounds - length))


class Patch(NamedTuple):
    """The cells to plan again. `free[j, t]` says whether the cell of `arms[j]` at `start + t` is one."""

    start: int
    arms: Ints
    free: Bools
    #: Whether every play that the schedule makes in these rounds may be dropped too, whatever its arm.
    frees_current_plays: bool = False


Shape = Callable[[PatchContext, int, Generator], Patch]


def _rectangle(context: PatchContext, size: int, length: int, rng: Generator) -> Patch:
    """A patch of `length` consecutive rounds, with as many arms as make about `size` cells."""
    length = int(np.clip(length, 1, context.n_rounds))
    arms = context.arms[: max(_MIN_ARMS, size // length)]
    return Patch(context.random_start(length, rng), arms, np.ones((len(arms), length), np.bool_))


def window(context: PatchContext, size: int, rng: Generator) -> Patch:
    """Free many arms, for up to about one typical gap. If all arms fit, the patch grows longer."""
    length = int(rng.integers(2, context.typical_gap + 3))
    length_with_all_arms = size // len(context.arms)
    return _rectangle(context, size, max(length, length_with_all_arms), rng)


def few_arms(context: PatchContext, size: int, rng: Generator) -> Patch:
    """Free a few arms, for several typical gaps. If all arms fit, the patch grows longer."""
    length = min(int(rng.uniform(2, _MAX_GAPS) * context.typical_gap), size // _FEW_ARMS)
    length_with_all_arms = size // len(context.arms)
    return _rectangle(context, size, max(length, length_with_all_arms), rng)


def scattered(context: PatchContext, size: int, rng: Generator) -> Patch:
    """Free random rounds within a longer span, so that plays can be swapped between distant rounds."""
    n_free_rounds = min(context.n_rounds, max(_MIN_SCATTERED_ROUNDS, size // len(context.arms)))
    span = int(rng.uniform(1, _MAX_GAPS / 2) * context.typical_gap)
    span = min(context.n_rounds, max(2 * n_free_rounds, span))
    arms = context.arms[: max(_MIN_ARMS, size // n_free_rounds)]
    start = context.random_start(span, rng)
    round_is_free = rng.permutation(span) < n_free_rounds
    return Patch(start, arms, np.tile(round_is_free, (len(arms), 1)))


def near_lp(context: PatchContext, size: int, rng: Generator) -> Patch:
    """In some consecutive rounds, free the schedule's plays and the cells that the LP plays most."""
    assert context.lp_plays is not None
    cells_per_play = rng.uniform(2, 4)
    length = int(np.clip(size / cells_per_play / context.plays_per_round, 1, context.n_rounds))
    start = context.random_start(length, rng)
    lp_plays = context.lp_plays[context.arms, start : start + length]
    scores = (lp_plays + _BASE_SCORE) * rng.lognormal(size=lp_plays.shape)
    lowest_freed_score = np.sort(scores, axis=None)[-min(size, scores.size)]
    return Patch(start, context.arms, scores >= lowest_freed_score, frees_current_plays=True)
