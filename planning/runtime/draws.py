"""A random generator whose draws can be steered.

`Draws` is a NumPy generator that reduces its common methods to two primitives: `pick`, a choice among
finitely many options, and `unit`, a uniform number. A subclass steers every draw by overriding those.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

#: A binomial draw of at most this many trials is made as one choice among its values.
_MAX_BINOMIAL_TRIALS = 60
#: Arguments are first passed to this generator, so that bad ones get NumPy's own error. Its draws are unused.
_ARGUMENT_CHECKER = np.random.default_rng(0)


class Draws(np.random.Generator):
    """NumPy's `Generator`, with its usual methods built on `pick` and `unit`, which subclasses override."""

    def __init__(self, seed: int | np.random.BitGenerator) -> None:
        super().__init__(seed if isinstance(seed, np.random.BitGenerator) else np.random.PCG64(seed))

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """The children are ordinary generators, whose draws are not steered."""
        return [np.random.Generator(bits) for bits in self.bit_generator.spawn(n_children)]

    def begin(self) -> None:
        """A hook for subclasses. It is called at the start of each method call that uses `pick` or `unit`."""

    def pick(self, count: int, chances: Sequence[float] | None = None) -> int:
        """Draw a whole number in [0, count): uniformly, or with probabilities in proportion to `chances`."""
        if chances is None:
            return int(super().integers(count, dtype=np.uint64))
        cumulative = np.cumsum(chances)
        return int(np.searchsorted(cumulative, super().random() * cumulative[-1], side="right"))

    def unit(self) -> float:
        """Draw a number uniformly from [0, 1)."""
        return super().random()

    def each(self, draw: Callable[..., Any], size: Any, *parameters: Any, dtype: Any = None) -> Any:
        """Call `draw(*parameters)` for each entry of the result, which is shaped by NumPy's rules."""
        self.begin()
        if all(type(parameter) in (int, float) for parameter in parameters):
            # Most calls have plain numbers and a plain size, and broadcasting would take most of their time.
            if size is None:
                return draw(*parameters)
            lengths = size if type(size) is tuple else (size,)
            if all(type(length) is int and length > 0 for length in lengths):
                return np.array([draw(*parameters) for _ in range(math.prod(lengths))], dtype).reshape(size)
        arrays = [np.asarray(parameter) for parameter in parameters]
        shape = np.broadcast_shapes(*(array.shape for array in arrays)) if size is None else size
        # NumPy checks the shape here, and makes a tuple of it. These views take no memory, so a subclass can
        # give up on a huge draw at no cost.
        template = np.broadcast_to(0, shape)
        columns = [np.broadcast_to(array, template.shape) for array in arrays]
        values = [draw(*(column.item(entry) for column in columns)) for entry in range(template.size)]
        if size is None and template.ndim == 0:
            return values[0]
        return np.array(values, dtype).reshape(template.shape)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: bool = False
    ) -> Any:
        def draw(first: int, stop: int) -> Any:
            count = int(stop) - int(first) + endpoint
            if count < 1:
                raise ValueError("low >= high")
            return integer_type(int(first) + self.pick(count))

        integer_type = np.dtype(dtype).type
        if high is None:
            low, high = 0, low
        return self.each(draw, size, low, high, dtype=dtype)

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None or dtype is not np.float64:
            return super().random(size, dtype, out)
        return self.each(self.unit, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self.each(lambda start, stop: start + (stop - start) * self.unit(), size, low, high)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        def draw(trials: int, chance: float) -> int:
            chances = [
                math.comb(trials, j) * chance**j * (1 - chance) ** (trials - j) for j in range(trials + 1)
            ]
            return self.pick(trials + 1, chances)

        trials, chance = np.asarray(n), np.asarray(p)
        small_and_valid = (trials >= 0) & (trials <= _MAX_BINOMIAL_TRIALS) & (chance >= 0) & (chance <= 1)
        if trials.dtype.kind == "i" and small_and_valid.all():
            return self.each(draw, size, n, p, dtype=np.int64)
        return super().binomial(n, p, size)

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if not (shuffle or replace):  # The order of such a sample is NumPy's own, so it is left to NumPy.
            return super().choice(a, size, replace, p, axis, shuffle)
        _ARGUMENT_CHECKER.choice(a, size, replace, p, axis)
        count = int(a) if np.ndim(a) == 0 else np.shape(a)[axis]
        chances = None if p is None else np.asarray(p, np.float64).tolist()
        # These are the options drawn so far, in rising order. The others may be too many to list.
        taken: list[int] = []

        def draw() -> int:
            if replace:
                return self.pick(count, chances)
            remaining_chances = None if chances is None else np.delete(chances, taken).tolist()
            rank = self.pick(count - len(taken), remaining_chances)
            # The remaining options below taken[j] number taken[j] − j.
            taken_below = bisect_right(range(len(taken)), rank, key=lambda j: taken[j] - j)
            taken.insert(taken_below, rank + taken_below)
            return rank + taken_below

        indices = self.each(draw, size, dtype=np.int64)
        return indices if np.ndim(a) == 0 else np.take(np.asarray(a), indices, axis)

    def permutation(self, x: Any, axis: int = 0) -> Any:
        count = int(x) if np.ndim(x) == 0 else np.shape(x)[axis]
        return self.choice(x, count, replace=False, axis=axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
            return
        shuffled = [x[j] for j in self.permutation(len(x))]
        for index, item in enumerate(shuffled):
            x[index] = item
