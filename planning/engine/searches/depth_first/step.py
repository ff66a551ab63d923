"""A cycle that meets the relaxation, or a proof that there is none."""

from collections.abc import Iterator

from banditplan_base import tolerances
from planning.engine.best import BestKnown, Findings
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import PlayRules, coarsened, zero_loss_rules
from planning.engine.step import Slice, Step
from planning.model.certificate import clearly_below
from planning.model.features import CONSTRAINTS, GAP_QUOTAS, LONG_RUN, RECHARGING
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import relaxation_bound

#: A slice goes on where the last one stopped, so none need be longer than this.
_MOST_WORK = 0.25


class DepthFirst(Step):
    """It searches under the rules themselves; or if it is `coarse`, under stricter and looser ones in turn.

    It may fill this share of the `memory` limit.
    """

    name, supports, needs = "depth first", RECHARGING | CONSTRAINTS | GAP_QUOTAS, (LONG_RUN,)
    can_prove, anytime = True, True

    def __init__(self, memory: float = 0.2, *, coarse: bool = False) -> None:
        self._memory, self._coarse = memory, coarse
        self._waiting: Iterator[tuple[PlayRules, bool]] = iter(())
        self._search: CycleSearch | None = None
        #: Every cycle that meets the relaxation keeps to the rules being searched.
        self._complete = True

    def next_slice(self, best: BestKnown) -> Slice | None:
        if (
            (self.slices_run and not self._search)
            or best.relaxation_unreachable
            or clearly_below(best.bound.value, relaxation_bound(best.task).value, tolerances.BOUND_SHORTFALL)
        ):
            return None
        return Slice(*(min(work, _MOST_WORK) for work in self.growing_slice(self.first_work)))

    def _move_on(self) -> None:
        rules, self._complete = next(self._waiting, (None, False))
        self._search = CycleSearch(rules) if rules else None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if not self.slices_run and (rules := zero_loss_rules(task)):
            self._waiting = coarsened(rules) if self._coarse else iter([(rules, True)])
            self._move_on()
        found, unmet, stop = list[Schedule](), False, task.clock.work + work
        while (
            (search := self._search) and not (found or unmet or task.clock.expired) and task.clock.work < stop
        ):
            search.advance(task, stop - task.clock.work, self._memory)
            if search.over:
                found, unmet = [*filter(None, [search.schedule])], search.exhausted and self._complete
                self._move_on()
        return Findings(found, relaxation_unreachable=unmet)
