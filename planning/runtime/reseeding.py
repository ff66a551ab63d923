"""Seeds every random generator that a user's code can reach, so that its runs are independent and repeatable.

The code may keep a generator anywhere: in an attribute, a closure, a default argument or a global. So the
generators are found by a depth-first walk over the objects that it refers to. The order of that walk decides
which generator gets which seed.
"""

import gc
import random
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from planning.runtime.user_code import PACKAGES

#: The folders of the standard library and of installed packages.
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
#: The walk skips objects of these types.
_SKIPPED_TYPES = (str, bytes, int, float, types.ModuleType, np.ndarray, types.CodeType, types.FrameType)
GENERATOR_TYPES = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)


def _is_user_module(module: str | None) -> bool:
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
    return _names_in(function.__code__) if _is_user_module(function.__module__) else []


def referents(obj: Any) -> list[Any]:
    """The objects that this one refers to. Globals and class attributes count only in a user's own code."""
    if isinstance(obj, types.FunctionType):
        names = names_used(obj)
        globals_used = [obj.__globals__.get(name) for name in names]
        modules = [used for used in globals_used if isinstance(used, types.ModuleType)]
        user_modules = [module for module in modules if _is_user_module(module.__name__)]
        attributes_used = [vars(module).get(name) for module in user_modules for name in names]
        own_data = [obj.__closure__, obj.__defaults__, obj.__kwdefaults__]
        return [*own_data, *globals_used, *attributes_used, *vars(obj).values()]
    if isinstance(obj, type):
        user_classes = [base for base in obj.__mro__ if _is_user_module(base.__module__)]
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


def _reseed(generator: Any, seed: int, undo: ExitStack) -> None:
    """Seed a generator in place, and add a callback to `undo` that restores its state."""
    if isinstance(generator, np.random.Generator):
        generator = generator.bit_generator
    if isinstance(generator, np.random.BitGenerator):
        undo.callback(setattr, generator, "state", generator.state)
        generator.state = type(generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        state = generator.get_state(legacy=False)
        undo.callback(generator.set_state, state)
        bit_generator_class = getattr(np.random, state["bit_generator"])
        generator.set_state(state | bit_generator_class(seed).state)
    elif not isinstance(generator, random.SystemRandom):  # That one has no state to seed.
        undo.callback(generator.setstate, generator.getstate())
        generator.seed(seed)


@contextmanager
def reseeded(
    root: Any, seed: int, restart: Callable[[Any, int], None] = lambda obj, seed: None
) -> Iterator[None]:
    """In this context, the global generators and those that `root` can reach have seeds drawn from `seed`.

    Their states are restored afterwards. `restart(obj, seed)` is called on every other reachable object, so
    that the caller can reset sources of randomness of its own.
    """
    seeds = random.Random(seed)
    # These two are bound methods, through which the walk reaches Python's and NumPy's global generators.
    global_methods = [random.random, np.random.random_sample]
    with ExitStack() as undo:
        for obj in list(reachable_objects([root, *global_methods])):
            if isinstance(obj, GENERATOR_TYPES):
                _reseed(obj, seeds.getrandbits(32), undo)
            else:
                restart(obj, seed)
        yield
