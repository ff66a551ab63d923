"""A quota as a user states it. `calendar.py` holds what it means."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import groupby
from typing import Any, Self

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.names import some_of, suggestion
from planning.model.limits import MAX_HORIZON, MAX_QUOTA_ENTRIES, MAX_QUOTAS, MAX_WINDOW
from planning.model.part import Frozen
from planning.model.rules.dates import Dates, Day, checked_days

_KEYS = ("arms", "window", "rounds", "at_least", "at_most", "name", "due", "days")


def _listed(values: Any, what: str, example: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the {what} are {values!r}; give a list, such as {example}")
    if isinstance(values, Sized) and len(values) > MAX_QUOTA_ENTRIES:
        raise InputError(f"over {MAX_QUOTA_ENTRIES:,} {what} are listed; list fewer")
    return list(values)


def _stretches(rounds: Sequence[int]) -> list[str]:
    """Rising rounds, as in 3, 8-12."""
    runs = ([t for _, t in run] for _, run in groupby(enumerate(rounds), lambda pair: pair[1] - pair[0]))
    return [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]


class Quota(Frozen):
    """A limit on the plays of some arms, counted together.

    It holds over the whole horizon, unless one of `window`, `rounds` and `days` is given. A cycle takes only
    quotas with a window, which wraps around.

    Parameters
    ----------
    arms : list of str or int, or str
        The arms, by name or position.
    window : int, optional
        The limit holds in any so many consecutive rounds.
    rounds : list of int, optional
        The limit holds in these rounds together. They count from 1, and any past the horizon are left out.
    at_least, at_most : int, optional
        The lower and the upper limit on the plays. Give one or both.
    name : str, optional
        Stands for the quota in messages.
    due : int, optional
        A window that ends before this round need not meet `at_least`.
    days : list of date or str, optional
        In place of `rounds`, on a problem with dates: dates, stretches such as "2027-01-04/2027-01-07", and
        weekdays such as "Sat".

    Notes
    -----
    A window that reaches before round 1 counts the history's plays. It owes `at_least` only if it starts at
    or after the first play that the history gives for its arms, or the start of a chain of plans.

    Examples
    --------
    >>> import planning
    >>> pinned = planning.Quota(["cake"], rounds=[1], at_least=1)
    >>> problem = planning.Blocking({"tea": 3, "cake": 2}, delays=1, quotas=[pinned])
    >>> planning.plan(problem, horizon=3).schedule
    [['cake'], ['tea'], ['tea']]
    """

    arms: tuple[Any, ...]
    window: int | None
    rounds: tuple[int, ...] | None
    at_least: int
    at_most: int | None
    name: str | None
    due: int | None = None
    # If there are any, `rounds` has those that hold them, as far as its problem has laid them out.
    days: tuple[str, ...] | None = None
    #: Its arms are known to be positions.
    _placed = False

    def __init__(
        self,
        arms: Iterable[str | int] | str,
        *,
        window: int | None = None,
        rounds: Iterable[int] | None = None,
        at_least: int | None = None,
        at_most: int | None = None,
        name: str | None = None,
        due: int | None = None,
        days: Iterable[Day] | None = None,
    ) -> None:
        members = [arms] if isinstance(arms, str) else _listed(arms, "arms", "['a0', 'a1']")
        if not members:
            raise InputError("there are no arms; name at least one")
        if at_least is None and at_most is None:
            raise InputError("there is no limit; give at_least, at_most or both")
        if window is not None and rounds is not None:
            raise InputError("both a window and rounds are given; keep one, or make two quotas")
        if days is not None and (window is not None or rounds is not None):
            raise InputError("days are given beside a window or rounds; keep one, or make two quotas")
        if days is not None:
            self._set(days=tuple(map(checked_days, _listed(days, "days", "['2027-01-04', 'Sat']"))))
        if not isinstance(name, str | None):
            raise InputError(f"the name is {name!r}; use text")
        least = 0 if at_least is None else whole_number(at_least, "at_least", 0, MAX_WINDOW)
        most = None if at_most is None else whole_number(at_most, "at_most", 0, MAX_WINDOW)
        if most is not None and least > most:
            raise InputError(f"at_least is {least}, above at_most, which is {most}; lower it, or swap them")
        if rounds is not None:
            counts = Counter(
                whole_number(t, "a round", most=MAX_HORIZON) for t in _listed(rounds, "rounds", "[6, 7]")
            )
            repeated = [t for t, count in counts.items() if count > 1]
            if repeated and (most or least > 1):  # Otherwise it is all one whether a play counts twice.
                raise InputError(f"round {repeated[0]} is listed twice; keep one")
            rounds = tuple(sorted(counts))
        width = None if window is None else whole_number(window, "the window", most=MAX_WINDOW)
        self._set(arms=tuple(members), window=width, rounds=rounds, at_least=least, at_most=most, name=name)
        if due is not None and not (width and least):
            raise InputError("'due' puts off the minimum of a window; give a window and at_least, or drop it")
        self._set(due=None if due is None else whole_number(due, "due", most=MAX_WINDOW))

    def _public(self) -> dict[str, Any]:
        rounds = self.rounds if self.days is None else None
        return {**super()._public(), "due": self.due, "days": self.days, "rounds": rounds}

    def laid_out(self, dates: Dates | None, last: int) -> Self:
        """With the rounds up to `last` that hold its days."""
        if self.days is None:
            return self
        if dates is None:
            mend = "give 'from' in the file, or use problem.replace(first_day=..., quotas=...)"
            raise InputError(f"a quota on days needs the date of round 1; {mend}")
        other = copy.copy(self)
        other._set(rounds=dates.rounds_on(self.days, last))
        return other

    def undated(self) -> Self:
        """With just the rounds that are laid out."""
        other = copy.copy(self)
        other._set(days=None)
        return other

    def due_by(self, round: int) -> Self:
        """The same limit, with its minimum put off until that round."""
        other = copy.copy(self)
        other._set(due=round if round > 0 else None)
        return other

    def on(self, arms: Iterable[int]) -> Self:
        """The same limit on the arms at these positions."""
        other = copy.copy(self)
        other._set(arms=tuple(sorted(set(arms))), _placed=True)
        return other

    @property
    def terms(self) -> tuple[Any, ...]:
        """All that it says but for its arms and name, in a form that sorts.

        :meta private:
        """
        most = -1 if self.at_most is None else self.at_most
        return (
            self.window or 0,
            self.rounds is not None,
            self.rounds or (),
            self.at_least,
            most,
            self.due or 0,
        )

    def _settings(self) -> dict[str, Any]:
        settings = {key: getattr(self, key) for key in _KEYS[1:]}
        settings["rounds"] = None if self.rounds is None or self.days is not None else list(self.rounds)
        settings["days"] = None if self.days is None else list(self.days)
        settings["at_least"] = self.at_least or (0 if self.at_most is None else None)
        return {key: value for key, value in settings.items() if value is not None}

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """Its entry in an instance file. It must belong to a problem with these arms."""
        return {"arms": [names[arm] for arm in self.arms], **self._settings()}

    def describe(self, names: Sequence[str]) -> str:
        """The limit in words. The quota must come from a problem's `quotas`.

        Parameters
        ----------
        names : list of str
            That problem's `names`.

        Returns
        -------
        str
            Such as "at most 1 play of 'tea' in any 7 rounds".
        """
        least, most = self.at_least, self.at_most
        if most is None or not least:
            amount = f"at least {least:,}" if most is None else f"at most {most:,}" if most else "no"
        else:
            amount = f"exactly {most:,}" if least == most else f"{least:,} to {most:,}"
        plays = "play" if (least if most is None else most) <= 1 else "plays"
        when = (
            "all" if self.window is None else f"any {self.window:,} rounds" if self.window > 1 else "a round"
        )
        when = f"in {when}"
        if self.days is not None:
            when = f"on {some_of([day.replace('/', ' to ') for day in self.days] or ['no day'], 4)}"
        elif self.rounds is not None:
            listed = some_of(_stretches(self.rounds) or ["none"], 4)
            when = f"in round{'s' * (len(self.rounds) != 1)} {listed}"
        arms = some_of([repr(names[arm]) for arm in self.arms[:3]], 3, len(self.arms))
        return f"{amount} {plays} of {arms} {when}" + f", from round {self.due}" * bool(self.due)

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self._settings().items())
        return f"Quota({list(self.arms)!r}{settings})"


Quotas = Iterable[Quota | Mapping[str, Any]]


def _as_quota(given: Any) -> Quota:
    if isinstance(given, Quota):
        return given
    if not isinstance(given, Mapping) or "arms" not in given:
        raise InputError(f"it is {given!r}; give a Quota, such as Quota(['a0'], window=7, at_most=2)")
    if unknown := [key for key in given if key not in _KEYS]:
        raise InputError(f"unknown key {unknown[0]!r}; {suggestion(unknown[0], _KEYS)}")
    return Quota(**given)


def filling(size: int, k: int) -> Quota:
    """What `--fill` asks of so many arms."""
    return Quota(range(size), window=1, at_least=k, name="--fill").on(range(size))


def checked_quotas(given: Quotas, arms: ArmAlignment, dates: Dates | None, last: int) -> tuple[Quota, ...]:
    """Quotas, or their entries in a file, with their arms by position, and their days laid out."""
    listed, found, entries = _listed(given, "quotas", "[Quota(['a0'], at_most=2)]"), [], 0
    plain = ArmAlignment.kept(arms.size, arms.names, ())
    for number, entry in enumerate(listed, 1):
        try:
            quota = _as_quota(entry).laid_out(dates, last)
        except InputError as error:
            raise InputError(f"quota {number}: {error}") from None
        found.append(quota.on((plain if quota._placed else arms).placed(quota.arms, f"quota {number}")))
        entries += len(quota.arms) + len(quota.rounds or ())
        if number > MAX_QUOTAS or entries > MAX_QUOTA_ENTRIES:
            limits = f"{MAX_QUOTAS:,} quotas, which list {MAX_QUOTA_ENTRIES:,} arms and rounds in all"
            raise InputError(f"quota {number:,} passes the limit of {limits}; use fewer")
    return tuple(found)
