"""Finds the columns of a table of arms that state rules, by reading their headers.

A rule has one of five *roles*: "last played" (the history), "least plays" and "most plays" (the *limits*),
"longest gap" between plays, and "away" (an *absence*, in which the arm may not be played). A limit may hold
in every *window* of so many consecutive rounds, as in "max shifts per week".
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.reader import Table
from planning.files.tables.roles import (
    LIMIT_ROLES,
    RULE_ROLES,
    SYNONYMS,
    UNIT_OF_ADVERB,
    columns_option,
    days_in_unit,
    simplify,
    split_window,
    usual_days_in_unit,
)
from planning.files.text.dates import has_date
from planning.model.limits import MAX_WINDOW

#: The words with which the header of each limit begins.
_LIMIT_WORDS = {"least plays": "min|minimum|(?:at )?least|fewest", "most plays": "max|maximum|(?:at )?most"}
_PLAYS = "(?:plays?|shifts?|turns?|times|duties|uses)"
_ADVERB = "|".join(UNIT_OF_ADVERB)
#: The words that introduce a period.
_PER = "(?:in|per|every|each|an?|any|within|over|rolling)"
#: A period that is understood, such as "per week" or "in any 7 consecutive days".
_WINDOW = re.compile(
    rf"(?:{_PER} )*(?P<count>[0-9]{{1,9}})? ?(?:consecutive )?(?P<unit>[a-z]+)?(?: in a row)?"
)
#: Any sign of a period, in several languages. A period that is not understood must be refused, not ignored.
_SIGN_OF_PERIOD = re.compile(
    r"\d|\b(?:per|pro|par|por|each|every|wk|term|mois|mes|tag|jour)\b|week|da(?:y|ily)|month|year|annu|quarter"
    "|fortnight|hour|season|semester|woche|monat|jahr|semaine|semana"
)
#: Words such as "in total", which say that a limit is for the whole plan.
_WHOLE_PLAN = re.compile("(?:(?:in|per|over|for) )?(?:the )?(?:all|total|overall|plan|horizon)")
#: The header of an absence, which may be numbered, as in "leave 2".
_AWAY = rf"(?:{'|'.join(SYNONYMS['away'])})s?(?: [0-9]+)?"
#: The words that mark an absence's first day, as in "leave start date".
_START = r"(?:from|starts?|begins?|first)(?: date| day)?(?: [0-9]+)?"
#: The words that mark an absence's last day.
_END = r"(?:to|until|till|ends?|last|return|back)(?: date| day)?(?: [0-9]+)?"
#: The window, in rounds, that an error message offers as an example if it has no better one.
_EXAMPLE_WINDOW = 7


class RuleColumns(NamedTuple):
    """Where a table states one rule."""

    role: str
    #: One column, or the two that hold the first and last day of an absence. If the table has only one of
    #: those two, that column is listed twice.
    columns: tuple[int, ...]
    #: The words of a limit's header that give its window, such as "per week". It is empty if there is none.
    period: str = ""


def _header_words(header: str) -> str:
    """The header in lower case without punctuation. Unlike `simplify`, this keeps the words in brackets."""
    return simplify(re.sub(r"[()\[\]]", " ", header.replace("/", " per ")))


def _parse_limit(header: str) -> tuple[str, str] | None:
    """The role and the period of a header such as "max shifts (per week)", or None if it is not a limit."""
    # Move an adverb to the end, so that "weekly minimum" is read as "minimum weekly".
    words = re.sub(rf"(.*?)\b({_ADVERB})\b ?(.+)", r"\1\3 \2", _header_words(header))
    for role, limit_words in _LIMIT_WORDS.items():
        match = re.fullmatch(
            rf"(?:{limit_words})(?: number of)?(?:(?P<plays> {_PLAYS})| days| nights)?(?: (?P<rest>.*))?",
            words,
        )
        if not match:
            continue
        rest = match["rest"] or ""
        period = "" if _WHOLE_PLAN.fullmatch(rest) else rest
        # A header such as "max speed" is not a limit. It must mention plays, or go straight on to a period.
        plain = simplify(header)
        is_standard = plain in SYNONYMS[role] or re.fullmatch(rf"(?:{limit_words}) {_PLAYS}", plain)
        period_follows = re.match(rf"{_PER}\b|(?:{_ADVERB})$", period)
        if (is_standard or match["plays"] or period_follows) and _SIGN_OF_PERIOD.search(period):
            return role, period
        if is_standard or (match["plays"] and not period):
            return role, ""
    return None


def _holds_last_day(table: Table, column: int, headers: dict[int, str]) -> bool:
    """Whether this column, which is just right of an absence's column, holds that absence's last day."""
    if column not in headers:
        return False
    if table.header[column]:
        return bool(re.fullmatch(_END, headers[column]))
    # A heading that is merged over both columns leaves the second without one, so look at its cells.
    return any(has_date(str(cells[column])) for _, cells in table.rows)


def _absences(table: Table, headers: dict[int, str], user_columns: list[int]) -> Iterator[RuleColumns]:
    """The absences: single columns such as "leave 2", and pairs such as "away from" and "away to".

    `headers` has the words of each column to consider. The user gave the role "away" to `user_columns`.
    """
    starts = {j for j, words in headers.items() if re.fullmatch(f"{_AWAY} {_START}", words)}
    ends = [j for j, words in headers.items() if re.fullmatch(f"{_AWAY} {_END}", words)]
    others = headers.keys() - starts - set(ends)
    plain = [j for j in others if re.fullmatch(_AWAY, simplify(table.header[j]))]
    for first in sorted([*starts, *plain, *user_columns]):
        if _holds_last_day(table, first + 1, headers):
            yield RuleColumns("away", (first, first + 1))
        elif ends and (first in starts or (not starts and ends[0] == first + 1)):
            # Starts and ends are paired in order. With no starts, a plain "away" pairs with an end beside it.
            yield RuleColumns("away", (first, ends.pop(0)))
        elif first in starts:
            yield RuleColumns("away", (first, first))  # This start has no end.
        else:
            yield RuleColumns("away", (first,))
    for last in ends:
        yield RuleColumns("away", (last, last))  # This end has no start.


def _rules_from_user(table: Table) -> Iterator[RuleColumns]:
    """The rules, other than absences, to which the user assigned columns with `--columns`."""
    for user_role in table.user_roles:
        role, window = split_window(user_role)
        if role not in RULE_ROLES or role == "away":
            continue
        for column in table.columns(user_role):
            period = window
            if not period and role in LIMIT_ROLES and (limit := _parse_limit(table.header[column])):
                _, period = limit
            yield RuleColumns(role, (column,), period)


def find_rules(table: Table) -> list[RuleColumns]:
    """Every rule that a header or `--columns` marks, sorted by role. A role may have several."""
    rules = list(_rules_from_user(table))
    # If the user gave a role to one column, another column with that role's very name is passed over.
    unassigned = {
        j: words
        for j, words in table.unassigned_headers().items()
        if _header_words(table.header[j]) not in table.user_roles
    }
    # A column that the user assigned to "away from" or "away to" is treated as if it had that header.
    assigned_ends = {
        table.required_column(role): role for role in ("away from", "away to") if role in table.user_roles
    }
    # These words include any in brackets, as in "leave (from)". Those in `unassigned` do not.
    headers = {j: _header_words(table.header[j]) for j in unassigned} | assigned_ends
    rules += _absences(table, headers, table.columns("away") if "away" in table.user_roles else [])
    for j, words in unassigned.items():
        if limit := _parse_limit(table.header[j]):
            role, period = limit
            rules.append(RuleColumns(role, (j,), period))
        for role in ("last played", "longest gap"):
            if words in SYNONYMS[role] or words.removesuffix("s") in SYNONYMS[role]:
                rules.append(RuleColumns(role, (j,)))
    return sorted(rules, key=lambda rule: (RULE_ROLES.index(rule.role), rule.columns))


def _parse_period(period: str) -> tuple[int, str]:
    """The count and the unit of a period: "in 2 weeks" is (2, "weeks"). It is (0, "") if not understood."""
    match = _WINDOW.fullmatch(period)
    if not match:
        return 0, ""
    unit = match["unit"] or "round"
    return int(match["count"] or 1), UNIT_OF_ADVERB.get(unit, unit)


def window_of(table: Table, rule: RuleColumns) -> int | None:
    """The rounds in a limit's window, or None if it has none. They must come to a whole number."""
    if not rule.period:
        return None
    count, unit = _parse_period(rule.period)
    unit_days = days_in_unit(unit)  # This is 0 for rounds, and for a unit of no fixed length such as a month.
    days = count * unit_days
    dates = table.options.dates
    if unit in ("round", "rounds") and 1 <= count <= MAX_WINDOW:
        return count
    if dates:
        rounds = days / dates.days
        if rounds % 1 == 0 and 1 <= rounds <= MAX_WINDOW:
            return int(rounds)
    header = table.header[rule.columns[0]]
    # The example is the nearest window that keeps the limit. Without dates, it takes a round to be a day.
    to_whole_rounds = math.ceil if rule.role == "most plays" else math.floor
    usual_rounds = count * usual_days_in_unit(unit) / (dates.days if dates else 1)
    example = f"{rule.role} in {max(1, to_whole_rounds(usual_rounds)) if usual_rounds else _EXAMPLE_WINDOW}"
    advice = (
        f"give its window in rounds, with a header such as {example!r} or {columns_option(example, header)}"
    )
    why = (
        "needs dates; give --from, or" if unit_days and not dates else "is no fixed, whole number of rounds;"
    )
    raise InputError(f"row {table.header_line}: {header!r} is for a period that {why} {advice}")
