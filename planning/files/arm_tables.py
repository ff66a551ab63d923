"""Reads a problem from a table of arms, and writes one as such a table. There are three layouts.

- Blocking arms have one row each: `name, reward, delay`.
- Recharging arms in the *long* layout have a row for each delay: `name, delay, payoff`.
- Recharging arms in the *wide* layout have one row each, with a column for each delay: `name, 1, 2, ...`.

A column's *role* is its meaning, such as "name" or "delay", whatever its header says. A *line* is a row's
number in the file. Further columns may give a history and quotas, which `planning.files.rules` reads.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.rules.columns import with_table_rules
from planning.files.rules.merged_headings import with_rule_headings
from planning.files.tables.cells import NumberReader
from planning.files.tables.durations import Duration, duration_in, mentions_time, refuse_uneven_unit
from planning.files.tables.grids import CellGrid, ErrorCell, is_blank
from planning.files.tables.reader import NoHeaderError, Table, TableOptions, read_number, read_table
from planning.files.tables.remarks import reading_notes
from planning.files.tables.roles import DELAY_ROLES, columns_option
from planning.files.tables.summaries import (
    LabelledRow,
    refuse_summaries,
    refuse_summary_rows,
    summary_remarks,
)
from planning.model.constraints import AtMost
from planning.model.inputs.exact_numbers import Exact
from planning.model.inputs.fields import json_number
from planning.model.inputs.names import some_of
from planning.model.limits import MAX_DELAY
from planning.model.problems import Blocking, Problem, Recharging, instance_of, stated_payoffs, with_remarks

_EXPECTED_HEADER = "the columns 'name, reward, delay', 'name, delay, payoff' or 'name, 1, 2, 3, ...'"


class _Entry(NamedTuple):
    """A row of a blocking table, whose `value` is a reward, or of a long table, whose `value` is a payoff."""

    line: int
    name: str
    delay: int
    value: float


def _wide_columns(table: Table) -> list[tuple[int, int]]:
    """The delay and the column of each header that is a whole number, in order of delay."""
    matches = (
        re.fullmatch(r"(-?[0-9]{1,15})(?:[.,]0*)?", header.replace("−", "-")) for header in table.header
    )
    return sorted((int(match[1]), j) for j, match in enumerate(matches) if match)


def _is_header(table: Table) -> bool:
    """Whether the header fits one of the layouts.

    Blocking arms need no delays if the quota "longest gap" says how often each must be played.
    """
    if table.column("name") is None:
        return False
    if table.first_role(*DELAY_ROLES):
        return table.column("payoff") is not None or table.column("reward") is not None
    return bool(_wide_columns(table) or (table.columns("longest gap") and table.columns("reward")))


def _advice_to_join_names(table: Table, keys: Sequence[object]) -> str:
    """Advice to add a column to the names, or "" if none tells apart the rows with equal `keys`."""
    used = {j for role in ("name", "reward", "payoff", *DELAY_ROLES) for j in table.columns(role)}
    used |= {j for _, j in _wide_columns(table)}
    distinguishing = [
        j
        for j, header in enumerate(table.header)
        if header
        and j not in used
        and not any(isinstance(cells[j], ErrorCell) for _, cells in table.rows)
        and len(set(zip(keys, table.names([j]), strict=True))) == len(keys)
    ]
    name_headers = [table.header[j] for j in table.columns("name")]
    if not distinguishing or not all(name_headers):
        return ""
    # A column with letters in it makes better names than a column of numbers.
    best = max(distinguishing, key=lambda j: any(map(str.isalpha, "".join(table.names([j])))))
    joined = "+".join([*name_headers, table.header[best]])
    return f"make the names of two columns with {columns_option('name', joined)}, or "


def _checked_names(table: Table, *, distinct: bool) -> list[str]:
    """Each row's name. An empty name is refused, and with `distinct` so is a repeated one."""
    names = table.names()
    first_line: dict[str, int] = {}
    for (line, _), name in zip(table.rows, names, strict=True):
        if not name.strip():
            raise InputError(f"row {line}: the name is missing; fill it in")
        if distinct and first_line.setdefault(name, line) != line:
            advice = _advice_to_join_names(table, names)
            advice += "rename one (for recharging arms, call the value column 'payoff')"
            raise InputError(f"row {line}: the name {name!r} is also in row {first_line[name]}; {advice}")
    return names


