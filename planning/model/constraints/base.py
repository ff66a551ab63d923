"""What every constraint offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import column
from planning.model.limits import MAX_LISTED_SETS
from planning.model.part import Part
from planning.model.rows import Rows
from planning.model.schedule import Schedule
from planning.runtime.native import Holder, best_set


class Constraint(Part, ABC):
    """Says which sets of arms may be played in one round. The empty set always may."""

    #: Every subset of a feasible set is feasible.
    hereditary: bool = True
    #: The feasible sets form a matroid.
    matroid: bool = False
    # Roughly the nanoseconds that the oracle takes per candidate. Searches size their work by it.
    cost: float = 10
    # The oracle stays quick at the LP's prices, where many sets are nearly tied.
    priceable: bool = True
    # The oracle reaches `alpha` of the best weight with probability `beta`.
    alpha: float = 1.0
    beta: float = 1.0
    #: `rows` can serve as the outline.
    _rows_are_few = False

    @property
    def exact(self) -> bool:
        """Whether the oracle always returns a best set."""
        return self.alpha == 1 and self.beta == 1

    @abstractmethod
    def feasible(self, arms: Sequence[int]) -> bool:
        """Whether some arms may be played in one round. The test is exact, and independent of the oracle.

        Parameters
        ----------
        arms : list of int
            Distinct arms, by position. A problem's own `constraint` has turned any names into positions.

        Returns
        -------
        bool
            Always True for no arms.
        """

    @abstractmethod
    def oracle(self) -> Holder:
        """A handle on the best-set oracle, for `native.best_set`. One thread may use it at a time."""

    def rows(self, size: int) -> Rows:
        """One round's ILP rows, for a problem of `size` arms. This default lists the maximal sets."""
        sets = self.maximal_sets(size, MAX_LISTED_SETS)
        if sets is None:
            raise InputError(
                f"{self.describe()} has too many feasible sets to list in an ILP; use the method auto"
            )
        rows = Rows(size, tight=True)
        picks = [rows.variable(integer=True) for _ in sets]
        rows.add(dict.fromkeys(picks, 1.0), 1)
        holders: list[dict[int, float]] = [{arm: 1.0} for arm in range(size)]
        for pick, arms in zip(picks, sets, strict=True):
            for arm in arms:
                holders[arm][pick] = -1.0
        for holder in holders:
            rows.add(holder, 0)
        return rows

    def outline(self, size: int) -> Rows | None:
        """A few rows that every feasible set obeys, for an LP; None if only the oracle is any use."""
        return self.rows(size) if self._rows_are_few else None

    def feasible_sets(self, arms: Sequence[int], most: int) -> list[tuple[int, ...]] | None:
        """Every feasible set of these arms, smallest first, or None if there may be more than `most`."""
        if not self.hereditary and 2 ** len(arms) > most:
            return None
        grown: list[tuple[tuple[int, ...], int]] = [((), 0)]
        for chosen, first in grown:
            for j in range(first, len(arms)):
                if not self.hereditary or self.feasible((*chosen, arms[j])):
                    grown.append(((*chosen, arms[j]), j + 1))
            if len(grown) > most or 2 ** len(grown[-1][0]) > most:
                return None
        return [chosen for chosen, _ in grown if self.hereditary or self.feasible(chosen)]

    def maximal_sets(self, size: int, most: int) -> list[tuple[int, ...]] | None:
        """The maximal sets of a hereditary constraint, or None if they are too many to find."""
        sets = self.feasible_sets(range(size), most)
        if sets is None:
            return None
        inner = {arms[:j] + arms[j + 1 :] for arms in sets for j in range(len(arms))}
        return [arms for arms in sets if arms not in inner]

    def best(self, weights: ArrayLike, available: Iterable[int] | None = None) -> list[int]:
        """The feasible set of greatest weight, as the constraint's oracle finds it.

        Parameters
        ----------
        weights : number for each arm
            What each arm is worth.
        available : list of int, optional
            The positions of the arms to choose from. The default is all.

        Returns
        -------
        list of int
            The set's positions, in rising order.
        """
        given = column(weights, "weights")
        lineup = ArmAlignment(len(given.values), None, [given.keys, self._keys])
        return self._among(lineup)._best(np.array(lineup.take(given), np.float64), available)

    def _best(self, values: Floats, available: Iterable[int] | None) -> list[int]:
        arms = np.arange(len(values)) if available is None else np.fromiter(available, np.int64)
        out = np.empty(len(arms), np.int64)
        with self.oracle() as oracle:
            size = best_set(oracle, arms, values[arms], len(arms), out)
        return sorted(arms[out[:size]].tolist())

    def first_violation(self, schedule: Schedule) -> int | None:
        """The first round, counted from 0, whose set is not feasible."""
        passed: set[tuple[int, ...]] = {()}
        for t, arms in enumerate(schedule):
            if arms not in passed:
                if not self.feasible(arms):
                    return t
                passed.add(arms)
        return None

    def rivals(self, weights: Floats) -> list[list[int]]:
        """Sets of arms that compete, from which local groups are drawn. Heavier arms matter more."""
        return [list(range(len(weights)))]

    def describe(self) -> str:
        """The constraint in a few words.

        Returns
        -------
        str
            Such as "at most 2 per round" or "the knapsack constraint".
        """
        return f"the {self.tag or 'given'} constraint"
