"""A digest of all that goes into a compiled function: its code, its callees' and the constants they read.

It is taken from the objects in memory, so it holds whichever file or package they came from, and even
if that file has changed since it was imported.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from banditplan_base.jit import _Deferred

#: Numba has its own code for these, so their versions stand for them.
_LIBRARIES = sys.stdlib_module_names | {"numba", "llvmlite", "numpy"}


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _read_from(scope: dict[str, Any], names: list[str], seen: set[int]) -> Iterator[Any]:
    """The globals that these names may mean, as in `NAME` or `module.NAME`."""
    seen.add(id(scope))
    for name in filter(scope.__contains__, names):
        yield (value := scope[name])
        if isinstance(value, ModuleType) and not _in_library(value.__name__) and id(vars(value)) not in seen:
            yield from _read_from(vars(value), names, seen)


def _described(thing: Any) -> tuple[Any, list[Any]]:
    """What the thing is by itself, and the things that it depends on."""
    if isinstance(thing, CodeType):
        return (thing.co_code, thing.co_names, thing.co_varnames), [*thing.co_consts]
    if isinstance(thing, tuple | list):
        return len(thing), [type(thing), *thing]
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing)), []
    if isinstance(thing, np.ndarray):
        return (thing.dtype, thing.shape, thing.tobytes()), []
    if isinstance(thing, ModuleType):
        return thing.__name__, []
    if isinstance(thing, type):
        members = getattr(thing, "_field_defaults", None), getattr(thing, "__members__", None)
        return (thing.__qualname__, getattr(thing, "_fields", None), members), []
    if isinstance(thing, _Deferred):
        return None, [thing.resolve()]
    if isinstance(thing, FunctionType) or hasattr(thing, "__wrapped__"):
        if _in_library(thing.__module__):
            return thing.__name__, []
        if not isinstance(thing, FunctionType):  # A dispatcher or an intrinsic.
            return sorted(getattr(thing, "targetoptions", {}).items()), [thing.__wrapped__]
        held = [cell.cell_contents for cell in thing.__closure__ or ()]
        read = _read_from(thing.__globals__, _names(thing.__code__), set())
        return None, [thing.__code__, thing.__defaults__, *held, *read]
    # Numba's name for the type of a named tuple leaves out the order of its fields.
    inner = [getattr(thing, name, None) for name in ("fields", "types")]
    text = repr(thing)
    return type(thing).__name__ if " at 0x" in text else text, [part for part in inner if part]


def fingerprint(*roots: Any) -> bytes:
    """The same in every process for as long as the machine code of `roots` would be."""
    digest, todo, functions = hashlib.sha256(), list(roots), dict[int, int]()
    while todo:
        thing = todo.pop()
        if isinstance(thing, FunctionType):
            if id(thing) in functions:
                digest.update(b"function %d" % functions[id(thing)])
                continue
            functions[id(thing)] = len(functions)
        own, parts = _described(thing)
        digest.update(repr((own, len(parts))).encode())
        todo += parts
    return digest.digest()
