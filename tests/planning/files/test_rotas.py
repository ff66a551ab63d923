"""Workbooks, calendars and other outputs, read back by libraries that did not write them."""

import codecs
import csv
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import vobject
from python_calamine import CalamineWorkbook

import planning
from planning.experiments.study import Study
from planning.files.results.reader import read_claims
from planning.model.inputs.names import OutputWarning, printable

MONDAY = date(2027, 1, 4)
NAMES = ["Dvořák", "=1+1", "a;b,c\\New", "name", "no\u00a0break", "東京" * 40, "007", "two\nlines"]


@pytest.fixture(scope="module")
def result():
    leave = [planning.Quota([0], days=["2027-01-04/2027-01-05"], at_most=0)]
    problem = planning.Blocking(range(9, 1, -1), [5] * 8, names=NAMES, k=2, history={"007": [0]})
    return planning.plan(problem.replace(first_day=MONDAY, quotas=leave), 9, "greedy")


def plays(result):
    return [(MONDAY + timedelta(t), name) for t, names in enumerate(result.schedule) for name in names]


def test_a_workbook_has_the_plan_a_grid_and_totals(result, tmp_path):
    planning.write(result, path := tmp_path / "plan.xlsx")
    book = CalamineWorkbook.from_path(path)
    assert book.sheet_names == ["plan", "grid", "totals", "history"]
    plan, grid, totals = (book.get_sheet_by_name(name).to_python() for name in book.sheet_names[:3])
    assert [tuple(row[1:3]) for row in plan[1:] if row[2]] == plays(result)
    assert grid[0] == ["date", *NAMES] and [row[1] for row in grid[1:4]] == ["away", "away", "x"]
    assert [(row[0], NAMES[j]) for row in grid[1:] for j, cell in enumerate(row[1:]) if cell == "x"] == plays(
        result
    )
    counts = [sum(name == own for _, own in plays(result)) for name in NAMES]
    assert totals[1:] == [
        [name, n, n * (9 - j)] for j, (name, n) in enumerate(zip(NAMES, counts, strict=True))
    ]
    assert planning.check(result.problem, path).ok and not read_claims(path)["notes"]
    edited = openpyxl.load_workbook(path)
    edited["grid"]["B2"] = "x"
    edited.save(path)
    assert "differ in round 1" in read_claims(path)["notes"][0]


def test_a_calendar_has_an_event_for_each_play(result, tmp_path):
    def events(own):
        planning.write(own, tmp_path / "plan.ics")
        found = vobject.readOne((tmp_path / "plan.ics").read_bytes().decode()).vevent_list
        return {(event.dtstart.value, event.summary.value): event for event in found}

    first = events(result)
    assert list(first) == plays(result) and len({event.uid.value for event in first.values()}) == len(first)
    assert all(event.dtend.value == day + timedelta(1) for (day, _), event in first.items())
    second = events(planning.plan(result.problem.replace(k=1), 12, "greedy"))
    shared = first.keys() & second.keys()
    assert shared and all(first[key].uid.value == second[key].uid.value for key in shared)
    cycle = planning.plan(planning.Blocking([1, 1], [2, 2]), first_day=MONDAY, round_days=7)
    for (day, _), event in events(cycle).items():
        assert event.dtend.value - day == timedelta(7) and event.rrule.value == "FREQ=DAILY;INTERVAL=14"
    with pytest.raises(planning.InputError, match="written but not read"):
        planning.check(cycle.problem, tmp_path / "plan.ics")


