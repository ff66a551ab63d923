"""The step `depth first`: it finds a cycle that earns as much as the LP relaxation, or proves there is none.

By complementary slackness, such a cycle makes only plays that lose nothing at the LP's dual prices. That
restricts the ages at which each arm may be played, and often gives it a deadline. `zero_loss_rules` derives
these *rules*, and `CycleSearch` looks for a cycle that obeys them. The engine runs the step in *slices*, each
with a budget of work, in units of about a second.
"""

from collections.abc import Iterator

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import PlayRules, coarsened_rules, zero_loss_rules
from planning.engine.step import Slice, Step
from planning.model.certificate import clearly_below
from planning.model.features import CONSTRAINTS, GAP_QUOTAS, LONG_RUN, RECHARGING
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import relaxation_bound

#: The most units of work in one slice. A slice resumes the last one, so short ones lose nothing.
_MAX_SLICE_WORK = 0.25


class DepthFirst(Step):
    """Searches depth first for a cycle that earns the relaxation's bound.

    `memory_share` is the share of the task's memory limit that it may fill. With `coarse`, it does not search
    under the exact rules, but under a series of variants in which nearby deadlines are rounded to a common
    value. Those have fewer states. Rounding down can find a cycle, and rounding up can prove that there is
    none.
    """

    name = "depth first"
    supports = RECHARGING | CONSTRAINTS | GAP_QUOTAS
    needs = (LONG_RUN,)
    can_prove = True
    anytime = True

    def __init__(self, memory_share: float = 0.2, *, coarse: bool = False) -> None:
        self.variant = "coarse" if coarse else ""
        self._memory_share = memory_share
        self._coarse = coarse
        #: The rules that are still to be searched, each with its value for `_failure_is_proof`.
        self._pending_rules: Iterator[tuple[PlayRules, bool]] = iter(())
        self._search: CycleSearch | None = None
        #: Whether the current rules are no stricter than the exact ones. Only then does a search that finds
        #: no cycle prove that the bound cannot be reached.
        self._failure_is_proof = True

    def next_slice(self, best: BestKnown) -> Slice | None:
        nothing_left_to_search = self.slices_run > 0 and self._search is None
        if nothing_left_to_search or best.relaxation_unreachable:
            return None
        if clearly_below(best.bound.value, relaxation_bound(best.task).value, tolerances.BOUND_SHORTFALL):
            return None  # Another step's bound already shows that no cycle earns as much as the relaxation.
        return self.growing_slice(self.first_work).capped(_MAX_SLICE_WORK)

    def _start_next_search(self) -> None:
        """Begin a search under the next pending rules. If none are left, `_search` becomes None."""
        rules, self._failure_is_proof = next(self._pending_rules, (None, False))
        self._search = None if rules is None else CycleSearch(rules)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if self.slices_run == 0:
            rules = zero_loss_rules(task)
            if rules is not None:
                self._pending_rules = coarsened_rules(rules) if self._coarse else iter([(rules, True)])
                self._start_next_search()
        clock = task.clock
        stop_at = clock.work + work
        cycles: list[Schedule] = []
        unreachable = False
        while (
            self._search is not None and not (cycles or unreachable or clock.expired) and clock.work < stop_at
        ):
            search = self._search
            search.advance(task, stop_at - clock.work, self._memory_share)
            # A search ends with a cycle, or is `exhausted` and so has none, or runs out of memory.
            if search.has_ended:
                if search.schedule:
                    cycles.append(search.schedule)
                unreachable = search.exhausted and self._failure_is_proof
                self._start_next_search()
        return Findings(cycles, relaxation_unreachable=unreachable)
