"""Loads and calls a user's own functions, such as a scheduler, a bound or a family of instances.

If such a function raises an exception or hangs, the user gets a one-line error that names the line in their
own code.
"""

import ctypes
import importlib
import inspect
import itertools
import os
import pickle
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
USER_CODE_GRACE_SECONDS = 3.0
#: A function is taken to use a global generator if the generator's state changes in this many calls in a row.
_CONFIRMING_CALLS = 4
#: The top-level packages of this toolkit.
PACKAGES = ("planning", "reductions", "relaxations", "banditplan_base")
#: A thread is compiling or importing if the name of a file on its stack contains one of these.
_LOADING_FILES = (os.path.join("numba", "core"), "<frozen importlib")
#: The arguments that a user's function may take by position, in order.
_POSITIONAL_ARGUMENTS = ("problem", "horizon", "seed")


class UserCodeError(InputError):
    """A user's function raised, hung or returned nonsense. `problem` is the instance that it was given."""

    def __init__(self, message: str, problem: Any = None) -> None:
        super().__init__(message)
        self.problem = problem


class RefutedError(UserCodeError):
    """A user's upper bound is wrong, as a schedule for `problem` earns more than it."""


class NotLoadedError(InputError):
    """A user's code cannot be imported, for this `reason`."""

    reason = ""


class NotListedError(Exception):
    """The outcomes of a random function cannot be listed. The message says why, and calls it "it"."""


def no_exact_mean_note(name: str, obstacle: object) -> str:
    """What a user is told about the function of this name, given the message of a NotListedError."""
    return f"the mean of {name} cannot be found exactly, as {obstacle}"


def import_object(path: str) -> Any:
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
    """The function that a user gives, directly or as `module:name`. None for the name of a built-in."""
    if not (isinstance(given, str) and ":" in given):
        return given if callable(given) else None
    found: object = import_object(given)
    if not callable(found):
        raise InputError(f"{given!r} is a {type(found).__name__}; name a function")
    return found


def name_of(given: object) -> str:
    """The name to show for a built-in, which is given as a string, or for a user's function."""
    return given if isinstance(given, str) else getattr(given, "__name__", "custom")


class Signature:
    """Calls a user's function with as many of (problem, horizon, seed) as it takes.

    A parameter called "horizon", "seed" or one of the `extras` gets its argument by name. The parameters
    before the first of those are filled by position, whatever they are called.
    """

    def __init__(self, function: Callable[..., Any], *extras: str) -> None:
        parameters = inspect.signature(function).parameters.values()
        self.function = function
        #: The parameters that get their arguments by name.
        self.named = [p.name for p in parameters if p.name in ("horizon", "seed", *extras)]
        self._positional_count = 0
        for parameter in itertools.takewhile(lambda p: p.name not in self.named, parameters):
            if parameter.kind is parameter.VAR_POSITIONAL:
                self._positional_count += len(_POSITIONAL_ARGUMENTS)
            elif parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
                self._positional_count += 1
        #: Whether the function receives the seed.
        self.seeded = "seed" in _POSITIONAL_ARGUMENTS[: self._positional_count] or "seed" in self.named

    def call(self, problem: object, horizon: int | None, seed: int, **extras: Any) -> Any:
        available = {"horizon": horizon, "seed": seed, **extras}
        by_name = {name: available[name] for name in self.named}
        by_position = (problem, horizon, seed)[: self._positional_count]
        return self.function(*by_position, **by_name)


def global_randomness() -> int:
    """A hash of the states of Python's and NumPy's global generators. It changes whenever either is used."""
    # The form of NumPy's state depends on the bit generator, which a user may have replaced.
    return hash((random.getstate(), pickle.dumps(np.random.get_state(legacy=False))))


def draws_globally(call: Callable[[], object]) -> bool:
    """Whether the call uses a global generator.

    Another thread, such as a Dask worker's, may use one now and then, so the call is tested several times.
    """
    before = global_randomness()
    for _ in range(_CONFIRMING_CALLS):
        call()
        after = global_randomness()
        if after == before:
            return False
        before = after
    return True


def _user_location(frames: Iterable[traceback.FrameSummary]) -> str:
    """Text such as " (mine.py, line 3)" for the innermost frame in the user's code. It may be empty."""
    toolkit_folders = [str(Path(__file__).parents[2] / package) + os.sep for package in PACKAGES]
    other_folders = (sys.prefix, sys.base_prefix, *toolkit_folders)
    user_frames = [frame for frame in frames if not frame.filename.startswith(other_folders)]
    if not user_frames:
        return ""
    return f" ({Path(user_frames[-1].filename).name}, line {user_frames[-1].lineno})"


def _call_with_timeout(seconds: float, call: Callable[[], R], name: str) -> R:
    """Make the call on a thread that can be abandoned. Time spent compiling or importing is not counted."""
    # When the call ends, this receives one pair: its result, and its exception or None.
    ended: list[tuple[Any, BaseException | None]] = []

    def run() -> None:
        try:
            ended.append((call(), None))
        except BaseException as error:
            ended.append((None, error))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(WAKE_SECONDS)
    seconds_left = seconds
    while not ended:
        frames = traceback.extract_stack(sys._current_frames().get(thread.ident or 0))  # noqa: SLF001
        is_loading = any(part in frame.filename for frame in frames for part in _LOADING_FILES)
        if not is_loading:
            seconds_left -= WAKE_SECONDS
        if seconds_left <= 0:
            # Raise SystemExit in the thread. That ends a Python loop, but a thread that is blocked stays so.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
            location = _user_location(frames)
            raise UserCodeError(
                f"{name} was still running at the time limit{location}; mend it, or give more time"
            )
        thread.join(WAKE_SECONDS)
    result, error = ended[0]
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def guarded(call: Callable[[], R], name: str, seconds: float | None, problem: object = None) -> R:
    """Run a user's function, called `name`. If it raises, or outlasts `seconds`, raise UserCodeError."""
    try:
        return call() if seconds is None else _call_with_timeout(seconds, call, name)
    except UserCodeError as error:
        error.problem = problem
        raise
    except (Exception, SystemExit) as error:
        location = _user_location(traceback.extract_tb(error.__traceback__))
        raise UserCodeError(f"{name} raised {type(error).__name__}: {error}{location}", problem) from error
