"""A *fingerprint* is a hash of a user's function as it is in memory: its code, and the values it can reach.

Those values are its closure, its defaults, the arguments of a `partial`, an object's attributes, and the
globals and helpers that it names. A fingerprint is the same in any process that has the same code and values.

Equal fingerprints do not prove that two functions agree, as a function may read a file. Nor do different ones
prove that they disagree, as a function may only have filled a cache.
"""

import hashlib
import io
import logging
import pickle
import types
from typing import Any

import numpy as np

from planning.runtime.reachable import is_user_module, referents, settings_in
from planning.runtime.reseeding import GENERATOR_TYPES

#: The hexadecimal digits of a fingerprint.
_LENGTH = 16
#: Objects of these types count only by their type. Their state moves on without changing what a function is.
_STATEFUL_TYPES = (*GENERATOR_TYPES, io.IOBase, logging.Logger, types.FrameType)
#: Objects of these types are described by their pickles.
_PLAIN_TYPES = (str, bytes, int, float, np.ndarray, np.generic, type(None))
#: Python shares objects of these types as it sees fit, so whether two of them are one says nothing.
_SHARED_TYPES = (*_PLAIN_TYPES, tuple, frozenset, types.CodeType)
#: Python itself writes these attributes of a class, and not alike in every process.
_WRITTEN_BY_PYTHON = ("__slotnames__", "_abc_impl", "__doc__")


def class_attributes(cls: type) -> dict[str, Any]:
    """The attributes that a class itself defines."""
    return {name: value for name, value in vars(cls).items() if name not in _WRITTEN_BY_PYTHON}


def _pickle_or_type(obj: Any) -> str:
    """A hash of the object's pickle, or else the name of its type."""
    try:
        return hashlib.sha256(pickle.dumps(obj)).hexdigest()
    except Exception:  # A lock or a connection cannot be pickled, and each library raises its own error.
        return type(obj).__name__


def _description(obj: Any) -> tuple[Any, list[Any]]:
    """What to hash of the object itself, and the objects that count as its parts."""
    kind = type(obj).__name__
    if isinstance(obj, _STATEFUL_TYPES):
        return kind, []
    if isinstance(obj, _PLAIN_TYPES):
        return _pickle_or_type(obj), []
    if isinstance(obj, types.ModuleType):
        return obj.__name__, [*settings_in(obj).items()]
    if isinstance(obj, types.CodeType):
        return (obj.co_code, obj.co_names, obj.co_varnames), [*obj.co_consts]
    if isinstance(obj, types.FunctionType):
        if is_user_module(obj.__module__):
            return list(vars(obj)), [obj.__code__, *referents(obj)]
        return (obj.__module__, obj.__qualname__), referents(obj)
    if isinstance(obj, type):
        user_classes = [base for base in obj.__mro__ if is_user_module(base.__module__)]
        return obj.__qualname__, [class_attributes(base) for base in user_classes]
    if isinstance(obj, set | frozenset):  # Their order differs from one process to the next.
        return kind, sorted(obj, key=repr)
    if isinstance(obj, dict):
        return kind, [*obj, *referents(obj)]

    parts = referents(obj)
    if all(part is None or part is type(obj) for part in parts):  # Its data are out of Python's sight.
        return _pickle_or_type(obj), parts
    return kind, parts


def fingerprint(root: Any) -> str:
    """A hash of the object, and of all the code and values that it can reach."""
    digest = hashlib.sha256()
    # An object that is met again is described by its number. Keeping it here keeps its id from being reused.
    numbered: dict[int, tuple[int, Any]] = {}
    stack = [root]
    while stack:
        obj = stack.pop()
        if id(obj) in numbered:
            number, _ = numbered[id(obj)]
            digest.update(f"object {number}".encode())
            continue
        if not isinstance(obj, _SHARED_TYPES):
            numbered[id(obj)] = len(numbered), obj
        description, parts = _description(obj)
        digest.update(repr((description, len(parts))).encode())
        stack += parts
    return digest.hexdigest()[:_LENGTH]
