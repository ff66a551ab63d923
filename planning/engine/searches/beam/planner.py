"""Prepares the beam search for one problem, to plan a path of rounds or to replan a window of a schedule.

The search keeps `width` partial schedules, its *members*. It scores each by its reward plus what the arms
could still earn if they were independent and paid a price for each play. The prices come from an LP
relaxation. At its price, an arm has a *best delay*: the time between plays that maximises its *surplus*,
which is its payoff less the price, per round. A *filler* is an arm with no surplus. The LP does not need it,
but a real schedule uses it where no better arm is free.

`instance.k` is set if the whole constraint is "at most k arms a round". Otherwise it is None, and each set
comes from the constraint's *oracle*, which finds the feasible set of greatest weight.
"""

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from planning.engine.searches.beam.crowding import build_crowding
from planning.engine.searches.beam.rests import build_rests
from planning.engine.searches.beam.search import OperationCounts, SearchInputs, beam_search, operations_ns
from planning.engine.searches.windows import Window
from planning.exact.states.sizing import useful_arms
from planning.exact.states.values import (
    backward_pass_cost,
    best_delays,
    horizon_tables,
    long_run_tables,
)
from planning.model.payoffs import Curves
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import UNUSED_RATE, relaxation_bound, solve_relaxation
from planning.schedulers.playing.rollout import PriorityRule, play_rule
from planning.schedulers.priced import priced_table

#: Under a limit of k, fillers are searched until their plays could fill this share of the k places.
_FILLER_SUPPLY = 0.7
#: At least this many fillers are searched, whatever they could fill.
_MIN_FILLERS = 8
#: With an oracle, all arms are searched if there are at most this many.
_FEW_ARMS = 20
#: They are also all searched if the oracle takes more than this many nanoseconds per arm.
_SLOW_ORACLE_NS = 1000
#: Otherwise two simple rules each play this many rounds, to see which arms they use.
_TRIAL_ROUNDS = 600
#: An arm counts as used if they play it more than this many times in all.
_RARE_PLAYS = 3

#: The most rounds × arms × ages in a window's two score tables, which then take 96 MB.
_MAX_TABLE_ENTRIES = 6_000_000
#: Filling those tables takes as long as this many backward passes that store nothing.
_TABLE_PASSES = 4
#: The problem's span is this quantile of the arms' best delays.
_SPAN_QUANTILE = 0.9
#: An arm with less than this share of the greatest surplus is little more than a filler.
_MINOR_SURPLUS = 0.07
#: The most members of a beam, however much work is allowed.
_MAX_WIDTH = 200_000
#: The steps of the fixed-point iteration that finds the width.
_WIDTH_ITERATIONS = 3

#: To estimate the work, at most this share of the arms is taken to be blocked in a round.
_MAX_BLOCKED_SHARE = 0.9
#: The estimated number of sets by which a member is extended, under a limit of k.
_CHILDREN_UNDER_K = 4
#: The estimated share of the questions to the oracle that the memo of its answers cannot answer.
_MEMO_MISS_RATE = 0.55


def _arms_to_search_under_k(task: Task, prices: Floats, k: int) -> Ints:
    """The arms of highest payoff, down to the point at which they include enough fillers."""
    instance = task.instance
    arms = useful_arms(instance)
    arms = arms[np.argsort(-instance.best_payoffs[arms], kind="stable")]
    best_payoffs = instance.best_payoffs[arms]
    is_filler = best_payoffs <= prices[arms]
    if instance.quotas:
        # An arm that only its quota's charge prices out cannot be relied on, as the quota may forbid it.
        is_filler &= best_payoffs <= prices.min()
    filler_plays_per_round = np.cumsum(np.where(is_filler, 1 / instance.max_age[arms], 0.0))
    is_kept = (filler_plays_per_round <= _FILLER_SUPPLY * k) | (np.cumsum(is_filler) <= _MIN_FILLERS)
    return np.sort(arms[is_kept])


def _arms_to_search_with_oracle(task: Task) -> Ints:
    """The arms that the relaxation, the greedy rule or the priced index uses. In some cases, all the arms."""
    instance = task.instance
    constraint = instance.constraint
    # Unless every subset of a feasible set is feasible (hereditary), a set may need even a poor arm.
    if not constraint.hereditary or instance.size <= _FEW_ARMS or constraint.cost > _SLOW_ORACLE_NS:
        return np.arange(instance.size)
    priorities = (instance.pay, priced_table(task))
    played = [play_rule(task, PriorityRule(table), _TRIAL_ROUNDS).arms for table in priorities]
    task.clock.count(len(priorities) * _TRIAL_ROUNDS * instance.size * constraint.cost)
    used_by_rules = np.bincount(np.concatenate(played), minlength=instance.size) > _RARE_PLAYS
    if not used_by_rules.any():
        return np.arange(instance.size)
    return np.flatnonzero(used_by_rules | (relaxation_bound(task).rates > UNUSED_RATE))


