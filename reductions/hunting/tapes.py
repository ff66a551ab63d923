"""The record of a family's draws, through which the hunt changes instances that it knows nothing about.

Draws are filed by the place in the family's code that asked for them (Wingate et al., 2011), so that a
change at one place does not shift the others. A place that draws once for each arm is moved with the arms.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from planning.runtime import draws
from planning.runtime.draws import Draws

#: The greatest number that `random` can give.
TOP = 1 - 2**-53


class Draw(NamedTuple):
    """A choice below `options`; or if that is 0, a number in [0, 1)."""

    value: float
    options: int

    @property
    def decimals(self) -> int:
        """Up to 7, which stands for more."""
        return next((digits for digits in range(7) if round(self.value, digits) == self.value), 7)

    def at(self, value: float) -> "Draw":
        """The nearest that it can be to this value."""
        top = self.options - 1 if self.options else TOP
        return Draw(min(max(round(value) if self.options else value, 0), top), self.options)


Place: TypeAlias = tuple[str, int]
Calls: TypeAlias = tuple[tuple[Draw, ...], ...]


class Tape(NamedTuple):
    """Each place's draws, call by call. Whatever else the family asks for comes from `seed`."""

    places: dict[Place, Calls]
    seed: int

    def draws(self, place: Place) -> list[Draw]:
        return [draw for call in self.places[place] for draw in call]

    def simpler_than(self, other: "Tape") -> bool:
        """It has fewer draws; or else rounder ones; or else lower ones. So shrinking comes to an end."""

        def size(tape: Tape) -> tuple[int, int, float]:
            every = [draw for place in tape.places for draw in tape.draws(place)]
            finest = (max((own.decimals for own in tape.draws(place)), default=0) for place in tape.places)
            return len(every), sum(finest), sum(own.decimals + own.value for own in every)

        return size(self) < size(other)

    def with_draws(self, place: Place, new: Iterable[Draw]) -> "Tape":
        """The same calls, with these draws at one place."""
        left = iter(new)
        calls = tuple(tuple(next(left) for _ in call) for call in self.places[place])
        return Tape(self.places | {place: calls}, self.seed)

    def with_arms(self, arms: int, order: Sequence[int], places: Iterable[Place] | None = None) -> "Tape":
        """For the arms in this order, which may leave some out or repeat them."""

        def moved(call: tuple[Draw, ...]) -> tuple[Draw, ...]:
            each, rest = divmod(len(call), arms)
            return call if rest else tuple(own for j in order for own in call[j * each : (j + 1) * each])

        changed = {
            place: tuple(calls[j] for j in order) if len(calls) == arms else tuple(map(moved, calls))
            for place in (self.places if places is None else places)
            for calls in [self.places[place]]
        }
        return Tape(self.places | changed, self.seed)

    def resized(self, arms: int, order: Sequence[int]) -> Iterator["Tape"]:
        """The same, with each guess at the lone draw that sets the number of arms."""
        moved = self.with_arms(arms, order)
        for place in self.places:
            own = self.draws(place)
            if order and len(own) == 1 and 0 <= (value := own[0].value + len(order) - arms) < own[0].options:
                yield Tape(moved.places | {place: ((own[0].at(value),),)}, self.seed)


class Replay(Draws):
    """Gives a tape's draws, and new ones where it has none. A `script` gives the values call by call."""

    def __init__(self, tape: Tape, script: Iterable[Iterable[float]] = ()) -> None:
        super().__init__(tape.seed)
        self._tape, self._script = tape, iter(script)
        self._places: dict[Place, list[list[Draw]]] = {}
        self._given: Iterator[Draw | float] = iter(())
        self._call: list[Draw] = []

    def recorded(self) -> Tape:
        return Tape(
            {place: tuple(map(tuple, calls)) for place, calls in self._places.items()}, self._tape.seed
        )

    def begin(self) -> None:
        frame = sys._getframe()  # noqa: SLF001
        while frame.f_back and frame.f_code.co_filename in (__file__, draws.__file__):
            frame = frame.f_back
        place = frame.f_code.co_qualname, frame.f_lasti
        calls, old = self._places.setdefault(place, []), self._tape.places.get(place, ())
        self._given = iter(old[len(calls)] if len(calls) < len(old) else next(self._script, ()))
        calls.append([])
        self._call = calls[-1]

    def _next(self, options: int) -> Draw | None:
        given = next(self._given, None)
        if isinstance(given, Draw):
            return Draw(0, options).at(given.value) if bool(given.options) == bool(options) else None
        return None if given is None else Draw(0, options).at(given)

    def pick(self, count: int, chances: Sequence[float] | None = None) -> int:
        given = self._next(count)
        possible = given and (chances is None or chances[int(given.value)] > 0)
        self._call.append(given if given and possible else Draw(super().pick(count, chances), count))
        return int(self._call[-1].value)

    def unit(self) -> float:
        self._call.append(self._next(0) or Draw(super().unit(), 0))
        return float(self._call[-1].value)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(lambda mid, wide: mid + wide * NormalDist().inv_cdf(self._inner()), size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self._seeded("beta", size, a, b)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self._seeded("gamma", size, shape, scale)

    def geometric(self, p: Any, size: Any = None) -> Any:
        return self._seeded("geometric", size, p)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._seeded("poisson", size, lam)

    def _seeded(self, name: str, size: Any, *parameters: Any) -> Any:
        """Each number has a seed of its own on the tape, so that it can change alone."""

        def draw(*own: Any) -> Any:
            return getattr(np.random.default_rng(int(self.unit() * 2**53)), name)(*own)

        return self.each(draw, size, *parameters)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(lambda mean: -mean * np.log1p(-self._inner()), size, scale)

    def _inner(self) -> float:
        """Short of the ends, where a tail would give a number that the family never does."""
        return min(max(self.unit(), 1e-4), 1 - 1e-4)
