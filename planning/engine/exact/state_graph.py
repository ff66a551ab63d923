"""The optimum, from the whole state graph."""

import math
from dataclasses import replace

from planning.engine.best import BestKnown, Findings
from planning.engine.step import SLICE_GROWTH, Slice, Step
from planning.exact.states.certificate import state_graph_certificate
from planning.exact.states.optimum import graph_optimum, least_graph_work, most_graph_work
from planning.model.features import CORE, HORIZON, QUOTAS
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import extend_to_horizon, is_long_horizon
from planning.schedulers.playing.cycles import repeat_over_horizon


def too_many_states(task: Task) -> str:
    return f"the states do not fit in {task.memory_limit:g} MB (--memory-limit)"


class ExactStateGraph(Step):
    """It holds quotas with a window. Under others its optimum is a bound, which its schedule may meet."""

    name, supports = "exact", CORE | QUOTAS
    first_work, can_prove, memory_intensive, anytime = 1.0, True, True, True

    _least: float | None = None

    def next_slice(self, best: BestKnown) -> Slice | None:
        if self._least is None:
            self._least = least_graph_work(best.task)
        if best.bound_is_optimum or self._least == math.inf or self.last_work >= most_graph_work(best.task):
            return None
        least, most = self.growing_slice(self._least)
        return Slice(least, max(most, SLICE_GROWTH * self._least))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if found := graph_optimum(task, work):
            bound = best.bound.lowered(
                found.bound, self.name, state_graph_certificate(task, found.bound, found.quotas)
            )
            rounds, calendar, self._least = [*filter(None, [found.schedule])], task.instance.quotas, math.inf
            tight = not calendar or any(calendar.allows(own, cyclic=not task.horizon) for own in rounds)
            return Findings(rounds, bound=bound, bound_is_optimum=tight and not task.clock.expired)
        return Findings()


class ExactLongRun(Step):
    """A long horizon borrows the long run's best cycle, and its proof."""

    name, supports, needs = "exact", CORE, (HORIZON,)

    def next_slice(self, best: BestKnown) -> Slice | None:
        return super().next_slice(best) if is_long_horizon(best.task) and not best.bound_is_optimum else None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        found = graph_optimum(replace(task, horizon=None), work)
        if found is None:
            return Findings()
        rounds = (
            [repeat_over_horizon(task.instance, found.schedule, task.horizon or 0)] if found.schedule else []
        )
        proof = extend_to_horizon(task, state_graph_certificate(task, found.bound))
        return Findings(rounds, bound=best.bound.lowered(proof.bound, self.name, proof))
