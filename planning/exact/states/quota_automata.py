"""Quotas as states. Each limit of a quota is a small automaton, which reads its plays round by round.

Under a window it remembers the ages of the latest few plays, and otherwise their count. That memory is one
more coordinate of a state, beside the arms' ages.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints, totals_by
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED

#: The most states of one automaton, times the counts of plays that it reads; and the most plays in a state.
_MOST_CELLS, _MOST_AGES = 40_000, 64
#: A space holds no more quotas than this, as each one slows every move.
MAX_QUOTAS = 100


class Automaton(NamedTuple):
    """By state and by plays in a round: the next state, or −1 past an upper limit; and whether a window
    then falls short. State 0 is the start, and a horizon may not end in one that is `unfinished`."""

    following: Ints
    short: Bools
    unfinished: Bools


def _counter(limit: int, upper: bool, most: int) -> Automaton | None:
    if (limit + 1) * (most + 1) > _MOST_CELLS:
        return None
    counts = np.arange(limit + 1)
    after = counts[:, None] + np.arange(most + 1)
    following = np.where(after > limit, -1 if upper else limit, after)
    return Automaton(following, np.zeros(after.shape, np.bool_), (counts < limit) & (not upper))


@lru_cache(256)
def _window(
    window: int, limit: int, upper: bool, most: int, start: tuple[int, ...], depth: float
) -> Automaton | None:
    """A state is the ages of the latest `limit` plays in the window. One past `depth` rounds stands still."""
    numbers, queue, following, short = {start: 0}, [(start, 0)], [], []
    for ages, rounds in queue:
        if len(queue) * (most + 1) > _MOST_CELLS or len(ages) > _MOST_AGES:
            return None
        for plays in range(most + 1):
            after = tuple(age + 1 for age in sorted((0,) * plays + ages)[:limit] if age + 1 < window)
            after, barred = after if rounds < depth else ages, upper and plays and plays + len(ages) > limit
            if not barred and after not in numbers:
                numbers[after] = len(queue)
                queue.append((after, rounds + 1))
            following.append(-1 if barred else numbers[after])
            short.append(not upper and plays + len(ages) < limit)
    shape = len(queue), most + 1
    return Automaton(np.reshape(following, shape), np.reshape(short, shape), np.zeros(len(queue), np.bool_))


class Limit(NamedTuple):
    """One side of a quota, as some arms see it. `members` marks those that it counts."""

    quota: int
    upper: bool
    members: Bools
    automaton: Automaton


def _limits_of(instance: Instance, quota: int, arms: Ints, horizon: int | None) -> list[Limit] | None:
    """An upper limit binds any of a quota's arms, and a lower one only all of them. None if too large."""
    calendar, members = instance.quotas, np.isin(arms, instance.quotas.arms_of(quota))
    window, most = int(calendar.window[quota]), int(min(members.sum(), instance.k or math.inf))
    past = (-calendar.past[1][calendar.past[0] == quota]).tolist()
    sides = [(True, int(calendar.upper[quota]))] * bool(calendar.upper[quota] < UNLIMITED)
    if calendar.lower[quota] and members.sum() == calendar.sizes[quota]:
        sides.append((False, int(calendar.lower[quota])))
    found = []
    for upper, limit in sides:
        # Plays are made up just before the first window that owes, so that no earlier one falls short.
        excuse = [1 - int(calendar.origin[quota])] * min(limit, _MOST_AGES + 1)
        ages = past if upper or not horizon else past + excuse
        start = tuple(age for age in sorted(ages)[:limit] if age < window)
        if window:
            own = _window(window, limit, upper, most, start, horizon or math.inf)
        else:
            own = _counter(limit, upper, most)
        if own is None:
            return None
        found.append(Limit(quota, upper, members, own))
    return found


