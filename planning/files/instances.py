"""Instance files as JSON values, to and from problems."""

import difflib
import re
import reprlib
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeVar

from banditplan_base.errors import InputError
from planning.files.text.schema import check_format, validated
from planning.model.constraints import CONSTRAINTS, AtMost
from planning.model.functions import FUNCTIONS
from planning.model.inputs.fields import json_number
from planning.model.inputs.names import check_names, look_up
from planning.model.part import Part
from planning.model.problems import (
    Blocking,
    Problem,
    Recharging,
    Resting,
    Welfare,
    dates_of,
    instance_of,
    stated_payoffs,
)
from planning.model.result import FORMAT
from planning.model.rules.history import History

P = TypeVar("P", bound=Part)

_OPTIONAL = {
    "format": (int, FORMAT),
    "kind": str,
    "constraint": (dict[str, Any], None),
    "about": (dict[str, Any], {}),
    "history": (dict[str, Any], {}),
    "history_since": (int, 1),
    "quotas": (list[dict[str, Any]], []),
    "factors": (dict[str, Any], None),
    "from": (str, None),
    "round_days": (int, None),
}
_MAY_BE_NULL = ("constraint", "about", "history", "history_since", "quotas", "factors", "from", "round_days")
_SHAPES: dict[str, dict[str, Any]] = {
    "blocking": {"arms": [{"name": str, "reward": Fraction, "delay": Any}]},
    "recharging": {"arms": [{"name": str, "payoffs": list[Fraction]}], "start": (str, "rested")},
    "welfare": {"arms": [{"name": str, "delay": Any}], "function": dict[str, Any]},
}


def _part(data: dict[str, Any], kinds: Mapping[str, type[P]], key: str, names: list[str]) -> P:
    if "type" not in data:
        raise InputError(f"{key}: the key 'type' is missing; add one of {', '.join(kinds)}")
    kind = look_up(kinds, data["type"], f"{key} type")
    fields = validated(data, {"type": str, **kind.fields}, [key])
    try:
        part = kind.from_file(fields, {name: arm for arm, name in enumerate(names)})
        part.validate(names)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return part


def _delay(arm: dict[str, Any]) -> Any:
    if not isinstance(arm["delay"], dict):
        return arm["delay"]
    law: dict[Any, Any] = {}
    for key, chance in arm["delay"].items():
        delay = int(key.partition(".")[0]) if re.fullmatch(r"[0-9]{1,20}(\.0*)?", key) else key
        if delay in law:
            raise InputError(f"arm {arm['name']!r}: the delay {delay} is listed twice; keep one")
        law[delay] = chance
    return law


def from_dict(data: Any) -> Problem:
    """The problem that an instance file's JSON describes."""
    check_format(data)
    if "kind" not in data:
        near = difflib.get_close_matches("kind", list(data), n=1)
        mend = f"correct {near[0]!r}" if near else f"add one of {', '.join(_SHAPES)}"
        raise InputError(f"the key 'kind' is missing; {mend}")
    given = {key: value for key, value in data.items() if value is not None or key not in _MAY_BE_NULL}
    fields = validated(given, _OPTIONAL | look_up(_SHAPES, data["kind"], "kind"))
    arms, names = fields["arms"], [arm["name"] for arm in fields["arms"]]
    check_names(names)
    constraint = (
        None
        if fields["constraint"] is None
        else _part(fields["constraint"], CONSTRAINTS, "constraint", names)
    )
    history = History.of(fields["history"], names, fields["history_since"])
    for number, quota in enumerate(fields["quotas"], 1):
        if not isinstance(quota.get("arms"), list) or not all(isinstance(arm, str) for arm in quota["arms"]):
            raise InputError(
                f"quota {number}: 'arms' is {reprlib.repr(quota.get('arms'))}; give a list of names"
            )
    common = {"names": names, "about": fields["about"], "history": history, "factors": fields["factors"]}
    if fields["kind"] == "recharging":
        payoffs = [arm["payoffs"] for arm in arms]
        problem: Problem = Recharging(payoffs, constraint, start=fields["start"], **common)
    elif fields["kind"] == "blocking":
        problem = Blocking([arm["reward"] for arm in arms], map(_delay, arms), constraint, **common)
    else:
        function = _part(fields["function"], FUNCTIONS, "function", names)
        problem = Welfare(function, map(_delay, arms), constraint, **common)
    return problem.replace(quotas=fields["quotas"], first_day=fields["from"], round_days=fields["round_days"])


def to_dict(problem: Problem) -> dict[str, Any]:
    """A problem as an instance file's JSON."""
    names, payoffs = problem.names, stated_payoffs(problem)
    arms: list[dict[str, Any]] = [{"name": name} for name in names]
    data: dict[str, Any] = {"format": FORMAT, "kind": problem.kind, "arms": arms}
    for index, arm in enumerate(arms):
        if isinstance(problem, Blocking):
            arm["reward"] = json_number(payoffs.item(index))
        if isinstance(problem, Resting):
            delays, chances = problem.law(index)
            law = zip(map(str, delays), map(json_number, chances), strict=True)
            arm["delay"] = dict(law) if len(delays) > 1 else delays[0]
        if isinstance(problem, Recharging):
            arm["payoffs"] = list(map(json_number, payoffs[index, : problem.lengths[index]].tolist()))
            data["start"] = problem.start
    if isinstance(problem, Welfare):
        data["function"] = {"type": problem.function.tag, **problem.function.to_file(names)}
    if not (isinstance(problem, Welfare) and problem.constraint == AtMost(problem.size)):
        data["constraint"] = {"type": problem.constraint.tag, **problem.constraint.to_file(names)}
    data |= instance_of(problem).history.to_file(names) | instance_of(problem).factors.to_file(names)
    data |= {"quotas": [quota.to_file(names) for quota in problem.quotas]} if problem.quotas else {}
    data |= dates.to_file() if (dates := dates_of(problem)) else {}
    return data | ({"about": problem.about} if problem.about else {})


def described(problem: Problem) -> dict[str, Any]:
    """`to_dict`; or for a problem that holds Python code, which no file can, what can be said of it."""
    try:
        return to_dict(problem)
    except InputError as error:
        arms = {"delays": instance_of(problem).max_age.tolist(), "rewards": problem.solo_values().tolist()}
        return {
            "format": FORMAT,
            "problem": problem.describe(),
            **arms,
            "unsaved": str(error),
            "about": problem.about,
        }
