"""What "the LP" means, and what a primal and a dual solution show of its optimum.

x[i, τ] ≥ 0 is arm i's plays per round at age τ, and a blocking arm has only the column τ = 1. The LP
maximises Σ pay·x, where Σ_τ τ·x[i, τ] is within each arm's budget, the arms' shares Σ_τ x[i, τ] are a mix of
feasible sets, and each quota's total is kept. One code works in floats, and in Fractions with no rounding.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.model.constraints import AtMost, Matching, Partition
from planning.model.inputs.fields import decimal
from planning.model.problems import Problem, instance_of, stated_payoffs
from planning.proofs.trusted.arms import most_plays
from planning.proofs.trusted.quotas import Counts
from planning.proofs.trusted.rounds import heaviest_set

#: In floats, a primal solution may pass a limit by this share of it.
_SLACK = 1e-9


class Limit(NamedTuple):
    """`sign` times the sum of these arms' shares is at most `most`."""

    arms: NDArray[np.int64]
    sign: int
    most: Any


class Solution(NamedTuple):
    """The primal `x`, with a weight for each set of its `mix`; and dual prices by arm and by limit."""

    x: NDArray[Any]
    mix: dict[tuple[int, ...], Any]
    prices: NDArray[Any]
    multipliers: NDArray[Any]


def _groups(problem: Problem) -> list[tuple[Any, int]] | None:
    """The arms of which at most k are played, where such rows say all and no mix is needed."""
    constraint = problem.constraint
    if type(constraint) is AtMost:
        binds = constraint.k < problem.size or not problem.quotas  # LP_k itself always has its row.
        return [(np.arange(problem.size), min(constraint.k, problem.size))] * binds
    if type(constraint) is Partition:
        return [(arms, k) for arms, k in constraint.groups if k < len(arms)]
    if type(constraint) is not Matching:
        return None
    import networkx

    graph = networkx.MultiGraph([(u, v, arm, {}) for arm, (u, v) in enumerate(constraint.edges) if u != v])
    stars = ([arm for *_, arm in graph.edges(vertex, keys=True)] for vertex in graph)
    return [(star, 1) for star in stars if len(star) > 1] if networkx.is_bipartite(graph) else None


class Relaxed:
    """The LP of a blocking or recharging problem. Its values are totals over a horizon, else per round."""

    def __init__(self, problem: Problem, horizon: int | None, *, exact: bool) -> None:
        self.problem, self.horizon, self.exact = problem, horizon, exact
        self.number: Any = Fraction if exact else float
        self.pay = (
            np.vectorize(decimal, [object])(stated_payoffs(problem))
            if exact
            else instance_of(problem).payoffs
        )
        self.ages = np.arange(1, self.pay.shape[1] + 1)
        self.budgets = self._budgets()
        if not problem.k and problem.constraint.hereditary:
            self.budgets *= [problem.constraint.feasible([arm]) for arm in range(problem.size)]
        groups = _groups(problem)
        self.mixed = groups is None
        self.limits = [Limit(np.array(arms), 1, self.number(k)) for arms, k in groups or ()]
        self._add_quotas()

    def _budgets(self) -> NDArray[Any]:
        problem, horizon, own, one = self.problem, self.horizon, instance_of(self.problem), self.number(1)
        if problem.blocks:
            rounds = np.maximum(horizon - own.min_age + own.start_age, 0) if horizon else 0
            plays = np.asarray(one * -(-rounds // own.min_age) if horizon else one / own.min_age)
            for arm, law in own.laws.items():
                plays[arm] = most_plays(law, 0, horizon, self.exact)
            return np.asarray(plays / (horizon or 1))
        # An arm brings its rest with it. LP_k itself, as in the paper, gives each the longest of any list.
        in_paper = problem.k and problem.rested and not (problem.quotas or own.history)
        rests = np.full(problem.size, len(self.ages)) if in_paper else own.start_age
        return np.asarray(one * (horizon + rests - 1) / horizon if horizon else np.full(problem.size, one))

    def _add_quotas(self) -> None:
        problem, horizon, history = self.problem, self.horizon, self.problem.history
        for quota in problem.quotas:
            arms, lower, upper = np.array(quota.arms), quota.at_least, quota.at_most
            if horizon:
                delays = instance_of(problem).min_age[arms].tolist()
                lower, upper = Counts(problem, history, quota, horizon).in_all(delays)
            rounds = self.number(horizon or quota.window)
            self.limits += [Limit(arms, -1, -lower / rounds)] if lower else []
            self.limits += [] if upper is None else [Limit(arms, 1, upper / rounds)]

    def primal(self, given: Solution) -> Any:
        """Its value, which the optimum is at least; or −∞ if it is not feasible."""
        x, slack, constraint = given.x, 0 if self.exact else _SLACK, self.problem.constraint

        def within(amounts: Any, limits: Any) -> bool:
            return bool(np.all(amounts <= limits + slack * abs(limits)))

        shares = x.sum(axis=1)
        holds = [x.shape == self.pay.shape, within(0, x), within((x * self.ages).sum(axis=1), self.budgets)]
        holds += [within(sign * shares[arms].sum(), most) for arms, sign, most in self.limits]
        if self.mixed:
            offered = shares * 0
            for arms, weight in given.mix.items():
                holds.append(weight >= 0 and constraint.feasible(sorted(set(arms))))
                offered[list(arms)] += weight
            holds += [within(sum(given.mix.values()), 1), within(shares, offered)]
            holds.append(constraint.hereditary or within(offered, shares))
        return (self.pay * x).sum() * (self.horizon or 1) if all(holds) else -math.inf

    def dual(self, given: Solution) -> Any:
        """What the round, the limits and each arm can earn at these prices. The optimum is at most that."""
        paid, total = self.budgets * 0, self.number(0)
        if self.mixed:
            paid, prices = paid + given.prices, list(map(Fraction, given.prices))
            scale = math.lcm(*(price.denominator for price in prices))
            total += Fraction(heaviest_set(self.problem.constraint, [int(p * scale) for p in prices]), scale)
        for (arms, sign, most), price in zip(self.limits, np.maximum(given.multipliers, 0), strict=True):
            paid[arms] += sign * price
            total += price * most
        gains = ((self.pay - paid[:, None]) / self.ages).max(axis=1, initial=0)
        return (total + (self.budgets * gains).sum()) * (self.horizon or 1)
