"""`OpenModel`: a problem's integer linear program (ILP) in PuLP, which users can extend and then solve.

The model has a binary variable for each arm and round. Users may add constraints and variables, and may
replace the objective, which starts as the total reward. The solver's bound then holds only under what they
added, so the result is marked as `conditional`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.searches.repair.conflicts import any_conflict
from planning.exact.ilp.formulation import formulate
from planning.exact.ilp.pulp_adapter import cell_name, check_solver, to_pulp
from planning.exact.ilp.scaling import ScaledProgram, Solution
from planning.exact.ilp.user_model import UserModel, mark_as_own
from planning.methods.ilp import ILP, outcome_with_solver_bound, outcome_without_cycle
from planning.methods.planner import DEFAULT_TIME_LIMIT, to_result
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError, Rounds, as_schedule, replay
from planning.model.inputs.fields import arm_position
from planning.model.inputs.names import count_of, printable
from planning.model.limits import MAX_PERIOD, checked_horizon
from planning.model.problems import Problem, instance_of
from planning.model.result import CONDITIONAL_NOTE, Bound, Result, Status, proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome
from planning.relaxation.solve import relaxation_bound
from planning.runtime.clock import Clock

#: However short the time limit, the search for the other variables' values at a start gets this many seconds.
_LEAST_START_SECONDS = 10.0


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

        if model.objective is None:
            raise InputError("the model has no objective; give it one with model.pulp.setObjective")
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
        scaled = ScaledProgram(self._formulation.program, extensible=True)
        # The rows stay scaled for the solver, but the user sees the objective in the units of the rewards.
        program = replace(scaled.program, gains=scaled.program.gains * scaled.unit)
        self.pulp, self._variables = to_pulp(program, partial(cell_name, problem.size, length))
        mark_as_own(self._variables)
        self._own_rows = frozenset(row.name for row in self.pulp.constraints())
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

    def solve(
        self,
        *,
        time_limit: float | None = DEFAULT_TIME_LIMIT,
        solver: str | None = None,
        start: Result | Rounds | None = None,
    ) -> Result:
        """Solve the model, and check its solution against the problem's rules and your constraints.

        Parameters
        ----------
        time_limit : float or None, default 240
            In seconds. It begins once any `start` has been checked.
        solver : str, optional
            The name of an installed PuLP solver. The default is HiGHS.
        start : Result or list of lists, optional
            A plan to start from, or the arms of each of its rounds. If it is feasible for the model, the
            answer is at least as good. If not, a note names the rule that it breaks, and it is not used.

        Returns
        -------
        Result
            It is `conditional`: its bound and status hold under the added constraints. If the objective was
            changed, read `objective`, `objective_bound` and `objective_status`. The value is then still the
            reward, and the bound and the status are the reward's, without regard to anything that was added.

        Raises
        ------
        InputError
            If the solver would drop a part of the model, such as an SOS set or a tiny coefficient.
        """
        solver = check_solver(solver)
        clock = Clock(time_limit)
        objective = _Objective.of(self.pulp)
        self._check_set_function_is_not_a_cost(objective)
        objective_changed = objective != self._reward_objective
        model = UserModel(self.pulp, self._variables, self._own_rows)
        start_values, start_notes = self._complete_start(model, start, solver, time_limit)

        task = replace(self._task, clock=clock if start is None else Clock(time_limit))
        with task.clock.running():
            solution = model.solve(solver, task.clock, start_values)
            if start_values is not None:
                solution = self._no_worse_than(start_values, solution, model, objective_changed)
            model.record(solution)
            schedule = None if solution.values is None else self._formulation.decode(solution.values)
            # A bound on another objective says nothing about the reward. Without a schedule, the bound is
            # read only to see whether it is −∞, which proves the model infeasible under any objective.
            reward_bound = math.inf if objective_changed and schedule is not None else solution.bound
            result = to_result(task, ILP, _to_outcome(task, schedule, reward_bound, solution.finished))
        result = replace(result, notes=(*result.notes, *start_notes))

        if result.conflict:  # The problem's quotas conflict, whatever the user added.
            return result
        if solution.bound == -math.inf and task.horizon and result.rounds is None:
            note = "no schedule meets the quotas and the added constraints, on the solver's word"
            return replace(
                result,
                status="infeasible",
                upper=Bound.of_nothing(task.horizon),
                conditional=True,
                notes=(note, *start_notes),
            )
        if objective_changed and solution.bound > -math.inf:
            return _with_user_objective(result, model, solution, objective, task.clock)
        upper = replace(result.upper, notes=(*result.upper.notes, CONDITIONAL_NOTE))
        return replace(result, upper=upper, conditional=True, notes=(*result.notes, CONDITIONAL_NOTE))

    def _start_schedule(self, start: Result | Rounds) -> Schedule:
        """The start's rounds. Raises InfeasibleError if they break a rule of the problem."""
        length, is_cycle = len(self.rounds), not self._task.horizon
        if isinstance(start, Result):
            if start.schedule is None:
                raise InputError("start is a result without a schedule; give one that has a schedule")
            schedule = as_schedule(self._task.problem, start.schedule)
            if start.horizon is None and (not is_cycle or length % len(schedule) == 0):
                schedule = schedule.repeated(length)
        elif isinstance(start, Iterable) and not isinstance(start, str | Mapping):
            schedule = as_schedule(self._task.problem, start)
        else:
            raise InputError(
                f"start is {printable(repr(start))}; give a Result, or a list of each round's arms"
            )
        if len(schedule) != length:
            raise InputError(
                f"start has {count_of(len(schedule), 'round')}, but the model has {length:,}; "
                "give a plan of the same length"
            )
        self._task.solver_schedule(schedule)
        return schedule

    def _complete_start(
        self, model: UserModel, start: Result | Rounds | None, solver: str, time_limit: float | None
    ) -> tuple[Floats | None, tuple[str, ...]]:
        """The values of all the variables at the start, or else a note on why it cannot be used."""
        if start is None:
            return None, ()
        clock = Clock(time_limit and max(time_limit, _LEAST_START_SECONDS))
        try:
            plays = self._formulation.encode(self._start_schedule(start))
            return model.complete(plays, solver, clock), ()
        except InfeasibleError as error:
            return None, (f"the start is not used, because {error}",)

    def _no_worse_than(
        self, start: Floats, solution: Solution, model: UserModel, objective_changed: bool
    ) -> Solution:
        """The solution, with the start's values unless its own are feasible and at least as good."""

        def score(values: Floats | None) -> float:
            if values is None:
                return -math.inf
            schedule = self._formulation.decode(values)
            try:
                reward = replay(instance_of(self._task.problem), schedule, cyclic=not self._task.horizon)
            except InfeasibleError:
                return -math.inf
            return model.gain_at(values) if objective_changed else reward

        if solution.bound == -math.inf:  # The start refutes the solver's claim that there is no solution.
            return Solution(start, model.trivial_bound, finished=False)
        return solution if score(solution.values) >= score(start) else solution._replace(values=start)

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


