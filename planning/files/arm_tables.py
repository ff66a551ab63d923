"""Tables of arms: one row each for blocking, and long or wide for recharging."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import repeat
from typing import Any

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.rules.columns import with_calendar
from planning.files.tables.cells import Numbers
from planning.files.tables.grids import CellGrid, Fault, is_blank
from planning.files.tables.reader import NoHeaderError, Table, TableOptions, read_table
from planning.files.tables.remarks import how_read
from planning.files.tables.roles import DELAY_ROLES, option
from planning.files.tables.summaries import Tally, refuse_summaries, refuse_summary_rows, summary_doubts
from planning.model.constraints import AtMost
from planning.model.inputs.exact_numbers import Exact
from planning.model.inputs.fields import json_number
from planning.model.inputs.names import some_of
from planning.model.limits import MAX_DELAY
from planning.model.problems import Blocking, Problem, Recharging, instance_of, stated_payoffs, with_remarks

_EXPECTED = "the columns 'name, reward, delay', 'name, delay, payoff' or 'name, 1, 2, 3, ...'"


def _delay_columns(table: Table) -> list[tuple[int, int]]:
    """(delay, column) for each header that is a whole number."""
    matches = (re.fullmatch(r"([0-9]{1,15})(?:[.,]0*)?", header) for header in table.header)
    return sorted((int(match[1]), j) for j, match in enumerate(matches) if match)


def _fits(table: Table) -> bool:
    if table.column("name") is None:
        return False
    if table.first_role(*DELAY_ROLES):
        return table.column("payoff") is not None or table.column("reward") is not None
    return bool(_delay_columns(table) or (table.columns("longest gap") and table.columns("reward")))


def _joined_name(table: Table, keys: Sequence[object]) -> str:
    """The advice to add a column to the name, if one tells the rows' `keys` apart. Words come first."""
    taken = {j for role in ("name", "reward", "payoff", *DELAY_ROLES) for j in table.columns(role)}
    taken |= {j for _, j in _delay_columns(table)}
    telling = [
        j
        for j, header in enumerate(table.header)
        if header
        and j not in taken
        and not any(isinstance(cells[j], Fault) for _, cells in table.rows)
        and len(set(zip(keys, table.names([j]), strict=True))) == len(keys)
    ]
    own = [table.header[j] for j in table.columns("name")]
    if not telling or not all(own):
        return ""
    best = max(telling, key=lambda j: any(map(str.isalpha, "".join(table.names([j])))))
    return f"make the names of two columns with {option('name', '+'.join([*own, table.header[best]]))}, or "


def _names(table: Table, *, distinct: bool) -> list[str]:
    names, seen = table.names(), dict[str, int]()
    for (line, _), name in zip(table.rows, names, strict=True):
        if not name.strip():
            raise InputError(f"row {line}: the name is missing; fill it in")
        if distinct and seen.setdefault(name, line) != line:
            mend = _joined_name(table, names)
            mend += "rename one (for recharging arms, call the value column 'payoff')"
            raise InputError(f"row {line}: the name {name!r} is also in row {seen[name]}; {mend}")
    return names


def _delays(table: Table, role: str, names: list[str], numbers: Numbers) -> Iterator[int]:
    """Rounds off are one less than a delay. What is divided into rounds is rounded up, to rest enough."""
    column, off = table.column(role) or 0, int(role == "rounds off")
    if (per_round := table.in_a_round(column)) == 0:
        raise InputError(f"--columns divides the {role} by 0; give the length of a round")
    for row, name in zip(table.rows, names, strict=True):
        count = table.number(numbers, row, column, f"the {role} of {name!r}")
        if per_round:
            count = math.ceil(Fraction(str(count)) / per_round)
        if count % 1 or not 1 <= count + off <= MAX_DELAY:
            try:
                whole_number(count, f"row {row[0]}: the {role} of {name!r}", 1 - off, MAX_DELAY - off)
            except InputError as error:
                hint = f", or if it counts the rounds off, give {option('rounds off', table.header[column])}"
                raise InputError(f"{error}{hint * (count == 0)}") from None
        yield int(count) + off


def _entries(table: Table, role: str) -> Iterator[tuple[int, str, int, float]]:
    """The row number, name, delay and value in each row."""
    at_value, delay_role = table.column(role) or 0, table.first_role(*DELAY_ROLES)
    at_delay = table.columns(delay_role) if delay_role else []
    numbers = table.numbers([at_value, *at_delay])
    refuse_summary_rows(table, table.names(), [at_value], at_delay, repeats=role == "payoff")
    names = _names(table, distinct=role == "reward")
    delays = _delays(table, delay_role, names, numbers) if delay_role else repeat(1)
    for row, name in zip(table.rows, names, strict=True):
        value = table.number(numbers, row, at_value, f"the {role} of {name!r}", fractions=True)
        yield row[0], name, next(delays), value


def _long(table: Table) -> dict[str, list[float]]:
    curves: dict[str, dict[int, tuple[int, float]]] = {}
    entries = list(_entries(table, "payoff"))
    for line, name, delay, payoff in entries:
        if (earlier := curves.setdefault(name, {}).setdefault(delay, (line, payoff))[0]) != line:
            mend = f"{_joined_name(table, [entry[1:3] for entry in entries])}keep one"
            raise InputError(
                f"row {line}: {name!r} already has a payoff at delay {delay}, in row {earlier}; {mend}"
            )
    for name, curve in curves.items():
        if gap := next((delay for delay in range(1, len(curve) + 1) if delay not in curve), 0):
            after = min(delay for delay in curve if delay > gap)
            mend = "add it" + ", or call the column 'reward' if arms block" * (len(table.rows) == len(curves))
            raise InputError(
                f"row {curve[after][0]}: {name!r} has delay {after}, but no row for delay {gap}; {mend}"
            )
    payoffs = {name: [curve[delay][1] for delay in sorted(curve)] for name, curve in curves.items()}
    lines = [Tally(curves[name][1][0], name, own) for name, own in payoffs.items()]
    refuse_summaries(lines, max(map(len, payoffs.values())))
    return payoffs


