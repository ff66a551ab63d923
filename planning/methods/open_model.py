"""`OpenModel`: a problem's integer linear program (ILP) in PuLP, which users can extend and then solve.

The model has a binary variable for each arm and round. Users may add constraints and variables, and may
replace the objective, which starts as the total reward. The solver's bound then holds only under what they
added, so the result is marked as `conditional`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.searches.repair.conflicts import any_conflict
from planning.exact.ilp.formulation import formulate
from planning.exact.ilp.pulp_adapter import cell_name, check_solver, solve_model, to_pulp, weighted_sum
from planning.exact.ilp.scaling import ScaledProgram, Solution, objective_unit
from planning.methods.ilp import ILP, outcome_with_solver_bound, outcome_without_cycle
from planning.methods.planner import DEFAULT_TIME_LIMIT, to_result
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.fields import arm_position
from planning.model.limits import MAX_PERIOD, checked_horizon
from planning.model.problems import Problem, instance_of
from planning.model.result import CONDITIONAL_NOTE, Bound, Result
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome
from planning.relaxation.solve import relaxation_bound
from planning.runtime.clock import Clock


class _Objective(NamedTuple):
    """A snapshot of a PuLP model's objective, which can be compared with another."""

    #: 1 to maximise, or −1 to minimise.
    sign: int
    constant: float
    #: The nonzero coefficients, by the hash of their variable. In PuLP, only the hash identifies a variable.
    coefficients: dict[int, float]

    @classmethod
    def of(cls, model: Any) -> Self:
        import pulp

        sign = 1 if model.sense == pulp.LpMaximize else -1
        coefficients = {hash(x): coefficient for x, coefficient in model.objective.items() if coefficient}
        return cls(sign, model.objective.constant, coefficients)

    def gain(self, variable: Any) -> float:
        """The variable's coefficient when the objective is written as a maximisation."""
        return self.sign * self.coefficients.get(hash(variable), 0)


class _PlayVariables(Mapping[tuple[str, int], Any]):
    """Maps (arm, round) to its binary variable. An arm is a name or a position, and rounds count from 1.

    `variables` must begin with those variables, arm by arm.
    """

    def __init__(self, names: tuple[str, ...], rounds: int, variables: list[Any]) -> None:
        self._positions = {name: arm for arm, name in enumerate(names)}
        self._rounds = rounds
        self._variables = variables

    def __getitem__(self, key: tuple[str, int]) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"the key is {key!r}; give an arm and a round, as in x['a0', 1]")
        arm = arm_position(key[0], self._positions, "x")
        t = whole_number(key[1], "the round", most=self._rounds)
        return self._variables[arm * self._rounds + t - 1]

    def __contains__(self, key: Any) -> bool:
        try:
            return self[key] is not None
        except InputError:
            return False

    def __iter__(self) -> Iterator[tuple[str, int]]:
        return ((name, t) for name in self._positions for t in range(1, self._rounds + 1))

    def __len__(self) -> int:
        return len(self._positions) * self._rounds


