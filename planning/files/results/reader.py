"""Reads saved results, and schedules that users write."""

from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.results.tables import claims_in_table
from planning.files.tables.frames import Source, frame_grid, is_path
from planning.files.tables.grids import grids_of
from planning.files.tables.reader import TableOptions
from planning.files.text.json_text import parse_json
from planning.files.text.schema import check_format, validated
from planning.files.text.source import decode, is_json, naming, read_bytes
from planning.model.limits import MAX_HORIZON
from planning.model.rules.dates import Dates

_NUMBERS = ("value", "bound", "gap", "standard_error")
_KEYS = (
    *_NUMBERS,
    "value_fraction",
    "bound_fraction",
    "format",
    "version",
    "method",
    "status",
    "horizon",
    "period_bound",
    "objective",
    "bound_method",
    "k",
    "start",
    "seed",
    "guarantee",
    "notes",
    "schedule",
    "certificate",
    "about",
    "quotas",
    "factors",
    "put_off",
    "history",
    "history_since",
    "conflict",
    "conditional",
    "fill",
    "from",
    "round_days",
    "dates",
)
#: What a frame's `attrs` keep, beside its horizon.
_KEPT = ("history", "history_since", "from", "round_days")


def _from_json(data: Any) -> dict[str, Any]:
    data = {"schedule": data} if isinstance(data, list) else data
    check_format(data)
    if "arms" in data:
        raise InputError("this is an instance, not a result; give the instance first and the result second")
    claims = validated(data, dict.fromkeys(_KEYS, (Any, None)))
    if claims["schedule"] is None and claims["bound"] is None and claims["status"] != "infeasible":
        raise InputError("there is neither a schedule nor a bound to check; add the key 'schedule'")
    if isinstance(claims["schedule"], list):  # A lone name is a round of one arm, and null an idle one.
        claims["schedule"] = [
            [arms] if isinstance(arms, str) else [] if arms is None else arms for arms in claims["schedule"]
        ]
    shapes = {"schedule": list[list[str]], "certificate": dict[str, Any]} | dict.fromkeys(_NUMBERS, float)
    present = {key: shape for key, shape in shapes.items() if claims[key] is not None}
    validated({key: claims[key] for key in present}, present)
    return {key: claims[key] for key in data}


def read_claims(
    path: Source, reading: TableOptions | None = None, round_days: int | None = None
) -> dict[str, Any]:
    """What a result file says, under the keys of `plan --json`. A table's `notes` say how it was read.

    The dates of `reading`, or else `round_days`, turn a user's dates into rounds.
    """
    reading = reading or TableOptions()
    encoding, round_days = reading.encoding, reading.dates.days if reading.dates else round_days
    with naming(path):
        if not is_path(path):
            kept = attrs if isinstance(attrs := getattr(path, "attrs", {}), dict) else {}
            ours = kept.keys() >= {"horizon", "rounds"}  # From `Result.to_frame`.
            claims: dict[str, Any] = {"schedule": [], "from_table": True, "notes": []}
            if not ours or len(path):
                claims = claims_in_table([frame_grid(path)], reading, kept.get("round_days", round_days))
            if ours:
                claims = {key: kept[key] for key in _KEPT if key in kept} | claims
                claims["schedule"] += [[]] * (kept["rounds"] - len(claims["schedule"]))
                claims["horizon"] = kept["horizon"]
        elif is_json(path, data := read_bytes(path), encoding):
            claims = _from_json(parse_json(decode(data, encoding)))
        else:
            claims = claims_in_table(grids_of(data, encoding), reading, round_days)
        if claims.get("schedule") == []:
            raise InputError("the schedule has no rounds; give at least one, even if it is idle")
        for key in ("horizon", "k", "quotas"):
            if claims.get(key) is not None:
                claims[key] = whole_number(claims[key], key, most=MAX_HORIZON if key == "horizon" else None)
        Dates.in_file(claims)  # Refused here, with the file's name.
        return claims
