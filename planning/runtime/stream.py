"""Random numbers for compiled code, by SplitMix64 (Steele, Lea and Flood, 2014).

A *stream* is one generator. Its whole state is one 64-bit word, so it is easy to copy and to pickle. A
`Stream` array holds one or more of them. Each draw adds a constant to the word, and scrambles the sum.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from banditplan_base.jit import inlined

Stream: TypeAlias = NDArray[np.uint64]
#: 2^64 divided by the golden ratio, as a signed word. A product with it has well-mixed high bits.
HASH_MULTIPLIER = -0x61C8864680B583EB


def new_stream(*seeds: int, count: int = 1) -> Stream:
    """An array of `count` streams. Different tuples of seeds give independent streams."""
    return cast(Stream, np.random.SeedSequence([len(seeds), *seeds]).generate_state(count, np.uint64))


def substreams(seeds: Sequence[int], purpose: int, count: int = 1) -> Stream:
    """A count × len(seeds) array of streams, in which a column does not depend on the other seeds.

    `purpose` is any number that keeps these streams independent of others made from the same seeds.
    """
    words = np.array([seed % 2**64 for seed in seeds], np.uint64)
    return cast(Stream, _scramble(_scramble(words) + new_stream(purpose, count=count)[:, None]))


def _scramble(x: Any) -> Any:
    """SplitMix64's output function, with its published constants, on a 64-bit word or an array of them."""
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


#: The same function for compiled code. Python cannot call an inlined kernel, so both forms are needed.
_compiled_scramble = inlined(_scramble)


@inlined
def uniform(streams: Stream, which: int) -> float:
    """The next number in [0, 1) from `streams[which]`."""
    word = streams[which] + np.uint64(0x9E3779B97F4A7C15)  # This is SplitMix64's increment.
    streams[which] = word
    # The top 53 bits fill a float's significand.
    return float(np.int64(_compiled_scramble(word) >> np.uint64(11)) * 2.0**-53)


@inlined
def normal(streams: Stream, which: int) -> float:
    """The next standard normal number from `streams[which]`, by the Box–Muller transform."""
    radius = math.sqrt(-2 * math.log(1 - uniform(streams, which)))
    return radius * math.cos(2 * math.pi * uniform(streams, which))


def hash_keys(size: int) -> Ints:
    """Fixed random odd multipliers. Σ multiplier × entry is a hash of a vector of `size` integers."""
    return np.random.default_rng(0).integers(0, 2**63, size) | 1
