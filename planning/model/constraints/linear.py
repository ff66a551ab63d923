"""The linear matroid: each arm has a vector, and those that a round plays must be linearly independent.

Independence is decided exactly over the rationals, after scaling each vector to whole numbers. The test of a
set uses Python's big integers. The compiled *oracle*, which finds the heaviest independent set, works modulo
several primes whose product exceeds every minor. A nonzero minor is then nonzero modulo one of them, so a set
is independent exactly if it is independent modulo some prime.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from planning.model.constraints.base import Constraint
from planning.model.constraints.sorting import heaviest_first
from planning.model.inputs import containers
from planning.model.inputs.exact_numbers import Amount, exact_float
from planning.model.inputs.fields import amount, check_count, decimal
from planning.model.part import PerArmPart
from planning.runtime.native import HandleContext, Pointer, compiled_oracle

#: The primes are the largest below 2³¹, so that a sum of two products of residues fits in 64 bits.
_LARGEST_PRIME = 2**31 - 1
#: Each of them is greater than 2 to this power.
_BITS_PER_PRIME = 30


def _greedy(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """The oracle (see `planning.runtime.native`): take the heaviest candidates that stay independent.

    It writes their indices to `out`, and returns their number. `ints` holds the dimension, the number of
    primes, the primes, and then each vector modulo each prime.
    """
    width, primes = ints[0], ints[1]
    # For each prime: the chosen vectors after Gaussian elimination, and each one's pivot column. The row
    # after them holds the candidate.
    basis = np.empty((primes, min(count, width) + 1, width), np.int64)
    pivots = np.empty((primes, min(count, width) + 1), np.int64)
    # A prime stays alive while the chosen vectors are independent modulo that prime.
    alive = np.ones(primes, np.bool_)
    size = 0
    for rank in range(heaviest_first(weights, count, out)):
        if size == width:
            break
        j = out[rank]
        independent = False
        for p in range(primes):
            pivots[p, size] = -1
            if not alive[p]:
                continue
            prime = ints[2 + p]
            row = basis[p, size]
            for c in range(width):
                row[c] = ints[2 + primes + (arms[j] * primes + p) * width + c]
            for r in range(size):
                # Clear the candidate's entry in row r's pivot column, without dividing.
                entry, pivot = row[pivots[p, r]], basis[p, r, pivots[p, r]]
                if entry:
                    for c in range(width):
                        row[c] = (row[c] * pivot + (prime - entry) * basis[p, r, c]) % prime
            for c in range(width):
                if row[c]:
                    pivots[p, size] = c
                    independent = True
        if independent:
            for p in range(primes):
                alive[p] = pivots[p, size] >= 0
            out[size] = j
            size += 1
    return size


def _primes_for_bits(bits: float) -> list[int]:
    """Primes just under 2^31 whose product has more than this many bits."""
    divisors = np.arange(3, math.isqrt(_LARGEST_PRIME) + 2, 2)
    primes: list[int] = []
    candidate = _LARGEST_PRIME
    while _BITS_PER_PRIME * len(primes) <= bits:
        if np.all(candidate % divisors):
            primes.append(candidate)
        candidate -= 2
    return primes


class Linear(PerArmPart, Constraint):
    """The constraint that the vectors played in a round are linearly independent: a linear matroid.

    Parameters
    ----------
    vectors : list of numbers for each arm
        All of one length. Entries count as the decimals that they are written as, and the test is exact.

    Examples
    --------
    >>> import planning
    >>> independent = planning.Linear([[0.1, 0.3], [1, 3], [0, 1]])
    >>> planning.plan(planning.Blocking([3, 2, 1], 1, independent), horizon=1).schedule
    [['a0', 'a2']]
    """

    tag = "linear"
    fields: ClassVar[Mapping[str, Any]] = {"vectors": dict[str, list[int | Fraction]]}
    matroid = True
    vectors: tuple[tuple[float, ...], ...]

    def __init__(self, vectors: Iterable[Iterable[Amount]]) -> None:
        given = containers.vectors(vectors, "vectors")
        self._set(vectors=tuple(tuple(map(exact_float, vector)) for vector in given.values), _keys=given.keys)

    def validate(self, names: Sequence[str]) -> None:
        check_count(len(self.vectors), len(names), "vectors")
        for name, vector in zip(names, self.vectors, strict=True):
            if len(vector) != len(self.vectors[0]):
                sizes = f"{len(vector)} entries, and that of {names[0]!r} has {len(self.vectors[0])}"
                raise InputError(f"the vector of arm {name!r} has {sizes}; make them equally long")
            for entry in vector:
                amount(entry, f"an entry in the vector of arm {name!r}")

    @cached_property
    def _integers(self) -> list[list[int]]:
        """The vectors, each scaled to whole numbers."""
        rows = [[decimal(entry) for entry in vector] for vector in self.vectors]
        scales = [math.lcm(*(entry.denominator for entry in row)) for row in rows]
        return [[int(entry * scale) for entry in row] for row, scale in zip(rows, scales, strict=True)]

    @cached_property
    def _packed(self) -> Ints:
        """The oracle's `ints`, as `_greedy` describes them."""
        width = len(self.vectors[0])
        # By Hadamard's inequality, no minor exceeds the product of the norms of the `width` longest vectors.
        log_norms = sorted(math.log2(max(1, sum(x * x for x in row))) / 2 for row in self._integers)
        primes = _primes_for_bits(sum(log_norms[::-1][:width]))
        residues = [x % prime for row in self._integers for prime in primes for x in row]
        return np.array([width, len(primes), *primes, *residues], np.int64)

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        # This estimates the oracle's nanoseconds per candidate.
        width, prime_count = self._packed[:2]
        return float(30 + 2 * width**2 * prime_count)

    def feasible(self, arms: Sequence[int]) -> bool:
        # This is Bareiss' elimination, in which each division by the previous pivot is exact.
        rows = [self._integers[arm] for arm in arms]
        previous = 1
        while rows:
            head, *rows = rows
            pivot = next((c for c, x in enumerate(head) if x), None)
            if pivot is None:
                return False
            rows = [
                [(x * head[pivot] - row[pivot] * y) // previous for x, y in zip(row, head, strict=True)]
                for row in rows
            ]
            previous = head[pivot]
        return True

    def oracle(self) -> HandleContext:
        return compiled_oracle(_greedy, self._packed)
