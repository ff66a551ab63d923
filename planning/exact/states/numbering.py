"""Packs states into keys, and numbers the keys in order of first appearance.

A state is a tuple of small whole numbers, such as the arms' ages. Its *key* is a row of 64-bit words, in
which each of those numbers has a bit field. The numbering is a hash table with linear probing. Keys are
compared in full, so two states never share a number.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Ints
from banditplan_base.jit import bare_kernel
from planning.runtime.stream import HASH_MULTIPLIER

#: SplitMix64's first mixing multiplier, as a signed word.
_MIXING_MULTIPLIER = -0x40A7B892E31B1A47
#: The bits of a word that can hold fields. The sign bit is left unused.
_BITS_PER_WORD = 63


@bare_kernel
def intern(table: NDArray[np.int32], known: Ints, size: int, keys: Ints, numbers: Ints) -> int:
    """Write the number of each key to `numbers`, and return how many keys are known afterwards.

    The first `size` rows of `known` are the keys seen so far, and new keys are appended to them. The caller
    must have reserved space for those. See `Numbering` for the contents of `table`.
    """
    for j in range(len(keys)):
        hashed = 0
        for word in range(keys.shape[1]):
            hashed = (hashed ^ keys[j, word]) * HASH_MULTIPLIER
            hashed = (hashed ^ (hashed >> 29)) * _MIXING_MULTIPLIER
        # The high bits are the best mixed. The table's length is a power of two, so `&` takes the remainder.
        bucket = (hashed >> 31) & (len(table) - 1)
        while table[bucket]:
            equal = True
            for word in range(keys.shape[1]):
                equal &= known[table[bucket] - 1, word] == keys[j, word]
            if equal:
                break
            bucket = (bucket + 1) & (len(table) - 1)
        if not table[bucket]:
            for word in range(keys.shape[1]):
                known[size, word] = keys[j, word]
            size += 1
            table[bucket] = size
        numbers[j] = table[bucket] - 1
    return size


class Numbering:
    """A growing set of keys, each of `words` words. `keys[i]` is the key with the number i."""

    def __init__(self, words: int) -> None:
        #: The number of distinct keys seen so far.
        self.size = 0
        #: The keys by number, followed by unused rows.
        self.known = np.empty((0, words), np.int64)
        #: The hash table. A bucket holds a key's number plus 1, or 0 if it is empty. At most half are in use.
        self.table = np.zeros(0, np.int32)

    @property
    def keys(self) -> Ints:
        return self.known[: self.size]

    @property
    def peak_bytes(self) -> int:
        """The memory needed during the next growth: the present arrays, and new ones of twice the size."""
        return 3 * (self.known.nbytes + self.table.nbytes)

    def reserve(self, states: int) -> None:
        """Grow the arrays, if necessary, so that they can hold this many keys in all."""
        if states <= len(self.known):
            return
        capacity = 1 << states.bit_length()
        old_keys = self.keys
        self.known = np.empty((capacity, old_keys.shape[1]), np.int64)
        self.table = np.zeros(2 * capacity, np.int32)
        intern(self.table, self.known, 0, old_keys, np.empty(len(old_keys), np.int64))

    def number(self, keys: Ints) -> Ints:
        """Return the number of each key. A key that is new gets the next unused number."""
        self.reserve(self.size + len(keys))
        numbers = np.empty(len(keys), np.int64)
        self.size = intern(self.table, self.known, self.size, keys, numbers)
        return numbers


def key_layout(greatest: Iterable[int]) -> tuple[Ints, Ints, Ints, int]:
    """Lay out a key with one bit field for each entry of `greatest`, wide enough for values up to that entry.

    Returns the arrays `words`, `shifts` and `masks`, and the number of words in a key. Field j is read as
    `(key[words[j]] >> shifts[j]) & masks[j]`.
    """
    fields = []
    word = shift = 0
    for bits in map(int.bit_length, greatest):
        if shift + bits > _BITS_PER_WORD:
            word += 1
            shift = 0
        fields.append((word, shift, (1 << bits) - 1))
        shift += bits
    words, shifts, masks = np.array(fields, np.int64).T.copy()
    return words, shifts, masks, word + 1
