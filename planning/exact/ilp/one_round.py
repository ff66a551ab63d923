"""The linear rows that describe one round: the constraint's, and those of the set function if there is one.

The constraint says which sets of arms may be played together, and the set function says what a set earns.
The rows are over one variable per arm, which is 1 if the arm is played, followed by any auxiliary variables.
A set function's value is the greatest total gain of its auxiliary variables.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from planning.model.instance import Instance
from planning.model.rows import Rows


def round_rows(instance: Instance, *, outline: bool) -> Rows:
    """One round's rows. Without `outline` they are exact, as an ILP needs them to be.

    With `outline`, the constraint gives only a few rows that every feasible set satisfies, or none at all.
    That is a relaxation, and is meant for an LP.
    """
    size, constraint = instance.size, instance.constraint
    rows = Rows(size)
    constraint_rows = constraint.outline(size) if outline else constraint.rows(size)
    if constraint_rows is not None:
        rows.include(constraint_rows, range(size))
    if instance.function is not None:
        rows.include(instance.function.rows(), range(size))
    return rows


class RoundBlock(NamedTuple):
    """One round's rows, A x ≤ limits, as arrays that a program can copy for every round."""

    #: The number of arms. They are the first columns of A, and the auxiliary variables are the rest.
    size: int
    #: These three give each auxiliary variable's gain in the objective, its upper bound and its integrality.
    gains: Floats
    upper: Floats
    integer: Bools
    #: These three hold the matrix in coordinate form: A[rows[j], columns[j]] = entries[j].
    rows: Ints
    columns: Ints
    entries: Floats
    limits: Floats

    def prices_from_duals(self, duals: Floats) -> tuple[Floats, float]:
        """Turn duals of the rows, all at least 0, into a price for each arm and an upper bound.

        A variable's price is its entry of Aᵀ duals. By weak duality, no feasible set's prices and the gains
        of its auxiliary variables together exceed

            duals · limits + Σ upper · max(gain − price, 0),

        where the sum is over the auxiliary variables. That is the bound, with a margin for rounding. If
        `duals` is rows × rounds, the prices are arms × rounds, and the bound is summed over the rounds.
        """
        # The transposes move any axis of rounds to the front, so that vectors broadcast along it.
        prices = np.zeros((self.size + len(self.gains), *duals.shape[1:]))
        np.add.at(prices, self.columns, (self.entries * duals[self.rows].T).T)
        auxiliary_profits = self.upper * np.maximum(self.gains - prices[self.size :].T, 0)
        margin = tolerances.ROUND_PRICE_MARGIN * np.abs(prices).sum()
        bound = np.sum(duals.T * self.limits) + auxiliary_profits.sum() + margin
        return prices[: self.size], float(bound)

    @classmethod
    def of(cls, rows: Rows) -> "RoundBlock":
        """Convert `Rows`, which holds each row as a pair of {column: coefficient} and a limit."""
        # `extras` describes each auxiliary variable by these three numbers.
        upper, integer, gains = np.array(rows.extras, np.float64).reshape(-1, 3).T
        row_lengths = np.array([len(terms) for terms, _ in rows.rows], np.int64)
        return cls(
            size=rows.size,
            gains=gains,
            upper=upper,
            integer=integer > 0,
            rows=np.repeat(np.arange(len(rows.rows)), row_lengths),
            columns=np.fromiter((column for terms, _ in rows.rows for column in terms), np.int64),
            entries=np.fromiter((entry for terms, _ in rows.rows for entry in terms.values()), np.float64),
            limits=np.array([limit for _, limit in rows.rows], np.float64),
        )
