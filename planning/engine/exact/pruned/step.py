"""The optimum of a horizon, over just the states that prices cannot rule out."""

import math

import numpy as np

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.exact.pruned.search import PrunedSearch
from planning.engine.searches.repair.conflicts import minimal_conflict
from planning.engine.step import Slice, Step
from planning.exact.states.certificate import state_graph_certificate
from planning.exact.states.quota_automata import MAX_QUOTAS, binding_quotas
from planning.exact.states.sizing import MAX_ARMS, useful_arms
from planning.exact.states.space import StateSpace
from planning.model.certificate import Infeasibility, clearly_below
from planning.model.features import CORE, FACTORS, HORIZON, QUOTAS
from planning.model.limits import MAX_LISTED_SETS, MEGABYTE
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import infeasibility_threshold, prices_by_round
from planning.relaxation.solve import arm_prices, solve_relaxation
from planning.runtime.clock import WORK_UNIT_NS

#: The most rounds × arms × ages in the search's tables, and the memory for each.
_TABLE_CELLS, _CELL_BYTES = 20_000_000, 32
#: The Python for one round of a pass; and listing one feasible set.
_ROUND_NS, _SET_NS = 100_000, 10_000
#: The targets, as shares of the way from the prices' bound down to the best value.
_TARGETS = (0.1, 0.25, 0.5, 0.75, 1.0)


def _fits(task: Task, cells: int) -> bool:
    return (task.horizon or 0) * cells <= min(_TABLE_CELLS, task.memory_limit * MEGABYTE / _CELL_BYTES)


class ExactPruned(Step):
    """Aims at falling targets. Each miss proves a lower bound, and the first hit is the optimum."""

    name, supports, needs = "exact", CORE | QUOTAS | FACTORS, (HORIZON,)
    first_work, can_prove, memory_intensive, anytime = 0.06, True, True, True

    _space: StateSpace | None = None
    _possible: bool | None = None
    #: The gap at which memory ran out. Only a much smaller one is worth another try.
    _overflowed = math.inf

    def next_slice(self, best: BestKnown) -> Slice | None:
        task, instance = best.task, best.task.instance
        if self._possible is None:
            arms = useful_arms(instance)
            self._possible = (
                len(arms) <= MAX_ARMS
                and _fits(task, instance.curves(arms).pay.size)
                and len(binding_quotas(instance, arms, task.horizon)) <= MAX_QUOTAS
            )
        if best.bound_is_optimum or not self._possible or best.gap > self._overflowed / 2:
            return None
        return self.growing_slice((task.horizon or 0) * _ROUND_NS * len(_TARGETS) / WORK_UNIT_NS)

    def _listed(self, task: Task, work: float) -> StateSpace | None:
        most, arms = int(min(MAX_LISTED_SETS, work * WORK_UNIT_NS / _SET_NS / 4)), useful_arms(task.instance)
        space = StateSpace.of(
            task.instance, arms, task.horizon, most, quotas=binding_quotas(task.instance, arms, task.horizon)
        )
        task.clock.count(_SET_NS * (len(space.moves) if space else most))
        self._possible = (
            _fits(task, space.automata.cells if space.automata else 0) if space else most < MAX_LISTED_SETS
        )
        return space if self._possible else None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        clock, bound = task.clock, best.bound
        if (space := self._space or self._listed(task, work)) is None:
            return Findings()
        charges = best.lp_solution.charges if best.lp_solution else solve_relaxation(task).charges
        prices = arm_prices(task)[:, None] if best.prices is None else best.prices
        pruning = prices, prices_by_round(task, charges, space.quotas)
        self._space, search = space, PrunedSearch(task, space, *pruning)
        # Before there is a schedule, the targets fall as if it earned nothing, and then as low as can be.
        floor = best.value if best.is_feasible else infeasibility_threshold(task)
        value = best.value if best.is_feasible else max(floor, min(0.0, 2 * search.bound))
        targets = np.maximum(search.bound - np.array(_TARGETS[:-1]) * max(search.bound - value, 0), floor)
        for target in [
            *(
                t
                for t in targets.tolist()
                if floor < t and clearly_below(t, bound.value, tolerances.BOUND_IMPROVEMENT)
            ),
            floor,
        ]:
            if (found := search.reach(target, clock, task.memory_limit, work)) is None:
                self._overflowed = best.gap if search.overflowed else self._overflowed
                return Findings(bound=bound)
            bound = bound.lowered(
                found.bound, self.name, state_graph_certificate(task, found.bound, space.quotas, pruning)
            )
            if found.moves is not None:
                schedule, self._possible = space.path(found.moves), False
                return Findings(
                    [schedule],
                    bound=bound,
                    bound_is_optimum=task.instance.quotas.allows(schedule, cyclic=False),
                )
        if best.is_feasible:
            return Findings(bound=bound)
        return Findings(conflict=minimal_conflict(task, Infeasibility(tuple(space.quotas), task.horizon)))
