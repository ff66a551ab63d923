"""The calendar days on which rounds fall.

Solvers never see dates: a quota that is given by days is first turned into a list of rounds.
"""

import datetime
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
Day = datetime.date | str
#: The most days that a round may last, which is about ten years.
_LONGEST_ROUND = 3660


def day_of(given: Any, what: str) -> datetime.date:
    """A date, a time stamp or ISO text, as a date."""
    with suppress(TypeError, ValueError):
        stamp = datetime.datetime.fromisoformat(str(given))
        return stamp.date()
    raise InputError(f"{what} is {given!r}; write a date as year-month-day, such as 2027-01-04")


def checked_days(given: Any) -> str:
    """Validate one entry of a quota's `days`, and return it as the text that files hold.

    An entry is a weekday such as "Sat", a date, or a range of dates such as "2027-01-04/2027-01-07".
    """
    if given in WEEKDAYS:
        return str(given)
    pieces = given.split("/", 1) if isinstance(given, str) else [given]
    ends = [day_of(piece, "a day") for piece in pieces]
    if ends[0] > ends[-1]:
        raise InputError(f"the days {given!r} end before they begin; swap them")
    return str(ends[0]) if ends[0] == ends[-1] else f"{ends[0]}/{ends[-1]}"


class Dates(NamedTuple):
    """Round 1 begins on the day `first`, and each round lasts so many `days`."""

    first: datetime.date
    days: int = 1

    @classmethod
    def of(cls, first_day: Any, round_days: Any = None) -> Self | None:
        """Validate a user's first day and length of a round. Returns None if neither is given."""
        if first_day is None and round_days is not None:
            raise InputError("--round-days needs the date of round 1; give --from, as in --from 2027-01-04")
        if first_day is None:
            return None
        days = whole_number(
            1 if round_days is None else round_days, "the days in a round", most=_LONGEST_ROUND
        )
        return cls(day_of(first_day, "the first day (--from)"), days)

    @classmethod
    def in_file(cls, data: Mapping[str, Any]) -> Self | None:
        """The dates in the JSON of an instance or a result, or None if it has none."""
        return cls.of(data.get("from"), data.get("round_days"))

    def to_file(self) -> dict[str, Any]:
        return {"from": str(self.first), "round_days": self.days}

    def day(self, t: int) -> datetime.date:
        """The day on which round t begins."""
        ordinal = self.first.toordinal() + (t - 1) * self.days
        if not 1 <= ordinal <= datetime.date.max.toordinal():
            raise InputError(f"round {t:,} falls outside the years 1 to 9999; use fewer rounds, or no dates")
        return datetime.date.fromordinal(ordinal)

    def label(self, t: int) -> str:
        """The day on which round t begins, as in "Mon 2027-01-04"."""
        return f"{WEEKDAYS[self.day(t).weekday()]} {self.day(t)}"

    def round_of(self, day: datetime.date) -> int:
        """The round that contains this day. It is 0 or less for a day before the first."""
        return (day - self.first).days // self.days + 1

    def later(self, rounds: int) -> Self:
        """The dates of a plan that begins so many rounds later."""
        return self._replace(first=self.day(rounds + 1))

    def rounds_until(self, other: "Dates") -> int:
        """How many rounds later the other begins. The rounds of both must line up."""
        if other.days != self.days:
            raise InputError(f"rounds of {other.days} and of {self.days} days do not mix; drop --round-days")
        start = self.day(self.round_of(other.first))
        if start != other.first:
            raise InputError(f"{other.first} is inside the round that begins on {start}; start on that day")
        return self.round_of(other.first) - 1

    def rounds_on(self, days: Iterable[str], last: int) -> tuple[int, ...]:
        """The rounds up to `last` that contain any of these days, each in the form of `checked_days`."""
        found: set[int] = set()
        for text in days:
            if text in WEEKDAYS:
                # From the start of round t + 1, the weekday is (offset − t × days) mod 7 days away.
                offset = WEEKDAYS.index(text) - self.first.weekday()
                found.update(t + 1 for t in range(last) if (offset - t * self.days) % 7 < self.days)
            else:
                ends = [self.round_of(datetime.date.fromisoformat(end)) for end in text.split("/")]
                found.update(range(max(1, ends[0]), min(last, ends[-1]) + 1))
        return tuple(sorted(found))
