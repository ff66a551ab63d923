"""A sharper look-ahead for one machine: the rounds that the arms of shortest gap can leave to the others."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from planning.engine.searches.depth_first.play_rules import PlayRules
from planning.runtime.clock import Clock

#: One state's part in one round, for each of its moves.
_CELL_NS = 2.5


class Holes(NamedTuple):
    """The first arms, in state Σ (age − 1) · `strides`, leave at most `most[state, h]` of h + 1 rounds free.

    It is −1 where they cannot go on for ever.
    """

    strides: Ints
    most: NDArray[np.int16]


NO_HOLES = Holes(np.zeros(0, np.int64), np.zeros((0, 0), np.int16))


def holes_of(rules: PlayRules, ahead: int, states: int, clock: Clock) -> Holes:
    """For as many of the first arms as have so many states. The rules must be eager, for one arm a round."""
    count = int(np.count_nonzero(np.cumsum(np.log(rules.cap[:-1])) <= np.log(states)))
    if count < 2:
        return NO_HOLES
    caps = rules.cap[:count]
    strides, size = np.append(1, np.cumprod(caps[:-1])), int(caps.prod())
    ages = np.arange(size) // strides[:, None] % caps[:, None] + 1
    late, older = ages == caps[:, None], np.arange(size) + strides.sum()
    # By move, idle first: the next state, or `size` if an arm would be late.
    after = np.vstack((older, older - ages * strides[:, None]))
    after[late.sum(axis=0) > np.vstack((np.zeros(size), late))] = size
    live, before = np.append(np.ones(size, np.bool_), False), 0
    while before != (before := int(live.sum())):
        live[:size] = live[after].any(axis=0)
        clock.count(_CELL_NS * after.size)
    kept = np.flatnonzero(live)
    after = after[:, kept]
    most = np.full((size, ahead), -1, np.int16)
    last = np.where(live, 0, -2).astype(np.int16)
    for h in range(ahead):
        most[kept, h] = last[kept] = np.maximum(last[after[0]] + 1, last[after[1:]].max(axis=0))
    clock.count(_CELL_NS * after.size * ahead)
    return Holes(strides, most)
