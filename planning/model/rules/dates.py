"""The days on which rounds fall. Solvers never see them: a quota on days is laid out in rounds first."""

import datetime
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
Day = datetime.date | str
#: In days: ten years.
_LONGEST_ROUND = 3660


def day_of(given: Any, what: str) -> datetime.date:
    """A date, a time stamp or ISO text, as a date."""
    with suppress(TypeError, ValueError):
        stamp = datetime.datetime.fromisoformat(str(given))
        return stamp.date()
    raise InputError(f"{what} is {given!r}; write a date as year-month-day, such as 2027-01-04")


def checked_days(given: Any) -> str:
    """A weekday, a date, or two dates with a slash between them, in the form that files hold."""
    if given in WEEKDAYS:
        return str(given)
    ends = [day_of(end, "a day") for end in (given.split("/", 1) if isinstance(given, str) else [given])]
    if ends[0] > ends[-1]:
        raise InputError(f"the days {given!r} end before they begin; swap them")
    return "/".join(dict.fromkeys(map(str, ends)))


class Dates(NamedTuple):
    """Round 1 begins on the day `first`, and each round lasts so many `days`."""

    first: datetime.date
    days: int = 1

    @classmethod
    def of(cls, first_day: Any, round_days: Any = None) -> Self | None:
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
        """Those of an instance or a result."""
        return cls.of(data.get("from"), data.get("round_days"))

    def to_file(self) -> dict[str, Any]:
        return {"from": str(self.first), "round_days": self.days}

    def day(self, t: int) -> datetime.date:
        """The day on which round t begins."""
        if not 1 <= (day := self.first.toordinal() + (t - 1) * self.days) <= datetime.date.max.toordinal():
            raise InputError(f"round {t:,} falls outside the years 1 to 9999; use fewer rounds, or no dates")
        return datetime.date.fromordinal(day)

    def label(self, t: int) -> str:
        """As in Mon 2027-01-04."""
        return f"{WEEKDAYS[self.day(t).weekday()]} {self.day(t)}"

    def round_of(self, day: datetime.date) -> int:
        return (day - self.first).days // self.days + 1

    def later(self, rounds: int) -> Self:
        return self._replace(first=self.day(rounds + 1))

    def rounds_until(self, other: "Dates") -> int:
        """How many rounds later the other begins. The rounds of both must line up."""
        if other.days != self.days:
            raise InputError(f"rounds of {other.days} and of {self.days} days do not mix; drop --round-days")
        if (start := self.day(self.round_of(other.first))) != other.first:
            raise InputError(f"{other.first} is inside the round that begins on {start}; start on that day")
        return self.round_of(other.first) - 1

    def rounds_on(self, days: Iterable[str], last: int) -> tuple[int, ...]:
        """The rounds up to `last` that hold any of these days, which are as `checked_days` gives them."""
        found: set[int] = set()
        for text in days:
            if text in WEEKDAYS:
                wait = WEEKDAYS.index(text) - self.first.weekday()
                found.update(t + 1 for t in range(last) if (wait - t * self.days) % 7 < self.days)
            else:
                ends = [self.round_of(datetime.date.fromisoformat(end)) for end in text.split("/")]
                found.update(range(max(1, ends[0]), min(last, ends[-1]) + 1))
        return tuple(sorted(found))
