"""A random generator whose draws can be steered, and with it the exact distribution of a random function.

`Draws` is a NumPy generator that reduces its common methods to two primitives: `pick`, a choice among
finitely many options, and `unit`, a uniform number. A subclass steers every draw by overriding those.

A function that only makes finite choices has a tree of possible runs, with a node for each choice. A *path*
is the list of choices made in one run. `outcomes` runs the function once for each path, in depth-first order.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from banditplan_base import tolerances
from planning.runtime.user_code import draws_globally, global_randomness

R = TypeVar("R")
#: A binomial draw of at most this many trials is made as one choice among its values.
_MAX_BINOMIAL_TRIALS = 60
#: This many paths are run a second time, to catch randomness that does not come from the generator.
_REPLAYED_PATHS = 3
#: A path whose probability would be below this, if all its choices were uniform, is taken to be endless.
_MIN_UNIFORM_PROBABILITY = 2.0**-64
#: Arguments are first passed to this generator, so that bad ones get NumPy's own error. Its draws are unused.
_ARGUMENT_CHECKER = np.random.default_rng(0)


class Draws(np.random.Generator):
    """NumPy's `Generator`, with its usual methods built on `pick` and `unit`, which subclasses override."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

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
        arrays = [np.asarray(parameter) for parameter in parameters]
        shape = np.broadcast_shapes(*(array.shape for array in arrays)) if size is None else size
        template = np.empty(shape, object)  # NumPy checks the shape here, and makes a tuple of it.
        columns = [np.broadcast_to(array, template.shape).ravel().tolist() for array in arrays]
        values = [draw(*(column[entry] for column in columns)) for entry in range(template.size)]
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
            return np.dtype(dtype).type(int(first) + self.pick(count))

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
        remaining = [] if replace else list(range(count))

        def draw() -> int:
            if replace:
                return self.pick(count, chances)
            remaining_chances = None if chances is None else [chances[j] for j in remaining]
            return remaining.pop(self.pick(len(remaining), remaining_chances))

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


class _PathFollower(Draws):
    """A generator that makes the choices in `prefix`, and after those always takes the first option.

    A choice is an index among the options of positive probability. If `prefix` is None, the options are drawn
    at random instead.
    """

    def __init__(self, prefix: list[int] | None) -> None:
        super().__init__(0)
        self._prefix = prefix or []
        # A random path is drawn from a second generator, so that this one's state stays as it began.
        self._sampler = Draws(0) if prefix is None else None
        self._initial_state = self.bit_generator.state
        #: The path's probability if all its choices were uniform. It is set to 0 if the path is given up.
        self._uniform_probability = 1.0
        #: The probability of the path so far.
        self.probability = 1.0
        #: For each draw so far, the choice made and the number of options.
        self.choices: list[tuple[int, int]] = []

    def pick(self, count: int, chances: Sequence[float] | None = None) -> int:
        options = range(count) if chances is None else [j for j in range(count) if chances[j] > 0]
        option_count = count if chances is None else len(options)  # A range can be too long for `len`.
        self._uniform_probability /= option_count
        depth = len(self.choices)
        choice = self._prefix[depth] if depth < len(self._prefix) else 0
        if self._uniform_probability < _MIN_UNIFORM_PROBABILITY or choice >= option_count:
            # The path is endless, or the tree has changed between runs. Random draws let the function finish.
            self._uniform_probability = 0
            return super().pick(count, chances)
        self.choices.append((choice, option_count))
        picked = self._sampler.pick(count, chances) if self._sampler else options[choice]
        self.probability *= 1 / count if chances is None else chances[picked] / math.fsum(chances)
        return picked

    @property
    def all_draws_recorded(self) -> bool:
        """Whether `choices` has every draw. Any other draw changes the bit generator, or spawns from it."""
        spawned = getattr(self.bit_generator.seed_seq, "n_children_spawned", 0)
        return (
            self._uniform_probability > 0 and not spawned and self.bit_generator.state == self._initial_state
        )


def _next_prefix(choices: list[tuple[int, int]]) -> list[int] | None:
    """The start of the path that follows this one in depth-first order, or None if this is the last."""
    for depth in reversed(range(len(choices))):
        choice, option_count = choices[depth]
        if choice + 1 < option_count:
            return [earlier for earlier, _ in choices[:depth]] + [choice + 1]
    return None


def outcomes(function: Callable[[np.random.Generator], R], most: int) -> list[tuple[float, R]] | None:
    """List the probability and the result of every possible run of `function(rng)`.

    Return None if there are over `most` runs, if a draw is continuous, or if the function has another source
    of randomness.

    >>> outcomes(lambda rng: int(rng.choice([5, 7], p=[0.25, 0.75])), 10)
    [(0.25, 5), (0.75, 7)]
    """

    def run(prefix: list[int]) -> R:
        return function(_PathFollower(prefix))

    global_state_before = global_randomness()
    # One over the probability of a random path estimates the number of paths (Knuth, 1975).
    sample = _PathFollower(None)
    function(sample)
    if not sample.all_draws_recorded or sample.probability * most < 1 - tolerances.OUTCOME_COUNT_ESTIMATE:
        return None

    found: list[tuple[float, R]] = []
    prefixes: list[list[int]] = []
    prefix: list[int] | None = []
    while prefix is not None:
        follower = _PathFollower(prefix)
        result = function(follower)
        if not follower.all_draws_recorded or len(found) == most:
            return None
        found.append((follower.probability, result))
        prefixes.append(prefix)
        prefix = _next_prefix(follower.choices)

    # Look for other sources of randomness: a path that gives another result, or a use of a global generator.
    for j in range(_REPLAYED_PATHS):
        index = len(found) * j // _REPLAYED_PATHS
        _, result = found[index]
        if run(prefixes[index]) != result:
            return None
    global_state_changed = global_randomness() != global_state_before
    if global_state_changed and any(draws_globally(partial(run, prefix)) for prefix in prefixes):
        return None
    return found
