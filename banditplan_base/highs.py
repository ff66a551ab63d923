"""The one way in which a linear program gets to HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats, Ints

#: For column generation: the primal simplex goes on from the last basis, which presolve would discard.
WARM = {"presolve": "off", "simplex_strategy": 4}


class LpSolution(NamedTuple):
    """Where a run ended. A dual is the gain from raising that row's limit by 1."""

    value: float
    x: Floats
    duals: Floats
    pivots: int


class Lp:
    """Maximise gains · x. Rows and columns may be added between runs. `highs` minimises −gains · x."""

    def __init__(self, **options: Any) -> None:
        import highspy

        self.highs = highspy.Highs()
        for option, value in ({"output_flag": False} | options).items():
            self.highs.setOptionValue(option, value)  # An older release ignores those that it lacks.

    def add_columns(self, gains: Floats, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """The numbers of new variables, which are in no row yet."""
        first, count = self.highs.getNumCol(), len(gains)
        self.highs.addCols(count, -gains, np.full(count, lower), np.full(count, upper), 0, [], [], [])
        return np.arange(first, first + count)

    def add_column(self, gain: float, rows: Any, entries: Any) -> None:
        """A variable ≥ 0, with its entries in these rows."""
        self.highs.addCol(-gain, 0, np.inf, len(rows), rows, entries)

    def add_rows(self, lower: ArrayLike, upper: Any, starts: Any, columns: Any, entries: Any) -> None:
        """Rows in compressed sparse form: row i has the entries from `starts[i]` to `starts[i + 1]`."""
        count = len(upper)
        self.highs.addRows(count, np.full(count, lower), upper, len(entries), starts[:-1], columns, entries)

    def add_row(self, lower: float, upper: float, columns: Any, entries: Any) -> int:
        """The number of a new row."""
        self.highs.addRow(lower, upper, len(columns), columns, entries)
        return int(self.highs.getNumRow()) - 1

    def solve(self) -> LpSolution:
        self.highs.run()
        found, info = self.highs.getSolution(), self.highs.getInfo()
        x, duals = np.array(found.col_value), -np.array(found.row_dual)
        return LpSolution(-info.objective_function_value, x, duals, info.simplex_iteration_count)

    @property
    def status(self) -> str:
        """HiGHS's word for how the last run ended, such as "Optimal" or "Infeasible"."""
        return str(self.highs.getModelStatus().name.removeprefix("k"))
