"""A log of past plays, in the forms that users hold it."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.inputs.fields import number
from planning.model.inputs.frames import is_frame, is_missing
from planning.model.limits import MAX_DELAY

_FORMS = "give a dict {name: reward} for each round, or rows (round, name, reward)"


class Play(NamedTuple):
    """A row of a log. Without a name the round was idle, and without a reward none came."""

    round: int
    name: str | None
    reward: float | None = None
    cost: float | None = None


def amount(value: Any, what: str) -> float:
    """A reward or a cost. True is 1."""
    if isinstance(value, np.floating):  # As it is written, so that a narrow 0.1 is not above 0.1.
        value = float(str(value))
    return float(value) if isinstance(value, bool | np.bool_) else number(value, what)


def _rows(log: Any) -> Iterator[tuple[str, tuple[Any, ...]]]:
    if isinstance(log, str | PathLike) or is_frame(log):
        raise InputError("the log is a table; pass it through planning.read_log() first")
    if not isinstance(log, Iterable) or isinstance(log, Mapping):
        raise InputError(f"the log is of type {type(log).__name__}; {_FORMS}")
    for at, entry in enumerate(log, 1):
        place = f"entry {at} of the log"
        if hasattr(entry, "items"):
            yield from ((place, (at, *play)) for play in [*entry.items()] or [(None, None)])
        elif isinstance(entry, tuple | list) and len(entry) in (3, 4):
            yield place, tuple(entry)
        else:
            raise InputError(f"{place} is {entry!r}; {_FORMS}")


def by_round(log: Any) -> dict[int, dict[str, Play]]:
    """The plays of each round that the log mentions, in order."""
    rounds: dict[int, dict[str, Play]] = {}
    for place, (t, name, *amounts) in _rows(log):
        plays = rounds.setdefault(t := whole_number(t, f"{place}: the round", -MAX_DELAY, MAX_DELAY), {})
        if is_missing(name):
            continue
        if not isinstance(name, str):
            raise InputError(f"{place} plays {name!r}; give the arm's name")
        if name in plays:
            raise InputError(f"the log plays {name!r} twice in round {t}; keep one")
        numbers = (
            None if is_missing(value) else amount(value, f"{place}: the {what} of {name!r}")
            for what, value in zip(("reward", "cost"), amounts, strict=False)
        )
        plays[name] = Play(t, name, *numbers)
    return dict(sorted(rounds.items()))
