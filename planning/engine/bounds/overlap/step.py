"""The step `overlap`, which lowers the bound by solving overlapping groups of arms.

An LP sees only each arm's average plays, and so misses that arms with different delays must sometimes want
the same round. A *group* is a few competing arms that are solved together exactly, by dynamic programming
over their *states*: the combinations of their ages. Column generation splits the rewards among the groups,
and the sum of their optima leads to a bound.

This file decides when to add groups, and how large. Candidates come in lists called *waves*. The first waves
take the *leading* arms of each set of rivals, which are those that matter most. Later waves are random. A
wave is tried a batch at a time, and the column generation converges between one batch and the next.

A *slice* is one call of the step's `run`. Its work is counted in units of about a second.
"""

import math
from collections import deque

import numpy as np

from banditplan_base.arrays import Floats
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.overlap import proposals
from planning.engine.bounds.overlap.column_generation import GroupColumnGeneration
from planning.engine.bounds.overlap.shared_data import supports_groups
from planning.engine.step import Slice, Step
from planning.model.features import CORE, NOT_HEREDITARY, QUOTAS
from planning.model.limits import MEGABYTE
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import as_long_run, extend_to_horizon, is_long_horizon

#: Solving a group over this many rounds costs about as much as finding its best cycle. Over a longer horizon,
#: groups get proportionally fewer states.
_CYCLE_ROUNDS = 60
#: A horizon is short if it is at most this many times the longest delay.
_SHORT_HORIZON_DELAYS = 5
#: The states allowed to a group in the first wave.
_FIRST_STATES = 3000
#: That limit is multiplied by this for a second wave of leading arms.
_LEADING_STATES_GROWTH = 4
#: It is multiplied by this after any other wave that gains little.
_STATES_GROWTH = 2.5
#: A slice needs one unit of work for each this many states of a group, so that it can build a few dozen.
_STATES_PER_WORK = 60_000
#: A change in the bound is small if it is at most this share of what the groups have gained in all. This ends
#: the column generation, and marks a wave as having gained little.
_PRECISION = 0.04
#: The most groups that one batch adds.
_BATCH_GROUPS = 80
#: A batch ends when the work done reaches a weighted mean of two amounts. This is the weight of the slice's
#: whole work.
_SLICE_END_WEIGHT = 0.7
#: This is the weight of the work done when the batch starts.
_BATCH_START_WEIGHT = 0.3
#: The groups may fill this share of the memory limit.
_MEMORY_SHARE = 0.25
#: The estimated bytes of memory for one state of a group, with its edges.
_BYTES_PER_STATE = 2000
#: An optional group is added only if the master LP overrates it by more than this share of the bound.
_MIN_VIOLATION = 1e-6


def _fixed_prices(task: Task, best: BestKnown) -> Floats | None:
    """Return the best known prices by arm and round, if the groups should be solved under those.

    Such prices matter where rounds differ: under quotas, and over a short horizon. With None, the column
    generation finds one price for each arm.
    """
    instance = task.instance
    if not instance.additive:
        return None
    if instance.quotas:  # The quotas' charges by round are needed too, and come from the time-indexed LP.
        return best.prices if best.lp_solution else None
    if task.horizon and task.horizon <= _SHORT_HORIZON_DELAYS * instance.max_age.max():
        return best.prices
    return None


