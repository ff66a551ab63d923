"""Turns the columns of a table of arms that state rules into a history and quotas.

The column with the role "last played" gives the history, the plays before round 1. The roles "least plays",
"most plays", "longest gap" and "away" give quotas. A *quota* bounds the plays of some arms, in every window
of so many consecutive rounds or in listed rounds. A *line* is a row's number in the file.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.rules.cells import UnusedColumnError, read_rule_values, texts_of
from planning.files.rules.headers import RuleColumns, find_rules, window_of
from planning.files.rules.separation import separation_quotas
from planning.files.tables.reader import Table
from planning.files.tables.roles import LIMIT_ROLES, columns_option, simplify
from planning.files.text.dates import CellError, Days, days_in, has_date
from planning.model.limits import MAX_QUOTA_ENTRIES
from planning.model.problems import Problem
from planning.model.rules.quotas import Quota

#: A column that is not used is searched for dates in this many rows.
_SAMPLED_ROWS = 200
#: Words in the header of such a column that speak of absences.
_ABSENCE_WORD = re.compile(r"\b(?:holidays?|vacations?|off|pto|away|leave|closed|sick|out)\b")
#: Words that speak of past plays.
_HISTORY_WORD = re.compile(r"\blast|\b(?:latest|previous|previously|prev|recent)\b")
#: Words that speak of neither. To plan a day that is due as a day away would be the opposite of the rule.
_OTHER_DATE_WORD = re.compile(
    r"\b(?:due|next|deadline|must|(?<!not )available"
    r"|expir[a-z]*|added|created|born|birth[a-z]*|hired?|released?)\b"
)
#: Words for the first day of a stretch. Without a column for its last day, it is no absence.
_FIRST_DAY_WORD = re.compile(r"\b(?:from|since|starts?|begins?)\b")
#: Words for its last day.
_LAST_DAY_WORD = re.compile(r"\b(?:to|until|till|ends?|back|return)\b")


class RuleUsage(NamedTuple):
    """How the rules used a table's columns. It is collected for the note that `reading_notes` writes."""

    #: The columns of each role.
    roles: dict[str, list[int]]
    #: Columns that must not be reported as unused: those of `--separate`, and those that a remark names.
    also_used: list[int]
    #: The columns for which the unit in the header needs no remark.
    unit_handled: list[int]
    remarks: list[str]


class _Entry(NamedTuple):
    """The rule that one cell states for one arm."""

    role: str
    #: The rounds in the window of "least plays" or "most plays". None stands for the whole plan.
    window: int | None
    #: An int, a tuple of ranges of rounds, or `Days`.
    value: Any
    line: int


def _cell_error(table: Table, rule: RuleColumns, text: str, error: CellError) -> InputError:
    """The error for a bad cell, with its place, its text, and any way to do without its column."""
    column = rule.columns[0]
    place = f"row {error.line}, column {table.header[column]!r}{table.cell_reference(error.line, column)}"
    message = f"{place} holds {text[:60]!r}, {error}"
    if column in table.unassigned_headers():  # The role came from the header, and not from `--columns`.
        ignore = columns_option("ignore", "+".join(table.header[j] for j in dict.fromkeys(rule.columns)))
        message += f"; to plan without this column, give {ignore}"
    return InputError(message)


def _read_entries(table: Table, rule: RuleColumns, usage: RuleUsage) -> dict[str, _Entry]:
    """Each arm's entry for this rule. The rule's columns are recorded in `usage`.

    An arm that has several rows may give its value in any of them, but the values must agree.
    """
    header = table.header[rule.columns[0]]
    texts = texts_of(table, rule)
    name_in_line = {line: name for (line, _), name in zip(table.rows, table.names(), strict=True)}
    first_line: dict[str, int] = {}
    try:
        user_assigned = rule.columns[0] not in table.unassigned_headers()
        values = read_rule_values(table, rule, texts, user_assigned=user_assigned)
        for line, value in values.by_line.items():
            earlier = first_line.setdefault(name_in_line[line], line)
            if values.by_line[earlier] != value:
                raise CellError(line, f"while row {earlier} gives this arm another value; keep one")
        window = window_of(table, rule) if texts else None
    except UnusedColumnError as error:
        usage.remarks.append(f"the column {header!r} is left unused: {error}")
        usage.also_used.extend(rule.columns)
        return {}
    except CellError as error:
        raise _cell_error(table, rule, texts[error.line], error) from None
    role = f"{rule.role} in {window}" if window else rule.role
    usage.roles.setdefault(role, []).extend(rule.columns)
    # A header's period, such as "(per week)", has been converted into the window, and dates need no unit.
    if rule.period or not values.has_counts:
        usage.unit_handled.extend(rule.columns)
    usage.remarks.extend(f"in {header!r}, {remark}" for remark in values.remarks)
    return {name: _Entry(rule.role, window, values.by_line[line], line) for name, line in first_line.items()}


