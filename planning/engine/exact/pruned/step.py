"""The step that solves a horizon by dynamic programming, over just the states that can reach a target.

A *state* holds each arm's age, which is the rounds since its last play, and the recent plays that quotas
count. Lagrangian *prices* on the plays bound what a state can still earn, so the search in `search.py` drops
the states that cannot reach a *target* value. The higher the target, the fewer states remain.

So the step tries falling targets. Each one that is missed becomes the new upper bound, and the first one that
is reached gives an optimal schedule.

A *slice* is one call of the step's `run`. Its work is counted in units of about a second. The *gap* is the
relative distance from the best value to the best bound.
"""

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

#: The most entries, over all rounds, in the search's tables for the arms or in those for the quotas.
_MAX_TABLE_ENTRIES = 20_000_000
#: The bytes of memory for each of those entries.
_BYTES_PER_ENTRY = 32
#: Estimated nanoseconds of Python overhead in one round of one search.
_ROUND_NS = 100_000
#: Estimated nanoseconds to list one set of arms that may be played together.
_LIST_SET_NS = 10_000
#: Listing those sets may take this share of a slice's work.
_LISTING_SHARE = 0.25
#: The targets, as shares of the way from the prices' bound down to the best value. A last target follows
#: them, which is the best value itself.
_TARGET_SHARES = (0.1, 0.25, 0.5, 0.75)


def _tables_fit(task: Task, entries_per_round: int) -> bool:
    max_entries = min(_MAX_TABLE_ENTRIES, task.memory_limit * MEGABYTE / _BYTES_PER_ENTRY)
    return (task.horizon or 0) * entries_per_round <= max_entries


def _is_small_enough(task: Task) -> bool:
    """Whether a state can hold the arms and the quotas that matter, and the arms' tables fit in memory."""
    instance = task.instance
    arms = useful_arms(instance)
    return (
        len(arms) <= MAX_ARMS
        and _tables_fit(task, instance.curves(arms).pay.size)
        and len(binding_quotas(instance, arms, task.horizon)) <= MAX_QUOTAS
    )


def _falling_targets(task: Task, best: BestKnown, price_bound: float) -> list[float]:
    """Return the targets to try, below `price_bound`. Any optimal schedule reaches the last one."""
    if best.is_feasible:
        last_target = best.value
        guessed_value = best.value
    else:
        # No schedule is known, so the targets fall towards 0, or towards twice a negative bound. The last one
        # is below the value of every schedule.
        last_target = infeasibility_threshold(task)
        guessed_value = max(last_target, min(0.0, 2 * price_bound))
    distance = max(price_bound - guessed_value, 0)
    candidates = price_bound - np.array(_TARGET_SHARES) * distance
    # Missing a target proves something new only if it is below the best known bound.
    targets = [
        target
        for target in candidates.tolist()
        if target > last_target and clearly_below(target, best.bound.value, tolerances.BOUND_IMPROVEMENT)
    ]
    return [*targets, last_target]


class ExactPruned(Step):
    """Lowers the bound target by target, until it finds the optimum or proves that the quotas conflict.

    Each slice starts afresh, from the best prices known and with more work than the last. Slices are offered
    if the task is small enough, until a target is reached or the bound is the optimum. After memory has run
    out, they pause until the gap has halved.
    """

    name = "exact"
    variant = "pruned"
    supports = CORE | QUOTAS | FACTORS
    needs = (HORIZON,)
    first_work = 0.06
    can_prove = True
    memory_intensive = True
    anytime = True

    #: The encoding of the states and the list of feasible sets, once a slice has built them.
    _space: StateSpace | None = None
    #: This is None until the task's size is tested. It is False if that is too large, or the search is over.
    _worth_running: bool | None = None
    #: The gap at which memory last ran out.
    _gap_when_out_of_memory = math.inf

    def next_slice(self, best: BestKnown) -> Slice | None:
        if self._worth_running is None:
            self._worth_running = _is_small_enough(best.task)
        if best.bound_is_optimum or not self._worth_running or best.gap > self._gap_when_out_of_memory / 2:
            return None
        searches = len(_TARGET_SHARES) + 1
        return self.growing_slice((best.task.horizon or 0) * _ROUND_NS * searches / WORK_UNIT_NS)

    def _build_space(self, task: Task, work: float) -> StateSpace | None:
        """Build the state space, or return None if it is too large for this slice.

        If it is too large for any slice, the step is also marked as not worth running.
        """
        max_sets = int(min(MAX_LISTED_SETS, work * WORK_UNIT_NS / _LIST_SET_NS * _LISTING_SHARE))
        arms = useful_arms(task.instance)
        quotas = binding_quotas(task.instance, arms, task.horizon)
        space = StateSpace.of(task.instance, arms, task.horizon, max_sets, quotas=quotas)
        if space is None:
            task.clock.count(_LIST_SET_NS * max_sets)
            self._worth_running = max_sets < MAX_LISTED_SETS  # A larger slice could list more sets.
            return None
        task.clock.count(_LIST_SET_NS * len(space.moves))
        quota_entries = space.automata.table_size if space.automata else 0
        self._worth_running = _tables_fit(task, quota_entries)
        return space if self._worth_running else None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if self._space is None:
            self._space = self._build_space(task, work)
        space = self._space
        if space is None:
            return Findings()

        # Prices by round prune best. Until another step finds some, use those of the average round's LP.
        prices = arm_prices(task)[:, None] if best.prices is None else best.prices
        charges = best.lp_solution.charges if best.lp_solution else solve_relaxation(task).charges
        quota_prices = prices_by_round(task, charges, space.quotas)
        pruned = PrunedSearch(task, space, prices, quota_prices)

        bound = best.bound
        for target in _falling_targets(task, best, pruned.bound):
            result = pruned.search(target, task.clock, task.memory_limit, work)
            if result is None:
                if pruned.out_of_memory:
                    self._gap_when_out_of_memory = best.gap
                return Findings(bound=bound)
            certificate = state_graph_certificate(task, result.bound, space.quotas, (prices, quota_prices))
            bound = bound.lowered(result.bound, self.name, certificate)
            if result.moves is not None:
                self._worth_running = False
                schedule = space.path(result.moves)
                # The schedule may break a quota that was too large for the states to track.
                meets_quotas = task.instance.quotas.allows(schedule, cyclic=False)
                return Findings([schedule], bound=bound, bound_is_optimum=meets_quotas)

        if best.is_feasible:
            return Findings(bound=bound)
        # Even the last target was missed, so no schedule meets the quotas that the states track.
        return Findings(conflict=minimal_conflict(task, Infeasibility(tuple(space.quotas), task.horizon)))
