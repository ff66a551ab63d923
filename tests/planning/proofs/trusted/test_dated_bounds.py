"""Groups that keep quotas, and payoffs under factors, against brute force."""

import itertools
import random
from fractions import Fraction
from functools import cache

import pytest

from planning import Blocking, Quota, Recharging
from planning.proofs.trusted.bound import proved_bound
from planning.proofs.trusted.numbers import OutOfReachError
from tests import brute, cases
from tests.planning.proofs.trusted.lagrangian import Hints, Lagrangian
from tests.planning.proofs.trusted.samples import (
    FREE,
    assert_just_above,
    certificate,
    problem_of,
    put_off,
    whole,
)

KINDS = ["blocking", "rested", "just_played", "coverage"]


def dated(rng, kind, horizon, forms):
    size, tag = rng.choice([2, 3, 3]), rng.choice(["at_most"] * 6 + ["knapsack", "partition"])
    data = cases.dated(rng.randrange(10**6), kind, tag, horizon, forms, size)
    if rng.random() < 0.3:
        data["arms"][-1] = data["arms"][0] | {"name": data["arms"][-1]["name"]}
    return data | {"history_since": rng.choice([1, 1, 0, -1, -4])}


def with_factors(rng, data):
    names = [arm["name"] for arm in data["arms"]]
    chosen = rng.sample(names, rng.randint(1, len(names)))
    return data | {"factors": {x: rng.choices([0, 0.25, 1, 1.5, 3], k=rng.randint(1, 3)) for x in chosen}}


def unpriced(data, group):
    return {"type": "arm_prices", "prices": [0] * len(data["arms"]), "groups": [group]}


def best_within(data, horizon, arms, quotas):
    """The optimum of these arms under these quotas, or None. Other arms might meet a quota's minimum."""
    names = {data["arms"][arm]["name"] for arm in arms}
    sets = [own for own in brute.Game(data).sets if set(own) <= names]
    kept = [own if set(own["arms"]) <= names else own | {"at_least": 0} for own in quotas]
    return brute.longer_optimum(
        data | {"constraint": {"type": "subsets", "sets": sets}, "quotas": kept}, horizon
    )


@cache
def groups(kind, pruned):
    """An instance, a horizon, a group, its optimum, and what the arms outside it earn alone."""
    rng, found = random.Random(f"{kind} {pruned}"), []
    for _ in range(40):
        horizon = rng.randint(1, 7)
        data = dated(rng, kind, horizon, ("window", "window", "total") + ("rounds", "rounds") * pruned)
        if pruned and kind != "coverage" and rng.random() < 0.4:
            data = with_factors(rng, data)
        size, count = len(data["arms"]), len(data["quotas"])
        arms = rng.sample(range(size), size if kind == "coverage" or rng.random() < 0.7 else size - 1)
        kept = rng.sample(range(count), rng.choice([count, count, count - 1]))
        # A graph has no last round, so it keeps no minimum on a total.
        quotas = [data["quotas"][j] for j in kept]
        quotas = [own if pruned or "window" in own else own | {"at_least": 0} for own in quotas]
        group = {"arms": arms, "fractions": [1] * len(arms), "parts": "all", "quotas": kept}
        others = Lagrangian(data, horizon, unpriced(data, group))
        alone = sum(map(others.alone, range(size)))
        found.append((data, horizon, group, best_within(data, horizon, arms, quotas), alone))
    return found


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("kind", KINDS)
def test_a_groups_graph_holds_just_the_schedules_that_meet_its_quotas(kind):
    for data, horizon, group, best, alone in groups(kind, False):
        proved = proved_bound(problem_of(data), horizon, unpriced(data, group), None)
        if best is None:
            assert proved < alone, (data, horizon, group)
        else:
            assert_just_above(proved - alone, best, data, horizon, group)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_prices_prune_the_best_schedule_under_quotas_and_factors(kind):
    rng = random.Random(kind)
    for data, horizon, group, best, alone in groups(kind, True):
        for scale in (0, 0.25, 2, 1e99):
            search = {"bound": -99 if best is None else best - 1e-6}
            for key, rows in (("prices", group["arms"]), ("quota_prices", group["quotas"])):
                if rows and (scale or key == "prices"):
                    search[key] = [[scale * rng.randint(-2, 2) for _ in range(horizon)] for _ in rows]
            proved = proved_bound(problem_of(data), horizon, unpriced(data, group | {"pruned": search}), None)
            assert_just_above(proved - alone, -99 if best is None else best, data, horizon, group, search)


