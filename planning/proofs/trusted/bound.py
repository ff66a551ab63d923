"""The bound that a certificate proves, by Lagrangian decomposition (see docs/mathematics/certificates.md).

A certificate gives prices, and *groups*: a few arms each, which are solved together exactly. They split any
schedule's reward among four kinds of earner, so that the earnings add up to at least that reward:

- each round collects a price from every arm that it plays, and what the groups leave of the set function;
- each quota collects a price from every play that it counts;
- each group gets what the certificate gives it for the plays of its arms, and obeys the quotas that it lists;
- each arm keeps the rest of its payoffs.

Left to themselves they can only do better than in a common schedule. So the sum of their best earnings is a
bound, whatever the prices and the groups are. The optimum itself is proved by one group of all the arms.

A built-in set function is a sum of *parts*, which groups may share (see `functions.py`). Amounts of reward
and fractions are fixed-point integers that are rounded up (see `numbers.py`). A horizon of None means the
long run, in which all earnings are per round.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.problems import Problem, instance_of
from planning.proofs.trusted import tolerances
from planning.proofs.trusted.arms import best_alone
from planning.proofs.trusted.automata import quota_automata
from planning.proofs.trusted.certificate import Certificate, GroupShare, read_certificate, require
from planning.proofs.trusted.functions import FunctionPart, parts_of
from planning.proofs.trusted.graphs import Edges, best_path, cycle_mean_bound, pruned_best_path
from planning.proofs.trusted.numbers import (
    FRACTION_ONE,
    BigInts,
    Grid,
    OutOfReachError,
    big_ints,
    ceil_div,
    ceil_fraction,
)
from planning.proofs.trusted.policies import best_policy
from planning.proofs.trusted.quotas import charges_and_total
from planning.proofs.trusted.rounds import feasible_sets, heaviest_set
from planning.proofs.trusted.states import Earnings, GroupStateSpace

#: The features of a problem whose meaning the checker knows.
CHECKED_FEATURES = CORE | RANDOM | QUOTAS | FACTORS
#: The most entries in a table of payoffs by round, arm and age.
_MAX_TABLE_ENTRIES = 20_000_000


class Hints(Protocol):
    """Values for a group's states in the long run. They may come from a solver: bad ones raise the bound."""

    def for_graph(self, edges: Edges) -> Any:
        """A value for each state of this graph, under fixed delays."""

    def for_policy(self, arms: list[int]) -> Any:
        """A value for each state of these arms under random delays, with an axis for each arm."""