def _estimate_operations(task: Task, arms: Ints, curves: Curves) -> OperationCounts:
    """The operations for one member in one round, if the arms are played at the relaxation's rates."""
    rates = relaxation_bound(task).rates[arms]
    blocked_arms = min(_MAX_BLOCKED_SHARE * len(arms), float(rates @ (curves.min_age - 1)))
    free_arms = len(arms) - blocked_arms
    set_size = float(rates.sum())
    children: float
    if task.instance.k:
        children = _CHILDREN_UNDER_K
        memo_candidates = 0.0
    else:  # The oracle is asked for the best set, and for the best set without each of its arms.
        children = 1 + set_size
        memo_candidates = free_arms * children
    return OperationCounts(
        members=1,
        free_arms=free_arms,
        oracle_candidates=memo_candidates * _MEMO_MISS_RATE,
        offered_plays=children * set_size,
        memo_candidates=memo_candidates,
    )


class BeamPlanner:
    """Runs beam searches on one task at fixed prices, one for each arm.

    `crowding_strength` scales the penalty on members in which too many arms will want the same future round.
    A strength of 0 turns that penalty off.
    """

    def __init__(self, task: Task, prices: Floats, crowding_strength: float) -> None:
        instance = task.instance
        self.task = task
        # Each arm's price also includes what its quotas charge for a play in the relaxation.
        prices = prices + solve_relaxation(task).charges.per_play

        #: The arms that are searched. The arrays below describe these arms alone.
        self.arms = (
            _arms_to_search_under_k(task, prices, instance.k)
            if instance.k
            else _arms_to_search_with_oracle(task)
        )
        self._curves = instance.curves(self.arms)
        self._prices = prices[self.arms]
        self._rests = build_rests(task, self.arms)
        delays, surplus = best_delays(self._curves, self._prices)
        self._crowding = build_crowding(delays, surplus, crowding_strength, instance.k)
        #: The arms whose ages tell members apart on a path, or None for all. Minor arms are left out, as
        #: members that differ only in them would fill the beam and displace real alternatives.
        self._hashed_arms: Bools | None = None
        if instance.k:
            self._hashed_arms = surplus >= _MINOR_SURPLUS * surplus.max()

        #: The most rounds that `replan` should be given, so that its tables fit in memory.
        self.longest_window = max(1, _MAX_TABLE_ENTRIES // self._curves.pay.size)
        # A best delay of 0 means that the arm is never worth its price.
        delays_in_use = delays[delays > 0] if delays.any() else self._curves.max_age
        #: The problem's time scale in rounds, which is one of the longer delays in use.
        self.span = int(np.quantile(delays_in_use, _SPAN_QUANTILE))
        self._operations = _estimate_operations(task, self.arms, self._curves)
        #: Estimated nanoseconds for one round of a beam of width 1.
        self.narrowest_round_ns = operations_ns(instance, self._crowding, 1, self._operations)

    def affordable_width(self, nanoseconds: float, rounds: int) -> int:
        """The width at which a search of this many rounds takes about this long."""
        width = 1
        for _ in range(_WIDTH_ITERATIONS):  # The cost of a member itself rises slowly with the width.
            member_ns = operations_ns(self.task.instance, self._crowding, width, self._operations)
            width = int(np.clip(nanoseconds / (rounds * member_ns), 1, _MAX_WIDTH))
        return width

    def plan_path(self, rounds: int, width: int) -> Schedule:
        """This many rounds from the problem's start, planned as if they went on for ever."""
        tables = long_run_tables(self._curves, self._prices)
        inputs = SearchInputs(self.arms, self._curves, tables, self._crowding, self._rests)
        return beam_search(self.task, inputs, rounds, width, self._hashed_arms)

    def replan(
        self,
        schedule: Schedule,
        start: int,
        length: int,
        width: int,
        miss_probability: float,
    ) -> Schedule:
        """The schedule with `length` rounds from `start` planned again, to fit the plays around them.

        A cycle comes back rotated, so that this window starts at time 0. Quotas are obeyed only within the
        window, so the result may break one across the window's edges.

        The scores assume that an arm which wants a round is crowded out of it with `miss_probability`.
        """
        instance = self.task.instance
        window = Window(instance, schedule, start, length, cyclic=self.task.horizon is None)
        curves, waits = window.boundary_conditions(self.arms, self._curves)
        tables, _ = horizon_tables(curves, self._prices[:, None], length, waits, miss_probability)
        self.task.clock.count(_TABLE_PASSES * backward_pass_cost(curves, length))
        inputs = SearchInputs(self.arms, curves, tables, self._crowding, self._rests)
        return window.with_inside(beam_search(self.task, inputs, length, width))
