"""The plays before round 1."""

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

#: The gap before the first play of an arm that starts rested.
NEVER = 2**62

Plays = Mapping[Any, Iterable[int] | int]


def _past_round(value: Any, where: str, latest: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= MAX_DELAY or value % 1:  # type: ignore[operator]
        raise InputError(f"{where} holds {value!r}; use whole rounds from {-MAX_DELAY:,} to {latest}")
    if (found := int(float(value))) > latest:
        mend = "the plan starts in round 1, so count back from 0, the round before it"
        raise InputError(f"{where} holds round {found:,}, which is in the future; {mend}")
    return found


class History(Frozen):
    """Arm `arms[j]` was played in round `rounds[j]` ≤ 0, sorted by arm and then by round.

    `since` is the round in which the first plan of a chain began. Nothing was played since then
    that matters and is not listed, and the problem's `start` describes that round.
    """

    arms: Ints
    rounds: Ints
    since: int

    def __init__(self, arms: ArrayLike = (), rounds: ArrayLike = (), since: int = 1) -> None:
        who, when = np.asarray(arms, np.int64), np.asarray(rounds, np.int64)
        order = np.lexsort((when, who))
        self._set(arms=who[order], rounds=when[order], since=since)

    @classmethod
    def of(cls, plays: Plays, names: Sequence[str], since: Any = 1) -> Self:
        """From each arm's rounds. Arms go by name or position."""
        if (by_arm := as_mapping(plays)) is None:
            raise InputError(f"the history is of type {type(plays).__name__}; give {{arm: [rounds]}}")
        if not by_arm:
            return cls(since=_past_round(since, "history_since", latest=1))
        positions, found = {name: arm for arm, name in enumerate(names)}, dict[tuple[int, int], None]()
        for key, rounds in by_arm.items():
            arm = arm_position(key, positions, "the history")
            where = f"the history of {names[arm]!r}"
            for value in (
                rounds if isinstance(rounds, Iterable) and not isinstance(rounds, str | Mapping) else [rounds]
            ):
                if (play := (arm, _past_round(value, where))) in found:
                    raise InputError(f"{where} lists round {play[1]} twice; keep one")
                found[play] = None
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
        """Its keys in an instance file or a result."""
        since = {"history_since": self.since} if self.since < 1 else {}
        return {"history": self.named(names), **since} if self else {}

    def ages(self, size: int, *, rested: bool) -> Ints:
        """For each arm, the rounds from its last play to round 1."""
        ages = np.full(size, NEVER if rested else 2 - self.since)
        last = np.flatnonzero(np.diff(self.arms, append=-1))
        ages[self.arms[last]] = 1 - self.rounds[last]
        return ages

    def moved(self, places: Ints) -> Self:
        """With arm i at `places[i]`, or left out if that is −1."""
        kept = places[self.arms] >= 0
        return type(self)(places[self.arms[kept]], self.rounds[kept], self.since)

    def earlier(self, rounds: int) -> Self:
        """As it looks from a plan that begins so many rounds later."""
        return type(self)(self.arms, self.rounds - rounds, self.since - rounds if self.since < 1 else 1)

    def trimmed(self, reach: Ints) -> Self:
        """Each arm's plays in its last `reach` rounds, and one more: no window can tell the difference."""
        old = self.rounds <= -reach[self.arms]
        kept = ~np.append(old[1:] & (self.arms[1:] == self.arms[:-1]), False)[: len(old)]
        return type(self)(self.arms[kept], self.rounds[kept], self.since)


def named_in(result: Mapping[str, Any]) -> set[str]:
    """The arms that a result's schedule or history plays."""
    before = result.get("history")
    played = {name for arms in result.get("schedule") or () for name in arms}
    return played | set(before if isinstance(before, Mapping) else ())


def carried_on(result: Mapping[str, Any], names: Sequence[str], own: History, *, dated: bool) -> History:
    """The history once a result's schedule has been played.

    An arm that it never names keeps its `own` plays. So does every arm if both are `dated`, as they then
    count from the same day.
    """
    schedule, before = result.get("schedule"), result.get("history") or {}
    if not schedule:
        raise InputError("the earlier result has no schedule to carry on from; give one that has")
    positions = {name: arm for arm, name in enumerate(names)}
    if unknown := sorted(map(repr, named_in(result) - positions.keys())):
        mend = "give a result for these arms; to retire one, keep it and mark it as away"
        raise InputError(f"the earlier result plays {unknown[0]}, which is not an arm here; {mend}")
    since, length = result.get("history_since"), len(schedule)
    past = History.of(before, names, 1 if since is None else since)
    plays = {(positions[name], t) for t, arms in enumerate(schedule, 1) for name in arms}
    arms, rounds = np.array(list(plays), np.int64).reshape(-1, 2).T
    arms, rounds = np.append(past.arms, arms), np.append(past.rounds, rounds) - length
    new = ~np.isin(own.arms, arms) | dated
    both = np.unique([np.append(arms, own.arms[new]), np.append(rounds, own.rounds[new])], axis=1)
    return History(both[0], both[1], past.since - length)
