"""Tables of arms: one row each for blocking, and long or wide for recharging."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planning.files.calendar_columns import Separations, with_calendar
from planning.files.cells import name_in
from planning.files.grids import is_blank
from planning.files.tables import Columns, Table, read_table
from planning.model.constraints import AtMost
from planning.model.limits import MAX_DELAY
from planning.model.problems import Blocking, Problem, Recharging
from relaxations.arrays import InputError
from relaxations.checks import whole

_EXPECTED = "the columns 'name, reward, delay', 'name, delay, payoff' or 'name, 1, 2, 3, ...'"


def _delay_columns(table: Table) -> list[tuple[int, int]]:
    """(delay, column) for each header that is a whole number."""
    matches = (re.fullmatch(r"([0-9]{1,15})(?:[.,]0*)?", name_in(cell)) for cell in table.header)
    return sorted((int(match[1]), j) for j, match in enumerate(matches) if match)


def _fits(table: Table) -> bool:
    if table.column("name") is None:
        return False
    if table.column("delay") is not None:
        return table.column("payoff") is not None or table.column("reward") is not None
    return bool(_delay_columns(table))


def _names(table: Table, *, distinct: bool) -> list[str]:
    column, seen = table.column("name") or 0, dict[str, int]()
    names = [name_in(cells[column]) for _, cells in table.rows]
    for (line, _), name in zip(table.rows, names, strict=True):
        if not name.strip():
            raise InputError(f"row {line}: the name is missing; fill it in")
        if distinct and seen.setdefault(name, line) != line:
            mend = "rename one (for recharging arms, call the value column 'payoff')"
            raise InputError(f"row {line}: the name {name!r} is also in row {seen[name]}; {mend}")
    return names


def _entries(table: Table, role: str) -> Iterator[tuple[int, str, int, float]]:
    """The row number, name, delay and value in each row."""
    at_delay, at_value = table.column("delay") or 0, table.column(role) or 0
    numbers = table.numbers([at_value, at_delay])
    for row, name in zip(table.rows, _names(table, distinct=role == "reward"), strict=True):
        value = table.number(numbers, row, at_value, f"the {role} of {name!r}")
        delay = table.number(numbers, row, at_delay, f"the delay of {name!r}")
        if delay % 1 or not 1 <= delay <= MAX_DELAY:
            whole(delay, f"row {row[0]}: the delay of {name!r}", most=MAX_DELAY)
        yield row[0], name, int(delay), value


def _long(table: Table) -> dict[str, list[float]]:
    curves: dict[str, dict[int, tuple[int, float]]] = {}
    for line, name, delay, payoff in _entries(table, "payoff"):
        if (earlier := curves.setdefault(name, {}).setdefault(delay, (line, payoff))[0]) != line:
            raise InputError(
                f"row {line}: {name!r} already has a payoff at delay {delay}, in row {earlier}; keep one"
            )
    for name, curve in curves.items():
        if (
            gap := next((delay for delay in range(1, len(curve) + 1) if delay not in curve), None)
        ) is not None:
            after = min(delay for delay in curve if delay > gap)
            mend = (
                "add it"
                if len(table.rows) > len(curves)
                else "add it, or call the column 'reward' if arms block"
            )
            raise InputError(
                f"row {curve[after][0]}: {name!r} has delay {after}, but no row for delay {gap}; {mend}"
            )
    return {name: [curve[delay][1] for delay in sorted(curve)] for name, curve in curves.items()}


def _wide(table: Table) -> dict[str, list[float]]:
    delays, columns = zip(*_delay_columns(table), strict=True)
    for wanted, delay in enumerate(delays, 1):
        if delay != wanted:
            fault = f"skips delay {wanted}" if delay > wanted else f"has an extra column for delay {delay}"
            raise InputError(f"row {table.line}: the header {fault}; number the columns 1, 2, 3, ...")
    numbers, curves = table.numbers(columns), {}
    for row, name in zip(table.rows, _names(table, distinct=True), strict=True):
        length = len(columns)
        while length > 1 and is_blank(row[1][columns[length - 1]]):  # A shorter list ends in empty cells.
            length -= 1
        try:
            curves[name] = [numbers.read(row[1][j]) for j in columns[:length]]
        except ValueError:
            for delay, j in enumerate(columns, 1):
                table.number(numbers, row, j, f"the payoff of {name!r} at delay {delay}")
    return curves


def problem_in_table(data: bytes, columns: Columns, separate: Separations = None) -> Problem:
    table = read_table(data, _fits, _EXPECTED, columns)
    problem = _problem(table)
    values, last = problem.curves().pay[:, 0], problem.names[-1]
    if re.fullmatch(r"(grand )?totals?:?|sum", last, re.IGNORECASE) and np.isclose(
        values[:-1].sum(), values[-1], 1e-3, 0
    ):
        raise InputError(
            f"row {table.rows[-1][0]}: {last!r} adds up the other rows, so it is no arm; remove it"
        )
    return with_calendar(problem, table, separate)


def _problem(table: Table) -> Problem:
    if table.column("delay") is None:
        curves = _wide(table)
    elif table.column("payoff") is None or "reward" in table.given:
        _, names, delays, rewards = zip(*_entries(table, "reward"), strict=True)
        return Blocking(np.array(rewards), np.array(delays), names=names)
    elif "payoff" in table.given or not any(name_in(cell).casefold() == "reward" for cell in table.header):
        curves = _long(table)
    else:
        raise InputError(
            f"row {table.line}: there is both a reward and a payoff column; pick one with --columns"
        )
    return Recharging(list(curves.values()), names=list(curves))


def table_rows(problem: Problem) -> list[Sequence[Any]]:
    """A problem as the rows of a table, if a table can hold all of it."""
    plain = problem.constraint == AtMost(1) and not problem.random and not problem.about
    plain &= not (problem.quotas or problem._history)
    if plain and isinstance(problem, Blocking):
        arms = zip(problem.names, problem.rewards.tolist(), problem.delays.tolist(), strict=True)
        return [("name", "reward", "delay"), *arms]
    if plain and isinstance(problem, Recharging) and problem.start == "rested":
        curves = zip(problem.names, problem.payoffs.tolist(), problem.lengths, strict=True)
        entries = ((name, t + 1, row[t]) for name, row, length in curves for t in range(length))
        return [("name", "delay", "payoff"), *entries]
    raise InputError(
        "a table cannot hold this problem's constraint, start, delays, calendar or notes; save it as .json"
    )
