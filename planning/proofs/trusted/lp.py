"""What "the LP" of a problem means, and what a primal and a dual solution show of its optimum.

An arm's *age* is the number of rounds since its last play. The variable x[i, τ] ≥ 0 is arm i's plays per
round at age τ, and a blocking arm has only the column τ = 1. Its *rate* is Σ_τ x[i, τ]. The LP maximises
Σ pay·x under three kinds of row:

- Σ_τ τ·x[i, τ] is within the arm's *budget*: for a blocking arm the most plays per round that its delay
  allows, and for a recharging arm the rounds in which it can rest, per round of the horizon;
- the rates are those of a *mix*, which is a convex combination of feasible sets;
- each quota's total is within its limits.

With k arms per round and recharging arms this is LP_k (docs/mathematics/lp-k.md). The same code works in
floats and, with no rounding, in Fractions.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.model.constraints import AtMost, Matching, Partition
from planning.model.inputs.fields import decimal
from planning.model.problems import Problem, instance_of, stated_payoffs
from planning.proofs.trusted import tolerances
from planning.proofs.trusted.arms import most_plays
from planning.proofs.trusted.numbers import ceil_div
from planning.proofs.trusted.quotas import QuotaCounts
from planning.proofs.trusted.rounds import heaviest_set


class Limit(NamedTuple):
    """A row of the LP: `sign` times the sum of these arms' rates is at most `upper`."""

    arms: NDArray[np.int64]
    sign: int
    upper: Any


class Solution(NamedTuple):
    """A primal and a dual solution, which are yet to be tested."""

    x: NDArray[Any]
    #: The weight of each set of arms in the mix.
    mix: dict[tuple[int, ...], Any]
    #: For each arm, the dual of the row that ties its rate to the mix.
    prices: NDArray[Any]
    #: The dual of each `Limit`.
    multipliers: NDArray[Any]


def _cardinality_rows(problem: Problem) -> list[tuple[Any, int]] | None:
    """Rows (arms, k) that say "at most k of these arms", if they describe the feasible sets' convex hull.

    Returns None if the constraint has no such rows, and so needs a mix.
    """
    constraint = problem.constraint
    if type(constraint) is AtMost:
        # Without quotas the row is kept even if it cannot bind, since LP_k always has it.
        if constraint.k < problem.size or not problem.quotas:
            return [(np.arange(problem.size), min(constraint.k, problem.size))]
        return []
    if type(constraint) is Partition:
        return [(arms, k) for arms, k in constraint.groups if k < len(arms)]
    if type(constraint) is not Matching:
        return None
    import networkx

    # The matchings of a bipartite graph need only a row for the edges at each vertex.
    graph = networkx.MultiGraph([(u, v, arm, {}) for arm, (u, v) in enumerate(constraint.edges) if u != v])
    stars = ([arm for *_, arm in graph.edges(vertex, keys=True)] for vertex in graph)
    return [(star, 1) for star in stars if len(star) > 1] if networkx.is_bipartite(graph) else None


