"""The method `ladder`: it makes cycles for each group of arms, and plays them side by side.

Every cycle *offers* at most one arm in a round. A group plays the k offers with the highest credits, which
are the payoffs that the LP counts on. The choice does not depend on the past, so the whole schedule repeats
after a *lap*, the least common multiple of the cycles' periods.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.evaluate import gaps
from planning.model.features import CONSTRAINT, HISTORY, RECHARGING
from planning.model.instance import Instance, cached_on_instance
from planning.model.limits import MAX_HORIZON, check_plays
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.ladder.cycles import IDLE, Cycle
from planning.schedulers.ladder.demands import (
    Group,
    Solution,
    groups_of,
    longest_ladder,
    lp_vertex,
    point_as_solution,
)
from planning.schedulers.ladder.guarantee import IN_GROUPS, ladder_guarantee, point_guarantee
from planning.schedulers.ladder.one_play import best_cycle
from planning.schedulers.ladder.streams import RandomStreams
from planning.schedulers.playing.following import cut_into_cycle
from planning.schedulers.playing.rollout import CUT_PERIOD, common_period, cut_length, max_cycle_length

#: Rounds are played in batches that hold about this many offers, which limits the memory that they take.
_BATCH_OFFERS = 1 << 22
#: Estimated nanoseconds for each group or free arm, whatever the size.
_GROUP_NS = 400_000
#: Estimated further nanoseconds for each entry of the table of payoffs.
_PAYOFF_NS = 200
#: Estimated further nanoseconds for each round of each cycle, with the evaluation of its play.
_ROUND_NS = 300


class _Offers(NamedTuple):
    """One group's cycles, and the most of their offers that a round may play."""

    cycles: list[Cycle]
    k: int
    #: The time at which the cycles begin. They are extended backwards over the rounds before it.
    origin: int = 0

    def plays(self, times: Ints) -> tuple[Ints, Ints]:
        """The time and the arm of every play at these times."""
        offers = [cycle.plays_at(times - self.origin) for cycle in self.cycles]
        arms = np.array([arms for arms, _ in offers])
        if len(offers) > self.k:
            credits = np.where(arms == IDLE, -np.inf, [credits for _, credits in offers])
            arms = np.take_along_axis(arms, np.argsort(-credits, axis=0, kind="stable")[: self.k], axis=0)
        is_play = arms != IDLE
        return np.broadcast_to(times, arms.shape)[is_play], arms[is_play]


def _is_random(group: Group) -> bool:
    return group.k > 1 and not group.is_free


def _solution(task: Task, group: Group, horizon: int | None) -> Solution:
    if task.relaxed:
        return point_as_solution(task.instance, group, task.relaxed)
    return lp_vertex(task.instance, group, horizon)


def _sure_offers(task: Task, horizon: int | None) -> list[_Offers]:
    """The cycles of the groups that need no chance, each begun where it suits this horizon."""
    instance = task.instance
    # The guarantee counts the rounds from the first in which every arm has recharged.
    origin = int(instance.max_age.max()) - 1 if horizon and not instance.rested else 0
    found = []
    for group in groups_of(instance):
        if group.is_free:
            demands = _solution(task, group, horizon).regular
            cycles = [Cycle.alone(demands.take(slice(i, i + 1))) for i in range(len(demands.arms))]
            found.append(_Offers(cycles, group.k, origin))
        elif group.k == 1 and (cycle := best_cycle(_solution(task, group, horizon))):
            found.append(_Offers([cycle.front_loaded() if horizon else cycle], 1, origin))
    return found


@cached_on_instance
def _streams_of_lp(instance: Instance) -> list[RandomStreams]:
    """This is cached because a study draws from the same distributions many times."""
    return [
        RandomStreams(lp_vertex(instance, group), group.k)
        for group in groups_of(instance)
        if _is_random(group)
    ]


def _random_streams(task: Task) -> list[RandomStreams]:
    """The distribution of the streams of each group that needs chance."""
    if not task.relaxed:
        return _streams_of_lp(task.instance)
    groups = filter(_is_random, groups_of(task.instance))
    return [RandomStreams(_solution(task, group, None), group.k) for group in groups]


