"""Reads a PuLP model that a user has extended, solves it, and checks the answer against what they wrote.

Solvers never see the user's model itself, but a `Program` of the rows that `user_rows` makes from it. So a
part that cannot be passed on is refused, and is not lost on the way.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.exact.ilp.program import Program
from planning.exact.ilp.pulp_adapter import solve_in_this_process, solve_program
from planning.exact.ilp.scaling import Solution, objective_unit
from planning.exact.ilp.user_rows import Domain, Row, held_domain, held_rows, whole_bounds
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.names import printable
from planning.runtime.clock import Clock

#: A message quotes at most this many characters of a constraint.
_MAX_SHOWN_CHARACTERS = 60
#: To lift the least gain to 1, the objective may be scaled up by this factor beyond its standard size.
_MAX_OBJECTIVE_LIFT = 2.0**16


def _check_no_sos(model: Any) -> None:
    """Raise InputError if the model has a special ordered set, which HiGHS lacks."""
    has_sos = model.has_sos() if hasattr(model, "has_sos") else model.sos1 or model.sos2
    if has_sos:
        raise InputError(
            "the model has an SOS set, which would not reach the solver; state it as constraints on binary "
            "variables, as in x['a0', 1] + x['a1', 2] <= 1"
        )


def mark_as_own(variables: list[Any]) -> None:
    """Mark a model's own variables, so that they are recognised if a user puts them into another model."""
    for variable in variables:
        variable.is_own = True


def _check_not_borrowed(added: list[Any], objective: Any, own_variable: Any) -> None:
    """Raise InputError if an added variable, or one in the objective, belongs to another model.

    PuLP 3 would leave it free of that model's rows. PuLP 4 would take it for ours of the same number.
    """
    borrowed = [variable for variable in added if getattr(variable, "is_own", False)]
    if hasattr(own_variable, "_var"):  # Only PuLP 4 records a variable's model.
        home = own_variable._var.model_identity()  # noqa: SLF001
        borrowed += [x for x, _ in objective.items() if x._var.model_identity() != home]  # noqa: SLF001
    if borrowed:
        raise InputError(f"the variable {borrowed[0].name} belongs to another model; use this model's own")


def _domain_of(variable: Any) -> Domain:
    if variable.cat not in ("Continuous", "Integer", "Binary"):
        raise InputError(
            f"the variable {variable.name} has the category {variable.cat!r}; "
            "use 'Continuous', 'Integer' or 'Binary'"
        )
    lower = -math.inf if variable.lowBound is None else float(variable.lowBound)
    upper = math.inf if variable.upBound is None else float(variable.upBound)
    return whole_bounds(Domain(variable.name, lower, upper, variable.cat != "Continuous"))


def _label(constraint: Any) -> str:
    """How a message names a constraint: by the start of its text, after any name that the user gave it."""
    text = printable(str(constraint), _MAX_SHOWN_CHARACTERS)
    is_named = constraint.name and not constraint.name.startswith("_C")  # PuLP numbers the others.
    return f"the constraint {constraint.name!r} ({text})" if is_named else f"the constraint {text}"


def _unit_of(gains: Floats) -> float:
    """The power of two by which to divide the gains. A huge penalty must not hide the rewards beside it."""
    sizes = np.abs(gains[gains != 0])
    standard = objective_unit(sizes.max(initial=0))
    _, exponent = math.frexp(sizes.min(initial=standard))
    return max(math.ldexp(0.5, exponent), standard / _MAX_OBJECTIVE_LIFT)


def _program_of(gains: Floats, domains: list[Domain], rows: list[Row]) -> Program:
    return Program(
        gains=gains,
        lower=np.array([domain.lower for domain in domains], np.float64),
        upper=np.array([domain.upper for domain in domains], np.float64),
        integer=np.array([domain.integer for domain in domains]),
        rows=np.repeat(np.arange(len(rows)), [len(row.terms) for row in rows]),
        columns=np.array([j for row in rows for j in row.terms], np.int64),
        entries=np.array([entry for row in rows for entry in row.terms.values()], np.float64),
        limits=np.array([row.limit for row in rows], np.float64),
        equal=np.array([row.equal for row in rows], np.bool_),
    )


def _run(program: Program, solver: str, clock: Clock, start: Floats | None = None) -> Solution:
    if solver == "HiGHS":
        return solve_program(program, solver, clock, math.inf, start)
    return clock.run(partial(solve_in_this_process, program, solver, clock))


