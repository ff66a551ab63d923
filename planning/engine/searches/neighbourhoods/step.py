"""Neighbourhoods of the best schedule, solved by HiGHS."""

import numpy as np

from planning.engine.best import BestKnown, Findings
from planning.engine.scoring import schedule_value
from planning.engine.searches.neighbourhoods.moves import ground_of, replan_patch
from planning.engine.searches.neighbourhoods.shapes import Shape, near_lp
from planning.engine.step import Slice, Step
from planning.exact.ilp.cuts import Cut
from planning.exact.ilp.formulation import ILP_FEATURES
from planning.exact.ilp.round_model import initial_round_model
from planning.model.solver_protocol import Task

#: The work of a slice, and of one move at first. Moves get more by this power of the turns so far.
_SLICE_WORK, _MOVE_WORK, _DEEPENING = 0.15, 0.07, 0.25
#: The cells freed at first and at least; and how that changes after a quick proof, or after none.
_FIRST_SIZE, _LEAST_SIZE, _GROW, _SHRINK = 150, 12, 1.3, 0.75
#: The cuts that the step remembers from its own moves.
_KEPT_CUTS = 40
#: To pick a patch: once, and for each arm.
_MOVE_NS, _ARM_NS = 1_000_000, 400


class Neighbourhoods(Step):
    """One shape of neighbourhood, which grows while it solves quickly and shrinks when it does not."""

    name, supports, anytime = "neighbourhoods", ILP_FEATURES, True

    def __init__(self, shape: Shape) -> None:
        self._shape, self._size, self._cuts = shape, float(_FIRST_SIZE), tuple[Cut, ...]()

    def next_slice(self, best: BestKnown) -> Slice | None:
        hopeless = self._size < _LEAST_SIZE or (self._shape is near_lp and best.lp_solution is None)
        return None if hopeless or not best.is_feasible else Slice(_SLICE_WORK, _SLICE_WORK)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        schedule, value, base = (
            best.schedule,
            best.value,
            best.round_model or initial_round_model(task.instance),
        )
        rng = np.random.default_rng([task.seed, self.slices_run, *self._shape.__name__.encode()])
        allowed = _MOVE_WORK * (1 + self.slices_run) ** _DEEPENING
        while task.clock.work < work and not task.clock.expired and self._size >= _LEAST_SIZE:
            task.clock.count(_MOVE_NS + _ARM_NS * task.instance.size)
            rules, began = base.with_cuts(self._cuts), task.clock.work
            patch = self._shape(
                ground_of(task, schedule, rules.block, best.lp_solution, rng), int(self._size), rng
            )
            solved = replan_patch(
                task,
                rules,
                schedule,
                patch,
                best.lp_solution and best.lp_solution.bounds_if_played > value,
                allowed,
            )
            if task.clock.expired:
                break
            self._cuts = solved.round_model.cuts[len(base.cuts) :][-_KEPT_CUTS:]
            quick = task.clock.work - began < allowed / 2
            self._size *= _SHRINK if not solved.finished else _GROW if quick else 1
            self._size = min(self._size, 4.0 * task.instance.size * len(schedule) + _LEAST_SIZE)
            for other in solved.schedules:
                if (earned := schedule_value(task, other)) >= value:
                    schedule, value = other, earned
        return Findings([schedule])
