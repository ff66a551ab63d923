"""The beam search set up for one problem: whole paths, and windows of a schedule planned again."""

import math

import numpy as np

from planning.bounds.relaxation import relax
from planning.model.evaluate import NEVER
from planning.model.method import Task
from planning.model.problems import Resting
from planning.model.schedule import Schedule
from planning.schedulers.playing.rollout import Rule, roll
from planning.schedulers.priced import priced_table
from planning.search.beam.kernel import CROWD_ROUNDS, Crowding, beam_search
from planning.states.space import useful_arms
from planning.states.values import best_delays, stationary, timed
from relaxations.arrays import Floats, Ints, totals_by

_TABLE_CELLS = 6_000_000


def contenders(task: Task, prices: Floats) -> Ints:
    """The arms worth searching over: those with a surplus, and the likeliest stand-ins."""
    problem = task.problem
    if not problem.k:
        if not problem.constraint.hereditary or problem.size <= 20 or problem.constraint.cost > 1000:
            return np.arange(problem.size)
        plays = [roll(task, Rule(table), 600).arms for table in (problem.curves().pay, priced_table(task))]
        used = np.bincount(np.concatenate(plays), minlength=problem.size) > 3
        return np.flatnonzero(used | (np.asarray(relax(task).shares) > 1e-4) | ~used.any())
    solo, curves = problem.solo_values(), problem.curves()
    order = useful_arms(problem)
    order = order[np.argsort(-solo[order], kind="stable")]
    stand_in = solo[order] <= prices[order]
    supply = np.cumsum(stand_in / curves.cap[order])
    return np.sort(order[(supply <= 0.7 * problem.k) | (np.cumsum(stand_in) <= 8)])


class Guide:
    """`crowding` is the weight of the penalty on coming collisions; 0 turns it off."""

    def __init__(self, task: Task, prices: Floats, crowding: float) -> None:
        problem = task.problem
        self.task = task
        self.arms = contenders(task, prices)
        self.curves, self.prices = problem.curves().take(self.arms), prices[self.arms]
        due, surplus = best_delays(self.curves, self.prices)
        #: The time scale of the problem: a long one of the delays in use.
        self.span = int(np.quantile(due[due > 0] if due.any() else self.curves.cap, 0.9))
        counted = (due > 0) & (due < CROWD_ROUNDS) & bool(crowding and problem.k)
        weight: Floats = np.zeros(len(due))
        expected: Floats = np.zeros(0)
        if counted.any():
            typical = surplus[counted].mean()
            strength = crowding * typical / math.sqrt(problem.k or 1)
            weight = counted * np.sqrt(strength * np.sqrt(surplus / typical))
            expected = np.cumsum(totals_by(due[counted], weight[counted] / due[counted])[::-1])[::-1].copy()
        self.crowd = Crowding(due * counted, weight, expected)
        size = len(self.arms)
        if problem.k:
            #: Roughly the nanoseconds per member and round.
            self.cost: float = (
                280
                + size * ((6 if isinstance(problem, Resting) else 11) + 2 * bool(counted.any()))
                + 60 * problem.k
                + min(problem.k, size) ** 2
            )
        else:
            plays = float(np.sum(np.asarray(relax(task).shares)))
            self.cost = 300 + size * 6 + (size / 3 + plays) * problem.constraint.cost * (1 + plays) * 0.55

    def width(self, nanoseconds: float, rounds: int) -> int:
        """The width at which this many rounds take about that long."""
        return int(np.clip(nanoseconds / (rounds * self.cost), 1, 200_000))

    @property
    def longest_window(self) -> int:
        return max(1, _TABLE_CELLS // self.curves.pay.size)

    def path(self, rounds: int, width: int) -> Schedule:
        """A path from the problem's start, planned as if it went on for ever."""
        tables = stationary(self.curves, self.prices)
        return beam_search(self.task, self.arms, self.curves, tables, self.crowd, rounds, width)

    def replan(
        self,
        schedule: Schedule,
        start: int,
        length: int,
        width: int,
        doubt: float,
        extra: Floats | None = None,
    ) -> Schedule:
        """Plan `length` rounds from `start` again, fitted to the plays around them. A cycle is rotated.

        `extra` is added to every arm's price in each of those rounds. For `doubt`, see `timed`.
        """
        problem, cyclic = self.task.problem, self.task.horizon is None
        if cyclic:
            schedule, start = schedule.repeated(len(schedule), start), 0
        times, stop = schedule.times, start + length
        before, after = times < start, times >= stop
        # In a cycle, an arm with no play outside the window may be played in its last round.
        last = np.full(problem.size, stop - 1 - len(schedule)) if cyclic else -problem.curves().start
        earlier = after if cyclic else before
        np.maximum.at(last, schedule.arms[earlier], times[earlier] - cyclic * len(schedule))
        following = np.full(problem.size, NEVER)
        np.minimum.at(following, schedule.arms[after], times[after] - stop)
        curves = self.curves._replace(start=np.minimum(start - last[self.arms], self.curves.cap))
        waits = np.where(following == NEVER, -1, following)[self.arms]
        tables, _ = timed(curves, self.prices, np.zeros(length) if extra is None else extra, waits, doubt)
        inside = beam_search(self.task, self.arms, curves, tables, self.crowd, length, width)
        kept = before | after
        return Schedule(
            len(schedule),
            np.append(times[kept], inside.times + start),
            np.append(schedule.arms[kept], inside.arms),
        )
