import re
import shutil
import subprocess
from pathlib import Path

import highspy
import pulp
import pytest

import planning
from planning.files.instances import to_dict
from relaxations.arrays import InputError
from tests import brute

HARD = planning.random_problem("blocking-long")
SMALL = planning.Blocking([0.5, 1, 1], [2, 4, 4], names=["a b", "e1 <= 3\n", "\\ End"])


@pytest.mark.parametrize(
    ("method", "horizon"), [("ilp", 400), ("exact", 400), ("exact", None), ("auto", None)]
)
def test_a_time_out_is_an_ordinary_result(method, horizon):
    result = planning.plan(HARD, horizon, method, time_limit=1)
    assert result.status == "time_limit"
    assert planning.evaluate(HARD, result.schedule, cyclic=not horizon) == result.value < result.bound
    assert result.bound >= planning.plan(HARD, horizon, "priced").value


def test_a_process_of_its_own_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr("planning.methods.ilp._IN_PLACE_NONZEROS", 0)
    result = planning.plan(SMALL, 9, "ilp")
    assert (result.status, result.value) == ("optimal", brute.optimum(to_dict(SMALL), 9))


def test_every_installed_solver_agrees():
    problem = planning.Blocking([1, 1, 1], [2, 3, 5])
    for solver in pulp.listSolvers(onlyAvailable=True):
        if solver in ("HiGHS", "PULP_CBC_CMD", "COIN_CMD"):
            result = planning.plan(problem, 20, "ilp", solver=solver)
            assert (result.status, result.value) == ("optimal", brute.optimum(to_dict(problem), 20))
    with pytest.raises(InputError, match=r"not installed.*HiGHS"):
        planning.plan(problem, 20, "ilp", solver="nothing")


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("problem", [SMALL, planning.example("promotions"), planning.example("adverts")])
def test_an_exported_model_solves_to_the_optimum(cli, problem, ending):
    planning.write(problem, "problem.json")
    cli("plan", "problem.json", "--horizon", 5, "--export", f"model.{ending}")
    highs = highspy.Highs()
    highs.readModel(f"model.{ending}")
    highs.run()
    optimum = planning.plan(problem, 5, "exact").value
    assert highs.getObjectiveValue() == pytest.approx(optimum if ending == "lp" else -optimum)
    assert "OBJSENSE" not in Path(f"model.{ending}").read_text()


@pytest.mark.parametrize(("ending", "flag", "sign"), [("lp", "--lp", 1), ("mps", "--freemps", -1)])
@pytest.mark.parametrize("program", ["glpsol", "cbc"])
def test_glpk_and_cbc_read_an_export(tmp_path, program, ending, flag, sign):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    model, answer = tmp_path / f"model.{ending}", tmp_path / "answer.txt"
    arguments = [flag, model, "-o", answer] if program == "glpsol" else [model, "solve", "solution", answer]
    for problem, horizon in ((planning.example("promotions"), 5), (planning.Blocking([1], [1]), 1)):
        planning.export_ilp(problem, model, horizon)
        subprocess.run([program, *arguments], check=True, capture_output=True)
        value = re.search(r"(?:OBJ =|objective value) (\S+)", answer.read_text())[1]
        assert float(value) == pytest.approx(sign * planning.plan(problem, horizon, "exact").value)


def test_a_cyclic_bound_is_labelled_as_holding_for_its_period_only():
    result = planning.plan(SMALL, method="ilp", period=3)
    assert (result.status, result.bound) == ("feasible", 0.75)
    assert "for the given period only" in str(result)
