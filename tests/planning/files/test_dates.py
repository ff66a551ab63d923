"""Dates in tables, and in the plans that follow one another."""

import csv
import io
import json
import pickle
import random
import re
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import planning
from planning import InputError, Quota

MONDAY = date(2027, 1, 4)
ROTA = """name,reward,delay,away,last played
north,3,2,2027-01-04 to 2027-01-07; 2027-01-13,2026-12-31
south,2,2,"Sat, Sun",2027-01-03
east,1,2,2027-01-20 to 2027-01-22,
west,1,3,,
"""


def away(*cells, **options):
    """The days of January and February 2027 on which the first arm is away, counted from 1 January."""
    table = {"name": [f"a{j}" for j in range(len(cells))], "away": list(cells)}
    options = {"first_day": "2027-01-01", "columns": {"reward": 1, "delay": 1}} | options
    return [t for t in planning.read(table, **options).quotas[0].rounds if t < 60]


def is_away(name, day):
    """`ROTA`, by hand."""
    days = {"north": (4, 5, 6, 7, 13), "east": (20, 21, 22)}.get(name, ())
    return day.weekday() > 4 if name == "south" else day.year == 2027 and day.month == 1 and day.day in days


@pytest.mark.parametrize(
    "cell",
    [
        *("2027-01-14", "2027/1/14", "2027.01.14", "2027-01-14 00:00:00", "2027-01-14T09:30:00+01:00"),
        *(
            "14/01/2027",
            "1/14/27",
            "14.1.2027",
            "14. 1. 2027",
            "14-01-2027",
            "14.1.",
            "14/1",
            "1/14/2027 9:00 AM",
        ),
        *("14 Jan 2027", "14-Jan-27", "14-Jan", "14th of January", "Jan 14, 2027", "JAN. 14TH", "14JAN2027"),
        *("Thu 14 Jan", "Thursday, January 14, 2027", "2027年1月14日", "14\u00a0Jan\u202f2027"),
        *(
            date(2027, 1, 14),
            datetime(2027, 1, 14, 8),
            pd.Timestamp("2027-01-14", tz="UTC"),
            [date(2027, 1, 14)],
        ),
    ],
    ids=ascii,
)
def test_spellings_of_one_day(cell):
    assert away(cell) == [14]


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        *(
            (f"2027-01-14{to}2027-01-16", [14, 15, 16])
            for to in (" to ", " - ", "–", "..", "/", " until ", "-")
        ),
        *(
            (cell, [14, 15, 16])
            for cell in ("14-16 Jan 2027", "Jan 14-16, 2027", "14 Jan-16 Jan", "14/1-16/1")
        ),
        ("from Thu 14 Jan to Sat, 16 Jan 2027", [14, 15, 16]),
        ("30 Dec - 2 Jan", [1, 2]),
        ("30 Dec to 2 Jan 2027", [1, 2]),
        ("30 Jan - 2 Feb", [30, 31, 32, 33]),
        ("February 2027", list(range(32, 60))),
        ("4 Jan, 2027-01-06; 8 Jan and 9 Jan\n11 Jan", [4, 6, 8, 9, 11]),
        ("Jan 4, Jan 6", [4, 6]),
        ("2026-06-01 to 2026-06-09", []),
    ],
)
def test_ranges_and_lists(cell, days):
    assert away(cell) == days


@pytest.mark.parametrize(
    ("cell", "weekdays", "more"),
    [
        *(
            (cell, (5, 6), ())
            for cell in ("Sat, Sun", "weekends", "Sat-Sun", "Saturdays & Sundays", "sat/sun")
        ),
        ("Fri to Mon", (4, 5, 6, 0), ()),
        ("every Tuesday", (1,), ()),
        ("Sat, Sun, 10 Jan 2027", (5, 6), ()),
        ("Sat, 12 Jan 2027", (5,), (12,)),
        ("Fridays, 8 Jan 2027", (4,), ()),
        ("every Fri, 15 Jan", (4,), ()),
    ],
)
def test_weekdays(cell, weekdays, more):
    days = [t for t in range(1, 60) if (date(2026, 12, 31) + timedelta(t)).weekday() in weekdays or t in more]
    assert away(cell) == days


