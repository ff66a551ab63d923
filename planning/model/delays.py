"""Reads and validates the arms' delays. A delay is a whole number of rounds, or a distribution over them."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.inputs.containers import ArmValues, as_mapping, column
from planning.model.inputs.exact_numbers import Exact, exact_float
from planning.model.limits import MAX_DELAY


class DelayLaw(NamedTuple):
    """A random delay: its possible values, rising, and their probabilities."""

    values: tuple[int, ...]
    probabilities: tuple[float, ...]

    @property
    def mean(self) -> float:
        return math.fsum(d * p for d, p in zip(self.values, self.probabilities, strict=True))


def _checked_law(given: Mapping[Any, Any], place: str) -> DelayLaw:
    """Validate a user's {delay: probability}. `place` names the arm in messages."""
    chances = {}
    for key, chance in given.items():
        delay = whole_number(key, f"{place}: a possible delay", most=MAX_DELAY)
        chance = exact_float(chance)
        if isinstance(chance, bool) or not isinstance(chance, Real) or chance < 0 or not chance <= 1:
            raise InputError(f"{place}: delay {delay} has probability {chance!r}; use a number from 0 to 1")
        if chance:
            chances[delay] = chance if isinstance(chance, Exact) else float(chance)
    total = math.fsum(chances.values())
    if abs(total - 1) > tolerances.PROBABILITY_SUM:
        raise InputError(f"{place}: the delay's probabilities sum to {total:.10g}; make them sum to 1")
    values = tuple(sorted(chances))
    return DelayLaw(values, tuple(chances[delay] for delay in values))


def delay_column(delays: Any, size: int) -> ArmValues:
    """A delay for each of `size` arms, from a container, or from one number that they all share."""
    if isinstance(delays, Real):
        return ArmValues("delays", [delays] * size)
    return column(delays, "delays", ("delay",))


def read_delays(delays: Iterable[Any], place: Callable[[int], str]) -> tuple[Ints, dict[int, DelayLaw]]:
    """Return each arm's longest delay, and the distributions of the random delays by arm.

    `place` gives the words that name an arm in a message.
    """
    is_int_array = isinstance(delays, np.ndarray) and delays.ndim == 1 and delays.dtype.kind in "iu"
    if is_int_array and np.all((np.asarray(delays) >= 1) & (np.asarray(delays) <= MAX_DELAY)):
        return np.array(delays, np.int64), {}
    longest, laws = [], {}
    for arm, delay in enumerate(delays.tolist() if isinstance(delays, np.ndarray) else delays):
        if type(delay) is int and 1 <= delay <= MAX_DELAY:  # The usual case skips the slower checks.
            longest.append(delay)
            continue
        chances = as_mapping(delay)
        if chances is None:
            longest.append(whole_number(delay, f"{place(arm)}: the delay", most=MAX_DELAY))
        else:
            law = _checked_law(chances, place(arm))
            if len(law.values) > 1:
                laws[arm] = law
            longest.append(law.values[-1])
    return np.array(longest, np.int64), laws
