"""The two steps that solve the time-indexed LP, which has a variable for each arm and round.

One uses a first-order method, and the other the simplex method. Besides a bound, each gives a price for a
play of each arm in each round, which steers the searches, and reduced costs, which let the ILP drop plays.

A *slice* is one call of a step's `run`. Its work is counted in units of about a second. The *gap* is the
distance from the best schedule's value to the best bound. *Factors* multiply an arm's payoff round by round.
"""

import math

from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.time_indexed_lp.lp import NAME, TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.primal_dual import PrimalDual, iteration_cost
from planning.engine.step import Slice, Step
from planning.exact.ilp.formulation import ILP_FEATURES, most_nonzeros, program_size
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.ilp.work_meter import root_node_work
from planning.model.features import HORIZON
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The bytes of memory that the first-order method takes for each nonzero coefficient.
_BYTES_PER_NONZERO = 130
#: The fewest iterations in a slice. Fewer give no useful prices.
_MIN_ITERATIONS = 400
#: The most iterations after the last cut was added. Past this many, the ILP makes better use of the work.
_MAX_ITERATIONS = 12_000
#: The iterations between two searches for cuts, which are violated rows that the LP does not yet have.
_ITERATIONS_BETWEEN_CUTS = 300
#: One search for cuts may take this share of the work that is left in the slice.
_CUT_WORK_SHARE = 0.5
#: Each slice may have this many times the work of the last.
_WORK_GROWTH = 2
#: The step pauses while its last slice changed its bound by less than this share of the gap.
_MIN_CHANGE = 0.01
#: HiGHS usually solves a program with this many nonzero coefficients in a tenth of a second.
_SMALL_NONZEROS = 10_000
#: The root node of an ILP takes about this many times the work of its LP alone.
_ROOT_TO_LP_RATIO = 10


def _is_finished(solver: PrimalDual) -> bool:
    return solver.converged or solver.iterations >= _MAX_ITERATIONS


class TimeIndexedLp(Step):
    """Solves the LP by primal-dual iterations. Each slice resumes where the last one stopped.

    Slices are offered if the program fits in memory, until the solver has finished or the bound is the
    optimum. They pause while the LP's bound moves little, and resume if the gap narrows enough.
    """

    name = NAME
    supports = ILP_FEATURES
    needs = (HORIZON,)
    first_work = 0.06

    _lp: TimeIndexedProgram | None = None
    #: The program's nonzero coefficients. This is an estimate until the first slice has run.
    _nonzeros = 0
    #: The LP's bound after the last slice.
    _last_bound = math.inf
    #: How far that slice changed the bound. It counts as infinite while cuts are still being added.
    _last_change = math.inf
    _done = False

    def next_slice(self, best: BestKnown) -> Slice | None:
        task = best.task
        if not self._nonzeros:
            self._nonzeros = program_size(task.instance, task.horizon or 0)
        too_large = self._nonzeros > most_nonzeros(task.memory_limit, _BYTES_PER_NONZERO)
        if best.bound_is_optimum or self._done or too_large:
            return None
        if self._last_change < _MIN_CHANGE * best.absolute_gap:
            return None
        least = _MIN_ITERATIONS * iteration_cost(self._nonzeros) / WORK_UNIT_NS
        return Slice(least, max(least, self.first_work, _WORK_GROWTH * self.last_work))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if self._lp is None:
            self._lp = TimeIndexedProgram(task, initial_round_model(task.instance))
        lp = self._lp
        # The round model holds one round's rows. Unless it is complete, some of them must be found as cuts.
        adding_cuts = not lp.round_model.complete
        while True:
            lp.solver.advance(_ITERATIONS_BETWEEN_CUTS, task.clock)
            if task.clock.work >= work or task.clock.expired:
                break
            if not lp.round_model.complete:
                adding_cuts = lp.add_cuts(task, _CUT_WORK_SHARE * (work - task.clock.work))
            if not adding_cuts and _is_finished(lp.solver):
                break

        bound, prices = lp.bound(task)
        self._nonzeros = lp.program.nonzeros
        self._last_change = math.inf if adding_cuts else abs(self._last_bound - bound.value)
        self._last_bound = bound.value
        self._done = not adding_cuts and _is_finished(lp.solver)
        return Findings(
            bound=bound,
            prices=prices,
            lp_solution=lp.solution(),
            round_model=lp.round_model,
        )


def is_small_non_stationary(task: Task) -> bool:
    """Whether the task has quotas or factors, and a horizon whose program HiGHS solves quickly.

    Such a task goes to HiGHS first, which saves the time to compile the other steps. The test does not ask
    what is compiled already, so that a seed always gives the same answer.
    """
    instance = task.instance
    horizon = task.horizon or 0
    # There is a variable for each arm and round, so their count rules out a large program cheaply.
    if instance.stationary or not 0 < instance.size * horizon <= _SMALL_NONZEROS:
        return False
    return program_size(instance, horizon) <= _SMALL_NONZEROS


class SimplexTimeIndexedLp(Step):
    """Solves the LP of a small task with quotas or factors by HiGHS's simplex method.

    Where the LP's optimum is also the ILP's, its duals are a proof of that optimum which can be checked. The
    step runs once, at the start of a run. Its slice asks for no work, so it is offered under any budget.
    """

    name = NAME
    variant = "simplex"
    supports = ILP_FEATURES
    needs = (HORIZON,)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and is_small_non_stationary(task)

    def next_slice(self, best: BestKnown) -> Slice | None:
        return Slice(0, 0)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        lp = TimeIndexedProgram(task, initial_round_model(task.instance))
        task.clock.count(root_node_work(lp.program.nonzeros) * WORK_UNIT_NS / _ROOT_TO_LP_RATIO)
        solved = lp.solve_by_simplex(task)
        if solved is None:
            return Findings()
        bound, prices = solved
        return Findings(bound=bound, prices=prices, lp_solution=lp.solution(), round_model=lp.round_model)
