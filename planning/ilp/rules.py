"""One round's rows for the engine's programs: those that can be listed, and the cuts found so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planning.ilp.cuts import Cut, Separator, value_cut
from planning.ilp.one_round import Block
from planning.model.constraints import Constraint
from planning.model.method import Task
from planning.model.problems import Problem
from planning.model.rows import Rows
from planning.runtime.clock import Clock
from relaxations.arrays import Floats

#: Where a part can only list its sets, it does so up to this many. Beyond that, cuts do better.
_FEW_SETS = 300


@dataclass(frozen=True, eq=False)
class Rules:
    """Rows under which every feasible set can claim its value. Other sets may too, until they are cut off."""

    problem: Problem
    listed: Rows
    #: The constraint has no listed rows to speak of.
    open_constraint: bool
    #: Where the set function has no rows, the last listed variable holds its value, in this unit.
    unit: float | None
    cuts: tuple[Cut, ...] = ()

    @cached_property
    def block(self) -> Block:
        cuts = [(dict(cut.terms), cut.limit) for cut in self.cuts]
        return Block.of(replace(self.listed, rows=self.listed.rows + cuts))

    @property
    def complete(self) -> bool:
        """Whether the listed rows say everything, up to a solver's tolerance."""
        return not self.open_constraint and self.unit is None

    def with_cuts(self, cuts: Iterable[Cut]) -> "Rules":
        merged = tuple(dict.fromkeys((*self.cuts, *cuts)))
        return self if len(merged) == len(self.cuts) else replace(self, cuts=merged)

    def tightened(self, points: Iterable[Floats], clock: Clock, work: float = math.inf) -> "Rules":
        """With the cuts that these rounds' plays call for, as far as `work` allows."""
        problem, stop, cuts = self.problem, clock.work + work, list[Cut]()
        separator = Separator(problem.constraint, problem.size, clock)
        for point in points:
            if clock.work > stop or clock.expired:
                break
            cuts += separator.broken(point)
            if problem.function and self.unit:
                variable = problem.size + len(self.listed.extras) - 1
                cuts.append(value_cut(problem.function, point, variable, self.unit, clock))
        return self.with_cuts(cuts)


def _constraint_rows(constraint: Constraint, size: int) -> Rows | None:
    if (outline := constraint.outline(size)) is not None:
        return outline
    own_rows = type(constraint).rows is not Constraint.rows
    if not constraint.matroid and (own_rows or constraint.feasible_sets(range(size), _FEW_SETS)):
        return constraint.rows(size)
    return None


def first_rules(problem: Problem, *, valued: bool = True) -> Rules:
    """The rules before any cut is found; without the set function, unless they are `valued`."""
    constraint, function, size = problem.constraint, problem.function if valued else None, problem.size
    rows, own, unit = Rows(size), _constraint_rows(constraint, size), None
    if own is not None:
        rows.include(own, range(size))
    elif constraint.matroid:
        rows.add(dict.fromkeys(range(size), 1.0), len(constraint.best(np.ones(size))))
    if function and (function.compact or 2**size <= _FEW_SETS):
        rows.include(function.rows(), range(size))
    elif function:
        unit = 2.0 ** math.frexp(everything := function.value(range(size)))[1]
        rows.variable(everything / unit, gain=unit)
    rules = Rules(problem, rows, own is None, unit)
    return rules.tightened([np.zeros(size)], Clock()) if unit else rules


def rules_of(task: Task) -> Rules:
    """The first rules, built once per task."""
    if "rules" not in task.cache:
        task.cache["rules"] = first_rules(task.problem)
    rules: Rules = task.cache["rules"]
    return rules
