"""Loading and calling a user's own functions."""

import importlib
import inspect
import itertools
import os
import sys
from collections.abc import Callable
from typing import Any

from relaxations.arrays import InputError


class NotLoadedError(InputError):
    """A user's code cannot be imported, for this `reason`."""

    reason = ""


def imported(path: str) -> Any:
    """The object that `module:name` names. The working folder is searched as well."""
    module, _, name = path.rpartition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module.removesuffix(".py")), name)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        failure = NotLoadedError(f"{path!r} cannot be loaded ({error}); give module:name, from this folder")
        failure.reason = str(error)
        raise failure from None


def _wanted(function: Callable[..., Any]) -> tuple[int, list[str]]:
    """How many of (problem, horizon, seed) the function takes by position, and which by name."""
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.name in ("horizon", "seed")]
    kinds = [p.kind for p in itertools.takewhile(lambda p: p.name not in named, parameters)]
    count = sum(3 if kind is kind.VAR_POSITIONAL else kind <= kind.POSITIONAL_OR_KEYWORD for kind in kinds)
    return count, named


def takes_seed(function: Callable[..., Any]) -> bool:
    count, named = _wanted(function)
    return count > 2 or "seed" in named


def call_leading(function: Callable[..., Any], problem: object, horizon: int | None, seed: int) -> Any:
    """Call with as many of (problem, horizon, seed) as the function takes. The last two may go by name."""
    (count, named), given = _wanted(function), {"horizon": horizon, "seed": seed}
    return function(*(problem, horizon, seed)[:count], **{name: given[name] for name in named})
