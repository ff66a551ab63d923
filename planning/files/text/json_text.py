"""Strict JSON: no repeated key, no NaN, no nesting past the limit."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.model.limits import MAX_NESTING


class _Flaw(NamedTuple):
    """Stands where the text is wrong, so that the place can be named once the whole is parsed."""

    message: str


def place_of(path: Sequence[str | int], root: Any = None) -> str:
    """A place in a JSON value, with an arm called by its name."""
    words, rest = [], list(path)
    if len(rest) > 1 and rest[0] == "arms" and isinstance(rest[1], int):
        name = None
        with suppress(LookupError, TypeError):
            name = root["arms"][rest[1]]["name"]
        words, rest = [f"arm {name!r}" if isinstance(name, str) else f"arm {rest[1] + 1}"], rest[2:]
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in rest)
    return ", ".join(filter(None, [*words, steps.removeprefix(".")])) or "the top level"


def _first_flaw(value: Any, path: tuple[str | int, ...] = ()) -> tuple[tuple[str | int, ...], str] | None:
    if isinstance(value, _Flaw):
        return path, value.message
    for text in [value] if isinstance(value, str) else value if isinstance(value, dict) else ():
        if re.search("[\ud800-\udfff]", text):
            return path, "the text has half of a Unicode surrogate pair; complete or remove it"
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    return next(filter(None, (_first_flaw(child, (*path, key)) for key, child in children)), None)


def _check_nesting(text: str) -> None:
    plain = re.sub(r"\\.", "", text).encode("ascii", "ignore")
    marks = np.frombuffer(plain.translate(None, bytes(set(range(256)) - set(b'"[]{}'))), np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"')) & (marks != ord('"'))
    steps = np.where(marks[outside] & 2, np.int8(1), np.int8(-1))  # That bit is set in [ and { alone.
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"the JSON is nested more than {MAX_NESTING} levels deep; flatten it")


def parse_json(text: str) -> Any:
    flawed = bool(re.search(r"\\u[dD][89a-fA-F]", text))

    def flaw(message: str) -> _Flaw:
        nonlocal flawed
        flawed = True
        return _Flaw(message)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            found[Counter(key for key, _ in pairs).most_common(1)[0][0]] = flaw(
                "the key is repeated; keep one"
            )
        return found

    _check_nesting(text)
    try:
        value = json.loads(
            text,
            object_pairs_hook=without_repeats,
            parse_constant=lambda word: flaw(f"{word} is not allowed; use a finite number"),
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg}); mend the syntax there") from None
    except ValueError:
        raise InputError("a number has thousands of digits; use a smaller one") from None
    if flawed and (found := _first_flaw(value)):
        raise InputError(f"{place_of(found[0], value)}: {found[1]}")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"a {type(value).__name__} cannot be saved as JSON; use text, numbers, lists and dicts")


def to_json(value: Any) -> str:
    """JSON in ASCII, with one line for each top-level key, and one for each arm and quota."""
    dump = partial(json.dumps, allow_nan=False, default=_plain)
    try:
        if not isinstance(value, dict):
            return dump(value) + "\n"
        lines = [
            f'"{key}": [\n  {_BETWEEN_ARMS.join(map(dump, item))}\n ]'
            if key in ("arms", "quotas") and isinstance(item, list)
            else f"{dump(key)}: {dump(item)}"
            for key, item in value.items()
        ]
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the content cannot be saved as JSON ({error}); use finite numbers and text keys"
        ) from None
    return "{" + ",\n ".join(lines) + "}\n"


_BETWEEN_ARMS = ",\n  "
