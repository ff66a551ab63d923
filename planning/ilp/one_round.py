"""One round's rows: the constraint's, with the set function's if there is one."""

from planning.model.problems import Problem
from planning.model.rows import Rows


def round_rows(problem: Problem, *, outline: bool) -> Rows:
    """One round's rows: exact for an ILP, or with just the constraint's outline for an LP."""
    rows, constraint = Rows(problem.size), problem.constraint
    parts = [constraint.outline(problem.size) if outline else constraint.rows(problem.size)]
    if problem.function is not None:
        parts.append(problem.function.rows())
    for part in filter(None, parts):
        rows.include(part, range(problem.size))
    return rows