@pytest.mark.parametrize(
    "cell",
    [
        *("31/02/2027", "2027-01-09 to 2027-01-04", "4, 5 Jan", "Jan 4, 5", "Jan-27", "27-01-04", "4 Jan 27"),
        *(
            "Tue 4 Jan 2027",
            "from 4 Jan",
            "until 4 Jan",
            "4 Mai 2027",
            "1900-01-03",
            "0 Jan",
            "7-4 Jan",
            "1/2/3",
        ),
        *(
            "not Sat",
            "4 Jan to",
            "Sat to 9 Jan",
            "every other Monday",
            "from 2027-01-05",
            "from 10 October 2027",
            "2027-01-10+",
            "2027-01-10/",
            "4 Jan/7 Jan",
        ),
    ],
)
def test_what_is_not_fully_understood_is_refused(cell):
    with pytest.raises(InputError, match="row 2, column 'away'"):
        away("2027-01-05", cell)


def test_the_column_settles_the_order_of_day_and_month():
    assert away("02/01/2027", "13/01/2027") == [2] and away("02/01/2027", "01/13/2027") == [32]
    assert away("02/01/2027", day_first=True) == [2] and away("02/01/2027", day_first=False) == [32]
    assert away("Sat 02/01/2027") == [2] and away("02/02/2027") == [33]
    with pytest.raises(InputError, match=r"row 1, .*--day-first or --month-first"):
        away("02/01/2027", "2027-01-13")
    with pytest.raises(InputError, match=r"row 2, .*month first, while row 1"):
        away("13/01/2027", "01/13/2027")


def test_an_absence_may_take_two_columns(saved):
    head, dated = "name,reward,delay,leave start,leave end\n", {"first_day": MONDAY}
    assert planning.read(saved(head + "x,1,1,5 Jan,7 Jan\ny,1,1,,"), **dated).quotas[0].rounds == (2, 3, 4)
    for ends in ("Leave (from),Leave (to)", "Leave,Until", "away,away until", "away from,to"):
        assert planning.read(saved(f"name,reward,delay,{ends}\nx,1,1,5 Jan,7 Jan"), **dated).quotas[
            0
        ].rounds == (2, 3, 4)
    merged = [["name", "reward", "delay", "Leave", None], ["x", 1, 1, date(2027, 1, 5), date(2027, 1, 7)]]
    assert planning.read(saved(merged), **dated).quotas[0].rounds == (2, 3, 4)
    assert "away=Urlaub" in planning.read(saved("name,reward,delay,Urlaub\nx,1,1,5 Jan"), **dated).notes[0]
    text, roles = "name,reward,delay,von,bis\nx,1,1,2,3", {"away from": "von", "away to": "bis"}
    assert planning.read(saved(text), columns=roles).quotas[0].rounds == (2, 3)
    for text in (head + "x,1,1,5 Jan,", "name,reward,delay,away until\nx,1,1,5 Jan"):
        with pytest.raises(InputError, match="row 2"):
            planning.read(saved(text), **dated)


@pytest.mark.parametrize("days", [1, 2, 7, 10])
def test_a_round_is_closed_if_any_of_its_days_is(days):
    rng = random.Random(days)
    for _ in range(20):
        first, start = MONDAY + timedelta(rng.randrange(7)), MONDAY + timedelta(rng.randrange(-9, 40))
        listed = [start + timedelta(j) for j in range(rng.randint(1, 12))]
        quota = Quota([0], days=["Wed", f"{start}/{listed[-1]}"], at_most=0)
        problem = planning.Blocking([1], [1]).replace(first_day=first, round_days=days, quotas=[quota])
        rounds = [[first + timedelta(t * days + j) for j in range(days)] for t in range(30)]
        closed = [t for t, own in enumerate(rounds, 1) if any(d.weekday() == 2 or d in listed for d in own)]
        assert [t for t in problem.quotas[0].rounds if t <= 30] == closed


def test_the_last_play_is_before_the_first_day(saved):
    path = saved("name,reward,delay,last played\nx,1,9,2027-01-03\ny,1,9,20 Dec; 27 Dec")
    assert planning.read(path, first_day=MONDAY).history == {"x": [0], "y": [-7, -14]}
    assert planning.read(path, first_day=MONDAY, round_days=7).history == {"x": [0], "y": [-1, -2]}
    with pytest.raises(InputError, match=r"row 2, .*not a day before the first"):
        planning.read(path, first_day="2027-01-03")


def test_a_rota_is_the_same_however_it_is_saved(saved):
    rows = [
        ["name", "reward", "delay", "away", "last played"],
        ["Zoë", 3, 2, date(2027, 1, 14), date(2026, 12, 31)],
        ["south", 2, 2, date(2027, 1, 5), date(2027, 1, 3)],
        ["east", 1, 2, "-", "never"],
    ]
    wanted = planning.read(saved(rows), first_day=MONDAY)
    assert wanted.history == {"Zoë": [-3], "south": [0]} and [q.rounds for q in wanted.quotas] == [
        (11,),
        (2,),
    ]
    for spelling in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%A, %B %d, %Y"):
        for delimiter, encoding in ((",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")):
            text = io.StringIO()
            cells = [[f"{own:{spelling}}" if isinstance(own, date) else own for own in row] for row in rows]
            csv.writer(text, delimiter=delimiter).writerows([["Rota for January"], [], *cells])
            found = planning.read(saved(text.getvalue().encode(encoding)), first_day=MONDAY)
            assert (found.names, found.history) == (wanted.names, wanted.history)
            assert [quota.days for quota in found.quotas] == [quota.days for quota in wanted.quotas]


