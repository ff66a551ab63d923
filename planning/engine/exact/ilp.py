"""The steps `ilp`, which give HiGHS the integer program of the whole horizon and the best schedule so far.

The program has a binary variable for each *cell*, which is a pair of an arm and a round. Reduced-cost fixing
shrinks it: a cell is dropped if the time-indexed LP shows that no better schedule plays there.

A *slice* is one call of a step's `run`. Its work is counted in units of about a second. HiGHS cannot be
stopped during its first LP, so slices are sized in multiples of the *root work*: the estimated work of the
root node of the branch and bound. The *gap* is the relative distance from the best value to the best bound.
A task is *stationary* unless it has quotas, or *factors* that multiply an arm's payoff round by round.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.time_indexed_lp.step import is_small_non_stationary
from planning.engine.scoring import schedule_value
from planning.engine.step import SLICE_GROWTH, Slice, Step
from planning.exact.ilp.cutting_planes import solve_with_cuts
from planning.exact.ilp.formulation import (
    ILP_FEATURES,
    Formulation,
    most_nonzeros,
    program_size,
    rounds_are_interchangeable,
    single_play_formulation,
    whole_formulation,
)
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.ilp.scaling import ScaledProgram
from planning.exact.ilp.work_meter import root_node_work
from planning.exact.states.sizing import useful_arms
from planning.model.certificate import clearly_below
from planning.model.features import HORIZON, STATIONARY, Need
from planning.model.result import SOLVER_BOUND_NOTE
from planning.model.solver_protocol import Task

#: A program of up to this many nonzero coefficients is built just to see how far the fixing shrinks it.
_MAX_MEASURED_NONZEROS = 300_000
#: The estimated bytes of memory that HiGHS takes for each nonzero coefficient.
_BYTES_PER_NONZERO = 500
#: The first LP takes longer the more rounds it ties together. So a slice needs the root work times the square
#: root of the horizon, but at most this many times the root work.
_MAX_ROOT_MULTIPLE = 2.5
#: HiGHS's bound has no certificate that can be checked. So unless HiGHS has finished, its bound is used only
#: if it is lower than the best known by this share.
_MIN_UNCERTIFIED_GAIN = 5e-4

# The remaining constants are for `LongIlp`.

#: Below this gap, a stationary task gets a long run too.
_NEARLY_CLOSED_GAP = 0.01
#: A slice needs at least this much work, times the task's effort.
_LONG_SLICE_LEAST = 3.5
#: A slice asks for this much work or more, times the task's effort.
_LONG_SLICE_WANTED = 7.0
#: Under quotas or factors, a long run counts about this many times the work that it takes.
_OVERCOUNT = 1.5
#: Below this gap the LP is nearly integral, and HiGHS often ends soon after solving it.
_TINY_GAP = 0.002
#: A slice then needs only this multiple of the root work.
_TINY_GAP_ROOT_MULTIPLE = 0.4
#: The multiple of the root work that a slice needs if plays are the only variables. It is low because the
#: quotas' long rows add many coefficients, but little work.
_PLAYS_ONLY_ROOT_MULTIPLE = 0.75
#: The same multiple if there are other variables too, and the gap is below `_WIDE_GAP`.
_NARROW_GAP_ROOT_MULTIPLE = 1.5
#: From this gap on, such a program's root node is slow, and its cuts seldom help.
_WIDE_GAP = 0.08
#: A program is large if it has more nonzero coefficients than this.
_LARGE_NONZEROS = 10_000
#: Above this gap, a large program's first slice stops before it branches.
_ROOT_ONLY_GAP = 0.025


def _reduced_frame(best: BestKnown) -> Frame:
    """Return the program's arms and rounds, with its cells marked `free` or else fixed as not played.

    The free cells are those that a better schedule could play, and those that the best one does play.
    """
    instance = best.task.instance
    horizon = best.task.horizon or 0
    arms = useful_arms(instance)
    if best.is_feasible:
        arms = np.union1d(arms, best.schedule.arms)
    frame = Frame.whole(instance, horizon, cyclic=False, arms=arms)
    if best.lp_solution is None or not best.is_feasible:
        return frame
    free = (best.lp_solution.bounds_if_played[frame.arms] > best.value) | frame.cells(best.schedule)
    if rounds_are_interchangeable(instance, horizon):
        # The program then sorts the rounds to break their symmetry, so an arm needs all its cells or none.
        free = free | free.any(axis=1, keepdims=True)
    return frame._replace(free=free)


class Ilp(Step):
    """Solves the ILP of a task without quotas or factors, for a better schedule and a tighter upper bound.

    Each slice starts HiGHS afresh, with more work than the last. Slices are offered while the program fits in
    memory, until HiGHS finishes or gives up.
    """

    name = "ilp"
    supports = ILP_FEATURES
    needs: tuple[Need, ...] = (HORIZON, STATIONARY)
    first_work = 0.5
    can_prove = True
    anytime = True

    #: A much smaller program that replaces the usual one, if no arm can be played twice.
    _single_play: Formulation | None = None
    #: The program's nonzero coefficients. It is None until `next_slice` is first called.
    _nonzeros: float | None = None
    #: The gap when they were last counted with the LP's solution at hand. A narrower gap fixes more cells, so
    #: they are counted again once it has halved.
    _gap_when_counted = math.inf
    _done = False

    def _count_nonzeros(self, best: BestKnown) -> float:
        """Count the nonzero coefficients that HiGHS would get. Estimate them if no cell can be fixed yet."""
        if self._single_play:
            return self._single_play.program.nonzeros
        instance = best.task.instance
        estimate = program_size(instance, best.task.horizon or 0, useful_arms(instance))
        if estimate > _MAX_MEASURED_NONZEROS or not best.lp_solution:
            return estimate
        round_model = best.round_model or initial_round_model(instance)
        formulation = whole_formulation(instance, round_model.block, _reduced_frame(best))
        return ScaledProgram(formulation.program).program.nonzeros  # Scaling drops the fixed variables.

    def next_slice(self, best: BestKnown) -> Slice | None:
        task = best.task
        if self._nonzeros is None:
            self._single_play = single_play_formulation(task.instance, task.horizon or 0)
        if self._nonzeros is None or (best.lp_solution and best.gap < self._gap_when_counted / 2):
            self._nonzeros = self._count_nonzeros(best)
            self._gap_when_counted = best.gap if best.lp_solution else math.inf
        if self._done or self._nonzeros > most_nonzeros(task.memory_limit, _BYTES_PER_NONZERO):
            return None
        return self._size_slice(best, self._nonzeros)

    def _size_slice(self, best: BestKnown, nonzeros: float) -> Slice | None:
        """Return the least work that the next slice needs and the most that it wants, or None to wait."""
        least = _root_multiple(best.task) * root_node_work(nonzeros)
        return self.growing_slice(max(least, self.first_work / SLICE_GROWTH))

    def _search_options(self, best: BestKnown) -> SearchOptions:
        return SearchOptions()

    def _formulator(self, best: BestKnown) -> Callable[[RoundBlock], Formulation]:
        """Return a function that builds the program from one round's rows. It is called again after cuts."""
        single_play = self._single_play
        if single_play:
            return lambda _: single_play
        return partial(whole_formulation, best.task.instance, frame=_reduced_frame(best))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        # The round model holds the rows that say what one round may play, with any cuts found so far.
        round_model = best.round_model or initial_round_model(task.instance)
        options = self._search_options(best)
        start = best.highest.answer.schedule
        result = solve_with_cuts(task, round_model, self._formulator(best), work, start, options)

        # If HiGHS stops far short of its work for no known reason, it has met a limit or a fault that more
        # work would not lift. The count starts at 0 with each slice, except in a recipe's opening.
        found_cuts = result.round_model is not round_model
        gave_up = result.ran and task.clock.work < work / 2 and not found_cuts and not options.root_only
        self._done = result.finished or gave_up

        best_value = max([best.value, *(schedule_value(task, schedule) for schedule in result.schedules)])
        # A bound that lies clearly below a real schedule's value is the solver's error.
        is_sound = not clearly_below(result.bound, best_value, tolerances.BOUND_SHORTFALL)
        is_useful = result.finished or clearly_below(result.bound, best.bound.value, _MIN_UNCERTIFIED_GAIN)
        bound = None
        if is_sound and is_useful:
            bound = best.bound.lowered(max(result.bound, best_value), self.name, None, SOLVER_BOUND_NOTE)
        return Findings(result.schedules, bound=bound, round_model=result.round_model)