def binding_quotas(instance: Instance, arms: Ints, horizon: int | None) -> list[int]:
    """The quotas that could bar some schedule of these arms."""
    if not instance.quotas:
        return []
    calendar, (places, quotas) = instance.quotas, instance.quotas.of_arms(arms)
    count, rounds = len(calendar), np.where(calendar.window > 0, calendar.window, horizon or 0)
    fitting = totals_by(quotas, -(-rounds[quotas] // instance.min_age[arms[places]]), count)
    fitting *= ~calendar.listed | (np.bincount(calendar.listed_rounds(horizon or 0)[0], minlength=count) > 0)
    recent = np.bincount(calendar.past[0], calendar.past[1] > -calendar.window[calendar.past[0]], count)
    owing = (calendar.lower > 0) & (np.bincount(quotas, minlength=count) == calendar.sizes)
    return list(np.flatnonzero(owing | ((fitting > 0) & (fitting + recent > calendar.upper))).tolist())


def stationary_quotas(instance: Instance, arms: Ints, horizon: int | None) -> list[int]:
    """Those of them that are the same in every round, so that one graph can hold them."""
    return [quota for quota in binding_quotas(instance, arms, horizon) if instance.quotas.window[quota]]


def quota_state_multiplier(instance: Instance, arms: Ints, horizon: int | None) -> float:
    """About how many times more states those make. Much of a memory follows from the ages and the others."""
    limits = _limits(instance, stationary_quotas(instance, arms, horizon), arms, horizon)
    return math.prod(math.sqrt(len(own.automaton.following)) for own in limits)


def _limits(instance: Instance, quotas: Sequence[int], arms: Ints, horizon: int | None) -> list[Limit]:
    return [own for quota in quotas[:MAX_QUOTAS] for own in _limits_of(instance, quota, arms, horizon) or ()]


class AutomatonRound(NamedTuple):
    """For one round, by row and by plays: the automaton's next state, and the change of a path's score."""

    following: Ints
    gains: Floats


class QuotaAutomata:
    """The limits that a space holds, in one table. State s of limit j is its row `offsets[j] + s`."""

    def __init__(self, limits: Sequence[Limit]) -> None:
        self.limits = limits
        self.quotas = sorted({own.quota for own in limits})
        self.sizes = np.array([len(own.automaton.following) for own in limits])
        self.offsets = np.cumsum(self.sizes) - self.sizes
        self._owners = np.repeat(np.arange(len(limits)), self.sizes)
        automata = [own.automaton for own in limits]
        plays = np.arange(max(own.following.shape[1] for own in automata))
        self._following: Ints = np.vstack([own.following.take(plays, 1, mode="clip") for own in automata])
        self._short: Bools = np.vstack([own.short.take(plays, 1, mode="clip") for own in automata])
        self.cells = self._following.size

    @classmethod
    def of(cls, instance: Instance, quotas: Sequence[int], arms: Ints, horizon: int | None) -> Self | None:
        """For those of the quotas whose automata are small enough; None if there are none."""
        return cls(limits) if (limits := _limits(instance, quotas, arms, horizon)) else None

    def softened(self, loss: float) -> AutomatonRound:
        """For every round. A window may fall short at a `loss`, so that no state is a dead end."""
        return AutomatonRound(self._following, np.where(self._following < 0, -np.inf, -loss * self._short))

    def counted(self, instance: Instance, horizon: int) -> Bools:
        """Limits × rounds: whether a play counts there."""
        calendar, counted = instance.quotas, np.ones((len(self.limits), horizon), np.bool_)
        for row, own in zip(counted, self.limits, strict=True):
            if calendar.listed[own.quota]:
                row[:] = np.bincount(calendar.rounds_of(own.quota, horizon), minlength=horizon)
        return counted

    def by_round(self, counted: Bools, prices: Floats) -> tuple[list[AutomatonRound], float]:
        """Rules for each round, and the most that the limits can collect in all at these prices for a play.

        A score holds the most that they can still collect, which is −∞ once a minimum is out of reach.
        """
        worth = np.where(np.hstack([own.automaton.unfinished for own in self.limits]), -np.inf, 0.0)
        rules = []
        plays, offsets = np.arange(self._following.shape[1]), self.offsets[self._owners, None]
        most = np.array([own.automaton.following.shape[1] for own in self.limits])[self._owners, None]
        for now, price in zip(counted.T[::-1], prices.T[::-1], strict=True):
            following = np.where(now[self._owners, None], self._following, self._following[:, :1])
            barred = (following < 0) | self._short | (plays >= most)
            later = np.where(barred, -np.inf, worth[following + offsets])
            worth = (later + price[self._owners, None] * plays).max(axis=1)
            rules.append(AutomatonRound(following, later - np.where(worth > -np.inf, worth, 0)[:, None]))
        return rules[::-1], float(worth[self.offsets].sum())
