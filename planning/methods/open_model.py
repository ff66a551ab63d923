"""The ILP as a PuLP model, to which users add rules of their own."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.engine.searches.repair.conflicts import any_conflict
from planning.exact.ilp.formulation import formulate
from planning.exact.ilp.pulp_adapter import cell_name, check_solver, solve_model, to_pulp, weighted_sum
from planning.exact.ilp.scaling import ScaledProgram, Solution, unit_for
from planning.methods.ilp import ILP, with_solvers_bound, without_cycle
from planning.methods.planner import DEFAULT_TIME_LIMIT, to_result
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.fields import arm_position
from planning.model.limits import MAX_PERIOD, checked_horizon
from planning.model.problems import Problem, instance_of
from planning.model.result import CONDITIONAL, Bound, Result
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome
from planning.relaxation.solve import relaxation_bound
from planning.runtime.clock import Clock


class _Plays(Mapping[tuple[str, int], Any]):
    def __init__(self, names: tuple[str, ...], rounds: int, variables: list[Any]) -> None:
        self._positions = {name: arm for arm, name in enumerate(names)}
        self._rounds, self._variables = rounds, variables

    def __getitem__(self, key: tuple[str, int]) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"the key is {key!r}; give an arm and a round, as in x['a0', 1]")
        arm, t = (
            arm_position(key[0], self._positions, "x"),
            whole_number(key[1], "the round", most=self._rounds),
        )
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
        cycle = None if period is None else whole_number(period, "the period", most=MAX_PERIOD)
        task = self._task = Request.of(problem, checked_horizon(horizon), period=cycle)
        self._model = formulate(instance_of(task.problem), task.horizon, cycle, plain=True)
        self._scaled, length = ScaledProgram(self._model.program, open=True), task.horizon or cycle or 1
        program = replace(self._scaled.program, gains=self._scaled.program.gains * self._scaled.unit)
        self.pulp, self._variables = to_pulp(program, partial(cell_name, problem.size, length))
        self._reward = _terms(self.pulp)
        self.rounds = range(1, length + 1)
        self.x: Mapping[tuple[str, int], Any] = _Plays(problem.names, length, self._variables)

    def add(self, *constraints: Any) -> None:
        """Add constraints to the model. `model += constraint` does the same.

        Parameters
        ----------
        *constraints : PuLP constraints
            Each may be in a pair with its name, as `(constraint, "name")`.
        """
        import pulp

        for given in constraints:
            constraint, *name = given if isinstance(given, tuple) and len(given) == 2 else [given]
            # In PuLP 4, a comparison is an expression that has a sense.
            if not isinstance(constraint, pulp.LpConstraint) and getattr(constraint, "sense", None) is None:
                kind = type(constraint).__name__
                raise InputError(f"a {kind} is not a constraint; compare variables, as in x['a0', 1] <= 0")
            self.pulp.addConstraint(constraint, *name)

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
        name, task = check_solver(solver), replace(self._task, clock=Clock(time_limit))
        changed = _terms(self.pulp) != self._reward
        with task.clock.running():
            values, total, finished = self._scaled.restored(self._solved(name, task.clock, changed))
            schedule = None if values is None else self._model.decode(values)
            result = to_result(
                task, ILP, _outcome(task, schedule, math.inf if changed and schedule else total, finished)
            )
        if result.conflict:
            return result
        if total == -math.inf and task.horizon and not result.rounds:
            notes = ("no schedule meets the quotas and the added constraints, on the solver's word",)
            return replace(
                result,
                status="infeasible",
                upper=Bound.of_nothing(task.horizon),
                conditional=True,
                notes=notes,
            )
        if changed and total == math.inf and not (schedule or task.clock.expired):
            raise InputError("the solver found neither a schedule nor a bound; is the objective unbounded?")
        if not (changed and result.rounds):
            upper = replace(result.upper, notes=(*result.upper.notes, CONDITIONAL))
            return replace(result, upper=upper, conditional=True, notes=(*result.notes, CONDITIONAL))
        objective = self.pulp.objective.constant + sum(
            a * (x.varValue or 0) for x, a in self.pulp.objective.items()
        )
        note = (
            "no schedule has a better objective, on the solver's word"
            if finished
            else "the objective may not be the best"
        )
        return replace(result, objective=float(objective), period_bound=None, notes=(*result.notes, note))

    def _solved(self, solver: str, clock: Clock, changed: bool) -> Solution:
        """The solver maximises the objective in a unit that suits its tolerances. The user's is put back."""
        import pulp

        stated, sense, (sign, _, gains) = self.pulp.objective, self.pulp.sense, _terms(self.pulp)
        own = self._variables[len(self.x) :]
        if self._task.instance.function and any(
            sign * gains.get(hash(x), 0) < 0 < self._reward[2].get(hash(x), 0) for x in own
        ):
            raise InputError(
                "the objective counts the set function as a cost, which the model cannot hold; maximise it"
            )
        unit = unit_for(max(map(abs, gains.values()), default=0)) if changed else self._scaled.unit
        every = list({hash(x): x for x in (*self._variables, *dict(stated.items()))}.values())
        scaled = np.array([sign * gains.get(hash(x), 0) / unit for x in every])
        try:
            self.pulp.sense = pulp.LpMaximize
            self.pulp.setObjective(weighted_sum(every, np.arange(len(every)), scaled))
            return solve_model(self.pulp, self._variables, solver, clock)
        finally:
            self.pulp.sense = sense
            self.pulp.setObjective(stated)


def _terms(model: Any) -> tuple[int, float, dict[int, float]]:
    """An objective: 1 to maximise or −1 to minimise, its constant, and its coefficients by hash."""
    import pulp

    gains = {hash(variable): gain for variable, gain in model.objective.items() if gain}
    return 1 if model.sense == pulp.LpMaximize else -1, model.objective.constant, gains


def _outcome(task: Request, listed: Schedule | None, total: float, finished: bool) -> Outcome:
    if listed is None:
        rules = "the quotas and the added constraints"
        return without_cycle(task, total, rules) if task.period else Outcome(conflict=any_conflict(task))
    try:
        schedule = task.solver_schedule(listed)
    except InfeasibleError as error:
        return Outcome(
            notes=(f"the solver's tolerance let a schedule through that is not feasible: {error}",)
        )
    return with_solvers_bound(task, relaxation_bound(task), schedule, total, finished)
