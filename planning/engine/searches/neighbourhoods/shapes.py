"""The kinds of neighbourhood. Each picks about `size` cells, a cell being one arm in one round."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints

Generator: TypeAlias = "np.random.Generator"

#: Few arms are freed for at most this many of their usual rests, and scattered rounds lie within as many.
_RESTS = 8
#: Added to the LP's plays in each cell, so that those it leaves empty are drawn at random too.
_LEAST_LIKING = 1e-4


class Ground(NamedTuple):
    """What a shape chooses from."""

    rounds: int
    #: The arms worth freeing, in an order in which those that compete are near one another.
    arms: Ints
    #: The usual number of rounds between an arm's plays, and of plays in a round.
    rest: int
    plays: float
    #: The LP's plays by arm and round, if it has been solved.
    wanted: Floats | None
    cyclic: bool

    def start(self, length: int, rng: Generator) -> int:
        """Where to put so many rounds. The two ends of a horizon get their fair share of turns."""
        if self.cyclic:
            return int(rng.integers(self.rounds))
        return int(np.clip(rng.integers(-(length // 2), self.rounds - length // 2), 0, self.rounds - length))


class Patch(NamedTuple):
    """`free` marks cells of `arms`, in rounds from `start` on. With `loose`, every play there is free too."""

    start: int
    arms: Ints
    free: Bools
    loose: bool = False


Shape = Callable[[Ground, int, Generator], Patch]


def _block(ground: Ground, size: int, length: int, rng: Generator) -> Patch:
    length = int(np.clip(length, 1, ground.rounds))
    arms = ground.arms[: max(2, size // length)]
    return Patch(ground.start(length, rng), arms, np.ones((len(arms), length), np.bool_))


def window(ground: Ground, size: int, rng: Generator) -> Patch:
    """Consecutive rounds, with as many of the arms as fit."""
    return _block(ground, size, max(size // len(ground.arms), int(rng.integers(2, ground.rest + 3))), rng)


def few_arms(ground: Ground, size: int, rng: Generator) -> Patch:
    """A few arms, over several of their rests."""
    length = int(rng.uniform(2, _RESTS) * ground.rest)
    return _block(ground, size, max(min(length, size // 5), size // len(ground.arms)), rng)


def scattered(ground: Ground, size: int, rng: Generator) -> Patch:
    """Rounds that need not be neighbours, between which plays can be swapped."""
    count = min(ground.rounds, max(3, size // len(ground.arms)))
    length = min(ground.rounds, max(2 * count, int(rng.uniform(1, _RESTS / 2) * ground.rest)))
    arms = ground.arms[: max(2, size // count)]
    return Patch(ground.start(length, rng), arms, np.tile(rng.permutation(length) < count, (len(arms), 1)))


def near_lp(ground: Ground, size: int, rng: Generator) -> Patch:
    """The cells that the LP likes best, beside all that the schedule plays."""
    assert ground.wanted is not None
    length = int(np.clip(size / rng.uniform(2, 4) / ground.plays, 1, ground.rounds))
    start = ground.start(length, rng)
    liking = ground.wanted[ground.arms, start : start + length]
    liking = (liking + _LEAST_LIKING) * rng.lognormal(size=liking.shape)
    least = np.sort(liking, axis=None)[-min(size, liking.size)]
    return Patch(start, ground.arms, liking >= least, loose=True)
