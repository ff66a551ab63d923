"""Workbooks are read as they look: with their merged cells, and with a note on what they hide."""

import re
import zipfile
from datetime import date

import openpyxl
import pytest
from openpyxl.worksheet.cell_range import CellRange

import planning
import reductions
from planning.files.results.reader import read_claims
from planning.model.problems import closed_rounds

MONDAY = date(2027, 3, 1)
HEADER = ["name", "reward", "delay"]
ARMS = [["oak", 5, 2], ["elm", 3, 1], ["ash", 2, 4]]
TREES = planning.Blocking([5, 3, 2], [2, 1, 4], names=["oak", "elm", "ash"])
TREE_COLUMNS = dict(zip(HEADER, zip(*ARMS, strict=True), strict=True))


@pytest.fixture
def workbook(tmp_path):
    """Saves rows with merged ranges. As in LibreOffice, the cells under a range keep what they held."""

    def call(rows, merged="", edit=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active.merged_cells.ranges.update(map(CellRange, merged.split()))
        if edit:
            edit(book.active)
        book.save(path := tmp_path / "table.xlsx")
        return path

    return call


def days_away(path, **options):
    """For each arm, the days of March on which it may not be played, in the first week."""
    problem = planning.read(path, first_day=MONDAY, **options)
    away = {name: sorted(closed_rounds(problem, arm, 7)) for arm, name in enumerate(problem.names)}
    return {name: days for name, days in away.items() if days}


def test_a_cell_holds_in_each_of_its_rows_and_hides_what_was_there(workbook):
    rows = [[*HEADER, "leave"], ["oak", 5, 2, "2027-03-02"], ["elm", 3, 9, "2027-03-05"], ["ash", 2, 4]]
    path = workbook(rows, "C2:C3 D2:D3")
    assert days_away(path) == {"oak": [2], "elm": [2]}
    assert planning.read(path, first_day=MONDAY).delays.tolist() == [2, 2, 4]


def test_an_empty_merged_cell_hides_what_was_there(workbook):
    assert not planning.read(workbook([[*HEADER, "away"], ARMS[0], [*ARMS[1], 3]], "D2:D3")).quotas


def test_merged_groups_are_separated(workbook):
    path = workbook([[*HEADER, "genus"], [*ARMS[0], "x"], *ARMS[1:]], "D2:D4")
    [quota] = planning.read(path, separate={"genus": 3}).quotas
    assert len(quota.arms) == 3


def test_merged_names_and_payoffs_of_recharging_arms(workbook):
    expected = planning.Recharging({"a": [1, 4, 4], "b": [2]})
    long = [["name", "delay", "payoff"], ["a", 1, 1], [None, 2, 4], [None, 3], ["b", 1, 2]]
    assert planning.read(workbook(long, "A2:A4 C3:C4")) == expected
    assert planning.read(workbook([["name", 1, 2, 3], ["a", 1, 4], ["b", 2]], "C2:D2")) == expected


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Name"], HEADER, *ARMS], "A1:C1"),
        ([["Trees"], [], HEADER, *ARMS], "A1:XFD2"),
        ([["name", "Settings"], [None, "reward", "delay"], *ARMS], "A1:A2 B1:C1"),
        ([HEADER, [], *ARMS], "A1:A2 B1:B2 C1:C2"),
        (
            [["Item", None, "Value", "Rest"], ["name", "kind", "reward", "delay"]]
            + [[name, "tree", reward, delay] for name, reward, delay in ARMS],
            "A1:B1",
        ),
        ([["name", None, "reward", "delay"], *([n, None, r, d] for n, r, d in ARMS)], "A1:B1 A2:B2 A3:B3"),
        ([HEADER, ARMS[0], [], *ARMS[1:]], "A2:A3 B2:B3 C2:C3"),
        ([[*HEADER, "away"], *ARMS], "D1:D1048576 F1:XFD1048576"),
        ([[*HEADER, "notes"], [*ARMS[0], "see me"], *ARMS[1:]], "D2:XFD1048576"),
    ],
    ids=["title", "big title", "band", "tall header", "roles", "wide", "tall", "columns", "whole sheet"],
)
def test_layouts_that_change_nothing(workbook, rows, merged):
    assert planning.read(workbook(rows, merged)) == TREES


@pytest.mark.parametrize("footnote", ["Agreed in May", 2027])
def test_a_footnote_is_left_out_with_a_note(workbook, footnote):
    problem = planning.read(workbook([HEADER, *ARMS, [footnote], ["stale", 1, 1]], "A5:C1048576"))
    assert problem == TREES and f"from row 5 on, was not read: '{footnote}'" in problem.notes[0]


