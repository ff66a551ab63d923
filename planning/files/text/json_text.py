"""Parses and writes strict JSON.

Unlike the standard library's parser, this one refuses repeated keys, the words NaN and Infinity, escaped
halves of Unicode surrogate pairs, and very deep nesting. Its errors say where in the value the flaw is.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from banditplan_base.errors import InputError
from planning.model.limits import MAX_NESTING

#: The keys and list indices that lead from the top of a JSON value to a part of it.
_Path: TypeAlias = tuple[str | int, ...]

_SURROGATE = re.compile("[\ud800-\udfff]")
#: The JSON escape of either half of a surrogate pair, \ud800 to \udfff.
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
#: Every byte but the quotation mark and the four brackets.
_NOT_STRUCTURAL = bytes(set(range(256)) - set(b'"[]{}'))
#: This bit is set in the ASCII codes of [ and {, and clear in those of ] and }.
_OPENING_BIT = 2


class _Flaw(NamedTuple):
    """A placeholder for an invalid value. It is located after parsing, as the parser gives no position."""

    message: str


def place_of(path: Sequence[str | int], root: Any = None) -> str:
    """Describe a path into the JSON value `root` for a message, as in "arm 'Up', payoffs[2]"."""
    arm = ""
    if len(path) > 1 and path[0] == "arms" and isinstance(path[1], int):
        name = None
        with suppress(LookupError, TypeError):
            name = root["arms"][path[1]]["name"]
        arm = f"arm {name!r}" if isinstance(name, str) else f"arm {path[1] + 1}"
        path = path[2:]
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return ", ".join(filter(None, [arm, steps.removeprefix(".")])) or "the top level"


def _first_flaw(value: Any, path: _Path = ()) -> tuple[_Path, str] | None:
    """The path and the message of the first `_Flaw` or unpaired surrogate in a parsed value, if any."""
    if isinstance(value, _Flaw):
        return path, value.message
    texts: Iterable[str] = ()
    children: Iterable[tuple[str | int, Any]] = ()
    if isinstance(value, str):
        texts = [value]
    elif isinstance(value, dict):
        texts = value.keys()
        children = value.items()
    elif isinstance(value, list):
        children = enumerate(value)
    if any(map(_SURROGATE.search, texts)):
        return path, "the text has half of a Unicode surrogate pair; complete or remove it"
    for key, child in children:
        if found := _first_flaw(child, (*path, key)):
            return found
    return None


def _check_nesting(text: str) -> None:
    """Refuse deep nesting before the recursive parser meets it, by counting the brackets outside strings."""
    without_escapes = re.sub(r"\\.", "", text).encode("ascii", "ignore")
    symbols = np.frombuffer(without_escapes.translate(None, _NOT_STRUCTURAL), np.uint8)
    is_quote = symbols == ord('"')
    in_string = np.logical_xor.accumulate(is_quote)  # True after an odd number of quotation marks.
    brackets = symbols[~in_string & ~is_quote]
    depth_changes = np.where(brackets & _OPENING_BIT, np.int8(1), np.int8(-1))
    if np.cumsum(depth_changes, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"the JSON is nested more than {MAX_NESTING} levels deep; flatten it")


def parse_json(text: str) -> Any:
    """The value of a JSON text. Anything that is not strict JSON raises InputError."""
    # Walking the parsed value is slow, so it is done only if there is a sign of a flaw.
    may_be_flawed = bool(_SURROGATE_ESCAPE.search(text))

    def flaw(message: str) -> _Flaw:
        nonlocal may_be_flawed
        may_be_flawed = True
        return _Flaw(message)

    def build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            [(repeated_key, _)] = Counter(key for key, _ in pairs).most_common(1)
            members[repeated_key] = flaw("the key is repeated; keep one")
        return members

    _check_nesting(text)
    try:
        value = json.loads(
            text,
            object_pairs_hook=build_object,
            parse_constant=lambda word: flaw(f"{word} is not allowed; use a finite number"),
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg}); mend the syntax there") from None
    except ValueError:  # Python limits the digits of an integer that is read from text.
        raise InputError("a number has thousands of digits; use a smaller one") from None
    if may_be_flawed and (found := _first_flaw(value)):
        path, message = found
        raise InputError(f"{place_of(path, value)}: {message}")
    return value


def _numpy_to_python(value: Any) -> Any:
    """Convert a value that `json` cannot write. Only NumPy's scalars and arrays are accepted."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"a {type(value).__name__} cannot be saved as JSON; use text, numbers, lists and dicts")


def to_json(value: Any) -> str:
    """JSON in ASCII, with one line for each top-level key, and one for each arm and quota."""
    dump = partial(json.dumps, allow_nan=False, default=_numpy_to_python)
    members = []
    try:
        if not isinstance(value, dict):
            return dump(value) + "\n"
        for key, item in value.items():
            if key in ("arms", "quotas") and isinstance(item, list):
                entries = ",\n  ".join(map(dump, item))
                members.append(f'"{key}": [\n  {entries}\n ]')
            else:
                members.append(f"{dump(key)}: {dump(item)}")
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the content cannot be saved as JSON ({error}); use finite numbers and text keys"
        ) from None
    return "{" + ",\n ".join(members) + "}\n"
