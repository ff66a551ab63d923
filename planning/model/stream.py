"""Random numbers for compiled code (SplitMix64). A stream is one word, so it copies and pickles."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from relaxations.arrays import Ints
from relaxations.compiled import inlined

Stream: TypeAlias = NDArray[np.uint64]


def new_stream(*seeds: int) -> Stream:
    """A stream of its own for each tuple of seeds."""
    return np.random.SeedSequence([len(seeds), *seeds]).generate_state(1, np.uint64)


@inlined
def uniform(stream: Stream) -> float:
    """The next number in [0, 1)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    x = stream[0]
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((x ^ x >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53)


def hash_keys(size: int) -> Ints:
    """A fixed odd multiplier per arm; the sum of multiplier × age identifies a state in a heuristic."""
    return np.random.default_rng(0).integers(0, 2**63, size) | 1
