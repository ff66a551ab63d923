"""The base class for live use of a learner: one `choose` in each round, and `observe` when rewards come.

`Learner` does the bookkeeping. It tracks which arms are blocked, matches late rewards to their plays, and
replays logs. A subclass supplies the rule that chooses, and keeps the *estimates*: the number of rewards seen
and their mean, as tables of arms × age indices. A recharging arm's *age index* is the number of rounds since
its last play, less 1. A blocking arm has a single estimate, at the age index 0.

An arm's *index* is the score by which a learner ranks it, such as an upper confidence bound. A play is
*awaited* until its reward comes. Estimates are kept in *scaled units*: the user's rewards times `per_unit`,
which lie from `_low` to `_low + _range_width` (see `Player`).
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.learners.beliefs import Beliefs, learn_live
from planning.bandits.learners.logs import Play, checked_amount, plays_by_round
from planning.bandits.learners.player import Player
from planning.model.inputs.fields import position
from planning.model.inputs.names import html_table
from planning.model.limits import MAX_DELAY
from planning.model.problems import Problem, instance_of
from planning.model.rules.history import NEVER
from planning.schedulers.index_policy import positions_of

__all__ = ["ArmEstimate", "Beliefs", "Learner", "MeanLearner"]  # Saved learners look for `Beliefs` here.

#: This many of an arm's latest plays can await a reward. The limit stops lost rewards from filling memory.
_MAX_AWAITED = 100_000
#: Older plays are forgotten in batches of this many, as forgetting copies all the others.
_FORGOTTEN_AT_ONCE = 10_000
#: This takes the place of the age index for a play whose reward is not to be learnt from.
DISCARDED = -1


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


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Learner(Player):
    """Live, call `choose` once a round, and `observe` whenever rewards come. It pickles at any point."""

    #: Whether `_decide` changes the learner, by drawing random numbers or by moving on in a plan.
    _deciding_changes_state: ClassVar[bool] = False

    def __init__(self, problem: Problem, horizon: int | None = None, seed: int = 0, **constants: Any) -> None:
        super().__init__(problem, horizon, seed, **constants)
        #: The number of rounds chosen so far.
        self.round = 0
        self._initialise()
        self._start_tracking_plays()

    def _start_tracking_plays(self) -> None:
        # Users' pickles hold these attributes, so their names cannot change.
        #: Each arm's delay: the fewest rounds from one of its plays to the next.
        self._rests = self.problem.curves().min_age
        #: The round of each arm's last play, counted from 0. It is negative for a play before the start,
        #: and −NEVER for a rested arm that has had none.
        self._last = -instance_of(self.problem).ages
        #: The awaited plays, as `{arm: {round: age index}}`. These rounds are numbered as the user sees them.
        self._awaited: dict[int, dict[int, int]] = {}
        #: The number of plays for each estimate, whether or not their rewards came.
        self._tries = np.zeros_like(self._counts_and_means()[0])
        #: The arms of the latest round, and their entries of `_last` before it. `correct` restores those.
        self._latest = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Only the older pickle format 1 has `_played`: the latest round's arms that still await a reward.
        awaited_arms = state.pop("_played", None)
        self.__dict__.update(state)
        if awaited_arms is None:
            return
        self.constants = {**self.defaults, **self.constants}
        self._start_tracking_plays()
        if "_last" in state:
            self._last = state["_last"]
        else:
            # The rounds of the last plays were not saved, so any arm that was ever played may be blocked.
            counts, _ = self._counts_and_means()
            self._last = np.where(counts[:, 0] > 0, self.round - 1, self._last)
        # Recording the latest round again makes its plays awaited.
        self.round -= 1
        self._record_round(awaited_arms)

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
        if available is not None:
            candidates = positions_of(instance_of(self.problem), available)
        elif self.problem.random:
            raise InputError(
                "these delays are random, so only you know which arms are free; use choose(free)"
            )
        else:
            candidates = self._free_arms()
        played = np.sort(self._decide(candidates))
        self._record_round(played)
        return [self.problem.names[arm] for arm in played]

    def _free_arms(self) -> Ints:
        """The arms whose delay has passed. Random delays cannot be tracked, so then it returns all arms."""
        if self.problem.random:
            return np.arange(self.problem.size)
        return np.flatnonzero(self.round - self._last >= self._rests)

    def _withheld_arms(self, available: Ints) -> Ints:
        """The arms that are free, but that the caller has not made available."""
        return np.setdiff1d(self._free_arms(), available, assume_unique=True)

    def _record_round(self, arms: Ints, logged_round: int | None = None) -> None:
        """Note that these arms were played and await their rewards, and move on to the next round.

        If the round comes from a log, `logged_round` is its number there, by which late rewards will name it.
        """
        round_number = self.round + 1 if logged_round is None else logged_round
        for arm, age_index in zip(arms.tolist(), self._age_indices(arms).tolist(), strict=True):
            awaited = self._awaited.setdefault(arm, {})
            awaited[round_number] = age_index
            if age_index != DISCARDED:
                self._tries[arm, age_index] += 1
            if len(awaited) > _MAX_AWAITED + _FORGOTTEN_AT_ONCE:
                self._awaited[arm] = dict(list(awaited.items())[-_MAX_AWAITED:])
        self._latest = arms, self._last[arms]
        self._last[arms] = self.round
        if len(arms):
            self._charge_rounds(1)
        self.round += 1

    def _undo_latest_round(self) -> None:
        """Reverse `_record_round`. All the plays of that round must still be awaited."""
        arms, previous_last = self._latest
        for arm in arms.tolist():
            age_index = self._awaited[arm].pop(self.round)
            if age_index != DISCARDED:
                self._tries[arm, age_index] -= 1
        if len(arms):
            self._charge_rounds(-1)
        self._last[arms] = previous_last
        self.round -= 1

    def correct(self, played: Iterable[str]) -> None:
        """Say that other arms were played in the round just chosen. Call it before that round's rewards.

        Parameters
        ----------
        played : list of str
            The arms that were played, in place of those that `choose` gave.
        """
        arms = positions_of(instance_of(self.problem), played)
        chosen, _ = self._latest
        if np.array_equal(arms, chosen):
            return
        if not self.round or any(self.round not in self._awaited[arm] for arm in chosen.tolist()):
            raise InputError("there is no choice to correct; call correct() after choose(), before observe()")
        self._undo_latest_round()
        self._record_round(arms)

    def _follow(self, rounds_before: int, played: Iterable[str]) -> None:
        """Record what a user's subclass played. The simulator calls this after each `choose`.

        The subclass's `choose` may have changed this class's choice. Or it may not have asked for one, in
        which case `self.round` still has the value `rounds_before` that it had before the call.
        """
        if self.round == rounds_before:
            self._record_round(np.zeros(0, np.int64))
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
        # Everything is checked before anything is changed, so that a mistake leaves the learner as it was.
        by_arm = self._amounts_by_arm(rewards, "reward")
        for arm, reward in by_arm.items():
            self._check_reward(reward, self.problem.names[arm])
        play_rounds = {arm: self._awaited_round(arm, round) for arm in by_arm}

        age_indices = {arm: self._awaited[arm].pop(t) for arm, t in play_rounds.items()}
        usable = {
            arm: reward
            for arm, reward in by_arm.items()
            if reward is not None and age_indices[arm] != DISCARDED
        }
        self._learn(
            np.array(list(usable), np.int64),
            np.array([age_indices[arm] for arm in usable], np.int64),
            np.array(list(usable.values()), np.float64) * self.per_unit,
        )

    def _amounts_by_arm(self, by_name: Mapping[str, float | None], kind: str) -> dict[int, float | None]:
        """Check a user's dict of amounts, and key it by the arms' positions. `kind` is "reward" or "cost"."""
        if not hasattr(by_name, "items"):
            raise InputError(f"the {kind}s are of type {type(by_name).__name__}; give {{name: {kind}}}")
        by_arm: dict[int, float | None] = {}
        for name, value in by_name.items():
            arm = position(name, instance_of(self.problem).positions, f"the dict of {kind}s")
            by_arm[arm] = None if value is None else checked_amount(value, f"the {kind} of {name!r}")
        return by_arm

    def _check_reward(self, reward: float | None, name: str, when: str = "") -> None:
        """Refuse a reward outside the learner's range. `when` is a phrase for the error message."""
        if reward is not None:
            self.check_range(reward, reward, f"that of {name!r}{when} is {reward:g}")

    def _awaited_round(self, arm: int, stated_round: int | None) -> int:
        """The round of the play that a reward is for: as stated, or else the arm's latest awaited one."""
        awaited = self._awaited.get(arm, {})
        if stated_round is None and awaited:
            return next(reversed(awaited))
        # A replayed log may have rounds that count up to 0, so the round may be negative.
        if stated_round is not None and whole_number(stated_round, "the round", -MAX_DELAY) in awaited:
            return int(stated_round)
        when = "" if stated_round is None else f" in round {stated_round}"
        if awaited:
            advice = f"the latest that does is in round {next(reversed(awaited))}"
        else:
            advice = "give one reward for each play that choose() returned, and earlier plays to replay()"
        raise InputError(f"no play of {self.problem.names[arm]!r}{when} awaits a reward; {advice}")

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
        rounds = plays_by_round(log)
        if not rounds:
            return self
        for plays in rounds.values():
            for play in plays.values():
                self._check_logged_play(play)
        if max(rounds) < 0:
            rounds[0] = {}  # The rounds from the end of the log up to round 0 were idle.

        # A log that starts before round 1 is shifted to start there. It overlaps the problem's history, so
        # the history's plays are set aside during the replay, and merged in afterwards.
        shift = max(0, 1 - min(rounds))
        last_in_history = self._last.copy()
        if shift:
            self._last[:] = -NEVER
        # For as long as the log is what this learner would have played, its decisions are made again. That
        # restores its plan and its random streams too.
        is_retracing = self._deciding_changes_state
        for logged_round, plays in rounds.items():
            round_number = logged_round + shift
            arms = np.sort(np.array([instance_of(self.problem).positions[name] for name in plays], np.int64))
            if is_retracing:
                is_retracing = self._retrace_decisions(round_number, arms)
            self.round = round_number - 1
            self._record_round(arms, logged_round)
            self._observe_logged_plays(plays)
        np.maximum(self._last, last_in_history + shift, out=self._last)
        if not is_retracing:
            self._resume()
        return self

    def _check_logged_play(self, play: Play) -> None:
        """Refuse a play of an unknown arm, or with a reward out of range."""
        position(play.name or "", instance_of(self.problem).positions, f"round {play.round} of the log")
        self._check_reward(play.reward, play.name or "", f" in round {play.round}")

    def _retrace_decisions(self, round_number: int, arms: Ints) -> bool:
        """Decide each round up to this one, counted from 1, and return whether the decisions match the log.

        They match if the learner idles until that round, and then plays these arms.
        """
        while self.round < round_number:
            logged_arms = arms if self.round == round_number - 1 else arms[:0]
            decided_arms = np.sort(self._decide(self._free_arms()))
            self.round += 1
            if not np.array_equal(decided_arms, logged_arms):
                self._resume()
                return False
        return True

    def _observe_logged_plays(self, plays: Mapping[str, Play]) -> None:
        """Learn from one round of a log. A play without a reward stays awaited."""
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
        counts, means = self._counts_and_means()
        indices = self._indices()
        awaited = np.zeros(counts.shape, np.int64)
        for arm, plays in self._awaited.items():
            np.add.at(awaited[arm], [age_index for age_index in plays.values() if age_index != DISCARDED], 1)
        depends_on_age = counts.shape[1] > 1
        return [
            ArmEstimate(
                name=self.problem.names[arm],
                count=int(count),
                mean=float(means[arm, age_index] / self.per_unit) if count else None,
                index=float(indices[arm, age_index] / self.per_unit),
                awaited=int(awaited[arm, age_index]),
                delay=age_index + 1 if depends_on_age else None,
            )
            for (arm, age_index), count in np.ndenumerate(counts)
        ]

    def _impute(self, counts: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The counts and means, filled in for each estimate that has had plays but no reward yet.

        Those plays count as samples at the average of the other means. Otherwise such an arm would keep an
        infinite index, and take every round. If there is none, the arguments themselves are returned.
        """
        unanswered = (counts == 0) & (self._tries > 0)
        if not unanswered.any():
            return counts, means
        average = means[counts > 0].mean() if counts.any() else self._range_middle
        return np.where(unanswered, self._tries, counts), np.where(unanswered, average, means)

    def _imputed_counts_and_means(self) -> tuple[Floats, Floats]:
        return self._impute(*self._counts_and_means())

    def _upper_bounds(self, exploration: float) -> Floats:
        """Each estimate's mean + √(exploration · ln t / count) in the next round, or ∞ if it has no play."""
        counts, means = self._imputed_counts_and_means()
        bonus = np.sqrt(exploration * math.log(self.round + 1) / np.maximum(counts, 1))
        return np.where(counts > 0, means + bonus, math.inf)

    def restart(self, problem: Problem, seed: int) -> None:
        """Prepare for a simulated run: keep the estimates, but take this seed and this problem's history."""
        self.seed = seed
        positions = instance_of(self.problem).positions
        for name, age in zip(problem.names, instance_of(problem).ages.tolist(), strict=True):
            if name in positions:
                self._last[positions[name]] = self.round - age

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.round:,} rounds>"

    def _repr_html_(self) -> str:
        rows = ([_cell_text(value) for value in estimate] for estimate in self.estimates())
        return html_table(rows, ArmEstimate._fields)

    def _charge_rounds(self, rounds: int) -> None:
        """Let a learner with a budget pay for this many rounds that were not idle. −1 refunds one."""

    def _resume(self) -> None:
        """Let a learner with a plan bring it up to `self.round`, after rounds that it did not decide."""

    @abstractmethod
    def _initialise(self) -> None:
        """Check the constants, and create the estimates and any other state of the subclass."""

    @abstractmethod
    def _decide(self, available: Ints) -> Ints:
        """Choose which of the available arms to play in round `self.round`, counted from 0."""

    @abstractmethod
    def _age_indices(self, arms: Ints) -> Ints:
        """For arms played in this round, the age index of the estimate that each informs, or `DISCARDED`."""

    @abstractmethod
    def _learn(self, arms: Ints, age_indices: Ints, rewards: Floats) -> None:
        """Add these rewards, which are in scaled units, to the estimates."""

    @abstractmethod
    def _counts_and_means(self) -> tuple[Floats, Floats]:
        """The number of rewards seen and their mean, each as arms × age indices."""

    @abstractmethod
    def _indices(self) -> Floats:
        """The arms' indices in the next round, as arms × age indices."""


class MeanLearner(Learner):
    """A learner that estimates one mean for each arm, whatever its age. It keeps them in a `Beliefs`."""

    @property
    @abstractmethod
    def _reward_beliefs(self) -> Beliefs: ...

    def _imputed_beliefs(self, beliefs: Beliefs) -> Beliefs:
        """The beliefs after `_impute`. The given ones are not changed."""
        counts, means = self._impute(beliefs.counts, beliefs.means)
        if counts is beliefs.counts:
            return beliefs
        widths = np.where(counts > 0, np.sqrt(1 / np.maximum(counts, 1)), 0.0)
        return Beliefs(counts, means, widths)

    def _age_indices(self, arms: Ints) -> Ints:
        return np.zeros_like(arms)

    def _learn(self, arms: Ints, age_indices: Ints, rewards: Floats) -> None:
        learn_live(self._reward_beliefs, arms, rewards)

    def _counts_and_means(self) -> tuple[Floats, Floats]:
        return self._reward_beliefs.counts, self._reward_beliefs.means

    def _indices(self) -> Floats:
        return self._upper_bounds(self.constants["exploration"])
