"""Among the schedules of the best value found, one that differs little from an earlier plan.

Patches are planned again by HiGHS, with a small bonus for each play that agrees with that plan.
"""

import math
from functools import partial

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.scoring import schedule_value
from planning.engine.searches.neighbourhoods.moves import ground_of, replan_patch
from planning.engine.searches.neighbourhoods.shapes import Generator, Patch
from planning.engine.searches.repair.local_repair import LocalRepair
from planning.exact.ilp.formulation import program_size
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.round_model import initial_round_model
from planning.model.certificate import clearly_below
from planning.model.evaluate import gaps
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import solve_relaxation, with_relaxation

#: The bonus as a share of a typical play: at first, and at least; and how it shrinks if it costs reward.
_FIRST_BONUS, _LEAST_BONUS, _SHRINK_BONUS = 1e-3, 1e-7, 0.04
#: The work for the whole horizon at once, if its program has no more coefficients than this.
_WHOLE_WORK, _WHOLE_NONZEROS = 1.5, 50_000
#: The work for the patches of one schedule, for one patch, and for picking it.
_PATCHES_WORK, _MOVE_WORK, _PICK_NS = 1.5, 0.1, 1_000_000
#: The cells of a patch at first and at least; and how that changes after a proof, or after none.
_FIRST_SIZE, _LEAST_SIZE, _GROW, _SHRINK = 150, 12, 1.15, 0.7


def _differences(schedule: Schedule, kept: Schedule) -> tuple[Ints, Ints]:
    """The plays that are dropped and those new in the kept plan's rounds, each as arm × rounds + time."""
    new, old = ((own.arms * len(kept) + own.times)[own.times < len(kept)] for own in (schedule, kept))
    return np.setdiff1d(old, new), np.setdiff1d(new, old)


def count_changes(schedule: Schedule, kept: Schedule) -> tuple[int, int]:
    """How many of the kept plays are dropped, and how many plays in the same rounds are new."""
    dropped, added = _differences(schedule, kept)
    return len(dropped), len(added)


def _adapted(task: Task, kept: Schedule) -> Schedule:
    """The kept plan without the plays that are no longer allowed, and repaired if it then falls short."""
    instance, constraint, horizon = task.instance, task.instance.constraint, task.horizon or 0
    own = Schedule(horizon, kept.times, kept.arms)
    allowed = gaps(own, cyclic=False, ages=instance.start_age) >= instance.min_age[own.arms]
    if instance.quotas:
        allowed &= ~instance.quotas.surplus(own, cyclic=False)
    own = Schedule(horizon, own.times[allowed], own.arms[allowed])
    if constraint.first_violation(own) is not None:
        own = Schedule.of(
            arms if constraint.feasible(arms) else constraint.best(instance.best_payoffs, arms)
            for arms in own
        )
    if not instance.quotas:
        return own
    repair = LocalRepair(task, own)
    repair.advance(task, task.clock.work + _PATCHES_WORK * (repair.missing < math.inf))
    return repair.schedule


class _Drawn:
    """A schedule that is drawn towards the kept plan, and never loses value."""

    def __init__(self, task: Task, schedule: Schedule, kept: Schedule) -> None:
        self._task, self._kept = task, kept
        self._rules, self._bonus = initial_round_model(task.instance), _FIRST_BONUS
        self.schedule, self.value = schedule, schedule_value(task, schedule)
        self.distance = sum(count_changes(schedule, kept))

    def beats(self, other: "_Drawn") -> bool:
        tied = not clearly_below(self.value, other.value, tolerances.SAME_VALUE)
        return clearly_below(other.value, self.value, tolerances.SAME_VALUE) or (
            tied and self.distance <= other.distance
        )

    def _bonuses(self, frame: Frame) -> Floats:
        rounds, times = len(self._kept), frame.start + np.arange(frame.length)
        agrees = np.isin(frame.arms[:, None] * rounds + times, self._kept.arms * rounds + self._kept.times)
        signs: Floats = (2.0 * agrees - 1) * (times < rounds)
        return signs * self._bonus * solve_relaxation(self._task).typical_payoff

    def move(self, patch: Patch, work: float) -> bool:
        """True if nothing in the patch does better. A bonus that buys a loss of reward is made smaller."""
        while True:
            solved = replan_patch(
                self._task, self._rules, self.schedule, patch, None, work, bonus=self._bonuses
            )
            self._rules = solved.round_model
            offers = [_Drawn(self._task, own, self._kept) for own in solved.schedules]
            costly = bool(offers) and clearly_below(offers[-1].value, self.value, tolerances.SAME_VALUE)
            for offer in (own for own in offers if own.beats(self)):
                self.schedule, self.value, self.distance = offer.schedule, offer.value, offer.distance
            if not costly or self._bonus < _LEAST_BONUS:
                return solved.finished and not costly
            self._bonus *= _SHRINK_BONUS

    def _patch(self, other: Schedule, size: int, rng: Generator) -> Patch:
        """Around a play in which it differs from another schedule, with the arms that differ near there."""
        task, rounds = self._task, len(self.schedule)
        arms, times = np.divmod(np.append(*_differences(self.schedule, other)), len(other))
        ground = ground_of(task, self.schedule, self._rules.block, None, rng)
        length = min(rounds, max(size // len(ground.arms), int(2 * (size / 4) ** rng.random())))
        start = int(np.clip(times[at := rng.integers(len(times))] - rng.integers(length), 0, rounds - length))
        near = rng.permutation(arms[(times >= start) & (times < start + length)])
        chosen = list(dict.fromkeys([arms[at], *near, *ground.arms]))[: max(2, size // length)]
        free = np.ones((len(chosen), length), np.bool_)
        return Patch(start, np.array(chosen), free, loose=length * ground.plays < size)

    def polish(self, rival: "_Drawn") -> None:
        """While it earns less than its rival, it also looks where that one differs."""
        clock, size, rng = self._task.clock, float(_FIRST_SIZE), np.random.default_rng(self._task.seed)
        stop = clock.work + _PATCHES_WORK
        most = 4 * self._task.instance.size * len(self.schedule) + _FIRST_SIZE
        while clock.work < stop and not clock.expired and _LEAST_SIZE <= size <= most:
            behind = clearly_below(self.value, rival.value, tolerances.SAME_VALUE)
            if not (others := [self._kept] * bool(self.distance) + [rival.schedule] * behind):
                break
            clock.count(_PICK_NS)
            patch = self._patch(others[rng.integers(len(others))], int(size), rng)
            size *= _GROW if self.move(patch, _MOVE_WORK) else _SHRINK


def nearest_schedule(task: Task, schedule: Schedule, kept: Schedule) -> Schedule:
    """A schedule that earns no less than this one. Both it and the kept plan serve as starts."""
    task, rounds = with_relaxation(task), len(schedule)
    found, earlier = map(partial(_Drawn, task, kept=kept), (schedule, _adapted(task, kept)))
    best, size = earlier if earlier.beats(found) else found, task.instance.size
    if best.value == -math.inf or not best.distance:
        return best.schedule if best.value > -math.inf else schedule
    small = program_size(task.instance, rounds) <= _WHOLE_NONZEROS
    if small and best.move(Patch(0, np.arange(size), np.ones((size, rounds), np.bool_)), _WHOLE_WORK):
        return best.schedule
    if earlier.value > -math.inf:
        with task.clock.reserving(0.5):
            earlier.polish(found)
    if not earlier.beats(found):
        found.polish(earlier)
    return (earlier if earlier.beats(found) else found).schedule
