"""Numbers for states, in order of first appearance. Keys are compared whole, so nothing rests on a hash."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from banditplan_base.jit import bare_kernel
from planning.runtime.stream import HASH_MULTIPLIER

#: SplitMix64's first mixing multiplier, as a signed word.
_MIXER = -0x40A7B892E31B1A47


@bare_kernel
def intern(table: NDArray[np.int32], known: Ints, size: int, keys: Ints, numbers: Ints) -> int:
    for j in range(len(keys)):
        mixed = 0
        for word in range(keys.shape[1]):
            mixed = (mixed ^ keys[j, word]) * HASH_MULTIPLIER
            mixed = (mixed ^ mixed >> 29) * _MIXER
        at = mixed >> 31 & len(table) - 1
        while table[at]:
            equal = True
            for word in range(keys.shape[1]):
                equal &= known[table[at] - 1, word] == keys[j, word]
            if equal:
                break
            at = at + 1 & len(table) - 1
        if not table[at]:
            for word in range(keys.shape[1]):
                known[size, word] = keys[j, word]
            size += 1
            table[at] = size
        numbers[j] = table[at] - 1
    return size


class Numbering:
    """`keys[i]` is the state with number i."""

    def __init__(self, words: int) -> None:
        self.size = 0
        self.known = np.empty((0, words), np.int64)
        self.table = np.zeros(0, np.int32)

    @property
    def keys(self) -> Ints:
        return self.known[: self.size]

    @property
    def peak_bytes(self) -> int:
        """The memory in use, with what the next growth would add."""
        return 3 * (self.known.nbytes + self.table.nbytes)

    def reserve(self, states: int) -> None:
        """Make room for so many states in all."""
        if states > len(self.known):
            room, old = 1 << states.bit_length(), self.keys
            self.known, self.table = np.empty((room, old.shape[1]), np.int64), np.zeros(2 * room, np.int32)
            intern(self.table, self.known, 0, old, np.empty(len(old), np.int64))

    def number(self, keys: Ints) -> Ints:
        """The number of each key, adding those that are new."""
        self.reserve(self.size + len(keys))
        numbers = np.empty(len(keys), np.int64)
        self.size = intern(self.table, self.known, self.size, keys, numbers)
        return numbers


def key_layout(greatest: Iterable[int]) -> tuple[Ints, Ints, Ints, int]:
    """For numbers up to these: each one's word, shift and mask in a key; and the words of a key."""
    places, word, shift = [], 0, 0
    for bits in map(int.bit_length, greatest):
        if shift + bits > 63:
            word, shift = word + 1, 0
        places.append((word, shift, (1 << bits) - 1))
        shift += bits
    words, shifts, masks = np.array(places, np.int64).T.copy()
    return words, shifts, masks, word + 1
