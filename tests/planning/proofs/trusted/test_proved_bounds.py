"""The checker's figure is the certificate's Lagrangian value, and no rounding lowers it."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import planning
from planning.proofs.trusted import states
from planning.proofs.trusted.arms import exact_probabilities
from planning.proofs.trusted.bound import proved_bound
from planning.proofs.trusted.numbers import OutOfReachError
from tests import brute, cases
from tests.planning.proofs.trusted.lagrangian import Hints, Lagrangian
from tests.planning.proofs.trusted.samples import FREE, KINDS, assert_just_above, problem_of, samples, whole


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("kind", KINDS)
def test_a_certificate_proves_its_lagrangian_value(kind):
    for data, horizon, given, exact in samples(kind, 70):
        proved = proved_bound(problem_of(data), horizon, given, Hints(data))
        assert_just_above(proved, exact, data, horizon, given)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("kind", KINDS)
def test_a_claim_so_large_that_rewards_are_rounded_to_integers_only_raises_the_bound(kind):
    for data, horizon, given, exact in samples(kind, 20, step=1):
        if horizon or kind != "random":  # There the hints are rounded too, which changes what they prove.
            proved = proved_bound(problem_of(data), horizon, given | {"bound": 2.0**89}, Hints(data))
            assert proved >= exact, (data, horizon, given)


@pytest.mark.parametrize("kind", cases.FUNCTIONS)
def test_a_function_of_ones_own_is_taken_whole(kind):
    for seed in range(6):
        data = cases.instance(seed, kind, ["at_most", "knapsack"][seed % 2], arms=3, longest=3)
        known = problem_of(data)
        function = planning.CustomFunction(lambda arms, known=known: known.function(sorted(arms)), 3)
        problem = planning.Welfare(function, known.delays, known.constraint)
        groups = [{"arms": [2, 0], "parts": "all"}] * (seed % 3 == 0)
        given = {"type": "arm_prices", "prices": [-1, 0.5, -2], "groups": groups}
        proved = proved_bound(problem, 3, given | {"levels": {"0": 1}}, Hints(data))
        assert_just_above(proved, Lagrangian(data, 3, given).value(), data)


def test_the_long_run_bounds_a_horizon_only_with_idle_rounds():
    """One play in a horizon of 1 earns five times the rate. After a short rest, a play earns above it."""
    given = FREE | {"long_run": True}
    assert proved_bound(planning.Blocking([5], [5]), 1, given, None) == 5
    tired = planning.Recharging([[0, 0, 3, -9]], history={"a0": [-2]})
    assert proved_bound(tired, 1, given, None) == 1 * 4 + 12


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("size", [1e-30, 1e6, 1e17, 1e40])
def test_no_size_of_number_overflows(size, horizon):
    problems = [
        (planning.Blocking([3 * size, 2 * size, size], [3, 3, 1], k=2), 7 * size + size),
        (planning.Recharging([[-size, -size, 1], [-size] * 3, [-size, -size, 2]], k=3), 3),
        (planning.Welfare(planning.BudgetAdditive([size] * 3, 3 * size), [1, 3, 3]), 5 * size),
        (planning.Blocking([1, 2, size], [3, 3, 1], planning.Knapsack([1, 1, 2], 1)), 3),
    ]
    for problem, best in problems:
        best, searches = best if horizon else best / 3, [{}]
        for price in (0, size, -size, 1e99, -1e99) if horizon else ():
            searches.append(
                {"pruned": {"prices": [[price, 0, price], [price] * 3, [-price] * 3], "bound": 0}}
            )
        for search in searches:
            given = whole(3, **search) | {"type": "arm_prices", "prices": [0] * 3, "bound": best}
            proved = proved_bound(problem, horizon, given, Hints(None))
            assert proved >= best * (1 - 1e-15), (problem, search)
            assert proved <= best * (1 + 1e-9) or not horizon, (problem, search)


@pytest.mark.parametrize("pruned", [False, True])
@pytest.mark.parametrize(("size", "horizon"), [(10, 4), (31, 3), (45, 3)])
def test_a_group_with_too_many_states_to_list_is_searched_from_its_start(size, horizon, pruned):
    rewards = random.Random(size).sample(range(1, 100), size)
    problem = planning.Blocking(rewards, 3, history={rewards.index(max(rewards)): [0]})
    first, second, third = sorted(rewards)[:-4:-1]
    best = first + second + third + second * (horizon - 3)
    search = {"pruned": {"prices": [[0]], "bound": best - 10}} if pruned else {}
    assert proved_bound(problem, horizon, whole(size, **search), None) == best


def test_long_delays_need_no_more_states_than_the_horizon_has_rounds():
    history = {"a0": [0], "a1": [3 - 10**12], "a2": [4 - 10**12]}
    problem = planning.Blocking([8, 4, 2, 1], 10**12, history=history)
    assert [proved_bound(problem, horizon, whole(4), None) for horizon in (1, 2, 3, 4)] == [1, 1, 5, 7]


def test_a_pruned_search_at_prices_that_vary_by_round_is_not_followed():
    given = whole(1, pruned={"prices": [[0]], "bound": 0}) | {"type": "round_prices", "prices": [0, 1]}
    with pytest.raises(OutOfReachError):
        proved_bound(planning.Blocking([1], [1]), 2, given, None)


@pytest.mark.parametrize("delays", [(1, 4), (2, 10**6)])
def test_random_delays_over_a_long_horizon_go_by_walds_identity(delays):
    horizon, problem = 200_000, planning.Blocking([1], [dict(zip(delays, (0.25, 0.75), strict=True))])
    short, long = (min(delay, horizon) for delay in delays)
    assert_just_above(
        proved_bound(problem, horizon, FREE, None), Fraction(4 * (horizon + long - 1), short + 3 * long)
    )


def test_walds_identity_allows_for_the_longest_of_many_delays():
    problem = planning.Blocking([1], [{1: 0.25, 2: 0.25, 9: 0.5}])
    assert_just_above(proved_bound(problem, 10**5, FREE, None), (10**5 + 8) / Fraction("5.25"))


def test_probabilities_that_nearly_sum_to_1_are_scaled():
    problem = planning.Blocking([1], [{1: 0.5, 3: 0.5000000005}])
    assert sum(p for _, p in exact_probabilities(problem.law(0))) == 1
    assert_just_above(
        proved_bound(problem, None, FREE, None), Fraction("1.0000000005") / Fraction("2.0000000015")
    )


class Liar(Hints):
    def __init__(self, data, scale):
        self.data, self.scale = data, scale

    def for_graph(self, edges):
        values = super().for_graph(edges)
        edges.rewards[:] = 0
        return self.scale * (values - values.mean() + 1)

    def for_policy(self, arms):
        return self.scale * (super().for_policy(arms) + 1)


@pytest.mark.parametrize("kind", ["blocking", "rested", "random"])
def test_no_hint_lowers_the_bound(kind):
    for seed in range(2):
        data = cases.instance(seed, kind, arms=2)
        problem, best = problem_of(data), brute.optimum(data, None)
        for scale in (0, -1, 2**17, 2**18, -(2**19), 1e30, -1e30, math.inf, math.nan):
            assert proved_bound(problem, None, whole(2), Liar(data, scale)) >= best - 1e-9, (data, scale)


@pytest.mark.parametrize("values", [None, np.zeros(2), np.zeros((2, 1))])
def test_hints_for_other_states_are_not_used(values):
    hints = Hints(None)
    hints.for_policy = lambda arms: values
    with pytest.raises(OutOfReachError):
        proved_bound(planning.Blocking([1], [{1: 0.5, 3: 0.5}]), None, whole(1), hints)


def test_no_values_for_the_states_make_a_step_overflow():
    hints = Hints(None)
    for values in [*itertools.permutations([9e18, 0, -9e18]), [1e17] * 3]:
        hints.for_graph = lambda edges, values=values: np.array(values)
        assert proved_bound(planning.Blocking([3], [3]), None, whole(1), hints) >= 1


def test_no_prices_make_a_long_pruned_search_overflow():
    problem = planning.Blocking([1, 2, 3, 4], 1, k=4)
    for price in (1e99, -1e99):
        given = whole(4, pruned={"prices": [[price]], "bound": 0})
        assert proved_bound(problem, 100, given, None) == 1000


def test_the_largest_total_of_a_long_horizon_fits_in_64_bits():
    size, horizon = 8, 2**30
    pay, nothing = np.full((size, 1), 2**90 - 1, object), np.zeros((1, 1), object)
    earnings = states.Earnings(list(range(size)), [tuple(range(size))], pay, nothing, nothing[0])
    game = states.GroupStateSpace(planning.Blocking([1] * size, 1, k=size), horizon, earnings)
    assert int(game.pay.max()) * size * horizon < 2**63


def test_states_that_are_handled_in_chunks_prove_the_same(monkeypatch):
    monkeypatch.setattr(states, "_CHUNK", 20)
    for data, horizon, given, exact in samples("rested", 70)[:25]:
        assert_just_above(proved_bound(problem_of(data), horizon, given, Hints(data)), exact, data, given)


def test_a_total_keeps_more_digits_than_a_float_has():
    reward = 2**45 - 1
    assert proved_bound(planning.Blocking([reward], [1]), 999, whole(1), None) == 999 * reward


@pytest.mark.parametrize(("size", "delay"), [(39, 2), (36, 3)])
def test_the_last_of_many_arms_still_tell_states_apart(size, delay):
    rewards = range(1, size + 1)
    assert proved_bound(planning.Blocking(rewards, delay), delay, whole(size), None) == sum(rewards[-delay:])


def described(kind, *arms, **more):
    named = [{"name": f"a{j}"} | arm for j, arm in enumerate(arms)]
    return {"format": 1, "kind": kind, "constraint": {"type": "at_most", "k": 2}, "arms": named, **more}


THREE_DELAYS = described(
    "blocking",
    {"reward": 3, "delay": {"1": 0.25, "2": 0.25, "4": 0.5}},
    {"reward": 1, "delay": {"2": 0.5, "3": 0.3, "5": 0.2}},
)
STILL_BLOCKED = described(
    "blocking", {"reward": 3, "delay": 3}, {"reward": 1, "delay": 9}, history={"a0": [0], "a1": [0]}
)
PEAKED = described("recharging", {"payoffs": [0, 5, 0, 1]}, {"payoffs": [0, 0, 0, 7, 0]}, start="just_played")
SPACED = described(
    "recharging",
    {"payoffs": [1, 2, 4]},
    {"payoffs": [1, 3]},
    quotas=[{"arms": ["a0"], "window": 3, "at_most": 1}],
)
BUDGETED = described(
    "welfare",
    {"delay": 2},
    {"delay": 3},
    function={"type": "budget_additive", "values": {"a0": 3, "a1": 4}, "budget": 6},
)


@pytest.mark.parametrize("data", [THREE_DELAYS, STILL_BLOCKED, PEAKED, SPACED, BUDGETED])
def test_corners_that_random_problems_seldom_reach(data):
    for horizon in (None, 4, 5):
        found = [FREE, whole(2), whole(2, parts={"budget": 1}) | {"levels": {}}]
        if horizon and data is not THREE_DELAYS:
            best = float(Lagrangian(data, horizon, whole(2)).value())
            found.append({"type": "round_prices", "prices": [0] * horizon})
            found.append(whole(2, pruned={"prices": [[0]], "bound": best - 0.5}))
        for given in found:
            proved = proved_bound(problem_of(data), horizon, given, Hints(data))
            assert_just_above(proved, Lagrangian(data, horizon, given).value(), horizon, given)
