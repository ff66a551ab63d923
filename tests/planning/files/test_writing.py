import csv
import io
import json
import re

import numpy as np
import pytest

import planning
from banditplan_base.errors import InputError
from planning.files.instances import from_dict
from planning.files.results.reader import read_claims
from planning.files.saving import atomic_write, to_csv
from tests import cases

NAMES = [
    "=1+1",
    "'=x",
    "-2",
    " padded ",
    "[red]x[/red]",
    "\x1b[2Jbell\a",
    "$\\bad{$",
    "<script>",
    'a,"b"\r\nc',
    "007",
    "_x",
]
AWKWARD = planning.Blocking(np.linspace(1, 2, len(NAMES)), [len(NAMES) + 1] * len(NAMES), names=NAMES)


@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", "random", "just_played", *cases.FUNCTIONS])
def test_every_problem_reads_back_unchanged(tmp_path, kind, tag):
    data = cases.instance(0, kind, tag) | {"about": {"free": [1, {"form": None}]}}
    planning.write(from_dict(data), tmp_path / "problem.json")
    assert planning.read(tmp_path / "problem.json") == from_dict(data)
    assert json.loads((tmp_path / "problem.json").read_text())["about"] == data["about"]


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("ending", ["csv", "json"])
@pytest.mark.parametrize("horizon", [None, 13])
def test_names_stay_text_and_read_back(cli, ending, horizon):
    planning.write(AWKWARD, f"arms.{ending}")
    assert planning.read(f"arms.{ending}") == AWKWARD
    shown = cli(
        "plan",
        f"arms.{ending}",
        *["--horizon", horizon] * bool(horizon),
        "-o",
        f"out.{ending}",
        "--plot",
        "t.png",
    ).out
    assert not re.search("[\x00-\x09\x0b-\x1f]", shown)
    assert "[red]x[/red]" in shown
    assert read_claims(f"out.{ending}")["schedule"] == planning.plan(AWKWARD, horizon).schedule
    cli("check", f"arms.{ending}", f"out.{ending}")


def test_no_cell_is_a_formula_and_no_name_is_html():
    result = planning.plan(AWKWARD)
    assert not any(
        cell.startswith(tuple("=+-@"))
        for row in csv.reader(io.StringIO(to_csv(result.to_rows()), ""))
        for cell in row
    )
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "result.json"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_table_refuses_what_it_would_lose(tmp_path):
    with pytest.raises(InputError, match=r"save it as \.json"):
        planning.write(AWKWARD.replace(k=2), tmp_path / "arms.csv")
