"""A bound that is called lp is the LP's optimum, and `check` knows when it is not."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import planning
from planning.files.instances import from_dict
from planning.proofs import lp_optimum
from planning.proofs.lp_hints import solution_of
from planning.proofs.trusted.lp import ProblemLp, Solution
from planning.relaxation.average_round import STOPPED_EARLY_NOTE
from tests import brute, cases

CROWDED = planning.Blocking([3, 2, 1], [2, 3, 2])


def lp_of(problem, horizon=None):
    return planning.upper_bound(problem, horizon, "lp").to_dict()


def over_listed_sets(data, horizon):
    """The blocking LP with a variable for each feasible set, by SciPy."""
    arms, sets = data["arms"], brute.Game(data).sets
    holds = np.array([[arm["name"] in chosen for chosen in sets] for arm in arms], float)
    caps = [math.ceil(horizon / arm["delay"]) / horizon if horizon else 1 / arm["delay"] for arm in arms]
    gains = np.array([arm["reward"] for arm in arms]) @ holds
    return -linprog(-gains, np.vstack([holds, np.ones(len(sets))]), [*caps, 1]).fun * (horizon or 1)


@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_the_lp_in_fractions_is_scipys(tag):
    for seed, horizon in enumerate([None, 5, None, 7]):
        problem = from_dict(data := cases.instance(seed, "blocking", tag, 5))
        found = planning.in_fractions(problem, lp_of(problem, horizon)).bound
        assert type(found) is Fraction and found == pytest.approx(over_listed_sets(data, horizon), abs=1e-9)


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("kind", ["blocking", "random", "rested", "just_played"])
@pytest.mark.parametrize("tag", ["at_most", "partition", "graphic", "subsets", "paths"])
def test_an_honest_lp_passes_and_a_loose_one_fails(kind, tag):
    drawn = [(cases.instance(2, kind, tag), None), (cases.instance(3, kind, tag), 5)]
    if kind != "random":
        drawn += [(cases.dated(4, kind, tag, forms=()), 5), (cases.dated(5, kind, tag), 5)]
        drawn += [(cases.dated(6, kind, tag, forms=("window",)), None)]
    for data, horizon in drawn:
        claims = lp_of(problem := from_dict(data), horizon)
        found = planning.check(problem, claims)
        assert found.proof == "verified" and not found.unconfirmed
        if not found.notes and STOPPED_EARLY_NOTE not in claims["notes"]:
            loose = claims | {"bound": claims["bound"] + 1e-5}
            assert "the LP's optimum is" in planning.check(problem, loose).violation


@pytest.mark.parametrize("certificate", [None, {"type": "slot_price", "price": 3.0, "bound": 3.0}])
def test_a_true_bound_under_the_wrong_name_fails(certificate):
    claims = lp_of(CROWDED) | {"bound": 3.0, "certificate": certificate}
    assert "the LP's optimum is 2.33333333333" in planning.check(CROWDED, claims).violation
    assert planning.check(CROWDED, claims | {"method": "mine"}).ok
    stopped = planning.check(CROWDED, claims | {"notes": [STOPPED_EARLY_NOTE]})
    assert stopped.ok and stopped.unconfirmed == ("the LP's optimum",)


def test_the_optimum_is_not_the_lp():
    claims = planning.plan(CROWDED).to_dict() | {"bound_method": "lp", "certificate": None}
    assert "the LP's optimum is 2.33333333333" in planning.check(CROWDED, claims).violation


def test_a_false_hint_confirms_nothing(monkeypatch):
    lie = Solution(np.array([[1.0], [0], [0]]), {}, np.zeros(3), np.array([3.0]))
    monkeypatch.setattr(lp_optimum, "solution_of", lambda _: lie)
    assert planning.check(CROWDED, lp_of(CROWDED) | {"bound": 3.0}).unconfirmed == ("the LP's optimum",)


def test_each_row_is_tested():
    triangle = planning.Graphic([(0, 1), (1, 2), (2, 0)])
    quota = planning.Quota([2], window=4, at_least=1, at_most=2)
    lp = ProblemLp(planning.Blocking([3, 2, 1], [2, 1, 1], triangle, quotas=[quota]), None, exact=True)
    good = solution_of(lp)
    assert lp.primal_value(good) == lp.dual_value(good) == 4

    def value(shares, mix):
        return lp.primal_value(good._replace(x=np.array([[Fraction(x)] for x in shares], object), mix=mix))

    half = Fraction(1, 2)
    mix = {(0, 1): half, (1, 2): half}
    assert value([0.5, 1, 0.5], mix) == 4
    for shares, other in [
        ([1, 0, 0.5], {(0, 2): 1}),
        ([0.5, 0, 1], {(0, 2): 1}),
        ([0.5, 1, 0], mix),
        ([-1, 1, 0.5], mix),
        ([0.5, 1, 0.5], {(0, 1, 2): 1}),
        ([0.5, 1, 0.5], {(0, 1): 1, (1, 2): 1}),
        ([0.5, 1, 0.5], {(0, 1): 1, (1, 2): 1, (): -1}),
        ([0.5, 1, 0.5], {(0, 1): 1}),
    ]:
        assert value(shares, other) == -math.inf


def test_an_lp_that_runs_out_of_time_says_so(monkeypatch):
    problem = CROWDED.replace(quotas=[planning.Quota([0], window=3, at_most=1)])
    with monkeypatch.context() as patch:
        patch.setattr("banditplan_base.highs.Lp.status", "TimeLimit")
        claims = lp_of(problem)
    assert STOPPED_EARLY_NOTE in claims["notes"] and planning.check(problem, claims).unconfirmed


def test_a_knapsacks_row_is_not_called_the_lp():
    weights = np.random.default_rng(0).random(25).tolist()
    problem = planning.Blocking(weights, [2] * 25, planning.Knapsack(weights, 1.5))
    assert (claims := lp_of(problem))["method"] == "compact"
    assert not planning.check(problem, claims).unconfirmed
    assert planning.check(problem, claims | {"method": "lp"}).unconfirmed
