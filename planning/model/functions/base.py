"""`SetFunction`, the interface of the functions that give a round's reward in a welfare problem.

A set function offers its exact value, compiled *marginals* (what one arm adds to a set) for the searches,
linear rows for LPs and ILPs, and linear upper bounds, called *tangents*, for the relaxations.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.model.functions.parts import Parts
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.fields import positions_in
from planning.model.limits import MAX_LISTED_SETS
from planning.model.part import Part
from planning.model.rows import Rows
from planning.runtime.native import HandleContext
from relaxations.closure import tabulate


class SetFunction(Part, ABC):
    """A monotone submodular function of sets of arms, worth 0 on the empty set."""

    #: The number of arms.
    size: int
    # Estimated nanoseconds to compute one marginal. Searches size their work by it.
    cost: float = 10
    # Whether `rows` is small enough to use in an LP, and gives a useful bound there.
    compact: bool = True

    @abstractmethod
    def value(self, arms: Sequence[int]) -> float:
        """The value of a set. Calling the function itself gives the same, and takes its keys as names too.

        Parameters
        ----------
        arms : list of int
            Distinct arms, by position.

        Returns
        -------
        float
            At least 0, and 0 for no arms.
        """
        # Subclasses compute this independently of `marginals`, so that the evaluator checks the searches.

    @abstractmethod
    def marginals(self) -> HandleContext:
        """A context that holds a handle for `native.function_step`. One thread may use it at a time."""

    @property
    @abstractmethod
    def state_size(self) -> int:
        """How many floats `native.function_step` needs to describe a set.

        :meta private:
        """

    def rows(self) -> Rows:
        """One round's ILP rows, whose auxiliary variables earn the value. This default lists every set."""
        if 2**self.size > MAX_LISTED_SETS:
            raise InputError(f"a function of {self.size} arms has too many sets to list in an ILP; use auto")
        # `tight` says that the rows, without integrality, give a convex hull exactly.
        rows = Rows(self.size, tight=True)
        # There is a variable for each set, in the order of their bit masks. At most one set is picked in all,
        # and only if its arms are played.
        picks = [rows.variable(gain=value) for value in tabulate(self.value, self.size).tolist()]
        rows.add(dict.fromkeys(picks, 1.0), 1)
        for arm in range(self.size):
            rows.add({arm: -1.0} | {pick: 1.0 for mask, pick in enumerate(picks) if mask >> arm & 1}, 0)
        return rows

    def multilinear(self, point: Floats) -> float | None:
        """The multilinear extension: the mean value of a set that holds each arm independently.

        Parameters
        ----------
        point : ndarray
            Each arm's probability of being in the set.

        Returns
        -------
        float or None
            None where there is no closed form, or it is too large to work out.
        """
        return None

    def tangent(self, point: Floats, rng: np.random.Generator) -> tuple[float, Floats]:
        """A linear upper bound, as (constant, weights): f(S) ≤ constant + the weights of S, for every set S.

        `point` gives each arm's probability of being played, and the bound should be nearly tight there. This
        default draws a set with those probabilities, and takes its value and the other arms' marginals.
        """
        base = np.flatnonzero(rng.random(self.size) < point).tolist()
        inside, constant = set(base), self.value(base)
        gains = [0 if arm in inside else self.value([*base, arm]) - constant for arm in range(self.size)]
        return constant, np.maximum(gains, 0.0)

    def parts(self) -> Parts | None:
        """The function as a sum of simple parts, such as items to cover, or None if it has no such form."""
        return None

    def levels(self, duals: Floats) -> dict[str, Any] | None:
        """Turn the duals of `rows` into each part's level, which selects its tangent (see `Parts`).

        If `duals` has a second axis, of rounds, each part gets a list of levels. Returns None without parts.
        """
        return None

    def __call__(self, arms: Sequence[int | str]) -> float:
        listed: list[Any] = list(arms)
        if any(isinstance(arm, str) for arm in listed):
            listed = positions_in(listed, ArmAlignment(self.size, None, [self._keys]).positions, "the set")
        return self.value(listed)
