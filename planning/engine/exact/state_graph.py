"""The steps `exact` that list the whole state graph and solve it.

An arm's age is the number of rounds since its last play. A *state* holds all the arms' ages, and the recent
plays that quotas count. The graph has an edge for each set of arms that may be played in a state. So the
optimum is its longest path over a horizon, or in the long run its cycle of the greatest mean. The algorithms
are in `planning.exact.states`.

A *slice* is one call of a step's `run`. Its work is counted in units of about a second.
"""

import math
from dataclasses import replace

from banditplan_base.flags import with_python_names
from planning.engine.best import BestKnown, Findings
from planning.engine.step import SLICE_GROWTH, Slice, Step
from planning.exact.states.certificate import state_graph_certificate
from planning.exact.states.optimum import graph_optimum, least_graph_work, most_graph_work
from planning.model.features import CORE, HORIZON, QUOTAS
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import extend_to_horizon, is_long_horizon
from planning.schedulers.playing.cycles import repeat_over_horizon


def too_many_states(task: Task) -> str:
    """Return the message that tells the user why the graph was not solved."""
    return with_python_names(f"the states do not fit in {task.memory_limit:g} MB (--memory-limit)")


class ExactStateGraph(Step):
    """Solves the task's state graph.

    The states track only quotas that have a window, and only those that add few enough states. If a quota is
    left out, the graph's optimum is just a bound, unless its schedule happens to meet that quota too.

    Each slice starts afresh, with more work than the last. Slices are offered until the graph is solved, the
    bound is the optimum, or the graph is known not to fit in memory.
    """

    name = "exact"
    variant = "state graph"
    supports = CORE | QUOTAS
    first_work = 1.0
    can_prove = True
    memory_intensive = True
    anytime = True

    #: An estimate of the least work that solves the graph. It is infinite if the graph cannot fit in memory.
    _least_work: float | None = None
    _solved = False

    def next_slice(self, best: BestKnown) -> Slice | None:
        if self._least_work is None:
            self._least_work = least_graph_work(best.task)
        if best.bound_is_optimum or self._solved or self._least_work == math.inf:
            return None
        if self.last_work >= most_graph_work(best.task):  # Any graph that fits would have been solved.
            return None
        least, most, _ = self.growing_slice(self._least_work)
        return Slice(least, max(most, SLICE_GROWTH * self._least_work))

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        optimum = graph_optimum(task, work)
        if optimum is None:
            return Findings()
        self._solved = True
        certificate = state_graph_certificate(task, optimum.bound, optimum.quotas)
        bound = best.bound.lowered(optimum.bound, self.name, certificate)
        schedules = [optimum.schedule] if optimum.schedule else []
        quotas = task.instance.quotas
        is_tight = True
        if quotas:
            is_tight = any(quotas.allows(schedule, cyclic=not task.horizon) for schedule in schedules)
        # If time ran out, the search for the best cycle may have stopped early, with a loose bound.
        return Findings(schedules, bound=bound, bound_is_optimum=is_tight and not task.clock.expired)


class ExactLongRun(Step):
    """Finds the long run's best cycle, repeats it over a long horizon, and extends its bound to that horizon.

    The value and the bound then differ only by what a few rounds earn. Each slice starts afresh. Slices are
    offered if the horizon is long, until the bound is the optimum.
    """

    name = "exact"
    variant = "long run"
    supports = CORE
    needs = (HORIZON,)

    def next_slice(self, best: BestKnown) -> Slice | None:
        if not is_long_horizon(best.task) or best.bound_is_optimum:
            return None
        return super().next_slice(best)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        optimum = graph_optimum(replace(task, horizon=None), work)
        if optimum is None:
            return Findings()
        schedules = []
        if optimum.schedule:
            schedules.append(repeat_over_horizon(task.instance, optimum.schedule, task.horizon or 0))
        certificate = extend_to_horizon(task, state_graph_certificate(task, optimum.bound))
        return Findings(schedules, bound=best.bound.lowered(certificate.bound, self.name, certificate))
