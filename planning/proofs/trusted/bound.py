"""The bound that a certificate proves.

Any schedule's reward is split among four kinds of earner, so that their earnings add up to at least it:

- each round collects a price from every arm that it plays, and what the groups leave of the set function;
- each quota collects a price from every play that it counts;
- each group gets what the certificate gives it for the plays of its arms, and keeps the quotas that it lists;
- each arm keeps the rest of its payoffs.

Left to themselves they can only do better than in a common schedule. So the sum of their best earnings is a
bound, whatever the prices and the groups are. The optimum itself is proved by one group of all the arms.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.problems import Problem, instance_of
from planning.proofs.trusted.arms import best_alone
from planning.proofs.trusted.certificate import Certificate, GroupShare, read_certificate, require
from planning.proofs.trusted.functions import Summand, parts_of
from planning.proofs.trusted.graphs import Edges, best_cycle, best_path, best_path_over
from planning.proofs.trusted.memories import memories
from planning.proofs.trusted.numbers import ONE, Grid, OutOfReachError, Wholes, divided, portion, wholes
from planning.proofs.trusted.policies import best_policy
from planning.proofs.trusted.quotas import charges_and_total
from planning.proofs.trusted.rounds import feasible_sets, heaviest_set
from planning.proofs.trusted.states import Earnings, Game

#: A pruned search aims this share of the claim higher, so as not to follow all the ties that rounding makes.
_TIES = 1e-10
#: The features whose meaning the checker knows.
CHECKED = CORE | RANDOM | QUOTAS | FACTORS
_MOST_CELLS = 20_000_000


class Hints(Protocol):
    """Values for states, which may come from a solver. Bad ones can only raise the bound."""

    def for_graph(self, edges: Edges) -> Any: ...

    def for_policy(self, arms: list[int]) -> Any: ...


class _Proof:
    def __init__(self, problem: Problem, horizon: int | None, certificate: Certificate, hints: Hints) -> None:
        self.problem, self.horizon, self.certificate, self.hints = problem, horizon, certificate, hints
        self.grid, self.pay, self.factors = Grid(certificate.claimed), problem.curves().pay, problem.factors
        self.prices, self.parts = self.grid.up(certificate.prices), parts_of(problem.function, self.grid)
        #: What a play pays to its quotas, and what they collect.
        self.charges, self.quota_total = np.zeros((1, 1), object), 0
        if quotas := certificate.quotas:
            self.charges, self.quota_total = charges_and_total(problem, horizon, quotas, self.grid)
        #: The fraction of the whole function, and of each of its parts, that no group takes.
        self.whole_left = ONE - ONE * sum(group.parts is None for group in certificate.groups)
        self.left = [
            self.whole_left - sum(self._taken(g, part) for g in certificate.groups)
            for part in self.parts or ()
        ]
        require(min([self.whole_left, *self.left]) >= 0, "groups that take no more than the set function has")

    @staticmethod
    def _taken(group: GroupShare, part: Summand) -> int:
        return group.parts.get(part.name, 0) if group.parts else 0

    def _values(self, group: GroupShare, sets: list[list[int]]) -> Wholes:
        """What the group takes of the set function, for each of these sets."""
        if group.parts is None and (function := self.problem.function):
            return self.grid.up([function.value(arms) for arms in sets])
        taken = [(part, fraction) for part in self.parts or () if (fraction := self._taken(group, part))]
        return wholes(sum(portion(part.value(arms), fraction) for part, fraction in taken) for arms in sets)

    def _payoffs(self, arms: list[int], timed: bool) -> Wholes:
        """By arm and age. Under factors: by round too if they are `timed`, and else the most in any round."""
        pay, horizon = self.grid.up(self.pay[arms]), self.horizon or 1
        if not self.factors:
            return pay
        if timed and pay.size * horizon > _MOST_CELLS:
            raise OutOfReachError
        lists = [self.factors.get(self.problem.names[arm], [1.0]) for arm in arms]
        lists = [
            [own[t % len(own)] for t in range(horizon)] if timed else [min(own), max(own)] for own in lists
        ]
        ratios = np.array([[float(factor).as_integer_ratio() for factor in own] for own in lists], object)
        above, below = ratios.reshape(len(arms), horizon if timed else 2, 2).T[..., None]
        scaled: Wholes = divided(pay * above, below)
        return scaled if timed else scaled.max(axis=0)

    def _portion(
        self, arms: list[int], fractions: Wholes, shares: Wholes, timed: bool
    ) -> tuple[Wholes, Wholes]:
        """So much of these arms' payoffs by age, plus the shares; and as much of their prices by round."""
        prices = np.add(*(own if len(own) == 1 else own[arms] for own in (self.prices, self.charges)))
        pay = portion(self._payoffs(arms, timed), fractions[:, None]) + shares[:, None]
        return pay, prices if np.all(fractions == ONE) else -portion(-prices, fractions[:, None])

    def _one_round(self, t: int) -> int:
        problem, levels, prices = self.problem, self.certificate.levels, self.prices[:, t]
        if len(prices) == 1 and problem.k and not (problem.function and self.whole_left):
            return int(problem.k * max(0, prices[0]))
        weights, constant = list(np.broadcast_to(prices, problem.size)), 0
        if problem.function and self.whole_left and (levels is None or self.parts is None):
            require(all(left == ONE for left in self.left), "levels for the parts that its groups share")
            sets = feasible_sets(problem.constraint, range(problem.size))
            values = self.grid.up([problem.function.value(arms) for arms in sets])
            return int(
                max(
                    value + sum(weights[arm] for arm in arms)
                    for value, arms in zip(values, sets, strict=True)
                )
            )
        for part, left in zip(self.parts or (), self.left, strict=True):
            level = self.grid.up(levels[part.name][t]).item() if levels and part.name in levels else 0
            constant += int(portion(level, left))
            for arm, slope in part.slopes(level).items():
                weights[arm] += portion(slope, left)
        return constant + heaviest_set(problem.constraint, weights)

    def rounds(self) -> int:
        columns: int = self.prices.shape[1]
        return sum(map(self._one_round, range(columns))) * ((self.horizon or 1) // columns)

    def group(self, group: GroupShare, patience: float) -> int:
        problem, horizon, grid = self.problem, self.horizon, self.grid
        sets = feasible_sets(problem.constraint, group.arms)
        own = self._values(group, [[group.arms[j] for j in chosen] for chosen in sets])
        earnings = Earnings(
            group.arms, sets, *self._portion(group.arms, group.fractions, grid.up(group.shares), True), own
        )
        if problem.random:
            return best_policy(problem, horizon, earnings, grid, self.hints.for_policy)
        game = Game(problem, horizon, earnings, list(memories(problem, horizon, group.arms, group.quotas)))
        if horizon is None:
            return best_cycle(game, self.hints.for_graph, patience)
        if group.pruning is None:
            return best_path(game, horizon)
        *prices, target = group.pruning
        aim = grid.up(target + _TIES * abs(self.certificate.claimed)).item()
        by_arm, by_quota = (game.coarse(grid.up(own)) for own in prices)
        return best_path_over(game, horizon, by_arm, by_quota, aim, patience)

    def arms(self) -> int:
        problem, constraint = self.problem, self.problem.constraint
        fractions, shares = np.full(problem.size, ONE, object), np.zeros(problem.size, object)
        for group in self.certificate.groups:
            fractions[group.arms] -= group.fractions
            shares[group.arms] -= self.grid.up(group.shares)
            if (
                problem.function
            ):  # An arm outside the group adds at most its own value to what the group takes.
                outside = sorted(set(range(problem.size)) - set(group.arms))
                shares[outside] += self._values(group, [[arm] for arm in outside])
        require(fractions.min() >= 0, "groups that take no more of an arm's payoff than it has")
        # An arm earns nothing if it never pays more than its price, or can never be played.
        hopeful = (
            (self.pay.max(axis=1) > self.certificate.prices.min(axis=1)) | (shares > 0) | bool(self.factors)
        )
        arms = np.flatnonzero(hopeful | np.any(self.charges < 0, axis=1)).tolist()
        arms = [arm for arm in arms if not constraint.hereditary or constraint.feasible([arm])]
        timed = self.certificate.timed or any(price.end for price in self.certificate.quotas)
        pay, prices = self._portion(arms, fractions[arms], shares[arms], timed)
        return best_alone(problem, self.horizon, arms, pay, prices, timed)


def proved_bound(
    problem: Problem, horizon: int | None, given: Mapping[str, Any], hints: Hints, patience: float = 1
) -> Fraction:
    """Whatever the certificate claims. Raises CertificateError if it is malformed, or OutOfReachError.

    A search of a group's states is given up after this share of the usual work.
    """
    if not instance_of(problem).features <= CHECKED:
        raise OutOfReachError
    certificate = read_certificate(problem, horizon, given)
    proof = _Proof(problem, None if certificate.long_run else horizon, certificate, hints)
    total = proof.rounds() + proof.quota_total + proof.arms()
    total += sum(proof.group(group, patience) for group in certificate.groups)
    if certificate.long_run and horizon:
        # Idle rounds close a schedule into a cycle. Only an arm's first play can then earn less than it did.
        curves = problem.curves()
        early = curves.pay[curves.start_age < curves.max_age]
        losses = proof.grid.up(early.max(axis=1)) + proof.grid.up(-early[:, -1])
        total = total * (horizon + int(curves.max_age.max()) - 1) + int(losses.sum())
    return total * proof.grid.unit
