"""Recording and replaying the random numbers from which a family builds an instance.

A *family* is a function from a NumPy generator to a planning problem. The hunt never edits a problem. It
records the family's draws on a *tape*, edits the tape, and runs the family again on the edited draws. So it
can search a family that it knows nothing about, and never leaves that family.

A *draw* is one random value: a discrete *choice* or a *real* in [0, 1). A *call* is one call of a method of
the generator, which may make many draws. Calls are filed by their *site*, the instruction in the family's
code that made them (Wingate et al., 2011), so that an extra draw at one site does not shift the others.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from statistics import NormalDist
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from planning.runtime import draws
from planning.runtime.draws import Draws

#: The greatest number that `Generator.random` can return.
_GREATEST_REAL = 1 - 2**-53
#: Decimal places are counted up to this number, which stands for any greater number too.
_MANY_DECIMALS = 7
#: A real that serves as a quantile is kept this far from 0 and 1. The search often moves a real to an end
#: of its range, where an unbounded distribution would give a value that the family never draws in practice.
_TAIL_PROBABILITY = 1e-4


class Draw(NamedTuple):
    """One random value: a choice in range(options), or a real in [0, 1) if `options` is 0."""

    value: float
    options: int

    @property
    def is_choice(self) -> bool:
        return self.options != 0

    @property
    def decimals(self) -> int:
        """The number of decimal places in the value, up to `_MANY_DECIMALS`."""
        for digits in range(_MANY_DECIMALS):
            if round(self.value, digits) == self.value:
                return digits
        return _MANY_DECIMALS

    def with_value(self, value: float) -> "Draw":
        """The draw of the same kind and range that is nearest to this value."""
        if self.options:
            return Draw(min(max(round(value), 0), self.options - 1), self.options)
        return Draw(min(max(value, 0), _GREATEST_REAL), 0)


#: A function's qualified name, and the offset of an instruction in its bytecode.
Site: TypeAlias = tuple[str, int]
#: The draws that one call of the generator made.
Call: TypeAlias = tuple[Draw, ...]


class Tape(NamedTuple):
    """The calls made at each site, in order. Any draw that the tape lacks is generated from `seed`."""

    sites: dict[Site, tuple[Call, ...]]
    seed: int

    def draws(self, site: Site) -> list[Draw]:
        """The draws of all the calls at one site, as one list."""
        return [draw for call in self.sites[site] for draw in call]

    def complexity(self) -> tuple[int, int, float]:
        """A key that is lower for fewer draws, then for rounder ones, and then for lower ones.

        Shrinking accepts a tape only if it lowers this key, and so cannot go round in circles.
        """
        by_site = [self.draws(site) for site in self.sites]
        all_draws = [draw for site_draws in by_site for draw in site_draws]
        site_decimals = [max((draw.decimals for draw in site_draws), default=0) for site_draws in by_site]
        return len(all_draws), sum(site_decimals), sum(draw.decimals + draw.value for draw in all_draws)

    def with_draws(self, site: Site, new_draws: Iterable[Draw]) -> "Tape":
        """A copy with these draws at one site, divided into calls of the same lengths as before."""
        remaining = iter(new_draws)
        calls = tuple(tuple(islice(remaining, len(call))) for call in self.sites[site])
        return Tape(self.sites | {site: calls}, self.seed)

    def with_arm_order(self, arms: int, order: Sequence[int], sites: Iterable[Site] | None = None) -> "Tape":
        """A copy in which arm j gets the draws of arm `order[j]`, at these sites or by default at all.

        `arms` is the present number of arms, and `order` may omit or repeat some. The tape does not say
        which arm a draw belongs to, so that is guessed from the counts: a site may have one call for each
        arm, or a call may have an equal block of draws for each arm. Other draws stay as they are.
        """

        def reorder_blocks(call: Call) -> Call:
            per_arm, remainder = divmod(len(call), arms)
            if remainder:
                return call
            return tuple(draw for arm in order for draw in call[arm * per_arm : (arm + 1) * per_arm])

        changed = {}
        for site in self.sites if sites is None else sites:
            calls = self.sites[site]
            if len(calls) == arms:
                changed[site] = tuple(calls[arm] for arm in order)
            else:
                changed[site] = tuple(map(reorder_blocks, calls))
        return Tape(self.sites | changed, self.seed)

    def resized_tapes(self, arms: int, order: Sequence[int]) -> Iterator["Tape"]:
        """Like `with_arm_order`, for an `order` that changes the number of arms.

        The draw that sets the number of arms must change too. It could be at any site that makes a single
        choice, so this yields one tape for each such site.
        """
        if not order:
            return
        reordered = self.with_arm_order(arms, order)
        for site in self.sites:
            site_draws = self.draws(site)
            if len(site_draws) != 1:
                continue
            (draw,) = site_draws
            value = draw.value + len(order) - arms
            if 0 <= value < draw.options:  # A real has 0 options, and so never passes.
                call = (draw.with_value(value),)
                yield Tape(reordered.sites | {site: (call,)}, self.seed)


class Replay(Draws):
    """A NumPy generator that returns a tape's draws, makes new ones where the tape has none, and records all.

    The base class reduces the generator's usual methods to `pick`, for a choice, and `unit`, for a real. It
    calls `begin` at the start of each call, and its `each` repeats a draw to fill an array.

    A `script` holds a list of values for each call that is not on the tape, in the order of the calls. It
    lets a caller dictate the draws without knowing their sites.
    """

    def __init__(self, tape: Tape, script: Iterable[Iterable[float]] = ()) -> None:
        super().__init__(tape.seed)
        self._tape = tape
        self._script = iter(script)
        #: The calls made so far at each site.
        self._recorded: dict[Site, list[list[Draw]]] = {}
        #: What the tape or the script still holds for the current call.
        self._pending: Iterator[Draw | float] = iter(())
        #: The draws of the current call so far. This list is also part of `_recorded`.
        self._current_call: list[Draw] = []

    def recorded_tape(self) -> Tape:
        """The tape of all the draws that this generator has returned."""
        sites = {site: tuple(map(tuple, calls)) for site, calls in self._recorded.items()}
        return Tape(sites, self._tape.seed)

    def begin(self) -> None:
        """Start to record a call, and look up the values that it should return."""
        # The site is in the innermost frame outside the generator's code, so all of that code must be in
        # this file or in the base class's.
        frame = sys._getframe()  # noqa: SLF001
        while frame.f_back and frame.f_code.co_filename in (__file__, draws.__file__):
            frame = frame.f_back
        site = frame.f_code.co_qualname, frame.f_lasti

        calls_so_far = self._recorded.setdefault(site, [])
        calls_on_tape = self._tape.sites.get(site, ())
        if len(calls_so_far) < len(calls_on_tape):
            self._pending = iter(calls_on_tape[len(calls_so_far)])
        else:
            self._pending = iter(next(self._script, ()))
        self._current_call = []
        calls_so_far.append(self._current_call)

    def _next_pending(self, options: int) -> Draw | None:
        """The call's next stored value, fitted to this range. None if it is missing or of the wrong kind."""
        pending = next(self._pending, None)
        if pending is None:
            return None
        if isinstance(pending, Draw) and pending.options == options and 0 <= pending.value < (options or 1):
            return pending  # Most draws fit as they are.
        wanted = Draw(0, options)
        if not isinstance(pending, Draw):
            return wanted.with_value(pending)
        if pending.is_choice != wanted.is_choice:
            return None
        return wanted.with_value(pending.value)

    def pick(self, count: int, chances: Sequence[float] | None = None) -> int:
        draw = self._next_pending(count)
        # An edited tape may ask for an option that the family gives no chance.
        if draw is None or not (chances is None or chances[int(draw.value)] > 0):
            draw = Draw(super().pick(count, chances), count)
        self._current_call.append(draw)
        return int(draw.value)

    def unit(self) -> float:
        draw = self._next_pending(options=0)
        if draw is None:
            draw = Draw(super().unit(), options=0)
        self._current_call.append(draw)
        return float(draw.value)

    # These distributions are sampled by inverting their distribution function at one real.

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        def sample(mean: float, deviation: float) -> float:
            return mean + deviation * NormalDist().inv_cdf(self._quantile())

        return self.each(sample, size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(lambda mean: -mean * np.log1p(-self._quantile()), size, scale)

    def _quantile(self) -> float:
        """Draw a real, and keep it out of the extreme tails."""
        return min(max(self.unit(), _TAIL_PROBABILITY), 1 - _TAIL_PROBABILITY)

    # These distributions are left to NumPy.

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self._sample_with_numpy("beta", size, a, b)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self._sample_with_numpy("gamma", size, shape, scale)

    def geometric(self, p: Any, size: Any = None) -> Any:
        return self._sample_with_numpy("geometric", size, p)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._sample_with_numpy("poisson", size, lam)

    def _sample_with_numpy(self, distribution: str, size: Any, *parameters: Any) -> Any:
        """Sample each number from a new generator, seeded by a real on the tape, so that it changes alone."""

        def sample(*scalar_parameters: Any) -> Any:
            seed = int(self.unit() * 2**53)  # A real holds 53 random bits.
            return getattr(np.random.default_rng(seed), distribution)(*scalar_parameters)

        return self.each(sample, size, *parameters)