def _limit_quotas(name: str, limits: list[_Entry]) -> Iterator[Quota]:
    """One quota for each window, from the tightest of an arm's entries "least plays" and "most plays"."""
    by_window: dict[int | None, list[_Entry]] = {}
    for entry in limits:
        by_window.setdefault(entry.window, []).append(entry)
    for window, entries in by_window.items():
        lower = max((entry.value for entry in entries if entry.role == "least plays"), default=0)
        upper = min((entry.value for entry in entries if entry.role == "most plays"), default=None)
        line = entries[0].line
        if upper is not None and lower > upper:
            fault = f"the minimum plays of {name!r}, {lower}, are above its maximum, {upper}"
            raise InputError(f"row {line}: {fault}; lower them, or swap the two")
        if lower or upper is not None:
            yield Quota([name], window=window, at_least=lower, at_most=upper, name=f"the plays in row {line}")


def _arm_quotas(name: str, entries: list[_Entry]) -> Iterator[Quota]:
    yield from _limit_quotas(name, [entry for entry in entries if entry.role in LIMIT_ROLES])
    for role, _, value, line in entries:
        if role == "longest gap":
            yield Quota([name], window=value, at_least=1, name=f"the longest gap in row {line}")
        elif role == "away" and isinstance(value, Days):
            # A quota takes a stretch of days as the text "first/last".
            days = [*(f"{first}/{last}" for first, last in value.stretches), *value.weekdays]
            yield Quota([name], days=days, at_most=0, name=f"the days away in row {line}")
        elif role == "away":
            rounds = [t for span in value for t in span]
            yield Quota([name], rounds=rounds, at_most=0, name=f"the rounds away in row {line}")


def _past_rounds(table: Table, name: str, entries: list[_Entry]) -> Iterator[int]:
    """The rounds, 0 or earlier, in which the table says that the arm was last played."""
    dates = table.options.dates
    # "3 rounds ago" cannot be placed among an earlier plan's dates, so that plan's record of the arm is used.
    ignore_counts = dates is not None and name in table.options.earlier_arms
    for entry in entries:
        if entry.role != "last played":
            continue
        if dates and isinstance(entry.value, Days):
            yield from (dates.round_of(day) for day, _ in entry.value.stretches)
        elif not ignore_counts:
            yield 1 - entry.value  # One round ago is round 0.


def _all_in_the_past(texts: list[str], first_day: date) -> bool:
    """Whether, in one order of day and month, each text is a single day before the first, with its year."""
    for day_first in (True, False):
        with suppress(ValueError):
            found = [days_in(text, day_first, first_day) for text in texts]
            stretches = [stretch for days in found for stretch in days.stretches]
            is_plain = not any(days.guessed or days.weekdays for days in found)
            if is_plain and all(first == last < first_day for first, last in stretches):
                return True
    return False


def _role_of_dates(header: str, texts: list[str], first_day: date) -> str | None:
    """What an unused column of dates may be for, as its header or else its dates suggest."""
    words = simplify(header)
    if _OTHER_DATE_WORD.search(words):
        return None
    if _HISTORY_WORD.search(words) and not _ABSENCE_WORD.search(words):
        # A date without its year is always read as a past one there.
        with_year = [text for text in texts if re.search(r"\d{4}", text)]
        return "last played" if _all_in_the_past(with_year, first_day) else None
    if _FIRST_DAY_WORD.search(words):
        return "away from"
    if _LAST_DAY_WORD.search(words):
        return "away to"
    if not _ABSENCE_WORD.search(words) and _all_in_the_past(texts, first_day):
        return "last played"
    return "away"


