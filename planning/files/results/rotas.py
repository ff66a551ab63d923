"""A result as people use it: the sheets of a workbook, and a calendar."""

import datetime
import re
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.files.tables.workbooks import Mark
from planning.model.evaluate import gaps, payments
from planning.model.inputs.names import OutputWarning
from planning.model.problems import Problem, closed_rounds, dates_of, instance_of
from planning.model.result import Result
from planning.model.schedule import Schedule

#: The header of a workbook's sheet of history. It is no synonym of `round`, so that sheet is never the plan.
PAST = "played in round"
PLAN, GRID, TOTALS = "plan", "grid", "totals"
PLAYED, _AWAY = Mark("x", "9CCBEA"), Mark("away", "FBE9DC")
#: In arms, and in cells: no wall takes a larger grid.
_MOST_COLUMNS, _MOST_CELLS = 250, 250_000
#: Never change this, or a calendar that is imported again will double its events.
_EVENTS = uuid.UUID("6f0c1f3e-8a57-4d0b-9a43-2b7d5c1e9f60")
#: No text of a calendar may hold these (RFC 5545, section 3.3.11).
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def _grid(problem: Problem, rounds: Schedule) -> list[Sequence[Any]]:
    dates, names = dates_of(problem), problem.names
    cells: list[list[Mark | None]] = [[None] * problem.size for _ in range(len(rounds))]
    for arm in range(problem.size):
        for t in closed_rounds(problem, arm, len(rounds)):
            cells[t - 1][arm] = _AWAY
    for t, arm in zip(rounds.times.tolist(), rounds.arms.tolist(), strict=True):
        cells[t][arm] = PLAYED
    rows = [(dates.day(t) if dates else t, *row) for t, row in enumerate(cells, 1)]
    return [("date" if dates else "round", *names), *rows]


def _totals(result: Result, rounds: Schedule) -> list[Sequence[Any]]:
    problem, own = result.problem, instance_of(result.problem)
    columns = {"name": problem.names, "plays": np.bincount(rounds.arms, minlength=problem.size).tolist()}
    if problem.additive:
        paid = payments(own, rounds, gaps(rounds, cyclic=result.horizon is None, ages=own.start_age))
        columns["earned"] = np.bincount(rounds.arms, paid, problem.size).tolist()
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def sheets_of(result: Result) -> dict[str, list[Sequence[Any]]]:
    """The plays; a grid of rounds by arms; each arm's totals; and any history."""
    (header, *plays), rounds, size = result.to_rows(), result.rounds, result.problem.size
    assert rounds
    past = [(row[0], row[header.index("name")]) for row in plays if row[0] < 1]
    sheets = {PLAN: [header, *plays[: len(plays) - len(past)]]}
    if size <= _MOST_COLUMNS and size * len(rounds) <= _MOST_CELLS:
        sheets[GRID] = _grid(result.problem, rounds)
    else:
        said = (
            f"the workbook has no grid, as that holds at most {_MOST_COLUMNS} arms and {_MOST_CELLS:,} cells"
        )
        warnings.warn(said, OutputWarning, stacklevel=3)
    sheets |= {TOTALS: _totals(result, rounds)} if size <= _MOST_CELLS else {}
    if past:
        sheets["history"] = [(PAST, "name"), *past]
    return sheets


def check_dated(problem: Problem) -> None:
    if not dates_of(problem):
        raise InputError("a calendar needs dates; give that of round 1, as in --from 2027-01-04")


def to_calendar(result: Result) -> bytes:
    """An all-day event for each play, which is known by just its arm and its day. A cycle repeats."""
    import icalendar

    class Text(icalendar.vText):
        def to_ical(self) -> bytes:
            """The library would take the two characters \\N for a new line."""
            return b"\\\\".join(icalendar.vText(part).to_ical() for part in self.split("\\"))

    check_dated(result.problem)
    (_, *plays), dates, calendar = result.to_rows(), dates_of(result.problem), icalendar.Calendar()
    assert dates and result.rounds
    calendar.add("prodid", "-//banditplan//banditplan//EN")
    calendar.add("version", "2.0")
    for t, day, name in (row[:3] for row in plays if row[0] > 0 and row[2]):
        event, title = icalendar.Event(), _CONTROLS.sub(" ", name)
        event.add("uid", str(uuid.uuid5(_EVENTS, f"{day} {name!a}")))
        # The first day stands for the time of writing, so that one plan always gives one file.
        event.add("dtstamp", datetime.datetime.combine(dates.first, datetime.time(), datetime.UTC))
        event.add("dtstart", day)
        event.add("dtend", dates.day(t + 1))
        event["summary"] = Text(title)
        if result.horizon is None:
            event.add("rrule", {"freq": "daily", "interval": len(result.rounds) * dates.days})
        calendar.add_component(event)
    for name in [row[2] for row in plays if row[0] > 0 and _CONTROLS.search(row[2])][:1]:
        said = f"a calendar cannot hold the control characters in {name[:40]!r}, so they became spaces"
        warnings.warn(said, OutputWarning, stacklevel=3)
    return bytes(calendar.to_ical())
