"""The beam search set up for one problem: whole paths, and windows of a schedule planned again."""

import math

import numpy as np

from banditplan_base.arrays import Floats, Ints
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.searches.beam.kernel import CROWD_ROUNDS, Crowding, beam_search, work_of
from planning.engine.searches.beam.rests import rests_of
from planning.engine.searches.windows import Window
from planning.exact.states.sizing import useful_arms
from planning.exact.states.values import (
    backward_pass_cost,
    best_delays,
    horizon_tables,
    long_run_tables,
    prices_of_arms,
)
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import UNUSED_RATE, relaxation_bound, solve_relaxation
from planning.schedulers.playing.rollout import PriorityRule, play_rule
from planning.schedulers.priced import priced_table

#: The most rounds × arms × ages in a window's tables, which then take 96 MB.
_TABLE_CELLS = 6_000_000
#: Filling the tables costs this many plain passes.
_TABLE_PASSES = 4
#: First guesses: the share of the oracle's questions that are new, and a member's children under k.
_MEMO_MISSES, _SWAPS = 0.55, 4
#: An arm is on time for about 80% of its plays, so each further lap of it counts for less in the penalty.
_LAPS = (1.0, 0.8, 0.64, 0.5, 0.4)
#: See `Crowding.spill`; and the power of its surplus by which an arm fears a collision.
_SPILL, _POWER = 0.35, 0.35
#: An arm with less than this share of the greatest surplus is little more than a stand-in.
_SLIGHT = 0.07
#: The most members of a beam, however much work is allowed.
_MOST_WIDTH = 200_000
#: All arms are searched if they are this few, or if the oracle takes longer than this for each.
_FEW_ARMS, _SLOW_ORACLE_NS = 20, 1000
#: Otherwise two rules play so many rounds each, and arms with more plays than this are kept.
_TRIAL_ROUNDS, _RARE_PLAYS = 600, 3
#: Stand-ins are kept until they could fill this share of the slots, and at least so many of them.
_STAND_IN_SUPPLY, _LEAST_STAND_INS = 0.7, 8
#: The quantile of the delays in use that gives the problem's span.
_SPAN_QUANTILE = 0.9
#: The estimate of the work takes at most this share of the arms to be blocked.
_MOST_BLOCKED = 0.9


def contenders(task: Task, prices: Floats) -> Ints:
    """The arms worth searching over: those with a surplus, and the likeliest stand-ins."""
    instance = task.instance
    if not instance.k:
        if (
            not instance.constraint.hereditary
            or instance.size <= _FEW_ARMS
            or instance.constraint.cost > _SLOW_ORACLE_NS
        ):
            return np.arange(instance.size)
        plays = [
            play_rule(task, PriorityRule(table), _TRIAL_ROUNDS).arms
            for table in (instance.pay, priced_table(task))
        ]
        task.clock.count(2 * _TRIAL_ROUNDS * instance.size * instance.constraint.cost)
        used = np.bincount(np.concatenate(plays), minlength=instance.size) > _RARE_PLAYS
        return np.flatnonzero(used | (relaxation_bound(task).rates > UNUSED_RATE) | ~used.any())
    solo, curves = instance.best_payoffs, instance.curves()
    order = useful_arms(instance)
    order = order[np.argsort(-solo[order], kind="stable")]
    stand_in = solo[order] <= prices[order]
    # An arm that only its quota's price keeps out is no stand-in, as the quota may leave it no room.
    stand_in &= solo[order] <= prices.min() if instance.quotas else True
    supply = np.cumsum(stand_in / curves.max_age[order])
    return np.sort(
        order[(supply <= _STAND_IN_SUPPLY * instance.k) | (np.cumsum(stand_in) <= _LEAST_STAND_INS)]
    )


