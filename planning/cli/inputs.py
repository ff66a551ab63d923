"""The problem that a command's file and options describe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from banditplan_base.errors import InputError
from planning.cli.console import note
from planning.cli.options import (
    After,
    CatchUp,
    ColumnMap,
    DayFirst,
    Encoding,
    FactorTable,
    File,
    Fill,
    FirstDay,
    RoundDays,
    Separate,
    Slots,
    Start,
)
from planning.files.access import adjusted, dated, problem_in
from planning.files.results.reader import read_claims
from planning.files.rules.factors import with_factors
from planning.files.rules.separation import parse_separations
from planning.files.tables.reader import TableOptions
from planning.files.tables.roles import parse_columns
from planning.files.text.source import naming, read_bytes
from planning.model.problems import Problem, instance_of, is_filled, remarks
from planning.model.rules.dates import Dates
from planning.model.rules.history import History
from planning.replanning.catch_up import postpone_overdue


@dataclass
class Inputs:
    """A command's file, and the options that say how to read it."""

    file: File
    k: Slots = None
    start: Start = None
    columns: ColumnMap = None
    encoding: Encoding = None
    separate: Separate = None
    after: After = None
    factors: FactorTable = None
    catch_up: CatchUp = False
    first_day: FirstDay = None
    round_days: RoundDays = None
    day_first: DayFirst = None
    fill: Fill = None
    #: What the file left open, and was taken on the word of the result that is checked.
    assumed: list[str] = field(default_factory=list, init=False)

    @property
    def files(self) -> list[str]:
        """All that is read, which no output may replace."""
        return [*filter(None, (self.file, self.after, self.factors))]

    def claims(self, file: str, *, same_rounds: bool = False) -> dict[str, Any]:
        """What a result file says. How a table was read is shown."""
        dates = Dates.of(self.first_day, self.round_days) if same_rounds and self.first_day else None
        claims = read_claims(
            file, TableOptions(None, None, self.encoding, dates, self.day_first), self.round_days
        )
        for remark in claims["notes"] if claims.get("from_table") else ():
            note(f"{file}: {remark}")
        return claims

    def read(
        self,
        horizon: int | None,
        result: Mapping[str, Any] | None = None,
        kept: Mapping[str, Any] | None = None,
    ) -> tuple[Problem, int | None]:
        """The problem and the horizon. What a table leaves open comes from `result`, or an earlier one.

        How the file was read is shown at once, as it may explain an error or save a long wait.
        """
        problem, horizon, earlier = self._stated(horizon, result, kept)
        if self.factors:
            problem = with_factors(problem, self.factors, self.encoding)
        for name, other in ((self.after, earlier), ("the kept plan", kept or {})):
            unfilled = bool(other.get("fill") and not is_filled(problem))
            if unfilled and self.fill is None:
                note(f"{name} had every round filled; to ask for that here, give --fill")
            if not self.separate and (other.get("quotas") or 0) - unfilled > len(problem.quotas):
                note(f"{name} had more quotas; if they came from --separate, give that again")
            if other.get("factors") and not problem.factors:
                note(f"{name} had factors; if they came from --factors, give that again")
        if kept and kept.get("history_since") is not None and not instance_of(problem).history:
            note("the kept plan followed an earlier one; give that again with --after")
        if self.after and problem.factors:
            note("factors that are listed by round start again, as rounds count from 1 in every plan")
        if self.catch_up:
            problem, said = postpone_overdue(problem, horizon)
            for message in said:
                note(message)
        return problem, horizon

    def _reading(
        self, earlier: Mapping[str, Any], same: Mapping[str, Any], say: Callable[[str], None], source: str
    ) -> TableOptions:
        """Dates that are not given come from a plan of the `same` rounds, or follow the `earlier` one's."""
        reading = TableOptions(
            parse_columns(self.columns), parse_separations(self.separate), self.encoding, None, self.day_first
        )
        before, own = Dates.in_file(earlier), Dates.in_file(same)
        following = before and before.later(len(earlier.get("schedule") or ()))
        first_day = self.first_day or (own and own.first)
        if own and not self.first_day and own != following:
            say(f"--from {own.first}{f' --round-days {own.days}' * (own.days > 1)} is taken from {source}")
        days = own.days if own and self.round_days is None else self.round_days
        reading = dated(reading, first_day, days, earlier)
        if following and reading.dates and (off := following.rounds_until(reading.dates)):
            fate = "between the two are taken as idle" if off > 0 else "at its end are left out"
            note(f"{self.after} ends the day before {following.first}, so {abs(off):,} rounds {fate}")
        return reading

    def _stated(
        self, horizon: int | None, result: Mapping[str, Any] | None, kept: Mapping[str, Any] | None
    ) -> tuple[Problem, int | None, dict[str, Any]]:
        """Before the factors and catching up; and with the claims of the plan that it follows."""
        say = self.assumed.append if result else note
        earlier = self.claims(self.after) if self.after else {}
        reading = self._reading(
            earlier, result or kept or {}, say, "the result" if result else "the kept plan"
        )
        with naming(self.file):
            problem, is_table = problem_in(self.file, read_bytes(self.file), reading)
        for remark in remarks(problem):
            note(remark)
        source = "the result" if result else self.after or "the kept plan"
        settings = (result or earlier or kept or {}) if is_table else {}
        k = settings.get("k") if self.k is None else self.k
        start = self.start or (settings.get("start") if result or not problem.blocks else None)
        for flag, given, taken, own in (
            ("-k", self.k, k, problem.k),
            ("--start", self.start, start, problem.start),
        ):
            if given is None and taken not in (None, own):
                say(f"{flag} {taken} is taken from {source}")
        if fill := self.fill is None and bool(settings.get("fill")):
            say(f"--fill is taken from {source}")
        with naming(self.file):
            problem = adjusted(problem, k, start, fill=fill or bool(self.fill))
        if not self.after:
            if (
                is_table
                and result
                and result.get("history_since") is not None
                and not instance_of(problem).history
            ):
                say("the history is taken from the result; give --after to check it against the earlier plan")
                history = History.of(result.get("history") or {}, problem.names, result["history_since"])
                problem = problem.replace(history=history)
            return problem, horizon, earlier
        with naming(self.after):
            problem = problem.after(earlier)
            if horizon is None and "horizon" in earlier and earlier["horizon"] is None:
                raise InputError("this is a cycle, and what follows it needs a length; give --horizon")
        return problem, len(earlier["schedule"]) if horizon is None else horizon, earlier