def _delay_in_rounds(table: Table, column: int, role: str, duration: Duration) -> int:
    """The rounds in a cell that has a unit. Raises ValueError, with text that can follow "which"."""
    if duration.is_past:
        raise ValueError(f"lies in the past; give {columns_option('last played', table.header[column])}")
    if duration.is_frequency and role == "rounds off":
        option = columns_option("delay", table.header[column])
        raise ValueError(f"says how often, and not how long an arm is off; give {option}")
    return duration.whole_rounds(table.options.dates)


def _delays(table: Table, role: str, names: list[str], reader: NumberReader) -> Iterator[int]:
    """Each row's delay in rounds, from the column whose role is "delay" or "rounds off"."""
    column = table.required_column(role)
    offset = 1 if role == "rounds off" else 0  # A delay is one more than the rounds off.
    units_per_round = table.units_per_round(column)
    if units_per_round == 0:
        raise InputError(f"--columns divides the {role} by 0; give the length of a round")
    for row, name in zip(table.rows, names, strict=True):
        line, cells = row
        rounds: float
        if duration := duration_in(cells[column], reader):
            try:
                rounds = _delay_in_rounds(table, column, role, duration)
            except ValueError as error:
                raise InputError(
                    f"row {line}: the {role} of {name!r} is {cells[column]!r}, which {error}"
                ) from None
        elif mentions_time(cells[column]):
            raise InputError(
                f"row {line}: the {role} of {name!r} is {cells[column]!r}, which is not understood; "
                "write one whole number and its unit, such as '14 days' or '2 weeks'"
            )
        else:
            rounds = read_number(reader, row, column, f"the {role} of {name!r}")
            if units_per_round:
                # Round up, so that the arm rests long enough.
                rounds = math.ceil(Fraction(str(rounds)) / units_per_round)
            elif table.options.dates:
                refuse_uneven_unit(table, column)
        if rounds % 1 or not 1 <= rounds + offset <= MAX_DELAY:
            try:  # This call always raises. It supplies the usual wording of the error.
                whole_number(rounds, f"row {line}: the {role} of {name!r}", 1 - offset, MAX_DELAY - offset)
            except InputError as error:
                message = str(error)
                if rounds == 0:
                    option = columns_option("rounds off", table.header[column])
                    message += f", or if it counts the rounds off, give {option}"
                raise InputError(message) from None
        yield int(rounds) + offset


def _entries(table: Table, value_role: str) -> Iterator[_Entry]:
    """The rows of a blocking table, if `value_role` is "reward", or of a long table, if it is "payoff"."""
    value_column = table.required_column(value_role)
    delay_role = table.first_role(*DELAY_ROLES)
    delay_columns = table.columns(delay_role) if delay_role else []
    reader = table.number_reader([value_column, *delay_columns])
    refuse_summary_rows(
        table, table.names(), [value_column], delay_columns, names_repeat=value_role == "payoff"
    )
    names = _checked_names(table, distinct=value_role == "reward")
    delays = _delays(table, delay_role, names, reader) if delay_role else repeat(1)
    for row, name in zip(table.rows, names, strict=True):
        line, _ = row
        value = read_number(reader, row, value_column, f"the {value_role} of {name!r}", fractions=True)
        yield _Entry(line, name, next(delays), value)


