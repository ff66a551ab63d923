"""1/3 is read wherever an amount is, and stays 1/3."""

import copy
import datetime
import json
import pickle
from fractions import Fraction

import openpyxl
import pytest

import planning
from planning import Blocking, InputError, Recharging, Welfare
from planning.files.instances import from_dict, to_dict

BUILDERS = [
    lambda x: Blocking([0.1, x], [1, 2]),
    lambda x: Recharging([[0.1, 0.2, 1], [0, x]]),
    lambda x: Blocking([1], [{1: x, 2: x, 3: x}]),
    lambda x: Blocking([1, 2], [1, 2], planning.Knapsack([x, 0.1], 1)),
    lambda x: Blocking([1, 2], [1, 2], planning.Knapsack([1, 0.1], x)),
    lambda x: Blocking([1, 2], [1, 2], planning.Linear([[x, 1], [1, 3]])),
    lambda x: Welfare(planning.Coverage([["u"], ["v"]], {"u": x}), [1, 2]),
    lambda x: Welfare(planning.FacilityLocation([[0, 1], [x, 0.5]]), [1, 2]),
    lambda x: Welfare(planning.BudgetAdditive([x, 1], 1), [1, 2]),
    lambda x: Welfare(planning.BudgetAdditive([1, 1], x), [1, 2]),
]


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("build", BUILDERS)
def test_a_third_is_remembered(build, tmp_path):
    problem = build("1/3")
    assert problem == build(Fraction(1, 3)) == build("2/6") and problem != build(1 / 3)
    assert problem == pickle.loads(pickle.dumps(problem)) == copy.deepcopy(problem).replace(about={})
    planning.write(problem, path := tmp_path / "problem.json")
    assert '"1/3"' in path.read_text() and planning.read(path) == problem
    assert planning.plan(problem, 3, "greedy").value == pytest.approx(
        planning.plan(build(1 / 3), 3, "greedy").value,
        abs=3 * isinstance(problem.constraint, planning.Linear),
    )
    for bad in ("1/0", "1/x", "0.5"):
        with pytest.raises(InputError, match=bad):
            from_dict(json.loads(path.read_text().replace("1/3", bad)))


def test_a_decimal_stays_a_number():
    problem = Blocking(["1/10", Fraction(1, 4), 2**53 + 1], [1, 1, 1])
    assert [arm["reward"] for arm in to_dict(problem)["arms"]] == [0.1, 0.25, f"{2**53 + 1}/1"]
    assert Blocking(["1/10"], [1]) == Blocking([0.1], [1])


def test_thirds_fill_a_knapsack_exactly():
    assert planning.plan(Blocking([1] * 3, [1] * 3, planning.Knapsack(["1/3"] * 3, 1)), 1).value == 3
    tight = planning.Knapsack(["1/3"] * 3, 0.9999999999999999)
    assert planning.plan(Blocking([1] * 3, [1] * 3, tight), 1).value == 2


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize("build", BUILDERS[:2])
def test_tables_keep_fractions(build, ending, tmp_path):
    planning.write(build("-1/3"), path := tmp_path / f"arms{ending}")
    assert planning.read(path) == build("-1/3")


def test_frames_and_wide_tables():
    found = planning.read({"name": ["a0", "a1"], "1": [Fraction(1, 3), " 1 / 7 "], "2": ["0,5", "2/3"]})
    assert found == Recharging([["1/3", 0.5], ["1/7", "2/3"]])


@pytest.mark.parametrize(
    ("cell", "fault"),
    [("1/0", "divides by 0"), ("1 1/2", "not a number"), ("01/03", "not a number"), ("1/3%", "not a number")]
    + [(date, "a date") for date in ("1/3/2027", "3-Jan", "Jan-03", "01. Mär", datetime.date(2027, 1, 3))],
)
def test_cells_that_are_no_fractions(cell, fault, tmp_path):
    book = openpyxl.Workbook()
    for row in ("name", "reward", "delay"), ("a", cell, 2):
        book.active.append(row)
    book.save(path := tmp_path / "arms.xlsx")
    with pytest.raises(InputError, match=f"row 2: the reward of 'a' .*{fault}"):
        planning.read(path)


def test_a_delay_is_no_fraction():
    with pytest.raises(InputError, match="delay of 'a'"):
        planning.read({"name": ["a"], "reward": [1], "delay": ["6/2"]})