class LongIlp(Ilp):
    """Solves the ILP in one long run, for a task with quotas or factors, or whose gap is nearly closed.

    There HiGHS's cuts and heuristics find what no other step does, but not if it is started afresh every
    second. So even the first slice is several units of work.
    """

    variant = "long"
    needs = (HORIZON,)

    def _search_options(self, best: BestKnown) -> SearchOptions:
        is_large = (self._nonzeros or 0) > _LARGE_NONZEROS
        if best.task.instance.stationary:
            # The heuristics cannot be stopped, and on a large program they take seconds.
            options = SearchOptions(favour_solutions=not is_large, restarts=True, closing=not is_large)
        else:
            has_quick_lps = _has_only_play_variables(best.task)
            # HiGHS cannot be stopped during a dive down its search tree. A dive is long if the program is
            # large and the gap is wide, so then the first slice stays at the root.
            root_only = is_large and best.gap > _ROOT_ONLY_GAP and best.is_feasible and self.slices_run == 0
            options = SearchOptions(
                favour_solutions=not is_large or has_quick_lps, restarts=has_quick_lps, root_only=root_only
            )
        return options._replace(
            extensible=True, rounds=best.task.horizon if _is_nearly_closed(best) else None
        )

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        is_overcounted = not task.instance.stationary and initial_round_model(task.instance).complete
        return super().run(task, best, _OVERCOUNT * work if is_overcounted else work)

    def _size_slice(self, best: BestKnown, nonzeros: float) -> Slice | None:
        task = best.task
        is_nearly_closed = _is_nearly_closed(best)
        if task.instance.stationary:
            if not is_nearly_closed:
                return None
            root_multiple = _root_multiple(task)
        elif not initial_round_model(task.instance).complete:
            # Some rows must be found as cuts, and each one restarts HiGHS, so there can be no long run.
            return super()._size_slice(best, nonzeros)
        elif best.gap < _TINY_GAP:
            root_multiple = _TINY_GAP_ROOT_MULTIPLE
        elif _has_only_play_variables(task):
            root_multiple = _PLAYS_ONLY_ROOT_MULTIPLE
        elif best.gap < _WIDE_GAP:
            root_multiple = _NARROW_GAP_ROOT_MULTIPLE
        else:
            root_multiple = _MAX_ROOT_MULTIPLE
        # A wide program is quick for its size only if its LP is nearly integral.
        root_work = root_node_work(nonzeros, task.horizon if is_nearly_closed else None)
        request = self.growing_slice(max(root_multiple * root_work, _LONG_SLICE_LEAST * task.effort))
        # With the LP's reduced costs and a good schedule, the first run often ends at the root.
        may_end_soon = is_nearly_closed and best.lp_solution is not None and self.slices_run == 0
        hoped = root_work if may_end_soon else math.inf
        return Slice(request.least, max(request.most, _LONG_SLICE_WANTED * task.effort), hoped)


def _root_multiple(task: Task) -> float:
    return min(_MAX_ROOT_MULTIPLE, math.sqrt(task.horizon or 1))


def _is_nearly_closed(best: BestKnown) -> bool:
    """Whether one long run of HiGHS, which needs all the rows in advance, is likely to prove the optimum."""
    return best.gap < _NEARLY_CLOSED_GAP and initial_round_model(best.task.instance).complete


def _has_only_play_variables(task: Task) -> bool:
    """Whether plays are the only variables, and no cuts are needed. LPs are then quick for their size."""
    return task.instance.blocks and task.instance.additive and initial_round_model(task.instance).complete


class SmallIlp(Ilp):
    """Solves the ILP of a small task with quotas or factors, before any step that has to be compiled.

    Recipes list it only in their opening, where a step runs once with the work that the recipe gives it. Of a
    request, the opening reads only the least work. This step asks for none, so it is never skipped for that.
    """

    variant = "small"
    #: `applies` adds the test that the task is small and has quotas or factors.
    needs = (HORIZON,)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and is_small_non_stationary(task)

    def next_slice(self, best: BestKnown) -> Slice | None:
        if super().next_slice(best) is None:
            return None
        return Slice(0, 0)