class UserModel:
    """A snapshot of a PuLP model. Its *gain* is its objective as a maximisation, without the constant.

    `own_variables` and the rows that are named in `own_rows` come from a `ScaledProgram`, and are passed on
    as they are. A solution lists the values of those variables first, and then those of the user's.
    """

    def __init__(self, model: Any, own_variables: list[Any], own_rows: Collection[str] = ()) -> None:
        import pulp

        _check_no_sos(model)
        self._model = model
        self._variables = list(own_variables)
        # Names may repeat, and PuLP 4 wraps a variable in a new object each time, so its hash identifies it.
        self._column_by_hash = {hash(variable): j for j, variable in enumerate(own_variables)}
        rows: list[Row] = []
        own_rows_left = set(own_rows)
        #: Each constraint that the user added, with its row.
        self._added: list[tuple[Any, Row]] = []
        for constraint in model.constraints():
            row = Row(
                self._terms_of(constraint), -constraint.constant, constraint.sense == pulp.LpConstraintEQ
            )
            if constraint.sense == pulp.LpConstraintGE:
                row = row.negated()
            if constraint.name in own_rows_left:
                own_rows_left.remove(constraint.name)  # PuLP 4 lets a later row have the same name.
                rows.append(row)
            else:
                self._added.append((constraint, row))
        objective = self._terms_of(model.objective)
        own_count = len(own_variables)
        _check_not_borrowed(self._variables[own_count:], model.objective, own_variables[0])
        if not all(map(math.isfinite, (model.objective.constant, *objective.values()))):
            raise InputError("the objective has a number that is not finite; correct it")
        sign = 1 if model.sense == pulp.LpMaximize else -1
        self._gains = sign * np.array([objective.get(j, 0.0) for j in range(len(self._variables))])
        self._unit = _unit_of(self._gains)

        self._domains = [_domain_of(variable) for variable in self._variables]
        held_domains = self._domains[:own_count] + list(map(held_domain, self._domains[own_count:]))
        for constraint, row in self._added:
            try:
                rows += held_rows(row, self._domains)
            except InputError as error:
                raise InputError(f"{_label(constraint)} {error}") from None
        self._program = _program_of(self._gains / self._unit, held_domains, rows)

    def _terms_of(self, expression: Any) -> dict[int, float]:
        """The nonzero coefficients by column. A variable that has not been seen gets the next column."""
        terms = {}
        for variable, coefficient in expression.items():
            column = self._column_by_hash.setdefault(hash(variable), len(self._variables))
            if column == len(self._variables):
                self._variables.append(variable)
            if coefficient:
                terms[column] = float(coefficient)
        return terms

    def gain_at(self, values: Floats) -> float:
        return math.fsum((self._gains * values).tolist())

    @property
    def trivial_bound(self) -> float:
        """The bound on the gain that follows from the variables' bounds alone."""
        pairs = zip(self._gains.tolist(), self._domains, strict=True)
        return sum((gain * domain.extremes(gain)[1] for gain, domain in pairs if gain), 0.0)

    @property
    def negligible_gain(self) -> float:
        """A difference in gain that is lost beside even the least of the objective's coefficients."""
        sizes = np.abs(self._gains[self._gains != 0])
        return tolerances.OPTIMAL_GAP * float(sizes.min(initial=self._unit))

    def _safe_bound(self, solution: Solution) -> float:
        """The solver's bound in the user's units, raised by what its tolerances could have hidden."""
        if not math.isfinite(solution.bound):
            return min(solution.bound, self.trivial_bound)
        program = self._program
        sizes = np.abs(program.gains)
        reach = program.upper - program.lower
        if solution.values is not None:
            # A variable without a range can gain only by moving to the bound that its gain favours.
            to_bound = np.where(program.gains > 0, program.upper, program.lower) - solution.values
            reach = np.where(np.isfinite(reach), reach, np.abs(to_bound))
        reach = np.where(sizes < tolerances.FAINT_GAIN, reach, np.minimum(reach, 1))
        is_small = (sizes > 0) & (sizes < 1)
        overlooked = float(np.minimum(sizes[is_small], tolerances.ILP_HIDDEN_GAIN) @ reach[is_small])
        # A bound of exactly 0 gets no gap, so that it can prove that nothing is earned.
        gap = tolerances.ILP_ABSOLUTE_GAP if solution.bound != 0 else 0.0
        return min((solution.bound + overlooked + gap) * self._unit, self.trivial_bound)

    def _first_broken(self, values: Floats) -> str | None:
        """The name of the first of the user's bounds and constraints that these values break, if any."""
        listed = values.tolist()
        for value, domain in zip(listed, self._domains, strict=True):
            if not domain.lower <= value <= domain.upper:
                return f"the bounds of the variable {domain.name}"
        for constraint, row in self._added:
            if not row.holds_at(listed, self._domains):
                return _label(constraint)
        return None

    def _rounded(self, values: Floats) -> Floats:
        """A solver's values, without the errors by which they miss whole numbers and bounds."""
        program = self._program
        values = np.where(program.integer, values.round(), values)
        return np.asarray(np.clip(values, program.lower, program.upper) + 0.0)  # Adding 0 turns −0 into 0.

    def _checked(self, values: Floats, solver: str) -> Floats:
        """A solver's values, rounded. Raises InputError if they break the model as the user stated it."""
        program, values = self._program, self._rounded(values)
        broken = self._first_broken(values)
        if broken is None:
            return values
        # Rounding may have moved a row that the continuous variables can make up for, which takes one LP.
        lower = np.where(program.integer, values, program.lower)
        upper = np.where(program.integer, values, program.upper)
        mended = _run(replace(program, lower=lower, upper=upper), "HiGHS", Clock()).values
        if mended is not None and self._first_broken(self._rounded(mended)) is None:
            return self._rounded(mended)
        raise InputError(
            f"the answer of the solver {solver} breaks {broken}, whose numbers are too fine or too far apart "
            "for it; round them, or bring them nearer to 1"
        )

    def complete(self, leading: Floats, solver: str, clock: Clock) -> Floats:
        """The best solution that begins with these values. An InfeasibleError says why there is none."""
        domains = list(self._domains)
        for j, value in enumerate(leading.tolist()):
            if not domains[j].lower <= value <= domains[j].upper:
                raise InfeasibleError(f"it breaks the bounds of the variable {domains[j].name}")
            domains[j] = domains[j]._replace(lower=value, upper=value)
        for constraint, row in self._added:
            if row.cannot_hold(domains):
                raise InfeasibleError(f"it breaks {_label(constraint)}")
        if len(leading) == len(domains):
            return leading

        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        lower[: len(leading)] = upper[: len(leading)] = leading
        solution = _run(replace(self._program, lower=lower, upper=upper), solver, clock)
        if solution.values is not None:
            return self._checked(solution.values, solver)
        if solution.bound == -math.inf:
            raise InfeasibleError("with it, no values of your own variables meet the added constraints")
        raise InfeasibleError("no values of the other variables were found for it in time")

    def solve(self, solver: str, clock: Clock, start: Floats | None = None) -> Solution:
        """Solve the model, from the solution `start` if there is one. The bound is on the gain."""
        solution = _run(self._program, solver, clock, start)
        program = self._program
        favoured = np.where(program.gains > 0, program.upper, program.lower)[program.gains != 0]
        may_be_unbounded = np.isinf(favoured).any()
        if may_be_unbounded and solution.bound == -math.inf:
            # CBC may call an unbounded model infeasible. Without an objective, it cannot be unbounded.
            without_objective = _run(replace(program, gains=np.zeros_like(program.gains)), solver, clock)
            if without_objective.bound > -math.inf:
                solution = Solution(None, math.inf, finished=False)
        # A solver that keeps time for itself may stop shortly before the clock expires.
        has_time = not clock.expired and (clock.remaining is None or clock.remaining > clock.elapsed)
        if solution.bound == math.inf and has_time and may_be_unbounded:
            raise InputError(
                "the solver found no bound; is the objective unbounded? Give your variables bounds, and keep "
                f"bounds and limits below {tolerances.GREATEST_TRUSTED_LIMIT:.0e}"
            )
        values = None if solution.values is None else self._checked(solution.values, solver)
        return Solution(values, self._safe_bound(solution), solution.finished)

    def record(self, solution: Solution) -> None:
        """Give the variables their values and the model its status, as if PuLP had solved it."""
        import pulp

        if solution.values is not None:
            for variable, value in zip(self._variables, solution.values.tolist(), strict=True):
                variable.varValue = value
        if not hasattr(self._model, "assignStatus"):  # PuLP 4 keeps no status on the model.
            return
        if solution.values is not None:
            quality = pulp.LpSolutionOptimal if solution.finished else pulp.LpSolutionIntegerFeasible
            self._model.assignStatus(pulp.LpStatusOptimal, quality)
        elif solution.bound == -math.inf:
            self._model.assignStatus(pulp.LpStatusInfeasible)
        else:
            self._model.assignStatus(pulp.LpStatusNotSolved)
