"""The PuLP model that users extend."""

import itertools

import pulp
import pytest

import planning
from planning.files.instances import from_dict, to_dict
from tests import brute, cases

pytestmark = pytest.mark.pulp


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("kind", ["blocking", "rested", *cases.FUNCTIONS])
def test_added_rows_act_like_the_same_quota(kind):
    for seed, tag in enumerate(cases.CONSTRAINTS):
        data = cases.dated(seed, kind, tag, 4, forms=["window"] * (seed % 2))
        model = planning.OpenModel(from_dict(data), 4)
        model += model.x["a0", 3] + model.x["a1", 4] + model.x["a0", 4] + model.x["a1", 3] >= 1
        model.add(pulp.lpSum(model.x["a2", t] for t in model.rounds) <= 1)
        same = [{"arms": ["a0", "a1"], "rounds": [3, 4], "at_least": 1}, {"arms": ["a2"], "at_most": 1}]
        optimum, result = brute.dated_optimum(data | {"quotas": data["quotas"] + same}, 4), model.solve()
        assert result.conflict or result.to_dict()["conditional"]
        if optimum is None:
            assert result.status == "infeasible"
        else:
            assert result.value == pytest.approx(optimum) and result.bound == pytest.approx(optimum, abs=1e-6)
        found = planning.check(result.problem, result)
        assert found.ok and found.proof == ("verified" if result.conflict else "none")


def test_rounds_keep_their_order_and_a_model_can_be_solved_again():
    model = planning.OpenModel(planning.Blocking([3, 2, 1], [9, 9, 9]), 3)
    model += model.x["a0", 3] == 1, "pinned"
    assert model.solve().schedule[2] == ["a0"]
    either = model.pulp.add_variable("either", 0, 1, "Integer")
    model.add(
        model.x["a1", 1] + model.x["a1", 2] <= either, model.x["a2", 1] + model.x["a2", 2] <= 1 - either
    )
    result = model.solve()
    assert (result.value, result.status) == (5, "optimal") and "added constraints" in str(result)
    assert not planning.check(result.problem, result.to_dict() | {"conditional": False}).ok


def test_a_cycle_has_a_bound_for_its_period():
    model = planning.OpenModel(planning.Blocking([3, 2], [2, 1]), period=4)
    model += pulp.lpSum(model.x["a0", t] for t in model.rounds) <= 1
    result = model.solve()
    assert (result.value, result.period_bound) == (2.25, pytest.approx(2.25))
    every_other = planning.Blocking([1], [2], quotas=[planning.Quota([0], window=2, at_least=1)])
    odd = planning.OpenModel(every_other, period=3).solve()
    assert odd.status == "unknown" and "another length may" in odd.notes[0]


def test_bad_keys_and_constraints_are_named():
    model = planning.OpenModel(planning.Blocking([3, 2], [2, 1]), 4)
    assert len(dict(model.x)) == 8 and ("a0", 5) not in model.x
    for key, words in ((("b", 1), "not an arm"), (("a0", 0), "the round is 0"), ("a0", "an arm and a round")):
        with pytest.raises(planning.InputError, match=words):
            model.x[key]
    for wrong in (True, model.x["a0", 1] + 1):
        with pytest.raises(planning.InputError, match="not a constraint"):
            model.add(wrong)


def scaled(kind, unit):
    if kind == "blocking":
        return planning.Blocking([unit * r for r in (2, 7, -1)], [1, 3, 2], k=2)
    if kind == "recharging":
        return planning.Recharging([[unit * p for p in row] for row in ([1, 2, 6], [3, 1], [-1, 4])])
    return planning.Welfare(planning.BudgetAdditive([unit * v for v in (2, 5, 4)], unit * 6), [1, 3, 2], k=2)


def every_schedule(problem, length, cyclic):
    """Each with its total reward."""
    data = to_dict(problem)
    for rounds in itertools.product(brute.Game(data).sets, repeat=length):
        if (value := brute.dated_value(data, rounds, cyclic)) is not None:
            yield rounds, value * (length if cyclic else 1)


def bonus(model, unit):
    model.pulp.setObjective(model.pulp.objective + 20 * unit * model.x["a2", 2])
    return lambda rounds, total: total + 20 * unit * ("a2" in rounds[1])


