"""Turns the columns of a table that hold rules into a history and quotas."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.rules.cells import UnusedError, read_column, texts_of
from planning.files.rules.headers import Rule, rules_in, window_of
from planning.files.rules.separation import separating
from planning.files.tables.reader import Table
from planning.files.tables.roles import LIMIT_ROLES, option
from planning.files.text.dates import CellError, Days, has_date
from planning.model.limits import MAX_QUOTA_ENTRIES
from planning.model.problems import Problem
from planning.model.rules.quotas import Quota

#: The rows that are searched for dates in a column that is not used.
_SAMPLED = 200


class Usage(NamedTuple):
    """The calendar's part in the note on how a table was read."""

    roles: dict[str, list[int]]
    #: The columns that separate, and those that a remark already names.
    others: list[int]
    #: The columns whose unit is accounted for.
    converted: list[int]
    remarks: list[str]


class _Entry(NamedTuple):
    """One cell's rule."""

    role: str
    window: int | None
    value: Any
    line: int


def _rule_entries(table: Table, rule: Rule, usage: Usage) -> Iterator[tuple[str, _Entry]]:
    """Each arm's entries in a column. An arm that has several rows may give its value in any of them."""
    header, texts, names = table.header[rule.columns[0]], texts_of(table, rule), table.names()
    named, seen = dict(zip((line for line, _ in table.rows), names, strict=True)), dict[str, int]()
    try:
        column = read_column(table, rule, texts, stated=rule.columns[0] not in table.free())
        for line, value in column.values.items():
            if column.values[earlier := seen.setdefault(named[line], line)] != value:
                raise CellError(line, f"while row {earlier} gives this arm another value; keep one")
        window = window_of(table, rule) if texts else None
    except UnusedError as error:
        usage.remarks.append(f"the column {header!r} is left unused: {error}")
        usage.others.extend(rule.columns)
        return
    except CellError as error:
        ignore = option("ignore", "+".join(table.header[j] for j in dict.fromkeys(rule.columns)))
        place = f"row {error.line}, column {header!r}{table.cell_name(error.line, rule.columns[0])}"
        mend = f"; to plan without this column, give {ignore}" * (rule.columns[0] in table.free())
        raise InputError(f"{place} holds {texts[error.line][:60]!r}, {error}{mend}") from None
    usage.roles.setdefault(rule.role + f" in {window}" * bool(window), []).extend(rule.columns)
    usage.converted.extend(rule.columns if rule.period or not column.counted else ())
    usage.remarks.extend(f"in {header!r}, {remark}" for remark in column.remarks)
    yield from ((name, _Entry(rule.role, window, column.values[line], line)) for name, line in seen.items())


def _limits(name: str, entries: list[_Entry]) -> Iterator[Quota]:
    """One quota for each window."""
    for window in dict.fromkeys(entry.window for entry in entries):
        minima, maxima = (
            [own.value for own in entries if (own.role, own.window) == (role, window)] for role in LIMIT_ROLES
        )
        lower, upper = max(minima, default=0), min(maxima, default=None)
        line = next(own.line for own in entries if own.window == window)
        if upper is not None and lower > upper:
            fault = f"the minimum plays of {name!r}, {lower}, are above its maximum, {upper}"
            raise InputError(f"row {line}: {fault}; lower them, or swap the two")
        if lower or upper is not None:
            yield Quota([name], window=window, at_least=lower, at_most=upper, name=f"the plays in row {line}")


def _quotas(name: str, entries: list[_Entry]) -> Iterator[Quota]:
    yield from _limits(name, [entry for entry in entries if entry.role in LIMIT_ROLES])
    for role, _, value, line in entries:
        if role == "longest gap":
            yield Quota([name], window=value, at_least=1, name=f"the longest gap in row {line}")
        elif role == "away" and isinstance(value, Days):
            days = [*(f"{first}/{last}" for first, last in value.stretches), *value.weekdays]
            yield Quota([name], days=days, at_most=0, name=f"the days away in row {line}")
        elif role == "away":
            rounds = [t for stretch in value for t in stretch]
            yield Quota([name], rounds=rounds, at_most=0, name=f"the rounds away in row {line}")


def _past(table: Table, name: str, entries: list[_Entry]) -> Iterator[int]:
    """Counts cannot be placed among the dates of an earlier plan, whose own record of the arm then stands."""
    dates, follows = table.reading.dates, table.reading.follows
    for value in (entry.value for entry in entries if entry.role == "last played"):
        if dates and isinstance(value, Days):
            yield from (dates.round_of(day) for day, _ in value.stretches)
        elif not (dates and name in follows):
            yield 1 - value


def _unread_dates(table: Table, usage: Usage) -> Iterator[str]:
    """Leave may stand under a header that is not known."""
    known = {*usage.others, *table.columns("name"), *(j for own in usage.roles.values() for j in own)}
    for j in (j for j in table.free() if j not in known and table.header[j]):
        texts = (cells[j] for _, cells in table.rows[:_SAMPLED] if isinstance(cells[j], str))
        if any(has_date(text) and re.search(r"\d{4}|[A-Za-z]", text) for text in map(str, texts)):
            yield f"{table.header[j]!r} holds dates: for leave, give {option('away', table.header[j])}"


def with_calendar(problem: Problem, table: Table) -> tuple[Problem, Usage]:
    """The table's problem, with the dates, the history and the quotas that its other columns give."""
    separate, dates = table.reading.separate, table.reading.dates
    if not isinstance(separate, Mapping | None):
        raise InputError(f"separate is {separate!r}; give a column and its rounds, as in {{'artist': 20}}")
    usage, quotas, by_arm = Usage({}, [], [], []), list[Quota](), dict[str, list[_Entry]]()
    for header, window in (separate or {}).items():
        own, remarks = separating(table, str(header), window)
        quotas += own
        usage.others.append(table.headed(str(header)))
        usage.remarks.extend(remarks)
    for rule in rules_in(table):
        for name, entry in _rule_entries(table, rule, usage):
            by_arm.setdefault(name, []).append(entry)
    usage.remarks.extend(_unread_dates(table, usage) if dates else ())
    away = (own.value for entries in by_arm.values() for own in entries if own.role == "away")
    if sum(len(span) for value in away if not isinstance(value, Days) for span in value) > MAX_QUOTA_ENTRIES:
        raise InputError(f"over {MAX_QUOTA_ENTRIES:,} rounds away are listed; end them at the horizon")
    quotas += (quota for name in problem.names if name in by_arm for quota in _quotas(name, by_arm[name]))
    history = {name: past for name, own in by_arm.items() if (past := {*_past(table, name, own)})}
    first_day, round_days = dates or (None, None)
    return problem.replace(history=history, quotas=quotas, first_day=first_day, round_days=round_days), usage