def _long_payoffs(table: Table) -> dict[str, list[float]]:
    """Each arm's payoffs at the delays 1, 2, ..., from a table in the long layout."""
    entries = list(_entries(table, "payoff"))
    by_arm: dict[str, dict[int, _Entry]] = {}
    for entry in entries:
        first = by_arm.setdefault(entry.name, {}).setdefault(entry.delay, entry)
        if first is not entry:
            fault = f"{entry.name!r} already has a payoff at delay {entry.delay}, in row {first.line}"
            advice = _advice_to_join_names(table, [(other.name, other.delay) for other in entries])
            raise InputError(f"row {entry.line}: {fault}; {advice}keep one")
    for name, by_delay in by_arm.items():
        missing = next((delay for delay in range(1, len(by_delay) + 1) if delay not in by_delay), None)
        if missing is not None:
            later = min(delay for delay in by_delay if delay > missing)
            advice = "add it"
            if len(table.rows) == len(by_arm):  # One row for each arm suggests a table of blocking arms.
                advice += ", or call the column 'reward' if arms block"
            fault = f"{name!r} has delay {later}, but no row for delay {missing}"
            raise InputError(f"row {by_delay[later].line}: {fault}; {advice}")
    payoffs = {
        name: [by_delay[delay].value for delay in sorted(by_delay)] for name, by_delay in by_arm.items()
    }
    # A summary may also look like a whole arm, with a row for each delay. It is reported at its delay 1.
    curves = [LabelledRow(by_arm[name][1].line, name, curve) for name, curve in payoffs.items()]
    refuse_summaries(curves, max(map(len, payoffs.values())))
    return payoffs


def _wide_payoffs(table: Table) -> dict[str, list[float]]:
    """Each arm's payoffs at the delays 1, 2, ..., from a table in the wide layout."""
    delays, columns = zip(*_wide_columns(table), strict=True)
    for expected, delay in enumerate(delays, 1):
        if delay != expected:
            fault = (
                f"skips delay {expected}" if delay > expected else f"has an extra column for delay {delay}"
            )
            raise InputError(f"row {table.header_line}: the header {fault}; number the columns 1, 2, 3, ...")
    reader = table.number_reader(columns)
    labels = table.names()
    refuse_summary_rows(table, labels, columns)
    # A spreadsheet's AutoSum includes a header that is a number, so test again with the header as a row.
    with_header = replace(table, rows=[(table.header_line, [*table.header]), *table.rows])
    refuse_summary_rows(with_header, ["", *labels], columns)
    payoffs = {}
    for row, name in zip(table.rows, _checked_names(table, distinct=True), strict=True):
        _, cells = row
        length = len(columns)
        while length > 1 and is_blank(cells[columns[length - 1]]):  # A shorter curve ends in empty cells.
            length -= 1
        try:
            payoffs[name] = [reader.read(cells[j], fractions=True) for j in columns[:length]]
        except ValueError:
            # Read the row again by the slower route, which raises an error that names the bad cell.
            for delay, j in enumerate(columns, 1):
                read_number(reader, row, j, f"the payoff of {name!r} at delay {delay}", fractions=True)
    return payoffs


def _value_role(table: Table) -> str | None:
    """The role that shows the layout: "reward" for blocking arms, "payoff" if long, and None if wide."""
    if not table.first_role(*DELAY_ROLES):
        return None if _wide_columns(table) else "reward"
    if table.column("payoff") is None or "reward" in table.user_roles:
        return "reward"
    if "payoff" in table.user_roles or not any(header.casefold() == "reward" for header in table.header):
        return "payoff"
    raise InputError(
        f"row {table.header_line}: there is both a reward and a payoff column; pick one with --columns"
    )


def _plain_blocking_problem(table: Table) -> Problem | None:
    """The blocking arms, read a column at a time, which is several times quicker than by rows.

    It is None unless all cells are plain and valid. `_entries` reads any other table, and words the errors.
    """
    if table.first_role(*DELAY_ROLES) != "delay" or table.options.dates:
        return None
    reward_column, delay_column = table.required_column("reward"), table.required_column("delay")
    reader = table.number_reader([reward_column, delay_column])
    rewards = reader.read_plain([cells[reward_column] for _, cells in table.rows])
    delays = reader.read_plain([cells[delay_column] for _, cells in table.rows])
    if rewards is None or delays is None or table.units_per_round(delay_column) is not None:
        return None
    if np.any(delays % 1) or delays.min() < 1 or delays.max() > MAX_DELAY:
        return None
    names = table.names()
    refuse_summary_rows(table, names, [reward_column], [delay_column])
    try:
        return Blocking(rewards, delays.astype(np.int64), names=names)
    except InputError:  # A name is blank or repeated.
        return None


