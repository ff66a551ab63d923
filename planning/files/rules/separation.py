"""`--separate`: the arms that share a value in a column get one play in any so many rounds."""

import re
from collections.abc import Iterator

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.tables.cells import name_in, tidied
from planning.files.tables.reader import Table
from planning.model.limits import MAX_WINDOW
from planning.model.rules.quotas import Quota

#: What may join two names, but is also part of some, as in Earth, Wind & Fire.
_JOINERS = re.compile(r"[,&/+×()\[\]]| (?:and|with|x|vs\.?|featuring) |\b(?:feat|ft)\b\.?")


def parse_separations(pairs: list[str] | None) -> dict[str, int]:
    """`--separate artist=20` options as a mapping."""
    found: dict[str, int] = {}
    for pair in pairs or ():
        column, _, rounds = (part.strip() for part in pair.rpartition("="))
        if not (column and re.fullmatch("[0-9]{1,20}", rounds)):
            raise InputError(
                f"--separate is {pair!r}; write a column and a number of rounds, as in artist=20"
            )
        found[column] = max(int(rounds), found.get(column, 0))
    return found


def _hidden(groups: dict[str, tuple[str, int, list[str]]], header: str) -> Iterator[str]:
    """Remarks on values that seem to list a group which another value has too."""
    owners = {key: key for key in groups}
    for key, (value, line, _) in groups.items():
        for part in filter(None, map(str.strip, _JOINERS.split(key))):
            if (other := owners.setdefault(part, key)) != key:
                yield (
                    f"{value!r} in row {line} counts as one {header}, apart from {groups[other][0]!r}: "
                    "to put an arm in several groups, part them with ; or |"
                )


def separating(table: Table, header: str, window: int) -> tuple[list[Quota], list[str]]:
    """A quota for each group, and any remark. Case and spacing do not matter. An empty cell is in none."""
    column, groups = table.headed(header), dict[str, tuple[str, int, list[str]]]()
    width, title = (
        whole_number(window, f"the separation of {header!r}", most=MAX_WINDOW),
        table.header[column],
    )
    for (line, cells), name in zip(table.rows, table.names(), strict=True):
        for value in filter(None, map(tidied, re.split("[;|]", name_in(cells[column])))):
            if value.casefold() not in ("-", "–", "—", "n/a"):  # But NA may be a region, and None a band.
                groups.setdefault(value.casefold(), (value, line, []))[2].append(name)
    quotas = [
        Quota(names, window=width, at_most=1, name=f"{title} {value!r}")
        for value, _, names in groups.values()
    ]
    return quotas, [*_hidden(groups, title)][:1]
