"""Perfect rotas: every round is filled, and every arm is played exactly at its period."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.engine.best import BestKnown, Findings
from planning.engine.step import Step
from planning.model.features import HISTORY, RECHARGING
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.runtime.clock import Clock
from planning.schedulers.interleave import critical_periods
from planning.schedulers.playing.cycles import repeat_over_horizon
from planning.schedulers.playing.rollout import common_period, periodic_schedule

#: The steps of the backtracking search in one unit of work.
_STEPS = 1e6


class Packing(NamedTuple):
    """Each period's residue, if a rota was found. Without one, `decided` says that none exists."""

    residues: list[int] | None
    decided: bool


def pack_periods(periods: Sequence[int], clock: Clock, steps: float = math.inf) -> Packing:
    """Disjoint residue classes for periods of density exactly 1, by backtracking on the first empty round.

    >>> pack([2, 4, 4], Clock()).residues, pack([2, 3, 6], Clock())
    ([0, 1, 3], Packing(residues=None, decided=True))
    """
    left = Counter(periods)
    kinds = sorted(left)
    # Bit r of combs[p][q] is set where residue r of q meets residue 0 of p.
    combs = {p: [((1 << q) - 1) // ((1 << math.gcd(p, q)) - 1) for q in kinds] for p in kinds}
    placed: list[tuple[int, int]] = []
    stack = [([(1 << q) - 1 for q in kinds], 0, iter(range(len(kinds))))]
    while stack:
        if (steps := steps - len(kinds)) < 0 or clock.expired:
            return Packing(None, False)
        vacant, t, options = stack[-1]
        if (j := next((j for j in options if left[kinds[j]] and vacant[j] >> t & 1), None)) is None:
            stack.pop()
            if placed:
                left[placed.pop()[0]] += 1
            continue
        period = kinds[j]
        left[period] -= 1
        placed.append((period, t))
        if len(placed) == len(periods):
            by_period = {p: iter([r for q, r in placed if q == p]) for p in kinds}
            return Packing([next(by_period[p]) for p in periods], True)
        after = [
            free & ~(comb << t % math.gcd(period, q))
            for free, comb, q in zip(vacant, combs[period], kinds, strict=True)
        ]
        while any(t % p == residue for p, residue in placed):
            t += 1
        enough = all((free >> t).bit_count() >= left[q] for free, q in zip(after, kinds, strict=True))
        stack.append((after, t, iter(range(len(kinds) if enough else 0))))
    return Packing(None, True)


def perfect_cycle(task: Task, steps: float) -> Schedule | None:
    """A cycle that meets the long-run LP, if one arm is played per round and the LP's periods fit exactly."""
    instance = task.instance
    if instance.k != 1 or not instance.additive:
        return None
    periods = critical_periods(instance)[0][1]
    arms = np.flatnonzero(periods)
    lap = common_period(periods[arms].tolist(), task.max_period or MAX_PERIOD)
    if lap is None or np.sum(lap // periods[arms]) != lap:
        return None
    residues = pack_periods(periods[arms].tolist(), task.clock, steps).residues
    return None if residues is None else periodic_schedule(lap, arms, np.array(residues), periods[arms], lap)


class PerfectRota(Step):
    name, supports = "perfect rota", RECHARGING | HISTORY

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        cycle = perfect_cycle(task, _STEPS * work)
        if cycle is None:
            return Findings()
        return Findings([repeat_over_horizon(task.instance, cycle, task.horizon) if task.horizon else cycle])
