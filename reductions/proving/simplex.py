"""The simplex method in whole numbers, for the small packing LPs whose solutions go into a proof.

A proof is checked in exact arithmetic, so a floating-point solver will not do. The tableau is kept in
integers over one common denominator, by the fraction-free pivoting of Edmonds (1967). The rule of Bland
(1977) chooses the pivots, which prevents cycling.

The tableau is condensed. It has a row for each basic variable and a column for each non-basic one. Its last
row is the negated objective, and its last column is the right-hand side.
"""

from collections.abc import Sequence


def _leaving_row(tableau: list[list[int]], column: int, basic: list[int]) -> int:
    """The row that wins the minimum ratio test. Ties go to the basic variable with the lowest number."""
    rows = [i for i in range(len(basic)) if tableau[i][column] > 0]
    best, *others = sorted(rows, key=lambda i: basic[i])
    for i in others:
        # The two ratios are compared by cross-multiplying.
        if tableau[i][-1] * tableau[best][column] < tableau[best][-1] * tableau[i][column]:
            best = i
    return best


def _pivot(tableau: list[list[int]], pivot_row: list[int], column: int, denominator: int) -> int:
    """Pivot in place on this row of the tableau and this column. Returns the new common denominator."""
    pivot = pivot_row[column]
    for row in tableau:
        if row is not pivot_row:
            factor = row[column]
            # Each division by the old denominator is exact.
            row[:] = [
                (entry * pivot - factor * pivot_entry) // denominator
                for entry, pivot_entry in zip(row, pivot_row, strict=True)
            ]
            row[column] = -factor
    pivot_row[column] = denominator
    return pivot


def solve_packing_lp(rows: Sequence[Sequence[int]], objective: Sequence[int]) -> tuple[list[int], list[int]]:
    """Maximise objective · y over y ≥ 0, subject to row[:-1] · y ≤ row[-1] for each row.

    The LP must be bounded, and y = 0 must be feasible. Returns the optimal y and the rows' duals, both
    multiplied by the same positive integer so that they are whole. Here that integer is 3:

    >>> solve_packing_lp([[2, 1, 4], [1, 2, 4]], [1, 1])
    ([4, 4], [1, 1])
    """
    size = len(objective)
    tableau = [list(row) for row in rows]
    reduced_costs = [-coefficient for coefficient in objective] + [0]
    tableau.append(reduced_costs)
    denominator = 1
    # Variable j < size is y[j], and variable size + i is the slack of row i.
    slacks = range(size, size + len(rows))
    nonbasic = list(range(size))
    basic = list(slacks)
    while improving := [j for j in range(size) if reduced_costs[j] < 0]:
        column = min(improving, key=lambda j: nonbasic[j])
        row = _leaving_row(tableau, column, basic)
        denominator = _pivot(tableau, tableau[row], column, denominator)
        nonbasic[column], basic[row] = basic[row], nonbasic[column]
    values = {variable: tableau[i][-1] for i, variable in enumerate(basic)}
    duals = {variable: reduced_costs[j] for j, variable in enumerate(nonbasic)}
    return [values.get(j, 0) for j in range(size)], [duals.get(slack, 0) for slack in slacks]
