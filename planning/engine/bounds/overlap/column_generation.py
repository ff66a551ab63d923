"""Looks for the best split of the rewards among groups, by column generation."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.bounds.overlap.group import Amounts, Group
from planning.engine.bounds.overlap.master import GroupRows, Master
from planning.engine.bounds.overlap.shared_data import setting_of
from planning.engine.bounds.overlap.split import Outside, Split
from planning.exact.states.graph import StateGraph
from planning.model.certificate import Certificate
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.quotas import no_charges

#: Groups are solved at this mix of the best duals so far and the LP's own, which swing wildly.
_STEADINESS = 0.7
#: The Python around one split of the rewards: once, and for each group.
_ROUND_NS, _MEMBER_NS = 400_000, 15_000
#: The most work spent on cuts before the first group. With fewer cuts the bound is looser, but true.
_OPENING_WORK = 0.5
#: Schedules whose amounts agree to so many decimals are the same to the LP.
_DECIMALS = 12


class _Member(NamedTuple):
    group: Group
    rows: GroupRows
    known: set[bytes]


def _dot(weights: Amounts, amounts: Amounts) -> float:
    return float(sum(np.sum(w * a) for w, a in zip(weights, amounts, strict=True)))


class Agreement:
    """`bound` is per round."""

    def __init__(self, task: Task, timed: Floats | None, charges: Charges | None = None) -> None:
        self.setting = setting_of(task, timed, charges or no_charges(task.instance))
        self._outside = Outside(task, self.setting)
        self._master = Master(task, self.setting, self._outside.alone)
        self._members: dict[frozenset[int], _Member] = {}
        self._graphs: dict[Any, StateGraph] = {}
        self.nbytes = 0
        #: The LP's value, which no split among the present groups can beat; and the best split's bound.
        self.floor, self._centre = self._master.solve()
        stop = task.clock.work + _OPENING_WORK
        while task.clock.work < stop and self._master.add_cuts() and not task.clock.expired:
            self.floor, self._centre = self._master.solve()
        self._best = self._split(self._centre)
        self.plain = self.bound = self._best.outside_groups()
        self.plays = self._master.plays

    def _split(self, duals: Floats) -> Split:
        master, members = self._master, list(self._members.values())
        prices = master.prices(duals)
        members = [m for m in members if duals[m.rows.mix - sum(map(len, m.rows[:3])) : m.rows.mix].any()]
        weights = [master.weights(duals, m.rows, len(m.group.arms)) for m in members]
        return Split(
            self._outside,
            [m.group for m in members],
            weights,
            prices,
            master.levels(duals),
            master.multipliers(duals),
        )

    def _learn(self, member: _Member, amounts: Amounts) -> bool:
        if (key := np.concatenate(amounts).round(_DECIMALS).tobytes()) in member.known:
            return False
        member.known.add(key)
        self._master.add_schedule(member.rows, amounts)
        return True

    def _probes(self, group: Group) -> list[Amounts]:
        """Weights under which the LP may overrate a group."""
        arms, instance, none = group.arms, self._outside.task.instance, np.zeros(len(group.arms))
        if len(group.parts):  # The parts' value, less half of what it would be if the arms never met.
            halves = self.setting.parts.scores[arms][:, group.parts].sum(axis=1) / 2
            return [Amounts(-halves, none, np.ones(len(group.parts)))]
        if self.setting.earnings:
            return [Amounts(-self._best.paid[arms], none + 1, np.zeros(0))]
        # All that the arms earn beyond their prices; and the share of its possible plays that each makes.
        delays = instance.mean_delays[arms]
        options = (
            instance.best_payoffs[arms] - self._best.paid[arms],
            self.setting.scale * delays / delays.mean(),
        )
        return [Amounts(np.maximum(option, 0), none, np.zeros(0)) for option in options]

    def offer(self, task: Task, arms: Ints, states: float = math.inf, least_gain: float = -math.inf) -> bool:
        """Add a group, if it is new and the LP overrates it by more than `least_gain` a round."""
        self._master.clock = task.clock
        if (key := frozenset(arms.tolist())) in self._members:
            return False
        if (group := Group.of(task, self.setting, arms, self._graphs, states)) is None:
            return False
        supposed, probes = self._master.amounts(group), self._probes(group)
        tried = [(weights, *group.best(weights, task.clock)) for weights in probes]
        if max(_dot(weights, supposed) - ceiling for weights, ceiling, _ in tried) <= least_gain:
            return False
        # With a schedule near its present solution, the LP need not start again from nothing.
        seen = [amounts for *_, amounts in tried] + [group.interleaved(supposed.plays)] * (
            not (self.setting.earnings or group.quotas)
        )
        self._members[key] = member = _Member(group, self._master.add_group(group), set())
        self.nbytes, self.floor = self.nbytes + group.graph.nbytes, -math.inf
        for amounts in seen:
            self._learn(member, amounts)
        return True

    def _try(self, task: Task, duals: Floats, own: Floats) -> bool:
        """Solve the groups at these duals. False if they have no schedule that the LP lacks, at its `own`."""
        split, grown = self._split(duals), False
        total = split.outside_groups()
        task.clock.count(_ROUND_NS + _MEMBER_NS * len(self._members))
        for group, weights in zip(split.groups, split.weights, strict=True):
            if task.clock.expired:
                return False
            ceiling, amounts = group.best(weights, task.clock)
            member, total = self._members[frozenset(group.arms.tolist())], total + ceiling
            worth = (
                _dot(self._master.weights(own, member.rows, len(group.arms)), amounts) / self.setting.scale
            )
            grown |= worth > own[member.rows.mix] + tolerances.GROUP_COLUMN_GAIN and self._learn(
                member, amounts
            )
        if total < self.bound:
            self.bound, self._best, self._centre = total, split, duals
        return grown

    def improve(self, task: Task, work: float, precision: float) -> bool:
        """Go on until the clock has counted `work`. True once the bound is within `precision` of the floor.

        `precision` is a share of all that the groups gain.
        """
        self._master.clock = task.clock
        while task.clock.work < work and not task.clock.expired:
            self.floor, duals = self._master.solve()
            self.plays = self._master.plays
            if self._master.add_cuts():
                continue
            if (
                self.bound - self.floor
                <= precision * (self.plain - self.bound) + tolerances.GROUP_GAP_CLOSED * self.plain
            ):
                return True
            centre = np.pad(self._centre, (0, len(duals) - len(self._centre)))
            steady = _STEADINESS * centre + (1 - _STEADINESS) * duals
            if not (self._try(task, steady, duals) or self._try(task, duals, duals)):
                return True
        return False

    def certificate(self, horizon: int | None) -> Certificate:
        return self._best.certificate(self.bound * (horizon or 1))
