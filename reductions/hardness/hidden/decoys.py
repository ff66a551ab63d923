"""What the hidden families share: checking a density of decoys, spreading them, and noting the answer."""

from numbers import Real
from typing import Any, TypeVar

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from reductions.hardness.base import Reduction

R = TypeVar("R", bound=Reduction[Any])


def checked_decoys(decoys: Any, most: int, fix: str = "use fewer") -> float:
    """The number of decoys for each planted item, if it is from 0 to `most`."""
    is_number = isinstance(decoys, Real) and not isinstance(decoys, bool)
    if not (is_number and decoys >= 0):  # NaN fails the comparison.
        raise InputError(f"decoys is {decoys!r}; use a number of at least 0")
    if decoys > most:
        raise InputError(f"decoys is over the limit of {most} for each planted one; {fix}")
    return float(decoys)


def spread_evenly(rng: "np.random.Generator", choices: int, draws: int) -> Ints:
    """`draws` numbers below `choices`, in a random order, such that their counts differ by at most one.

    Independent draws would give some elements or vertices few decoys, and so point to the planted answer.
    """
    return rng.permutation(np.resize(rng.permutation(choices), draws))


def with_answer(reduction: R, schedule: list[list[str]], decoys: float) -> R:
    """The reduction, noting that this schedule earns its threshold, which no schedule can exceed."""
    return reduction.noting(
        answer="yes", optimum=reduction.threshold, decoys=decoys, planted_schedule=schedule
    )
