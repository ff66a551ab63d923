"""Checks the shape of a JSON value with pydantic, and words the first fault for a person.

A shape is a type, a dict of shapes for an object with fixed keys, or a one-item list for a list of
such objects. `(shape, default)` marks a key as optional. `Fraction` is a number, or text such as "1/3".
"""

import reprlib
import types
import typing
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, cast

from banditplan_base.errors import InputError
from planning.files.text.json_text import place_of
from planning.model.inputs.names import suggestion
from planning.model.result import FORMAT

_AMOUNT = 'a number, or a fraction such as "1/3"'
#: In the terms of pydantic's core, so that a million floats cost no call of Python.
_FLOAT_OR_FRACTION: Any = {
    "type": "union",
    "choices": [{"type": "float", "strict": True}, {"type": "str", "strict": True, "pattern": "/"}],
    "custom_error_type": "amount",
    "custom_error_message": _AMOUNT,
}
_WANTED = {
    "float_type": "a number",
    "string_type": "text in quotes",
    "list_type": "a list",
    "tuple_type": "a list",
    "too_long": "a list of two",
    "dict_type": "an object in braces",
}
#: By the text of a shape, since building a validator takes far longer than reading a small instance.
_validators: dict[str, Any] = {}


def _scalar(kinds: tuple[type, ...], value: Any) -> Any:
    if Fraction in kinds:
        if type(value) in (int, float) or (type(value) is str and "/" in value):
            return value
        raise ValueError(_AMOUNT)
    if type(value) is float and float not in kinds and value.is_integer():
        return int(value)
    if type(value) not in kinds:
        words = {int: "a number" if float in kinds else "a whole number", str: "text in quotes"}
        raise ValueError(" or ".join(words[kind] for kind in kinds if kind in words))
    return value


def _translated(shape: Any) -> Any:
    import pydantic
    from typing_extensions import TypedDict

    if isinstance(shape, dict):
        keys = {
            key: typing.NotRequired[_translated(inner[0])] if isinstance(inner, tuple) else _translated(inner)
            for key, inner in shape.items()
        }
        return pydantic.with_config(pydantic.ConfigDict(extra="forbid"))(cast(Any, TypedDict)("Object", keys))
    if isinstance(shape, list):
        return types.GenericAlias(list, _translated(shape[0]))
    if isinstance(shape, types.GenericAlias):
        return types.GenericAlias(cast(type, shape.__origin__), tuple(map(_translated, shape.__args__)))
    if shape is Fraction:
        return Annotated[Any, pydantic.GetPydanticSchema(lambda *_: dict(_FLOAT_OR_FRACTION))]
    if shape is int or isinstance(shape, types.UnionType):
        return Annotated[Any, pydantic.PlainValidator(partial(_scalar, typing.get_args(shape) or (int,)))]
    return {float: pydantic.StrictFloat, str: pydantic.StrictStr}.get(shape, shape)


def _keys_at(shape: Any, path: Sequence[str | int]) -> list[str]:
    for step in path:
        shape = shape[0] if isinstance(step, int) else shape[step]
        shape = shape[0] if isinstance(shape, tuple) else shape
    return list(shape)


def validated(value: Any, shape: Mapping[str, Any], within: Sequence[str] = ()) -> dict[str, Any]:
    """`value` with its top-level defaults filled in. `within` is its own place in the file."""
    import pydantic

    if (text := repr(shape)) not in _validators:
        _validators[text] = pydantic.TypeAdapter(_translated(dict(shape)))
    try:
        found = _validators[text].validate_python(value)
    except pydantic.ValidationError as failure:
        # A misspelt key is also a missing one, and its own spelling says more.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    else:
        return {key: inner[1] for key, inner in shape.items() if isinstance(inner, tuple)} | dict(found)
    path, kind = error["loc"], error["type"]
    parent = place_of((*within, *path[:-1]), value)
    if kind == "extra_forbidden":
        raise InputError(
            f"{parent}: unknown key {path[-1]!r}; {suggestion(str(path[-1]), _keys_at(shape, path[:-1]))}"
        )
    if kind == "missing":
        what = f"entry {path[-1] + 1}" if isinstance(path[-1], int) else f"the key {path[-1]!r}"
        raise InputError(f"{parent}: {what} is missing; add it")
    wanted = _WANTED.get(kind, error["msg"].removeprefix("Value error, "))
    raise InputError(f"{place_of((*within, *path), value)} is {reprlib.repr(error['input'])}; use {wanted}")


def check_format(data: Any) -> None:
    """Refuse a file from a later release before its keys are judged."""
    if not isinstance(data, dict):
        raise InputError("the JSON is not an object; see `banditplan example` for the form")
    version = data.get("format", FORMAT)
    if type(version) in (int, float) and version > FORMAT:
        raise InputError(f"format {version} is newer than this release reads ({FORMAT}); upgrade banditplan")
    if version != FORMAT or version is True:
        raise InputError(f"format is {reprlib.repr(version)}; use {FORMAT}")