def _advice_on_dates(table: Table, roles: dict[int, str | None]) -> Iterator[str]:
    """A remark on each of these columns, with the option that gives it this role."""
    for j, role in roles.items():
        header = table.header[j]
        if role == "away from" and roles.get(j + 1) == "away to":
            last = table.header[j + 1]
            options = f"{columns_option(role, header)} {columns_option('away to', last)}"
            yield f"{header!r} and {last!r} hold dates: if they begin and end a leave, give {options}"
        elif role == "away":
            yield f"{header!r} holds dates: for leave, give {columns_option(role, header)}"
        elif role == "last played":
            yield f"{header!r} holds dates: for each arm's last play, give {columns_option(role, header)}"
        elif not (role == "away to" and roles.get(j - 1) == "away from"):
            yield f"{header!r} holds dates, which set no rule"


def _remarks_on_unused_dates(table: Table, usage: RuleUsage, first_day: date) -> Iterator[str]:
    """A remark on each unused column that holds dates, as these may be a rule under an unknown header."""
    used = {
        *usage.also_used,
        *table.columns("name"),
        *(j for columns in usage.roles.values() for j in columns),
    }
    roles = {}
    for j in table.unassigned_headers():
        header = table.header[j]
        if j in used or not header:
            continue
        texts = (str(cells[j]) for _, cells in table.rows[:_SAMPLED_ROWS] if isinstance(cells[j], str))
        # Without a year or a month's name, a cell such as 4/5 is too weak a sign.
        if dated := [text for text in texts if has_date(text) and re.search(r"\d{4}|[A-Za-z]", text)]:
            roles[j] = _role_of_dates(header, dated, first_day)
    return _advice_on_dates(table, roles)


def _refuse_too_many_rounds_away(by_arm: Mapping[str, list[_Entry]]) -> None:
    """Check the total length of the ranges of rounds before they are expanded into lists."""
    absences = (entry.value for entries in by_arm.values() for entry in entries if entry.role == "away")
    if (
        sum(len(span) for spans in absences if not isinstance(spans, Days) for span in spans)
        > MAX_QUOTA_ENTRIES
    ):
        raise InputError(f"over {MAX_QUOTA_ENTRIES:,} rounds away are listed; end them at the horizon")


def with_table_rules(problem: Problem, table: Table) -> tuple[Problem, RuleUsage]:
    """The problem with the dates, history and quotas of its table, and a record of the columns used."""
    separate = table.options.separate
    dates = table.options.dates
    if not isinstance(separate, Mapping | None):
        raise InputError(f"separate is {separate!r}; give a column and its rounds, as in {{'artist': 20}}")
    usage = RuleUsage(roles={}, also_used=[], unit_handled=[], remarks=[])
    quotas: list[Quota] = []
    for header, window in (separate or {}).items():
        group_quotas, remarks = separation_quotas(table, str(header), window)
        quotas += group_quotas
        usage.also_used.append(table.column_headed(str(header)))
        usage.remarks.extend(remarks)
    by_arm: dict[str, list[_Entry]] = {}
    for rule in find_rules(table):
        for name, entry in _read_entries(table, rule, usage).items():
            by_arm.setdefault(name, []).append(entry)
    if dates:
        usage.remarks.extend(_remarks_on_unused_dates(table, usage, dates.first))
    _refuse_too_many_rounds_away(by_arm)
    for name in problem.names:
        if name in by_arm:
            quotas += _arm_quotas(name, by_arm[name])
    past_rounds = {name: set(_past_rounds(table, name, entries)) for name, entries in by_arm.items()}
    history = {name: rounds for name, rounds in past_rounds.items() if rounds}
    first_day, round_days = dates or (None, None)
    return problem.replace(history=history, quotas=quotas, first_day=first_day, round_days=round_days), usage
