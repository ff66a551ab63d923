"""A digest of all that goes into a compiled function: its code, its callees' and the constants they read.

The disk cache uses it to tell whether stored machine code is still valid. It is computed by a walk over the
objects in memory, and not from source files. So it covers callees in any file or package, and is right even
if a file has changed since it was imported.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from banditplan_base.jit import _Deferred

#: The walk does not enter these libraries. Numba has its own implementations of their functions, and the
#: cache's checksum includes the versions of Numba, llvmlite and NumPy.
_LIBRARIES = sys.stdlib_module_names | {"numba", "llvmlite", "numpy"}


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    """The global and attribute names that the code uses, with those of the functions nested in it."""
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _read_from(scope: dict[str, Any], names: list[str], seen: set[int]) -> Iterator[Any]:
    """Yield the values in `scope` that these names may refer to, either as `NAME` or as `module.NAME`.

    `seen` holds the ids of the scopes that have been searched.
    """
    seen.add(id(scope))
    for name in filter(scope.__contains__, names):
        yield (value := scope[name])
        if isinstance(value, ModuleType) and not _in_library(value.__name__) and id(vars(value)) not in seen:
            yield from _read_from(vars(value), names, seen)


def _describe_object(obj: Any) -> tuple[Any, list[Any]]:
    """Return a description of the object whose `repr` is hashed, and the objects that it depends on."""
    if isinstance(obj, CodeType):
        return (obj.co_code, obj.co_names, obj.co_varnames), [*obj.co_consts]
    if isinstance(obj, tuple | list):
        return len(obj), [type(obj), *obj]
    if isinstance(obj, set | frozenset):
        return sorted(map(repr, obj)), []
    if isinstance(obj, np.ndarray):
        return (obj.dtype, obj.shape, obj.tobytes()), []
    if isinstance(obj, ModuleType):
        return obj.__name__, []
    if isinstance(obj, type):
        members = getattr(obj, "_field_defaults", None), getattr(obj, "__members__", None)
        return (obj.__qualname__, getattr(obj, "_fields", None), members), []
    if isinstance(obj, _Deferred):
        return None, [obj.resolve()]
    if isinstance(obj, FunctionType) or hasattr(obj, "__wrapped__"):
        if _in_library(obj.__module__):
            return obj.__name__, []
        if not isinstance(obj, FunctionType):  # A dispatcher or an intrinsic.
            return sorted(getattr(obj, "targetoptions", {}).items()), [obj.__wrapped__]
        captured = [cell.cell_contents for cell in obj.__closure__ or ()]
        globals_read = _read_from(obj.__globals__, _names(obj.__code__), set())
        return None, [obj.__code__, obj.__defaults__, *captured, *globals_read]
    # Anything else is described by its repr, unless that holds a memory address. The repr of Numba's type for
    # a named tuple leaves out the order of the fields, so its fields and their types are added.
    components = [getattr(obj, name, None) for name in ("fields", "types")]
    text = repr(obj)
    return type(obj).__name__ if " at 0x" in text else text, [part for part in components if part]


def fingerprint(*roots: Any) -> bytes:
    """A digest of `roots` and all that they depend on. It is the same in every process until they change."""
    # Functions are numbered as they are met. One met again is hashed by its number, which ends recursion.
    digest, stack, function_numbers = hashlib.sha256(), list(roots), dict[int, int]()
    while stack:
        obj = stack.pop()
        if isinstance(obj, FunctionType):
            if id(obj) in function_numbers:
                digest.update(b"function %d" % function_numbers[id(obj)])
                continue
            function_numbers[id(obj)] = len(function_numbers)
        description, dependencies = _describe_object(obj)
        digest.update(repr((description, len(dependencies))).encode())
        stack += dependencies
    return digest.digest()