def _wide(table: Table) -> dict[str, list[float]]:
    delays, columns = zip(*_delay_columns(table), strict=True)
    for wanted, delay in enumerate(delays, 1):
        if delay != wanted:
            fault = f"skips delay {wanted}" if delay > wanted else f"has an extra column for delay {delay}"
            raise InputError(f"row {table.line}: the header {fault}; number the columns 1, 2, 3, ...")
    numbers, curves = table.numbers(columns), {}
    refuse_summary_rows(table, names := table.names(), columns)
    # A spreadsheet's AutoSum takes in a header that is a number.
    refuse_summary_rows(
        replace(table, rows=[(table.line, [*table.header]), *table.rows]), ["", *names], columns
    )
    for row, name in zip(table.rows, _names(table, distinct=True), strict=True):
        length = len(columns)
        while length > 1 and is_blank(row[1][columns[length - 1]]):  # A shorter list ends in empty cells.
            length -= 1
        try:
            curves[name] = [numbers.read(row[1][j], fractions=True) for j in columns[:length]]
        except ValueError:
            for delay, j in enumerate(columns, 1):
                table.number(numbers, row, j, f"the payoff of {name!r} at delay {delay}", fractions=True)
    return curves


def _value_role(table: Table) -> str | None:
    """The reward for blocking arms, the payoff in a long table, and None in a wide one."""
    if not table.first_role(*DELAY_ROLES):
        return None if _delay_columns(table) else "reward"
    if table.column("payoff") is None or "reward" in table.given:
        return "reward"
    if "payoff" in table.given or not any(header.casefold() == "reward" for header in table.header):
        return "payoff"
    raise InputError(f"row {table.line}: there is both a reward and a payoff column; pick one with --columns")


def _problem(table: Table, role: str | None) -> Problem:
    if role == "reward":
        _, names, delays, rewards = zip(*_entries(table, role), strict=True)
        kind = object if Exact in map(type, rewards) else float
        return Blocking(np.array(rewards, kind), np.array(delays), names=names)
    curves = _long(table) if role else _wide(table)
    return Recharging(list(curves.values()), names=list(curves))


def _lacking(table: Table) -> str:
    """What a header lacks, if it has some of the columns of blocking arms."""
    held = {"name": ("name",), "reward": ("reward", "payoff"), "delay": DELAY_ROLES}
    absent = [role for role, own in held.items() if not table.first_role(*own)]
    absent = ["name"] if _delay_columns(table) else absent
    if len(absent) == len(held) or not absent:
        return ""
    seen = some_of([repr(text[:30]) for text in table.header if text], 8)
    mend = f"add it, or name yours, as in {option(absent[0], 'HEADER')}"
    if equal := [role for role in absent if role != "name"]:
        ones = ",".join(f"{role}=1" for role in equal)
        mend += f"; to make all {' and '.join(role + 's' for role in equal)} 1, give --columns {ones}"
    return f"row {table.line}: there is no column {' or '.join(map(repr, absent))} among {seen}; {mend}"


def problem_in_table(grids: Sequence[CellGrid], reading: TableOptions) -> Problem:
    """The problem, with the note on how it was read."""
    try:
        table = replace(read_table(grids, _fits, _EXPECTED, reading.columns), reading=reading)
    except NoHeaderError as error:
        raise NoHeaderError((error.nearest and _lacking(error.nearest)) or str(error)) from None
    value_role, delay_role = _value_role(table), table.first_role(*DELAY_ROLES)
    problem, usage = with_calendar(_problem(table, value_role), table)
    roles = {role: table.columns(role) for role in ("name", value_role, delay_role) if role}
    used = [] if value_role else [j for _, j in _delay_columns(table)]
    remarks = ["no column gives delays, so each is 1"] * bool(value_role and not delay_role)
    remarks += summary_doubts(problem.names)
    said = how_read(table, roles | usage.roles, used + usage.others, remarks + usage.remarks, usage.converted)
    return with_remarks(problem, *said)


def table_rows(problem: Problem) -> list[Sequence[Any]]:
    """A problem as the rows of a table, if a table can hold all of it."""
    fits = problem.constraint == AtMost(1) and not problem.random and not problem.about
    fits &= not (problem.quotas or instance_of(problem).history or problem.factors or problem.first_day)
    if fits and isinstance(problem, Blocking):
        rewards = map(json_number, stated_payoffs(problem)[:, 0].tolist())
        arms = zip(problem.names, rewards, problem.delays.tolist(), strict=True)
        return [("name", "reward", "delay"), *arms]
    if fits and isinstance(problem, Recharging) and problem.start == "rested":
        curves = zip(problem.names, stated_payoffs(problem).tolist(), problem.lengths, strict=True)
        entries = ((name, t + 1, json_number(row[t])) for name, row, length in curves for t in range(length))
        return [("name", "delay", "payoff"), *entries]
    raise InputError(
        "a table cannot hold this problem's constraint, start, delays, calendar, factors or notes; "
        "save it as .json"
    )
