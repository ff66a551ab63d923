"""The step `perfect rota`: a cycle that plays one arm in every round, and each arm at a fixed period.

With one play per round, the long-run LP gives each arm that it uses a period p. If Σ 1/p = 1, a schedule that
plays each arm exactly every p rounds earns the LP's value, and so is optimal. It needs a *residue* r for each
arm, such that the classes {t : t mod p = r} are disjoint. They then cover every round, and form what number
theory calls an exact covering system. This module looks for the residues by backtracking.
"""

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

#: The backtracking search does about this many steps in one unit of work, which is about a second.
_STEPS_PER_WORK = 1e6


class Packing(NamedTuple):
    """The outcome of a search for disjoint residue classes."""

    #: A residue for each period, or None if none were found.
    residues: list[int] | None
    #: Whether the search ran to its end. If it did and found no residues, there are none.
    decided: bool


def _clashing_residues(p: int, q: int) -> int:
    """A bit mask of the residues mod q whose classes meet the class 0 mod p: the multiples of gcd(p, q)."""
    # This is the geometric series 1 + 2^g + 2^(2g) + ... + 2^(q − g), where g = gcd(p, q).
    return ((1 << q) - 1) // ((1 << math.gcd(p, q)) - 1)


def pack_periods(periods: Sequence[int], clock: Clock, steps: float = math.inf) -> Packing:
    """Find disjoint residue classes for periods whose reciprocals add up to exactly 1.

    Some class must cover the first round t that is still empty. All earlier rounds are taken, so its residue
    is t itself, and the search branches only on its period. The search gives up after `steps` steps, where
    each visit to a node costs one step for each distinct period.

    >>> pack_periods([2, 4, 4], Clock()).residues
    [0, 1, 3]
    >>> pack_periods([2, 3, 6], Clock())
    Packing(residues=None, decided=True)
    """
    unplaced = Counter(periods)
    distinct = sorted(unplaced)
    clashes = {p: [_clashing_residues(p, q) for q in distinct] for p in distinct}
    placed: list[tuple[int, int]] = []  # These are pairs of a period and its residue.
    # A node on the stack has three parts: for each distinct period, a bit mask of the residues that are still
    # free; the first empty round; and an iterator over the indices in `distinct` that are yet to be tried.
    all_free = [(1 << q) - 1 for q in distinct]
    stack = [(all_free, 0, iter(range(len(distinct))))]
    while stack:
        steps -= len(distinct)
        if steps < 0 or clock.expired:
            return Packing(None, decided=False)
        free_masks, t, untried = stack[-1]
        fitting = (distinct[j] for j in untried if unplaced[distinct[j]] and (free_masks[j] >> t) & 1)
        period = next(fitting, None)
        if period is None:  # Backtrack.
            stack.pop()
            if placed:
                removed_period, _ = placed.pop()
                unplaced[removed_period] += 1
            continue

        unplaced[period] -= 1
        placed.append((period, t))
        if len(placed) == len(periods):
            residues_of = {p: iter([residue for q, residue in placed if q == p]) for p in distinct}
            return Packing([next(residues_of[p]) for p in periods], decided=True)

        # The class t mod `period` meets the residues mod q that are congruent to t mod gcd(period, q).
        child_masks = [
            free & ~(clash << (t % math.gcd(period, q)))
            for free, clash, q in zip(free_masks, clashes[period], distinct, strict=True)
        ]
        next_empty = t
        while any(next_empty % p == residue for p, residue in placed):
            next_empty += 1
        # The child is a dead end unless each period has a free residue for each of its unplaced copies.
        enough_residues = all(
            (free >> next_empty).bit_count() >= unplaced[q]
            for free, q in zip(child_masks, distinct, strict=True)
        )
        branches = range(len(distinct)) if enough_residues else range(0)
        stack.append((child_masks, next_empty, iter(branches)))
    return Packing(None, decided=True)


def perfect_cycle(task: Task, steps: float) -> Schedule | None:
    """A perfect rota for the long-run LP's periods, or None if none is found within so many steps."""
    instance = task.instance
    if instance.k != 1 or not instance.additive:
        return None
    # The LP's solution is a mixture of assignments of periods, which differ in at most one arm. The first
    # assignment is taken. An arm that it does not play has the period 0.
    _probability, period_by_arm = critical_periods(instance)[0]
    arms = np.flatnonzero(period_by_arm)
    periods = period_by_arm[arms]
    cycle_length = common_period(periods.tolist(), task.max_period or MAX_PERIOD)
    # The second test is Σ 1/p = 1, in whole numbers.
    if cycle_length is None or np.sum(cycle_length // periods) != cycle_length:
        return None
    residues = pack_periods(periods.tolist(), task.clock, steps).residues
    if residues is None:
        return None
    return periodic_schedule(cycle_length, arms, np.array(residues), periods, cycle_length)


class PerfectRota(Step):
    """Looks for a perfect rota with the LP's periods, and repeats it over the horizon if there is one."""

    name = "perfect rota"
    supports = RECHARGING | HISTORY

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        cycle = perfect_cycle(task, _STEPS_PER_WORK * work)
        if cycle is None:
            return Findings()
        return Findings([repeat_over_horizon(task.instance, cycle, task.horizon) if task.horizon else cycle])
