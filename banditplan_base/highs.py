"""A thin wrapper of the HiGHS solver, through which every linear program is built and solved."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats, Ints

R = TypeVar("R")

#: The options for column generation. Strategy 4 is the primal simplex method, which can go on from the last
#: basis after columns are added. Presolve would discard that basis.
WARM_START_OPTIONS = {"presolve": "off", "simplex_strategy": 4}


def on_own_scheduler(call: Callable[[], R]) -> R:
    """Make a call that runs HiGHS, so that it neither uses nor leaves behind a task scheduler.

    A thread's first run of HiGHS starts a scheduler, whose worker threads then stay. HiGHS refuses any later
    run in that thread that asks for another number of them. A forked process inherits the scheduler without
    its workers, and waits for them for ever.
    """
    import highspy

    def call_and_clean_up() -> R:
        try:
            return call()
        finally:
            highspy.Highs.resetGlobalScheduler(True)  # Despite its name, this affects only this thread.

    count_threads = getattr(highspy.Highs, "getThreadSchedulerNumThreads", None)  # Older releases lack it.
    if count_threads and count_threads() == 0:
        return call_and_clean_up()
    # This thread may have a scheduler from a user's own run, which could even be in progress.
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call_and_clean_up).result()


class LpSolution(NamedTuple):
    """The point at which a solve ended. A row's dual is the gain from raising that row's limit by 1."""

    value: float
    x: Floats
    duals: Floats
    pivots: int


class Lp:
    """A linear program that maximises gains · x. Rows and columns may be added between solves.

    The attribute `highs` is the underlying solver, which minimises −gains · x.
    """

    def __init__(self, **options: Any) -> None:
        import highspy

        self.highs = highspy.Highs()
        # Starting worker threads for every run would take longer than most of our runs do.
        for option, value in ({"output_flag": False, "threads": 1} | options).items():
            self.highs.setOptionValue(option, value)  # An older release ignores those that it lacks.

    def add_columns(self, gains: Floats, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Add variables with these gains and bounds, which are in no row yet. Return their indices."""
        first = self.highs.getNumCol()
        count = len(gains)
        self.highs.addCols(count, -gains, np.full(count, lower), np.full(count, upper), 0, [], [], [])
        return np.arange(first, first + count)

    def add_column(self, gain: float, rows: Any, entries: Any) -> None:
        """Add a variable ≥ 0, with its entries in these rows."""
        self.highs.addCol(-gain, 0, np.inf, len(rows), rows, entries)

    def add_rows(self, lower: ArrayLike, upper: Any, starts: Any, columns: Any, entries: Any) -> None:
        """Add rows in compressed sparse form: row i has the entries from `starts[i]` to `starts[i + 1]`."""
        count = len(upper)
        self.highs.addRows(count, np.full(count, lower), upper, len(entries), starts[:-1], columns, entries)

    def add_row(self, lower: float, upper: float, columns: Any, entries: Any) -> int:
        """Add the row lower ≤ entries · x[columns] ≤ upper, and return its index."""
        self.highs.addRow(lower, upper, len(columns), columns, entries)
        return int(self.highs.getNumRow()) - 1

    def solve(self) -> LpSolution:
        on_own_scheduler(self.highs.run)
        solution = self.highs.getSolution()
        info = self.highs.getInfo()
        x = np.array(solution.col_value)
        duals = -np.array(solution.row_dual)
        return LpSolution(-info.objective_function_value, x, duals, info.simplex_iteration_count)

    @property
    def status(self) -> str:
        """HiGHS's word for how the last solve ended, such as "Optimal" or "Infeasible"."""
        return str(self.highs.getModelStatus().name.removeprefix("k"))