class Guide:
    """`crowding` is the weight of the penalty on coming collisions; 0 turns it off."""

    def __init__(self, task: Task, prices: Floats, crowding: float) -> None:
        instance = task.instance
        self.task = task
        self._charges = solve_relaxation(task).charges.per_play
        prices = prices + self._charges
        self.arms = contenders(task, prices)
        self._rests = rests_of(task, self.arms)
        self.curves, self.prices = instance.curves(self.arms), prices[self.arms]
        self.longest_window = max(1, _TABLE_CELLS // self.curves.pay.size)
        due, surplus = best_delays(self.curves, self.prices)
        #: The time scale of the problem: a long one of the delays in use.
        self.span = int(np.quantile(due[due > 0] if due.any() else self.curves.max_age, _SPAN_QUANTILE))
        counted = (due > 0) & (due < CROWD_ROUNDS) & bool(crowding and instance.k)
        # On a long path, members that differ only in their stand-ins would crowd out real alternatives.
        self._weighty = (surplus >= _SLIGHT * surplus.max()) | (instance.k is None)
        laps = np.array(_LAPS)
        weight: Floats = np.zeros(len(due))
        expected: Floats = np.zeros(0)
        if counted.any():
            typical = surplus[counted].mean()
            strength = crowding * typical / math.sqrt(instance.k or 1)
            weight = counted * np.sqrt(strength * (surplus / typical) ** _POWER)
            # An arm's next play is as likely in one of its coming rounds as in another, and so on lap by lap.
            laps_ahead = (np.arange(len(laps) * due[counted].max() + 1)[:, None] - 1) // due[counted]
            expected = (
                np.append(laps, 0)[np.clip(laps_ahead, 0, len(laps))] * (weight / np.maximum(due, 1))[counted]
            ).sum(axis=1)
        self.crowd = Crowding(due * counted, weight, expected, laps, _SPILL)
        size, shares = len(self.arms), relaxation_bound(task).rates[self.arms]
        free = size - min(_MOST_BLOCKED * size, float(shares @ (self.curves.min_age - 1)))
        plays = float(shares.sum())
        looked_up, children = (0, _SWAPS) if instance.k else (free * (1 + plays), 1 + plays)
        self._counts = (1, free, looked_up * _MEMO_MISSES, children * plays, looked_up)
        #: Roughly the nanoseconds per member and round, in a narrow beam.
        self.cost = work_of(instance, self.crowd, 1, self._counts)

    def width(self, nanoseconds: float, rounds: int) -> int:
        """The width at which this many rounds take about that long."""
        width = 1
        for _ in range(3):  # A wider beam costs more per member.
            cost = work_of(self.task.instance, self.crowd, width, self._counts)
            width = int(np.clip(nanoseconds / (rounds * cost), 1, _MOST_WIDTH))
        return width

    def path(self, rounds: int, width: int) -> Schedule:
        """A path from the problem's start, planned as if it went on for ever."""
        tables = long_run_tables(self.curves, self.prices)
        return beam_search(
            self.task, self.arms, self.curves, tables, self.crowd, self._rests, rounds, width, self._weighty
        )

    def replan(
        self,
        schedule: Schedule,
        start: int,
        length: int,
        width: int,
        doubt: float,
        prices: Floats | None = None,
        cells: TimeIndexedSolution | None = None,
    ) -> Schedule:
        """Plan `length` rounds from `start` again, fitted to the plays around them. A cycle is rotated.

        `prices`, by arm and round of the window, replace the guide's own, and `cells` its quotas' prices.
        For `doubt`, see `horizon_tables`. Shared rests are followed within the window only,
        so its ends may break one.
        """
        window = Window(self.task.instance, schedule, start, length, cyclic=self.task.horizon is None)
        curves, waits = window.ends(self.arms, self.curves)
        own, rests = self.prices[:, None], self._rests
        if prices is not None:
            own = prices_of_arms(prices, self.arms)
        if prices is not None and self.task.instance.quotas:
            own = own + (cells.charges.per_play if cells else self._charges[:, None])[self.arms]
            rests = rests_of(self.task, self.arms, cells)
        tables, _ = horizon_tables(curves, own, length, waits, doubt)
        self.task.clock.count(_TABLE_PASSES * backward_pass_cost(curves, length))
        return window.filled(
            beam_search(self.task, self.arms, curves, tables, self.crowd, rests, length, width)
        )
