"""Implements `--keep`: among the schedules of the best value found, it seeks one close to an earlier plan.

The earlier plan is called the *kept* plan. A schedule's *distance* from it is the number of plays that are
dropped or added, within the kept plan's rounds. The method is large neighbourhood search. A *cell* is one arm
in one round, and each move frees a *patch* of cells for HiGHS to plan again. In that ILP a play gains a small
bonus if the kept plan has it too, and loses as much if not, which breaks ties in favour of the kept plan.

Work is counted on the task's clock, in units of about a second.
"""

import math

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.engine.scoring import schedule_value
from planning.engine.searches.neighbourhoods.moves import patch_context, replan_patch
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

#: At first the bonus is this share of a typical payoff.
_FIRST_BONUS = 1e-3
#: The bonus is multiplied by this whenever it leads HiGHS to give up some reward.
_BONUS_SHRINKAGE = 0.04
#: Once the bonus is below this share, it shrinks no further.
_MIN_BONUS = 1e-7

#: The whole horizon is tried as one patch if its ILP has at most this many coefficients.
_WHOLE_HORIZON_NONZEROS = 50_000
#: The units of work for that ILP.
_WHOLE_HORIZON_WORK = 1.5
#: The units of work for repairing the kept plan, if it falls short of a quota.
_REPAIR_WORK = 1.5
#: The units of work for all the moves from one starting schedule.
_SEARCH_WORK = 1.5
#: The units of work for one move's ILP.
_MOVE_WORK = 0.1
#: Estimated nanoseconds to pick a patch.
_PICK_NS = 1_000_000
#: The first of the two searches leaves this share of the remaining time to the second.
_SECOND_SEARCH_TIME_SHARE = 0.5

#: The number of cells in the first patch.
_FIRST_PATCH_SIZE = 150
#: A search ends once its patches have shrunk below this many cells.
_MIN_PATCH_SIZE = 12
#: It also ends once they have grown to about this many times the cells of the whole schedule.
_MAX_SIZE_FACTOR = 4
#: The patch size is multiplied by this after a move that is solved to optimality.
_GROWTH = 1.15
#: The patch size is multiplied by this after any other move.
_SHRINKAGE = 0.7


def _changed_cells(schedule: Schedule, reference: Schedule) -> tuple[Ints, Ints]:
    """The plays that the schedule drops from `reference`, and those that it adds within the same rounds.

    Each play is encoded as arm × len(reference) + time.
    """
    n_rounds = len(reference)
    times = schedule.times
    new_cells = (schedule.arms * n_rounds + times)[times < n_rounds]
    old_cells = reference.arms * n_rounds + reference.times
    return np.setdiff1d(old_cells, new_cells), np.setdiff1d(new_cells, old_cells)


def count_changes(schedule: Schedule, kept: Schedule) -> tuple[int, int]:
    """How many of the kept plays are dropped, and how many plays in the same rounds are new."""
    dropped, added = _changed_cells(schedule, kept)
    return len(dropped), len(added)


def _adapt_kept_plan(task: Task, kept: Schedule) -> Schedule:
    """Drop the kept plan's plays that the task forbids, and try to repair any quota that falls short."""
    instance = task.instance
    constraint = instance.constraint
    horizon = task.horizon or 0
    schedule = Schedule(horizon, kept.times, kept.arms)
    is_allowed = gaps(schedule, cyclic=False, ages=instance.start_age) >= instance.min_age[schedule.arms]
    if instance.quotas:  # Also drop the plays that exceed an upper limit.
        is_allowed &= ~instance.quotas.excess_plays(schedule, cyclic=False)
    schedule = Schedule(horizon, schedule.times[is_allowed], schedule.arms[is_allowed])
    if constraint.first_violation(schedule) is not None:
        # An infeasible round keeps its best feasible subset.
        schedule = Schedule.of(
            arms if constraint.feasible(arms) else constraint.best(instance.best_payoffs, arms)
            for arms in schedule
        )
    if not instance.quotas:
        return schedule
    repair = LocalRepair(task, schedule)
    if repair.missing_plays < math.inf:  # It is infinite if an upper limit is still exceeded.
        repair.advance(task, task.clock.work + _REPAIR_WORK)
    return repair.schedule


