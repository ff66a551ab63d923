"""A CVXPY variable with an entry for each arm, which knows the arms' names."""

from collections.abc import Mapping
from typing import Any

import cvxpy
import numpy as np

from banditplan_base.errors import InputError
from planning.model.inputs.containers import as_mapping
from planning.model.inputs.fields import per_arm, position


def _by_name(values: Any) -> Mapping[str, Any] | None:
    """A dict or a Series whose keys are names, as a dict. Anything else gives None, and goes by position."""
    by_key = as_mapping(values)
    if by_key and all(isinstance(key, str) for key in by_key):
        return by_key
    return None


class ArmVariable(cvxpy.Variable):  # type: ignore[misc]
    """A variable ≥ 0 whose first axis is the arms. An index on it may be a name, or a list of names.

    CVXPY would read a Series by position. So the operators here first pair any named values with their arms.
    """

    #: This makes pandas leave `series <= variable` to the operators below.
    __pandas_priority__ = 5000
    __hash__ = cvxpy.Variable.__hash__

    def __init__(self, shape: tuple[int, ...], name: str, positions: Mapping[str, int]) -> None:
        super().__init__(shape, name=name, nonneg=True)
        self._positions = positions

    def _by_position(self, arms: Any) -> Any:
        if isinstance(arms, str):
            return position(arms, self._positions, f"the index of `{self.name()}`")
        if isinstance(arms, list):
            return [self._by_position(arm) for arm in arms]
        return arms

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            arms, *other_axes = key
            return super().__getitem__((self._by_position(arms), *other_axes))
        return super().__getitem__(self._by_position(key))

    def _in_arm_order(self, values: Any) -> Any:
        """The other operand of an arithmetic operation, which must cover all the arms if it names any."""
        by_name = _by_name(values)
        if by_name is None:
            return values
        return np.array(per_arm(by_name, self._positions, f"the operand of `{self.name()}`"))

    def _compare(self, operator: str, values: Any) -> Any:
        """A constraint. If the values are named, it is on just those arms, in the values' order."""
        by_name = _by_name(values)
        if by_name is None:
            return getattr(super(), operator)(values)
        if self.ndim > 1:
            raise InputError(f"`{self.name()}` has a value for each age; compare `rates` with named values")
        return getattr(self[list(by_name)], operator)(np.array(list(by_name.values())))

    def __le__(self, other: Any) -> Any:
        return self._compare("__le__", other)

    def __ge__(self, other: Any) -> Any:
        return self._compare("__ge__", other)

    def __eq__(self, other: object) -> Any:
        return self._compare("__eq__", other)

    def __add__(self, other: Any) -> Any:
        return super().__add__(self._in_arm_order(other))

    def __radd__(self, other: Any) -> Any:
        return super().__radd__(self._in_arm_order(other))

    def __sub__(self, other: Any) -> Any:
        return super().__sub__(self._in_arm_order(other))

    def __rsub__(self, other: Any) -> Any:
        return super().__rsub__(self._in_arm_order(other))

    def __matmul__(self, other: Any) -> Any:
        return super().__matmul__(self._in_arm_order(other))

    def __truediv__(self, other: Any) -> Any:
        return super().__truediv__(self._in_arm_order(other))
