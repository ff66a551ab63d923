"""The engine's steps for the searches in which one arm at a time chooses all its rounds.

The engine runs a step in *slices*: calls that are each allowed some work, in units of about a second. Each
slice here is an independent random trial, and more work buys more passes over the arms.
"""

from functools import partial

from planning.engine.best import BestKnown, Findings
from planning.engine.searches.one_arm.admm import admm_search
from planning.engine.searches.one_arm.annealing import annealing_search
from planning.engine.searches.one_arm.schedules import one_arm_schedules
from planning.engine.step import Slice, Step
from planning.model.features import CONSTRAINT, CORE, FACTORS, HISTORY, QUOTAS, WELFARE, WITH_FUNCTION
from planning.model.solver_protocol import Task
from planning.runtime.clock import WORK_UNIT_NS

#: The most units of work in a slice. Later slices are further trials of this size.
_MAX_SLICE_WORK = 16.0
#: The scale of the annealing's noise in each of the step's two copies, which are called *streams*. The lower
#: one suits plays whose values differ only slightly.
_NOISE_SCALES = (1.0, 0.2)


class _OneArm(Step):
    """The base of both steps. The engine runs two copies of each, whose `stream` is 0 and 1."""

    name = "one-arm"

    def __init__(self, stream: int) -> None:
        self._stream = stream

    @property
    def trial(self) -> int:
        """A number that seeds the next slice. It differs between slices, and between the two streams."""
        return 2 * self.slices_run + self._stream

    def next_slice(self, best: BestKnown) -> Slice | None:
        instance = best.task.instance
        # If the reward is a set function, a round's set is built up one arm at a time. That needs a
        # hereditary constraint: one under which every subset of a feasible set is feasible.
        if not instance.additive and not instance.constraint.hereditary:
            return None
        return self.growing_slice(self.first_work).capped(_MAX_SLICE_WORK)


class OneArmAdmm(_OneArm):
    """Looks for a better schedule by ADMM, the alternating direction method of multipliers.

    Each arm chooses its rounds and each round chooses its arms, and prices move until the choices agree.
    """

    variant = "admm"
    supports = CORE | QUOTAS | FACTORS

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        # Other steps' prices and duals belong to the horizon's rounds, so a cycle cannot start from them.
        quota_duals = best.lp_solution.quota_duals if best.lp_solution else None
        horizon_search = partial(admm_search, round_prices=best.prices, quota_duals=quota_duals)
        return Findings(one_arm_schedules(task, admm_search, work * WORK_UNIT_NS, self.trial, horizon_search))


class OneArmAnnealing(_OneArm):
    """Looks for a better schedule by annealing, where a round's reward is a set function of its arms.

    Each arm in turn moves to the rounds where it adds most, under random noise that shrinks to nothing.
    """

    variant = "annealing"
    supports = WELFARE | CONSTRAINT | HISTORY
    needs = (WITH_FUNCTION,)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        search = partial(annealing_search, noise_scale=_NOISE_SCALES[self._stream])
        return Findings(one_arm_schedules(task, search, work * WORK_UNIT_NS, self.trial))
