"""Learners that can also be used live, one round at a time."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.learners.beliefs import Beliefs, learn_live
from planning.bandits.learners.logs import Play, amount, by_round
from planning.bandits.learners.player import Player
from planning.model.inputs.fields import position
from planning.model.inputs.names import html_table
from planning.model.limits import MAX_DELAY
from planning.model.problems import Problem, instance_of
from planning.model.rules.history import NEVER
from planning.schedulers.index_policy import positions_of

__all__ = ["ArmEstimate", "Beliefs", "Learner", "MeanLearner"]  # Saved learners look for `Beliefs` here.

#: In plays of one arm. Older ones are given up, in batches, so that lost rewards do not fill the memory.
_MOST_AWAITED, _GIVEN_UP_AT_ONCE = 100_000, 10_000


class ArmEstimate(NamedTuple):
    """What a learner knows of an arm; of a recharging one, at one `delay`. All is in the user's units."""

    name: str
    #: The rewards learnt from.
    count: int  # type: ignore[assignment]
    #: None before the first reward.
    mean: float | None
    #: What the arm is taken to be worth in the next round.
    index: float  # type: ignore[assignment]
    #: The plays whose reward has not come.
    awaited: int
    delay: int | None = None


class Learner(Player):
    """Live, call `choose` once a round, and `observe` whenever rewards come. It pickles at any point."""

    #: Choosing changes nothing in the learner but its round.
    _memoryless: ClassVar[bool] = True

    def __init__(self, problem: Problem, horizon: int | None = None, seed: int = 0, **constants: Any) -> None:
        super().__init__(problem, horizon, seed, **constants)
        #: The number of rounds chosen so far.
        self.round = 0
        self._begin()
        self._track()

    def _track(self) -> None:
        self._rests = self.problem.curves().min_age
        #: The round of each arm's last play, counted from 0.
        self._last = -instance_of(self.problem).ages
        #: By arm, each round whose reward is awaited, with the estimate that it belongs to.
        self._awaited: dict[int, dict[int, int]] = {}
        #: The plays for each estimate, whether or not their rewards came.
        self._tries = np.zeros_like(self._seen()[0])
        #: The arms of the latest round, and when each had been played before it.
        self._latest = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        due = state.pop("_played", None)
        self.__dict__.update(state)
        if due is not None:  # Format 1 kept no rests, so any arm that was ever played may be resting.
            self.constants = {**self.defaults, **self.constants}
            self._track()
            self._last = state.get("_last", np.where(self._seen()[0][:, 0], self.round - 1, self._last))
            self.round -= 1
            self._record(due)

    def choose(self, available: Iterable[str] | None = None) -> list[str]:
        """Choose the arms to play in the next round. Call it once in every round.

        Parameters
        ----------
        available : list of str, optional
            The arms that are free, which you must give if delays are random. By default the learner tracks
            the delays. A rested arm that you leave out is not waited for, and voids the papers' guarantees.

        Returns
        -------
        list of str
            The arms' names. An empty list means an idle round.
        """
        if available is None and self.problem.random:
            raise InputError(
                "these delays are random, so only you know which arms are free; use choose(free)"
            )
        played = np.sort(
            self._decide(
                self._free() if available is None else positions_of(instance_of(self.problem), available)
            )
        )
        self._record(played)
        return [self.problem.names[arm] for arm in played]

    def _free(self) -> Ints:
        return np.flatnonzero((self.round - self._last >= self._rests) | self.problem.random)

    def _withheld(self, available: Ints) -> Ints:
        """The arms that have rested, but that the caller does not offer."""
        return np.setdiff1d(self._free(), available, assume_unique=True)

    def _record(self, arms: Ints, known_as: int | None = None) -> None:
        """End a round in which these arms were played. A log has its own number for it."""
        for arm, slot in zip(arms.tolist(), self._slots(arms).tolist(), strict=True):
            plays = self._awaited.setdefault(arm, {})
            plays[self.round + 1 if known_as is None else known_as] = slot
            self._tries[arm, slot] += slot >= 0
            if len(plays) > _MOST_AWAITED + _GIVEN_UP_AT_ONCE:
                self._awaited[arm] = dict(list(plays.items())[-_MOST_AWAITED:])
        self._latest, self._last[arms] = (arms, self._last[arms]), self.round
        self._charge(bool(len(arms)))
        self.round += 1

    def correct(self, played: Iterable[str]) -> None:
        """Say that other arms were played in the round just chosen. Call it before that round's rewards.

        Parameters
        ----------
        played : list of str
            The arms that were played, in place of those that `choose` gave.
        """
        arms, (chosen, before) = positions_of(instance_of(self.problem), played), self._latest
        if np.array_equal(arms, chosen):
            return
        if not self.round or any(self.round not in self._awaited[arm] for arm in chosen.tolist()):
            raise InputError("there is no choice to correct; call correct() after choose(), before observe()")
        for arm in chosen.tolist():
            slot = self._awaited[arm].pop(self.round)
            self._tries[arm, slot] -= slot >= 0
        self._charge(-bool(len(chosen)))
        self._last[chosen], self.round = before, self.round - 1
        self._record(arms)

    def _follow(self, rounds_before: int, played: Iterable[str]) -> None:
        """Keep step with a subclass, whose `choose` may not have asked this one, or not have obeyed it."""
        if self.round == rounds_before:
            self._record(np.zeros(0, np.int64))
            self._resume()
        self.correct(played)

    def observe(self, rewards: Mapping[str, float | None], *, round: int | None = None) -> None:
        """Learn from the rewards of some arms that were played.

        Rewards may come late, in any order, or never. An arm's last 100,000 plays can await one. Until its
        first reward comes, its plays count as average ones, so that a silent arm cannot take every round.

        Parameters
        ----------
        rewards : dict
            `{name: reward}`. A reward of None says that none will come.
        round : int, optional
            The round of those plays: the value of `learner.round` just after that choice. By default each
            reward is for the arm's latest play that awaits one.

        Raises
        ------
        InputError
            If no such play awaits a reward, or a reward is outside `reward_range`.
        """
        given = self._amounts(rewards, "reward")
        for arm, reward in given.items():
            self._check_reward(reward, self.problem.names[arm])
        plays = {arm: self._play_of(arm, round) for arm in given}
        slots = {arm: self._awaited[arm].pop(t) for arm, t in plays.items()}
        known = {arm: reward for arm, reward in given.items() if reward is not None and slots[arm] >= 0}
        self._learn(
            np.array(list(known), np.int64),
            np.array([slots[arm] for arm in known], np.int64),
            np.array(list(known.values()), np.float64) * self.per_unit,
        )

    def _amounts(self, given: Mapping[str, float | None], what: str) -> dict[int, float | None]:
        if not hasattr(given, "items"):
            raise InputError(f"the {what}s are of type {type(given).__name__}; give {{name: {what}}}")
        return {
            position(name, instance_of(self.problem).positions, f"the dict of {what}s"): (
                None if value is None else amount(value, f"the {what} of {name!r}")
            )
            for name, value in given.items()
        }

    def _check_reward(self, reward: float | None, name: str, place: str = "") -> None:
        if reward is not None:
            self.check_range(reward, reward, f"that of {name!r}{place} is {reward:g}")

    def _play_of(self, arm: int, t: int | None) -> int:
        plays = self._awaited.get(arm, {})
        if t is None and plays:
            return next(reversed(plays))
        if t is not None and whole_number(t, "the round", -MAX_DELAY) in plays:
            return int(t)
        when = "" if t is None else f" in round {t}"
        mend = (
            f"the latest that does is in round {next(reversed(plays))}"
            if plays
            else "give one reward for each play that choose() returned, and earlier plays to replay()"
        )
        raise InputError(f"no play of {self.problem.names[arm]!r}{when} awaits a reward; {mend}")

    def replay(self, log: Iterable[Any]) -> Self:
        """Learn from past plays as if they had been chosen here. Call it once, before the first choice.

        Rounds count from 1, after the problem's history. If they count up to 0 instead, as a history's do,
        round 0 is the one before the next choice.

        Parameters
        ----------
        log : list
            A dict `{name: reward}` for each round; or rows `(round, name, reward)` in any order, as from
            :func:`planning.read_log`. A reward of None is still awaited, and a name of None is an idle round.

        Returns
        -------
        learner
            This learner. Its own log restores it exactly, but for Thompson's draws under random delays.
        """
        if self.round:
            raise InputError("a log comes before the first choice, in one piece; now use observe()")
        rounds = by_round(log)
        for play in (play for plays in rounds.values() for play in plays.values()):
            self._check_logged(play)
        first, last = min(rounds, default=1), max(rounds, default=0)
        offset, history, own = max(0, 1 - first), self._last.copy(), not self._memoryless
        if offset:
            self._last[:] = -NEVER
        for t, plays in {**rounds, max(last, 0): rounds.get(max(last, 0), {})}.items():
            if t + offset:
                own = self._replay_round(t + offset, t, plays, own)
        np.maximum(self._last, history + offset, out=self._last)
        if rounds and not own:
            self._resume()
        return self

    def _check_logged(self, play: Play) -> None:
        position(play.name or "", instance_of(self.problem).positions, f"round {play.round} of the log")
        self._check_reward(play.reward, play.name or "", f" in round {play.round}")

    def _replay_round(self, t: int, known_as: int, plays: Mapping[str, Play], own: bool) -> bool:
        """While the log is what the learner would have played (`own`), its plans and draws keep step."""
        arms = np.sort(np.array([instance_of(self.problem).positions[name] for name in plays], np.int64))
        while own and self.round < t:
            own = np.array_equal(np.sort(self._decide(self._free())), arms if self.round == t - 1 else [])
            self.round += 1
            if not own:
                self._resume()
        self.round = t - 1
        self._record(arms, known_as)
        self._observe_logged(plays)
        return own

    def _observe_logged(self, plays: Mapping[str, Play]) -> None:
        self.observe({name: play.reward for name, play in plays.items() if play.reward is not None})

    def estimates(self) -> list[ArmEstimate]:
        """What the learner knows of each arm. `pandas.DataFrame(learner.estimates())` makes a table of it.

        Returns
        -------
        list of ArmEstimate
            A row for each arm, or for each recharging arm and `delay`. It has the `name`, the `count` of
            rewards, their `mean` (None before the first), and the number still `awaited`. Its `index` is
            what the arm is taken to be worth in the next round. All is in your units.
        """
        (counts, means), indices = self._seen(), self._indices()
        awaited = np.zeros(counts.shape, np.int64)
        for arm, plays in self._awaited.items():
            np.add.at(awaited[arm], [slot for slot in plays.values() if slot >= 0], 1)
        by_delay = counts.shape[1] > 1
        return [
            ArmEstimate(
                self.problem.names[arm],
                int(count),
                float(means[arm, slot] / self.per_unit) if count else None,
                float(indices[arm, slot] / self.per_unit),
                int(awaited[arm, slot]),
                slot + 1 if by_delay else None,
            )
            for (arm, slot), count in np.ndenumerate(counts)
        ]

    def _assumed(self, counts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Until an arm's first reward comes, its plays count as average ones, or it would take over."""
        silent = (counts == 0) & (self._tries > 0)
        if not silent.any():
            return counts, means
        usual = means[counts > 0].mean() if counts.any() else self._low + self._width / 2
        return np.where(silent, self._tries, counts), np.where(silent, usual, means)

    def _upper_bounds(self, exploration: float) -> Floats:
        """mean + √(exploration · ln t / samples) in the next round."""
        counts, means = self._assumed(*self._seen())
        bonus = np.sqrt(exploration * math.log(self.round + 1) / np.maximum(counts, 1))
        return np.where(counts > 0, means + bonus, math.inf)

    def restart(self, problem: Problem, seed: int) -> None:
        """Keep what was learnt, for a run on this problem with random numbers of its own."""
        self.seed = seed
        for name, age in zip(problem.names, instance_of(problem).ages.tolist(), strict=True):
            if name in instance_of(self.problem).positions:
                self._last[instance_of(self.problem).positions[name]] = self.round - age

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.round:,} rounds>"

    def _repr_html_(self) -> str:
        rows = (
            ["" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
            for row in self.estimates()
        )
        return html_table(rows, ArmEstimate._fields)

    def _charge(self, rounds: int) -> None:
        """Take note of so many more rounds that were not idle."""

    def _resume(self) -> None:
        """Carry on from `self.round`, after plays that were not the learner's own."""

    @abstractmethod
    def _begin(self) -> None:
        """Set up the live state."""

    @abstractmethod
    def _decide(self, arms: Ints) -> Ints:
        """The live choice among these arms in round `self.round`, counted from 0."""

    @abstractmethod
    def _slots(self, arms: Ints) -> Ints:
        """For arms played now, the column of the estimates that each reward belongs to; −1 for none."""

    @abstractmethod
    def _learn(self, arms: Ints, slots: Ints, rewards: Floats) -> None:
        """Take live rewards, in the learner's units."""

    @abstractmethod
    def _seen(self) -> tuple[Floats, Floats]:
        """The counts and the means, as arms × delays."""

    @abstractmethod
    def _indices(self) -> Floats:
        """The indices in the next round, in that shape."""


class MeanLearner(Learner):
    """Keeps one mean for each arm."""

    @property
    @abstractmethod
    def _reward_beliefs(self) -> Beliefs: ...

    def _filled(self, beliefs: Beliefs) -> Beliefs:
        counts, means = self._assumed(beliefs.counts, beliefs.means)
        if counts is beliefs.counts:
            return beliefs
        return Beliefs(counts, means, np.sqrt((counts > 0) / np.maximum(counts, 1)))

    def _slots(self, arms: Ints) -> Ints:
        return np.zeros_like(arms)

    def _learn(self, arms: Ints, slots: Ints, rewards: Floats) -> None:
        learn_live(self._reward_beliefs, arms, rewards)

    def _seen(self) -> tuple[Floats, Floats]:
        return self._reward_beliefs.counts, self._reward_beliefs.means

    def _indices(self) -> Floats:
        return self._upper_bounds(self.constants["exploration"])