class _Decomposition:
    """A certificate's split of the reward, with a method for the best earnings of each kind of earner."""

    def __init__(self, problem: Problem, horizon: int | None, certificate: Certificate, hints: Hints) -> None:
        self.problem = problem
        self.horizon = horizon
        self.certificate = certificate
        self.hints = hints
        self.grid = Grid(certificate.claimed_bound)
        self.pay = problem.curves().pay
        self.factors = problem.factors
        self.prices = self.grid.round_up(certificate.prices)
        self.parts = parts_of(problem.function, self.grid)
        #: What a play pays to its quotas, by arm and round. One row or column may stand for all.
        self.charges = np.zeros((1, 1), object)
        #: The most that the quotas can collect.
        self.quota_total = 0
        if certificate.quota_prices:
            self.charges, self.quota_total = charges_and_total(
                problem, horizon, certificate.quota_prices, self.grid
            )
        groups_taking_all = sum(group.parts is None for group in certificate.groups)
        #: The fraction of the set function that is left by the groups that take the whole of it.
        self.function_left = FRACTION_ONE - FRACTION_ONE * groups_taking_all
        #: For each part of the set function, the fraction that no group takes.
        self.parts_left = [
            self.function_left - sum(self._fraction_taken(group, part) for group in certificate.groups)
            for part in self.parts or ()
        ]
        require(
            min([self.function_left, *self.parts_left]) >= 0,
            "groups that take no more than the set function has",
        )

    @staticmethod
    def _fraction_taken(group: GroupShare, part: FunctionPart) -> int:
        return group.parts.get(part.name, 0) if group.parts else 0

    def _set_values(self, group: GroupShare, sets: list[list[int]]) -> BigInts:
        """What the group takes of the set function, for each of these sets of arms."""
        function = self.problem.function
        if group.parts is None and function:
            return self.grid.round_up([function.value(arms) for arms in sets])
        fractions = [(part, self._fraction_taken(group, part)) for part in self.parts or ()]
        taken = [(part, fraction) for part, fraction in fractions if fraction]
        return big_ints(
            sum(ceil_fraction(part.value(arms), fraction) for part, fraction in taken) for arms in sets
        )

    def _payoffs(self, arms: list[int], by_round: bool) -> BigInts:
        """These arms' payoffs, by arm and age.

        If the problem has factors, which multiply an arm's payoff in each round, the table has a first axis
        for the rounds where `by_round` is true. Otherwise it holds the greatest payoff of any round.
        """
        pay = self.grid.round_up(self.pay[arms])
        horizon = self.horizon or 1
        if not self.factors:
            return pay
        if by_round and pay.size * horizon > _MAX_TABLE_ENTRIES:
            raise OutOfReachError
        factor_lists = [self.factors.get(self.problem.names[arm], [1.0]) for arm in arms]
        if by_round:
            columns = horizon
            table = [[factors[t % len(factors)] for t in range(horizon)] for factors in factor_lists]
        else:  # A gain is greatest at the greatest factor, and a loss is least at the least.
            columns = 2
            table = [[min(factors), max(factors)] for factors in factor_lists]
        ratios = np.array([[float(factor).as_integer_ratio() for factor in row] for row in table], object)
        # Both are columns × arms × 1, so that they broadcast over the ages.
        numerators, denominators = ratios.reshape(len(arms), columns, 2).T[..., None]
        scaled: BigInts = ceil_div(pay * numerators, denominators)
        return scaled if by_round else scaled.max(axis=0)

    def _pay_and_prices(
        self, arms: list[int], fractions: BigInts, shares: BigInts, by_round: bool
    ) -> tuple[BigInts, BigInts]:
        """What an earner gets for a play of these arms, and what it pays to the round and the quotas.

        It gets its fraction of the payoff plus its share, and pays that fraction of the prices, rounded down.
        """
        round_prices = self.prices if len(self.prices) == 1 else self.prices[arms]
        quota_charges = self.charges if len(self.charges) == 1 else self.charges[arms]
        prices = round_prices + quota_charges
        pay = ceil_fraction(self._payoffs(arms, by_round), fractions[:, None]) + shares[:, None]
        if np.all(fractions == FRACTION_ONE):
            return pay, prices
        return pay, -ceil_fraction(-prices, fractions[:, None])

    def _round_earnings(self, t: int) -> int:
        """The most that one round can collect at column t of the prices."""
        problem = self.problem
        levels = self.certificate.levels
        prices = self.prices[:, t]
        collects_function = problem.function and self.function_left
        # `problem.k` is None unless the whole constraint is a limit of k arms per round.
        if len(prices) == 1 and problem.k and not collects_function:
            return int(problem.k * max(0, prices[0]))
        weights = list(np.broadcast_to(prices, problem.size))
        if problem.function and self.function_left and (levels is None or self.parts is None):
            # There is no linear bound on the set function, so try every feasible set.
            require(
                all(left == FRACTION_ONE for left in self.parts_left),
                "levels for the parts that its groups share",
            )
            sets = feasible_sets(problem.constraint, range(problem.size))
            values = self.grid.round_up([problem.function.value(arms) for arms in sets])
            totals = (
                value + sum(weights[arm] for arm in arms) for value, arms in zip(values, sets, strict=True)
            )
            return int(max(totals))
        # Replace each part by a linear function above it: its level, plus a slope for each arm played.
        constant = 0
        for part, left in zip(self.parts or (), self.parts_left, strict=True):
            level = self.grid.round_up(levels[part.name][t]).item() if levels and part.name in levels else 0
            constant += int(ceil_fraction(level, left))
            for arm, slope in part.slopes(level).items():
                weights[arm] += ceil_fraction(slope, left)
        return constant + heaviest_set(problem.constraint, weights)

    def rounds_earnings(self) -> int:
        """The most that all rounds can collect. The prices have a column for each round, or one for all."""
        columns: int = self.prices.shape[1]
        rounds_per_column = (self.horizon or 1) // columns
        return sum(map(self._round_earnings, range(columns))) * rounds_per_column

    def group_earnings(self, group: GroupShare, effort: float) -> int:
        """The most that this group can earn, from the states of its arms."""
        problem, horizon, grid = self.problem, self.horizon, self.grid
        sets = feasible_sets(problem.constraint, group.arms)
        set_values = self._set_values(group, [[group.arms[j] for j in chosen] for chosen in sets])
        shares = grid.round_up(group.shares)
        pay, prices = self._pay_and_prices(group.arms, group.fractions, shares, by_round=True)
        earnings = Earnings(group.arms, sets, pay, prices, set_values)
        if problem.random:
            return best_policy(problem, horizon, earnings, grid, self.hints.for_policy)
        space = GroupStateSpace(
            problem, horizon, earnings, list(quota_automata(problem, horizon, group.arms, group.quotas))
        )
        if horizon is None:
            return cycle_mean_bound(space, self.hints.for_graph, effort)
        if group.pruning is None:
            return best_path(space, horizon)
        arm_prices, quota_prices, target = group.pruning
        margin = tolerances.PRUNED_SEARCH_TIE_MARGIN * abs(self.certificate.claimed_bound)
        raised_target = grid.round_up(target + margin).item()
        by_arm = space.in_units(grid.round_up(arm_prices))
        by_quota = space.in_units(grid.round_up(quota_prices))
        return pruned_best_path(space, horizon, by_arm, by_quota, raised_target, effort)

    def arms_earnings(self) -> int:
        """The most that all arms can earn, each alone, from what the groups leave them."""
        problem, certificate = self.problem, self.certificate
        fractions = np.full(problem.size, FRACTION_ONE, object)
        shares = np.zeros(problem.size, object)
        for group in certificate.groups:
            fractions[group.arms] -= group.fractions
            shares[group.arms] -= self.grid.round_up(group.shares)
            if problem.function:
                # By submodularity, an outside arm adds at most its value alone to what the group takes.
                outside = sorted(set(range(problem.size)) - set(group.arms))
                shares[outside] += self._set_values(group, [[arm] for arm in outside])
        require(fractions.min() >= 0, "groups that take no more of an arm's payoff than it has")

        # An arm earns nothing if it never pays more than its price, or can never be played. Factors may lift
        # any arm above its price, and so may a positive share or a negative charge.
        above_price = self.pay.max(axis=1) > certificate.prices.min(axis=1)
        may_earn = above_price | (shares > 0) | bool(self.factors) | np.any(self.charges < 0, axis=1)
        arms = np.flatnonzero(may_earn).tolist()
        if problem.constraint.hereditary:
            arms = [arm for arm in arms if problem.constraint.feasible([arm])]
        # A quota's price with an `end` is for one window, so its charges vary by round.
        by_round = certificate.by_round or any(price.end for price in certificate.quota_prices)
        pay, prices = self._pay_and_prices(arms, fractions[arms], shares[arms], by_round)
        return best_alone(problem, self.horizon, arms, pay, prices, by_round)