class ProblemLp:
    """The LP of a blocking or recharging problem. Its values are totals over a horizon, else per round."""

    def __init__(self, problem: Problem, horizon: int | None, *, exact: bool) -> None:
        self.problem = problem
        self.horizon = horizon
        self.exact = exact
        self.number_type: Any = Fraction if exact else float
        self.pay = (
            np.vectorize(decimal, [object])(stated_payoffs(problem))
            if exact
            else instance_of(problem).payoffs
        )
        self.ages = np.arange(1, self.pay.shape[1] + 1)
        self.budgets = self._budgets()
        if not problem.k and problem.constraint.hereditary:
            # An arm that is not feasible alone can never be played, so its budget is 0.
            self.budgets *= [problem.constraint.feasible([arm]) for arm in range(problem.size)]
        rows = _cardinality_rows(problem)
        self.needs_mix = rows is None
        self.limits = [Limit(np.array(arms), 1, self.number_type(k)) for arms, k in rows or ()]
        self._add_quota_limits()

    def _budgets(self) -> NDArray[Any]:
        problem, horizon = self.problem, self.horizon
        instance = instance_of(problem)
        one = self.number_type(1)  # A product with it converts integers to the LP's type of number.
        if problem.blocks:
            if horizon:
                free_rounds = np.maximum(horizon - instance.min_age + instance.start_age, 0)
                plays = np.asarray(one * ceil_div(free_rounds, instance.min_age))
            else:
                plays = np.asarray(one / instance.min_age)
            for arm, law in instance.laws.items():
                plays[arm] = most_plays(law, 0, horizon, self.exact)
            return np.asarray(plays / (horizon or 1))
        if not horizon:
            return np.full(problem.size, one)
        # An arm's first play also uses the rounds that it rested before round 1. LP_k, as its paper states
        # it, lets every arm start at the length of the longest payoff list.
        as_in_paper = problem.k and problem.rested and not (problem.quotas or instance.history)
        start_ages = np.full(problem.size, len(self.ages)) if as_in_paper else instance.start_age
        return np.asarray(one * (horizon + start_ages - 1) / horizon)

    def _add_quota_limits(self) -> None:
        problem, horizon = self.problem, self.horizon
        history = problem.history
        for quota in problem.quotas:
            arms = np.array(quota.arms)
            lower, upper = quota.at_least, quota.at_most
            if horizon:
                delays = instance_of(problem).min_age[arms].tolist()
                lower, upper = QuotaCounts(problem, history, quota, horizon).total_limits(delays)
            rounds = self.number_type(horizon or quota.window)
            if lower:
                self.limits.append(Limit(arms, -1, -lower / rounds))
            if upper is not None:
                self.limits.append(Limit(arms, 1, upper / rounds))

    def primal_value(self, solution: Solution) -> Any:
        """The primal solution's value, which is a lower bound on the optimum; or −∞ if it is not feasible."""
        x = solution.x
        constraint = self.problem.constraint
        tolerance = 0 if self.exact else tolerances.PRIMAL_FEASIBILITY

        def at_most(amounts: Any, limits: Any) -> bool:
            return bool(np.all(amounts <= limits + tolerance * abs(limits)))

        rates = x.sum(axis=1)
        tests = [x.shape == self.pay.shape, at_most(0, x), at_most((x * self.ages).sum(axis=1), self.budgets)]
        tests += [at_most(sign * rates[arms].sum(), upper) for arms, sign, upper in self.limits]
        if self.needs_mix:
            mix_rates = rates * 0  # These are zeros of the same type of number.
            for arms, weight in solution.mix.items():
                tests.append(weight >= 0 and constraint.feasible(sorted(set(arms))))
                mix_rates[list(arms)] += weight
            tests += [at_most(sum(solution.mix.values()), 1), at_most(rates, mix_rates)]
            if not constraint.hereditary:  # No arm can be dropped from a set, so the rates must be equal.
                tests.append(at_most(mix_rates, rates))
        if not all(tests):
            return -math.inf
        return (self.pay * x).sum() * (self.horizon or 1)

    def dual_value(self, solution: Solution) -> Any:
        """The Lagrangian upper bound: what the round, the limits and each arm can earn at the dual prices."""
        price_per_play = self.budgets * 0  # These are zeros of the LP's type of number.
        total = self.number_type(0)
        if self.needs_mix:
            price_per_play = price_per_play + solution.prices
            prices = list(map(Fraction, solution.prices))
            scale = math.lcm(*(price.denominator for price in prices))
            integer_prices = [int(price * scale) for price in prices]
            total += Fraction(heaviest_set(self.problem.constraint, integer_prices), scale)
        multipliers = np.maximum(solution.multipliers, 0)
        for (arms, sign, upper), multiplier in zip(self.limits, multipliers, strict=True):
            price_per_play[arms] += sign * multiplier
            total += multiplier * upper
        gain_per_budget = ((self.pay - price_per_play[:, None]) / self.ages).max(axis=1, initial=0)
        return (total + (self.budgets * gain_per_budget).sum()) * (self.horizon or 1)
