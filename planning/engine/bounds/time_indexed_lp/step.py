"""The time-indexed LP. Its prices steer the searches, and its solution narrows the ILP."""

import math

from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.time_indexed_lp.lp import NAME, TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.primal_dual import iteration_cost
from planning.engine.step import Slice, Step
from planning.exact.ilp.formulation import ILP_FEATURES, most_nonzeros, program_size
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.ilp.work_meter import root_node_work
from planning.model.features import HORIZON
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The memory that each coefficient takes.
_ENTRY_BYTES = 130
#: Fewer steps than this give no useful prices; and past this many, the ILP does better.
_LEAST_STEPS, _MOST_STEPS = 400, 12_000
#: Cuts are sought after each so many steps, with this share of a slice's work in all.
_STEPS_PER_CUT, _CUT_SHARE = 300, 0.5
#: It rests while its last slice moved the bound by less than this share of the gap.
_SETTLED = 0.01
#: The coefficients of a program that HiGHS usually solves in a tenth of a second.
_SMALL_NONZEROS = 10_000


class TimeIndexedLp(Step):
    name, supports, needs, first_work = NAME, ILP_FEATURES, (HORIZON,), 0.06

    _lp: TimeIndexedProgram | None = None
    _nonzeros, _bound, _done = 0, math.inf, False
    #: How far the last slice moved the bound.
    _moved = math.inf

    def next_slice(self, best: BestKnown) -> Slice | None:
        task = best.task
        self._nonzeros = self._nonzeros or program_size(task.instance, task.horizon or 0)
        if (
            best.bound_is_optimum
            or self._done
            or self._nonzeros > most_nonzeros(task.memory_limit, _ENTRY_BYTES)
        ):
            return None
        if self._moved < _SETTLED * best.absolute_gap:
            return None
        least = _LEAST_STEPS * iteration_cost(self._nonzeros) / WORK_UNIT_NS
        return Slice(least, max(least, self.first_work, 2 * self.last_work))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        lp = self._lp = self._lp or TimeIndexedProgram(task, initial_round_model(task.instance))
        cutting = not lp.round_model.complete
        while True:
            lp.solver.advance(_STEPS_PER_CUT, task.clock)
            if task.clock.work >= work or task.clock.expired:
                break
            cutting = not lp.round_model.complete and lp.add_cuts(task, _CUT_SHARE * (work - task.clock.work))
            if not cutting and (lp.solver.settled or lp.solver.steps >= _MOST_STEPS):
                break
        (bound, prices), self._nonzeros = lp.bound(task), lp.program.nonzeros
        self._moved, self._bound = math.inf if cutting else abs(self._bound - bound.value), bound.value
        self._done = not cutting and (lp.solver.settled or lp.solver.steps >= _MOST_STEPS)
        return Findings(
            bound=bound,
            prices=prices,
            lp_solution=lp.solution(),
            round_model=lp.round_model,
            made_progress=True,
        )


def is_small(task: Task) -> bool:
    """By its size alone, never by what is compiled already, so that a seed gives one answer."""
    instance, horizon = task.instance, task.horizon or 0
    if instance.stationary or not 0 < instance.size * horizon <= _SMALL_NONZEROS:
        return False
    return program_size(instance, horizon) <= _SMALL_NONZEROS


class SimplexTimeIndexedLp(Step):
    """The time-indexed LP, by the simplex method. Where it is tight, its duals are the ILP's proof."""

    name, supports, needs = NAME, ILP_FEATURES, (HORIZON,)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and is_small(task)

    def next_slice(self, best: BestKnown) -> Slice | None:
        return Slice(0, 0)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        lp = TimeIndexedProgram(task, initial_round_model(task.instance))
        task.clock.count(root_node_work(lp.program.nonzeros) * WORK_UNIT_NS / 10)
        if (found := lp.by_simplex(task)) is None:
            return Findings()
        return Findings(
            bound=found[0], prices=found[1], lp_solution=lp.solution(), round_model=lp.round_model
        )
