"""Lays out a result for people to use: as the sheets of a workbook, or as an iCalendar file.

A result's `rounds` is its schedule. If the result has no horizon, that schedule is a cycle.
"""

import datetime
import re
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.files.tables.workbooks import ColouredCell
from planning.model.evaluate import gaps, play_payoffs
from planning.model.inputs.names import OutputWarning
from planning.model.problems import Problem, closed_rounds, dates_of, instance_of
from planning.model.result import Result
from planning.model.schedule import Schedule

#: The title of the sheet with a row for each play.
PLAN_SHEET = "plan"
#: The title of the sheet with a row for each round and a column for each arm.
GRID_SHEET = "grid"
#: The title of the sheet with each arm's plays and earnings.
TOTALS_SHEET = "totals"
#: The title of the sheet with the plays before round 1.
HISTORY_SHEET = "history"
#: The header of the rounds in the sheet of history. It is not a synonym of "round", so that the reader never
#: mistakes that sheet for the plan.
HISTORY_HEADER = "played in round"
PLAYED_CELL = ColouredCell("x", "9CCBEA")
_AWAY_CELL = ColouredCell("away", "FBE9DC")
#: The most arms for which a grid is written. A larger one would be too big to print.
_MOST_GRID_ARMS = 250
#: The most cells in a grid, and the most rows of totals.
_MOST_CELLS = 250_000
#: The namespace of the events' identifiers. If it changed, a second import would duplicate the events.
_EVENT_NAMESPACE = uuid.UUID("6f0c1f3e-8a57-4d0b-9a43-2b7d5c1e9f60")
#: The characters that a calendar's text may not hold (RFC 5545, section 3.3.11).
_CONTROL_CHARACTERS = re.compile("[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def _grid_rows(problem: Problem, schedule: Schedule) -> list[Sequence[Any]]:
    """A header, and a row for each round that marks the arms that are played or away."""
    dates = dates_of(problem)
    cells: list[list[ColouredCell | None]] = [[None] * problem.size for _ in range(len(schedule))]
    for arm in range(problem.size):
        for round_number in closed_rounds(problem, arm, len(schedule)):  # In these, a quota forbids the arm.
            cells[round_number - 1][arm] = _AWAY_CELL
    for time, arm in zip(schedule.times.tolist(), schedule.arms.tolist(), strict=True):  # Times count from 0.
        cells[time][arm] = PLAYED_CELL
    rows = [(dates.day(t) if dates else t, *row) for t, row in enumerate(cells, 1)]
    return [("date" if dates else "round", *problem.names), *rows]


def _totals_rows(result: Result, schedule: Schedule) -> list[Sequence[Any]]:
    """A header, and a row for each arm with its plays and, if rewards add up over arms, its earnings."""
    problem = result.problem
    instance = instance_of(problem)
    columns = {"name": problem.names, "plays": np.bincount(schedule.arms, minlength=problem.size).tolist()}
    if problem.additive:
        # A play's payoff depends on its gap, the number of rounds since the arm's previous play.
        play_gaps = gaps(schedule, cyclic=result.horizon is None, ages=instance.start_age)
        paid = play_payoffs(instance, schedule, play_gaps)
        columns["earned"] = np.bincount(schedule.arms, weights=paid, minlength=problem.size).tolist()
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def sheets_of(result: Result) -> dict[str, list[Sequence[Any]]]:
    """The rows of each sheet, by title: the plays, a grid of rounds by arms, the totals, and any history."""
    # Each row begins with its round. The history's rows come last, in rounds 0 and earlier.
    header, *rows = result.to_rows()
    schedule = result.rounds
    assert schedule
    arm_count = result.problem.size
    history = [(row[0], row[header.index("name")]) for row in rows if row[0] < 1]
    sheets = {PLAN_SHEET: [header, *rows[: len(rows) - len(history)]]}
    if arm_count <= _MOST_GRID_ARMS and arm_count * len(schedule) <= _MOST_CELLS:
        sheets[GRID_SHEET] = _grid_rows(result.problem, schedule)
    else:
        limits = f"{_MOST_GRID_ARMS} arms and {_MOST_CELLS:,} cells"
        warnings.warn(
            f"the workbook has no grid, as that holds at most {limits}", OutputWarning, stacklevel=3
        )
    if arm_count <= _MOST_CELLS:
        sheets[TOTALS_SHEET] = _totals_rows(result, schedule)
    if history:
        sheets[HISTORY_SHEET] = [(HISTORY_HEADER, "name"), *history]
    return sheets


def check_dated(problem: Problem) -> None:
    if not dates_of(problem):
        raise InputError("a calendar needs dates; give that of round 1, as in --from 2027-01-04")


def to_calendar(result: Result) -> bytes:
    """An iCalendar file with an all-day event for each play. The events of a cycle recur.

    An event's identifier depends only on its arm and its day, so importing it again does not duplicate it.
    In a cycle it also depends on how the event recurs, since another rule makes it another series of events.
    """
    import icalendar

    class Text(icalendar.vText):
        def to_ical(self) -> bytes:
            """Escape backslashes here, as the library would take a backslash and an N for a new line."""
            return b"\\\\".join(icalendar.vText(part).to_ical() for part in self.split("\\"))

    check_dated(result.problem)
    _header, *rows = result.to_rows()
    dates = dates_of(result.problem)
    assert dates and result.rounds
    # The history's rows have rounds below 1, and an idle round's row has no name.
    plays = [(t, day, name) for t, day, name, *_ in rows if t > 0 and name]
    if not plays:  # A calendar must have at least one component (RFC 5545, section 3.6).
        raise InputError("the plan has no plays, and a calendar needs an event; save it as .csv or .json")
    recurrence = "" if result.horizon is not None else f" every {len(result.rounds)} × {dates.days} days"
    calendar = icalendar.Calendar()
    calendar.add("prodid", "-//banditplan//banditplan//EN")
    calendar.add("version", "2.0")
    for t, day, name in plays:
        event = icalendar.Event()
        event.add("uid", str(uuid.uuid5(_EVENT_NAMESPACE, f"{day} {name!a}{recurrence}")))
        # The first day stands in for the time of writing, so that the same plan always gives the same file.
        event.add("dtstamp", datetime.datetime.combine(dates.first, datetime.time(), datetime.UTC))
        event.add("dtstart", day)
        event.add("dtend", dates.day(t + 1))  # In iCalendar, the end is the first day after the event.
        event["summary"] = Text(_CONTROL_CHARACTERS.sub(" ", name))
        if result.horizon is None:
            event.add("rrule", {"freq": "daily", "interval": len(result.rounds) * dates.days})
        calendar.add_component(event)
    if altered := [name for _, _, name in plays if _CONTROL_CHARACTERS.search(name)]:
        message = (
            f"a calendar cannot hold the control characters in {altered[0][:40]!r}, so they became spaces"
        )
        warnings.warn(message, OutputWarning, stacklevel=3)
    return bytes(calendar.to_ical())
