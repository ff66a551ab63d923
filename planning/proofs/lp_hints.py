"""Finds primal and dual solutions of a problem's LP for the checker to test. Nothing here is trusted.

`trusted/lp.py` defines the LP. Its variable x[i, τ] is arm i's plays per round at age τ, and their sum over τ
is the arm's *rate*. Each arm has a *budget* for Σ τ·x[i, τ], and the *limits* bound sums of rates. Under most
constraints the rates must also be those of a *mix*, a convex combination of feasible sets, whose sets are
found by column generation.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.highs import WARM_START_OPTIONS, Lp
from planning.model.problems import instance_of
from planning.model.solver_protocol import Task
from planning.proofs.basis import exact_vertex
from planning.proofs.trusted.lp import ProblemLp, Solution
from planning.proofs.trusted.numbers import OutOfReachError
from planning.relaxation.linear import hull_solution, linear_oracle
from planning.relaxation.rate_caps import segments_of
from planning.runtime.clock import Clock
from relaxations.hull import round_to_grid
from relaxations.recharging import vertex

#: The time limit of one LP, in seconds.
_SECONDS = 10.0
#: The cost of missing a lower limit by one play per round, where the greatest payoff is 1. The program then
#: always has a solution, and if the LP has none, the duals show it.
_SHORTFALL_PENALTY = 1e4


class _Rows(NamedTuple):
    """The positions of the program's rows. Each arm has a budget row, a rate row and a mix row."""

    arms: int

    @property
    def mix(self) -> slice:
        """The rows that keep each arm's rate within its rate in the mix."""
        return slice(2 * self.arms, 3 * self.arms)

    @property
    def total_weight(self) -> int:
        """The row that keeps the sum of the mix's weights within 1."""
        return 3 * self.arms

    @property
    def first_limit(self) -> int:
        return 3 * self.arms + 1


def _build_program(lp: ProblemLp, gains: Floats, arms: Ints, age_indices: Ints) -> Lp:
    """The LP for HiGHS, as yet without the sets of the mix.

    Its columns are the plays of these arms at these ages less 1, which earn `gains`; each arm's rate; and the
    shortfall of each lower limit.
    """
    size = lp.problem.size
    options = WARM_START_OPTIONS if lp.needs_mix else {}
    program = Lp(
        **options,
        primal_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
        dual_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
    )
    program.highs.setOptionValue("time_limit", _SECONDS)
    plays = program.add_columns(gains, 0.0, np.inf)
    rates = program.add_columns(np.zeros(size), 0.0, np.inf)

    # The budget rows say Σ age × plays ≤ budget. Arm i's plays begin at `starts[i]`.
    one_per_row = np.arange(size + 1)
    starts = np.searchsorted(arms, one_per_row)
    program.add_rows(-np.inf, lp.budgets.astype(float), starts, plays, age_indices + 1.0)
    # The rate rows say Σ plays − rate = 0.
    columns = np.insert(plays, starts[1:], rates)
    entries = np.insert(np.ones(len(plays)), starts[1:], -1)
    program.add_rows(0.0, np.zeros(size), starts + one_per_row, columns, entries)
    # The mix rows say rate − Σ weights of the arm's sets ≤ 0, or = 0 if no arm can be dropped from a set.
    lower = -np.inf if lp.problem.constraint.hereditary else 0.0
    upper = np.full(size, 0.0 if lp.needs_mix else np.inf)
    program.add_rows(lower, upper, one_per_row, rates, np.ones(size))
    program.add_row(-np.inf, 1.0, [], [])  # This is the row of the total weight.
    for limit in lp.limits:
        signs = np.full(len(limit.arms), float(limit.sign))
        program.add_row(-np.inf, float(limit.upper), rates[limit.arms], signs)
    for row, limit in enumerate(lp.limits, _Rows(size).first_limit):
        if limit.sign < 0:
            program.add_column(-_SHORTFALL_PENALTY, [row], [-1.0])
    return program


