"""Finds the objects that a user's code can reach: through closures, defaults, attributes and globals.

The walk follows the globals of a user's own functions only, so it does not spread through Python's libraries.
"""

import functools
import gc
import site
import sys
import sysconfig
import types
import weakref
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
_SETTING_TYPES = (bool, int, float, str, tuple, type(None))
#: The type of a function that `functools.cache` has wrapped.
_CACHE_TYPE = type(functools.cache(abs))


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
    """The user's modules that a function holds, names or imports, and those that it names inside these."""
    names = names_used(function)
    if not names:
        return []
    package = function.__globals__.get("__package__")
    imported = [*names, *(f"{package}.{name}" for name in names if package)]
    candidates = [*map(function.__globals__.get, names), *map(sys.modules.get, imported)]
    candidates += gc.get_referents(
        *function.__closure__ or (), function.__defaults__, function.__kwdefaults__
    )
    modules: list[types.ModuleType] = []
    while candidates:
        candidate = candidates.pop(0)
        if (
            type(candidate) is types.ModuleType
            and candidate not in modules
            and is_user_module(candidate.__name__)
        ):
            modules.append(candidate)
            candidates += map(vars(candidate).get, names)
    return modules


def settings_in(module: types.ModuleType) -> dict[str, Any]:
    """The numbers and texts among the globals of a user's module.

    Code that holds the module may read any of them without naming it, as `getattr` does.
    """
    if module.__name__ == "__main__" or not is_user_module(module.__name__):
        return {}
    return {
        name: value
        for name, value in sorted(vars(module).items())
        if type(value) in _SETTING_TYPES and not name.startswith("__")
    }


def _is_cache_or_compiled(obj: Any) -> bool:
    """Whether a library has wrapped a function in this object, and keeps only its own bookkeeping there."""
    return type(obj) is _CACHE_TYPE or (
        type(obj).__module__.startswith("numba.") and hasattr(obj, "__wrapped__")
    )


def referents(obj: Any) -> list[Any]:
    """The objects that this one refers to. Globals and class attributes count only in a user's own code."""
    if isinstance(obj, types.FunctionType):
        names = names_used(obj)
        modules = modules_used(obj)
        globals_used = [obj.__globals__.get(name) for name in names]
        attributes_used = [vars(module).get(name) for module in modules for name in names]
        bound_data = [obj.__closure__, obj.__defaults__, obj.__kwdefaults__]
        found = [*bound_data, *globals_used, *attributes_used, *vars(obj).values(), *modules]
    elif isinstance(obj, type):
        user_classes = [base for base in obj.__mro__ if is_user_module(base.__module__)]
        found = [value for base in user_classes for value in vars(base).values()]
    elif _is_cache_or_compiled(obj):
        found = [obj.__wrapped__]
    else:
        # Reading __dict__ keeps the order of attributes, and so their seeds, the same in a pickled copy.
        found = [getattr(obj, "__dict__", None), *gc.get_referents(obj)]
    # Any use of a weak proxy raises an error once its object has gone.
    return [referent for referent in found if type(referent) not in weakref.ProxyTypes]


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