def penalty(model, unit):
    """A soft rule: a2 should be played twice."""
    short = model.pulp.add_variable("short", 0, None)
    model += pulp.lpSum(model.x["a2", t] for t in model.rounds) + short >= 2
    model.pulp.setObjective(model.pulp.objective - 2.5 * unit * short)
    return lambda rounds, total: total - 2.5 * unit * max(0, 2 - sum("a2" in arms for arms in rounds))


def constant(model, unit):
    model.pulp.setObjective(model.pulp.objective - 50 * unit)
    return lambda rounds, total: total - 50 * unit


def cost(model, unit):
    """Minimised, and with no part for the reward."""
    model.pulp.sense = pulp.LpMinimize
    model.pulp.setObjective(unit * (model.x["a0", 1] - 2 * model.x["a1", 2] - 3 * model.x["a1", 3] + 1))
    return lambda r, total: unit * (("a0" in r[0]) - 2 * ("a1" in r[1]) - 3 * ("a1" in r[2]) + 1)


def least_reward(model, unit):
    model.pulp.sense = pulp.LpMinimize
    return lambda rounds, total: total


@pytest.mark.sampled(every=17)
@pytest.mark.parametrize("change", [bonus, penalty, constant, cost, least_reward])
@pytest.mark.parametrize("kind", ["blocking", "recharging", "welfare"])
@pytest.mark.parametrize(("unit", "cyclic"), [(1, False), (1, True), (1e-12, False), (1e12, False)])
def test_a_changed_objective_is_honoured(unit, cyclic, kind, change):
    problem = scaled(kind, unit)
    model = planning.OpenModel(problem, period=4) if cyclic else planning.OpenModel(problem, 4)
    objective, totals = change(model, unit), dict(every_schedule(problem, 4, cyclic))
    if (kind, change) == ("welfare", least_reward):
        with pytest.raises(planning.InputError, match="counts the set function as a cost"):
            model.solve()
        return
    best = (min if change in (cost, least_reward) else max)(itertools.starmap(objective, totals.items()))
    for result in (model.solve(), model.solve()):
        rounds, laps = tuple(map(tuple, result.schedule)), 4 if cyclic else 1
        found = (result.objective, objective(rounds, totals[rounds]), result.value * laps)
        assert found == pytest.approx((best, best, totals[rounds]), rel=1e-7, abs=1e-7 * unit)
        assert result.bound * laps >= max(totals.values()) * (1 - 1e-9)
        assert result.status != "optimal" or totals[rounds] >= max(totals.values()) * (1 - 1e-6)
        assert result.to_dict()["objective"] == result.objective and "objective" in result.summary()
        assert result.period_bound is None and not result.conditional
    checked = planning.check(problem, result)
    assert (checked.ok, checked.proof, checked.unconfirmed) == (True, "verified", ("the objective",))


def test_an_objective_can_be_changed_between_solves_and_changed_back():
    model = planning.OpenModel(scaled("blocking", 1), 4)
    reward, first = model.pulp.objective.copy(), model.solve()
    bonus(model, 1)
    second = model.solve()
    model.pulp.setObjective(reward)
    found = [(own.value, own.objective) for own in (first, second, model.solve())]
    assert found == [(22, None), (21, pytest.approx(41)), (22, None)]


@pytest.mark.parametrize("name", ["slack", "x_1_1"])
def test_variables_that_share_a_name_stay_apart(name):
    model = planning.OpenModel(planning.Blocking([3, 2], [2, 1]), 4)
    for t in model.rounds:
        model += model.x[0, t] - model.pulp.add_variable(name, 0, 1) == 0
    assert model.solve().value == 10


def test_a_row_of_any_scale_is_honoured_or_refused():
    model = planning.OpenModel(planning.Blocking([3, 2], [2, 1]), 4)
    model += sum(1e-10 * model.x[0, t] for t in model.rounds) <= 1e-10
    assert model.solve().value == 9
    model += model.x[1, 1] <= 1e16 * model.x[0, 2]
    with pytest.raises(planning.InputError, match="scale it down"):
        model.solve()


def test_the_pulp_problem_is_told_its_status():
    model = planning.OpenModel(planning.Blocking([3, 2], [2, 1]), 4)
    if not hasattr(model.pulp, "assignStatus"):
        pytest.skip("PuLP 4 keeps no status on the problem")
    assert model.solve().value == 10 and (model.pulp.status, model.pulp.sol_status) == (1, 1)
    model += model.x[0, 1] + model.x[0, 2] == 2
    assert model.solve().status == "infeasible" and model.pulp.status == -1
