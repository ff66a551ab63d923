"""`plan(relaxed=)` and `rounded`: interleaving and tracking of points that are no vertex."""

import numpy as np
import pandas as pd
import pytest

import planning
import reductions
from planning.experiments.means import listed_mean
from planning.files.instances import from_dict
from planning.methods.planner import guarantee_of
from planning.methods.relaxed_solution import with_relaxed_point
from planning.methods.request import Request
from planning.model.solver_protocol import Outcome
from planning.schedulers.interleave import INTERLEAVE
from tests import brute, cases

SONGS = planning.Blocking({"hit": 4, "ballad": 3, "jingle": 1}, [2, 2, 4])
TRIANGLE = [("a", "b"), ("b", "c"), ("a", "c")]


def inner_point(problem, horizon, seed):
    """A random mix of the LP's optimum and two other vertices."""
    rng = np.random.default_rng(seed)
    model = planning.relax(problem, horizon)
    vertices = [model.solve().x]
    for _ in range(2):
        model.objective = rng.random(model.x.size) @ model.x.flatten(order="C")
        vertices.append(model.solve().x)
    return np.tensordot(rng.dirichlet(np.ones(3)), vertices, 1)


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("horizon", [None, 2, 7])
@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("blocking", {}),
        ("blocking", {"k": 2}),
        ("matroid", {}),
        ("coverage", {}),
        ("concave", {"arms": 3}),
        ("step", {"arms": 3, "k": 2, "start": "just_played"}),
    ],
)
def test_the_exact_mean_of_interleaving_meets_its_guarantee(family, settings, horizon):
    for seed in range(3):
        problem = planning.random_problem(family, seed, **{"arms": 4, "max_delay": 3} | settings)
        x = inner_point(problem, horizon, seed)
        task = with_relaxed_point(Request.of(problem, horizon), x)
        guarantee = guarantee_of(task, INTERLEAVE, Outcome())
        if problem.additive:
            payoffs = problem.rewards if problem.blocks else problem.payoffs
            assert guarantee.relaxed_value == pytest.approx((horizon or 1) * np.sum(payoffs * x))
        mean = listed_mean(task, INTERLEAVE, 5000).value
        assert mean >= guarantee.ratio * guarantee.relaxed_value - guarantee.additive - 1e-9


def test_each_arm_is_offered_independently_at_its_rate():
    problem, rates = planning.Blocking([3, 2, 1], [2, 3, 1]), [0.3, 0.2, 0.4]
    expected = 3 * 0.3 + 2 * 0.2 * 0.7 + 0.4 * 0.7 * 0.8
    task = with_relaxed_point(Request.of(problem), rates)
    assert listed_mean(task, INTERLEAVE, 100).value == pytest.approx(expected)
    values = [planning.plan(problem, 6, "interleave", seed, relaxed=rates).value / 6 for seed in range(300)]
    assert np.mean(values) == pytest.approx(expected, abs=4 * np.std(values) / 300**0.5)


def test_the_guarantee_says_what_it_is_of_and_is_not_confirmed_by_one_draw():
    result = planning.plan(SONGS, method="interleave", relaxed=[0.25, 0.25, 0.25])
    assert result.guarantee.describe() == "0.6321 of the relaxed solution's value, 2, in expectation"
    assert result.bound == 3.5
    assert any("does not hold" in note for note in planning.check(SONGS, result.to_dict()).notes)
    assert planning.plan(SONGS, method="tracking").guarantee is None


@pytest.mark.parametrize(
    ("problem", "relaxed", "row"),
    [
        (SONGS, [0.5, 0.1, 0.3], r"arm 'jingle': its rate is 0.3, above 0.25"),
        (SONGS, [0.5, 0.5, 0.01], r"at most 1 per round.*add up to 1.01, above 1"),
        (SONGS, [0.5, -0.01, 0], r"≥ 0 of arm 'ballad'"),
        (SONGS, [0.5, 0.5], "2 entries for 3 arms"),
        (SONGS, [0.5, np.nan, 0], "finite"),
        (SONGS, {"hit": 0, "ballad": 0, "jingel": 0}, "'jingel', which is not an arm"),
        (
            SONGS.replace(quotas=[planning.Quota(["jingle"], window=5, at_least=1)]),
            [0.5, 0.4, 0.1],
            "quota 1",
        ),
        (planning.Recharging([[1, 2], [1, 3]]), [[0, 0.1], [0.3, 0.4]], r"'a1': Σ age · rate is 1.1"),
        (planning.Recharging([[1, 2], [1, 3]]), [[0, 0, 0.1], [0, 0, 0]], "ages 1 to 2"),
        (planning.Blocking([1] * 3, 1, planning.Matching(TRIANGLE)), [0.4] * 3, "add up to 1.2, above 1"),
        (planning.Blocking([1] * 3, 1, planning.Knapsack([2] * 3, 3)), [0.5] * 3, "add up to 1.5, above 1"),
        (planning.Blocking([1] * 2, 1, planning.Subsets([[0], [1]])), [0.6] * 2, "add up to 1.2, above 1"),
    ],
)
def test_a_broken_row_is_named(problem, relaxed, row):
    with pytest.raises(planning.InputError, match=row):
        planning.plan(problem, method="tracking", relaxed=relaxed)