class OpenModel:
    """A problem's integer program in PuLP, with its history and quotas, to which you add rules of your own.

    Parameters
    ----------
    problem : Problem
        A problem with fixed delays.
    horizon : int, optional
        The number of rounds. Give this or `period`.
    period : int, optional
        The rounds in a cycle.

    Attributes
    ----------
    x : mapping
        The binary variables: `x[arm, t]` is 1 if that arm, by name or position, is played in round t.
    rounds : range
        The rounds, from 1.
    pulp : pulp.LpProblem
        Add constraints and variables to it freely. Its objective is the total reward, until you change it.

    Examples
    --------
    >>> import planning
    >>> model = planning.OpenModel(planning.Blocking({"tea": 3, "cake": 2}, [2, 1]), horizon=4)
    >>> model += model.x["tea", 1] + model.x["tea", 2] == 0
    >>> model.solve()
    <Result ilp: optimal, value 9, bound 9>
    """

    def __init__(self, problem: Problem, horizon: int | None = None, *, period: int | None = None) -> None:
        if horizon is not None and period is not None:
            raise InputError("a period is for cycles, but a horizon is given; drop one of them")
        if period is not None:
            period = whole_number(period, "the period", most=MAX_PERIOD)
        task = Request.of(problem, checked_horizon(horizon), period=period)
        length = task.horizon or period or 1  # With neither, `formulate` raises InputError.
        self._task = task
        # `task.instance` has the arms sorted for the solvers. The model keeps the user's order instead.
        # An extensible model starts with one variable for each arm and round, drops none, and allows every
        # schedule, so the user's rows can refer to any play.
        self._formulation = formulate(instance_of(task.problem), task.horizon, period, extensible=True)
        self._scaled = ScaledProgram(self._formulation.program, extensible=True)
        # The rows stay scaled for the solver, but the user sees the objective in the units of the rewards.
        program = replace(self._scaled.program, gains=self._scaled.program.gains * self._scaled.unit)
        self.pulp, self._variables = to_pulp(program, partial(cell_name, problem.size, length))
        self._reward_objective = _Objective.of(self.pulp)
        self.rounds = range(1, length + 1)
        self.x: Mapping[tuple[str, int], Any] = _PlayVariables(problem.names, length, self._variables)

    def add(self, *constraints: Any) -> None:
        """Add constraints to the model. `model += constraint` does the same.

        Parameters
        ----------
        *constraints : PuLP constraints
            Each may be in a pair with its name, as `(constraint, "name")`.
        """
        import pulp

        for given in constraints:
            is_named = isinstance(given, tuple) and len(given) == 2
            constraint = given[0] if is_named else given
            # In PuLP 4, a comparison is an expression that has a sense.
            if not isinstance(constraint, pulp.LpConstraint) and getattr(constraint, "sense", None) is None:
                kind = type(constraint).__name__
                raise InputError(f"a {kind} is not a constraint; compare variables, as in x['a0', 1] <= 0")
            if is_named:
                self.pulp.addConstraint(constraint, given[1])
            else:
                self.pulp.addConstraint(constraint)

    def __iadd__(self, constraint: Any) -> Self:
        self.add(constraint)
        return self

    def solve(self, *, time_limit: float | None = DEFAULT_TIME_LIMIT, solver: str | None = None) -> Result:
        """Solve the model, and replay its schedule against the problem's rules.

        Parameters
        ----------
        time_limit : float or None, default 240
            In seconds.
        solver : str, optional
            The name of an installed PuLP solver. The default is HiGHS.

        Returns
        -------
        Result
            It is `conditional`: its bound and status hold under the added constraints. If the objective was
            changed, the result holds that `objective` too. Its value is then still the reward, and its bound
            and status are those of the reward, without regard to anything that was added.
        """
        solver = check_solver(solver)
        task = replace(self._task, clock=Clock(time_limit))
        objective_changed = _Objective.of(self.pulp) != self._reward_objective
        with task.clock.running():
            solution = self._scaled.unscale(self._run_solver(solver, task.clock, objective_changed))
            schedule = None if solution.values is None else self._formulation.decode(solution.values)
            # A bound on another objective says nothing about the reward. Without a schedule, the bound is
            # read only to see whether it is −∞, which proves the model infeasible under any objective.
            reward_bound = math.inf if objective_changed and schedule is not None else solution.bound
            result = to_result(task, ILP, _to_outcome(task, schedule, reward_bound, solution.finished))

        if result.conflict:  # The problem's quotas conflict, whatever the user added.
            return result
        if solution.bound == -math.inf and task.horizon and result.rounds is None:
            notes = ("no schedule meets the quotas and the added constraints, on the solver's word",)
            return replace(
                result,
                status="infeasible",
                upper=Bound.of_nothing(task.horizon),
                conditional=True,
                notes=notes,
            )
        if objective_changed and solution.bound == math.inf and schedule is None and not task.clock.expired:
            raise InputError("the solver found neither a schedule nor a bound; is the objective unbounded?")
        if objective_changed and result.rounds is not None:
            return self._with_user_objective(result, solution.finished)
        upper = replace(result.upper, notes=(*result.upper.notes, CONDITIONAL_NOTE))
        return replace(result, upper=upper, conditional=True, notes=(*result.notes, CONDITIONAL_NOTE))

    def _with_user_objective(self, result: Result, finished: bool) -> Result:
        """Add the value of the user's objective to the result, with a note on whether it is optimal."""
        objective = self.pulp.objective
        value = objective.constant + sum(
            coefficient * (variable.varValue or 0) for variable, coefficient in objective.items()
        )
        if finished:
            note = "no schedule has a better objective, on the solver's word"
        else:
            note = "the objective may not be the best"
        # `period_bound` is the solver's bound on cycles of this length, which it has not bounded here.
        return replace(result, objective=float(value), period_bound=None, notes=(*result.notes, note))

    def _check_set_function_is_not_a_cost(self, objective: _Objective) -> None:
        """Raise InputError if the objective penalises a variable that carries the set function's value.

        The rows bound those variables only from above, so the solver could set them to 0 whatever is played.
        """
        if not self._task.instance.function:
            return
        auxiliary_variables = self._variables[len(self.x) :]
        if any(self._reward_objective.gain(x) > 0 and objective.gain(x) < 0 for x in auxiliary_variables):
            raise InputError(
                "the objective counts the set function as a cost, which the model cannot hold; maximise it"
            )

    def _run_solver(self, solver: str, clock: Clock, objective_changed: bool) -> Solution:
        """Solve the model with its objective rescaled to suit the solver's tolerances, and as a maximisation.

        The user's objective is put back afterwards. The solution's bound is in the rescaled units.
        """
        import pulp

        objective = _Objective.of(self.pulp)
        self._check_set_function_is_not_a_cost(objective)
        if objective_changed:
            unit = objective_unit(max(map(abs, objective.coefficients.values()), default=0))
        else:
            unit = self._scaled.unit
        user_expression = self.pulp.objective
        user_sense = self.pulp.sense
        # These are the model's variables, and then any that the user created for the objective, once each.
        variables_by_hash = {hash(x): x for x in (*self._variables, *dict(user_expression.items()))}
        variables = list(variables_by_hash.values())
        scaled_gains = np.array([objective.gain(x) / unit for x in variables])
        try:
            self.pulp.sense = pulp.LpMaximize
            self.pulp.setObjective(weighted_sum(variables, np.arange(len(variables)), scaled_gains))
            return solve_model(self.pulp, self._variables, solver, clock)
        finally:
            self.pulp.sense = user_sense
            self.pulp.setObjective(user_expression)


def _to_outcome(task: Request, user_schedule: Schedule | None, total_bound: float, finished: bool) -> Outcome:
    """Check the solver's schedule, whose arms are in the user's order, and pair it with a bound.

    `total_bound` is the solver's bound on the total reward, and `finished` says whether the solver finished.
    """
    if user_schedule is None:
        if task.period:
            return outcome_without_cycle(task, total_bound, "the quotas and the added constraints")
        return Outcome(conflict=any_conflict(task))
    try:
        schedule = task.solver_schedule(user_schedule)
    except InfeasibleError as error:
        return Outcome(
            notes=(f"the solver's tolerance let a schedule through that is not feasible: {error}",)
        )
    return outcome_with_solver_bound(task, relaxation_bound(task), schedule, total_bound, finished)
