"""A quota as a user states it: a limit on the plays of some arms, counted together.

This module validates quotas and describes them. `quota_table.py` tests schedules against them. A quota that
is given by calendar days is *laid out* by listing the rounds that contain those days.
"""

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

#: The keys of a quota's entry in a file, which are also the arguments of `Quota`.
_KEYS = ("arms", "window", "rounds", "at_least", "at_most", "name", "due", "days")


def _checked_list(values: Any, what: str, example: str) -> list[Any]:
    """The values as a list. Raises InputError, with the example, if they are no list or are too many."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the {what} are {values!r}; give a list, such as {example}")
    if isinstance(values, Sized) and len(values) > MAX_QUOTA_ENTRIES:
        raise InputError(f"over {MAX_QUOTA_ENTRIES:,} {what} are listed; list fewer")
    return list(values)


def _stretches(rounds: Sequence[int]) -> list[str]:
    """Rising rounds as text, with consecutive ones joined: 3, 8, 9, 10 gives "3" and "8-10"."""
    stretches = []
    # Within a run of consecutive rounds, round − index is constant.
    for _, pairs in groupby(enumerate(rounds), lambda pair: pair[1] - pair[0]):
        run = [t for _, t in pairs]
        stretches.append(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]))
    return stretches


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
    # If days are given, `rounds` holds the rounds that contain them, as far as they have been laid out.
    days: tuple[str, ...] | None = None
    #: Whether `arms` is known to hold positions, and not names or a container's keys.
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
        members = [arms] if isinstance(arms, str) else _checked_list(arms, "arms", "['a0', 'a1']")
        if not members:
            raise InputError("there are no arms; name at least one")
        if at_least is None and at_most is None:
            raise InputError("there is no limit; give at_least, at_most or both")
        if window is not None and rounds is not None:
            raise InputError("both a window and rounds are given; keep one, or make two quotas")
        if days is not None and (window is not None or rounds is not None):
            raise InputError("days are given beside a window or rounds; keep one, or make two quotas")
        if days is not None:
            self._set(days=tuple(map(checked_days, _checked_list(days, "days", "['2027-01-04', 'Sat']"))))
        if not isinstance(name, str | None):
            raise InputError(f"the name is {name!r}; use text")
        least = 0 if at_least is None else whole_number(at_least, "at_least", 0, MAX_WINDOW)
        most = None if at_most is None else whole_number(at_most, "at_most", 0, MAX_WINDOW)
        if most is not None and least > most:
            raise InputError(f"at_least is {least}, above at_most, which is {most}; lower it, or swap them")
        if rounds is not None:
            counts = Counter(
                whole_number(t, "a round", most=MAX_HORIZON)
                for t in _checked_list(rounds, "rounds", "[6, 7]")
            )
            repeated = [t for t, count in counts.items() if count > 1]
            # Counting a round twice would not change "no play" or "at least one play", so those allow it.
            if repeated and (most or least > 1):
                raise InputError(f"round {repeated[0]} is listed twice; keep one")
            rounds = tuple(sorted(counts))
        width = None if window is None else whole_number(window, "the window", most=MAX_WINDOW)
        self._set(arms=tuple(members), window=width, rounds=rounds, at_least=least, at_most=most, name=name)
        if due is not None and not (width and least):
            raise InputError("'due' puts off the minimum of a window; give a window and at_least, or drop it")
        self._set(due=None if due is None else whole_number(due, "due", most=MAX_WINDOW))

    def _public(self) -> dict[str, Any]:
        """The values that decide equality. How far the days have been laid out makes no difference."""
        rounds = self.rounds if self.days is None else None
        return {**super()._public(), "due": self.due, "days": self.days, "rounds": rounds}

    def laid_out(self, dates: Dates | None, last: int) -> Self:
        """A copy whose `rounds` are those up to `last` that contain its days, if it is given by days."""
        if self.days is None:
            return self
        if dates is None:
            remedy = "give 'from' in the file, or use problem.replace(first_day=..., quotas=...)"
            raise InputError(f"a quota on days needs the date of round 1; {remedy}")
        other = copy.copy(self)
        other._set(rounds=dates.rounds_on(self.days, last))
        return other

    def undated(self) -> Self:
        """A copy that keeps the rounds that are laid out, and forgets the days that they came from."""
        other = copy.copy(self)
        other._set(days=None)
        return other

    def due_by(self, round: int) -> Self:
        """A copy whose lower limit applies only to the windows that end in this round or later."""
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
        """A sort key that holds all of the quota except its arms and its name.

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
        """The keyword arguments that would rebuild this quota, without those that can be left out."""
        settings = {key: getattr(self, key) for key in _KEYS[1:]}
        settings["rounds"] = None if self.rounds is None or self.days is not None else list(self.rounds)
        settings["days"] = None if self.days is None else list(self.days)
        # A lower limit of 0 is kept only if there is no upper limit, as a quota must be given some limit.
        if self.at_least == 0 and self.at_most is not None:
            settings["at_least"] = None
        return {key: value for key, value in settings.items() if value is not None}

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """The quota's entry in an instance file. `names` are the arms of the problem that it belongs to."""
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
        arms = some_of([repr(names[arm]) for arm in self.arms[:3]], 3, len(self.arms))
        text = f"{self._limit_in_words()} of {arms} {self._time_in_words()}"
        return f"{text}, from round {self.due}" if self.due else text

    def _limit_in_words(self) -> str:
        least, most = self.at_least, self.at_most
        if most is None:
            amount = f"at least {least:,}"
        elif most == 0:
            amount = "no"
        elif least == 0:
            amount = f"at most {most:,}"
        elif least == most:
            amount = f"exactly {most:,}"
        else:
            amount = f"{least:,} to {most:,}"
        last_number = least if most is None else most
        return f"{amount} play" if last_number <= 1 else f"{amount} plays"

    def _time_in_words(self) -> str:
        if self.days is not None:
            days = [day.replace("/", " to ") for day in self.days]
            return f"on {some_of(days or ['no day'], 4)}"
        if self.rounds is not None:
            listed = some_of(_stretches(self.rounds) or ["none"], 4)
            return f"in round {listed}" if len(self.rounds) == 1 else f"in rounds {listed}"
        if self.window is None:
            return "in all"
        return f"in any {self.window:,} rounds" if self.window > 1 else "in a round"

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self._settings().items())
        return f"Quota({list(self.arms)!r}{settings})"


