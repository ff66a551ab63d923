"""Finds the sizes of the coefficients that a solver will meet in a CVXPY expression.

A model's *own* variables are rates and probabilities, which are at most about 1. A tiny coefficient of one of
them, beside an ordinary one, hardly changes a sum. Nothing is known about the size of any other variable, so
each of its coefficients may matter.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from banditplan_base.arrays import Floats

#: A number of up to this size leaves a function of rates about as small as the rates.
_SMALL_NUMBER = 16


class Coefficients(NamedTuple):
    """An affine expression's coefficients, as sparse matrices of variables' entries × its own entries."""

    #: The rows for the model's own variables.
    own: Any
    #: The rows for the other variables.
    other: Any

    @property
    def stacked(self) -> Any:
        return sparse.vstack([self.own, self.other])

    @property
    def greatest(self) -> Floats:
        """For each entry of the expression, the greatest size of a coefficient."""
        return _greatest_sizes(self.stacked)

    @property
    def least(self) -> Floats:
        """For each entry, the least size of a coefficient that is not 0. It is ∞ if there is none."""
        return _least_sizes(self.stacked)

    @property
    def least_that_matters(self) -> Floats:
        """As `least`, but of the own variables' coefficients only the greatest counts."""
        own = _greatest_sizes(self.own)
        return np.minimum(np.where(own > 0, own, np.inf), _least_sizes(self.other))


def _greatest_sizes(matrix: Any) -> Floats:
    entries, sizes = sparse.coo_array(matrix), np.zeros(matrix.shape[1])
    np.maximum.at(sizes, entries.col, np.abs(entries.data))
    return sizes


def _least_sizes(matrix: Any) -> Floats:
    entries, sizes = sparse.coo_array(matrix), np.full(matrix.shape[1], np.inf)
    np.minimum.at(sizes, entries.col, np.where(entries.data != 0, np.abs(entries.data), np.inf))
    return sizes


def affine_part(expression: Any, arguments: list[Any], own_ids: set[int]) -> Any:
    """The expression with a new variable in the place of each function that is not affine, such as a norm.

    A solver gets it in that form. The affine parts of those functions' arguments are added to `arguments`.
    A function of own variables with no large numbers is about as small as they are, so it joins `own_ids`.
    """
    if expression.is_affine():
        return expression
    parts = [affine_part(argument, arguments, own_ids) for argument in expression.args]
    if isinstance(expression, AffAtom):
        return expression.copy(parts)
    arguments += parts
    stand_in = cvxpy.Variable(expression.shape)
    is_small = all(sizes.max(initial=0) <= _SMALL_NUMBER for sizes in written_sizes(expression))
    if is_small and all(variable.id in own_ids for variable in expression.variables()):
        own_ids.add(stand_in.id)
    return stand_in


def coefficients_of(expression: Any, own_ids: Collection[int]) -> Coefficients | None:
    """An affine expression's coefficients. None if it is constant, or if they cannot be found."""
    variables = expression.variables()
    if not variables or not expression.is_affine() or expression.is_complex():
        return None
    if any(parameter.value is None for parameter in expression.parameters()):
        return None
    empty = sparse.csc_array((0, expression.size))
    own, other = [empty], [empty]
    # The coefficients are the gradient. CVXPY gives that only at a point, so the variables are set to 0.
    saved_values = [variable.value for variable in variables]
    try:
        for variable in variables:
            variable.save_value(np.zeros(variable.shape))
        for variable, gradient in expression.grad.items():
            block = sparse.csc_array(gradient if sparse.issparse(gradient) else np.atleast_2d(gradient))
            (own if variable.id in own_ids else other).append(block)
        return Coefficients(sparse.vstack(own), sparse.vstack(other))
    except (NotImplementedError, TypeError, ValueError):  # Some of CVXPY's functions have no gradient.
        return None
    finally:
        for variable, value in zip(variables, saved_values, strict=True):
            variable.save_value(value)


def written_sizes(part: Any) -> list[Floats]:
    """For each constant and parameter in an expression or a constraint, the sizes of its nonzero numbers."""
    values = [leaf.value for leaf in (*part.constants(), *part.parameters()) if leaf.value is not None]
    sizes = [np.abs(value.data if sparse.issparse(value) else np.ravel(value)) for value in values]
    return [size[size != 0].astype(np.float64) for size in sizes]