class Overlap(Step):
    """Lowers the bound by adding groups of arms and splitting the rewards among them.

    Each slice resumes where the last one stopped, with a little more work. Slices are offered until the bound
    is the optimum, or the groups would outgrow their share of the memory.
    """

    name = "overlap"
    supports = (CORE - NOT_HEREDITARY) | QUOTAS
    first_work = 0.2

    def __init__(self) -> None:
        self._solver: GroupColumnGeneration | None = None
        #: Whether the column generation has converged on the present groups, so that more may be added.
        self._converged = True
        #: The proposals of the present wave that have not been tried yet.
        self._waiting: deque[proposals.Proposal] = deque()
        self._waves_started = 0
        self._bound_before_wave = math.inf
        #: The states allowed to a group of the present wave.
        self._max_states = float(_FIRST_STATES)

    def applies(self, task: Task) -> bool:
        return super().applies(task) and supports_groups(task.instance)

    def next_slice(self, best: BestKnown) -> Slice | None:
        max_bytes = best.task.memory_limit * MEGABYTE * _MEMORY_SHARE
        used_bytes = self._solver.nbytes if self._solver else 0
        if best.bound_is_optimum or used_bytes > max_bytes or self._max_states * _BYTES_PER_STATE > max_bytes:
            return None
        work = max(self.first_work * (1 + self.slices_run / 2), self._max_states / _STATES_PER_WORK)
        return Slice(work, work)

    def _start_wave(self, task: Task, solver: GroupColumnGeneration) -> list[proposals.Proposal]:
        """Choose the size of the next wave's groups, and return its proposals."""
        # Under a set function, an arm that does not fit in a group is credited with its full value. Larger
        # groups are then sure to gain, so the leading arms get a second wave.
        leading_waves = 1 if task.instance.additive else 2
        is_leading_wave = self._waves_started < leading_waves
        if self._waves_started > 0 and is_leading_wave:
            self._max_states *= _LEADING_STATES_GROWTH
        elif self._bound_before_wave - solver.bound <= _PRECISION * solver.gain:
            self._max_states *= _STATES_GROWTH
        self._bound_before_wave = solver.bound
        self._waves_started += 1

        priorities = proposals.arm_priorities(task, solver.plays)
        if is_leading_wave:
            return proposals.leading_wave(task, solver.shared, priorities, self._max_states)
        rng = np.random.default_rng(self._waves_started)
        return proposals.random_wave(task, solver.shared, priorities, self._max_states, rng)

    def _add_batch(self, task: Task, solver: GroupColumnGeneration, stop_work: float) -> None:
        """Try proposals until the wave ends, the batch is full, or the clock has counted `stop_work`."""
        if not self._waiting:
            self._waiting.extend(self._start_wave(task, solver))
        horizon_discount = min(1, _CYCLE_ROUNDS / (task.horizon or 1))
        clock = task.clock
        added = 0
        while self._waiting and added < _BATCH_GROUPS and clock.work < stop_work and not clock.expired:
            proposal = self._waiting.popleft()
            arms = proposals.leading_arms(task, proposal.rivals, proposal.max_states * horizon_discount)
            if len(arms) == 0:
                continue
            min_violation = -math.inf if proposal.always_add else _MIN_VIOLATION * solver.bound_without_groups
            if solver.try_add_group(task, arms, proposal.max_states, min_violation):
                added += 1

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        # Over a long horizon the groups bound the long run, and that bound is then extended to the horizon.
        via_long_run = is_long_horizon(task)
        group_task = as_long_run(task) if via_long_run else task
        if self._solver is None:
            if via_long_run:
                self._solver = GroupColumnGeneration(group_task, None)
            else:
                quota_charges = best.lp_solution.charges if best.lp_solution else None
                self._solver = GroupColumnGeneration(task, _fixed_prices(task, best), quota_charges)
        solver = self._solver

        # If the groups outgrow this slice, it ends early, and `next_slice` asks for a larger one.
        affordable_states = max(self._max_states, work * _STATES_PER_WORK)
        while task.clock.work < work and not task.clock.expired and self._max_states <= affordable_states:
            if self._converged:
                stop_work = _SLICE_END_WEIGHT * work + _BATCH_START_WEIGHT * task.clock.work
                self._add_batch(group_task, solver, stop_work)
            self._converged = solver.improve(group_task, work, _PRECISION)

        certificate = solver.certificate(group_task.horizon)
        if via_long_run:
            certificate = extend_to_horizon(task, certificate)
        return Findings(bound=best.bound.lowered(certificate.bound, self.name, certificate))
