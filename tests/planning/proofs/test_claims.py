"""No claim outruns its proof, and nothing is assumed in silence."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import planning
from planning.engine.exact import ilp as ilp_step
from planning.exact.ilp import cutting_planes
from planning.exact.ilp.scaling import Solution
from planning.methods import ilp, open_model
from planning.proofs.evidence import Evidence
from tests.steps import in_turn, listed

OVENS = planning.Blocking([5, 2], [4, 4], names=["rye", "bun"])


def strictly(cli, problem, claims, status):
    planning.write(problem, "problem.json")
    Path("result.json").write_text(json.dumps(claims))
    assert cli("check", "problem.json", "result.json").out.count("passed") == 1
    return cli("check", "problem.json", "result.json", "--strict", "--json", status=status)


def assert_doubted(shown, what):
    assert (shown.json["proof"], shown.json["unconfirmed"]) == ("verified", [what])
    assert what in shown.err


def test_strict_fails_on_a_policys_value_that_is_not_confirmed(cli):
    problem = planning.Blocking([6, 1], [{1: 0.5, 4: 0.5}, 2])
    claims = planning.plan(problem, 5).to_dict()
    assert strictly(cli, problem, claims, 0).json["unconfirmed"] == []
    guess = {"method": "mine", "status": "feasible", "value": claims["value"] - 1, "standard_error": 3}
    assert_doubted(strictly(cli, problem, claims | guess | {"gap": None, "guarantee": None}, 1), "the value")


def test_strict_fails_on_a_period_bound_that_is_not_confirmed(cli, monkeypatch):
    claims = planning.plan(OVENS, method="ilp", period=5).to_dict()
    assert claims["period_bound"] < claims["bound"]
    assert strictly(cli, OVENS, claims, 0).json["unconfirmed"] == []
    monkeypatch.setattr(Evidence, "best_cycle", lambda *_: None)  # As where the ILP is too large.
    assert_doubted(strictly(cli, OVENS, claims, 1), "the period bound")


@pytest.mark.pulp
def test_strict_fails_on_an_objective(cli):
    model = planning.OpenModel(OVENS, 5)
    model.pulp.setObjective(model.pulp.objective + 9 * model.x["bun", 3])
    assert_doubted(strictly(cli, OVENS, model.solve().to_dict(), 1), "the objective")


@pytest.mark.parametrize(("horizon", "value"), [(None, 1.75), (3, 7), (6, 14)])
def test_a_result_is_evaluated_as_what_it_is(horizon, value):
    result = planning.plan(OVENS, horizon)
    assert planning.evaluate(OVENS, result) == planning.evaluate(OVENS, result.to_dict()) == value


def test_a_result_without_a_schedule_is_not_evaluated():
    problem = planning.Blocking([6, 1], [{1: 0.5, 4: 0.5}, 2])
    for result in (planning.plan(problem, 3), planning.upper_bound(problem, 3)):
        with pytest.raises(planning.InputError, match="no schedule to evaluate"):
            planning.evaluate(problem, result)


def early(horizon):
    """It ends with idle rounds, which have no rows in a frame."""
    return planning.plan(OVENS, horizon, lambda: [["rye"], ["bun"]] + [[]] * ((horizon or 4) - 2))


@pytest.mark.parametrize("horizon", [None, 3, 7])
def test_a_frame_keeps_its_horizon_and_its_last_idle_rounds(horizon, tmp_path):
    result = early(horizon)
    found = planning.check(OVENS, result.to_frame())
    assert (found.ok, found.value) == (True, result.value)
    planning.write(OVENS, path := tmp_path / "ovens.json")
    last = 1 - (horizon or 4)
    assert planning.read(path, after=result.to_frame()).history == {"rye": [last], "bun": [last + 1]}


def test_a_frame_that_lost_its_attrs_asks_for_the_horizon():
    bare = pd.DataFrame(early(3).to_frame().to_dict())
    assert "give the horizon" in planning.check(OVENS, bare).violation
    assert planning.check(OVENS, bare, horizon=3).value == 7
    assert "give the horizon" not in planning.check(OVENS, [["rye"], ["rye"]], horizon=2).violation


def test_json_says_what_was_taken_from_the_result(cli):
    def assumed(*arguments):
        found = cli("check", "arms.csv", *arguments, "--json").json
        assert set(found["assumed"]) <= set(found["notes"])
        return " ".join(found["assumed"])

    Path("arms.csv").write_text("name,1,2,3\nfig,1,2,6\nyam,2,3,3\noat,1,1,4\n")
    options = ("-k", 2, "--start", "just_played")
    cli("plan", "arms.csv", "-T", 3, *options, "-o", "first.json")
    cli("plan", "arms.csv", "-T", 3, *options, "--after", "first.json", "-o", "second.json")
    assert "-k 2" in assumed("first.json") and "--start just_played" in assumed("first.json")
    assert "history" in assumed("second.json", *options) and "history" not in assumed("first.json")
    assert assumed("first.json", *options) == assumed("second.json", *options, "--after", "first.json") == ""


COPRIME = planning.Blocking([7, 6, 4], [2, 3, 5])


@pytest.mark.pulp
@pytest.mark.parametrize("total", [0.0, 11.0, -math.inf])
@pytest.mark.parametrize("length", [{"horizon": 9}, {"period": 6}], ids=["horizon", "period"])
def test_a_solvers_bound_below_a_known_schedule_is_never_reported(monkeypatch, length, total):
    best, solve = planning.plan(COPRIME, method="ilp", **length).value, open_model.UserModel.solve
    monkeypatch.setattr(ilp, "solve_program", lambda *_: Solution(None, total, True))
    monkeypatch.setattr(open_model.UserModel, "solve", lambda *given: solve(*given)._replace(bound=total))
    for result in (
        planning.plan(COPRIME, method="ilp", **length),
        planning.OpenModel(COPRIME, **length).solve(),
    ):
        assert result.status != "infeasible"
        assert min(result.bound, result.period_bound or math.inf) >= best - 1e-9
        assert any("not used" in note for note in result.notes)


def test_nor_does_the_engine_take_such_a_bound(monkeypatch):
    best = planning.plan(COPRIME, 9).value
    monkeypatch.setattr(
        ilp_step,
        "solve_with_cuts",
        lambda *a, **k: cutting_planes.solve_with_cuts(*a, **k)._replace(bound=11.0),
    )
    found = in_turn(listed(COPRIME, 9), ilp_step.Ilp)
    assert found.bound.value >= found.value == best
