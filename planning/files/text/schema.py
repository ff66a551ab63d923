"""Checks the shape of a JSON value with pydantic, and describes the first error in plain words.

A *shape* is a type, a dict of shapes for an object with fixed keys, or a one-item list for a list of such
objects. In a dict, `(shape, default)` marks a key as optional. The type `Fraction` stands for a number, or
for text such as "1/3".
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

#: What an error message asks for where the shape is `Fraction`.
_NUMBER_OR_FRACTION = 'a number, or a fraction such as "1/3"'
#: The schema of `Fraction`. It is written for pydantic-core, which checks long lists without calling Python.
_FLOAT_OR_FRACTION: Any = {
    "type": "union",
    "choices": [{"type": "float", "strict": True}, {"type": "str", "strict": True, "pattern": "/"}],
    "custom_error_type": "amount",
    "custom_error_message": _NUMBER_OR_FRACTION,
}
#: For each of pydantic's types of error, what the message tells the user to write instead.
_EXPECTED_BY_ERROR = {
    "float_type": "a number",
    "string_type": "text in quotes",
    "list_type": "a list",
    "tuple_type": "a list",
    "too_long": "a list of two",
    "dict_type": "an object in braces",
}
#: Validators, cached by their shape's repr. Building one takes far longer than reading a small instance.
_validators: dict[str, Any] = {}


def _checked_scalar(allowed: tuple[type, ...], value: Any) -> Any:
    """The value, if its type is one of those allowed. A float such as 3.0 is accepted as an int.

    Otherwise it raises ValueError, whose text says what was expected.
    """
    if Fraction in allowed:
        if type(value) in (int, float) or (type(value) is str and "/" in value):
            return value
        raise ValueError(_NUMBER_OR_FRACTION)
    if type(value) is float and float not in allowed and value.is_integer():
        return int(value)
    if type(value) not in allowed:
        words = {int: "a number" if float in allowed else "a whole number", str: "text in quotes"}
        raise ValueError(" or ".join(words[kind] for kind in allowed if kind in words))
    return value


def _pydantic_type(shape: Any) -> Any:
    """The type annotation that makes pydantic check this shape strictly, and refuse unknown keys."""
    import pydantic
    from typing_extensions import TypedDict

    if isinstance(shape, dict):
        fields: dict[str, Any] = {}
        for key, inner in shape.items():
            is_optional = isinstance(inner, tuple)
            fields[key] = (
                typing.NotRequired[_pydantic_type(inner[0])] if is_optional else _pydantic_type(inner)
            )
        typed_dict = cast(Any, TypedDict)("Object", fields)
        return pydantic.with_config(pydantic.ConfigDict(extra="forbid"))(typed_dict)
    if isinstance(shape, list):
        return types.GenericAlias(list, _pydantic_type(shape[0]))
    if isinstance(shape, types.GenericAlias):
        return types.GenericAlias(cast(type, shape.__origin__), tuple(map(_pydantic_type, shape.__args__)))
    if shape is Fraction:
        return Annotated[Any, pydantic.GetPydanticSchema(lambda *_: dict(_FLOAT_OR_FRACTION))]
    if shape is int or isinstance(shape, types.UnionType):
        allowed = (int,) if shape is int else typing.get_args(shape)
        return Annotated[Any, pydantic.PlainValidator(partial(_checked_scalar, allowed))]
    return {float: pydantic.StrictFloat, str: pydantic.StrictStr}.get(shape, shape)


def _keys_at(shape: Any, path: Sequence[str | int]) -> list[str]:
    """The keys that the shape allows in the object at this path."""
    for step in path:
        shape = shape[0] if isinstance(step, int) else shape[step]
        if isinstance(shape, tuple):
            shape, _default = shape
    return list(shape)


def validate_shape(value: Any, shape: Mapping[str, Any], within: Sequence[str] = ()) -> dict[str, Any]:
    """Check `value` against the shape, and return it with its top-level defaults filled in.

    `within` is the path to `value` in its file, for the error messages.
    """
    import pydantic

    cache_key = repr(shape)
    if cache_key not in _validators:
        _validators[cache_key] = pydantic.TypeAdapter(_pydantic_type(dict(shape)))
    try:
        checked = _validators[cache_key].validate_python(value)
    except pydantic.ValidationError as failure:
        # A misspelt key gives two errors, "unknown" and "missing". The first is more helpful, so prefer it.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    else:
        defaults = {key: inner[1] for key, inner in shape.items() if isinstance(inner, tuple)}
        return defaults | dict(checked)
    path = error["loc"]
    parent = place_of((*within, *path[:-1]), value)
    if error["type"] == "extra_forbidden":
        advice = suggestion(str(path[-1]), _keys_at(shape, path[:-1]))
        raise InputError(f"{parent}: unknown key {path[-1]!r}; {advice}")
    if error["type"] == "missing":
        what = f"entry {path[-1] + 1}" if isinstance(path[-1], int) else f"the key {path[-1]!r}"
        raise InputError(f"{parent}: {what} is missing; add it")
    expected = _EXPECTED_BY_ERROR.get(error["type"], error["msg"].removeprefix("Value error, "))
    raise InputError(f"{place_of((*within, *path), value)} is {reprlib.repr(error['input'])}; use {expected}")


def check_format(data: Any) -> None:
    """Check a file's format version. Call this first, as a later release may write unknown keys."""
    if not isinstance(data, dict):
        raise InputError("the JSON is not an object; see `banditplan example` for the form")
    version = data.get("format", FORMAT)
    if type(version) in (int, float) and version > FORMAT:
        raise InputError(f"format {version} is newer than this release reads ({FORMAT}); upgrade banditplan")
    if version != FORMAT or version is True:  # In Python, True equals 1.
        raise InputError(f"format is {reprlib.repr(version)}; use {FORMAT}")