def proved_bound(
    problem: Problem, horizon: int | None, given: Mapping[str, Any], hints: Hints, effort: float = 1
) -> Fraction:
    """The bound that the certificate `given` proves, whatever bound it claims.

    Raises CertificateError if it is malformed, and OutOfReachError if it is too large to follow. `effort`
    scales the work after which a search of a group's states is given up.
    """
    if not instance_of(problem).features <= CHECKED_FEATURES:
        raise OutOfReachError
    certificate = read_certificate(problem, horizon, given)
    split = _Decomposition(problem, None if certificate.long_run else horizon, certificate, hints)
    total = split.rounds_earnings() + split.quota_total + split.arms_earnings()
    total += sum(split.group_earnings(group, effort) for group in certificate.groups)
    if certificate.long_run and horizon:
        # Idle rounds, until every arm has recovered, close any schedule into a cycle. Only an arm's first
        # play can then earn less than it did: the arm's last payoff, in place of at most its greatest.
        curves = problem.curves()
        unrested_pay = curves.pay[curves.start_age < curves.max_age]
        losses = split.grid.round_up(unrested_pay.max(axis=1)) + split.grid.round_up(-unrested_pay[:, -1])
        cycle_length = horizon + int(curves.max_age.max()) - 1
        total = total * cycle_length + int(losses.sum())
    return total * split.grid.unit
