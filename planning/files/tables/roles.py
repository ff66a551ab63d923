"""The roles that a table's columns can have, and the headers that are recognised for each.

A *role* is what a column means to the reader, such as "name", "reward" or "delay". A column gets its role
from its header, or from the user's option `--columns role=header`, which is parsed here.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from banditplan_base.errors import InputError
from planning.model.inputs.names import look_up

#: For each role, the headers that imply it, in the form that `simplify` returns.
SYNONYMS = {
    "name": ("name", "arm", "arm name", "item", "title", "product", "song", "track", "label", "joke", "id"),
    "reward": (
        "reward",
        "mean reward",
        "expected reward",
        "mean",
        "value",
        "score",
        "profit",
        "revenue",
        "gain",
    ),
    "payoff": ("payoff", "pay off", "expected payoff"),
    "delay": (
        "delay",
        "cooldown",
        "cool down",
        "rest",
        "rest period",
        "tau",
        "gap",
        "wait",
        "period",
        "interval",
    ),
    "rounds off": ("rounds off",),
    "round": ("round", "t", "time", "step", "slot", "day"),
    "date": ("date",),
    "rating": ("rating", "reward", "score", "value", "stars"),
    "last played": (
        "last played",
        "last play",
        "rounds since last play",
        "rounds ago",
        "last done",
        "date last played",
    ),
    "least plays": ("least plays", "min plays", "minimum plays", "fewest plays", "at least"),
    "most plays": ("most plays", "max plays", "maximum plays", "at most"),
    "longest gap": ("longest gap", "max gap", "maximum gap"),
    "away": (
        "away",
        "rounds away",
        "away rounds",
        "days away",
        "dates away",
        "away dates",
        "unavailable",
        "not available",
        "absent",
        "absence",
        "leave",
        "on leave",
        "leave dates",
    ),
    "away from": (),
    "away to": (),
    "cost": ("cost",),
    "count": ("count", "n", "frequency", "ratings"),
    "ignore": (),
}
#: The two ways to give a delay. The rounds off between two plays are the delay minus 1.
DELAY_ROLES = ("delay", "rounds off")
#: The roles that limit an arm's number of plays. They may name a window of rounds, as in "most plays in 7".
LIMIT_ROLES = ("least plays", "most plays")
#: The roles of the columns that give an arm's history or its quotas.
RULE_ROLES = ("last played", *LIMIT_ROLES, "longest gap", "away")
#: The user's choice for each role: a header, a number to use in every row, or several headers.
Columns: TypeAlias = Mapping[str, str | float | Sequence[str]] | None
#: Only this many characters of a header are examined, so that long cells do not slow the search for one.
_LONGEST_HEADER = 200
_BRACKETS = r"\(.*?\)|\[.*?\]"
_DAYS_PER_UNIT: dict[str, Fraction | int] = {
    "minute": Fraction(1, 1440),
    "hour": Fraction(1, 24),
    "day": 1,
    "week": 7,
    "fortnight": 14,
}
#: The units that have no fixed length, with their usual days. Those serve only as advice.
_USUAL_DAYS_PER_UNIT = {"month": 30, "quarter": 91, "year": 365}
#: The short forms of units. An "m" could be a minute or a month, so it is not among them.
_UNIT_OF_ABBREVIATION = {
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "w": "week",
    "wk": "week",
    "mo": "month",
    "mth": "month",
    "y": "year",
    "yr": "year",
}
UNIT_OF_ADVERB = {
    "hourly": "hour",
    "daily": "day",
    "weekly": "week",
    "fortnightly": "fortnight",
    "monthly": "month",
    "quarterly": "quarter",
    "yearly": "year",
    "annually": "year",
    "annual": "year",
}


def simplify(header: str) -> str:
    """The header in lower case, without punctuation or text in brackets: "Rest_Time (h)" is "rest time"."""
    return " ".join(re.sub(rf"{_BRACKETS}|[\W_]", " ", header[:_LONGEST_HEADER].casefold()).split())


def unit_in(header: str) -> str:
    """What stands in a header's brackets, or its sign for a unit.

    >>> unit_in("Rest (days)"), unit_in("reward %"), unit_in("delay")
    ('days', '%', '')
    """
    found = re.search(rf"{_BRACKETS}|[%$€£¥]", header[:_LONGEST_HEADER])
    return found[0].strip("()[] ") if found else ""


def unit_named(text: str) -> str:
    """The unit of time in text such as "wks", "in days" or "hours ago", or "" if there is none."""
    word = simplify(text).removeprefix("in ").removesuffix(" ago").removesuffix("s")
    word = _UNIT_OF_ABBREVIATION.get(word, word)
    return word if word in _DAYS_PER_UNIT or word in _USUAL_DAYS_PER_UNIT else ""


def days_in_unit(unit: str) -> Fraction:
    """The days in a unit of time, such as "weeks" or "hours ago". It is 0 if the unit has no fixed length."""
    return Fraction(_DAYS_PER_UNIT.get(unit_named(unit), 0))


def usual_days_in_unit(unit: str) -> Fraction:
    """The same, with a month, a quarter and a year at their usual lengths."""
    return days_in_unit(unit) or Fraction(_USUAL_DAYS_PER_UNIT.get(unit_named(unit), 0))


def split_window(role: str) -> tuple[str, str]:
    """Split a role into the plain role and the window that it names, which may be empty.

    >>> split_window("most plays in 7")
    ('most plays', 'in 7')
    """
    found = re.fullmatch(rf"({'|'.join(LIMIT_ROLES)}) (in [0-9]+)", role)
    return (found[1], found[2]) if found else (role, "")


def parse_columns(given: str | Sequence[str] | None) -> dict[str, str]:
    """`--columns name=Song,reward=Score`, given once or several times, as a mapping."""
    text = given if isinstance(given, str) else ",".join(given or ())
    # A header may hold commas, so split only at a comma that is followed by another "role=".
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)] if text else []
    if any(not header.strip() for _, _, header in pairs):
        raise InputError(f"--columns is {text!r}; write role=header pairs, such as name=Song,reward=Score")
    columns: dict[str, str] = {}
    for role, _, header in pairs:
        if split_window(simplify(role))[0] not in SYNONYMS and simplify(header) in SYNONYMS:
            role, header = header, role  # The user wrote the pair the other way round.
        role = simplify(role)
        if role in columns and split_window(role)[0] in RULE_ROLES:
            raise InputError(
                f"--columns gives two columns as {role!r}; keep one, and head the other {role!r}"
            )
        if role in DELAY_ROLES:  # As with any one role, the later choice holds.
            columns = {other: text for other, text in columns.items() if other not in DELAY_ROLES}
        if role == "ignore" and role in columns:
            columns[role] += "+" + header.strip()
        else:
            columns[role] = header.strip()
    return columns


def checked_columns(columns: Columns) -> dict[str, str]:
    """Refuse unknown roles, and return each role's header as text. Several headers are joined with +."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns is {columns!r}; give roles and their headers, as in {{'name': 'Song'}}")
    given = {
        simplify(str(role)): "+".join(map(str, header)) if isinstance(header, list | tuple) else str(header)
        for role, header in (columns or {}).items()
    }
    for role in given:
        look_up(SYNONYMS, split_window(role)[0], "column role")
    return given


def columns_option(role: str, header: str) -> str:
    """The option that gives a column this role, ready for a shell.

    >>> columns_option("rounds off", "rest")
    '--columns rounds-off=rest'
    """
    return "--columns " + shlex.quote(f"{role.replace(' ', '-')}={header}")