def test_a_frame_a_csv_file_and_a_timeline_show_dates(result, tmp_path):
    frame = result.to_frame()
    assert list(zip(frame["date"], frame["name"], strict=True)) == plays(result)
    assert planning.check(result.problem, frame).ok
    planning.write(result, tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_bytes().startswith(codecs.BOM_UTF8)
    with open(tmp_path / "plan.csv", encoding="utf-8-sig", newline="") as stream:
        rows = [row for row in csv.DictReader(stream) if row["date"] and row["name"]]
    assert [(date.fromisoformat(row["date"]), row["name"].removeprefix("'")) for row in rows] == plays(result)
    ax = planning.plots.timeline(result)
    assert dict(zip(ax.get_xticks(), ax.get_xticklabels(), strict=True))[1].get_text() == "Mon\n4\nJan"


def test_plain_text_gets_no_mark(tmp_path):
    planning.write(planning.Blocking([1], [1]), tmp_path / "arms.csv")
    assert (tmp_path / "arms.csv").read_bytes().startswith(b"name")


@pytest.mark.parametrize("name", ["a\rb", "a\r\nb", "a\ufffeb", "bell\a", "a_x000D_b", "_x0041_"], ids=ascii)
def test_any_name_survives_a_workbook(name, tmp_path):
    result = planning.plan(planning.Blocking([1], [1], names=[name]), 1, "greedy")
    with warnings.catch_warnings(record=True, action="always") as notes:
        planning.write(result, tmp_path / "plan.xlsx")
    assert read_claims(tmp_path / "plan.xlsx")["schedule"] == [[name]]
    assert (openpyxl.load_workbook(tmp_path / "plan.xlsx").active["B2"].value == name) == (not notes)
    assert [own.category for own in notes] == [OutputWarning] * ("\r" not in name)


def test_what_cannot_be_shown_gets_one_note(cli):
    Path("a.csv").write_text(
        "name,reward,delay\nno\u00a0break,2,2\n\U00013000\U00016a40\a,1,2\n", encoding="utf-8"
    )
    answer = cli("plan", "a.csv", "-T", 2, "--from", MONDAY, "-o", "a.ics", "-o", "a.json", "--plot", "a.png")
    assert {path.suffix for path in Path().iterdir()} == {".csv", ".ics", ".json", ".png"}
    assert "Mon 2027-01-04  no\u00a0break" in answer.out or "Tue 2027-01-05  no\u00a0break" in answer.out
    assert answer.err.count("control characters") == 1 and answer.err.count("shows boxes") <= 1
    assert all(line.startswith(("note:", "progress:")) for line in answer.err.splitlines())
    assert printable("a\u202eb\x1b 👩\u200d🚀") == "a\\u202eb\\x1b 👩\u200d🚀"


def test_a_figure_falls_back_on_another_font(tmp_path):
    ax = planning.plots.timeline(
        planning.plan(planning.Blocking([1], [1], names=["\u2a0c \u27c1"]), 1, "greedy")
    )
    with warnings.catch_warnings(action="error"):  # Matplotlib's own STIX fonts have both.
        ax.figure.savefig(tmp_path / "a.png")
    assert len(ax.get_yticklabels()[0].get_fontfamily()) > 1


def test_a_study_keeps_names_as_text(tmp_path):
    (tmp_path / "arms").mkdir()
    planning.write(planning.Blocking([1, 1], [2, 3]), tmp_path / "arms" / "Dvořák.json")
    for _ in range(2):  # The second run resumes.
        study = planning.ratios(
            folder=tmp_path / "arms", methods=["greedy"], jobs=1, output=tmp_path / "rows.csv"
        )
        assert (tmp_path / "rows.csv").read_bytes().count(codecs.BOM_UTF8) == len(study.rows) == 1
    study = Study([study.rows[0] | {"method": "\\input{x}--`a'\n$"}])
    assert (
        r"\textbackslash{}input\{x\}-{}-\textasciigrave{}a\textquotesingle{}\textbackslash{}n\$"
        in study.to_latex()
    )


def identifiers(result, path):
    planning.write(result, path)
    return [event.uid.value for event in vobject.readOne(path.read_bytes().decode()).vevent_list]


def test_a_cycle_that_recurs_otherwise_has_other_identifiers(tmp_path):
    def first_identifier(delay, round_days, horizon=None):
        problem = planning.Blocking([1], [delay], names=["bins"]).replace(
            first_day=MONDAY, round_days=round_days
        )
        return identifiers(planning.plan(problem, horizon, "greedy"), tmp_path / "plan.ics")[0]

    cycles = [first_identifier(*lengths) for lengths in [(2, 1), (3, 1), (2, 7), (1, 2)]]
    assert len(set(cycles)) == 4 and first_identifier(2, 1) == cycles[0]
    # Calendars into which a released version's file was imported hold this identifier.
    assert first_identifier(2, 1, 4) == first_identifier(3, 7, 5) == "4b26c28b-3485-57ee-9453-57aec91ad4a3"
    assert first_identifier(2, 1, 4) not in cycles


def test_a_calendar_without_plays_is_refused(tmp_path):
    problem = planning.Blocking([1], [9], names=["a"], history={"a": [0]}).replace(first_day=MONDAY)
    with pytest.raises(planning.InputError, match="no plays"):
        planning.write(planning.plan(problem, 2, "greedy"), tmp_path / "plan.ics")
    assert not list(tmp_path.iterdir())


def test_a_workbook_keeps_every_digit(tmp_path):
    rewards = [1 / 7, 0.1 + 0.2, -2e-9 / 3, 2.0**62 / 3, *np.random.default_rng(5).random(40).tolist()]
    planning.write(planning.Blocking(rewards, [1] * len(rewards)), path := tmp_path / "arms.xlsx")
    assert planning.read(path).rewards.tolist() == rewards
    assert [
        row[1] for row in CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[1:]
    ] == rewards


def test_a_bad_first_round_is_not_a_reason_to_go_by_the_dates(saved):
    with pytest.raises(planning.InputError, match="row 2: the round"):
        read_claims(saved("round,date,name\nn/a,2027-01-06,a\n4,2027-01-07,b"))
