"""What a column can stand for, the headers that say so, and how a user says otherwise."""

import re
import shlex
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from banditplan_base.errors import InputError
from planning.model.inputs.names import look_up

#: For each role, its headers as `simplified` leaves them.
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
#: The two ways to give a delay.
DELAY_ROLES = ("delay", "rounds off")
#: The roles of rules. The two limits may have a window, as in "most plays in 7".
LIMIT_ROLES = ("least plays", "most plays")
RULE_ROLES = ("last played", *LIMIT_ROLES, "longest gap", "away")
#: A role's header, or a number for every row. A name may be made of several headers.
Columns: TypeAlias = Mapping[str, str | float | Sequence[str]] | None
#: In characters. Headers are short; this keeps a row of long cells from slowing the search for one.
_LONGEST_HEADER = 200
_BRACKETS = r"\(.*?\)|\[.*?\]"
_DAYS: dict[str, Fraction | int] = {
    "minute": Fraction(1, 1440),
    "hour": Fraction(1, 24),
    "day": 1,
    "week": 7,
    "wk": 7,
    "fortnight": 14,
}


def simplified(header: str) -> str:
    """Lower case, without a unit in brackets or punctuation."""
    return " ".join(re.sub(rf"{_BRACKETS}|[\W_]", " ", header[:_LONGEST_HEADER].casefold()).split())


def unit_in(header: str) -> str:
    """What stands in a header's brackets, or its sign for a unit.

    >>> unit_in("Rest (days)"), unit_in("reward %"), unit_in("delay")
    ('days', '%', '')
    """
    found = re.search(rf"{_BRACKETS}|[%$€£¥]", header[:_LONGEST_HEADER])
    return found[0].strip("()[] ") if found else ""


def days_in_unit(unit: str) -> Fraction:
    """The length of a unit of time, or 0 if it has no fixed one."""
    return Fraction(_DAYS.get(simplified(unit).removesuffix(" ago").removesuffix("s"), 0))


def windowed(role: str) -> tuple[str, str]:
    """A role, and any window that it states.

    >>> windowed("most plays in 7")
    ('most plays', 'in 7')
    """
    found = re.fullmatch(rf"({'|'.join(LIMIT_ROLES)}) (in [0-9]+)", role)
    return (found[1], found[2]) if found else (role, "")


def parse_columns(given: str | Sequence[str] | None) -> dict[str, str]:
    """`--columns name=Song,reward=Score`, given once or several times, as a mapping."""
    text = given if isinstance(given, str) else ",".join(given or ())
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)] if text else []
    if any(not header.strip() for _, _, header in pairs):
        raise InputError(f"--columns is {text!r}; write role=header pairs, such as name=Song,reward=Score")
    columns: dict[str, str] = {}
    for role, _, header in pairs:
        if windowed(simplified(role))[0] not in SYNONYMS and simplified(header) in SYNONYMS:
            role, header = header, role
        role = simplified(role)
        if role in columns and windowed(role)[0] in RULE_ROLES:
            raise InputError(
                f"--columns gives two columns as {role!r}; keep one, and head the other {role!r}"
            )
        earlier = [columns[role]] if role == "ignore" and role in columns else []
        columns[role] = "+".join([*earlier, header.strip()])
    return columns


def checked_columns(columns: Columns) -> dict[str, str]:
    """Known roles, each with its header as it would be typed."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns is {columns!r}; give roles and their headers, as in {{'name': 'Song'}}")
    given = {
        simplified(str(role)): "+".join(map(str, header)) if isinstance(header, list | tuple) else str(header)
        for role, header in (columns or {}).items()
    }
    for role in given:
        look_up(SYNONYMS, windowed(role)[0], "column role")
    return given


def option(role: str, header: str) -> str:
    """The option that gives a column this role, ready for a shell.

    >>> option("rounds off", "rest")
    '--columns rounds-off=rest'
    """
    return "--columns " + shlex.quote(f"{role.replace(' ', '-')}={header}")
