"""The horizon and the optimum that an instance records are used or named, and never taken as proved."""

import json
from pathlib import Path

import pytest

import planning

#: Over three rounds, the best schedule is tea, cake, tea.
TEA = planning.Blocking({"tea": 3, "cake": 2}, [2, 1], about={"horizon": 3, "optimum": 8})
BEST = [["tea"], ["cake"], ["tea"]]
SHOWN = "8 (recorded in the instance, not proved here)"


@pytest.fixture(autouse=True)
def instance(cli):
    planning.write(TEA, "tea.json")


def test_check_plays_a_schedule_of_the_recorded_length_once(cli):
    Path("own.json").write_text(json.dumps(BEST))  # As a cycle, this would play tea twice in a row.
    found = cli("check", "tea.json", "own.json", "--json").json
    assert (found["value"], found["horizon"], found["recorded_optimum"]) == (8, 3, 8)
    assert found["proof"] == "none" and "taken from the instance" in found["notes"][0]
    assert SHOWN in cli("check", "tea.json", "own.json").out
    assert planning.check(TEA, BEST).recorded_optimum == 8


@pytest.mark.parametrize("result", [BEST[:2], {"horizon": None, "schedule": [["tea"], ["cake"], ["cake"]]}])
def test_a_cycle_stays_a_cycle_and_the_recorded_horizon_is_named(result):
    found = planning.check(TEA, result)
    assert found.ok and found.value < 3 and (found.horizon, found.recorded_optimum) == (None, None)
    assert "--horizon 3" in found.notes[0]


def test_an_export_uses_the_recorded_horizon(cli):
    assert "taken from the instance" in cli("plan", "tea.json", "--export", "a.lp").err
    planning.export_ilp(TEA, "b.lp")
    planning.export_ilp(TEA.replace(about={}), "c.lp", 3)
    assert Path("a.lp").read_text() == Path("b.lp").read_text() == Path("c.lp").read_text()
    assert "--horizon 3" in cli("plan", "tea.json", "--export", "a.lp", "--period", 2).err


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("command", ["plan -m greedy", "bound -m lp", "compare"])
def test_a_command_names_the_horizon_or_shows_the_optimum(cli, command):
    words = [*command.split(), "tea.json"]
    long_run = cli(*words)
    assert long_run.err.count("--horizon 3") == 1 and "recorded" not in long_run.out
    at_horizon = cli(*words, "-T", 3)
    assert SHOWN in at_horizon.out and "records" not in at_horizon.err
    assert cli(*words, "-T", 3, "--json").json["recorded_optimum"] == 8
    assert "recorded" not in cli(*words, "-T", 3, "-k", 2).out


@pytest.mark.slow
def test_simulate_names_the_horizon(cli):
    assert "--horizon 3" in cli("simulate", "tea.json", "-T", 20, "--runs", 1, "--jobs", 1).err


def test_a_false_record_changes_no_number(cli):
    planning.write(TEA.replace(about={"horizon": 3, "optimum": 5}), "false.json")
    found = cli("plan", "false.json", "-T", 3, "-m", "greedy", "--json", "-o", "plan.json").json
    assert (found["value"], found["recorded_optimum"]) == (8, 5) and found["bound"] >= 8
    assert json.loads(Path("plan.json").read_text()) == found
    cli("check", "false.json", "plan.json")


@pytest.mark.parametrize("horizon", ["3", True, 2.5, -3, 10**400, [3], float("nan")])
def test_a_note_that_is_no_horizon_is_passed_over(horizon):
    found = planning.check(TEA.replace(about={"horizon": horizon, "optimum": 8}), BEST[:2])
    assert found.ok and found.notes == () and found.recorded_optimum is None
