"""Reads saved results, and schedules that users write."""

from collections import defaultdict
from typing import Any

from planning.files.cells import name_in
from planning.files.grids import is_blank
from planning.files.json_text import parse_json
from planning.files.schema import check_format, validated
from planning.files.source import Location, decode, is_json, naming, read_bytes
from planning.files.tables import Columns, read_table
from planning.model.limits import MAX_HORIZON
from planning.model.result import TABLE_FACTS
from relaxations.arrays import InputError
from relaxations.checks import whole

_NUMBERS = ("value", "bound", "gap", "standard_error")
_KEYS = (
    *_NUMBERS,
    "format",
    "method",
    "status",
    "horizon",
    "period_bound",
    "bound_method",
    "k",
    "start",
    "seed",
    "guarantee",
    "notes",
    "schedule",
    "certificate",
    "about",
)


def _from_table(data: bytes, columns: Columns) -> dict[str, Any]:
    table = read_table(
        data,
        lambda t: None not in (t.column("round"), t.column("name")),
        "the columns 'round, name'",
        columns,
    )
    at_round, at_name = table.column("round") or 0, table.column("name") or 0
    headers = [name_in(cell).casefold() for cell in table.header]
    facts = {key: headers.index(key) for key in TABLE_FACTS if "horizon" in headers and key in headers}
    numbers, plays = table.numbers([at_round, *facts.values()]), defaultdict[int, list[str]](list)
    for row in table.rows:
        t = whole(
            table.number(numbers, row, at_round, "the round"), f"row {row[0]}: the round", most=MAX_HORIZON
        )
        plays[t] += filter(None, [name_in(row[1][at_name])])
    claims: dict[str, Any] = {
        "schedule": [plays.get(t, []) for t in range(1, max(plays) + 1)],
        "from_table": True,
    }
    for key, j in facts.items():
        if row_with := next((row for row in table.rows if not is_blank(row[1][j])), None):
            word = name_in(row_with[1][j])
            claims[key] = (
                word
                if key == "start"
                else None
                if word == "cycle"
                else table.number(numbers, row_with, j, key)
            )
    return claims


def _from_json(data: Any) -> dict[str, Any]:
    data = {"schedule": data} if isinstance(data, list) else data
    check_format(data)
    if "arms" in data:
        raise InputError("this is an instance, not a result; give the instance first and the result second")
    claims = validated(data, dict.fromkeys(_KEYS, (Any, None)))
    if claims["schedule"] is None and claims["bound"] is None:
        raise InputError("there is neither a schedule nor a bound to check; add the key 'schedule'")
    if isinstance(claims["schedule"], list):  # A lone name is a round of one arm, and null an idle one.
        claims["schedule"] = [
            [arms] if isinstance(arms, str) else [] if arms is None else arms for arms in claims["schedule"]
        ]
    shapes = {"schedule": list[list[str]], "certificate": dict[str, Any]} | dict.fromkeys(_NUMBERS, float)
    present = {key: shape for key, shape in shapes.items() if claims[key] is not None}
    validated({key: claims[key] for key in present}, present)
    return {key: claims[key] for key in data}


def read_claims(path: Location, columns: Columns = None) -> dict[str, Any]:
    """What a result file says, under the keys of `plan --json`."""
    with naming(path):
        data = read_bytes(path)
        claims = _from_json(parse_json(decode(data))) if is_json(path, data) else _from_table(data, columns)
        if claims.get("schedule") == []:
            raise InputError("the schedule has no rounds; give at least one, even if it is idle")
        for key in ("horizon", "k"):
            if claims.get(key) is not None:
                claims[key] = whole(claims[key], key, most=MAX_HORIZON if key == "horizon" else None)
        return claims