def _with_user_objective(
    result: Result, model: UserModel, solution: Solution, objective: _Objective, clock: Clock
) -> Result:
    """Add the value, the bound and the status of the user's objective to the result."""
    value, bound = None, solution.bound
    status: Status = "unknown"
    if solution.values is not None and result.rounds is not None:
        # The model maximises, and leaves out the constant.
        gain = model.gain_at(solution.values)
        if gain - bound > model.negligible_gain + tolerances.OPTIMAL_GAP * abs(gain):
            bound = model.trivial_bound  # A bound that a solution beats is wrong.
        elif bound - gain <= model.negligible_gain:
            bound = gain
        value = objective.sign * gain + objective.constant
        constant = objective.sign * objective.constant
        # A huge constant must not make every solution look optimal.
        is_proved = proves_optimal(gain, bound) and proves_optimal(gain + constant, bound + constant)
        if is_proved and math.isfinite(bound):
            status = "optimal"
        else:
            status = "feasible" if solution.finished or clock.interrupted else "time_limit"
    if status == "optimal":
        note = "no schedule has a better objective, on the solver's word"
    else:
        note = "the objective may not be the best"
    return replace(
        result,
        objective=value,
        objective_bound=objective.sign * bound + objective.constant,
        objective_status=status,
        period_bound=None,  # That is the solver's bound on the reward of such cycles, which it has not found.
        notes=(*result.notes, note),
    )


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
