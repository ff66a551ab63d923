"""Implements `--separate artist=20`: arms that share a value in that column get one play in any 20 rounds.

The arms with one value form a *group*, and each group becomes a quota. A cell may name several groups, with ;
or | between them.
"""

import re
import unicodedata
from typing import NamedTuple

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.tables.cells import NumberReader, name_in, normalise_name
from planning.files.tables.durations import duration_in
from planning.files.tables.reader import Table
from planning.model.limits import MAX_WINDOW
from planning.model.rules.quotas import Quota

#: Words and signs that may join two names. Cells are not split at them, as they also occur within names such
#: as Earth, Wind & Fire.
_JOINERS = re.compile(r"[,&/+×()\[\]]| (?:and|with|x|vs\.?|featuring) |\b(?:feat|ft)\b\.?")
#: The values that count as empty. "NA" and "None" are not among them, as they can be real names.
_NO_GROUP = ("-", "–", "—", "n/a")

#: An option's numbers have a decimal point.
_PLAIN_NUMBERS = NumberReader((), delimiter="")


class _Group(NamedTuple):
    #: The value as it was first spelt, and the number of that row.
    value: str
    line: int
    arms: list[str]


def parse_separations(pairs: list[str] | None) -> dict[str, int | str]:
    """`--separate artist=20` options as a mapping. A window with a unit, such as 2 weeks, stays as text.

    A column that is given twice gets the longer window.
    """
    found: dict[str, int | str] = {}
    for pair in pairs or ():
        column, _, text = (part.strip() for part in pair.rpartition("="))
        is_number = re.fullmatch("[0-9]{1,20}", text)
        if not (column and (is_number or duration_in(text, _PLAIN_NUMBERS))):
            raise InputError(
                f"--separate is {pair!r}; write a column and a number of rounds, as in artist=20"
            )
        window = int(text) if is_number else text
        earlier = found.setdefault(column, window)
        if isinstance(earlier, int) and isinstance(window, int):
            found[column] = max(earlier, window)
        elif earlier != window:
            raise InputError(f"--separate gives {column!r} both {earlier!r} and {window!r}; keep one")
    return found


def _window_in_rounds(table: Table, header: str, window: int | str) -> int:
    what = f"the separation of {header!r}"
    if duration := duration_in(window, _PLAIN_NUMBERS):
        try:
            window = duration.whole_rounds(table.options.dates)
        except ValueError as error:
            raise InputError(f"{what} is {window!r}, which {error}") from None
    return whole_number(window, what, most=MAX_WINDOW)


def _overlap_remarks(groups: dict[str, _Group], header: str) -> list[str]:
    """A remark on the first value, such as "A feat. B", that shares a name with another group's value."""
    # This maps each whole value, and each part seen so far, to the key of the group that has it.
    group_with = {key: key for key in groups}
    for key, group in groups.items():
        for part in filter(None, map(str.strip, _JOINERS.split(key))):
            other = group_with.setdefault(part, key)
            if other != key:
                return [
                    f"{group.value!r} in row {group.line} counts as one {header}, apart from "
                    f"{groups[other].value!r}: to put an arm in several groups, part them with ; or |"
                ]
    return []


def _lookalike_remarks(groups: dict[str, _Group]) -> list[str]:
    """A remark on the first two values that differ only in a mark at their end, as "Inc" and "Inc." do."""
    first_with: dict[str, _Group] = {}
    for key, group in groups.items():
        first = first_with.setdefault(key.rstrip(".!?: ") or key, group)
        if first is not group:
            both = f"{first.value!r} in row {first.line} and {group.value!r} in row {group.line}"
            return [f"{both} were kept apart: spell them alike if they are one group"]
    return []


def separation_quotas(table: Table, header: str, window: int | str) -> tuple[list[Quota], list[str]]:
    """A quota for each group in this column, and any remark for the user. Case and spacing are ignored."""
    column = table.column_headed(header)
    rounds = _window_in_rounds(table, header, window)
    groups: dict[str, _Group] = {}
    for (line, cells), name in zip(table.rows, table.names(), strict=True):
        for value in filter(None, map(normalise_name, re.split("[;|]", name_in(cells[column])))):
            key = unicodedata.normalize("NFKC", value).casefold()  # Full-width letters become plain ones.
            if key not in _NO_GROUP:
                groups.setdefault(key, _Group(value, line, [])).arms.append(name)
    title = table.header[column]
    quotas = [
        Quota(group.arms, window=rounds, at_most=1, name=f"{title} {group.value!r}")
        for group in groups.values()
    ]
    return quotas, _overlap_remarks(groups, title) or _lookalike_remarks(groups)
