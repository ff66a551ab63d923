"""`relax`, which opens a problem's relaxation as a CVXPY model that a user can change and solve.

The model's own variables and rows are in `planning.relaxation.open.program`. This module keeps the user's
constraints and objective apart from those, so that it can tell whether the model's value is still a bound.
"""

import bisect
from collections.abc import Iterator
from typing import Any, Self

import cvxpy
import numpy as np
from cvxpy.constraints import Equality, Inequality

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.methods.planner import DEFAULT_TIME_LIMIT
from planning.methods.relaxed_solution import RelaxedSolution
from planning.model.evaluate import InfeasibleError, gaps
from planning.model.inputs.names import count_of, printable
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.result import Result, proves_optimal
from planning.model.solver_protocol import Task
from planning.relaxation.open.bound import lp_bound
from planning.relaxation.open.program import OpenProgram, solve_convex
from planning.relaxation.open.rows import round_form
from planning.relaxation.open.variables import ArmVariable
from planning.runtime.clock import Clock

#: A message quotes at most this many characters of a constraint.
_MAX_SHOWN_CHARACTERS = 60
_CHANGED_NOTE = "the model was changed, so its value is no bound on the problem"
_INEXACT_NOTE = "the solver stopped short of the optimum, so the value is no bound on the problem"
_OUTSIDE_HULL_NOTE = "the search for rows stopped early, so the rates may be no mix of feasible sets"
_PEAK_FACTOR_NOTE = "the model gives each arm its best factor in every round"