@pytest.mark.pulp
def test_weekdays_hold_however_long_the_plan(tmp_path):
    table = {"name": ["x"], "reward": [1], "delay": [1], "away": ["Sun"]}
    problem, horizon = planning.read(table, first_day=MONDAY), 7 * 130
    result = planning.plan(problem, horizon, "greedy")
    assert result.value == pytest.approx(planning.upper_bound(problem, horizon, "lp").value) == 6 * 130
    assert planning.check(problem, result).ok and not any("cycle" in note for note in result.notes)
    late = [[]] * (horizon - 1) + [["x"]]
    assert planning.check(problem, late, horizon=horizon).round == horizon
    with pytest.raises(planning.InfeasibleError, match="on Sun"):
        planning.evaluate(problem, late)
    assert planning.OpenModel(problem, horizon).solve().value == 6 * 130
    planning.export_ilp(problem, tmp_path / "a.lp", horizon)
    plain = planning.Blocking([1], [1], quotas=[Quota([0], rounds=range(7, horizon + 1, 7), at_most=0)])
    planning.export_ilp(plain, tmp_path / "b.lp", horizon)
    # The two files differ only in the arm's name and the instance's fingerprint.
    models = [(tmp_path / name).read_text().partition("Maximize")[2] for name in ("a.lp", "b.lp")]
    assert len({re.sub("_of_[0-9a-f]+", "", model) for model in models}) == 1 and "x_1_7" in models[0]
    planning.write(problem, tmp_path / "a.json")
    assert planning.read(tmp_path / "a.json") == pickle.loads(pickle.dumps(problem)) == result.problem


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_one_table_of_leave_serves_every_period(cli, ending):
    Path("rota.csv").write_text(ROTA)
    plans, joined = [], []
    for week in range(4):
        start = ("--after", f"{week - 1}.{ending}") if week else ("--from", MONDAY, "-T", 5)
        plans.append(cli("plan", "rota.csv", *start, "-o", f"{week}.{ending}", "--json").json)
        cli("check", "rota.csv", f"{week}.{ending}", *start[: 2 * bool(week)], "--strict")
        joined += zip(plans[-1]["dates"], plans[-1]["schedule"], strict=True)
    assert [day for day, _ in joined] == [str(MONDAY + timedelta(t)) for t in range(20)]
    assert not any(is_away(name, date.fromisoformat(day)) for day, names in joined for name in names)
    Path("all.csv").write_text("date,name\n" + "".join(f"{day},{''.join(names)}\n" for day, names in joined))
    assert "over 20 rounds" in cli("check", "rota.csv", "all.csv").out
    assert "other dates" in cli("check", "rota.csv", f"0.{ending}", "--from", "2027-01-05", status=1).out
    problem = planning.read("rota.csv", first_day=MONDAY)
    result = planning.plan(problem, 5)
    for week in (1, 2, 3):
        assert problem.after(result).quotas == planning.read("rota.csv", after=result).quotas
        result = planning.plan(problem.after(result), 5)
        assert (result.schedule, str(result.dates[0])) == (plans[week]["schedule"], plans[week]["dates"][0])


def test_a_later_plan_may_leave_a_gap_or_overlap(cli):
    Path("a.csv").write_text("name,reward,delay,last played\nx,2,4,\ny,1,9,\n")
    Path("first.json").write_text(json.dumps({"schedule": [["x"], [], ["y"]], "from": str(MONDAY)}))

    def history(*options):
        return cli("plan", "a.csv", "--after", "first.json", "-T", 1, "--json", *options).json["history"]

    assert history() == {"x": [-2], "y": [0]}
    assert history("--from", "2027-01-09") == {"x": [-4], "y": [-2]}
    assert history("--from", "2027-01-06") == {"x": [-1]}
    assert "drop --from" in cli("plan", "a.csv", "--after", "first.json", "--from", MONDAY, status=2).err
    assert "do not mix" in cli("plan", "a.csv", "--after", "first.json", "--round-days", 7, status=2).err
    Path("a.csv").write_text("name,reward,delay,last played\nx,2,4,2027-01-06\ny,1,9,2\nz,1,9,2\n")
    assert history() == {"x": [0], "y": [0], "z": [-1]}


