"""A problem's relaxation in CVXPY, which is solved together with a user's constraints and objective.

Where the feasible sets are too many to list, they are found by column generation. A *master* problem mixes
the sets that are known so far. The duals of the rows that tie the rates to that mix are *prices* for the
arms, and the constraint's oracle finds the feasible set of the greatest total price. If that is no more than
the mix earns at these prices, the master's solution is optimal. This holds for any convex master.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.exact.ilp.one_round import RoundBlock
from planning.model.evaluate import InfeasibleError
from planning.model.inputs.fields import position
from planning.model.solver_protocol import Task
from planning.relaxation.linear import hull_solution, linear_oracle
from planning.relaxation.open.rows import arm_limits, quota_limits, round_form
from planning.relaxation.rate_caps import segments_of
from relaxations.hull import Oracle
from relaxations.model import blocking_arms, mix_of_sets, recharging_arms
from relaxations.scaled_problem import ScaledProblem
from relaxations.segments import Segments

#: The most masters that one run of column generation solves.
_MAX_MASTERS = 300
#: After each master, the oracle is also called at this many perturbed prices for each arm. A master takes
#: far longer than a call, so it pays to add many sets at once.
_PERTURBATIONS_PER_ARM = 2
#: The perturbations range from this share of the mean price down to a thousandth of that.
_GREATEST_PERTURBATION = 0.3


class ArmVariable(cvxpy.Variable):  # type: ignore[misc]
    """A variable ≥ 0 whose first axis is the arms. An index on it may be a name, or a list of names."""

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


class Solved(NamedTuple):
    """What a solve gives, besides the values and duals that CVXPY stores in variables and constraints."""

    #: The value of the objective that was maximised.
    value: float
    #: The name of the solver.
    solver: str
    #: Whether the solution is optimal up to the solver's usual tolerance.
    is_optimal: bool


def solve_convex(objective: Any, constraints: list[Any], solver: str | None = None, **options: Any) -> Solved:
    """Maximise a concave objective. Raises InfeasibleError if the constraints cannot be met.

    By default, HiGHS solves a linear program at a vertex, and Clarabel solves any other.
    """
    problem = ScaledProblem(cvxpy.Maximize(objective), constraints)
    if solver is None:
        is_linear = problem.is_qp() and objective.is_pwl()
        solver = "HIGHS" if is_linear else "CLARABEL"
    try:
        problem.solve(solver=solver, **options)
    except cvxpy.SolverError as error:
        raise InputError(f"the solver {solver} cannot solve the model: {error}") from None
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE):
        raise InfeasibleError("no solution meets the constraints")
    if problem.status not in cvxpy.settings.SOLUTION_PRESENT:
        raise InputError(f"the model is {problem.status}; give bounds to the variables that you added")
    return Solved(float(problem.value), solver, problem.status == cvxpy.OPTIMAL)


class OpenProgram:
    """The variables and rows of a task's relaxation. Under factors, each arm gets its best in every round."""

    def __init__(self, task: Task) -> None:
        instance = task.instance
        self._task = task
        self.form = round_form(task)
        #: Each arm's plays per round.
        self.rates = ArmVariable((instance.size,), "rates", instance.positions)
        #: The relaxation's own constraints, apart from those on sets that have to be generated.
        self.rows: list[Any] = []
        #: The generated sets, as the keys of a dict, which keeps their order.
        self._sets: dict[tuple[int, ...], None] = {}

        payoffs = instance.at_peak.payoffs
        if instance.blocks:
            arms = blocking_arms(self.rates, payoffs[:, 0], arm_limits(task))
        else:
            by_age = ArmVariable(payoffs.shape, "x", instance.positions)
            arms = recharging_arms(by_age, payoffs, arm_limits(task))
            self.rows.append(self.rates == cvxpy.sum(by_age, axis=1))
        #: The plays per round by arm and age. For blocking arms it is `rates` itself.
        self.x = arms.x
        self.rows += arms.constraints
        self._add_quota_rows()
        function_value = self._add_round_rows()

        rounds = task.horizon or 1
        #: A set function's mean value, in units of `function_unit`, as a variable of its own.
        self.scaled_function_value = cvxpy.Variable(name="function")
        self.function_unit = float(instance.best_payoffs.max()) or 1.0
        if instance.function:
            self.rows.append(self.scaled_function_value == function_value / self.function_unit)
            #: The total reward over the horizon, or else the reward per round.
            self.reward = rounds * self.function_unit * self.scaled_function_value
        else:
            self.reward = rounds * arms.objective

    def _add_quota_rows(self) -> None:
        table = self._task.instance.quotas
        if not table:
            return
        limits = quota_limits(self._task)
        shape = (len(table), self._task.instance.size)
        counts = sparse.csr_array((np.ones(len(table.members)), (table.owners, table.members)), shape=shape)
        if len(limits.with_lower):
            self.rows.append(counts[limits.with_lower] @ self.rates >= limits.lower[limits.with_lower])
        if len(limits.with_upper):
            self.rows.append(counts[limits.with_upper] @ self.rates <= limits.upper[limits.with_upper])

    def _add_round_rows(self) -> Any:
        """Add the rows of the round's part, and return the expression for the set function's mean value."""
        instance = self._task.instance
        if self.form.block is not None:
            return self._add_block(self.form.block)
        if self.form.sets is None:
            return 0.0
        assert instance.function
        mix = mix_of_sets(self.form.sets, instance.size)
        self.rows += [self.rates == mix.rates, mix.total]
        return np.array([instance.function.value(arms) for arms in self.form.sets]) @ mix.weights

    def _add_block(self, block: RoundBlock) -> Any:
        """Add the block's rows and its auxiliary variables, and return what those variables gain."""
        variables, gain = self.rates, 0.0
        if len(block.gains):
            auxiliary = cvxpy.Variable(len(block.gains), nonneg=True)
            self.rows.append(auxiliary <= block.upper)
            variables, gain = cvxpy.hstack([self.rates, auxiliary]), block.gains @ auxiliary
        if len(block.limits):
            shape = (len(block.limits), variables.size)
            matrix = sparse.csr_array((block.entries, (block.rows, block.columns)), shape=shape)
            self.rows.append(matrix @ variables <= block.limits)
        return gain

    def solve(self, objective: Any, added: list[Any], solver: str | None = None, **options: Any) -> Solved:
        """Maximise the objective under the `added` constraints too. This may raise InfeasibleError."""
        constraints = [*self.rows, *added]
        if self.form.block is not None or self.form.sets is not None:
            return solve_convex(objective, constraints, solver, **options)

        instance = self._task.instance
        if not self._sets:
            self._sets[()] = None
            self._add_sets_for(segments_of(instance.at_peak, self._task.horizon))
        with linear_oracle(instance.constraint, instance.size) as oracle:
            try:
                return self._generate_sets(oracle, objective, constraints, solver=solver, **options)
            except InfeasibleError:
                # The known sets may be too few, so find those whose mix comes nearest to feasible rates.
                shortfall = cvxpy.Variable(instance.size)
                nearest = self._generate_sets(oracle, -cvxpy.norm1(shortfall), constraints, shortfall)
            if not nearest.is_optimal and nearest.value < -tolerances.MASTER_SHORTFALL:
                raise InputError("no feasible point was found, and no proof that there is none; loosen a row")
            return self._generate_sets(oracle, objective, constraints, solver=solver, **options)

    def _add_sets_for(self, segments: Segments) -> None:
        """Add the sets that the best solution for these rewards mixes, without any added constraint."""
        self._sets.update(dict.fromkeys(hull_solution(self._task, segments).sets))

    def _generate_sets(
        self, oracle: Oracle, objective: Any, constraints: list[Any], shortfall: Any = 0.0, **settings: Any
    ) -> Solved:
        """Run column generation. The mix of sets may miss the rates by the expression `shortfall`."""
        instance = self._task.instance
        rng = np.random.default_rng(0)
        for _ in range(_MAX_MASTERS):
            mix = mix_of_sets(list(self._sets), instance.size)
            if instance.constraint.hereditary:  # Subsets of the sets can make up any lower rates.
                link = self.rates <= mix.rates + shortfall
            else:
                link = self.rates == mix.rates + shortfall
            solved = solve_convex(objective, [*constraints, link, mix.total], **settings)
            if link.dual_value is None:
                raise InputError("under this constraint the model must be convex; use no integer variables")

            prices = np.array(link.dual_value, np.float64)
            mix_price = float(prices @ mix.rates.value)
            tolerance = tolerances.MASTER_GAP * max(abs(solved.value), np.abs(prices).max())
            best = oracle(prices)
            if best.ceiling <= mix_price + tolerance:
                return solved
            known_count = len(self._sets)
            for column in [best, *map(oracle, _perturbed(prices, rng))]:
                if prices[list(column.arms)].sum() > mix_price + tolerance:
                    self._sets[tuple(sorted(column.arms))] = None
            if len(self._sets) == known_count:
                break
        return solved._replace(is_optimal=False)


def _perturbed(prices: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Random prices near these, at which the oracle finds other sets that are nearly the best."""
    greatest = _GREATEST_PERTURBATION * np.abs(prices).mean()
    for spread in np.geomspace(1, 1e-3, _PERTURBATIONS_PER_ARM * len(prices)):
        yield prices + greatest * spread * rng.standard_normal(len(prices))
