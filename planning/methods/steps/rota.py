"""A rota that fills every round at the periods of the LP."""

from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Step
from planning.model.method import ADDITIVE, FIXED, NO_QUOTAS, SLOTS, Task
from planning.schedulers.playing.cycles import laid_out
from planning.search.rotas import perfect_cycle

#: The steps of the backtracking search in one unit of work.
_STEPS = 1e6


class Rota(Step):
    name, needs = "perfect rota", (FIXED, ADDITIVE, SLOTS, NO_QUOTAS)

    def run(self, task: Task, best: Best, work: float) -> Found:
        cycle = perfect_cycle(task, _STEPS * work)
        if cycle is None:
            return Found()
        return Found([laid_out(task.problem, cycle, task.horizon) if task.horizon else cycle])