def test_a_kept_plan_is_matched_by_date(cli):
    Path("a.csv").write_text("name,reward,delay\nx,1,1\ny,1,1\n")
    kept = [["x"], ["x"], ["y"], ["x"], ["y"]]
    Path("kept.json").write_text(json.dumps({"schedule": kept, "from": str(MONDAY), "horizon": 5}))
    assert cli("plan", "a.csv", "--keep", "kept.json", "--json").json["dates"][0] == str(MONDAY)
    later = cli("plan", "a.csv", "--keep", "kept.json", "--from", "2027-01-06", "-T", 3, "--json")
    assert later.json["schedule"] == kept[2:]


def test_a_saved_plan_survives_a_spreadsheets_dates_but_not_a_wrong_one(cli):
    Path("rota.csv").write_text(ROTA)
    cli("plan", "rota.csv", "--from", MONDAY, "-T", 5, "-o", "plan.csv")
    text = Path("plan.csv").read_text()
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        changed = text
        for day in (MONDAY + timedelta(t) for t in range(5)):
            changed = changed.replace(str(day), f"{day:{spelling}}")
        Path("again.csv").write_text(changed)
        assert "--from 2027-01-04" in cli("check", "rota.csv", "again.csv").out
    Path("again.csv").write_text(text.replace("2027-01-06", "2027-01-16"))
    assert "row 4: the date is not that of its round" in cli("check", "rota.csv", "again.csv", status=2).err
    result = cli("plan", "rota.csv", "--from", MONDAY, "-T", 5, "--json").json
    result["dates"][2] = "2027-01-16"
    assert "dates are not" in planning.check(planning.read("rota.csv", first_day=MONDAY), result).violation


def test_a_users_schedule_is_held_to_its_dates(cli):
    Path("rota.csv").write_text(ROTA)
    Path("mine.csv").write_text("date,day,name\n2027-01-08,Fri,west\n2027-01-09,Sat,south\n")
    assert "on Sat and Sun" in cli("check", "rota.csv", "mine.csv", "--from", MONDAY, status=1).out
    Path("mine.csv").write_text("round,date,name\n1,2027-01-04,west\n2,2027-01-09,south\n")
    assert "row 3: the date" in cli("check", "rota.csv", "mine.csv", "--from", MONDAY, status=2).err
    Path("plain.csv").write_text("name,reward,delay\nwest,1,2\nsouth,1,2\n")
    assert "passed over" in cli("check", "plain.csv", "mine.csv").err
    Path("mine.csv").write_text("round,date,name\n1,2027-01-04,west\n2,2027-01-05,south\n")
    assert "in the long run" in cli("check", "plain.csv", "mine.csv").out


def test_a_frame_carries_the_whole_history_on():
    table = {"name": ["x"], "reward": [1], "delay": [6]}
    result = planning.plan(planning.read(table, first_day=MONDAY), 2, "greedy")
    for _ in range(3):
        following = planning.read(table, after=result.to_frame())
        assert following == planning.read(table, after=result)
        result = planning.plan(following, 2, "greedy")


def test_factors_follow_the_weekdays_and_the_dates(saved):
    arms = {"name": ["Dvořák"], "reward": [1], "delay": [1]}
    week = dict(
        zip(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], [[j] for j in range(1, 8)], strict=True)
    )
    named = {"name": ["Dvor\u030ca\u0301k"]}
    found = planning.read(arms, factors=named | week, first_day="2027-01-09").factors
    assert found == {"Dvořák": [6, 7, 1, 2, 3, 4, 5]}
    problem = planning.read(arms, factors=named | week, first_day="2027-01-06")
    assert problem.after(planning.plan(problem, 3)).factors == found
    days = {f"{day}/01/2027": [day] for day in (4, 5, 6)}
    assert planning.read(arms, factors=named | days, first_day="2027-01-05").factors == {"Dvořák": [5, 6]}
    with pytest.raises(InputError, match="not those of the rounds"):
        planning.read(arms, factors=named | days, first_day="2027-01-02")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--from", "04/01/2027"), "year-month-day"),
        (("--round-days", 7), "give --from"),
        (("--from", MONDAY, "--round-days", 0), "at least 1"),
        (("--from", "9999-12-30"), "outside the years"),
        (("-o", "plan.ics"), "a calendar needs dates"),
    ],
)
def test_bad_dates_are_refused_before_any_work(cli, options, words):
    Path("a.csv").write_text("name,reward,delay\nx,1,1\n")
    answer = cli("plan", "a.csv", "-T", 5, *options, status=2)
    assert words in answer.err and not answer.out