@pytest.mark.parametrize(
    ("rows", "merged", "message"),
    [
        ([HEADER, ARMS[0], ["Weekends only"], ARMS[1]], "A3:C3", "row 3: 'Weekends only' is merged across"),
        ([["name", "reward", None, "delay"], ["a", 1, 2, 3]], "B1:C1", "'reward' is merged over columns"),
        ([[*HEADER, "away"], ["a", 1, 1, 3, 5]], "D1:E1", "one absence or several"),
        ([[*HEADER, "away"], ["a", 1, 1, MONDAY, MONDAY, MONDAY]], "D1:F1", "one absence or several"),
        ([[None] * 3 + ["Leave"], [*HEADER, "von", "bis"], ["a", 1, 1, 3, 5]], "D1:E1", "under 'Leave'"),
        ([HEADER, *ARMS], "A1:C4 A1:C3", "overlap"),
    ],
)
def test_layouts_that_are_refused(workbook, rows, merged, message):
    with pytest.raises(planning.InputError, match=message):
        planning.read(workbook(rows, merged), first_day=MONDAY)


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize(
    ("upper", "lower", "merged", "options"),
    [
        (["Rota"], [*HEADER, "Leave"], "A1:E1 D2:E2", {}),
        ([], [*HEADER, "Urlaub"], "D2:E2", {"columns": {"away": "Urlaub"}}),
        ([*HEADER, "Leave"], [None] * 3 + ["from", "to"], "A1:A2 B1:B2 C1:C2 D1:E1", {}),
        ([], [*HEADER, "away from", "away to"], "", {}),
        ([None] * 3 + ["Leave"], [*HEADER, "first day", "last day"], "D1:E1", {}),
        ([None] * 3 + ["Leave"], [*HEADER, "away from", "away to"], "D1:E1", {}),
        ([None] * 3 + ["Leave"], HEADER, "D1:E1", {}),
        ([*HEADER, "Leave"], [], "A1:A2 B1:B2 C1:C2 D1:E2", {}),
    ],
)
def test_first_and_last_days_under_merged_headings(workbook, upper, lower, merged, options):
    leave = [[date(2027, 3, 2), date(2027, 3, 4)], [date(2027, 3, 5)], ["Sat, Sun"]]
    rows = [upper, lower, *(arm + days for arm, days in zip(ARMS, leave, strict=True))]
    path = workbook(rows, f"{merged} D4:E4 D5:E5")
    assert days_away(path, **options) == {"oak": [2, 3, 4], "elm": [5], "ash": [6, 7]}


def test_limits_under_a_group_heading(workbook):
    rows = [[*HEADER, "Plays"], [None] * 3 + ["min", "max"], ["oak", 5, 2, 1, 3]]
    [quota] = planning.read(workbook(rows, "A1:A2 B1:B2 C1:C2 D1:E1")).quotas
    assert (quota.at_least, quota.at_most) == (1, 3)


def test_factors(workbook):
    def factors(rows, merged):
        return planning.read(
            {"name": ["a", "b"], "reward": [1, 1], "delay": [1, 1]}, factors=workbook(rows, merged)
        )

    found = factors(
        [["Item", "Round"], ["name", 1, 2, 3], ["a", 2, None, 5], ["b", None, None, 7]], "B1:D1 B3:C4"
    )
    assert {name: list(own) for name, own in found.factors.items()} == {"a": [2, 2, 5], "b": [2, 2, 7]}
    with pytest.raises(planning.InputError, match="'1'"):
        factors([["name", 1, None, 2], ["a", 2, 3, 5]], "B1:C1")


def test_schedules_and_logs(workbook):
    path = workbook(
        [["round", "name", "reward", "note"], [1, "a", 1], [None, "b"], [2, None, 0]], "A2:A3 B3:B4 C2:C3"
    )
    assert read_claims(path)["schedule"] == [["a", "b"], ["b"]]
    assert [play[:3] for play in planning.read_log(path)] == [(1, "a", 1), (1, "b", 1), (2, "b", 0)]
    path = workbook([["round", "name", "note"], [1, "a"], [None, "b"]], "A2:A3 B3:C3")
    assert read_claims(path)["schedule"] == [["a", "b"]]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["name", "rating"], ["Up", 4], [None, 2], ["Jaws", 4], [None, 5]], "A2:A3 A4:A5"),
        ([["Survey"], ["user", "Up", "Jaws"], ["ann", 4], ["bo", 2, 5], ["Thanks"]], "A1:C1 B3:C3 A5:C5"),
        ([["user", "Films"], [None, "Up", "Jaws"], ["ann", 4, 4], ["bo", 2, 5]], "A1:A2 B1:C1"),
        ([["user", "Scores"], [None, "Up", "Jaws"], ["ann", 4, 4], ["bo", 2, 5]], "A1:A2 B1:C1"),
        ([[None, "Scores"], ["user", "Up", "Jaws"], ["ann", 4, 4], ["bo", 2, 5]], "B1:C1"),
        ([["name", "rating", "notes"], ["Up", 3, "a", "b"], ["Jaws", 4], ["Jaws", 5]], "C1:D1"),
        ([["Up", "Jaws"], [4], [2, 5]], "A2:B2"),
    ],
)
def test_ratings(workbook, rows, merged):
    assert planning.read_ratings(workbook(rows, merged)).means == {"Up": 3, "Jaws": 4.5}


