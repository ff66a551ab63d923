"""A linear program in arrays, some of whose variables are whole numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints, totals_by

#: A coefficient under this share of its row's greatest is too close to a solver's tolerances to be trusted.
_FAINT = 2.0**-17
#: A variable that cannot reach this is given a smaller unit, as a solver's tolerances are absolute.
_SMALL = 2.0**-8


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise gains · x for lower ≤ x ≤ upper, where each row's sum is at most its limit, or `equal` to it.

    Row `rows[j]` holds `entries[j]` times variable `columns[j]`.
    """

    gains: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Ints
    columns: Ints
    entries: Floats
    limits: Floats
    equal: Bools

    @property
    def nonzeros(self) -> int:
        return len(self.entries)

    @property
    def demanding(self) -> bool:
        """Whether some row wants variables above 0, so that a loss may have to be taken."""
        return bool(np.any((self.limits < 0) & ~self.equal))

    def by_rows(self) -> tuple[Ints, Ints, Floats]:
        """Where each row starts, then the columns and the entries in that order."""
        order = np.argsort(self.rows, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.rows, minlength=len(self.limits))))
        return starts, self.columns[order], self.entries[order]

    def dual_bound(self, duals: Floats) -> tuple[float, Floats]:
        """The bound that any duals of the right signs prove, and each variable's gain net of them."""
        net = self.gains - totals_by(self.columns, self.entries * duals[self.rows], len(self.gains))
        return float(np.sum(duals * self.limits) + np.maximum(net * self.lower, net * self.upper).sum()), net

    def has_choice(self) -> Bools:
        """Leaves out the fixed variables, and those in a row that is full with all at their lower limits."""
        lowest = np.minimum(self.entries * self.lower[self.columns], self.entries * self.upper[self.columns])
        # Sums of whole numbers are exact, so no rounding can shut a variable out.
        inexact = totals_by(self.rows, lowest % 1 != 0, len(self.limits)) > 0
        full = (totals_by(self.rows, lowest, len(self.limits)) >= self.limits) & ~inexact
        choice = self.lower < self.upper
        choice[self.columns[full[self.rows] & (self.entries > 0)]] = False
        return choice

    def with_fixed_idle(self) -> "Program":
        """The same variables, where one that must stay at 0 has no gain to set a solver's scale."""
        idle = ~self.has_choice() & (self.lower == 0)
        return replace(self, gains=self.gains * ~idle, upper=self.upper * ~idle)

    def without_fixed(self) -> tuple["Program", Bools, float]:
        """The program over the variables that have a choice; which they are; and what the others earn."""
        kept = self.has_choice()
        kept = replace(self, upper=np.where(kept, self.upper, self.lower)).has_choice()
        # Solvers answer in another form if no whole variable is left.
        kept[self.integer.argmax()] |= not np.any(kept & self.integer)
        live = kept[self.columns]
        fixed = self.entries[~live] * self.lower[self.columns[~live]]
        limits = self.limits - totals_by(self.rows[~live], fixed, len(self.limits))
        used = np.bincount(self.rows[live], minlength=len(limits)) > 0
        used |= limits <= -1  # It cannot be met, and the solver must see that.
        smaller = Program(
            gains=self.gains[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            integer=self.integer[kept],
            rows=(np.cumsum(used) - 1)[self.rows[live]],
            columns=(np.cumsum(kept) - 1)[self.columns[live]],
            entries=self.entries[live],
            limits=limits[used],
            equal=self.equal[used],
        )
        return smaller, kept, float(np.sum(self.gains[~kept] * self.lower[~kept]))

    def reaches(self) -> Floats:
        """For each variable, a power of two above what the rows let it reach; or 1, unless that is small."""
        lowest = np.minimum(self.entries * self.lower[self.columns], self.entries * self.upper[self.columns])
        room = self.limits - totals_by(self.rows, lowest, len(self.limits))
        room += tolerances.ROW_SLACK_MARGIN * totals_by(self.rows, np.abs(lowest), len(self.limits))
        reach, rising = self.upper.copy(), self.entries > 0
        np.minimum.at(reach, self.columns[rising], room[self.rows[rising]] / self.entries[rising])
        small = ~self.integer & (self.lower == 0) & (reach > 0) & (reach < _SMALL)
        return np.where(small, 2.0 ** (np.frexp(reach)[1] + 1), 1.0)

    def in_units(self, units: Floats) -> "Program":
        """The same program, with each variable counted in its reach."""
        upper = np.where(units < 1, np.minimum(self.upper / units, 1), self.upper)
        return replace(
            self, gains=self.gains * units, upper=upper, entries=self.entries * units[self.columns]
        )

    def conditioned(self) -> "Program":
        """A relaxation with no faint coefficient, which a solver would drop and then prove the wrong model.

        A faint entry moves the way that loosens its row: down to nothing, or to a size that is seen.
        """
        greatest = np.zeros(len(self.limits))
        np.maximum.at(greatest, self.rows, np.abs(self.entries))
        lowest = _FAINT * greatest[self.rows]
        entries = np.where(np.abs(self.entries) >= lowest, self.entries, -lowest * (self.entries < 0))
        unit, kept = 2.0 ** (np.frexp(greatest)[1] - 1), entries != 0
        return replace(
            self,
            rows=self.rows[kept],
            columns=self.columns[kept],
            entries=(entries / unit[self.rows])[kept],
            limits=self.limits / unit,
        )


class Builder:
    """Collects a program a block at a time. Arguments broadcast, and numbers come back in their shape."""

    def __init__(self) -> None:
        self._variables: list[list[Any]] = []
        self._rows: list[list[Any]] = [[np.zeros(0), np.zeros(0)]]
        self._entries: list[list[Any]] = [[np.zeros(0)] * 3]
        self._width = self._height = 0

    def variables(
        self, gains: ArrayLike, upper: ArrayLike = 1.0, integer: ArrayLike = False, lower: ArrayLike = 0.0
    ) -> Ints:
        block = np.broadcast_arrays(gains, lower, upper, integer)
        self._variables.append([part.ravel() for part in block])
        self._width += block[0].size
        return np.arange(self._width - block[0].size, self._width).reshape(block[0].shape)

    def rows(self, limits: ArrayLike, *, equal: bool = False) -> Ints:
        block = np.broadcast_arrays(limits, equal)
        self._rows.append([part.ravel() for part in block])
        self._height += block[0].size
        return np.arange(self._height - block[0].size, self._height).reshape(block[0].shape)

    def put(self, rows: ArrayLike, columns: ArrayLike, entries: ArrayLike = 1.0) -> None:
        """Add entries. No row may name a variable twice."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, entries)])

    def program(self) -> Program:
        def joined(blocks: list[list[Any]], *kinds: type) -> list[Any]:
            parts = zip(*blocks, strict=True)
            return [np.concatenate(part).astype(kind) for part, kind in zip(parts, kinds, strict=True)]

        return Program(
            *joined(self._variables, float, float, float, bool),
            *joined(self._entries, np.int64, np.int64, float),
            *joined(self._rows, float, bool),
        )
