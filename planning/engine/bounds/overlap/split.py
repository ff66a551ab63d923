"""One split of the rewards: the bound that it gives, and its certificate."""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, totals_by
from planning.engine.bounds.overlap.group import Amounts, Group
from planning.engine.bounds.overlap.shared_data import Setting
from planning.exact.states.values import backward_pass_cost, prices_of_arms, surplus_and_plays
from planning.model.certificate import Certificate, GroupShare
from planning.model.solver_protocol import Task
from planning.relaxation.linear import best_sets_total
from planning.relaxation.quotas import constant_charges, no_charges
from planning.relaxation.rate_caps import segments_of
from relaxations.hull import on_grid


class Outside:
    """What the rounds and the arms earn outside the groups, per round."""

    def __init__(self, task: Task, setting: Setting) -> None:
        self.task, self.setting, instance = task, setting, task.instance
        self.segments, self.alone = segments_of(instance, task.horizon), None
        if (timed := setting.timed) is not None and (paid := setting.paid) is not None:
            horizon, curves = task.horizon or 0, instance.curves()
            each = (np.array([arm]) for arm in range(instance.size))
            self.alone = np.array(
                [surplus_and_plays(curves.take(a), prices_of_arms(paid, a), horizon)[0] for a in each]
            )
            self.alone /= horizon
            rounds = np.broadcast_to(timed, (instance.size, horizon)).T
            self.timed_total = (best_sets_total(instance, rounds) + setting.charges.total) / horizon
            task.clock.count(
                backward_pass_cost(curves, horizon) + horizon * instance.size * instance.constraint.cost
            )


class Split:
    """`weights` go to the groups. The other numbers are for the constraint, the tangents and the quotas."""

    def __init__(
        self,
        outside: Outside,
        groups: list[Group],
        weights: list[Amounts],
        prices: Floats,
        levels: Floats,
        multipliers: Floats,
    ) -> None:
        self._outside, self.groups, self._levels, self.prices = outside, groups, levels, on_grid(prices)
        task, scores = outside.task, outside.setting.parts.scores
        self._quotas = constant_charges(task, multipliers) if multipliers.any() else no_charges(task.instance)
        #: What a play pays to its round and its quotas.
        self.paid = self.prices + self._quotas.per_play
        size, count = scores.shape
        arms, parts = (
            np.concatenate([np.zeros(0, int), *own])
            for own in ([g.arms for g in groups], [g.parts for g in groups])
        )
        plays, earnings, taken = (np.concatenate([np.zeros(0), *(w[j] for w in weights)]) for j in range(3))
        by_arm, by_part = totals_by(arms, earnings, size), totals_by(parts, taken, count)
        arm_scale, part_scale = (
            tolerances.GREATEST_FRACTION_SUM / np.maximum(by_arm, tolerances.GREATEST_FRACTION_SUM),
            tolerances.GREATEST_FRACTION_SUM / np.maximum(by_part, tolerances.GREATEST_FRACTION_SUM),
        )
        self.weights = [
            Amounts(w.plays, w.earnings * arm_scale[g.arms], w.parts * part_scale[g.parts])
            for g, w in zip(groups, weights, strict=True)
        ]
        #: The fractions of each arm's earnings, and of each part, that no group takes.
        self.kept, self._left = 1 - by_arm * arm_scale, 1 - by_part * part_scale
        self._tangent = np.einsum("ap,p->a", outside.setting.parts.slopes(levels), self._left)
        #: What each arm pays for a play. An arm outside a group is paid its own score for the group's parts.
        self.charges = self.paid - self._tangent + totals_by(arms, plays, size)
        for group, own in zip(groups, self.weights, strict=True) if count else ():
            linear = np.einsum("ap,p->a", scores[:, group.parts], own.parts)
            linear[group.arms] = 0
            self.charges -= linear
        self._size = float(np.abs(plays).sum() + np.abs(self.prices).sum() + self._tangent.sum())

    def outside_groups(self) -> float:
        """What the rounds and the arms earn, per round."""
        outside, segments = self._outside, self._outside.segments
        if outside.alone is not None:
            return float(outside.timed_total + np.sum(self.kept * outside.alone))
        surplus = segments._replace(slopes=segments.slopes * self.kept[segments.arms]).surplus(self.charges)
        return (
            best_sets_total(outside.task.instance, [self.prices])
            + float(np.sum(self._left * self._levels))
            + surplus
            + self._quotas.total / (outside.task.horizon or 1)
            + tolerances.GROUP_SPLIT_MARGIN * self._size
        )

    def certificate(self, bound: float) -> Certificate:
        setting, prices, groups = self._outside.setting, self.prices - self._tangent, []
        names, timed = setting.parts.names, setting.timed
        for group, own in zip(self.groups, self.weights, strict=True):
            parts = {
                names[j]: share for j, share in zip(group.parts, own.parts.tolist(), strict=True) if share
            }
            # A certificate's fractions are of the payoff less the price.
            shares = own.plays + own.earnings * (prices + self._quotas.per_play)[group.arms]
            groups.append(GroupShare(group.arms, own.earnings, shares, parts, quotas=group.quotas))
        quotas = (self._quotas if timed is None else setting.charges).multipliers
        if timed is not None and self._outside.task.instance.k:
            return Certificate.by_slot(bound, timed[0], groups=groups, quotas=quotas)
        levels = dict(zip(names, self._levels.tolist(), strict=True)) or None
        return Certificate(
            bound, prices if timed is None else timed, levels=levels, groups=groups, quotas=quotas
        )