Quotas = Iterable[Quota | Mapping[str, Any]]


def _as_quota(given: Any) -> Quota:
    """A `Quota`, from one or from its entry in a file."""
    if isinstance(given, Quota):
        return given
    if not isinstance(given, Mapping) or "arms" not in given:
        raise InputError(f"it is {given!r}; give a Quota, such as Quota(['a0'], window=7, at_most=2)")
    if unknown := [key for key in given if key not in _KEYS]:
        raise InputError(f"unknown key {unknown[0]!r}; {suggestion(unknown[0], _KEYS)}")
    return Quota(**given)


def fill_quota(size: int, k: int) -> Quota:
    """The quota that `--fill` adds: every round plays at least k of the `size` arms."""
    return Quota(range(size), window=1, at_least=k, name="--fill").on(range(size))


def checked_quotas(given: Quotas, arms: ArmAlignment, dates: Dates | None, last: int) -> tuple[Quota, ...]:
    """Validate quotas, or their entries in a file.

    In the quotas that are returned, arms are positions, and days are laid out up to the round `last`.
    """
    listed = _checked_list(given, "quotas", "[Quota(['a0'], at_most=2)]")
    # Arms that are already positions must not be mistaken for a container's whole-number keys.
    without_keys = ArmAlignment.restore(arms.size, arms.names, ())
    found = []
    entries = 0
    for number, entry in enumerate(listed, 1):
        try:
            quota = _as_quota(entry).laid_out(dates, last)
        except InputError as error:
            raise InputError(f"quota {number}: {error}") from None
        alignment = without_keys if quota._placed else arms
        found.append(quota.on(alignment.positions_of(quota.arms, f"quota {number}")))
        entries += len(quota.arms) + len(quota.rounds or ())
        if number > MAX_QUOTAS or entries > MAX_QUOTA_ENTRIES:
            limits = f"{MAX_QUOTAS:,} quotas, which list {MAX_QUOTA_ENTRIES:,} arms and rounds in all"
            raise InputError(f"quota {number:,} passes the limit of {limits}; use fewer")
    return tuple(found)
