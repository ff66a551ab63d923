"""The step `neighbourhoods`: a large neighbourhood search (Shaw, 1998) from the best known schedule.

A *cell* is one arm in one round. Each *move* frees a random *patch* of cells, has HiGHS plan them again, and
keeps the result if it earns no less. A *shape* is the function that draws the patches. The engine runs the
step in *slices*, each with a budget of work, in units of about a second.
"""

import numpy as np

from planning.engine.best import BestKnown, Findings
from planning.engine.scoring import schedule_value
from planning.engine.searches.neighbourhoods.moves import patch_context, replan_patch
from planning.engine.searches.neighbourhoods.shapes import Shape, near_lp
from planning.engine.step import Slice, Step
from planning.exact.ilp.cuts import Cut
from planning.exact.ilp.formulation import ILP_FEATURES
from planning.exact.ilp.round_model import initial_round_model
from planning.model.solver_protocol import Task

#: The units of work in one slice.
_SLICE_WORK = 0.15
#: The units of work that one move is allowed in the first slice.
_FIRST_MOVE_WORK = 0.07
#: In the n-th slice, a move is allowed n to this power times as much.
_MOVE_WORK_EXPONENT = 0.25

#: The number of cells in the first patch.
_FIRST_PATCH_SIZE = 150
#: The step gives up once its patches have shrunk below this many cells.
_MIN_PATCH_SIZE = 12
#: The patch size stops growing at about this many times the cells of the whole schedule.
_MAX_SIZE_FACTOR = 4.0
#: The patch size is multiplied by this after a move that is solved to optimality in under half of its work.
_GROWTH = 1.3
#: The patch size is multiplied by this after a move that is not solved to optimality.
_SHRINKAGE = 0.75

#: The step keeps this many of the latest cutting planes from its moves, and gives them to the next move.
_MAX_KEPT_CUTS = 40
#: Estimated nanoseconds to pick a patch, apart from the cost for each arm.
_PICK_NS = 1_000_000
#: Estimated nanoseconds that each arm adds to picking a patch.
_PICK_ARM_NS = 400


class Neighbourhoods(Step):
    """Improves the best schedule by having HiGHS plan random patches of one shape again.

    The patches grow while HiGHS solves them quickly, and shrink when it cannot finish them.
    """

    name = "neighbourhoods"
    supports = ILP_FEATURES
    anytime = True

    def __init__(self, shape: Shape) -> None:
        self.variant = shape.__name__.replace("_", " ")
        self._shape = shape
        self._patch_size = float(_FIRST_PATCH_SIZE)
        self._cuts: tuple[Cut, ...] = ()

    def next_slice(self, best: BestKnown) -> Slice | None:
        lacks_lp_solution = self._shape is near_lp and best.lp_solution is None
        if self._patch_size < _MIN_PATCH_SIZE or lacks_lp_solution or not best.is_feasible:
            return None
        return Slice(_SLICE_WORK, _SLICE_WORK)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        clock = task.clock
        schedule = best.schedule
        value = best.value
        lp_solution = best.lp_solution
        # A round model holds the rows that each round of the ILP must satisfy. The engine's model, if it
        # has one, includes the cuts that other steps found.
        shared_model = best.round_model or initial_round_model(task.instance)
        # The shape's name is in the seed, so that each shape draws different numbers.
        rng = np.random.default_rng([task.seed, self.slices_run, *self._shape.__name__.encode()])
        move_work = _FIRST_MOVE_WORK * (1 + self.slices_run) ** _MOVE_WORK_EXPONENT

        # The clock's reading is compared with an amount, since a slice's clock normally starts at 0. In a
        # recipe's opening the steps share one clock, so the work of earlier steps counts against this one.
        while clock.work < work and not clock.expired and self._patch_size >= _MIN_PATCH_SIZE:
            clock.count(_PICK_NS + _PICK_ARM_NS * task.instance.size)
            round_model = shared_model.with_cuts(self._cuts)
            work_before = clock.work
            context = patch_context(task, schedule, round_model.block, lp_solution, rng)
            patch = self._shape(context, int(self._patch_size), rng)
            # This is reduced-cost fixing: the LP rules out the cells that no better schedule can play.
            promising_cells = None if lp_solution is None else lp_solution.bounds_if_played > value
            solved = replan_patch(task, round_model, schedule, patch, promising_cells, move_work)
            if clock.expired:
                break
            self._cuts = solved.round_model.cuts[len(shared_model.cuts) :][-_MAX_KEPT_CUTS:]

            if not solved.finished:
                self._patch_size *= _SHRINKAGE
            elif clock.work - work_before < move_work / 2:
                self._patch_size *= _GROWTH
            # Adding `_MIN_PATCH_SIZE` keeps the cap on a tiny schedule from making the step give up.
            max_patch_size = _MAX_SIZE_FACTOR * task.instance.size * len(schedule) + _MIN_PATCH_SIZE
            self._patch_size = min(self._patch_size, max_patch_size)

            for candidate in solved.schedules:
                candidate_value = schedule_value(task, candidate)
                if candidate_value >= value:
                    schedule = candidate
                    value = candidate_value
        return Findings([schedule])
