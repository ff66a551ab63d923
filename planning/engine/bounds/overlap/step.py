"""Local groups of arms, which overlap."""

import math

import numpy as np

from banditplan_base.arrays import Floats
from planning.engine.best import BestKnown, Findings
from planning.engine.bounds.overlap import proposals
from planning.engine.bounds.overlap.column_generation import Agreement
from planning.engine.bounds.overlap.shared_data import parts_of
from planning.engine.step import Slice, Step
from planning.model.features import CORE, NOT_HEREDITARY, QUOTAS
from planning.model.limits import MEGABYTE
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.long_run import as_long_run, extend_to_horizon, is_long_horizon

#: Solving a group over this many rounds costs about as much as finding its best cycle.
_CYCLE_ROUNDS = 60
#: A horizon of up to this many of the longest delay keeps the LP's prices by round.
_SHORT_DELAYS = 5
#: The states of a group at first, and how that grows when a wave of them gains little.
_FIRST_STATES, _MORE_STATES = 3000, 2.5
#: The leading arms' second wave has this many times the states of their first.
_SECOND_STATES = 4
#: A slice must have room to build a few dozen groups.
_STATES_PER_WORK = 60_000
#: More groups are sought once the bound is within this share of what the present ones can gain.
_PRECISION = 0.04
#: A batch holds at most this many groups.
_BATCH = 80
#: Groups may fill one in so many parts of the memory limit; and the bytes that go with one's state.
_MEMORY_SHARES, _BYTES_PER_STATE = 4, 2000
#: A further group must show a gain of this share of the bound.
_LEAST_GAIN = 1e-6
#: Groups matter if they have gained this share of the gap.
_TELLING = 0.1
#: A batch of proposals ends at this mix of the slice's end and the work done so far.
_BATCH_END, _BATCH_START = 0.7, 0.3


def _framed(task: Task, best: BestKnown) -> tuple[Task, Floats | None, Charges | None]:
    """The task that the groups solve, and any prices by round that they keep, with the quotas' charges."""
    instance = task.instance
    if is_long_horizon(task):
        return as_long_run(task), None, None
    short = (task.horizon or math.inf) <= _SHORT_DELAYS * instance.max_age.max()
    timed = instance.additive and (bool(best.lp_solution) if instance.quotas else short)
    return task, best.prices if timed else None, best.lp_solution.charges if best.lp_solution else None


class Overlap(Step):
    """First the leading arms of each set of rivals. Then, batch by batch, groups that the LP overrates."""

    name, supports, first_work = "overlap", CORE - NOT_HEREDITARY | QUOTAS, 0.2
    _agreement: Agreement | None = None
    _waiting: tuple[proposals.Proposal, ...] = ()
    _states, _waves, _before, _settled, _leading = float(_FIRST_STATES), 0, math.inf, True, True

    def applies(self, task: Task) -> bool:
        return super().applies(task) and parts_of(task.instance) is not None

    def next_slice(self, best: BestKnown) -> Slice | None:
        room = best.task.memory_limit * MEGABYTE / _MEMORY_SHARES
        full = self._states * _BYTES_PER_STATE > room or (self._agreement and self._agreement.nbytes > room)
        work = max(self.first_work * (1 + self.slices_run / 2), self._states / _STATES_PER_WORK)
        return None if full or best.bound_is_optimum else Slice(work, work)

    def _next_wave(self, task: Task, agreement: Agreement) -> list[proposals.Proposal]:
        """The groups to try next. They grow once a wave has gained little."""
        # An arm that a part's group has no room for counts in full, so there larger groups are sure to gain.
        self._leading = self._waves < (1 if task.instance.additive else 2)
        if self._waves and self._leading:
            self._states *= _SECOND_STATES
        elif self._before - agreement.bound <= _PRECISION * (agreement.plain - agreement.bound):
            self._states *= _MORE_STATES
        self._before, self._waves = agreement.bound, self._waves + 1
        weights, setting = proposals.weights(task, agreement.plays), agreement.setting
        if self._leading:
            return proposals.first_wave(task, setting, weights, self._states)
        return proposals.later_wave(task, setting, weights, self._states, np.random.default_rng(self._waves))

    def _add_batch(self, task: Task, agreement: Agreement, work: float) -> None:
        self._waiting, added = self._waiting or tuple(self._next_wave(task, agreement)), 0
        while self._waiting and added < _BATCH and task.clock.work < work and not task.clock.expired:
            (rivals, states, sure), self._waiting = self._waiting[0], self._waiting[1:]
            arms = proposals.leading(task, rivals, states * min(1, _CYCLE_ROUNDS / (task.horizon or 1)))
            if len(arms):
                least = -math.inf if sure else _LEAST_GAIN * agreement.plain
                added += agreement.offer(task, arms, states, least)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        inner, timed, charges = _framed(task, best)
        agreement = self._agreement = self._agreement or Agreement(inner, timed, charges)
        most = max(self._states, work * _STATES_PER_WORK)
        while task.clock.work < work and not task.clock.expired and self._states <= most:
            if self._settled:
                self._add_batch(inner, agreement, _BATCH_END * work + _BATCH_START * task.clock.work)
            self._settled = agreement.improve(inner, work, _PRECISION)
        # The leading arms gain in jumps, so their waves are seen through if they have gained much already.
        telling = 1 - agreement.bound / (agreement.plain or 1) > _TELLING * best.gap
        proof = agreement.certificate(inner.horizon)
        proof = proof if inner is task else extend_to_horizon(task, proof)
        advanced = not self.slices_run or (self._leading and telling)
        return Findings(bound=best.bound.lowered(proof.bound, self.name, proof), made_progress=advanced)
