"""Converts between problems and the JSON values of instance files.

The keys that a file may have are listed here as *shapes*, in the notation of `planning.files.text.schema`:
each key maps to its type, or to `(type, default)` if it is optional.
"""

import difflib
import hashlib
import json
import re
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from banditplan_base.errors import InputError
from planning.files.text.json_text import to_json
from planning.files.text.schema import check_format, validate_shape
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

#: The hexadecimal digits of a fingerprint.
_FINGERPRINT_DIGITS = 16
#: These fields of constraints and set functions hold sets, or collections of sets.
_SET_FIELDS = {"sets", "groups", "covers"}
#: The keys that every kind of problem has. "from" is the date of round 1, and "history_since" is the round
#: from which the history lists every play that still matters.
_COMMON_SHAPE = {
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
#: For these keys, null means the same as leaving the key out.
_MAY_BE_NULL = ("constraint", "about", "history", "history_since", "quotas", "factors", "from", "round_days")
_SHAPE_BY_KIND: dict[str, dict[str, Any]] = {
    "blocking": {"arms": [{"name": str, "reward": Fraction, "delay": Any}]},
    "recharging": {"arms": [{"name": str, "payoffs": list[Fraction]}], "start": (str, "rested")},
    "welfare": {"arms": [{"name": str, "delay": Any}], "function": dict[str, Any]},
}


def _read_part(data: dict[str, Any], kinds: Mapping[str, type[P]], key: str, names: list[str]) -> P:
    """Build the constraint or set function that the file has under `key`. Its "type" picks the class."""
    if "type" not in data:
        raise InputError(f"{key}: the key 'type' is missing; add one of {', '.join(kinds)}")
    kind = look_up(kinds, data["type"], f"{key} type")
    fields = validate_shape(data, {"type": str, **kind.fields}, [key])
    try:
        # A limit of k names no arm, and looking up a million names takes a while.
        positions = {} if kind is AtMost else {name: arm for arm, name in enumerate(names)}
        part = kind.from_file(fields, positions)
        part.validate(names)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return part


def _read_delay(arm: dict[str, Any]) -> Any:
    """An arm's fixed delay, or for a random one the probability of each value.

    The keys of a JSON object are text, so "3" and "3.0" become 3. The problem's class refuses any other key.
    """
    if not isinstance(arm["delay"], dict):
        return arm["delay"]
    law: dict[Any, Any] = {}
    for key, chance in arm["delay"].items():
        delay = int(key.partition(".")[0]) if re.fullmatch(r"[0-9]{1,20}(\.0*)?", key) else key
        if delay in law:
            raise InputError(f"arm {arm['name']!r}: the delay {delay} is listed twice; keep one")
        law[delay] = chance
    return law


def _as_array_if_all(kind: type, values: list[Any]) -> Any:
    """The values as an array, which is quicker to validate, if all have this type. Otherwise the list."""
    if set(map(type, values)) == {kind}:
        with suppress(OverflowError):
            return np.array(values, kind)
    return values


def from_dict(data: Any) -> Problem:
    """The problem that an instance file's JSON describes."""
    check_format(data)
    if "kind" not in data:
        misspelt = difflib.get_close_matches("kind", list(data), n=1)
        advice = f"correct {misspelt[0]!r}" if misspelt else f"add one of {', '.join(_SHAPE_BY_KIND)}"
        raise InputError(f"the key 'kind' is missing; {advice}")
    given = {key: value for key, value in data.items() if value is not None or key not in _MAY_BE_NULL}
    fields = validate_shape(given, _COMMON_SHAPE | look_up(_SHAPE_BY_KIND, data["kind"], "kind"))
    arms = fields["arms"]
    names = [arm["name"] for arm in arms]
    check_names(names)
    constraint = None
    if fields["constraint"] is not None:
        constraint = _read_part(fields["constraint"], CONSTRAINTS, "constraint", names)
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
        rewards = _as_array_if_all(float, [arm["reward"] for arm in arms])
        delays = _as_array_if_all(int, list(map(_read_delay, arms)))
        problem = Blocking(rewards, delays, constraint, **common)
    else:
        function = _read_part(fields["function"], FUNCTIONS, "function", names)
        problem = Welfare(function, map(_read_delay, arms), constraint, **common)
    return problem.replace(quotas=fields["quotas"], first_day=fields["from"], round_days=fields["round_days"])


def to_dict(problem: Problem) -> dict[str, Any]:
    """A problem as an instance file's JSON."""
    names = problem.names
    payoffs = stated_payoffs(problem)
    arms: list[dict[str, Any]] = [{"name": name} for name in names]
    data: dict[str, Any] = {"format": FORMAT, "kind": problem.kind, "arms": arms}
    for index, arm in enumerate(arms):
        if isinstance(problem, Blocking):
            arm["reward"] = json_number(payoffs.item(index))
        if isinstance(problem, Resting):  # Blocking and welfare problems are the ones with delays.
            delays, chances = problem.law(index)
            law = zip(map(str, delays), map(json_number, chances), strict=True)
            arm["delay"] = dict(law) if len(delays) > 1 else delays[0]
        if isinstance(problem, Recharging):
            arm["payoffs"] = list(map(json_number, payoffs[index, : problem.lengths[index]].tolist()))
            data["start"] = problem.start
    if isinstance(problem, Welfare):
        data["function"] = {"type": problem.function.tag, **problem.function.to_file(names)}
    # By default a welfare problem may play all of its arms at once, and that default is not written.
    if not (isinstance(problem, Welfare) and problem.constraint == AtMost(problem.size)):
        data["constraint"] = {"type": problem.constraint.tag, **problem.constraint.to_file(names)}
    data |= instance_of(problem).history.to_file(names)
    data |= instance_of(problem).factors.to_file(names)
    if problem.quotas:
        data["quotas"] = [quota.to_file(names) for quota in problem.quotas]
    if dates := dates_of(problem):
        data |= dates.to_file()
    if problem.about:
        data["about"] = problem.about
    return data


def to_dict_or_summary(problem: Problem) -> dict[str, Any]:
    """The same as `to_dict`, but a problem that cannot be saved, as it holds Python code, gets a summary."""
    try:
        return to_dict(problem)
    except InputError as error:
        return {
            "format": FORMAT,
            "problem": problem.describe(),
            # This is a blocking arm's delay, or the age from which a recharging arm's payoff is level.
            "delays": instance_of(problem).max_age.tolist(),
            "rewards": problem.solo_values().tolist(),
            "unsaved": str(error),
            "about": problem.about,
        }


def _in_fixed_order(value: Any) -> Any:
    """A JSON value with all its lists sorted. The order of a Python set differs from run to run."""
    if isinstance(value, dict):
        return {key: _in_fixed_order(item) for key, item in value.items()}
    if isinstance(value, list):
        return sorted(map(_in_fixed_order, value), key=repr)
    return value


def fingerprint(problem: Problem) -> str:
    """A short hash of a problem's arms and rules, which neither its `about` nor its file's layout changes.

    Saved solutions and the keys of suites hold fingerprints, so a problem must keep its own in every release.
    """
    content = json.loads(to_json(to_dict_or_summary(problem.replace(about={}))))
    for part in ("constraint", "function"):
        fields = content.get(part, {})
        for key in fields.keys() & _SET_FIELDS:
            fields[key] = _in_fixed_order(fields[key])
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:_FINGERPRINT_DIGITS]
