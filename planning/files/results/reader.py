"""Reads saved results, and schedules that users write, from JSON, a table or a data frame.

What is read is called the *claims*: a dict with the keys of `plan --json`, such as "schedule", "value" and
"bound". Only their form is checked here. Whether they are true is for the checker to say. Another
solver's solution gives its arms by number, so its claims hold a "solution" in place of a schedule, until
`planning.files.checking.settle_claims` sets it beside the problem.
"""

from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.results.solutions import is_solution, read_solution
from planning.files.results.tables import claims_in_table
from planning.files.tables.frames import Source, frame_grid, is_path
from planning.files.tables.reader import TableOptions
from planning.files.tables.splitting import grids_of
from planning.files.text.json_text import parse_json
from planning.files.text.schema import check_format, validate_shape
from planning.files.text.source import Location, decode, is_json, is_workbook, prefix_errors_with, read_bytes
from planning.model.limits import MAX_HORIZON
from planning.model.rules.dates import Dates

_NUMERIC_KEYS = ("value", "bound", "gap", "standard_error")
#: Every key that a result file may have.
_KEYS = (
    *_NUMERIC_KEYS,
    "value_fraction",
    "bound_fraction",
    "recorded_optimum",
    "format",
    "version",
    "method",
    "status",
    "horizon",
    "period_bound",
    "objective",
    "objective_bound",
    "objective_status",
    "bound_method",
    "k",
    "start",
    "seed",
    "guarantee",
    "notes",
    "schedule",
    "policy",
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
#: The claims that `Result.to_frame` stores in a data frame's `attrs`, besides the horizon.
_FRAME_ATTRS = ("history", "history_since", "from", "round_days")


def _round_as_list(arms: Any) -> Any:
    """A schedule's round as a list. A lone name is a round of one arm, and null is an idle round."""
    if arms is None:
        return []
    return [arms] if isinstance(arms, str) else arms


def _claims_in_json(data: Any) -> dict[str, Any]:
    if isinstance(data, list):
        data = {"schedule": data}
    check_format(data)
    if "arms" in data:
        raise InputError("this is an instance, not a result; give the instance first and the result second")
    # This first pass only refuses unknown keys. Each known one may hold anything, and defaults to None.
    claims = validate_shape(data, dict.fromkeys(_KEYS, (Any, None)))
    if claims["schedule"] is None and claims["bound"] is None and claims["status"] != "infeasible":
        raise InputError("there is neither a schedule nor a bound to check; add the key 'schedule'")
    if isinstance(claims["schedule"], list):
        claims["schedule"] = [_round_as_list(arms) for arms in claims["schedule"]]
    types = {"schedule": list[list[str]], "certificate": dict[str, Any]} | dict.fromkeys(_NUMERIC_KEYS, float)
    present = {key: expected for key, expected in types.items() if claims[key] is not None}
    validate_shape({key: claims[key] for key in present}, present)
    return {key: claims[key] for key in data}


def _claims_in_frame(frame: Any, options: TableOptions, round_days: int | None) -> dict[str, Any]:
    """The claims of a data frame.

    One from `Result.to_frame` keeps some of them in its `attrs`, where "rounds" is the schedule's length. It
    has no rows for idle rounds.
    """
    attrs = getattr(frame, "attrs", {})
    if not isinstance(attrs, dict):
        attrs = {}
    from_result = "horizon" in attrs and "rounds" in attrs
    claims: dict[str, Any]
    if from_result and len(frame) == 0:  # Every round was idle.
        claims = {"schedule": [], "from_table": True, "notes": []}
    else:
        claims = claims_in_table([frame_grid(frame)], options, attrs.get("round_days", round_days))
    if from_result:
        claims = {key: attrs[key] for key in _FRAME_ATTRS if key in attrs} | claims
        idle_rounds_at_end = attrs["rounds"] - len(claims["schedule"])
        claims["schedule"] += [[]] * idle_rounds_at_end
        claims["horizon"] = attrs["horizon"]
    return claims


def _claims_in_file(path: Location, options: TableOptions, round_days: int | None) -> dict[str, Any]:
    data = read_bytes(path)
    if not is_workbook(data):
        text = decode(data, options.encoding)
        if is_json(path, data, options.encoding):
            return _claims_in_json(parse_json(text))
        if is_solution(path, text):
            solution = read_solution(text)
            if solution.label and not solution.label.cyclic:
                return {"solution": solution, "horizon": solution.label.rounds}
            return {"solution": solution}
    return claims_in_table(grids_of(data, options.encoding), options, round_days)


def read_claims(
    path: Source,
    options: TableOptions | None = None,
    round_days: int | None = None,
    *,
    solutions: bool = False,
) -> dict[str, Any]:
    """The claims in a file or a data frame. A table adds "from_table", and "notes" on how it was read.

    A table's dates are turned into rounds with `options.dates`, or else with `round_days`. Another solver's
    solution is refused unless `solutions` is true.
    """
    options = options or TableOptions()
    if options.dates:
        round_days = options.dates.days
    with prefix_errors_with(path):
        if is_path(path):
            claims = _claims_in_file(path, options, round_days)
        else:
            claims = _claims_in_frame(path, options, round_days)
        if "solution" in claims and not solutions:
            raise InputError("this is a solver's solution, which does not name its arms; give a saved plan")
        if claims.get("schedule") == []:
            raise InputError("the schedule has no rounds; give at least one, even if it is idle")
        for key in ("horizon", "k", "quotas"):  # A result states only the number of its quotas.
            if claims.get(key) is not None:
                claims[key] = whole_number(claims[key], key, most=MAX_HORIZON if key == "horizon" else None)
        Dates.in_file(claims)  # Parse the dates here, so that any error in them names the file.
        return claims
