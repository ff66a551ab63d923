"""The PuLP model that users extend."""

import pulp
import pytest

import planning
from planning.files.instances import from_dict
from tests import brute, cases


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