@cache
def priced_under_factors(kind):
    rng, found = random.Random(kind), []
    for _ in range(40):
        horizon = rng.randint(1, 6)
        data = with_factors(rng, dated(rng, kind, horizon, rng.choice([(), ("window", "rounds")])))
        given = certificate(rng, data, horizon)
        if not given.get("long_run") and all("pruned" in group for group in given.get("groups", [])):
            found.append((data, horizon, given, Lagrangian(data, horizon, given).value()))
    return found


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_certificate_under_factors_proves_its_lagrangian_value(kind):
    assert len(priced_under_factors(kind)) > 10
    for data, horizon, given, exact in priced_under_factors(kind):
        assert_just_above(proved_bound(problem_of(data), horizon, given, None), exact, data, horizon, given)


@pytest.mark.parametrize(("window", "plays"), [(2, 1), (3, 1), (3, 2), (5, 2)])
def test_a_cycle_keeps_either_limit_of_a_window(window, plays):
    for arm, limit, share in ((0, "at_most", plays), (1, "at_least", window - plays)):
        problem = Blocking([3, 1], [1, 1], quotas=[Quota([arm], window=window, **{limit: plays})])
        proved = proved_bound(problem, None, whole(2, quotas=[0]), Hints(None))
        assert proved == pytest.approx(1 + 2 * share / window, abs=1e-9)


@pytest.mark.parametrize("size", [1e-30, 1e6, 1e40])
def test_a_minimum_may_force_a_loss_of_any_size(size):
    problem = Recharging([[-size]], quotas=[Quota([0], window=2, at_least=1)])
    for search, horizon in itertools.product([{}, {"pruned": {"prices": [[0]], "bound": -9 * size}}], (2, 5)):
        proved = proved_bound(problem, horizon, whole(1, quotas=[0], **search) | {"bound": size}, None)
        assert proved / -(horizon // 2) == pytest.approx(size, rel=1e-9, abs=0)


@pytest.mark.slow
def test_a_minimum_that_is_put_off_costs_only_the_plays_that_it_forces():
    for data, horizon in itertools.product(put_off(), (2, 4, 5)):
        best = brute.dated_optimum(data, horizon)
        for given in (whole(1, quotas=[0]), FREE | {"quotas": [{"quota": 0, "price": -1}]}):
            assert proved_bound(problem_of(data), horizon, given, None) == best, (data, horizon, given)


def test_a_window_that_is_longer_than_the_horizon_owes_nothing():
    problem = Recharging([[-1]], quotas=[Quota([0], window=100, at_least=100)])
    assert proved_bound(problem, 1, whole(1, quotas=[0]), None) == 0


@pytest.mark.parametrize("factor", [0.1, 0.0003, 0.0005, 0.0007, 1e-9, 1e19])
def test_a_factor_is_taken_exactly(factor):
    problem, exact = Blocking([1 / 3], [1], factors={0: [factor]}), Fraction(1 / 3) * Fraction(factor)
    for given in (FREE, {"type": "round_prices", "prices": [0]}):
        proved = proved_bound(problem, 1, given | {"bound": float(exact)}, None)
        assert 1 <= proved / exact <= 1 + Fraction(1, 10**6)


@pytest.mark.sampled(every=8)
@pytest.mark.parametrize("price", [1e99, -1e99])
@pytest.mark.parametrize("count", [2, 3, 7, 12])
def test_no_prices_on_quotas_make_a_long_pruned_search_overflow(price, count):
    problem = Blocking([1] * 4, 1, k=4, quotas=[Quota(range(4), window=1, at_least=3, at_most=3)] * count)
    for own in (price, -price, 0):
        search = {"prices": [[own]], "quota_prices": [[price] * 150] * count, "bound": 0}
        assert proved_bound(problem, 150, whole(4, quotas=[*range(count)], pruned=search), None) == 450


@pytest.mark.slow
def test_losses_that_pile_up_do_not_overflow():
    quotas = [Quota([0], window=1, at_least=1)] * 40
    assert proved_bound(Blocking([1], [3], quotas=quotas), 600, whole(1, quotas=[*range(40)]), None) < 0
    # Only a run of losses reaches the quota's highest counts, so the search has to carry their sum.
    problem = Recharging([[-1e40, 1]], start="just_played", quotas=[Quota([0], at_most=500)])
    search = {"prices": [[0]], "quota_prices": [[0] * 600], "bound": -1e99}
    assert proved_bound(problem, 600, whole(1, quotas=[0], pruned=search), None) == 300


@pytest.mark.slow
def test_a_quota_with_too_many_states_is_not_followed():
    for window, limit in ((60, 30), (10**6, 200)):
        problem = Blocking([1], [1], quotas=[Quota([0], window=window, at_least=limit)])
        with pytest.raises(OutOfReachError):
            proved_bound(problem, 500, whole(1, quotas=[0]), None)
