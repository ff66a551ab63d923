"""For each reader, tables of any number of rows or of columns."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import planning
from planning.files.results.reader import read_claims

FIRST_DAY = date(2027, 1, 4)
#: The rows of a table whose columns grow.
FEW = 10
#: Each heading of a rule, with what its cells hold.
RULES = {
    "last played": 2,
    "max plays": 9,
    "max plays per week": 3,
    "away from": "2027-01-05",
    "away to": "2027-01-07",
}
Rows = list[list[Any]]


class Case(NamedTuple):
    reader: str
    #: What grows: "rows" or "columns".
    grows: str
    #: Gives the header and the rows for a size.
    rows: Callable[[int], Rows]
    #: Reads a path or a frame.
    read: Callable[[Any], Any]


def day(offset: int) -> str:
    return str(FIRST_DAY + timedelta(offset))


def with_columns(rows: Rows, columns: list[tuple[Any, Any]]) -> Rows:
    """The table with more columns, each given as its heading and what all its cells hold."""
    header, *body = rows
    headings, cells = map(list, zip(*columns, strict=True))
    return [header + headings, *(row + cells for row in body)]


def with_rules(rows: Rows) -> Rows:
    header, *body = with_columns(rows, list(RULES.items()))
    return [[*header, "artist"], *([*row, f"band {int(row[0][3:]) // 5}"] for row in body)]


def with_more_rules(rows: Rows, count: int) -> Rows:
    """The table with so many more columns: absences, limits in different windows, and notes."""
    kinds = (("leave {}", "2027-01-09"), ("most plays in {}", 2), ("note {}", "text"))
    columns = [(heading.format(j + 8), cell) for j in range(count // 3) for heading, cell in kinds]
    return with_columns(with_rules(rows), columns)


def with_notes(rows: Rows, count: int) -> Rows:
    return with_columns(rows, [(f"note {j}", "total eclipse") for j in range(count)])


def matrix(corner: str, headings: list[Any], count: int) -> Rows:
    numbers = [1 + j % 5 for j in range(len(headings))]
    return [[corner, *headings], *([f"arm{i}", *numbers] for i in range(count))]


def blocking(count: int) -> Rows:
    return [["name", "reward", "delay"], *([f"arm{i}", 1 + i % 7, 1 + i % 5] for i in range(count))]


def long(count: int) -> Rows:
    return [["name", "delay", "payoff"], *([f"arm{i // 5}", 1 + i % 5, i % 5] for i in range(count))]


def wide(count: int, delays: int = 5) -> Rows:
    return matrix("name", list(range(1, delays + 1)), count)


def plays(count: int) -> Rows:
    rows = ([1 + t, day(t), f"arm{t % FEW}", t % 3] for t in range(count))
    return [["round", "date", "name", "reward"], *rows]


def long_ratings(count: int) -> Rows:
    return [["user", "name", "rating"], *([i // 7, f"arm{i // 3}", 1 + i % 5] for i in range(count))]


def wide_ratings(count: int, films: int = 5) -> Rows:
    return matrix("user", [f"film {j}" for j in range(films)], count)


def read_arms(source: Any) -> Any:
    return planning.read(source, first_day=FIRST_DAY, separate={"artist": 3})


def read_factors(source: Any) -> Any:
    """Reads a table as the factors of its own arms, each of which has a reward and a delay of 1."""
    columns = {"reward": 1, "delay": 1}
    return planning.read(source, columns=columns, factors=source, first_day=FIRST_DAY)


def cases() -> list[Case]:
    found = []
    for name, rows in (("blocking arms", blocking), ("long arms", long), ("wide arms", wide)):
        found.append(Case(name, "rows", lambda n, rows=rows: with_rules(rows(n)), read_arms))
        found.append(Case(name, "columns", partial(with_more_rules, rows(FEW)), read_arms))
    found += [
        Case("wide arms, by delays", "columns", lambda n: with_rules(wide(FEW, n)), read_arms),
        Case("factors", "rows", wide, read_factors),
        Case("factors", "columns", partial(wide, FEW), read_factors),
        Case("dated factors", "columns", lambda n: matrix("name", [*map(day, range(n))], FEW), read_factors),
    ]
    for name, rows, read in (
        ("schedule", plays, read_claims),
        ("log", plays, planning.read_log),
        ("long ratings", long_ratings, planning.read_ratings),
    ):
        found += [Case(name, "rows", rows, read), Case(name, "columns", partial(with_notes, rows(FEW)), read)]
    return [
        *found,
        Case("wide ratings", "rows", wide_ratings, planning.read_ratings),
        Case("wide ratings", "columns", partial(wide_ratings, FEW), planning.read_ratings),
        Case(
            "wide ratings, with notes",
            "columns",
            lambda n: with_notes(wide_ratings(FEW, n // 2), n // 2),
            planning.read_ratings,
        ),
    ]
