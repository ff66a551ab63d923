"""One round's rows for the engine's programs: those that can be listed, and the cuts found so far."""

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

#: Where a part can only list its sets, it does so up to this many. Beyond that, cuts do better.
_FEW_SETS = 300


@dataclass(frozen=True, eq=False)
class RoundModel:
    """Rows under which every feasible set can claim its value. Other sets may too, until they are cut off."""

    constraint: Constraint
    function: SetFunction | None
    listed: Rows
    #: The constraint has no listed rows to speak of.
    open_constraint: bool
    #: Where the set function has no rows, the last listed variable holds its value, in this unit.
    unit: float | None
    cuts: tuple[Cut, ...] = ()

    def rows(self) -> Rows:
        """A copy of the listed rows, with the cuts."""
        cuts = [(dict(cut.terms), cut.limit) for cut in self.cuts]
        return Rows(self.listed.size, False, [*self.listed.extras], self.listed.rows + cuts)

    @cached_property
    def block(self) -> RoundBlock:
        return RoundBlock.of(self.rows())

    @property
    def complete(self) -> bool:
        """Whether the listed rows say everything, up to a solver's tolerance."""
        return not self.open_constraint and self.unit is None

    def with_cuts(self, cuts: Iterable[Cut]) -> "RoundModel":
        merged = tuple(dict.fromkeys((*self.cuts, *cuts)))
        return self if len(merged) == len(self.cuts) else replace(self, cuts=merged)

    def with_violated_cuts(
        self, points: Iterable[Floats], clock: Clock, work: float = math.inf
    ) -> "RoundModel":
        """With the cuts that these rounds' plays call for, as far as `work` allows."""
        size, stop, cuts = self.listed.size, clock.work + work, list[Cut]()
        separator = Separator(self.constraint, size, clock)
        for point in points:
            if clock.work > stop or clock.expired:
                break
            cuts += separator.broken(point)
            if self.function and self.unit:
                variable = size + len(self.listed.extras) - 1
                cuts.append(value_cut(self.function, point, variable, self.unit, clock))
        return self.with_cuts(cuts)


def _constraint_rows(constraint: Constraint, size: int) -> Rows | None:
    if (outline := constraint.outline(size)) is not None:
        return outline
    own_rows = type(constraint).rows is not Constraint.rows
    if not constraint.matroid and (own_rows or constraint.feasible_sets(range(size), _FEW_SETS)):
        return constraint.rows(size)
    return None


def constraint_round_model(instance: Instance) -> RoundModel:
    """The constraint's rules, before any cut is found."""
    constraint, size = instance.constraint, instance.size
    rows, own = Rows(size), _constraint_rows(constraint, size)
    if own is not None:
        rows.include(own, range(size))
    elif constraint.matroid:
        rows.add(dict.fromkeys(range(size), 1.0), len(constraint.best(np.ones(size))))
    return RoundModel(constraint, None, rows, own is None, None)


@cached_on_instance
def initial_round_model(instance: Instance) -> RoundModel:
    """The same, with the set function's."""
    function, size, rules = instance.function, instance.size, constraint_round_model(instance)
    if function and (function.compact or 2**size <= _FEW_SETS):
        rules.listed.include(function.rows(), range(size))
    elif function:
        unit = 2.0 ** math.frexp(everything := function.value(range(size)))[1]
        rules.listed.variable(everything / unit, gain=unit)
        return replace(rules, function=function, unit=unit).with_violated_cuts([np.zeros(size)], Clock())
    return rules
