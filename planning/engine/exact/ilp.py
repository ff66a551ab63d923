"""The ILP of the whole horizon, started from the best schedule."""

import math
from functools import partial

import numpy as np

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.time_indexed_lp.step import is_small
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
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.ilp.scaling import ScaledProgram
from planning.exact.ilp.work_meter import root_node_work
from planning.exact.states.sizing import useful_arms
from planning.model.certificate import clearly_below
from planning.model.features import HORIZON, NOT_STATIONARY, STATIONARY, Need
from planning.model.result import SOLVER_BOUND_NOTE
from planning.model.solver_protocol import Task

#: Programs up to this size are built just to see how small the LP's ceilings make them.
_MEASURED_NONZEROS = 300_000
#: The first LP cannot be stopped, and takes longer the more rounds it ties together. So a slice has room for
#: the usual root times the square root of the horizon, up to this many times.
_ROOTS = 2.5
#: The least and the most work of a dated problem's first slice.
_DATED_LEAST, _DATED_MOST = 3.5, 6.0
#: The usual roots that it needs room for. They are fewer, as the long rows of windows cost little; but
#: not for other variables than plays past this gap, where the root is slow and its cuts seldom matter.
_PLAYS_ROOTS, _OTHER_ROOTS, _FAR_GAP = 0.75, 1.5, 0.08
#: Past both this size and this gap, that slice ends before the first branch.
_DIVE_NONZEROS, _DIVE_GAP = 10_000, 0.025
#: About the memory that HiGHS takes for each coefficient.
_ENTRY_BYTES = 500
#: Short of the optimum, the solver's word replaces a verifiable bound only if it is this share lower.
_WORTH_A_PROOF = 5e-4


def _frame(best: BestKnown) -> Frame:
    """Just the cells that a better schedule could need, and those of the best one."""
    instance, horizon = best.task.instance, best.task.horizon or 0
    arms = (
        np.union1d(useful_arms(instance), best.schedule.arms) if best.is_feasible else useful_arms(instance)
    )
    frame = Frame.whole(instance, horizon, cyclic=False, arms=arms)
    if best.lp_solution is None or not best.is_feasible:
        return frame
    free = (best.lp_solution.bounds_if_played[frame.arms] > best.value) | frame.cells(best.schedule)
    return frame._replace(
        free=free | (free.any(axis=1, keepdims=True) & rounds_are_interchangeable(instance, horizon))
    )


class Ilp(Step):
    name, supports = "ilp", ILP_FEATURES
    needs: tuple[Need, ...] = (HORIZON, STATIONARY)
    first_work, can_prove, anytime = 0.5, True, True

    _short: Formulation | None = None
    _nonzeros: float | None = None
    #: The gap at which the program was last measured.
    _measured, _done = math.inf, False

    def _measure(self, best: BestKnown) -> float:
        instance, horizon = best.task.instance, best.task.horizon or 0
        if self._nonzeros is None:
            self._short = single_play_formulation(instance, horizon)
        if self._short:
            return self._short.program.nonzeros
        nonzeros = program_size(instance, horizon, useful_arms(instance))
        if nonzeros > _MEASURED_NONZEROS or not best.lp_solution:
            return nonzeros
        return ScaledProgram(
            whole_formulation(
                instance, (best.round_model or initial_round_model(instance)).block, _frame(best)
            ).program
        ).program.nonzeros

    def next_slice(self, best: BestKnown) -> Slice | None:
        if self._nonzeros is None or (best.lp_solution and best.gap < self._measured / 2):
            self._nonzeros, self._measured = self._measure(best), best.gap if best.lp_solution else math.inf
        if self._done or self._nonzeros > most_nonzeros(best.task.memory_limit, _ENTRY_BYTES):
            return None
        return self._slice(best, root_node_work(self._nonzeros))

    def _slice(self, best: BestKnown, root: float) -> Slice:
        return self.growing_slice(
            max(min(_ROOTS, math.sqrt(best.task.horizon or 1)) * root, self.first_work / SLICE_GROWTH)
        )

    def _aim(self, best: BestKnown) -> SearchOptions:
        return SearchOptions()

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        short, rules = self._short, best.round_model or initial_round_model(task.instance)
        build = (lambda _: short) if short else partial(whole_formulation, task.instance, frame=_frame(best))
        solved = solve_with_cuts(
            task, rules, build, work, best.highest.answer.schedule, aim := self._aim(best)
        )
        # A solver that stops short of its work has met a limit or a fault, which more work would not lift.
        early = (
            task.clock.work < work / 2 and solved.round_model is rules and solved.ran and not aim.root_only
        )
        self._done = solved.finished or early
        known = max([best.value, *(schedule_value(task, own) for own in solved.schedules)])
        sound = not clearly_below(solved.bound, known, tolerances.BOUND_SHORTFALL)
        telling = solved.finished or clearly_below(solved.bound, best.bound.value, _WORTH_A_PROOF)
        lowered = best.bound.lowered(max(solved.bound, known), self.name, None, SOLVER_BOUND_NOTE)
        bound = lowered if sound and telling else None
        return Findings(solved.schedules, bound=bound, round_model=solved.round_model)


class NonStationaryIlp(Ilp):
    """Under quotas or factors, HiGHS's cuts and heuristics do what no other step does, given one long run."""

    needs, long_running = (HORIZON, NOT_STATIONARY), True

    def _aim(self, best: BestKnown) -> SearchOptions:
        """A dive cannot be stopped. It is long where the program is large and far from its optimum."""
        large, quick = (self._nonzeros or 0) > _DIVE_NONZEROS, _plays_only(best.task)
        deep = large and best.gap > _DIVE_GAP and best.is_feasible and not self.slices_run
        return SearchOptions(favour_solutions=not large or quick, restarts=quick, root_only=deep)

    def _slice(self, best: BestKnown, root: float) -> Slice:
        if not initial_round_model(
            (task := best.task).instance
        ).complete:  # Each new row starts the run again.
            return super()._slice(best, root)
        roots = _PLAYS_ROOTS if _plays_only(task) else _OTHER_ROOTS if best.gap < _FAR_GAP else _ROOTS
        least, most = self.growing_slice(max(roots * root, _DATED_LEAST * task.effort))
        return Slice(least, max(most, _DATED_MOST * task.effort))


def _plays_only(task: Task) -> bool:
    """Whether plays are the only variables, and all rows are listed. LPs are then quick for their size."""
    return task.instance.blocks and task.instance.additive and initial_round_model(task.instance).complete


class SmallIlp(Ilp):
    needs = (HORIZON,)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and is_small(task)

    def next_slice(self, best: BestKnown) -> Slice | None:
        return super().next_slice(best) and Slice(0, 0)
