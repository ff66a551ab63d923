import math
import re
import shutil
import subprocess
from functools import partial
from pathlib import Path

import highspy
import pulp
import pytest

import planning
from banditplan_base.errors import InputError
from planning.exact.ilp import pulp_adapter
from planning.exact.ilp.user_model import UserModel
from planning.files.instances import to_dict
from planning.runtime.clock import Clock
from tests import brute

pytestmark = pytest.mark.pulp

HARD = planning.random_problem("blocking-long")
SMALL = planning.Blocking([0.5, 1, 1], [2, 4, 4], names=["a b", "e1 <= 3\n", "\\ End"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "horizon"), [("ilp", 400), ("exact", 400), ("exact", None), ("auto", None)]
)
def test_a_time_out_is_an_ordinary_result(method, horizon):
    result = planning.plan(HARD, horizon, method, time_limit=1)
    assert result.status == "time_limit"
    assert planning.evaluate(HARD, result.schedule, cyclic=not horizon) == result.value < result.bound
    assert result.bound >= planning.plan(HARD, horizon, "priced").value


def test_a_process_of_its_own_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr("planning.exact.ilp.pulp_adapter._IN_PLACE_NONZEROS", 0)
    result = planning.plan(SMALL, 9, "ilp")
    assert (result.status, result.value) == ("optimal", brute.optimum(to_dict(SMALL), 9))


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("solver", pulp.listSolvers(onlyAvailable=True))
@pytest.mark.parametrize(
    "problem",
    [
        planning.Blocking([1, 1, 1], [2, 3, 5]),
        planning.Welfare(planning.BudgetAdditive([5, 4, 2], 7), [2, 3, 2]),
    ],
)
def test_every_installed_solver_is_right_or_refused(solver, problem):
    for solve in (partial(planning.plan, problem, 7, "ilp"), planning.OpenModel(problem, 7).solve):
        try:
            result = solve(solver=solver)
        except InputError as error:
            assert re.match(f"the solver {solver} (cannot hold|failed)", str(error))
            assert solver not in ("HiGHS", "PULP_CBC_CMD", "COIN_CMD")
        else:
            assert (result.status, result.value) == ("optimal", brute.optimum(to_dict(problem), 7))


def test_a_missing_solver_is_named_and_cbc_is_found_under_any_of_its_names(monkeypatch):
    with pytest.raises(InputError, match=r"not installed.*HiGHS"):
        planning.plan(SMALL, 20, "ilp", solver="nothing")
    if installed := {"COIN_CMD", "PULP_CBC_CMD"} & set(pulp.listSolvers(onlyAvailable=True)):
        assert set(map(pulp_adapter.check_solver, ("cbc", "COIN_CMD", "pulp_cbc_cmd"))) <= installed
    monkeypatch.setattr(pulp, "listSolvers", lambda onlyAvailable=False: ["HiGHS"])
    with pytest.raises(InputError, match=r"pip install .pulp\[cbc\]"):
        pulp_adapter.check_solver("cbc")


def one_variable(integer, coefficient, limit):
    model = pulp.LpProblem("one", pulp.LpMaximize)
    x = model.add_variable("x", 0, 20, "Integer" if integer else "Continuous")
    model.setObjective(1 * x)
    model.addConstraint(coefficient * x <= limit)
    return model, [x]


@pytest.mark.parametrize(
    ("flaw", "unfit", "message"),
    [
        (lambda a, b: b / a, (True, 4, 30), "integer variables"),
        (lambda a, b: b // a, (False, 4, 30), "continuous variables"),
        (lambda a, b: int(b) // max(1, int(a)), (True, 0.5, 4), "fractional coefficients"),
        (lambda a, b: math.floor(b / round(a, 6)), (True, 1 / 7, 1), "many digits"),
        (lambda a, b: b // a + (b > 20), (True, 4, 30), "breaks the model"),
    ],
)
def test_a_solver_is_refused_on_just_the_models_that_it_gets_wrong(monkeypatch, flaw, unfit, message):
    def flawed(model, name, clock):
        (row,), (x,) = model.constraints(), model.variables()
        x.varValue = flaw(dict(row.items()).popitem()[1], -row.constant)
        return True, pulp.value(model.objective), True

    monkeypatch.setattr(pulp_adapter, "_run_other_solver", flawed)
    name = f"flawed in {message}"
    with pytest.raises(InputError, match=message):
        UserModel(*one_variable(*unfit)).solve(name, Clock())
    fit = (False, 4, 10) if message == "integer variables" else (True, 5, 10)
    assert UserModel(*one_variable(*fit)).solve(name, Clock()).bound == pytest.approx(10 / fit[1])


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