class RelaxedModel:
    """A problem's relaxation in CVXPY, as `relax` returns it. Add constraints with `+=`, and then `solve`.

    Parameters
    ----------
    problem, horizon
        As for :func:`relax`.

    Attributes
    ----------
    rates : cvxpy.Variable
        Each arm's plays per round, in the arms' order. An index may be a name, or a list of names. It may be
        compared with a dict or a Series of some arms' values by name.
    x : cvxpy.Variable
        For recharging arms, `x[i, τ - 1]` is arm i's plays per round at the age τ, and i may be a name.
        Otherwise it is `rates`.
    reward : cvxpy.Expression
        What the relaxation earns: a total over the horizon, or else per round.
    objective : cvxpy.Expression
        What is maximised, which is `reward` at first. It may be replaced by any concave expression, or by a
        `cvxpy.Maximize` or a `cvxpy.Minimize`.
    constraints : list
        The constraints that you have added. After a solve, each has its `dual_value`: how much the objective
        would improve for each unit by which it were loosened.
    notes : tuple of str
        What to know about the model, such as that it has a weaker, compact form.

    Examples
    --------
    >>> import planning
    >>> model = planning.relax(planning.Blocking({"tea": 3, "cake": 2}, [1, 1]))
    >>> floor = model.rates["cake"] >= 0.25
    >>> model += floor
    >>> model.solve(), float(floor.dual_value)
    (<RelaxedSolution: value 2.75, no bound on the problem>, 1.0)
    """

    def __init__(self, problem: Problem, horizon: int | None = None) -> None:
        horizon = checked_horizon(horizon)
        self._problem = problem_for_horizon(problem, horizon)
        self._task = Task(instance_of(self._problem), horizon)
        self._program = OpenProgram(self._task, round_form(self._task))
        self.objective = self.reward
        self.constraints: list[Any] = []
        self.notes = self._program.form.notes
        if self._task.instance.payoffs_vary:
            self.notes += (_PEAK_FACTOR_NOTE,)

    @property
    def rates(self) -> Any:
        """:meta private:"""
        return self._program.rates

    @property
    def x(self) -> Any:
        """:meta private:"""
        return self._program.x

    @property
    def reward(self) -> Any:
        """:meta private:"""
        return self._program.reward

    def add(self, *constraints: Any) -> None:
        """Add constraints to the model. `model += constraint` does the same.

        Parameters
        ----------
        *constraints : CVXPY constraints, or lists of them
            They must be convex, and may have variables of your own.
        """
        listed = []
        for given in constraints:
            is_list = isinstance(given, list | tuple | Iterator)
            listed += list(given) if is_list else [given]
        for constraint in listed:
            self._check_constraint(constraint)
        self.constraints += listed

    def __iadd__(self, constraint: Any) -> Self:
        self.add(constraint)
        return self

    def _check_constraint(self, constraint: Any) -> None:
        if not isinstance(constraint, cvxpy.Constraint):
            kind = type(constraint).__name__
            raise InputError(f"a {kind} is not a constraint; compare variables, as in model.rates >= 0.1")
        if not constraint.is_dcp():
            raise InputError(
                f"CVXPY cannot tell that {_shown(constraint)} is convex; restate it by its rules"
            )
        self._check_variables(constraint)

    def _check_variables(self, part: Any) -> None:
        """Raise InputError if a constraint or an objective is about another model, which would void it."""
        for variable in part.variables():
            if isinstance(variable, ArmVariable) and variable.id not in (self.rates.id, self.x.id):
                raise InputError(f"{_shown(part)} has the variables of another model; use this model's own")

    def _signed_objective(self) -> tuple[Any, int]:
        """The expression to maximise, and the sign that turns its value back into the objective's."""
        expression, sign = self.objective, 1
        if isinstance(expression, cvxpy.Maximize):
            expression = expression.expr
        elif isinstance(expression, cvxpy.Minimize):
            expression, sign = -expression.expr, -1
        if not isinstance(expression, cvxpy.Expression) or not expression.is_scalar():
            raise InputError(
                "the objective is not one CVXPY expression; give one such as cvxpy.min(model.rates)"
            )
        if not expression.is_concave():
            raise InputError(
                "the model is not convex; maximise a concave objective, or minimise a convex one"
            )
        self._check_variables(expression)
        return expression, sign

    def solve(
        self, solver: str | None = None, *, time_limit: float | None = DEFAULT_TIME_LIMIT, **options: Any
    ) -> RelaxedSolution:
        """Solve the model as it now stands. The problem's variables and your constraints get their values.

        Parameters
        ----------
        solver : str, optional
            The name of a solver that CVXPY knows. By default it is HiGHS for a linear program, which gives a
            vertex, and Clarabel for any other.
        time_limit : float or None, default 240
            The seconds for which to keep adding rows, under a constraint that has too many to list.
        **options
            These are passed to CVXPY's `solve`.

        Returns
        -------
        RelaxedSolution
            The objective's value and the rates. The value is a bound only if the model is unchanged.

        Raises
        ------
        InfeasibleError
            If no rates meet all the constraints.
        InputError
            If the solver would drop a part of the model, such as a tiny coefficient of a variable of yours.
        """
        objective, sign = self._signed_objective()
        for constraint in self.constraints:
            self._check_constraint(constraint)
        clock = Clock(time_limit)
        try:
            solved = self._program.solve(objective, self.constraints, clock, solver=solver, **options)
        except InfeasibleError:
            raise InfeasibleError(self._why_infeasible(clock)) from None
        notes = self.notes
        is_changed = bool(self.constraints) or objective is not self.reward
        is_optimal = solved.is_optimal
        if is_changed:
            notes += (_CHANGED_NOTE,)
        elif solver or options:  # The user's solver may be too coarse for rewards of very different sizes.
            is_optimal = proves_optimal(solved.value, lp_bound(self._task).value)
        if not is_optimal:
            notes += (_INEXACT_NOTE,)
        if not solved.is_mix_of_sets:
            notes += (_OUTSIDE_HULL_NOTE,)
        return RelaxedSolution(
            value=sign * solved.value + 0.0,  # Adding 0 turns −0 into 0.
            rates=np.maximum(self.rates.value, 0.0),
            x=np.maximum(self.x.value, 0.0),
            names=self._problem.names,
            is_bound=is_optimal and not is_changed,
            solver=solved.solver,
            notes=notes,
        )

    def _why_infeasible(self, clock: Clock) -> str:
        """Name the first added constraint at which the model becomes infeasible, which bisection finds."""

        def is_infeasible(count: int) -> bool:
            try:
                self._program.solve(self.reward, self.constraints[:count], clock)
            except InfeasibleError:
                return True
            return False

        count = bisect.bisect_left(range(len(self.constraints)), True, key=is_infeasible)
        if count == 0:
            return "the model is infeasible, as no rates meet the quotas; `plan` names those that conflict"
        others = "the problem's rows" if count == 1 else "the problem's rows and the earlier constraints"
        return (
            f"the model is infeasible: constraint {count} of those that you added, "
            f"{_shown(self.constraints[count - 1])}, cannot be met together with {others}; loosen or drop it"
        )

    def violation(self, result: Result) -> float:
        """How far a schedule misses the constraints that you added.

        Parameters
        ----------
        result : Result
            A plan for the same arms.

        Returns
        -------
        float
            The most by which the schedule's rates miss any of those constraints, in that constraint's units,
            or 0 if they meet all. Variables of your own get the values that make this least.
        """
        known = self._values_at(result)
        variables = {variable.id: variable for row in self.constraints for variable in row.variables()}
        # The model's solution is kept in its variables, so it is put back afterwards.
        solution = {key: variable.value for key, variable in variables.items()}
        try:
            for key in variables.keys() & known.keys():
                variables[key].save_value(known[key])
            if variables.keys() - known.keys():
                fixed = [variables[key] == known[key] for key in variables.keys() & known.keys()]
                _minimise_violation(self.constraints, fixed, self._program.variables)
            # Some releases of CVXPY give a residual a sign.
            return max((float(np.abs(row.residual).max()) for row in self.constraints), default=0.0)
        finally:
            for key, variable in variables.items():
                variable.save_value(solution[key])

    def _values_at(self, result: Result) -> dict[int, Floats]:
        """The values that a schedule gives to the model's variables, by the variables' ids."""
        if not isinstance(result, Result) or result.problem.names != self._problem.names:
            raise InputError("give the result of a plan for this model's arms, in the same order")
        schedule = result.rounds
        if schedule is None or result.shares is None or result.value is None:
            raise InputError("the result has no schedule, and so no rates; give one that has")
        program = self._program
        reward_per_round = result.value / (result.horizon or 1)
        values = {
            program.rates.id: result.shares,
            program.scaled_reward.id: np.array(reward_per_round / program.reward_unit),
        }
        if not self._problem.blocks:
            ages = gaps(schedule, cyclic=result.horizon is None, ages=instance_of(result.problem).start_age)
            by_age = np.zeros(self.x.shape)
            np.add.at(by_age, (schedule.arms, np.minimum(ages, by_age.shape[1]) - 1), 1)
            values[self.x.id] = by_age / len(schedule)
        return values

    def __repr__(self) -> str:
        added = count_of(len(self.constraints), "added constraint")
        return f"<RelaxedModel of {self._problem.describe()}, with {added}>"


