"""Other solvers' solution files are replayed, and the models that they solve name their arms."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import highspy
import pytest
from hypothesis import given

import planning
from banditplan_base.errors import InputError
from planning.files.results.reader import read_claims
from tests.fuzzing import damaged_text, quick

FILES = Path(__file__).with_name("solutions")
INSTANCE = FILES / "instance.json"
PROBLEM = planning.read(INSTANCE)
SOLVED = ["highs", "highs-pretty", "highs-sparse", "scip", "cbc", "cbc-all", "gurobi"]
UNSOLVED = sorted([*FILES.glob("*-stopped.sol"), *FILES.glob("*-infeasible.sol")])
#: Cake pays 7 in round 3 if it waits. Before it, tea earns 1 + 1, or 3 if it waits too.
OPTIMUM = 10
AWKWARD_NAMES = ["a\nEnd\r\nROWS", "ü ε 漢😀", "L" * 5000, "*\\ \\* Subject To $", "\0'MARKER'", "漢" * 300]


def text_of(name):
    return (FILES / f"{name}.sol").read_text()


def check_text(folder, text, problem=PROBLEM, **options):
    (folder / "answer.sol").write_text(text)
    return planning.check(problem, folder / "answer.sol", **options)


@pytest.mark.parametrize("name", SOLVED)
def test_each_solvers_file_is_recognised_and_replayed(tmp_path, name):
    (tmp_path / "answer.txt").write_bytes(text_of(name).replace("\n", "\r\n").encode("utf-16"))
    for path in (FILES / f"{name}.sol", tmp_path / "answer.txt"):
        found = planning.check(PROBLEM, path)
        assert (found.ok, found.value, found.horizon, found.notes) == (True, OPTIMUM, 3, ())
        assert found.proof == "none"  # The solver's "optimal" is not passed on.


@pytest.mark.parametrize("name", SOLVED)
def test_the_files_objective_is_not_trusted(tmp_path, name):
    text, count = re.subn(r"(?i)(objective( value)?\W+?)-?10\b", r"\g<1>99", text_of(name))
    found = check_text(tmp_path, text)
    assert count == 1 and found.value == OPTIMUM and "objective of 99" in found.notes[0]


@pytest.mark.parametrize("path", UNSOLVED, ids=lambda path: path.stem)
def test_a_file_without_a_solution_says_so(path):
    with pytest.raises(InputError, match="holds no solution"):
        planning.check(PROBLEM, path)


@pytest.mark.parametrize("name", SOLVED)
def test_a_file_for_another_model_is_refused(name):
    path = FILES / f"{name}.sol"
    for other in (PROBLEM.replace(k=2), planning.Recharging([[1, 3], [2, 2, 8]], names=PROBLEM.names)):
        with pytest.raises(InputError, match="another instance"):
            planning.check(other, path)
    with pytest.raises(InputError, match="horizon of 3 rounds, not for a horizon of 4"):
        planning.check(PROBLEM, path, horizon=4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_1_1 0.5", "line 1: x_1_1 is 0.5, which is fractional"),
        ("x_1_1 0.999", "fractional"),
        ("x_1_1 2", "neither 0 nor 1"),
        ("x_1_1 -1", "neither 0 nor 1"),
        ("x_1_1 1e999", "neither 0 nor 1"),
        ("x_1_1 nan", "not a variable and its value"),
        ("x_1_1 1\n\nx_1_2", "line 3"),
        ("x_1_1 1\ny 0", "'y' is not a variable"),
        ("x_0_1 1", "'x_0_1' is not a variable"),
        ("x_1_1 1\nx_1_1 0", "twice"),
        ("x_3_1 1", "another instance"),
        ("x_1_4 1", "another horizon"),
        ("x_1_1 1\nx_1_2 0\nx_2_1 0\nx_2_2 1", "another horizon"),
        ("# Objective value = 10", "lists no variable"),
        (text_of("highs").partition("x_2_1")[0], "columns, but"),
        (text_of("highs-pretty").partition("x_2_1")[0], "ends before"),
        (text_of("scip") * 2, "keep one solution"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        check_text(tmp_path, text, horizon=3)


def test_a_file_without_a_label_needs_a_horizon_and_may_be_infeasible(tmp_path):
    text = "x_1_2 0.9999999\nx_2_3 1\nx_2_1 -1e-9"
    with pytest.raises(InputError, match="--horizon"):
        check_text(tmp_path, text)
    assert check_text(tmp_path, text, PROBLEM.replace(about={"horizon": 3})).value == OPTIMUM
    assert check_text(tmp_path, "x_1_2 1\nx_2_2 1", horizon=3).round == 2


def test_only_check_takes_a_solution(cli):
    assert cli("check", INSTANCE, FILES / "scip.sol", "--json").json["value"] == OPTIMUM
    for flag in ("--after", "--keep"):
        assert "solver's solution" in cli("plan", INSTANCE, flag, FILES / "scip.sol", status=2).err


def test_a_table_whose_arms_look_like_variables_stays_a_table(tmp_path):
    (tmp_path / "plan.tsv").write_text("name\tround\nx_1_1\t2\nv1\t1\n")
    assert read_claims(tmp_path / "plan.tsv", solutions=True)["schedule"] == [["v1"], ["x_1_1"]]


@pytest.mark.pulp
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize(("length", "value"), [({"horizon": 3}, 15), ({"period": 3}, 5)])
def test_an_export_names_its_arms_and_stays_readable(tmp_path, ending, length, value):
    problem = planning.Blocking([1, 2, 3, 4, 5, 6], 3, names=AWKWARD_NAMES)
    model = tmp_path / f"model.{ending}"
    planning.export_ilp(problem, model, **length)
    text = model.read_text(encoding="ascii")
    assert max(map(len, text.splitlines())) < 255
    legend = re.findall(r'(?m)^[*\\] arm (\d): (".*")(\.*)$', text)
    assert [int(number) for number, _, _ in legend] == [1, 2, 3, 4, 5, 6]
    for name, (_, quoted, dots) in zip(AWKWARD_NAMES, legend, strict=True):
        assert name.startswith(json.loads(quoted)) and (json.loads(quoted) == name) != bool(dots)
    highs = highspy.Highs()
    highs.readModel(str(model))
    highs.run()
    highs.writeSolution(str(tmp_path / "model.sol"), 0)
    found = planning.check(problem, tmp_path / "model.sol")
    assert (found.value, found.horizon, found.notes) == (value, length.get("horizon"), ())


@pytest.mark.slow
def test_a_fingerprint_does_not_depend_on_the_order_of_a_python_set():
    program = (
        "import planning; from planning.files.instances import fingerprint;"
        "cover = planning.Coverage({'a': set('wxyz'), 'b': set('qrx'), 'c': set('z')});"
        "print(fingerprint(planning.Welfare(cover, [1, 2, 3], planning.Subsets([set('abc')]))))"
    )
    printed = {
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(printed) == 1


@pytest.mark.slow
@quick
@given(damaged_text([text_of(name) for name in SOLVED]))
def test_a_damaged_file_gives_an_error_or_a_true_value(tmp_path, content):
    (tmp_path / "answer.sol").write_bytes(content)
    try:
        found = planning.check(PROBLEM, tmp_path / "answer.sol", horizon=3)
    except InputError:
        return
    assert not found.ok or found.value <= OPTIMUM
