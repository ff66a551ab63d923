"""The optimum, from the whole state graph."""

import math
from dataclasses import replace

from planning.engine.best import Best, Found
from planning.engine.step import GROWTH, Slice, Step
from planning.exact.states.certificate import whole_group
from planning.exact.states.optimum import graph_optimum, least_work, most_work
from planning.model.features import CORE, HORIZON, QUOTAS
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import is_long, over_horizon
from planning.schedulers.playing.cycles import laid_out


def too_many_states(task: Task) -> str:
    return f"the states do not fit in {task.memory_limit:g} MB (--memory-limit)"


class WholeGraph(Step):
    """It holds quotas with a window. Under others its optimum is a bound, which its schedule may meet."""

    name, supports = "exact", CORE | QUOTAS
    first, proves, hungry, anytime = 1.0, True, True, True

    _least: float | None = None

    def next_slice(self, best: Best) -> Slice | None:
        if self._least is None:
            self._least = least_work(best.task)
        if best.tight or self._least == math.inf or self.last >= most_work(best.task):
            return None
        least, most = self.growing(self._least)
        return Slice(least, max(most, GROWTH * self._least))

    def run(self, task: Task, best: Best, work: float) -> Found:
        if found := graph_optimum(task, work):
            bound = best.bound.lowered(found.bound, self.name, whole_group(task, found.bound, found.quotas))
            rounds, calendar, self._least = [*filter(None, [found.schedule])], task.instance.quotas, math.inf
            tight = not calendar or any(calendar.allows(own, cyclic=not task.horizon) for own in rounds)
            return Found(rounds, bound=bound, tight=tight and not task.clock.expired)
        return Found()


class LongRunGraph(Step):
    """A long horizon borrows the long run's best cycle, and its proof."""

    name, supports, needs = "exact", CORE, (HORIZON,)

    def next_slice(self, best: Best) -> Slice | None:
        return super().next_slice(best) if is_long(best.task) and not best.tight else None

    def run(self, task: Task, best: Best, work: float) -> Found:
        found = graph_optimum(replace(task, horizon=None), work)
        if found is None:
            return Found()
        rounds = [laid_out(task.instance, found.schedule, task.horizon or 0)] if found.schedule else []
        proof = over_horizon(task, whole_group(task, found.bound))
        return Found(rounds, bound=best.bound.lowered(proof.bound, self.name, proof))
