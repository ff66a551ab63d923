"""The state that a policy sees, and the rules by which its plays are checked, are paid and age the arms.

Ages stop growing at a *cap*, which is the same for all arms, so that there are finitely many states.
"""

import math
import random
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.model.evaluate import InfeasibleError
from planning.model.instance import Instance

#: The arms of one round, by position and in rising order.
Play = tuple[int, ...]
Ages = tuple[int, ...]

#: The text of a state shows at most this many entries of each list.
_ENTRIES_SHOWN = 20
#: The most plays whose feasibility or set function's value is remembered.
_MAX_REMEMBERED_PLAYS = 50_000


class IllegalPlayError(InfeasibleError):
    """A policy chose what the rules forbid."""


class HiddenMemoryError(InputError):
    """A function that should depend on the state alone gave two answers in the same state."""


def _list_text(entries: Sequence[Any]) -> str:
    shown = ", ".join(map(repr, entries[:_ENTRIES_SHOWN]))
    return f"[{shown}, ...]" if len(entries) > _ENTRIES_SHOWN else f"[{shown}]"


class State:
    """What a policy sees in one round.

    It records whether `ages` and `round` were read. A choice that was made without them holds for all their
    values, so the states that differ only in those can be merged.
    """

    __slots__ = ("_ages", "_free", "_round", "ages_were_read", "round_was_read")

    def __init__(self, free: Sequence[int], ages: Ages, round: int | None) -> None:
        self._free = free
        self._ages = ages
        self._round = round
        self.ages_were_read = False
        self.round_was_read = False

    @property
    def free(self) -> list[int]:
        """The positions of the arms that may be played, in rising order."""
        return list(self._free)

    @property
    def ages(self) -> list[int]:
        """For each arm, the rounds since its last play, up to the cap."""
        self.ages_were_read = True
        return list(self._ages)

    @property
    def round(self) -> int | None:
        """The round, counted from 1, or None in the long run."""
        self.round_was_read = True
        return self._round

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle the state. That counts as reading all of it, as the copy may be read later."""
        return State, (self.free, tuple(self.ages), self.round)

    def __repr__(self) -> str:
        return f"State(free={_list_text(self.free)}, ages={_list_text(self.ages)}, round={self.round})"


def age_cap(instance: Instance) -> int:
    """The default cap. It hides nothing that decides a payoff, a block or a quota's window.

    A recharging arm's age indexes its payoffs, so it stops at their number. A blocking arm's goes on for a
    round per arm past the longest delay, which is enough to play the free arms in turn, oldest first.
    """
    cap = int(instance.max_age.max()) + instance.size if instance.blocks else instance.payoffs.shape[1]
    return max(cap, int(instance.quotas.window.max())) if instance.quotas else cap


class Process:
    """An instance's arms, played one round at a time in Python. A policy may ask for a greater `cap`."""

    def __init__(self, instance: Instance, horizon: int | None, cap: int = 1) -> None:
        self.instance = instance
        self.horizon = horizon
        self.cap = max(cap, age_cap(instance))
        self.start_ages: Ages = tuple(np.minimum(instance.ages, self.cap).tolist())
        #: The age from which each arm is surely free.
        self.min_age: list[int] = instance.min_age.tolist()
        #: The age from which each arm's payoff stays the same.
        self.max_age: list[int] = instance.max_age.tolist()
        self._pay: list[list[float]] = instance.pay.tolist()
        self._curves = instance.curves() if instance.payoffs_vary else None
        self._feasible_plays: set[Play] = {()}
        self._function_values: dict[Play, float] = {}

    def state(self, free: Sequence[int], ages: Ages, round_number: int) -> State:
        """The state to show to a policy. In the long run it has no round."""
        return State(free, ages, round_number if self.horizon else None)

    def surely_free(self, ages: Ages) -> Play:
        """The arms whose longest delay has passed. With fixed delays, these are all the free arms."""
        min_age = self.min_age
        return tuple([arm for arm, age in enumerate(ages) if age >= min_age[arm]])

    def ages_after(self, ages: Ages, play: Play) -> Ages:
        """The ages in the round after this play."""
        cap = self.cap
        next_ages = [age + 1 if age < cap else cap for age in ages]
        for arm in play:
            next_ages[arm] = 1
        return tuple(next_ages)

    def reward(self, ages: Ages, play: Play, round_number: int) -> float:
        """What a feasible play earns."""
        if function := self.instance.function:
            if play not in self._function_values:
                if len(self._function_values) == _MAX_REMEMBERED_PLAYS:
                    self._function_values.clear()
                self._function_values[play] = function.value(play)
            return self._function_values[play]
        if self._curves:
            arms = np.array(play, np.int64)
            # An arm with a random delay may be free before `min_age`, and then pays as it does at that age.
            paid_ages = np.array([max(ages[arm], self.min_age[arm]) for arm in play], np.int64)
            return math.fsum(self._curves.payoffs(arms, paid_ages, round_number - 1).tolist())
        if self.instance.blocks:
            return math.fsum([self._pay[arm][0] for arm in play])
        return math.fsum([self._pay[arm][min(ages[arm], self.max_age[arm]) - 1] for arm in play])

    def checked_play(self, choice: Any, state: State) -> Play:
        """The play that a policy returned, by position or name. Raises IllegalPlayError if it is illegal."""
        if type(choice) is not list:
            if isinstance(choice, str | Integral):
                choice = [choice]
            elif not isinstance(choice, Iterable):
                raise _illegal(state, f"returns {choice!r}; return a list of arms, which may be empty")
        names = self.instance.names
        free = state.free if len(names) <= _ENTRIES_SHOWN else set(state.free)
        arms = set()
        for given in choice:
            arm = given if type(given) is int and 0 <= given < len(names) else self._position(given, state)
            if arm in arms:
                raise _illegal(state, f"plays {names[arm]!r} (arm {arm}) twice; list each arm once")
            if arm not in free:
                raise _illegal(state, f"plays {names[arm]!r} (arm {arm}), which is blocked; play free arms")
            arms.add(arm)
        play = tuple(sorted(arms))
        if play not in self._feasible_plays:
            constraint = self.instance.constraint
            if not constraint.feasible(play):
                played = _list_text([names[arm] for arm in play])
                raise _illegal(state, f"plays {played}, which breaks {constraint.describe()}")
            if len(self._feasible_plays) < _MAX_REMEMBERED_PLAYS:
                self._feasible_plays.add(play)
        return play

    def _position(self, given: Any, state: State) -> int:
        """The position of an arm that is given by name, or by an integer of any type."""
        instance = self.instance
        if isinstance(given, str) and given in instance.positions:
            return instance.positions[given]
        if isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < instance.size:
            return int(given)
        advice = f"give names, or positions from 0 to {instance.size - 1}"
        raise _illegal(state, f"plays {given!r}, which is not an arm; {advice}")


class Blocks:
    """Which arms are free in one run of a process, whose random delays are drawn from `rng`."""

    def __init__(self, process: Process, rng: random.Random) -> None:
        self._delays = process.min_age
        self._laws = process.instance.laws
        self._rng = rng
        # An arm of age a in round 1 was last played in round 1 − a.
        self._free_from = [
            1 - age + delay for age, delay in zip(process.start_ages, self._delays, strict=True)
        ]

    def free(self, round_number: int) -> Play:
        return tuple([arm for arm, first in enumerate(self._free_from) if first <= round_number])

    def add(self, play: Play, round_number: int) -> None:
        """Block the arms that were played in this round."""
        for arm in play:
            law = self._laws.get(arm)
            delay = self._rng.choices(law.values, law.probabilities)[0] if law else self._delays[arm]
            self._free_from[arm] = round_number + delay


def _illegal(state: State, fault: str) -> IllegalPlayError:
    return IllegalPlayError(f"in {state}, the policy {fault}", state.round or 0)