def test_rounding_error_and_any_container_are_accepted():
    expected = planning.plan(SONGS, 8, "tracking", relaxed=[0.5, 0.5, 0]).schedule
    shuffled = {"jingle": 0, "hit": 0.5, "ballad": 0.5}
    for relaxed in ([0.5 + 1e-6, 0.5 + 1e-6, -1e-7], shuffled, pd.Series(shuffled), [[0.5], [0.5], [0]]):
        assert planning.plan(SONGS, 8, "tracking", relaxed=relaxed).schedule == expected
    with pytest.raises(planning.InputError, match="'auto' does not round"):
        planning.plan(SONGS, relaxed=shuffled)
    with pytest.raises(planning.InputError, match=r"model\.solve"):
        planning.plan(SONGS, method="tracking", relaxed=planning.relax(SONGS))


def test_rates_alone_get_the_best_ages():
    problem = planning.random_problem("ragged", 3, arms=5, k=2)
    rates = np.array([0.1, 0.7, 0.3, 0, 0.45])
    model = planning.relax(problem)
    model += model.rates == rates
    assert with_relaxed_point(Request.of(problem), rates).relaxed.value == pytest.approx(model.solve().value)


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
def test_tracking_plays_the_free_set_of_greatest_deficit(tag):
    for seed in range(3):
        data = cases.instance(seed, "blocking", tag, 5)
        problem = from_dict(data)
        rates = inner_point(problem, None, seed)
        plays, free_from = np.zeros(5), np.zeros(5)
        for t, played in enumerate(planning.plan(problem, 40, "tracking", relaxed=rates).rounds, 1):
            deficits = t * rates - plays
            free_sets = [list(arms) for arms in brute.subsets(np.flatnonzero(free_from <= t).tolist())]
            best = max(deficits[arms].sum() for arms in free_sets if problem.constraint.feasible(arms))
            assert deficits[list(played)].sum() == pytest.approx(best, abs=1e-6)
            plays[list(played)] += 1
            free_from[list(played)] = t + problem.delays[list(played)]


def test_tracking_finds_a_short_cycle_and_waits_for_a_recharging_arm():
    result = planning.plan(SONGS, method="tracking", relaxed=[0.5, 0.25, 0.25])
    assert (len(result.schedule), result.shares.tolist()) == (4, [0.5, 0.25, 0.25])
    assert len(planning.plan(SONGS, method="tracking", relaxed=[0.41, 0.37, 0.1], max_period=30).rounds) <= 30
    problem = planning.Recharging([[0, 0, 3], [1]], start="just_played")
    assert planning.plan(problem, 3, "tracking").schedule[2] == ["a0"]


@pytest.mark.slow
def test_tracking_keeps_a_floor_and_most_of_the_reward():
    shares, floors_met = [], []
    for seed in range(40):
        problem = planning.random_problem("blocking", seed, arms=5 + seed % 10, k=1 + seed % 2)
        floor = 0.5 * min(problem.k / problem.size, 1 / problem.delays.max())
        model = planning.relax(problem)
        model += model.rates >= floor
        solution = model.solve()
        result = planning.plan(problem, method="tracking", relaxed=solution)
        shares.append(result.value / solution.value)
        floors_met.append(model.violation(result) <= 0.05 * floor)
    assert np.mean(shares) >= 0.96
    assert np.mean(floors_met) >= 0.95


def test_a_rounded_relaxation_is_solved_once_and_has_an_exact_mean():
    calls = []

    def halved(problem, horizon):
        calls.append(problem)
        return 0.5 / problem.delays

    problem = planning.Blocking([1, 1], [2, 2])
    (row,) = planning.ratios(
        lambda rng: problem, [planning.rounded(halved, ratio=0.5)], instances=1, jobs=1
    ).rows
    assert (row["basis"], row["verdict"], len(calls)) == ("exact mean", "violated", 1)
    assert row["ratio"] == pytest.approx(1 - 0.75**2)


@pytest.mark.slow
def test_a_rounded_relaxation_can_be_hunted():
    def unchanged(problem, horizon):
        return planning.relax(problem, horizon).solve()

    worst = reductions.hunt(planning.rounded(unchanged, ratio=0.9), arms=3, trials=60)
    assert worst.about["verdict"] == "violated"
    assert worst.about["ratio"] >= 1 - 1 / np.e


def test_a_row_whose_terms_cancel_allows_for_their_rounding_error():
    problem = planning.Blocking({"road": 0, "trip": 1}, 1, planning.Paths({"road": (0, 1)}, {"trip": (0, 1)}))
    assert planning.plan(problem, 5, "tracking", relaxed=[0.8, 0.80007]).value >= 4
    with pytest.raises(planning.InputError, match="a row of the round"):
        planning.plan(problem, 5, "tracking", relaxed=[0.8, 0.81])
