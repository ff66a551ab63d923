"""Calls through a function pointer from compiled code. Reach these by `through_pointer`."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from banditplan_base.jit import load_numba
from banditplan_base.jit.callbacks import CallbackFailedError

_merged = partial(load_numba().dispatcher, forceinline=True, _nrt=False)


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Call handle[0] with its two data pointers, then the other arguments; arrays go as pointers."""
    address, ints, floats = (builder.extract_value(args[0], i) for i in range(3))
    values = [
        builder.inttoptr(ints, ir.IntType(64).as_pointer()),
        builder.inttoptr(floats, ir.DoubleType().as_pointer()),
    ]
    for kind, value in zip(signature.args[1:], args[1:], strict=True):
        is_array = isinstance(kind, types.Array)
        values.append(context.make_array(kind)(context, builder, value).data if is_array else value)
    shape = ir.FunctionType(context.get_value_type(signature.return_type), [v.type for v in values])
    result = builder.call(builder.inttoptr(address, shape.as_pointer()), values)
    # A callback to Python has no floats, and its first int says that it has failed.
    with builder.if_then(builder.icmp_unsigned("==", floats, floats.type(0)), likely=False):
        failed = builder.load(values[0])
        with builder.if_then(builder.icmp_unsigned("!=", failed, failed.type(0)), likely=False):
            context.call_conv.return_user_exc(builder, CallbackFailedError, ())
    return result


def _holds(array: Any, dtype: Any) -> bool:
    return bool(array.dtype == dtype and getattr(array, "layout", "C") == "C")


@intrinsic  # type: ignore[untyped-decorator]
def _best(_: Any, oracle: Any, arms: Any, weights: Any, count: Any, out: Any) -> Any:
    if _holds(arms, types.int64) and _holds(weights, types.float64) and _holds(out, types.int64):
        return types.int64(oracle, arms, weights, types.int64, out), _call
    return None


@intrinsic  # type: ignore[untyped-decorator]
def _step(_: Any, function: Any, state: Any, arm: Any, change: Any) -> Any:
    if _holds(state, types.float64):
        return types.float64(function, state, types.int64, types.int64), _call
    return None


@intrinsic  # type: ignore[untyped-decorator]
def _bonus(_: Any, bonus: Any, arms: Any, data: Any, count: Any) -> Any:
    if _holds(arms, types.int64) and _holds(data, types.float64):
        return types.float64(bonus, arms, data, types.int64), _call
    return None


@_merged
def best_set(oracle: Any, arms: Any, weights: Any, count: int, out: Any) -> Any:
    return _best(oracle, arms, weights, count, out)


@_merged
def function_step(function: Any, state: Any, arm: int, change: int) -> Any:
    return _step(function, state, arm, change)


@_merged
def bonus_of(bonus: Any, arms: Any, data: Any, count: int) -> Any:
    return _bonus(bonus, arms, data, count)
