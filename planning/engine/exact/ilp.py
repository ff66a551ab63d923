"""The ILP of the whole horizon, started from the best schedule."""

import math
from functools import partial

import numpy as np

from planning.engine.best import Best, Found
from planning.engine.bounds.time_indexed_lp.step import is_small
from planning.engine.scoring import score
from planning.engine.step import GROWTH, Slice, Step
from planning.exact.ilp.cutting_planes import solve
from planning.exact.ilp.formulation import (
    MODELLED,
    Formulation,
    most_nonzeros,
    program_size,
    single_pass,
    unordered,
    whole,
)
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import Aim
from planning.exact.ilp.round_rows import first_rules
from planning.exact.ilp.scaling import Scaled
from planning.exact.ilp.work_meter import root_work
from planning.exact.states.sizing import useful_arms
from planning.model.certificate import below
from planning.model.features import DATED, HORIZON, UNDATED, Need
from planning.model.result import ROUNDING, SOLVERS_WORD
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


def _frame(best: Best) -> Frame:
    """Just the cells that a better schedule could need, and those of the best one."""
    instance, horizon = best.task.instance, best.task.horizon or 0
    arms = np.union1d(useful_arms(instance), best.schedule.arms) if best.planned else useful_arms(instance)
    frame = Frame.whole(instance, horizon, cyclic=False, arms=arms)
    if best.cells is None or not best.planned:
        return frame
    free = (best.cells.ceilings[frame.arms] > best.value) | frame.cells(best.schedule)
    return frame._replace(free=free | (free.any(axis=1, keepdims=True) & unordered(instance, horizon)))


class Ilp(Step):
    name, supports = "ilp", MODELLED
    needs: tuple[Need, ...] = (HORIZON, UNDATED)
    first, proves, anytime = 0.5, True, True

    _short: Formulation | None = None
    _nonzeros: float | None = None
    #: The gap at which the program was last measured.
    _measured, _done = math.inf, False

    def _measure(self, best: Best) -> float:
        instance, horizon = best.task.instance, best.task.horizon or 0
        if self._nonzeros is None:
            self._short = single_pass(instance, horizon)
        if self._short:
            return self._short.program.nonzeros
        nonzeros = program_size(instance, horizon, useful_arms(instance))
        if nonzeros > _MEASURED_NONZEROS or not best.cells:
            return nonzeros
        return Scaled(
            whole(instance, (best.rules or first_rules(instance)).block, _frame(best)).program
        ).program.nonzeros

    def next_slice(self, best: Best) -> Slice | None:
        if self._nonzeros is None or (best.cells and best.gap < self._measured / 2):
            self._nonzeros, self._measured = self._measure(best), best.gap if best.cells else math.inf
        if self._done or self._nonzeros > most_nonzeros(best.task.memory_limit, _ENTRY_BYTES):
            return None
        return self._slice(best, root_work(self._nonzeros))

    def _slice(self, best: Best, root: float) -> Slice:
        return self.growing(max(min(_ROOTS, math.sqrt(best.task.horizon or 1)) * root, self.first / GROWTH))

    def _aim(self, best: Best) -> Aim:
        return Aim()

    def run(self, task: Task, best: Best, work: float) -> Found:
        short, rules = self._short, best.rules or first_rules(task.instance)
        build = (lambda _: short) if short else partial(whole, task.instance, frame=_frame(best))
        solved = solve(task, rules, build, work, best.top.answer.schedule, aim := self._aim(best))
        # A solver that stops short of its work has met a limit or a fault, which more work would not lift.
        early = task.clock.work < work / 2 and solved.rules is rules and solved.ran and not aim.root_only
        self._done = solved.finished or early
        known = max([best.value, *(score(task, own) for own in solved.schedules)])
        sound = not below(solved.bound, known, ROUNDING)
        telling = solved.finished or below(solved.bound, best.bound.value, _WORTH_A_PROOF)
        lowered = best.bound.lowered(max(solved.bound, known), self.name, None, SOLVERS_WORD)
        bound = lowered if sound and telling else None
        return Found(solved.schedules, bound=bound, rules=solved.rules)


class DatedIlp(Ilp):
    """Under quotas or factors, HiGHS's cuts and heuristics do what no other step does, given one long run."""

    needs, lasting = (HORIZON, DATED), True

    def _aim(self, best: Best) -> Aim:
        """A dive cannot be stopped. It is long where the program is large and far from its optimum."""
        large, quick = (self._nonzeros or 0) > _DIVE_NONZEROS, _plays_only(best.task)
        deep = large and best.gap > _DIVE_GAP and best.planned and not self.turn
        return Aim(hasty=not large or quick, restarts=quick, root_only=deep)

    def _slice(self, best: Best, root: float) -> Slice:
        if not first_rules((task := best.task).instance).complete:  # Each new row starts the run again.
            return super()._slice(best, root)
        roots = _PLAYS_ROOTS if _plays_only(task) else _OTHER_ROOTS if best.gap < _FAR_GAP else _ROOTS
        least, most = self.growing(max(roots * root, _DATED_LEAST * task.effort))
        return Slice(least, max(most, _DATED_MOST * task.effort))


def _plays_only(task: Task) -> bool:
    """Whether plays are the only variables, and all rows are listed. LPs are then quick for their size."""
    return task.instance.blocks and task.instance.additive and first_rules(task.instance).complete


class SmallIlp(Ilp):
    needs = (HORIZON,)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and is_small(task)

    def next_slice(self, best: Best) -> Slice | None:
        return super().next_slice(best) and Slice(0, 0)
