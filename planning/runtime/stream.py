"""Random numbers for compiled code (SplitMix64). A stream is one word, so it copies and pickles."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from banditplan_base.jit import inlined

Stream: TypeAlias = NDArray[np.uint64]
#: 2^64 over the golden ratio, as a signed word. A product with it has well-mixed high bits.
HASH_MULTIPLIER = -0x61C8864680B583EB


def new_stream(*seeds: int, count: int = 1) -> Stream:
    """`count` streams of their own for each tuple of seeds."""
    return cast(Stream, np.random.SeedSequence([len(seeds), *seeds]).generate_state(count, np.uint64))


def substreams(seeds: Sequence[int], purpose: int, count: int = 1) -> Stream:
    """count × seeds streams for one purpose. A column depends on its own seed alone."""
    own = np.array([seed % 2**64 for seed in seeds], np.uint64)
    return cast(Stream, _mixed(_mixed(own) + new_stream(purpose, count=count)[:, None]))


def _mixed(x: Any) -> Any:
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


_mix = inlined(_mixed)


@inlined
def uniform(streams: Stream, which: int) -> float:
    """The next number in [0, 1) from one of the streams."""
    x = streams[which] + np.uint64(0x9E3779B97F4A7C15)
    streams[which] = x
    return float(np.int64(_mix(x) >> np.uint64(11)) * 2.0**-53)


@inlined
def normal(streams: Stream, which: int) -> float:
    """The next standard normal number."""
    radius = math.sqrt(-2 * math.log(1 - uniform(streams, which)))
    return radius * math.cos(2 * math.pi * uniform(streams, which))


def hash_keys(size: int) -> Ints:
    """A fixed odd multiplier per arm; the sum of multiplier × age identifies a state in a heuristic."""
    return np.random.default_rng(0).integers(0, 2**63, size) | 1
