"""The step `cyclic ilp`, which looks for the best repeating schedule by solving an ILP for each period.

A cycle's *period* is its length in rounds, and its value is its reward per round. The ILP of a period has a
binary variable for each arm and round, and its delays and quotas wrap around the end. A period is *open*
while it may still hold a better cycle. It is closed when HiGHS finishes its ILP, or when a cheap Lagrangian
bound rules it out. Once all periods up to `max_period` are closed, the best cycle is optimal among them.

A *slice* is one call of the step's `run`. Its work is counted in units of about a second.
"""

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
from planning.model.result import proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import infeasibility_threshold
from planning.relaxation.solve import arm_prices, relaxation_bound

#: The longest period that is tried, in rounds. Longer ones are out of an ILP's reach.
_MAX_PERIOD = 200
#: The longest period that is tried under quotas, if the task sets no `max_period`.
_DEFAULT_MAX_PERIOD = 60
#: The most nonzero coefficients in a period's ILP.
_MAX_NONZEROS = 100_000
#: The least work of a slice.
_MIN_SLICE_WORK = 0.1
#: The least work of the first try at one period.
_MIN_TRY_WORK = 0.08
#: A try is started only if it would end within this many times the slice's work.
_MAX_OVERRUN = 2
#: Estimated nanoseconds of Python overhead in `_period_bound`.
_PERIOD_BOUND_NS = 100_000


def _period_bound(task: Task, period: int) -> float:
    """Return an upper bound on the value of any cycle of this period.

    The long run's LP sets a price on each play. Its bound includes each arm's *surplus*: the most that the
    arm earns per round, net of that price. Here this gives way to the surplus of plays that fit the period.
    """
    relaxation = relaxation_bound(task)
    if relaxation.certificate is None or task.instance.quotas:
        return relaxation.value  # The bound does not follow from the arms' prices alone.
    prices = arm_prices(task)
    curves = task.instance.curves()
    # For each arm, the cycle can be rotated to start just after one of its plays, when its age is 1.
    just_played = curves._replace(start_age=np.ones_like(curves.start_age))
    task.clock.count(_PERIOD_BOUND_NS + backward_pass_cost(curves, period))
    period_surplus, _ = surplus_and_plays(just_played, prices[:, None], period)
    _, long_run_surpluses = best_delays(curves, prices)
    return relaxation.value - float(long_run_surpluses.sum()) + period_surplus / period


def _first_tries(task: Task) -> dict[int, float]:
    """Return the work of the first try at each period whose ILP is small enough."""
    if task.instance.size > _MAX_NONZEROS:  # Even the period 1 has a variable for each arm.
        return {}
    longest = min(task.max_period or _DEFAULT_MAX_PERIOD, _MAX_PERIOD)
    work_by_period = {}
    for period in range(1, longest + 1):
        nonzeros = program_size(task.instance, period, cyclic=True)
        if nonzeros <= _MAX_NONZEROS:
            work_by_period[period] = max(_MIN_TRY_WORK, root_node_work(nonzeros))
    return work_by_period


def _cutoff(task: Task, best_value: float) -> float:
    """Return the value that a cycle must exceed to be worth finding. `best_value` is −∞ if none is known."""
    if best_value > -math.inf:
        # The margin is well inside the gap at which a value counts as optimal.
        return best_value + abs(best_value) * tolerances.OPTIMAL_GAP / 10
    return infeasibility_threshold(task)  # Every cycle that meets the quotas earns more than this.


class CyclicIlp(Step):
    """Tries the open periods, cheapest first. One that stays open is tried again later, with more work.

    Slices are offered while some period is open, but only if the task has a `max_period` or has quotas,
    under which few other steps find cycles.
    """

    name = "cyclic ilp"
    supports = ILP_FEATURES
    needs = (LONG_RUN,)
    anytime = True

    #: For each open period, the work of its next try. It is None until `next_slice` lists the periods.
    _open_periods: dict[int, float] | None = None
    #: The rows that say what one round may play, with the cuts that the ILPs have found so far.
    _round_model: RoundModel | None = None
    #: Whether closing all the open periods would prove that no allowed cycle is better.
    _is_exhaustive = False

    def next_slice(self, best: BestKnown) -> Slice | None:
        task = best.task
        if task.max_period is None and not task.instance.quotas:
            return None
        if self._open_periods is None:
            self._open_periods = _first_tries(task)
            self._is_exhaustive = len(self._open_periods) == task.max_period
        if not self._open_periods:
            return None
        work = max(_MIN_SLICE_WORK, min(self._open_periods.values()))
        return Slice(work, work)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        open_periods = self._open_periods or {}
        if self._round_model is None:
            self._round_model = initial_round_model(task.instance)
        best_value = best.value
        cycles: list[Schedule] = []
        while open_periods and not task.clock.expired:
            period, try_work = min(open_periods.items(), key=lambda item: item[1])
            cutoff = _cutoff(task, best_value)
            if _period_bound(task, period) <= cutoff:
                del open_periods[period]
                continue
            if task.clock.work + try_work > _MAX_OVERRUN * work:
                break

            all_rounds = Frame.whole(task.instance, period, cyclic=True)
            formulate = partial(whole_formulation, task.instance, frame=all_rounds)
            options = SearchOptions(cutoff=cutoff * period)  # The ILP maximises the cycle's total reward.
            result = solve_with_cuts(task, self._round_model, formulate, try_work, options=options)
            self._round_model = result.round_model
            cycles += result.schedules
            for cycle in result.schedules:
                best_value = max(best_value, schedule_value(task, cycle))
            if result.finished:
                del open_periods[period]
                # HiGHS finishes within its tolerances, so its bound may still leave room for a better cycle.
                if not proves_optimal(max(best_value, cutoff), result.bound / period):
                    self._is_exhaustive = False
            else:
                open_periods[period] *= SLICE_GROWTH

        search_complete = self._is_exhaustive and not open_periods
        note = None
        if search_complete:
            claim = "earns more" if best_value > -math.inf else "meets the quotas"
            note = f"no cycle of at most {task.max_period} rounds {claim}, but a longer one may"
        return Findings(
            [cycle for cycle in cycles if schedule_value(task, cycle) > best.value],
            search_complete=search_complete,
            note=note,
        )
