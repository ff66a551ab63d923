"""Repairs a schedule that falls short of some quotas' lower limits, by large neighbourhood search.

A *quota* limits the plays of some arms, usually in every window of so many rounds. A *cell* is one arm in one
round. Each *move* picks a window that lacks plays, frees a *patch* of cells around it, and has HiGHS plan the
patch again with a heavy penalty on every missing play. Work is counted in units of about a second.
"""

import numpy as np

from planning.engine.searches.neighbourhoods.moves import patch_context, replan_patch
from planning.engine.searches.neighbourhoods.shapes import Patch
from planning.exact.ilp.round_model import initial_round_model
from planning.model.instance import Instance
from planning.model.rules.quota_table import Windows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: A missing play costs this many times the greatest payoff.
_PENALTY_FACTOR = 100

#: The number of rounds in the first patch.
_FIRST_LENGTH = 8
#: Patches shrink to no fewer rounds than this.
_MIN_LENGTH = 4
#: The length is multiplied by this after a move that did not help.
_GROWTH = 1.4
#: The length is multiplied by this after a move that helped.
_SHRINKAGE = 0.9
#: The length returns to its first value once it is more than this many times the schedule's.
_RESTART_FACTOR = 4

#: A patch frees at most this many arms of the broken quota.
_MAX_QUOTA_ARMS = 12
#: It also frees about this many cells of other arms, which can take over the plays that have to move.
_SUBSTITUTE_CELLS = 300
#: It frees at least this many of those other arms.
_MIN_SUBSTITUTE_ARMS = 4

#: The units of work that a move is allowed for each round of its patch.
_WORK_PER_ROUND = 0.006
#: Estimated nanoseconds that a move takes outside its ILP.
_MOVE_NS = 1e6


def _shortfall(task: Task, schedule: Schedule) -> tuple[Windows, float]:
    """The windows that the schedule breaks, and the plays that they lack, or ∞ if one has too many plays."""
    windows, play_counts = task.instance.quotas.broken_windows(schedule, cyclic=task.horizon is None)
    if np.any(play_counts > windows.upper):
        return windows, np.inf
    return windows, float(np.sum(windows.lower - play_counts))


def _missing_play_penalty(instance: Instance) -> float:
    """The cost of a missing play in a move's objective. It is positive even if nothing is earned."""
    # It must outweigh the most that one play can gain, and also the most that a required play can lose.
    # `at_peak.pay` holds each payoff in the round where it is highest, and is negative for a play at a loss.
    greatest_payoff = max(instance.best_payoffs.max(), np.abs(instance.at_peak.pay).max())
    return float(_PENALTY_FACTOR * greatest_payoff) if greatest_payoff else 1.0


class LocalRepair:
    """A repair in progress. Each call of `advance` continues it, and `missing_plays` never rises."""

    def __init__(self, task: Task, schedule: Schedule) -> None:
        self.schedule = schedule
        self.broken_windows, self.missing_plays = _shortfall(task, schedule)
        self._patch_length = float(_FIRST_LENGTH)
        self._rng = np.random.default_rng(task.seed)

    def _draw_patch(self, task: Task) -> Patch:
        """Draw a broken window, and a patch around a round in which its quota could get a play."""
        rng = self._rng
        quotas = task.instance.quotas
        broken = self.broken_windows
        n_rounds = len(self.schedule)
        length = min(n_rounds, int(self._patch_length))

        window = rng.integers(len(broken.quotas))
        quota = broken.quotas[window]
        listed_times = quotas.rounds_of(quota, n_rounds).tolist()
        if listed_times:  # The quota counts only the plays in these rounds.
            middle = rng.choice(listed_times)
        else:
            middle = rng.integers(broken.starts[window], broken.ends[window] + 1)
        start = int(middle) - length // 2
        # A patch must lie within a horizon, but it may wrap around a cycle.
        start = min(max(start, 0), n_rounds - length) if task.horizon else start % n_rounds

        block = initial_round_model(task.instance).block
        context = patch_context(task, self.schedule, block, lp_solution=None, rng=rng)
        # The context lists the arms that are most worth freeing first.
        substitutes = context.arms[: max(_MIN_SUBSTITUTE_ARMS, _SUBSTITUTE_CELLS // length)]
        quota_arms = rng.permutation(quotas.arms_of(quota))[:_MAX_QUOTA_ARMS]
        arms = np.union1d(quota_arms, substitutes)
        return Patch(start, arms, np.ones((len(arms), length), np.bool_), frees_current_plays=True)

    def advance(self, task: Task, stop_at: float) -> bool:
        """Make moves until the clock's work reaches `stop_at`. Returns whether all quotas are met."""
        clock = task.clock
        penalty = _missing_play_penalty(task.instance)
        while self.missing_plays > 0 and clock.work < stop_at and not clock.expired:
            missing_before = self.missing_plays
            patch = self._draw_patch(task)
            # `stop_at` is a reading of the clock, and so includes the work done before this call. It is only
            # a loose cap on one move's work, and the last move may run past it.
            move_work = min(_WORK_PER_ROUND * max(self._patch_length, _FIRST_LENGTH), stop_at)
            clock.count(_MOVE_NS)
            round_model = initial_round_model(task.instance)
            solved = replan_patch(
                task, round_model, self.schedule, patch, promising_cells=None, work=move_work, penalty=penalty
            )
            for candidate in solved.schedules:
                broken_windows, missing_plays = _shortfall(task, candidate)
                if missing_plays <= self.missing_plays:
                    self.schedule = candidate
                    self.broken_windows = broken_windows
                    self.missing_plays = missing_plays

            factor = _SHRINKAGE if self.missing_plays < missing_before else _GROWTH
            self._patch_length = max(_MIN_LENGTH, self._patch_length * factor)
            # HiGHS does not run on a patch that is too large for the work allowed.
            if not solved.ran or self._patch_length > _RESTART_FACTOR * len(self.schedule):
                self._patch_length = _FIRST_LENGTH
        return self.missing_plays == 0