class _Candidate:
    """A schedule with its value and its distance from the kept plan. Moves improve it in place.

    The value is −∞ if the schedule breaks a quota.
    """

    def __init__(self, task: Task, schedule: Schedule, kept: Schedule) -> None:
        self._task = task
        self._kept = kept
        #: The rows that each round of the ILP must satisfy, with the cutting planes found so far.
        self._round_model = initial_round_model(task.instance)
        self._bonus = _FIRST_BONUS
        self.schedule = schedule
        self.value = schedule_value(task, schedule)
        self.distance = sum(count_changes(schedule, kept))

    def earns_less_than(self, other: "_Candidate") -> bool:
        return clearly_below(self.value, other.value, tolerances.SAME_VALUE)

    def is_as_good_as(self, other: "_Candidate") -> bool:
        """Whether it earns more than the other, or earns the same and is no further from the kept plan."""
        if other.earns_less_than(self):
            return True
        return not self.earns_less_than(other) and self.distance <= other.distance

    def _cell_bonuses(self, frame: Frame) -> Floats:
        """The bonus for a play in each cell of the ILP, whose arms and rounds are given by `frame`."""
        kept = self._kept
        n_rounds = len(kept)
        times = frame.start + np.arange(frame.length)
        is_kept_play = np.isin(frame.arms[:, None] * n_rounds + times, kept.arms * n_rounds + kept.times)
        signs = np.where(is_kept_play, 1.0, -1.0) * (times < n_rounds)  # It is 0 after the kept plan's end.
        bonuses: Floats = signs * self._bonus * solve_relaxation(self._task).typical_payoff
        return bonuses

    def replan(self, patch: Patch, work: float) -> bool:
        """Make one move. Returns whether HiGHS solved the patch to optimality without giving up reward.

        If the bonus outweighs a real difference in reward, the move is repeated with a smaller bonus.
        """
        while True:
            solved = replan_patch(
                self._task,
                self._round_model,
                self.schedule,
                patch,
                promising_cells=None,
                work=work,
                bonus=self._cell_bonuses,
            )
            self._round_model = solved.round_model
            # The ILP may be solved several times as cuts are added. Its latest solution comes last.
            offers = [_Candidate(self._task, schedule, self._kept) for schedule in solved.schedules]
            gave_up_reward = len(offers) > 0 and offers[-1].earns_less_than(self)
            for offer in offers:
                if offer.is_as_good_as(self):
                    self.schedule = offer.schedule
                    self.value = offer.value
                    self.distance = offer.distance
            if not gave_up_reward:
                return solved.finished
            if self._bonus < _MIN_BONUS:
                return False
            self._bonus *= _BONUS_SHRINKAGE

    def _draw_patch(self, reference: Schedule, size: int, rng: Generator) -> Patch:
        """Draw a patch of about `size` cells, around a cell where the schedule differs from `reference`."""
        n_rounds = len(self.schedule)
        changed_cells = np.concatenate(_changed_cells(self.schedule, reference))
        changed_arms, changed_times = np.divmod(changed_cells, len(reference))
        context = patch_context(self._task, self.schedule, self._round_model.block, lp_solution=None, rng=rng)

        # The length is log-uniform from 2 to size / 2. It is raised if the patch has room for all arms.
        random_length = int(2 * (size / 4) ** rng.random())
        length = min(n_rounds, max(size // len(context.arms), random_length))
        anchor = rng.integers(len(changed_times))
        start = int(np.clip(changed_times[anchor] - rng.integers(length), 0, n_rounds - length))

        # The anchor's arm comes first, then the others that differ in these rounds, and then the rest
        # of `context.arms`, which lists the arms that are worth freeing.
        in_patch_rounds = (changed_times >= start) & (changed_times < start + length)
        nearby_arms = rng.permutation(changed_arms[in_patch_rounds])
        ranked_arms = list(dict.fromkeys([changed_arms[anchor], *nearby_arms, *context.arms]))
        arms = np.array(ranked_arms[: max(2, size // length)])
        # All current plays in these rounds are freed too, unless they would outnumber the patch's own cells.
        plays_are_few = length * context.plays_per_round < size
        return Patch(start, arms, np.ones((len(arms), length), np.bool_), frees_current_plays=plays_are_few)

    def improve(self, rival: "_Candidate") -> None:
        """Make moves where the schedule differs from the kept plan, or from a rival that earns more."""
        task = self._task
        clock = task.clock
        rng = np.random.default_rng(task.seed)
        stop_at = clock.work + _SEARCH_WORK
        size = float(_FIRST_PATCH_SIZE)
        max_size = _MAX_SIZE_FACTOR * task.instance.size * len(self.schedule) + _FIRST_PATCH_SIZE
        while clock.work < stop_at and not clock.expired and _MIN_PATCH_SIZE <= size <= max_size:
            references = []
            if self.distance > 0:
                references.append(self._kept)
            if self.earns_less_than(rival):
                references.append(rival.schedule)
            if not references:
                break
            clock.count(_PICK_NS)
            reference = references[rng.integers(len(references))]
            solved_to_optimality = self.replan(self._draw_patch(reference, int(size), rng), _MOVE_WORK)
            size *= _GROWTH if solved_to_optimality else _SHRINKAGE


def nearest_schedule(task: Task, schedule: Schedule, kept: Schedule) -> Schedule:
    """A schedule that earns no less than `schedule`, and is as close to the kept plan as can be found.

    The search starts from both ends. It tries to raise the kept plan's value, and to bring `schedule` closer.
    """
    task = with_relaxation(task)
    adapted_plan = _adapt_kept_plan(task, kept)
    from_new = _Candidate(task, schedule, kept)
    from_kept = _Candidate(task, adapted_plan, kept)

    def better_candidate() -> _Candidate:
        return from_kept if from_kept.is_as_good_as(from_new) else from_new

    best = better_candidate()
    if best.value == -math.inf:
        return schedule
    if best.distance == 0:
        return best.schedule

    n_arms = task.instance.size
    n_rounds = len(schedule)
    if program_size(task.instance, n_rounds) <= _WHOLE_HORIZON_NONZEROS:
        whole_horizon = Patch(0, np.arange(n_arms), np.ones((n_arms, n_rounds), np.bool_))
        solved_to_optimality = best.replan(whole_horizon, _WHOLE_HORIZON_WORK)
        if solved_to_optimality:
            return best.schedule

    if from_kept.value > -math.inf:
        with task.clock.reserving(_SECOND_SEARCH_TIME_SHARE):
            from_kept.improve(rival=from_new)
    if not from_kept.is_as_good_as(from_new):
        from_new.improve(rival=from_kept)
    return better_candidate().schedule
