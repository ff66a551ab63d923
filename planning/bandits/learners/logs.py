"""Checks a user's log of past plays and groups it by round, so that a learner can replay it.

A log is a list. Each entry is either a dict `{name: reward}` for one round, or a row `(round, name, reward)`,
which may have a cost as its fourth entry.
"""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.inputs.fields import number
from planning.model.inputs.frames import is_frame, is_missing
from planning.model.limits import MAX_DELAY

_FORMAT_HINT = "give a dict {name: reward} for each round, or rows (round, name, reward)"


class Play(NamedTuple):
    """A row of a log. Without a name the round was idle, and without a reward none came."""

    round: int
    name: str | None
    reward: float | None = None
    cost: float | None = None


def checked_amount(value: Any, description: str) -> float:
    """A user's reward or cost as a float. True counts as 1. `description` names it in an error message."""
    if isinstance(value, np.floating):
        # A float32 0.1 would widen to just above 0.1, and so might leave its range. Its text does not.
        value = float(str(value))
    return float(value) if isinstance(value, bool | np.bool_) else number(value, description)


def _rows(log: Any) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Yield each row `(round, name, reward[, cost])`, after a phrase that locates it for error messages."""
    if isinstance(log, str | PathLike) or is_frame(log):
        raise InputError("the log is a table; pass it through planning.read_log() first")
    if not isinstance(log, Iterable) or isinstance(log, Mapping):
        raise InputError(f"the log is of type {type(log).__name__}; {_FORMAT_HINT}")
    for entry_number, entry in enumerate(log, 1):
        place = f"entry {entry_number} of the log"
        if hasattr(entry, "items"):
            # A dict's round is its place in the log, and an empty dict is an idle round.
            plays = list(entry.items())
            if not plays:
                yield place, (entry_number, None, None)
            for name, reward in plays:
                yield place, (entry_number, name, reward)
        elif isinstance(entry, tuple | list) and len(entry) in (3, 4):
            yield place, tuple(entry)
        else:
            raise InputError(f"{place} is {entry!r}; {_FORMAT_HINT}")


def plays_by_round(log: Any) -> dict[int, dict[str, Play]]:
    """For each round that the log mentions, in rising order, its plays by the arm's name."""
    rounds: dict[int, dict[str, Play]] = {}
    for place, (given_round, name, *given_amounts) in _rows(log):
        # A log's rounds may count up to 0, as a history's do. The limit on delays also limits their size.
        t = whole_number(given_round, f"{place}: the round", -MAX_DELAY, MAX_DELAY)
        plays = rounds.setdefault(t, {})
        if is_missing(name):
            continue
        if not isinstance(name, str):
            raise InputError(f"{place} plays {name!r}; give the arm's name")
        if name in plays:
            raise InputError(f"the log plays {name!r} twice in round {t}; keep one")
        amounts = [
            None if is_missing(value) else checked_amount(value, f"{place}: the {kind} of {name!r}")
            for kind, value in zip(("reward", "cost"), given_amounts, strict=False)
        ]
        plays[name] = Play(t, name, *amounts)
    return dict(sorted(rounds.items()))
