"""Finds the objects that a user's code can reach: through closures, defaults, attributes and globals.

The walk follows the globals of a user's own functions only, so it does not spread through Python's libraries.
"""

import gc
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from planning.runtime.user_code import PACKAGES

#: The folders of the standard library and of installed packages.
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *(folder for folder in site.getsitepackages() if folder.endswith("-packages")),
    site.getusersitepackages(),
)
#: The walk skips objects of these types.
_SKIPPED_TYPES = (str, bytes, int, float, types.ModuleType, np.ndarray, types.CodeType, types.FrameType)


def is_user_module(module: str | None) -> bool:
    """Whether the module of this name belongs neither to Python, nor to a library, nor to this toolkit."""
    name = module or ""
    if name == "__main__":  # On a worker this module is a library's, but what was sent from it is the user's.
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    in_library = name in sys.builtin_module_names or file.startswith(_LIBRARY_FOLDERS)
    top_package = name.partition(".")[0]
    return not in_library and top_package not in PACKAGES


def _names_in(code: types.CodeType) -> list[str]:
    """The globals and attributes that this code names, and then those of the functions nested in it."""
    nested = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for inner in nested for name in _names_in(inner))]


def names_used(function: types.FunctionType) -> list[str]:
    """The globals and attributes that a user's function names. A library's function has none that count."""
    return _names_in(function.__code__) if is_user_module(function.__module__) else []


def modules_used(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that a function names: as globals, in its own imports, or inside one of those."""
    names = names_used(function)
    candidates = [*map(function.__globals__.get, names), *map(sys.modules.get, names)]
    modules: list[types.ModuleType] = []
    while candidates:
        candidate = candidates.pop(0)
        if not isinstance(candidate, types.ModuleType) or candidate in modules:
            continue
        if is_user_module(candidate.__name__):
            modules.append(candidate)
            candidates += map(vars(candidate).get, names)
    return modules


def referents(obj: Any) -> list[Any]:
    """The objects that this one refers to. Globals and class attributes count only in a user's own code."""
    if isinstance(obj, types.FunctionType):
        names = names_used(obj)
        globals_used = [obj.__globals__.get(name) for name in names]
        attributes_used = [vars(module).get(name) for module in modules_used(obj) for name in names]
        bound_data = [obj.__closure__, obj.__defaults__, obj.__kwdefaults__]
        return [*bound_data, *globals_used, *attributes_used, *vars(obj).values()]
    if isinstance(obj, type):
        user_classes = [base for base in obj.__mro__ if is_user_module(base.__module__)]
        return [value for base in user_classes for value in vars(base).values()]
    # Reading __dict__ keeps the order of attributes, and so their seeds, the same in a pickled copy.
    return [getattr(obj, "__dict__", None), *gc.get_referents(obj)]


def reachable_objects(root: Any) -> Iterator[Any]:
    """Yield each object that can be reached from `root` once, depth first."""
    seen = {}  # It holds the objects themselves, so that their ids cannot be reused.
    stack = [root]
    while stack:
        obj = stack.pop()
        if id(obj) not in seen and not isinstance(obj, _SKIPPED_TYPES):
            seen[id(obj)] = obj
            yield obj
            # These two wrap a bit generator, which must not be found and seeded a second time.
            if not isinstance(obj, np.random.Generator | np.random.RandomState):
                stack += reversed(referents(obj))
