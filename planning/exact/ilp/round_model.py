"""The linear model of one round, for programs that add rows only as their solutions violate them.

A round has a constraint, which says which sets of arms may be played, and may have a set function, which says
what a set earns. Each is written as rows in advance if it needs few. Otherwise the model starts as a
relaxation, and *cuts*, which are valid rows that some solution has violated, tighten it over time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.ilp.cuts import Cut, Separator, value_cut
from planning.exact.ilp.one_round import RoundBlock
from planning.model.constraints import Constraint
from planning.model.functions import SetFunction
from planning.model.instance import Instance, cached_on_instance
from planning.model.rows import Rows
from planning.runtime.clock import Clock

#: Some constraints and set functions can be written as rows only by enumerating sets. That is done for up to
#: this many sets, beyond which cuts do better.
_MAX_ENUMERATED_SETS = 300


@dataclass(frozen=True, eq=False)
class RoundModel:
    """A relaxation of one round: every feasible set satisfies the rows, and can earn its true value.

    Until the right cuts are found, the rows may also admit an infeasible set, or overrate a set's value.
    """

    constraint: Constraint
    #: The set function, if it is modelled by cuts. It is None if there is none, or if its rows are listed.
    function: SetFunction | None
    #: The rows that were written in advance, with their auxiliary variables.
    listed: Rows
    #: Whether the listed rows leave the constraint to be enforced by cuts.
    constraint_needs_cuts: bool
    #: If `function` is set, the last auxiliary variable holds the round's value divided by this number.
    value_unit: float | None
    cuts: tuple[Cut, ...] = ()

    def rows(self) -> Rows:
        """A copy of the listed rows, followed by the cuts."""
        cut_rows = [(dict(cut.terms), cut.limit) for cut in self.cuts]
        return Rows(self.listed.size, extras=list(self.listed.extras), rows=self.listed.rows + cut_rows)

    @cached_property
    def block(self) -> RoundBlock:
        """The same rows as arrays, ready to be copied into a program for each round."""
        return RoundBlock.of(self.rows())

    @property
    def complete(self) -> bool:
        """Whether the listed rows describe the round without any cuts, up to a solver's tolerance."""
        return not self.constraint_needs_cuts and self.value_unit is None

    def with_cuts(self, cuts: Iterable[Cut]) -> "RoundModel":
        """The model with these cuts added. If none is new it returns itself, which callers test with `is`."""
        merged = tuple(dict.fromkeys((*self.cuts, *cuts)))
        return self if len(merged) == len(self.cuts) else replace(self, cuts=merged)

    def with_violated_cuts(
        self, points: Iterable[Floats], clock: Clock, work: float = math.inf
    ) -> "RoundModel":
        """A copy with the constraint's cuts that these points violate, and a tangent of `function` at each.

        A point says how much each arm is played in one round, from 0 to 1. The remaining points are skipped
        once the clock has counted `work` more units of work, or has expired.
        """
        size = self.listed.size
        work_limit = clock.work + work
        separator = Separator(self.constraint, size, clock)
        cuts: list[Cut] = []
        for point in points:
            if clock.work > work_limit or clock.expired:
                break
            cuts += separator.violated_cuts(point)
            if self.function and self.value_unit:
                value_variable = size + len(self.listed.extras) - 1
                cuts.append(value_cut(self.function, point, value_variable, self.value_unit, clock))
        return self.with_cuts(cuts)


def _constraint_rows(constraint: Constraint, size: int) -> Rows | None:
    """The constraint's rows to list in advance, or None if it is better left to cuts."""
    # An outline is a few valid rows, which some constraints can supply. Those of the built-in constraints are
    # exact up to a solver's tolerance, so an outline counts as needing no cuts.
    outline = constraint.outline(size)
    if outline is not None:
        return outline
    if constraint.matroid:
        return None
    # The base class's `rows` enumerates the feasible sets, so it is used only if they are few.
    overrides_rows = type(constraint).rows is not Constraint.rows
    if overrides_rows or constraint.feasible_sets(range(size), _MAX_ENUMERATED_SETS):
        return constraint.rows(size)
    return None


def constraint_round_model(instance: Instance) -> RoundModel:
    """The model of the constraint alone, without any set function and before any cut is found."""
    constraint, size = instance.constraint, instance.size
    listed = Rows(size)
    constraint_rows = _constraint_rows(constraint, size)
    if constraint_rows is not None:
        listed.include(constraint_rows, range(size))
    elif constraint.matroid:
        # A matroid starts with one row, which says that a round plays no more arms than its rank.
        rank = len(constraint.best(np.ones(size)))
        listed.add(dict.fromkeys(range(size), 1.0), rank)
    return RoundModel(
        constraint,
        function=None,
        listed=listed,
        constraint_needs_cuts=constraint_rows is None,
        value_unit=None,
    )


@cached_on_instance
def initial_round_model(instance: Instance) -> RoundModel:
    """The model of the constraint and of any set function, from which every search starts."""
    model = constraint_round_model(instance)
    function, size = instance.function, instance.size
    if not function:
        return model
    if function.compact or 2**size <= _MAX_ENUMERATED_SETS:  # A compact function needs only a few rows.
        model.listed.include(function.rows(), range(size))
        return model
    # One variable stands for the round's value. Its unit is the next power of two above the value of all the
    # arms, so it lies in [0, 1]. The first cut to bound it is the tangent at the empty set.
    greatest_value = function.value(range(size))
    _, exponent = math.frexp(greatest_value)
    unit = 2.0**exponent
    model.listed.variable(upper=greatest_value / unit, gain=unit)
    return replace(model, function=function, value_unit=unit).with_violated_cuts([np.zeros(size)], Clock())
