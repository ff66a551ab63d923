"""The history: the plays before round 1, in rounds 0, −1, −2, ...

It sets the arms' ages in round 1, and counts towards the quotas whose windows reach back that far. An arm's
*age* is the number of rounds since its last play. A *chain* is a sequence of plans, each of which has the
earlier ones as its history.
"""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from planning.model.inputs.containers import as_mapping
from planning.model.inputs.fields import arm_position
from planning.model.limits import MAX_DELAY
from planning.model.part import Frozen

#: A number of rounds that stands for infinity, such as the age of a rested arm that was never played.
NEVER = 2**62

#: A history as users give it: for some arms, a list of rounds or a single round.
Plays = Mapping[Any, Iterable[int] | int]


def _past_round(value: Any, where: str, latest: int = 0) -> int:
    """The value as an int. Raises InputError unless it is a whole round no later than `latest`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= MAX_DELAY or value % 1:  # type: ignore[operator]
        raise InputError(f"{where} holds {value!r}; use whole rounds from {-MAX_DELAY:,} to {latest}")
    t = int(float(value))
    if t > latest:
        remedy = "the plan starts in round 1, so count back from 0, the round before it"
        raise InputError(f"{where} holds round {t:,}, which is in the future; {remedy}")
    return t


class History(Frozen):
    """Arm `arms[j]` was played in round `rounds[j]` ≤ 0. The plays are sorted by arm and then by round.

    `since` is the round in which the first plan of a chain began, or 1 if there is no chain. From that round
    on, the history lists every play that still matters. The problem's `start` describes the arms in that
    round.
    """

    arms: Ints
    rounds: Ints
    since: int

    def __init__(self, arms: ArrayLike = (), rounds: ArrayLike = (), since: int = 1) -> None:
        played_arms, played_rounds = np.asarray(arms, np.int64), np.asarray(rounds, np.int64)
        order = np.lexsort((played_rounds, played_arms))
        self._set(arms=played_arms[order], rounds=played_rounds[order], since=since)

    @classmethod
    def of(cls, plays: Plays, names: Sequence[str], since: Any = 1) -> Self:
        """Validate a user's {arm: rounds}, whose arms go by name or position."""
        by_arm = as_mapping(plays)
        if by_arm is None:
            raise InputError(f"the history is of type {type(plays).__name__}; give {{arm: [rounds]}}")
        if not by_arm:
            return cls(since=_past_round(since, "history_since", latest=1))
        positions = {name: arm for arm, name in enumerate(names)}
        found: set[tuple[int, int]] = set()
        for key, rounds in by_arm.items():
            arm = arm_position(key, positions, "the history")
            where = f"the history of {names[arm]!r}"
            is_list = isinstance(rounds, Iterable) and not isinstance(rounds, str | Mapping)
            for value in rounds if is_list else [rounds]:
                t = _past_round(value, where)
                if (arm, t) in found:
                    raise InputError(f"{where} lists round {t} twice; keep one")
                found.add((arm, t))
        arms, rounds = np.array(list(found), np.int64).reshape(-1, 2).T
        return cls(arms, rounds, _past_round(since, "history_since", latest=1))

    def __bool__(self) -> bool:
        return bool(len(self.arms)) or self.since < 1

    def named(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Each arm's rounds, the latest first."""
        found: dict[str, list[int]] = {}
        for arm, t in zip(self.arms.tolist(), self.rounds.tolist(), strict=True):
            found.setdefault(names[arm], []).append(t)
        return {name: rounds[::-1] for name, rounds in found.items()}

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """The history's entries in an instance file or a result. An empty history has none."""
        if not self:
            return {}
        data: dict[str, Any] = {"history": self.named(names)}
        if self.since < 1:
            data["history_since"] = self.since
        return data

    def ages(self, size: int, *, rested: bool) -> Ints:
        """For each arm, the rounds from its last play to round 1."""
        # An arm with no listed play is either rested, or was played in the round before `since`.
        ages = np.full(size, NEVER if rested else 2 - self.since)
        last_plays = np.flatnonzero(np.diff(self.arms, append=-1))
        ages[self.arms[last_plays]] = 1 - self.rounds[last_plays]
        return ages

    def moved(self, places: Ints) -> Self:
        """The history with arm i renumbered as `places[i]`, or left out if that is −1."""
        if not len(self.arms):
            return self
        kept = places[self.arms] >= 0
        return type(self)(places[self.arms[kept]], self.rounds[kept], self.since)

    def earlier(self, rounds: int) -> Self:
        """The same plays, with their rounds numbered for a plan that begins so many rounds later."""
        return type(self)(self.arms, self.rounds - rounds, self.since - rounds if self.since < 1 else 1)

    def trimmed(self, reach: Ints) -> Self:
        """The history without the plays that no longer matter. `reach` is each arm's longest quota window.

        An arm keeps its plays in the last `reach` rounds, and the latest one before those.
        """
        is_old = self.rounds <= -reach[self.arms]
        # Drop a play if the same arm's next play is old too.
        kept = np.ones(len(is_old), np.bool_)
        kept[:-1] = ~(is_old[1:] & (self.arms[1:] == self.arms[:-1]))
        return type(self)(self.arms[kept], self.rounds[kept], self.since)


def named_in(result: Mapping[str, Any]) -> set[str]:
    """The names of the arms that are played in a result's schedule or history, given the result's JSON."""
    before = result.get("history")
    played = {name for arms in result.get("schedule") or () for name in arms}
    return played | set(before if isinstance(before, Mapping) else ())


def history_after(
    result: Mapping[str, Any], names: Sequence[str], stated: History, *, dated: bool
) -> History:
    """The history once a result's schedule has been played, given the result's JSON.

    `stated` is the history that the next problem already has. Its plays are kept for the arms that the result
    never plays. If the result and the problem are both `dated`, their rounds are comparable, and all those
    plays are kept.
    """
    schedule = result.get("schedule")
    if not schedule:
        raise InputError("the earlier result has no schedule to carry on from; give one that has")
    positions = {name: arm for arm, name in enumerate(names)}
    if unknown := sorted(map(repr, named_in(result) - positions.keys())):
        remedy = "give a result for these arms; to retire one, keep it and mark it as away"
        raise InputError(f"the earlier result plays {unknown[0]}, which is not an arm here; {remedy}")
    since = result.get("history_since")
    past = History.of(result.get("history") or {}, names, 1 if since is None else since)

    # Join the result's history and its schedule, renumbered so that the schedule ends in round 0.
    plays = {(positions[name], t) for t, arms in enumerate(schedule, 1) for name in arms}
    arms, rounds = np.array(list(plays), np.int64).reshape(-1, 2).T
    arms = np.append(past.arms, arms)
    rounds = np.append(past.rounds, rounds) - len(schedule)

    kept = ~np.isin(stated.arms, arms) | dated
    arms = np.append(arms, stated.arms[kept])
    rounds = np.append(rounds, stated.rounds[kept])
    distinct_arms, distinct_rounds = np.unique([arms, rounds], axis=1)
    return History(distinct_arms, distinct_rounds, past.since - len(schedule))
