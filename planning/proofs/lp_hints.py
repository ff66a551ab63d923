"""Solutions of the LP for the checker to test. Nothing here is trusted."""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.highs import WARM, Lp
from planning.model.problems import instance_of
from planning.model.solver_protocol import Task
from planning.proofs.basis import exact_vertex
from planning.proofs.trusted.lp import Relaxed, Solution
from planning.proofs.trusted.numbers import OutOfReachError
from planning.relaxation.linear import hull_solution, linear_oracle
from planning.relaxation.rate_caps import segments_of
from planning.runtime.clock import Clock
from relaxations.hull import on_grid
from relaxations.recharging import vertex

_SECONDS = 10.0
#: Where the greatest payoff is 1: HiGHS's tolerance, mere noise, and the loss for a play that is owed.
_PENALTY = 1e4


def _program(lp: Relaxed, gains: Floats, arms: Ints, ages: Ints) -> Lp:
    """Its rows: each arm's budget, its share, and that against the mix; the mix's weight; the limits."""
    size, constraint = lp.problem.size, lp.problem.constraint
    warm = WARM if lp.mixed else {}
    program = Lp(
        **warm,
        primal_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
        dual_feasibility_tolerance=tolerances.TIGHTEST_LP_FEASIBILITY,
    )
    program.highs.setOptionValue("time_limit", _SECONDS)
    plays, shares = (program.add_columns(own, 0.0, np.inf) for own in (gains, np.zeros(size)))
    starts, each = np.searchsorted(arms, np.arange(size + 1)), np.arange(size + 1)
    program.add_rows(-np.inf, lp.budgets.astype(float), starts, plays, ages + 1.0)
    entries = np.insert(np.ones(len(plays)), starts[1:], -1)
    program.add_rows(0.0, np.zeros(size), starts + each, np.insert(plays, starts[1:], shares), entries)
    upper = np.full(size, 0.0 if lp.mixed else np.inf)
    program.add_rows(-np.inf if constraint.hereditary else 0.0, upper, each, shares, np.ones(size))
    program.add_row(-np.inf, 1.0, [], [])
    for members, sign, most in lp.limits:
        program.add_row(-np.inf, float(most), shares[members], np.full(len(members), float(sign)))
    for row in (row for row, limit in enumerate(lp.limits) if limit.sign < 0):
        program.add_column(-_PENALTY, [3 * size + 1 + row], [-1.0])
    return program


def _by_highs(lp: Relaxed) -> Solution:
    """By column generation if there is a mix, from the sets that the solvers' own LP ends with."""
    pay, size, constraint = lp.pay.astype(float), lp.problem.size, lp.problem.constraint
    if not constraint.priceable:
        raise OutOfReachError
    # A longer rest is of use only if it pays more.
    useful = np.diff(np.maximum.accumulate(pay, axis=1), prepend=-np.inf) > 0
    arms, ages = np.nonzero(useful & (lp.budgets > 0)[:, None])
    gains = pay[arms, ages]
    scale = float(gains.max(initial=0) or -gains.min(initial=0)) or 1.0
    program, sets, prices = _program(lp, gains / scale, arms, ages), list[tuple[int, ...]](), None
    first, clock = program.highs.getNumCol(), Clock(_SECONDS)

    def add(chosen: tuple[int, ...]) -> None:
        sets.append(chosen)
        rows = [2 * size + arm for arm in (*chosen, size)]
        program.add_column(0.0, rows, [-1.0] * len(chosen) + [1.0])

    if lp.mixed:
        task = Task(instance_of(lp.problem), lp.horizon, clock=clock)
        start = hull_solution(task, segments_of(task.instance, lp.horizon))
        for chosen in start.sets:
            add(chosen)
        # Its prices are best, but are no vertex, and know nothing of quotas.
        prices = start.prices if sets and start.converged and not (lp.limits or lp.exact) else None
    found = program.solve()
    if lp.mixed and prices is None:
        with linear_oracle(constraint, size) as oracle:
            while program.status == "Optimal" and not clock.expired:
                best = oracle(on_grid(found.duals[2 * size : 3 * size]))
                if (
                    best.ceiling <= found.duals[3 * size] + tolerances.LP_SOLUTION_NOISE
                    or tuple(sorted(best.arms)) in sets
                ):
                    break
                add(tuple(sorted(best.arms)))
                found = program.solve()
    if program.status != "Optimal":
        raise OutOfReachError
    values, duals = np.where(found.x > tolerances.LP_SOLUTION_NOISE, found.x, 0), found.duals * scale
    if lp.exact:
        owed = [-_PENALTY * scale] * (first - len(arms) - size)
        exact = np.array([*lp.pay[arms, ages], *[0] * size, *owed, *[0] * len(sets)], object)
        limits = np.array([*lp.budgets, *[0] * (2 * size), 1, *(limit.most for limit in lp.limits)], object)
        values, duals = exact_vertex(program, exact, limits, clock)
    x = lp.pay * 0
    x[arms, ages] = values[: len(arms)]
    mix = {chosen: weight for chosen, weight in zip(sets, values[first:].tolist(), strict=True) if weight}
    return Solution(x, mix, duals[2 * size : 3 * size] if prices is None else prices, duals[3 * size + 1 :])


def solution_of(lp: Relaxed) -> Solution:
    """In the LP's own kind of number."""
    if lp.problem.quotas or not lp.problem.k:
        return _by_highs(lp)
    corner = vertex(lp.pay, lp.problem.k, lp.number(1), lp.budgets)
    return Solution(corner.x, {}, lp.budgets * 0, np.array([corner.price]))
