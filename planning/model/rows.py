"""One round's constraint or set function as linear inequalities, in a form that any LP or ILP can copy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Extra(NamedTuple):
    """An auxiliary variable in [0, upper], which adds `gain` per unit to the objective."""

    upper: float
    integer: bool
    gain: float


@dataclass
class Rows:
    """Rows Σ coefficient · variable ≤ limit. Variables 0 to size − 1 say which arms are played.

    For a constraint, a set is feasible exactly when some values of the auxiliary variables satisfy the rows.
    For a set function, a set's value is the greatest total gain of those variables.
    """

    #: The number of arms.
    size: int
    #: Whether dropping integrality gives exactly the convex hull of the feasible sets.
    tight: bool = False
    #: The auxiliary variables, which are numbered from `size` on.
    extras: list[Extra] = field(default_factory=list)
    #: Each row as ({variable: coefficient}, limit).
    rows: list[tuple[dict[int, float], float]] = field(default_factory=list)

    def variable(self, upper: float = 1.0, *, integer: bool = False, gain: float = 0.0) -> int:
        """Add an auxiliary variable, and return its number."""
        self.extras.append(Extra(upper, integer, gain))
        return self.size + len(self.extras) - 1

    def add(self, coefficients: dict[int, float], limit: float) -> None:
        """Add the row Σ coefficient · variable ≤ limit."""
        self.rows.append((coefficients, limit))

    def include(self, other: "Rows", arms: Sequence[int]) -> None:
        """Add a copy of `other`'s auxiliary variables and rows, with the variable `arms[i]` for its arm i."""
        first = self.size + len(self.extras)
        numbers = [*arms, *range(first, first + len(other.extras))]
        self.extras += other.extras
        self.rows += [({numbers[j]: c for j, c in row.items()}, limit) for row, limit in other.rows]
