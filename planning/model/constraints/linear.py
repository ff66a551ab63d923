"""Linearly independent vectors: a linear matroid, exact over the rationals."""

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
from planning.runtime.native import Holder, Pointer, compiled_oracle


def _best(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """The greedy algorithm, eliminating modulo several primes at once.

    `ints` holds the dimension, the number of primes, the primes, then each vector modulo each prime.
    The primes' product exceeds every minor, so a set is independent exactly when it is so for one.
    """
    width, primes, size = ints[0], ints[1], 0
    basis = np.empty((primes, min(count, width) + 1, width), np.int64)
    pivots = np.empty((primes, min(count, width) + 1), np.int64)
    alive = np.ones(primes, np.bool_)
    for at in range(heaviest_first(weights, count, out)):
        if size == width:
            break
        j, independent = out[at], False
        for p in range(primes):
            pivots[p, size] = -1
            if not alive[p]:
                continue
            prime, row = ints[2 + p], basis[p, size]
            for c in range(width):
                row[c] = ints[2 + primes + (arms[j] * primes + p) * width + c]
            for r in range(size):
                own, other = row[pivots[p, r]], basis[p, r, pivots[p, r]]
                if own:
                    for c in range(width):
                        row[c] = (row[c] * other + (prime - own) * basis[p, r, c]) % prime
            for c in range(width):
                if row[c]:
                    pivots[p, size], independent = c, True
        if independent:
            for p in range(primes):
                alive[p] = pivots[p, size] >= 0
            out[size] = j
            size += 1
    return size


def _primes_above(bits: float) -> list[int]:
    """Primes just under 2^31 whose product has more than this many bits."""
    divisors, primes, candidate = np.arange(3, 46342, 2), list[int](), 2**31 - 1
    while 30 * len(primes) <= bits:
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
        self._set(vectors=tuple(tuple(map(exact_float, own)) for own in given.values), _keys=given.keys)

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
        rows = [[decimal(entry) for entry in vector] for vector in self.vectors]
        scales = [math.lcm(*(entry.denominator for entry in row)) for row in rows]
        return [[int(entry * scale) for entry in row] for row, scale in zip(rows, scales, strict=True)]

    @cached_property
    def _packed(self) -> Ints:
        width = len(self.vectors[0])
        lengths = sorted(math.log2(max(1, sum(x * x for x in row))) / 2 for row in self._integers)
        primes = _primes_above(sum(lengths[::-1][:width]))  # Hadamard's bound on a minor
        residues = [x % prime for row in self._integers for prime in primes for x in row]
        return np.array([width, len(primes), *primes, *residues], np.int64)

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        return float(30 + 2 * self._packed[0] ** 2 * self._packed[1])

    def feasible(self, arms: Sequence[int]) -> bool:
        rows, previous = [self._integers[arm] for arm in arms], 1
        while rows:  # Bareiss' elimination, which stays in the integers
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

    def oracle(self) -> Holder:
        return compiled_oracle(_best, self._packed)