def test_a_first_row_of_ratings_is_not_taken_for_the_header_under_a_band(workbook):
    rows = [["user", "Up", "Jaws", "notes"], ["ann", 4, 4, "late", "tired"], ["bo", 2, 5], ["cy", 3]]
    assert planning.read_ratings(workbook(rows, "D1:E1")).means == {"Up": 3, "Jaws": 4.5}


@pytest.mark.parametrize("header", [["source", "target"], []])
def test_graphs(workbook, header):
    path = workbook([header, ["hub", "x"], [None, "y"], ["Surveyed in May"]], "A2:A3 A4:B4")
    with pytest.warns(UserWarning, match="Surveyed in May"):
        assert list(reductions.read_graph(path).edges()) == [("hub", "x"), ("hub", "y")]


def hide(sheet):
    sheet.row_dimensions[2].hidden = True
    sheet.row_dimensions.group(4, 9, hidden=True)  # Most of these rows are empty.
    sheet.row_dimensions[3].height = 0.1
    sheet.column_dimensions["B"].hidden = True
    sheet.column_dimensions["Z"].hidden = True


@pytest.mark.parametrize(
    ("header", "notes_of"),
    [
        (HEADER, lambda path: planning.read(path).notes),
        (["name", "reward", "round"], lambda path: planning.read_log(path).notes),
        (["name", "rating", "count"], lambda path: planning.read_ratings(path).notes),
        (["user", "Up", "Jaws"], lambda path: planning.read_ratings(path).notes),
        (["name", "x", "round"], lambda path: read_claims(path)["notes"]),
        (["name", "x", "round"], lambda path: planning.read(TREE_COLUMNS, after=path).notes),
        (["name", 1, 2], lambda path: planning.read(TREE_COLUMNS, factors=path).notes),
    ],
    ids=["arms", "log", "long ratings", "wide ratings", "schedule", "after", "factors"],
)
def test_every_reader_counts_what_is_hidden(workbook, header, notes_of):
    note = notes_of(workbook([header, *ARMS], edit=hide))[0]
    assert "3 hidden rows (2, 3 and 4) and 1 hidden column (B)" in note


def test_a_graph_warns_of_hidden_rows(workbook):
    with pytest.warns(UserWarning, match="3 hidden rows"):
        reductions.read_graph(workbook([["source", "target", "weight"], *ARMS], edit=hide))


def test_a_saved_history_is_not_lost_by_hiding_it(tmp_path):
    planning.write(
        planning.plan(TREES.replace(history={"oak": [0]}), 2, "greedy"), path := tmp_path / "p.xlsx"
    )
    book = openpyxl.load_workbook(path)
    book["history"].row_dimensions[2].hidden = True
    book.save(path)
    assert "'history' has 1 hidden row" in read_claims(path)["notes"][0]
    book["history"].sheet_state = "hidden"
    book.save(path)
    with pytest.raises(planning.InputError, match="'history' is hidden"):
        read_claims(path)


def rewritten(path, rewrite):
    with zipfile.ZipFile(path) as old:
        parts = {name: rewrite(old.read(name).decode()) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, text in parts.items():
            new.writestr(name, text)
    return path


def test_strict_open_xml(workbook):
    def make_strict(text):
        usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
        return re.sub(usual, r"purl.oclc.org/ooxml/\1", text).replace(
            "<workbook ", '<workbook conformance="strict" '
        )

    def iso_dates(sheet):
        sheet.parent.iso_dates = True

    rows = [[*HEADER, "away"], [*ARMS[0], date(2027, 3, 3)], ARMS[1]]
    path = rewritten(workbook(rows, "D2:D3", iso_dates), make_strict)
    assert days_away(path) == {"oak": [3], "elm": [3]}
    with pytest.raises(planning.InputError, match="Strict Open XML"):
        planning.read(rewritten(path, lambda text: text.replace("</sheetData>", "")))
