"""How compiled loops call a constraint's oracle or a set function, compiled or written in Python.

A loop takes a `Handle`: the address of a C function and of its two data arrays. So one compiled
loop serves every constraint, and each oracle is compiled only if it is used.

An oracle is `best(ints, floats, arms, weights, count, out) -> size`, all pointers but `count`.
Among the candidates `arms[:count]`, whose weights are `weights[:count]`, it finds the feasible set
of greatest weight, and writes that set's *positions* to `out`. It leaves out an arm of weight ≤ 0
unless feasibility needs it, and breaks ties the same way on every call.

A set function is `step(ints, floats, state, arm, change) -> marginal`. `state` describes a set, and
is all zeros for the empty one. `change` is PEEK or ADD for an arm outside the set, and REMOVE for one
inside. It returns f(set with arm) − f(set without arm).

A bonus is `value(ints, floats, arms, data, count) -> F(arms[:count])`, where `data` is the caller's.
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
Holder: TypeAlias = AbstractContextManager[Handle]
Pointer: TypeAlias = Any

PEEK, ADD, REMOVE = 0, 1, -1

best_set: Callable[[Handle, Ints, Floats, int, Ints], int] = through_pointer("best_set")
function_step: Callable[[Handle, Floats, int, int], float] = through_pointer("function_step")
bonus_of: Callable[[Handle, Ints, Floats, int], float] = through_pointer("bonus_of")

#: The values of a Python set function that are kept, at a few hundred bytes each.
_REMEMBERED_SETS = 1 << 16

_INT, _FLOAT = ctypes.c_int64, ctypes.c_double
_INTS, _FLOATS = ctypes.POINTER(_INT), ctypes.POINTER(_FLOAT)
_ORACLE = ctypes.CFUNCTYPE(_INT, _INTS, _FLOATS, _INTS, _FLOATS, _INT, _INTS)
_STEP = ctypes.CFUNCTYPE(_FLOAT, _INTS, _FLOATS, _FLOATS, _INT, _INT)
_BONUS = ctypes.CFUNCTYPE(_FLOAT, _INTS, _FLOATS, _INTS, _FLOATS, _INT)


@contextmanager
def _handle(address: int, ints: ArrayLike, floats: ArrayLike) -> Iterator[Handle]:
    # Copies, so that a function may use its data as scratch space while another thread runs it too.
    own_ints, own_floats = np.array(ints, np.int64, order="C"), np.array(floats, np.float64, order="C")
    yield address, own_ints.ctypes.data, own_floats.ctypes.data


def compiled_oracle(best: Callable[..., int], ints: ArrayLike = (), floats: ArrayLike = ()) -> Holder:
    """A context that holds the handle of the oracle `best`, compiled, with its data."""
    return _handle(c_address(best, _ORACLE), ints, floats)


def compiled_function(step: Callable[..., float], ints: ArrayLike = (), floats: ArrayLike = ()) -> Holder:
    """A context that holds the handle of the set function `step`, compiled, with its data."""
    return _handle(c_address(step, _STEP), ints, floats)


def compiled_bonus(value: Callable[..., float]) -> Holder:
    """A context that holds the handle of the bonus `value`, compiled."""
    return _handle(c_address(value, _BONUS), (), ())


def python_oracle(best: Callable[[list[int], list[float]], list[int]]) -> Holder:
    """A context that holds a handle on `best(candidates, their weights) -> chosen arms`."""

    def call(arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
        candidates = arms[:count]
        position = {arm: j for j, arm in enumerate(candidates)}
        chosen = dict.fromkeys(best(candidates, weights[:count]))
        for j, arm in enumerate(chosen):
            out[j] = position[arm]
        return len(chosen)

    return python_callback(_ORACLE, call)


def python_function(value: Callable[[frozenset[int]], float], size: int) -> Holder:
    """A context that holds a handle on `value(set)`. Its state is a flag per arm."""
    remembered = functools.lru_cache(maxsize=_REMEMBERED_SETS)(value)

    def call(state: Pointer, arm: int, change: int) -> float:
        others = frozenset(i for i, flag in enumerate(state[:size]) if flag and i != arm)
        if change != PEEK:
            state[arm] = float(change == ADD)
        return float(remembered(others | {arm}) - remembered(others))

    return python_callback(_STEP, call)


def python_bonus(value: Callable[[frozenset[int]], float]) -> Holder:
    """A context that holds a handle on `value(set)` as a bonus."""
    return python_callback(_BONUS, lambda arms, _, count: float(value(frozenset(arms[:count]))))
