"""Values and bounds as fractions: never guessed, and tested when a result states them."""

import json
from fractions import Fraction

import pytest

import planning
from planning.files.instances import from_dict
from tests import brute, cases

PINWHEEL = planning.Blocking([1, 1, 1], [2, 3, 6])
TINY = Fraction(1, 10**15)


def thirds(data):
    """The instance with a third of each reward: for the product as text, and for the brute force."""
    text = json.dumps(data["arms"])
    exact = json.loads(text, parse_float=lambda digits: Fraction(digits) / 3)
    written = json.loads(
        text, parse_float=lambda digits: "{}/{}".format(*(Fraction(digits) / 3).as_integer_ratio())
    )
    return from_dict(data | {"arms": written}), data | {"arms": exact}


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played"])
def test_the_optimum_over_a_horizon_is_the_brute_forces(kind):
    for seed in range(4):
        problem, data = thirds(cases.dated(seed, kind, forms=()))
        found = planning.in_fractions(problem, result := planning.plan(problem, 4, "exact"))
        assert found.value == found.bound == brute.dated_optimum(data, 4)
        stated = planning.check(problem, result.to_dict() | found.to_dict())
        assert stated.proof == "verified" and not stated.unconfirmed


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (planning.Coverage([["x"], ["x", "y"]], {"x": "1/3", "y": 0.1}), Fraction(23, 60)),
        (planning.FacilityLocation([["1/3", 0], [0.1, "1/7"]]), Fraction(121, 420)),
        (planning.BudgetAdditive(["1/3", "1/7"], "2/7"), Fraction(3, 14)),
        (planning.WeightedRank(planning.AtMost(1), ["1/3", "1/7"]), Fraction(5, 21)),
    ],
)
def test_set_functions_are_replayed_in_fractions(function, mean):
    problem = planning.Welfare(function, [2, 2])
    assert planning.in_fractions(problem, planning.plan(problem, None, "exact"))[:2] == (mean, mean)
    assert planning.in_fractions(problem, planning.plan(problem, 4, "exact"))[:2] == (4 * mean, 4 * mean)


def test_a_bound_alone():
    for method, bound in ("lp", 1), ("auto", Fraction(7, 8)):
        assert planning.in_fractions(PINWHEEL, planning.upper_bound(PINWHEEL, None, method)) == (
            None,
            bound,
            (),
        )


def test_random_delays_have_an_exact_lp_and_no_exact_value():
    problem = planning.Blocking([1], [{1: "1/3", 2: "1/3", 3: "1/3"}])
    assert planning.in_fractions(problem, planning.upper_bound(problem, None, "lp")).bound == Fraction(1, 2)
    claims = planning.upper_bound(problem, 3, "lp").to_dict()
    found = planning.in_fractions(problem, claims | {"value": 16 / 9})
    assert found.bound == Fraction(16, 9) and found.value is None and "policy" in found.notes[0]


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize("name", ["lp", "exact"])
def test_a_tie_in_floats_is_no_optimum(horizon, name):
    problem = planning.Blocking([0.3333333333333333, "1/3"], [1, 1])
    claims = planning.plan(problem, horizon).to_dict() | {"schedule": [["a0"]], "bound_method": name}
    found = planning.in_fractions(problem, claims)
    assert found.value == Fraction("0.3333333333333333") and found.bound in (None, Fraction(1, 3))
    assert planning.check(problem, claims | {"bound_fraction": str(found.value)}).proof != "verified"


def test_payoffs_that_differ_only_as_fractions_stay_apart():
    problem = planning.Recharging([[0.3333333333333333, "1/3"]])
    assert planning.in_fractions(problem, {"schedule": [["a0"], []]}).value == Fraction(1, 6)


@pytest.mark.parametrize(("horizon", "best"), [(None, Fraction(7, 8)), (9, Fraction(8))])
@pytest.mark.parametrize("key", ["value_fraction", "bound_fraction"])
def test_false_fractions_fail(horizon, best, key):
    claims = planning.plan(PINWHEEL, horizon, "exact").to_dict()
    assert planning.check(PINWHEEL, claims | {key: str(best)}).proof == "verified"
    for false in (str(best - TINY), str(best + TINY), "1/0", "seven", 0.875, [7, 8], "1" + "0" * 400):
        assert key in planning.check(PINWHEEL, claims | {key: false}).violation
    alone = {name: claims[name] for name in ("horizon", "bound", "certificate")}
    assert not planning.check(PINWHEEL, alone | {key: str(best - TINY)}).ok


def test_your_own_function_is_not_exact():
    problem = planning.Welfare(planning.CustomFunction(lambda arms: len(arms) ** 0.5, 2), [1, 1])
    found = planning.in_fractions(problem, result := planning.plan(problem, 2, "greedy"))
    assert found[:2] == (None, None) and len(found.notes) == 2
    assert planning.check(
        problem, result.to_dict() | {"value_fraction": str(Fraction(result.value))}
    ).unconfirmed
