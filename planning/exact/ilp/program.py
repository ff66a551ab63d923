"""A mixed-integer linear program held in arrays, and a builder that assembles one.

The program's methods also presolve and rescale it. Solvers work with absolute tolerances, so a variable or a
coefficient that is tiny in its own units could otherwise lead them to a false bound. These methods assume
that every variable is bounded and at least 0. All scaling is by powers of two, which is exact.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints, totals_by

#: A coefficient below this share of its row's greatest is too close to a solver's tolerances to be trusted.
_TINY_COEFFICIENT = 2.0**-17
#: A continuous variable whose greatest possible value is below this is measured in a smaller unit.
_SMALL_RANGE = 2.0**-8


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise gains · x subject to A x ≤ limits and lower ≤ x ≤ upper."""

    #: Each variable's coefficient in the objective.
    gains: Floats
    lower: Floats
    upper: Floats
    #: Which variables must be integers.
    integer: Bools
    #: These three hold the matrix in coordinate form: A[rows[j], columns[j]] = entries[j].
    rows: Ints
    columns: Ints
    entries: Floats
    #: Each row's right-hand side.
    limits: Floats
    #: Which rows are equations instead of inequalities.
    equal: Bools

    @property
    def nonzeros(self) -> int:
        return len(self.entries)

    @property
    def has_minimum_rows(self) -> bool:
        """Whether x = 0 violates some inequality. A variable with a negative gain may then be needed."""
        return bool(np.any((self.limits < 0) & ~self.equal))

    def compressed_rows(self) -> tuple[Ints, Ints, Floats]:
        """The matrix in compressed sparse row form: each row's start, the columns and the entries."""
        order = np.argsort(self.rows, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.rows, minlength=len(self.limits))))
        return starts, self.columns[order], self.entries[order]

    def dual_bound(self, duals: Floats) -> tuple[float, Floats]:
        """The upper bound that these duals prove by weak duality, and the reduced costs, gains − Aᵀ duals.

        The duals need not be optimal, but those of inequalities must be at least 0.
        """
        reduced_costs = self.gains - totals_by(self.columns, self.entries * duals[self.rows], len(self.gains))
        best_terms = np.maximum(reduced_costs * self.lower, reduced_costs * self.upper)
        return float(np.sum(duals * self.limits) + best_terms.sum()), reduced_costs

    def _least_terms(self) -> Floats:
        """For each entry of the matrix, the least that it can add to its row within its variable's bounds."""
        return np.minimum(self.entries * self.lower[self.columns], self.entries * self.upper[self.columns])

    def _row_sums(self, terms: ArrayLike) -> Floats:
        """Add up, row by row, one number for each entry of the matrix."""
        return totals_by(self.rows, terms, len(self.limits))

    def _can_rise(self) -> Bools:
        """Which variables may be able to rise above their lower bounds.

        A variable cannot if its bounds are equal, or if it has a positive coefficient in a full row, which
        is a row whose least possible sum already reaches its limit.
        """
        least_terms = self._least_terms()
        # Only rows of integer terms count as full. Their sums are exact, so rounding cannot fix a variable.
        has_fractions = self._row_sums(least_terms % 1 != 0) > 0
        is_full = (self._row_sums(least_terms) >= self.limits) & ~has_fractions
        can_rise = self.lower < self.upper
        can_rise[self.columns[is_full[self.rows] & (self.entries > 0)]] = False
        return can_rise

    def with_unusable_zeroed(self) -> "Program":
        """A copy in which each variable that must stay at 0 has a gain and an upper bound of 0.

        A huge gain that can never be earned then has no effect on how the objective is scaled.
        """
        usable = self._can_rise() | (self.lower != 0)
        return replace(self, gains=self.gains * usable, upper=self.upper * usable)

    def without_fixed(self) -> tuple["Program", Bools, float]:
        """Remove the variables that must stay at their lower bounds, and the rows that this leaves empty.

        Returns the smaller program, a mask of the variables that it keeps, and what the removed ones earn.
        """
        kept = self._can_rise()
        # Fixing those variables can make more rows full, so a second pass follows.
        kept = replace(self, upper=np.where(kept, self.upper, self.lower))._can_rise()  # noqa: SLF001
        if not np.any(kept & self.integer):
            # One integer variable stays, because solvers report the result of a pure LP in another form.
            kept[self.integer.argmax()] = True

        kept_entries = kept[self.columns]
        fixed_terms = self.entries[~kept_entries] * self.lower[self.columns[~kept_entries]]
        limits = self.limits - totals_by(self.rows[~kept_entries], fixed_terms, len(self.limits))
        kept_rows = np.bincount(self.rows[kept_entries], minlength=len(limits)) > 0
        # An empty row that is clearly violated stays, so that the solver reports the program as infeasible.
        kept_rows |= limits <= -1

        new_row_numbers = np.cumsum(kept_rows) - 1
        new_column_numbers = np.cumsum(kept) - 1
        smaller = Program(
            gains=self.gains[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            integer=self.integer[kept],
            rows=new_row_numbers[self.rows[kept_entries]],
            columns=new_column_numbers[self.columns[kept_entries]],
            entries=self.entries[kept_entries],
            limits=limits[kept_rows],
            equal=self.equal[kept_rows],
        )
        return smaller, kept, float(np.sum(self.gains[~kept] * self.lower[~kept]))

    def variable_units(self) -> Floats:
        """The unit in which a solver should measure each variable.

        It is 1, except for a continuous variable that the rows or its bounds confine to a tiny range above 0.
        That variable's unit is a power of two, between two and four times its greatest possible value.
        """
        least_terms = self._least_terms()
        slack = self.limits - self._row_sums(least_terms)
        slack += tolerances.ROW_SLACK_MARGIN * self._row_sums(np.abs(least_terms))
        # A variable with a positive coefficient can rise only until it has used up the row's slack.
        greatest = self.upper.copy()
        positive = self.entries > 0
        np.minimum.at(greatest, self.columns[positive], slack[self.rows[positive]] / self.entries[positive])
        is_small = ~self.integer & (self.lower == 0) & (greatest > 0) & (greatest < _SMALL_RANGE)
        _, exponents = np.frexp(greatest)
        return np.where(is_small, 2.0 ** (exponents + 1), 1.0)

    def in_units(self, units: Floats) -> "Program":
        """The same program over the variables x / units, where `units` comes from `variable_units`."""
        upper = np.where(units < 1, np.minimum(self.upper / units, 1), self.upper)
        return replace(
            self, gains=self.gains * units, upper=upper, entries=self.entries * units[self.columns]
        )

    def with_rows_conditioned(self) -> "Program":
        """A relaxation without tiny coefficients, in which each row's greatest has a size between 1 and 2.

        A solver would drop a tiny coefficient, which can tighten the row and make its bound false. Here each
        is rounded down, which can only loosen the row: a positive one to 0, and a negative one to a size
        that the solver keeps.
        """
        greatest = np.zeros(len(self.limits))
        np.maximum.at(greatest, self.rows, np.abs(self.entries))
        thresholds = _TINY_COEFFICIENT * greatest[self.rows]
        rounded_down = np.where(self.entries < 0, -thresholds, 0.0)
        entries = np.where(np.abs(self.entries) >= thresholds, self.entries, rounded_down)
        kept = entries != 0
        _, exponents = np.frexp(greatest)
        row_units = 2.0 ** (exponents - 1)
        return replace(
            self,
            rows=self.rows[kept],
            columns=self.columns[kept],
            entries=(entries / row_units[self.rows])[kept],
            limits=self.limits / row_units,
        )


class ProgramBuilder:
    """Assembles a `Program` from arrays of variables, rows and entries.

    Each method broadcasts its arguments against each other, and adds one item for each element of the result.
    """

    def __init__(self) -> None:
        # Each call appends one block, which is a list of parallel flat arrays. The rows and the entries begin
        # with an empty block, so that a program may have none.
        empty = np.zeros(0)
        self._variable_blocks: list[list[Any]] = []
        self._row_blocks: list[list[Any]] = [[empty, empty]]
        self._entry_blocks: list[list[Any]] = [[empty, empty, empty]]
        self._variable_count = 0
        self._row_count = 0

    def add_variables(
        self, gains: ArrayLike, upper: ArrayLike = 1.0, integer: ArrayLike = False, lower: ArrayLike = 0.0
    ) -> Ints:
        """Add variables, and return their column numbers in the broadcast shape."""
        block = np.broadcast_arrays(gains, lower, upper, integer)
        self._variable_blocks.append([array.ravel() for array in block])
        first = self._variable_count
        self._variable_count += block[0].size
        return np.arange(first, self._variable_count).reshape(block[0].shape)

    def add_rows(self, limits: ArrayLike, *, equal: bool = False) -> Ints:
        """Add empty rows with these right-hand sides, and return their numbers in the shape of `limits`."""
        block = np.broadcast_arrays(limits, equal)
        self._row_blocks.append([array.ravel() for array in block])
        first = self._row_count
        self._row_count += block[0].size
        return np.arange(first, self._row_count).reshape(block[0].shape)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, entries: ArrayLike = 1.0) -> None:
        """Set A[rows, columns] = entries. No position may be set twice."""
        self._entry_blocks.append([array.ravel() for array in np.broadcast_arrays(rows, columns, entries)])

    def build(self) -> Program:
        gains, lower, upper, integer = _concatenate(self._variable_blocks, float, float, float, bool)
        rows, columns, entries = _concatenate(self._entry_blocks, np.int64, np.int64, float)
        limits, equal = _concatenate(self._row_blocks, float, bool)
        return Program(gains, lower, upper, integer, rows, columns, entries, limits, equal)


def _concatenate(blocks: list[list[Any]], *dtypes: type) -> list[Any]:
    """Join the blocks' first arrays into one of the first dtype, their second arrays likewise, and so on."""
    fields = zip(*blocks, strict=True)
    return [np.concatenate(arrays).astype(dtype) for arrays, dtype in zip(fields, dtypes, strict=True)]
