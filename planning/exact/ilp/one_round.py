"""One round's rows: the constraint's, with the set function's if there is one."""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from planning.model.instance import Instance
from planning.model.rows import Rows


def round_rows(instance: Instance, *, outline: bool) -> Rows:
    """One round's rows: exact for an ILP, or with just the constraint's outline for an LP."""
    rows, constraint = Rows(instance.size), instance.constraint
    parts = [constraint.outline(instance.size) if outline else constraint.rows(instance.size)]
    if instance.function is not None:
        parts.append(instance.function.rows())
    for part in filter(None, parts):
        rows.include(part, range(instance.size))
    return rows


class RoundBlock(NamedTuple):
    """`Rows` in arrays, to be copied for every round. `gains`, `upper` and `integer` are the extras'."""

    size: int
    gains: Floats
    upper: Floats
    integer: Bools
    rows: Ints
    columns: Ints
    entries: Floats
    limits: Floats

    def prices_from_duals(self, duals: Floats) -> tuple[Floats, float]:
        """What the rows' duals come to for each arm; and the most that a round collects at those prices.

        A second axis of `duals`, for the rounds, is kept in the prices and summed in the total.
        """
        paid = np.zeros((self.size + len(self.gains), *duals.shape[1:]))
        np.add.at(paid, self.columns, (self.entries * duals[self.rows].T).T)
        unpaid = self.upper * np.maximum(self.gains - paid[self.size :].T, 0)
        total = (
            np.sum(duals.T * self.limits) + unpaid.sum() + tolerances.ROUND_PRICE_MARGIN * np.abs(paid).sum()
        )
        return paid[: self.size], float(total)

    @classmethod
    def of(cls, rows: Rows) -> "RoundBlock":
        upper, integer, gains = np.array(rows.extras, np.float64).reshape(-1, 3).T
        return cls(
            rows.size,
            gains,
            upper,
            integer > 0,
            np.repeat(np.arange(len(rows.rows)), np.array([len(row) for row, _ in rows.rows], np.int64)),
            np.fromiter((j for row, _ in rows.rows for j in row), np.int64),
            np.fromiter((c for row, _ in rows.rows for c in row.values()), np.float64),
            np.array([limit for _, limit in rows.rows], np.float64),
        )
