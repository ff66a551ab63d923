"""Builds the problem that a command's file and options describe.

A table cannot state settings such as k or the date of round 1. Unless an option gives them, they are taken
from a saved plan, and the user is told. There are three such plans: the *earlier* one that this one follows
(`--after`), the *kept* one that it should stay close to (`--keep`), and the *checked* one (`check`). Each is
held as its *claims*, a dict with the keys of `plan --json`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from banditplan_base.errors import InputError
from planning.cli.console import note
from planning.cli.options import (
    After,
    ArmsPerRound,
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
    Start,
)
from planning.files.access import apply_settings, parse_problem, with_dates
from planning.files.results.reader import read_claims
from planning.files.rules.factors import with_factors
from planning.files.rules.separation import parse_separations
from planning.files.tables.reader import TableOptions
from planning.files.tables.roles import parse_columns
from planning.files.text.source import prefix_errors_with, read_bytes
from planning.model.problems import Problem, instance_of, is_filled, remarks
from planning.model.recorded import without_recorded_optimum
from planning.model.rules.dates import Dates, Day
from planning.model.rules.history import History
from planning.replanning.catch_up import postpone_overdue


@dataclass
class Inputs:
    """A command's file, and the options that say how to read it."""

    file: File
    k: ArmsPerRound = None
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
    #: A message for each setting that was taken on trust from the checked plan.
    assumed: list[str] = field(default_factory=list, init=False)

    @property
    def files(self) -> list[str]:
        """The input files, which no output may overwrite."""
        return [*filter(None, (self.file, self.after, self.factors))]

    def claims(self, file: str, *, same_rounds: bool = False, solutions: bool = False) -> dict[str, Any]:
        """Read a saved plan, and print any notes on how its table was read.

        `same_rounds` says that the plan covers this problem's rounds, so that `--from` dates it too.
        `solutions` allows another solver's solution in place of a plan.
        """
        dates = Dates.of(self.first_day, self.round_days) if same_rounds and self.first_day else None
        options = TableOptions(encoding=self.encoding, dates=dates, day_first=self.day_first)
        claims = read_claims(file, options, self.round_days, solutions=solutions)
        if claims.get("from_table"):
            for remark in claims["notes"]:
                note(f"{file}: {remark}")
        return claims

    def read(
        self,
        horizon: int | None,
        checked: Mapping[str, Any] | None = None,
        kept: Mapping[str, Any] | None = None,
    ) -> tuple[Problem, int | None]:
        """The problem and the horizon, which with `--after` defaults to the length of the earlier plan.

        Notes on how the file was read are printed at once, as they may explain an error or save a long wait.
        """
        report = self.assumed.append if checked else note
        earlier = self.claims(self.after) if self.after else {}
        same_rounds_source = "the result" if checked else "the kept plan"
        options = self._table_options(earlier, checked or kept or {}, same_rounds_source, report)
        with prefix_errors_with(self.file):
            problem, is_table = parse_problem(self.file, read_bytes(self.file), options)
        as_in_file = problem
        for remark in remarks(problem):
            note(remark)

        # An instance file states its own settings, so only a table takes them from a saved plan.
        saved = (checked or earlier or kept or {}) if is_table else {}
        source = "the result" if checked else (self.after or "the kept plan")
        problem = self._with_settings(problem, saved, source, report, checking=bool(checked))
        if self.after:
            with prefix_errors_with(self.after):
                problem = problem.after(earlier)
                if horizon is None:
                    horizon = _length_of(earlier)
        elif is_table and checked and _lacks_history_of(problem, checked):
            report("the history is taken from the result; give --after to check it against the earlier plan")
            history = History.of(checked.get("history") or {}, problem.names, checked["history_since"])
            problem = problem.replace(history=history)
        if self.factors:
            noted = len(remarks(problem))
            problem = with_factors(problem, self.factors, options)
            for remark in remarks(problem)[noted:]:
                note(remark)

        if self.after:
            self._note_forgotten_options(problem, earlier, self.after)
        if kept:
            self._note_forgotten_options(problem, kept, "the kept plan")
            if _lacks_history_of(problem, kept):
                note("the kept plan followed an earlier one; give that again with --after")
        if self.after and problem.factors:
            note("factors that are listed by round start again, as rounds count from 1 in every plan")
        if self.catch_up:
            problem, messages = postpone_overdue(problem, horizon)
            for message in messages:
                note(message)
        if "optimum" in problem.about and problem != as_in_file:
            problem = without_recorded_optimum(problem)
        return problem, horizon

    def _table_options(
        self,
        earlier: Mapping[str, Any],
        same_rounds: Mapping[str, Any],
        source: str,
        report: Callable[[str], None],
    ) -> TableOptions:
        """The options for reading the file.

        Dates that are not given come from `same_rounds`, the checked or kept plan, which messages call
        `source`. Failing that, they carry on from the earlier plan's.
        """
        options = TableOptions(
            parse_columns(self.columns),
            parse_separations(self.separate),
            self.encoding,
            day_first=self.day_first,
        )
        earlier_dates = Dates.in_file(earlier)
        saved_dates = Dates.in_file(same_rounds)
        next_dates = earlier_dates.later(len(earlier.get("schedule") or ())) if earlier_dates else None
        first_day: Day | None = self.first_day or None
        round_days = self.round_days
        if saved_dates and not first_day:
            first_day = saved_dates.first
            if saved_dates != next_dates:
                flags = f"--from {saved_dates.first}"
                if saved_dates.days > 1:
                    flags += f" --round-days {saved_dates.days}"
                report(f"{flags} is taken from {source}")
        if saved_dates and round_days is None:
            round_days = saved_dates.days
        options = with_dates(options, first_day, round_days, earlier)
        if next_dates and options.dates:
            gap = next_dates.rounds_until(options.dates)  # It is negative if the two plans overlap.
            if gap:
                fate = "between the two are taken as idle" if gap > 0 else "at its end are left out"
                note(f"{self.after} ends the day before {next_dates.first}, so {abs(gap):,} rounds {fate}")
        return options

    def _with_settings(
        self,
        problem: Problem,
        saved: Mapping[str, Any],
        source: str,
        report: Callable[[str], None],
        *,
        checking: bool,
    ) -> Problem:
        """Apply -k, --start and --fill.

        Each one that is not given comes from the `saved` plan, which messages call `source`.
        """
        k = saved.get("k") if self.k is None else self.k
        start = self.start or None
        # Only recharging arms have a choice of start, but a checked plan's claim is applied in any case.
        if not start and (checking or not problem.blocks):
            start = saved.get("start")
        fill = bool(saved.get("fill")) if self.fill is None else self.fill
        if self.k is None and k not in (None, problem.k):
            report(f"-k {k} is taken from {source}")
        if self.start is None and start not in (None, problem.start):
            report(f"--start {start} is taken from {source}")
        if self.fill is None and fill:
            report(f"--fill is taken from {source}")
        with prefix_errors_with(self.file):
            return apply_settings(problem, k, start, fill=fill)

    def _note_forgotten_options(self, problem: Problem, plan: Mapping[str, Any], plan_name: str) -> None:
        """Print a note for each option that a saved plan seems to have had, and that this problem lacks."""
        quota_count = plan.get("quotas") or 0
        if plan.get("fill") and not is_filled(problem):
            quota_count -= 1  # One of that plan's quotas was the one that --fill adds.
            if self.fill is None:
                note(f"{plan_name} had every round filled; to ask for that here, give --fill")
        if not self.separate and quota_count > len(problem.quotas):
            note(f"{plan_name} had more quotas; if they came from --separate, give that again")
        if plan.get("factors") and not problem.factors:
            note(f"{plan_name} had factors; if they came from --factors, give that again")


def _length_of(earlier: Mapping[str, Any]) -> int:
    """The number of rounds in the earlier plan. A cycle, whose horizon is null, is refused."""
    if "horizon" in earlier and earlier["horizon"] is None:
        raise InputError("this is a cycle, and what follows it needs a length; give --horizon")
    return len(earlier["schedule"])


def _lacks_history_of(problem: Problem, plan: Mapping[str, Any]) -> bool:
    """Whether the saved plan followed an earlier one, while the problem has no history."""
    return plan.get("history_since") is not None and not instance_of(problem).history