def _problem_without_rules(table: Table, value_role: str | None) -> Problem:
    if value_role == "reward":
        if problem := _plain_blocking_problem(table):
            return problem
        _, names, delays, rewards = zip(*_entries(table, value_role), strict=True)
        # An `Exact` is a float that remembers its fraction, which an array of floats would lose.
        dtype = object if Exact in map(type, rewards) else float
        return Blocking(np.array(rewards, dtype), np.array(delays), names=names)
    payoffs = _long_payoffs(table) if value_role == "payoff" else _wide_payoffs(table)
    return Recharging(list(payoffs.values()), names=list(payoffs))


def _missing_columns_message(table: Table) -> str:
    """An error message for a header that has some of the needed columns, but not all. Else it is empty."""
    needed = {"name": ("name",), "reward": ("reward", "payoff"), "delay": DELAY_ROLES}
    missing = [role for role, alternatives in needed.items() if not table.first_role(*alternatives)]
    if _wide_columns(table):  # The wide layout needs only the names besides.
        missing = ["name"]
    if len(missing) == len(needed) or not missing:
        return ""
    seen = some_of([repr(text[:30]) for text in table.header if text], 8)
    advice = f"add it, or name yours, as in {columns_option(missing[0], 'HEADER')}"
    if numeric := [role for role in missing if role != "name"]:
        ones = ",".join(f"{role}=1" for role in numeric)
        advice += f"; to make all {' and '.join(role + 's' for role in numeric)} 1, give --columns {ones}"
    fault = f"there is no column {' or '.join(map(repr, missing))} among {seen}"
    return f"row {table.header_line}: {fault}; {advice}"


def problem_in_table(grids: Sequence[CellGrid], options: TableOptions) -> Problem:
    """The problem in a file's grids of cells, with a note on how the table was read."""
    try:
        table = replace(read_table(grids, _is_header, _EXPECTED_HEADER, options.columns), options=options)
    except NoHeaderError as error:
        message = _missing_columns_message(error.nearest) if error.nearest else ""
        raise NoHeaderError(message or str(error)) from None
    table = with_rule_headings(table)
    value_role = _value_role(table)
    delay_role = table.first_role(*DELAY_ROLES)
    problem, rule_usage = with_table_rules(_problem_without_rules(table, value_role), table)

    roles = {role: table.columns(role) for role in ("name", value_role, delay_role) if role}
    payoff_columns = [] if value_role else [j for _, j in _wide_columns(table)]
    remarks = []
    if value_role and not delay_role:
        remarks.append("no column gives delays, so each is 1")
    remarks += summary_remarks(problem.names)
    notes = reading_notes(
        table,
        roles | rule_usage.roles,
        also_used=payoff_columns + rule_usage.also_used,
        remarks=remarks + rule_usage.remarks,
        unit_handled=rule_usage.unit_handled,
    )
    return with_remarks(problem, *notes)


def table_rows(problem: Problem) -> list[Sequence[Any]]:
    """A problem as the rows of a table. It is refused if the table would lose any part of it."""
    has_rules = problem.quotas or instance_of(problem).history or problem.factors or problem.first_day
    # A table cannot state a constraint, and is read as allowing one arm per round.
    fits = problem.constraint == AtMost(1) and not (problem.random or problem.about or has_rules)
    if fits and isinstance(problem, Blocking):
        rewards = map(json_number, stated_payoffs(problem)[:, 0].tolist())
        arms = zip(problem.names, rewards, problem.delays.tolist(), strict=True)
        return [("name", "reward", "delay"), *arms]
    if fits and isinstance(problem, Recharging) and problem.start == "rested":
        rows: list[Sequence[Any]] = [("name", "delay", "payoff")]
        for name, curve, length in zip(
            problem.names, stated_payoffs(problem).tolist(), problem.lengths, strict=True
        ):
            rows += [(name, delay, json_number(payoff)) for delay, payoff in enumerate(curve[:length], 1)]
        return rows
    raise InputError(
        "a table cannot hold this problem's constraint, start, delays, calendar, factors or notes; "
        "save it as .json"
    )