def _play(task: Task, groups: list[_Offers], rounds: int, *, cyclic: bool) -> Schedule:
    """Play so many rounds, without any play that is blocked or would lose reward."""
    instance = task.instance
    groups = [group for group in groups if group.cycles]
    batch = max(1, _BATCH_OFFERS // max((len(group.cycles) for group in groups), default=1))
    plays = [(np.zeros(0, np.int64), np.zeros(0, np.int64))]
    play_count = 0
    for group, first in product(groups, range(0, rounds, batch)):
        plays.append(group.plays(np.arange(first, min(first + batch, rounds))))
        play_count += len(plays[-1][0])
        check_plays(play_count)
        if task.clock.overdue:  # The remaining rounds stay idle.
            break
    schedule = Schedule(rounds, *map(np.concatenate, zip(*plays, strict=True)))
    if instance.payoffs_rise and (cyclic or (instance.rested and not instance.history)):
        return schedule  # Every arm waits for its age, and so earns at least its credit.

    # Leaving out a play only makes its arm older at the next one.
    curves = instance.curves()
    times, arms = schedule.times, schedule.arms
    ages = gaps(schedule, cyclic=cyclic, ages=curves.start_age)
    least_ages = curves.min_age[arms]
    is_kept = (ages >= least_ages) & (curves.payoffs(arms, np.maximum(ages, least_ages), times) >= 0)
    return Schedule(rounds, times[is_kept], arms[is_kept])


def _periods(groups: Iterable[_Offers]) -> list[int]:
    return [cycle.period for group in groups for cycle in group.cycles]


def _longest_lap(task: Task, cycle_count: int) -> int:
    """The most rounds of a lap that is returned whole.

    Other schedulers weigh every arm in every round. A ladder's round costs the same however many arms there
    are, so a few cycles may have a longer lap than those schedulers are allowed.
    """
    offers = min(max(longest_ladder(task.instance), task.max_period or 0), MAX_HORIZON)
    return min(max(max_cycle_length(task), offers // max(1, cycle_count)), task.max_period or MAX_HORIZON)


class _Player:
    """Turns the streams that were drawn for a task into its outcome."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.distributions = _random_streams(task)
        self._sure = _sure_offers(task, task.horizon)
        #: Whether the task asks for a cycle, and some draw may have to be cut to fit.
        self.may_cut = not task.horizon and bool(self.distributions) and not self._every_lap_fits()

    def _every_lap_fits(self) -> bool:
        longest = max_cycle_length(self.task)
        laps = {common_period(_periods(self._sure), longest)}
        for distribution in self.distributions:
            if distribution.before_starts is None:
                return False
            laps = {
                common_period([lap, *(stream.period for stream in streams)], longest) if lap else None
                for lap, (_, streams) in product(laps, distribution.before_starts)
            }
        return None not in laps

    def outcome(self, drawn: list[_Offers]) -> Outcome:
        task = self.task
        groups = self._sure + drawn
        if task.horizon:
            return Outcome(_play(task, groups, task.horizon, cyclic=False))
        periods = _periods(groups)
        lap = common_period(periods, _longest_lap(task, len(periods)))
        if lap is None:
            length = cut_length(task)
            return cut_into_cycle(task, _play(task, _sure_offers(task, length) + drawn, length, cyclic=False))
        cycle = _play(task, groups, lap, cyclic=True)
        if drawn:
            cycle = cycle.shortest_period()
        # A guarantee in expectation is about all the draws, so it must allow for those that are cut.
        return Outcome(cycle, cut_at=cut_length(task) if self.may_cut else None)


def ladder(task: Task) -> Outcome:
    """Round the LP's periods up to a base times powers of two, and play the arms in bit-reversed order.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([3, 2, 1], [2, 4, 7]), method="ladder").schedule
    [['a0'], ['a1'], ['a0'], ['a2'], ['a0'], ['a1'], ['a0'], []]
    """
    player = _Player(task)
    if not player.distributions:
        return player.outcome([])
    rng = np.random.default_rng(task.seed)
    return player.outcome([_Offers(each.draw(rng), each.k) for each in player.distributions])


def ladder_cost(task: Task) -> float:
    """Estimated nanoseconds to run `ladder` and evaluate its schedule, if no group needs chance."""
    instance = task.instance
    cycles = sum(group.k for group in groups_of(instance))
    rounds = task.horizon or (2 * int(instance.max_age.max()) if cycles == 1 else CUT_PERIOD)
    return cycles * (_GROUP_NS + _ROUND_NS * rounds) + _PAYOFF_NS * instance.pay.size


def _start_counts(streams: list[Cycle], k: int, *, whole_laps: bool) -> list[int]:
    """How many of each stream's starts must be listed, to give every value its true probability."""
    counts = [stream.size for stream in streams]
    if whole_laps and len(streams) <= k:  # Every offer is played, so the starts do not change the value.
        return [1] * len(streams)
    if whole_laps:  # Moving all the starts together only rotates the group's cycle.
        counts[counts.index(max(counts))] = 1
    return counts


def _all_outcomes(task: Task, max_outcomes: int) -> Iterable[tuple[float, Outcome]] | None:
    """The probability and the outcome of every draw, or None if there are too many.

    One cycle stands for all those that are sure to earn the same because they differ only in their starts.
    """
    player = _Player(task)
    whole_laps = not (task.horizon or player.may_cut)
    options_by_group = []
    outcome_count = 1
    for distribution in player.distributions:
        if distribution.before_starts is None:
            return None
        k = distribution.k
        options = [
            (probability, _Offers(streams, k), _start_counts(streams, k, whole_laps=whole_laps))
            for probability, streams in distribution.before_starts
        ]
        options_by_group.append(options)
        outcome_count *= sum(math.prod(counts) for _, _, counts in options)
    if outcome_count > max_outcomes:
        return None
    return (
        (math.prod(chance for chance, _ in draw), player.outcome([offers for _, offers in draw]))
        for draw in product(*map(_with_every_start, options_by_group))
    )


def _with_every_start(options: list[tuple[float, _Offers, list[int]]]) -> Iterator[tuple[float, _Offers]]:
    for probability, offers, counts in options:
        for starts in product(*map(range, counts)):
            cycles = [replace(cycle, start=start) for cycle, start in zip(offers.cycles, starts, strict=True)]
            yield probability / math.prod(counts), offers._replace(cycles=cycles)


LADDER = Method(
    "ladder",
    "the LP's periods, rounded up to a base times powers of two",
    ladder,
    supports=RECHARGING | CONSTRAINT | HISTORY,
    needs=(IN_GROUPS,),
    guarantee=ladder_guarantee,
    claim="if payoffs rise: 0.7213 blocking, 0.7045 recharging; for k ≥ 2, above γ_k in expectation",
    randomised=True,
    sure_with_one_play=True,
    draws=_all_outcomes,
    relaxed_guarantee=point_guarantee,
)
