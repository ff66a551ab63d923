"""One split of the rewards among overlapping groups of arms: the bound that it gives, and its certificate.

This is a Lagrangian decomposition. A *group* is a few competing arms that are solved together exactly, and a
*part* is one term in the sum that makes up a set function. A split gives each group its *weights*: a payment
for each play of its arms, a fraction of each arm's earnings, and a fraction of each part's value. An arm
makes those payments and keeps the rest of its earnings. It also pays a *price* to its round for each play,
and a *charge* to its quotas. Whatever the split, no schedule earns more per round than the sum of

- each group's best weighted total, which the caller computes;
- each arm's *surplus*, which is the most that it can keep when it is scheduled alone;
- the *revenue*, which is the most that a round and the quotas can collect; and
- the fraction of each part that no group takes, bounded by a *tangent*: value ≤ level + slopes · plays.

The prices are either fixed beforehand for each arm and round, or else chosen with the split, one for each
arm. See "Local groups" in `docs/mathematics/certificates.md`.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from planning.engine.bounds.overlap.group import Amounts, Group
from planning.engine.bounds.overlap.shared_data import SharedData
from planning.exact.states.values import backward_pass_cost, prices_of_arms, surplus_and_plays
from planning.model.certificate import Certificate, GroupShare
from planning.model.solver_protocol import Task
from planning.relaxation.linear import best_sets_total
from planning.relaxation.quotas import constant_charges, no_charges
from planning.relaxation.rate_caps import segments_of
from relaxations.hull import round_to_grid
from relaxations.segments import Segments


class SplitInputs(NamedTuple):
    """What every split of one task needs. `split_inputs_for` computes it once."""

    task: Task
    shared: SharedData
    #: Each arm's earnings as a concave, piecewise linear function of its plays per round.
    segments: Segments
    #: Under fixed prices, each arm's surplus per round if it keeps all its earnings. Otherwise None.
    arm_surpluses: Floats | None = None
    #: Under fixed prices, the revenue per round.
    revenue: float = 0.0


def split_inputs_for(task: Task, shared: SharedData) -> SplitInputs:
    instance = task.instance
    segments = segments_of(instance, task.horizon)
    full_prices = shared.full_prices
    if shared.fixed_prices is None or full_prices is None:
        return SplitInputs(task, shared, segments)

    horizon = task.horizon or 0
    curves = instance.curves()
    surpluses = np.zeros(instance.size)
    for arm in range(instance.size):
        arms = np.array([arm])
        surpluses[arm], _ = surplus_and_plays(curves.take(arms), prices_of_arms(full_prices, arms), horizon)
    prices_by_round = np.broadcast_to(shared.fixed_prices, (instance.size, horizon)).T
    revenue = best_sets_total(instance, prices_by_round) + shared.quota_charges.total
    task.clock.count(backward_pass_cost(curves, horizon) + horizon * instance.size * instance.constraint.cost)
    return SplitInputs(task, shared, segments, surpluses / horizon, revenue / horizon)


def _scale_to_at_most_one(totals: Floats) -> Floats:
    """Return the factors that bring each total down to just under 1. A smaller total has the factor 1."""
    return tolerances.GREATEST_FRACTION_SUM / np.maximum(totals, tolerances.GREATEST_FRACTION_SUM)


class Split:
    """A split of the rewards, made from the duals of the master LP.

    `weights` has an entry for each of the `groups`, `prices` for each arm, `levels` for each part's tangent,
    and `quota_multipliers` for each quota. Under fixed prices, the `prices` and the multipliers are 0.
    """

    def __init__(
        self,
        inputs: SplitInputs,
        groups: list[Group],
        weights: list[Amounts],
        prices: Floats,
        levels: Floats,
        quota_multipliers: Floats,
    ) -> None:
        self._inputs = inputs
        self.groups = groups
        self._levels = levels
        self._prices = round_to_grid(prices)  # They are rounded so that their sums are exact.
        if quota_multipliers.any():
            self._quota_charges = constant_charges(inputs.task, quota_multipliers)
        else:
            self._quota_charges = no_charges(inputs.task.instance)
        #: What a play of each arm pays to its round and its quotas.
        self.full_prices = self._prices + self._quota_charges.per_play

        # All the groups' entries are joined end to end. The empty arrays cover the case of no groups.
        no_indices, no_weights = np.zeros(0, int), np.zeros(0)
        arms = np.concatenate([no_indices, *(group.arms for group in groups)])
        parts = np.concatenate([no_indices, *(group.parts for group in groups)])
        play_weights = np.concatenate([no_weights, *(weight.plays for weight in weights)])
        earning_weights = np.concatenate([no_weights, *(weight.earnings for weight in weights)])
        part_weights = np.concatenate([no_weights, *(weight.parts for weight in weights)])

        # Inexact duals may hand out more than the whole of an arm's earnings or of a part. Scale those down.
        scores = inputs.shared.parts.scores  # Arms × parts: what each arm alone is worth to each part.
        arm_count, part_count = scores.shape
        taken_from_arm = totals_by(arms, earning_weights, arm_count)
        taken_from_part = totals_by(parts, part_weights, part_count)
        arm_scale = _scale_to_at_most_one(taken_from_arm)
        part_scale = _scale_to_at_most_one(taken_from_part)
        self.weights = [
            Amounts(
                weight.plays, weight.earnings * arm_scale[group.arms], weight.parts * part_scale[group.parts]
            )
            for group, weight in zip(groups, weights, strict=True)
        ]
        #: The fraction of each arm's earnings that no group takes.
        self._earnings_kept = 1 - taken_from_arm * arm_scale
        #: The fraction of each part that no group takes.
        self._parts_kept = 1 - taken_from_part * part_scale
        #: What the tangents of those fractions pay each arm for a play.
        self._tangent_credits = np.einsum("ap,p->a", inputs.shared.parts.slopes(levels), self._parts_kept)

        #: What a play costs each arm in all, net of what it is paid.
        self._play_costs = self.full_prices - self._tangent_credits + totals_by(arms, play_weights, arm_count)
        if part_count:
            # An arm outside a group is paid its full score for the group's fractions of the parts.
            for group, weight in zip(groups, self.weights, strict=True):
                outside_credits = np.einsum("ap,p->a", scores[:, group.parts], weight.parts)
                outside_credits[group.arms] = 0
                self._play_costs -= outside_credits
        #: The size of the terms that cancel in the bound, which sets the margin for rounding error.
        self._magnitude = float(
            np.abs(play_weights).sum() + np.abs(self._prices).sum() + self._tangent_credits.sum()
        )

    def value_outside_groups(self) -> float:
        """Return the bound per round, less the groups' terms."""
        inputs = self._inputs
        if inputs.arm_surpluses is not None:
            return float(inputs.revenue + np.sum(self._earnings_kept * inputs.arm_surpluses))
        segments = inputs.segments
        kept_segments = segments._replace(slopes=segments.slopes * self._earnings_kept[segments.arms])
        return (
            best_sets_total(inputs.task.instance, [self._prices])
            + float(np.sum(self._parts_kept * self._levels))
            + kept_segments.surplus(self._play_costs)
            + self._quota_charges.total / (inputs.task.horizon or 1)
            + tolerances.GROUP_SPLIT_MARGIN * self._magnitude
        )

    def certificate(self, bound: float) -> Certificate:
        """Return the split in the form that the checker reads, as a proof of this bound."""
        shared = self._inputs.shared
        part_names = shared.parts.names
        net_prices = self._prices - self._tangent_credits
        net_full_prices = net_prices + self._quota_charges.per_play
        groups = []
        for group, weight in zip(self.groups, self.weights, strict=True):
            part_fractions = {
                part_names[part]: fraction
                for part, fraction in zip(group.parts, weight.parts.tolist(), strict=True)
                if fraction
            }
            # In a certificate, a group takes its fraction of the payoff less the price. Here it takes that
            # fraction of the whole payoff, so the difference is added to its payment for a play.
            per_play = weight.plays + weight.earnings * net_full_prices[group.arms]
            groups.append(
                GroupShare(group.arms, weight.earnings, per_play, part_fractions, quotas=group.quotas)
            )

        levels = dict(zip(part_names, self._levels.tolist(), strict=True)) if part_names else None
        if shared.fixed_prices is None:
            quota_prices = self._quota_charges.multipliers
            return Certificate(bound, net_prices, levels=levels, groups=groups, quotas=quota_prices)
        quota_prices = shared.quota_charges.multipliers
        if self._inputs.task.instance.k:  # Under a plain limit of k arms, all arms have the same prices.
            return Certificate.by_slot(bound, shared.fixed_prices[0], groups=groups, quotas=quota_prices)
        return Certificate(bound, shared.fixed_prices, levels=levels, groups=groups, quotas=quota_prices)
