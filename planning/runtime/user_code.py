"""Loading and calling a user's own functions."""

import ctypes
import importlib
import inspect
import itertools
import os
import random
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from banditplan_base.errors import InputError
from planning.runtime.clock import WAKE_SECONDS

R = TypeVar("R")
#: The seconds for which a user's function may run on past a time limit.
PATIENCE = 3.0
#: A function is taken to use a global generator if that changes in so many calls in a row.
_CONFIRMATIONS = 4
PACKAGES = ("planning", "reductions", "relaxations", "banditplan_base")
#: In the names of the files that run while code is compiled or imported.
_LOADING = (os.path.join("numba", "core"), "<frozen importlib")


class UserCodeError(InputError):
    """A user's function raised, hung or returned nonsense. `problem` is the instance that it was given."""

    def __init__(self, message: str, problem: Any = None) -> None:
        super().__init__(message)
        self.problem = problem


class RefutedError(UserCodeError):
    """More can be earned on `problem` than a user's bound allows."""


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
    except Exception as error:
        failure = NotLoadedError(f"{path!r} cannot be loaded ({error}); give module:name, from this folder")
        failure.reason = str(error)
        raise failure from None


def user_function(given: object) -> Callable[..., Any] | None:
    """The function that a user gives, as it is or as `module:name`. None for the name of a built-in."""
    found = imported(given) if isinstance(given, str) and ":" in given else given
    if found is not given and not callable(found):
        raise InputError(f"{given!r} is a {type(found).__name__}; name a function")
    return found if callable(found) else None


def name_of(given: object) -> str:
    """What to call a built-in, or a user's function."""
    return given if isinstance(given, str) else getattr(given, "__name__", "custom")


class Signature:
    """How a function takes (problem, horizon, seed): the first `count` by position, and others by name."""

    def __init__(self, function: Callable[..., Any], *extras: str) -> None:
        parameters = inspect.signature(function).parameters.values()
        self.function = function
        self.named = [p.name for p in parameters if p.name in ("horizon", "seed", *extras)]
        kinds = [p.kind for p in itertools.takewhile(lambda p: p.name not in self.named, parameters)]
        self.count = sum(
            3 if own is own.VAR_POSITIONAL else own <= own.POSITIONAL_OR_KEYWORD for own in kinds
        )
        self.seeded = self.count > 2 or "seed" in self.named

    def call(self, problem: object, horizon: int | None, seed: int, **extras: Any) -> Any:
        given = {"horizon": horizon, "seed": seed, **extras}
        named = {name: given[name] for name in self.named}
        return self.function(*(problem, horizon, seed)[: self.count], **named)


def global_randomness() -> int:
    """A number that changes whenever Python's or NumPy's global generator is used."""
    _, key, position, *_ = np.random.get_state()
    return hash((random.getstate(), bytes(key), position))  # type: ignore[arg-type]


def draws_globally(call: Callable[[], object]) -> bool:
    """Whether it uses those generators. Other threads, such as a Dask worker's, do so only now and then."""
    before = global_randomness()
    for _ in range(_CONFIRMATIONS):
        call()
        if before == (before := global_randomness()):
            return False
    return True


def _place(frames: Iterable[traceback.FrameSummary]) -> str:
    """The last of the frames that is in neither a library nor this toolkit."""
    others = (
        sys.prefix,
        sys.base_prefix,
        *(str(Path(__file__).parents[2] / own) + os.sep for own in PACKAGES),
    )
    own = [frame for frame in frames if not frame.filename.startswith(others)]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def _within(seconds: float, call: Callable[[], R], name: str) -> R:
    """The call runs on a thread that can be left behind. Time spent compiling or importing is not counted."""
    ended: list[tuple[Any, BaseException | None]] = []

    def run() -> None:
        try:
            ended.append((call(), None))
        except BaseException as error:
            ended.append((None, error))

    thread, left = threading.Thread(target=run, daemon=True), seconds
    thread.start()
    thread.join(WAKE_SECONDS)
    while not ended:
        frames = traceback.extract_stack(sys._current_frames().get(thread.ident or 0))  # noqa: SLF001
        left -= WAKE_SECONDS * (not any(word in own.filename for own in frames for word in _LOADING))
        if left <= 0:  # The exception ends a loop, and leaves a thread that waits to wait on.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
            raise UserCodeError(
                f"{name} was still running at the time limit{_place(frames)}; mend it, or give more time"
            )
        thread.join(WAKE_SECONDS)
    result, error = ended[0]
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def guarded(call: Callable[[], R], name: str, seconds: float | None, problem: object = None) -> R:
    """Run a user's function, called `name`. If it raises, or outlasts `seconds`, raise UserCodeError."""
    try:
        return call() if seconds is None else _within(seconds, call, name)
    except UserCodeError as error:
        error.problem = problem
        raise
    except (Exception, SystemExit) as error:
        place = _place(traceback.extract_tb(error.__traceback__))
        raise UserCodeError(f"{name} raised {type(error).__name__}: {error}{place}", problem) from error
