"""The cyclic ILP, for each length of cycle that `max_period` allows."""

import math
from functools import partial

import numpy as np

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.scoring import schedule_value
from planning.engine.step import SLICE_GROWTH, Slice, Step
from planning.exact.ilp.cutting_planes import solve_with_cuts
from planning.exact.ilp.formulation import ILP_FEATURES, program_size, whole_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.round_model import RoundModel, initial_round_model
from planning.exact.ilp.work_meter import root_node_work
from planning.exact.states.values import backward_pass_cost, best_delays, surplus_and_plays
from planning.model.features import LONG_RUN
from planning.model.result import meets
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import infeasibility_threshold
from planning.relaxation.solve import arm_prices, relaxation_bound

#: Longer cycles, and larger programs, are out of an ILP's reach.
_LONGEST, _MOST_NONZEROS = 200, 100_000
#: The work of a slice, and of the first try at one period.
_SLICE_WORK, _FIRST_TRY = 0.1, 0.08
#: Few other steps find cycles under quotas, so periods up to this are then tried unasked.
_UNDER_QUOTAS = 60
#: The Python around the pass that gives one period's ceiling.
_CEILING_NS = 100_000


def _ceiling(task: Task, period: int) -> float:
    """The relaxation, less the surplus that each arm loses when its plays must fit this period."""
    lp, prices, curves = relaxation_bound(task), arm_prices(task), task.instance.curves()
    if lp.certificate is None or task.instance.quotas:  # Its prices by arm alone do not prove it.
        return lp.value
    just_played = curves._replace(start_age=np.ones_like(curves.start_age))
    task.clock.count(_CEILING_NS + backward_pass_cost(curves, period))
    fitted = surplus_and_plays(just_played, prices[:, None], period)[0] / period
    return lp.value - float(best_delays(curves, prices)[1].sum()) + fitted


class CyclicIlp(Step):
    """Short periods come first. One that is left open is tried again later, with more work."""

    name, supports, needs, anytime = "cyclic ilp", ILP_FEATURES, (LONG_RUN,), True

    #: The work of the next try, for each period that may still hold a better cycle.
    _open: dict[int, float] | None = None
    _rules: RoundModel | None = None
    _covers_all = False

    def _plan(self, task: Task) -> dict[int, float]:
        longest = min(task.max_period or _UNDER_QUOTAS, _LONGEST)
        small = task.instance.size <= _MOST_NONZEROS
        sizes = {p: program_size(task.instance, p, cyclic=True) for p in range(1, longest * small + 1)}
        tries = {
            p: max(_FIRST_TRY, root_node_work(size)) for p, size in sizes.items() if size <= _MOST_NONZEROS
        }
        self._covers_all = len(tries) == task.max_period
        return tries

    def next_slice(self, best: BestKnown) -> Slice | None:
        if best.task.max_period is None and not best.task.instance.quotas:
            return None
        if self._open is None:
            self._open = self._plan(best.task)
        work = max(_SLICE_WORK, min(self._open.values(), default=math.inf))
        return Slice(work, work) if self._open else None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        pending, value, found, settled = self._open or {}, best.value, list[Schedule](), False
        self._rules = self._rules or initial_round_model(task.instance)
        while pending and not task.clock.expired:
            period = min(pending, key=pending.__getitem__)
            floor = (
                value + abs(value) * tolerances.OPTIMAL_GAP / 10
                if value > -math.inf
                else infeasibility_threshold(task)
            )
            if _ceiling(task, period) <= floor:
                del pending[period]
                continue
            if task.clock.work + pending[period] > 2 * work:
                break
            build = partial(
                whole_formulation, task.instance, frame=Frame.whole(task.instance, period, cyclic=True)
            )
            solved = solve_with_cuts(
                task, self._rules, build, pending[period], aim=SearchOptions(floor * period)
            )
            self._rules, found = solved.round_model, found + solved.schedules
            value = max([value, *(schedule_value(task, cycle) for cycle in solved.schedules)])
            pending[period] *= SLICE_GROWTH
            if solved.finished:
                self._covers_all &= meets(max(value, floor), solved.bound / period)
                settled = bool(pending.pop(period))
        complete = self._covers_all and not pending
        does = "earns more" if value > -math.inf else "meets the quotas"
        note = f"no cycle of at most {task.max_period} rounds {does}, but a longer one may"
        better = [cycle for cycle in found if schedule_value(task, cycle) > best.value]
        return Findings(
            better,
            made_progress=settled and self._covers_all,
            search_complete=complete,
            note=note if complete else None,
        )
