"""Calls through a C function pointer from compiled code.

Each call takes a *handle*: the addresses of a C function, of its integer data and of its float data.
`planning.runtime.native` describes the three kinds of function: a constraint's oracle, a set function's step,
and a learner's bonus. Each has a Numba intrinsic, which checks the types of the arrays and emits the call,
and a kernel around that, which Python can call too.

This module imports Numba, so other modules reach its functions lazily, by `through_pointer`.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from banditplan_base.jit import load_numba
from banditplan_base.jit.callbacks import CallbackFailedError

#: A decorator that makes a kernel which cannot allocate, and which is inlined into compiled callers.
_inlined_kernel = partial(load_numba().dispatcher, forceinline=True, _nrt=False)


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit LLVM code that calls the function of the handle `args[0]`.

    The function receives the handle's two data pointers, and then the other arguments, with arrays as
    pointers.
    """
    address, ints, floats = (builder.extract_value(args[0], i) for i in range(3))
    values = [
        builder.inttoptr(ints, ir.IntType(64).as_pointer()),
        builder.inttoptr(floats, ir.DoubleType().as_pointer()),
    ]
    for numba_type, value in zip(signature.args[1:], args[1:], strict=True):
        is_array = isinstance(numba_type, types.Array)
        values.append(context.make_array(numba_type)(context, builder, value).data if is_array else value)
    function_type = ir.FunctionType(context.get_value_type(signature.return_type), [v.type for v in values])
    result = builder.call(builder.inttoptr(address, function_type.as_pointer()), values)
    # A null `floats` marks a callback to Python, whose first integer is nonzero once it has failed.
    with builder.if_then(builder.icmp_unsigned("==", floats, floats.type(0)), likely=False):
        failed = builder.load(values[0])
        with builder.if_then(builder.icmp_unsigned("!=", failed, failed.type(0)), likely=False):
            context.call_conv.return_user_exc(builder, CallbackFailedError, ())
    return result


def _is_buffer_of(array: Any, dtype: Any) -> bool:
    """Whether this Numba type is a pointer to `dtype`, or a C-contiguous array of it."""
    return bool(array.dtype == dtype and getattr(array, "layout", "C") == "C")


@intrinsic  # type: ignore[untyped-decorator]
def _best(_: Any, oracle: Any, arms: Any, weights: Any, count: Any, out: Any) -> Any:
    if (
        _is_buffer_of(arms, types.int64)
        and _is_buffer_of(weights, types.float64)
        and _is_buffer_of(out, types.int64)
    ):
        return types.int64(oracle, arms, weights, types.int64, out), _call
    return None


@intrinsic  # type: ignore[untyped-decorator]
def _step(_: Any, function: Any, state: Any, arm: Any, change: Any) -> Any:
    if _is_buffer_of(state, types.float64):
        return types.float64(function, state, types.int64, types.int64), _call
    return None


@intrinsic  # type: ignore[untyped-decorator]
def _bonus(_: Any, bonus: Any, arms: Any, data: Any, count: Any) -> Any:
    if _is_buffer_of(arms, types.int64) and _is_buffer_of(data, types.float64):
        return types.float64(bonus, arms, data, types.int64), _call
    return None


@_inlined_kernel
def best_set(oracle: Any, arms: Any, weights: Any, count: int, out: Any) -> Any:
    return _best(oracle, arms, weights, count, out)


@_inlined_kernel
def function_step(function: Any, state: Any, arm: int, change: int) -> Any:
    return _step(function, state, arm, change)


@_inlined_kernel
def bonus_of(bonus: Any, arms: Any, data: Any, count: int) -> Any:
    return _bonus(bonus, arms, data, count)
