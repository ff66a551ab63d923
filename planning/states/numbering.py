"""Numbers for states, in order of first appearance. Keys are compared whole, so nothing rests on a hash."""

import numpy as np
from numpy.typing import NDArray

from relaxations.arrays import Ints
from relaxations.compiled import bare_kernel


@bare_kernel
def _intern(table: NDArray[np.int32], known: Ints, size: int, keys: Ints, numbers: Ints) -> int:
    for j in range(len(keys)):
        mixed = 0
        for word in range(keys.shape[1]):
            mixed = (mixed ^ keys[j, word]) * -0x61C8864680B583EB
            mixed = (mixed ^ mixed >> 29) * -0x40A7B892E31B1A47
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
        self._known = np.empty((0, words), np.int64)
        self._table = np.zeros(0, np.int32)

    @property
    def keys(self) -> Ints:
        return self._known[: self.size]

    @property
    def peak_bytes(self) -> int:
        """The memory in use, with what the next growth would add."""
        return 3 * (self._known.nbytes + self._table.nbytes)

    def number(self, keys: Ints) -> Ints:
        """The number of each key, adding those that are new."""
        if self.size + len(keys) > len(self._known):
            room, old = 1 << (self.size + len(keys)).bit_length(), self.keys
            self._known, self._table = np.empty((room, old.shape[1]), np.int64), np.zeros(2 * room, np.int32)
            _intern(self._table, self._known, 0, old, np.empty(len(old), np.int64))
        numbers = np.empty(len(keys), np.int64)
        self.size = _intern(self._table, self._known, self.size, keys, numbers)
        return numbers