def _shown(part: Any) -> str:
    """The start of a constraint's or an expression's text, for a message."""
    return printable(str(part), _MAX_SHOWN_CHARACTERS)


def _minimise_violation(constraints: list[Any], fixed: list[Any], own_variables: list[Any]) -> None:
    """Give the variables that are not `fixed` the values at which the worst violation is least."""
    allowance = cvxpy.Variable(nonneg=True)
    loosened = []
    for constraint in constraints:
        if isinstance(constraint, Inequality):  # CVXPY stores it as `expr <= 0`.
            loosened.append(constraint.expr <= allowance)
        elif isinstance(constraint, Equality):
            loosened.append(cvxpy.abs(constraint.expr) <= allowance)
        else:
            raise InputError(f"the violation of {_shown(constraint)} has no unit; restate it with <= or ==")
    solve_convex(-allowance, [*loosened, *fixed], [*own_variables, allowance])


def relax(problem: Problem, horizon: int | None = None) -> RelaxedModel:
    """Open the papers' relaxation of a problem, as a CVXPY model that you can change.

    It is the blocking LP over the constraint's feasible sets, LP_k for recharging arms, or CP for a set
    function, with a row for each quota. Unchanged, it has the value of `upper_bound(problem, horizon, "lp")`.

    Parameters
    ----------
    problem : Problem
        A problem of any kind.
    horizon : int, optional
        The number of rounds. By default, the long run.

    Returns
    -------
    RelaxedModel
        Add convex constraints on its `rates`, or replace its `objective`. Then give the result of its
        `solve()` to `plan` as `relaxed`.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking({"hit": 4, "ballad": 3, "jingle": 1}, [2, 2, 4])
    >>> model = planning.relax(problem)
    >>> model += model.rates >= 0.25
    >>> result = planning.plan(problem, method="tracking", relaxed=model.solve())
    >>> result.shares.tolist(), model.violation(result)
    ([0.5, 0.25, 0.25], 0.0)
    """
    return RelaxedModel(problem, horizon)
