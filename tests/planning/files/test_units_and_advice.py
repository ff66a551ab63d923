"""Durations with units, and that following a note's or an error's advice gives the right plan."""

import re
import shlex
from datetime import timedelta
from pathlib import Path

import openpyxl
import pytest

import planning
from planning import InputError
from planning.cli.app import run

MONDAY = "2028-03-06"


def arm(**columns):
    return {"name": ["fern"], "reward": [1]} | {
        key.replace("_", " "): [cell] for key, cell in columns.items()
    }


@pytest.mark.parametrize(
    ("cell", "round_days", "rounds"),
    [
        ("10 days", 1, 10),
        ("3 Weeks", 1, 21),
        ("3 weeks", 7, 3),
        ("weekly", 1, 7),
        ("daily", 1, 1),
        ("Fortnightly", 7, 2),
        ("every other day", 1, 2),
        ("every 4 days", 2, 2),
        ("once a week", 1, 7),
        ("48 hours", 1, 2),
        ("2w", 1, 14),
        ("5 rounds", 7, 5),
        (timedelta(days=9), 3, 3),
    ],
)
def test_a_duration_is_counted_in_rounds(cell, round_days, rounds):
    dates = {"first_day": MONDAY, "round_days": round_days}
    assert planning.read(arm(delay=cell), **dates).delays.tolist() == [rounds]
    assert planning.read(arm(delay=1, longest_gap=cell), **dates).quotas[0].window == rounds


def test_units_hold_for_rounds_off_last_plays_and_separations():
    table = arm(rounds_off="1 week", last_played="2 weeks ago", bed="east")
    problem = planning.read(table, first_day=MONDAY, separate={"bed": "3 weeks"})
    assert (problem.delays.tolist(), problem.history, problem.quotas[0].window) == ([8], {"fern": [-13]}, 21)


@pytest.mark.parametrize("column", ["delay", "longest_gap"])
@pytest.mark.parametrize(
    ("cell", "dates", "words"),
    [
        ("10 days", {}, "is in days, and so needs dates"),
        ("weekly", {}, "is in weeks, and so needs dates"),
        ("2 months", {}, "is in months"),
        ("1,000 days", {"first_day": MONDAY}, "'1,000 days', which"),
        ("monthly", {"first_day": MONDAY}, "months, which differ in length; write '30 days'"),
        ("10 days", {"first_day": MONDAY, "round_days": 7}, "write '7 days' or '14 days'"),
        ("36 hours", {"first_day": MONDAY}, "write '1 day' or '2 days'"),
    ],
)
def test_a_duration_that_is_no_number_of_rounds_says_what_to_write(column, cell, dates, words):
    with pytest.raises(InputError, match=words):
        planning.read(arm(**{"delay": 1, column: cell}), **dates)


def test_a_header_in_months_needs_rounds_of_a_month():
    table = arm() | {"rest (months)": [2]}
    assert planning.read(table, first_day=MONDAY, round_days=30).delays.tolist() == [2]
    with pytest.raises(InputError, match="is in months"):
        planning.read(table, first_day=MONDAY)


def test_a_constant_keeps_its_sign():
    assert planning.read({"name": ["a"], "delay": [2]}, columns={"reward": -1.5}).rewards.tolist() == [-1.5]


FROM = ("--from", MONDAY)
#: A table, its options, which `--columns` in the message to follow, and the best value over 6 rounds then.
ADVICE = {
    "last watered": ("name,reward,delay,Last watered\nfern,1,5,2028-03-05", FROM, "last-played", 1),
    "past dates": ("name,reward,delay,Serviced\nfern,1,5,2028-03-05", FROM, "last-played", 1),
    "no year": ("name,reward,delay,last cut\nfern,1,5,5 Mar", FROM, "last-played", 1),
    "coming dates": ("name,reward,delay,Trips\nAda,1,1,7-8 Mar 2028", FROM, "away", 4),
    "holiday": ("name,reward,delay,Holiday\nAda,1,1,2028-03-01\nBo,0,1,2028-03-02", FROM, "away", 6),
    "rounds off": ("name,reward,rest\nAda,1,2", (), "rounds-off", 2),
    "longest gap": ("name,reward,interval\nAda,-1,3", (), "longest-gap", -2),
    "a delay of 0": ("name,reward,off\nAda,1,0", ("--columns", "delay=off"), "rounds-off", 6),
    "how often": ("name,reward,rounds off\nAda,1,every 5 days", FROM, "delay", 2),
    "a unit": ("name,reward,delay (min)\nAda,1,15", (), "delay", 2),
    "a bad rule": ("name,reward,delay,away\nAda,1,1,3 and a half", (), "ignore", 6),
    "a week without dates": ("name,reward,delay,max plays per week\nAda,1,1,2", (), "most-plays-in-7", 2),
    "a month": ("name,reward,delay,max plays per month\nAda,1,1,3", FROM, "most-plays-in-30", 3),
    "repeated names": ("name,site,reward,delay\nvan,east,1,2\nvan,west,1,2", (), "name", 6),
    "no rewards": ("name,delay\nAda,2", (), "reward=1", 3),
}


@pytest.mark.parametrize(("table", "options", "role", "value"), ADVICE.values(), ids=ADVICE)
def test_advice_on_a_column_leads_to_the_right_plan(cli, capsys, table, options, role, value):
    Path("arms.csv").write_text(table + "\n")
    command = ("plan", "arms.csv", "-T", 6, "--json", *options)
    run(list(map(str, command)))
    told = capsys.readouterr().err
    advised = [shlex.split(text)[0] for text in re.findall(r"--columns ('[^']*'|[^\s,;]+)", told)]
    (choice,) = [text for text in advised if text.startswith(role)]
    if role in ("last-played", "away"):
        assert advised == [choice]
    assert cli(*command, "--columns", choice).json["value"] == value


@pytest.mark.parametrize("header", ["next_due", "available_from", "start_date", "back_on", "last_day"])
def test_a_date_that_is_no_absence_is_not_taken_for_leave(header):
    (note,) = planning.read(arm(delay=3, **{header: "2028-03-08"}), first_day=MONDAY).notes
    assert "set no rule" in note and "--columns" not in note


def test_advice_on_two_columns_of_dates_makes_one_absence(cli):
    Path("arms.csv").write_text(
        "name,reward,delay,Course begins,Course ends\nAda,1,1,2028-03-07,2028-03-09\n"
    )
    command = ("plan", "arms.csv", "-T", 6, "--json", *FROM)
    options = shlex.split(re.search("give (--columns .*)", cli(*command).err)[1])
    assert cli(*command, *options).json["value"] == 3


def test_a_group_heading_gives_its_period_or_its_unit(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([None, None, "Weeks", None, "Per week", None])
    book.active.append(["name", "reward", "delay", "longest gap", "min plays", "max plays"])
    book.active.append(["fern", 1, 1, 3, 0, 2])
    book.active.merge_cells("C1:D1")
    book.active.merge_cells("E1:F1")
    book.save(tmp_path / "arms.xlsx")
    problem = planning.read(tmp_path / "arms.xlsx", first_day=MONDAY)
    assert problem.delays.tolist() == [7] and sorted(quota.window for quota in problem.quotas) == [7, 21]
