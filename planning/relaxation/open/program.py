"""A problem's relaxation in CVXPY, which is solved together with a user's constraints and objective.

Where the convex hull of the feasible sets has too many rows to list, the program starts with a few of them.
It is solved, the *cuts* that its solution breaks are added (see `separation`), and it is solved again, until
the solution is a mix of feasible sets. The program is a relaxation throughout, so if it becomes infeasible,
so is the whole model.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.one_round import RoundBlock
from planning.model.evaluate import InfeasibleError
from planning.model.solver_protocol import Task
from planning.relaxation.linear import hull_solution
from planning.relaxation.open.rows import RoundForm, arm_limits
from planning.relaxation.open.separation import HullCut, cuts_from_prices, fullest_mix
from planning.relaxation.open.variables import ArmVariable
from planning.relaxation.quotas import quota_limits
from planning.relaxation.rate_caps import segments_of
from planning.runtime.clock import Clock
from relaxations.model import blocking_arms, mix_of_sets, recharging_arms
from relaxations.scaled_problem import ScaledProblem, solve_problem


class Solved(NamedTuple):
    """What a solve gives, besides the values and duals that CVXPY stores in variables and constraints."""

    #: The value of the objective that was maximised.
    value: float
    #: The name of the solver.
    solver: str
    #: Whether the solution is optimal up to the solver's usual tolerance.
    is_optimal: bool
    #: This is false if the search for cuts ended before it could tell that no more are needed.
    is_mix_of_sets: bool = True


def solve_convex(
    objective: Any,
    constraints: list[Any],
    own_variables: list[Any],
    solver: str | None = None,
    **options: Any,
) -> Solved:
    """Maximise a concave objective. Raises InfeasibleError if the constraints cannot be met.

    `own_variables` are those of the `OpenProgram`. The other options are those of `solve_problem`.
    """
    problem = ScaledProblem(cvxpy.Maximize(objective), constraints, own_variables)
    solver = solve_problem(problem, solver, **options)
    if problem.status in (cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE):
        raise InfeasibleError("no solution meets the constraints")
    if problem.status not in cvxpy.settings.SOLUTION_PRESENT:
        raise InputError(f"the model is {problem.status}; give bounds to the variables that you added")
    return Solved(float(problem.value), solver, problem.status == cvxpy.OPTIMAL)


class OpenProgram:
    """The variables and rows of a task's relaxation. Under factors, each arm gets its best in every round."""

    def __init__(self, task: Task, form: RoundForm) -> None:
        instance = task.instance
        self._task = task
        self.form = form
        #: Each arm's plays per round.
        self.rates = ArmVariable((instance.size,), "rates", instance.positions)
        #: The relaxation's own constraints, apart from the cuts.
        self.rows: list[Any] = []
        self._cuts: list[HullCut] = []
        #: For each side of the quotas: those that have it, 1 for upper or −1 for lower, and its constraint.
        self._quota_rows: list[tuple[Ints, int, Any]] = []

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

        #: The reward per round, in units of `reward_unit`. It is used where the rates do not fix the reward.
        self.scaled_reward = cvxpy.Variable(name="reward")
        self.reward_unit = float(np.abs(payoffs).max() or instance.best_payoffs.max()) or 1.0
        reward_per_round = function_value if instance.function else arms.objective
        if instance.function or instance.payoffs_vary:
            self.rows.append(self.scaled_reward == reward_per_round / self.reward_unit)
            reward_per_round = self.reward_unit * self.scaled_reward
        #: The total reward over the horizon, or else the reward per round.
        self.reward = (task.horizon or 1) * reward_per_round
        #: All the relaxation's own variables.
        self.variables = [variable for row in self.rows for variable in row.variables()]

    def _add_quota_rows(self) -> None:
        table = self._task.instance.quotas
        if not table:
            return
        limits = quota_limits(self._task)
        shape = (len(table), self._task.instance.size)
        counts = sparse.csr_array((np.ones(len(table.members)), (table.owners, table.members)), shape=shape)
        for quotas, sign, limit in (
            (limits.with_upper, 1, limits.upper),
            (limits.with_lower, -1, limits.lower),
        ):
            if len(quotas):
                row = sign * counts[quotas] @ self.rates <= sign * limit[quotas]
                self.rows.append(row)
                self._quota_rows.append((quotas, sign, row))

    def _add_round_rows(self) -> Any:
        """Add the rows of the round's part, and return the expression for the set function's mean value."""
        if self.form.sets is None:
            return self._add_block(self.form.block)
        mix = mix_of_sets(self.form.sets, self._task.instance.size)
        self.rows += [self.rates == mix.rates, mix.total]
        return self.form.set_values @ mix.weights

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

    def quota_multipliers(self) -> Floats:
        """After a solve, each quota's charge for a play. It is negative where a lower limit binds."""
        multipliers = np.zeros(len(self._task.instance.quotas))
        for quotas, sign, row in self._quota_rows:
            multipliers[quotas] += sign * row.dual_value
        return multipliers / (self._task.horizon or 1)

    def solve(self, objective: Any, added: list[Any], clock: Clock, **options: Any) -> Solved:
        """Maximise the objective under the `added` constraints too. This may raise InfeasibleError.

        The clock limits the search for cuts. The options are those of `solve_convex`.
        """
        if not self.form.needs_cuts:
            return solve_convex(objective, [*self.rows, *added], self.variables, **options)
        task = replace(self._task, clock=clock)
        instance = task.instance
        if not self._cuts:
            prices = np.ones(instance.size)  # These give one cut, on the number of plays in a round.
            if instance.constraint.matroid:  # The prices of the LP's optimum give all the cuts that it needs.
                prices = hull_solution(task, segments_of(instance.at_peak, task.horizon)).prices
            self._cuts += cuts_from_prices(instance, prices)
        while True:
            weights, limits = map(np.array, zip(*self._cuts, strict=True))
            cut_rows = sparse.csr_array(weights) @ self.rates <= limits
            solved = solve_convex(objective, [*self.rows, cut_rows, *added], self.variables, **options)
            if clock.expired:
                return solved._replace(is_mix_of_sets=False)
            rates = np.maximum(self.rates.value, 0.0)
            mix = fullest_mix(task, rates)
            # A cut must be broken by more than those in the program are, or it might be found for ever.
            least_excess = tolerances.HULL_CUT_EXCESS + max(0, np.max(weights @ rates - limits))
            cuts = cuts_from_prices(instance, mix.prices)
            broken = [cut for cut in cuts if cut.weights @ rates > cut.limit + least_excess]
            if not broken:
                return solved._replace(is_mix_of_sets=mix.converged)
            self._cuts += broken
