"""`Constraint`, the interface of the rules on which sets of arms one round may play.

A constraint offers an exact test of a set, linear rows for LPs and ILPs, and an *oracle*: a function, usually
compiled, that finds the feasible set of greatest weight among some candidate arms.
"""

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
from planning.runtime.native import HandleContext, best_set


class Constraint(Part, ABC):
    """Says which sets of arms may be played in one round. The empty set always may."""

    #: Every subset of a feasible set is feasible.
    hereditary: bool = True
    #: The feasible sets form a matroid.
    matroid: bool = False
    # Estimated nanoseconds that the oracle takes per candidate. Searches size their work by it.
    cost: float = 10
    # Whether the oracle stays fast when the weights are an LP's dual prices, which nearly tie many sets.
    priceable: bool = True
    # The oracle finds at least the share `alpha` of the best weight, with probability `beta`.
    alpha: float = 1.0
    beta: float = 1.0
    #: Whether `rows` is small enough for `outline` to return it.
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
    def oracle(self) -> HandleContext:
        """A context that holds a handle for `native.best_set`. One thread may use it at a time."""

    def rows(self, size: int) -> Rows:
        """One round's ILP rows, for a problem of `size` arms. This default lists the maximal sets."""
        sets = self.maximal_sets(size, MAX_LISTED_SETS)
        if sets is None:
            raise InputError(
                f"{self.describe()} has too many feasible sets to list in an ILP; use the method auto"
            )
        # `tight` says that the rows, without integrality, give the convex hull of the feasible sets.
        rows = Rows(size, tight=True)
        # At most one maximal set is picked, and an arm may be played only if that set holds it.
        picks = [rows.variable(integer=True) for _ in sets]
        rows.add(dict.fromkeys(picks, 1.0), 1)
        arm_rows: list[dict[int, float]] = [{arm: 1.0} for arm in range(size)]
        for pick, arms in zip(picks, sets, strict=True):
            for arm in arms:
                arm_rows[arm][pick] = -1.0
        for row in arm_rows:
            rows.add(row, 0)
        return rows

    def outline(self, size: int) -> Rows | None:
        """A few rows that every feasible set obeys, to relax the constraint in an LP.

        They may allow infeasible sets too. None means that there are no such rows, and the LP must use the
        oracle.
        """
        return self.rows(size) if self._rows_are_few else None

    def feasible_sets(self, arms: Sequence[int], most: int) -> list[tuple[int, ...]] | None:
        """Every feasible set of these arms, smallest first, or None if there may be more than `most`."""
        if not self.hereditary and 2 ** len(arms) > most:
            return None
        # This is a breadth-first search. Each entry is a set, with the index of the first arm that may extend
        # it. Without heredity, an infeasible set may extend to a feasible one, so all sets are listed.
        queue: list[tuple[tuple[int, ...], int]] = [((), 0)]
        for chosen, first in queue:
            for j in range(first, len(arms)):
                if not self.hereditary or self.feasible((*chosen, arms[j])):
                    queue.append(((*chosen, arms[j]), j + 1))
            largest_set, _ = queue[-1]
            if len(queue) > most or 2 ** len(largest_set) > most:  # All its subsets would be listed too.
                return None
        return [chosen for chosen, _ in queue if self.hereditary or self.feasible(chosen)]

    def maximal_sets(self, size: int, most: int) -> list[tuple[int, ...]] | None:
        """The maximal sets of a hereditary constraint, or None if they are too many to find."""
        sets = self.feasible_sets(range(size), most)
        if sets is None:
            return None
        extendable = {arms[:j] + arms[j + 1 :] for arms in sets for j in range(len(arms))}
        return [arms for arms in sets if arms not in extendable]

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
        # If the weights and this constraint were both given by key, the keys pair them up.
        given = column(weights, "weights")
        alignment = ArmAlignment(len(given.values), None, [given.keys, self._keys])
        return self._aligned_to(alignment)._best_set(np.array(alignment.take(given), np.float64), available)

    def _best_set(self, values: Floats, available: Iterable[int] | None) -> list[int]:
        """`best`, for weights that are already an array in the order of the arms."""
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
        """Sets of arms that compete for a round. The `overlap` bound draws its small groups from them.

        `weights` says how much each arm matters, for a constraint that has to choose among many such sets.
        """
        return [list(range(len(weights)))]

    def describe(self) -> str:
        """The constraint in a few words.

        Returns
        -------
        str
            Such as "at most 2 per round" or "the knapsack constraint".
        """
        return f"the {self.tag or 'given'} constraint"