def _solve_with_highs(lp: ProblemLp) -> Solution:
    """Solve the LP, by column generation if it needs a mix. Raises OutOfReachError if that fails."""
    pay = lp.pay.astype(float)
    size, constraint = lp.problem.size, lp.problem.constraint
    if not constraint.priceable:  # Its oracle is too slow at an LP's duals.
        raise OutOfReachError
    # A longer rest is of use only if it pays more.
    useful = np.diff(np.maximum.accumulate(pay, axis=1), prepend=-np.inf) > 0
    arms, age_indices = np.nonzero(useful & (lp.budgets > 0)[:, None])
    gains = pay[arms, age_indices]
    # The objective is scaled by the greatest gain or, if there is none, the greatest loss.
    scale = float(gains.max(initial=0) or -gains.min(initial=0)) or 1.0
    program = _build_program(lp, gains / scale, arms, age_indices)
    rows = _Rows(size)
    first_set_column = program.highs.getNumCol()
    clock = Clock(_SECONDS)
    sets: list[tuple[int, ...]] = []

    def add_set(chosen: tuple[int, ...]) -> None:
        sets.append(chosen)
        mix_rows = [rows.mix.start + arm for arm in chosen]
        program.add_column(0.0, [*mix_rows, rows.total_weight], [-1.0] * len(chosen) + [1.0])

    known_prices = None
    if lp.needs_mix:
        # Begin with the sets that the solvers' own LP ends with.
        task = Task(instance_of(lp.problem), lp.horizon, clock=clock)
        start = hull_solution(task, segments_of(task.instance, lp.horizon))
        for chosen in start.sets:
            add_set(chosen)
        # Its prices are optimal, but they ignore quotas, and are no vertex that could be solved exactly.
        if sets and start.converged and not (lp.limits or lp.exact):
            known_prices = start.prices
    solved = program.solve()
    if lp.needs_mix and known_prices is None:
        with linear_oracle(constraint, size) as oracle:
            while program.status == "Optimal" and not clock.expired:
                # On the grid, the oracle adds prices without error. No set's total is above its `ceiling`.
                best = oracle(round_to_grid(solved.duals[rows.mix]))
                chosen = tuple(sorted(best.arms))
                no_set_gains = best.ceiling <= solved.duals[rows.total_weight] + tolerances.LP_SOLUTION_NOISE
                if no_set_gains or chosen in sets:
                    break
                add_set(chosen)
                solved = program.solve()
    if program.status != "Optimal":
        raise OutOfReachError

    values = np.where(solved.x > tolerances.LP_SOLUTION_NOISE, solved.x, 0)
    duals = solved.duals * scale
    if lp.exact:
        # These list the columns and the rows in the order of `_build_program`, with the sets last.
        penalties = [-_SHORTFALL_PENALTY * scale] * (first_set_column - len(arms) - size)
        objective = np.array([*lp.pay[arms, age_indices], *[0] * size, *penalties, *[0] * len(sets)], object)
        right_sides = np.array(
            [*lp.budgets, *[0] * (2 * size), 1, *(limit.upper for limit in lp.limits)], object
        )
        values, duals = exact_vertex(program, objective, right_sides, clock)
    x = lp.pay * 0  # These are zeros of the LP's type of number.
    x[arms, age_indices] = values[: len(arms)]
    weights = values[first_set_column:].tolist()
    mix = {chosen: weight for chosen, weight in zip(sets, weights, strict=True) if weight}
    prices = duals[rows.mix] if known_prices is None else known_prices
    return Solution(x, mix, prices, duals[rows.first_limit :])


def solution_of(lp: ProblemLp) -> Solution:
    """A primal and a dual solution, in floats or Fractions as the LP is."""
    if lp.problem.quotas or not lp.problem.k:
        return _solve_with_highs(lp)
    # With k arms per round and no quotas, the only limit is k, and the LP needs no solver.
    optimum = vertex(lp.pay, lp.problem.k, lp.number_type(1), lp.budgets)
    return Solution(optimum.x, mix={}, prices=lp.budgets * 0, multipliers=np.array([optimum.price]))
