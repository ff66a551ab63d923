"""Which of a table's columns hold rules, and over what window."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.reader import Table
from planning.files.tables.roles import (
    LIMIT_ROLES,
    RULE_ROLES,
    SYNONYMS,
    days_in_unit,
    option,
    simplified,
    windowed,
)
from planning.files.text.dates import has_date
from planning.model.limits import MAX_WINDOW

_SIDES = {"least plays": "min|minimum|(?:at )?least|fewest", "most plays": "max|maximum|(?:at )?most"}
_PLAYS = "(?:plays?|shifts?|turns?|times|duties|uses)"
_OFTEN = {"daily": "day", "weekly": "week", "fortnightly": "fortnight", "monthly": "month", "yearly": "year"}
_EACH = "(?:in|per|every|each|an?|any|within|over|rolling)"
_WINDOW = re.compile(rf"(?:{_EACH} )*([0-9]{{1,9}})? ?(?:consecutive )?([a-z]+)?(?: in a row)?")
#: What shows that a limit is for some period, even if it is not understood.
_PERIOD = re.compile(
    r"\d|\b(?:per|pro|par|por|each|every|wk|term|mois|mes|tag|jour)\b|week|da(?:y|ily)|month|year|annu|quarter"
    "|fortnight|hour|season|semester|woche|monat|jahr|semaine|semana"
)
_IN_ALL = re.compile("(?:(?:in|per|over|for) )?(?:the )?(?:all|total|overall|plan|horizon)")
_AWAY = rf"(?:{'|'.join(SYNONYMS['away'])})s?(?: [0-9]+)?"
_START, _END = (
    rf"(?:{words})(?: date| day)?(?: [0-9]+)?"
    for words in ("from|starts?|begins?|first", "to|until|till|ends?|last|return|back")
)


class Rule(NamedTuple):
    """A column, or the two that hold the ends of an absence: the same one, if the other is missing."""

    role: str
    columns: tuple[int, ...]
    #: What a limit's header says of its window.
    period: str = ""


def _words(header: str) -> str:
    """As `simplified`, but with what stands in brackets."""
    return simplified(re.sub(r"[()\[\]]", " ", header.replace("/", " per ")))


def _limit(header: str) -> tuple[str, str] | None:
    """The role and the period, as in "max shifts (per week)" or "weekly minimum"."""
    words = re.sub(rf"(.*?)\b({'|'.join(_OFTEN)})\b ?(.+)", r"\1\3 \2", _words(header))
    for role, side in _SIDES.items():
        if found := re.fullmatch(
            rf"(?:{side})(?: number of)?(?:( {_PLAYS})| days| nights)?(?: (.*))?", words
        ):
            period = "" if _IN_ALL.fullmatch(found[2] or "") else found[2] or ""
            timed = found[1] or re.match(rf"{_EACH}\b|(?:{'|'.join(_OFTEN)})$", period)
            known = simplified(header) in SYNONYMS[role] or re.fullmatch(
                rf"(?:{side}) {_PLAYS}", simplified(header)
            )
            if (timed or known) and _PERIOD.search(period):
                return role, period
            if known or (found[1] and not period):
                return role, ""
    return None


def _is_end(table: Table, column: int, words: str | None) -> bool:
    """Whether the column beside an absence holds its last day. A merged heading leaves it none of its own."""
    if words is None or table.header[column]:
        return bool(re.fullmatch(_END, words or ""))
    return any(has_date(str(cells[column])) for _, cells in table.rows)


def _absences(table: Table, headers: dict[int, str], stated: list[int]) -> Iterator[Rule]:
    """Columns such as "leave 2"; and pairs, such as "away from" and "away to"."""
    starts, ends = (
        [j for j, words in headers.items() if re.fullmatch(f"{_AWAY} {side}", words)]
        for side in (_START, _END)
    )
    plain = [
        j for j in headers if j not in starts + ends and re.fullmatch(_AWAY, simplified(table.header[j]))
    ]
    for first in sorted(starts + plain + stated):
        if _is_end(table, first + 1, headers.get(first + 1)):
            yield Rule("away", (first, first + 1))
        elif ends and (first in starts or (not starts and ends[0] == first + 1)):
            yield Rule("away", (first, ends.pop(0)))
        else:
            yield Rule("away", (first,) * (1 + (first in starts)))
    yield from (Rule("away", (last, last)) for last in ends)


def rules_in(table: Table) -> list[Rule]:
    """Every column that a header or `--columns` marks as a rule. A role may have several."""
    rules = []
    for given in table.given:
        role, window = windowed(given)
        if role in RULE_ROLES and role != "away":
            for column in table.columns(given):
                own = _limit(table.header[column]) if role in LIMIT_ROLES else None
                rules.append(Rule(role, (column,), window or (own[1] if own else "")))
    # A header that is the very name of a role was passed over, if the user gave that role to another.
    free = {j: own for j, own in table.free().items() if _words(table.header[j]) not in table.given}
    ends = {table.columns(role)[0]: role for role in ("away from", "away to") if role in table.given}
    headers = {j: _words(table.header[j]) for j in free} | ends
    found = [*_absences(table, headers, table.columns("away") if "away" in table.given else [])]
    for j, words in free.items():
        if limit := _limit(table.header[j]):
            found.append(Rule(limit[0], (j,), limit[1]))
        for role in ("last played", "longest gap"):
            if {words, words.removesuffix("s")} & {*SYNONYMS[role]}:
                found.append(Rule(role, (j,)))
    return sorted(rules + found, key=lambda rule: (RULE_ROLES.index(rule.role), rule.columns))


def window_of(table: Table, rule: Rule) -> int | None:
    """The rounds of a limit's window, if it has one."""
    if not rule.period:
        return None
    header, found = table.header[rule.columns[0]], _WINDOW.fullmatch(rule.period)
    count, unit = (int(found[1] or 1), _OFTEN.get(found[2], found[2]) or "round") if found else (0, "")
    days, dates = days_in_unit(unit), table.reading.dates
    rounds = count * days / dates.days if days and dates else count * (unit in ("round", "rounds"))
    if rounds % 1 == 0 and 1 <= rounds <= MAX_WINDOW:
        return int(rounds)
    example = f"{rule.role} in {int(count * days) if days and count * days >= 1 and not dates else 7}"
    mend = f"give its window in rounds, with a header such as {example!r} or {option(example, header)}"
    undated = bool(days and not dates)
    why = "needs dates; give --from, or" if undated else "is no fixed, whole number of rounds;"
    raise InputError(f"row {table.line}: {header!r} is for a period that {why} {mend}")
