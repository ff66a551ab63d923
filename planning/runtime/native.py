"""How compiled loops call a constraint's oracle or a set function, compiled or written in Python.

A loop takes a `Handle`: the addresses of a C function and of its two data arrays, `ints` and `floats`. So one
compiled loop serves every constraint, and each oracle is compiled only if it is used. There are three kinds
of function.

An *oracle* is `best(ints, floats, arms, weights, count, out) -> size`, where all but `count` are pointers.
Among the candidates `arms[:count]`, whose weights are `weights[:count]`, it finds the feasible set
of greatest weight, and writes that set's *positions* to `out`. It leaves out an arm of weight ≤ 0
unless feasibility needs it, and breaks ties the same way on every call.

A *set function* f is `step(ints, floats, state, arm, change) -> marginal`. `state` describes a set, and
is all zeros for the empty one. `change` is PEEK or ADD for an arm outside the set, and REMOVE for one
inside. PEEK leaves `state` as it is. Each returns f(set with arm) − f(set without arm).

A *bonus* F is a learner's exploration bonus for a set of arms. It is
`value(ints, floats, arms, data, count) -> F(arms[:count])`, where `data` is the caller's array.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import c_address, through_pointer
from banditplan_base.jit.callbacks import python_callback

Handle: TypeAlias = tuple[int, int, int]
#: A context manager that gives a handle, and keeps its function and data alive until the context ends.
HandleContext: TypeAlias = AbstractContextManager[Handle]
#: A C pointer, which is indexed like an array but has no length.
Pointer: TypeAlias = Any

#: The values of a set function's argument `change`.
PEEK = 0
ADD = 1
REMOVE = -1

# These call an oracle, a set function and a bonus. The handle takes the place of `ints` and `floats`.
best_set: Callable[[Handle, Ints, Floats, int, Ints], int] = through_pointer("best_set")
function_step: Callable[[Handle, Floats, int, int], float] = through_pointer("function_step")
bonus_of: Callable[[Handle, Ints, Floats, int], float] = through_pointer("bonus_of")

#: The number of values of a Python set function that are cached. Each takes a few hundred bytes.
_CACHED_SETS = 1 << 16

_INT = ctypes.c_int64
_FLOAT = ctypes.c_double
_INTS = ctypes.POINTER(_INT)
_FLOATS = ctypes.POINTER(_FLOAT)
# These are the C prototypes of the three kinds of function, each with its return type first.
_ORACLE = ctypes.CFUNCTYPE(_INT, _INTS, _FLOATS, _INTS, _FLOATS, _INT, _INTS)
_STEP = ctypes.CFUNCTYPE(_FLOAT, _INTS, _FLOATS, _FLOATS, _INT, _INT)
_BONUS = ctypes.CFUNCTYPE(_FLOAT, _INTS, _FLOATS, _INTS, _FLOATS, _INT)


@contextmanager
def _handle(address: int, ints: ArrayLike, floats: ArrayLike) -> Iterator[Handle]:
    """Give a handle on the C function at `address`, with copies of its data.

    The copies let a function use its data as scratch space while another thread runs it too.
    """
    ints_copy = np.array(ints, np.int64, order="C")
    floats_copy = np.array(floats, np.float64, order="C")
    yield address, ints_copy.ctypes.data, floats_copy.ctypes.data


def compiled_oracle(best: Callable[..., int], ints: ArrayLike = (), floats: ArrayLike = ()) -> HandleContext:
    """A context that holds the handle of the oracle `best`, compiled, with its data."""
    return _handle(c_address(best, _ORACLE), ints, floats)


def compiled_function(
    step: Callable[..., float], ints: ArrayLike = (), floats: ArrayLike = ()
) -> HandleContext:
    """A context that holds the handle of the set function `step`, compiled, with its data."""
    return _handle(c_address(step, _STEP), ints, floats)


def compiled_bonus(value: Callable[..., float]) -> HandleContext:
    """A context that holds the handle of the bonus `value`, compiled."""
    return _handle(c_address(value, _BONUS), (), ())


def python_oracle(best: Callable[[list[int], list[float]], list[int]]) -> HandleContext:
    """A context that holds a handle on `best(candidates, their weights) -> chosen arms`."""

    # `python_callback` leaves out the first two arguments, `ints` and `floats`.
    def call(arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
        candidates = arms[:count]
        position = {arm: j for j, arm in enumerate(candidates)}
        # `dict.fromkeys` drops repeats and keeps the order.
        chosen = dict.fromkeys(best(candidates, weights[:count]))
        for j, arm in enumerate(chosen):
            out[j] = position[arm]
        return len(chosen)

    return python_callback(_ORACLE, call)


def python_function(value: Callable[[frozenset[int]], float], size: int) -> HandleContext:
    """A context that holds a handle on the set function `value`. Its state is one flag per arm."""
    cached_value = functools.lru_cache(maxsize=_CACHED_SETS)(value)

    def call(state: Pointer, arm: int, change: int) -> float:
        others = frozenset(i for i, flag in enumerate(state[:size]) if flag and i != arm)
        if change != PEEK:
            state[arm] = float(change == ADD)
        return float(cached_value(others | {arm}) - cached_value(others))

    return python_callback(_STEP, call)


def python_bonus(value: Callable[[frozenset[int]], float]) -> HandleContext:
    """A context that holds a handle on `value(set)` as a bonus."""
    return python_callback(_BONUS, lambda arms, _, count: float(value(frozenset(arms[:count]))))
