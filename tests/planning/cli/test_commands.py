import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

import planning


@pytest.fixture
def saved(cli):
    """A table of arms, and its plan as a dict."""
    Path("arms.csv").write_text("name,reward,delay\na,1,2\nb,1,3\nc,1,5\n")
    return cli("plan", "arms.csv", "--json").json


def test_the_result_has_the_interfaces_keys(saved):
    assert saved.keys() >= {"format", "method", "status", "horizon", "value", "bound", "gap", "schedule"}
    assert (saved["format"], saved["status"], saved["value"], saved["gap"]) == (1, "optimal", 7 / 8, 0)


def test_a_large_plan_fits_one_screen(cli):
    planning.write(planning.random_problem("ragged", arms=300, k=20), "arms.json")
    lines = cli("plan", "arms.json", "--method", "priced").out.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 120


def test_bound_and_compare(cli, saved):
    assert cli("bound", "arms.csv", "--method", "lp", "--json").json["bound"] == 1
    assert "0.875 per round" in cli("bound", "arms.csv", "-o", "bound.json").out
    assert cli("check", "arms.csv", "bound.json", "--json").json["bound_confirmed"]
    rows = {
        row["method"]: row for row in cli("compare", "arms.csv", "--horizon", 9, "--json").json["methods"]
    }
    assert rows["ilp"]["value"] == rows["exact"]["value"] >= rows["greedy"]["value"]
    assert (rows["whittle"]["guarantee"], rows["greedy"]["guarantee"]["ratio"]) == (None, 1 - 1 / math.e)
    assert "in expectation" in cli("compare", "arms.csv").out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"schedule": [["a"], ["b"], ["a"]]},
            "round 1 plays 'a' while it is blocked: it was played in round 3 of the previous",
        ),
        ({"schedule": [["a"], ["a", "b"]], "horizon": 2}, "round 2 plays 'a' while"),
        ({"schedule": [["a", "b"]], "horizon": 1}, "round 1 plays 'a', 'b', which breaks"),
        ({"schedule": [["z"]]}, "'z', which is not an arm"),
        ({"horizon": 3}, "8 rounds for a horizon of 3"),
        ({"value": 0.9}, "earns 0.875"),
        ({"bound": 0.8}, "below the value"),
        ({"bound": 1}, "status is optimal"),
        ({"bound_method": "lp"}, "prices prove a bound of 1, not 0.875"),
        ({"certificate": {"type": "slot_price", "price": 0.5, "bound": 1}}, "prices prove a bound of 1.01"),
        ({"certificate": {"type": "slot_price", "price": -1}}, "does not fit"),
        ({"schedule": [["a"], []], "value": 0.5, "bound": 0.5}, "bound 0.5 is false"),
    ],
)
def test_check_names_the_first_violation(cli, saved, change, words):
    Path("result.json").write_text(json.dumps(saved | change))
    assert words in cli("check", "arms.csv", "result.json", status=1).out


def test_check_reads_schedules_that_a_user_wrote(cli, saved):
    Path("mine.json").write_text('["a", "b", "a"]')
    Path("mine.csv").write_text("Round;Arm\n1;a\n3;b\n")
    assert "give the horizon (--horizon)" in cli("check", "arms.csv", "mine.json", status=1).out
    assert cli("check", "arms.csv", "mine.json", "--horizon", 3, "--json").json["value"] == 3
    assert cli("check", "arms.csv", "mine.csv", "--horizon", 5, "--json").json["value"] == 2


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize("ending", ["json", "csv"])
def test_a_result_remembers_what_its_table_cannot_hold(cli, ending):
    Path("arms.csv").write_text(cli("example", "promotions").out)
    cli("plan", "arms.csv", "-k", 2, "--start", "just_played", "--horizon", 6, "-o", f"result.{ending}")
    assert "passed" in cli("check", "arms.csv", f"result.{ending}").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("plan", "missing.csv"), "missing.csv: cannot be read"),
        (("plan", "arms.csv", "-k", 0), "at least 1"),
        (("plan", "arms.csv", "--horizon", "x"), "banditplan plan --help"),
        (("plan", "arms.csv", "--time-limit", "nan"), "positive"),
        (("plan", "arms.csv", "--method", "ilp"), "--horizon"),
        (("plan", "arms.csv", "--method", "nowhere:f"), "cannot be loaded"),
        (("plan", "arms.csv", "-o", "arms.csv"), "also the input"),
        (("plan", "arms.csv", "-o", "no/out.json"), "folder that exists"),
        (("plan", "arms.csv", "--columns", "name"), "role=header"),
        (("bound", "arms.csv", "--method", "cp"), "needs a welfare problem"),
        (("plam",), "No such command"),
    ],
)
def test_bad_usage_gets_one_line(cli, saved, arguments, words):
    found = cli(*arguments, status=2)
    assert (found.out, found.err.count("\n")) == ("", 1)
    assert words in found.err


@pytest.mark.slow
def test_the_help_imports_nothing_heavy_and_standard_input_works():
    script = "import sys; from planning.cli.app import run; run(sys.argv[1:])"
    script += "; print(*sys.modules, file=sys.stderr)"

    def call(*arguments, **options):
        return subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True, **options
        )

    assert "hunt" in (helped := call("--help")).stdout
    assert not {"numpy", "numba", "scipy", "pydantic"} & set(helped.stderr.split())
    assert (
        json.loads(call("bound", "-", "-m", "lp", "--json", input="name,reward,delay\na,1,2").stdout)["bound"]
        == 0.5
    )


def test_fractions(cli):
    Path("arms.csv").write_text("name,reward,delay\na,1/3,2\nb,1/3,3\nc,1/3,6\n")
    assert "exact bound  7/24" in cli("plan", "arms.csv", "--fractions", "-o", "plan.json").out
    checked = cli("check", "arms.csv", "plan.json", "--fractions", "--strict", "--json").json
    for data in (json.loads(Path("plan.json").read_text()), checked):
        assert data["value_fraction"] == data["bound_fraction"] == "7/24"
    assert cli("bound", "arms.csv", "-m", "lp", "--fractions", "--json").json["bound_fraction"] == "1/3"
    assert "value_fraction" not in cli("plan", "arms.csv", "--json").json
