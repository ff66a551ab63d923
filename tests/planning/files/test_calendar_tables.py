"""Histories and quotas in tables, results and commands."""

import json
from pathlib import Path

import openpyxl
import pytest

import planning
from planning.files.results.reader import read_claims

HEADER = "name,reward,delay,"


def table(tmp_path, text, **options):
    (tmp_path / "arms.csv").write_text(text, encoding="utf-8")
    return planning.read(tmp_path / "arms.csv", **options)


def stated(problem):
    return [
        {k: v for k, v in quota.to_file(problem.names).items() if k != "name"} for quota in problem.quotas
    ]


def test_each_column_becomes_its_quota(tmp_path):
    text = (
        HEADER
        + 'Last Played,Min plays,Max plays,Longest gap (days),Away\nx,1,2,3,1,4,8,"3, 8 – 10"\ny,1,2,,,0,,\n'
    )
    problem = table(tmp_path, text)
    assert problem.history == {"x": [-2]} and stated(problem) == [
        {"arms": ["x"], "at_least": 1, "at_most": 4},
        {"arms": ["x"], "window": 8, "at_least": 1},
        {"arms": ["x"], "rounds": [3, 8, 9, 10], "at_most": 0},
        {"arms": ["y"], "at_most": 0},
    ]


def test_groups_ignore_case_and_spacing_and_an_arm_may_have_several_rows(tmp_path):
    text = "name,delay,payoff,Artist,Mood,last played\n"
    text += "x,1,1,Owls,sad,\nx,2,2,Owls,sad,4\ny,1,1, owls ,,\nz,1,1,,sad,\n"
    problem = table(tmp_path, text, separate={"artist": 5, "Mood": 2}, start="just_played")
    assert problem.history == {"x": [-3]} and problem.quotas[0].name == "Artist 'Owls'"
    assert [(own["arms"], own["window"]) for own in stated(problem)] == [(["x", "y"], 5), (["x", "z"], 2)]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("min plays,max plays\nx,1,2,3,2", {}, "row 2: the minimum plays of 'x', 3, are above its maximum"),
        (
            "Urlaub\nx,1,2,ja",
            {"columns": {"away": "Urlaub"}},
            "row 2, column 'Urlaub' holds 'ja', which does not fit",
        ),
        ("artist\nx,1,2,a", {"separate": {"artst": 3}}, "did you mean 'artist'"),
        ("artist\nx,1,2,a", {"separate": {"artist": 0}}, "at least 1"),
        ("away\nx,1,2,1-9000000\ny,1,2,1-9000000", {}, "end them at the horizon"),
    ],
)
def test_bad_calendars_in_tables_are_named(tmp_path, text, options, words):
    with pytest.raises(planning.InputError, match=words):
        table(tmp_path, HEADER + text, **options)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_weeks_chain_through_any_kind_of_file(cli, ending):
    Path("radio.csv").write_text(cli("example", "radio").out)
    same, joined = ("--separate", "artist=4"), []
    for week in (1, 2, 3):
        after = ("--after", f"{week - 1}.{ending}") if week > 1 else ("-T", 3)
        joined += cli(
            "plan", "radio.csv", *same, *after, "-m", "greedy", "-o", f"{week}.{ending}", "--json"
        ).json["schedule"]
        cli("check", "radio.csv", f"{week}.{ending}", *same, *after, "--strict")
    Path("joined.json").write_text(json.dumps(joined))
    cli("check", "radio.csv", "joined.json", *same, "-T", 9)
    assert "same --after" in cli("check", "radio.csv", f"3.{ending}", *same, status=1).out
    assert "same --separate" in cli("check", "radio.csv", f"3.{ending}", *after, status=1).out
    assert "give that again" in cli("bound", "radio.csv", *after, "-m", "lp").err
    assert (
        "same --after"
        in cli("check", "radio.csv", f"3.{ending}", *same, "--after", f"1.{ending}", status=1).out
    )
    assert cli("bound", "radio.csv", *same, *after, "-m", "lp", "--json").json["horizon"] == 3
    assert "lost" in cli("plan", "radio.csv", *after, "-o", f"2.{ending}", status=2).err


def test_a_new_arm_is_fine_and_a_missing_one_is_not(cli):
    Path("old.csv").write_text(HEADER + "last played\nx,2,3,\n")
    Path("new.csv").write_text(HEADER + "last played\nx,2,3,\ny,1,3,1\n")
    cli("plan", "old.csv", "-T", 1, "-o", "old.json")
    assert (
        cli("plan", "new.csv", "--after", "old.json", "-T", 2, "-o", "new.json", "--json").json["value"] == 0
    )
    Path("plain.csv").write_text("name,reward,delay\nx,2,3\ny,1,3\n")
    assert "taken from the result" in cli("check", "plain.csv", "new.json", "--strict").out
    assert (
        "new.json: the earlier result plays 'y'"
        in cli("plan", "old.csv", "--after", "new.json", status=2).err
    )


def test_an_impossible_rota_names_the_conflict_and_exits_with_1(cli):
    Path("rota.csv").write_text(HEADER + "longest gap,away\nx,1,2,4,3-6\ny,1,1,5,2\n")
    answer = cli("plan", "rota.csv", "-T", 9, "--json", "-o", "plan.json", status=1)
    assert [answer.json[key] for key in ("status", "schedule", "value", "gap")] == [
        "infeasible",
        None,
        None,
        None,
    ]
    assert (
        "longest gap in row 2" in answer.err and "away in row 2" in answer.err and "row 3" not in answer.err
    )
    cli("check", "rota.csv", "plan.json", "--strict")
    assert "not be written" in cli("plan", "rota.csv", "-T", 9, "-o", "plan.xlsx", status=1).err
    assert "infeasible" in cli("compare", "rota.csv", "-T", 9, status=1).out
    assert "no schedule to carry on" in cli("plan", "rota.csv", "--after", "plan.json", status=2).err


def test_a_workbook_keeps_names_as_text(tmp_path):
    names = ["007", "=1+1", "3-4", "TRUE", " padded ", "1e5", "'=quoted", "#N/A"]
    problem = planning.Blocking([1] * 8, [8] * 8, names=names)
    result = planning.plan(problem, 9, "greedy")
    planning.write(result, tmp_path / "plan.xlsx")
    cells = [row[1] for row in openpyxl.load_workbook(tmp_path / "plan.xlsx").active.iter_rows()]
    assert {cell.data_type for cell in cells} == {"s"} and [cell.value for cell in cells[1:5]] == names[:4]
    assert read_claims(tmp_path / "plan.xlsx")["schedule"] == result.schedule
    planning.write(problem, tmp_path / "arms.xlsx")
    assert planning.read(tmp_path / "arms.xlsx") == problem
    with pytest.raises(planning.InputError, match="save it as"):
        planning.write(planning.Blocking([1], [1], names=["long" * 9000]), tmp_path / "long.xlsx")
